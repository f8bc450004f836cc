"""Every scheme the store has had. None is ever dropped, so old sketches stay readable."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sqlalchemy import Connection, insert, select

from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.store.schema import schemes
from flowmon.sketch import Scheme
from flowmon.times import format_time

_ALL = select(schemes).order_by(schemes.c.id)


@dataclass(frozen=True, slots=True)
class StoredScheme:
    id: int
    scheme: Scheme
    created: int


def all_schemes(connection: Connection) -> dict[int, StoredScheme]:
    """By id, oldest first."""
    return {
        row.id: StoredScheme(
            row.id, Scheme(row.seed, row.epsilon, row.ipv4_prefix, row.ipv6_prefix), row.created
        )
        for row in connection.execute(_ALL)
    }


def current_scheme(connection: Connection) -> StoredScheme:
    known = all_schemes(connection)
    return known[max(known)]


def add_scheme(connection: Connection, scheme: Scheme, now: float) -> None:
    """Makes this the current scheme."""
    connection.execute(
        insert(schemes).values(
            fingerprint=scheme.fingerprint,
            seed=scheme.seed,
            epsilon=scheme.epsilon,
            ipv4_prefix=scheme.ipv4_prefix,
            ipv6_prefix=scheme.ipv6_prefix,
            created=int(now),
        )
    )


def common_scheme(known: Mapping[int, StoredScheme], forms: Collection[tuple[int, bool]]) -> StoredScheme:
    """The scheme under which sketches of these (scheme id, coded) forms compare.

    A coded sketch is bound to its scheme. A table moves to any that cuts addresses at least as short.
    """
    present = [known[scheme_id] for scheme_id in sorted({scheme_id for scheme_id, _ in forms}, reverse=True)]
    coded_under = {scheme_id for scheme_id, coded in forms if coded}
    for candidate in present:
        if coded_under <= {candidate.id} and all(_fits(other.scheme, candidate.scheme) for other in present):
            return candidate
    raise Refusal(
        Cause.MIXED_SCHEMES,
        f"these sketches cannot be compared: scheme {present[0].scheme.fingerprint} was started at "
        f"{format_time(present[0].created)}, and some are of scheme {present[1].scheme.fingerprint}. "
        "Keep both sides before that change, or both after it",
    )


def _fits(table: Scheme, target: Scheme) -> bool:
    return table.ipv4_prefix >= target.ipv4_prefix and table.ipv6_prefix >= target.ipv6_prefix
