from libc.stdint cimport int32_t

from kstats._native.cumulants.circuit cimport ks_circuit
from kstats._native.cumulants.columns cimport Columns

cdef extern from "cumulants/power_sums/plan.h" nogil:
    ctypedef struct ks_plan:
        int variables, monomials, steps, estimators, terms, order
        const void *variable  # to C alone, these four are arrays of structs
        const void *monomial
        const void *step
        const void *estimator
        const int32_t *term_start
        const int32_t *factor
        const double *coefficient
        const ks_circuit *circuit

    ctypedef struct ks_output:
        double *value
        double *unverified
        Py_ssize_t value_pitch, unverified_pitch

    int ks_fields(const ks_plan *plan)


cdef class Kernel:
    cdef ks_plan plan
    cdef tuple owners

    cdef int check_fit(self, Columns columns, Py_ssize_t starts, Py_ssize_t ends) except -1
    cdef int check_states(self, Py_ssize_t fields) except -1
