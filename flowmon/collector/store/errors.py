"""What can go wrong with the store itself."""

from flowmon.errors import FlowmonError


class StoreError(FlowmonError):
    """A store that cannot be used as it is."""


class Unavailable(StoreError):
    """The database or the bucket is down, full, locked or damaged."""


class DamagedSketch(FlowmonError):
    """A sketch that was sound when it was stored."""
