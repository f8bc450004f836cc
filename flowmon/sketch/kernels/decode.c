/* The difference of two ladders in, differing locators and their counts out. */
#include <string.h>

#include "pair.h"
#include "polynomial.h"

enum { LANES = 16 }; /* CAPACITY, rounded up to whole vectors */

/* A change is high * 2^64 + low. Not every compiler has a type of 128 bits. */
typedef struct { uint64_t low, high; } Wide;

static Wide plus(Wide a, int32_t b) {
    uint64_t low = a.low + (uint64_t)(int64_t)b;
    return (Wide){low, a.high + (low < a.low) - (b < 0)};
}

static Wide shifted(Wide a, int bits) { return bits ? (Wide){a.low << bits, a.high << bits | a.low >> (64 - bits)} : a; }

typedef struct {
    int count;
    uint32_t locator[2 * CAPACITY];
    Wide delta[2 * CAPACITY];
} Differences;

static uint32_t residue_of(Wide delta) {
    const int64_t two_to_the_64 = UINT64_MAX % PRIME + 1;
    int64_t residue = ((int64_t)delta.high % PRIME * two_to_the_64 + (int64_t)(delta.low % PRIME)) % PRIME;
    return (uint32_t)(residue < 0 ? residue + PRIME : residue);
}

/* Berlekamp-Massey, without inversions. Gives the monic polynomial whose roots are the locators. */
static bool find_recurrence(const uint32_t *sums, Polynomial *locators) {
    uint32_t current[SUMS + 1] = {1}, earlier[SUMS + 1] = {1}, earlier_miss = 1;
    int length = 0, gap = 1;
    for (int z = 0; z < SUMS; z++, gap++) {
        uint64_t total = 0;
        for (int i = 0; i <= length; i++) total += current[i] * sums[z - i];
        uint32_t miss = (uint32_t)(total % PRIME), before[CAPACITY + 1];
        if (!miss) continue;
        bool grows = 2 * length <= z;
        if (grows && (length = z + 1 - length) > CAPACITY) return false;
        memcpy(before, current, sizeof before);
        for (int i = 0; i <= length; i++) {
            uint64_t correction = i < gap ? 0 : (PRIME - miss) * earlier[i - gap];
            current[i] = (uint32_t)((earlier_miss * current[i] + correction) % PRIME);
        }
        if (grows) memcpy(earlier, before, sizeof before), earlier_miss = miss, gap = 0;
    }
    uint32_t scale = invert(current[0]);
    locators->degree = length;
    for (int i = 0; i <= length; i++) locators->at[i] = multiply(current[length - i], scale);
    return true;
}

static void add_to(Differences *known, uint32_t locator, int32_t value) {
    int i = 0;
    while (i < known->count && known->locator[i] != locator) i++;
    if (i == known->count) known->locator[i] = locator, known->delta[i] = (Wide){0}, known->count++;
    known->delta[i] = plus(known->delta[i], value);
}

static bool add_corrections(Differences *known, const uint32_t *sums) {
    Polynomial locators;
    if (!find_recurrence(sums, &locators)) return false;

    uint32_t roots[LANES] = {0};
    int found = 0;
    Polynomial unknown = locators;
    for (int i = 0; i < known->count; i++)
        if (!evaluate(&unknown, known->locator[i])) unknown = without_root(&unknown, roots[found++] = known->locator[i]);
    if (!find_roots(&unknown, 0, roots + found)) return false;

    /* The polynomial without one root is zero at all the others, so it picks that root's term out of the sums.
     * It is worked out, and evaluated, for all the roots side by side. */
    uint32_t others[LANES] = {0}, scales[LANES] = {0}, terms[LANES] = {0};
    for (int z = locators.degree - 1; z >= 0; z--)
        for (int i = 0; i < LANES; i++) {
            others[i] = (others[i] * roots[i] + locators.at[z + 1]) % PRIME;
            scales[i] = (scales[i] * roots[i] + others[i]) % PRIME;
            terms[i] += fold(others[i] * sums[z]);
        }
    for (int i = 0; i < locators.degree; i++) {
        if (!roots[i] || !scales[i]) return false;
        int32_t value = (int32_t)multiply(terms[i] % PRIME, invert(scales[i]));
        add_to(known, roots[i], value > PRIME / 2 ? value - PRIME : value);
    }
    return true;
}

/* Goes one level down, where the unit is 2^step times smaller. */
static bool descend(Differences *known, const Cell cell, int step, const Cell *powers) {
    uint32_t sums[SUMS], any = 0;
    for (int z = 0; z < SUMS; z++) sums[z] = cell[z];
    for (int i = 0; i < known->count; i++) {
        known->delta[i] = shifted(known->delta[i], step);
        uint32_t predicted = negate(residue_of(known->delta[i]));
        for (int z = 0; z < SUMS; z++) sums[z] += fold(predicted * powers[known->locator[i]][z]);
    }
    for (int z = 0; z < SUMS; z++) any |= sums[z] %= PRIME;
    if (any && !add_corrections(known, sums)) return false;

    int kept = 0;
    for (int i = 0; i < known->count; i++)
        if (known->delta[i].low | known->delta[i].high)
            known->locator[kept] = known->locator[i], known->delta[kept++] = known->delta[i];
    known->count = kept;
    return kept <= CAPACITY;
}

size_t ladder_decode(const Cell *ladder, int levels, uint32_t buckets, const Cell *powers, Entry *entries,
                     uint8_t *lowest) {
    size_t count = 0;
    for (uint32_t bucket = 0; bucket < buckets; bucket++) {
        Differences known = {0};
        int level = levels - 1;
        for (; level >= 0; level--) {
            int step = unit_shift(level + 1, bucket) - unit_shift(level, bucket);
            if (!descend(&known, ladder[(size_t)level * buckets + bucket], step, powers)) break;
            for (int i = 0; i < known.count; i++) {
                Wide delta = known.delta[i];
                entries[count++] = (Entry){bucket << 16 | known.locator[i], level, residue_of(delta), (int64_t)delta.low,
                                           (int64_t)delta.high};
            }
        }
        lowest[bucket] = (uint8_t)(level + 1);
    }
    return count;
}
