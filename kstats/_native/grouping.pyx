"""Bring the rows of each group together, and find the rows of each window."""

from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t

import numpy as np

cdef extern from "simd/targets.h" nogil:
    void KS_PREFETCH(const void *address)

ctypedef fused code_t:
    int16_t
    int32_t
    int64_t

ctypedef fused value_t:
    float
    double
    int64_t
    double complex

cdef enum:
    AHEAD = 16  # rows of notice that the cache gets of a random access


def count(const code_t[::1] codes, int64_t least, int64_t[::1] counts):
    """Add to ``counts[code − least]`` for each code."""
    cdef Py_ssize_t i, n = codes.shape[0]
    with nogil:
        for i in range(n):
            if i + AHEAD < n:
                KS_PREFETCH(&counts[codes[i + AHEAD] - least])
            counts[codes[i] - least] += 1


def scatter(
    const value_t[:] values,
    const code_t[::1] codes,
    int64_t least,
    int64_t[::1] cursor,
    value_t[::1] out,
):
    """Put each value at ``out[cursor[code − least]]``, and move that cursor on."""
    cdef Py_ssize_t i, slot, n = codes.shape[0]
    with nogil:
        for i in range(n):
            if i + 2 * AHEAD < n:
                KS_PREFETCH(&cursor[codes[i + 2 * AHEAD] - least])
                KS_PREFETCH(&out[cursor[codes[i + AHEAD] - least]])
            slot = codes[i] - least
            out[cursor[slot]] = values[i]
            cursor[slot] += 1


def sliding_windows(
    int64_t row, Py_ssize_t count, int64_t step, int64_t first, int64_t last, int64_t rows
):
    """The bounds i + first and i + last, within the rows, for `count` values of i from `row`."""
    starts, ends = np.empty(count, np.int64), np.empty(count, np.int64)
    cdef int64_t[::1] start = starts, end = ends
    cdef Py_ssize_t i
    with nogil:
        for i in range(count):
            start[i] = min(max(row + first, 0), rows)
            end[i] = min(max(row + last, 0), rows)
            row += step
    return starts, ends


cdef inline uint64_t apart(int64_t a, int64_t b) noexcept nogil:
    return <uint64_t>a - <uint64_t>b if a > b else <uint64_t>b - <uint64_t>a


def time_windows(
    const int64_t[::1] times, const int64_t[::1] bounds, int64_t before, int64_t after, bint center
):
    """Where each row's window starts and ends, within its group ``bounds[g]:bounds[g + 1]``.

    A window reaches `before` ticks back. With `center` it reaches `after` ticks on. Otherwise it
    ends with its own row, or, if `after` is negative, before the first row at the same time.
    """
    starts, ends = np.empty(times.shape[0], np.int64), np.empty(times.shape[0], np.int64)
    cdef int64_t[::1] start = starts, end = ends
    cdef Py_ssize_t g, i, left, right
    cdef bint rises, falls
    for g in range(bounds.shape[0] - 1):
        left = right = bounds[g]
        rises = falls = False
        for i in range(bounds[g], bounds[g + 1]):
            if i > bounds[g]:
                rises |= times[i] > times[i - 1]
                falls |= times[i] < times[i - 1]
            while left < i and (before < 0 or apart(times[i], times[left]) > <uint64_t>before):
                left += 1
            if center and after >= 0:
                right = max(right, i)
                while right < bounds[g + 1] and apart(times[right], times[i]) <= <uint64_t>after:
                    right += 1
            elif after >= 0:
                right = i + 1
            elif times[i] != times[right]:
                right = i
            start[i], end[i] = min(left, right), right
        if rises and falls:
            raise ValueError("A window in time needs the times of each group to be monotonic.")
    return starts, ends
