from kstats._native.double_double cimport dd


cdef double solve(const dd* factor, int d, int count, dd* residual, double* slope) noexcept nogil
