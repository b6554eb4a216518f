/* From an estimate's ball to its value, and the verdict of the accuracy contract. Compiled once per
 * SIMD target.
 */
#define KS_TOLERANCE 0.9e-10 /* the contract's, less room for the rounding of the radii */
#define KS_FLOOR 0.9e-20
/* Vectors in flight, to hide the latency of each step. */
#define KS_BATCH(double_double) (4 - 3 * (double_double))
#define slot KS(slot)
#define evaluator KS(evaluator)

/* A vector of states on its way to the output's columns `cell` to `cell + lanes`. The coefficients
 * depend on the count alone, so they are kept until that changes.
 */
typedef struct {
    state sums;
    ptrdiff_t cell, lanes;
    vec count;
    ball inverse_count, *coefficient;
    ball bessel; /* k2 over the second central moment */
} slot;

typedef struct {
    const ks_plan *plan;
    const ks_output *out;
    const ks_runs *runs; /* the rows of the cells, if those are runs that can be read again */
    ptrdiff_t min_count;
    int filled, needs_means;
    vec *underflow; /* scratch, like `slope`: one entry for each monomial */
    ball *slope, *registers;
    slot slots[KS_BATCH(0)];
} evaluator;

/* The contract's absolute tolerance for an estimator: 1e-20·∏ sd^order. */
static vec KS(floor)(const ks_plan *plan, const ks_estimator *f, const ball *moment) {
    vec product = v_set(KS_FLOOR);
    for (int j = 0; j < plan->variables; j++) {
        ball variance = moment[plan->variable[j].square];
        const vec sd = v_sqrt(v_max(variance.hi - variance.radius, v_set(0)));
        for (int k = 0; k < f->order[j]; k++) product *= sd;
    }
    return product;
}

KS_INLINE void KS(store_lanes)(double *to, vec v, ptrdiff_t lanes) {
    double all[KS_LANES];
    v_store(lanes == KS_LANES ? to : all, v);
    if (lanes < KS_LANES)
        for (int lane = 0; lane < lanes; lane++) to[lane] = all[lane];
}

/* A tighter radius for a double-double estimate, by the mean value theorem. Terms that cancel share
 * their moments, so the errors of those cancel too, which arithmetic on balls alone cannot see.
 */
static vec KS(mean_value_radius)(const evaluator *e, const slot *s, const ks_estimator *f) {
    const ks_plan *plan = e->plan;
    const ball *moment = s->sums.sum;
    ball at_centre = b_exact(v_set(0)), *slope = e->slope;
    for (int v = 0; v < plan->monomials; v++) slope[v] = at_centre;
    for (int t = f->first_term; t < f->first_term + f->terms; t++) {
        const int32_t *first = plan->factor + plan->term_start[t];
        const int32_t *last = plan->factor + plan->term_start[t + 1];
        ball term = s->coefficient[t];
        for (const int32_t *k = first; k < last; k++) {
            ball others = s->coefficient[t];
            for (const int32_t *l = first; l < last; l++)
                if (l != k) others = b_multiply(others, moment[*l], 1);
            slope[*k] = b_add(slope[*k], others, 1);
            term = b_multiply(term, (ball){moment[*k].hi, moment[*k].lo, v_set(0)}, 1);
        }
        at_centre = b_add(at_centre, term, 1);
    }
    vec radius = at_centre.radius;
    for (int v = 1; v < plan->monomials; v++)
        radius += (v_abs(slope[v].hi) + slope[v].radius) * moment[v].radius;
    return radius;
}

/* A lower bound on the largest power of two that divides every value of a run, or 0 as soon as that
 * is below `least`.
 */
static double KS(grain)(const ks_runs *runs, ptrdiff_t run, int variable, double least) {
    const ks_column *column = &runs->data->column[variable];
    if (column->kind == KS_PAIR) return 0;
    if (ks_is_whole(column)) return 1;
    double x[64], grain = INFINITY;
    for (ptrdiff_t done = 0; done < runs->length[run] && grain >= least; done += 64) {
        const ptrdiff_t count = ks_min(runs->length[run] - done, 64);
        KS(read_column)(column, runs->start[run] + done * runs->step, runs->step, count,
                        ks_round_up(count, KS_LANES), 0, x, NULL, 1);
        vec finest = v_set(grain);
        for (ptrdiff_t i = 0; i < count; i += KS_LANES) {
            vec size = v_abs(v_load(x + i));
            vec last_bit = size - v_from_bits(v_bits(size) & (v_bits(size) - 1));
            finest = v_min(v_select(size > 0, last_bit, finest), finest);
        }
        v_store(x, finest);
        for (int lane = 0; lane < KS_LANES; lane++) grain = x[lane] < grain ? x[lane] : grain;
    }
    return grain >= least ? grain : 0;
}

/* Which of the `candidates`, whose estimates are at most `size`, are exactly zero.
 *
 * An estimate is a polynomial in the data with integer coefficients, over a falling factorial of
 * the count, or at most three for a covariance. Unless it is zero, that keeps it away from zero.
 */
static vmask KS(exact_zeros)(const evaluator *e, const slot *s, const ks_estimator *f,
                             vmask candidates, vec size) {
    const int factors = f->has_floor || f->total_order == 1 ? f->total_order : 2 * f->total_order;
    vec smallest = v_set(0.99);
    for (int k = 0; k < factors; k++) smallest *= s->inverse_count.hi;
    for (int j = 0; j < e->plan->variables; j++) {
        double grain[KS_LANES], least[KS_LANES];
        vec needed = size * s->count * v_power_of_two(s->sums.exponent[j]);
        v_store(least, v_select(candidates, needed, v_set(-1)));
        for (int lane = 0; lane < KS_LANES; lane++)
            grain[lane] = lane < s->lanes && least[lane] >= 0
                              ? KS(grain)(e->runs, s->cell + lane, j, least[lane])
                              : 0;
        vec scaled = v_min(v_load(grain) * v_power_of_two(-s->sums.exponent[j]), v_set(1));
        for (int k = 0; k < f->order[j]; k++) smallest *= scaled;
    }
    return candidates & (size < smallest);
}

/* A bound on the relative error of what `standardize` divides by. */
KS_INLINE vec KS(scale_error)(const ks_plan *plan, const slot *s, const ks_estimator *f) {
    vec error = v_set(0);
    for (int j = 0; j < plan->variables; j++) {
        if (!f->order[j]) continue;
        const ball variance = s->sums.sum[plan->variable[j].square];
        const vec both = v_fma(variance.radius, s->bessel.hi, s->bessel.radius * variance.hi);
        error += (v_abs(both / (variance.hi * s->bessel.hi)) + 0x1p-50) * (double)f->order[j];
    }
    return error;
}

/* The value over ∏ k2^(order/2), with each k2 at the top of its ball. */
KS_INLINE vec KS(standardize)(const ks_plan *plan, const slot *s, const ks_estimator *f,
                              vec value) {
    for (int j = 0; j < plan->variables; j++) {
        if (!f->order[j]) continue;
        const ball variance = s->sums.sum[plan->variable[j].square];
        const vec inverse =
            1.0 / ((variance.hi + variance.radius) * (s->bessel.hi + s->bessel.radius));
        if (f->order[j] % 2) value *= v_sqrt(inverse);
        for (int k = 0; k < f->order[j] / 2; k++) value *= inverse;
    }
    return value;
}

/* The unit itself may be out of range where the value is not: apply it in parts. */
KS_INLINE vec KS(in_units)(vec value, vec exponent) {
    for (int part = 0; part < 2 && v_any(v_abs(exponent) > 1000); part++) {
        vec bounded = v_min(v_max(exponent, v_set(-1000)), v_set(1000));
        value *= v_power_of_two(bounded);
        exponent -= bounded;
    }
    return value * v_power_of_two(v_min(exponent, v_set(1000))) + 0.0;
}

/* For a ball that is not within the relative `tolerance`: 0 where it meets the contract in another
 * way, and otherwise a bound on its relative error. The value may prove to be zero.
 */
static vec KS(second_look)(const evaluator *e, const slot *s, const ks_estimator *f, vec *value,
                           vec radius, vec tolerance, vec exponent, vmask undefined,
                           int double_double) {
    const ks_plan *plan = e->plan;
    if (double_double && !plan->circuit) radius = v_min(KS(mean_value_radius)(e, s, f), radius);
    const vec size = v_abs(*value);
    const vmask is_scaled = tolerance > 0.5 * KS_TOLERANCE;
    vmask verified = undefined | (radius - size * tolerance <= 0);
    if (f->has_floor) {
        vmask below = is_scaled & (radius * 2.0 - KS(floor)(plan, f, s->sums.sum) <= 0);
        *value = v_select(below & (size <= radius), v_set(0), *value);
        verified |= below;
    }
    /* A ball that lies wholly past the range of doubles rounds alike throughout. */
    if (f->standardized) verified |= KS(standardize)(plan, s, f, size - radius) == INFINITY;
    else verified |= KS(in_units)(size + radius, exponent) == 0;
    vmask candidates = (verified == 0) & is_scaled & (size <= radius);
    if (e->runs && !plan->circuit && v_any(candidates)) {
        vmask zero = KS(exact_zeros)(e, s, f, candidates, size + radius);
        *value = v_select(zero, v_set(0), *value);
        verified |= zero;
    }
    const vec error = radius / size + (KS_TOLERANCE - tolerance);
    return v_select(verified, v_set(0), v_min(error, v_set(INFINITY)));
}

/* Check one estimator's ball against the contract, and write it out in the data's units. */
KS_INLINE void KS(report)(const evaluator *e, const slot *s, int i, vec value, vec radius,
                          const int double_double) {
    const ks_plan *plan = e->plan;
    const ks_estimator *f = plan->estimator + i;
    vec count = s->count, exponent = v_set(0), unverified = v_set(0);
    vec tolerance = v_set(KS_TOLERANCE);
    for (int j = 0; j < plan->variables; j++) {
        count = v_select(s->sums.centre[j] == s->sums.centre[j], count, v_set(0));
        exponent = v_fma(s->sums.exponent[j], v_set(f->order[j]), exponent);
        if (f->standardized && f->order[j]) /* only constant data have a variance with no radius */
            count = v_select(s->sums.sum[plan->variable[j].square].radius == 0, v_set(0), count);
    }
    if (f->standardized) tolerance -= KS(scale_error)(plan, s, f);
    vmask undefined = count < (double)ks_max(f->least_count, e->min_count);
    vec excess = v_select(undefined, v_set(0), v_fma(v_abs(value), -tolerance, radius));
    if (v_any(v_min(excess, v_set(1)) > 0)) { /* v_min makes a NaN count too */
        vec checked = value;
        unverified = KS(second_look)(e, s, f, &checked, radius, tolerance, exponent, undefined,
                                     double_double);
        value = checked;
    }
    value = f->standardized ? KS(standardize)(plan, s, f, value) + 0.0
                            : KS(in_units)(value, exponent);
    KS(store_lanes)(e->out->value + i * e->out->value_pitch + s->cell,
                    v_select(undefined, v_set(NAN), value), s->lanes);
    KS(store_lanes)(e->out->unverified + i * e->out->unverified_pitch + s->cell, unverified,
                    s->lanes);
}

/* Report the results of the plan's circuit. It knows no exact zeros, so those of the variables that
 * are `constant` are put in here.
 */
KS_INLINE void KS(report_circuit)(const evaluator *e, slot *s, const ball *registers,
                                  ptrdiff_t pitch, const vmask *constant, const int double_double) {
    const ks_plan *plan = e->plan;
    const int32_t *result = plan->circuit->result, *variance = result + plan->estimators;
    for (int j = 0; j < plan->variables; j++) {
        const ball *from = registers + variance[j] * pitch;
        ball *to = s->sums.sum + plan->variable[j].square;
        to->hi = from->hi, to->radius = v_select(constant[j], v_set(0), from->radius);
    }
    b_store(&s->bessel, registers[variance[plan->variables] * pitch], 0);
    for (int i = 0; i < plan->estimators; i++) {
        const ks_estimator *f = plan->estimator + i;
        vec value = registers[result[i] * pitch].hi, radius = registers[result[i] * pitch].radius;
        for (int j = 0; j < plan->variables; j++) {
            if (!f->order[j] || !v_any(constant[j])) continue;
            const vmask zero =
                f->central >> j & 1 ? constant[j] : constant[j] & (s->sums.centre[j] == 0);
            value = v_select(zero, v_set(0), value), radius = v_select(zero, v_set(0), radius);
        }
        KS(report)(e, s, i, value, radius, double_double);
    }
}
