"""Corrupt sketches with right checksums, fed to the reader and kernels: `python -m bench.fuzz_sketches`.

scripts/sanitize runs it with the C compiled for ASan and UBSan.
"""

import argparse
import json
import zlib
from dataclasses import replace

import numpy as np

from bench.traffic import heavy_tailed, scheme_for
from flowmon import Comparison, FlowTable, Scheme, SchemeError, Sketch, SketchError, compare, merge
from flowmon.sketch import InputError
from flowmon.sketch.coded import LEVELS, PRIME, Coded, powers
from flowmon.sketch.fileformat import split
from flowmon.sketch.views import compare_views
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, NETWORK_VIEWS


def sealed(data: bytearray) -> bytes:
    """With the length and the checksum made right again."""
    data[12:20] = len(data).to_bytes(8, "little")
    return bytes(data[:-4]) + zlib.crc32(data[:-4]).to_bytes(4, "little")


def _samples(rng: np.random.Generator, scheme: Scheme) -> list[Sketch]:
    mixed = FlowTable(scheme)
    src, dst = rng.integers(0, 256, (2, 40, 16), np.uint8)
    mixed.add(
        src, dst, rng.integers(1, 2**63, 40), packets=3, proto=6, dst_port=np.arange(40), in_if=np.arange(40)
    )
    tables = [mixed, *(heavy_tailed(rng, pairs).table(scheme) for pairs in (0, 5, 100, 3000))]
    sketches = [
        table.sketch(coded, interface_names={1: "uplink"}) for table in tables for coded in (False, True)
    ]
    return [*sketches, merge(sketches, scheme)]


def _with_bytes_changed(rng: np.random.Generator, sketch: Sketch) -> bytes:
    data = bytearray(sketch.to_bytes())
    for _ in range(rng.integers(1, 6)):
        start = int(rng.integers(20, 100 if rng.random() < 0.2 else len(data)))
        size = int(rng.choice([1, 2, 8, 64]))
        data[start : start + size] = rng.bytes(size if rng.random() < 0.95 else size // 2)
    return sealed(data)


def _with_a_view_changed(rng: np.random.Generator, sketch: Sketch) -> bytes:
    """Views are a small part of a file, and most changes to their numbers are refused. Headers are not."""
    data = sketch.to_bytes()
    views = list(split(data)[1].values())
    view = views[rng.integers(len(views))]
    changed = bytearray(data)
    changed[data.index(view) + rng.integers(min(len(view), rng.choice([120, 10**6])))] = rng.integers(256)
    return sealed(changed)


def _use_views(sketch: Sketch, other: Sketch) -> None:
    for name, view in (sketch.views or {}).items():
        rows = view.top(count=3)
        json.dumps(rows, allow_nan=False)
        if name in ADDRESS_VIEWS + NETWORK_VIEWS:
            view.lookup("10.0.0.0/8")
        if other.views and name in other.views:
            _check(compare_views(other.views[name], view))
            _check(compare([sketch, other], sketch, view=name, mean_of=2))


def _check(result: Comparison) -> None:
    json.dumps(result.as_dict(), allow_nan=False)
    assert 0 <= result.low <= result.l1 <= result.high <= result.bytes_a + result.bytes_b


def _with_cells_forged(rng: np.random.Generator, sketch: Sketch, scheme: Scheme) -> bytes:
    """Cells that decode, but to pairs that no traffic holds. Random bytes would never get past decoding."""
    form = sketch.under(scheme, coded=True)._form
    assert isinstance(form, Coded)
    ladder = np.zeros((LEVELS, *form.ladder.shape[1:]), np.uint16)
    for bucket in range(form.buckets):
        locators = rng.integers(0, PRIME, rng.integers(1, 17))
        for level in range(rng.integers(1, LEVELS + 1)):
            ladder[level, bucket] = rng.integers(0, PRIME, len(locators)) @ powers()[locators] % PRIME
    labels = np.resize(form.labels, (LEVELS, *form.labels.shape[1:]))
    return replace(sketch, _form=replace(form, ladder=ladder, labels=labels)).to_bytes()


def fuzz(seed: int, rounds: int) -> tuple[int, int]:
    """Returns how many were refused and how many compared. Anything else that happens is a fault."""
    rng, scheme = np.random.default_rng(seed), scheme_for(seed, 0.25)
    samples, compared = _samples(rng, scheme), 0
    for _ in range(rounds):
        sample, other = (samples[index] for index in rng.integers(len(samples), size=2))
        if (choice := rng.random()) < 0.2:
            data = _with_cells_forged(rng, sample, scheme)
        else:
            data = _with_a_view_changed(rng, sample) if choice < 0.5 else _with_bytes_changed(rng, sample)
        try:
            sketch = Sketch.from_bytes(data)
            _use_views(sketch, other)
            result = compare(
                other,
                sketch,
                scheme,
                group="src/8",
                normalize=rng.random() < 0.2,
                mean_of=int(rng.choice([1, 1, 3])),
            )
        except (SketchError, SchemeError, InputError):
            continue
        _check(result)
        compared += 1
    return rounds - compared, compared


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=20_000)
    options = parser.parse_args()
    refused, compared = fuzz(options.seed, options.rounds)
    print(f"{refused:,} corrupt sketches were refused and {compared:,} were compared, with no fault.")


if __name__ == "__main__":
    main()
