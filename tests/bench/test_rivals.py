"""A rival that is wrong would flatter flowmon, so each is checked before it is measured."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests import needs

needs.module("zstandard")
needs.module("matplotlib")
# ruff: disable[E402]

from bench.rivals import cases, kernels, plots, study, tables
from bench.rivals.dense import sums_of_signs
from bench.rivals.measure import RIVALS, Budget, measure
from bench.rivals.paper import Paper
from bench.rivals.plain import CountMin, Exact, Sample
from bench.rivals.rival import Parameters, TooLargeError
from flowmon.reference.syndromes import decode

# ruff: enable[E402]


def make(kind, case, *, epsilon=0.25, size=20_000, seed=0):
    return kind(Parameters(epsilon, size, case.coordinates, case.largest, seed))


def estimate(rival, a, b):
    return rival.compare(rival.encode(rival.prepare(a)), rival.encode(rival.prepare(b)))


@pytest.fixture(scope="module")
def case():
    return cases.generated("The next period", 300)


@pytest.mark.parametrize("name", RIVALS)
def test_every_rival_finds_a_difference_in_both_families(name):
    v4, v6 = bytes(range(8)), bytes(range(32))
    a = [(v4, 2**33), (v4, 5), (v6, 2**34), (v6[::-1], 10**6)]
    case = cases.from_records(a, [(v6, 2**33), (v4[::-1], 2**33), (v6[::-1], 10**6)])
    assert case.l1 == 3 * 2**33 + 5
    rival = make(RIVALS[name], case, epsilon=0.1, size=2_000_000)
    assert estimate(rival, case.a, case.b) == pytest.approx(case.l1, rel=0.15)


@pytest.mark.parametrize("name", ["Paper", "Feigenbaum", "Indyk", "Sample", "Count-Min"])
def test_rivals_use_the_bytes_they_are_given_and_no_more(name):
    case = cases.generated("The next period", 5000)
    rival = make(RIVALS[name], case, size=30_000)
    assert 15_000 < rival.size(rival.encode(case.a)) <= 30_000


@pytest.mark.parametrize("name", [name for name, kind in RIVALS.items() if kind.cancels])
def test_leaving_out_equal_pairs_changes_no_estimate(name):
    case = cases.generated(study.SWEPT_CHANGE, 500)
    rival = make(RIVALS[name], case)
    assert estimate(rival, *case.differing) == pytest.approx(estimate(rival, case.a, case.b), rel=1e-6)


def test_the_papers_kernels_agree_with_the_reference(case):
    rival = make(Paper, case, epsilon=1)
    algorithm, memory = rival.algorithm, rival.algorithm.start()
    for i, v in zip(case.a.coordinates.tolist(), case.a.bytes.tolist(), strict=True):
        algorithm.update(memory, i, v)
    for j, counters in enumerate(memory.tle):
        fast = rival.encode(case.a).tle[:, j]
        assert {bucket: sums.tolist() for bucket, sums in enumerate(fast, 1) if sums.any()} == counters
        assert kernels.call("paper_decode", *fast.shape, fast, algorithm.tle.p) == algorithm.tle.output(
            counters
        )


def test_the_papers_decoder_agrees_with_the_reference_on_every_tiny_input():
    p = 7
    for sums in np.ndindex(p, p, p, p):
        vector = decode(sums, p)
        expected = -1 if vector is None else sum(min(r, p - r) for r in vector.values())
        assert kernels.call("paper_decode", 1, 4, np.array(sums, np.uint32), p) == expected, sums


def test_the_paper_says_what_it_cannot_afford(case):
    with pytest.raises(TooLargeError, match="a sketch would take"):
        make(Paper, case, epsilon=0.01)


@pytest.mark.parametrize("units", [0, 3, 27, 255, 4**15 - 1, 3**30])
def test_one_more_unit_adds_one_sign(case, units):
    fewer, more = (replace(case.a, bytes=np.array([v] + [9] * 299, np.uint64)) for v in (units, units + 1))
    assert set(sums_of_signs(more, 1, 64) - sums_of_signs(fewer, 1, 64)) == {-1, 1}


def test_the_sample_is_unbiased():
    case = cases.generated(study.SWEPT_CHANGE, 5000)
    ratios = [estimate(make(Sample, case, size=5000, seed=s), case.a, case.b) / case.l1 for s in range(200)]
    assert np.std(ratios) > 0.02
    assert np.mean(ratios) == pytest.approx(1, abs=4 * np.std(ratios) / 200**0.5)


def test_the_sample_gains_from_the_totals_as_flowmon_does():
    case = cases.generated("A scan adds 60 bytes to 30% of pairs", 5000)
    assert estimate(make(Sample, case, size=5000), case.a, case.b) == pytest.approx(case.l1)


def test_count_min_is_a_lower_bound_and_the_table_is_exact(case):
    assert estimate(make(CountMin, case, size=1200), case.a, case.b) < case.l1
    assert estimate(make(Exact, case), case.a, case.b) == case.l1


def test_the_real_cases_have_the_published_l1():
    expected = json.loads(needs.real_data("traffic/expected.json").read_text())
    real = dict(cases.real())
    assert real["Backbone, its two halves"].l1 == expected["isp-sampled.csv.gz"]["l1"]
    assert real["Office, its two halves"].l1 == expected["office-day.csv.gz"]["l1"]


def test_what_is_not_afforded_is_reported_as_not_run(case, tmp_path):
    results = measure(case, 0.05, Budget(usual=0, most=0.01, trials=3), time_encoding=True)
    measured = study.Study(300, {"Change": results}, {}, {0.05: results}, {300: results})
    report = "\n".join(tables.report(measured))
    assert "| Feigenbaum | not run |" in report
    assert "| Exact table | 0.00% |" in report
    plots.draw(measured, tmp_path)
    assert len(list(tmp_path.glob("rivals-*.png"))) == 3
