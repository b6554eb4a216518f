"""The fit of a table in which each cell is known to lie in an interval of its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import SpecificationWarning

from kstats._accuracy import warn
from kstats._storage import Parameters
from kstats._typing import BoolArray, FloatArray, WeightType
from kstats._validation import as_choice, column_name, listed
from kstats.models.data.rows import NO_DATA, FitRows, RowReader
from kstats.models.inference.sandwich import CovType, Sandwich
from kstats.models.normal_fit.bounds import CellBounds
from kstats.models.normal_fit.model import NamedColumns, NormalModel
from kstats.models.normal_fit.results import NormalFitResults


def fit_intervals(
    lower: pd.DataFrame,
    upper: pd.DataFrame,
    *,
    log: bool = False,
    weights: ArrayLike | None = None,
    weight_type: WeightType = None,
    **options: Any,
) -> NormalFitResults:
    """Fit a multivariate normal distribution to measured, censored and missing cells.

    Parameters
    ----------
    lower, upper : DataFrame
        The ends of each cell, in the data's units: equal where it was measured, infinite at an open
        end, and both NaN where it is missing. No row is dropped.
    log : bool
        Fit the natural logarithms. A lower end of zero is then an open one.
    weights, weight_type : optional
        As in `Tobit`. A column that is named as the weights or the clusters is not fitted.
    **options
        The keywords of `MultivariateTobit.fit`, such as ``cov_type``, ``workers`` and ``progress``.

    Returns
    -------
    NormalFitResults

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from kstats.models.normal_fit import fit_intervals
    >>> draws = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
    >>> true = pd.DataFrame(np.exp(draws), columns=["a", "b"])
    >>> fit_intervals(true.where(true > 1, 0), true.clip(lower=1), log=True).corr.round(2)
          a     b
    a  1.00  0.62
    b  0.62  1.00
    """
    as_choice(log, "log", (False, True))
    named = NamedColumns(lower)
    weights, options = named.take(weights, "weights"), named.take_clusters(options)
    if named.rest is not lower:
        upper = upper.drop(columns=lower.columns.difference(named.rest.columns))
    cells = CellBounds.read(named.rest, upper)
    if not cells.lower.size:
        raise ValueError(f"There is nothing to fit in data of shape {cells.lower.shape}.")
    reader = RowReader(cells.filled(cells.lower, log=False), None, "raise", "a weight of zero")
    reader.select(weights, weight_type)
    return CellsModel(reader, cells, log=bool(log)).fit(**options)


class CellsModel(NormalModel):
    """The model behind `fit_intervals`. Its `endog` is NaN where a cell was not measured."""

    _stored = f"{NormalModel._stored} log"
    _row_data = ("_given",)
    _given: CellBounds | None

    def __init__(self, reader: RowReader, cells: CellBounds, *, log: bool) -> None:
        self.kind, self.log, self._limits, self._given = "censored", log, [], cells
        lower, upper = map(reader.rows.keep, cells.bounds(log=log))
        self.endog, self.exog = np.where(lower == upper, lower, np.nan), None
        self._set_up_moments(reader)
        self.df_resid = self.nobs - 1
        present = np.isfinite(lower) | np.isfinite(upper)
        _check_columns(lower, upper, present, self._outcomes)
        self._notes += _check_pairs(np.isfinite(upper - lower), present, self._outcomes)
        if log:
            self._notes.append("The parameters and the likelihood are those of the logarithms.")
        if len(self._outcomes) > 1:
            self._notes.append("For the correlations and their intervals, see conf_int_corr().")
        self._counts = _cell_counts(reader.rows, lower, upper)

    @property
    def _bounds(self) -> list[FloatArray]:
        return list(map(self._rows.keep, self._cells(None).bounds(log=self.log)))

    def _own_cells(self) -> CellBounds:
        if self._given is None:
            raise ValueError(NO_DATA)
        return self._given

    def _sandwich(self, cov_type: CovType, cov_kwds: Mapping[str, Any] | None) -> Sandwich:
        """Correct as for one mean: a wide table may have more parameters than rows."""
        if str(cov_type).lower() in ("hc1", "cluster"):
            cov_kwds = {"use_correction": "stata", **(cov_kwds or {})}
        return super()._sandwich(cov_type, cov_kwds)

    def _name(self) -> str:
        return "Censored lognormal" if self.log else "Censored normal"

    def _parameters(self) -> Parameters:
        return super()._parameters() | {"cells": self._given and vars(self._given)}

    def _rebuild(self, parameters: Parameters) -> None:
        self._given = parameters["cells"] and CellBounds(**parameters["cells"])
        super()._rebuild(parameters)


def _check_columns(
    lower: FloatArray, upper: FloatArray, present: BoolArray, names: list[str]
) -> None:
    """Refuse the columns that say nothing of their own spread."""
    empty = ~present.any(axis=0)
    in_one_range = lower.max(axis=0) <= upper.min(axis=0)
    closed, measured = np.isfinite(upper - lower).any(axis=0), (lower == upper).any(axis=0)
    for wrong, fault in (
        (empty, "no value at all"),
        (~measured & (in_one_range | ~closed), "no detected value"),
        (in_one_range, "no variation"),
    ):
        if found := [names[j] for j in np.flatnonzero(wrong)]:
            several = len(found) > 1
            which = f"the columns {listed(found)}" if several else column_name(found[0])
            raise ValueError(
                f"There is {fault} in {which}, so the data do not give a mean and a variance "
                f"there. Leave {'them' if several else 'it'} out of the fit."
            )


def _check_pairs(detected: BoolArray, present: BoolArray, names: list[str]) -> list[str]:
    """Refuse the pairs that no row has, and return a note on those that none has detected."""

    def never_together(marks: BoolArray) -> str:
        together = marks.T.astype(np.float64) @ marks
        apart = [(names[j], names[k]) for j, k in np.argwhere(np.triu(together == 0))]
        return f"{'pairs' if len(apart) > 1 else 'pair'} {listed(apart)}" if apart else ""

    if apart := never_together(present):
        raise ValueError(
            f"The columns of the {apart} are never measured together: in every row one is missing, "
            "so the data do not give their correlation. Leave one out, or fit them separately."
        )
    if not (apart := never_together(detected)):
        return []
    note = (
        f"The columns of the {apart} are never detected together, so their correlation rests on "
        "non-detects and on the normal model. Treat it with caution."
    )
    warn(note, SpecificationWarning)
    return [note]


def _cell_counts(rows: FitRows, lower: FloatArray, upper: FloatArray) -> dict[str, float]:
    below, above = lower == -np.inf, upper == np.inf
    kinds = {
        "Measured": lower == upper,
        "Left-censored": below & ~above,
        "Right-censored": above & ~below,
        "Interval-censored": (lower < upper) & ~below & ~above,
        "Missing": below & above,
    }
    return {f"{kind} cells": sum(map(rows.count, x.T)) for kind, x in kinds.items() if x.any()}
