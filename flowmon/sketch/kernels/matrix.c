/* Sorting, summing and writing matrices of whole numbers. */
#include <stdlib.h>

#include "dispatch.h"
#include <string.h>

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

size_t varints_write(const uint64_t *numbers, size_t count, uint8_t *out) {
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t rest = numbers[i];
        for (; rest > 0x7f; rest >>= 7) out[size++] = (uint8_t)rest | 0x80;
        out[size++] = (uint8_t)rest;
    }
    return size;
}

/* Reads one number and moves `at` past it. Most fit in a word, whose 7-bit groups are joined without a branch. */
static inline bool read_varint(const uint8_t **at, const uint8_t *end, uint64_t *number) {
    uint64_t word = UINT64_MAX;
    if (end - *at >= 8) memcpy(&word, *at, 8);
    uint64_t last_bytes = ~word & 0x8080808080808080;
    if (last_bytes) {
        *at += __builtin_ctzll(last_bytes) / 8 + 1;
        word &= last_bytes ^ (last_bytes - 1);
        word = (word & 0x007f007f007f007f) | (word & 0x7f007f007f007f00) >> 1;
        word = (word & 0x00003fff00003fff) | (word & 0x3fff00003fff0000) >> 2;
        *number = (word & 0x000000000fffffff) | (word & 0x0fffffff00000000) >> 4;
        return true;
    }
    *number = 0;
    for (int shift = 0; *at < end && shift < 64; shift += 7) {
        *number |= (uint64_t)(**at & 0x7f) << shift;
        if (*(*at)++ < 0x80) return true;
    }
    return false;
}

bool view_rows_read(const uint8_t *data, size_t size, size_t rows, int words, uint64_t *restrict keys, int groups,
                    uint64_t *restrict counts) {
    const uint8_t *at = data, *end = data + size;
    uint64_t divisors[VIEW_KEY_WORDS + VIEW_GROUPS * MEASURES], before[VIEW_KEY_WORDS] = {0}, number;
    for (int j = 0; j < words + groups * MEASURES; j++)
        if (!read_varint(&at, end, &divisors[j])) return false;
    for (size_t i = 0; i < rows; i++) {
        const uint64_t *divisor = divisors;
        for (int j = 0; j < words; j++) {
            if (!read_varint(&at, end, &number)) return false;
            *keys++ = before[j] = number * *divisor++ + (j < 2 ? before[j] : 0); /* a prefix length is no step */
        }
        for (int group = 0; group < groups; group++)
            for (int j = 0; j < MEASURES; j++) {
                if (!read_varint(&at, end, &number)) return false;
                counts[(group * rows + i) * MEASURES + j] = number * *divisor++;
            }
    }
    return at == end;
}
