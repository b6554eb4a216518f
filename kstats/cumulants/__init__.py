"""Unbiased estimators of cumulants and moments, on arrays."""

# What this module imports, it exports.
# mypy: implicit-reexport
# ruff: noqa: F401

from kstats.cumulants import formula
from kstats.cumulants.joint import joint_hstat, joint_kstat, joint_polykay
from kstats.cumulants.marginal import hstat, kstat, kstatcov, kstatvar, polykay
from kstats.cumulants.shape import joint_standardized, kurt, skew, standardized
from kstats.cumulants.streaming import PowerSums
from kstats.cumulants.tensor import kstat_tensor
