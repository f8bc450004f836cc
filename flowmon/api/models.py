"""The requests and answers of the HTTP API. /openapi.json is made from these models."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, WithJsonSchema

from flowmon.api.names import NAME_PATTERN
from flowmon.coverage import Coverage
from flowmon.times import DAY, format_time, parse_time

MAX_PAGE = 10_000
MAX_TOP = 1_000
MAX_MEAN_OF = 100_000
MAX_STEP = 366 * DAY

# Unix seconds in Python, RFC 3339 in JSON.
Time = Annotated[
    int,
    BeforeValidator(lambda value: parse_time(value) if isinstance(value, str) else value),
    PlainSerializer(format_time, return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Against = Literal["previous", "day", "week", "baseline"]
ViewName = Literal["src", "dst", "src_net", "dst_net", "src_as", "dst_as", "in_if", "out_if", "service"]
Measure = Literal["bytes", "packets", "records"]


class Query(BaseModel):
    """The parameters of a request. An unknown one is refused, so that a typo cannot pass for a default."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class PartsQuery(Query):
    ids: str = Field(description="Ids of parts, separated by commas.")


class ReadyQuery(Query):
    purpose: Literal["uploads", "queries"] = Field(
        default="uploads",
        alias="for",
        description="With `queries`, a full store still counts as ready.",
    )


class RangeQuery(Query):
    start: str | None = Field(None, alias="from", description="A time as in a selector. Default: the first.")
    to: str | None = Field(None, description="A time as in a selector, excluded. Default: no end.")
    step: int | None = Field(None, ge=1, le=MAX_STEP, description="Give one row for each `step` seconds.")
    limit: int = Field(MAX_PAGE, ge=1, le=MAX_PAGE, description="Rows in a page.")


class DriftQuery(RangeQuery):
    router: str = Field(json_schema_extra={"pattern": NAME_PATTERN})
    against: Against = "previous"
    view: ViewName | None = Field(None, description="The drift of this view. Default: of the pairs.")
    measure: Measure = Field("bytes", description="Only with `view`.")


class OverviewQuery(Query):
    against: Against = "previous"


class DiffQuery(Query):
    a: str = Field(description="A selector.", examples=["edge1@latest-1d"])
    b: str = Field(description="A selector.", examples=["edge1@latest"])
    top: int = Field(10, ge=0, le=MAX_TOP, description="How many movers and groups to list.")
    group: str | None = Field(None, description="src, dst, src/24, dst/16, src/24/48 and so on.")
    normalize: bool = Field(False, description="Compare the mix of traffic, whatever its volume.")
    mean_of: int = Field(1, ge=1, le=MAX_MEAN_OF, description="Divide side a by this, as a baseline is.")
    view: ViewName | None = Field(None, description="Compare this view's keys. Default: the pairs.")
    measure: Measure = Field("bytes", description="Only with `view`.")
    src: str | None = Field(None, description="List only the pairs from this address or prefix.")
    dst: str | None = Field(None, description="List only the pairs to this address or prefix.")


class MatrixQuery(Query):
    at: str = Field("latest", description="TIME or FROM..TO, as in a selector.")
    routers: str | None = Field(None, description="ROUTERS, as in a selector. Default: all.")
    normalize: bool = False


class Problem(BaseModel):
    """An error, after RFC 9457."""

    type: str = Field(description="urn:flowmon:problem: and a word for the cause.")
    title: str
    status: int
    detail: str


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class SchemeInfo(BaseModel):
    fingerprint: str
    seed: str | None = Field(None, repr=False, description="32 hex digits. Only writers get it.")
    epsilon: float
    ipv4_prefix: int
    ipv6_prefix: int
    networks: dict[str, list[str]] = Field({}, description="The prefixes of each named network.")
    sketch_version: int = Field(1, description="The newest sketch file that the collector reads.")


class Receipt(BaseModel):
    """The answer to an upload: the part is safely stored."""

    router: str
    start: Time
    end: Time
    id: str
    bytes: int


class Router(BaseModel):
    name: str
    first: Time = Field(description="The start of the oldest traffic that is kept.")
    latest: Time = Field(description="The start of the newest period.")
    seconds: int = Field(description="The length of the newest period.")


class Routers(BaseModel):
    routers: list[Router]
    groups: dict[str, list[str]]


class PartIds(BaseModel):
    ids: list[str]


class PeriodInfo(BaseModel):
    """One period or, with `step`, the sum of those that start in one step."""

    start: Time
    end: Time
    bytes: int
    parts: int
    seconds: int = Field(description="The length of the periods summed here. Divide by it for a rate.")
    complete: bool
    faults: list[str] = Field(description="In plain words, why it is incomplete.")
    coverage: Coverage


class Periods(BaseModel):
    periods: list[PeriodInfo]
    next: Time | None = Field(description="Pass as `from` for the next page. Null on the last.")


class Estimate(BaseModel):
    """The bytes that differ between two sides (l1), with a 95% interval from low to high."""

    l1: int
    low: int
    high: int
    exact: bool
    bytes_a: int
    bytes_b: int
    ratio: float


class Mover(BaseModel):
    """A pair of addresses whose bytes changed, by delta."""

    src: str
    dst: str
    delta: int
    low: int
    high: int


class KeyMover(BaseModel):
    """A key of a view that went from a to b. Its change, delta, lies between low and high."""

    key: str
    name: str | None
    a: int
    b: int
    delta: int
    low: int
    high: int


class Group(BaseModel):
    """The part of l1 that falls on one address or prefix."""

    group: str
    l1: int
    low: int
    high: int
    share: float
    gained: int
    gained_low: int
    gained_high: int
    lost: int
    lost_low: int
    lost_high: int


class Side(BaseModel):
    """One side of a comparison: the routers and the time that its selector chose."""

    selector: str = Field(description="The same side with no `latest` or `now` in it, for a lasting link.")
    routers: list[str]
    start: Time
    end: Time
    periods: int
    seconds: int = Field(description="The time that its periods cover. Divide by it for a rate.")
    complete: bool


class Diff(Estimate):
    """One comparison. A change is b minus a. With a view, every amount is in its `measure`."""

    view: ViewName | None = Field(default=None, description="Only with `view`.")
    measure: Measure | None = Field(default=None, description="Only with `view`.")
    gained: int
    lost: int
    movers: list[Mover] | list[KeyMover]
    groups: list[Group] | None = Field(None, description="Only with `group`.")
    unexplained: int | None = Field(
        None, description="Only with `group`: the bytes of l1 in no listed group."
    )
    warnings: list[str]
    a: Side
    b: Side


class Point(Estimate):
    """One period of a series. Pass `a`, `b`, `mean_of` and `normalize` to /api/v1/diff for its movers."""

    start: Time
    end: Time
    complete: bool = Field(description="False if either side has a gap or a blind spot.")
    a: str
    b: str
    mean_of: int
    normalize: bool


class Series(BaseModel):
    """Oldest first. A period with no point is a gap. With `step`, the point of largest l1 in each step."""

    points: list[Point]
    next: Time | None = Field(description="Pass as `from` for the next page. Null on the last.")


class Drift(Series):
    router: str
    against: Against
    view: ViewName | None = Field(default=None, description="Only with `view`.")
    measure: Measure | None = Field(default=None, description="Only with `view`.")


class ComparisonSeries(Series):
    name: str


class Trend(BaseModel):
    """The newest point of a series, and how it compares with the points before it."""

    name: str
    stale: bool = Field(description="The next period is overdue.")
    point: Point | None
    sparkline: list[int | None] = Field(
        description="l1 of the last 60 periods, oldest first. Null for a missing or incomplete point."
    )
    usual: int | None = Field(description="The median l1 of the sparkline, without `point`.")
    score: float | None = Field(
        description="How unusual `point` is, in robust standard deviations above the usual l1 or ratio. "
        "Null if it is incomplete or stale, or has fewer than 5 earlier points."
    )
    peak: Point | None = Field(description="The sparkline's earliest point within 80% of its best score.")
    peak_score: float | None


class RouterTrend(Trend):
    period: PeriodInfo | None = Field(description="The newest period. Null once it has expired.")
    last_end: Time
    traffic: list[int | None] = Field(
        description="Bit/s of the last 60 periods, oldest first. Null for a missing period."
    )


class ComparisonTrend(Trend):
    a: str
    b: str


class Overview(BaseModel):
    now: Time
    against: Against
    routers: list[RouterTrend] = Field(description="Live routers, the most unusual first; then stale ones.")
    comparisons: list[ComparisonTrend]


class Matrix(BaseModel):
    routers: list[str]
    sides: list[Side] = Field(description="One for each of `routers`.")
    cells: list[list[Estimate | None]] = Field(
        description="cells[i][j] has routers[i] as a and routers[j] as b. Null if they cannot be compared."
    )
    warnings: list[str]
