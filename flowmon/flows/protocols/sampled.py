"""Reads the packets that sFlow and IPFIX carry as samples."""

import numpy as np

from flowmon.flows.protocols.batch import DatagramBatch, RawRecords
from flowmon.flows.protocols.columns import Ints
from flowmon.flows.protocols.frames import read_pairs
from flowmon.flows.protocols.roles import TRANSPORT
from flowmon.flows.protocols.transport import enter_tunnels, is_tunnel, read_transport


def read_sampled_packets(batch: DatagramBatch, flows: RawRecords, kind: Ints, at: Ints, end: Ints) -> None:
    """Fills in the pairs, protocol and ports. `kind` and `at` are each record's, as `find_ip` gave them."""
    buffer = batch.buffer
    inner = np.array([exporter.options.tunnels == "inner" for exporter in batch.exporters])
    inner = inner[batch.exporter[flows.datagram]].repeat(flows.count)
    if np.count_nonzero(inner):
        kind[inner], at[inner] = enter_tunnels(buffer, kind[inner], at[inner], end[inner])
    flows.pairs = read_pairs(buffer, kind, at, end)
    transport = read_transport(buffer, kind, at, end)
    batch.hint(flows, "tunnels", is_tunnel(transport) & ~inner, share=0.5)
    if not TRANSPORT.isdisjoint(batch.fields):
        flows.keys.update(transport.columns())
