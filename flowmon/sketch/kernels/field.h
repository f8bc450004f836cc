/* Arithmetic modulo PRIME. */
#pragma once

#include "dispatch.h"
#include "kernels.h"

INLINE uint32_t multiply(uint32_t a, uint32_t b) { return a * b % PRIME; }
INLINE uint32_t negate(uint32_t a) { return a ? PRIME - a : 0; }

/* Keeps the residue and leaves less than 2^20, without a division: 2^16 is 15 modulo PRIME. */
INLINE uint32_t fold(uint32_t a) { return (a & 0xffff) + 15 * (a >> 16); }

/* a b / 2^16, all in 16 bits. 0x1111 is the inverse of PRIME modulo 2^16. */
INLINE uint16_t montgomery_product(uint16_t a, uint16_t b) {
    uint16_t multiple = (uint16_t)((uint32_t)a * b * 0x1111);
    uint16_t upper = (uint32_t)a * b >> 16, excess = (uint32_t)multiple * PRIME >> 16;
    return (uint16_t)(upper - excess + (upper < excess ? PRIME : 0));
}

/* Filled once, by field_prepare. A number with no square root has 0. */
extern uint16_t inverses[PRIME], square_roots[PRIME];

INLINE uint32_t invert(uint32_t a) { return inverses[a % PRIME]; }
