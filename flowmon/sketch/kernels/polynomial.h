/* Small polynomials modulo PRIME, and their roots. */
#pragma once

#include "field.h"

/* `at[i]` goes with x^i. The zero polynomial has degree -1. */
typedef struct { int degree; uint32_t at[CAPACITY + 1]; } Polynomial;

static inline uint32_t evaluate(const Polynomial *f, uint32_t x) {
    uint32_t value = 0;
    for (int i = f->degree; i >= 0; i--) value = (value * x + f->at[i]) % PRIME;
    return value;
}

/* f / (x - root) */
static inline Polynomial without_root(const Polynomial *f, uint32_t root) {
    Polynomial quotient = {.degree = f->degree - 1};
    uint32_t carry = 0;
    for (int i = f->degree; i > 0; i--) quotient.at[i - 1] = carry = (carry * root + f->at[i]) % PRIME;
    return quotient;
}

/* Divides unreduced terms by a monic polynomial, and returns the remainder. */
static inline Polynomial divide(uint64_t *terms, int degree, const Polynomial *monic, Polynomial *quotient) {
    for (int i = degree - monic->degree; i >= 0; i--) {
        uint32_t lead = (uint32_t)(terms[i + monic->degree] % PRIME);
        if (quotient) quotient->at[i] = lead;
        for (int k = 0; k < monic->degree; k++) terms[i + k] += (PRIME - lead) * monic->at[k];
    }
    if (quotient) quotient->degree = degree - monic->degree;
    Polynomial rest = {.degree = -1};
    for (int i = 0; i < monic->degree && i <= degree; i++)
        if ((rest.at[i] = (uint32_t)(terms[i] % PRIME))) rest.degree = i;
    return rest;
}

static inline Polynomial reduce(const Polynomial *f, const Polynomial *monic, Polynomial *quotient) {
    uint64_t terms[CAPACITY + 1];
    for (int i = 0; i <= f->degree; i++) terms[i] = f->at[i];
    return divide(terms, f->degree, monic, quotient);
}

static inline Polynomial common_factor(Polynomial monic, Polynomial other) {
    while (other.degree >= 0) {
        uint32_t scale = invert(other.at[other.degree]);
        for (int i = 0; i <= other.degree; i++) other.at[i] = multiply(other.at[i], scale);
        Polynomial rest = reduce(&monic, &other, NULL);
        monic = other, other = rest;
    }
    return monic;
}

/* By the quadratic formula. False unless there are two distinct roots. */
static inline bool find_two_roots(const Polynomial *monic, uint32_t *roots) {
    uint32_t middle = multiply(negate(monic->at[1]), invert(2));
    uint32_t offset = square_roots[(multiply(middle, middle) + negate(monic->at[0])) % PRIME];
    roots[0] = (middle + offset) % PRIME, roots[1] = (middle + negate(offset)) % PRIME;
    return offset != 0;
}

/* PRIME - 1 is 4095 * 16. So at any x, (x + shift)^4095 is a 16th root of 1, and its squares are an 8th, a 4th and
 * a square root. `of[k]` is that power squared k times, modulo the polynomial whose roots are sought. */
enum { EXPONENT_BITS = 12, SPLITS = 4 };
typedef struct { uint32_t shift; Polynomial of[SPLITS]; } Splitters;

/* Squares `power`, multiplies it by x + `*shift` if there is one, and reduces it. Its leading terms may be zero. */
static inline void square(Polynomial *power, const uint32_t *shift, const Polynomial *monic) {
    const int count = monic->degree;
    uint64_t terms[2 * CAPACITY];
    for (int i = 0; i < 2 * count; i++) terms[i] = 0;
    for (int i = 0; i < count; i++) {
        terms[2 * i] += power->at[i] * power->at[i];
        for (int k = 0; k < i; k++) terms[i + k] += 2 * (uint64_t)(power->at[i] * power->at[k]);
    }
    if (shift) {
        for (int i = 2 * count - 1; i > 0; i--) terms[i] = terms[i] * *shift + terms[i - 1];
        terms[0] *= *shift;
    }
    for (int i = count - 1; i >= 0; i--) {
        uint64_t lead = PRIME - terms[i + count] % PRIME;
        for (int k = 0; k < count; k++) terms[i + k] += lead * monic->at[k];
    }
    for (int i = 0; i < count; i++) power->at[i] = (uint32_t)(terms[i] % PRIME);
}

static inline Splitters splitters_of(const Polynomial *monic, uint32_t shift) {
    Splitters by = {.shift = shift, .of = {{.degree = monic->degree - 1, .at = {shift, 1}}}};
    for (int bit = 1; bit < EXPONENT_BITS; bit++) square(by.of, &shift, monic); /* 4095 is all ones */
    for (int k = 1; k < SPLITS; k++) by.of[k] = by.of[k - 1], square(by.of + k, NULL, monic);
    return by;
}

/* A try parts two roots 15 times in 16, so after this many the polynomial has no roots to part. */
enum { SPLIT_TRIES = 16 };

static bool find_roots(const Polynomial *monic, uint32_t first_try, uint32_t *roots);

/* At every root, the square of `by->of[k]` is `squared`. The roots are parted by which square root it is itself. */
static bool split(const Polynomial *monic, const Splitters *by, int k, uint32_t squared, uint32_t *roots) {
    if (monic->degree <= 2 || k < 0) return find_roots(monic, by->shift + 1, roots);
    uint32_t value = square_roots[squared];
    Polynomial zero_at_some = by->of[k], cofactor;
    zero_at_some.at[0] += PRIME - value;
    Polynomial factor = common_factor(*monic, reduce(&zero_at_some, monic, NULL));
    reduce(monic, &factor, &cofactor);
    return split(&factor, by, k - 1, value, roots) && split(&cofactor, by, k - 1, negate(value), roots + factor.degree);
}

/* Cantor-Zassenhaus, with four splits from each exponentiation. */
static bool find_roots(const Polynomial *monic, uint32_t first_try, uint32_t *roots) {
    if (monic->degree == 1) roots[0] = negate(monic->at[0]);
    if (monic->degree <= 1) return true;
    if (monic->degree == 2) return find_two_roots(monic, roots);
    if (first_try == SPLIT_TRIES) return false;
    Splitters by = splitters_of(monic, first_try);
    return split(monic, &by, SPLITS - 1, 1, roots);
}
