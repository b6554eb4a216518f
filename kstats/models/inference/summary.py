"""The tables of a fit, in both of statsmodels' forms."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary2 import summary_params
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params

from kstats._names import unnamed
from kstats.models.inference.escaping import EscapedSummary, EscapedSummary2


class Report(NamedTuple):
    """What a summary shows around the parameters: two columns of labelled values, and notes."""

    title: str
    left: list[tuple[str, str]]
    right: list[tuple[str, str]]
    notes: list[str]


@unnamed
class SummaryMethods:
    """`summary` and `summary2`, for results that provide a `Report`."""

    model: Any
    use_t: bool
    _float_format = "%.4f"

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> EscapedSummary:
        """The table of the fit, for printing or publishing.

        Parameters
        ----------
        yname : str, optional
            Another name for the outcome.
        xname : list of str, optional
            Other names for the parameters.
        title : str, optional
            Another title for the table.
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.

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
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
        >>> print(fit.summary().tables[1])
        ==============================================================================
                         coef    std err          z      P>|z|      [0.025      0.975]
        ------------------------------------------------------------------------------
        Intercept     -1.3773      0.579     -2.379      0.017      -2.512      -0.243
        age            0.0317      0.011      2.943      0.003       0.011       0.053
        educ          -0.1540      0.034     -4.483      0.000      -0.221      -0.087
        sigma          4.7402      0.082     57.703      0.000       4.582       4.904
        ==============================================================================
        """
        names, report, summary = self._names(xname), self._report(yname), EscapedSummary()
        left = [(label, [value]) for label, value in report.left]
        right = [(label, [value]) for label, value in report.right]
        summary.add_table_2cols(self, title or report.title, left, right, xname=names)
        if report.notes:
            summary.add_extra_txt([textwrap.fill(note, 78) for note in report.notes])
        self._add_parameters(summary, names, as_alpha(alpha))
        return summary

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> EscapedSummary2:
        """The tables of `summary` as DataFrames, in the form of statsmodels' ``summary2``.

        Parameters
        ----------
        yname : str, optional
            Another name for the outcome.
        xname : list of str, optional
            Other names for the parameters.
        title : str, optional
            Another title for the table.
        alpha : float, default 0.05
            One minus the coverage of the confidence intervals.
        float_format : str, optional
            How to print the estimates. The default is "%.4f", and "%.5g" for cumulants.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            Its ``tables`` are DataFrames.

        References
        ----------
        .. [1] Seabold and Perktold (2010), "statsmodels: Econometric and statistical modeling with
           Python", 9th Python in Science Conference.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = kstats.Cumulants(fair.load().data["age"], 3).fit()
        >>> fit.summary2().tables[1][["Coef.", "Std.Err."]].round(2)
             Coef.  Std.Err.
        k1   29.08      0.09
        k2   46.89      0.66
        k3  185.01      5.38
        """
        names, report, summary = self._names(xname), self._report(yname), EscapedSummary2()
        head = pd.concat([pd.DataFrame(side) for side in (report.left, report.right)], axis=1)
        summary.add_array(head.fillna("").to_numpy(), align="l")
        table = summary_params(self, xname=names, alpha=as_alpha(alpha), use_t=self.use_t)
        summary.add_df(table, float_format=float_format or self._float_format)
        summary.add_title(title or report.title)
        summary.extra_txt += report.notes
        return summary

    def _report(self, yname: str | None) -> Report:
        raise NotImplementedError

    def _add_parameters(self, summary: EscapedSummary, names: list[str], alpha: float) -> None:
        summary.add_table_params(self, xname=names, alpha=alpha, use_t=self.use_t)

    def _names(self, xname: list[str] | None) -> list[str]:
        """The names that the caller wants in a summary, or else the parameters' own."""
        own = self.model.data.param_names
        names = list(own if xname is None or not len(xname) else xname)
        if len(names) != len(own):
            raise ValueError(f"xname must have {len(own)} names, but has {len(names)}.")
        return names


def parameter_table(frame: pd.DataFrame, alpha: float, *, use_t: bool) -> SimpleTable:
    """A `summary_frame` as text."""
    letter = "t" if use_t else "z"
    # statsmodels' fixed decimals would show the variance of daily returns, and its error, as 0.000.
    columns = [
        ("estimate", [f"{x:#.5g}" for x in frame["params"]]),
        ("std err", [f"{x:#.3g}" for x in frame["bse"]]),
        (letter, [f"{t:.3f}" if abs(t) < 1e4 else f"{t:.3g}" for t in frame["tvalues"]]),
        (f"P>|{letter}|", [f"{p:.3f}" for p in frame["pvalues"]]),
        (f"[{alpha / 2:g}", [f"{x:#.4g}" for x in frame["lower"]]),
        (f"{1 - alpha / 2:g}]", [f"{x:#.4g}" for x in frame["upper"]]),
    ]
    if "counts" in frame:
        columns.append(("n", [str(count) for count in frame["counts"]]))
    headers, cells = zip(*columns, strict=True)
    rows = [[cell.removesuffix(".") for cell in row] for row in zip(*cells, strict=True)]
    stubs = list(map(row_text, frame.index))
    return SimpleTable(rows, list(headers), stubs, txt_fmt=fmt_params)


def row_text(label: Hashable) -> str:
    """A label as text, with commas between the levels of a MultiIndex."""
    parts = label if isinstance(label, tuple) else (label,)
    return ", ".join(str(x).removesuffix(" 00:00:00") for x in parts)


def by_group(groups: pd.Index, names: pd.Index) -> pd.MultiIndex:
    """The labels of a table that has a row for each group and parameter."""
    inner = names.to_flat_index()[np.tile(np.arange(len(names)), len(groups))]
    outer = map(groups.repeat(len(names)).get_level_values, range(groups.nlevels))
    return pd.MultiIndex.from_arrays([*outer, inner], names=[*groups.names, "parameter"])


def critical_value(alpha: float, df: float | None) -> float:
    """The two-sided critical value of Student's t, or of the normal if `df` is None."""
    tail = as_alpha(alpha) / 2
    return float(stats.norm.isf(tail) if df is None else stats.t.isf(tail, df))


def as_alpha(alpha: float) -> float:
    """A significance level."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05, not {alpha}.")
    return alpha
