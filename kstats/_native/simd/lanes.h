/* Operations across the lanes of a vector, and on exponents. Include from a kernel header. */
#define v_slide KS(v_slide)
#define v_last KS(v_last)
#define v_reverse KS(v_reverse)
#define v_gather KS(v_gather)
#define v_geometric_bound KS(v_geometric_bound)
#define v_exponent KS(v_exponent)
#define v_power_of_two KS(v_power_of_two)

/* v_slide moves each lane `by` places up (1, 2 or 4), and brings zeros in. */
#if KS_LANES == 8
KS_INLINE vec v_slide(vec v, const int by) {
    __m512i bits = _mm512_castpd_si512(v), zero = _mm512_setzero_si512();
    return _mm512_castsi512_pd(by == 1   ? _mm512_alignr_epi64(bits, zero, 7)
                               : by == 2 ? _mm512_alignr_epi64(bits, zero, 6)
                                         : _mm512_alignr_epi64(bits, zero, 4));
}
KS_INLINE vec v_last(vec v) { return _mm512_permutexvar_pd(_mm512_set1_epi64(7), v); }
KS_INLINE vec v_reverse(vec v) {
    return _mm512_permutexvar_pd(_mm512_set_epi64(0, 1, 2, 3, 4, 5, 6, 7), v);
}
KS_INLINE vec v_gather(const double *p, const int64_t *i) {
    return (vec){p[i[0]], p[i[1]], p[i[2]], p[i[3]], p[i[4]], p[i[5]], p[i[6]], p[i[7]]};
}
#elif KS_LANES == 4
KS_INLINE vec v_slide(vec v, const int by) {
    return by == 1 ? _mm256_blend_pd(_mm256_permute4x64_pd(v, 0x90), _mm256_setzero_pd(), 1)
                   : _mm256_permute2f128_pd(v, v, 0x08);
}
KS_INLINE vec v_last(vec v) { return _mm256_permute4x64_pd(v, 0xff); }
KS_INLINE vec v_reverse(vec v) { return _mm256_permute4x64_pd(v, 0x1b); }
KS_INLINE vec v_gather(const double *p, const int64_t *i) {
    return (vec){p[i[0]], p[i[1]], p[i[2]], p[i[3]]};
}
#elif KS_LANES == 2
KS_INLINE vec v_slide(vec v, const int by) { (void)by; return (vec){0, v[0]}; }
KS_INLINE vec v_last(vec v) { return (vec){v[1], v[1]}; }
KS_INLINE vec v_reverse(vec v) { return (vec){v[1], v[0]}; }
KS_INLINE vec v_gather(const double *p, const int64_t *i) { return (vec){p[i[0]], p[i[1]]}; }
#else
KS_INLINE vec v_slide(vec v, const int by) { return 0; }
KS_INLINE vec v_last(vec v) { return v; }
KS_INLINE vec v_reverse(vec v) { return v; }
KS_INLINE vec v_gather(const double *p, const int64_t *i) { return p[i[0]]; }
#endif

/* At least sqrt(a·b) and at most 20% more, for a, b ≥ 0: bits are logarithms, nearly. */
KS_INLINE vec v_geometric_bound(vec a, vec b) {
    vec mean = v_from_bits((v_bits(v_abs(a)) >> 1) + (v_bits(v_abs(b)) >> 1));
    return v_select(b == 0, v_set(0), mean * 1.07);
}

/* The least e with |v| < 2^e, kept within ±1000 so that 2^e and 2^-e are normal numbers. */
KS_INLINE vec v_exponent(vec v) {
    vec biased = v_from_bits((v_bits(v_abs(v)) >> 52) | v_bits(v_set(0x1p52)));
    return v_min(v_max(biased - (0x1p52 + 1022), v_set(-1000)), v_set(1000));
}

/* 2^e for a whole number e: zero below the normal range, and infinite above it. */
KS_INLINE vec v_power_of_two(vec e) {
    vec biased = v_min(v_max(e, v_set(-1023)), v_set(1024)) + (0x1p52 + 1023);
    return v_from_bits((v_bits(biased) & 2047) << 52);
}
