"""Weighted points in a box, drawn one coordinate after another from tilted conditional laws."""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uintptr_t

from kstats._native.simd.cpu cimport active_target
from kstats._native.truncated.univariate cimport Anchored, anchored_moments

import math

import numpy as np

cdef extern from *:
    """
    #define KS_KERNEL "truncated/pathwise.h"
    #include "simd/each_target.h"
    static void (*const draw_block[])(const Block *) = KS_BUILDS(draw);
    static void (*const differentiate[])(int, const double *, ptrdiff_t, const double *,
                                         const double *, const double *, const double *, double *,
                                         double *) =
        KS_BUILDS(differentiate);
    """
    enum: KS_MAX_LANES, BLOCK
    void (*draw_block[3])(const Block*) noexcept nogil
    void (*differentiate[3])(
        int, const double*, Py_ssize_t, const double*, const double*, const double*, const double*,
        double*, double*,
    ) noexcept nogil

BLOCK_SIZE = BLOCK


def aligned(shape):
    """Zeros that start on a cache line: a vector that straddles two is several times slower."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    cdef double[::1] view = memory
    start = (-<uintptr_t> &view[0]) % 64 // 8
    return memory[start : start + size].reshape(shape)


def draw(law, tilt, const double[:, ::1] uniforms, double[:, ::1] edges=None):
    """Map each column of numbers in (0, 1) to a point; return the points and log weights.

    `tilt` replaces that of the `Proposal` law. BLOCK_SIZE must divide the number of columns. The
    tilt and the law's bounds are all vectors, or all have a column for each point. `edges`, with a
    row for each side, gains the sums that draws.h describes.
    """
    cdef const double[:, ::1] cholesky = law.cholesky
    cdef bint shared = tilt.ndim == 1
    cdef const double[:, ::1] lower, upper, tilts
    cdef Py_ssize_t run, first, own, d = uniforms.shape[0], n = uniforms.shape[1]
    lower, upper, tilts = laws = [
        each[:, None].repeat(BLOCK, axis=1) if shared else each
        for each in (law.lower, law.upper, tilt)
    ]
    if edges is None:
        edges = np.zeros((2, d))
    if {each.shape for each in laws} != {(d, BLOCK if shared else n)} or n % BLOCK:
        raise ValueError("The bounds and the tilt need a column for each point, in whole blocks.")
    if law.cholesky.shape != (d, d) or (edges.shape[0], edges.shape[1]) != (2, d):
        raise ValueError("The law and the uniforms differ in their dimensions.")
    results = np.empty((d, n)), np.zeros(n)
    cdef double[:, ::1] points = results[0], innovations = aligned((d, BLOCK))
    cdef double[::1] log_weights = results[1]
    cdef Block block
    with nogil:
        for run in range(n // BLOCK):
            first = run * BLOCK
            own = 0 if shared else first
            block = Block(
                d, &cholesky[0, 0], &lower[0, own], &upper[0, own], &tilts[0, own], lower.shape[1],
                &uniforms[0, first], &points[0, first], n, &innovations[0, 0], &log_weights[first],
                &edges[0, 0],
            )
            draw_block[active_target()](&block)
    return results


def derivative_sums(
    const double[:, ::1] law,
    const double[:, ::1] points,
    const double[:, ::1] uniforms,
    const double[::1] weights,
    const double[:, ::1] own=None,
):
    """The sums that pathwise.h describes, one above another, over the columns of `points`."""
    cdef int d = points.shape[0]
    cdef const double* laws = NULL
    if own is not None:
        if own.shape[0] != 4 * d + 1 or own.shape[1] != points.shape[1]:
            raise ValueError("The points' own laws need 4·d + 1 rows, and a column for each point.")
        laws = &own[0, 0]
    result = aligned((3 * d + 1, d, KS_MAX_LANES))
    cdef double[:, :, ::1] sums = result, work = aligned((d + 7, d, KS_MAX_LANES))
    with nogil:
        differentiate[active_target()](
            d, &law[0, 0], points.shape[1], &points[0, 0], &uniforms[0, 0], &weights[0], laws,
            &work[0, 0, 0], &sums[0, 0, 0],
        )
    return result.sum(axis=2)


def tilted_laws(
    const double[:] sd, const double[:] lower, const double[:] upper, const double[:] width,
    const double[:] tilt,
):
    """The mean, variance over sd², and log mass of exp(−tilt·y)·N(y; 0, sd²) on intervals."""
    result = np.empty((3, sd.shape[0]))
    cdef double[:, ::1] out = result
    cdef double pull, anchor
    cdef Anchored law
    cdef int k
    for k in range(sd.shape[0]):
        pull = tilt[k] * sd[k]
        law = anchored_moments(lower[k] / sd[k] + pull, upper[k] / sd[k] + pull, width[k] / sd[k])
        anchor = -pull * sd[k] if law.anchor == 0 else lower[k] if law.anchor > 0 else upper[k]
        out[0, k] = anchor + sd[k] * law.unit * law.offset
        out[1, k] = law.variance * law.unit * law.unit
        out[2, k] = law.log_mass - tilt[k] * anchor - (anchor / sd[k]) ** 2 / 2
    return result


def confined_first(
    const double[:, :] cov, const double[:] mean, const double[:] lower, const double[:] upper,
    Py_ssize_t leading,
):
    """At each step, the coordinate least likely to be within its bounds, given the means so far.

    The first `leading` coordinates keep their places.
    """
    cdef Py_ssize_t step, i, j, k, best, d = mean.shape[0]
    if not cov.shape[0] == cov.shape[1] == lower.shape[0] == upper.shape[0] == d:
        raise ValueError("The covariance, the mean and the bounds differ in their dimensions.")
    result = np.arange(d, dtype=np.longlong)
    cdef long long[::1] order = result
    cdef double[:, ::1] cholesky = np.zeros((d, d))
    cdef double[::1] means = np.array(mean), variances = np.diagonal(cov).copy()
    cdef double sd, low, high, near, log_mass, least, shift = 0, entry
    cdef Anchored law
    with nogil:
        for step in range(d):
            least, best = INFINITY, step
            for i in range(step, step + 1 if step < leading else d):
                j = order[i]
                sd = sqrt(max(variances[j], 1e-16))
                low, high = (lower[j] - means[j]) / sd, (upper[j] - means[j]) / sd
                law = anchored_moments(low, high, (upper[j] - lower[j]) / sd)
                near = 0 if law.anchor == 0 else low if law.anchor > 0 else high
                log_mass = law.log_mass - near * near / 2
                if log_mass < least or (log_mass == least and j < order[best]):
                    least, best, shift = log_mass, i, near + law.unit * law.offset
            order[step], order[best] = order[best], order[step]
            j = order[step]
            sd = sqrt(max(variances[j], 1e-16))
            for i in range(step + 1, d):
                entry = cov[order[i], j]
                for k in range(step):
                    entry -= cholesky[order[i], k] * cholesky[j, k]
                entry = cholesky[order[i], step] = entry / sd
                means[order[i]] += entry * shift
                variances[order[i]] -= entry * entry
    return result
