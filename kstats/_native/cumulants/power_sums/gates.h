/* Run a circuit on vectors of balls. Compiled once per SIMD target.
 *
 * Each register is `pitch` balls in a row, so that one gate serves many vectors.
 */
#define KS_GATE_UNDERFLOW 0x1p-1000 /* more than one gate can lose to underflow */

static inline void KS(load_constants)(const ks_circuit *circuit, ball *registers, ptrdiff_t pitch,
                                      int double_double) {
    ball *to = registers + circuit->inputs * pitch;
    for (int k = 0; k < circuit->constants; k++) {
        const double *c = circuit->constant + 2 * k;
        const double radius = fabs(c[1]) * (double_double ? 0x1p-53 : 1);
        for (ptrdiff_t i = 0; i < pitch; i++)
            *to++ = (ball){v_set(c[0]), v_set(c[1]), v_set(radius)};
    }
}

/* The gates from `first` up to `stop`, on the first `count` balls of each register. */
KS_INLINE void KS(run_gates)(const ks_circuit *circuit, int first, int stop, ball *registers,
                             ptrdiff_t pitch, ptrdiff_t count, const int double_double) {
    for (const ks_gate *g = circuit->gate + first; g < circuit->gate + stop; g++) {
        ball *to = registers + g->target * pitch;
        const ball *a = registers + g->a * pitch;
        if (g->b < 0) {
            for (ptrdiff_t i = 0; i < count; i++) {
                ball inverse = b_reciprocal(a[i], double_double);
                inverse.radius = v_select(a[i].radius * 128.0 < v_abs(a[i].hi),
                                          inverse.radius + KS_GATE_UNDERFLOW, v_set(INFINITY));
                b_store(to + i, inverse, double_double);
            }
            continue;
        }
        const ball *b = registers + g->b * pitch, *c = registers + g->c * pitch;
        for (ptrdiff_t i = 0; i < count; i++) {
            ball sum = b_add_product(c[i], a[i], b[i], double_double);
            sum.radius += KS_GATE_UNDERFLOW;
            b_store(to + i, sum, double_double);
        }
    }
}
