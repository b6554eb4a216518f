"""An interval for each cell of a table, in the data's units and on the scale of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from kstats._typing import BoolArray, FitFrame, FloatArray
from kstats._validation import column_name, real_table
from kstats._validation.variables import Variables
from kstats.models.data.rows import row_name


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
class Cells:
    """Checked bounds, of shape (n, d). Those of a missing cell are −inf and inf."""

    lower: FloatArray
    upper: FloatArray
    index: pd.Index | None
    columns: pd.Index | None

    @classmethod
    def read(cls, lower: Any, upper: Any, variables: Variables | None = None) -> Cells:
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
        cells = cls(*ends, low.index, low.columns)
        cells._refuse(
            ~((ends[0] <= ends[1]) & (ends[0] < np.inf) & (ends[1] > -np.inf)),
            "A cell must be a finite number, a range from its lower end to its upper, or missing.",
        )
        return cells

    def bounds(self, *, log: bool) -> tuple[FloatArray, FloatArray]:
        """The bounds on the scale of a fit."""
        if not log:
            return self.lower, self.upper
        self._refuse(
            self.upper <= 0,
            "With log=True, values and limits must be positive. If it stands for a non-detect, "
            "give its detection limit; or else fit with log=False.",
        )
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.lower, 0)), np.log(self.upper)

    def filled(self, values: FloatArray, *, log: bool) -> FitFrame:
        """A labelled table from values on the scale of a fit, which no rounding takes outside."""
        values = np.clip(np.exp(values) if log else values, self.lower, self.upper)
        if self.index is None and self.columns is None:
            return values
        return pd.DataFrame(values, self.index, self.columns)

    def _refuse(self, wrong: BoolArray, rule: str) -> None:
        if not wrong.any():
            return
        i, j = map(int, np.argwhere(wrong)[0])
        low, high = self.lower[i, j], self.upper[i, j]
        if low == high:
            cell = f"is {low:g}"
        else:
            cell = f"is below {high:g}" if low == -np.inf else f"runs from {low:g} to {high:g}"
        column = column_name(j if self.columns is None else self.columns[j])
        raise ValueError(f"The cell in {column}, {row_name(self.index, i)}, {cell}. {rule}")


def _columns_of(table: Any, variables: Variables) -> Any:
    values, shape = variables.as_points(table, "other")
    if shape.index is None and variables.labels is None:
        return values
    return pd.DataFrame(values, shape.index, variables.labels, copy=False)
