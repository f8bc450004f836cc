"""NetFlow v5, NetFlow v9, IPFIX and sFlow v5: batches of datagrams in, batches of records out.

A batch passes through these modules, each of which works on all of its datagrams at once:

    headers, senders   which protocol a datagram is, and whose (with relays)
    netflow, sflow     records as they were sent
    sequence           what was lost on the way
    counters           which bytes are new (with histories and memory)
    sampling           by what they are multiplied (with parameters and rates)
    split              each exporter's directed records

Version 9 and IPFIX take three steps inside `netflow`. `binding` gives each data set its template and rates
(with templates, restarts and announced). `roles` says what each field is for. `flowfields` reads them.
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
