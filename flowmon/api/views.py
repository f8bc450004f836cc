"""The requests and answers of the routes that read views: top, series, stack and search."""

from pydantic import BaseModel, Field

from flowmon.api.models import MAX_TOP, Measure, Query, RangeQuery, Side, Time, ViewName

MAX_STACK = 50
MAX_MATCHES = 100

_ROUTERS = "ROUTERS, as in a selector."
_NEXT = "Pass as `from` for the next page. Null on the last."


class TopQuery(Query):
    of: str = Field(description="A selector.", examples=["edge1@now-1h..now"])
    view: ViewName
    measure: Measure = Field("bytes", description="What to rank by.")
    top: int = Field(10, ge=0, le=MAX_TOP, description="How many keys to list.")


class KeySeriesQuery(RangeQuery):
    router: str = Field(description=_ROUTERS)
    view: ViewName
    key: str = Field(
        max_length=300,
        description="A key of the view, or its name. In a view of addresses or networks, also any prefix.",
        examples=["192.0.2.80", "tcp/443"],
    )


class StackQuery(RangeQuery):
    router: str = Field(description=_ROUTERS)
    view: ViewName
    measure: Measure = "bytes"
    top: int = Field(8, ge=0, le=MAX_STACK, description="How many keys to follow.")


class SearchQuery(Query):
    q: str = Field(max_length=200, description="An address, prefix, AS, port, ifIndex, or part of a name.")
    routers: str | None = Field(None, description=f"{_ROUTERS} Default: all.")


class Key(BaseModel):
    key: str
    name: str | None


class Counts(BaseModel):
    """Null for a measure that the routers do not export."""

    bytes: int | None
    packets: int | None
    records: int | None


class BoundedCounts(Counts):
    """The true count is at least the plain figure and at most its `_high`. They are equal if it is exact.

    `_high` is null where no bound is known.
    """

    bytes_high: int | None
    packets_high: int | None
    records_high: int | None


class TopRow(BoundedCounts, Key):
    pass


class Top(BaseModel):
    view: ViewName
    measure: Measure
    rows: list[TopRow] = Field(description="Largest first.")
    total: Counts = Field(description="Of all keys, listed or not. Exact.")
    side: Side
    warnings: list[str]


class Step(BaseModel):
    """One period or, with `step`, the sum of those that start in one step."""

    start: Time
    end: Time
    seconds: int = Field(description="The time that its periods cover. Divide by it for a rate.")
    complete: bool = Field(description="False if it has a blind spot, or some of its traffic has no views.")


class KeyPoint(BoundedCounts, Step):
    pass


class KeySeries(Key):
    """Oldest first. A period without the view has no point."""

    router: str
    view: ViewName
    points: list[KeyPoint]
    next: Time | None = Field(description=_NEXT)
    warnings: list[str]


class StackPoint(Step):
    total: int
    values: list[int] = Field(description="For each of `keys`, what it is known to have had at least.")


class Stack(BaseModel):
    """The largest keys of a range of time, and their share of each step."""

    router: str
    view: ViewName
    measure: Measure
    keys: list[Key] = Field(description="Largest first.")
    points: list[StackPoint]
    next: Time | None = Field(description=_NEXT)
    warnings: list[str]


class Match(Key):
    router: str
    view: ViewName
    bytes: int = Field(description="At least this much, in the time that was searched.")
    seconds: int = Field(description="The time that was searched. Divide by it for a rate.")


class Matches(BaseModel):
    matches: list[Match] = Field(description=f"Largest first, and at most {MAX_MATCHES}.")
    warnings: list[str]
