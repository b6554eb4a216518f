"""What a fit of a mean and a covariance reports, and the values that it imputes."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, stats

from kstats._parallel import scheduled, with_progress
from kstats._typing import FitFrame, FitSeries, FloatArray, Integer, Seed
from kstats._validation import as_integer, as_workers, check_size
from kstats.laws.normal import MultivariateNormal
from kstats.models.inference.delta import as_correlations
from kstats.models.inference.sandwich import square, square_root
from kstats.models.inference.summary import critical_value
from kstats.models.likelihoods.imputation import conditional_draws, conditional_means, perturbed
from kstats.models.likelihoods.patterns import correlation_changes, pairs, symmetric
from kstats.models.likelihoods.system import is_definite
from kstats.models.normal_fit.bounds import HasBounds
from kstats.models.normal_fit.plots import draw_correlations
from kstats.models.system import SystemResults
from kstats.truncated.censored import drawing_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kstats.models.normal_fit.model import NormalModel

MAX_PARAMS = 5_000
MAX_CELLS = 2**29  # in all the tables of one call of `imputations`


class NormalFitResults(SystemResults):
    """The mean and the covariance from ``df.mvn.fit`` or ``cells.fit``, with standard errors.

    ``params`` holds ``"mean:A"`` and ``"var:A"`` for each column, and ``"cov:A:B"`` for each pair.
    The standard errors assume normal data unless ``cov_type`` is robust. For complete data ``llf``
    is the highest log likelihood, which is at the covariance with divisor n. After ``log=True``
    the estimates are those of the logarithms, and only imputed values are in the data's units.

    References
    ----------
    .. [1] Amemiya (1974), "Multivariate regression and simultaneous equation models when the
       dependent variables are truncated normal", Econometrica 42.
    .. [2] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
       distributions", Journal of Computational and Graphical Statistics 26, Theorem 1.

    Examples
    --------
    >>> import kstats, numpy as np, pandas as pd
    >>> draws = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
    >>> seen = pd.DataFrame(draws, columns=["a", "b"]).clip(lower=[0, -np.inf])
    >>> fit = seen.mvn.fit(lower={"a": 0}, kind="censored")
    >>> fit.mean.round(2).to_dict(), fit.bse_mean.round(3).to_dict()
    ({'a': 0.02, 'b': 1.02}, {'a': 0.027, 'b': 0.023})
    """

    model: NormalModel

    @property
    def mean(self) -> FitSeries:
        """The mean of each column, before any censoring or truncation."""
        return self._mean(self.params)

    @property
    def cov(self) -> FitFrame:
        """The covariance matrix, before any censoring or truncation."""
        return self._cov(self.params)

    @property
    def corr(self) -> FitFrame:
        """The correlation matrix, before any censoring or truncation."""
        return self.model.variables.matrix(self._correlations[0])

    @property
    def bse_mean(self) -> FitSeries:
        """The standard errors of `mean`."""
        return self._mean(self.bse)

    @property
    def bse_cov(self) -> FitFrame:
        """The standard errors of `cov`."""
        return self._cov(self.bse)

    @property
    def bse_corr(self) -> FitFrame:
        """The standard errors of `corr`, by the delta method."""
        return self.model.variables.matrix(self._correlations[1])

    @cached_property
    def distribution(self) -> MultivariateNormal:
        """The fitted distribution, before any censoring or truncation."""
        return MultivariateNormal(self.mean, self.cov)

    @property
    def bse(self) -> FitSeries:
        """The standard errors of ``params``."""
        if self._factor is not None:
            return super().bse
        cov, (j, k, _) = np.asarray(self.cov), pairs(self.model.variables.count)
        sd, n = np.sqrt(cov.diagonal()), self.nobs
        return np.r_[sd / np.sqrt(n), np.hypot(sd[j] * sd[k], cov[j, k]) / np.sqrt(n - 1)]

    @cached_property
    def cov_params_default(self) -> FloatArray:  # type: ignore[override]
        """The covariance of ``params``. It grows as the fourth power of the number of columns."""
        if self._factor is not None:
            return square(self._factor)
        return self._sample_moments_cov(np.asarray(self.cov))

    def conf_int_corr(self, alpha: float = 0.05) -> pd.DataFrame:
        """The correlation of each pair of columns, with its standard error and confidence interval.

        The intervals are symmetric in Fisher's z, so that they stay within ±1.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.

        Returns
        -------
        DataFrame
            A row for each pair, with ``corr``, ``bse``, ``lower``, ``upper``, and the ``pvalue`` of
            the same z against no correlation.

        References
        ----------
        .. [1] Fisher (1921), "On the 'probable error' of a coefficient of correlation deduced from
           a small sample", Metron 1.

        Examples
        --------
        >>> import kstats, numpy as np, pandas as pd
        >>> draws = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
        >>> seen = pd.DataFrame(draws, columns=["a", "b"]).clip(lower=[0, -np.inf])
        >>> fit = seen.mvn.fit(lower={"a": 0}, kind="censored")
        >>> fit.conf_int_corr().round(3)
              corr    bse  lower  upper  pvalue
        a b  0.615  0.016  0.583  0.645     0.0
        """
        variables = self.model.variables
        j, k = np.triu_indices(variables.count, 1)
        corr, bse = (matrix[j, k] for matrix in self._correlations)
        with np.errstate(all="ignore"):
            z, spread = np.arctanh(corr), np.where(abs(corr) == 1, 0, bse / (1 - corr**2))
            law = stats.norm if self._df is None else stats.t(self._df)
            pvalue = 2 * law.sf(abs(z) / spread)
        reach = spread * critical_value(alpha, self._df)
        table = {"corr": corr, "bse": bse, "lower": np.tanh(z - reach), "upper": np.tanh(z + reach)}
        labels = pd.RangeIndex(variables.count) if variables.labels is None else variables.labels
        index = pd.MultiIndex.from_arrays([labels.to_flat_index()[side] for side in (j, k)])
        return pd.DataFrame(table | {"pvalue": pvalue}, index.set_names([None, None]))

    def plot_corr(self, alpha: float = 0.05, *, ax: Axes | None = None) -> Axes:
        """Draw the correlations as a heat map, and mark those whose interval includes zero.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The plot. Up to 20 columns, each pair shows its figure.

        References
        ----------
        .. [1] Fisher (1921), "On the 'probable error' of a coefficient of correlation deduced from
           a small sample", Metron 1.

        Examples
        --------
        >>> import kstats, numpy as np, pandas as pd
        >>> draws = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
        >>> seen = pd.DataFrame(draws, columns=["a", "b"]).clip(lower=[0, -np.inf])
        >>> fit = seen.mvn.fit(lower={"a": 0}, kind="censored")
        >>> [text.get_text() for text in fit.plot_corr().texts]
        ['0.61']
        """
        corr, table = self._correlations[0], self.conf_int_corr(alpha)
        if table.empty:
            raise ValueError("A fit of one column has no correlation to plot.")
        uncertain = np.zeros(corr.shape, dtype=bool)
        uncertain.T[np.triu_indices(len(corr), 1)] = ~(table["pvalue"] < alpha)
        drawn: Axes = draw_correlations(corr, uncertain, self.model._outcomes, alpha, ax)
        return drawn

    def impute(
        self,
        other: HasBounds | ArrayLike | None = None,
        *,
        workers: int | None = None,
        progress: bool = False,
    ) -> FitFrame:
        """The table, with each censored or missing value replaced by its mean given the whole row.

        The means are in the data's own units, also after ``log=True``. They vary less than the
        values that they stand for: take the covariance from `cov`, and for any other analysis use
        `imputations`.

        Parameters
        ----------
        other : CensoredCells or DataFrame, optional
            New rows, with the fit's columns among theirs. In a table of numbers NaN is a missing
            cell, and the limits that ``df.mvn.fit`` was given apply. The default is the fit's rows.
        workers : int, optional
            The number of threads, or -1 for one on each CPU. The answer does not depend on it.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        DataFrame or ndarray
            Every row, with its label, in the fit's columns.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 4.1.

        Examples
        --------
        >>> import kstats, numpy as np, pandas as pd
        >>> draws = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
        >>> seen = pd.DataFrame(draws, columns=["a", "b"]).clip(lower=[0, -np.inf])
        >>> fit = seen.mvn.fit(lower={"a": 0}, kind="censored")
        >>> fit.impute().head(3).round(2)
              a     b
        0 -0.66  0.83
        1 -0.75  0.47
        2  0.32  1.64
        >>> fit.impute(pd.DataFrame({"a": [0, None], "b": [2, 2]})).round(2)
              a    b
        0 -0.45  2.0
        1  0.62  2.0
        """
        cells, log = self.model._cells(other), self.model.log
        (mean, cov), bounds = self._mean_and_cov(), cells.bounds(log=log)
        with scheduled(as_workers(workers), "Blocks of rows", progress=progress):
            return cells.filled(conditional_means(mean, cov, *bounds, of_exp=log), log=log)

    def imputations(
        self,
        m: Integer = 20,
        other: HasBounds | ArrayLike | None = None,
        *,
        rng: Seed = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> list[FitFrame]:
        """Multiple imputations: tables with a random draw in each censored or missing cell.

        Each table first draws a mean and a covariance with the uncertainty of the estimates, and
        then each row's values within their cells, given the rest of the row. Analyse each as
        complete data, and combine the results by Rubin's rules. Every variable of that analysis
        should be a column of the fit, or its relation to the imputed values is lost.

        Parameters
        ----------
        m : int, default 20
            The number of tables.
        other : CensoredCells or DataFrame, optional
            New rows, as in `impute`. The default is the fit's rows.
        rng : int or numpy.random.Generator, optional
            The seed, or the source of random numbers.
        workers : int, optional
            The number of threads, or -1 for one on each CPU. The answer does not depend on it.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        list of DataFrame or ndarray
            Each has every row, in the data's own units.

        References
        ----------
        .. [1] Rubin (1987), Multiple Imputation for Nonresponse in Surveys, Wiley.
        .. [2] Botev (2017), "The normal law under linear restrictions: simulation and estimation
           via minimax tilting", Journal of the Royal Statistical Society B 79.

        Examples
        --------
        >>> import kstats, numpy as np, pandas as pd
        >>> draws = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
        >>> seen = pd.DataFrame(draws, columns=["a", "b"]).clip(lower=[0, -np.inf])
        >>> tables = seen.mvn.fit(lower={"a": 0}, kind="censored").imputations(20, rng=0)
        >>> print(seen["a"].std().round(1), np.mean([each["a"].std() for each in tables]).round(1))
        0.6 1.0
        """
        m, cells, log = as_integer(m, "m", minimum=1), self.model._cells(other), self.model.log
        check_size(
            m * cells.lower.size, MAX_CELLS, "The number of cells", "Ask for fewer at a time."
        )
        if not self.converged:
            raise ValueError(
                "Imputations need the uncertainty of the estimates, but the fit did not converge: "
                f"{self._estimate.failure}."
            )
        factor = square_root(self.cov_params_default) if self._factor is None else self._factor
        if not np.isfinite(factor).all():
            raise ValueError(
                f"Imputations need standard errors, but with cov_type={self.cov_type!r} there are "
                "too few rows for them. Fit with the default."
            )
        mean, cov = self._mean_and_cov()
        (lower, upper), generator = cells.bounds(log=log), np.random.default_rng(rng)
        order, tables = drawing_order(cov, lower - mean, upper - mean), []
        with scheduled(as_workers(workers), "", progress=False):
            for _ in with_progress(range(m), progress, "Imputations"):
                shift, change = np.split(
                    factor @ generator.normal(size=factor.shape[1]), [len(cov)]
                )
                drawn = mean + shift, perturbed(cov, change)
                values = conditional_draws(*drawn, lower, upper, order, generator)
                tables.append(cells.filled(values, log=log))
        return tables

    def _sample_moments_cov(self, cov: FloatArray) -> FloatArray:
        """The covariance of the mean and the covariance of complete normal data."""
        check_params(len(self.params))
        j, k, _ = pairs(len(cov))
        wishart = cov[np.ix_(j, j)] * cov[np.ix_(k, k)] + cov[np.ix_(j, k)] * cov[np.ix_(k, j)]
        return np.asarray(linalg.block_diag(cov / self.nobs, wishart / (self.nobs - 1)))

    def _params_correlations(self) -> FloatArray:
        if self._factor is not None:
            return super()._params_correlations()
        return as_correlations(self._sample_moments_cov(as_correlations(np.asarray(self.cov))))

    def _mean_and_cov(self) -> tuple[FloatArray, FloatArray]:
        """The estimates as arrays, on which a row can be conditioned."""
        mean, cov = np.asarray(self.mean), np.asarray(self.cov)
        if not is_definite(cov):
            raise ValueError(
                "The covariance is singular, so it imputes nothing. Leave out the columns that are "
                "constant, or that others determine."
            )
        return mean, cov

    @cached_property
    def _correlations(self) -> tuple[FloatArray, FloatArray]:
        """The matrix, and its standard errors. A constant column gives NaN."""
        cov, count = np.asarray(self.cov), self.model.variables.count
        sd = np.sqrt(cov.diagonal())
        with np.errstate(all="ignore"):
            corr = np.clip(cov / np.outer(sd, sd), -1, 1)
            np.fill_diagonal(corr, sd / sd)
            if self._factor is None:
                return corr, (1 - corr**2) / np.sqrt(self.nobs - 1)
            factor = correlation_changes(cov, self._factor[count:])
        return corr, symmetric(np.linalg.norm(factor, axis=1), count)

    def _mean(self, values: Any) -> Any:
        variables = self.model.variables
        return variables.vector(values[: variables.count])

    def _cov(self, values: Any) -> Any:
        variables = self.model.variables
        return variables.matrix(symmetric(values[variables.count :], variables.count))


def check_params(count: int) -> None:
    """Refuse a covariance of the parameters that is too large."""
    instead = "Use bse_mean and bse_cov, or fit fewer columns."
    check_size(count, MAX_PARAMS, "The number of parameters in a full covariance", instead)
