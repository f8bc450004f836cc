/* Loops over whole sketches, which a collector runs for fifteen of them in every period of every router. */
#include "kernels.h"

enum { BLOCK = 256 };

/* One step of a merge join of IPv4 rows. Which side is ahead cannot be foreseen, so it does not branch on that. */
static inline void join_step(const uint64_t *left, const uint64_t *right, size_t *i, size_t *j, uint64_t *found) {
    uint64_t a = left[2 * *i], b = right[2 * *j];
    found[*i] += right[2 * *j + 1] & -(uint64_t)(a == b);
    *i += a <= b, *j += b <= a;
}

/* Each step waits for the one before, so the two halves are joined side by side. */
static void gather_ipv4(Rows wanted, Rows rows, uint64_t *found) {
    const uint64_t *left = wanted.data, *right = rows.data;
    size_t half = wanted.count / 2, split = 0;
    for (size_t end = wanted.count ? rows.count : 0; split < end;) {
        size_t middle = (split + end) / 2;
        if (right[2 * middle] < left[2 * half]) split = middle + 1;
        else end = middle;
    }
    size_t i = 0, j = 0, k = half, l = split;
    while (i < half && j < split && k < wanted.count && l < rows.count) {
        join_step(left, right, &i, &j, found);
        join_step(left, right, &k, &l, found);
    }
    while (i < half && j < split) join_step(left, right, &i, &j, found);
    while (k < wanted.count && l < rows.count) join_step(left, right, &k, &l, found);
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
        size_t size = count - first < BLOCK ? count - first : BLOCK;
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
        size_t size = count - first < BLOCK ? count - first : BLOCK;
        uint32_t place[BLOCK];
        weave_block(planes, first, size, place);
        for (size_t i = 0; i < size; i++) {
            if (place[i] >= places) return false;
            out[(first + i) * stride] = listed[place[i]];
        }
    }
    return true;
}

void bulk_add_residues(uint16_t *restrict sums, const uint16_t *restrict terms, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint16_t rest = PRIME - terms[i]; /* a - (PRIME - b), and PRIME back where that borrows: all in 16 bits */
        sums[i] = sums[i] - rest + (sums[i] < rest ? PRIME : 0);
    }
}
