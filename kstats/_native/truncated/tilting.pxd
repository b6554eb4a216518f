cdef extern from *:  # draws.h, which a module includes for each of its targets
    ctypedef struct Block:
        int d
        const double* cholesky
        const double* lower
        const double* upper
        const double* tilts
        Py_ssize_t law_stride
        const double* uniforms
        double* points
        Py_ssize_t stride
        double* innovations
        double* log_weights
        double* edges
