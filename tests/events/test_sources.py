"""Every way to an Observation gives the sums that a dictionary does."""

import random
from collections import defaultdict
from ipaddress import ip_address, ip_network

import numpy as np
import pytest

from flowmon.events import observation_of
from flowmon.events.periods import PeriodSums
from flowmon.flows.records import Records
from flowmon.sketch import FlowTable, Scheme
from flowmon.sketch.views import Networks
from tests.events.routers import START

NETWORKS = Networks({"office": ["10.0.0.0/22"]})
TYPES = {"packets": "u8", "proto": "u1", "src_port": "u2", "dst_port": "u2", "in_if": "u4", "dst_as": "u4"}


def rows_of(period):
    rng = random.Random(period)

    def address():
        number = int(rng.paretovariate(0.4)) % 2000
        return (
            f"2001:db8:{1 + number % 7}::{number}" if number % 5 == 0 else f"10.0.{number % 8}.{number // 8}"
        )

    return [
        {
            "src": address(),
            "dst": address(),
            "bytes": int(100 * rng.paretovariate(1.2)),
            "time": START + 60 * period,
        }
        | {"packets": rng.randint(1, 9), "proto": rng.choice([6, 17]), "src_port": rng.choice([53, 443])}
        | {"dst_port": 40000, "in_if": rng.randint(1, 3), "dst_as": rng.randint(1, 900)}
        for _ in range(1500)
    ]


def records_of(rows):
    def packed(end):
        texts = (row[end] if ":" in row[end] else f"::ffff:{row[end]}" for row in rows)
        return np.array([list(ip_address(text).packed) for text in texts], np.uint8)

    types = TYPES | {"bytes": "u8", "time": "i8"}
    columns = {name: np.array([row[name] for row in rows], kind) for name, kind in types.items()}
    return Records(packed("src"), packed("dst"), **columns)


def large_keys(rows, measures=3):
    sums = defaultdict(lambda: np.zeros(3, int))
    for row in rows:
        keys = [("total", ""), ("service", f"{'tcp' if row['proto'] == 6 else 'udp'}/{row['src_port']}")]
        keys += [(view, str(row[view])) for view in ("src", "dst", "in_if", "dst_as")]
        for end in "src", "dst":
            length = 48 if ":" in row[end] else 22 if int(row[end].split(".")[2]) < 4 else 24
            keys.append((f"{end}_net", str(ip_network((row[end], length), strict=False))))
        for key in keys:
            sums[key][:measures] += (row["bytes"], row["packets"], 1)[:measures]
    least = np.maximum(0.002 * sums.pop(("total", "")), 1)
    return {key: counts.tolist() for key, counts in sums.items() if (counts >= least).any()}


def test_views_and_sums_of_many_periods_list_the_large_keys():
    periods, sums = [rows_of(0), rows_of(1)], PeriodSums(60, NETWORKS)
    sums.add(records_of(periods[1] + periods[0][:700]))
    sums.add(records_of(periods[0][700:]))
    for rows, summed in zip(periods, sums.take(), strict=True):
        records, table = records_of(rows), FlowTable(networks=NETWORKS)
        table.add(records.src, records.dst, records.bytes, **records.fields())
        viewed = observation_of(rows[0]["time"], 60, views=table.views())
        assert summed.counts == viewed.counts == large_keys(rows)
        assert (summed.start, tuple(summed.total)) == (viewed.start, viewed.total)
        assert summed.abridged == viewed.abridged >= {"src", "dst_as"} and "in_if" not in summed.abridged
        assert summed.views.keys() == viewed.views.keys() and viewed.name_of("service", "tcp/443") == "https"


@pytest.mark.parametrize("coded", [False, True])
def test_a_part_without_views_is_judged_by_what_it_has(coded):
    rows, table = rows_of(0), FlowTable(Scheme.from_text("test"), views=())
    records = records_of(rows)
    table.add(records.src, records.dst, records.bytes)
    observation = observation_of(START, 60, sketch=table.sketch(coded))
    addresses = {
        key: tuple(counts) for key, counts in large_keys(rows, 1).items() if key[0] in ("src", "dst")
    }
    assert observation.counts == ({} if coded else addresses)
    assert observation.total == (sum(row["bytes"] for row in rows), 0, 0)
