"""Row log likelihoods of the Tobit family, with their first and second derivatives.

The derivatives are in the row's linear indices. `second` is filled on and above its diagonal.
"""

from libc.math cimport INFINITY, NAN, cosh, exp, sinh

from kstats._native.truncated_univariate cimport Interval, interval_moments

cdef double LOG_ROOT_TWO_PI = 0.9189385332046728


cdef inline Interval exact(double z, double log_sd) noexcept nogil:
    # An exact value is an interval of no width, with a density in place of its probability.
    return Interval(-0.5 * z * z - log_sd - LOG_ROOT_TWO_PI, z, 0, 0, 0)


def add_interval_terms(
    const double[:] mean,
    const double[:] log_sd,
    const double[:] lower,
    const double[:] upper,
    double sign,
    double[::1] value,
    double[:, ::1] first,
    double[:, :, ::1] second,
):
    """Add `sign` times log P(lower < Y < upper) and its derivatives in (mean, log_sd).

    With Z the standardised error given the interval, the score is the mean of (Z / sd, Z² − 1),
    and the Hessian is the mean of that pair's derivative plus its covariance.
    """
    cdef Py_ssize_t i
    cdef Interval z
    cdef double seen = NAN, inverse = NAN, a, square, with_square, of_square
    with nogil:
        for i in range(mean.shape[0]):
            if log_sd[i] != seen:
                seen = log_sd[i]
                inverse = exp(-seen)
            a = (lower[i] - mean[i]) * inverse
            if lower[i] == upper[i]:
                z = exact(a, seen)
            else:
                z = interval_moments(
                    a, (upper[i] - mean[i]) * inverse, (upper[i] - lower[i]) * inverse
                )
            square = z.variance + z.mean * z.mean
            with_square = z.third + 2 * z.mean * z.variance
            of_square = z.fourth - z.variance * z.variance
            of_square += 4 * z.mean * (z.third + z.mean * z.variance)
            value[i] += sign * z.log_probability
            first[0, i] += sign * z.mean * inverse
            first[1, i] += sign * (square - 1)
            second[0, 0, i] += sign * (z.variance - 1) * inverse * inverse
            second[0, 1, i] += sign * (with_square - 2 * z.mean) * inverse
            second[1, 1, i] += sign * (of_square - 2 * square)


def selection_terms(
    const double[:] outcome,
    const unsigned char[:] selected,
    const double[:] mean,
    const double[:] index,
    double log_sd,
    double angle,
    double[::1] value,
    double[:, ::1] first,
    double[:, :, ::1] second,
):
    """Heckman's log likelihood and its derivatives in (mean, index, log_sd, angle).

    The correlation is tanh(angle), so a row with standardised error z is selected with probability
    Φ(t), t = index·cosh(angle) + z·sinh(angle). The outputs must hold zeros.
    """
    cdef Py_ssize_t i, j, k
    cdef Interval tail
    cdef double inverse = exp(-log_sd), c = cosh(angle), s = sinh(angle), z, t, mills
    cdef double slope[4]
    with nogil:
        for i in range(mean.shape[0]):
            if not selected[i]:
                tail = interval_moments(index[i], INFINITY, INFINITY)
                value[i] = tail.log_probability
                first[1, i] = -tail.mean
                second[1, 1, i] = tail.variance - 1
                continue
            z = (outcome[i] - mean[i]) * inverse
            t = index[i] * c + z * s
            tail = interval_moments(-t, INFINITY, INFINITY)
            mills = tail.mean
            slope[:] = [-s * inverse, c, -z * s, index[i] * s + z * c]
            value[i] = exact(z, log_sd).log_probability + tail.log_probability
            for j in range(4):
                first[j, i] = mills * slope[j]
                for k in range(j, 4):
                    second[j, k, i] = (tail.variance - 1) * slope[j] * slope[k]
            # The density of z, and the second derivatives of t.
            first[0, i] += z * inverse
            first[2, i] += z * z - 1
            second[0, 0, i] -= inverse * inverse
            second[0, 2, i] += (mills * s - 2 * z) * inverse
            second[0, 3, i] -= mills * c * inverse
            second[1, 3, i] += mills * s
            second[2, 2, i] += (mills * s - 2 * z) * z
            second[2, 3, i] -= mills * z * c
            second[3, 3, i] += mills * t
