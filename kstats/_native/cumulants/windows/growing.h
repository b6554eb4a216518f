/* k2, k3 or k4 alone, in long windows that each add a row to the last. Compiled once per SIMD
 * target.
 *
 * Each lane starts from a core in double-doubles, and runs on from it in doubles with no table. It
 * keeps the sums z_r of the powers, which for k4 are less those of a normal law of the core's
 * variance s:
 *
 *     z_2 = Σ (x − c)² − n·s,    z_4 = Σ (x − c)⁴ − 3n·s².
 *
 * The large terms of k4 then cancel on paper, and doubles verify it even as it tends to zero.
 */
#define KS_GROWTH 64            /* windows of a lane that share an error bound */
#define KS_LEAST_GROWTH 128     /* the fewest windows of a lane that repay the sum of its core */
#define KS_FORMULA_ROUNDINGS 40 /* more than any term of `k_statistic` meets */
#define prefix KS(prefix)

/* `normal` is what each row takes from each z. */
typedef struct { vec count, z[5], error[5], normal[5]; } prefix;

/* The estimate from `n` rows, if `minus` is −1. If it is 1 and no z is negative, the sum of the
 * sizes of its terms, each of which falls as n grows.
 */
KS_INLINE vec KS(k_statistic)(const vec *z, vec n, vec s, const double minus, const int order) {
    const vec falling = KS(falling)(n, order);
    const vec reciprocal = 1.0 / (n * falling), scale = reciprocal * n;
    const vec shift = minus * z[1] * (reciprocal * falling);
    const vec second = v_fma(shift, z[1], z[2]);
    if (order == 2) return second * scale;
    if (order == 3) return v_fma(shift, v_fma(2.0 * shift, z[1], 3.0 * z[2]), z[3]) * n * scale;
    const vec normal = n * s, inner = v_fma(shift, z[1], 2.0 * (normal + z[2]));
    const vec fourth = v_fma(shift, v_fma(3.0 * shift, inner, 4.0 * z[3]), z[4]);
    const vec cross = minus * (n - 1.0) * second;
    const vec linear = v_fma(n + 1.0, fourth, 6.0 * s * (normal + cross));
    return v_fma(n, linear, 3.0 * cross * second) * scale;
}

/* Start from the cores of the segments, in the units of the data. */
static void KS(start_prefix)(prefix *p, roller *r) {
    const int order = r->quick.alone;
    ball *sum = r->sums.total;
    KS(sum_cores)(r, 1);
    KS(bound_precise_sums)(r, sum, 2 * r->job->block);
    const vec unit = v_power_of_two(r->sums.exponent[0]);
    *p = (prefix){.count = sum[0].hi};
    for (int v = 1; v <= order; v++) {
        sum[v].radius += KS_NEAR_UNDERFLOW;
        for (int k = 0; k < v; k++) sum[v].hi *= unit, sum[v].lo *= unit, sum[v].radius *= unit;
    }
    if (order == 4) { /* s keeps 24 bits, so that 3s² is exact */
        const vec s = v_from_bits(v_bits(sum[2].hi / p->count) & -((int64_t)1 << 29));
        p->normal[2] = v_abs(s), p->normal[4] = 3.0 * s * s;
    }
    for (int v = 1; v <= order; v++) {
        const vec taken = p->count * p->normal[v], hi = sum[v].hi - taken;
        const vec lo = sum[v].lo - v_product_error(p->count, p->normal[v], taken);
        p->z[v] = hi + lo;
        p->error[v] = sum[v].radius + 2 * KS_UNIT * (v_abs(hi) + v_abs(lo)) + KS_NEAR_UNDERFLOW;
    }
}

/* Allow for the roundings of `added` rows, whose absolute powers sum to at most `size`, before they
 * join the prefix. Returns a bound on the error of every estimate on the way.
 */
KS_INLINE vec KS(bound_growth)(prefix *p, const vec *size, vec added, const int order) {
    vec most[5], widened[5];
    KS_UNROLLED for (int v = 1; v <= order; v++) {
        const vec change = v_fma(added, p->normal[v], size[v]);
        most[v] = v_abs(p->z[v]) + change;
        p->error[v] += KS_UNIT * ((KS_GROWTH + 2.0 * v + 2) * change + most[v]);
        widened[v] = most[v] + p->error[v];
    }
    const vec inner = KS(k_statistic)(most, p->count, p->normal[2], 1, order);
    const vec outer = KS(k_statistic)(widened, p->count, p->normal[2], 1, order);
    /* The formula is rounded in the estimate, and in both of those. */
    const vec radius = (outer - inner) + 3 * KS_FORMULA_ROUNDINGS * KS_UNIT * outer;
    return v_select(outer < 0x1p600, radius + KS_NEAR_UNDERFLOW, v_set(INFINITY));
}

/* The central sum of squares of `n` rows. */
KS_INLINE vec KS(squares)(const vec *z, vec n, vec s) {
    return v_fma(n, s, z[2]) - z[1] * z[1] / n;
}

/* A bound on the error of that sum, for rows whose powers sum to at most `size`, once the prefix
 * allows for their roundings.
 */
KS_INLINE vec KS(bound_squares)(const prefix *p, const vec *size, vec added) {
    const vec linear = v_abs(p->z[1]) + size[1] + p->error[1];
    const vec terms = v_abs(p->z[2]) + size[2] + (p->count + 2.0 * added) * p->normal[2];
    return p->error[2] + 2.0 * linear * p->error[1] / p->count +
           4 * KS_UNIT * (terms + linear * linear / p->count);
}

/* Add the fetched rows to the prefix, with an estimate after each. Returns a bound on their errors,
 * with the least of their sizes. If there is a place for each `ratio`, the bound serves those.
 */
KS_INLINE bounded KS(extend_prefix)(prefix *restrict p, const summer *restrict s,
                                    vec *restrict value, vec *restrict ratio, const int order) {
    const feed from = s->variable[0];
    const vmask no_gaps = v_set(s->data.skipna) == 0;
    vec sum[5] = {0}, z[5] = {0}, added = v_set(0), cubes = v_set(0), least = v_set(INFINITY);
    for (ptrdiff_t i = 0; i < s->most_rows; i++) {
        const vec x = v_gather(from.x + i * from.stride, from.offset);
        const vmask counts = (x == x) | no_gaps;
        const vec y = KS(only)(counts, x - s->centre[0]), square = y * y;
        added += KS(only)(counts, v_set(1));
        sum[1] += y, sum[2] += square;
        sum[3] = v_fma(square, y, sum[3]), sum[4] = v_fma(square, square, sum[4]);
        cubes = v_fma(square, v_abs(y), cubes);
        KS_UNROLLED for (int v = 1; v <= order; v++)
            z[v] = p->z[v] + (order < 4 || v % 2 ? sum[v] : v_fma(-added, p->normal[v], sum[v]));
        value[i] = KS(k_statistic)(z, p->count + added, p->normal[2], -1, order);
        least = v_min(least, v_abs(value[i]));
        if (order == 2 || !ratio) continue;
        const vec n = p->count + added;
        ratio[i] = KS(over_deviation)(value[i], KS(squares)(z, n, p->normal[2]), n, order);
    }
    sum[1] = v_geometric_bound(added, sum[2]);
    sum[3] = order == 3 ? cubes : v_geometric_bound(sum[2], sum[4]);
    vec radius = KS(bound_growth)(p, sum, added, order);
    if (order > 2 && ratio) { /* the squares only grow, and their error takes from the tolerance */
        const vec first = KS(squares)(p->z, p->count, p->normal[2]);
        const bounded squares = {first, KS(bound_squares)(p, sum, added)};
        const vec error = KS(deviation_error)(squares, order);
        radius = v_select(error < 0.5 * KS_TOLERANCE, radius * (1.0 + error * (2 / KS_TOLERANCE)),
                          v_set(INFINITY));
    }
    p->count += added;
    KS_UNROLLED for (int v = 1; v <= order; v++) p->z[v] = z[v];
    return (bounded){least, radius};
}

/* How many windows each lane should take from the `first` on, or 0 if they are not for this kernel.
 * A window at most doubles, so that its core's mean stays close to its own.
 */
static inline ptrdiff_t KS(growth)(const roller *r, ptrdiff_t first) {
    const ks_windows *w = r->windows;
    if (w->pace != KS_GROWING || !r->tree || !r->quick.closed_form) return 0;
    if (r->sums.data.weights.data) return 0;
    const ptrdiff_t each = ks_min((w->count - first) / KS_LANES, ks_end(w, first) - w->start[0]);
    return each < KS_LEAST_GROWTH ? 0 : each;
}

/* Estimate `each` windows in every lane, from the `first` on. Returns 0, with marks left to clear,
 * if the tables would do better: as for constant data, whose zeros they prove.
 */
static int KS(roll_growing)(roller *r, ptrdiff_t first, ptrdiff_t each) {
    ks_segment *segment = r->segment;
    KS_EACH_LANE(lane) { /* its core is the window before its first */
        segment[lane] = ks_segment_of(r->windows, first + lane * each - 1, 1, KS_GROWING);
        segment[lane].first++, segment[lane].count = each;
    }
    prefix p;
    KS(start_prefix)(&p, r);
    if (KS(any_fails)(r->quick.least_count - p.count)) return 0;

    ptrdiff_t failures = 0;
    for (ptrdiff_t i = 0; i < each; i += KS_GROWTH) {
        const ptrdiff_t rows = ks_min(each - i, KS_GROWTH);
        int64_t row[KS_LANES], count[KS_LANES];
        KS_EACH_LANE(lane) row[lane] = segment[lane].core_end + i, count[lane] = rows;
        KS(fetch)(&r->sums, row, count, 1);
        if (r->sums.variable->residual) return 0;

        vec value[KS_GROWTH], ratios[KS_GROWTH], *ratio = r->quick.standardized ? ratios : NULL;
        bounded worst = {v_set(0), v_set(INFINITY)};
#define KS_CALL(order) worst = KS(extend_prefix)(&p, &r->sums, value, ratio, order)
        switch (r->quick.alone) { KS_CASE(2, KS_CALL) KS_CASE(3, KS_CALL) KS_CASE(4, KS_CALL) }
#undef KS_CALL
        KS(write_values)(r, r->out.value, i, rows, ratio ? ratio : value);
        if (!KS(any_fails)(KS(excess)(worst))) continue;
        for (ptrdiff_t k = 0; k < rows; k++) {
            const vec excess = KS(excess)((bounded){value[k], worst.radius});
            if (KS(any_fails)(excess)) KS(mark)(r, i + k, excess, excess), failures++;
        }
        if (failures > each / 8) return 0;
    }
    return 1;
}
