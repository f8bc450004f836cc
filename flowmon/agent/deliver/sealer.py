"""Turns closed parts into sketches in the spool, on a thread where it cannot delay receiving."""

import contextlib
import logging
import time
from collections.abc import Callable

from flowmon.agent.aggregate.parts import UnsealedPart
from flowmon.agent.deliver.spool import Spool
from flowmon.sketch import Scheme, SchemeError, Sketch

log = logging.getLogger(__name__)

# Waiting for the disk leaves the CPU's caches cold, so several parts are encoded before any is written.
PARTS_AT_A_TIME = 32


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
            self._seal_some(parts)
        self._spool.sync()
        self._on_spooled()

    def _seal_some(self, parts: list[UnsealedPart]) -> None:
        encoded = [self._try_encoding(parts.pop()) for _ in range(min(len(parts), PARTS_AT_A_TIME))]
        for router, start, data, has_scheme in filter(None, encoded):
            self._spool.add(router, start, data, has_scheme=has_scheme)
            self.parts += 1

    def _try_encoding(self, part: UnsealedPart) -> tuple[str, int, bytes, bool] | None:
        started = time.thread_time()
        try:
            sketch = self._encode(part)
            data = sketch.to_bytes()
        except Exception:  # such as too little memory: it costs this part, not the agent
            log.exception("cannot encode a part of router %s", part.router.name)
            self._spool.lost["error"] += 1
            return None
        self.encode_seconds += time.thread_time() - started
        log.debug("sealed %s at %d: %d pairs", part.router.name, part.period.start, len(part.table))
        return part.router.name, part.period.start, data, sketch.fingerprint is not None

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
