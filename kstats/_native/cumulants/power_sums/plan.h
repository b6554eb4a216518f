/* What the cumulant kernels are told: which sums to form, of which data, for which estimators.
 * kstats/cumulants/engine/plan.py builds these descriptions, and explains their order.
 */
#ifndef KSTATS_PLAN_H
#define KSTATS_PLAN_H

#include <assert.h>

#include "cumulants/circuit.h"
#include "cumulants/columns.h"
#include "simd/targets.h"

/* A monomial is its parent times one variable. It is the geometric mean of `lower` and `upper`,
 * which have even exponents and so bound the sum of its absolute values. Where the plan has no such
 * monomials, `upper` is 0 and that sum is formed outright. It `branches` if it is the parent of
 * any monomial but the next.
 */
typedef struct { int32_t parent, variable, degree, lower, upper, branches; } ks_monomial;

/* One step of a change of origin: sums[target] += offset[variable]·sums[source]. */
typedef struct { int32_t target, source, variable; } ks_step;

/* Where the monomials x and x² of a variable stand. */
typedef struct { int32_t linear, square; } ks_variable;

/* An estimator's share of the plan's terms and coefficients; see kstats/umbral/program.py. If it is
 * `standardized`, it is divided by ∏ k2^(order/2). Bit j of `central` is set if it is zero whenever
 * variable j is constant.
 */
typedef struct {
    int32_t first_term, terms, first_coefficient, length, total_order, least_count, has_floor;
    int32_t has_means, standardized, central;
    int32_t order[KS_MAX_VARIABLES];
} ks_estimator;

/* Under real weights the estimators have no terms, and a `circuit` evaluates them all. Its inputs
 * are the sums and then the centres. Its results are the estimates, the variance of each variable,
 * and the factor that makes those unbiased. decay/alone.h describes three more.
 */
typedef struct {
    int variables, monomials, steps, estimators, terms, order;
    const ks_variable *variable;
    const ks_monomial *monomial; /* the first is the constant 1, whose sum is the count */
    const ks_step *step;
    const ks_estimator *estimator;
    const int32_t *term_start, *factor; /* term t has factor[term_start[t]:term_start[t + 1]] */
    const double *coefficient;
    const ks_circuit *circuit;
} ks_plan;

/* A state is, for each variable, a centre c and an exponent e; and for each monomial, its sum in
 * the variables (x − c)/2^e, as hi, lo and a radius. A NaN centre marks data with no estimate.
 */
static inline int ks_fields(const ks_plan *plan) {
    return 2 * plan->variables + 3 * plan->monomials;
}

/* Whether a shift of the data changes any of the estimates. */
static inline int ks_needs_means(const ks_plan *plan) {
    for (const ks_estimator *f = plan->estimator; f < plan->estimator + plan->estimators; f++)
        if (f->has_means) return 1;
    return 0;
}

/* Run i has the rows start[i] + k·step of the data, for k < length[i]. */
typedef struct {
    const ks_data *data;
    const int64_t *start, *length;
    ptrdiff_t step, count;
} ks_runs;

/* How power sums are formed. The last two both carry a high and a low part; see walks.h. */
enum { KS_DOUBLES, KS_FIXED_POINT, KS_DOUBLE_DOUBLES };

/* One row per estimator. `unverified` is 0 for an estimate within the accuracy contract, and
 * otherwise the bound on its relative error.
 */
typedef struct { double *value, *unverified; ptrdiff_t value_pitch, unverified_pitch; } ks_output;

/* Scratch memory, aligned for any vector. Python's allocator lets tracemalloc see it. */
static inline void *ks_allocate(size_t bytes, void **to_free) {
    *to_free = PyMem_RawMalloc(bytes + 64);
#ifndef NDEBUG /* with checks on, what is read before it is written spoils the result */
    if (*to_free) memset(*to_free, 0xc0, bytes + 64);
#endif
    return *to_free ? (void *)(((uintptr_t)*to_free + 63) & ~(uintptr_t)63) : NULL;
}

static inline ptrdiff_t ks_min(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
static inline ptrdiff_t ks_max(ptrdiff_t a, ptrdiff_t b) { return a > b ? a : b; }
static inline ptrdiff_t ks_round_up(ptrdiff_t a, ptrdiff_t to) { return (a + to - 1) / to * to; }

/* Hands out the parts of one allocation. With no `memory`, it only adds up their sizes. */
typedef struct { char *memory; size_t used; } ks_arena;

static inline void *ks_part(ks_arena *arena, size_t bytes) {
    void *part = arena->memory ? arena->memory + arena->used : NULL;
    arena->used += ks_round_up(bytes, 64);
    return part;
}

#endif
