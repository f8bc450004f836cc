"""The requests and answers about events. `flowmon events --json` prints the same."""

from typing import Literal

from pydantic import BaseModel, Field

from flowmon.api.models import Query, Time
from flowmon.api.names import NAME_PATTERN

MAX_EVENTS_IN_PAGE = 1_000

EventKind = Literal["rise", "fall", "shift", "scan", "disagreement", "silence"]


class EventsQuery(Query):
    router: str | None = Field(
        None,
        description="A router, a group or a standing comparison. A router's events include the "
        "disagreements in which it takes part. Default: all.",
        json_schema_extra={"pattern": NAME_PATTERN},
    )
    start: str | None = Field(
        None, alias="from", description="A time as in a selector. Leaves out events that had ended by then."
    )
    to: str | None = Field(
        None, description="A time as in a selector. Leaves out events that start then or later."
    )
    open: bool | None = Field(default=None, description="Only open events, or only those that have ended.")
    limit: int = Field(100, ge=1, le=MAX_EVENTS_IN_PAGE, description="Events in a page.")
    page: str | None = Field(default=None, description="`next` of the page before.")


class EventKey(BaseModel):
    """One key of one view that the event moved."""

    view: str
    key: str
    name: str | None = None
    measure: str
    usual: float = Field(description="A second's worth, before the event.")
    peak: float = Field(description="A second's worth, where it was furthest from `usual`.")


class Event(BaseModel):
    id: str
    router: str = Field(description="For a disagreement, the name of the standing comparison.")
    kind: EventKind
    summary: str = Field(description="What happened, in one sentence.")
    reason: str = Field(description="Why it was raised.")
    start: Time
    detected: Time = Field(description="The end of the period that raised it.")
    end: Time | None = Field(description="Null while it is open.")
    settled: bool = Field(description="It ended because the change had lasted, and is now the usual level.")
    seconds: int = Field(description="The length of the periods that were judged.")
    keys: list[EventKey] = Field(description="The leading key first.")
    a: list[str] | None = Field(default=None, description="Only for a disagreement: the routers of one side.")
    b: list[str] | None = Field(default=None, description="And those of the other.")
    normalize: bool | None = Field(
        default=None, description="And whether only their mix of traffic is compared."
    )


class Events(BaseModel):
    events: list[Event] = Field(description="The newest start first.")
    next: str | None = Field(default=None, description="Pass as `page` for the next page. Null on the last.")
