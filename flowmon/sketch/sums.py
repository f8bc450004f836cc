"""Sums of parts: several periods or routers, or one period that was flushed more than once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flowmon.sketch.coded import Coded, encode
from flowmon.sketch.errors import SchemeError
from flowmon.sketch.exact import PairTable, PairTotals
from flowmon.sketch.header import SchemeId
from flowmon.sketch.keys import Prefixes
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.sketch import Sketch, each_sketch
from flowmon.sketch.views import VIEWS, Views, ViewsSum
from flowmon.sketch.views.reconcile import cut

# Tables are merged exactly up to this many pairs. Past it they become one more coded part, to bound memory.
MAX_MERGED_PAIRS = 1_000_000


@dataclass(frozen=True)
class CodedSum:
    """Coded parts added up, with their bytes and how many they were."""

    form: Coded
    total: int
    parts: int
    owns_form: bool = False  # no sketch shares its arrays, so more can be added in place


class Accumulator:
    """Adds up sketches one at a time. All that it is given, over all calls, must be of one scheme."""

    def __init__(self, scheme: Scheme | None) -> None:
        self._scheme = scheme
        self.scheme_id = SchemeId.of(scheme)
        self._has_uncut_table = False

    def add_up(self, sketches: Sketch | Iterable[Sketch]) -> PairTable | CodedSum:
        coded: CodedSum | None = None
        tables = _TableMerger()
        for sketch in [sketches] if isinstance(sketches, Sketch) else sketches:
            form = self._checked_form(sketch)
            if isinstance(form, Coded):
                coded = _plus(coded, CodedSum(form, sketch.total, sketch.parts))
                continue
            tables.add(form)
            if self._scheme and tables.merged_pairs > MAX_MERGED_PAIRS:
                coded, tables = _plus(coded, self.as_coded(tables.table())), _TableMerger()
        table = tables.table()
        if coded is None:
            return table
        return _plus(coded, self.as_coded(table)) if table else coded

    def as_coded(self, side: PairTable | CodedSum) -> CodedSum:
        if isinstance(side, CodedSum):
            return side
        if self._scheme is None:
            raise self._needs_seed("a table and a coded sketch")
        return CodedSum(encode(side.families, self._scheme), side.total, 1)

    def _checked_form(self, sketch: Sketch) -> PairTable | Coded:
        """The sketch's form, once its scheme is known to match. The first scheme seen is the one to match."""
        form, scheme_id = sketch._form, sketch._scheme_id
        if scheme_id.fingerprint is None and isinstance(form, PairTable):
            self._has_uncut_table |= self.scheme_id.fingerprint is None
            return form if self.scheme_id.prefixes == Prefixes() else form.cut(self.scheme_id.prefixes)
        if self.scheme_id.fingerprint is None:
            self.scheme_id = scheme_id
        if scheme_id != self.scheme_id:
            raise SchemeError(
                f"sketches compare only within one scheme, not across {self.scheme_id} and {scheme_id}: "
                + self.scheme_id.difference_from(scheme_id)
            )
        if self._has_uncut_table and scheme_id.prefixes != Prefixes():
            raise self._needs_seed("whole addresses and cut ones")
        return form

    def _needs_seed(self, what: str) -> SchemeError:
        return SchemeError(f"{what} go together only with the seed of their scheme, {self.scheme_id}")


class _TableMerger:
    """Adds up pair tables. If there is only one, it is returned as it is, without being hashed."""

    def __init__(self) -> None:
        self._first: PairTable | None = None
        self._totals = PairTotals()

    @property
    def merged_pairs(self) -> int:
        return len(self._totals)

    def add(self, table: PairTable) -> None:
        if self._first is None:
            self._first = table
        else:
            self._totals.add_table(table)

    def table(self) -> PairTable:
        if self._first is not None:
            if not self._totals:
                return self._first
            self._totals.add_table(self._first)
            self._first = None
        return self._totals.table()


def _plus(earlier: CodedSum | None, later: CodedSum) -> CodedSum:
    if earlier is None:
        return later
    form = earlier.form.absorbing(later.form) if earlier.owns_form else earlier.form + later.form
    return CodedSum(form, earlier.total + later.total, earlier.parts + later.parts, owns_form=True)


class SideViews:
    """Adds up some views of the sketches that pass through it."""

    def __init__(self, names: Iterable[str] = VIEWS) -> None:
        self._names, self._sum = tuple(names), ViewsSum()
        self._lacks_views = False

    def passing(self, sketches: Iterable[Sketch]) -> Iterator[Sketch]:
        for sketch in sketches:
            self._lacks_views |= sketch.total > 0 and not sketch.views
            if sketch.views and not self._lacks_views:
                self._sum.add(sketch.views, self._names)
            yield sketch

    def views(self) -> Views | None:
        """None if any part with traffic has no views, since the sum would then leave that traffic out."""
        return None if self._lacks_views else self._sum.views()


def merge(sketches: Iterable[Sketch], scheme: Scheme | None = None) -> Sketch:
    """One sketch of all the parts' traffic. Tables stay exact while they are small, or with no scheme."""
    accumulator, side = Accumulator(scheme), SideViews()
    summed = accumulator.add_up(side.passing(each_sketch(sketches)))
    prefixes = accumulator.scheme_id.prefixes
    views = {name: cut(view, prefixes).trimmed() for name, view in (side.views() or {}).items()} or None
    if isinstance(summed, CodedSum):
        return Sketch(summed.form, accumulator.scheme_id, summed.total, summed.parts, views=views)
    table = Sketch(summed, accumulator.scheme_id, summed.total, views=views)
    return table.under(scheme) if scheme else table
