/* Pairs in, coded sketch out.
 *
 * Pairs are visited in the order of their hashes. That keeps one bucket's sums in the cache whatever epsilon is,
 * and makes the floating-point sums, and so the file's bytes, independent of the order of the records. */
#include <stdlib.h>

#include "levels.h"

enum { LINEAR_PAIRS = 16 }; /* whose variates are made together, in the first-level cache */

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

/* Adds pairs of one block, given their variates' hashes. A variate is a long chain of dependent steps, and a short
 * loop lets the CPU overlap many. */
INLINE void add_linear(double *block, const int32_t *uniform, const uint64_t *bytes, size_t size) {
    float variates[LINEAR_PAIRS * COUNTERS];
    for (size_t i = 0; i < size * COUNTERS; i++) variates[i] = cauchy(uniform[i]);
    for (size_t pair = 0; pair < size; pair++) {
        double weight = (double)(int64_t)bytes[pair];
        for (uint32_t k = 0; k < COUNTERS; k++) block[k] += weight * (double)variates[pair * COUNTERS + k];
        __asm__("" ::: "memory"); /* or GCC joins two pairs' loops into one that it cannot vectorise */
    }
}

/* Adds `weight` where the word has a one, and subtracts it elsewhere. */
INLINE void add_votes(float *restrict votes, uint32_t word, float weight) {
    union { float value; uint32_t bits; } plain = {weight}, term;
    for (uint32_t bit = 0; bit < 32; bit++) {
        term.bits = plain.bits ^ (~word >> bit << 31);
        votes[bit] += term.value;
    }
}

INLINE void vote(int words, const RowColumns *batch, size_t lane, Hash hash, Coded out) {
    uint64_t bytes = batch->bytes[lane] & INT64_MAX;
    size_t row = bucket_of(hash, words == IPV4_WORDS ? IPV4_VOTE_ROWS : IPV6_VOTE_ROWS);
    float weight = (float)((int64_t)bytes * (1 - 2 * (int64_t)(hash.first & 1)));
    for (int half = 0; half < 2 * words; half++)
        add_votes(out.votes + (row * 2 * words + half) * 32, (uint32_t)(batch->key[half / 2][lane] >> half % 2 * 32), weight);
}

INLINE const uint64_t *row_at(Matrix rows, uint64_t rank) { return row_of(rows, (uint32_t)rank); }

static bool key_precedes(Matrix rows, uint64_t rank, uint64_t other) {
    const uint64_t *a = row_at(rows, rank), *b = row_at(rows, other);
    for (int word = 0; word < rows.columns - 1; word++)
        if (a[word] != b[word]) return a[word] < b[word];
    return false;
}

/* The few pairs whose ranks tie are put in the order of their keys, not of their places in the table. */
static void break_ties(Matrix rows, uint64_t *ranks, size_t count) {
    for (size_t next = 1; next < count; next++)
        for (size_t i = next; i && (ranks[i] ^ ranks[i - 1]) >> 32 == 0 && key_precedes(rows, ranks[i], ranks[i - 1]); i--) {
            uint64_t rank = ranks[i];
            ranks[i] = ranks[i - 1], ranks[i - 1] = rank;
        }
}

INLINE uint32_t bucket_of_rank(uint64_t rank, Coded out) { return bucket_of((Hash){rank, 0}, out.buckets); }

INLINE void encode(int words, Seed seed, Matrix rows, const uint64_t *ranks, size_t count, Coded out, Sums *sums) {
    for (size_t start = 0, size; start < count; start += size) {
        RowColumns batch;
        Hashes hashes;
        uint32_t bucket = bucket_of_rank(ranks[start], out);
        for (size = 0; size < BATCH && start + size < count && bucket_of_rank(ranks[start + size], out) == bucket; size++)
            batch_put(&batch, size, row_at(rows, ranks[start + size]), words);
        for (size_t lane = 0; lane < size; lane++) {
            Hash hash = batch_hash(&batch, lane, seed, words);
            hashes.first[lane] = hash.first, hashes.second[lane] = hash.second;
        }
        for (size_t first = 0; first < size; first += LINEAR_PAIRS) {
            size_t end = size - first < LINEAR_PAIRS ? size : first + LINEAR_PAIRS;
            /* The next batch's rows are fetched in bursts, so that their page walks overlap. */
            for (size_t next = start + size + first; next < start + size + end && next < count; next++)
                __builtin_prefetch(row_at(rows, ranks[next]), 0, 2);
            int32_t uniform[LINEAR_PAIRS * COUNTERS];
            for (size_t lane = first; lane < end; lane++) {
                vote(words, &batch, lane, hash_at(&hashes, lane), out);
                uint64_t variate_seed = variate_seed_of(hash_at(&hashes, lane));
                for (uint32_t k = 0; k < COUNTERS; k++) uniform[(lane - first) * COUNTERS + k] = variate_hash(variate_seed, k);
            }
            add_linear(out.linear + bucket / 2 * COUNTERS, uniform, batch.bytes + first, end - first);
        }
        add_levels(words, sums, &batch, &hashes, size, bucket, out);
    }
    settle_ladder(sums, out);
    settle_labels(words, sums, out);
}

AVX2 static void encode_avx2(Seed seed, Matrix rows, const uint64_t *ranks, size_t count, Coded out, Sums *sums) {
    FOR_FAMILY(rows.columns - 1, encode, seed, rows, ranks, count, out, sums);
}

AVX512 static void encode_avx512(Seed seed, Matrix rows, const uint64_t *ranks, size_t count, Coded out, Sums *sums) {
    FOR_FAMILY(rows.columns - 1, encode, seed, rows, ranks, count, out, sums);
}

bool encode_rows(Seed seed, Matrix rows, uint64_t *ranks, size_t count, Coded out, int build) {
    /* On a cache line's edge, or half of all vectors would straddle two lines. */
    char *memory = calloc(1, sizeof(Sums) + 64);
    if (!memory) return false;
    Sums *sums = (Sums *)(memory + (-(uintptr_t)memory & 63));
    break_ties(rows, ranks, count);
    if (build == WITH_AVX512) encode_avx512(seed, rows, ranks, count, out, sums);
    else if (build == WITH_AVX2) encode_avx2(seed, rows, ranks, count, out, sums);
    else FOR_FAMILY(rows.columns - 1, encode, seed, rows, ranks, count, out, sums);
    free(memory);
    return true;
}

INLINE void rank(int words, Seed seed, Matrix rows, uint64_t *ranks) {
    for (size_t start = 0; start < rows.rows; start += BATCH) {
        RowColumns batch;
        size_t size = rows.rows - start < BATCH ? rows.rows - start : BATCH;
        for (size_t lane = 0; lane < size; lane++) batch_put(&batch, lane, row_of(rows, start + lane), words);
        for (size_t lane = 0; lane < size; lane++)
            ranks[start + lane] = batch_hash(&batch, lane, seed, words).first >> 32 << 32 | (start + lane);
    }
}

AVX2 static void rank_avx2(Seed seed, Matrix rows, uint64_t *ranks) { FOR_FAMILY(rows.columns - 1, rank, seed, rows, ranks); }
AVX512 static void rank_avx512(Seed seed, Matrix rows, uint64_t *ranks) { FOR_FAMILY(rows.columns - 1, rank, seed, rows, ranks); }

void encode_ranks(Seed seed, Matrix rows, uint64_t *ranks, int build) {
    if (build == WITH_AVX512) rank_avx512(seed, rows, ranks);
    else if (build == WITH_AVX2) rank_avx2(seed, rows, ranks);
    else FOR_FAMILY(rows.columns - 1, rank, seed, rows, ranks);
}

void encode_variates(Seed seed, const WideKey *keys, size_t count, uint64_t *hashes, float *variates) {
    for (size_t i = 0; i < count; i++) {
        Hash hash = hash_wide_key(seed, keys[i]);
        hashes[i] = hash.first;
        for (uint32_t k = 0; k < COUNTERS; k++) variates[i * COUNTERS + k] = cauchy(variate_hash(variate_seed_of(hash), k));
    }
}
