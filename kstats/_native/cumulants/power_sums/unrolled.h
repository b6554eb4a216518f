/* Sum a strip in plain doubles with straight-line code, for the commonest sets of monomials: the
 * powers of one variable up to the tenth, and of two up to (4, 2). Compiled once per SIMD target.
 *
 * Each monomial is one fused multiply-add of a left and a right factor. For two variables those are
 * the powers of each. For one, the right ones go up to half the order, and the left are 1 and the
 * last of those. A weight multiplies the left factors. Real weights are a second variable, whose
 * third and fourth powers come last, as the `tail`.
 */
#define KS_TAIL 15 /* where that starts */
#define KS_UNROLLED_SUMS (KS_TAIL + 2)
/* The additions that a term can meet: in its chain, of two chains, in its total, of two totals. */
#define KS_UNROLLED_DEPTH (3 + 1 + (KS_STRIP / KS_GROUP / 2 - 1) + 1)
#define unrolled_input KS(unrolled_input)

#define KS_PLAIN_ROWS 0 /* complete, and of a size that can be scaled after they are summed */
#define KS_ANY_ROWS 1
#define KS_WEIGHTED_ROWS 2

/* The rows of a tile, which have no residual, and what to prefetch meanwhile. */
typedef struct {
    const tile *rows;
    const origin *origins;
    prefetcher *ahead;
    ptrdiff_t vectors;
} unrolled_input;

/* Add one vector of rows to the sums, or start them with it. */
KS_INLINE void KS(add_row)(vec *sum, const vec *deviation, const vec *weight, const int start,
                           const int variables, const int lefts, const int rights,
                           const int tail) {
    vec left[5], right[6];
    right[1] = deviation[variables - 1];
    KS_UNROLLED for (int b = 2; b <= rights; b++) right[b] = right[b / 2] * right[b - b / 2];
    left[1] = variables == 1 ? right[rights] : deviation[0];
    KS_UNROLLED for (int a = 2; a <= lefts; a++) left[a] = left[a / 2] * left[a - a / 2];
    if (weight) {
        left[0] = *weight;
        left[1] *= *weight;
        sum[0] = start ? *weight : sum[0] + *weight;
    }

    KS_UNROLLED for (int a = 0; a <= lefts; a++)
        KS_UNROLLED for (int b = 0; b <= rights; b++) {
            vec *to = sum + a * (rights + variables - 1) + b;
            if (b == 0 && (a == 0 || variables == 1)) continue;
            if (b == 0) *to = start ? left[a] : *to + left[a];
            else if (a == 0 && !weight) *to = start ? right[b] : *to + right[b];
            else *to = start ? left[a] * right[b] : v_fma(left[a], right[b], *to);
            KS_SETTLE(*to);
        }
    KS_UNROLLED for (int b = 1; b <= tail; b++) {
        vec *to = sum + KS_TAIL + b - 1;
        *to = start ? right[2] * right[b] : v_fma(right[2], right[b], *to);
        KS_SETTLE(*to);
    }
}

/* Write the strip's sums. The first is the count. */
KS_INLINE void KS(sum_unrolled)(const unrolled_input *in, vec *restrict sums, const int rows,
                                const int variables, const int lefts, const int rights,
                                const int tail) {
    const int last = lefts * (rights + variables - 1) + rights + tail;
    const int weighted = rows == KS_WEIGHTED_ROWS;
    const double *x[2], *weight = in->rows->weight;
    ptrdiff_t pitch[2];
    origin from[2];
    vec total[2][KS_UNROLLED_SUMS];
    vmask count = v_bits(v_set(0x1p52));
#define KS_EACH_VARIABLE(j) KS_UNROLLED for (int j = 0; j < variables; j++)
#define KS_EACH_SUM(v) KS_UNROLLED_FULLY for (int v = !weighted; v <= last; v++)
    KS_EACH_VARIABLE(j) {
        x[j] = in->rows->x[j];
        pitch[j] = in->rows->pitch[j];
        from[j] = in->origins[j];
    }
    KS_EACH_SUM(v) total[0][v] = total[1][v] = v_set(0);
    for (ptrdiff_t i = 0, turn = 0; i < in->vectors; i += KS_GROUP, turn ^= 1) {
        KS_UNROLLED for (int j = 0; j < variables + weighted; j++) KS(prefetch)(in->ahead + j);
        /* Two short chains round less than a long one, and do not wait for each other. */
        vec chain[2][KS_UNROLLED_SUMS];
        KS_UNROLLED for (int k = 0; k < KS_GROUP; k++) {
            vec w = weighted ? v_load(weight + (i + k) * KS_LANES) : v_set(1), deviation[2];
            vmask counts = w > 0;
            KS_EACH_VARIABLE(j) {
                const vec value = v_load(x[j]);
                x[j] += pitch[j];
                counts &= value == value;
                deviation[j] = KS(centred)(value, from + j);
            }
            if (rows != KS_PLAIN_ROWS) {
                KS_EACH_VARIABLE(j)
                    deviation[j] = v_select(counts, deviation[j] * from[j].scale, v_set(0));
                w = v_select(counts, w, v_set(0));
                count += KS_ONE_WHERE(counts);
            }
            if (rows == KS_ANY_ROWS) KS_SETTLE(count);
            KS(add_row)(chain[k / 4], deviation, weighted ? &w : NULL, k % 4 == 0, variables,
                        lefts, rights, tail);
        }
        KS_EACH_SUM(v) total[turn][v] += chain[0][v] + chain[1][v];
    }
    sums[0] = rows == KS_PLAIN_ROWS ? v_set((double)in->vectors) : v_from_bits(count) - 0x1p52;
    vec unit[KS_UNROLLED_SUMS];
    const vec scales[2] = {from[0].scale, from[variables - 1].scale};
    if (rows == KS_PLAIN_ROWS) KS(add_row)(unit, scales, NULL, 1, variables, lefts, rights, tail);
    KS_EACH_SUM(v) {
        const vec sum = total[0][v] + total[1][v];
        sums[v] = rows == KS_PLAIN_ROWS ? sum * unit[v] : sum;
    }
#undef KS_EACH_VARIABLE
#undef KS_EACH_SUM
}

typedef void KS(unrolled)(const unrolled_input *in, vec *sums, int rows);

#define KS_DEFINE(name, variables, lefts, rights, tail)                                \
    static void KS(name)(const unrolled_input *in, vec *sums, int rows) {              \
        if (rows == KS_PLAIN_ROWS)                                                     \
            KS(sum_unrolled)(in, sums, KS_PLAIN_ROWS, variables, lefts, rights, tail); \
        else if (rows == KS_ANY_ROWS || variables > 1)                                 \
            KS(sum_unrolled)(in, sums, KS_ANY_ROWS, variables, lefts, rights, tail);   \
        else                                                                           \
            KS(sum_unrolled)(in, sums, KS_WEIGHTED_ROWS, 1, lefts, rights, 0);         \
    }
KS_DEFINE(sum_to_2, 1, 1, 1, 0)
KS_DEFINE(sum_to_4, 1, 1, 2, 0)
KS_DEFINE(sum_to_6, 1, 1, 3, 0)
KS_DEFINE(sum_to_8, 1, 1, 4, 0)
KS_DEFINE(sum_to_10, 1, 1, 5, 0)
KS_DEFINE(sum_to_2_2, 2, 2, 2, 0)
KS_DEFINE(sum_to_4_2, 2, 4, 2, 0)
KS_DEFINE(sum_with_tail, 2, 4, 2, 2)
#undef KS_DEFINE

/* Where a monomial stands among the unrolled sums, and the even ones below and above it. */
#define placement KS(placement)
typedef struct { int own, lower, upper; } placement;

/* The code that covers a plan's monomials, and their places in it; or NULL. */
static inline KS(unrolled) *KS(find_unrolled)(const ks_plan *plan, int weighted, placement *place) {
    if (plan->monomials > KS_UNROLLED_SUMS || plan->variables > 2 - weighted) return NULL;
    int power[KS_UNROLLED_SUMS][2] = {{0, 0}}, highest[2] = {0, 0};
    const int width = plan->variables == 1 ? 1 : 3;
    for (int v = 1; v < plan->monomials; v++) {
        const ks_monomial *m = plan->monomial + v;
        for (int j = 0; j < 2; j++) {
            power[v][j] = power[m->parent][j] + (j == m->variable);
            highest[j] = (int)ks_max(highest[j], power[v][j]);
        }
        if (power[v][1] > 2) {
            if (power[v][0] || power[v][1] > 4) return NULL;
            place[v] = (placement){KS_TAIL + power[v][1] - 3, 2, KS_TAIL + 1};
            continue;
        }
        const int own = power[v][0] * width + power[v][1];
        const int odd = power[v][0] % 2 * width + power[v][1] % 2;
        place[v] = (placement){own, own - odd, own + odd};
    }
    KS(unrolled) *const single[] = {KS(sum_to_2), KS(sum_to_4), KS(sum_to_6), KS(sum_to_8),
                                    KS(sum_to_10)};
    if (plan->variables == 1) return highest[0] <= 10 ? single[(highest[0] - 1) / 2] : NULL;
    if (highest[0] > 4) return NULL;
    if (highest[1] > 2) return KS(sum_with_tail);
    return highest[0] == 2 ? KS(sum_to_2_2) : KS(sum_to_4_2);
}
