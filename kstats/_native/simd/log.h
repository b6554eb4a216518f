/* The logarithm and the square root of a `vec`. Include it as "simd/log.h", like exp.h. */
#define v_log KS(v_log)
#define v_sqrt KS(v_sqrt)

#if KS_TARGET == KS_AVX512
KS_INLINE vec v_sqrt(vec x) { return _mm512_sqrt_pd(x); }
#elif KS_TARGET == KS_AVX2
KS_INLINE vec v_sqrt(vec x) { return _mm256_sqrt_pd(x); }
#else
KS_INLINE vec v_sqrt(vec x) {
    double lane[KS_LANES];
    v_store(lane, x);
    for (int i = 0; i < KS_LANES; i++) lane[i] = sqrt(lane[i]);
    return v_load(lane);
}
#endif

/* For a positive, normal x = m·2^k with m in [√½, √2): log m = 2·atanh s, s = (m − 1)/(m + 1). */
KS_INLINE vec v_log(vec x) {
    const int64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    vmask biased = (vmask)((vword)v_bits(x) + (uint64_t)(one - root_half));
    vec k = v_from_bits((biased >> 52) | 0x4330000000000000) - (0x1p52 + 1023);
    vec m = v_from_bits((biased & 0xfffffffffffff) + root_half);
    vec s = (m - 1.0) / (m + 1.0), square = s * s, series = v_set(2.0 / 19);
    for (int n = 17; n > 0; n -= 2) series = v_fma(series, square, v_set(2.0 / n));
    return v_fma(k, v_set(0.6931471805599453), s * series);
}
