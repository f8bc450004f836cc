"""A paced sender on loopback that speaks for many exporters. Linux only."""

import ctypes
import os
import socket
import struct
import time
from pathlib import Path

import numpy as np

from bench.daemon_traffic import Bytes, Traffic
from bench.processes import PATIENCE

BURST = 32  # datagrams in one call
_IP_PKTINFO = 8
_LOOK_EVERY = 8 * BURST  # datagrams between looks at the receiver's queue
_HIGH_WATER = 2**21  # bytes waiting in the receiver's socket


def queued_bytes(port: int) -> int | None:
    """Bytes in the receive queue of a loopback port, or None if nothing listens there."""
    for line in Path("/proc/net/udp").read_text().splitlines():
        columns = line.split()
        if columns[1] == f"0100007F:{port:04X}":
            return int(columns[4].partition(":")[2], 16)
    return None


def wait_for_queue(port: int, at_most: int = 0) -> None:
    deadline = time.monotonic() + PATIENCE
    while (queued_bytes(port) or 0) > at_most:
        if time.monotonic() > deadline:
            raise TimeoutError("the receiver stopped reading")
        time.sleep(0.001)


def send(traffic: Traffic, exporters: int, port: int, rate: float, *, hold_back: bool) -> float:
    """Sends `rate` records a second, and returns the rate reached.

    With `hold_back` it pauses while the receiver's queue is long, so that a slow one loses nothing.
    """
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))
        if traffic.template:
            templates = np.tile(np.frombuffer(traffic.template, np.uint8), (exporters, 1))
            _send_rows(sender, templates, exporters, 10_000, hold_back)
        seconds = _send_rows(
            sender, traffic.datagrams, exporters, rate * len(traffic.datagrams) / traffic.records, hold_back
        )
    wait_for_queue(port)
    return traffic.records / seconds


def _send_rows(sender: socket.socket, rows: Bytes, exporters: int, rate: float, hold_back: bool) -> float:
    sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
    sendmmsg.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int]
    # Each exporter is a source address in 127.1.0.0/16, set by a control message.
    controls = b"".join(
        struct.pack("Niii4s8x", 28, socket.IPPROTO_IP, _IP_PKTINFO, 0, (0x7F010001 + number).to_bytes(4))
        for number in range(exporters)
    )
    index = np.arange(len(rows))
    iovecs = np.column_stack([rows.ctypes.data + index * rows.shape[1], np.full(len(rows), rows.shape[1])])
    messages = np.zeros((len(rows), 8), np.int64)
    # A row is a struct mmsghdr. Words 2 and 3 are msg_iov and its length, 4 and 5 msg_control and its length.
    messages[:, 2], messages[:, 3] = iovecs.ctypes.data + 16 * index, 1
    messages[:, 4], messages[:, 5] = (
        np.frombuffer(controls, np.uint8).ctypes.data + 32 * (index % exporters),
        32,
    )

    first, port, address = time.monotonic(), sender.getpeername()[1], messages.ctypes.data
    due = first
    for sent in range(0, len(rows), BURST):
        if hold_back and sent % _LOOK_EVERY == 0:
            wait_for_queue(port, _HIGH_WATER)
        if (early := due - time.monotonic()) > 0:
            time.sleep(early)
        due += BURST / rate - min(early + 0.01, 0)  # lost time is not made up in one great burst
        count = min(BURST, len(rows) - sent)
        if sendmmsg(sender.fileno(), address + 64 * sent, count, 0) != count:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return time.monotonic() - first
