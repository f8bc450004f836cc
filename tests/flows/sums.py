"""Adds up what the decoders give."""

from collections import Counter
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network

from flowmon.coverage import Coverage
from flowmon.flows.protocols import Datagrams, Decoder, ExporterOptions

EXPORTER = "192.0.2.1"
NOW = 1_800_000_000.0


def text(address):
    parsed = ip_address(int(address) if address.ndim == 0 else address.tobytes())
    return str(getattr(parsed, "ipv4_mapped", None) or parsed)


def pair_sums(batches):
    sums = Counter()
    for records in batches:
        for src, dst, size in zip(records.src, records.dst, records.bytes.tolist(), strict=True):
            sums[text(src), text(dst)] += size
    return dict(sums)


@dataclass
class Outcome:
    records: list = field(default_factory=list)
    coverage: Coverage = field(default_factory=Coverage)
    notices: dict = field(default_factory=dict)

    @property
    def sums(self):
        return pair_sums(self.records)

    def column(self, name):
        """Of all the records, in no set order between layouts or directions."""
        return [value for records in self.records for value in getattr(records, name).tolist()]

    @property
    def faults(self):
        names = ("missed", "undecodable", "no_template", "unknown_rate", "rate_changes", "over_limit")
        return {name: count for name in names if (count := getattr(self.coverage, name))}


def by_exporter(decoder, datagrams, batch=None, now=NOW, tcp=False):
    """A datagram is its payload, (payload, port) or (payload, address, port)."""
    rows = [(item, 1) if isinstance(item, bytes) else item for item in datagrams]
    rows = [(row[0], EXPORTER, row[1]) if len(row) == 2 else row for row in rows]
    outcomes = {}
    for first in range(0, len(rows), batch or len(rows)):
        for decoded in decoder.decode(Datagrams.of(rows[first : first + (batch or len(rows))], tcp=tcp), now):
            outcome = outcomes.setdefault(decoded.exporter, Outcome())
            outcome.records += decoded.records
            outcome.coverage += decoded.coverage
            outcome.notices.update(decoded.warnings)
    return outcomes


def feed(decoder, *datagrams, batch=None, now=NOW, tcp=False):
    return by_exporter(decoder, datagrams, batch, now, tcp).get(EXPORTER, Outcome())


def decode(*datagrams, tcp=False, **settings):
    """Decodes them as one batch and one by one, which must come to the same."""
    together, apart = (feed(Decoder(**settings), *datagrams, batch=n, tcp=tcp) for n in (None, 1))
    assert together.sums == apart.sums
    assert together.coverage == apart.coverage
    return together


def configured(**options):
    """The decoder's settings that give EXPORTER these options."""
    return {"options": {ip_network(EXPORTER): ExporterOptions(**options)}}
