/* Tallies: rows of a key and its bytes, packets and records. A row whose measures are all zero is a hole. */
#include "pair.h"

enum { AHEAD = 16 }; /* rows between a slot's prefetch and its use */

#define FOR_WIDTH(words, body, ...) \
    ((words) == 1 ? body(1, __VA_ARGS__) : (words) == 2 ? body(2, __VA_ARGS__) : body(words, __VA_ARGS__))

/* Much cheaper than SipHash, and enough where no hash is ever shown: a record takes six of these. */
INLINE uint64_t quick_hash(Seed seed, const uint64_t *key, int words) {
    uint64_t hash = seed.k0;
    for (int word = 0; word < words; word++) hash = mix(hash ^ key[word]) + seed.k1;
    return hash;
}

INLINE bool is_hole(const uint64_t *measures) { return !(measures[0] | measures[1] | measures[2]); }

INLINE bool same_key(const uint64_t *a, const uint64_t *b, int words) {
    uint64_t differs = 0;
    for (int word = 0; word < words; word++) differs |= a[word] ^ b[word];
    return !differs;
}

INLINE size_t insert(int words, Seed seed, Matrix slots, Matrix keys, Matrix measures, Filling *filling) {
    const size_t width = words + MEASURES;
    uint64_t *const end = slots.data + slots.rows * width;
    size_t taken = 0, room = filling->room, with_bytes = 0;
    while (taken < keys.rows && room) {
        uint64_t *home[BATCH];
        size_t lanes = keys.rows - taken < BATCH ? keys.rows - taken : BATCH;
        if (lanes > room) lanes = room;
        for (size_t lane = 0; lane < lanes; lane++) {
            uint64_t hash = quick_hash(seed, row_of(keys, taken + lane), words);
            home[lane] = slots.data + ((hash >> 32) * slots.rows >> 32) * width;
            if (lane < AHEAD) __builtin_prefetch(home[lane], 1);
        }
        for (size_t lane = 0; lane < lanes; lane++, taken++) {
            if (lane + AHEAD < lanes) {
                __builtin_prefetch(home[lane + AHEAD], 1);
                __builtin_prefetch(home[lane + AHEAD] + 2 * width - 1, 1);
            }
            const uint64_t *key = row_of(keys, taken), *added = row_of(measures, taken);
            if (is_hole(added)) continue;
            uint64_t *slot = home[lane];
            while (!is_hole(slot + words) & !same_key(slot, key, words))
                if ((slot += width) == end) slot = slots.data;
            room -= is_hole(slot + words);
            with_bytes += !slot[words] & !!added[0];
            for (int word = 0; word < words; word++) slot[word] = key[word];
            for (int m = 0; m < MEASURES; m++) slot[words + m] = add_saturating(slot[words + m], added[m]);
        }
    }
    *filling = (Filling){room, with_bytes};
    return taken;
}

size_t tally_insert(Seed seed, Matrix slots, Matrix keys, Matrix measures, Filling *filling) {
    return FOR_WIDTH(keys.columns, insert, seed, slots, keys, measures, filling);
}

INLINE size_t pack(int words, Matrix slots) {
    const size_t width = words + MEASURES;
    size_t count = 0;
    for (size_t slot = 0; slot < slots.rows; slot++) {
        const uint64_t *row = slots.data + slot * width;
        bool used = !is_hole(row + words);
        for (size_t word = 0; word < width; word++) slots.data[count * width + word] = row[word];
        count += used;
    }
    return count;
}

size_t tally_pack(Matrix slots) { return FOR_WIDTH(slots.columns - MEASURES, pack, slots); }

/* The last run of equal keys, and the number of runs. Runs end at random, so they are followed without a branch. */
typedef struct { size_t count; uint64_t key, sums[MEASURES]; } Runs;

INLINE void extend_runs(Runs *runs, uint64_t key, const uint64_t *measures, uint64_t *rows) {
    uint64_t continues = -(uint64_t)((runs->count != 0) & (key == runs->key));
    runs->count += !continues, runs->key = key;
    for (int m = 0; m < MEASURES; m++) runs->sums[m] = add_saturating(runs->sums[m] & continues, measures[m]);
    uint64_t *row = rows + (runs->count - 1) * (1 + MEASURES);
    row[0] = key;
    for (int m = 0; m < MEASURES; m++) row[1 + m] = runs->sums[m];
}

size_t tally_merge_runs(Matrix rows) {
    Runs runs = {0};
    for (size_t i = 0; i < rows.rows; i++) extend_runs(&runs, row_of(rows, i)[0], row_of(rows, i) + 1, rows.data);
    return runs.count;
}

void tally_tag(Matrix pairs, bool by_source, uint64_t *tags) {
    for (size_t i = 0; i < pairs.rows; i++) tags[i] = row_of(pairs, i)[0] >> (by_source ? 32 : 0) << 32 | i;
}

size_t tally_merge_tagged(Matrix pairs, const uint64_t *tags, Matrix out) {
    Runs runs = {0};
    for (size_t i = 0; i < pairs.rows && (uint32_t)tags[i] < pairs.rows; i++) {
        if (i + 2 * AHEAD < pairs.rows && (uint32_t)tags[i + 2 * AHEAD] < pairs.rows) {
            const uint64_t *later = row_of(pairs, (uint32_t)tags[i + 2 * AHEAD]);
            __builtin_prefetch(later + 1), __builtin_prefetch(later + MEASURES);
        }
        extend_runs(&runs, tags[i] >> 32, row_of(pairs, (uint32_t)tags[i]) + 1, out.data);
    }
    return runs.count;
}

/* Keeps `largest` as the largest values seen, in rising order. */
INLINE void note_value(uint64_t *largest, size_t count, uint64_t value) {
    if (value <= largest[0]) return;
    size_t at = 0;
    for (; at + 1 < count && largest[at + 1] < value; at++) largest[at] = largest[at + 1];
    largest[at] = value;
}

INLINE int prioritize(int words, Seed seed, Matrix rows, const double *scales, double *priorities, Matrix largest) {
    for (size_t i = 0; i < rows.rows; i++) {
        const uint64_t *row = row_of(rows, i);
        double share = 0;
        for (int m = 0; m < MEASURES; m++) {
            double part = (double)(int64_t)row[words + m] * scales[m];
            share = part > share ? part : share;
            note_value(row_of(largest, m), largest.columns, row[words + m]);
        }
        double dither = (double)(int64_t)((mix(quick_hash(seed, row, words)) >> 11) + 1) * 0x1p-53;
        priorities[i] = share / dither;
    }
    return 0;
}

void tally_prioritize(Seed seed, Matrix rows, const double *scales, double *priorities, Matrix largest) {
    FOR_WIDTH(rows.columns - MEASURES, prioritize, seed, rows, scales, priorities, largest);
}
