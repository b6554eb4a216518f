/* The one evaluator: estimates from states, in ball arithmetic. Compiled once per SIMD target. */
#define KS_TOLERANCE 0.9e-10 /* the contract's, less room for the rounding of the radii */
#define KS_FLOOR 0.9e-20
#define KS_UNDERFLOW 0x1p-400 /* more than any moment can have lost to underflow */
#define evaluator KS(evaluator)

/* The coefficients depend on the count alone, so they are kept until that changes. */
typedef struct {
    const ks_plan *plan;
    ptrdiff_t min_count;
    vec count, *underflow;
    ball inverse_count, *coefficient;
} evaluator;

static inline ptrdiff_t KS(evaluator_size)(const ks_plan *plan) {
    return plan->monomials + 3 * (ptrdiff_t)plan->terms;
}

/* `memory` holds evaluator_size() vectors. */
static inline void KS(evaluator_init)(evaluator *e, const ks_plan *plan, ptrdiff_t min_count,
                                      vec *memory) {
    *e = (evaluator){.plan = plan, .min_count = min_count, .count = v_set(-1), .underflow = memory};
    e->coefficient = (ball *)(memory + plan->monomials);
}

KS_INLINE ball KS(horner)(const double *c, int length, ball w, const int wide) {
    ball value = b_exact(v_set(0));
    for (int k = 0; k < length; k++, c += 2) {
        ball next = {v_set(c[0]), v_set(c[1]), v_set(fabs(wide ? c[1] * 0x1p-53 : c[1]))};
        value = k ? b_add_product(next, value, w, wide) : next;
    }
    return value;
}

KS_INLINE void KS(set_count)(evaluator *e, vec count, const int wide) {
    const ks_plan *plan = e->plan;
    e->count = count;
    e->inverse_count = b_reciprocal(b_exact(v_max(count, v_set(1))), wide);
    for (const ks_estimator *f = plan->estimator; f < plan->estimator + plan->estimators; f++) {
        ball w = b_reciprocal(b_exact(v_max(count - (f->total_order - 1.0), v_set(1))), wide);
        const double *c = plan->coefficient + f->first_coefficient;
        ball scale = b_reciprocal(KS(horner)(c, f->length, w, wide), wide);
        for (int t = 0; t < f->terms; t++) {
            c += 2 * f->length;
            e->coefficient[f->first_term + t] =
                b_multiply(KS(horner)(c, f->length, w, wide), scale, wide);
        }
    }
}

/* Replace the sums by central moments, and each first-order one by the mean itself. */
KS_INLINE void KS(to_moments)(evaluator *e, state s, const int wide) {
    const ks_plan *plan = e->plan;
    ball offset[KS_MAX_VARIABLES];
    vec varies[KS_MAX_VARIABLES]; /* a constant variable has exact zeros, which must stay exact */
    for (int j = 0; j < plan->variables; j++)
        varies[j] = v_select(s.sum[plan->variable[j].linear].radius == 0, v_set(0), v_set(1));
    s.sum[0] = b_exact(v_set(1));
    e->underflow[0] = v_set(KS_UNDERFLOW);
    for (int v = 1; v < plan->monomials; v++) {
        const ks_monomial m = plan->monomial[v];
        ball moment = b_multiply(s.sum[v], e->inverse_count, wide);
        e->underflow[v] = e->underflow[m.parent] * varies[m.variable];
        moment.radius += e->underflow[v];
        s.sum[v] = moment;
    }
    for (int j = 0; j < plan->variables; j++) offset[j] = b_negate(s.sum[plan->variable[j].linear]);
    KS(shift)(plan, s.sum, offset, wide);
    for (int j = 0; j < plan->variables; j++) {
        if (v_any(varies[j] == 0))
            s.exponent[j] = v_select(varies[j] == 0, v_exponent(s.centre[j]), s.exponent[j]);
        ball centre = b_exact(s.centre[j] * v_power_of_two(-s.exponent[j]));
        s.sum[plan->variable[j].linear] = b_add(centre, b_negate(offset[j]), wide);
    }
}

/* The contract's absolute tolerance for an estimator: 1e-20·∏ sd^order. */
static vec KS(floor)(const ks_plan *plan, const ks_estimator *f, const ball *moment) {
    vec product = v_set(KS_FLOOR);
    for (int j = 0; j < plan->variables; j++) {
        ball variance = moment[plan->variable[j].square];
        double sd[KS_LANES];
        v_store(sd, v_max(variance.hi - variance.radius, v_set(0)));
        for (int lane = 0; lane < KS_LANES; lane++) sd[lane] = sqrt(sd[lane]);
        for (int k = 0; k < f->order[j]; k++) product *= v_load(sd);
    }
    return product;
}

KS_INLINE void KS(store_lanes)(double *to, vec v, ptrdiff_t lanes) {
    double all[KS_LANES];
    v_store(lanes == KS_LANES ? to : all, v);
    if (lanes < KS_LANES)
        for (int lane = 0; lane < lanes; lane++) to[lane] = all[lane];
}

/* Write the estimates of the first `lanes` lanes from column `cell` on, and spoil the state. */
KS_INLINE void KS(estimate)(evaluator *e, state s, const ks_output *out, ptrdiff_t cell,
                            ptrdiff_t lanes, const int wide) {
    const ks_plan *plan = e->plan;
    vec count = s.sum[0].hi;
    if (v_any(count != e->count)) KS(set_count)(e, count, wide);
    for (int j = 0; j < plan->variables; j++)
        count = v_select(s.centre[j] == s.centre[j], count, v_set(0));
    KS(to_moments)(e, s, wide);

    for (int i = 0; i < plan->estimators; i++) {
        const ks_estimator *f = plan->estimator + i;
        ball total = b_exact(v_set(0));
        for (int t = f->first_term; t < f->first_term + f->terms; t++) {
            ball term = e->coefficient[t];
            for (int k = plan->term_start[t]; k < plan->term_start[t + 1]; k++)
                term = b_multiply(term, s.sum[plan->factor[k]], wide);
            total = t == f->first_term ? term : b_add(total, term, wide);
        }
        vec value = total.hi, size = v_abs(value), doubt = v_set(0);
        vmask undefined = count < (double)ks_max(f->total_order, e->min_count);
        vmask settled = undefined | (total.radius - size * KS_TOLERANCE <= 0);
        if (v_any(settled == 0)) {
            if (f->has_floor) {
                vmask below = total.radius * 2.0 - KS(floor)(plan, f, s.sum) <= 0;
                value = v_select(below & (size <= total.radius), v_set(0), value);
                settled |= below;
            }
            doubt = v_select(settled, doubt, v_min(total.radius / size, v_set(INFINITY)));
        }
        vec exponent = v_set(0);
        for (int j = 0; j < plan->variables; j++) exponent += s.exponent[j] * (double)f->order[j];
        /* The unit itself may be out of range where the estimate is not: apply it in parts. */
        for (int part = 0; part < 3 && (!part || v_any(exponent != 0)); part++) {
            vec bounded = v_min(v_max(exponent, v_set(-1000)), v_set(1000));
            value *= v_power_of_two(bounded);
            exponent -= bounded;
        }
        KS(store_lanes)(out->value + i * out->value_pitch + cell,
                        v_select(undefined, v_set(NAN), value + 0.0), lanes);
        KS(store_lanes)(out->doubt + i * out->doubt_pitch + cell, doubt, lanes);
    }
}
