# The classes that other calls return. Type checkers read them here, and so does `_names.py`.
from kstats.accessors.dask import DaskAccessor as DaskAccessor
from kstats.accessors.mvn import MvnAccessor as MvnAccessor
from kstats.accessors.views.exponential import ExponentialWindow as ExponentialWindow
from kstats.accessors.views.frame import KstatAccessor as KstatAccessor
from kstats.accessors.views.groups import GroupBy as GroupBy
from kstats.accessors.views.windows import Window as Window
from kstats.combinatorics import Polynomial as Polynomial
from kstats.cumulants.formula import Formula as Formula
from kstats.kde import Modes as Modes
from kstats.laws.quadratic import QuadraticForm as QuadraticForm
from kstats.laws.restricted.constrained import ConstrainedDistribution as ConstrainedDistribution
from kstats.laws.restricted.mixture import (
    FoldedMixture as FoldedMixture,
    TruncatedMixture as TruncatedMixture,
)
from kstats.laws.restricted.student import FoldedT as FoldedT, TruncatedT as TruncatedT
from kstats.models.cumulants import (
    CumulantsResults as CumulantsResults,
    GroupedCumulantsResults as GroupedCumulantsResults,
)
from kstats.models.detection import CensoredCells as CensoredCells
from kstats.models.heckman import HeckmanResults as HeckmanResults
from kstats.models.hurdle import HurdleResults as HurdleResults
from kstats.models.inference.delta import DeltaResults as DeltaResults
from kstats.models.inference.margins import Margins as Margins
from kstats.models.inference.prediction import Prediction as Prediction
from kstats.models.inference.regression_results import RegressionResults as RegressionResults
from kstats.models.inference.results import ChiSquareTest as ChiSquareTest
from kstats.models.multivariate_tobit import MultivariateTobitResults as MultivariateTobitResults
from kstats.models.normal_fit import NormalFitResults as NormalFitResults
from kstats.models.random_effects import RandomEffectsResults as RandomEffectsResults
from kstats.models.tobit import TobitResults as TobitResults
from kstats.wishart import ComplexFraction as ComplexFraction, TraceFormula as TraceFormula
