/* The exponential of a `vec`, to about one unit in the last place.
 *
 * Include it as "simd/exp.h" at the top of a kernel header: like vector.h, it is compiled once for
 * each target. With x = k·ln 2 + r, e^x = 2^k·(1 + r + r²·P(r)), where P is a Chebyshev fit whose
 * own error is below 3e-17.
 */
#define v_exp KS(v_exp)
#define v_exp_flushed KS(v_exp_flushed)
#define v_exp_reduced KS(v_exp_reduced)
#define v_two_to_the KS(v_two_to_the)

#define KS_LOG2_E 1.4426950408889634
/* ln 2 in two parts. The first has 32 bits, so that its product with k is exact. */
#define KS_LN2_HIGH 0x1.62e42feep-1
#define KS_LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds a double to an integer, which then stands in the low bits of the sum. */
#define KS_ROUNDER 0x1.8p52

#if KS_TARGET == KS_AVX512

/* e^x for |x| < 1e4 in the lanes that are kept, and 0 in the others. Here k is a multiple of 1/16,
 * and a table in two registers gives the fractional power of two. That halves the degree of P. */
KS_INLINE vec v_exp_reduced(vec x, __mmask8 kept) {
    const vec first = {1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
                       1.189207115002721, 1.241857812073484, 1.2968395546510096,
                       1.3542555469368927};
    const vec second = {1.4142135623730951, 1.4768261459394993, 1.5422108254079407,
                        1.6104903319492543, 1.681792830507429, 1.7562521603732995,
                        1.8340080864093424, 1.9152065613971474};
    vec rounded = v_fma(x, v_set(KS_LOG2_E), v_set(KS_ROUNDER / 16));
    vec k = rounded - KS_ROUNDER / 16;
    vec r = v_fma(k, v_set(-KS_LN2_LOW), v_fma(k, v_set(-KS_LN2_HIGH), x));
    vec power = _mm512_permutex2var_pd(first, (__m512i)rounded, second);
    vec p = v_fma(v_set(0.0013889034639665864), r, v_set(0.008333449934107185));
    p = v_fma(p, r, v_set(0.04166666666495362));
    p = v_fma(p, r, v_set(0.16666666665296223));
    p = v_fma(p, r, v_set(0.5));
    p = v_fma(p, r, v_set(1.0));
    return _mm512_maskz_scalef_pd(kept, v_fma(p * r, power, power), k); /* scales by 2^floor(k) */
}

/* e^x for any x, subnormal results included. NaN gives NaN. */
KS_INLINE vec v_exp(vec x) {
    return v_exp_reduced(v_min(v_set(710), v_max(v_set(-746), x)), 0xFF);
}

/* e^x for x ≤ 709, but 0 unless x > least, where least ≥ −708. Faster than v_exp, and it keeps
 * subnormals, which are a hundred times slower than other numbers, out of what follows. */
KS_INLINE vec v_exp_flushed(vec x, double least) {
    return v_exp_reduced(x, _mm512_cmp_pd_mask(x, v_set(least), _CMP_GT_OQ));
}

#else

/* e^r, with k + KS_ROUNDER in `rounded`. */
KS_INLINE vec v_exp_reduced(vec x, vec *rounded) {
    *rounded = v_fma(x, v_set(KS_LOG2_E), v_set(KS_ROUNDER));
    vec k = *rounded - KS_ROUNDER;
    vec r = v_fma(k, v_set(-KS_LN2_LOW), v_fma(k, v_set(-KS_LN2_HIGH), x));
    /* The even and the odd powers go separately, which halves the chain of dependent steps. */
    vec s = r * r;
    vec odd = v_fma(v_set(2.5100472505694996e-08), s, v_set(2.7557268276905696e-06));
    vec even = v_fma(v_set(2.7620201591031547e-07), s, v_set(2.4801521057868204e-05));
    odd = v_fma(odd, s, v_set(0.00019841269863171557));
    even = v_fma(even, s, v_set(0.0013888888917367081));
    odd = v_fma(odd, s, v_set(0.008333333333330039));
    even = v_fma(even, s, v_set(0.041666666666623824));
    odd = v_fma(odd, s, v_set(0.16666666666666669));
    even = v_fma(even, s, v_set(0.5000000000000001));
    return v_fma(v_fma(odd, r, even), s, r) + 1.0;
}

/* 2^k from k + KS_ROUNDER, for −1022 ≤ k ≤ 1023. */
KS_INLINE vec v_two_to_the(vec rounded) {
    return v_from_bits(((v_bits(rounded) + 1023) & 2047) << 52);
}

KS_INLINE vec v_exp(vec x) {
    vec rounded, value = v_exp_reduced(v_min(v_set(710), v_max(v_set(-746), x)), &rounded);
    /* 2^k may be out of range where the result is not, so it is applied in two halves. */
    vec k = rounded - KS_ROUNDER, half = k * 0.5 + KS_ROUNDER;
    return value * v_two_to_the(half) * v_two_to_the(k - (half - KS_ROUNDER) + KS_ROUNDER);
}

KS_INLINE vec v_exp_flushed(vec x, double least) {
    vec rounded, value = v_exp_reduced(x, &rounded);
    /* The result is a normal number, so k can be added to its exponent field. */
    vword scaled = (vword)v_bits(value) + ((vword)v_bits(rounded) << 52);
    return v_select(x > least, v_from_bits((vmask)scaled), v_set(0));
}

#endif
