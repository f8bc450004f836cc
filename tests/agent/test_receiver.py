import contextlib
import random
import select
import socket
import sys
import threading
import time

import pytest

from bench.processes import exporter_socket
from flowmon.agent.clock import Moment
from flowmon.agent.receive import batches, sockets
from flowmon.agent.receive.naps import Naps
from flowmon.agent.receive.receiver import Receiver
from flowmon.agent.receive.sockets import ListenError, open_flow_sockets
from flowmon.config.types import HostPort
from flowmon.flows.protocols.datagrams import address_text

KINDS = [batches.RecvfromBatch, *([batches.RecvmmsgBatch] if sys.platform == "linux" else [])]


@pytest.fixture
def listen():
    with contextlib.ExitStack() as cleanup:

        def listen(host="127.0.0.1", port=0, buffer=2**17):
            if ":" in host and not socket.has_dualstack_ipv6():
                pytest.skip("this machine has no IPv6")
            return open_flow_sockets([HostPort(host, port)], buffer, cleanup)[0]

        yield listen


def read_until(batch, listener, count):
    while len(batch.datagrams()) < count:
        assert select.select([listener.socket], [], [], 60)[0]
        batch.read(listener.socket)


def contents(batch):
    found = batch.datagrams()
    rows = zip(found.offset.tolist(), found.length.tolist(), found.address, found.port.tolist(), strict=True)
    return [
        (bytes(found.buffer[at : at + size]), address_text(bytes(sender)), port)
        for at, size, sender, port in rows
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_datagrams_of_every_size_and_family_come_out_as_they_went_in(kind, listen):
    rng, batch = random.Random(1), kind()
    listeners = {host: listen(host) for host in ("127.0.0.1", "::1")}
    with exporter_socket() as four, exporter_socket("::1") as six:
        for senders in ([four, six], [six, four]):  # the second time, each slot has held the other family
            sent = []
            for sender in senders:
                host, port = sender.getsockname()[:2]
                for size in (0, 1, 1472, 1600, 1601, 9000, 20, 65507):
                    sent.append((rng.randbytes(size), host, port))
                    sender.sendto(sent[-1][0], listeners[host].address)
                read_until(batch, listeners[host], len(sent))
            assert contents(batch) == sent
            batch.clear()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [8, 30_000])
@pytest.mark.parametrize("room", [batches.BATCH_DATAGRAMS, batches.LARGE_BATCH_DATAGRAMS])
def test_a_batch_fills_up_and_loses_nothing(kind, size, room, listen):
    listener, batch, count = listen(), kind(), 0
    batch.clear(room)
    with exporter_socket() as sender:
        while not batch.full:
            sender.sendto(count.to_bytes(8) * (size // 8), listener.address)
            assert select.select([listener.socket], [], [], 60)[0]
            batch.read(listener.socket)
            count += 1
    assert count == room if size == 8 else count < room
    assert [row[0] for row in contents(batch)] == [
        number.to_bytes(8) * (size // 8) for number in range(count)
    ]


def test_an_arrival_never_holds_a_datagram_from_after_its_time_and_stopping_drains(listen):
    listener, arrivals = listen(), []
    receiver = Receiver([listener], 1, arrivals.append)
    thread = threading.Thread(target=receiver.run, args=[Moment.now()])
    thread.start()
    with exporter_socket() as sender:
        for _ in range(60):
            sender.sendto(repr(time.time()).encode(), listener.address)
            time.sleep(0.01)
    receiver.stop()
    thread.join()
    receiver.close()
    times = [
        (float(row[0]), each.until.wall) for each in arrivals if each.batch for row in contents(each.batch)
    ]
    assert len(times) == 60
    assert all(sent <= until for sent, until in times)


def test_a_batch_is_cut_at_the_edge_of_a_period(listen, monkeypatch):
    deadlines = []
    receiver = Receiver([listen()], 60, lambda _: receiver.stop())
    monkeypatch.setattr(receiver, "_gather", deadlines.append)
    receiver.run(Moment(wall=119.875, monotonic=1000))
    receiver.close()
    assert deadlines[0] == 1000.125


def test_says_when_the_kernel_grants_a_smaller_buffer(listen, caplog, monkeypatch):
    monkeypatch.setattr(sockets, "_SO_RCVBUFFORCE", socket.SO_RCVBUF)  # as without CAP_NET_ADMIN
    listen(buffer=2**16)
    assert not caplog.text
    assert listen(buffer=2**30 - 1).receive_buffer < 2**30 - 1
    assert "not the 1.07 GB asked for" in caplog.text


def test_a_port_in_use_is_named(listen):
    port = listen().address.port
    with pytest.raises(ListenError, match=rf"UDP 127.0.0.1:{port}: .*choose another with --listen"):
        listen(port=port)


def test_naps_grow_with_even_traffic_and_are_short_after_a_pause_or_a_burst():
    naps, now = Naps([16_000_000]), 0.0

    def after(datagrams, seconds=0.1):
        nonlocal now
        naps.datagrams, now = datagrams, now + seconds
        return round(naps.next(now) * 1000)

    assert [after(30) for _ in range(5)] == [16, 32, 64, 128, 250]
    assert [after(800), after(400), after(1600), after(1600)] == [125, 125, 31, 16]
    assert [after(30, seconds=5), after(30)] == [16, 32]
    assert [after(5000), after(30), after(30)] == [16, 16, 16]
