"""Cuts the bytes of a TCP connection into IPFIX messages (RFC 7011, 10.4)."""

import struct

from flowmon.flows.protocols.headers import IPFIX, IPFIX_HEADER

_VERSION_AND_LENGTH = struct.Struct("!HH")


class IpfixFramer:
    """One for each connection. Between calls it holds less than one message, so under 64 KiB."""

    def __init__(self) -> None:
        self.broken = False  # the bytes are not IPFIX, and nothing marks where a message would begin again
        self._held = bytearray()

    @property
    def pending(self) -> int:
        """The bytes of a message whose end has not come yet."""
        return len(self._held)

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that these bytes complete."""
        if self.broken:
            return []
        self._held += data
        held, messages, at = self._held, [], 0
        while len(held) - at >= _VERSION_AND_LENGTH.size:
            version, length = _VERSION_AND_LENGTH.unpack_from(held, at)
            if version != IPFIX or length < IPFIX_HEADER.itemsize:
                self.broken, at = True, len(held)
            elif at + length <= len(held):
                messages.append(bytes(held[at : at + length]))
                at += length
            else:
                break
        del held[:at]
        return messages
