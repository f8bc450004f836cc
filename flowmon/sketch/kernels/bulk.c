/* Loops over whole sketches, which a collector runs for fifteen of them in every period of every router. */
#include "kernels.h"

enum { BLOCK = 256 };

void bulk_gather(Rows wanted, Rows rows, uint64_t *found) {
    const uint64_t *left = wanted.data, *right = rows.data;
    size_t i = 0, j = 0;
    if (rows.words == IPV4_WORDS) {
        /* Which side is ahead cannot be foreseen, so nothing here branches on it. */
        while (i < wanted.count && j < rows.count) {
            uint64_t a = left[2 * i], b = right[2 * j];
            found[i] += right[2 * j + 1] & -(uint64_t)(a == b);
            i += a <= b, j += b <= a;
        }
        return;
    }
    while (i < wanted.count && j < rows.count) {
        const uint64_t *a = left + (IPV6_WORDS + 1) * i, *b = right + (IPV6_WORDS + 1) * j;
        int word = 0;
        while (word < IPV6_WORDS - 1 && a[word] == b[word]) word++;
        if (a[word] == b[word]) found[i] += b[IPV6_WORDS];
        i += a[word] <= b[word], j += b[word] <= a[word];
    }
}

void bulk_weave(const uint8_t *planes, size_t count, uint64_t steps, uint64_t *out, size_t stride) {
    uint64_t sum = 0;
    for (size_t first = 0; first < count; first += BLOCK) {
        size_t size = count - first < BLOCK ? count - first : BLOCK;
        uint32_t halves[2][BLOCK]; /* in a loop of their own, which the compiler vectorises */
        for (int half = 0; half < 2; half++) {
            const uint8_t *at = planes + 4 * half * count + first;
            for (size_t i = 0; i < size; i++)
                halves[half][i] = at[i] | at[count + i] << 8 | at[2 * count + i] << 16 | (uint32_t)at[3 * count + i] << 24;
        }
        for (size_t i = 0; i < size; i++) {
            uint64_t word = halves[0][i] | (uint64_t)halves[1][i] << 32;
            sum += word & steps;
            out[(first + i) * stride] = (word & ~steps) | sum;
        }
    }
}

void bulk_add_residues(uint16_t *restrict sums, const uint16_t *restrict terms, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint16_t rest = PRIME - terms[i]; /* a - (PRIME - b), and PRIME back where that borrows: all in 16 bits */
        sums[i] = sums[i] - rest + (sums[i] < rest ? PRIME : 0);
    }
}
