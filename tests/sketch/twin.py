"""The kernels again, slowly and plainly, as docs/sketch-format.md has them. Shares no code with flowmon.

A key is a tuple of 64-bit words: one for IPv4, four for IPv6.
"""

import hashlib
import io
import json
import struct
import zlib
from collections import defaultdict
from ipaddress import ip_address
from itertools import accumulate

import numpy as np

from flowmon.sketch.compression import zstd  # the library, under the name that this Python has for it

P = 65521
M32, M64 = 2**32 - 1, 2**64 - 1


def siphash(seed, words):
    k0, k1 = struct.unpack("<QQ", seed)
    v = [
        k0 ^ 0x736F6D6570736575,
        k1 ^ 0x646F72616E646F6D ^ 0xEE,
        k0 ^ 0x6C7967656E657261,
        k1 ^ 0x7465646279746573,
    ]

    def rounds(count):
        for _ in range(count):
            for a, b, bits, turn in (0, 1, 13, 32), (2, 3, 16, 0), (0, 3, 21, 0), (2, 1, 17, 32):
                v[a] = v[a] + v[b] & M64
                v[b] = (v[b] << bits | v[b] >> 64 - bits) & M64 ^ v[a]
                v[a] = (v[a] << turn | v[a] >> 64 - turn) & M64
        return v[0] ^ v[1] ^ v[2] ^ v[3]

    for word in *words, 8 * len(words) << 56:
        v[3] ^= word
        rounds(1)
        v[0] ^= word
    v[2] ^= 0xEE
    first = rounds(3)
    v[1] ^= 0xDD
    return first, rounds(3)


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & M64
    x = (x ^ x >> 27) * 0x94D049BB133111EB & M64
    return x ^ x >> 31


def key_of(src, dst):
    src, dst = (int(a) | (0xFFFF << 32 if a.version == 4 else 0) for a in map(ip_address, (src, dst)))
    if src >> 32 == dst >> 32 == 0xFFFF:
        return ((src & M32) << 32 | dst & M32,)
    return src >> 64, src & M64, dst >> 64, dst & M64


def add_up(records):
    table = defaultdict(int)
    for src, dst, size in records:
        table[key_of(src, dst)] += size
    return {key: min(size, 2**63 - 1) for key, size in table.items() if size}


def place(seed, buckets, key):
    first, _ = siphash(seed, key)
    return (first >> 32) * buckets >> 32, 1 + ((first & M32) * (P - 1) >> 32)


def unit(level, bucket):
    return 2 ** min(max(2 * level - bucket % 2, 0), 63)


def label(key):
    number = sum(word << 64 * index for index, word in enumerate(key)) << 1 | (len(key) == 4)
    return [number >> 15 * index & 0x7FFF for index in range(18)]


def label_cells(bucket, locator, level):
    spread = mix(bucket << 24 | locator << 8 | level)
    return [128 * row + (spread >> 8 * row) % 128 for row in range(3)]


def variates(first, second):
    seed, hashes = mix(first + mix(second) & M64), []
    for k in range(64):
        h = seed + k * 0x9E3779B9 & M32
        h = (h ^ h >> 16) * 0x21F0AAAD & M32 ^ seed >> 32
        h = (h ^ h >> 15) * 0x735A2D97 & M32
        hashes.append(h ^ h >> 15)
    f = np.float32
    u = (np.array(hashes, np.uint32).view(np.int32).astype(f) + f(0.5)) * f(2.0**-32)
    square = u * u
    return (f(1) - f(4) * square) * (f(0.31830989) + square * (f(0.2209) + square * f(0.2975))) / u


def encode(seed, buckets, table):
    ladder, labels = np.zeros((33, buckets, 32), np.int64), np.zeros((33, 384, 18), np.int64)
    linear = np.zeros((buckets // 2, 64))
    votes = {1: np.zeros((64, 64), np.float32), 4: np.zeros((32, 256), np.float32)}
    for key in sorted(table, key=lambda key: (len(key), siphash(seed, key)[0] >> 32, key)):
        size, (first, dither), (bucket, locator) = table[key], siphash(seed, key), place(seed, buckets, key)
        powers = np.array([pow(locator, z, P) for z in range(32)], np.int64)
        words = np.array(label(key), np.int64)
        for level in range(33):
            if count := (size + dither % unit(level, bucket)) // unit(level, bucket) % P:
                ladder[level, bucket] += count * powers
                labels[level, label_cells(bucket, locator, level)] += count * words
        linear[bucket // 2] += float(size) * variates(first, dither).astype(float)
        weight = np.array(-size if first & 1 else size, np.int64).astype(np.float32)
        rows = votes[len(key)]
        signs = [1 if word >> bit & 1 else -1 for word in key for bit in range(64)]
        rows[(first >> 32) * len(rows) >> 32] += weight * np.array(signs, np.float32)
    return {
        "ladder": ladder % P,
        "labels": labels % P,
        "linear": linear,
        "votes4": votes[1],
        "votes6": votes[4],
    }


def _recurrence(sums):
    """Berlekamp-Massey, as in the textbooks."""
    current, earlier, length, gap, earlier_miss = [1] + [0] * 32, [1] + [0] * 32, 0, 1, 1
    for z in range(32):
        miss = sum(current[i] * sums[z - i] for i in range(length + 1)) % P
        before, factor = current[:], miss * pow(earlier_miss, -1, P)
        for i in range(gap, 33):
            current[i] = (current[i] - factor * earlier[i - gap]) % P
        gap += 1
        if miss and 2 * length <= z:
            length, earlier, earlier_miss, gap = z + 1 - length, before, miss, 1
    return current[: length + 1]


def _solve(sums):
    """{locator: value} with these power sums, or None. Roots by trying them all, values by elimination."""
    terms = _recurrence(sums)
    if len(terms) > 16:
        return None
    locators, values = np.arange(1, P, dtype=np.int64), np.zeros(P - 1, np.int64)
    for term in terms:
        values = (values * locators + term) % P
    roots = locators[values == 0].tolist()
    if len(roots) != len(terms) - 1:
        return None
    rows = [[pow(root, z, P) for root in roots] + [sums[z]] for z in range(len(roots))]
    for column in range(len(rows)):
        pivot = [entry * pow(rows[column][column], -1, P) % P for entry in rows[column]]
        rows = [[(a - row[column] * b) % P for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[column] = pivot
    return {root: (row[-1] + P // 2) % P - P // 2 for root, row in zip(roots, rows, strict=True)}


def decode(ladder):
    """{(bucket, locator, level): delta}, and each bucket's lowest level."""
    entries, lowest = {}, []
    for bucket in range(ladder.shape[1]):
        known, reached = {}, len(ladder)
        for level in reversed(range(len(ladder))):
            known = {x: delta * unit(level + 1, bucket) // unit(level, bucket) for x, delta in known.items()}
            cell = ladder[level, bucket].tolist()
            rest = [
                (cell[z] - sum(delta * pow(x, z, P) for x, delta in known.items())) % P for z in range(32)
            ]
            found = _solve(rest) if any(rest) else {}
            if found is None:
                break
            known = {x: delta for x in known | found if (delta := known.get(x, 0) + found.get(x, 0))}
            if len(known) > 15:
                break
            entries |= {(bucket, x, level): delta for x, delta in known.items()}
            reached = level
        lowest.append(reached)
    return entries, lowest


def peel(seed, buckets, level, cells, deltas):
    """{(bucket, locator): key} for as many of `deltas` as one level's labels give away."""
    cells, names = cells.astype(np.int64), {}
    while True:
        waiting = defaultdict(list)
        for pair in deltas.keys() - names.keys():
            for cell in label_cells(*pair, level) if deltas[pair] % P else []:
                waiting[cell].append(pair)
        before = len(names)
        for cell, (pair, *others) in waiting.items():
            if others or pair in names:
                continue
            words = (cells[cell] * pow(deltas[pair], -1, P) % P).tolist()
            number = sum(word << 15 * index for index, word in enumerate(words))
            key = tuple(number >> 1 + 64 * index & M64 for index in range(4 if number & 1 else 1))
            if label(key) == words and place(seed, buckets, key) == pair:
                names[pair] = key
                cells[label_cells(*pair, level)] -= deltas[pair] % P * np.array(words, np.int64)
        if len(names) == before:
            return names


def as_version_1(data):
    """A file of version 2 as (its views, the file of version 1 that has the same pairs)."""
    assert zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]
    file = io.BytesIO(data[20:-4])

    def number(size):
        return int.from_bytes(file.read(size), "little")

    def column(rows, width):
        planes = [file.read(number(4)) or bytes(rows) for _ in range(width)]
        planes = [plane if len(plane) == rows else zstd.decompress(plane) for plane in planes]
        return [int.from_bytes(bytes(row), "little") for row in zip(*planes, strict=True)]

    views = [read_view(file.read(number(4))) for _ in range(number(4))]
    header = file.read(60)
    header += file.read(int.from_bytes(header[-4:], "little"))
    if header[0] == 2:
        ipv4, ipv6, sizes = number(8), number(8), number(8)
        narrow = column(ipv4, 8)
        sources = accumulate(word >> 32 for word in narrow)
        keys = [[source << 32 | word % 2**32] for source, word in zip(sources, narrow, strict=True)]
        keys += zip(accumulate(column(ipv6, 8)), *(column(ipv6, 8) for _ in range(3)), strict=True)
        counts = list(accumulate(column(sizes, 8)))
        words = [
            word for key, at in zip(keys, column(ipv4 + ipv6, 4), strict=True) for word in (*key, counts[at])
        ]
        header = b"\0" + header[1:] + np.array([ipv4, ipv6, *words], "<u8").tobytes()
    pairs = header + file.read()
    content = data[:8] + struct.pack("<IQ", 1, len(pairs) + 24) + pairs
    return views, content + zlib.crc32(content).to_bytes(4, "little")


def dither(seed, words):
    """Of a view's key, under a scheme's seed."""
    h, k1 = struct.unpack_from("<QQ", hashlib.sha256(b"flowmon views\0" + seed).digest())
    for word in words:
        h = mix(h ^ word) + k1 & M64
    return ((mix(h) >> 11) + 1) * 2.0**-53


def read_view(data):
    """Gives its number, its labels, its totals, and by key the least that it has of each measure."""
    view, flags, _, _, _, _, keys, label_bytes = struct.unpack_from("<BBBBIIII", data)
    totals = [int.from_bytes(data[at : at + 16], "little") for at in (20, 36, 52)]
    numbers, number, shift = [], 0, 0
    for byte in data[116 + label_bytes + (16 * keys if flags & 2 else 0) :]:
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append(number)
            number = shift = 0
    words = 2 if view < 2 else 3 if view < 4 else 1
    divisors, *rows = np.array(numbers, object).reshape(keys + 1, words + (6 if flags & 2 else 3))
    found, key = {}, [0, 0, 0]
    for row in rows * divisors:
        key = [(row[word] + key[word] * (word < 2)) % 2**64 for word in range(words)]
        found[tuple(key)] = row[words : words + 3].tolist()
    return view, json.loads(data[116 : 116 + label_bytes] or "{}"), totals, found


def read_file(data):
    fields = "magic version length form levels ipv4 ipv6 fingerprint epsilon total parts start seconds notes"
    header = dict(zip(fields.split(), struct.unpack_from("<8sIQBBBB8sd16sQqII", data), strict=True))
    assert (header["magic"], header["version"], header["length"]) == (b"\x89FLOWMON", 1, len(data))
    assert zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]
    header["total"] = int.from_bytes(header["total"], "little")
    offset = 80 + header["notes"]
    header["coverage"] = json.loads(data[80:offset] or "null")

    def take(dtype, count):
        nonlocal offset
        array = np.frombuffer(data, dtype, count, offset)
        offset += array.nbytes
        return array

    def cells(dtype, *shape):
        array = np.zeros(shape, dtype).reshape(-1, shape[-1])
        bitmap = take("u1", (len(array) + 7) // 8)
        for cell in range(len(array)):
            if bitmap[cell // 8] >> cell % 8 & 1:
                array[cell] = take(dtype, shape[-1])
        return array.reshape(shape)

    if header["form"] == 0:
        counts = take("<u8", 2).tolist()
        rows = [
            take("<u8", width).tolist()
            for count, width in zip(counts, (2, 5), strict=True)
            for _ in range(count)
        ]
        body = {"table": {tuple(row[:-1]): row[-1] for row in rows}}
    else:
        buckets, levels = 2 * int(np.ceil(0.32 / header["epsilon"] ** 2 - 1e-9)), header["levels"]
        body = {
            "linear": cells("<f8", buckets // 2, 64),
            "ladder": cells("<u2", levels, buckets, 32),
            "labels": np.dstack([cells("<u2", levels, 384, 5), cells("<u2", levels, 384, 13)]),
            "votes4": cells("<f4", 64, 64),
            "votes6": cells("<f4", 32, 256),
        }
    assert offset == len(data) - 4
    return header | body
