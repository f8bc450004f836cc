"""The C loops against plain Python, and at the edges of their buffers."""

import struct
from random import Random

import numpy as np
import pytest

from flowmon.flows.protocols.buffer import MAX_ITEMS, Buffer, walk


def buffer(data):
    return Buffer(np.frombuffer(data, np.uint8).copy())  # of its exact size, so that ASan sees an overrun


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 6, 7, 8, 9, 16])
def test_fields_of_every_width_up_to_the_last_byte(width):
    data = Random(width).randbytes(400)
    places = np.arange(len(data) - 3 - width + 1)[::-1]
    first, column = buffer(data).fields(places, [(0, 1), (3, width)])
    assert first.tolist() == [data[at] for at in places]
    expected = [data[at + 3 : at + 3 + width] for at in places]
    assert column.tolist() == [list(field) if width > 8 else int.from_bytes(field) for field in expected]
    for outside in (-1, places[0] + 1, 2**62):
        with pytest.raises(IndexError):
            buffer(data).fields(np.append(places, outside), [(3, width)])


@pytest.mark.parametrize("xdr", [False, True])
def test_walk_finds_the_items_that_fit(xdr):
    rng, data, ranges, expected, stops = Random(1), b"", [], [], []
    for owner in range(50):
        start = len(data)
        for kind in range(rng.randrange(40)):
            size = rng.randrange(9)
            data += struct.pack("!II", kind, size) if xdr else struct.pack("!HH", kind, size + 4)
            size += -size % 4 * xdr
            expected.append((owner, kind, len(data), len(data) + size))
            data += bytes(size)
        stops.append(len(data))
        data += b"\xff" * rng.randrange(12)
        ranges.append((start, len(data)))
    items, stopped = walk(buffer(data), *np.array(ranges).T, xdr=xdr)
    assert (list(zip(*(column.tolist() for column in items), strict=True)), stopped.tolist()) == (
        expected,
        stops,
    )


def test_walk_is_bounded():
    data = buffer(b"\0\0\0\4" * 3000)
    assert len(walk(data, np.array([0, 99]), np.array([12000, 0]))[0].kind) == MAX_ITEMS
    for start, end in ((-4, 8), (0, 12001), (0, -(2**63))):
        with pytest.raises(IndexError):
            walk(data, np.array([start]), np.array([end]))
