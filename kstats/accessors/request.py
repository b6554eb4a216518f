"""What a verb asks of a view, and the labels of the answer: those of pandas' ``var()``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._typing import Weighting
from kstats._validation import (
    as_weight_type,
    as_workers,
    frame_columns,
    is_label,
    numeric_part,
    position,
)

if TYPE_CHECKING:
    from kstats.cumulants.engine.plan import Estimands

Axis: TypeAlias = Literal[0, 1, "index", "columns"]


class Options(TypedDict, total=False):
    """The keywords of every verb."""

    skipna: bool
    numeric_only: bool
    weights: Any
    weight_type: Weighting
    exact: bool
    workers: int | None


class AxisOptions(Options, total=False):
    """The same, and on a whole frame the choice between its columns and its rows."""

    axis: Axis


class Settings(NamedTuple):
    """The options, checked and with their defaults."""

    skipna: bool = True
    numeric_only: bool = False
    weights: Any = None
    exact: bool = False
    workers: int = 1
    weight_type: Weighting = "frequency"

    @classmethod
    def of(cls, options: Options) -> Settings:
        """The settings that a call asks for."""
        if not options:
            return _DEFAULTS
        for name, value in options.items():
            if name not in cls._fields:
                known = ", ".join(cls._fields)
                raise TypeError(f"There is no option {name!r}. The options are {known}.")
            if name not in ("weights", "weight_type", "workers") and not pd.api.types.is_bool(
                value
            ):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        checked: dict[str, Any] = {**options, "workers": as_workers(options.get("workers"))}
        checked["weight_type"] = as_weight_type(options.get("weight_type", "frequency"))
        return cls(**checked)

    @property
    def is_weighted(self) -> bool:
        """Whether there are real weights, as opposed to none or frequencies."""
        return self.weights is not None and self.weight_type != "frequency"

    @property
    def weights_are_named(self) -> bool:
        """Whether the weights are given by the name of a column or of a level of the index."""
        return self.weights is not None and is_label(self.weights)

    def variables(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns that get estimates: not the weights, and perhaps only the numeric ones."""
        if self.weights_are_named and self.weights in frame.columns:
            weights = position(frame.columns, self.weights, "weights")
            frame = frame.iloc[:, [j for j in range(frame.shape[1]) if j != weights]]
        return numeric_part(frame) if self.numeric_only else frame


_DEFAULTS = Settings()


class Request(NamedTuple):
    """Estimands of each column of `data`, or of the columns at the positions `joint` together.

    `orders` labels the estimands, if they were asked for as a list.
    """

    estimands: Estimands
    data: Any  # a DataFrame or a Series
    settings: Settings
    orders: pd.Index | None = None
    joint: list[int] | None = None

    def samples(self) -> list[list[NDArray[Any]]]:
        """The lists of columns that each get the estimates."""
        if self.joint is None:
            return [[column] for column in frame_columns(self.data, masked=True)]
        return [[frame_columns(self.data.iloc[:, j], masked=True)[0] for j in self.joint]]

    def label(self, values: list[NDArray[Any]], cells: pd.Index | None) -> Any:
        """The answer, from estimands by cells for each sample. One whole cell has no labels."""
        data, orders = self.data, self.orders
        if cells is None:
            return self.label_whole(np.hstack([np.empty((len(self.estimands), 0)), *values]))
        if self.joint or (data.ndim == 1 and orders is None):
            name = None if self.joint else data.name
            return pd.Series(values[0][0], cells, name=name, copy=False)
        rows = (row for sample in values for row in sample)
        result = pd.DataFrame(dict(enumerate(rows)), cells, copy=False)
        if orders is None:
            result.columns = data.columns
        else:
            result.columns = orders if data.ndim == 1 else crossed(data.columns, orders)
        return result

    def label_whole(self, values: NDArray[Any]) -> Any:
        """The answer for all the rows, from estimands by samples."""
        data, orders = self.data, self.orders
        if orders is None:
            single = self.joint or data.ndim == 1
            return values[0, 0] if single else pd.Series(values[0], data.columns, copy=False)
        if isinstance(data, pd.Series):
            return pd.Series(values[:, 0], orders, name=data.name)
        return pd.DataFrame(values, orders, data.columns)


def crossed(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Every pair of labels, duplicates and all."""
    first, second = np.indices((len(outer), len(inner))).reshape(2, -1)
    return stacked([(outer, first), (inner, second)])


def stacked(parts: Sequence[tuple[pd.Index, NDArray[Any]]]) -> pd.MultiIndex:
    """The levels of several indexes side by side, each index taken at the given positions."""
    taken = [
        (index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index]))[at]
        for index, at in parts
    ]
    levels, codes, names = (
        [entry for index in taken for entry in getattr(index, part)]
        for part in ("levels", "codes", "names")
    )
    return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)


def keys_as_columns(result: pd.DataFrame | pd.Series, levels: int) -> pd.DataFrame:
    """What ``as_index=False`` asks for: the first levels of the index become columns."""
    if isinstance(result, pd.Series):
        result = result.to_frame("estimate" if result.name is None else result.name)
    return result.reset_index(list(range(levels)), allow_duplicates=True)
