"""Unbiased estimators of cumulants and moments, on arrays."""

from kstats.cumulants import formula
from kstats.cumulants.joint import joint_hstat, joint_kstat, joint_polykay
from kstats.cumulants.marginal import hstat, kstat, kstatcov, kstatvar, polykay
from kstats.cumulants.streaming import PowerSums
from kstats.cumulants.tensor import kstat_tensor

__all__ = [
    "PowerSums",
    "formula",
    "hstat",
    "joint_hstat",
    "joint_kstat",
    "joint_polykay",
    "kstat",
    "kstat_tensor",
    "kstatcov",
    "kstatvar",
    "polykay",
]
