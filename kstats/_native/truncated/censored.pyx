"""Moments and draws of normal rows in which each cell is measured, censored or missing.

A row's censored cells, given its measured ones, are a truncated normal. They are drawn from the
minimax tilted law of truncated/boxes/tilting.py, here set up in plain doubles for one row after
another. Missing cells follow by regression.
"""

from libc.math cimport INFINITY, M_PI, NAN, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from kstats._native.simd.cpu cimport active_target
from kstats._native.truncated.tilting cimport Block
from kstats._native.truncated.univariate cimport Anchored, anchored_moments

import math

import numpy as np

from kstats._native.truncated.tilting import aligned

cdef extern from *:
    """
    #define KS_KERNEL "truncated/censored.h"
    #include "simd/each_target.h"
    static void (*const draw_run[])(Block, const double *, ptrdiff_t, int, uint64_t, double,
                                    double *) = KS_BUILDS(draw_run);
    static void (*const add_squares[])(const double *, const double *, int, double *) =
        KS_BUILDS(add_squares);
    static void (*const add_fourth_powers[])(const double *, const double *, int, double *,
                                             double *) = KS_BUILDS(add_fourth_powers);
    """
    enum: BLOCK, RUN, TILE_COLUMNS
    uint64_t random_word(uint64_t key, uint64_t position) noexcept nogil
    double flipped(double uniform, uint64_t word) noexcept nogil
    void (*draw_run[3])(
        Block, const double*, Py_ssize_t, int, uint64_t, double, double*
    ) noexcept nogil
    void (*add_squares[3])(const double*, const double*, int, double*) noexcept nogil
    void (*add_fourth_powers[3])(const double*, const double*, int, double*, double*) noexcept nogil

cdef enum:
    MOST = 64  # columns

RUN_SIZE = RUN

ctypedef struct Reference:
    # A point of the box, from which the draws are measured. Each coordinate is the mean of a normal
    # with its conditional variance, cut to its bounds. Its `peak` is the mean before the cut.
    double peak[MOST]
    double point[MOST]
    double white[MOST]  # the point's standardised innovations
    double tilt[MOST]
    double variance[MOST]  # after the cut, over that before
    double slope[MOST]  # of the objective, per conditional standard deviation
    double log_bound
    double objective  # the energy less `log_bound`: convex in the point, and least at the minimax


cdef void cholesky(double[:, ::1] matrix, int size) noexcept nogil:
    """Replace the lower triangle of a leading block by its factor, or by NaN if it has none."""
    cdef int i, j, k
    cdef double entry
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = entry / matrix[j, j] if j < i else sqrt(entry) if entry > 0 else NAN


cdef inline void solve_lower(const double* root, int stride, int size, double* x) noexcept nogil:
    cdef int i, j
    for i in range(size):
        for j in range(i):
            x[i] -= root[i * stride + j] * x[j]
        x[i] /= root[i * stride + i]


cdef inline void solve_upper(const double* root, int stride, int size, double* x) noexcept nogil:
    """With the transpose of a lower triangle."""
    cdef int i, j
    for i in range(size - 1, -1, -1):
        x[i] /= root[i * stride + i]
        for j in range(i):
            x[j] -= root[i * stride + j] * x[i]


cdef class RowSampler:
    """Rows of N(0, cov) between bounds, which are equal if measured and both infinite if missing.

    Censored cells are drawn in the sequence that each row of `order` gives, with the random numbers
    of the row's key. An instance holds work space, so it serves one thread.
    """

    cdef const double[:, ::1] cov, lower, upper
    cdef const int64_t[:, ::1] order
    cdef const uint64_t[::1] keys
    cdef int d, target
    # The current row. Its hidden cells are the censored and then the missing ones.
    cdef int known, censored, hidden
    cdef int columns[MOST]  # the measured, and then the hidden
    cdef double centre[MOST]  # the means of the hidden cells given the measured
    cdef double low[MOST]
    cdef double high[MOST]
    cdef double log_scale  # what the log of the mean weight lacks of the row's log likelihood
    cdef Reference at
    cdef bint bounded  # whether no weight exceeds the bound, as rejection needs
    cdef double[:, ::1] factor  # Cholesky's, in the order of `columns`
    cdef double[:, ::1] precision, jacobian, shifted, points, innovations
    cdef double[:, :, ::1] laws
    cdef double[::1] root, weights, edges
    cdef Block block

    def __init__(self, cov, lower, upper, order, keys):
        self.cov, self.lower, self.upper, self.order, self.keys = cov, lower, upper, order, keys
        d = self.d = len(cov)
        if not (0 < d <= MOST and cov.shape == (d, d)):
            raise ValueError(f"The covariance must be square, with at most {MOST} rows.")
        if not lower.shape == upper.shape == order.shape == (len(keys), d):
            raise ValueError("The bounds, the order and the keys differ in their shapes.")
        if (np.sort(order, axis=1) != np.arange(d)).any():
            raise ValueError("Each row of the order must hold each column once.")
        self.target = active_target()
        self.factor, self.precision, self.jacobian = np.zeros((3, d, d))
        self.root, self.edges, self.weights = np.zeros(d * d), np.zeros(2 * d), aligned((RUN,))
        self.laws, self.innovations = aligned((3, d, BLOCK)), aligned((d, BLOCK))
        self.shifted, self.points = aligned((2, 1 + d + TILE_COLUMNS, RUN))
        self.points[0, :] = 1  # so that the sums of products hold those of the lower orders too
        self.block = Block(
            0, &self.root[0], &self.laws[0, 0, 0], &self.laws[1, 0, 0], &self.laws[2, 0, 0], BLOCK,
            &self.shifted[0, 0], &self.points[1, 0], RUN, &self.innovations[0, 0], &self.weights[0],
            &self.edges[0],
        )

    def moments(self, const double[:, :, ::1] uniforms):
        """The log likelihood, the mean and the covariance of each row in each replicate.

        `uniforms` has the shape (replicates, d, points), as `replicates.uniforms` makes them.
        """
        cdef Py_ssize_t row, replicate, run, n = len(self.keys), replicates = uniforms.shape[0]
        cdef Py_ssize_t runs = self.count_runs(uniforms.shape[1], uniforms.shape[2])
        shape = n, replicates, self.d
        results = np.empty(shape[:2]), np.empty(shape), np.zeros((*shape, self.d))
        cdef double[:, ::1] values = results[0]
        cdef double[:, :, ::1] means = results[1]
        cdef double[:, :, :, ::1] covs = results[2]
        cdef double[::1] sums = np.empty((self.d + 1) ** 2)
        cdef uint64_t key
        with nogil:
            for row in range(n):
                self.set_up(row, False)
                for replicate in range(replicates):
                    key = random_word(self.keys[row], replicate)
                    memset(&sums[0], 0, (self.hidden + 1) * (self.hidden + 1) * sizeof(double))
                    sums[0] = not self.censored
                    for run in range(runs if self.censored else 0):
                        self.draw(&uniforms[replicate, 0, run * RUN], runs * RUN, key)
                        add_squares[self.target](
                            &self.weights[0], &self.points[0, 0], self.hidden + 1, &sums[0]
                        )
                    values[row, replicate] = self.log_scale
                    if self.censored:
                        values[row, replicate] += log(sums[0] / (runs * RUN))
                    means[row, replicate, :] = self.lower[row]
                    self.store(&sums[0], &means[row, replicate, 0], &covs[row, replicate, 0, 0])
        return results

    def cumulant_sums(
        self, const double[:, ::1] uniforms, const double[::1] weights, const double[:, ::1] factors
    ):
        """The rows' third cumulants summed with each column of `factors`, and their fourth with
        the `weights`.

        Only the entries j ≤ k ≤ l ≤ m are kept, the first index running fastest: that one is at
        j + C(k + 1, 2) + C(l + 2, 3) + C(m + 3, 4). `uniforms` has the shape (d, points).
        """
        cdef Py_ssize_t row, run, size, n = len(self.keys), d = self.d
        cdef Py_ssize_t runs = self.count_runs(uniforms.shape[0], uniforms.shape[1])
        cdef int a, b, count
        if not len(weights) == factors.shape[0] == n:
            raise ValueError("The weights and the factors need an entry for each row.")
        results = np.zeros((math.comb(d + 2, 3), factors.shape[1])), np.zeros(math.comb(d + 3, 4))
        cdef double[:, ::1] third = results[0], ranked = aligned((1 + d + TILE_COLUMNS, RUN))
        cdef double[:, ::1] pairs = aligned((math.comb(d + 2, 2) + TILE_COLUMNS, RUN))
        cdef double[::1] fourth = results[1], sums = np.empty(math.comb(d + 2, 2) ** 2)
        cdef double[:, :, ::1] work = np.empty((d + 1, d + 1, d + 1))
        cdef int rank[MOST]
        cdef int columns[MOST + 1]
        ranked[0, :] = 1
        with nogil:
            for row in range(n):
                self.set_up(row, False)
                if not self.censored:
                    continue
                count = self.hidden + 1
                size = count * (count + 1) // 2
                for a in range(self.hidden):
                    rank[a] = 1
                    for b in range(self.hidden):
                        rank[a] += self.columns[self.known + b] < self.columns[self.known + a]
                    columns[rank[a]] = self.columns[self.known + a]
                memset(&sums[0], 0, size * size * sizeof(double))
                for run in range(runs):
                    self.draw(&uniforms[0, run * RUN], runs * RUN, self.keys[row])
                    for a in range(self.hidden):
                        memcpy(&ranked[rank[a], 0], &self.points[1 + a, 0], RUN * sizeof(double))
                    add_fourth_powers[self.target](
                        &self.weights[0], &ranked[0, 0], count, &pairs[0, 0], &sums[0]
                    )
                add_cumulants(
                    &sums[0], count, columns, weights[row], &factors[row, 0], work, third, fourth
                )
        return results

    def draws(self, Py_ssize_t runs):
        """An exact draw of each row, by rejection; NaN if none is accepted in so many runs."""
        result = np.full((len(self.keys), self.d), np.nan)
        cdef double[:, ::1] out = result, uniforms = np.empty((self.d, RUN))
        cdef Py_ssize_t row, _
        cdef int i, a
        cdef uint64_t key, position
        with nogil:
            for row in range(out.shape[0]):
                self.set_up(row, True)
                key, position, i = self.keys[row], MOST, RUN
                for _ in range(runs if self.bounded else 0):
                    for a in range(self.hidden):
                        for i in range(RUN):
                            uniforms[a, i] = next_uniform(key, &position)
                    self.draw(&uniforms[0, 0], RUN, key, True)
                    i = 0
                    while i < RUN and not next_uniform(key, &position) < self.weights[i]:
                        i += 1
                    if i < RUN:
                        out[row, :] = self.lower[row]
                        for a in range(self.hidden):
                            out[row, self.columns[self.known + a]] = (
                                self.at.point[a] + self.points[1 + a, i]
                            )
                        break
        return result

    cdef Py_ssize_t count_runs(self, Py_ssize_t rows, Py_ssize_t points) except -1:
        if rows != self.d or points == 0 or points % RUN:
            raise ValueError("The uniforms need a row for each column, and whole runs of points.")
        return points // RUN

    cdef void draw(
        self, const double* uniforms, Py_ssize_t stride, uint64_t key, bint noisy=False
    ) noexcept nogil:
        cdef int count = self.hidden if noisy else self.censored
        draw_run[self.target](
            self.block, uniforms, stride, count, key, self.at.log_bound, &self.shifted[0, 0]
        )

    cdef void set_up(self, Py_ssize_t row, bint noisy) noexcept nogil:
        """Make a row the current one. Unless `noisy`, a missing cell is drawn as its regression."""
        self.condition(row)
        cdef int a, b, known = self.known, censored = self.censored, hidden = self.hidden
        for a in range(hidden):
            for b in range(a + 1):
                self.root[a * hidden + b] = (
                    self.factor[known + a, known + b] if noisy or b < censored else 0
                )
        self.bounded = self.find_minimax()
        self.log_scale -= self.at.objective
        for a in range(censored, hidden):
            self.at.point[a], self.at.tilt[a] = self.centre[a], 0
            for b in range(censored):
                self.at.point[a] += self.root[a * hidden + b] * self.at.white[b]
        for a in range(hidden):
            for b in range(BLOCK):
                self.laws[0, a, b] = self.low[a] - self.at.point[a]
                self.laws[1, a, b] = self.high[a] - self.at.point[a]
                self.laws[2, a, b] = self.at.tilt[a]
        self.block.d = hidden

    cdef void condition(self, Py_ssize_t row) noexcept nogil:
        """Sort the cells by kind, and find the law of the hidden ones given the measured."""
        cdef int a, b, j, kind, count = 0, d = self.d
        cdef int ends[3]
        cdef double low, high
        cdef double white[MOST]
        for kind in range(3):
            for a in range(d):
                j = self.order[row, a]
                low, high = self.lower[row, j], self.upper[row, j]
                if kind == (0 if low == high else 2 if -low == high == INFINITY else 1):
                    self.columns[count], white[count] = j, low
                    count += 1
            ends[kind] = count
        self.known, self.censored, self.hidden = ends[0], ends[1] - ends[0], d - ends[0]
        for a in range(d):
            for b in range(a + 1):
                self.factor[a, b] = self.cov[self.columns[a], self.columns[b]]
        cholesky(self.factor, d)
        solve_lower(&self.factor[0, 0], d, self.known, white)
        self.log_scale = 0
        for a in range(self.known):
            self.log_scale -= white[a] ** 2 / 2 + log(self.factor[a, a] * sqrt(2 * M_PI))
        for a in range(self.hidden):
            j = self.columns[self.known + a]
            self.low[a], self.high[a], self.centre[a] = self.lower[row, j], self.upper[row, j], 0
            for b in range(self.known):
                self.centre[a] += self.factor[self.known + a, b] * white[b]

    cdef bint find_minimax(self) noexcept nogil:
        """Newton's method, and whether it converged. It moves the peaks, which need no bounds."""
        cdef int a, b, _, _halving, size = self.censored, stride = self.hidden
        cdef const double* root = &self.root[0]
        cdef double step[MOST]
        cdef double gain = 0, rounding
        cdef Reference trial
        for a in range(size):  # in units of the conditional standard deviations
            memset(step, 0, size * sizeof(double))
            step[a] = root[a * stride + a]
            solve_lower(root, stride, size, step)
            solve_upper(root, stride, size, step)
            for b in range(a + 1):
                self.precision[a, b] = step[b] * root[b * stride + b]
            self.at.peak[a] = self.centre[a]
        self.locate(&self.at)
        for _ in range(200):
            for a in range(size):
                memcpy(&self.jacobian[a, 0], &self.precision[a, 0], (a + 1) * sizeof(double))
                self.jacobian[a, a] += 1 / self.at.variance[a] - 1
                step[a] = -self.at.slope[a]
            cholesky(self.jacobian, size)
            solve_lower(&self.jacobian[0, 0], self.d, size, step)
            gain = 0
            for a in range(size):
                gain += step[a] ** 2
            if not gain > 1e-20:
                break
            solve_upper(&self.jacobian[0, 0], self.d, size, step)
            rounding = 1e-12 * (1 + fabs(self.at.objective))
            for _halving in range(60):
                for a in range(size):
                    trial.peak[a] = (
                        self.at.peak[a] + step[a] * root[a * stride + a] / self.at.variance[a]
                    )
                    step[a] /= 2
                self.locate(&trial)
                if trial.objective < self.at.objective + rounding:
                    break
            else:
                break
            self.at = trial
            if gain < 1e-12:  # the step has squared that
                break
        return gain < 1e-8

    cdef void locate(self, Reference* at) noexcept nogil:
        """Fill in all that follows from the peaks."""
        cdef int a, size = self.censored
        cdef double sd, low, high, peak, offset
        cdef Anchored law
        at.log_bound = 0
        for a in range(size):
            sd, peak = self.root[a * self.hidden + a], at.peak[a]
            low, high = self.low[a], self.high[a]
            law = anchored_moments((low - peak) / sd, (high - peak) / sd, (high - low) / sd)
            offset = law.unit * law.offset
            at.point[a] = peak if law.anchor == 0 else low if law.anchor > 0 else high
            at.point[a] += sd * offset
            at.variance[a] = max(law.variance * law.unit * law.unit, 1e-200)
            at.log_bound += law.log_mass + offset * (law.anchor + offset / 2)
            at.white[a], at.slope[a] = at.point[a] - self.centre[a], -law.anchor - offset
        solve_lower(&self.root[0], self.hidden, size, at.white)
        memcpy(at.tilt, at.white, size * sizeof(double))
        solve_upper(&self.root[0], self.hidden, size, at.tilt)
        at.objective = -at.log_bound
        for a in range(size):
            at.slope[a] += at.tilt[a] * self.root[a * self.hidden + a]
            at.objective += at.white[a] ** 2 / 2

    cdef void store(self, const double* sums, double* mean, double* cov) noexcept nogil:
        """From the sums of `add_squares` to the moments of the hidden cells, in their columns."""
        cdef int a, b, c, j, k, known = self.known, count = self.hidden + 1
        cdef double entry
        for b in range(self.hidden):
            k = self.columns[known + b]
            mean[k] = self.at.point[b] + sums[1 + b] / sums[0]
            for a in range(b + 1):
                entry = sums[(1 + a) * count + 1 + b] - sums[1 + a] * (sums[1 + b] / sums[0])
                entry /= sums[0]
                for c in range(known + self.censored, known + a + 1):  # the noise of missing cells
                    entry += self.factor[known + a, c] * self.factor[known + b, c]
                j = self.columns[known + a]
                cov[j * self.d + k] = cov[k * self.d + j] = entry


cdef inline double next_uniform(uint64_t key, uint64_t* position) noexcept nogil:
    position[0] += 1
    return flipped(2.0**-53, random_word(key, position[0]))


cdef inline double raw(const double* sums, int count, int j, int k, int n, int m) noexcept nogil:
    """The sum of `add_fourth_powers` at j ≤ k ≤ n ≤ m."""
    cdef Py_ssize_t size = count * (count + 1) // 2
    return sums[(k * (k + 1) // 2 + j) * size + n * count - n * (n + 1) // 2 + m]


cdef void add_cumulants(
    const double* sums, int count, const int* columns, double weight, const double* factors,
    double[:, :, ::1] work, double[:, ::1] third, double[::1] fourth,
) noexcept nogil:
    """Turn one row's `add_fourth_powers` into cumulants, and add them at their rising `columns`."""
    cdef int j, k, n, m, c
    cdef Py_ssize_t place, width = third.shape[1]
    cdef double value, scale = 1 / sums[0]
    cdef double* out
    # The moments of orders one and two, and then the third cumulants, at rising indices.
    for m in range(1, count):
        for n in range(m + 1):
            work[0, n, m] = scale * raw(sums, count, 0, 0, n, m)
    cdef const double* mean = &work[0, 0, 0]
    for m in range(1, count):
        for n in range(1, m + 1):
            for k in range(1, n + 1):
                value = work[k, n, m] = (
                    scale * raw(sums, count, 0, k, n, m) + 2 * mean[k] * mean[n] * mean[m]
                    - mean[k] * work[0, n, m] - mean[n] * work[0, k, m] - mean[m] * work[0, k, n]
                )
                out = &third[columns[k] + simplex(columns[n], 2) + simplex(columns[m], 3), 0]
                for c in range(width):
                    out[c] += value * factors[c]
    for m in range(1, count):
        for n in range(1, m + 1):
            for k in range(1, n + 1):
                place = simplex(columns[k], 2) + simplex(columns[n], 3) + simplex(columns[m], 4)
                for j in range(1, k + 1):
                    fourth[place + columns[j]] += weight * (
                        scale * raw(sums, count, j, k, n, m)
                        + 2 * mean[j] * mean[k] * mean[n] * mean[m]
                        - mean[j] * work[k, n, m] - mean[k] * work[j, n, m]
                        - mean[n] * work[j, k, m] - mean[m] * work[j, k, n]
                        - work[0, j, k] * work[0, n, m] - work[0, j, n] * work[0, k, m]
                        - work[0, j, m] * work[0, k, n]
                    )


cdef inline Py_ssize_t simplex(Py_ssize_t n, int order) noexcept nogil:
    """How many rising sequences of this length stay below n."""
    cdef Py_ssize_t i, count = 1
    for i in range(order):
        count = count * (n + i) // (i + 1)
    return count
