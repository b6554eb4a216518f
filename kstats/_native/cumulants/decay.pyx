"""Estimates after every row, under weights that decay."""

from libc.stdint cimport int32_t, uint8_t

from kstats._native.cumulants.columns cimport KS_FLOAT64, Columns, ks_column, ks_data
from kstats._native.cumulants.estimators cimport Kernel, ks_plan
from kstats._native.cumulants.status cimport check, interrupted
from kstats._native.simd.cpu cimport active_target

import numpy as np

cdef extern from "cumulants/decay/job.h" nogil:
    ctypedef struct ks_decay_job:
        const ks_plan *plan
        const ks_data *data
        const ks_column *decay
        const void *link  # to C alone, an array of structs
        int links, shapes, double_double
        double *value
        Py_ssize_t pitch
        uint8_t *unverified
        int (*interrupted)() except -1 nogil

cdef extern from * nogil:
    """
    #define KS_KERNEL "cumulants/decay/kernels.h"
    #include "simd/each_target.h"
    static int (*const smooth_on[])(const ks_decay_job *) = KS_BUILDS(smooth);
    """
    int (*smooth_on[3])(const ks_decay_job *) noexcept


def smooth(
    Kernel kernel not None, const int32_t[:, ::1] links, Columns columns not None,
    const double[:] decay, bint double_double, double[:, ::1] values,
):
    """Write each estimator's value (rows) after each row, to the last columns of `values`.

    Returns the rows that are unverified. decay/job.h describes the `links` and the `decay`.
    """
    kernel.check_fit(columns, decay.shape[0], columns.rows)
    cdef int shapes = count_shapes(kernel, np.asarray(links))
    if values.shape[0] != kernel.plan.estimators or values.shape[1] < columns.rows:
        raise ValueError("There must be one place for what is estimated after each row.")
    failed = np.zeros(columns.rows, np.uint8)
    if not (columns.rows and kernel.plan.estimators):
        return np.flatnonzero(failed)
    cdef uint8_t[::1] unverified = failed
    cdef ks_column factors = ks_column(
        <const char *>&decay[0], NULL, decay.strides[0], 0, columns.rows, KS_FLOAT64
    )
    cdef ks_decay_job job
    job.plan, job.data, job.decay = &kernel.plan, &columns.data, &factors
    job.link, job.links, job.shapes = <const void *>&links[0, 0], links.shape[0], shapes
    job.value, job.pitch = &values[0, values.shape[1] - columns.rows], values.shape[1]
    job.unverified = &unverified[0]
    job.double_double, job.interrupted = double_double, interrupted
    with nogil:
        check(smooth_on[active_target()](&job))
    return np.flatnonzero(failed.view(bool))


cdef int count_shapes(Kernel kernel, links) except -1:
    """Also check that the links stay within those, which are the circuit's last inputs."""
    cdef const ks_plan *plan = &kernel.plan
    shapes = plan.circuit.inputs - plan.monomials - plan.variables if plan.circuit else 0
    degree, target, source, power, _ = links.T
    if not (
        len(links)
        and (np.diff([degree, target], prepend=0) >= 0).all()
        and ((source < target) & (target < shapes) & (power > 0) & (power <= degree)).all()
    ):
        raise ValueError("The sums of the weights do not match what is to be estimated.")
    return shapes
