"""Condition a normal law on some of its coordinates, in double-double.

A correlation near ±1 leaves a conditional variance that is a small difference, and a far bound
leaves a conditional mean that is one. In doubles both would lose the digits that matter. Arrays of
double-doubles have a last axis of length two.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcpy

from kstats._native.double_double cimport dd, dd_add, dd_div, dd_from, dd_mul, dd_sub, dd_sum

import numpy as np


cdef void condition_on(dd* cov, int d, int j) noexcept nogil:
    """Replace a d × d covariance by the one given coordinate j."""
    cdef dd slope
    cdef int i, k
    for i in range(d):
        if i != j and cov[i * d + j].hi != 0:
            slope = dd_div(cov[i * d + j], cov[j * d + j])
            for k in range(i + 1):
                if k != j:
                    cov[i * d + k] = dd_sub(cov[i * d + k], dd_mul(slope, cov[j * d + k]))
                    cov[k * d + i] = cov[i * d + k]
    for i in range(d):
        cov[i * d + j] = cov[j * d + i] = dd_from(0)


def subset_covariances(const double[:, ::1] cov, int count):
    """The covariance given each subset of the first `count` coordinates, indexed by its bits."""
    cdef int d = cov.shape[0], j, mask
    result = np.zeros((1 << count, d, d, 2))
    result[0, :, :, 0] = cov
    cdef double[:, :, :, ::1] out = result
    for j in range(count):
        for mask in range(1 << j):
            memcpy(&out[mask | 1 << j, 0, 0, 0], &out[mask, 0, 0, 0], d * d * sizeof(dd))
            condition_on(<dd*> &out[mask | 1 << j, 0, 0, 0], d, j)
    return result


def factorise(const double[:, ::1] cov, int count, double negligible):
    """The first `count` steps of cov = L·D·L', in the lower triangle.

    Those columns hold D on the diagonal and L below it, and the others hold the covariance that
    remains. A pivot of at most `negligible` times its variance is zero, with its column.
    """
    cdef int d = cov.shape[0], i, j, k
    result = np.zeros((d, d, 2))
    result[:, :, 0] = cov
    cdef double[:, :, ::1] view = result
    cdef dd* out = <dd*> &view[0, 0, 0]
    cdef dd slope
    for j in range(count):
        PyErr_CheckSignals()
        if not out[j * d + j].hi > negligible * cov[j, j]:
            for i in range(j, d):
                out[i * d + j] = dd_from(0)
            continue
        for i in range(d - 1, j, -1):
            slope = dd_div(out[i * d + j], out[j * d + j])
            for k in range(j + 1, i + 1):
                out[i * d + k] = dd_sub(out[i * d + k], dd_mul(slope, out[k * d + j]))
            out[i * d + j] = slope
    return result


cdef double solve(const dd* factor, int d, int count, dd* residual, double* gradient) noexcept nogil:
    """Return r'·Σ^-1·r / 2 and set its gradient, for the first `count` entries r of `residual`.

    Each later entry, a point less a mean, becomes that point less the mean given those coordinates.
    """
    cdef double energy = 0
    cdef int i, j
    for i in range(d):
        for j in range(min(i, count)):
            residual[i] = dd_sub(residual[i], dd_mul(factor[i * d + j], residual[j]))
    for i in range(count - 1, -1, -1):
        energy += residual[i].hi / 2 * (residual[i].hi / factor[i * d + i].hi)
        residual[i] = dd_div(residual[i], factor[i * d + i])
        for j in range(i + 1, count):
            residual[i] = dd_sub(residual[i], dd_mul(factor[j * d + i], residual[j]))
        gradient[i] = residual[i].hi
    return energy


def residuals(
    const double[:, :, ::1] factor,
    int count,
    const double[:, :] mean,
    const double[:, :] point,
    const double[:, :] shift,
):
    """`solve` at each row of point + shift: the energies, and the gradients beside the residuals."""
    cdef Py_ssize_t row, n = mean.shape[0]
    cdef int d = factor.shape[0], i
    energies, result = np.empty(n), np.empty((n, d))
    cdef double[::1] energy = energies
    cdef double[:, ::1] out = result, work = np.empty((d, 2))
    cdef dd* residual = <dd*> &work[0, 0]
    for row in range(n):
        PyErr_CheckSignals()
        for i in range(d):
            residual[i] = dd_add(dd_sum(point[row, i], -mean[row, i]), dd_from(shift[row, i]))
        energy[row] = solve(<const dd*> &factor[0, 0, 0], d, count, residual, &out[row, 0])
        for i in range(count, d):
            out[row, i] = residual[i].hi
    return energies, result
