/* Each hot loop is written once, as plain C, and compiled twice: for any CPU, and for AVX2. */
#pragma once

#include <stdbool.h>

#define INLINE static inline __attribute__((always_inline))

#if defined(__x86_64__)
#define AVX2 __attribute__((target("avx2")))
INLINE bool has_avx2(void) { return __builtin_cpu_supports("avx2"); }
#else
#define AVX2
INLINE bool has_avx2(void) { return false; }
#endif

/* The key's width becomes a constant in each copy, so that its loops unroll. */
#define FOR_FAMILY(words, body, ...) \
    ((words) == IPV4_WORDS ? body(IPV4_WORDS, __VA_ARGS__) : body(IPV6_WORDS, __VA_ARGS__))
#define FOR_WIDTH(words, body, ...) \
    ((words) == 1 ? body(1, __VA_ARGS__) : (words) == 2 ? body(2, __VA_ARGS__) : body(words, __VA_ARGS__))
