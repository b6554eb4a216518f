"""Tests against zero and confidence limits, for one cell or for many."""

from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy import stats

from kstats._typing import FloatArray, IntArray
from kstats._validation import as_choice
from kstats.models.cumulants.covariance import Covariance
from kstats.models.cumulants.estimates import Estimates, out_of_range, unscaled
from kstats.models.inference.delta import DeltaResults, as_correlations
from kstats.models.inference.summary import as_alpha

Interval = Literal["wald", "adjusted", "percentile", "studentized"]


class Inference(NamedTuple):
    """Estimates and their covariance. All is done in the blocks' units, which stay in range."""

    estimates: Estimates
    covariance: Covariance
    use_t: bool

    @property
    def params(self) -> FloatArray:
        """The estimates."""
        return self.estimates.values

    @property
    def counts(self) -> IntArray:
        """The observations behind each."""
        return self.estimates.counts.astype(np.int64)

    @property
    def bse(self) -> FloatArray:
        """The standard errors."""
        return unscaled(self.covariance.errors, self.estimates.exponents)

    @property
    def tvalues(self) -> FloatArray:
        """The estimates over their standard errors."""
        errors = self.covariance.errors
        return self.estimates.scaled / np.where(errors > 0, errors, np.nan)

    @property
    def pvalues(self) -> FloatArray:
        """The two-sided p-values of `tvalues`."""
        size = np.abs(self.tvalues)
        tail = stats.t.sf(size, self.covariance.dof) if self.use_t else stats.norm.sf(size)
        return np.asarray(2 * tail)

    def limits(self, alpha: float, method: Interval) -> FloatArray:
        """The lower and the upper limits, in a last axis."""
        tail, covariance = as_alpha(alpha) / 2, self.covariance
        if as_choice(method, "method", get_args(Interval)) in ("wald", "adjusted"):
            width = stats.t.isf(tail, covariance.dof) if self.use_t else stats.norm.isf(tail)
            offsets = np.multiply.outer(width, [-1, 1])
            if method == "adjusted":
                offsets = _adjusted(offsets, covariance.skewness)
            offsets = offsets * covariance.errors[..., None]
        elif covariance.kind != "bootstrap":
            raise ValueError(f"method={method!r} needs a fit with cov_type='bootstrap'.")
        else:
            draws = covariance.changes if method == "percentile" else covariance.studentized
            offsets = _tails(draws, tail, covariance.errors)
            if method == "studentized":
                offsets = -offsets[..., ::-1]
        limits = self.estimates.scaled[..., None] + offsets
        return unscaled(limits, self.estimates.exponents[..., None])

    def linearised(self, groups: pd.Index | None, notes: list[str]) -> DeltaResults:
        """For the delta method. What is beyond the range of doubles is NaN."""
        estimates, covariance = self.estimates, self.covariance
        lost = out_of_range(estimates.scaled, estimates.exponents)
        lost |= out_of_range(covariance.errors, estimates.exponents)
        values, dof = np.where(lost, np.nan, self.params), covariance.dof if self.use_t else None
        correlations = as_correlations(covariance.matrix)
        return DeltaResults(estimates.names, values, self.bse, correlations, dof, groups, notes)


def _adjusted(offsets: FloatArray, skewness: FloatArray | None) -> FloatArray:
    """Limits in standard errors, each moved to Hall's if that is further out.

    For an estimate of skewness 3a, the cubic T + a·T² + a²·T³/3 + a/2 of the studentized estimate
    is symmetric to first order. The skewness is itself estimated, and on symmetric data is noise
    that goes with the estimate's own error: moving a limit inwards would then lose coverage.
    """
    if skewness is None:
        raise ValueError(
            "method='adjusted' needs the skewness of the estimates, which the version of kstats "
            "that stored these results did not keep. Fit the model again."
        )
    a = skewness[..., None] / 3
    targets = -offsets - a / 2
    root = np.cbrt(1 + 3 * a * targets)
    hall = -3 * targets / (root * root + root + 1)  # (1 − root)/a, which would cancel
    return np.asarray(np.where(offsets < 0, np.minimum(hall, offsets), np.maximum(hall, offsets)))


def _tails(draws: FloatArray | None, tail: float, errors: FloatArray) -> FloatArray:
    """The two outer quantiles of the draws that are defined. Some may be infinite."""
    if draws is None:  # there are no estimates
        return np.full((*errors.shape, 2), np.nan)
    last = np.count_nonzero(draws == draws, axis=-1, keepdims=True) - 1
    places, ordered = np.maximum(last, 0) * np.array([tail, 1 - tail]), np.sort(draws, axis=-1)
    low, high = (
        np.take_along_axis(ordered, f(places).astype(int), -1) for f in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        between = np.where(np.isinf(low), low, low + (high - low) * (places % 1))
    return np.where(np.isnan(errors)[..., None], np.nan, between)
