/* Sorting, summing and writing matrices of whole numbers. */
#include <stdlib.h>

#include "dispatch.h"
#include "kernels.h"

INLINE bool precedes(Matrix keys, uint32_t a, uint32_t b) {
    const uint64_t *left = row_of(keys, a), *right = row_of(keys, b);
    int word = 0;
    while (word + 1 < keys.columns && left[word] == right[word]) word++;
    return left[word] < right[word];
}

static void merge_runs(Matrix keys, const uint32_t *from, uint32_t *to, size_t start, size_t middle, size_t end) {
    size_t left = start, right = middle;
    while (left < middle && right < end) {
        bool takes_right = precedes(keys, from[right], from[left]);
        to[start++] = takes_right ? from[right] : from[left];
        right += takes_right, left += !takes_right;
    }
    while (left < middle) to[start++] = from[left++];
    while (right < end) to[start++] = from[right++];
}

/* A natural merge sort, since the keys are mostly a few sorted lists set end to end. */
bool matrix_distinct(Matrix keys, uint64_t *places, uint64_t *firsts, size_t *count) {
    uint32_t *memory = malloc((3 * keys.rows + 2) * sizeof(uint32_t));
    if (!memory) return false;
    uint32_t *order = memory, *spare = order + keys.rows, *starts = spare + keys.rows;
    size_t runs = 0;
    for (uint32_t i = 0; i < keys.rows; i++) {
        order[i] = i;
        if (!i || precedes(keys, i, i - 1)) starts[runs++] = i;
    }
    while (runs > 1) {
        starts[runs] = starts[runs + 1] = (uint32_t)keys.rows;
        for (size_t run = 0; run < runs; run += 2) {
            merge_runs(keys, order, spare, starts[run], starts[run + 1], starts[run + 2]);
            starts[run / 2] = starts[run];
        }
        uint32_t *merged = spare;
        spare = order, order = merged, runs = (runs + 1) / 2;
    }
    size_t found = 0;
    for (size_t i = 0; i < keys.rows; i++) {
        if (!i || precedes(keys, order[i - 1], order[i])) firsts[found++] = order[i];
        places[order[i]] = found - 1;
    }
    free(memory);
    *count = found;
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
    for (size_t i = 0; i < matrix.rows; i++)
        for (int j = 0; j < matrix.columns; j++) {
            uint64_t term = row_of(matrix, i)[j];
            sums[2 * j] += term >> 32, sums[2 * j + 1] += (uint32_t)term;
        }
}

bool matrix_ascends(Matrix keys) {
    for (uint32_t i = 1; i < keys.rows; i++)
        if (!precedes(keys, i - 1, i)) return false;
    return true;
}

size_t varints_write(const uint64_t *numbers, size_t count, uint8_t *out) {
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t rest = numbers[i];
        for (; rest > 0x7f; rest >>= 7) out[size++] = (uint8_t)rest | 0x80;
        out[size++] = (uint8_t)rest;
    }
    return size;
}

bool varints_read(const uint8_t *data, size_t size, uint64_t *numbers, size_t count) {
    size_t at = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t number = 0;
        for (int shift = 0;; shift += 7) {
            if (at == size || shift > 63) return false;
            number |= (uint64_t)(data[at] & 0x7f) << shift;
            if (data[at++] < 0x80) break;
        }
        numbers[i] = number;
    }
    return at == size;
}
