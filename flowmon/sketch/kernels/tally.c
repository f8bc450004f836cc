/* The views' loops over rows of a key and its bytes, packets and records. */
#include "pair.h"

enum { AHEAD = 32 }; /* rows between a prefetch and its use */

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
    for (size_t i = 0; i < out.rows && (uint32_t)tags[i] < pairs.rows; i++) {
        if (i + AHEAD < out.rows && (uint32_t)tags[i + AHEAD] < pairs.rows)
            __builtin_prefetch(row_of(pairs, (uint32_t)tags[i + AHEAD]) + 1);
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

/* Each step is a long chain, and a short loop of its own lets the CPU overlap many. */
INLINE int prioritize(int words, Seed seed, Matrix rows, const double *restrict scales, double *restrict priorities,
                      Matrix largest) {
    for (size_t first = 0; first < rows.rows; first += BATCH) {
        size_t size = rows.rows - first < BATCH ? rows.rows - first : BATCH;
        int64_t dithers[BATCH];
        for (size_t i = 0; i < size; i++) dithers[i] = (mix(quick_hash(seed, row_of(rows, first + i), words)) >> 11) + 1;
        for (size_t i = 0; i < size; i++) {
            double share = 0;
            for (int m = 0; m < MEASURES; m++) {
                double part = (double)(int64_t)row_of(rows, first + i)[words + m] * scales[m];
                share = part > share ? part : share;
            }
            priorities[first + i] = share / ((double)dithers[i] * 0x1p-53);
        }
        for (int m = 0; m < MEASURES; m++)
            for (size_t i = 0; i < size; i++) note_value(row_of(largest, m), largest.columns, row_of(rows, first + i)[words + m]);
    }
    return 0;
}

void tally_prioritize(Seed seed, Matrix rows, const double *scales, double *priorities, Matrix largest) {
    FOR_WIDTH(rows.columns - MEASURES, prioritize, seed, rows, scales, priorities, largest);
}
