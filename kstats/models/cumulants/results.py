"""The results of a fit of cumulants: intervals, tests, tables and plots."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import EstimationWarning

from kstats._accuracy import warn
from kstats._names import unnamed
from kstats._storage import Parameters, Stored
from kstats._typing import FitFrame, FitSeries
from kstats._validation import as_choice
from kstats.models.cumulants.covariance import Covariance
from kstats.models.cumulants.estimates import out_of_range, unscaled
from kstats.models.cumulants.hypotheses import Hypotheses
from kstats.models.cumulants.intervals import Inference, Interval
from kstats.models.cumulants.marginals import MarginalMethods
from kstats.models.cumulants.plots import draw_intervals
from kstats.models.cumulants.summary import Footnotes
from kstats.models.inference.delta import DeltaMethod, DeltaResults
from kstats.models.inference.escaping import EscapedSummary
from kstats.models.inference.results import FitResultsWrapper
from kstats.models.inference.summary import Report, SummaryMethods, parameter_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

    from kstats.models.cumulants.model import Cumulants

Statistic = Literal["params", "bse", "tvalues", "pvalues", "counts"]
Constraints = ArrayLike | tuple[ArrayLike, ArrayLike] | Mapping[str, float]


class CumulantsResults(
    Stored, MarginalMethods, SummaryMethods, DeltaMethod, LikelihoodModelResults
):
    """Estimated cumulants and their covariance, with the methods of statsmodels' results.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The estimates, their standard errors, and the test of each against zero. They are labelled
        if the data were.
    nobs : int
        The number of observations. A row counts as often as its weight says.
    counts : Series or ndarray
        The observations behind each estimate, which are fewer where values are missing.
    df_resid : float
        The degrees of freedom of Student's t; the least, if the estimates differ in them.
    cov_type : str
        The kind of covariance.
    cov_kwds : dict
        The covariance's settings, defaults included.
    notes : list of str
        The summary's footnotes. They give the cause of every NaN, and name the estimates that are
        too skewed for the default intervals.

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased estimators
       of cumulants", Statistics and Computing 19, Theorems 3.1 and 5.2.

    Examples
    --------
    >>> import kstats
    >>> from statsmodels.datasets import engel
    >>> fit = kstats.Cumulants(engel.load().data, order=3, standardized=True).fit()
    >>> fit.params.round(2)
    k1(income)            982.47
    k2(income)         269600.71
    std_k3(income)          2.80
    k1(foodexp)           624.15
    k2(foodexp)         76428.47
    std_k3(foodexp)         1.72
    dtype: float64
    """

    params: FitSeries
    counts: FitSeries
    nobs: int
    _float_format = "%.5g"
    _version = 2
    _stored = "model use_t notes"
    _derived = "params counts nobs df_resid cov_type cov_kwds cov_params_default"
    _derived += " normalized_cov_params scale k_constant"

    def __init__(self, model: Cumulants, covariance: Covariance, use_t: bool) -> None:
        estimates = self._estimates = model._estimates
        super().__init__(model, estimates.values.copy())
        self._labels, self._covariance = model._labels, covariance
        self._exponents = np.add.outer(estimates.exponents, estimates.exponents)
        self.cov_params_default = unscaled(covariance.matrix, self._exponents)
        self.use_t, self.cov_type, self.cov_kwds = use_t, covariance.kind, covariance.settings
        self.nobs, self.counts = model.nobs, estimates.counts.astype(np.int64)
        known = ~np.isnan(covariance.errors)
        self.df_resid = float(covariance.dof[known].min()) if known.any() else np.nan
        footnotes = Footnotes(estimates, covariance)
        self._problems = footnotes.problems()
        self.notes = self._problems + footnotes.remarks(model.weight_type, self._labels.origin)

    def _parameters(self) -> Parameters:
        return super()._parameters() | {"covariance": vars(self._covariance)}

    def _rebuild(self, parameters: Parameters) -> None:
        model, covariance = parameters["model"], Covariance(**parameters["covariance"])
        completed = covariance if covariance.skewness is not None else model._completed(covariance)
        CumulantsResults.__init__(self, model, completed, use_t=parameters["use_t"])
        if completed is covariance:  # in version 1, a model without its data forgot its weights
            self.notes = parameters["notes"]

    def __repr__(self) -> str:
        return f"<Fit of {self.model._description()}, {self.cov_type} errors; see summary()>"

    @property
    def bse(self) -> FitSeries:
        """The standard errors, which stay in range where their squares would not."""
        return self._inference.bse

    @property
    def tvalues(self) -> FitSeries:
        """The estimates over their standard errors."""
        return self._inference.tvalues

    @property
    def pvalues(self) -> FitSeries:
        """The two-sided p-values of `tvalues`."""
        return self._inference.pvalues

    @property
    def llf(self) -> float:
        """Not offered: the estimates assume no distribution."""
        raise AttributeError("Cumulants are estimated without a likelihood.")

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> FitFrame:
        """The covariance matrix of the estimates, or that of linear combinations of them.

        Parameters
        ----------
        r_matrix : array_like, optional
            A matrix R with a column for each parameter, for the covariance of R·params.
        column : array_like of int, optional
            The positions of the parameters to keep. It goes without `r_matrix` and `other`.
        scale : float, optional
            Accepted for the sake of statsmodels, and without effect.
        cov_p : array_like, optional
            A covariance of the estimates to use in place of the fit's.
        other : array_like, optional
            A matrix S, for the covariance of R·params with S·params.

        Returns
        -------
        DataFrame or numpy.ndarray
            With labels if the data had them and the whole matrix is asked for.

        Warns
        -----
        statsmodels.tools.sm_exceptions.EstimationWarning
            If a variance is beyond the range of doubles.

        References
        ----------
        .. [1] statsmodels, ``LikelihoodModelResults.cov_params``.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"], 2).fit()
        >>> fit.cov_params().round()
                 k1          k2
        k1    286.0     15862.0
        k2  15862.0  14330468.0
        """
        lost = out_of_range(self._covariance.matrix.diagonal(), self._exponents.diagonal())
        if cov_p is None and lost.any():
            warn(
                f"The variance of {self._estimates.listed(lost)} is beyond the range of doubles. "
                "Use bse and the tests, which are not affected, or rescale the data.",
                EstimationWarning,
            )
        return super().cov_params(r_matrix, column, scale, cov_p, other)

    def conf_int(self, alpha: float = 0.05, *, method: Interval = "wald") -> FitFrame:
        """Confidence intervals, with one row for each parameter.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the nominal coverage. The true coverage of higher cumulants is well below it
            in small or skewed samples: the manual has the figures.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            "wald" is the estimate plus and minus a multiple of its standard error. "adjusted"
            lengthens that on the side to which the estimate is skewed, by Hall's transformation,
            and covers far better. The others need ``cov_type="bootstrap"``. "percentile" takes the
            quantiles of the resamples, and "studentized" those of their t statistics, for which it
            draws them again, once.

        Returns
        -------
        DataFrame or numpy.ndarray
            The lower limits in column 0 and the upper ones in column 1.

        Raises
        ------
        ValueError
            If "percentile" or "studentized" is asked of a fit that is not a bootstrap.

        References
        ----------
        .. [1] Efron and Tibshirani (1993), "An Introduction to the Bootstrap", Chapman and Hall.
        .. [2] Hall (1992), "On the removal of skewness by transformation", Journal of the Royal
           Statistical Society B 54.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"], 2).fit()
        >>> fit.conf_int(0.1).round()
                  0        1
        k1    891.0    947.0
        k2  22352.0  34923.0
        """
        if method == "studentized" and self._covariance.awaits_studentizing:
            self._covariance = self._covariance.with_studentized(self.model._current_blocks())
        return self._inference.limits(alpha, method)

    def t_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one, given as a matrix or as text.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"k3 = 0, k4 = 0"``; a matrix R with a column for each parameter, for
            R·params = 0; or a pair (R, q), for R·params = q.
        cov_p : array_like, optional
            A covariance of the estimates to use in place of the fit's.
        use_t : bool, optional
            Use Student's t, and not the normal distribution. By default, as the fit does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With the `effect`, `sd`, `statistic` and `pvalue` of each hypothesis.

        References
        ----------
        .. [1] Wald (1943), "Tests of statistical hypotheses concerning several parameters when the
           number of observations is large", Transactions of the American Mathematical Society 54.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import engel
        >>> fit = kstats.Cumulants(engel.load().data, order=3, standardized=True).fit()
        >>> round(float(fit.t_test("std_k3(income) = std_k3(foodexp)").pvalue), 2)
        0.41
        """
        if cov_p is not None:
            return super().t_test(r_matrix, cov_p=np.asarray(cov_p), use_t=use_t)
        hypotheses = Hypotheses(r_matrix, self._estimates, self._covariance)
        return hypotheses.t_test(use_t=self.use_t if use_t is None else use_t)

    def wald_test(
        self,
        r_matrix: Constraints,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, given as a matrix or as text.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"k3 = 0, k4 = 0"``; a matrix R with a column for each parameter, for
            R·params = 0; or a pair (R, q), for R·params = q.
        cov_p : array_like, optional
            A covariance of the estimates to use in place of the fit's.
        invcov : array_like, optional
            The inverse of the covariance of R·params, to use in place of the fit's.
        use_f : bool, optional
            Use the F distribution, and not the chi-squared. By default, if the fit uses t.
        df_constraints : int, optional
            The degrees of freedom of the hypotheses. By default, the rank of their covariance.
        scalar : bool, default True
            Passed to statsmodels with `cov_p` or `invcov`. Otherwise the statistic is a number.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With the `statistic` and its `pvalue`.

        Raises
        ------
        ValueError
            If the variance of the hypotheses is undefined, negative or zero.

        References
        ----------
        .. [1] Wald (1943), "Tests of statistical hypotheses concerning several parameters when the
           number of observations is large", Transactions of the American Mathematical Society 54.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"], order=4).fit()
        >>> round(float(fit.wald_test("k3 = 0, k4 = 0").pvalue), 2)
        0.32
        """
        if cov_p is not None or invcov is not None:
            cov_p = None if cov_p is None else np.asarray(cov_p)
            return super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, scalar)
        hypotheses = Hypotheses(r_matrix, self._estimates, self._covariance)
        use_f = self.use_t if use_f is None else use_f
        return hypotheses.wald_test(use_f=use_f, df_constraints=df_constraints)

    def table(self, statistic: Statistic = "params") -> pd.DataFrame:
        """The marginal cumulants with orders in rows and variables in columns, as in ``df.kstat``.

        Parameters
        ----------
        statistic : {"params", "bse", "tvalues", "pvalues", "counts"}, default "params"
            The estimates, their standard errors, t statistics or p-values, or the number of
            observations behind each.

        Returns
        -------
        DataFrame
            NaN where the fit has no such cumulant. Joint cumulants are left out.

        References
        ----------
        .. [1] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
           of the London Mathematical Society (2) 30.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import engel
        >>> kstats.Cumulants(engel.load().data, order=2).fit().table("bse").round()
                income  foodexp
        order
        1         34.0     18.0
        2      72190.0  12820.0
        """
        values = getattr(self, as_choice(statistic, "statistic", get_args(Statistic)))
        entries = {
            (parameter.total, parameter.columns[0]): value
            for parameter, value in zip(self._estimates.parameters, values, strict=True)
            if len(parameter.columns) == 1
        }
        if not entries:
            raise ValueError("The fit has only joint cumulants. summary_frame() lists those.")
        orders, columns = (list(dict.fromkeys(keys)) for keys in zip(*entries, strict=True))
        cells = [[entries.get((order, j), np.nan) for j in columns] for order in orders]
        return pd.DataFrame(cells, pd.Index(orders, name="order"), self._labels.columns[columns])

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        method: Interval = "wald",
    ) -> EscapedSummary:
        """The table of the fit, for printing or publishing.

        Parameters
        ----------
        yname : str, optional
            Another name for the variables.
        xname : list of str, optional
            Other names for the parameters.
        title : str, optional
            Another title for the table.
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            The kind of interval, as in `conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.

        References
        ----------
        .. [1] Seabold and Perktold (2010), "statsmodels: Econometric and statistical modeling with
           Python", 9th Python in Science Conference.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import engel
        >>> fit = kstats.Cumulants(engel.load().data["income"], [3], standardized=True).fit()
        >>> print(fit.summary(method="adjusted").tables[1])
        ==============================================================================
                     estimate    std err          t      P>|t|      [0.025      0.975]
        ------------------------------------------------------------------------------
        std_k3         2.7986       1.38      2.029      0.044     0.08081       11.67
        ==============================================================================
        """
        summary = super().summary(yname, xname, title, alpha)
        if method != "wald":
            self._add_parameters(summary, self._names(xname), alpha, method)
            footnotes = Footnotes(self._estimates, self._covariance)
            remarks = footnotes.remarks(self.model.weight_type, self._labels.origin, method=method)
            summary.add_extra_txt([textwrap.fill(note, 78) for note in self._problems + remarks])
        return summary

    def summary_frame(self, alpha: float = 0.05, *, method: Interval = "wald") -> pd.DataFrame:
        """The numbers of the summary, with one row for each parameter.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            The kind of interval, as in `conf_int`.

        Returns
        -------
        DataFrame
            With the columns params, bse, tvalues, pvalues, counts, lower and upper.

        References
        ----------
        .. [1] statsmodels, ``ContrastResults.summary_frame``.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"], 2).fit()
        >>> fit.summary_frame()[["params", "bse", "lower", "upper"]].round()
             params     bse    lower    upper
        k1    919.0    17.0    886.0    953.0
        k2  28638.0  3786.0  21127.0  36149.0
        """
        columns = {name: getattr(self, name) for name in get_args(Statistic)}
        columns["lower"], columns["upper"] = self.conf_int(alpha, method=method).T
        return pd.DataFrame(columns, self._estimates.names)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        method: Interval = "wald",
        fig: Figure | SubFigure | None = None,
    ) -> Figure:
        """Draw the estimates with their intervals, in a panel for each order.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            The kind of interval, as in `conf_int`.
        fig : matplotlib Figure or SubFigure, optional
            An empty figure to draw in. The default is a new one.

        Returns
        -------
        matplotlib Figure or SubFigure
            The figure that was drawn in.

        References
        ----------
        .. [1] Efron and Tibshirani (1993), "An Introduction to the Bootstrap", Chapman and Hall.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> fit.plot(0.1).axes[-1].get_xlabel()
        'estimate and 90% interval'
        """
        bounds = np.asarray(self.conf_int(alpha, method=method))
        return cast("Figure", draw_intervals(self._estimates, bounds, alpha, fig))

    def remove_data(self) -> None:
        """Drop the rows, to store or share a small object. Tables, tests and plots still work.

        References
        ----------
        .. [1] Seabold and Perktold (2010), "statsmodels: Econometric and statistical modeling with
           Python", 9th Python in Science Conference.

        Examples
        --------
        >>> import kstats
        >>> fit = kstats.Cumulants([1, 2, 4, 8, 9], 1).fit()
        >>> fit.remove_data()
        >>> fit.model.endog is None, fit.bse.round(2)
        (True, array([1.59]))
        """
        self._covariance = replace(self._covariance, clusters=None)
        super().remove_data()

    @property
    def _inference(self) -> Inference:
        return Inference(self._estimates, self._covariance, self.use_t)

    def _linearised(self) -> DeltaResults:
        return self._inference.linearised(None, [self.cov_kwds["description"]])

    def _add_parameters(
        self, summary: EscapedSummary, names: list[str], alpha: float, method: Interval = "wald"
    ) -> None:
        frame = self.summary_frame(alpha, method=method).set_axis(names)
        if (frame["counts"] == self.nobs).all():
            del frame["counts"]
        summary.tables[1:] = [parameter_table(frame, alpha, use_t=self.use_t)]

    def _report(self, yname: str | None) -> Report:
        variables = self.model.endog_names
        variables = variables if isinstance(variables, str) else ", ".join(variables)
        left = [
            ("Variables:", yname or textwrap.shorten(variables, 40, placeholder=" ...")),
            ("Covariance Type:", self.cov_type),
        ]
        right = [
            ("No. Observations:", str(self.nobs)),
            ("Df Residuals:", f"{self.df_resid:.{0 if self.df_resid % 1 == 0 else 1}f}"),
        ]
        title = "Standardized Cumulants" if self.model.standardized else "Cumulants"
        return Report(title, left, right, self.notes)


@unnamed
class CumulantsResultsWrapper(FitResultsWrapper):
    """Labels the results' arrays."""

    _wrap_attrs = FitResultsWrapper._wrap_attrs | {"counts": "columns"}
    _wrap_methods = {"conf_int": "columns"}  # noqa: RUF012

    def cov_params(self, r_matrix: Any = None, column: Any = None, **options: Any) -> Any:
        """The covariance matrix, with labels unless `r_matrix` or `column` takes a part of it."""
        cov = self._results.cov_params(r_matrix, column, **options)
        whole = r_matrix is None and column is None
        return self._results.model.data.wrap_output(cov, "cov") if whole else cov


wrapper.populate_wrapper(CumulantsResultsWrapper, CumulantsResults)
CumulantsResultsWrapper.conf_int.__doc__ = CumulantsResults.conf_int.__doc__
