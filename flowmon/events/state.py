"""A detector's state as bytes: a header, JSON for what is small, the arrays' raw floats, and a CRC-32."""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from flowmon.errors import FlowmonError

VERSION = 1
_HEADER = struct.Struct("<4sHI")  # magic number, version, length of the JSON
_CRC = struct.Struct("<I")
_FLOAT = np.dtype("<f4")


class StateError(FlowmonError):
    """The bytes are not a state that this version can read. A new detector learns it all again."""


def pack(magic: bytes, state: dict[str, Any]) -> bytes:
    """`state` holds JSON values, dataclasses and float32 arrays."""
    arrays = []

    def plain(value: Any) -> object:
        if isinstance(value, np.ndarray):
            arrays.append(value.astype(_FLOAT, copy=False).tobytes())
            return {"$array": value.shape}
        return {field.name: getattr(value, field.name) for field in fields(value)}

    text = json.dumps(state, default=plain, separators=(",", ":")).encode()
    data = b"".join([_HEADER.pack(magic, VERSION, len(text)), text, *arrays])
    return data + _CRC.pack(zlib.crc32(data))


@contextmanager
def unpacked(magic: bytes, data: bytes) -> Iterator[dict[str, Any]]:
    """The state, with dictionaries for the dataclasses. A failure to build on it becomes a StateError too."""
    body = memoryview(data)[: -_CRC.size]
    if len(body) < _HEADER.size or data[-_CRC.size :] != _CRC.pack(zlib.crc32(body)):
        raise StateError("the detector's state is damaged")
    found, version, length = _HEADER.unpack_from(body)
    if (found, version) != (magic, VERSION):
        raise StateError("the detector's state is of another kind or version")
    offset = _HEADER.size + length

    def with_arrays(value: dict[str, Any]) -> object:
        nonlocal offset
        if "$array" not in value:
            return value
        array = np.frombuffer(body, _FLOAT, math.prod(value["$array"]), offset)
        offset += array.nbytes
        return array.astype(np.float32).reshape(value["$array"])

    try:
        yield json.loads(bytes(body[_HEADER.size : offset]), object_hook=with_arrays)
    except (ValueError, KeyError, TypeError) as error:
        raise StateError(f"the detector's state cannot be read: {error}") from error
