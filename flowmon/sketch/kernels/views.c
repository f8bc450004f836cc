/* A view's rows: writing and reading them, and adding them to a sum. */
#include <string.h>

#include "dispatch.h"
#include "kernels.h"

size_t varints_write(const uint64_t *numbers, size_t count, uint8_t *out) {
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t rest = numbers[i];
        for (; rest > 0x7f; rest >>= 7) out[size++] = (uint8_t)rest | 0x80;
        out[size++] = (uint8_t)rest;
    }
    return size;
}

/* Reads one number and moves `at` past it. */
static bool read_varint(const uint8_t **at, const uint8_t *end, uint64_t *number) {
    *number = 0;
    for (int shift = 0; *at < end && shift < 64; shift += 7) {
        *number |= (uint64_t)(**at & 0x7f) << shift;
        if (*(*at)++ < 0x80) return true;
    }
    return false;
}

INLINE uint64_t word_at(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

/* A bit for each of 64 bytes, which is set if a number ends there. The product gathers a word's top bits. */
INLINE uint64_t number_ends(const uint8_t *bytes) {
    uint64_t ends = 0;
    for (int first = 0; first < 64; first += 8)
        ends |= (~word_at(bytes + first) & 0x8080808080808080) * 0x0002040810204081 >> 56 << first;
    return ends;
}

/* Turns the first 8 bytes of each number, which is no longer, into its value: joins the 7-bit groups up to its end. */
INLINE void join_groups(uint64_t *words, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint64_t ends = ~words[i] & 0x8080808080808080, word = words[i] & (ends ^ (ends - 1));
        word = (word & 0x007f007f007f007f) | (word & 0x7f007f007f007f00) >> 1;
        word = (word & 0x00003fff00003fff) | (word & 0x3fff00003fff0000) >> 2;
        words[i] = (word & 0x000000000fffffff) | (word & 0x0fffffff00000000) >> 4;
    }
}

/* Finds where many numbers end before it reads any, so that none has to wait for the length of the last. */
INLINE bool read_varints(const uint8_t **from, const uint8_t *end, uint64_t *restrict numbers, size_t count) {
    const uint8_t *at = *from;
    for (size_t found = 0; found < count;) {
        const size_t first = found;
        for (uint64_t too_long = 0; !too_long && found < count && end - at >= 64 + 8;) {
            const uint8_t *window = at;
            uint64_t ends = number_ends(window);
            too_long = ~ends; /* becomes the bytes from which on 8 end no number */
            for (int run = 1; run < 8; run *= 2) too_long &= too_long >> run;
            for (ends &= (too_long & -too_long) - 1; ends && found < count; ends &= ends - 1)
                numbers[found++] = word_at(at), at = window + 1 + __builtin_ctzll(ends);
        }
        join_groups(numbers + first, found - first);
        if (found < count && !read_varint(&at, end, &numbers[found++])) return false;
    }
    *from = at;
    return true;
}

INLINE bool read_rows(const uint8_t *data, size_t size, size_t rows, int words, uint64_t *restrict keys, int groups,
                      uint64_t *restrict counts) {
    enum { BLOCK = 256, MAX_COLUMNS = VIEW_KEY_WORDS + VIEW_GROUPS * MEASURES };
    const uint8_t *at = data, *end = data + size;
    const size_t columns = words + groups * MEASURES;
    uint64_t divisors[MAX_COLUMNS], numbers[BLOCK * MAX_COLUMNS];
    if (!read_varints(&at, end, divisors, columns)) return false;
    for (size_t first = 0; first < rows; first += BLOCK) {
        size_t count = rows - first < BLOCK ? rows - first : BLOCK;
        if (!read_varints(&at, end, numbers, count * columns)) return false;
        for (int j = 0; j < words; j++) {
            const uint64_t is_step = j < 2 ? UINT64_MAX : 0; /* a prefix length is not */
            uint64_t word = first ? keys[(first - 1) * words + j] : 0;
            for (size_t i = 0; i < count; i++)
                keys[(first + i) * words + j] = word = numbers[i * columns + j] * divisors[j] + (word & is_step);
        }
        for (int group = 0, column = words; group < groups; group++, column += MEASURES)
            for (size_t i = 0; i < count; i++)
                for (int m = 0; m < MEASURES; m++)
                    counts[(group * rows + first + i) * MEASURES + m] = numbers[i * columns + column + m] * divisors[column + m];
    }
    return at == end;
}

AVX2 static bool read_rows_avx2(const uint8_t *data, size_t size, size_t rows, int words, uint64_t *keys, int groups,
                                uint64_t *counts) {
    return read_rows(data, size, rows, words, keys, groups, counts);
}

bool view_rows_read(const uint8_t *data, size_t size, size_t rows, int words, uint64_t *restrict keys, int groups,
                    uint64_t *restrict counts) {
    return has_avx2() ? read_rows_avx2(data, size, rows, words, keys, groups, counts)
                      : read_rows(data, size, rows, words, keys, groups, counts);
}

void view_estimate(Matrix low, const double *ceilings, const double *units, double *restrict estimates,
                   double *restrict chances) {
    for (size_t i = 0; i < low.rows; i++) {
        double values[MEASURES], chance = 1e-18;
        for (int m = 0; m < MEASURES; m++) {
            values[m] = (double)(int64_t)row_of(low, i)[m];
            double own = values[m] > ceilings[m] ? 1 : values[m] / units[m];
            chance = own > chance ? own : chance;
        }
        chances[i] = chance = chance < 1 ? chance : 1;
        for (int m = 0; m < MEASURES; m++) estimates[i * MEASURES + m] = values[m] / chance;
    }
}

bool view_add(ViewRows sum, const uint64_t *places, ViewRows view, const uint64_t *ceilings, Matrix ceilings_of_kept) {
    for (size_t i = 0; i < view.low.rows; i++) {
        const uint64_t place = places[i];
        if (place >= sum.low.rows) return false;
        uint64_t *low = row_of(sum.low, place), *slack = row_of(sum.slack, place), *kept = row_of(ceilings_of_kept, place);
        double *estimate = (double *)row_of(sum.estimate, place), *chance = (double *)row_of(sum.chance, place);
        for (int m = 0; m < MEASURES; m++) {
            low[m] = add_saturating(low[m], row_of(view.low, i)[m]);
            slack[m] = add_saturating(slack[m], row_of(view.slack, i)[m]);
            kept[m] = add_saturating(kept[m], ceilings[m]);
            estimate[m] += ((const double *)row_of(view.estimate, i))[m];
        }
        double own = *(const double *)row_of(view.chance, i);
        *chance = own > *chance ? own : *chance;
    }
    return true;
}
