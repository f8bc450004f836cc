"""Theorem 1: recover a sparse vector over GF(p) from its power sums.

A polynomial is the list of its coefficients, constant first, with no zero at the end.
"""

from collections.abc import Sequence
from itertools import count, zip_longest
from operator import mul

Polynomial = list[int]


def decode(sums: Sequence[int], p: int) -> dict[int, int] | None:
    """Given the 2s sums of r_x * x^z for z = 1..2s, return the non-zero r_x by x.

    None if no vector with at most s non-zero entries has these sums. p is an odd prime.
    """
    locator = _shortest_recurrence(sums, p)
    if 2 * (len(locator) - 1) > len(sums) or not _has_distinct_nonzero_roots(locator, p):
        return None
    return {x: _entry(x, locator, sums, p) for x in _roots(locator, p)}


def _shortest_recurrence(sums: Sequence[int], p: int) -> Polynomial:
    """Berlekamp-Massey. For a sparse r this is the product of (X - x) over the x with r_x != 0."""
    taps, length = [1], 0
    previous, previous_discrepancy, previous_at = [1], 1, -1
    for z in range(len(sums)):
        discrepancy = sum(map(mul, taps, reversed(sums[z - length : z + 1]))) % p
        if discrepancy == 0:
            continue
        scale = discrepancy * pow(previous_discrepancy, -1, p)
        corrected = _subtract(taps, [0] * (z - previous_at) + [scale * tap for tap in previous], p)
        if 2 * length <= z:
            previous, previous_discrepancy, previous_at = taps, discrepancy, z
            length = z + 1 - length
        taps = corrected
    return [0] * (length + 1 - len(taps)) + taps[::-1]


def _has_distinct_nonzero_roots(f: Polynomial, p: int) -> bool:
    """Whether f divides X^(p-1) - 1, the product of (X - x) over every non-zero x."""
    return len(f) == 1 or _power([0, 1], p - 1, f, p) == [1]


def _roots(f: Polynomial, p: int) -> list[int]:
    """Cantor-Zassenhaus: split the roots x by whether x + shift is a square, until each is alone."""
    if len(f) <= 2:
        return [-f[0] * pow(f[1], -1, p) % p] if len(f) == 2 else []
    factors = (_gcd(f, _subtract(_power([shift, 1], p // 2, f, p), [1], p), p) for shift in count())
    factor = next(factor for factor in factors if 1 < len(factor) < len(f))
    return _roots(factor, p) + _roots(_divide(f, factor, p)[0], p)


def _entry(x: int, locator: Polynomial, sums: Sequence[int], p: int) -> int:
    """The value r_x at the root x, by Lagrange interpolation.

    Weighting the sums by a polynomial that is zero at every other root leaves r_x * x * others(x).
    """
    others, _ = _divide(locator, [-x % p, 1], p)
    others_at_x = sum(coefficient * pow(x, z, p) for z, coefficient in enumerate(others))
    weighted: int = sum(map(mul, others, sums))
    return weighted * pow(x * others_at_x, -1, p) % p


def _reduce(f: Polynomial, p: int) -> Polynomial:
    f = [coefficient % p for coefficient in f]
    while f and f[-1] == 0:
        f.pop()
    return f


def _subtract(f: Polynomial, g: Polynomial, p: int) -> Polynomial:
    return _reduce([a - b for a, b in zip_longest(f, g, fillvalue=0)], p)


def _multiply(f: Polynomial, g: Polynomial) -> Polynomial:
    product = [0] * (len(f) + len(g) - 1)
    for i, a in enumerate(f):
        for j, b in enumerate(g):
            product[i + j] += a * b
    return product


def _divide(f: Polynomial, g: Polynomial, p: int) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    quotient, rest = [0] * (len(f) - len(g) + 1), list(f)
    inverse = pow(g[-1], -1, p)
    for i in reversed(range(len(quotient))):
        quotient[i] = rest[i + len(g) - 1] * inverse % p
        for j, b in enumerate(g):
            rest[i + j] -= quotient[i] * b
    return quotient, _reduce(rest[: len(g) - 1], p)


def _power(base: Polynomial, exponent: int, modulus: Polynomial, p: int) -> Polynomial:
    """base^exponent mod `modulus`, by square-and-multiply."""
    result = [1]
    for bit in f"{exponent:b}":
        square = _multiply(result, result)
        _, result = _divide(_multiply(square, base) if bit == "1" else square, modulus, p)
    return result


def _gcd(f: Polynomial, g: Polynomial, p: int) -> Polynomial:
    while g:
        f, g = g, _divide(f, g, p)[1]
    return f
