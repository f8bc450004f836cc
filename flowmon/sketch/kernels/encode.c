/* Pairs in, coded sketch out.
 *
 * Pairs are visited in the order of their hashes. That keeps one bucket's sums in the cache whatever epsilon is,
 * and makes the floating-point sums, and so the file's bytes, independent of the order of the records. */
#include <stdlib.h>

#include "field.h"
#include "pair.h"

enum {
    LABEL_LANES = 24,   /* LABEL_WORDS, rounded up to whole vectors */
    LINEAR_PAIRS = 16,  /* whose variates are made together, in the first-level cache */
    SETTLE_EVERY = 4096 /* pairs; each adds less than 2^19.1 to a 32-bit sum */
};

typedef struct {
    /* A count is its upper neighbour times the ratio of their units, plus a digit from -3 to 3.
     * Summing digits needs no reduction and only narrow lanes. */
    int32_t digits[LEVELS][SUMS];
    uint32_t labels[LEVELS * LABEL_CELLS * LABEL_LANES];
    uint32_t bucket;
    int digit_levels, label_levels;
} Sums;

typedef struct { uint64_t first[BATCH], second[BATCH]; } Hashes;

INLINE Hash hash_at(const Hashes *hashes, size_t lane) { return (Hash){hashes->first[lane], hashes->second[lane]}; }

INLINE int label_lanes(int words) { return words == IPV4_WORDS ? 8 : LABEL_LANES; }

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

INLINE void add_label(uint32_t *restrict cells, int lanes, uint64_t hash, const uint32_t *label, uint32_t count) {
    uint32_t term[LABEL_LANES];
#pragma GCC unroll 1
    for (int index = 0; index < lanes; index++) term[index] = fold(count * label[index]);
    for (int row = 0; row < LABEL_ROWS; row++) {
        uint32_t *cell = cells + label_cell(hash, row) * lanes;
#pragma GCC unroll 1
        for (int index = 0; index < lanes; index++) cell[index] += term[index];
    }
}

INLINE void add_levels(Sums *restrict sums, int lanes, uint32_t id, uint64_t bytes, uint64_t dither,
                       const uint16_t *powers, const uint32_t *label) {
    int32_t power[SUMS];
    for (int z = 0; z < SUMS; z++) power[z] = powers[z];
    int level = 0, shift = 0;
    for (uint64_t count = bytes; count; level++) {
        int next_shift = unit_shift(level + 1, sums->bucket);
        uint64_t next = level + 1 < LEVELS ? (bytes + (dither & ((1ull << next_shift) - 1))) >> next_shift : 0;
        int32_t digit = (int32_t)(count - (next << (next_shift - shift)));
        for (int z = 0; z < SUMS; z++) sums->digits[level][z] += digit * power[z];
        add_label(sums->labels + level * LABEL_CELLS * lanes, lanes, label_hash(id, level), label, count % PRIME);
        count = next, shift = next_shift;
    }
    if (level > sums->digit_levels) sums->digit_levels = level;
    if (level > sums->label_levels) sums->label_levels = level;
}

INLINE int32_t variate_hash(uint64_t variate_seed, uint32_t counter) {
    uint32_t h = (uint32_t)variate_seed + counter * 0x9e3779b9;
    h = (h ^ h >> 16) * 0x21f0aaad ^ (uint32_t)(variate_seed >> 32);
    h = (h ^ h >> 15) * 0x735a2d97;
    return (int32_t)(h ^ h >> 15);
}

/* Close to cot(pi u). Single precision, in this order and never fused, gives the same bits on every CPU. */
INLINE float cauchy(int32_t hash) {
    float u = ((float)hash + 0.5f) * 0x1p-32f, square = u * u;
    return (1.0f - 4.0f * square) * (0.31830989f + square * (0.2209f + square * 0.2975f)) / u;
}

/* In three passes: a variate is a long chain of dependent steps, and short loops let the CPU overlap many. */
INLINE void add_linear(Coded out, const Hashes *hashes, const uint64_t *bytes, size_t first, size_t size) {
    int32_t uniform[LINEAR_PAIRS * COUNTERS];
    float variates[LINEAR_PAIRS * COUNTERS];
    for (size_t pair = 0; pair < size; pair++) {
        uint64_t variate_seed = variate_seed_of(hash_at(hashes, first + pair));
        for (uint32_t k = 0; k < COUNTERS; k++) uniform[pair * COUNTERS + k] = variate_hash(variate_seed, k);
    }
    for (size_t i = 0; i < size * COUNTERS; i++) variates[i] = cauchy(uniform[i]);
    for (size_t pair = 0; pair < size; pair++) {
        double *block = out.linear + bucket_of(hash_at(hashes, first + pair), out.buckets) / 2 * COUNTERS;
        double weight = (double)(int64_t)bytes[first + pair];
        for (uint32_t k = 0; k < COUNTERS; k++) block[k] += weight * (double)variates[pair * COUNTERS + k];
    }
}

/* Adds `weight` where the word has a one, and subtracts it elsewhere. */
INLINE void add_votes(float *restrict votes, uint32_t word, float weight) {
    union { float value; uint32_t bits; } plain = {weight}, vote;
    for (uint32_t bit = 0; bit < 32; bit++) {
        vote.bits = plain.bits ^ (~word >> bit << 31);
        votes[bit] += vote.value;
    }
}

INLINE void add_pair(int words, Sums *sums, const RowColumns *batch, size_t lane, Hash hash, const Cell *powers, Coded out) {
    uint32_t bucket = bucket_of(hash, out.buckets), label[LABEL_LANES];
    uint64_t bytes = batch->bytes[lane] & INT64_MAX;
    if (bucket != sums->bucket) settle_ladder(sums, out), sums->bucket = bucket;
#pragma GCC unroll 24
    for (int index = 0; index < label_lanes(words); index++)
        label[index] = label_word((const uint64_t *)batch->key + lane, words, BATCH, index);
    add_levels(sums, label_lanes(words), id_of(hash, out.buckets), bytes, hash.second, powers[locator_of(hash)], label);

    size_t row = bucket_of(hash, words == IPV4_WORDS ? IPV4_VOTE_ROWS : IPV6_VOTE_ROWS);
    float weight = (float)((int64_t)bytes * (1 - 2 * (int64_t)(hash.first & 1)));
    for (int half = 0; half < 2 * words; half++)
        add_votes(out.votes + (row * 2 * words + half) * 32, (uint32_t)(batch->key[half / 2][lane] >> half % 2 * 32), weight);
}

INLINE const uint64_t *row_at(Rows rows, uint64_t rank) { return rows.data + (uint32_t)rank * (size_t)(rows.words + 1); }

static bool key_precedes(Rows rows, uint64_t rank, uint64_t other) {
    const uint64_t *a = row_at(rows, rank), *b = row_at(rows, other);
    for (int word = 0; word < rows.words; word++)
        if (a[word] != b[word]) return a[word] < b[word];
    return false;
}

/* The few pairs whose ranks tie are put in the order of their keys, not of their places in the table. */
static void break_ties(Rows rows, uint64_t *ranks, size_t count) {
    for (size_t next = 1; next < count; next++)
        for (size_t i = next; i && (ranks[i] ^ ranks[i - 1]) >> 32 == 0 && key_precedes(rows, ranks[i], ranks[i - 1]); i--) {
            uint64_t rank = ranks[i];
            ranks[i] = ranks[i - 1], ranks[i - 1] = rank;
        }
}

INLINE void encode(int words, Seed seed, Rows rows, const uint64_t *ranks, size_t count, const Cell *powers, Coded out,
                   Sums *sums) {
    const int lanes = label_lanes(words), used = words == IPV4_WORDS ? 5 : LABEL_WORDS;
    for (size_t start = 0; start < count; start += BATCH) {
        RowColumns batch;
        Hashes hashes;
        size_t size = count - start < BATCH ? count - start : BATCH;
        for (size_t lane = 0; lane < size; lane++) batch_put(&batch, lane, row_at(rows, ranks[start + lane]), words);
        for (size_t lane = 0; lane < size; lane++) {
            Hash hash = batch_hash(&batch, lane, seed, words);
            hashes.first[lane] = hash.first, hashes.second[lane] = hash.second;
        }
        for (size_t lane = 0; lane < size; lane++) {
            if (start + lane + BATCH < count) __builtin_prefetch(row_at(rows, ranks[start + lane + BATCH]));
            if (lane + 4 < size) __builtin_prefetch(powers[locator_of(hash_at(&hashes, lane + 4))]);
            add_pair(words, sums, &batch, lane, hash_at(&hashes, lane), powers, out);
        }
        for (size_t lane = 0; lane < size; lane += LINEAR_PAIRS)
            add_linear(out, &hashes, batch.bytes, lane, size - lane < LINEAR_PAIRS ? size - lane : LINEAR_PAIRS);
        if ((start + BATCH) % SETTLE_EVERY == 0) {
            settle_ladder(sums, out);
            for (int i = 0, n = sums->label_levels * LABEL_CELLS * lanes; i < n; i++) sums->labels[i] = fold(sums->labels[i]);
        }
    }
    settle_ladder(sums, out);
    for (int cell = 0; cell < sums->label_levels * LABEL_CELLS; cell++)
        for (int index = 0; index < used; index++)
            out.labels[cell][index] = (uint16_t)((out.labels[cell][index] + sums->labels[cell * lanes + index]) % PRIME);
}

AVX2 static void encode_avx2(Seed seed, Rows rows, const uint64_t *ranks, size_t count, const Cell *powers, Coded out,
                             Sums *sums) {
    FOR_FAMILY(rows.words, encode, seed, rows, ranks, count, powers, out, sums);
}

bool encode_rows(Seed seed, Rows rows, uint64_t *ranks, size_t count, const Cell *powers, Coded out, bool portable) {
    /* On a cache line's edge, or half of all vectors would straddle two lines. */
    char *memory = calloc(1, sizeof(Sums) + 64);
    if (!memory) return false;
    Sums *sums = (Sums *)(memory + (-(uintptr_t)memory & 63));
    break_ties(rows, ranks, count);
    if (!portable && has_avx2()) encode_avx2(seed, rows, ranks, count, powers, out, sums);
    else FOR_FAMILY(rows.words, encode, seed, rows, ranks, count, powers, out, sums);
    free(memory);
    return true;
}

INLINE void rank(int words, Seed seed, Rows rows, uint64_t *ranks) {
    for (size_t start = 0; start < rows.count; start += BATCH) {
        RowColumns batch;
        size_t size = rows.count - start < BATCH ? rows.count - start : BATCH;
        for (size_t lane = 0; lane < size; lane++) batch_put(&batch, lane, rows.data + (start + lane) * (words + 1), words);
        for (size_t lane = 0; lane < size; lane++)
            ranks[start + lane] = batch_hash(&batch, lane, seed, words).first >> 32 << 32 | (start + lane);
    }
}

AVX2 static void rank_avx2(Seed seed, Rows rows, uint64_t *ranks) { FOR_FAMILY(rows.words, rank, seed, rows, ranks); }

void encode_ranks(Seed seed, Rows rows, uint64_t *ranks, bool portable) {
    if (!portable && has_avx2()) rank_avx2(seed, rows, ranks);
    else FOR_FAMILY(rows.words, rank, seed, rows, ranks);
}

void encode_variates(Seed seed, const WideKey *keys, size_t count, uint64_t *hashes, float *variates) {
    for (size_t i = 0; i < count; i++) {
        Hash hash = hash_wide_key(seed, keys[i]);
        hashes[i] = hash.first;
        for (uint32_t k = 0; k < COUNTERS; k++) variates[i * COUNTERS + k] = cauchy(variate_hash(variate_seed_of(hash), k));
    }
}
