/* What the kernel for decaying weights is told. */
#ifndef KSTATS_DECAY_JOB_H
#define KSTATS_DECAY_JOB_H

#include "cumulants/power_sums/plan.h"

/* The weights enter through their sums over distinct rows, Σ w_i^p·w_j^q·…, one for each shape
 * (p, q, …). Unlike the sums of their powers, those never have to be subtracted. A new row adds to
 * the `target` shape `ways` times its weight to the `power`, times the `source` shape, which lacks
 * that part. The empty source is negative. Links come by the total degree of their targets.
 */
typedef struct { int32_t degree, target, source, power, ways; } ks_link;

/* Every row is finite, and has a positive weight. Before it is added, all earlier weights are
 * multiplied by its `decay`, so a decay of zero starts afresh.
 */
typedef struct {
    const ks_plan *plan;
    const ks_data *data;
    const ks_column *decay;
    const ks_link *link;
    int links, shapes, double_double; /* the last skips the attempt in doubles */
    double *value;                    /* estimators, `pitch` apart, by rows */
    ptrdiff_t pitch;
    uint8_t *unverified;              /* for each row */
    int (*interrupted)(void);
} ks_decay_job;

#endif
