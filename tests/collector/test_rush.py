"""Drift gives way while many routers upload at once."""

from flowmon.collector.jobs.rush import WAITING_UPLOADS, Rush


def test_a_few_uploads_or_judging_alone_are_no_rush():
    rush = Rush()
    rush.note_upload(WAITING_UPLOADS - 1, now=100)
    rush.note_judging(since=100, now=100.5)
    assert not rush.is_on(100.5)


def test_a_rush_lasts_until_its_periods_are_judged():
    rush = Rush()
    rush.note_upload(WAITING_UPLOADS, now=100)
    assert rush.is_on(100.9) and not rush.is_on(103)
    rush.note_judging(since=100.5, now=103)
    assert rush.is_on(103.9) and not rush.is_on(104.1)


def test_uploads_that_never_let_up_hold_drift_back_only_once():
    rush, on = Rush(), []
    for second in range(100):
        rush.note_upload(500, now=second)
        on.append(rush.is_on(second))
    assert on == [True] * 16 + [False] * 84
    rush.note_upload(500, now=160)
    assert rush.is_on(160)


def test_rushes_with_short_gaps_leave_drift_half_of_the_time():
    rush, on = Rush(), []
    for count in range(600):
        rush.note_upload(500, now=count * 1.02)
        on.append(rush.is_on(count * 1.02))
    assert sum(on) == 300
