/* Each hot loop is written once, as plain C, and compiled for any CPU and for AVX2; the encoder also for AVX-512. */
#pragma once

#include <stdbool.h>

#define INLINE static inline __attribute__((always_inline))

typedef enum { PORTABLE, WITH_AVX2, WITH_AVX512 } Build;

#if defined(__x86_64__)
#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl")))
/* VBMI2 is not used. It rules out the first CPUs with AVX-512, which slow their clock for it. */
INLINE Build best_build(void) {
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vbmi2"))
        return WITH_AVX512;
    return __builtin_cpu_supports("avx2") ? WITH_AVX2 : PORTABLE;
}
#else
#define AVX2
#define AVX512
INLINE Build best_build(void) { return PORTABLE; }
#endif
INLINE bool has_avx2(void) { return best_build() >= WITH_AVX2; }

/* The key's width becomes a constant in each copy, so that its loops unroll. */
#define FOR_FAMILY(words, body, ...) \
    ((words) == IPV4_WORDS ? body(IPV4_WORDS, __VA_ARGS__) : body(IPV6_WORDS, __VA_ARGS__))
#define FOR_WIDTH(words, body, ...) \
    ((words) == 1 ? body(1, __VA_ARGS__) : (words) == 2 ? body(2, __VA_ARGS__) : body(words, __VA_ARGS__))
