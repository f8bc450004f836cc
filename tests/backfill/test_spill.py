import random
from contextlib import closing

import numpy as np

from flowmon.backfill import spill
from flowmon.backfill.spill import Spill
from flowmon.flows.records import Records
from tests.flows.reading import sums


def batch(times, wide=False):
    numbers = np.arange(len(times)) % 5
    src = np.repeat(numbers.astype(np.uint8), 16).reshape(-1, 16) if wide else numbers.astype(">u4")
    return Records(src, src[::-1], np.array(times, np.uint64), np.array(times, np.int64))


def test_unsorted_records_come_back_by_file_and_period(monkeypatch):
    monkeypatch.setattr(spill, "BUFFER_BYTES", 2000)
    generator = random.Random(1)
    files = [
        [batch([generator.randrange(600) for _ in range(n)], wide=n % 2) for n in range(30)] for _ in "ab"
    ]
    with closing(Spill(60)) as sorter:
        for number, batches in enumerate(files):
            sorter.write(number, batches)
        for number, batches in enumerate(files):
            starts = sorted({time // 60 * 60 for each in batches for time in each.time.tolist()})
            assert list(sorter.starts(number)) == starts
            for start in starts:
                wanted = [each.select(each.time // 60 * 60 == start) for each in batches]
                assert sums(sorter.read(number, start)) == sums(wanted)
