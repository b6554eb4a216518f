"""Regression of an outcome that is known only to lie in an interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kstats._typing import BoolArray, FloatArray, Missing, WeightType
from kstats._validation.rounding import round_alike
from kstats.models.data.formula_data import FormulaData, Outcome
from kstats.models.data.limits import LimitReader, Limits
from kstats.models.data.rows import FitRows, RowReader
from kstats.models.inference.regression_results import RegressionResults
from kstats.models.likelihoods.errors import Dist
from kstats.models.univariate import UnivariateModel


class IntervalRegression(UnivariateModel[RegressionResults]):
    """Regression of an outcome that is known only by a lower and an upper bound.

    Parameters
    ----------
    endog : array_like of shape (n, 2)
        The two bounds, or in a formula ``"low + high ~ ..."``. Equal bounds are an exact value.
        NaN or an infinity leaves that side open, and a row that is open on both sides is missing.
        A formula may instead name one column of laboratory results: see the notes.
    exog : array_like
        The regressors. Add the constant yourself, or use `from_formula`.
    exog_scale : array_like, optional
        Regressors z for the standard deviation, which is then ``sigma * exp(z @ gamma)``. A
        constant among them is left out. In `from_formula`, pass ``scale="~ z1 + z2"``.
    offset : array_like, optional
        What is added to each row's latent mean, with a coefficient of one.
    dist : {"normal", "logistic", "t"}, default "normal"
        The distribution of the errors. For the last two, ``sigma`` is its scale.
    df : float, optional
        The degrees of freedom of t errors. By default they are estimated, as the last parameter.
    weights : array_like, optional
        What multiplies each row's log likelihood. A row of weight zero is dropped.
    weight_type : {"frequency", "sampling"}, optional
        Whether a weight counts repeated rows or is an inverse sampling probability. It decides
        ``nobs``, the covariance and the tests. By default, whole numbers are frequencies.
    missing : {"none", "raise", "drop"}, default "none"
        A row with a missing value in any argument is an error, unless this is ``"drop"``.

    Notes
    -----
    With μ = ``exog @ beta``, each row contributes the probability Φ((high − μ)/σ) − Φ((low − μ)/σ),
    or the density of an exact value.

    In ``from_formula("lead ~ depth", df)`` the one outcome is read as ``df.mvn.censored`` reads it,
    with that call's keywords ``lower``, ``upper``, ``below``, ``above`` and ``decimal``. For the
    log scale, pass ``log=True``, or write ``np.log(lead)`` or ``np.log10(lead)``.

    The model has no limits of its own. For a prediction other than the latent mean, pass ``left``
    and ``right`` to ``predict``. Its ``resid`` is the generalised residual.

    References
    ----------
    .. [1] Stewart (1983), "On least squares estimation when the dependent variable is grouped",
       Review of Economic Studies 50.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from kstats import IntervalRegression
    >>> engel = sm.datasets.engel.load_pandas().data
    >>> bands = engel.assign(low=engel.foodexp // 250 * 250, high=engel.foodexp // 250 * 250 + 250)
    >>> IntervalRegression.from_formula("low + high ~ income", bands).fit().params.round(3)
    Intercept    144.022
    income         0.494
    sigma        122.483
    dtype: float64

    One column with non-detects, on the log scale:

    >>> wells = {"lead": ["<1", "ND", "1.4", "2.2", "<2", "5.1"], "year": [0, 1, 2, 3, 4, 5]}
    >>> IntervalRegression.from_formula("lead ~ year", wells, lower=1, log=True).fit().counts
    {'Uncensored': 3, 'Left-censored': 3, 'Right-censored': 0, 'Interval-censored': 0}
    """

    _results_class = RegressionResults
    _title = "Interval Regression Results"
    _observed = "latent"

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        exog_scale: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        dist: Dist = "normal",
        df: float | None = None,
        weights: ArrayLike | None = None,
        weight_type: WeightType = None,
        missing: Missing = "none",
    ) -> None:
        options: dict[str, Any] = {"weights": weights, "weight_type": weight_type}
        options |= {"offset": offset, "dist": dist, "df": df}
        super().__init__(endog, exog, None, None, exog_scale=exog_scale, missing=missing, **options)

    @classmethod
    def _left_side(
        cls, source: FormulaData, terms: list[str], options: dict[str, Any]
    ) -> list[Outcome]:
        if len(terms) == 1:
            return source.censored_outcome(terms[0], options)
        return super()._left_side(source, terms, options)

    @classmethod
    def _require_outcome(cls, reader: RowReader, selected: Any = None) -> BoolArray | bool:
        is_open = (_given_bounds(reader) == [-np.inf, np.inf]).all(axis=1)
        reader.require(np.where(is_open, np.nan, 0), reader.endog_name)
        return True

    def _seen(self, reader: RowReader, limits: LimitReader) -> tuple[FloatArray, Limits]:
        bounds = reader.rows.keep(_given_bounds(reader))
        lower, upper = bounds.T
        # Bounds in two dtypes may be equal only in the coarser one.
        np.copyto(upper, lower, where=round_alike(lower, upper, reader.epsilon))
        _check_bounds(lower, upper, reader.rows)
        return bounds, limits.limits()

    def _bounds(self) -> tuple[FloatArray, FloatArray]:
        return self.endog[:, 0], self.endog[:, 1]

    def _count_rows(self) -> dict[str, float]:
        between = np.isfinite(self.endog).all(axis=1) & np.less(*self._bounds())
        return super()._count_rows() | {"Interval-censored": self._rows.count(between)}

    def _residuals(self, params: FloatArray) -> FloatArray:
        return self._generalized_residuals(params)


def _given_bounds(reader: RowReader) -> FloatArray:
    given = reader.endog.values
    if given.shape[1] != 2:
        raise ValueError(
            f"There must be two columns in {reader.endog_name}, the lower and the upper "
            f"bound, not {given.shape[1]}."
        )
    return np.where(np.isnan(given), [-np.inf, np.inf], given)


def _check_bounds(lower: FloatArray, upper: FloatArray, rows: FitRows) -> None:
    if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        row = empty.argmax()
        raise ValueError(
            f"The interval in {rows.row_name(row)} is empty: its lower bound is {lower[row]} and "
            f"its upper bound is {upper[row]}."
        )
    if np.isinf(lower).all() or np.isinf(upper).all():
        raise ValueError("All rows are censored on the same side, so nothing locates the outcome.")
    ends = np.concatenate([lower, upper])
    if np.ptp(ends[np.isfinite(ends)]) == 0 and (lower < upper).all():
        raise ValueError(
            "All rows are censored at the same value, so sigma is not determined. Fit a probit."
        )
