"""Decides what is old enough to delete. store/expiry.py does the deleting."""

from flowmon.collector.settings import Retention
from flowmon.collector.store import expiry
from flowmon.collector.store.database import Database
from flowmon.collector.store.routers import require_router
from flowmon.collector.store.schema import Stage


def work(database: Database, keep: Retention, now: float) -> int:
    """Takes one step of each kind that is due, each in a short transaction. Returns how many."""
    ages = {Stage.ROLLED: keep.periods, Stage.HOURLY: keep.hours, Stage.DAILY: keep.days}
    cutoffs = {stage: int(now - age) for stage, age in ages.items()}
    with database.reading() as connection:  # asked every second, and nearly always there is nothing
        if not expiry.any_aged(connection, cutoffs):
            return 0
    done = 0
    for stage, before in cutoffs.items():
        with database.reading() as connection:
            hour = expiry.oldest_aged(connection, stage, before)
        if hour:
            with database.writing() as connection:
                expiry.expire(connection, hour, stage, before)
            done += 1
    return done


def forget(database: Database, name: str) -> None:
    """Deletes a router and all it has sent, a day at a time so that uploads go on."""
    with database.reading() as connection:
        router = require_router(connection, name)
    while True:
        with database.writing() as connection:
            if not expiry.delete_oldest_day(connection, router):
                return
