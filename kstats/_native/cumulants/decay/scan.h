/* Decaying sums after every row of a strip, in double-doubles. Compiled once per SIMD target.
 *
 * Each lane takes consecutive rows, and sums them from zero. Their totals give the sums that each
 * lane starts from. The whole sum after a row is that start, faded, plus what its lane has added.
 */
#define KS_DEPTH 32           /* the most rows of a lane. Arrays have that many for each sum */
#define KS_SCAN_SHARE 0x1p-90 /* of a term's size: more than its roundings, and those of a strip */
#define fading KS(fading)

/* The factor that each row applies to the sums, and the product of those in its lane so far. */
typedef struct { pair row[KS_DEPTH], so_far[KS_DEPTH]; } fading;

KS_INLINE pair KS(as_pair)(ball a) { return (pair){a.hi, a.lo}; }

KS_INLINE ball KS(as_term)(pair a, vec error) {
    return (ball){a.hi, a.lo, v_fma(v_abs(a.hi), v_set(KS_SCAN_SHARE), error)};
}

KS_INLINE ball KS(faded)(ball a, pair by) {
    const pair product = KS(times)(KS(as_pair)(a), by, 1);
    return (ball){product.hi, product.lo, a.radius * by.hi};
}

KS_INLINE ball KS(with_term)(ball a, ball term) {
    const pair sum = KS(plus)(KS(as_pair)(a), KS(as_pair)(term), 1);
    return (ball){sum.hi, sum.lo, a.radius + term.radius};
}

/* Both of those, for one row. It is Knuth's sum, whose first error takes in that of the product. */
KS_INLINE ball KS(advanced)(ball a, pair by, ball term, const int has_low_part) {
    const vec product = a.hi * by.hi, hi = product + term.hi;
    const vec term_seen = hi - product, product_seen = hi - term_seen;
    vec small = KS_FUSED ? v_fma(a.hi, by.hi, -product_seen)
                         : (product - product_seen) + v_product_error(a.hi, by.hi, product);
    if (has_low_part) small = v_fma(a.hi, by.lo, small);
    const vec lo = v_fma(a.lo, by.hi, small + ((term.hi - term_seen) + term.lo));
    return (ball){hi, lo, v_fma(a.radius, by.hi, term.radius)};
}

KS_INLINE ball KS(tidied)(ball a) {
    const pair sum = KS(carried)(KS(as_pair)(a));
    return (ball){sum.hi, sum.lo, a.radius};
}

/* Replace the terms of `count` sums by what each lane has added so far. */
KS_INLINE void KS(sum_lanes)(const fading *by, ptrdiff_t depth, int count, ball *restrict term,
                             const int has_low_part) {
    for (ptrdiff_t i = 1; i < depth; i++)
        for (ball *at = term + i; at < term + count * KS_DEPTH; at += KS_DEPTH)
            *at = KS(advanced)(at[-1], by->row[i], *at, has_low_part);
}

/* From what the lanes have `added`, find the sums that each must `start` from. The first starts
 * from the `carry`, which is the same in all lanes, and is brought up to the end of the last.
 */
static inline void KS(start_lanes)(const fading *by, ptrdiff_t depth, int count, const ball *added,
                                   ball *restrict carry, ball *restrict start) {
#define KS_IS_FIRST(lane) (lane == 0)
    const vmask first = KS_VECTOR_OF(KS_IS_FIRST) != 0;
#undef KS_IS_FIRST
    for (int v = 0; v < count; v++)
        start[v] = carry[v] = KS(as_term)(KS(as_pair)(carry[v]), carry[v].radius);
    for (int lane = 1; lane <= KS_LANES; lane++)
        for (int v = 0; v < count; v++) {
            const ball own = added[v * KS_DEPTH + depth - 1];
            const ball end = KS(tidied)(KS(advanced)(start[v], by->so_far[depth - 1], own, 1));
            if (lane == KS_LANES) {
                carry[v] = (ball){v_last(end.hi), v_last(end.lo), v_last(end.radius)};
                continue;
            }
            const ball next = KS(as_term)(KS(as_pair)(end), end.radius);
            start[v] = (ball){v_select(first, carry[v].hi, v_slide(next.hi, 1)),
                              v_select(first, carry[v].lo, v_slide(next.lo, 1)),
                              v_select(first, carry[v].radius, v_slide(next.radius, 1))};
        }
}

/* The whole sums after the rows from `first` up to `stop` of each lane. They are not normalised. */
KS_INLINE void KS(join_sums)(const fading *by, ptrdiff_t first, ptrdiff_t stop, int count,
                             const ball *start, const ball *added, ball *restrict sum) {
    for (int v = 0; v < count; v++, added += KS_DEPTH, sum += KS_DEPTH) {
        const ball from = start[v];
        for (ptrdiff_t i = first; i < stop; i++)
            sum[i] = KS(advanced)(from, by->so_far[i], added[i], 1);
    }
}
