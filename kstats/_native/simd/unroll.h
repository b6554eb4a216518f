/* Help for straight-line code on vectors. Include from a kernel header. */
#undef KS_VECTOR_OF

/* The vector of f(0), f(1) and so on, for a macro f. */
#if KS_LANES == 8
#define KS_VECTOR_OF(f) ((vec){f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)})
#elif KS_LANES == 4
#define KS_VECTOR_OF(f) ((vec){f(0), f(1), f(2), f(3)})
#elif KS_LANES == 2
#define KS_VECTOR_OF(f) ((vec){f(0), f(1)})
#else
#define KS_VECTOR_OF(f) (f(0))
#endif

/* 1 in each lane where a comparison holds, and otherwise 0. */
#define KS_ONE_WHERE(mask) (KS_LANES == 1 ? (mask) : -(mask))

#ifdef __GNUC__
#define KS_UNROLLED_FULLY _Pragma("GCC unroll 17")
#else
#define KS_UNROLLED_FULLY
#endif

/* Keeps GCC from putting off an addition, and so from spilling all the terms that wait for it. */
#if defined(KS_X86) && !defined(__clang__)
#define KS_SETTLE(v) __asm__("" : "+v"(v))
#else
#define KS_SETTLE(v) ((void)0)
#endif
