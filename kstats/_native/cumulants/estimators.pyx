"""Power sums of runs of rows, and the estimates that follow from them."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int32_t, int64_t

from kstats._native.cumulants.circuit cimport Circuit
from kstats._native.cumulants.columns cimport Columns, ks_data
from kstats._native.cumulants.status cimport check
from kstats._native.simd.cpu cimport active_target

import numpy as np

cdef extern from "cumulants/power_sums/plan.h" nogil:
    enum:
        KS_DOUBLES
        KS_FIXED_POINT
        KS_DOUBLE_DOUBLES

    ctypedef struct ks_runs:
        const ks_data *data
        const int64_t *start
        const int64_t *length
        Py_ssize_t step, count

cdef extern from * nogil:
    """
    #define KS_KERNEL "cumulants/power_sums/kernels.h"
    #include "simd/each_target.h"
    static int (*const reduce_on[])(const ks_plan *, const ks_runs *, int,
        double *) = KS_BUILDS(reduce);
    static int (*const estimate_on[])(const ks_plan *, const ks_runs *, int,
        const ks_output *) = KS_BUILDS(estimate);
    static int (*const pool_on[])(const ks_plan *, const double *, const int64_t *, ptrdiff_t,
        double *) = KS_BUILDS(pool);
    static int (*const evaluate_on[])(const ks_plan *, const double *, ptrdiff_t, ptrdiff_t,
        ptrdiff_t, const ks_output *) = KS_BUILDS(evaluate);
    """
    int (*reduce_on[3])(const ks_plan *, const ks_runs *, int, double *) noexcept
    int (*estimate_on[3])(const ks_plan *, const ks_runs *, int, const ks_output *) noexcept
    int (*pool_on[3])(
        const ks_plan *, const double *, const int64_t *, Py_ssize_t, double *
    ) noexcept
    int (*evaluate_on[3])(
        const ks_plan *, const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t, const ks_output *
    ) noexcept

cdef object NO_CELLS = np.zeros(0, np.int64)


@cython.boundscheck(False)  # no runs have no first entry, which is then not read either
cdef ks_runs checked_runs(
    Columns columns, const int64_t[::1] start, const int64_t[::1] length, Py_ssize_t step
) except *:
    columns.check_runs(&start[0], &length[0], start.shape[0], step)
    return ks_runs(&columns.data, &start[0], &length[0], step, start.shape[0])


cdef class Kernel:
    """The kernels, bound to the arrays of one plan. power_sums/plan.h describes those."""

    @cython.boundscheck(False)  # an empty array has no first entry, but is never read either
    def __cinit__(
        self,
        const int32_t[:, ::1] variables,
        const int32_t[:, ::1] monomials,
        const int32_t[:, ::1] steps,
        const int32_t[:, ::1] estimators,
        const int32_t[::1] term_starts,
        const int32_t[::1] factors,
        const double[::1] coefficients,
        Circuit circuit=None,
    ):
        self.owners = (variables, monomials, steps, estimators, term_starts, factors, coefficients)
        self.plan = ks_plan(
            variables=variables.shape[0],
            monomials=monomials.shape[0],
            steps=steps.shape[0],
            estimators=estimators.shape[0],
            terms=term_starts.shape[0] - 1,
            order=np.asarray(monomials)[:, 2].max(),
            variable=<const void *>&variables[0, 0],
            monomial=<const void *>&monomials[0, 0],
            step=<const void *>&steps[0, 0],
            estimator=<const void *>&estimators[0, 0],
            term_start=&term_starts[0],
            factor=&factors[0],
            coefficient=&coefficients[0],
            circuit=NULL,
        )
        if circuit is not None:
            if (
                circuit.circuit.inputs < len(monomials) + len(variables)
                or circuit.circuit.results < len(estimators) + len(variables) + 1
            ):
                raise ValueError("The circuit does not match what is to be estimated.")
            self.owners += (circuit,)
            self.plan.circuit = &circuit.circuit

    cdef int check_fit(self, Columns columns, Py_ssize_t starts, Py_ssize_t ends) except -1:
        if columns.count != self.plan.variables or starts != ends:
            raise ValueError("The columns or their bounds do not match what is to be estimated.")
        return 0

    cdef int check_states(self, Py_ssize_t fields) except -1:
        if fields != ks_fields(&self.plan):
            raise ValueError("The power sums are not those of what is to be estimated.")
        return 0

    def reduce(
        self, Columns columns not None, const int64_t[::1] start, const int64_t[::1] length,
        Py_ssize_t step, bint double_double, bint fixed_point=False,
    ):
        """One state for each run of the rows ``start + step·arange(length)``.

        Double-doubles in `fixed_point` take half the time, and keep about three digits fewer.
        """
        self.check_fit(columns, start.shape[0], length.shape[0])
        cdef ks_runs runs = checked_runs(columns, start, length, step)
        cdef int precision = KS_FIXED_POINT if fixed_point else KS_DOUBLE_DOUBLES
        result = np.empty((runs.count, ks_fields(&self.plan)))
        cdef double[:, ::1] states = result
        if runs.count:
            with nogil:
                check(reduce_on[active_target()](
                    &self.plan, &runs, precision if double_double else KS_DOUBLES, &states[0, 0]
                ))
        return result

    @cython.boundscheck(False)  # no states have no first entry, which is then not read either
    def pool(self, const double[:, ::1] states, const int64_t[::1] bounds):
        """Merge each ``states[bounds[i]:bounds[i + 1]]`` into one state."""
        result = np.empty((bounds.shape[0] - 1, ks_fields(&self.plan)))
        cdef double[:, ::1] pooled = result
        cdef Py_ssize_t i
        self.check_states(states.shape[1])
        for i in range(pooled.shape[0]):
            if not 0 <= bounds[i] <= bounds[i + 1] <= states.shape[0]:
                raise ValueError(f"A group leaves the {states.shape[0]} states to be merged.")
        if pooled.shape[0]:
            with nogil:
                check(pool_on[active_target()](
                    &self.plan, &states[0, 0], &bounds[0], pooled.shape[0], &pooled[0, 0]
                ))
        return result

    def evaluate(self, const double[:, :] states):
        """Each estimator's value (rows) from each state (columns), and which are unverified.

        The second array is 0 within the accuracy contract, and otherwise bounds the relative error.
        """
        cdef Py_ssize_t count = states.shape[0]
        result = np.empty((2, self.plan.estimators, count))
        cdef double[:, :, ::1] both = result
        cdef ks_output out
        self.check_states(states.shape[1])
        if count:
            out = ks_output(&both[0, 0, 0], &both[1, 0, 0], count, count)
            with nogil:
                check(evaluate_on[active_target()](
                    &self.plan, &states[0, 0], states.strides[0] // 8, states.strides[1] // 8,
                    count, &out,
                ))
        return result[0], result[1]

    def estimate(
        self, Columns columns not None, const int64_t[::1] start, const int64_t[::1] length,
        Py_ssize_t step, bint double_double,
    ):
        """Each estimator's value (rows) in each run (columns), and the runs that are unverified."""
        self.check_fit(columns, start.shape[0], length.shape[0])
        cdef ks_runs runs = checked_runs(columns, start, length, step)
        cdef Py_ssize_t size = self.plan.estimators * runs.count
        result = np.empty((self.plan.estimators, runs.count))
        if not size:
            return result, NO_CELLS
        cdef double[:, ::1] values = result
        cdef double *errors = <double *>PyMem_Malloc(size * sizeof(double))
        cdef ks_output out = ks_output(&values[0, 0], errors, runs.count, runs.count)
        if not errors:
            raise MemoryError
        try:
            with nogil:
                check(estimate_on[active_target()](
                    &self.plan, &runs, KS_FIXED_POINT if double_double else KS_DOUBLES, &out
                ))
            return result, nonzero_columns(errors, self.plan.estimators, runs.count)
        finally:
            PyMem_Free(errors)


cdef nonzero_columns(double *table, Py_ssize_t rows, Py_ssize_t columns):
    """Where a table of errors has any. Its first row is overwritten."""
    cdef Py_ssize_t i, j, count = 0
    for i in range(1, rows):
        for j in range(columns):
            table[j] += table[i * columns + j]
    for j in range(columns):
        count += table[j] != 0
    if not count:
        return NO_CELLS
    result = np.empty(count, np.int64)
    cdef int64_t[::1] places = result
    i = 0
    for j in range(columns):
        if table[j] != 0:
            places[i] = j
            i += 1
    return result
