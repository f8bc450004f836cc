"""What can be wrong with a sketch, or with the scheme it is used under."""

from flowmon.errors import FlowmonError


class SketchError(FlowmonError, ValueError):
    """The bytes are not a whole sketch that this release can read."""


class SchemeError(FlowmonError, ValueError):
    """A scheme is out of range, or sketches of different schemes were put together."""


class InputError(FlowmonError, ValueError):
    """An address, a byte count or an option of a comparison makes no sense."""


class MissingViewError(InputError):
    """The traffic has no such view or measure. The message says what it would take."""
