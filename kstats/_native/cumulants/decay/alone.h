/* One estimate of order 2 to 4, in plain doubles and straight-line code. Compiled once per SIMD
 * target.
 *
 * It is c·T_r + c'·T_2² in the central sums T. The circuit's prologue gives −1/Σw, c and c' as its
 * last three results. Roundings are counted beforehand, and charged to the same formula in sizes.
 */
#define KS_ALONE_RESULTS 3
#define KS_ALONE_ROUNDINGS 36 /* more than any term meets, with those of its inputs */

/* The order of such an estimate, or else 0. */
static inline int KS(order_alone)(const ks_plan *plan) {
    const int usual = plan->estimators + plan->variables + 1;
    return plan->circuit->results == usual + KS_ALONE_RESULTS ? plan->monomials - 1 : 0;
}

/* T_2 and T_order, from the sums and the offset of their centre from the mean. */
KS_INLINE vec KS(central_sums)(const vec *sum, vec offset, vec *second, const int order) {
    const vec moved = offset * sum[1];
    *second = sum[2] + moved;
    if (order == 2) return *second;
    if (order == 3) return v_fma(offset, v_fma(moved, v_set(2), 3.0 * sum[2]), sum[3]);
    const vec inner = v_fma(offset, v_fma(moved, v_set(3), 6.0 * sum[2]), 4.0 * sum[3]);
    return v_fma(offset, inner, sum[4]);
}

/* A double-double as a double, and its size, in which its radius counts as a larger rounding. */
KS_INLINE vec KS(rounded)(const ball *a, vec *size) {
    const vec value = a->hi + a->lo;
    *size = v_fma(a->radius, v_set(1 / KS_ROUNDING(0)), v_abs(value));
    return value;
}

/* Write the strip's estimates, note which vectors have `failed`, and return how many. */
KS_INLINE int KS(estimate_alone)(smoother *s, uint8_t *restrict failed, const int standardized,
                                 const int order) {
    const ks_circuit *circuit = s->job->plan->circuit;
    const int32_t *result = circuit->result + circuit->results - KS_ALONE_RESULTS;
    const ball *bessel = s->rough + result[-1] * KS_DEPTH;
    const ball *inverse = s->rough + result[0] * KS_DEPTH;
    const ball *linear = s->rough + result[1] * KS_DEPTH, *square = s->rough + result[2] * KS_DEPTH;
    const vec share = v_set(KS_ALONE_ROUNDINGS * KS_ROUNDING(0));
    const vec unit = v_power_of_two(s->sums.exponent[0] * (double)order);
    double *restrict out = s->out.value;
    vec start[5], start_size[5];
    KS_UNROLLED for (int v = 1; v <= order; v++)
        start[v] = KS(rounded)(s->start + v, start_size + v);
    int failures = 0;
    for (ptrdiff_t i = 0, depth = s->depth; i < depth; i++) {
        vec sum[5], size[5], second, second_size;
        KS_UNROLLED for (int v = 1; v <= order; v++) {
            const vec kept = s->by.so_far[i].hi;
            sum[v] = v_fma(kept, start[v], KS(rounded)(s->term + v * KS_DEPTH + i, size + v));
            size[v] = v_fma(kept, start_size[v], size[v]);
        }
        const vec most = v_fma(inverse[i].radius, v_set(0.25 / KS_ROUNDING(0)), -inverse[i].hi);
        vec value = linear[i].hi * KS(central_sums)(sum, sum[1] * inverse[i].hi, &second, order);
        vec radius = v_fma(v_fma(v_abs(linear[i].hi), share, linear[i].radius),
                           KS(central_sums)(size, size[1] * most, &second_size, order),
                           v_set(KS_GATE_UNDERFLOW));
        if (order == 4) {
            const vec error = v_fma(v_abs(square[i].hi), share, square[i].radius);
            value = v_fma(square[i].hi * second, second, value);
            radius = v_fma(error * second_size, second_size, radius);
        }
        vec tolerance = v_set(KS_TOLERANCE), ratio = value;
        if (standardized) {
            const vec factor = bessel[i].hi * -inverse[i].hi, scale = 1.0 / (second * factor);
            const vec error = v_fma(second_size, factor * share, second * bessel[i].radius * most);
            tolerance -= v_abs(error * scale) * (double)order;
            ratio = value * scale * (order == 3 ? v_sqrt(scale) : scale);
        }
        v_store(out + i * KS_LANES, standardized ? ratio : value * unit);
        if (standardized) radius += ratio * 0.0; /* which may have overflowed by itself */
        const vec excess = v_fma(v_abs(value), -tolerance, radius);
        failures += failed[i] = v_any(v_min(excess, v_set(1)) > 0); /* v_min counts a NaN */
    }
    return failures;
}

/* Try that, unless the strip has constant data or a unit out of range. Returns −1 if it has. */
static int KS(try_alone)(smoother *s, uint8_t *failed) {
    const int order = KS(order_alone)(s->job->plan);
    const int standardized = s->job->plan->estimator->standardized;
    if (!order || s->changes[0] > s->row || s->row - s->run < order - 1) return -1;
    if (!standardized && fabs(KS(first_lane)(s->sums.exponent[0])) * order > 1000) return -1;
    if (order == 2) return KS(estimate_alone)(s, failed, 0, 2);
#define KS_CALL(order) \
    (standardized ? KS(estimate_alone)(s, failed, 1, order) \
                  : KS(estimate_alone)(s, failed, 0, order))
    return order == 3 ? KS_CALL(3) : KS_CALL(4);
#undef KS_CALL
}
