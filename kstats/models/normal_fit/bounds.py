"""An interval for each cell of a table, in the data's units and on the scale of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from kstats._typing import FitFrame, FloatArray
from kstats._validation import column_name, real_table
from kstats._validation.labels import row_name
from kstats._validation.rounding import epsilon, onto_limits
from kstats._validation.variables import Variables
from kstats.models.data.limits import Limits
from kstats.models.data.logarithms import log_bounds


@runtime_checkable
class HasBounds(Protocol):
    """Cells such as ``df.mvn.censored()`` gives: equal bounds if measured, and NaN if missing."""

    @property
    def lower(self) -> pd.DataFrame:
        """The lower end of each cell."""

    @property
    def upper(self) -> pd.DataFrame:
        """The upper end of each cell."""


@dataclass(frozen=True, eq=False)
class CellBounds:
    """Checked bounds, of shape (n, d). Those of a missing cell are −inf and inf."""

    lower: FloatArray
    upper: FloatArray
    index: pd.Index | None
    columns: pd.Index | None

    @classmethod
    def read(cls, lower: Any, upper: Any, variables: Variables | None = None) -> CellBounds:
        """The cells between two tables, or those in the columns that a fit's `variables` name."""
        if variables is not None:
            lower, upper = (_columns_of(end, variables) for end in (lower, upper))
        low, high = real_table(lower, "lower"), real_table(upper, "upper")
        labels = (low.index, high.index), (low.columns, high.columns)
        if low.values.shape != high.values.shape or not all(
            a is None or b is None or a.equals(b) for a, b in labels
        ):
            raise ValueError("lower and upper must have the same rows and the same columns.")
        missing = np.isnan(low.values) & np.isnan(high.values)
        ends = np.where(missing, -np.inf, low.values), np.where(missing, np.inf, high.values)
        valid = (ends[0] <= ends[1]) & (ends[0] < np.inf) & (ends[1] > -np.inf)
        if not valid.all():
            i, j = map(int, np.argwhere(~valid)[0])
            column = column_name(j if low.columns is None else low.columns[j])
            raise ValueError(
                f"In {column}, {row_name(low.index, i)}, the cell runs from {ends[0][i, j]:g} to "
                f"{ends[1][i, j]:g}. It must be a finite number, a rising range, or missing."
            )
        return cls(*ends, low.index, low.columns)

    @classmethod
    def at_limits(cls, data: Any, limits: list[Limits], variables: Variables) -> CellBounds:
        """The numbers of a table in a fit's columns, censored at any limits that the fit has."""
        table = real_table(_columns_of(data, variables))
        lower, upper = table.values.copy(), table.values.copy()
        for j, own in enumerate(limits):
            try:
                left, right = own.for_rows(data, len(lower), table.index, None, None)
            except ValueError as error:
                raise ValueError(
                    f"The fit's limits of column {variables.name(j)} differ by row, and other does "
                    "not give them. Pass other.mvn.censored(lower=..., upper=...)."
                ) from error
            values = onto_limits(table.values[:, j], [left, right], epsilon(data)).clip(left, right)
            lower[:, j] = np.where(values == left, -np.inf, values)
            upper[:, j] = np.where(values == right, np.inf, values)
        if table.index is None and table.columns is None:
            return cls.read(lower, upper)
        labels = table.index, table.columns
        return cls.read(pd.DataFrame(lower, *labels), pd.DataFrame(upper, *labels))

    def bounds(self, *, log: bool) -> tuple[FloatArray, FloatArray]:
        """The bounds on the scale of a fit."""
        if not log:
            return self.lower, self.upper
        ends = self.lower, self.upper
        return log_bounds(
            *(pd.DataFrame(end, self.index, self.columns, copy=False) for end in ends)
        )

    def filled(self, values: FloatArray, *, log: bool) -> FitFrame:
        """A labelled table from values on the scale of a fit, which no rounding takes outside."""
        values = np.clip(np.exp(values) if log else values, self.lower, self.upper)
        if self.index is None and self.columns is None:
            return values
        return pd.DataFrame(values, self.index, self.columns)


def _columns_of(table: Any, variables: Variables) -> Any:
    values, shape = variables.as_points(table, "other")
    if shape.index is None and variables.labels is None:
        return values
    return pd.DataFrame(values, shape.index, variables.labels, copy=False)
