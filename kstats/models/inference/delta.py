"""Standard errors for functions of the parameters of any fit."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning

from kstats._accuracy import warn
from kstats._names import unnamed
from kstats._storage import Stored
from kstats._typing import FloatArray
from kstats._validation import listed, real_array
from kstats.models.inference.escaping import EscapedSummary
from kstats.models.inference.gradients import slopes
from kstats.models.inference.summary import as_alpha, by_group, parameter_table

Function: TypeAlias = Callable[[pd.Series], ArrayLike | Mapping[Any, float]]

_DOUBTFUL = 1e-5  # the relative error of a derivative, from which the caller is told
_NOTE = "Standard errors are by the delta method, which takes the function to be nearly linear "
_NOTE += "within a few standard errors of the estimates."


@unnamed
class DeltaMethod:
    """`delta_method`, for results that can give their estimates as `DeltaResults`."""

    def delta_method(self, function: Function) -> DeltaResults:
        """Any smooth function of the estimates, with standard errors and intervals.

        Parameters
        ----------
        function : callable
            It takes the estimates as a Series, by their names, and returns a number, or several in
            a dict, a Series or a list. In a fit by groups it is applied to each group. Its
            derivatives are numerical, with steps that follow each parameter's own scale.

        Returns
        -------
        DeltaResults
            With ``params``, ``bse``, ``conf_int()`` and ``summary()``.

        Warns
        -----
        statsmodels.tools.sm_exceptions.EstimationWarning
            If a result or its standard error is NaN.
        kstats.AccuracyWarning
            If the function is too rough at the estimates for five digits of a derivative.

        References
        ----------
        .. [1] Oehlert (1992), "A note on the delta method", The American Statistician 46.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> sd = fit.delta_method(lambda p: {"sd": p["k2"] ** 0.5, "cv": p["k2"] ** 0.5 / p["k1"]})
        >>> sd.summary_frame()[["params", "bse"]].round(3)
             params     bse
        sd  169.228  11.185
        cv    0.184   0.012
        """
        if not callable(function):
            raise TypeError(
                f"function must be callable, such as lambda p: p['a'] / p['b'], not {function!r}."
            )
        return _applied(function, self._linearised())

    def _linearised(self) -> DeltaResults:
        raise NotImplementedError


class DeltaResults(Stored, DeltaMethod):
    """Functions of a fit's estimates, with their standard errors. ``delta_method`` returns one.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or DataFrame
        The values, their standard errors, and the test of each against zero. A single number is
        labelled "value". After a fit by groups, they are DataFrames with a row for each group.
    notes : list of str
        The summary's footnotes.

    References
    ----------
    .. [1] Oehlert (1992), "A note on the delta method", The American Statistician 46.

    Examples
    --------
    >>> import kstats
    >>> from statsmodels.datasets import fair
    >>> fit = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0).fit()
    >>> ratio = fit.delta_method(lambda p: p["educ"] / p["age"])
    >>> round(ratio.params.item(), 2), round(ratio.bse.item(), 2)
    (-4.86, 1.94)
    """

    _stored = "_names _values _errors _correlations _dof _groups notes"
    _derived = "params bse tvalues pvalues"

    def __init__(
        self,
        names: Sequence[Hashable] | pd.Index,
        values: FloatArray,
        errors: FloatArray,
        correlations: FloatArray,
        dof: FloatArray | float | None,
        groups: pd.Index | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """The arrays may have a first axis for the groups. `dof` is None for the normal."""
        self._names = names if isinstance(names, pd.Index) else pd.Index(list(names))
        self._groups, self.notes = groups, list(notes)
        self._values, self._errors = np.atleast_2d(values * 1.0, errors)
        self._correlations = correlations.reshape(*self._values.shape, len(names))
        self._dof = None if dof is None else np.broadcast_to(dof, self._values.shape)
        ratios = self._values / np.where(self._errors > 0, self._errors, np.nan)
        size = np.abs(ratios)
        tails = stats.norm.sf(size) if self._dof is None else stats.t.sf(size, self._dof)
        self.params, self.bse, self.tvalues, self.pvalues = (
            pd.Series(x[0], self._names, copy=True)
            if groups is None
            else pd.DataFrame(x, groups, self._names, copy=True)
            for x in (self._values, self._errors, ratios, 2 * np.asarray(tails))
        )

    def __repr__(self) -> str:
        return f"<Delta method: {listed(self._names.tolist())}; see summary()>"

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the values.

        Returns
        -------
        DataFrame
            After a fit by groups, that of each group, stacked as by ``groupby().cov()``.

        References
        ----------
        .. [1] Oehlert (1992), "A note on the delta method", The American Statistician 46.

        Examples
        --------
        >>> import kstats
        >>> fit = kstats.Cumulants([1, 2, 4, 8, 9], 1).fit()
        >>> fit.delta_method(lambda p: {"a": p["k1"], "b": -2 * p["k1"]}).cov_params().round(2)
              a      b
        a  2.54  -5.08
        b -5.08  10.16
        """
        matrices = self._correlations * self._errors[:, None] * self._errors[:, :, None]
        return pd.DataFrame(matrices.reshape(-1, len(self._names)), self._index, self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each value plus and minus a multiple of its standard error.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the nominal coverage.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper ones in column 1.

        References
        ----------
        .. [1] Oehlert (1992), "A note on the delta method", The American Statistician 46.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> fit.delta_method(lambda p: p["k2"] ** 0.5).conf_int().round()
                   0      1
        value  147.0  191.0
        """
        tail = as_alpha(alpha) / 2
        width = stats.norm.isf(tail) if self._dof is None else stats.t.isf(tail, self._dof)
        limits = self._values.reshape(-1, 1) + np.outer(width * self._errors, [-1, 1])
        return pd.DataFrame(limits, self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The numbers of the summary, with one row for each value.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.

        Returns
        -------
        DataFrame
            With the columns params, bse, tvalues, pvalues, lower and upper.

        References
        ----------
        .. [1] statsmodels, ``ContrastResults.summary_frame``.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> fit.delta_method(lambda p: p["k2"] ** 0.5).summary_frame().round(1)
               params   bse  tvalues  pvalues  lower  upper
        value   169.2  11.2     15.1      0.0  147.0  191.4
        """
        columns = {name: np.ravel(getattr(self, name)) for name in self._derived.split()}
        columns["lower"], columns["upper"] = self.conf_int(alpha).to_numpy().T
        return pd.DataFrame(columns, self._index)

    def summary(self, alpha: float = 0.05) -> EscapedSummary:
        """The table of the values, for printing or publishing.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.

        References
        ----------
        .. [1] Oehlert (1992), "A note on the delta method", The American Statistician 46.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> print(fit.delta_method(lambda p: {"sd": p["k2"] ** 0.5}).summary().tables[0])
                                         Delta Method
        ==============================================================================
                     estimate    std err          t      P>|t|      [0.025      0.975]
        ------------------------------------------------------------------------------
        sd             169.23       11.2     15.130      0.000       147.0       191.4
        ==============================================================================
        """
        summary = EscapedSummary()
        table = parameter_table(self.summary_frame(alpha), alpha, use_t=self._dof is not None)
        table.title = "Delta Method"
        summary.tables.append(table)
        summary.add_extra_txt([textwrap.fill(note, 78) for note in self.notes])
        return summary

    @property
    def _index(self) -> pd.Index:
        return self._names if self._groups is None else by_group(self._groups, self._names)

    def _linearised(self) -> DeltaResults:
        return self


class _NamedEstimates(pd.Series):
    """Estimates that answer to a position too, and to ``k2`` if only one is a ``k2(...)``."""

    def __getitem__(self, key: Any) -> Any:
        if self.index.inferred_type == "string":
            if pd.api.types.is_integer(key):
                return self.iloc[key]
            if isinstance(key, str) and key not in self.index:
                if len(matches := [x for x in self.index if x.startswith(f"{key}(")]) != 1:
                    raise KeyError(
                        f"There is no estimate {key!r}, only {listed(list(self.index))}."
                    )
                key = matches[0]
        return super().__getitem__(key)


def as_correlations(covariance: FloatArray) -> FloatArray:
    """Of one matrix or of a stack. They are zero beside a variance of zero."""
    variances = np.linalg.diagonal(covariance)
    sd = np.sqrt(np.where(variances > 0, variances, np.where(variances == 0, np.inf, np.nan)))
    return np.asarray(covariance / sd[..., None] / sd[..., None, :])


def _applied(function: Function, given: DeltaResults) -> DeltaResults:
    """The function at the estimates of each group, and its covariance."""

    def call(point: FloatArray) -> Any:
        return function(_NamedEstimates(point, given._names, copy=True))

    def along(point: FloatArray, j: int, x: float) -> FloatArray:
        point = point.copy()
        point[j] = x
        try:
            return _numbers(call(point))
        except (ArithmeticError, ValueError):  # outside its domain, as in math.log(-1)
            return np.full(len(names), np.nan)

    with np.errstate(all="ignore"):
        # The group with the most estimates names the results, and shows any fault of the function.
        names = _names_of(call(given._values[np.isnan(given._values).sum(axis=1).argmin()]))
        values = np.array([along(point, 0, point[0]) for point in given._values])
        changes, doubts = np.zeros((2, *values.shape, len(given._names)))
        for g, j in np.argwhere(np.isfinite(given._values) & (given._errors != 0)):
            x, error = float(given._values[g, j]), float(given._errors[g, j])
            unit = error if np.isfinite(error) else abs(x) or 1.0
            moved = partial(along, given._values[g], j)
            changes[g, :, j], doubts[g, :, j] = slopes(moved, x, unit, values[g])
        sizes = np.abs(changes).max(axis=2)
        doubt = np.fmax.reduce(doubts.max(axis=2) / sizes, None, where=sizes > 0, initial=0)
        errors, correlations = _propagated(changes, given._correlations)
    errors[~np.isfinite(values)] = np.nan
    dof = given._dof
    if dof is not None:  # the least of those that a result depends on
        dof = np.where(changes != 0, dof[:, None], dof.max(axis=1)[:, None, None]).min(axis=2)

    notes = [note for note in given.notes if note != _NOTE] + [_NOTE]
    if len(lost := np.flatnonzero(np.isnan(errors).any(axis=0))):
        where = "" if given._groups is None else " in some groups"
        notes.append(
            f"There is no standard error of {listed(names[lost].tolist())}{where}: the function "
            "has no value or no derivative at the estimates, or uses one that has no standard "
            "error or is beyond the range of doubles."
        )
        warn(notes[-1], EstimationWarning)
    if doubt > _DOUBTFUL:
        warn(
            f"A derivative of the function may be off by {doubt:.0e} of its size, and so may the "
            "standard errors. The function is not smooth at the estimates, or rounds them."
        )
    return DeltaResults(names, values, errors, correlations, dof, given._groups, notes)


def _propagated(changes: FloatArray, correlations: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The standard errors and correlations of results, from their changes per standard error."""
    sizes = np.abs(changes).max(axis=2, keepdims=True)  # whose squares may be out of range
    changes, unknown = changes / np.where(sizes == 0, 1, sizes), np.isnan(correlations)
    covariance = changes @ np.where(unknown, 0, correlations) @ changes.mT
    used = (changes != 0) * 1.0
    covariance[used @ unknown @ used.mT > 0] = np.nan
    variances = np.linalg.diagonal(covariance)
    covariance[np.abs(variances) < 1e-14] = 0  # what perfect correlations leave
    return np.sqrt(variances) * sizes[..., 0], as_correlations(covariance)


def _names_of(result: Any) -> pd.Index:
    if result is None or np.ndim(result) > 1 or not len(values := _numbers(result)):
        raise TypeError(
            "function must return a number, or several in a dict, a Series or a list, not "
            f"{result!r}. For a table, return its stack()."
        )
    if isinstance(result, (Mapping, pd.Series)):
        return pd.Series(values, result.keys()).index
    return pd.RangeIndex(len(values)) if np.ndim(result) else pd.Index(["value"])


def _numbers(result: Any) -> FloatArray:
    values = list(result.values()) if isinstance(result, Mapping) else result
    if isinstance(values, float):
        return np.array([values])
    values = np.atleast_1d(real_array(values, "What function returns"))
    if values.ndim > 1:
        raise TypeError("function must return one number for each label.")
    return values
