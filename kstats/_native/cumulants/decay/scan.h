/* Decaying sums after every row of a strip, in double-doubles. Compiled once per SIMD target.
 *
 * Each lane takes consecutive rows. A first pass finds what each lane adds, from which follow the
 * sums that each starts from, and a second pass runs on from those.
 */
#define KS_DEPTH 32           /* the most rows of a lane. Arrays have that many for each sum */
#define KS_SCAN_SHARE 0x1p-90 /* of a term's size: more than its roundings, and those of a strip */
#define fading KS(fading)

/* The factor that each row applies to the sums, and the product of those in each lane. */
typedef struct { pair row[KS_DEPTH]; ball lane; } fading;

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

KS_INLINE void KS(scan_together)(const fading *by, ptrdiff_t depth, ball *restrict carry,
                                 ball *restrict term, ball *restrict sum, const int of_weights,
                                 const int count) {
#define KS_EACH_SUM(v) KS_UNROLLED for (int v = 0; v < count; v++)
#define KS_IS_FIRST(lane) (lane == 0)
    const vmask first = KS_VECTOR_OF(KS_IS_FIRST) != 0;
    ball added[2], running[2];
    KS_EACH_SUM(v) added[v] = term[v * KS_DEPTH], running[v] = carry[v];
    for (ptrdiff_t i = 1; i < depth && KS_LANES > 1; i++)
        KS_EACH_SUM(v)
            added[v] = KS(advanced)(added[v], by->row[i], term[v * KS_DEPTH + i], of_weights);
    for (int lane = 1; lane < KS_LANES; lane++)
        KS_EACH_SUM(v) {
            const ball end = KS(advanced)(running[v], KS(as_pair)(by->lane), added[v], 1);
            const ball next = KS(tidied)(KS(as_term)(KS(as_pair)(end), end.radius));
            const vec slack = v_fma(v_abs(running[v].hi), by->lane.radius, next.radius);
            running[v] = (ball){v_select(first, carry[v].hi, v_slide(next.hi, 1)),
                                v_select(first, carry[v].lo, v_slide(next.lo, 1)),
                                v_select(first, carry[v].radius, v_slide(slack, 1))};
        }
    KS_EACH_SUM(v) running[v] = KS(as_term)(KS(as_pair)(running[v]), running[v].radius);
    for (ptrdiff_t i = 0; i < depth; i++)
        KS_EACH_SUM(v) {
            const ptrdiff_t at = v * KS_DEPTH + i;
            const ball before = KS(faded)(running[v], by->row[i]);
            sum[at] = running[v] = of_weights ? KS(with_term)(before, term[at])
                                              : KS(advanced)(running[v], by->row[i], term[at], 0);
            if (of_weights) term[at] = before;
        }
    KS_EACH_SUM(v) {
        const ball end = KS(tidied)(running[v]);
        carry[v] = (ball){v_last(end.hi), v_last(end.lo), v_last(end.radius)};
    }
#undef KS_EACH_SUM
#undef KS_IS_FIRST
}

/* Run `count` sums on from their `carry`, which is the same in all lanes, and update that. The sums
 * are not normalised. Those `of_weights` fade by powers of the decay, which are not exact doubles,
 * and each of their terms is replaced by the sum that it was added to.
 */
KS_INLINE void KS(scan)(const fading *by, ptrdiff_t depth, int count, ball *carry, ball *term,
                        ball *sum, const int of_weights) {
    for (int v = 0; v < count; v += 2) { /* two at once hide the latency of a step */
        const ptrdiff_t at = v * KS_DEPTH;
        if (v + 1 < count)
            KS(scan_together)(by, depth, carry + v, term + at, sum + at, of_weights, 2);
        else KS(scan_together)(by, depth, carry + v, term + at, sum + at, of_weights, 1);
    }
}
