"""The tables of a fit of cumulants."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params

from kstats.models.escaping import EscapedSummary

if TYPE_CHECKING:
    from kstats.models.cumulants.results import CumulantsResults


def summarize(
    results: CumulantsResults, yname: str | None, names: list[str], title: str, alpha: float
) -> EscapedSummary:
    """The header, a row for each parameter, and the notes."""
    if len(names) != len(results.params):
        raise ValueError(f"xname must have {len(results.params)} names, but has {len(names)}.")
    variables = results.model.endog_names
    variables = variables if isinstance(variables, str) else ", ".join(variables)
    fewest, most = results.counts.min(), results.counts.max()
    summary = EscapedSummary()
    summary.add_table_2cols(
        results,
        title=title,
        gleft=[
            ("Variables:", [yname or textwrap.shorten(variables, 40, placeholder=" ...")]),
            ("Covariance Type:", [results.cov_type]),
        ],
        gright=[
            ("No. Observations:", [str(results.nobs)]),
            ("Df Residuals:", [f"{results.df_resid:.{0 if results.df_resid % 1 == 0 else 1}f}"]),
        ],
        xname=names,
    )

    # statsmodels' fixed decimals would show the variance of daily returns, and its error, as 0.000.
    letter = "t" if results.use_t else "z"
    headers = [
        "estimate",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    columns = (
        results.params,
        results.bse,
        results.tvalues,
        results.pvalues,
        *results.conf_int(alpha).T,
    )
    rows = [
        [
            f"{value:#.5g}",
            f"{error:#.3g}",
            f"{t:.3f}" if abs(t) < 1e4 else f"{t:.3g}",
            f"{p:.3f}",
            f"{low:#.4g}",
            f"{high:#.4g}",
        ]
        for value, error, t, p, low, high in zip(*columns, strict=True)
    ]
    rows = [[cell.removesuffix(".") for cell in row] for row in rows]
    if not fewest == most == results.nobs:
        headers.append("n")
        rows = [[*row, str(count)] for row, count in zip(rows, results.counts, strict=True)]
    summary.tables.append(SimpleTable(rows, headers, names, txt_fmt=fmt_params))
    summary.add_extra_txt([textwrap.fill(note, 78) for note in results.notes])
    return summary
