"""flowmon, through its public interface."""

import numpy as np

from bench.rivals.rival import Rival, Side
from flowmon import FlowTable, Scheme, Sketch, compare


class Flowmon(Rival[bytes]):
    """The whole file, labels and linear part included. Always coded, even where a table would be smaller."""

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.parameters.seed.to_bytes(16, "little"), epsilon=self.parameters.epsilon)

    def cost(self, pairs: int) -> float:
        return pairs * 200e-9 + 3e-6 / self.parameters.epsilon**2

    def prepare(self, side: Side) -> FlowTable:
        table = FlowTable(self.scheme)
        ipv4, ipv6 = side.ipv4.astype(">u8").view(">u4"), side.ipv6.astype(">u8").view(np.uint8)
        table.add(ipv4[:, 0], ipv4[:, 1], side.bytes[: len(ipv4)])
        table.add(ipv6[:, :16], ipv6[:, 16:], side.bytes[len(ipv4) :])
        return table

    def encode(self, side: FlowTable) -> bytes:
        return side.sketch(coded=True).to_bytes()

    def size(self, summary: bytes) -> int:
        return len(summary)

    def compare(self, a: bytes, b: bytes) -> float:
        return compare(Sketch.from_bytes(a), Sketch.from_bytes(b), self.scheme, top=0).l1
