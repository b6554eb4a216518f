"""Higher-order statistics that are right at any order, at the speed of a sum.

Importing the package registers the ``kstat`` and ``mvn`` accessors with pandas. Everything else
loads on first use, which keeps SciPy and statsmodels out of the import time.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kstats._accuracy import AccuracyWarning
from kstats._native import simd_target

if TYPE_CHECKING:
    from kstats import combinatorics, wishart
    from kstats.combinatorics import cumulants_to_moments, moments_to_cumulants
    from kstats.cumulants import (
        PowerSums,
        formula,
        hstat,
        joint_hstat,
        joint_kstat,
        joint_polykay,
        kstat,
        kstat_tensor,
        kstatcov,
        kstatvar,
        polykay,
    )
    from kstats.kde import GaussianKDE, density_functional, select_bandwidth, v_statistic
    from kstats.laws.folded import FoldedNormal
    from kstats.laws.mixture import NormalMixture
    from kstats.laws.normal import MultivariateNormal
    from kstats.laws.student import MultivariateT
    from kstats.laws.truncated import TruncatedNormal
    from kstats.models.cumulants import Cumulants
    from kstats.models.heckman import Heckman
    from kstats.models.interval import IntervalRegression
    from kstats.models.multivariate_tobit import MultivariateTobit
    from kstats.models.tobit import Tobit
    from kstats.models.truncated import TruncatedRegression
    from kstats.normal.derivatives import hermite
    from kstats.normal.symmetrizer import symmetrize, symmetrizer
    from kstats.truncated.univariate import truncated_moment
    from kstats.wishart import Wishart

__version__ = "0.1.0"

_HOMES = {
    "combinatorics": "cumulants_to_moments moments_to_cumulants",
    "cumulants": "PowerSums formula hstat joint_hstat joint_kstat joint_polykay kstat "
    "kstat_tensor kstatcov kstatvar polykay",
    "kde": "GaussianKDE density_functional select_bandwidth v_statistic",
    "laws.folded": "FoldedNormal",
    "laws.mixture": "NormalMixture",
    "laws.normal": "MultivariateNormal",
    "laws.student": "MultivariateT",
    "laws.truncated": "TruncatedNormal",
    "models.cumulants": "Cumulants",
    "models.heckman": "Heckman",
    "models.interval": "IntervalRegression",
    "models.multivariate_tobit": "MultivariateTobit",
    "models.tobit": "Tobit",
    "models.truncated": "TruncatedRegression",
    "normal.derivatives": "hermite",
    "normal.symmetrizer": "symmetrize symmetrizer",
    "truncated.univariate": "truncated_moment",
    "wishart": "Wishart",
}
_LAZY = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = [
    "AccuracyWarning",
    "Cumulants",
    "FoldedNormal",
    "GaussianKDE",
    "Heckman",
    "IntervalRegression",
    "MultivariateNormal",
    "MultivariateT",
    "MultivariateTobit",
    "NormalMixture",
    "PowerSums",
    "Tobit",
    "TruncatedNormal",
    "TruncatedRegression",
    "Wishart",
    "combinatorics",
    "cumulants_to_moments",
    "density_functional",
    "formula",
    "hermite",
    "hstat",
    "joint_hstat",
    "joint_kstat",
    "joint_polykay",
    "kstat",
    "kstat_tensor",
    "kstatcov",
    "kstatvar",
    "moments_to_cumulants",
    "polykay",
    "select_bandwidth",
    "simd_target",
    "symmetrize",
    "symmetrizer",
    "truncated_moment",
    "v_statistic",
    "wishart",
]


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        value = getattr(importlib.import_module(f"kstats.{_LAZY[name]}"), name)
    elif name in __all__:
        value = importlib.import_module(f"kstats.{name}")
    else:
        raise AttributeError(f"module 'kstats' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__


importlib.import_module("kstats.accessors")
