/* Everything that estimators.pyx dispatches to. Compiled once per SIMD target. */
#include "simd/lanes.h"
#include "simd/log.h"
#include "simd/ball.h"
#include "simd/unroll.h"
#include "rows.h"
#include "pairs.h"
#include "state.h"
#include "strips.h"
#include "origin.h"
#include "deviations.h"
#include "unrolled.h"
#include "walks.h"
#include "sums.h"
#include "short_runs.h"
#include "reduce.h"
#include "gates.h"
#include "report.h"
#include "evaluate.h"

/* Write the state of each run. Like the others here, it returns 0, or -1 without memory. */
static int KS(reduce)(const ks_plan *plan, const ks_runs *runs, int precision, double *states) {
    reducer r;
    if (KS(reducer_init)(&r, plan, runs, precision)) return -1;
    for (ptrdiff_t i = 0; i < runs->count;) {
        KS(reduce_bundles)(&r, i);
        for (const bundle *b = r.bundles; b < r.bundles + r.count; i += b++->runs)
            KS(store_states)(plan, KS(level)(&r, b, 0), states + i * ks_fields(plan), b->runs);
    }
    PyMem_RawFree(r.to_free);
    return 0;
}

/* Write the estimates of each run, whose states never leave their vectors. */
static int KS(estimate)(const ks_plan *plan, const ks_runs *runs, int precision,
                        const ks_output *out) {
    /* Short runs take longer to evaluate than to sum. So doubles are evaluated as doubles there,
     * for all their looser bounds, and fixed point would save little for the digits that it loses.
     */
    ptrdiff_t rows = 0;
    for (ptrdiff_t i = 0; i < runs->count; i++) rows += runs->length[i];
    const ptrdiff_t typical = rows / ks_max(runs->count, 1);
    const int double_double =
        precision != KS_DOUBLES || plan->order > 8 || typical > 512 || plan->circuit;
    if (precision == KS_FIXED_POINT && typical <= KS_STRIP) precision = KS_DOUBLE_DOUBLES;
    reducer r;
    evaluator e;
    void *to_free;
    vec *memory = ks_allocate(KS(evaluator_size)(plan, double_double) * sizeof(vec), &to_free);
    if (!memory || KS(reducer_init)(&r, plan, runs, precision)) {
        PyMem_RawFree(to_free);
        return -1;
    }
    KS(evaluator_init)(&e, plan, out, 0, memory, double_double);
    e.runs = runs;
    for (ptrdiff_t i = 0; i < runs->count;) {
        if (KS(reduce_short_runs)(&r.sums, runs, i, KS(free_slot)(&e, double_double))) {
            KS(next_slot)(&e, i, KS_LANES, double_double);
            i += KS_LANES;
            continue;
        }
        KS(reduce_bundles)(&r, i);
        for (const bundle *b = r.bundles; b < r.bundles + r.count; i += b++->runs) {
            const state s = KS(next_slot)(&e, i, b->runs, double_double);
            for (int f = 0; f < ks_fields(plan); f++) s.centre[f] = b->stack[f];
            for (int v = 1; v < plan->monomials && !double_double; v++)
                s.sum[v].radius += v_abs(s.sum[v].lo);
        }
    }
    KS(flush)(&e, double_double);
    PyMem_RawFree(r.to_free);
    PyMem_RawFree(to_free);
    return 0;
}

/* Merge, in order, the states from bounds[i] up to bounds[i + 1] into the i-th pooled one. */
static int KS(pool)(const ks_plan *plan, const double *states, const int64_t *bounds,
                    ptrdiff_t cells, double *pooled) {
    int fields = ks_fields(plan);
    void *to_free;
    vec *memory = ks_allocate((2 * fields + plan->monomials) * sizeof(vec), &to_free);
    if (!memory) return -1;
    state total = KS(state_at)(plan, memory), part = KS(state_at)(plan, memory + fields);
    for (ptrdiff_t i = 0; i < cells; i += KS_LANES) {
        for (ptrdiff_t k = 0;; k++) {
            const double *rows[KS_LANES];
            int any = 0;
            for (int lane = 0; lane < KS_LANES; lane++) {
                int more = i + lane < cells && bounds[i + lane] + k < bounds[i + lane + 1];
                rows[lane] = more ? states + (bounds[i + lane] + k) * fields : NULL;
                any |= more;
            }
            if (k && !any) break;
            KS(load_states)(plan, k ? part : total, rows);
            if (k) KS(merge)(plan, total, part, 0, memory + 2 * fields);
        }
        KS(store_states)(plan, total, pooled + i * fields, ks_min(cells - i, KS_LANES));
    }
    PyMem_RawFree(to_free);
    return 0;
}

/* The estimates from each of `cells` states, which start `cell_pitch` doubles apart and whose
 * fields are `pitch` apart.
 */
static int KS(evaluate)(const ks_plan *plan, const double *states, ptrdiff_t cell_pitch,
                        ptrdiff_t pitch, ptrdiff_t cells, const ks_output *out) {
    void *to_free;
    vec *memory = ks_allocate(KS(evaluator_size)(plan, 1) * sizeof(vec), &to_free);
    if (!memory) return -1;
    evaluator e;
    KS(evaluator_init)(&e, plan, out, 0, memory, 1);
    for (ptrdiff_t i = 0; i < cells; i += KS_LANES) {
        int64_t starts[KS_LANES];
        for (int lane = 0; lane < KS_LANES; lane++)
            starts[lane] = ks_min(i + lane, cells - 1) * cell_pitch;
        vec *field = KS(next_slot)(&e, i, ks_min(cells - i, KS_LANES), 1).centre;
        for (int f = 0; f < ks_fields(plan); f++) field[f] = v_gather(states + f * pitch, starts);
    }
    KS(flush)(&e, 1);
    PyMem_RawFree(to_free);
    return 0;
}

/* These short names must not reach the code that Cython generates. */
#undef ball
#undef tile
#undef pair
#undef state
#undef lane_rows
#undef reader
#undef prefetcher
#undef origin
#undef extent
#undef deviations
#undef unrolled_input
#undef placement
#undef biased
#undef summer
#undef bundle
#undef reducer
#undef slot
#undef evaluator
