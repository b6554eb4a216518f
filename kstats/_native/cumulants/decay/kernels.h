/* Estimates after every row, under weights that decay. Compiled once per SIMD target.
 *
 * The sums are always double-doubles, since the rows cannot be read again at a cost that is
 * bounded. The circuit runs on them in doubles first, and again in double-doubles where that fails.
 */
#include "job.h"
#include "simd/lanes.h"
#include "simd/log.h"
#include "simd/ball.h"
#include "simd/unroll.h"
#include "cumulants/power_sums/rows.h"
#include "cumulants/power_sums/pairs.h"
#include "cumulants/power_sums/state.h"
#include "cumulants/power_sums/gates.h"
#include "cumulants/power_sums/report.h"
#include "scan.h"
#include "smoother.h"
#include "sums.h"
#include "alone.h"

#define KS_CHECK_GATES (1 << 24) /* rows times gates between looks for Ctrl-C */

/* Report `count` vectors of the strip from the i-th on, and note which have failed. */
KS_INLINE int KS(report_vectors)(smoother *s, const ball *registers, ptrdiff_t i, ptrdiff_t count,
                                 uint8_t *failed, const int double_double) {
    const ks_plan *plan = s->job->plan;
    slot *cells = s->results.slots;
    int failures = 0;
    for (; count--; i++) {
        const vec place = s->place + (double)i;
        vmask constant[KS_MAX_VARIABLES];
        for (int j = 0; j < plan->variables; j++)
            constant[j] = place < (double)(s->changes[j] - s->row);
        cells->cell = i * KS_LANES;
        cells->count = v_select(place < (double)s->rows, place + (s->row - s->run + 1.0), v_set(0));
        KS(report_circuit)(&s->results, cells, registers + i, KS_DEPTH, constant, double_double);
        vec errors = v_set(0);
        for (int e = 0; e < plan->estimators; e++)
            errors += v_load(s->out.unverified + e * s->out.unverified_pitch + i * KS_LANES);
        failures += failed[i] = v_any(errors != 0);
    }
    return failures;
}

/* Estimate `count` vectors from the i-th on, in double-doubles. */
static void KS(estimate_precisely)(smoother *s, ptrdiff_t i, ptrdiff_t count, uint8_t *failed) {
    const ks_plan *plan = s->job->plan;
    const ks_circuit *circuit = plan->circuit;
    const int has_prologue = !memchr(s->has_prologue + i, 0, count);
    KS(join_data)(s, i, count);
    for (int v = 1; v < (has_prologue ? plan->monomials : circuit->inputs); v++)
        for (ball *a = s->precise + v * KS_DEPTH + i, *end = a + count; a < end; a++)
            *a = KS(tidied)(*a);
    KS(run_gates)(circuit, has_prologue * circuit->prologue, circuit->gates, s->precise + i,
                  KS_DEPTH, count, 1);
    memset(s->has_prologue + i, 1, count);
    KS(report_vectors)(s, s->precise, i, count, failed, 1);
}

/* Round the inputs from `first` up to `stop` to doubles, and run some gates on them. */
static void KS(run_roughly)(smoother *s, int first, int stop, int first_gate, int stop_gate) {
    const ptrdiff_t depth = s->depth;
    for (int v = first; v < stop; v++) {
        const ball *from = s->precise + v * KS_DEPTH;
        ball *to = s->rough + v * KS_DEPTH;
        for (ptrdiff_t i = 0; i < depth; i++) {
            const vec value = to[i].hi = from[i].hi + from[i].lo;
            to[i].radius = v_fma(v_abs(value), v_set(KS_ROUNDING(0)), from[i].radius);
        }
    }
    KS(run_gates)(s->job->plan->circuit, first_gate, stop_gate, s->rough, KS_DEPTH, depth, 0);
}

/* Put the values of the lanes back in the order of the rows. */
static inline void KS(write_lanes)(const smoother *s, const double *from, double *restrict to) {
    const ptrdiff_t depth = s->depth;
    int64_t step[KS_LANES];
    for (int k = 0; k < KS_LANES; k++) step[k] = k * KS_LANES;
    for (ptrdiff_t left = s->rows; left > 0; left -= depth, to += depth, from++) {
        const ptrdiff_t count = ks_min(depth, left);
        ptrdiff_t i = 0;
        for (; i + KS_LANES <= count; i += KS_LANES) {
            KS_PREFETCH((void *)((uintptr_t)(to + i) + s->rows * sizeof(double)));
            v_store(to + i, v_gather(from + i * KS_LANES, step));
        }
        for (; i < count; i++) to[i] = from[i * KS_LANES];
    }
}

static void KS(estimate_strip)(smoother *s, int has_new_weights) {
    const ks_decay_job *job = s->job;
    const ks_plan *plan = job->plan;
    const ks_circuit *circuit = plan->circuit;
    uint8_t failed[KS_DEPTH];
    ptrdiff_t failures = s->depth;
    if (has_new_weights) memset(s->has_prologue, 0, KS_DEPTH);
    for (int j = 0; j < plan->variables; j++) {
        s->results.slots->sums.centre[j] = s->sums.centre[j];
        s->results.slots->sums.exponent[j] = s->sums.exponent[j];
    }
    if (!job->double_double) {
        const int weights = plan->monomials + plan->variables;
        if (has_new_weights) KS(run_roughly)(s, weights, circuit->inputs, 0, circuit->prologue);
        if ((failures = KS(try_alone)(s, failed)) < 0) {
            KS(join_data)(s, 0, s->depth);
            KS(run_roughly)(s, 1, weights, circuit->prologue, circuit->gates);
            failures = KS(report_vectors)(s, s->rough, 0, s->depth, failed, 0);
        }
    }
    if (3 * failures > s->depth) KS(estimate_precisely)(s, 0, s->depth, failed);
    else
        for (ptrdiff_t i = 0; failures && i < s->depth; i++)
            if (failed[i]) KS(estimate_precisely)(s, i, 1, failed);

    for (int e = 0; e < plan->estimators; e++) {
        const ptrdiff_t at = e * s->out.value_pitch;
        KS(write_lanes)(s, s->out.value + at, job->value + e * job->pitch + s->row);
        for (ptrdiff_t i = 0; failures && i < s->depth; i++)
            for (ptrdiff_t lane = 0; failed[i] && lane * s->depth + i < s->rows; lane++)
                if (s->out.unverified[at + i * KS_LANES + lane] != 0)
                    job->unverified[s->row + lane * s->depth + i] = 1;
    }
}

static void KS(smoother_init)(smoother *s, const ks_decay_job *job, ks_arena *arena) {
    const ks_plan *plan = job->plan;
    const size_t array = KS_DEPTH * sizeof(ball), strip = KS_DEPTH * sizeof(vec);
    *s = (smoother){.job = job};
    double *rows = ks_part(arena, (2 * plan->variables + 1) * strip);
    vec *sums = ks_part(arena, 2 * ks_fields(plan) * sizeof(vec));
    s->distinct = ks_part(arena, job->shapes * sizeof(ball));
    s->earlier = ks_part(arena, job->shapes * sizeof(ball));
    s->term = ks_part(arena, ks_max(plan->monomials, job->shapes) * array);
    s->start = ks_part(arena, ks_max(plan->monomials, job->shapes) * sizeof(ball));
    s->weight_power = ks_part(arena, job->link[job->links - 1].degree * array);
    s->precise = ks_part(arena, plan->circuit->registers * array);
    s->rough = ks_part(arena, plan->circuit->registers * array);
    s->out.value = ks_part(arena, plan->estimators * strip);
    s->out.unverified = ks_part(arena, plan->estimators * strip);
    if (!arena->memory) return;

    memset(arena->memory, 0, arena->used);
    s->out.value_pitch = s->out.unverified_pitch = KS_DEPTH * KS_LANES;
    KS(tile_init)(&s->strip, job->data, plan->variables, rows, KS_DEPTH * KS_LANES);
    s->sums = KS(state_at)(plan, sums);
    s->results = (evaluator){.plan = plan, .out = &s->out, .needs_means = ks_needs_means(plan)};
    s->results.slots[0] = (slot){KS(state_at)(plan, sums + ks_fields(plan)), .lanes = KS_LANES};
    KS(load_constants)(plan->circuit, s->precise, KS_DEPTH, 1);
    KS(load_constants)(plan->circuit, s->rough, KS_DEPTH, 0);
}

/* Returns -1 without memory, and -2 if interrupted. */
static int KS(smooth)(const ks_decay_job *job) {
    smoother s;
    void *to_free;
    ks_arena arena = {NULL, 0};
    KS(smoother_init)(&s, job, &arena);
    arena = (ks_arena){ks_allocate(arena.used, &to_free), 0};
    if (!arena.memory) return -1;
    KS(smoother_init)(&s, job, &arena);
    int status = 0;
    for (ptrdiff_t work = 0; s.row < job->decay->rows && !status; s.row += s.rows) {
        int same = KS(read_strip)(&s, s.room = KS(measure_strip)(&s));
        if (!s.row || KS(first_lane)(s.decay[0]) == 0) KS(start_afresh)(&s), same = 0;
        for (int j = 0; j < job->plan->variables; j++) KS(measure_reach)(&s, j);
        const ptrdiff_t before_jump = KS(rows_before_jump)(&s);
        if (before_jump < s.rows) {
            same = KS(read_strip)(&s, before_jump);
            for (int j = 0; j < job->plan->variables; j++) KS(measure_reach)(&s, j);
        }
        KS(choose_origins)(&s);
        const int has_new_weights = KS(update_weights)(&s, same);
        KS(sum_data)(&s);
        KS(estimate_strip)(&s, has_new_weights);
        work += (s.rows + 32) * (job->plan->circuit->gates + job->plan->monomials);
        if (work > KS_CHECK_GATES) status = job->interrupted() ? -2 : 0, work = 0;
    }
    PyMem_RawFree(to_free);
    return status;
}

/* These short names must not reach the code that Cython generates. */
#undef ball
#undef tile
#undef pair
#undef state
#undef slot
#undef evaluator
#undef fading
#undef smoother
