"""Unbiased estimators of cumulants and moments, on arrays."""

from kstats.cumulants import formula
from kstats.cumulants.joint import joint_hstat, joint_kstat, joint_polykay
from kstats.cumulants.marginal import hstat, kstat, kstatcov, kstatvar, polykay

__all__ = [
    "formula",
    "hstat",
    "joint_hstat",
    "joint_kstat",
    "joint_polykay",
    "kstat",
    "kstatcov",
    "kstatvar",
    "polykay",
]
