"""The combinatorics of moments and cumulants."""

from kstats.combinatorics.enumeration import (
    compositions,
    integer_partitions,
    multiset_subdivisions,
    necklaces,
)
from kstats.combinatorics.moments import cumulants_to_moments, moments_to_cumulants
from kstats.combinatorics.polynomials import Polynomial, bell_polynomial, faa_di_bruno

__all__ = [
    "Polynomial",
    "bell_polynomial",
    "compositions",
    "cumulants_to_moments",
    "faa_di_bruno",
    "integer_partitions",
    "moments_to_cumulants",
    "multiset_subdivisions",
    "necklaces",
]
