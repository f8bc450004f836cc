"""The parsers of whole columns, against the standard library's."""

import ipaddress
import itertools
import random
import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from flowmon.flows.text.fast import cells, times


def column(texts):
    lengths = np.array([len(text) for text in texts])
    text = np.frombuffer("9".join(texts).encode("latin-1") + b"9" * cells.PADDING, np.uint8)
    return cells.Cells(text, np.cumsum(lengths + 1) - lengths - 1, lengths)


def with_mutants(texts, alphabet):
    generator = random.Random(1)
    for text in texts:
        yield text
        for _ in range(3):
            place = generator.randrange(len(text))
            yield text[:place] + generator.choice(["", *alphabet]) + text[place + generator.randrange(2) :]


def attempt(parse, text):
    try:
        return parse(text)
    except ValueError:
        return None


def accepted(values, ok):
    return [value if good else None for value, good in zip(values, ok.tolist(), strict=True)]


def test_ipv4():
    generator = random.Random(2)
    good = [".".join(str(generator.choice([0, 7, 25, 99, 100, 255])) for _ in range(4)) for _ in range(2000)]
    texts = ["", *with_mutants(good, "0169.:/ \0\xb0")]
    values, ok = cells.parse_ipv4(column(texts))
    unpadded = [re.sub(r"(?<![0-9])0(?=[0-9]{1,2}(?![0-9]))0?(?=[0-9])", "", text) for text in texts]
    assert accepted(values.tolist(), ok) == [
        attempt(lambda t: int(ipaddress.IPv4Address(t)), t) for t in unpadded
    ]


def test_ipv6():
    generator = random.Random(3)
    groups = ([generator.choice([0, 0, 1, 0xAB, 0xF0F, 0xFFFF]) for _ in range(8)] for _ in range(1000))
    good = [ipaddress.IPv6Address(":".join(f"{group:x}" for group in each)) for each in groups]
    spelled = [
        text for address in good for text in (str(address), address.exploded.upper()) if "." not in text
    ]
    every_short = ("".join(each) for length in range(11) for each in itertools.product("1:", repeat=length))
    texts = [*with_mutants(spelled, "0aF:g@ \0\x1a"), *every_short, "::1:2:3:4:5:6:7", "1:2:3:4:5:6:7::"]
    values, ok = cells.parse_ipv6(column(texts))
    assert accepted(map(bytes, values), ok) == [
        attempt(lambda t: ipaddress.IPv6Address(t).packed, t) for t in texts
    ]


def test_counts():
    generator = random.Random(4)
    good = [str(generator.randrange(10 ** generator.randint(1, 20))) + end for end in ("", ".0") * 1000]
    texts = list(with_mutants(good, "09.-e \0"))
    values, ok = cells.parse_counts(column(texts))
    matches = [re.fullmatch(r"([0-9]{1,18})(\.0)?", text) for text in texts]
    assert accepted(values.tolist(), ok) == [match and int(match[1]) for match in matches]


def test_dates():
    generator = random.Random(5)
    zones = [None, UTC, timezone(timedelta(hours=-9, minutes=-30)), timezone(timedelta(hours=14))]
    good = []
    for _ in range(2000):
        moment = datetime.fromtimestamp(generator.uniform(4e8, 4e9), UTC).replace(
            tzinfo=generator.choice(zones)
        )
        good.append(
            moment.isoformat(timespec=generator.choice(["seconds", "milliseconds"])).replace("+00:00", "Z")
        )
    texts = list(with_mutants(good, "0139:-+Z. \0"))
    values, ok, _ = times.parse_dates(column(texts), None)
    assert ok[::4].all()
    for text, value in itertools.compress(zip(texts, values.tolist(), strict=True), ok):
        moment = datetime.fromisoformat(text)
        since_1970 = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
        assert since_1970 // timedelta(milliseconds=1) == value, text
