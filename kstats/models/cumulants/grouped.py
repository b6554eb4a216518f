"""The results of a fit of cumulants in each of many groups."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from kstats._accuracy import warn
from kstats._storage import Parameters, Stored
from kstats._typing import IntArray, Integer
from kstats._validation import as_integer, listed
from kstats.models.cumulants.cell_model import CellModel
from kstats.models.cumulants.covariance import Covariance, CovarianceEstimator
from kstats.models.cumulants.equality import equality_test
from kstats.models.cumulants.intervals import Inference, Interval
from kstats.models.cumulants.model import Cumulants, split_options
from kstats.models.cumulants.plots import draw_forest
from kstats.models.cumulants.results import CumulantsResults, CumulantsResultsWrapper, Statistic
from kstats.models.cumulants.summary import Footnotes
from kstats.models.inference.delta import DeltaMethod, DeltaResults
from kstats.models.inference.escaping import EscapedSummary
from kstats.models.inference.results import ChiSquareTest
from kstats.models.inference.summary import by_group, parameter_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


class GroupedCumulantsResults(Stored, DeltaMethod):
    """Cumulants with standard errors in each group. ``df.kstat.groupby(...).fit()`` returns one.

    Index it with a group's key for the `CumulantsResults` of that group, which are those of a fit
    to its rows alone. Iterating gives the keys.

    Attributes
    ----------
    params, bse, tvalues, pvalues, counts : DataFrame
        With a row for each group and a column for each parameter: the estimates, their standard
        errors, the test of each against zero, and the observations behind each.
    groups : Index
        The keys, as pandas lists them.
    nobs : Series
        The observations in each group.
    cov_type : str
        The kind of covariance.
    notes : list of str
        The summary's footnotes. They give the cause of every NaN, and name its groups.

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased estimators
       of cumulants", Statistics and Computing 19, Theorems 3.1 and 5.2.

    Examples
    --------
    >>> import kstats
    >>> from statsmodels.datasets import fair
    >>> fit = fair.load().data.kstat.groupby("religious")["age"].fit(2)
    >>> fit.bse.round(2)
                 k1    k2
    religious
    1.0        0.19  1.70
    2.0        0.14  1.11
    3.0        0.14  1.05
    4.0        0.29  1.91
    >>> fit[4].nobs
    656
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    tvalues: pd.DataFrame
    pvalues: pd.DataFrame
    counts: pd.DataFrame
    _derived = "params bse tvalues pvalues counts nobs cov_type notes"

    def __init__(
        self, model: CellModel, covariance: Covariance, groups: pd.Index, *, use_t: bool
    ) -> None:
        self._model, self.groups, self.cov_type = model, groups, covariance.kind
        self._inference = Inference(model.estimates, covariance, use_t)
        self._names = pd.Index(model.estimates.names)
        for name in get_args(Statistic):
            table = pd.DataFrame(getattr(self._inference, name), groups, self._names, copy=True)
            setattr(self, name, table)
        self.nobs = pd.Series(model.nobs, groups, copy=True)
        self._footnotes = Footnotes(model.estimates, covariance, groups)
        self._problems = self._footnotes.problems()
        self.notes = self._problems + self._footnotes.remarks(model.options["weight_type"])

    def _parameters(self) -> Parameters:
        _, covariance, use_t = self._inference
        parts = {"model": self._model.to_plain(), "covariance": vars(covariance)}
        return parts | {"groups": self.groups, "use_t": use_t}

    def _rebuild(self, parameters: Parameters) -> None:
        model = CellModel.from_plain(**parameters["model"])
        covariance = Covariance(**parameters["covariance"])
        super()._rebuild(parameters | {"model": model, "covariance": covariance})

    def __repr__(self) -> str:
        what = f"{listed(self._model.estimates.names)} in {len(self):,} groups"
        return f"<Fit of Cumulants: {what}, {self.cov_type} errors; see summary()>"

    def __len__(self) -> int:
        return len(self.groups)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.groups)

    def __contains__(self, key: Hashable) -> bool:
        return self._find(key) is not None

    def __getitem__(self, key: Hashable) -> CumulantsResults:
        """The results of one group. With several keys, pass a value of each."""
        if (g := self._find(key)) is None:
            raise KeyError(f"There is no group {key!r}. There are: {listed(self.groups.tolist())}.")
        return self._results_of(g)

    def items(self) -> Iterator[tuple[Hashable, CumulantsResults]]:
        """Each group's key with its results.

        Yields
        ------
        key : label
            A tuple, if there are several keys.
        results : CumulantsResults
            The fit of that group.

        References
        ----------
        .. [1] The pandas API reference, `pandas.DataFrame.groupby`.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = fair.load().data.kstat.groupby("religious")["age"].fit(2)
        >>> {key: round(group.quantile(0.9), 1) for key, group in fit.items()}
        {1.0: 35.5, 2.0: 37.1, 3.0: 38.6, 4.0: 40.6}
        """
        for g, key in enumerate(self.groups):
            yield key, self._results_of(g)

    def conf_int(self, alpha: float = 0.05, *, method: Interval = "wald") -> pd.DataFrame:
        """Confidence intervals, with one row for each group and parameter.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the nominal coverage.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            As in `CumulantsResults.conf_int`.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper ones in column 1.

        References
        ----------
        .. [1] Hall (1992), "On the removal of skewness by transformation", Journal of the Royal
           Statistical Society B 54.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = fair.load().data.kstat.groupby("religious")["affairs"].fit(2)
        >>> fit.conf_int(method="adjusted").loc[4].round(2)
                      0     1
        parameter
        k1         0.18  0.32
        k2         0.39  1.23
        """
        covariance = self._inference.covariance
        if method == "studentized" and covariance.awaits_studentizing:
            covariance = covariance.with_studentized(self._model.blocks())
            self._inference = self._inference._replace(covariance=covariance)
        limits = self._inference.limits(alpha, method).reshape(-1, 2)
        return pd.DataFrame(limits, by_group(self.groups, self._names))

    def summary_frame(self, alpha: float = 0.05, *, method: Interval = "wald") -> pd.DataFrame:
        """The numbers of the summary, with one row for each group and parameter.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            The kind of interval, as in `CumulantsResults.conf_int`.

        Returns
        -------
        DataFrame
            With the columns params, bse, tvalues, pvalues, counts, lower and upper. The index has
            the keys, and then a level named "parameter".

        References
        ----------
        .. [1] statsmodels, ``ContrastResults.summary_frame``.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = fair.load().data.kstat.groupby("religious")["age"].fit(2)
        >>> fit.summary_frame()[["params", "bse", "counts"]].head(4).round(2)
                             params   bse  counts
        religious parameter
        1.0       k1          27.70  0.19    1021
                  k2          37.05  1.70    1021
        2.0       k1          28.62  0.14    2267
                  k2          43.68  1.11    2267
        """
        columns = {name: getattr(self._inference, name).ravel() for name in get_args(Statistic)}
        limits = self.conf_int(alpha, method=method)
        columns["lower"], columns["upper"] = limits.to_numpy().T
        return pd.DataFrame(columns, limits.index)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        method: Interval = "wald",
        title: str | None = None,
        max_groups: Integer = 200,
    ) -> EscapedSummary:
        """The table of the groups, for printing or publishing.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            The kind of interval, as in `CumulantsResults.conf_int`.
        title : str, optional
            Another title for the table.
        max_groups : int, default 200
            The most groups to list. A footnote says if there are more.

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
        >>> fit = fair.load().data.kstat.groupby("religious")["age"].fit([2])
        >>> fit.summary().tables[0].title
        'Cumulants of age by religious'
        """
        frame, labels = self.summary_frame(alpha, method=method), self._model.labels
        shown = as_integer(max_groups, "max_groups", minimum=1)
        table = parameter_table(
            frame.head(shown * len(self._names)), alpha, use_t=self._inference.use_t
        )
        kind = "Standardized Cumulants" if self._model.options["standardized"] else "Cumulants"
        keys = ", ".join("group" if name is None else str(name) for name in self.groups.names)
        of = f" of {labels.variables[0]}" if labels.flat else ""
        table.title = title or f"{kind}{of} by {keys}"
        notes = self._problems + self._footnotes.remarks(
            self._model.options["weight_type"], method=method
        )
        if shown < len(self):
            notes.insert(
                0,
                f"These are the first {shown:,} of {len(self):,} groups. summary_frame() has all.",
            )
        summary = EscapedSummary()
        summary.tables.append(table)
        summary.add_extra_txt([textwrap.fill(note, 78) for note in notes])
        return summary

    def test_equal(self, parameters: str | Sequence[str] | None = None) -> ChiSquareTest:
        """Wald's test that all the groups have the same value of some parameters.

        The groups are taken to be independent, except through the clusters that they share.

        Parameters
        ----------
        parameters : str or list of str, optional
            Their names; by default, all. ``"k2"`` stands for ``"k2(wage)"`` and for the variance of
            any other column.

        Returns
        -------
        ChiSquareTest
            The named tuple of `statistic`, `pvalue` and `df`.

        Raises
        ------
        ValueError
            If fewer than two groups have standard errors.

        Warns
        -----
        statsmodels.tools.sm_exceptions.EstimationWarning
            If it leaves out groups whose standard errors are zero or undefined.
        statsmodels.tools.sm_exceptions.SpecificationWarning
            If the groups are so many and so small that the p-value is unreliable.

        References
        ----------
        .. [1] Cochran (1954), "The combination of estimates from different experiments",
           Biometrics 10.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = fair.load().data.kstat.groupby("religious")["age"].fit(2)
        >>> test = fit.test_equal("k2")
        >>> round(test.statistic), test.df
        (64, 3)
        """
        estimates, covariance, _ = self._inference
        return equality_test(estimates, covariance, self._positions(parameters), self.groups)

    def plot(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        method: Interval = "wald",
        fig: Figure | SubFigure | None = None,
    ) -> Figure:
        """Draw a forest plot: a panel for each parameter, with each group's estimate and interval.

        Parameters
        ----------
        parameters : str or list of str, optional
            Their names, as in `test_equal`; by default, all.
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        method : {"wald", "adjusted", "percentile", "studentized"}, default "wald"
            The kind of interval, as in `CumulantsResults.conf_int`.
        fig : matplotlib Figure or SubFigure, optional
            An empty figure to draw in. The default is a new one.

        Returns
        -------
        matplotlib Figure or SubFigure
            The figure that was drawn in.

        References
        ----------
        .. [1] Lewis and Clarke (2001), "Forest plots: trying to see the wood and the trees",
           BMJ 322.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = fair.load().data.kstat.groupby("religious")["age"].fit(3)
        >>> [ax.get_title() for ax in fit.plot(["k2", "k3"]).axes]
        ['k2', 'k3']
        """
        chosen, estimates = self._positions(parameters), self._model.estimates
        bounds = self.conf_int(alpha, method=method).to_numpy().reshape(len(self), -1, 2)
        return cast("Figure", draw_forest(estimates, bounds, chosen, self.groups, alpha, fig))

    def remove_data(self) -> None:
        """Drop the rows, to store or share a small object. Tables, tests and plots still work.

        References
        ----------
        .. [1] Seabold and Perktold (2010), "statsmodels: Econometric and statistical modeling with
           Python", 9th Python in Science Conference.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> fit = fair.load().data.kstat.groupby("religious")["age"].fit(2)
        >>> fit.remove_data()
        >>> fit[4].model.endog is None
        True
        """
        self._model = self._model.without_data()
        covariance = replace(self._inference.covariance, clusters=None)
        self._inference = self._inference._replace(covariance=covariance)

    def _linearised(self) -> DeltaResults:
        return self._inference.linearised(self.groups, [self._footnotes.description])

    def _results_of(self, g: int) -> CumulantsResults:
        _, covariance, use_t = self._inference
        return results_of(self._model, covariance, g, use_t=use_t)

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {_comparable(key): g for g, key in enumerate(self.groups)}

    def _find(self, key: Hashable) -> int | None:
        if isinstance(self.groups, pd.DatetimeIndex | pd.PeriodIndex) and isinstance(key, str):
            with contextlib.suppress(KeyError, ValueError):  # such as "1994-03", for one month
                (key,) = self.groups[np.ravel(np.arange(len(self))[self.groups.get_loc(key)])]
        return self._places.get(_comparable(key))

    def _positions(self, parameters: str | Sequence[str] | None) -> list[int]:
        names, chosen = self._model.estimates.names, []
        parameters = names if parameters is None else parameters
        for given in parameters if pd.api.types.is_list_like(parameters) else [parameters]:
            matches = [i for i, name in enumerate(names) if given in (name, name.partition("(")[0])]
            if not matches:
                raise KeyError(f"There is no parameter {given!r}. There are: {listed(names)}.")
            chosen += matches
        if not chosen:
            raise ValueError("parameters must name at least one.")
        return list(dict.fromkeys(chosen))


def _comparable(key: Hashable) -> Hashable:
    """A key with None for every kind of missing value, as those do not equal themselves."""
    parts = key if isinstance(key, tuple) else (key,)
    return tuple(None if pd.api.types.is_scalar(x) and pd.isna(x) else x for x in parts)


def results_of(
    model: CellModel, covariance: Covariance, g: int, *, use_t: bool
) -> CumulantsResults:
    """Those of one cell."""
    own = CumulantsResults(Cumulants._of(model, g), covariance.cell(g, model.span(g)), use_t)
    return CumulantsResultsWrapper(own)


def fit_groups(
    data: Any, order: Any, keys: pd.Index, rows: tuple[IntArray, IntArray], options: dict[str, Any]
) -> GroupedCumulantsResults:
    """The fit of each group. `rows` has theirs, group after group, and the bounds of those."""
    of_model, of_fit = split_options(options)
    model = CellModel.read(data, order, rows, **of_model)
    assert model.rows is not None
    estimator = CovarianceEstimator(
        model.rows, model.blocks(), model.estimates, of_fit["rng"], of_fit["progress"]
    )
    covariance = estimator.estimate(of_fit["cov_type"], of_fit["cov_kwds"])
    results = GroupedCumulantsResults(model, covariance, keys, use_t=bool(of_fit["use_t"]))
    if results._problems:
        warn(" ".join(results._problems), EstimationWarning)
    return results
