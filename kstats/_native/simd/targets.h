/* The SIMD targets, and the dispatch among the builds of a kernel. See each_target.h. */
#ifndef KSTATS_TARGETS_H
#define KSTATS_TARGETS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define KS_BASELINE 0
#define KS_AVX2 1
#define KS_AVX512 2
#define KS_MAX_LANES 8

#if defined(__GNUC__)
#define KS_INLINE static inline __attribute__((always_inline, unused))
#define KS_PREFETCH(address) __builtin_prefetch(address)
#define KS_PREFETCH_FAR(address) \
    __builtin_prefetch(address, 0, 2) /* spares the first-level cache */
#define KS_UNROLLED _Pragma("GCC unroll 8")
#else
#define KS_INLINE static inline
#define KS_PREFETCH(address) ((void)0)
#define KS_PREFETCH_FAR(address) ((void)0)
#define KS_UNROLLED
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define KS_X86 1
#include <immintrin.h>

static inline int ks_best_target(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return KS_BASELINE;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                   __builtin_cpu_supports("avx512vl")
               ? KS_AVX512
               : KS_AVX2;
}

/* The entries of a dispatch table, in the order of the target numbers. */
#define KS_BUILDS(name) {name##_baseline, name##_avx2, name##_avx512}
#else
static inline int ks_best_target(void) { return KS_BASELINE; }
#define KS_BUILDS(name) {name##_baseline}
#endif

#endif
