"""From a laboratory's table, with its limits and its flags, to an interval for each cell."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from kstats._accuracy import warn
from kstats._typing import FloatArray
from kstats._validation import as_choice, as_labels, column_name, named_column
from kstats._validation.containers import as_pandas, is_frame
from kstats._validation.labels import aligned
from kstats._validation.notation import parse
from kstats._validation.reported import (
    ABOVE,
    BELOW,
    BETWEEN,
    MEASURED,
    MISSING,
    ReportedColumn,
    read_flags,
    read_results,
)
from kstats._validation.rounding import onto_limits
from kstats.models.data.limits import by_outcome

READING_OPTIONS = ("lower", "upper", "below", "above", "decimal")


class CellReader:
    """Reads the columns of a frame. Limits and flags may name columns `among` those of another."""

    def __init__(self, frame: pd.DataFrame, among: pd.DataFrame | None = None) -> None:
        self._frame, self._among = frame, frame if among is None else among
        self.taken: set[Hashable] = set()  # the columns that serve as limits or flags

    def read(
        self,
        lower: Any = None,
        upper: Any = None,
        below: Any = None,
        above: Any = None,
        decimal: str | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The two bounds of each cell. The arguments are those of ``df.mvn.censored``."""
        as_choice(decimal, "decimal", (None, ".", ","))
        given = {"lower": lower, "upper": upper, "below": below, "above": above}
        for value in given.values():
            self._take_names(value)
        frame = self._frame.loc[:, [label not in self.taken for label in self._frame.columns]]
        if frame.columns.empty:
            raise ValueError("There is no column of results to read.")
        by_column = {name: _by_column(x, frame, name, self.taken) for name, x in given.items()}
        results = [read_results(x, column_name(label), decimal) for label, x in frame.items()]
        bounds = np.empty((2, *frame.shape))
        for j, result in enumerate(results):
            result.check_points(results)
            own = {
                name: self._vector(entries[j], name, f"{name} for {result.name}")
                for name, entries in by_column.items()
                if entries[j] is not None
            }
            for name, side in (("below", BELOW), ("above", ABOVE)):
                if name in own:
                    _apply_flags(result, own[name], f"{name} for {result.name}", side)
            limits = [_limits(result, own.get(x), x, decimal, results) for x in ("lower", "upper")]
            bounds[:, :, j] = _bounds(result, *limits)
        low, high = (pd.DataFrame(end, frame.index, frame.columns) for end in bounds)
        return low, high

    def _take_names(self, value: Any) -> None:
        is_short = isinstance(value, (list, tuple)) and len(value) <= self._frame.shape[1]
        entries = value.values() if isinstance(value, Mapping) else value if is_short else [value]
        self.taken |= {x for x in entries if isinstance(x, str) and x in self._among.columns}

    def _vector(self, value: Any, argument: str, name: str) -> pd.Series:
        """One column's limits or flags, as an entry for each row."""
        index = self._frame.index
        if isinstance(value, str):
            entry = parse(value) if argument in ("lower", "upper") else None
            if value in self.taken or not (entry and entry.numbers):  # unlike "0,5"
                return named_column(self._among, value, argument)
        if not pd.api.types.is_list_like(value):
            return pd.Series([value]).repeat(len(index)).set_axis(index)
        values = as_labels(aligned(value, index, argument))
        if np.ndim(values) != 1 or len(values) != len(index):
            raise ValueError(
                f"{name} must have one entry for each of the {len(index)} rows, but has shape "
                f"{np.shape(values)}."
            )
        return pd.Series(values).set_axis(index)


def _by_column(value: Any, frame: pd.DataFrame, name: str, names: set[Hashable]) -> list[Any]:
    """An argument as one entry for each column of the frame. It may hold these `names`."""
    labels, count = frame.columns, frame.shape[1]
    if is_frame(value) and not isinstance(value, pd.DataFrame):  # its rows have no labels
        value = as_pandas(value)
        value = value.set_axis(frame.index) if len(value) == len(frame) else value
    if isinstance(value, (list, tuple)) and value and all(isinstance(x, list) for x in value):
        value = np.array(value, dtype=object)  # rows, as in the data, even if it is square
    is_table = isinstance(value, Mapping) or len(getattr(value, "shape", ())) == 2
    is_names = isinstance(value, (list, tuple)) and all(x in names for x in map(str, value))
    unpaired = isinstance(value, pd.DataFrame) and not labels.isin(value.columns).any()
    is_flag = name in ("below", "above") and value is not None
    if unpaired or (is_flag and count > 1 and not (is_table or is_names)):
        raise ValueError(
            f"{name} must say which column of the data each of its own belongs to. Pass a table "
            f"with the data's column labels, or a dict such as {{{labels.tolist()[0]!r}: column}}."
        )
    if isinstance(value, (pd.Series, pd.DataFrame)):
        keys = value.keys()
        if keys.equals(labels):
            return [entry for _, entry in value.items()]
        if value.ndim == 1 and keys.equals(frame.index):
            return [value] * count
        if value.ndim == 1 and labels.isin(keys).any() and frame.index.isin(keys).any():
            raise ValueError(
                f"The labels of {name} are those of rows and of columns alike. Pass a dict by "
                "column."
            )
        if labels.isin(keys).all():  # a laboratory's list may cover more analytes than these
            value = value[labels.unique()]
        elif value.ndim == 1 and labels.isin(keys).any():
            value = dict(value.items())
    return by_outcome(value, labels, count, name)


def _apply_flags(result: ReportedColumn, flags: pd.Series, name: str, side: int) -> None:
    """Make a limit of each flagged number. A flagged blank is then like a word with no limit."""
    sides = read_flags(flags, name, side, needed=result.sides == MEASURED)
    flagged = sides != MEASURED
    is_free = np.isin(result.sides, (MEASURED, MISSING)) | (result.sides == sides)
    result.refuse(flagged & ~is_free, "is put on both sides by its text and flags. Correct one")
    result.sides[flagged] = sides[flagged]


def _limits(
    result: ReportedColumn,
    given: pd.Series | None,
    argument: str,
    decimal: str | None,
    results: list[ReportedColumn],
) -> FloatArray:
    """One side's limit in each row of a column, or NaN. A limit may be written as "<0.5" too."""
    if given is None:
        return np.full(len(result.first), np.nan)
    side, absent = (BELOW, -np.inf) if argument == "lower" else (ABOVE, np.inf)
    if given.dtype.kind in "fO" and (is_open := given.isin([absent])).any():
        given = given.mask(is_open.to_numpy())
    limits = read_results(given, f"{argument} for {result.name}", decimal)
    limits.check_points(results)
    is_number = np.isin(limits.sides, (MEASURED, side)) & ~np.isnan(limits.first)
    limits.refuse(~is_number & (limits.sides != MISSING), "is not a limit. Give a number")
    if result.unit and limits.unit not in ("", result.unit):
        limits.refuse(is_number, "is not in the unit of the results. Convert it")
    result.eps = max(result.eps, limits.eps)
    if side == BELOW and len(result.words) > 1 and len(np.unique(limits.first[is_number])) == 1:
        detection, quantification = result.words["detection"], result.words["quantification"]
        warn(
            f"In {result.name}, {detection!r} and {quantification!r} name different limits, but "
            "both are read as below the one that was given. If they do differ, write one out, as "
            f"in df.replace({{{quantification!r}: '<0.5'}}), or give a limit for each cell.",
            SpecificationWarning,
        )
    return limits.first


def _bounds(result: ReportedColumn, lower: FloatArray, upper: FloatArray) -> list[FloatArray]:
    """The interval of each cell of a column, given its limits."""
    result.refuse(lower >= upper, "has a limit lower= that is not below its upper=. Correct them")
    sides, numbers = result.sides.copy(), result.first.copy()
    measured = sides == MEASURED
    values = onto_limits(numbers, (lower, upper), result.eps)
    for side, limit, beyond, name in (
        (BELOW, lower, values <= lower, "lower"),
        (ABOVE, upper, values >= upper, "upper"),
    ):
        takes_limit = (measured & beyond) | ((sides == side) & np.isnan(numbers))
        label = result.name.removeprefix("column ")
        result.refuse(
            takes_limit & np.isnan(limit),
            f"is censored, but has no limit. Give one, as in {name}={{{label}: limit}}",
        )
        sides[takes_limit], numbers[takes_limit] = side, limit[takes_limit]
    high = np.select([sides == ABOVE, sides == BETWEEN], [np.inf, result.second], numbers)
    return [np.where(sides == BELOW, -np.inf, numbers), high]
