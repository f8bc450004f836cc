"""softflowd and pmacct export a generated capture; the decoder must find its bytes, and no false gap."""

import socket
import struct
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from random import Random

import pytest

from flowmon.flows.protocols import Decoder
from tests import needs
from tests.flows.datagrams import ethernet, ip_packet, pcap, udp
from tests.flows.sums import decode, feed

ETHERNET_AND_CHECKSUM = 18
FLOW_SAMPLE = 1


def packets(ipv6):
    """(src, dst, packet), in a few hundred flows that run both ways."""
    rng = Random(4)
    for number in range(600):
        prefix = "2001:db8::" if ipv6 and number % 3 == 0 else "10.0.0."
        hosts = rng.sample(range(1, 25), 2)
        src, dst = (f"{prefix}{host}" for host in hosts)
        yield (
            src,
            dst,
            ip_packet(src, dst, udp(bytes(rng.randint(30, 400)), *(1000 + host for host in hosts))),
        )


def truth(ipv6, overhead=0, count=None):
    sums = Counter()
    for src, dst, packet in islice(packets(ipv6), count):
        sums[src, dst] += len(packet) + overhead
    return dict(sums)


def exported(folder, ipv6, program, arguments):
    """The datagrams that a program sends. `arguments` takes the capture and the address to send to."""
    path = needs.program(program)
    (folder / "in.pcap").write_bytes(pcap((1_700_000_000, ethernet(row[2])) for row in packets(ipv6)))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(0.05)
        command = [path, *arguments("in.pcap", f"127.0.0.1:{listener.getsockname()[1]}")]
        received = []
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            while True:
                ended = process.poll() is not None
                try:
                    received.append(listener.recv(2**16))
                except TimeoutError:
                    if ended:
                        return received


def softflowd(folder, version, *flags):
    def arguments(capture, target):
        return ["-d", "-r", capture, "-n", target, "-v", version, "-p", "pid", "-c", "none", *flags]

    return exported(folder, version != "5", "softflowd", arguments)


def check(datagrams, expected):
    found = decode(*datagrams)
    assert (found.sums, found.faults) == (expected, {})
    assert found.notices.keys() <= {"both_directions"}
    for lost in range(3, min(len(datagrams) - 1, 20)):
        assert feed(Decoder(), *datagrams[:lost], *datagrams[lost + 1 :]).coverage.missed, lost


@pytest.mark.parametrize("flags", ["5", "9", "10", "10 -b"])
def test_softflowd(tmp_path, flags):
    check(softflowd(tmp_path, *flags.split()), truth(ipv6=flags != "5"))


@pytest.mark.parametrize("version", ["5", "9", "10"])
def test_softflowd_sampled(tmp_path, version):
    datagrams = softflowd(tmp_path, version, "-s", "2")
    raw = decode(*datagrams, sampling=False).sums
    assert sum(raw.values()) == pytest.approx(sum(truth(version != "5").values()) / 2, rel=0.1)
    check(datagrams, {pair: 2 * size for pair, size in raw.items()})


def pmacctd(folder, version):
    plugin = "sfprobe" if version == "sflow" else "nfprobe"

    def arguments(capture, target):
        settings = [f"plugins: {plugin}", f"{plugin}_receiver: {target}", f"pcap_savefile: {capture}"]
        settings += ["sampling_rate: 1" if version == "sflow" else f"nfprobe_version: {version}"]
        settings += ["aggregate: src_host, dst_host, src_port, dst_port, proto", "pcap_savefile_delay: 1"]
        (folder / "pmacctd.conf").write_text("\n".join(settings) + "\n")
        return ["-f", "pmacctd.conf"]

    return exported(folder, version != "5", "pmacctd", arguments)


@pytest.fixture(scope="module")
def pmacct(tmp_path_factory):
    """All at once, since each run mostly sleeps."""
    with ThreadPoolExecutor(4) as pool:
        return {
            v: pool.submit(pmacctd, tmp_path_factory.mktemp("pmacct"), v) for v in ("5", "9", "10", "sflow")
        }


@pytest.mark.parametrize("version", ["5", "9", "10"])
def test_pmacct_nfprobe(pmacct, version):
    check(pmacct[version].result(), truth(ipv6=version != "5"))


def sample_types(datagram):
    """Of an sFlow datagram from an agent with an IPv4 address."""
    offset = 28
    while offset < len(datagram):
        kind, length = struct.unpack_from(">II", datagram, offset)
        yield kind
        offset += 8 + length


def test_pmacct_sfprobe(pmacct):
    datagrams = pmacct["sflow"].result()
    # Some runs also hold a counter sample, which stands for no packet.
    samples = sum(kind == FLOW_SAMPLE for datagram in datagrams for kind in sample_types(datagram))
    assert samples > 500  # it exits without sending the last few
    check(datagrams, truth(True, ETHERNET_AND_CHECKSUM, samples))
