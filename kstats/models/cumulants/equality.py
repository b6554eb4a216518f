"""Wald's test that some parameters are the same in every group."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from kstats._accuracy import warn
from kstats._typing import FloatArray, IntArray
from kstats._validation import check_size, listed
from kstats.models.cumulants.covariance import Covariance
from kstats.models.cumulants.estimates import Estimates, unscaled
from kstats.models.inference.delta import as_correlations
from kstats.models.inference.results import ChiSquareTest

MAX_DEPENDENT = 2000
_SINGULAR = 1e-13
_BIAS = 0.75  # standard deviations by which the statistic may be expected to be off


def equality_test(
    estimates: Estimates, covariance: Covariance, chosen: list[int], groups: pd.Index
) -> ChiSquareTest:
    """The test of the parameters at some positions, in the groups that have standard errors."""
    errors, exponents = covariance.errors[:, chosen], estimates.exponents[:, chosen]
    correlations = as_correlations(covariance.matrix[:, chosen][:, :, chosen])
    usable = np.linalg.eigvalsh(np.nan_to_num(correlations))[:, 0] > _SINGULAR
    kept = np.flatnonzero(usable & ~np.isnan(correlations).any(axis=(1, 2)))
    lacking = "standard errors that are zero or undefined, or a singular covariance"
    if len(kept) < 2:
        raise ValueError(
            f"A test needs two groups, but of the {len(groups)} here, {len(groups) - len(kept)} "
            f"have {lacking}."
        )
    if len(kept) < len(groups):
        left_out = listed(groups.delete(kept).tolist())
        warn(f"The test leaves out the groups with {lacking}: {left_out}.", EstimationWarning)

    # From the most precise group, and in its units.
    values, errors, exponents = estimates.scaled[kept][:, chosen], errors[kept], exponents[kept]
    best = np.argmin(np.frexp(errors)[1] + exponents, axis=0), np.arange(len(chosen))
    values, errors = (unscaled(x, exponents - exponents[best]) for x in (values, errors))
    scores, common = (values - values[best]) / errors, errors[best] / errors
    design = common[:, :, None] * np.eye(len(chosen))
    columns = np.concatenate([design, scores[:, :, None]], axis=2)
    if covariance.shared is None:
        whitened = np.linalg.solve(np.linalg.cholesky(correlations[kept]), columns)
    else:
        root = _root_across_groups(covariance.shared, kept, chosen)
        whitened = linalg.solve_triangular(root, columns.reshape(len(root), -1), lower=True)
    # Generalised least squares for the common values: the statistic is what it leaves.
    residual = np.linalg.qr(whitened.reshape(-1, len(chosen) + 1)).R[-1, -1]
    test = ChiSquareTest.of(residual**2, (len(kept) - 1) * len(chosen))
    _warn_if_unreliable(covariance, np.ix_(kept, np.array(chosen)), test.df)
    return test


def _root_across_groups(
    shared: tuple[FloatArray, IntArray, IntArray], kept: IntArray, chosen: list[int]
) -> FloatArray:
    """The Cholesky factor of the correlations of all the estimates, from clusters in common."""
    changes, cells, codes = shared
    what = "With clusters that span groups, the number of groups times that of tested parameters"
    check_size(len(kept) * len(chosen), MAX_DEPENDENT, what, "Test fewer at a time.")
    units, size = np.flatnonzero(np.isin(cells, kept)), len(chosen)
    rows = np.searchsorted(kept, cells[units]) * size + np.arange(size)[:, None]
    places = rows.ravel(), np.tile(codes[units], size)
    table = sparse.csr_array((changes[chosen][:, units].ravel(), places))
    correlations = as_correlations((table @ table.T).toarray())
    if not np.linalg.eigvalsh(np.nan_to_num(correlations))[0] > _SINGULAR * len(correlations):
        raise ValueError(
            f"The groups share clusters, and the {len(np.unique(codes))} clusters are too few to "
            f"tell the covariance of {len(correlations)} estimates. Test fewer groups."
        )
    return np.asarray(np.linalg.cholesky(correlations), np.float64)


def _warn_if_unreliable(covariance: Covariance, tested: tuple[IntArray, ...], df: int) -> None:
    """The squared t statistic of a mean averages 1 + 2/dof + 2·skewness². Such errors add up."""
    assert covariance.skewness is not None
    excess = np.nanmean(2 / covariance.dof[tested] + 2 * covariance.skewness[tested] ** 2)
    if excess * df > _BIAS * np.sqrt(2 * df):
        warn(
            "The groups are too small or too skewed for so many to be compared, so the p-value is "
            "unreliable. For variances it is too small, even if the groups agree. Compare fewer "
            "and larger groups.",
            SpecificationWarning,
        )
