"""The mean and the covariance of a table whose cells may be censored, truncated or missing."""

from kstats.models.normal_fit.intervals import CellsModel, fit_intervals
from kstats.models.normal_fit.model import NormalModel, fit_normal
from kstats.models.normal_fit.results import NormalFitResults

__all__ = ["CellsModel", "NormalFitResults", "NormalModel", "fit_intervals", "fit_normal"]
