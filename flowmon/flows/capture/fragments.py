"""Puts fragmented IP packets together again."""

from dataclasses import dataclass, field

MAX_WAITING = 1024  # packets of which some fragment is still missing
MAX_WAIT = 30  # seconds, as in Linux; identifications come round again
MAX_PAYLOAD = 65535


@dataclass
class _PartialPacket:
    since: int
    pieces: dict[int, bytes] = field(default_factory=dict)  # by offset
    held: int = 0
    size: int | None = None

    def whole(self) -> bytes | None:
        if self.size is None or self.held < self.size:
            return None
        payload = bytearray()
        for offset, piece in sorted(self.pieces.items()):
            if offset > len(payload):
                return None
            payload += piece[len(payload) - offset :]
        return bytes(payload) if len(payload) >= self.size else None


class Fragments:
    def __init__(self) -> None:
        self._waiting: dict[bytes, _PartialPacket] = {}
        self._lost: list[bytes] = []

    def add(self, key: bytes, offset: int, piece: bytes, last: bool, time: int) -> bytes | None:
        """The packet's payload, if this fragment completes it. `key` is its addresses and identification."""
        if (partial := self._waiting.get(key)) and abs(time - partial.since) > MAX_WAIT:
            self._give_up(key)
        partial = self._waiting.setdefault(key, _PartialPacket(time))
        if offset not in partial.pieces:
            partial.pieces[offset] = piece
            partial.held += len(piece)
        if last:
            partial.size = offset + len(piece)
        if (payload := partial.whole()) is not None:
            del self._waiting[key]
        elif partial.held > MAX_PAYLOAD:
            self._give_up(key)
        elif len(self._waiting) > MAX_WAITING:
            self._give_up(next(iter(self._waiting)))
        return payload

    def take_lost(self, *, everything: bool = False) -> list[bytes]:
        """The beginnings of the packets that were given up since the last call."""
        for key in list(self._waiting) if everything else ():
            self._give_up(key)
        lost, self._lost = self._lost, []
        return lost

    def _give_up(self, key: bytes) -> None:
        if first := self._waiting.pop(key).pieces.get(0):
            self._lost.append(first[:16])
