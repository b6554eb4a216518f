/* Straight-line arithmetic on balls. kstats/cumulants/engine/circuit.py records it. */
#ifndef KSTATS_CIRCUIT_H
#define KSTATS_CIRCUIT_H

#include <stdint.h>

/* target = a·b + c, or 1/a if b is negative. All are registers. */
typedef struct { int32_t target, a, b, c; } ks_gate;

/* The first registers hold the inputs, and the next the constants, which are double-doubles. The
 * first `prologue` gates depend on the weights alone.
 */
typedef struct {
    int inputs, constants, registers, gates, prologue, results;
    const double *constant;
    const ks_gate *gate;
    const int32_t *result;
} ks_circuit;

#endif
