/* The encoder's sums for the ladder and its labels.
 *
 * A batch of one bucket's pairs is added a level at a time, so that the level's labels stay in the first-level cache.
 * All is in whole numbers, so the order of the pairs does not matter. */
#pragma once

#include "field.h"
#include "pair.h"

enum {
    LABEL_LANES = 24,   /* LABEL_WORDS, rounded up to whole vectors */
    WORD_LANES = 8,     /* 32-bit numbers in a vector */
    SHORT_LANES = 16,   /* 16-bit numbers in a vector */
    SETTLE_EVERY = 4096 /* pairs at most; each adds less than 2^19.1 to a 32-bit sum */
};

typedef struct { uint64_t first[BATCH], second[BATCH]; } Hashes;

INLINE Hash hash_at(const Hashes *hashes, size_t lane) { return (Hash){hashes->first[lane], hashes->second[lane]}; }

/* A batch's pairs, those with the most levels first. So the pairs that reach a level are the first `reach[level]`. */
typedef struct {
    uint32_t labels[BATCH * LABEL_LANES];
    int16_t powers[SUMS][BATCH]; /* of the locator, as residues around zero */
    uint64_t bytes[BATCH], dither[BATCH];
    uint32_t count[BATCH], residue[BATCH]; /* at the last level added: modulo 2^32, and congruent modulo PRIME */
    uint32_t id[BATCH], reach[LEVELS + 1];
} RankedPairs;

typedef struct {
    /* A count is its upper neighbour times the ratio of their units, plus a digit from -3 to 3.
     * Summing digits needs no reduction and only narrow lanes. */
    int32_t digits[LEVELS][SUMS];
    uint32_t labels[LEVELS * LABEL_CELLS * LABEL_LANES];
    RankedPairs pairs;
    uint32_t bucket, unsettled_pairs;
    int digit_levels, label_levels;
} Sums;

INLINE int label_lanes(int words) { return words == IPV4_WORDS ? WORD_LANES : LABEL_LANES; }

INLINE void settle_ladder(Sums *sums, Coded out) {
    uint32_t above[SUMS] = {0};
    for (int level = sums->digit_levels - 1; level >= 0; level--) {
        int step = unit_shift(level + 1, sums->bucket) - unit_shift(level, sums->bucket);
        uint16_t *cell = out.ladder[(size_t)level * out.buckets + sums->bucket];
        for (int z = 0; z < SUMS; z++) {
            above[z] = ((above[z] << step) + (uint32_t)(sums->digits[level][z] + PRIME * 3 * SETTLE_EVERY)) % PRIME;
            cell[z] = (uint16_t)((cell[z] + above[z]) % PRIME);
            sums->digits[level][z] = 0;
        }
    }
    sums->digit_levels = 0;
}

/* A count is above zero while its unit is no larger than the highest bit of the bytes, or of the dither's carries. */
INLINE int levels_of(uint64_t bytes, uint64_t dither, uint32_t bucket) {
    int bits = 64 - __builtin_clzll(bytes | ((bytes + dither) ^ bytes ^ dither) | 1);
    return bits == 64 ? LEVELS : (bits + (int)(bucket & 1) + 1) / 2;
}

/* A counting sort by the number of levels. */
INLINE void rank_by_levels(int words, RankedPairs *restrict pairs, const RowColumns *batch, const Hashes *hashes,
                           size_t size, uint32_t bucket, uint32_t buckets) {
    uint32_t levels[BATCH], next[LEVELS + 1] = {0};
    for (size_t lane = 0; lane < size; lane++)
        next[levels[lane] = levels_of(batch->bytes[lane] & INT64_MAX, hashes->second[lane], bucket)]++;
    for (uint32_t level = LEVELS, taller = 0; level > 0; level--) {
        uint32_t alike = next[level];
        next[level] = taller, pairs->reach[level - 1] = taller += alike;
    }
    for (size_t lane = 0; lane < size; lane++) {
        size_t place = next[levels[lane]]++;
        Hash hash = hash_at(hashes, lane);
        pairs->bytes[place] = batch->bytes[lane] & INT64_MAX;
        pairs->dither[place] = hash.second, pairs->id[place] = id_of(hash, buckets);
#pragma GCC unroll 24
        for (int index = 0; index < label_lanes(words); index++)
            pairs->labels[place * label_lanes(words) + index] =
                label_word((const uint64_t *)batch->key + lane, words, BATCH, index);
    }
}

INLINE size_t whole_vectors(size_t size) { return (size + SHORT_LANES - 1) / SHORT_LANES * SHORT_LANES; }

/* Working the powers out is quicker than fetching them from a table of 4 MB. */
INLINE void raise_locators(RankedPairs *pairs, size_t size) {
    uint16_t power[BATCH], factor[BATCH];
    for (size_t i = 0; i < size; i++) power[i] = 1, factor[i] = (uint16_t)((pairs->id[i] << 16) % PRIME);
    for (int z = 0; z < SUMS; z++)
        for (size_t i = 0; i < size; i++) {
            pairs->powers[z][i] = (int16_t)(power[i] > INT16_MAX ? power[i] - PRIME : power[i]);
            power[i] = montgomery_product(power[i], factor[i]);
        }
}

INLINE void add_labels(int lanes, uint32_t *restrict cells, const RankedPairs *pairs, size_t size, int level) {
    uint32_t offsets[LABEL_ROWS][BATCH]; /* of each pair's cells, in bytes */
    for (size_t i = 0; i < whole_vectors(size); i++) {
        uint32_t hash = label_hash(pairs->id[i], level);
        for (int row = 0; row < LABEL_ROWS; row++) offsets[row][i] = label_cell(hash, row) * lanes * sizeof *cells;
    }
    __asm__("" : "+r"(cells)); /* or GCC works this address out again for every cell */
    for (size_t i = 0; i < size; i++)
        for (int first = 0; first < lanes; first += WORD_LANES) {
            const uint32_t *label = pairs->labels + i * lanes + first;
            uint32_t term[WORD_LANES];
#pragma GCC unroll 1
            for (int index = 0; index < WORD_LANES; index++) term[index] = fold(pairs->residue[i] * label[index]);
            for (int row = 0; row < LABEL_ROWS; row++) {
                uint32_t *cell = (uint32_t *)((char *)cells + offsets[row][i]) + first;
#pragma GCC unroll 1
                for (int index = 0; index < WORD_LANES; index++) cell[index] += term[index];
            }
        }
}

INLINE void add_power_sums(int32_t *restrict sums, const RankedPairs *pairs, const int16_t *digits, size_t size) {
    enum { TOGETHER = 8 }; /* sums that stay in registers */
    for (int first = 0; first < SUMS; first += TOGETHER) {
        int32_t sum[TOGETHER] = {0};
        for (size_t i = 0; i < size; i++)
            for (int z = 0; z < TOGETHER; z++) sum[z] += digits[i] * pairs->powers[first + z][i];
        for (int z = 0; z < TOGETHER; z++) sums[first + z] += sum[z];
    }
}

/* Levels are added from the top down. Pairs past the level's reach have counts of zero. */
INLINE void add_level(int lanes, Sums *restrict sums, int level) {
    RankedPairs *pairs = &sums->pairs;
    const size_t size = pairs->reach[level], padded = whole_vectors(size);
    const int shift = unit_shift(level, sums->bucket), step = unit_shift(level + 1, sums->bucket) - shift;
    const uint64_t below_unit = (1ull << shift) - 1;
    int16_t digits[BATCH];
    for (size_t i = 0; i < padded; i++) {
        uint32_t count = (uint32_t)((pairs->bytes[i] + (pairs->dither[i] & below_unit)) >> shift);
        uint32_t digit = count - (pairs->count[i] << step);
        digits[i] = (int16_t)digit, pairs->count[i] = count;
        pairs->residue[i] = fold((pairs->residue[i] << step) + digit + PRIME);
    }
    add_power_sums(sums->digits[level], pairs, digits, padded);
    add_labels(lanes, sums->labels + level * LABEL_CELLS * lanes, pairs, size, level);
}

/* All the pairs are of `bucket`. */
INLINE void add_levels(int words, Sums *sums, const RowColumns *batch, const Hashes *hashes, size_t size, uint32_t bucket,
                       Coded out) {
    const int lanes = label_lanes(words);
    const bool full = sums->unsettled_pairs + size > SETTLE_EVERY;
    if (full || bucket != sums->bucket) settle_ladder(sums, out), sums->bucket = bucket;
    if (full) {
        for (int i = 0, n = sums->label_levels * LABEL_CELLS * lanes; i < n; i++) sums->labels[i] = fold(sums->labels[i]);
        sums->unsettled_pairs = 0;
    }
    sums->unsettled_pairs += size;

    RankedPairs *pairs = &sums->pairs;
    const size_t padded = whole_vectors(size);
    rank_by_levels(words, pairs, batch, hashes, size, bucket, out.buckets);
    for (size_t i = size; i < padded; i++) pairs->bytes[i] = 0;
    for (size_t i = 0; i < padded; i++) pairs->count[i] = pairs->residue[i] = 0;
    raise_locators(pairs, padded);
    int levels = 0;
    while (pairs->reach[levels]) levels++;
    for (int level = levels - 1; level >= 0; level--) add_level(lanes, sums, level);
    if (levels > sums->digit_levels) sums->digit_levels = levels;
    if (levels > sums->label_levels) sums->label_levels = levels;
}

INLINE void settle_labels(int words, const Sums *sums, Coded out) {
    const int lanes = label_lanes(words), used = words == IPV4_WORDS ? 5 : LABEL_WORDS;
    for (int cell = 0; cell < sums->label_levels * LABEL_CELLS; cell++)
        for (int index = 0; index < used; index++)
            out.labels[cell][index] = (uint16_t)((out.labels[cell][index] + sums->labels[cell * lanes + index]) % PRIME);
}
