"""A sketch of traffic. One from an agent or a file is a *part*; parts add up to larger sketches."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from os import PathLike

from flowmon.coverage import Coverage
from flowmon.sketch import fileformat
from flowmon.sketch.coded import Coded, encode
from flowmon.sketch.errors import InputError, SchemeError
from flowmon.sketch.exact import PairTable, stays_a_table
from flowmon.sketch.header import Period, SchemeId, require_scheme
from flowmon.sketch.scheme import Scheme
from flowmon.sketch.views import Views
from flowmon.sketch.views.reconcile import cut

_READ_FILE = "read a file with Sketch.from_bytes(Path(name).read_bytes())"


@dataclass(frozen=True, eq=False)
class Sketch:
    """Made by `FlowTable.sketch`, `merge` or `Sketch.from_bytes`, and never changed."""

    _form: PairTable | Coded = field(repr=False)
    _scheme_id: SchemeId = field(repr=False)
    total: int
    parts: int = 1
    period: Period | None = None
    coverage: Coverage | None = None
    views: Views | None = field(default=None, repr=False)

    @property
    def coded(self) -> bool:
        """False for the exact table form."""
        return isinstance(self._form, Coded)

    @property
    def fingerprint(self) -> str | None:
        """That of its scheme. None for a table made with no scheme, which goes with any."""
        return self._scheme_id.fingerprint

    @property
    def epsilon(self) -> float | None:
        return self._scheme_id.epsilon

    @property
    def ipv4_prefix(self) -> int:
        return self._scheme_id.prefixes.ipv4

    @property
    def ipv6_prefix(self) -> int:
        return self._scheme_id.prefixes.ipv6

    def pairs(self) -> Iterator[tuple[str, str, int]]:
        """Each (source, destination, bytes) of a table, in the order of the addresses, IPv4 first."""
        if isinstance(self._form, Coded):
            raise InputError("a coded sketch does not hold its pairs: compare it with another to name movers")
        return self._form.pairs(self._scheme_id.prefixes)

    def without_views(self) -> "Sketch":
        return replace(self, views=None)

    def to_bytes(self, version: int = fileformat.VERSION) -> bytes:
        """The sketch file. Version 1, which flowmon 0.1 reads, holds the pairs alone."""
        if version not in (1, fileformat.VERSION):
            raise InputError(f"a sketch file has version 1 or {fileformat.VERSION}, not {version!r}")
        contents = fileformat.Contents(
            self._form, self._scheme_id, self.total, self.parts, self.period, self.coverage, self.views
        )
        return fileformat.write(contents, version)

    @staticmethod
    def from_bytes(data: bytes) -> "Sketch":
        """Raises SketchError unless `data` is one whole, valid sketch."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"expected a sketch's bytes, not {type(data).__name__}: {_READ_FILE}")
        return Sketch(*fileformat.read(data))

    def under(self, scheme: Scheme, coded: bool | None = None) -> "Sketch":
        """The same traffic in the given scheme. Only a table can change its scheme."""
        require_scheme(scheme)
        scheme_id, form = SchemeId.of(scheme), self._form
        if isinstance(form, Coded):
            if self._scheme_id != scheme_id:
                raise SchemeError(
                    f"a sketch coded under scheme {self._scheme_id} cannot move to scheme {scheme_id}: "
                    + self._scheme_id.difference_from(scheme_id)
                )
            return self
        if not scheme_id.prefixes.within(self._scheme_id.prefixes):
            raise SchemeError(f"a table cut to {self._scheme_id.prefixes} cannot move to scheme {scheme_id}")
        table = form if scheme_id.prefixes == self._scheme_id.prefixes else form.cut(scheme_id.prefixes)
        if coded is None:
            coded = not stays_a_table(len(table.ipv4), len(table.ipv6), scheme)
        form = encode(table.families, scheme) if coded else table
        views = self.views and {name: cut(view, scheme_id.prefixes) for name, view in self.views.items()}
        return replace(self, _form=form, _scheme_id=scheme_id, total=table.total, views=views)


def each_sketch(given: object) -> Iterator[Sketch]:
    """Yields the one sketch given, or each of several. Anything else raises an error with advice."""
    is_text = isinstance(given, str | bytes | bytearray | memoryview)
    for item in given if isinstance(given, Iterable) and not is_text else [given]:
        if not isinstance(item, Sketch):
            raise InputError(f"expected a Sketch, not {type(item).__name__}: {_way_to_a_sketch(item)}")
        yield item


def _way_to_a_sketch(item: object) -> str:
    if isinstance(item, str | PathLike):
        return _READ_FILE
    if isinstance(item, bytes | bytearray | memoryview):
        return "read it with Sketch.from_bytes(data)"
    return "a FlowTable gives one with .sketch()"
