"""Estimates in moving windows."""

from libc.stdint cimport int64_t, uint8_t

from kstats._native.cumulants.columns cimport Columns, ks_data
from kstats._native.cumulants.estimators cimport Kernel, ks_fields, ks_plan
from kstats._native.cumulants.status cimport check
from kstats._native.cumulants.window_bounds cimport Bounds, ks_windows
from kstats._native.simd.cpu cimport active_target

import numpy as np

cdef extern from "cumulants/windows/job.h" nogil:
    ctypedef struct ks_job:
        const ks_plan *plan
        ks_data data
        bint k_statistic
        Py_ssize_t pitch, min_count, leaves, block
        double *trees

    ctypedef struct ks_estimates:
        double *value
        uint8_t *unverified
        Py_ssize_t value_pitch, unverified_pitch

cdef extern from * nogil:
    """
    #define KS_KERNEL "cumulants/windows/kernels.h"
    #include "simd/each_target.h"
    static int (*const plant_on[])(const ks_job *, ptrdiff_t, ptrdiff_t, ptrdiff_t) =
        KS_BUILDS(plant);
    static int (*const grow_on[])(const ks_job *, ptrdiff_t) = KS_BUILDS(grow);
    static int (*const roll_on[])(const ks_job *, ptrdiff_t, ptrdiff_t, const ks_windows *, int,
        const ks_estimates *) = KS_BUILDS(roll);
    """
    int (*plant_on[3])(const ks_job *, Py_ssize_t, Py_ssize_t, Py_ssize_t) noexcept
    int (*grow_on[3])(const ks_job *, Py_ssize_t) noexcept
    int (*roll_on[3])(
        const ks_job *, Py_ssize_t, Py_ssize_t, const ks_windows *, int, const ks_estimates *
    ) noexcept

cdef enum:
    AT_ONCE = 1 << 14  # windows whose bounds are held, for every sample to use
    BLOCK = 256  # rows in a leaf, unless its state is so large that the tree would outweigh them
    LONG = 5  # blocks in a window, past which a tree saves time


cdef class Roller:
    """The kernels, bound to some windows over one sample, or over each row of a `table`.

    The first row of the table must be the only variable of `columns`. If there are `leaves`, then
    `plant` them all and `grow` each sample before any `roll`. If the kernel's only estimate is a
    `k_statistic`, those of low order use their closed forms.
    """

    cdef ks_job job
    cdef Bounds bounds
    cdef tuple owners
    cdef readonly Py_ssize_t samples

    def __cinit__(
        self, Kernel kernel not None, Columns columns not None, table, Bounds bounds not None,
        Py_ssize_t min_count, bint k_statistic=False,
    ):
        cdef double[::1] trees = None
        cdef Py_ssize_t fields = ks_fields(&kernel.plan)
        kernel.check_fit(columns, bounds.rows, columns.rows)
        self.job.plan, self.job.data, self.job.min_count = &kernel.plan, columns.data, min_count
        self.job.k_statistic = k_statistic
        self.bounds, self.samples = bounds, 1
        if table is not None:
            if table.ndim != 2 or not same_memory(columns, Columns([table[0]], None, True)):
                raise ValueError("The table must begin with the rows that are to be estimated.")
            self.samples, self.job.pitch = len(table), table.strides[0]
        self.job.block = BLOCK * (1 + fields // 64)
        if bounds.longest > LONG * self.job.block:
            self.job.leaves = columns.rows // self.job.block
            trees = np.zeros(self.samples * 2 * self.job.leaves * fields)
            self.job.trees = &trees[0]
        self.owners = (kernel, columns, table, trees)

    @property
    def leaves(self):
        return self.job.leaves

    @property
    def block(self):
        return self.job.block

    def plant(self, slice samples not None, slice leaves not None):
        """Sum the rows of these leaves."""
        cdef Py_ssize_t sample, first, stop, first_leaf, stop_leaf
        first, stop, _ = samples.indices(self.samples)
        first_leaf, stop_leaf, _ = leaves.indices(self.job.leaves)
        with nogil:
            for sample in range(max(first, 0), stop):
                check(plant_on[active_target()](&self.job, sample, max(first_leaf, 0), stop_leaf))

    def grow(self, slice samples not None):
        """Merge the leaves into the rest of the trees."""
        cdef Py_ssize_t sample, first, stop
        first, stop, _ = samples.indices(self.samples)
        with nogil:
            for sample in range(max(first, 0), stop):
                check(grow_on[active_target()](&self.job, sample))

    def roll(
        self, slice samples not None, slice windows not None, double[:, :, ::1] values,
        bint double_double,
    ):
        """Write these samples' and windows' part of `values`: samples by estimators by windows.

        Windows that doubles leave unverified go on to double-doubles. Returns which still are.
        """
        cdef Py_ssize_t first, stop, first_window, stop_window, count, done = 0
        cdef Py_ssize_t pitch = self.bounds.count
        first, stop, _ = samples.indices(self.samples)
        first_window, stop_window, _ = windows.indices(pitch)
        if (values.shape[0], values.shape[1], values.shape[2]) != (
            self.samples, self.job.plan.estimators, pitch
        ):
            raise ValueError("There must be one place for what is estimated in each window.")
        double_double |= self.job.plan.circuit != NULL  # which has no evaluator in doubles
        count = stop_window - first_window
        result = np.zeros((stop - first, count), np.uint8)
        cdef uint8_t[:, ::1] unverified = result
        cdef int64_t[:, ::1] held = np.empty((2, min(count, AT_ONCE)), np.int64)
        cdef ks_windows some
        cdef ks_estimates out
        with nogil:
            while done < count and first < stop:
                some = self.bounds.fill(
                    first_window + done, min(count - done, AT_ONCE), &held[0, 0], &held[1, 0]
                )
                out = ks_estimates(
                    &values[first, 0, first_window + done], &unverified[0, done], pitch, count
                )
                check(roll_on[active_target()](&self.job, first, stop, &some, double_double, &out))
                done += some.count
        return result.view(bool)


cdef bint same_memory(Columns a, Columns b) noexcept:
    return (
        a.count == b.count
        and a.rows == b.rows
        and a.data.column[0].data == b.data.column[0].data
        and a.data.column[0].stride == b.data.column[0].stride
        and a.data.column[0].kind == b.data.column[0].kind
    )
