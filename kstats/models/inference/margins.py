"""Marginal effects, with standard errors by the delta method."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import summary_params
from statsmodels.iolib.table import SimpleTable

from kstats._storage import Stored
from kstats._typing import FloatArray
from kstats._validation import listed
from kstats.models.inference.delta import DeltaMethod, DeltaResults, as_correlations
from kstats.models.inference.escaping import EscapedSummary
from kstats.models.inference.margin_plot import draw, row_labels
from kstats.models.inference.summary import critical_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_COLUMNS = _METHODS | {"mean": "Mean"}


class Margins(Stored, DeltaMethod):
    """Marginal effects or mean predictions, with their standard errors.

    They come from ``margins``, ``average_prediction`` and ``get_margeff`` of a model's results.

    Attributes
    ----------
    names : list of str
        The variables and the levels; or from ``get_margeff``, each column that is not a constant.
    margeff : ndarray
        The estimates, in the order of the rows of `summary_frame`. From ``get_margeff``, a model of
        several outcomes adds an axis for them at the end, and ``at="all"`` adds one for the rows
        at the front.
    margeff_se, tvalues, pvalues : ndarray
        Their standard errors, by the delta method, and the test of each against zero.
    margeff_cov : ndarray
        The covariance of the effects, outcome by outcome. None with ``at="all"``.
    notes : sequence of str
        The summary's footnotes.

    References
    ----------
    .. [1] McDonald and Moffitt (1980), "The uses of Tobit analysis", Review of Economics and
       Statistics 62.
    .. [2] Oehlert (1992), "A note on the delta method", The American Statistician 46.

    Examples
    --------
    >>> import kstats
    >>> from statsmodels.datasets import fair
    >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
    >>> margins = fit.get_margeff()
    >>> margins.names, margins.margeff.round(3)
    (['age', 'educ'], array([ 0.009, -0.045]))
    """

    notes: Sequence[str] = ()
    _version = 2
    _stored = "names margeff margeff_se margeff_cov margeff_options notes _outcomes _df _index"
    _derived = "tvalues pvalues"

    def __init__(
        self,
        names: list[str],
        margeff: FloatArray,
        margeff_se: FloatArray,
        margeff_cov: FloatArray | None,
        margeff_options: dict[str, str],
        notes: Sequence[str],
        outcomes: list[str] | None,
        df: float | None,
        index: pd.Index | None = None,  # which version 1 did not store
    ) -> None:
        self.names, self.notes, self.margeff_options = names, notes, margeff_options
        self.margeff, self.margeff_se, self.margeff_cov = margeff, margeff_se, margeff_cov
        self._outcomes, self._df, self._index = outcomes, df, index
        with np.errstate(all="ignore"):
            self.tvalues = margeff / margeff_se
        size = np.abs(self.tvalues)
        self.pvalues = 2 * (stats.norm.sf(size) if df is None else stats.t.sf(size, df))

    def __repr__(self) -> str:
        which, method, at = self.margeff_options.values()
        return f"<Margins on the {which} prediction, {method} at {at}: {listed(self.names)}>"

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """Confidence intervals for the effects.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.

        Returns
        -------
        ndarray
            The shape of `margeff`, with the lower and the upper limit in one more axis.

        References
        ----------
        .. [1] Oehlert (1992), "A note on the delta method", The American Statistician 46.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> fit.get_margeff().conf_int().round(3)
        array([[ 0.003,  0.015],
               [-0.064, -0.025]])
        """
        reach = critical_value(alpha, self._df) * self.margeff_se
        return np.stack([self.margeff - reach, self.margeff + reach], axis=-1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects and their tests, as a DataFrame.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.

        Returns
        -------
        DataFrame
            One row for each effect, with the columns that statsmodels' margins have.

        References
        ----------
        .. [1] McDonald and Moffitt (1980), "The uses of Tobit analysis", Review of Economics and
           Statistics 62.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> fit.get_margeff().summary_frame()[["dy/dx", "Std. Err."]].round(4)
               dy/dx  Std. Err.
        age   0.0092     0.0031
        educ -0.0445     0.0099
        """
        if self.margeff_cov is None:
            raise ValueError("With at='all' there is no summary. Use margeff and margeff_se.")
        parts = [self.margeff, self.margeff_se, self.tvalues, self.pvalues]
        parts += list(np.moveaxis(self.conf_int(alpha), -1, 0))
        columns = [_COLUMNS[self.margeff_options["method"]], "Std. Err.", "z", "Pr(>|z|)"]
        index: Any = self.names if self._index is None else self._index
        if self._outcomes is not None:
            index = pd.MultiIndex.from_product([self._outcomes, index], names=["endog", "exog"])
        table = np.column_stack([part.ravel(order="F") for part in parts])
        return pd.DataFrame(table, index, [*columns, "Conf. Int. Low", "Cont. Int. Hi."])

    def summary(self, alpha: float = 0.05) -> EscapedSummary:
        """The table of the effects and their tests, for printing or publishing.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.

        References
        ----------
        .. [1] McDonald and Moffitt (1980), "The uses of Tobit analysis", Review of Economics and
           Statistics 62.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> print(fit.get_margeff().summary().tables[1])
        ==============================================================================
                        dy/dx    std err          z      P>|z|      [0.025      0.975]
        ------------------------------------------------------------------------------
        age            0.0092      0.003      2.950      0.003       0.003       0.015
        educ          -0.0445      0.010     -4.477      0.000      -0.064      -0.025
        ==============================================================================
        """
        frame = self.summary_frame(alpha)
        names, values = row_labels(frame.index), frame.to_numpy()
        columns, use_t = (None, *values[:, :4].T, values[:, 4:]), self._df is not None
        table = summary_params(columns, yname="y", xname=names, alpha=alpha, use_t=use_t)
        if names:
            table[0][1].data = frame.columns[0]
        stubs = [f"{key.capitalize()}:" for key in self.margeff_options]
        options = [[value] for value in self.margeff_options.values()]
        head = SimpleTable(options, stubs=stubs, title=self._title)
        summary = EscapedSummary()
        summary.tables += [head, table]
        if self.notes:
            summary.add_extra_txt([textwrap.fill(note, 78) for note in self.notes])
        return summary

    def plot(self, alpha: float = 0.05, *, ax: Axes | None = None) -> Axes:
        """Draw the estimates with their confidence intervals.

        If a key of ``at`` or ``over`` takes three or more numbers, they are curves along the first
        such key. Otherwise each estimate has a row.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        References
        ----------
        .. [1] Williams (2012), "Using the margins command to estimate and interpret adjusted
           predictions and marginal effects", The Stata Journal 12.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + I(age ** 2)", fair.load().data)
        >>> model.fit().average_prediction(at={"age": range(20, 43)}).plot().get_xlabel()
        'age'
        """
        frame = self.summary_frame(alpha)
        which, method, _ = self.margeff_options.values()
        subject = "probability" if which == "probability" else f"{which} mean"
        effect = "Effect" if method == "dydx" else f"Effect, as {frame.columns[0]},"
        quantity = f"Predicted {subject}" if method == "mean" else f"{effect} on the {subject}"
        axes: Axes = draw(frame, quantity, ax, zero=method != "mean")
        return axes

    def _linearised(self) -> DeltaResults:
        frame = self.summary_frame()
        assert self.margeff_cov is not None
        values, errors = frame.to_numpy().T[:2]
        return DeltaResults(
            frame.index, values, errors, as_correlations(self.margeff_cov), self._df
        )

    @property
    def _title(self) -> str:
        is_mean = self.margeff_options["method"] == "mean"
        return "Average Predictions" if is_mean else "Marginal Effects"
