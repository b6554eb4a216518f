/* The one evaluator: estimates from states, in ball arithmetic. Compiled once per SIMD target. */
#define KS_UNDERFLOW 0x1p-400 /* more than any moment can have lost to underflow */
#define KS_EACH_SLOT(b) KS_UNROLLED for (int b = 0; b < KS_BATCH(double_double); b++)
static inline ptrdiff_t KS(evaluator_size)(const ks_plan *plan, int double_double) {
    const ptrdiff_t per_slot = ks_fields(plan) + 3 * (ptrdiff_t)plan->terms;
    const ptrdiff_t registers = plan->circuit ? plan->circuit->registers : 0;
    return 4 * plan->monomials + KS_BATCH(double_double) * per_slot + 3 * registers;
}

/* `memory` holds evaluator_size() vectors. */
static inline void KS(evaluator_init)(evaluator *e, const ks_plan *plan, const ks_output *out,
                                      ptrdiff_t min_count, vec *memory, int double_double) {
    *e = (evaluator){.plan = plan, .out = out, .min_count = min_count, .underflow = memory};
    e->slope = (ball *)(memory + plan->monomials);
    memory += 4 * plan->monomials;
    e->needs_means = ks_needs_means(plan);
    for (int b = 0; b < KS_BATCH(double_double); b++, memory += ks_fields(plan) + 3 * plan->terms) {
        e->slots[b].sums = KS(state_at)(plan, memory);
        e->slots[b].coefficient = (ball *)(memory + ks_fields(plan));
        e->slots[b].count = v_set(-1);
    }
    e->registers = (ball *)memory;
    if (plan->circuit) KS(load_constants)(plan->circuit, e->registers, 1, 1);
}

KS_INLINE ball KS(horner)(const double *c, int length, ball w, const int double_double) {
    ball value = b_exact(v_set(0));
    for (int k = 0; k < length; k++, c += 2) {
        ball next = {v_set(c[0]), v_set(c[1]), v_set(fabs(double_double ? c[1] * 0x1p-53 : c[1]))};
        value = k ? b_add_product(next, value, w, double_double) : next;
    }
    return value;
}

KS_INLINE void KS(set_count)(const ks_plan *plan, slot *s, vec count, const int double_double) {
    s->count = count;
    s->inverse_count = b_reciprocal(b_exact(v_max(count, v_set(1))), double_double);
    for (const ks_estimator *f = plan->estimator; f < plan->estimator + plan->estimators; f++) {
        vec excess = v_max(count - (f->total_order - 1.0), v_set(1));
        ball w = b_reciprocal(b_exact(excess), double_double);
        const double *c = plan->coefficient + f->first_coefficient;
        if (f->standardized) s->bessel = b_exact(count / (count - 1.0)); /* see scale_error */
        ball scale = b_reciprocal(KS(horner)(c, f->length, w, double_double), double_double);
        for (int t = 0; t < f->terms; t++) {
            c += 2 * f->length;
            s->coefficient[f->first_term + t] =
                b_multiply(KS(horner)(c, f->length, w, double_double), scale, double_double);
        }
    }
}

/* A constant variable has exact zeros, which must stay exact, and no unit of its own. Returns
 * whether there is one.
 */
KS_INLINE int KS(find_constants)(const ks_plan *plan, state s, vmask *constant) {
    int any = 0;
    for (int j = 0; j < plan->variables; j++) {
        constant[j] = s.sum[plan->variable[j].linear].radius == 0;
        if (!v_any(constant[j])) continue;
        any = 1;
        s.exponent[j] = v_select(constant[j], v_exponent(s.centre[j]), s.exponent[j]);
    }
    return any;
}

/* Replace the sums by central moments, and each first-order one by the mean itself. */
KS_INLINE void KS(to_moments)(evaluator *e, const int double_double) {
    const ks_plan *plan = e->plan;
    ball offset[KS_BATCH(0)][KS_MAX_VARIABLES], *sum[KS_BATCH(0)];
    for (int b = 0; b < KS_BATCH(double_double); b++) {
        slot *s = e->slots + b;
        ball *m = sum[b] = s->sums.sum;
        if (v_any(m[0].hi != s->count)) KS(set_count)(plan, s, m[0].hi, double_double);

        vmask constant[KS_MAX_VARIABLES];
        const int any_constant = KS(find_constants)(plan, s->sums, constant);
        const ball inverse = s->inverse_count;
        vec underflow = e->underflow[0] = v_set(KS_UNDERFLOW);
        for (int v = 1; v < plan->monomials; v++) {
            if (any_constant)
                underflow = e->underflow[v] =
                    v_select(constant[plan->monomial[v].variable], v_set(0),
                             e->underflow[plan->monomial[v].parent]);
            ball moment = b_multiply(m[v], inverse, double_double);
            moment.radius += underflow;
            b_store(m + v, moment, double_double);
        }
        b_store(m, b_exact(v_set(1)), double_double);
        for (int j = 0; j < plan->variables; j++)
            b_store(&offset[b][j], b_negate(m[plan->variable[j].linear]), double_double);
    }
    KS(shift)(plan, sum, offset, KS_BATCH(double_double), double_double);
    for (int j = 0; j < plan->variables && e->needs_means; j++)
        KS_EACH_SLOT(b) {
            state s = e->slots[b].sums;
            ball centre = b_exact(s.centre[j] * v_power_of_two(-s.exponent[j]));
            ball mean = b_add(centre, b_negate(offset[b][j]), double_double);
            b_store(s.sum + plan->variable[j].linear, mean, double_double);
        }
}

KS_INLINE void KS(estimate_batch)(evaluator *e, const int double_double) {
    const ks_plan *plan = e->plan;
    KS(to_moments)(e, double_double);
    for (int i = 0; i < plan->estimators; i++) {
        const ks_estimator *f = plan->estimator + i;
        ball total[KS_BATCH(0)], term[KS_BATCH(0)];
        KS_EACH_SLOT(b) total[b] = b_exact(v_set(0));
        for (int t = f->first_term; t < f->first_term + f->terms; t++) {
            KS_EACH_SLOT(b) b_store(term + b, e->slots[b].coefficient[t], double_double);
            for (int k = plan->term_start[t]; k < plan->term_start[t + 1]; k++)
                KS_EACH_SLOT (b)
                    term[b] =
                        b_multiply(term[b], e->slots[b].sums.sum[plan->factor[k]], double_double);
            KS_EACH_SLOT(b) total[b] = b_add(total[b], term[b], double_double);
        }
        KS_EACH_SLOT(b) KS(report)(e, e->slots + b, i, total[b].hi, total[b].radius, double_double);
    }
}

/* Under real weights, which are the last variable. Their sums are needed about zero. */
static void KS(estimate_weighted)(evaluator *e) {
    const ks_plan *plan = e->plan;
    const int last = plan->variables - 1;
    slot *s = e->slots;
    const state sums = s->sums;
    vmask constant[KS_MAX_VARIABLES];
    vec centre[KS_MAX_VARIABLES], exponent[KS_MAX_VARIABLES];
    s->count = sums.sum[0].hi;
    sums.sum[0] = b_exact(s->count); /* which is all that a slot has of it */
    KS(find_constants)(plan, sums, constant);
    for (int v = 1; v < plan->monomials; v++) sums.sum[v].radius += s->count * KS_UNDERFLOW;
    for (int j = 0; j <= last; j++) centre[j] = sums.centre[j], exponent[j] = sums.exponent[j];
    exponent[last] = v_max(exponent[last], v_exponent(centre[last]));
    centre[last] = v_set(0);
    KS(rebase)(plan, sums, centre, exponent, e->underflow);
    for (int v = 0; v < plan->monomials; v++) {
        e->registers[v] = sums.sum[v];
        e->registers[v].radius += KS_GATE_UNDERFLOW;
    }
    for (int j = 0; j <= last; j++)
        e->registers[plan->monomials + j] = b_exact(centre[j] * v_power_of_two(-exponent[j]));
    KS(run_gates)(plan->circuit, 0, plan->circuit->gates, e->registers, 1, 1, 1);
    KS(report_circuit)(e, s, e->registers, 1, constant, 1);
}

/* Estimate from the slots that are filled. The others repeat the first, and write nothing. */
static void KS(flush)(evaluator *e, int double_double) {
    if (!e->filled) return;
    for (int b = e->filled; b < KS_BATCH(double_double); b++) {
        memcpy(e->slots[b].sums.centre, e->slots[0].sums.centre, ks_fields(e->plan) * sizeof(vec));
        e->slots[b].lanes = 0;
    }
    if (e->plan->circuit) KS(estimate_weighted)(e);
    else if (double_double) KS(estimate_batch)(e, 1);
    else KS(estimate_batch)(e, 0);
    e->filled = 0;
}

/* The state that next_slot() will return, which may be written ahead of that. */
KS_INLINE state KS(free_slot)(evaluator *e, const int double_double) {
    if (e->filled == KS_BATCH(double_double)) KS(flush)(e, double_double);
    return e->slots[e->filled].sums;
}

/* The state to fill for the columns `cell` to `cell + lanes`. Their estimates follow by flush(). */
KS_INLINE state KS(next_slot)(evaluator *e, ptrdiff_t cell, ptrdiff_t lanes,
                              const int double_double) {
    KS(free_slot)(e, double_double);
    slot *s = e->slots + e->filled++;
    s->cell = cell;
    s->lanes = lanes;
    return s->sums;
}
