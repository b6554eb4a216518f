"""The combinatorics of moments and cumulants."""

from kstats.combinatorics.moments import cumulants_to_moments, moments_to_cumulants

__all__ = ["cumulants_to_moments", "moments_to_cumulants"]
