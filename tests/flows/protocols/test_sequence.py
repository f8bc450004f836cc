from itertools import accumulate

import pytest

from flowmon.flows.protocols import Decoder
from tests.flows.datagrams import IPV4_FIELDS, data, export, ipfix, options_template, sflow, template, v5, v9
from tests.flows.sums import decode, feed

ROW = ("10.0.0.1", "10.0.0.2", 1)
SIZES = [3, 7, 2, 9, 4, 6, 8, 5, 3, 7, 4, 9]
CONVENTIONS = {
    "datagrams": range(len(SIZES)),
    "records before": list(accumulate([0, *SIZES[:-1]])),
    "records so far": list(accumulate(SIZES)),
}


def stream(version, convention, first=0):
    numbers = [(first + number) % 2**32 for number in CONVENTIONS[convention]]
    return [export(version, [ROW] * size, number) for size, number in zip(SIZES, numbers, strict=True)]


def missed(*datagrams):
    return decode(*datagrams).coverage.missed


@pytest.mark.parametrize("first", [0, 1000, 2**32 - 6], ids=["start", "joined later", "wrap"])
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("version", [5, 9, 10])
def test_gap_under_every_convention(version, convention, first):
    datagrams = stream(version, convention, first)
    assert missed(*datagrams) == 0
    assert missed(*datagrams[:5], *datagrams[7:]) == (2 if convention == "datagrams" else SIZES[5] + SIZES[6])


def test_gap_at_the_first_step_is_in_the_standard_unit():
    assert missed(v9(sequence=0), v9(sequence=5)) == 4
    assert missed(v5([ROW] * 2), v5([ROW], sequence=32)) == 30
    assert missed(sflow(sequence=1), sflow(sequence=3)) == 1


def test_first_gap_that_looks_like_another_convention_is_unlearned():
    datagrams = [export(9, [ROW] * 3, number) for number in (0, 3, 4, 5, 6, 7, 8, 11)]
    assert missed(*datagrams) == 2


@pytest.mark.parametrize("counted", [0, 1])
def test_ipfix_options_records_may_or_may_not_count(counted):
    sets = [
        options_template(10, 300, [(149, 4)], [(41, 4)]),
        data(300, [(149, 4), (41, 4)], [(0, 0)]),
        template(10, 256, IPV4_FIELDS),
        data(256, IPV4_FIELDS, [ROW] * 5),
    ]
    assert missed(*(ipfix(*sets, sequence=number * (5 + counted)) for number in range(4))) == 0


def test_records_without_a_template_are_no_gap():
    orphan = ipfix(data(999, IPV4_FIELDS, [ROW] * 5), sequence=4)
    assert missed(export(10, [ROW] * 2), export(10, [ROW] * 2, 2), orphan, export(10, [ROW], 9)) == 0


@pytest.mark.parametrize("before", [5, 10**6, 3 * 10**9])
@pytest.mark.parametrize("after", [0, 1])
def test_restart_is_no_gap_and_hides_none(before, after):
    numbers = [before, before + 1, *range(after, after + 20)]
    assert missed(*(v9(sequence=number) for number in numbers)) == 0
    assert missed(*(v9(sequence=number) for number in [*numbers, after + 22])) == 2


def test_restart_shown_by_uptime_but_not_its_wrap():
    assert missed(v9(sequence=7, uptime=10**6), v9(sequence=900, uptime=10)) == 0
    assert missed(v9(sequence=7, uptime=2**32 - 5), v9(sequence=9, uptime=10)) == 1


def test_reordered_and_repeated_datagrams():
    assert feed(Decoder(), *(v9(sequence=n) for n in (1, 2, 4, 3, 5, 8, 7, 6, 9, 9, 10))).coverage.missed == 0
    assert feed(Decoder(), *(v9(sequence=n) for n in (1, 2, 5, 3, 6, 6, 8))).coverage.missed == 2


def test_late_datagram_in_a_later_batch_hides_no_loss():
    assert feed(Decoder(), *(v9(sequence=n) for n in (1, 2, 4, 3, 5, 7)), batch=1).coverage.missed == 2


def test_streams_are_numbered_apart():
    datagrams = []
    for step in range(3):
        datagrams += [(v9(sequence=step), 1), (v9(sequence=50 + step), 2), v9(sequence=90 + step, domain=1)]
        datagrams += [sflow(sequence=step), sflow(sequence=20 + step, sub_agent=1)]
        datagrams += [
            sflow(sequence=40 + step, agent="192.0.2.8"),
            v5([ROW], step),
            v5([ROW], 9 + step, engine=1),
        ]
    assert missed(*datagrams) == 0


def test_numbers_that_say_nothing_do_not_spoil_every_period():
    assert missed(*[export(10, [ROW] * 3)] * 5) == 0
    decoder = Decoder()
    feed(decoder, *(v9(sequence=step**2) for step in range(50)))
    assert feed(decoder, *(v9(sequence=step**2) for step in range(50, 99))).faults == {}
