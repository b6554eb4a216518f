/* The two tables of running sums, for the segment in each lane. Compiled once per SIMD target. */

static inline void KS(no_estimate)(const roller *r, ptrdiff_t window) {
    const ptrdiff_t place = r->place ? r->place[window] : window;
    for (int e = 0; e < r->job->plan->estimators; e++)
        r->out.value[e * r->out.value_pitch + place] = NAN;
    r->out.unverified[place] = 0;
}

/* The first row that counts, from `row` towards but excluding `stop`; or else `stop`. */
static int64_t KS(find_row)(summer *s, int64_t row, int64_t stop, int direction) {
    while (row != stop) {
        int64_t rows[KS_LANES], count[KS_LANES];
        KS_EACH_LANE(lane)
            rows[lane] = row, count[lane] = ks_min((stop - row) * direction, KS_PROBE);
        KS(fetch)(s, rows, count, direction);
        for (ptrdiff_t i = 0; i < count[0]; i++, row += direction) {
            vec x[KS_MAX_VARIABLES];
            vmask counts;
            KS(read_row)(s, i, x, &counts, 0, 0);
            if (v_any(counts)) return row;
        }
    }
    return stop;
}

static void KS(defer)(roller *r, ptrdiff_t first, ptrdiff_t stop, int pace, int64_t probe) {
    if (first == stop) return;
    ks_segment *s = r->deferred + r->deferrals++;
    *s = ks_segment_of(r->windows, first, stop - first, pace);
    s->probe = probe, s->probed = 1;
}

/* Replace a segment whose probe found no row. Its later windows share the first row that counts
 * from the core on, its earlier ones share the last before the core, and any between them are
 * empty.
 */
static void KS(split)(roller *r, int lane) {
    ks_segment *s = r->segment + lane;
    const int64_t skipped = r->tree ? r->covered.start[lane] : s->core_end;
    int64_t after = KS(find_row)(&r->sums, s->core, skipped, 1);
    if (after == skipped)
        after = KS(find_row)(&r->sums, r->tree ? r->covered.end[lane] : skipped,
                             s->core_end + s->right, 1);
    ptrdiff_t later = s->first, earlier = s->first;
    while (later < s->first + s->count && ks_end(r->windows, later) <= after) later++;
    KS(defer)(r, later, s->first + s->count, s->pace, after);
    if (later > s->first) {
        const int64_t before = KS(find_row)(&r->sums, s->core - 1, s->core - 1 - s->left, -1);
        while (earlier < later && ks_start(r->windows, earlier) <= before) earlier++;
        KS(defer)(r, s->first, earlier, s->pace, before);
    }
    for (ptrdiff_t i = earlier; i < later; i++) KS(no_estimate)(r, i);
    s->count = r->in_step = 0;
}

/* Choose the units. Constant rows say nothing of the spread, which is then guessed from their size.
 */
static inline void KS(choose_units)(summer *s, const survey *seen) {
    for (int j = 0; j < s->plan->variables; j++) {
        const vec guess = v_select(s->centre[j] != 0, s->centre[j], v_set(1));
        s->exponent[j] = v_exponent(v_select(seen->spread[j] > 0x1p-1000, seen->spread[j], guess));
    }
}

/* Start the totals with the covered part of the cores. In doubles, that leaves its units. */
static void KS(start_from_tree)(roller *r, int double_double) {
    const ks_plan *plan = r->job->plan;
    summer *s = &r->sums;
    KS(sum_cover)(r->tree_sum, s, r->covered.nodes, r->nodes, r->scratch);
    s->total[0].hi = r->tree_sum[0].hi;
    r->scratch[0] = v_set(1);
    for (int v = 1; v < plan->monomials; v++) {
        const ks_monomial *m = plan->monomial + v;
        ball *sum = r->tree_sum + v;
        if (!double_double) {
            r->scratch[v] = r->scratch[m->parent] * v_power_of_two(s->exponent[m->variable]);
            *sum = b_scale(*sum, r->scratch[v]);
        }
        s->total[v] = (ball){sum->hi, sum->lo, v_abs(sum->hi) + sum->radius};
    }
    if (!double_double) KS(credit)(&r->quick, r->tree_sum);
}

/* Add to the totals the rows from `start` up to `end`. */
KS_INLINE void KS(add_range)(summer *s, int64_t *start, const int64_t *end, int double_double) {
    for (;;) {
        int64_t count[KS_LANES], any = 0;
        KS_EACH_LANE(lane) any |= count[lane] = ks_min(end[lane] - start[lane], KS_REACH);
        if (!any) return;
        KS(fetch)(s, start, count, 1);
        KS(add_rows)(s, double_double);
        KS_EACH_LANE(lane) start[lane] += count[lane];
    }
}

/* Choose the centres, and make the totals those of the cores. Returns the count of the rows that
 * the centres came from.
 */
static vec KS(sum_cores)(roller *r, int double_double) {
    const ks_plan *plan = r->job->plan;
    const ks_segment *segment = r->segment;
    summer *s = &r->sums;
    int64_t row[KS_LANES], count[KS_LANES], end[KS_LANES];

    survey seen;
    KS(survey_init)(&seen, plan, 0);
    KS_EACH_LANE(lane) row[lane] = segment[lane].probe, count[lane] = segment[lane].probed;
    KS(fetch)(s, row, count, 1);
    KS(observe_rows)(&seen, s);
    if (r->tree) {
        KS(find_cover)(&r->covered, r->job, r->tree, segment);
        KS(observe_cover)(&seen, plan, &r->covered, r->nodes);
    }
    KS(centre_on)(s, &seen);
    if (r->tree || double_double) KS(choose_units)(s, &seen);
    if (r->tree) KS(start_from_tree)(r, double_double);

    for (int after = 0; after <= !!r->tree; after++) {
        KS_EACH_LANE(lane) {
            row[lane] = after ? r->covered.end[lane] : segment[lane].core;
            end[lane] = !after && r->tree ? r->covered.start[lane] : segment[lane].core_end;
        }
        KS(add_range)(s, row, end, double_double);
    }
    return seen.count;
}

/* Fill the tables. The right one includes the core. */
static void KS(tabulate)(roller *r, int double_double) {
    const ks_segment *segment = r->segment;
    summer *s = &r->sums;
    const vec seen = KS(sum_cores)(r, double_double);
    if (v_any(seen == 0)) {
        double counts[KS_LANES];
        v_store(counts, seen);
        for (int lane = 0; lane < KS_LANES; lane++)
            if (counts[lane] == 0 && segment[lane].count) KS(split)(r, lane);
    }
    for (int direction = 1; direction >= -1; direction -= 2) {
        int64_t row[KS_LANES], count[KS_LANES];
        KS_EACH_LANE(lane) {
            row[lane] = direction > 0 ? segment[lane].core_end : segment[lane].core - 1;
            count[lane] = direction > 0 ? segment[lane].right : segment[lane].left;
        }
        KS(fetch)(s, row, count, direction);
        KS(tabulate_rows)(s, direction > 0 ? r->right : r->left, double_double);
        KS(clear_totals)(s);
    }
}

/* `tabulate` in doubles, for segments of one shape and complete rows of one variable. It gives the
 * same bits. The feed starts at the cores. Returns whether the rows were complete and finite.
 */
KS_INLINE int KS(tabulate_inlined)(roller *r, const feed *from, const int lean, const int order) {
    const ks_segment *s = r->segment;
    const ptrdiff_t core = s->core_end - s->core;
    const double *x = from->x + (core - s->probed) * from->stride;
    const vec first = v_gather(x, from->offset);
    vec gaps = v_set(0);
    for (ptrdiff_t i = 1; i < s->probed; i++)
        gaps += v_gather(x + i * from->stride, from->offset) - first;
    r->sums.centre[0] = first + gaps / (double)s->probed;

    ball left[KS_INLINED + 1], right[KS_INLINED + 1];
    KS_UNROLLED for (int v = 0; v <= order; v++) left[v] = right[v] = b_exact(v_set(0));
    return KS(add_complete)(&r->sums, from, -1, s->left, left, r->left, -1, 1, lean, order, 0) &&
           KS(add_complete)(&r->sums, from, 0, core, right, NULL, 1, 0, lean, order, 0) &&
           KS(add_complete)(&r->sums, from, core, s->right, right, r->right, 1, 1, lean, order, 0);
}

/* Try that, if the segments slide and follow one another. */
static int KS(tabulate_complete)(roller *r) {
    const ks_segment *s = r->segment;
    const ks_column *column = r->sums.data.column;
    const ptrdiff_t start = s->core - s->left, rows = s[KS_LANES - 1].core_end + s->right - start;
    if (!KS(may_be_complete)(&r->sums)) return 0;
    r->ahead = (uintptr_t)column->data + (start + rows) * column->stride;
    feed from = {.x = r->sums.buffer + s->left, .stride = 1};
    if (ks_is_doubles(column)) {
        from.stride = column->stride / 8;
        from.x = (const double *)column->data + s->core * from.stride;
    } else if (column->kind == KS_PAIR || rows > 4 * KS_LANES * KS_REACH ||
               !KS(read_column)(column, start, 1, rows, rows, 0, r->sums.buffer, NULL, 1)) {
        return 0;
    }
    KS_EACH_LANE(lane) from.offset[lane] = lane * s->count * from.stride;
    int complete = 0;
#define KS_CALL(order)                                                                \
    if (order && order <= 4 && r->quick.lean) complete = KS(tabulate_inlined)(r, &from, 1, order); \
    else if (order) complete = KS(tabulate_inlined)(r, &from, 0, order)
    KS_FOR_ORDER(r->job->plan, KS_CALL)
#undef KS_CALL
    complete = complete && KS(may_be_lean)(&r->quick, r->sums.centre[0]);
    if (!complete) r->sums.wait = KS_WAIT;
    return complete;
}
