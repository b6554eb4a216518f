"""What every fit reports: covariances, tests, information criteria and the summary."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import patsy
from scipy import stats
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper

from kstats._typing import FloatArray
from kstats.models.covariance import Sandwich
from kstats.models.escaping import EscapedSummary

if TYPE_CHECKING:
    from kstats.models.base import BaseModel, Estimate


class ChiSquareTest(NamedTuple):
    """A statistic that is chi-squared under the null hypothesis."""

    statistic: float
    pvalue: float
    df: int

    @classmethod
    def of(cls, statistic: float, df: int) -> ChiSquareTest:
        """The test with its upper tail probability."""
        return cls(float(statistic), float(stats.chi2.sf(statistic, df)), df)


class FitResults(LikelihoodModelResults):
    """The results of a fit, with all that statsmodels' likelihood results have.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The estimates and their standard errors, z statistics and p-values. They are labelled if the
        data were.
    llf, aic, bic : float
        The log likelihood and the information criteria, which count every parameter.
    nobs : int
        The number of observations. A row counts as often as its frequency weight says.
    counts : dict
        How many observations there are of each kind, such as ``"Left-censored"``.
    converged : bool
        Whether a maximum was found.
    """

    def __init__(
        self, model: BaseModel, estimate: Estimate, sandwich: Sandwich, use_t: bool
    ) -> None:
        factor = estimate.factor
        super().__init__(model, estimate.params, None if factor is None else _square(factor))
        if sandwich.kind != "nonrobust":
            factor = sandwich.factor(*estimate.sandwich())
            self.cov_params_default = _square(factor)
        self._factor = factor
        self.use_t = use_t
        self.cov_type, self.cov_kwds = sandwich.kind, {"description": sandwich.description}
        self.nobs, self.df_resid, self.counts = model.nobs, model.df_resid, dict(model._counts)
        if sandwich.n_groups:
            self.n_groups, self.df_resid_inference = sandwich.n_groups, sandwich.n_groups - 1
        self.method, self.converged = estimate.method, estimate.failure is None
        self.mle_retvals = {"converged": self.converged, "iterations": estimate.iterations}
        self.mle_settings = {"optimizer": "newton"}
        self._llf, self._failure, self._notes = estimate.llf, estimate.failure, estimate.notes

    @property
    def llf(self) -> float:
        """The log likelihood at its maximum."""
        return self._llf

    @property
    def bse(self) -> FloatArray:
        """The standard errors, which stay in range where their squares would not."""
        assert self._factor is not None
        return np.asarray(np.hypot.reduce(np.abs(self._factor), axis=1))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.params) - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return math.log(self.nobs) * len(self.params) - 2 * self.llf

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, given as a matrix or as text such as ``"age = 0"``."""
        return super().t_test(self._constraints(r_matrix), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, **options: Any
    ) -> Any:
        """Test linear hypotheses jointly, given as a matrix or as text such as ``"a = b = 0"``."""
        matrix, values = self._constraints(r_matrix)
        if invcov is None:
            # statsmodels takes a pseudo-inverse, which would discard a constraint in small units.
            sd = np.sqrt(self.cov_params(r_matrix=matrix, cov_p=cov_p).diagonal())[:, None]
            matrix, values = (part / np.where(sd > 0, sd, 1) for part in (matrix, values))
        options.setdefault("scalar", True)
        return super().wald_test((matrix, values), cov_p=cov_p, invcov=invcov, **options)

    def compare_lr_test(self, restricted: Any) -> ChiSquareTest:
        """The likelihood-ratio test of a smaller model that is nested in this one.

        Parameters
        ----------
        restricted : results
            A fit of the smaller model to the same rows.

        Returns
        -------
        statistic, pvalue, df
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
        return self._ratio_test(restricted.llf, df)

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> EscapedSummary:
        """The tables of the fit, as text, HTML or LaTeX.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, for the parameters and for the table.
        alpha : float
            One minus the coverage of the intervals.
        """
        left = [
            ("Dep. Variable:", yname or textwrap.shorten(", ".join(self.model._outcomes), 60)),
            ("Method:", self.method),
            ("Covariance Type:", self.cov_type),
            ("Converged:", self.converged),
            ("No. Observations:", self.nobs),
            *((f"{kind}:", count) for kind, count in self.counts.items()),
        ]
        summary = EscapedSummary()
        summary.add_table_2cols(
            self,
            title=title or self.model._title,
            gleft=[(label, [str(value)]) for label, value in left],
            gright=[(label, [value]) for label, value in self._fit_statistics()],
            xname=self.model.data.param_names,
        )
        names = xname or self.model.data.param_names
        summary.add_table_params(self, xname=names, alpha=as_alpha(alpha), use_t=self.use_t)
        if notes := self._footnotes():
            summary.add_extra_txt([textwrap.fill(note, 78) for note in notes])
        return summary

    def _fit_statistics(self) -> list[tuple[str, str]]:
        values = {"Log-Likelihood:": self.llf, "AIC:": self.aic, "BIC:": self.bic}
        shown = [(label, f"{value:.2f}") for label, value in values.items() if value == value]
        return [("Df Residuals:", f"{self.df_resid:.0f}"), *shown]

    def _footnotes(self) -> list[str]:
        notes = list(self._notes)
        if self._failure:
            notes.insert(0, f"The fit did not converge: {self._failure}.")
        if self.model.weight_type == "frequency":
            notes.append("The weights are frequencies.")
        elif self.model.weight_type == "sampling":
            advice = " Use cov_type='HC1' or 'cluster'." if self.cov_type == "nonrobust" else ""
            notes.append(f"The weights are sampling weights.{advice}")
        if self.cov_type != "nonrobust":
            notes.append(self.cov_kwds["description"])
        return notes

    def _ratio_test(self, restricted: float, df: int) -> ChiSquareTest:
        return ChiSquareTest.of(np.maximum(2 * (self.llf - restricted), 0), df)

    def _constraints(self, hypotheses: Any) -> tuple[FloatArray, FloatArray]:
        """R and q in R·params = q. Only patsy reads a name such as ``selection:age`` as one."""
        if isinstance(hypotheses, str):
            hypotheses = hypotheses.replace("`", "")
        parsed = patsy.DesignInfo(self.model.data.param_names).linear_constraint(hypotheses)
        return parsed.coefs, parsed.constants


class FitResultsWrapper(LikelihoodResultsWrapper):
    """Labels the results' arrays."""

    _wrap_attrs = {  # noqa: RUF012
        name: how for name, how in LikelihoodResultsWrapper._wrap_attrs.items() if how != "rows"
    }


wrapper.populate_wrapper(FitResultsWrapper, FitResults)


def _square(factor: FloatArray) -> FloatArray:
    with np.errstate(over="ignore"):
        return factor @ factor.T


def as_alpha(alpha: float) -> float:
    """A significance level."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05, not {alpha}.")
    return alpha
