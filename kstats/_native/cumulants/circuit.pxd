from libc.stdint cimport int32_t

cdef extern from "cumulants/circuit.h" nogil:
    ctypedef struct ks_circuit:
        int inputs, constants, registers, gates, prologue, results
        const double *constant
        const void *gate  # to C alone, an array of structs
        const int32_t *result


cdef class Circuit:
    cdef ks_circuit circuit
    cdef tuple owners
