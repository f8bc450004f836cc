"""Turns closed parts into sketches in the spool, on a thread where it cannot delay receiving."""

import contextlib
import logging
import time
from collections.abc import Callable

from flowmon.agent.aggregate.parts import UnsealedPart
from flowmon.agent.deliver.spool import Spool
from flowmon.sketch import Scheme, SchemeError, Sketch

log = logging.getLogger(__name__)


class Sealer:
    def __init__(
        self, spool: Spool, scheme: Callable[[], Scheme | None], on_spooled: Callable[[], None]
    ) -> None:
        self._spool = spool
        self._scheme = scheme
        self._on_spooled = on_spooled
        self.parts = 0
        self.encode_seconds = 0.0

    def seal(self, parts: list[UnsealedPart]) -> None:
        """Empties the list as it goes, so that each table's memory is freed as soon as it can be."""
        while parts:
            self._seal(parts.pop())
        self._spool.sync()
        self._on_spooled()

    def _seal(self, part: UnsealedPart) -> None:
        started = time.thread_time()
        try:
            sketch = self._encode(part)
            data = sketch.to_bytes()
        except Exception:  # such as too little memory: it costs this part, not the agent
            log.exception("cannot encode a part of router %s", part.router.name)
            self._spool.lost["error"] += 1
            return
        self.encode_seconds += time.thread_time() - started
        self._spool.add(part.router.name, part.period.start, data, has_scheme=sketch.fingerprint is not None)
        self.parts += 1
        log.debug("sealed %s at %d: %d pairs", part.router.name, part.period.start, len(part.table))

    def _encode(self, part: UnsealedPart) -> Sketch:
        scheme, names = self._scheme(), part.router.interface_names()
        if scheme is not None and part.scheme is None:
            part.table.adopt(scheme)
        elif scheme is not None and scheme != part.scheme:
            # The scheme changed within the period. If the new one wants longer prefixes than
            # the table kept, the part stays under the old one.
            with contextlib.suppress(SchemeError):
                return part.table.sketch(False, part.period, part.coverage, names).under(scheme)
        return part.table.sketch(None, part.period, part.coverage, names)
