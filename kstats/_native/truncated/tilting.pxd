from kstats._native.truncated.univariate cimport Anchored, anchored_moments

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

ctypedef struct Tilted:
    # The law exp(−tilt·y)·N(y; 0, sd²) on an interval.
    double mean
    double variance  # over sd²
    double log_mass


cdef inline Tilted tilted_law(
    double sd, double lower, double upper, double width, double tilt
) noexcept nogil:
    cdef double pull = tilt * sd
    cdef Anchored law = anchored_moments(lower / sd + pull, upper / sd + pull, width / sd)
    cdef double anchor = -pull * sd if law.anchor == 0 else lower if law.anchor > 0 else upper
    return Tilted(
        anchor + sd * law.unit * law.offset,
        law.variance * law.unit * law.unit,
        law.log_mass - tilt * anchor - (anchor / sd) ** 2 / 2,
    )
