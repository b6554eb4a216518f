# The public names. Type checkers read them here, and so does `_names.py`.
from kstats import combinatorics as combinatorics, typing as typing, wishart as wishart
from kstats._accuracy import AccuracyWarning as AccuracyWarning
from kstats._native import simd_target as simd_target
from kstats.combinatorics import (
    cumulants_to_moments as cumulants_to_moments,
    moments_to_cumulants as moments_to_cumulants,
)
from kstats.cumulants import (
    PowerSums as PowerSums,
    formula as formula,
    hstat as hstat,
    joint_hstat as joint_hstat,
    joint_kstat as joint_kstat,
    joint_polykay as joint_polykay,
    joint_standardized as joint_standardized,
    kstat as kstat,
    kstat_tensor as kstat_tensor,
    kstatcov as kstatcov,
    kstatvar as kstatvar,
    kurt as kurt,
    polykay as polykay,
    skew as skew,
    standardized as standardized,
)
from kstats.kde import (
    GaussianKDE as GaussianKDE,
    density_functional as density_functional,
    select_bandwidth as select_bandwidth,
    v_statistic as v_statistic,
)
from kstats.laws.mixture import NormalMixture as NormalMixture
from kstats.laws.normal import MultivariateNormal as MultivariateNormal
from kstats.laws.restricted.folded import FoldedNormal as FoldedNormal
from kstats.laws.restricted.truncated import TruncatedNormal as TruncatedNormal
from kstats.laws.student import MultivariateT as MultivariateT
from kstats.laws.wishart import Wishart as Wishart
from kstats.models.cumulants import Cumulants as Cumulants
from kstats.models.heckman import Heckman as Heckman
from kstats.models.hurdle import Hurdle as Hurdle
from kstats.models.interval import IntervalRegression as IntervalRegression
from kstats.models.multivariate_tobit import MultivariateTobit as MultivariateTobit
from kstats.models.random_effects import RandomEffectsTobit as RandomEffectsTobit
from kstats.models.tobit import Tobit as Tobit
from kstats.models.truncated import TruncatedRegression as TruncatedRegression
from kstats.normal.derivatives import hermite as hermite
from kstats.normal.symmetrizer import symmetrize as symmetrize, symmetrizer as symmetrizer
from kstats.truncated.univariate import truncated_moment as truncated_moment

__version__: str
