"""NetFlow v5, NetFlow v9, IPFIX and sFlow v5: batches of datagrams in, batches of records out."""

from flowmon.flows.protocols.datagrams import SLACK, Datagrams
from flowmon.flows.protocols.decoder import Decoded, Decoder
from flowmon.flows.protocols.notices import Notice
from flowmon.flows.protocols.options import Direction, ExporterOptions, Limits
from flowmon.flows.protocols.snapshot import SnapshotError

__all__ = [
    "SLACK",
    "Datagrams",
    "Decoded",
    "Decoder",
    "Direction",
    "ExporterOptions",
    "Limits",
    "Notice",
    "SnapshotError",
]
