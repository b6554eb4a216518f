/* What the window kernels are told: which estimates to make, of which samples. */
#ifndef KSTATS_JOB_H
#define KSTATS_JOB_H

#include "cumulants/power_sums/plan.h"

/* `data` is the first of several samples that share their weights. If there are more, they have
 * one variable, whose column lies `pitch` bytes on in each.
 *
 * For long windows, each sample has a tree of 2·`leaves` states. The leaves are the sums of `block`
 * rows each, and every level above them follows, with one node for each pair of the level below.
 */
typedef struct {
    const ks_plan *plan;
    ks_data data;
    int k_statistic; /* whether the only estimate is one */
    ptrdiff_t pitch, min_count;
    double *trees;
    ptrdiff_t leaves, block;
} ks_job;

/* Estimate e of sample s in window i goes to value[(s·estimators + e)·value_pitch + i], and
 * unverified[s·unverified_pitch + i] is set if any of them may be outside the accuracy contract.
 */
typedef struct {
    double *value;
    uint8_t *unverified;
    ptrdiff_t value_pitch, unverified_pitch;
} ks_estimates;

static inline ks_data ks_sample(const ks_job *job, ptrdiff_t sample) {
    ks_data data = job->data;
    data.column[0].data += sample * job->pitch;
    return data;
}

static inline double *ks_tree(const ks_job *job, ptrdiff_t sample) {
    return job->leaves ? job->trees + sample * 2 * job->leaves * ks_fields(job->plan) : NULL;
}

/* The hot loops take an `order` that is a constant. If it is not 0, the plan is known to have the
 * powers of one variable up to that order. The loops then unroll, and their sums stay in registers.
 */
#define KS_INLINED 8
#define KS_CASE(order, call) case order: call(order); break;
#define KS_SWITCH(plan, cases, call) \
    switch (plan->variables == 1 ? plan->monomials - 1 : 0) { \
        KS_CASE(2, call) KS_CASE(3, call) KS_CASE(4, call) cases default: call(0); \
    }
#define KS_FOR_LOW_ORDER(plan, call) KS_SWITCH(plan, , call)
#define KS_FOR_ORDER(plan, call) \
    KS_SWITCH(plan, KS_CASE(5, call) KS_CASE(6, call) KS_CASE(7, call) KS_CASE(8, call), call)
#define KS_EACH_VARIABLE(j) for (int j = 0; j < (order ? 1 : plan->variables); j++)
#define KS_EACH_MONOMIAL(v) /* in one unrolled batch if their number is known, or else singly */ \
    for (int batch = 1; batch < (order ? 2 : plan->monomials); batch++)                          \
        KS_UNROLLED for (int k = 0, v = batch; k < order + !order; k++, v++)

KS_INLINE ks_monomial ks_monomial_at(const ks_plan *plan, int v, const int order) {
    if (!order) return plan->monomial[v];
    return (ks_monomial){v - 1, 0, v, v - v % 2, v + v % 2 > order ? 0 : v + v % 2, 0};
}

/* Whether a monomial's absolute values are summed. Those of a variable show if it is constant. */
KS_INLINE int ks_is_sized(ks_monomial m) { return !m.upper || m.degree == 1; }

#ifdef __GNUC__
#define KS_RARELY(condition) __builtin_expect(condition, 0)
#else
#define KS_RARELY(condition) (condition)
#endif

#endif
