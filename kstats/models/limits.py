"""The left and right limits of an outcome, in the rows of a fit and in new rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from kstats._accuracy import warn
from kstats._typing import FloatArray
from kstats._validation import by_label, column_name
from kstats._validation.data import from_polars
from kstats.models.formulas import as_frame, named_column
from kstats.models.sample import Sample, aligned, per_row

HEAVY_TAIL = (
    "sigma goes to infinity, because the data fall away from their limits more slowly than any "
    "truncated normal does. Transform them, for example by a logarithm"
)
_OPEN = (-np.inf, np.inf)


class Limits:
    """One outcome's limits. Make it before the sample is settled, and `settle` it after."""

    def __init__(
        self, sample: Sample, left: Any, right: Any, names: tuple[str, str] = ("left", "right")
    ) -> None:
        self._names = names
        given = [end if v is None else v for v, end in zip((left, right), _OPEN, strict=True)]
        self.left, self.right = map(sample.column, given, names)
        # What serves for new rows: the one number, or else the name of the column if it has one.
        self._rules: list[Any] = []
        for value, column, name in zip(given, (self.left, self.right), names, strict=True):
            if np.ndim(value):
                sample.require(column, name)
                label = getattr(value, "name", None)
                self._rules.append(label if isinstance(label, str) else None)
            elif np.isnan(column).any():
                raise ValueError(f"{name} is NaN. For no limit, pass None or an infinity.")
            else:
                self._rules.append(float(column[0]) if len(column) else None)

    def settle(self, sample: Sample) -> None:
        """Keep the rows of the fit."""
        self.left, self.right = sample.keep(self.left), sample.keep(self.right)
        for row in np.flatnonzero(self.left >= self.right)[:1]:
            raise ValueError(
                f"{self._names[0]} must be below {self._names[1]}, but they are {self.left[row]} "
                f"and {self.right[row]} in {sample.row_name(row)}."
            )

    def censor(self, outcome: FloatArray, sample: Sample, name: str) -> tuple[FloatArray, ...]:
        """The outcome cut back to the limits, and the bounds that this puts on its latent value."""
        seen = np.clip(outcome, self.left, self.right)
        sample.check_finite(seen, name)
        lower = np.where(seen == self.left, -np.inf, seen)
        upper = np.where(seen == self.right, np.inf, seen)
        if not (lower == upper).any():
            raise ValueError(
                f"All rows of {name} are censored: none lies strictly between {self._names[0]} and "
                f"{self._names[1]}. Check the limits. For an outcome that is only ever known to "
                "lie in a range, use IntervalRegression or a probit."
            )
        return seen, lower, upper

    def check_inside(self, outcome: FloatArray, sample: Sample, name: str) -> None:
        """Refuse what a truncated law cannot produce."""
        sample.check_finite(outcome, name)
        outside = np.flatnonzero((outcome < self.left) | (outcome > self.right))
        for row in outside[:1]:
            raise ValueError(
                f"{len(outside)} values of {name} are outside the range of the truncated model, "
                f"such as {outcome[row]} in {sample.row_name(row)}, whose limits are "
                f"{self.left[row]} and {self.right[row]}. Drop those rows, or fit a censored model."
            )
        if count := np.count_nonzero((outcome == self.left) | (outcome == self.right)):
            warn(
                f"{count} values of {name} lie exactly on a limit of the truncated model's range, "
                "and stay in the fit. If they are censored, drop them or fit a censored model.",
                SpecificationWarning,
            )

    def for_rows(
        self, data: Any, rows: int, index: pd.Index | None, left: Any, right: Any
    ) -> list[FloatArray]:
        """The limits in new `data`, or in the rows of the fit if that is None."""
        found = []
        for value, own, rule, name in zip(
            (left, right), (self.left, self.right), self._rules, self._names, strict=True
        ):
            if value is None:
                value = own if data is None else rule
                if value is None or (isinstance(value, str) and not _has_column(data, value)):
                    raise ValueError(f"The model has its own {name} in each row: pass it too.")
            if isinstance(value, str):
                if data is None:
                    raise TypeError(f"{name} can name a column only of new rows. Pass its values.")
                value = named_column(as_frame(data), value, name)
            found.append(per_row(aligned(value, index, name), rows, name))
        if (found[0] >= found[1]).any():
            raise ValueError(f"{self._names[0]} must be below {self._names[1]} in every row.")
        return found

    def remove_data(self) -> None:
        """Forget the rows of the fit."""
        self.left = self.right = np.empty(0)


class SystemLimits:
    """The `Limits` of each of several outcomes."""

    def __init__(
        self, sample: Sample, left: Any, right: Any, names: tuple[str, str] = ("left", "right")
    ) -> None:
        outcomes, labels = sample.outcome_names(), sample.endog.columns
        lefts = by_outcome(left, labels, len(outcomes), names[0])
        rights = by_outcome(right, labels, len(outcomes), names[1])
        self.each = [
            Limits(sample, low, high, (f"{names[0]}[{name!r}]", f"{names[1]}[{name!r}]"))
            for name, low, high in zip(outcomes, lefts, rights, strict=True)
        ]

    def settle(self, sample: Sample) -> None:
        """Keep the rows of the fit."""
        for limits in self.each:
            limits.settle(sample)

    def censor(self, sample: Sample) -> list[FloatArray]:
        """`Limits.censor` in every column."""
        found = [limits.censor(column, sample, name) for limits, column, name in self._zip(sample)]
        return [np.column_stack(columns) for columns in zip(*found, strict=True)]

    def box(self, sample: Sample) -> list[FloatArray]:
        """The corners of each row's box, once it is checked that the row lies inside."""
        for limits, column, name in self._zip(sample):
            limits.check_inside(column, sample, name)
        ends = [(limits.left, limits.right) for limits in self.each]
        return [np.column_stack(columns) for columns in zip(*ends, strict=True)]

    def _zip(self, sample: Sample) -> Iterator[tuple[Limits, FloatArray, str]]:
        names = map(column_name, sample.outcome_names())
        return zip(self.each, sample.keep(sample.endog.values).T, names, strict=True)


def by_outcome(value: Any, labels: pd.Index | None, count: int, name: str) -> list[Any]:
    """A limit of several outcomes, as one entry for each: a number, a vector, a name or None."""
    value = from_polars(value) if hasattr(value, "get_columns") else value
    if isinstance(value, pd.DataFrame):
        if labels is None:
            value = value.set_axis(range(value.shape[1]), axis=1)
        value = dict(value.items())
    by_name = isinstance(value, pd.Series) and len(value) <= count
    if by_name or isinstance(value, Mapping):
        value = by_label(value, labels, count, name, default=None)
    elif isinstance(value, (list, tuple)) and len(value) == count:
        value = list(value)
    elif np.ndim(value) == 2 or np.shape(value) == (count,):
        value = list(np.asanyarray(value).T)
    else:
        value = [value] * count
    if len(value) != count:
        raise ValueError(f"{name} must have {count} entries, one per outcome, not {len(value)}.")
    return list(value)


def censoring_counts(sample: Sample, lower: FloatArray, upper: FloatArray) -> dict[str, float]:
    """How many observations are known exactly, and how many only from one side."""
    return {
        "Uncensored": sample.count(lower == upper),
        "Left-censored": sample.count(lower == -np.inf),
        "Right-censored": sample.count(upper == np.inf),
    }


def system_counts(sample: Sample, lower: FloatArray, upper: FloatArray) -> dict[str, float]:
    """How many observations are complete, and how many have each outcome censored."""
    counts = {"Uncensored": sample.count(np.asarray((lower == upper).all(axis=1)))}
    for name, low, high in zip(sample.outcome_names(), lower.T, upper.T, strict=True):
        for kind, count in censoring_counts(sample, low, high).items():
            if count and kind != "Uncensored":
                counts[f"{kind} {name}"] = count
    return counts


def _has_column(data: Any, label: str) -> bool:
    return not isinstance(data, (np.ndarray, list, tuple)) and label in as_frame(data).columns
