"""Multiplies records by their sampling rates, and notices rates that are unknown or that change."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.batch import DatagramBatch, Origin, RawRecords
from flowmon.flows.protocols.columns import Column, Ints, distinct, is_constant, starts
from flowmon.flows.protocols.exporters import AppliedRate, ByPort
from flowmon.flows.protocols.headers import SFLOW
from flowmon.flows.protocols.parameters import NOT_UNDERSTOOD, stated_rate, unswapped
from flowmon.flows.protocols.rates import SYSTEM_SAMPLER
from flowmon.flows.records import MAX_BYTES

# An exporter whose records state their own rates may use several side by side. After this many changes,
# each within so many seconds of the last, we assume so and stop reporting changes.
MIXED_AFTER, MIXED_WITHIN = 3, 600.0


# Combinations of a source and sampling fields whose rate is remembered.
_REMEMBERED = 2**15


class Scaler:
    def __init__(self) -> None:
        # With an sFlow sampler on every port, a batch has thousands of cases, nearly all seen before.
        self._known: dict[object, dict[tuple[int, ...], tuple[float, AppliedRate]]] = {}
        self._remembered = 0

    def scale(self, batch: DatagramBatch, flows: RawRecords) -> None:
        """Multiplies the counters in place.

        Records are run-length encoded by their sampling fields and the runs grouped into distinct cases,
        so a rate is chosen once for each case: (records,) to (runs,) to (cases,), and back.
        """
        source, length, columns = _runs(flows)
        last, case = distinct(source, *columns.values())
        order = last.argsort()  # of arrival, so that the latest rate is the one remembered
        rows = zip(*(column[last[order]].tolist() for column in (source, *columns.values())), strict=True)
        records = np.bincount(case, length)[order].tolist()
        rates = np.empty(len(last))
        rates[order] = self._rates(batch, flows.sources, tuple(columns), rows, records)
        if (highest := float(rates.max())) == 1:
            return
        table = rates if np.count_nonzero(rates % 1) else rates.astype(np.uint64)
        each = table[:1] if is_constant(table) else table[case].repeat(length)
        flows.counters = {name: _multiply(counter, each, highest) for name, counter in flows.counters.items()}

    def _rates(
        self,
        batch: DatagramBatch,
        sources: list[Origin],
        elements: tuple[int, ...],
        rows: Iterable[tuple[int, ...]],
        records: list[float],
    ) -> list[float]:
        """A row is a source's number, and then the values of the elements."""
        if self._remembered > _REMEMBERED:
            self._known, self._remembered = {}, 0
        known = []
        for stream, template_id, announced, shared in sources:
            named = batch.exporters[batch.stream_exporter[stream]].names_samplers
            key = (batch.streams[stream], template_id, announced, shared, named, elements)
            if key not in self._known:
                self._known[key] = {}
                self._remembered += 1 + (len(announced.table) + len(shared.table)) // 8  # the key holds them
            known.append(self._known[key])
        rates = []
        for row, count in zip(rows, records, strict=True):
            index, values = row[0], row[1:]
            rate, applied = known[index].get(values, (0.0, None))
            if not applied or applied.rate != rate:
                rate, applied = _choose_rate(
                    batch, sources[index], dict(zip(elements, values, strict=True)), int(count)
                )
                if applied:
                    known[index][values] = rate, applied
                    self._remembered += 1
            rates.append(rate)
        return rates


def _runs(flows: RawRecords) -> tuple[Ints, Ints, dict[int, Column]]:
    """Source, length and sampling fields of runs of records in which those fields do not change."""
    if not flows.sampling:
        return flows.source, flows.count, {}
    first = starts(flows.count)
    begins = np.zeros(len(flows), np.bool_)
    begins[first] = True
    for column in flows.sampling.values():
        begins[1:] |= column[1:] != column[:-1]
    source, length = flows.source, flows.count
    if np.count_nonzero(begins) > len(first):
        first = begins.nonzero()[0]
        source, length = source.repeat(length)[first], np.diff(first, append=len(begins))
    return source, length, {element: column[first] for element, column in flows.sampling.items()}


def _choose_rate(
    batch: DatagramBatch, source: Origin, values: dict[int, int], records: int
) -> tuple[float, AppliedRate | None]:
    """The rate for records with these sampling fields, and its tracker: None if the rate is unknown."""
    owner = batch.stream_exporter[source.stream]
    exporter, sflow = batch.exporters[owner], batch.streams[source.stream].protocol == SFLOW
    options = exporter.options
    if options.override_rate:
        exporter.observed.note_rate(options.override_rate, "override_rate")
        return options.override_rate, AppliedRate(options.override_rate)
    if not sflow and (interval := values.get(ie.SAMPLING_INTERVAL, 0)) != unswapped(interval):
        values[ie.SAMPLING_INTERVAL] = unswapped(interval)
        batch.warn_once(owner, "swapped_rate", f"{interval:,} is read as {unswapped(interval):,}")
    sampler = values.get(ie.SAMPLER_ID, values.get(ie.SELECTION_SEQUENCE))
    interface = values.get(ie.INGRESS_INTERFACE) if source.rates.differ_by_interface else None
    stated, announced = stated_rate(values), _announced_rate(source, values, interface)
    if announced is None and sampler is None and not exporter.names_samplers:
        announced = source.rates.rates.get(SYSTEM_SAMPLER)
    rate = stated or announced or options.default_rate
    applied = _track_rate(batch, source, (sampler or 0, interface or 0), rate or 1, stated=bool(stated))
    if rate:
        exporter.observed.note_rate(rate, "records" if stated else "options" if announced else "default_rate")
        return rate, applied
    # Silence means no sampling, unless something says otherwise. Sampler 0 is how Cisco says none.
    if NOT_UNDERSTOOD in (stated, announced):
        why = "its sampling parameters give no single rate"
    elif sampler or sflow or (sampler is None and source.rates.sampled):
        why = f"sampler {sampler}" if sampler else "they name no sampler"
    else:
        exporter.observed.note_rate(1, "none")
        return 1, applied
    exporter.observed.note_rate(1, "unknown")
    batch.faults[owner]["unknown_rate"] += records
    batch.warn(owner, "unknown_rate", why)
    return 1, None


def _announced_rate(source: Origin, values: dict[int, int], interface: int | None) -> float | None:
    for announced in (source.rates, source.shared):
        for element in (ie.SELECTION_SEQUENCE, ie.SAMPLER_ID):
            if element in values and (element, values[element]) in announced.rates:
                return announced.rates[element, values[element]]
    return source.rates.general(interface, source.template_id)


def _track_rate(
    batch: DatagramBatch, source: Origin, sampler: tuple[int, int], rate: float, *, stated: bool
) -> AppliedRate:
    """Counts a change if this sampler's earlier records were multiplied by something else."""
    owner, stream = batch.stream_exporter[source.stream], batch.streams[source.stream]
    known, key = (
        batch.exporters[owner].applied,
        (stream.protocol, stream.domain, source.template_id, *sampler),
    )
    ports = known.get(key)
    applied = ports.get(stream.port) if ports else None
    if not applied:
        earlier = ports or known.get((*key[:-1], 0))
        applied = AppliedRate(earlier[earlier.nearest(stream.port)].rate if earlier else rate)
        ports = ports or ByPort()
        ports.set(stream.port, applied)
        batch.learned |= known.put(key, ports, batch.now)
    if applied.rate != rate:
        applied.changes = applied.changes + 1 if batch.now - applied.changed < MIXED_WITHIN else 1
        if not stated or applied.changes <= MIXED_AFTER:
            batch.faults[owner]["rate_changes"] += 1
            batch.warn(owner, "rate_change", f"{applied.rate:.10g} to {rate:.10g}")
            batch.learned = True
        applied.rate, applied.changed = rate, batch.now
    return applied


def _multiply(counter: NDArray[np.uint64], rate: Column, highest: float) -> NDArray[np.uint64]:
    """Saturating multiplication of (records,) by (records,) or (1,): too large a product never wraps."""
    product: NDArray[np.uint64] = counter * rate.astype(np.uint64, copy=False)
    if rate.dtype.kind == "f":  # as in 3 packets out of 10
        product += np.rint(np.minimum(counter, MAX_BYTES) * (rate % 1)).astype(np.uint64)
    if int(counter.max()) * highest > MAX_BYTES / 2:
        product[counter * rate.astype(np.float64) > MAX_BYTES * 1.5] = MAX_BYTES + 1
    return product
