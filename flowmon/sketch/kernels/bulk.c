/* Loops over whole sketches, which a collector runs for fifteen of them in every period of every router. */
#include <string.h>

#include "kernels.h"

enum { BLOCK = 256, STRETCHES = 4 };

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* One step of a merge join of IPv4 rows. Which side is ahead cannot be foreseen, so it does not branch on that. */
static inline void join_step(const uint64_t *left, const uint64_t *right, size_t *i, size_t *j, uint64_t *found) {
    uint64_t a = left[2 * *i], b = right[2 * *j];
    found[*i] += right[2 * *j + 1] & -(uint64_t)(a == b);
    *i += a <= b, *j += b <= a;
}

static size_t first_row_from(Rows rows, uint64_t key) {
    size_t first = 0;
    for (size_t end = rows.count; first < end;) {
        size_t middle = (first + end) / 2;
        if (rows.data[2 * middle] < key) first = middle + 1;
        else end = middle;
    }
    return first;
}

/* Each step waits for the one before, so several stretches of keys are joined side by side. */
static void gather_ipv4(Rows wanted, Rows rows, uint64_t *found) {
    if (!wanted.count) return;
    const uint64_t *left = wanted.data, *right = rows.data;
    size_t i[STRETCHES], j[STRETCHES], end[STRETCHES];
    for (int s = 0; s < STRETCHES; s++) {
        i[s] = wanted.count * s / STRETCHES, end[s] = wanted.count * (s + 1) / STRETCHES;
        j[s] = first_row_from(rows, left[2 * i[s]]);
    }
    for (size_t steps = 1; steps;) {
        steps = SIZE_MAX; /* that take no stretch past its end */
        for (int s = 0; s < STRETCHES; s++) steps = smaller(steps, smaller(end[s] - i[s], rows.count - j[s]));
        for (size_t step = 0; step < steps; step++)
            for (int s = 0; s < STRETCHES; s++) join_step(left, right, i + s, j + s, found);
    }
    for (int s = 0; s < STRETCHES; s++)
        while (i[s] < end[s] && j[s] < rows.count) join_step(left, right, i + s, j + s, found);
}

void bulk_gather(Rows wanted, Rows rows, uint64_t *found) {
    if (rows.words == IPV4_WORDS) {
        gather_ipv4(wanted, rows, found);
        return;
    }
    const uint64_t *left = wanted.data, *right = rows.data;
    size_t i = 0, j = 0;
    while (i < wanted.count && j < rows.count) {
        const uint64_t *a = left + (IPV6_WORDS + 1) * i, *b = right + (IPV6_WORDS + 1) * j;
        int word = 0;
        while (word < IPV6_WORDS - 1 && a[word] == b[word]) word++;
        if (a[word] == b[word]) found[i] += b[IPV6_WORDS];
        i += a[word] <= b[word], j += b[word] <= a[word];
    }
}

/* A loop of its own, which the compiler vectorises. */
static void weave_block(const uint8_t *const planes[4], size_t first, size_t size, uint32_t *restrict out) {
    static const uint8_t zeros[BLOCK];
    const uint8_t *at[4];
    for (int plane = 0; plane < 4; plane++) at[plane] = planes[plane] ? planes[plane] + first : zeros;
    for (size_t i = 0; i < size; i++) out[i] = at[0][i] | at[1][i] << 8 | at[2][i] << 16 | (uint32_t)at[3][i] << 24;
}

void bulk_weave(const uint8_t *const planes[8], size_t count, uint64_t steps, uint64_t *out, size_t stride) {
    uint64_t sum = 0;
    for (size_t first = 0; first < count; first += BLOCK) {
        size_t size = smaller(count - first, BLOCK);
        uint32_t lower[BLOCK], upper[BLOCK];
        weave_block(planes, first, size, lower);
        weave_block(planes + 4, first, size, upper);
        for (size_t i = 0; i < size; i++) {
            uint64_t word = lower[i] | (uint64_t)upper[i] << 32;
            sum += word & steps;
            out[(first + i) * stride] = (word & ~steps) | sum;
        }
    }
}

bool bulk_look_up(const uint8_t *const planes[4], size_t count, const uint64_t *listed, size_t places, uint64_t *out,
                  size_t stride) {
    for (size_t first = 0; first < count; first += BLOCK) {
        size_t size = smaller(count - first, BLOCK);
        uint32_t place[BLOCK];
        weave_block(planes, first, size, place);
        for (size_t i = 0; i < size; i++) {
            if (place[i] >= places) return false;
            out[(first + i) * stride] = listed[place[i]];
        }
    }
    return true;
}

bool bulk_spread(const uint8_t *bitmap, const uint8_t *stored, size_t left, size_t count, size_t size, uint8_t *out,
                 size_t stride) {
    for (size_t i = 0; i < count; i++) {
        if (!(bitmap[i / 8] >> i % 8 & 1)) continue;
        if (left < size) return false;
        memcpy(out + i * stride, stored, size);
        stored += size, left -= size;
    }
    return true;
}

void bulk_add_residues(uint16_t *restrict sums, const uint16_t *restrict terms, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint16_t rest = PRIME - terms[i]; /* a - (PRIME - b), and PRIME back where that borrows: all in 16 bits */
        sums[i] = sums[i] - rest + (sums[i] < rest ? PRIME : 0);
    }
}
