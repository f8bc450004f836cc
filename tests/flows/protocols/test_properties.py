import json
from random import Random

import pytest

from flowmon.flows.protocols import Decoder, Limits
from flowmon.flows.records import ALL_FIELDS, MAX_BYTES
from tests.flows.datagrams import v5
from tests.flows.protocols.traffic import mutate, quirks, traffic
from tests.flows.protocols.twin import Twin
from tests.flows.sums import by_exporter, configured


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_the_twin_however_it_is_batched(seed):
    datagrams, twin = list(traffic(Random(seed), 200)), Twin()
    for payload, exporter, _ in datagrams:
        twin.take(payload, exporter)
    for batch, fields in ((None, ALL_FIELDS), (7, frozenset())):
        found = by_exporter(Decoder(fields=fields), datagrams, batch)
        assert {exporter: outcome.sums for exporter, outcome in found.items()} == twin.sums
        for exporter, outcome in found.items():
            assert outcome.coverage.no_template == twin.no_template[exporter]
            assert outcome.coverage.undecodable == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_damaged_datagrams_harm_no_other_exporter(seed):
    rng = Random(seed)
    clean, mixed = list(traffic(rng, 150)), []
    clean = [(v5([]), sender, 1) for sender in {row[1] for row in clean}] + clean
    for datagram in clean:
        mixed += [datagram, *((mutate(rng, datagram[0]), "198.51.100.1", rng.randrange(3)) for _ in range(5))]
    decoder = Decoder(limits=Limits(templates=50, streams=20, samplers=50), fields=ALL_FIELDS)
    found, expected = by_exporter(decoder, mixed, batch=100), by_exporter(Decoder(), clean)

    assert sum(outcome.coverage.datagrams for outcome in found.values()) + decoder.strangers == len(mixed)
    damaged = found.pop("198.51.100.1")
    assert damaged.coverage.undecodable
    assert all(0 < records.bytes.min() <= records.bytes.max() <= MAX_BYTES for records in damaged.records)
    assert {name: found[name].sums for name in expected} == {n: o.sums for n, o in expected.items()}
    restored = Decoder()
    restored.restore(decoder.snapshot())
    assert restored.snapshot() == decoder.snapshot()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"nat": "inside", "tunnels": "inner", "out_bytes": "reply"}])
def test_rare_fields_with_extreme_values_and_damage(options):
    rng, decoder, found = (
        Random(0),
        Decoder(fields=ALL_FIELDS, limits=Limits(flows=8), **configured(**options)),
        [],
    )
    for _ in range(60):
        datagrams = list(quirks(rng))
        for outcome in by_exporter(decoder, datagrams + [mutate(rng, each) for each in datagrams]).values():
            found += outcome.records
    assert {name for records in found for name in records.columns()} >= ALL_FIELDS - {"start"}
    for records in found:
        assert {len(column) for column in records.columns().values()} == {len(records)}
        assert 0 < records.bytes.min() <= records.bytes.max() <= MAX_BYTES
    json.dumps(decoder.report(), allow_nan=False)
