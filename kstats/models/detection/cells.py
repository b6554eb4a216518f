"""A table whose cells are intervals."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from kstats._storage import Stored
from kstats._typing import FloatArray
from kstats._validation.reported import ABOVE, BELOW, BETWEEN, MEASURED, MISSING, SIDES
from kstats.models import normal_fit
from kstats.models.detection.plots import plot_pattern, plot_quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_ROWS = 10


class CensoredCells(Stored):
    """A table of measured, censored and missing values, as ``df.mvn.censored`` has read it.

    Select from it as from a DataFrame: ``cells[["lead", "zinc"]]`` has those columns, and
    ``cells[df["depth"] > 10]`` those rows.

    Attributes
    ----------
    lower, upper : DataFrame
        The bounds of each cell, with the labels of the data. They are equal where the value was
        measured, infinite at an open end, and both NaN where it is missing.

    References
    ----------
    .. [1] Helsel (2005), "Nondetects and Data Analysis: Statistics for Censored Environmental
       Data", Wiley.

    Examples
    --------
    >>> import kstats, pandas as pd
    >>> cells = pd.DataFrame({"lead": ["1.2", "<0.5", None, ">9"]}).mvn.censored()
    >>> cells.lower["lead"].tolist(), cells.upper["lead"].tolist()
    ([1.2, -inf, nan, 9.0], [1.2, 0.5, nan, inf])
    """

    _stored = "lower upper"
    __iter__ = None  # or Python would ask for the columns 0, 1, 2, ...

    def __init__(self, lower: pd.DataFrame, upper: pd.DataFrame) -> None:
        self.lower, self.upper = lower, upper

    def __getitem__(self, key: Hashable | Sequence[Hashable] | ArrayLike) -> CensoredCells:
        chosen: Any = key
        return CensoredCells(pd.DataFrame(self.lower[chosen]), pd.DataFrame(self.upper[chosen]))

    def __repr__(self) -> str:
        rows, count = self.lower.shape
        head = CensoredCells(self.lower.head(_SHOWN_ROWS), self.upper.head(_SHOWN_ROWS))
        forms = {MEASURED: "{0:g}", BELOW: "<{1:g}", ABOVE: ">{0:g}", BETWEEN: "{0:g} to {1:g}"}
        write = np.frompyfunc(lambda side, *ends: forms.get(side, "NaN").format(*ends), 3, 1)
        texts = write(head._sides(), head.lower.to_numpy(), head.upper.to_numpy())
        table = pd.DataFrame(texts, head.lower.index, head.lower.columns)
        more = "\n..." if rows > _SHOWN_ROWS else ""
        return f"<CensoredCells: {rows:,} rows, {count:,} columns>\n{table!r}{more}"

    def summary(self) -> pd.DataFrame:
        """Count each kind of cell in each column, and list the limits.

        Returns
        -------
        DataFrame
            A row for each column. It has the numbers of cells that are ``measured``, ``below`` a
            limit, ``above`` one, ``between`` two and ``missing``; the ``share_censored`` of those
            that are not missing; and the distinct ``lower_limits`` and ``upper_limits``, as tuples.

        References
        ----------
        .. [1] Helsel (2005), "Nondetects and Data Analysis: Statistics for Censored Environmental
           Data", Wiley.

        Examples
        --------
        >>> import kstats, pandas as pd
        >>> cells = pd.DataFrame({"lead": ["1.2", "<0.5", None, "<1", "3"]}).mvn.censored()
        >>> cells.summary()[["measured", "below", "missing", "share_censored", "lower_limits"]]
              measured  below  missing  share_censored lower_limits
        lead         2      2        1             0.5   (0.5, 1.0)
        """
        sides = self._sides()
        counts = {name: (sides == side).sum(axis=0) for side, name in enumerate(SIDES)}
        table = pd.DataFrame(counts, self.lower.columns)
        known = len(sides) - table["missing"]
        table["share_censored"] = (known - table["measured"]) / known
        table["lower_limits"] = _distinct(self.upper.to_numpy(), sides == BELOW)
        table["upper_limits"] = _distinct(self.lower.to_numpy(), sides == ABOVE)
        return table

    def fit(self, log: bool = False, **options: Any) -> normal_fit.NormalFitResults:
        """Estimate the mean and the covariance by maximum likelihood, from every cell.

        Parameters
        ----------
        log : bool, default False
            Fit the natural logarithms, as suits most concentrations. The mean and the covariance
            are then on that scale, and imputations in the data's own units.
        **options
            The keywords of the search and of the standard errors, such as ``weights``,
            ``cov_type``, ``workers`` and ``progress``.

        Returns
        -------
        NormalFitResults
            With ``mean``, ``cov``, ``corr`` and their standard errors, ``impute`` and
            ``imputations``.

        Raises
        ------
        ValueError
            If a column has no measured value, or if under `log` a value or a limit is not positive.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 4.1.

        Examples
        --------
        >>> import kstats, numpy as np, pandas as pd
        >>> logs = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
        >>> cells = pd.DataFrame(np.exp(logs), columns=["a", "b"]).mvn.censored(lower=1)
        >>> cells.fit(log=True).cov.round(1)
             a    b
        a  1.0  0.6
        b  0.6  1.0
        """
        return normal_fit.fit_intervals(self.lower, self.upper, log=log, **options)

    def plot(self, *, sort: bool = False, ax: Axes | None = None) -> Axes:
        """Draw the pattern of non-detects: the table, with a colour for each kind of cell.

        Parameters
        ----------
        sort : bool, default False
            Put rows of one pattern together, which shows the columns that are censored together.
            The data's own order shows changes over time or between batches.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes. Past 1,000 rows, each band has the mean colour of several.

        References
        ----------
        .. [1] Little and Rubin (2002), "Statistical Analysis with Missing Data", Wiley.

        Examples
        --------
        >>> import kstats, pandas as pd
        >>> df = pd.DataFrame({"lead": ["1.2", "<0.5", None], "zinc": [">200", "35", "<5"]})
        >>> [label.get_text() for label in df.mvn.censored().plot().get_xticklabels()]
        ['lead (50%)', 'zinc (67%)']
        """
        if self.lower.empty:
            raise ValueError("There is no cell to plot.")
        drawn: Axes = plot_pattern(self._sides(), self.lower.columns, sort=sort, ax=ax)
        return drawn

    def plot_qq(self, log: bool = False, *, fig: Figure | None = None) -> Figure:
        """Draw a normal Q-Q plot of each column, in which the censored cells count in the ranks.

        The points are the measured values, at the quantiles that Turnbull's estimate gives them.
        That is Kaplan and Meier's if all limits are on one side. The line is the column's own
        maximum-likelihood fit, and the dotted lines are its limits.

        Parameters
        ----------
        log : bool, default False
            Compare with a lognormal distribution, on a logarithmic axis.
        fig : matplotlib.figure.Figure, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each column.

        References
        ----------
        .. [1] Turnbull (1976), "The empirical distribution function with arbitrarily grouped,
           censored and truncated data", Journal of the Royal Statistical Society B 38.

        Examples
        --------
        >>> import kstats, pandas as pd
        >>> cells = pd.DataFrame({"lead": ["1.2", "<0.5", "3", "<1", "0.7"]}).mvn.censored()
        >>> cells.plot_qq(log=True).axes[0].lines[0].get_ydata().round(1)
        array([0.7, 1.2, 3. ])
        """
        drawn: Figure = plot_quantiles(self.lower, self.upper, log=log, fig=fig)
        return drawn

    def _sides(self) -> NDArray[np.int8]:
        low, high = self.lower.to_numpy(), self.upper.to_numpy()
        kinds = [np.isnan(low), low == high, low == -np.inf, high == np.inf]
        return np.select(kinds, [MISSING, MEASURED, BELOW, ABOVE], BETWEEN).astype(np.int8)


def _distinct(limits: FloatArray, cells: NDArray[np.bool_]) -> list[tuple[float, ...]]:
    return [tuple(np.unique(x[rows]).tolist()) for x, rows in zip(limits.T, cells.T, strict=True)]
