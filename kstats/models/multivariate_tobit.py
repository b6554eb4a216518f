"""Several censored outcomes with correlated errors."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kstats._typing import FitFrame, FloatArray, Limit, Missing, WeightType
from kstats.models.data.equation import Equation
from kstats.models.data.limits import ZERO, LimitReader, limit_columns, system_bounds
from kstats.models.data.offsets import read_offsets
from kstats.models.data.rows import RowReader
from kstats.models.inference.regression_results import RegressionResults
from kstats.models.inference.results import ChiSquareTest
from kstats.models.likelihoods.imputation import conditional_means
from kstats.models.likelihoods.newton import Optimum, search
from kstats.models.likelihoods.patterns import pairs, symmetric
from kstats.models.likelihoods.simulated import SimulatedCorrelationLikelihood, needs_simulation
from kstats.models.likelihoods.system import CorrelationLikelihood, check_count
from kstats.models.regression import RegressionModel
from kstats.models.system import SystemModel, SystemResults


class MultivariateTobitResults(SystemResults, RegressionResults):
    """The results of a `MultivariateTobit` fit: all of `RegressionResults`, and the matrices.

    Predictions, residuals and marginal effects have a column for each outcome. A prediction is
    that of the outcome's own Tobit model: it does not condition on the other outcomes.

    References
    ----------
    .. [1] Amemiya (1974), "Multivariate regression and simultaneous equation models when the
       dependent variables are truncated normal", Econometrica 42.

    Examples
    --------
    >>> import kstats
    >>> from statsmodels.datasets import randhie
    >>> health = randhie.load().data.head(2000)
    >>> model = kstats.MultivariateTobit.from_formula("mdvis + disea ~ physlm", health, left=0)
    >>> model.fit().error_cov.round(1)
           mdvis  disea
    mdvis   37.2    6.8
    disea    6.8   44.5
    """

    model: MultivariateTobit

    @property
    def coefficients(self) -> FitFrame:
        """The slopes, with a row for each regressor and a column for each outcome."""
        names = self.model.exog_names
        count = self.model._count
        return self._matrix(self._values[: count * len(names)].reshape(count, -1).T.copy(), names)

    @property
    def error_cov(self) -> FitFrame:
        """The covariance matrix of the errors."""
        count = self.model._count
        j, k, _ = pairs(count)
        given = self._values[-len(j) :]
        entries = np.where(j == k, 1, given) * given[j] * given[k]
        return self._matrix(symmetric(entries, count), self.model._outcomes)

    def impute(self) -> FitFrame:
        """The outcomes, with each censored value replaced by its mean given the whole row.

        Returns
        -------
        DataFrame or ndarray
            The rows of the fit, with a column for each outcome.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 4.1.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import randhie
        >>> health = randhie.load().data.head(2000)
        >>> model = kstats.MultivariateTobit.from_formula("mdvis + disea ~ physlm", health, left=0)
        >>> model.fit().impute().head(3).round(2)
           mdvis  disea
        0  -4.14  13.73
        1   2.00  13.73
        2  -4.14  13.73
        """
        model, likelihood = self.model, self.model._likelihood
        mean = model.exog @ np.asarray(self.coefficients)
        bounds = likelihood.lower, likelihood.upper
        imputed = conditional_means(mean, np.asarray(self.error_cov), *bounds)
        if (offset := model.offset) is not None:
            seen = likelihood.lower == likelihood.upper
            imputed = np.where(seen, model.endog.reshape(seen.shape), imputed + offset)
        return self._by_row(imputed)

    def test_independence(self) -> ChiSquareTest:
        """Test that every correlation is zero, so that separate Tobit fits would do.

        It is a likelihood-ratio test with the default covariance, and otherwise a Wald test.

        Returns
        -------
        ChiSquareTest
            The ``statistic``, its ``pvalue`` and its degrees of freedom, ``df``.

        References
        ----------
        .. [1] Wilks (1938), "The large-sample distribution of the likelihood ratio for testing
           composite hypotheses", Annals of Mathematical Statistics 9.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import randhie
        >>> health = randhie.load().data.head(2000)
        >>> model = kstats.MultivariateTobit.from_formula("mdvis + disea ~ physlm", health, left=0)
        >>> round(model.fit().test_independence().statistic, 1)
        52.2
        """
        count = self.model._count
        df = count * (count - 1) // 2
        if not df:
            raise ValueError("A model of one outcome has no correlation to test.")
        if self.cov_type != "nonrobust":
            wald = self.wald_test(np.eye(len(self.params))[-df:], use_f=False)
            return ChiSquareTest.of(wald.statistic, df)
        marginals = map(self.model._likelihood.marginal, range(count))
        apart = sum(search(marginal, 100).at.value for marginal in marginals)
        return self._ratio_test(apart, range(-df, 0))

    def _matrix(self, values: FloatArray, rows: list[str]) -> FitFrame:
        return pd.DataFrame(values, rows, self.model._outcomes) if self.model._labelled else values


class MultivariateTobit(
    SystemModel[MultivariateTobitResults], RegressionModel[MultivariateTobitResults]
):
    """Regressions of several censored outcomes on the same regressors, with correlated errors.

    The parameters are the slopes ``"OUTCOME:NAME"``, then ``"sigma:OUTCOME"`` for each outcome, and
    ``"rho:FIRST:SECOND"`` for each pair.

    Parameters
    ----------
    endog : array_like of shape (n, d)
        The outcomes, or in a formula ``"food + fuel ~ ..."``. A value at or beyond a limit is
        censored at that limit.
    exog : array_like
        The regressors. Add the constant yourself, or use `from_formula`.
    left, right : float, array_like, dict or None, default 0 and inf
        The limits: one for all outcomes, a sequence with one for each, or a dict by outcome, in
        which an outcome left out has no limit. Each limit may be a number or differ by row.
    offset : float, array_like or dict, optional
        What is added to the latent means, with a coefficient of one, in the forms of a limit.
    weights : array_like, optional
        What multiplies each row's log likelihood. A row of weight zero is dropped.
    weight_type : {"frequency", "sampling"}, optional
        Whether a weight counts repeated rows or is an inverse sampling probability. It decides
        ``nobs``, the covariance and the tests. By default, whole numbers are frequencies.
    missing : {"none", "raise", "drop"}, default "none"
        A row with a missing value in any argument is an error, unless this is ``"drop"``.

    Notes
    -----
    Each row contributes the density of its uncensored outcomes, times the conditional probability
    that the others lie beyond their limits. The derivatives are moments of a truncated normal.
    They are integrated exactly if no row has more than six censored outcomes, and else simulated.

    References
    ----------
    .. [1] Amemiya (1974), "Multivariate regression and simultaneous equation models when the
       dependent variables are truncated normal", Econometrica 42.
    .. [2] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
       distributions", Journal of Computational and Graphical Statistics 26, Theorem 1.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from kstats import MultivariateTobit
    >>> health = sm.datasets.randhie.load_pandas().data.head(2000)
    >>> model = MultivariateTobit.from_formula("mdvis + disea ~ physlm", health, left=0)
    >>> model.fit().params.round(2)
    mdvis:Intercept     1.80
    mdvis:physlm        4.77
    disea:Intercept    12.54
    disea:physlm        8.46
    sigma:mdvis         6.10
    sigma:disea         6.67
    rho:mdvis:disea     0.17
    dtype: float64
    """

    _results_class = MultivariateTobitResults
    _title = "Multivariate Tobit Results"
    _observed = "censored"
    _many = True

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        left: Limit = ZERO,
        right: Limit = np.inf,
        *,
        offset: Limit = None,
        weights: ArrayLike | None = None,
        weight_type: WeightType = None,
        missing: Missing = "none",
    ) -> None:
        reader = RowReader(endog, exog, missing)
        outcomes, table = reader.outcomes, reader.table(exog, "exog")
        self._require_outcome(reader)
        check_count(len(outcomes))
        reader.require(table, "exog")
        limits = LimitReader.for_outcomes(reader, left, right)
        offsets = read_offsets(reader, offset, many=True)
        rows = reader.select(weights, weight_type)
        self._offsets = [each.kept(rows) for each in offsets]
        self.endog, self._limits = limit_columns(limits, reader, censored=True)
        table = rows.keep_table(table)
        mean = Equation.of(table, "x")
        params = [f"{outcome}:{name}" for outcome in outcomes for name in mean.names]
        params += [f"sigma:{outcome}" for outcome in outcomes]
        params += [f"rho:{a}:{b}" for a, b in itertools.combinations(outcomes, 2)]
        self.exog, self._equations = table.values, {"exog": mean}
        self._set_up_equations(reader, params)
        self._counts = rows.system_counts(self._likelihood.lower, self._likelihood.upper, outcomes)

    @cached_property
    def _likelihood(self) -> CorrelationLikelihood:
        weights = self._rows.weights
        design = self._design("exog", self.exog, weights)
        bounds = list(map(self._less_offset, system_bounds(self._limits, self.endog)))
        if needs_simulation(*bounds):
            return SimulatedCorrelationLikelihood(design, weights, *bounds, nobs=self.nobs)
        return CorrelationLikelihood(design, weights, *bounds)

    def _bounded_params(self) -> tuple[list[int], list[int]]:
        count = len(self._outcomes)
        first = count * len(self._equations["exog"].names)
        shared = list(range(first, len(self.data.param_names)))
        return shared[:count], shared[count:]

    def _generalized_residuals(self, params: FloatArray) -> FloatArray:
        return self._likelihood.errors(self._likelihood.to_point(params))

    def _diagnose(self, optimum: Optimum) -> str | None:
        cause = self._likelihood.diagnose(optimum, self._outcomes, "the errors of")
        return cause or super()._diagnose(optimum)
