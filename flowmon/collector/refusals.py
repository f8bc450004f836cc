"""Every reason for which the collector says no."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum

from flowmon.errors import FlowmonError
from flowmon.sketch import InputError
from flowmon.sketch.views import MissingViewError


class Cause(Enum):
    """Each value is a title for people. http/problems.py gives each cause its status."""

    BAD_REQUEST = "Bad request"
    BAD_SELECTOR = "Bad selector"
    UNAUTHORIZED = "Token needed"
    FORBIDDEN = "Token not allowed to do this"
    UNKNOWN_HOST = "Unknown host"
    NOT_FOUND = "No such route"
    UNKNOWN_ROUTER = "Unknown router"
    UNKNOWN_COMPARISON = "Unknown comparison"
    UNKNOWN_EVENT = "Unknown event"
    MISSING_PERIOD = "Missing period"
    MISSING_VIEW = "Missing view"
    METHOD_NOT_ALLOWED = "Method not allowed"
    SLOW_UPLOAD = "Upload too slow"
    CONFLICT = "Other content under this id"
    TOO_LARGE = "Part too large"
    BAD_SKETCH = "Bad sketch"
    BAD_PERIOD = "Bad period"
    FUTURE_PERIOD = "Period in the future"
    UNKNOWN_SCHEME = "Unknown scheme"
    MIXED_SCHEMES = "Sketches of different schemes"
    TOO_MANY_ROUTERS = "Too many routers"
    TOO_MANY_PARTS = "Too many parts"
    QUERY_TOO_LARGE = "Query too large"
    BUSY = "Too many requests at once"
    INTERNAL = "Internal error"
    DATABASE_UNAVAILABLE = "Database unavailable"

    @property
    def word(self) -> str:
        """The name that programs see, such as `unknown-router`."""
        return self.name.lower().replace("_", "-")


class Refusal(FlowmonError):
    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause

    def __reduce__(self) -> tuple[type["Refusal"], tuple[Cause, str]]:
        """So that pickle can bring it back from a worker process."""
        return Refusal, (self.cause, str(self))


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    """For calls that hand a request's parameters to the library."""
    try:
        yield
    except InputError as error:
        cause = Cause.MISSING_VIEW if isinstance(error, MissingViewError) else Cause.BAD_REQUEST
        raise Refusal(cause, str(error)) from None


def listing(names: list[str], most: int = 20) -> str:
    """Names for a message, such as "a, b, c and 12 more"."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "none") + rest
