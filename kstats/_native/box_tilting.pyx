"""Weighted points in a box, drawn one coordinate after another from tilted conditional laws."""

from libc.stdint cimport int64_t

from kstats._native.cpu cimport active_target
from kstats._native.truncated_univariate cimport Anchored, anchored_moments

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri_exp

cdef extern from *:
    """
    #define KS_KERNEL "box_draws.h"
    #include "simd/each_target.h"
    static void (*const draw_block[])(int, const double *, double, double, double, const int64_t *,
                                      int64_t, double *, double *, double *) = KS_BUILDS(draw);
    """
    enum: BLOCK, MILLS_TERMS, GUESS_TERMS
    double MILLS_SCALE
    double mills_series[MILLS_TERMS]
    double guess_series[GUESS_TERMS]
    void (*draw_block[3])(
        int, const double*, double, double, double, const int64_t*, int64_t, double*, double*,
        double*,
    ) noexcept nogil

BLOCK_SIZE = BLOCK


def _series(function, terms, domain):
    return Chebyshev.interpolate(function, terms - 1, domain).convert(kind=Polynomial).coef


def _scaled_mills_ratio(t):
    x = MILLS_SCALE * (1 + t) / (1 - t)
    return (x + MILLS_SCALE) * np.sqrt(np.pi / 2) * erfcx(x / np.sqrt(2))


mills_series[:] = _series(_scaled_mills_ratio, MILLS_TERMS, [-1, 1])
guess_series[:] = _series(lambda w: -ndtri_exp(-0.5 / w**4) * w**2, GUESS_TERMS, [0.16, 0.93])


def draw(
    const double[:, ::1] cholesky,
    const double[::1] lower,
    const double[::1] upper,
    const double[::1] tilt,
    const int64_t[:, ::1] bits,
    const int64_t[::1] shift,
):
    """Map each column of uniform 52-bit integers to a point; return the points and log weights.

    The number of columns must be a multiple of BLOCK_SIZE.
    """
    cdef int k, d = bits.shape[0]
    cdef Py_ssize_t block, first
    results = np.empty((d, bits.shape[1])), np.zeros(bits.shape[1])
    cdef double[:, ::1] points = results[0], innovations = np.empty((d, BLOCK))
    cdef double[::1] log_weights = results[1]
    with nogil:
        for block in range(bits.shape[1] // BLOCK):
            first = block * BLOCK
            for k in range(d):
                draw_block[active_target()](
                    k, &cholesky[k, 0], lower[k], upper[k], tilt[k], &bits[k, first], shift[k],
                    &innovations[0, 0], &points[k, first], &log_weights[first],
                )
    return results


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
