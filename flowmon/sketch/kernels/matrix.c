/* Sorting and summing matrices of whole numbers. */
#include <stdlib.h>

#include "dispatch.h"
#include "kernels.h"

INLINE bool precedes(Matrix keys, uint32_t a, uint32_t b) {
    const uint64_t *left = row_of(keys, a), *right = row_of(keys, b);
    int word = 0;
    while (word + 1 < keys.columns && left[word] == right[word]) word++;
    return left[word] < right[word];
}

/* Merges two sorted runs of row numbers onto the end of `to`, and returns its new length. A row whose key is in both
 * leaves the sort, and `twins` notes the earlier row that stays. So the more keys recur, the quicker it is. */
INLINE size_t merge_runs(int words, Matrix keys, const uint32_t *from, const uint32_t *bounds, uint32_t *to, size_t size,
                         uint64_t *twins) {
    size_t left = bounds[0], middle = bounds[1], right = middle, end = bounds[2];
    while (left < middle && right < end) {
        const uint32_t a = from[left], b = from[right];
        bool a_first = false, b_first = false;
        for (int word = words - 1; word >= 0; word--) {
            uint64_t of_a = row_of(keys, a)[word], of_b = row_of(keys, b)[word];
            a_first = (of_a < of_b) | ((of_a == of_b) & a_first), b_first = (of_b < of_a) | ((of_a == of_b) & b_first);
        }
        to[size++] = b_first ? b : a;
        twins[b] = a_first | b_first ? b : a;
        left += !b_first, right += !a_first;
    }
    while (left < middle) to[size++] = from[left++];
    while (right < end) to[size++] = from[right++];
    return size;
}

/* A natural merge sort, since the keys are mostly a few sorted lists set end to end. */
bool matrix_distinct(Matrix keys, uint64_t *places, uint64_t *firsts, size_t *count) {
    uint32_t *memory = malloc((3 * keys.rows + 2) * sizeof(uint32_t));
    if (!memory) return false;
    uint32_t *order = memory, *spare = order + keys.rows, *starts = spare + keys.rows;
    uint64_t *twins = places; /* until the end: an earlier row with the same key, or the row itself */
    size_t runs = 0, size = keys.rows;
    for (uint32_t i = 0; i < keys.rows; i++) {
        twins[i] = order[i] = i;
        if (!i || !precedes(keys, i - 1, i)) starts[runs++] = i;
    }
    while (runs > 1) {
        starts[runs] = starts[runs + 1] = (uint32_t)size;
        size = 0;
        for (size_t run = 0; run < runs; run += 2) {
            uint32_t start = (uint32_t)size;
            size = FOR_WIDTH(keys.columns, merge_runs, keys, order, starts + run, spare, size, twins);
            starts[run / 2] = start;
        }
        uint32_t *merged = spare;
        spare = order, order = merged, runs = (runs + 1) / 2;
    }
    for (uint32_t place = 0; place < size; place++) firsts[place] = order[place], spare[order[place]] = place;
    for (size_t i = 0; i < keys.rows; i++) places[i] = twins[i] == i ? spare[i] : places[twins[i]];
    free(memory);
    *count = size;
    return true;
}

bool matrix_scatter_add(Matrix sums, const uint64_t *places, Matrix terms) {
    for (size_t i = 0; i < terms.rows; i++) {
        if (places[i] >= sums.rows) return false;
        uint64_t *sum = row_of(sums, places[i]);
        for (int j = 0; j < terms.columns; j++) sum[j] = add_saturating(sum[j], row_of(terms, i)[j]);
    }
    return true;
}

void matrix_sum_columns(Matrix matrix, uint64_t *restrict sums) {
    enum { BLOCK = 256 }; /* rows that stay in the cache from one column to the next */
    for (size_t first = 0; first < matrix.rows; first += BLOCK)
        for (int j = 0; j < matrix.columns; j++)
            for (size_t i = first; i < first + BLOCK && i < matrix.rows; i++) {
                uint64_t term = row_of(matrix, i)[j];
                sums[2 * j] += term >> 32, sums[2 * j + 1] += (uint32_t)term;
            }
}

bool matrix_ascends(Matrix keys) {
    for (uint32_t i = 1; i < keys.rows; i++)
        if (!precedes(keys, i - 1, i)) return false;
    return true;
}
