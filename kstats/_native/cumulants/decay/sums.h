/* The decaying sums of the data and of the weights. Compiled once per SIMD target. */
#define KS_DATA_UNDERFLOW 0x1p-750   /* more than a row can lose to underflow */
#define KS_WEIGHT_UNDERFLOW 0x1p-600 /* in sums that may be as large as 2^400 */
#define KS_REUSES 1023

/* Forget all rows before the strip. */
static void KS(start_afresh)(smoother *s) {
    const ks_plan *plan = s->job->plan;
    s->run = s->row;
    for (int v = 0; v < plan->monomials; v++) s->sums.sum[v] = b_exact(v_set(0));
    for (int v = 0; v < s->job->shapes; v++) s->distinct[v] = b_exact(v_set(0));
    for (int j = 0; j < plan->variables; j++) {
        s->first[j][0] = s->strip.buffer[j][0];
        s->first[j][1] = s->strip.residual[j] ? s->strip.residual[j][0] : 0;
        s->sums.centre[j] = v_set(s->first[j][0]), s->sums.exponent[j] = v_set(0);
        s->changes[j] = PTRDIFF_MAX;
    }
}

static inline void KS(find_change)(smoother *s, int j) {
    const double *x = s->strip.buffer[j], *residual = s->strip.residual[j];
    for (ptrdiff_t i = 0; i < s->rows && s->changes[j] == PTRDIFF_MAX; i++) {
        const ptrdiff_t at = KS(place_of)(s, i);
        if (x[at] != s->first[j][0] || (residual && residual[at] != s->first[j][1]))
            s->changes[j] = s->row + i;
    }
}

/* The mean once the strip's first row is in, if the centre is not near enough to that. Each move
 * widens the balls, so steady data keep their centre.
 */
static inline double KS(choose_centre)(const smoother *s, int j) {
    const ks_variable at = s->job->plan->variable[j];
    const double centre = KS(first_lane)(s->sums.centre[j]), x = s->strip.buffer[j][0];
    if (s->changes[j] > s->row) return centre;
    const double total = KS(first_lane)(s->distinct->hi), weight = KS(first_lane)(s->weight[0]);
    const double kept = KS(first_lane)(s->decay[0]) * total;
    const double old = kept / (kept + weight), share = weight / (kept + weight), gap = x - centre;
    const double unit = KS(first_lane)(v_power_of_two(s->sums.exponent[j]));
    const double mean = KS(first_lane)(s->sums.sum[at.linear].hi) / total * unit;
    const double squares = fabs(KS(first_lane)(s->sums.sum[at.square].hi));
    const double spread = sqrt(squares / total * old) * unit;
    const double move = old * mean + share * gap;
    if (!(fabs(move) > 0.4 * (spread + sqrt(share) * fabs(gap)))) return centre;
    return share > 0.5 ? x - old * (gap - mean) : centre + move;
}

static inline int KS(power_of)(const ks_plan *plan, int v, int j) {
    int power = 0;
    for (; v; v = plan->monomial[v].parent) power += plan->monomial[v].variable == j;
    return power;
}

/* Take the least unit that is no less than the `reach` of the strip, and keeps the sums below 1. In
 * a constant stretch it falls with the sums, below the range of doubles if need be.
 */
static void KS(choose_unit)(smoother *s, int j, double reach) {
    const ks_plan *plan = s->job->plan;
    const int is_constant = s->changes[j] >= s->row;
    const double before = KS(first_lane)(s->sums.exponent[j]);
    double exponent = reach > 0 ? KS(first_lane)(v_exponent(v_set(reach))) : -INFINITY;
    if (s->results.needs_means || is_constant)
        exponent = fmax(exponent, KS(first_lane)(v_exponent(s->sums.centre[j])) - 53);
    for (int v = 1; v < plan->monomials && !is_constant; v++) {
        const vec size = v_abs(s->sums.sum[v].hi) + s->sums.sum[v].radius;
        if (KS(power_of)(plan, v, j))
            exponent = fmax(exponent, before + ceil(KS(first_lane)(v_exponent(size)) /
                                                    plan->monomial[v].degree));
    }
    for (int v = 1; v < plan->monomials; v++) {
        const int power = KS(power_of)(plan, v, j);
        const vec ratio = v_power_of_two(v_set(is_constant ? -INFINITY : before - exponent));
        for (int k = 0; k < power; k++) s->sums.sum[v] = b_scale(s->sums.sum[v], ratio);
    }
    s->sums.exponent[j] = v_set(exponent);
    s->scale[j] = KS(first_lane)(v_power_of_two(v_set(fmin(-exponent, 1023))));
}

/* Bring the sums so far to a centre and a unit that suit the strip. */
static void KS(choose_origins)(smoother *s) {
    const ks_plan *plan = s->job->plan;
    ball offset[KS_MAX_VARIABLES];
    int moves = 0;
    for (int j = 0; j < plan->variables; j++) {
        KS(find_change)(s, j);
        const vec old = s->sums.centre[j], centre = v_set(KS(choose_centre)(s, j));
        const vec gap = old - centre;
        const double most = s->reach[j] + fabs(KS(first_lane)(gap)), scaled = most * s->scale[j];
        s->sums.centre[j] = centre;
        if (s->changes[j] >= s->row || !(scaled > 0x1p-16 && scaled < 0x1p16) ||
            KS(first_lane)(s->sums.exponent[j]) < -1023)
            KS(choose_unit)(s, j, most);
        offset[j] = b_scale((ball){gap, v_sum_error(old, -centre, gap), v_set(0)},
                            v_set(s->scale[j]));
        moves |= v_any(gap != 0);
    }
    s->sums.sum[0] = s->distinct[0];
    if (moves) KS(shift)(plan, &s->sums.sum, &offset, 1, 1);
}

/* What the lanes add to the powers of one variable, in unweighted rows that doubles hold. */
KS_INLINE void KS(sum_plain_rows)(smoother *s, const int order) {
    const vec centre = s->sums.centre[0], scale = v_set(s->scale[0]);
    const double *x = s->strip.buffer[0];
    ball *restrict term = s->term, added[5];
    KS_UNROLLED for (int v = 1; v <= order; v++) added[v] = b_exact(v_set(0));
    for (ptrdiff_t i = 0, depth = s->depth; i < depth; i++) {
        const pair y = KS(deviation)(v_load(x + i * KS_LANES), NULL, centre, scale, 1, 1);
        pair power = y;
        KS_UNROLLED for (int v = 1; v <= order; v++, power = KS(times)(power, y, 1)) {
            const ball own = KS(as_term)(power, v_set(KS_DATA_UNDERFLOW));
            term[v * KS_DEPTH + i] = added[v] = KS(advanced)(added[v], s->by.row[i], own, 0);
        }
    }
}

/* The same for any monomials, in any rows. */
static void KS(sum_any_rows)(smoother *s) {
    const ks_plan *plan = s->job->plan;
    pair y[KS_MAX_VARIABLES][KS_DEPTH];
    for (int j = 0; j < plan->variables; j++) {
        const double *x = s->strip.buffer[j], *rest = s->strip.residual[j];
        const vec centre = s->sums.centre[j], scale = v_set(s->scale[j]);
        for (ptrdiff_t i = 0, at = 0; i < s->depth; i++, at += KS_LANES)
            y[j][i] = KS(carried)(
                KS(deviation)(v_load(x + at), rest ? rest + at : NULL, centre, scale, 0, 1));
    }
    for (int v = 1; v < plan->monomials; v++) {
        const ks_monomial m = plan->monomial[v];
        const ball *parent = s->term + m.parent * KS_DEPTH;
        ball *term = s->term + v * KS_DEPTH;
        for (ptrdiff_t i = 0, depth = s->depth; i < depth; i++) {
            const pair lower =
                m.parent ? KS(as_pair)(parent[i]) : (pair){s->weight[i], v_set(0)};
            term[i] = KS(as_term)(KS(times)(lower, y[m.variable][i], 1), v_set(KS_DATA_UNDERFLOW));
        }
    }
    KS(sum_lanes)(&s->by, s->depth, plan->monomials - 1, s->term + KS_DEPTH, 0);
}

/* Find the two parts of the data's sums, and put the centres among the circuit's inputs. */
static void KS(sum_data)(smoother *s) {
    const ks_plan *plan = s->job->plan;
    const int is_plain = plan->variables == 1 && s->is_unweighted && !s->strip.residual[0];
    switch (is_plain ? plan->monomials - 1 : 0) {
        case 2: KS(sum_plain_rows)(s, 2); break;
        case 3: KS(sum_plain_rows)(s, 3); break;
        case 4: KS(sum_plain_rows)(s, 4); break;
        default: KS(sum_any_rows)(s);
    }
    KS(start_lanes)(&s->by, s->depth, plan->monomials - 1, s->term + KS_DEPTH, s->sums.sum + 1,
                    s->start + 1);
    for (int j = 0; j < plan->variables && s->results.needs_means; j++)
        for (ptrdiff_t i = 0; i < s->depth; i++)
            s->precise[(plan->monomials + j) * KS_DEPTH + i] =
                b_exact(s->sums.centre[j] * s->scale[j]);
}

/* Join them into its other inputs, for `count` vectors from the i-th on. */
KS_INLINE void KS(join_data)(smoother *s, ptrdiff_t i, ptrdiff_t count) {
    KS(join_sums)(&s->by, i, i + count, s->job->plan->monomials - 1, s->start + 1,
                  s->term + KS_DEPTH, s->precise + KS_DEPTH);
}

/* Add a link's share to the terms of its target. Those of its source hold its faded sums by now. */
KS_INLINE void KS(add_link)(smoother *s, const ks_link *link, int is_first) {
    const ball *power = s->weight_power + (link->power - 1) * KS_DEPTH;
    const ball *source = s->term + ks_max(link->source, 0) * KS_DEPTH;
    ball *term = s->term + link->target * KS_DEPTH;
    for (ptrdiff_t i = 0; i < s->depth; i++) {
        ball part = link->source < 0 ? b_exact(v_set(1)) : source[i];
        if (!s->is_unweighted) part = KS(faded)(part, KS(as_pair)(power[i]));
        if (link->ways > 1) part = KS(faded)(part, (pair){v_set(link->ways), v_set(0)});
        part = KS(as_term)(KS(as_pair)(part), part.radius + KS_WEIGHT_UNDERFLOW);
        term[i] = is_first ? part : KS(with_term)(term[i], part);
    }
}

/* Fill the circuit's inputs with the sums of the weights, one degree after another. */
static void KS(sum_weights)(smoother *s) {
    const ks_decay_job *job = s->job;
    const ptrdiff_t inputs = job->plan->monomials + job->plan->variables, depth = s->depth;
    fading by = s->by;
    for (const ks_link *link = job->link, *end = link + job->links; link < end;) {
        const int degree = link->degree, first = link->target;
        ball *power = s->weight_power + (degree - 1) * KS_DEPTH;
        for (ptrdiff_t i = 0; i < depth && !s->is_unweighted; i++)
            power[i] = degree == 1 ? b_exact(s->weight[i])
                                   : KS(faded)(power[i - KS_DEPTH], (pair){s->weight[i], v_set(0)});
        for (ptrdiff_t i = 0; i < depth && degree > 1; i++) {
            by.row[i] = KS(times)(by.row[i], s->by.row[i], 1);
            by.so_far[i] = KS(times)(by.so_far[i], s->by.so_far[i], 1);
        }
        int last = -1;
        for (; link < end && link->degree == degree; last = link++->target)
            KS(add_link)(s, link, link->target != last);
        const int count = last + 1 - first;
        ball *term = s->term + first * KS_DEPTH, *sum = s->precise + (inputs + first) * KS_DEPTH;
        KS(sum_lanes)(&by, depth, count, term, 1);
        KS(start_lanes)(&by, depth, count, term, s->distinct + first, s->start);
        KS(join_sums)(&by, 0, depth, count, s->start, term, sum);
        for (int v = 0; v < count && link < end; v++, term += KS_DEPTH, sum += KS_DEPTH)
            for (ptrdiff_t i = 0; i < depth; i++)
                term[i] = KS(faded)(i ? sum[i - 1] : s->start[v], by.row[i]);
    }
}

/* Bring the sums of the weights up to date. Returns 0 if those of the last strip still hold.
 *
 * While the strips are the `same`, the sums tend to a limit. Each is a sum of positive terms, so
 * once a strip changes them by a tiny share, no later one changes them by more.
 */
static int KS(update_weights)(smoother *s, int same) {
    const int shapes = s->job->shapes;
    if (!same) s->settled = s->reuses = 0;
    if (s->reuses) return s->reuses--, 0;
    for (ball *sum = s->distinct; sum < s->distinct + shapes && s->settled; sum++)
        sum->radius += (sum->hi * 0x1p-82 + 0x1p20 * KS_WEIGHT_UNDERFLOW) * (KS_REUSES + 1.0);
    s->reuses = s->settled * KS_REUSES;
    memcpy(s->earlier, s->distinct, shapes * sizeof(ball));
    KS(sum_weights)(s);
    s->settled = same && !s->settled;
    for (int v = 0; v < shapes && s->settled; v++) {
        const ball now = s->distinct[v], then = s->earlier[v];
        s->settled = v_any(v_abs((now.hi - then.hi) + (now.lo - then.lo)) <= now.hi * 0x1p-84);
    }
    return 1;
}
