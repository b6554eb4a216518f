/* The working state of the kernel for decaying weights, and its rows. Compiled once per SIMD target. */
#define KS_STRIP_DECAY 0x1p-32 /* the most that a strip fades, which its centre can cancel */
#define smoother KS(smoother)

typedef struct {
    const ks_decay_job *job;
    ptrdiff_t run;              /* the row at which the sums last started afresh */
    ptrdiff_t row, rows, depth; /* of the strip */
    vec place;                  /* of each lane's first row in the strip */
    tile strip;
    vec decay[KS_DEPTH], weight[KS_DEPTH];
    int is_unweighted; /* whether all those weights are 1 */

    /* The sums of the data, in (x − centre)/2^exponent. A variable is constant until `changes`. */
    state sums;
    double first[KS_MAX_VARIABLES][2], scale[KS_MAX_VARIABLES];
    ptrdiff_t changes[KS_MAX_VARIABLES];
    fading by;

    /* The sums of the weights. Once they have `settled`, a strip's serve the `reuses` that follow. */
    ball *distinct, *earlier;
    int settled, reuses;

    ball *term, *weight_power;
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
    if (!decay->stride && s->row) return ks_min(s->rows, most);
    double kept = 1;
    ptrdiff_t rows = 1;
    for (; rows < most; rows++) {
        kept *= *(const double *)(decay->data + (s->row + rows) * decay->stride);
        if (!(kept >= KS_STRIP_DECAY)) break;
    }
    return rows;
}

/* Copy the strip's rows of a column into vectors. Returns whether those have changed. */
static inline int KS(read_factors)(const smoother *s, const ks_column *column, double fill, vec *to) {
    vec read[KS_DEPTH], change = v_set(0);
    for (ptrdiff_t lane = 0; lane < KS_LANES; lane++) {
        const ptrdiff_t count = ks_max(ks_min(s->rows - lane * s->depth, s->depth), 0);
        KS(read_column)(column, s->row + lane * s->depth, 1, count, s->depth, fill,
                        (double *)read + lane, NULL, KS_LANES);
    }
    for (ptrdiff_t i = 0; i < s->depth; i++) change += v_abs(read[i] - to[i]), to[i] = read[i];
    return v_any(change != 0);
}

/* Read the next strip. Returns whether its decays and weights are those of the last. */
static int KS(read_strip)(smoother *s) {
    const ks_decay_job *job = s->job;
    const ptrdiff_t rows = KS(measure_strip)(s);
    int same = rows == s->rows;
    s->rows = rows, s->depth = (rows + KS_LANES - 1) / KS_LANES;
#define KS_PLACE(lane) (double)(lane * s->depth)
    s->place = KS_VECTOR_OF(KS_PLACE);
#undef KS_PLACE
    for (int j = 0; j < job->plan->variables; j++)
        for (ptrdiff_t lane = 0; lane < KS_LANES; lane++) {
            const ptrdiff_t count = ks_max(ks_min(rows - lane * s->depth, s->depth), 0);
            double *residual = s->strip.residual[j];
            KS(read_column)(job->data->column + j, s->row + lane * s->depth, 1, count, s->depth, NAN,
                            s->strip.buffer[j] + lane, residual ? residual + lane : NULL, KS_LANES);
        }
    if (job->data->weights.data) same &= !KS(read_factors)(s, &job->data->weights, 0, s->weight);
    else if (!same)
        for (ptrdiff_t i = 0; i < s->depth; i++)
            s->weight[i] = v_select(s->place + (double)i < (double)rows, v_set(1), v_set(0));
    s->is_unweighted = !job->data->weights.data && rows == s->depth * KS_LANES;
    if (job->decay->stride || !same) same &= !KS(read_factors)(s, job->decay, 1, s->decay);
    if (same) return 1;

    s->by.lane = b_exact(v_set(1));
    for (ptrdiff_t i = 0; i < s->depth; i++) {
        s->by.row[i] = (pair){s->decay[i], v_set(0)};
        s->by.lane = b_multiply(s->by.lane, b_exact(s->decay[i]), 1);
    }
    return 0;
}
