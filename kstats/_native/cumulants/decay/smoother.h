/* The working state for decaying weights, and its rows. Compiled once per SIMD target. */
#define KS_STRIP_DECAY 0x1p-32 /* the most that a strip fades, which its centre can cancel */
#define smoother KS(smoother)

typedef struct {
    const ks_decay_job *job;
    ptrdiff_t run;              /* the row at which the sums last started afresh */
    ptrdiff_t row, rows, depth; /* of the strip */
    ptrdiff_t room;             /* the rows that its decays allowed */
    vec place;                  /* of each lane's first row in the strip */
    tile strip;
    vec decay[KS_DEPTH], weight[KS_DEPTH];
    int is_unweighted; /* whether all those weights are 1 */

    /* The sums of the data, in (x − centre)/2^exponent. A variable is constant until `changes`. */
    state sums;
    double first[KS_MAX_VARIABLES][2], scale[KS_MAX_VARIABLES];
    double reach[KS_MAX_VARIABLES]; /* at least any |x − centre| in the strip */
    ptrdiff_t changes[KS_MAX_VARIABLES];
    fading by;

    /* The sums of the weights. Once `settled`, those of one strip serve `reuses` more. */
    ball *distinct, *earlier;
    int settled, reuses;

    ball *term, *start, *weight_power; /* the first two serve the weights, and then the data */
    ball *precise, *rough; /* the circuit's registers, in double-doubles and in doubles */
    uint8_t has_prologue[KS_DEPTH]; /* in double-doubles */
    evaluator results;
    ks_output out;
} smoother;

KS_INLINE double KS(first_lane)(vec v) { return ((const double *)&v)[0]; }

/* How many rows the strip can take. */
static inline ptrdiff_t KS(measure_strip)(const smoother *s) {
    const ks_column *decay = s->job->decay;
    const ptrdiff_t most = ks_min(decay->rows - s->row, KS_DEPTH * KS_LANES);
    if (!decay->stride && s->row) return ks_min(s->room, most);
    double kept = 1;
    ptrdiff_t rows = 1;
    for (; rows < most; rows++) {
        kept *= *(const double *)(decay->data + (s->row + rows) * decay->stride);
        if (!(kept >= KS_STRIP_DECAY)) break;
    }
    return rows;
}

/* Copy the strip's rows of a column to their lanes, and `fill` the places that are left. */
static void KS(read_lanes)(const smoother *s, const ks_column *column, double fill, double *to,
                           double *residual) {
    const ptrdiff_t depth = s->depth;
    if (ks_is_doubles(column) && s->rows == depth * KS_LANES) {
        const ptrdiff_t stride = column->stride / 8;
        const double *from = (const double *)column->data + s->row * stride;
        int64_t first[KS_LANES];
        for (int lane = 0; lane < KS_LANES; lane++) first[lane] = lane * depth * stride;
        for (ptrdiff_t i = 0; i < depth; i++) {
            KS_PREFETCH((void *)((uintptr_t)from + (s->rows + i * KS_LANES) * column->stride));
            v_store(to + i * KS_LANES, v_gather(from + i * stride, first));
        }
        return;
    }
    for (ptrdiff_t lane = 0; lane < KS_LANES; lane++) {
        const ptrdiff_t count = ks_max(ks_min(s->rows - lane * depth, depth), 0);
        KS(read_column)(column, s->row + lane * depth, 1, count, depth, fill, to + lane,
                        residual ? residual + lane : NULL, KS_LANES);
    }
}

/* The same for the decays or the weights. Returns whether they have changed. */
static int KS(read_factors)(const smoother *s, const ks_column *column, double fill, vec *to) {
    vec read[KS_DEPTH], change = v_set(0);
    KS(read_lanes)(s, column, fill, (double *)read, NULL);
    for (ptrdiff_t i = 0; i < s->depth; i++) change += v_abs(read[i] - to[i]), to[i] = read[i];
    return v_any(change != 0);
}

/* Where the strip's i-th row lies in its buffers. */
KS_INLINE ptrdiff_t KS(place_of)(const smoother *s, ptrdiff_t i) {
    return i % s->depth * KS_LANES + i / s->depth;
}

static inline void KS(measure_reach)(smoother *s, int j) {
    const double *x = s->strip.buffer[j], *residual = s->strip.residual[j];
    vec reach = v_set(0);
    for (ptrdiff_t at = 0; at < s->depth * KS_LANES; at += KS_LANES) {
        const vec y = v_load(x + at) - s->sums.centre[j];
        reach = v_max(v_abs(residual ? y + v_load(residual + at) : y), reach);
    }
    s->reach[j] = v_total(reach);
}

/* The rows before any that lies so far out that, in its unit, their sums would underflow. */
static inline ptrdiff_t KS(rows_before_jump)(const smoother *s) {
    ptrdiff_t rows = s->rows;
    for (int j = 0; j < s->job->plan->variables; j++) {
        const double far = KS(first_lane)(v_power_of_two(s->sums.exponent[j] + 40.0));
        if (s->changes[j] >= s->row || s->reach[j] <= far) continue;
        const double centre = KS(first_lane)(s->sums.centre[j]);
        ptrdiff_t i = 0;
        while (i < rows && fabs(s->strip.buffer[j][KS(place_of)(s, i)] - centre) <= far) i++;
        if (i) rows = i;
    }
    return rows;
}

/* Read the next `rows`. Returns whether their decays and weights are those of the last strip. */
static int KS(read_strip)(smoother *s, ptrdiff_t rows) {
    const ks_decay_job *job = s->job;
    int same = rows == s->rows;
    s->rows = rows, s->depth = (rows + KS_LANES - 1) / KS_LANES;
#define KS_PLACE(lane) (double)(lane * s->depth)
    s->place = KS_VECTOR_OF(KS_PLACE);
#undef KS_PLACE
    for (int j = 0; j < job->plan->variables; j++)
        KS(read_lanes)(s, job->data->column + j, NAN, s->strip.buffer[j], s->strip.residual[j]);
    if (job->data->weights.data) same &= !KS(read_factors)(s, &job->data->weights, 0, s->weight);
    else if (!same)
        for (ptrdiff_t i = 0; i < s->depth; i++)
            s->weight[i] = v_select(s->place + (double)i < (double)rows, v_set(1), v_set(0));
    s->is_unweighted = !job->data->weights.data && rows == s->depth * KS_LANES;
    if (job->decay->stride || !same) same &= !KS(read_factors)(s, job->decay, 1, s->decay);
    if (same) return 1;

    pair so_far = {v_set(1), v_set(0)};
    for (ptrdiff_t i = 0; i < s->depth; i++) {
        s->by.row[i] = (pair){s->decay[i], v_set(0)};
        s->by.so_far[i] = so_far = KS(normalised)(KS(times)(so_far, s->by.row[i], 1));
    }
    return 0;
}
