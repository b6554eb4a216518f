/* Estimates in plain doubles, from the entries of two tables. Compiled once per SIMD target.
 *
 * This is power_sums/evaluate.h cut down for speed. Roundings are counted beforehand and not as
 * they occur, data keep their own units, and there is no absolute tolerance. What overflows, comes
 * near underflow or is not within the relative tolerance is left to that evaluator.
 */
#define KS_UNIT 0x1p-53
#define KS_STEP_ROUNDINGS (KS_FUSED ? 1 : 2) /* of one v_fma */
#define KS_NEAR_UNDERFLOW 0x1p-500           /* more than an estimate can have lost to underflow */
#define KS_STRIP 32 /* windows of a segment that each step takes in turn, for an estimate alone */
#define KS_EACH_OF_GROUP(b) KS_UNROLLED for (int b = 0; b < KS_GROUP; b++)
#define bounded KS(bounded)
#define entries KS(entries)
#define filter KS(filter)

typedef struct { vec value, radius; } bounded;

/* The i-th of `count` windows adds the entry at left + i·left_step to that at right + i·right_step.
 */
typedef struct { const vec *left, *right; ptrdiff_t left_step, right_step, count; } entries;

/* The i-th of those alone. The last one repeats. */
KS_INLINE entries KS(entry)(entries e, ptrdiff_t i) {
    i = ks_min(i, e.count - 1);
    e.left += i * e.left_step, e.right += i * e.right_step, e.count = 1;
    return e;
}

/* Most calls ask for one estimate of low order. Its terms are then known, like the monomials for an
 * `order`: `alone` is that estimate's order r, and they are m_r, which m_2² precedes if r is 4.
 */
#define KS_TERMS(alone) (1 + ((alone) == 4))
#define KS_FACTORS(alone, t) (KS_TERMS(alone) - (t))
#define KS_FACTOR(alone, t) ((alone) / KS_FACTORS(alone, t))

static inline int KS(order_alone)(const ks_plan *plan) {
    const int order = plan->estimator[0].total_order;
    int known = plan->variables == 1 && plan->estimators == 1 && order <= 4 &&
                plan->monomials == ks_max(order, 2) + 1 && plan->terms == KS_TERMS(order) &&
                plan->estimator[0].length == order + 1 &&
                (order > 2 || !plan->estimator[0].standardized);
    for (int t = 0; known && t < plan->terms; t++)
        known = plan->term_start[t + 1] - plan->term_start[t] == KS_FACTORS(order, t) &&
                plan->factor[plan->term_start[t]] == KS_FACTOR(order, t);
    return known ? order : 0;
}

typedef struct {
    const ks_plan *plan;
    int alone, fields, lean; /* the last two describe the entries */
    int closed_form;         /* whether the estimate is k2, k3 or k4 alone */
    int standardized;        /* whether it is the skewness or the kurtosis */
    double grain;                  /* what divides all the data, if that is known; or else 0 */
    double min_count, least_count; /* the second is what the easiest estimator needs */

    /* The error of a sum, with the roundings of the shift, is its size times its share and a
     * surplus.
     */
    double shift_share, *share;
    vec *surplus;
    /* The relative error of a term, but for its factors', in windows of `fewest` rows or more. */
    vec fewest, *term_share;
    /* For the rough bound on a term that is `alone`: see `estimate_alone`. */
    vec rough_share[KS_TERMS(4)], rough_surplus[KS_TERMS(4)];
    vec squares_share, squares_surplus; /* and likewise on the central sum of squares */

    /* The coefficients depend on the count alone, so they are kept until that changes. */
    vec count[KS_STRIP], inverse_count[KS_STRIP], *coefficient;
    bounded *sum, (*moment)[KS_GROUP];
} filter;

static inline void KS(filter_init)(filter *f, const summer *s, const ks_job *job,
                                   ks_arena *arena) {
    const ks_plan *plan = f->plan = s->plan;
    f->alone = KS(order_alone)(plan);
    f->share = ks_part(arena, plan->monomials * sizeof(double));
    f->surplus = ks_part(arena, plan->monomials * sizeof(vec));
    f->term_share = ks_part(arena, plan->terms * sizeof(vec));
    f->coefficient = ks_part(arena, plan->terms * (f->alone ? KS_STRIP : KS_GROUP) * sizeof(vec));
    f->sum = ks_part(arena, plan->monomials * sizeof *f->sum);
    f->moment = ks_part(arena, plan->monomials * sizeof *f->moment);
    if (!arena->memory) return;

    ptrdiff_t lowest = PTRDIFF_MAX;
    for (int i = 0; i < plan->estimators; i++)
        lowest = ks_min(lowest, plan->estimator[i].total_order);
    f->closed_form = job->k_statistic && f->alone > 1;
    f->standardized = f->alone && plan->estimator->standardized;
    f->fields = KS(entry_size)(plan, 0, 0);
    f->grain = ks_is_whole(s->data.column);
    f->lean = f->alone > 1 && !job->leaves;
    f->min_count = (double)job->min_count;
    f->least_count = (double)ks_max(job->min_count, lowest);
    /* On its way to a central sum, a sum meets at most one step of the shift for each degree. */
    f->shift_share = plan->order * KS_STEP_ROUNDINGS * KS_UNIT;
    for (int v = 1; v < plan->monomials; v++) {
        f->share[v] = KS(sum_rounding)(s, plan->monomial[v].degree, 0, 0) + f->shift_share;
        f->surplus[v] = v_set(0);
    }
    f->fewest = v_set(-1);
    for (int b = 0; b < KS_STRIP; b++) f->count[b] = v_set(-1);
}

/* Allow for a part of the sums that was formed in double-doubles. Its values meet only the last two
 * additions and the shift, so it gets back the rest of the share that their size will be charged.
 */
static inline void KS(credit)(filter *f, const ball *part) {
    const double charged = f->shift_share + 2.01 * KS_UNIT;
    for (int v = 1; v < f->plan->monomials; v++) {
        const ks_monomial *m = f->plan->monomial + v;
        f->surplus[v] = part[v].radius;
        if (ks_is_sized(*m) || m->lower == m->upper)
            f->surplus[v] -= (f->share[v] - charged) * v_abs(part[v].hi);
    }
}

KS_INLINE vec KS(reciprocal_excess)(const ks_estimator *e, vec count) {
    return 1.0 / v_max(count - (e->total_order - 1.0), v_set(1));
}

KS_INLINE void KS(horner_group)(vec *value, const double *c, const int length, const vec *w) {
    KS_EACH_OF_GROUP(b) value[b] = v_set(c[0]);
    for (int k = 1; k < length; k++)
        KS_EACH_OF_GROUP(b) value[b] = v_fma(value[b], w[b], v_set(c[2 * k]));
}

/* The roundings in that rule. The coefficients have one sign, so the relative error is a mean over
 * the powers of w. It grows with w, and so holds for all larger counts too.
 */
static inline vec KS(horner_roundings)(const double *c, int length, vec w) {
    vec value = v_set(0), slope = v_set(0);
    int inexact = 0;
    for (int k = 0; k < length; k++, c += 2) {
        if (v_any(value * c[0] < 0)) return v_set(INFINITY);
        slope = (slope + value) * w;
        value = value * w + c[0];
        inexact |= c[1] != 0;
    }
    return slope / value * (KS_STEP_ROUNDINGS + 1.0) + (1.0 + inexact);
}

#define KS_COEFFICIENT(f, t, b, alone) (f)->coefficient[(t) * ((alone) ? KS_STRIP : KS_GROUP) + (b)]

/* (n − 1)(n − 2)…(n − order + 1), the denominator of a k-statistic. */
KS_INLINE vec KS(falling)(vec n, const int order) {
    vec product = n - 1.0;
    KS_UNROLLED for (int k = 2; k < order; k++) product *= n - (double)k;
    return product;
}

/* The b-th coefficients of k2, k3 or k4, with fewer roundings than `term_share` allows for. */
KS_INLINE void KS(set_closed_form)(filter *f, int b, vec n, const int alone) {
    const vec scale = v_select(n >= f->least_count, 1.0 / KS(falling)(n, alone), v_set(NAN));
    KS_COEFFICIENT(f, 0, b, alone) = alone == 2   ? scale
                                     : alone == 3 ? n * scale
                                                  : -3.0 * (n - 1.0) * scale;
    if (alone == 4) KS_COEFFICIENT(f, 1, b, alone) = n * (n + 1.0) * scale;
}

/* The coefficients of the group from `at` on, which also take the division of each central sum by
 * the count. They are NaN where there are too few rows.
 */
KS_INLINE void KS(set_counts)(filter *restrict f, int at, const vec *count, const int alone) {
    const ks_plan *plan = f->plan;
    KS_EACH_OF_GROUP(b) f->count[at + b] = count[b], f->inverse_count[at + b] = 1.0 / count[b];
    if (alone > 1 && f->closed_form) {
        KS_EACH_OF_GROUP(b) KS(set_closed_form)(f, at + b, count[b], alone);
        return;
    }
    for (int i = 0; i < (alone ? 1 : plan->estimators); i++) {
        const ks_estimator *e = plan->estimator + i;
        const int length = alone ? alone + 1 : e->length, first = alone ? 0 : e->first_term;
        const double *c = plan->coefficient + e->first_coefficient;
        const double needed = f->min_count > e->total_order ? f->min_count : e->total_order;
        vec w[KS_GROUP], scale[KS_GROUP], value[KS_GROUP];
        KS_EACH_OF_GROUP(b) w[b] = KS(reciprocal_excess)(e, count[b]);
        KS(horner_group)(scale, c, length, w);
        KS_EACH_OF_GROUP(b) scale[b] = v_select(count[b] >= needed, 1.0 / scale[b], v_set(NAN));
        for (int t = first; t < first + (alone ? KS_TERMS(alone) : e->terms); t++) {
            int divisions = alone > 1 ? KS_FACTORS(alone, t) : 0;
            for (int k = plan->term_start[t]; !alone && k < plan->term_start[t + 1]; k++)
                divisions += plan->monomial[plan->factor[k]].degree > 1;
            KS(horner_group)(value, c += 2 * length, length, w);
            for (int k = 0; k < divisions; k++)
                KS_EACH_OF_GROUP(b) value[b] *= f->inverse_count[at + b];
            KS_EACH_OF_GROUP(b) KS_COEFFICIENT(f, t, at + b, alone) = value[b] * scale[b];
        }
    }
}

/* v_geometric_bound for sums of even powers, which need none of its care for signs. */
KS_INLINE vec KS(root_of_product)(vec a, vec b) {
    return v_from_bits((vmask)(((vword)v_bits(a) + (vword)v_bits(b)) >> 1)) * 1.07;
}

/* The sums of two entries, but for the count, which must be there. The radius of each is its size.
 *
 * For `lean` entries the squares bound the linear size. If they all underflow, the data then pass
 * for constant, so the estimate must be one that underflows with them, or see `may_be_lean`.
 */
KS_INLINE void KS(join)(const ks_plan *plan, const vec *left, const vec *right, int fields,
                        bounded *sum, int lean, const int order) {
    int size = fields - 1;
    KS_EACH_MONOMIAL(v) {
        sum[v].value = left[v - 1] + right[v - 1];
        if (!ks_is_sized(ks_monomial_at(plan, v, order))) continue;
        size--;
        if (v > 1 || !lean) sum[v].radius = left[size] + right[size];
    }
    if (lean)
        sum[1].radius =
            KS(only)(sum[2].value != 0, KS(root_of_product)(sum[0].value, sum[2].value));
    KS_EACH_MONOMIAL(v) {
        const ks_monomial m = ks_monomial_at(plan, v, order);
        if (ks_is_sized(m)) continue;
        const vec lower = sum[m.lower].value, upper = sum[m.upper].value;
        sum[v].radius = m.lower == m.upper ? upper
                        : order            ? KS(root_of_product)(lower, upper)
                                           : v_geometric_bound(lower, upper);
    }
}

/* A ratio does not underflow with the squares. But they cannot, about a centre that is not tiny. */
KS_INLINE int KS(may_be_lean)(const filter *f, vec centre) {
    return !f->standardized || f->grain || !v_any(v_abs(centre) < 0x1p-400);
}

/* target += offset·from */
KS_INLINE void KS(shift_step)(bounded *target, bounded from, bounded offset) {
    target->value = v_fma(offset.value, from.value, target->value);
    target->radius = v_fma(v_abs(offset.value) + offset.radius, from.radius,
                           v_fma(offset.radius, v_abs(from.value), target->radius));
}

/* The plan's steps for one variable, less those that are idle because its central sum is zero. */
KS_INLINE void KS(shift_powers)(bounded *sum, bounded offset, const int order) {
    KS_UNROLLED for (int row = 0; row < order; row++)
        KS_UNROLLED for (int v = order; v > 1; v--)
            if (v > row && (v > 2 || !row)) KS(shift_step)(sum + v, sum[v - 1], offset);
}

/* Turn the joined sums of the b-th windows into central ones, and each linear one into the mean.
 * Returns a bound on what an estimate from them can lose to underflow.
 */
KS_INLINE vec KS(centre_sums)(const filter *f, int b, const vec *centre, bounded *sum,
                              const int order) {
    const ks_plan *plan = f->plan;
#define KS_LINEAR(j) sum[order ? 1 : plan->variable[j].linear]
    /* Constant data lose nothing. Otherwise a large variable may magnify what a small one lost. */
    vec spread = KS_LINEAR(0).radius, largest = v_set(1);
    for (int j = 0; !order && j < plan->variables; j++) {
        spread += KS_LINEAR(j).radius;
        largest += sum[plan->variable[j].square].value + v_abs(centre[j]);
    }
    vec underflow = KS(only)(spread != 0, v_set(KS_NEAR_UNDERFLOW));
    for (int k = 0; !order && k < plan->order; k++) underflow *= largest;

    bounded offset[KS_MAX_VARIABLES];
    sum[0].radius = sum[0].value * f->shift_share;
    KS_EACH_MONOMIAL(v) sum[v].radius = v_fma(sum[v].radius, v_set(f->share[v]), f->surplus[v]);
    KS_EACH_VARIABLE(j)
        offset[j] = (bounded){-(KS_LINEAR(j).value * f->inverse_count[b]),
                              KS_LINEAR(j).radius * f->inverse_count[b]};
    if (order) KS(shift_powers)(sum, offset[0], order);
    else
        for (const ks_step *step = plan->step; step < plan->step + plan->steps; step++)
            KS(shift_step)(sum + step->target, sum[step->source], offset[step->variable]);
    KS_EACH_VARIABLE(j) KS_LINEAR(j) = (bounded){centre[j] - offset[j].value, offset[j].radius};
    return underflow;
#undef KS_LINEAR
}

KS_INLINE bounded KS(product)(bounded a, bounded b) {
    return (bounded){a.value * b.value,
                     v_fma(a.radius, v_abs(b.value) + b.radius, v_abs(a.value) * b.radius)};
}

KS_INLINE bounded KS(start_term)(const filter *f, int t, vec coefficient) {
    return (bounded){coefficient, v_abs(coefficient) * f->term_share[t]};
}

KS_INLINE bounded KS(term_alone)(const filter *f, int t, vec coefficient, const bounded *sum,
                                 const int alone) {
    const bounded factor = sum[KS_FACTOR(alone, t)];
    const bounded term = KS(product)(KS(start_term)(f, t, coefficient), factor);
    return KS_FACTORS(alone, t) == 2 ? KS(product)(term, factor) : term;
}

/* The most error that each term can have for a coefficient of 1, in windows of at least `count`
 * rows whose sums have at most these sizes. It is the radius when nothing cancels.
 */
static void KS(worst_case)(const filter *f, bounded *sum, vec count, const vec *surplus,
                           vec *error) {
    const int order = f->alone;
    for (int v = 1; v <= order; v++) {
        sum[v] = (bounded){sum[v].radius, sum[v].radius * f->share[v]};
        if (surplus) sum[v].radius += surplus[v];
    }
    const bounded offset = {sum[1].value / count, sum[1].radius / count};
    if (order == 2) KS(shift_powers)(sum, offset, 2);
    if (order == 3) KS(shift_powers)(sum, offset, 3);
    if (order == 4) KS(shift_powers)(sum, offset, 4);
    for (int t = 0; t < KS_TERMS(order); t++)
        error[t] = KS(term_alone)(f, t, v_set(1), sum, order).radius;
}

/* Prepare for windows of at least `fewest` rows.
 *
 * By Hölder's inequality, the size of a sum bounds those of the lower powers as if all deviations
 * were equal. So the worst case for sizes of 1, times the sizes of its factors, bounds a term's
 * error.
 */
static void KS(set_fewest)(filter *f, vec fewest) {
    const ks_plan *plan = f->plan;
    f->fewest = fewest;
    for (const ks_estimator *e = plan->estimator; e < plan->estimator + plan->estimators; e++) {
        const double *c = plan->coefficient + e->first_coefficient;
        const vec w = KS(reciprocal_excess)(e, fewest);
        const vec shared = KS(horner_roundings)(c, e->length, w) + (e->terms + 1.0);
        for (int t = e->first_term; t < e->first_term + e->terms; t++) {
            const double factors = plan->term_start[t + 1] - plan->term_start[t];
            c += 2 * e->length;
            f->term_share[t] =
                (shared + KS(horner_roundings)(c, e->length, w) + 3 * factors) * KS_UNIT;
        }
    }
    if (f->alone < 2) return;
    for (int v = 1; v <= f->alone; v++) f->sum[v].radius = v_set(1);
    KS(worst_case)(f, f->sum, v_set(1), NULL, f->rough_share);
    for (int t = 0; t < plan->terms; t++) f->rough_surplus[t] = v_set(0);
    f->squares_share = f->sum[2].radius, f->squares_surplus = v_set(0);
}

/* Prepare for short windows, which all get the bounds of the shortest. */
KS_INLINE void KS(expect_short)(filter *f) {
    if (v_any(f->fewest != f->least_count)) KS(set_fewest)(f, v_set(f->least_count));
}

/* Prepare for long windows: each holds the `count` rows of a core, and none more than two entries.
 * They differ so little that the worst case for the whole segment is a close bound for each.
 */
static void KS(expect_long)(filter *f, vec count, const vec *left, const vec *right) {
    const vec fewest = v_max(count, v_set(f->least_count));
    if (v_any((fewest < f->fewest) | (fewest > 4.0 * f->fewest)))
        KS(set_fewest)(f, v_max(0.5 * fewest, v_set(f->least_count)));
    if (f->alone < 2) return;
    KS(join)(f->plan, left, right, f->fields, f->sum, 0, 0);
    KS(worst_case)(f, f->sum, fewest, f->surplus, f->rough_surplus);
    for (int t = 0; t < f->plan->terms; t++) f->rough_share[t] = v_set(0);
    f->squares_share = v_set(0), f->squares_surplus = f->sum[2].radius;
}

/* Not positive, and not NaN, if an estimate is within the tolerance. */
KS_INLINE vec KS(excess)(bounded estimate) {
    return v_fma(v_abs(estimate.value), v_set(-KS_TOLERANCE), estimate.radius);
}

/* The same for the b-th of a group, which also passes if it has too few rows for any estimate. */
KS_INLINE vec KS(counted_excess)(const filter *f, int b, bounded estimate) {
    return KS(only)(f->count[b] >= f->least_count, KS(excess)(estimate));
}

/* A value over k2^(order/2), where k2 comes from the central sum of `squares` of `count` rows. */
KS_INLINE vec KS(over_deviation)(vec value, vec squares, vec count, const int order) {
    const vec scale = (count - 1.0) * (1.0 / squares);
    if (order % 2) value *= v_sqrt(scale);
    for (int k = 0; k < order / 2; k++) value *= scale;
    return value;
}

/* A bound on the relative error that this adds, as long as that is small. */
KS_INLINE vec KS(deviation_error)(bounded squares, const int order) {
    const vec inverse = v_abs(1.0 / squares.value);
    return v_fma(squares.radius + KS_NEAR_UNDERFLOW, inverse, v_set(8 * KS_UNIT)) * (0.51 * order);
}

/* Let an estimate's radius tell whether its ratio is verified. Constant data give NaN, rightly. */
KS_INLINE void KS(allow_for_deviation)(bounded *estimate, bounded squares, const int order) {
    const vec error = v_abs(estimate->value) * KS(deviation_error)(squares, order);
    estimate->radius += KS(only)(estimate->radius != 0, error);
}

/* The b-th value of an estimate that is `alone`. The radius takes most of the time, so it is first
 * replaced by a `rough` one, which the worst case gives. That leaves the value as it is.
 * What is to be written out goes to `result`.
 */
KS_INLINE bounded KS(estimate_alone)(const filter *f, int b, const vec *left, const vec *right,
                                     const vec *centre, vec *result, const int steady,
                                     const int rough, const int alone) {
    const int order = alone + (alone == 1);
    bounded sum[KS_INLINED + 1], total;
    const int lean = steady ? alone > 1 : f->lean && !f->standardized;
    vec least_radius = v_set(KS_NEAR_UNDERFLOW), share[KS_TERMS(4)], sizes[KS_TERMS(4)];
    sum[0].value = f->count[b], sum[1].radius = v_set(0);
    KS(join)(NULL, left, right, KS(entry_size)(NULL, order, 0), sum, lean, order);
    const vmask varies = sum[1].radius != 0;
    const vec squares_radius = v_fma(sum[2].value, f->squares_share, f->squares_surplus);
    for (int t = 0; t < KS_TERMS(alone); t++) {
        const vec size = sum[KS_FACTOR(alone, t)].radius;
        const vec scale = v_abs(KS_COEFFICIENT(f, t, b, alone));
        least_radius = v_fma(scale, f->rough_surplus[t], least_radius);
        share[t] = scale * f->rough_share[t];
        sizes[t] = KS_FACTORS(alone, t) == 2 ? size * size : size;
    }
    vec rough_radius = KS(only)(varies, least_radius);
    for (int t = 0; t < KS_TERMS(alone); t++)
        rough_radius = v_fma(sizes[t], share[t], rough_radius);
    total.radius = KS(centre_sums)(f, b, centre, sum, order);
    for (int t = 0; t < KS_TERMS(alone); t++) {
        const bounded term = KS(term_alone)(f, t, KS_COEFFICIENT(f, t, b, alone), sum, alone);
        total.value = t ? total.value + term.value : term.value;
        total.radius += term.radius;
    }
    if (alone == 1) { /* a sum of whole numbers that is less than 1 is 0 */
        const vmask zero = (v_abs(total.value) + total.radius) * f->count[b] < 0.5 * f->grain;
        total.value = v_select(zero, v_set(0), total.value);
        total.radius = v_select(zero, v_set(0), total.radius);
    }
    if (rough) total.radius = rough_radius, sum[2].radius = squares_radius;
    *result = total.value;
    if (alone > 2 && f->standardized) {
        *result = KS(over_deviation)(total.value, sum[2].value, f->count[b], alone);
        KS(allow_for_deviation)(&total, sum[2], alone);
    }
    return total;
}

/* Those estimates with their excesses. If the count is `steady`, it is enough, and it is the first
 * of the strip.
 */
KS_INLINE void KS(sweep)(const filter *restrict f, entries e, const vec *restrict centre,
                         vec *restrict value, vec *restrict excess, const int steady,
                         const int alone) {
    for (int i = 0; i < e.count; i++, e.left += e.left_step, e.right += e.right_step) {
        const int b = steady ? 0 : i;
        const bounded estimate = KS(estimate_alone)(f, b, e.left, e.right, centre, value + i,
                                                    steady, alone > 1, alone);
        excess[i] = steady ? KS(excess)(estimate) : KS(counted_excess)(f, b, estimate);
    }
}

/* Try the i-th of them again, with its own radius. */
static vec KS(refine)(const filter *f, entries e, int i, int steady, const vec *centre) {
    const int b = steady ? 0 : i;
    bounded estimate = {v_set(0), v_set(INFINITY)};
    e = KS(entry)(e, i);
    vec same;
#define KS_CALL(alone) \
    estimate = KS(estimate_alone)(f, b, e.left, e.right, centre, &same, steady, 0, alone)
    switch (f->alone) { KS_CASE(2, KS_CALL) KS_CASE(3, KS_CALL) KS_CASE(4, KS_CALL) }
#undef KS_CALL
    return KS(excess)(estimate);
}

/* For any other estimates: keep the central sums, and the bound on underflow in place of the count.
 */
KS_INLINE void KS(centre_inlined)(const filter *f, entries e, const vec *centre, const int order) {
    const ks_plan *plan = f->plan;
    const int fields = order ? KS(entry_size)(plan, order, 0) : f->fields;
    for (int b = 0; b < KS_GROUP; b++) {
        bounded own[KS_INLINED + 1], *sum = order ? own : f->sum;
        sum[0].value = f->count[b];
        KS(join)(plan, KS(entry)(e, b).left, KS(entry)(e, b).right, fields, sum, 0, order);
        f->moment[0][b].radius = KS(centre_sums)(f, b, centre, sum, order);
        KS_EACH_MONOMIAL(v)
            f->moment[v][b].value = sum[v].value, f->moment[v][b].radius = sum[v].radius;
    }
}

static void KS(centre_group)(const filter *restrict f, entries e, const vec *centre) {
#define KS_CALL(order) KS(centre_inlined)(f, e, centre, order)
    KS_FOR_ORDER(f->plan, KS_CALL)
#undef KS_CALL
}

/* One estimator's values from those central sums, with their excesses. */
KS_INLINE void KS(estimate_any)(const filter *f, const ks_estimator *e, vec *value, vec *excess) {
    const ks_plan *plan = f->plan;
    bounded total[KS_GROUP], term[KS_GROUP];
    KS_EACH_OF_GROUP(b) total[b] = (bounded){v_set(0), f->moment[0][b].radius};
    if (!e->terms) /* the first central moment, which has no coefficient to be NaN */
        KS_EACH_OF_GROUP(b)
            total[b] = (bounded){v_select(f->count[b] >= f->least_count, v_set(0), v_set(NAN))};
    for (int t = e->first_term; t < e->first_term + e->terms; t++) {
        KS_EACH_OF_GROUP(b) term[b] = KS(start_term)(f, t, KS_COEFFICIENT(f, t, b, 0));
        for (int k = plan->term_start[t]; k < plan->term_start[t + 1]; k++)
            KS_EACH_OF_GROUP(b) term[b] = KS(product)(term[b], f->moment[plan->factor[k]][b]);
        KS_EACH_OF_GROUP(b) total[b].value += term[b].value, total[b].radius += term[b].radius;
    }
    KS_EACH_OF_GROUP(b) value[b] = total[b].value;
    for (int j = 0; e->standardized && j < plan->variables; j++)
        for (int b = 0; e->order[j] && b < KS_GROUP; b++) {
            const bounded squares = f->moment[plan->variable[j].square][b];
            value[b] = KS(over_deviation)(value[b], squares.value, f->count[b], e->order[j]);
            KS(allow_for_deviation)(total + b, squares, e->order[j]);
        }
    KS_EACH_OF_GROUP(b) excess[b] = KS(counted_excess)(f, b, total[b]);
}
