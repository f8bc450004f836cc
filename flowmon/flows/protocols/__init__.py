"""NetFlow v5, NetFlow v9, IPFIX and sFlow v5: batches of datagrams in, batches of records out.

A batch passes through these modules, each of which works on all of its datagrams at once:

    headers, senders    which protocol a datagram is, and whose
    netflow, sflow      records as they were sent (templates, binding and datasets serve v9 and IPFIX)
    sequence            what was lost on the way
    counters, sampling  which bytes count, and by what they are multiplied
    split               each exporter's directed records
"""

from flowmon.flows.protocols.datagrams import SLACK, Datagrams
from flowmon.flows.protocols.decoder import Decoder, ExporterRecords
from flowmon.flows.protocols.framing import IpfixFramer
from flowmon.flows.protocols.options import Direction, ExporterOptions, Limits, Nat, OutBytes, Tunnels
from flowmon.flows.protocols.snapshot import SnapshotError
from flowmon.flows.protocols.warnings import ExporterWarning

__all__ = [
    "SLACK",
    "Datagrams",
    "Decoder",
    "Direction",
    "ExporterOptions",
    "ExporterRecords",
    "ExporterWarning",
    "IpfixFramer",
    "Limits",
    "Nat",
    "OutBytes",
    "SnapshotError",
    "Tunnels",
]
