"""Primes, and the m-wise independent hash functions of Remark 4."""

from itertools import count
from random import Random

# Miller-Rabin with these bases is exact below 3 * 10^24, and a strong probable-prime test above.
_BASES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41)

# Remark 4 allows any prime from 2 * max(a, b) up, at "a slight worsening of constant factors".
# Theorem 10 has almost none to spare, so take one large enough to make the unevenness negligible.
_SMALLEST_HASH_PRIME = 2**61 - 1


def is_prime(number: int) -> bool:
    """The Miller-Rabin test. It writes number - 1 as odd * 2^twos."""
    if number <= _BASES[-1]:
        return number in _BASES
    twos = ((number - 1) & (1 - number)).bit_length() - 1
    odd = (number - 1) >> twos
    return all(
        pow(base, odd, number) == 1 or any(pow(base, odd << i, number) == number - 1 for i in range(twos))
        for base in _BASES
    )


def first_prime_from(start: int) -> int:
    """The smallest prime >= start. Eq. (1) and Figure 2 need it <= 2 * start: Bertrand's postulate."""
    return next(filter(is_prime, count(start)))


class IndependentHash:
    """A random function from [a] to [b] whose values at any m points are independent.

    It is a random polynomial of degree m - 1 modulo the prime `ell`, evaluated by Horner's rule.
    """

    def __init__(self, m: int, a: int, b: int, random: Random) -> None:
        self.b = b
        self.ell = first_prime_from(max(2 * a, 2 * b, _SMALLEST_HASH_PRIME))
        self.coefficients = [random.randrange(self.ell) for _ in range(m)]

    def __call__(self, x: int) -> int:
        value = 0
        for coefficient in self.coefficients:
            value = (value * x + coefficient) % self.ell
        return value % self.b + 1
