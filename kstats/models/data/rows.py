"""The rows of a fit: each argument is aligned with the outcome, and all lose the same rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from kstats._typing import BoolArray, FloatArray, IntArray
from kstats._validation.arguments import as_choice
from kstats._validation.containers import as_pandas, is_frame
from kstats._validation.data import (
    Table,
    as_labels,
    column_name,
    empty_column_note,
    real_array,
    real_table,
)
from kstats._validation.labels import aligned, by_level, named_column, row_name
from kstats._validation.rounding import epsilon
from kstats._validation.weights import as_weights

NO_DATA = "This needs the model's data, which remove_data() has dropped."
_IN_A_FORMULA = {"exog": "the formula", "exog_scale": "scale", "exog_selection": "selection"}


@dataclass(eq=False)
class FitRows:
    """Which rows of the data a fit has kept, and what each of those weighs."""

    labels: pd.Index | None  # of all the rows
    kept: BoolArray
    weights: FloatArray
    weight_type: str | None
    from_formula: bool
    frame: pd.DataFrame | None = None  # where a formula's model finds named columns

    @property
    def index(self) -> pd.Index | None:
        """The labels of the rows of the fit."""
        return None if self.labels is None else self.keep(self.labels)

    @property
    def nobs(self) -> float:
        """How many observations the rows of the fit stand for."""
        return self.count(np.ones(len(self.weights), dtype=bool))

    def keep(self, values: Any) -> Any:
        """The rows of the fit."""
        return values if self.kept.all() else values[self.kept]

    def keep_table(self, table: Table) -> Table:
        """The rows of the fit, with the labels of the columns."""
        return Table(self.keep(table.values), table.columns, None)

    def count(self, rows: BoolArray) -> float:
        """How many observations these rows of the fit stand for."""
        if self.weight_type != "frequency":
            return int(np.count_nonzero(rows))
        total = float(self.weights[rows].sum())
        return int(total) if total.is_integer() else total

    def censoring_counts(self, lower: FloatArray, upper: FloatArray) -> dict[str, float]:
        """How many observations are known exactly, and how many only from one side."""
        return {
            "Uncensored": self.count(lower == upper),
            "Left-censored": self.count(lower == -np.inf),
            "Right-censored": self.count(upper == np.inf),
        }

    def system_counts(
        self, lower: FloatArray, upper: FloatArray, outcomes: list[str]
    ) -> dict[str, float]:
        """How many observations are complete, and how many have each outcome censored."""
        counts = {"Uncensored": self.count(np.asarray((lower == upper).all(axis=1)))}
        for name, low, high in zip(outcomes, lower.T, upper.T, strict=True):
            for kind, count in self.censoring_counts(low, high).items():
                if count and kind != "Uncensored":
                    counts[f"{kind} {name}"] = count
        return counts

    def called(self, matrix: str) -> str:
        """How a message names a design matrix, which a formula's user has not passed."""
        return _IN_A_FORMULA[matrix] if self.from_formula else matrix

    def row_name(self, row: int | np.integer) -> str:
        """How an error refers to a row of the fit."""
        return row_name(self.labels, int(np.flatnonzero(self.kept)[row]))

    def check_finite(self, values: FloatArray, name: str, names: list[str] | None = None) -> None:
        """Refuse an infinity in the rows of the fit."""
        if np.isinf(values).any():
            where = np.argwhere(np.isinf(values))[0]
            name = name if names is None else f"{name}, in {column_name(names[where[1]])},"
            raise ValueError(
                f"{name} is {values[tuple(where)]} in {self.row_name(where[0])}, "
                "but must be finite."
            )

    def ways(self, groups: Any) -> list[Any]:
        """The groupings in an argument: a table's columns, a list's entries, or itself."""
        groups = as_pandas(groups) if is_frame(groups) and len(groups.shape) == 2 else groups
        if isinstance(groups, pd.DataFrame):
            return [column for _, column in groups.items()]
        is_short = isinstance(groups, (list, tuple)) and 0 < len(groups) < len(self.weights)
        if is_short and all(isinstance(x, str) or np.ndim(x) for x in groups):
            return list(groups)
        return list(np.asanyarray(groups).T) if np.ndim(groups) == 2 else [groups]

    def labels_of(self, groups: Any, name: str) -> pd.Series:
        """A label for each row of the fit, from a name or from labels for those or all rows."""
        if isinstance(groups, str) and self.frame is not None:
            groups = named_column(self.frame, groups, name)
        groups = as_labels(by_level(groups, self.labels))
        if np.ndim(groups) != 1:
            raise ValueError(
                f"{name} must hold one label for each row, or name a column of a formula's data or "
                "a level of the index."
            )
        if isinstance(groups, pd.Series) and not groups.index.equals(self.labels):
            groups = aligned(groups, self.index, name)
        labels: pd.Series = pd.Series(groups)
        if len(labels) == len(self.kept):
            labels = self.keep(labels)
        if len(labels) != len(self.weights):
            raise ValueError(
                f"{name} has {len(labels)} labels, but the data has {len(self.kept)} rows, "
                f"of which {len(self.weights)} are in the fit."
            )
        return labels

    def clusters(self, groups: Any) -> IntArray:
        """Cluster numbers, from what `labels_of` takes."""
        codes = pd.factorize(self.labels_of(groups, "groups"))[0]
        if (codes < 0).any():
            raise MissingDataError(
                f"groups is missing in {self.row_name(np.argmax(codes < 0))}. "
                "Drop that row from the data, or give it a cluster."
            )
        return np.asarray(codes, dtype=np.int64)


def label_texts(labels: pd.Index) -> list[str]:
    """Column labels as the text that names parameters."""
    return [
        "_".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels
    ]


def per_row(value: Any, rows: int, name: str) -> FloatArray:
    """A number, repeated without a copy, or a vector of the right length."""
    values = real_array(value, name)
    if values.shape == (rows, 1):
        values = values[:, 0]
    if values.shape not in ((), (rows,)):
        raise ValueError(
            f"{name} must be a number or have shape ({rows},), one per row, not {values.shape}."
        )
    return np.broadcast_to(values, (rows,))


# The key, in the `attrs` of the outcomes of a formula, to the `epsilon` of the columns behind them.
FROM_FORMULA = "kstats.epsilon"


class RowReader:
    """Collects a model's per-row arguments, and finds the rows that are complete in all of them.

    Read each argument with `table` or `column`, pass those that must be present to `require`, and
    then call `select`, which sets `rows`.
    """

    def __init__(self, endog: Any, exog: Any, missing: str, drop: str = "missing='drop'") -> None:
        self._way_out = f"Pass {drop} to leave out incomplete rows."
        self._drop = as_choice(missing, "missing", ("none", "raise", "drop")) == "drop"
        labelled = (data for data in (endog, exog) if isinstance(data, (pd.Series, pd.DataFrame)))
        self._labels = next((data.index for data in labelled), None)
        self.endog = real_table(endog, "endog")
        if isinstance(endog, pd.Series) and endog.name is None:
            self.endog = Table(self.endog.values, None, endog.index)
        rows, count = self.endog.values.shape
        self.complete = np.ones(rows, dtype=bool)
        self.outcomes = ["y"] if count == 1 else [f"y{j + 1}" for j in range(count)]
        if self.endog.columns is not None:
            self.outcomes = label_texts(self.endog.columns)
        self._why_empty = ""
        self.notes: list[str] = []  # for the summary
        marks = getattr(endog, "attrs", {})
        self._from_formula = FROM_FORMULA in marks
        self.epsilon: float = marks.get(FROM_FORMULA) or epsilon(endog)

    @property
    def endog_name(self) -> str:
        """How a message names the outcome."""
        terms = " + ".join(dict.fromkeys(self.outcomes))  # two bounds may be of one column
        return f"the outcome {terms!r}" if self._from_formula else "endog"

    def outcome(self) -> FloatArray:
        """The outcome of a model that has one."""
        if (count := len(self.outcomes)) != 1:
            raise ValueError(
                f"There must be one column in {self.endog_name}, but it has {count}. For "
                "several outcomes use MultivariateTobit, and for two bounds use IntervalRegression."
            )
        return self.endog.values[:, 0]

    def table(self, data: Any, name: str) -> Table:
        """A matrix with one row for each observation."""
        table = real_table(aligned(data, self._labels, name), name)
        if len(table.values) != len(self.complete):
            raise ValueError(
                f"{name} has {len(table.values)} rows, but endog has {len(self.complete)}."
            )
        return table

    def column(self, value: Any, name: str) -> FloatArray:
        """One number for each row, from one number or as many as there are rows."""
        return per_row(self.by_row(value, name), len(self.complete), name)

    def by_row(self, value: Any, name: str) -> Any:
        """An argument in the order of the rows, or the level of the index that it names."""
        value = by_level(value, self._labels)
        if isinstance(value, str):
            raise TypeError(
                f"{name} is the text {value!r}. Column names work in from_formula; "
                "here, pass the column itself."
            )
        return aligned(value, self._labels, name)

    def require(self, data: Table | FloatArray, name: str, where: BoolArray | bool = True) -> None:
        """Treat the rows with NaN as incomplete, among those that `where` marks."""
        values, labels = (data.values, data.columns) if isinstance(data, Table) else (data, None)
        if not np.isnan(values.min(initial=0)):
            return
        matrix = values.reshape(len(values), -1)
        missing = np.isnan(matrix)
        incomplete = missing.any(axis=1) & where
        if incomplete.any() and not self._drop:
            row = int(np.argmax(incomplete))
            if labels is not None:
                name = f"{name}, in {column_name(labels[int(np.argmax(missing[row]))])},"
            raise MissingDataError(
                f"{name} is missing in {row_name(self._labels, row)}. {self._way_out}"
            )
        self.complete &= ~incomplete
        if not self.complete.any():
            named = labels if isinstance(data, Table) else pd.Index([name])
            self._why_empty = self._why_empty or empty_column_note(matrix, named)

    def select(self, weights: Any, weight_type: str | None) -> FitRows:
        """The rows of the fit: the complete ones that have a positive weight."""
        as_choice(weight_type, "weight_type", (None, "frequency", "sampling"))
        values, kept = self.column(1.0 if weights is None else weights, "weights"), self.complete
        if weights is not None:
            self.require(values, "weights")
            kept = as_weights(np.where(self.complete, values, 0), len(values)) > 0
        if not kept.any():
            raise ValueError(
                "No row is left to fit: each is incomplete or has a weight of zero."
                + self._why_empty
            )
        if count := np.count_nonzero(~self.complete):
            rows = "1 row is" if count == 1 else f"{count} rows are"
            self.notes.append(f"{rows} left out for a missing value.")
        values = values if kept.all() else values[kept]
        self.guessed_weight_type = weight_type is None
        if weights is None:
            weight_type = None
        elif weight_type is None:
            weight_type = "frequency" if (values == np.floor(values)).all() else "sampling"
        self.rows = FitRows(self._labels, kept, values, weight_type, self._from_formula)
        return self.rows
