"""What every fit reports: covariances, tests, information criteria and the summary."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import patsy
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import SpecificationWarning

from kstats._accuracy import warn
from kstats._names import unnamed
from kstats._storage import Parameters, Stored, attributes, reduced
from kstats._typing import FitFrame, FitSeries, FloatArray
from kstats.models.inference.delta import DeltaMethod, DeltaResults
from kstats.models.inference.sandwich import FitCovariance, design_effects, square, square_root
from kstats.models.inference.summary import Report, SummaryMethods, critical_value

Hypotheses: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]


class ChiSquareTest(NamedTuple):
    """A test whose statistic is chi-squared under the null hypothesis.

    It unpacks as ``statistic, pvalue, df``.

    Attributes
    ----------
    statistic : float
        The value of the statistic.
    pvalue : float
        The probability of a larger one under the null hypothesis.
    df : int
        The degrees of freedom.

    References
    ----------
    .. [1] Wilks (1938), "The large-sample distribution of the likelihood ratio for testing
       composite hypotheses", Annals of Mathematical Statistics 9.

    Examples
    --------
    >>> import kstats
    >>> from statsmodels.datasets import fair
    >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
    >>> test = fit.test_normality()
    >>> test.df, test.pvalue < 0.001
    (2, True)
    """

    statistic: float
    pvalue: float
    df: int

    @classmethod
    def of(cls, statistic: float, df: int) -> ChiSquareTest:
        """The test that has this statistic.

        Parameters
        ----------
        statistic : float
            The value of the statistic.
        df : int
            Its degrees of freedom.

        Returns
        -------
        ChiSquareTest
            With the upper tail probability as its ``pvalue``.

        References
        ----------
        .. [1] Wilks (1938), "The large-sample distribution of the likelihood ratio for testing
           composite hypotheses", Annals of Mathematical Statistics 9.

        Examples
        --------
        >>> from kstats.typing import ChiSquareTest
        >>> round(ChiSquareTest.of(3.84, 1).pvalue, 3)
        0.05
        """
        return cls(float(statistic), float(stats.chi2.sf(statistic, df)), df)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self, self._asdict())


@dataclass(frozen=True)
class FitEstimate:
    """What an estimator hands to the results."""

    params: FloatArray
    llf: float
    covariance: FitCovariance
    method: str
    iterations: int = 0
    failure: str | None = None
    notes: Sequence[str] = ()


@unnamed
class FitResults(Stored, SummaryMethods, DeltaMethod, LikelihoodModelResults):
    """The results of a fit, with all that statsmodels' likelihood results have.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The estimates and their standard errors, z statistics and p-values. They are labelled if the
        data were.
    llf, aic, bic : float
        The log likelihood and the information criteria, which count every parameter. The criteria
        take sampling weights as scaled to a mean of one.
    nobs : int
        The number of observations. A row counts as often as its frequency weight says.
    counts : dict
        How many observations there are of each kind, such as ``"Left-censored"``.
    converged : bool
        Whether a maximum was found.
    """

    params: FitSeries
    # Cached statistics that need the data, and so are stored.
    _statistics = "_robust_factor"
    _derived = "k_constant normalized_cov_params cov_params_default scale cov_type cov_kwds nobs"
    _derived += " df_resid counts n_groups df_resid_inference converged mle_retvals mle_settings"

    def __init__(self, model: Any, estimate: FitEstimate, *, use_t: bool) -> None:
        cov = estimate.covariance
        LikelihoodModelResults.__init__(self, model, estimate.params, cov.model_cov)
        self._estimate, self._factor, self._unit = estimate, cov.factor, cov.mean_weight
        if cov.factor is not None and (cov.kind != "nonrobust" or cov.mean_weight != 1):
            self.cov_params_default = square(cov.factor)
        self.use_t = use_t
        self.cov_type, self.cov_kwds = cov.kind, {"description": cov.description}
        self.nobs: float = model.nobs
        self.df_resid: float = model.df_resid
        self.counts: dict[str, float] = dict(model._counts)
        if cov.n_groups:
            self.n_groups, self.df_resid_inference = cov.n_groups, cov.n_groups - 1
        self.method, self.converged = estimate.method, estimate.failure is None
        self.mle_retvals = {"converged": self.converged, "iterations": estimate.iterations}
        self.mle_settings = {"optimizer": "newton"}

    def __repr__(self) -> str:
        state = f"{self.cov_type} errors" if self.converged else "not converged"
        return f"<Fit of {self.model._description()}, {state}; see summary()>"

    @property
    def llf(self) -> float:
        """The log likelihood at its maximum."""
        return self._estimate.llf

    @property
    def bse(self) -> FitSeries:
        """The standard errors, which stay in range where their squares would not."""
        assert self._factor is not None
        return np.hypot.reduce(np.abs(self._factor), axis=1)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.params) - 2 * self.llf / self._unit

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return math.log(self.nobs) * len(self.params) - 2 * self.llf / self._unit

    def conf_int(self, alpha: float = 0.05, cols: Sequence[int] | None = None) -> FitFrame:
        """Confidence intervals for the parameters.

        Those of a standard deviation or a variance are symmetric in its logarithm, and those of a
        correlation in Fisher's z, so that they stay in range.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.
        cols : list of int, optional
            The positions of the parameters to keep.

        Returns
        -------
        DataFrame or ndarray
            The lower and the upper limit, with one row for each parameter.

        References
        ----------
        .. [1] Wald (1943), "Tests of statistical hypotheses concerning several parameters when the
           number of observations is large", Transactions of the American Mathematical Society 54.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> fit.conf_int(alpha=0.1).round(2)
                      0     1
        Intercept -2.33 -0.43
        age        0.01  0.05
        educ      -0.21 -0.10
        sigma      4.61  4.88
        """
        values = self._values[:, None]
        reach = np.outer(self.bse, [-1, 1]) * critical_value(alpha, self._df)
        limits = values + reach
        positive, correlations = self.model._bounded_params()
        with np.errstate(all="ignore"):
            logs = values * np.exp(reach / values)
            fisher_z = np.tanh(np.arctanh(values) + reach / (1 - values**2))
        limits[positive] = np.where(values > 0, logs, limits)[positive]
        limits[correlations] = np.where(abs(values) < 1, fisher_z, limits.clip(-1, 1))[correlations]
        return limits if cols is None else limits[cols]

    def t_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses about the parameters, one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses R·params = q: as text such as ``"age = 0"``, as the matrix R for
            q = 0, or as the pair (R, q).
        cov_p : array_like, optional
            Another covariance of the parameters, in place of the fit's.
        use_t : bool, optional
            Whether to use Student's t in place of the normal. The default is the fit's choice.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Each contrast's ``effect``, ``sd`` and ``pvalue``, with ``summary()``.

        References
        ----------
        .. [1] Wald (1943), "Tests of statistical hypotheses concerning several parameters when the
           number of observations is large", Transactions of the American Mathematical Society 54.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> test = fit.t_test("age = -educ")
        >>> round(test.effect.item(), 3), round(test.sd.item(), 3)
        (-0.122, 0.036)
        """
        return super().t_test(self._constraints(r_matrix), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        **options: bool | int | None,
    ) -> ContrastResults:
        """Test linear hypotheses about the parameters, jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses R·params = q: as text such as ``"a = b = 0"``, as the matrix R for
            q = 0, or as the pair (R, q).
        cov_p : array_like, optional
            Another covariance of the parameters, in place of the fit's.
        invcov : array_like, optional
            The inverse of the covariance of R·params, if it is known.
        **options
            ``use_f``, ``df_constraints`` and ``scalar``, as in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With a ``statistic`` and a ``pvalue``.

        References
        ----------
        .. [1] Wald (1943), "Tests of statistical hypotheses concerning several parameters when the
           number of observations is large", Transactions of the American Mathematical Society 54.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> round(float(fit.wald_test("age = educ = 0").statistic), 1)
        27.9
        """
        matrix, values = self._constraints(r_matrix)
        if invcov is None:
            # statsmodels takes a pseudo-inverse, which would discard a constraint in small units.
            sd = np.sqrt(self.cov_params(r_matrix=matrix, cov_p=cov_p).diagonal())[:, None]
            matrix, values = (part / np.where(sd > 0, sd, 1) for part in (matrix, values))
        options.setdefault("scalar", True)
        return super().wald_test((matrix, values), cov_p=cov_p, invcov=invcov, **options)

    def compare_lr_test(self, restricted: FitResults) -> ChiSquareTest:
        """The likelihood-ratio test of a smaller model that is nested in this one.

        With sampling weights the statistic is scaled and shifted by the design effects of the
        tested parameters, so that it has the mean and the variance of its chi-squared distribution.

        Parameters
        ----------
        restricted : results
            A fit of the smaller model to the same rows.

        Returns
        -------
        ChiSquareTest
            The ``statistic``, its ``pvalue`` and its degrees of freedom, ``df``.

        References
        ----------
        .. [1] Wilks (1938), "The large-sample distribution of the likelihood ratio for testing
           composite hypotheses", Annals of Mathematical Statistics 9.
        .. [2] Rao and Scott (1984), "On chi-squared tests for multiway contingency tables with cell
           proportions estimated from survey data", Annals of Statistics 12.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> smaller = kstats.Tobit.from_formula("affairs ~ age", fair.load().data, left=0).fit()
        >>> round(fit.compare_lr_test(smaller).statistic, 1)
        20.4
        """
        if math.isnan(self.llf + restricted.llf):
            raise ValueError("A likelihood-ratio test needs two fits by maximum likelihood.")
        if restricted.nobs != self.nobs:
            raise ValueError(
                f"The fits have {self.nobs} and {restricted.nobs} observations, but must use the "
                "same rows. Drop the incomplete rows before fitting either."
            )
        df = len(self.params) - len(restricted.params)
        if df < 1 or restricted.llf > self.llf + 1e-8 * abs(self.llf):
            raise ValueError(
                "restricted must be nested in this model, but has no fewer parameters or has a "
                "higher likelihood."
            )
        if not math.isclose(self._unit, getattr(restricted, "_unit", 1.0), rel_tol=1e-9):
            raise ValueError(
                "The fits have different weights, so their likelihoods do not compare."
            )
        if self.cov_type != "nonrobust" and self.model.weight_type != "sampling":
            warn(
                "A likelihood-ratio test assumes that the model is right and its rows independent. "
                f"For a test with this fit's {self.cov_type} covariance, use wald_test.",
                SpecificationWarning,
            )
        kept = set(restricted.model.data.param_names)
        tested = [j for j, name in enumerate(self.model.data.param_names) if name not in kept]
        if self.model.weight_type != "sampling" or (len(tested) == df and self.model._is_named()):
            test = self._ratio_test(restricted.llf, tested if len(tested) == df else range(df))
            return self._compared(test, restricted)
        # Names do not tell what is tested, but the design effects of nested models add up.
        ours, theirs = (fit._design_effects(range(len(fit.params))) for fit in (self, restricted))
        total = ours.sum() - theirs.sum()
        effects = np.full(df, total / df if total > 0 else ours.mean())
        return self._compared(self._adjusted(restricted.llf, effects), restricted)

    def remove_data(self) -> None:
        """Drop everything that has an entry for each row, to store or share a small object.

        Summaries, tests and predictions for new rows still work.

        References
        ----------
        .. [1] Seabold and Perktold (2010), "statsmodels: Econometric and statistical modeling with
           Python", 9th Python in Science Conference.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> fit.remove_data()
        >>> fit.model.endog is None, round(fit.predict({"age": 30, "educ": 12}).item(), 2)
        (True, -2.27)
        """
        self._keep_statistics()
        super().remove_data()
        self.model._remove_data()

    def _parameters(self) -> Parameters:
        known = attributes(self, " ".join(vars(self).keys() & self._statistics.split()))
        own = {"model": self.model, "params": self.params, "use_t": self.use_t, "statistics": known}
        return asdict(self._estimate) | own

    def _rebuild(self, parameters: Parameters) -> None:
        fields: Parameters = parameters | {"covariance": FitCovariance(**parameters["covariance"])}
        model, use_t, known = (fields.pop(name) for name in ("model", "use_t", "statistics"))
        FitResults.__init__(self, model, FitEstimate(**fields), use_t=use_t)
        names = {name.lstrip("_"): name for name in self._statistics.split()}
        self.__dict__.update({names[name]: value for name, value in known.items()})

    def _keep_statistics(self) -> None:
        """Compute, while the data are there, what summaries and tests will need."""
        self._fit_statistics()
        if self.model.weight_type == "sampling":
            self._robust_factor  # noqa: B018

    @property
    def _values(self) -> FloatArray:
        """``params`` as they are held. It is the wrapper that labels them."""
        return np.asarray(self.params)

    @property
    def _df(self) -> float | None:
        """The degrees of freedom of Student's t, or None for the normal."""
        return getattr(self, "df_resid_inference", self.df_resid) if self.use_t else None

    def _linearised(self) -> DeltaResults:
        notes = [] if self.cov_type == "nonrobust" else [self.cov_kwds["description"]]
        estimates = self._values, np.asarray(self.bse), self._params_correlations()
        return DeltaResults(self.model.data.param_names, *estimates, self._df, notes=notes)

    def _params_correlations(self) -> FloatArray:
        """Those of the estimates, which stay in range where their covariances would not."""
        assert self._factor is not None
        errors = np.asarray(self.bse)
        root = self._factor / np.where(errors > 0, errors, 1)[:, None]
        return np.asarray(root @ root.T)

    def _report(self, yname: str | None) -> Report:
        outcomes = dict.fromkeys(self.model._outcomes)  # two bounds may have one name
        left = [
            ("Dep. Variable:", yname or textwrap.shorten(", ".join(outcomes), 60)),
            *self.model._specification(),
            ("Method:", self.method),
            ("Covariance Type:", self.cov_type),
            ("Converged:", self.converged),
            ("No. Observations:", self.nobs),
            *((f"{kind}:", count) for kind, count in self.counts.items()),
        ]
        shown = [(label, str(value)) for label, value in left]
        return Report(self.model._title, shown, self._fit_statistics(), self._footnotes())

    def _fit_statistics(self) -> list[tuple[str, str]]:
        values = {"Log-Likelihood:": self.llf, "AIC:": self.aic, "BIC:": self.bic}
        shown = [(label, f"{value:.2f}") for label, value in values.items() if value == value]
        return [("Df Residuals:", f"{self.df_resid:.0f}"), *shown]

    def _footnotes(self) -> list[str]:
        notes = [*self._estimate.notes, *self.model._notes]
        if self._estimate.failure:
            notes.insert(0, f"The fit did not converge: {self._estimate.failure}.")
        if self.model.weight_type == "frequency":
            notes.append("The weights are frequencies.")
        elif self.model.weight_type == "sampling":
            advice = " Use cov_type='HC1' or 'cluster'." if self.cov_type == "nonrobust" else ""
            notes.append(f"The weights are sampling weights.{advice}")
        if self.cov_type != "nonrobust":
            notes.append(self.cov_kwds["description"])
        return notes

    def _ratio_test(self, restricted: float, tested: Sequence[int]) -> ChiSquareTest:
        """The test of the parameters at these positions, from the log likelihood without them."""
        if self.model.weight_type == "sampling" and len(tested):
            return self._adjusted(restricted, self._design_effects(tested))
        return ChiSquareTest.of(np.maximum(2 * (self.llf - restricted), 0), len(tested))

    def _compared(self, test: ChiSquareTest, restricted: FitResults) -> ChiSquareTest:
        """The test against a smaller model, which a subclass may know to be no plain chi-square."""
        return test

    def _wald_test(self, values: FloatArray, slopes: FloatArray) -> ChiSquareTest:
        """Test that functions of the parameters are zero, given their values and derivatives.

        The statistic is NaN if there are too few clusters for so many.
        """
        assert self._factor is not None
        root = slopes @ self._factor
        if not np.isfinite(root).all() or getattr(self, "n_groups", np.inf) <= len(values):
            return ChiSquareTest.of(np.nan, len(values))
        size = np.linalg.norm(root, axis=1)
        whitened = np.linalg.lstsq(root / size[:, None], values / size, rcond=None)[0]
        return ChiSquareTest.of(whitened @ whitened, len(values))

    def _adjusted(self, restricted: float, effects: FloatArray) -> ChiSquareTest:
        """Under the null, twice the gain is a sum of chi-squares weighted by the design effects."""
        df, gain = len(effects), np.maximum(self.llf - restricted, 0)
        scale = np.sqrt(df / (effects @ effects))
        return ChiSquareTest.of(np.maximum(df + scale * (2 * gain - effects.sum()), 0), df)

    def _design_effects(self, tested: Sequence[int]) -> FloatArray:
        if self._robust_factor is None or self.normalized_cov_params is None:
            warn(
                "This fit was stored without its data and without a robust covariance, so the test "
                "cannot allow for its sampling weights. Fit it again.",
                SpecificationWarning,
            )
            return np.full(len(tested), self._unit)
        model_cov = np.asarray(self.normalized_cov_params)[np.ix_(tested, tested)]
        return design_effects(model_cov, self._robust_factor[list(tested)])

    @cached_property
    def _robust_factor(self) -> FloatArray | None:
        if self.cov_type != "nonrobust":
            return self._factor
        if self.model._kept_rows is None or self.normalized_cov_params is None:
            return None
        scores = self.model.score_obs(self.params)
        return np.asarray(self.normalized_cov_params @ square_root(scores.T @ scores))

    def _constraints(self, hypotheses: Any) -> tuple[FloatArray, FloatArray]:
        """R and q in R·params = q. Only patsy reads a name such as ``selection:age`` as one."""
        if isinstance(hypotheses, str):
            hypotheses = hypotheses.replace("`", "")
        parsed = patsy.DesignInfo(self.model.data.param_names).linear_constraint(hypotheses)
        return parsed.coefs, parsed.constants


class FitResultsWrapper(Stored, LikelihoodResultsWrapper):
    """Labels the results' arrays."""

    _stored = "_results"
    _wrap_attrs = {  # noqa: RUF012
        name: how for name, how in LikelihoodResultsWrapper._wrap_attrs.items() if how != "rows"
    }

    def __repr__(self) -> str:
        return repr(self._results)


wrapper.populate_wrapper(FitResultsWrapper, FitResults)
FitResultsWrapper.conf_int.__doc__ = FitResults.conf_int.__doc__  # statsmodels misaligns it
