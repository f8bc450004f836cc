"""Damaged files give an error or records, never a crash, and the same whether scanned or read by line."""

import random

import pytest

from bench.fuzz_files import check
from tests.flows.text import specimens, test_fields, test_formats, test_json, test_saved_tables, test_times

PIECES = [bytes([byte]) for byte in b'\n\r\t\0 ,;|"#-.:/09{}[]\\\xff'] + [
    b"",
    b"Total",
    b"9" * 20,
    b"\xef\xbb\xbf",
]


def seeds():
    texts = [specimens.specimen(name, 2) for name in specimens.SPECIMENS]
    texts += [header + rows * 2 for header, rows in test_saved_tables.QUIETLY.values()]
    written = (*test_fields.WRITTEN.values(), *test_formats.QUIET.values(), *test_formats.ALOUD.values())
    texts += [header + rows * 6 for header, rows, *_ in written]
    texts += test_json.SAVED.values()
    texts.append(test_times.table(*(f"2023-11-14T22:14:00{end}" for end in ("Z", ".5+01:00", "-0130", ""))))
    texts.append(test_times.table("1700000040123", "1700000040.5", "14.11.2023 22:14", "14 Nov 2023 1:14 PM"))
    return [text.encode() if isinstance(text, str) else text for text in texts]


def mutated(data, generator):
    for _ in range(generator.randint(1, 3)):
        place = generator.randrange(len(data) + 1)
        source = generator.randrange(len(data) + 1)
        piece = generator.choice(PIECES) if generator.random() < 0.8 else data[source : source + 40]
        data = data[:place] + piece + data[place + generator.choice([0, 0, 1, 1, 5]) :]
    return data


@pytest.mark.parametrize("seed", range(3))
def test_mutated_files(seed):
    generator = random.Random(seed)
    readable = [check(mutated(data, generator)) for data in seeds()]
    assert 0.1 < sum(readable) / len(readable) < 0.9
