"""From a frame and a model's formulas to the tables that the model is made of.

statsmodels drops incomplete rows after it has evaluated a formula, when ``I(age > 50)`` has already
made False of a missing age. Here the rows of the fit are found first, from all the formulas, and
each formula then learns from those rows alone. The other rows come back as NaN.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import SpecificationWarning

from kstats._accuracy import warn
from kstats._typing import BoolArray, FloatArray
from kstats._validation import Table, as_choice, as_labels, column_name, named_column, real_array
from kstats._validation.containers import is_polars
from kstats._validation.labels import aligned
from kstats._validation.rounding import epsilon
from kstats.models.data.canonical import as_frame, with_columns
from kstats.models.data.cells import READING_OPTIONS, CellReader
from kstats.models.data.formulas.right_side import RightSide
from kstats.models.data.formulas.syntax import check_habits, expand_dot, logged_column, quoted
from kstats.models.data.logarithms import log_bounds
from kstats.models.data.rows import FROM_FORMULA, RowReader
from kstats.models.data.rules import RowValues


class FormulaData:
    """A model's outcomes, and the frame and the caller's variables that its formulas see."""

    def __init__(self, data: Any, subset: Any, eval_env: Any) -> None:
        frame = as_frame(data)
        self._subset: Any = None if subset is None else _positions(frame, subset)
        self.frame = frame.copy(deep=False) if self._subset is None else frame.take(self._subset)
        self._scope, self._shapes = _scope(eval_env), [(len(frame),), (len(self.frame),)]
        self._taken: set[Hashable] = set()  # the columns for which a dot does not stand
        self._outside: dict[Hashable, Any] = {}
        self.outcomes: list[Outcome] = []

    def right_side(self, text: str) -> RightSide:
        """The regressors of an equation. Ask for them after the outcomes, limits and weights."""
        others = (label for label in self.frame.columns if label not in self._taken)
        text = expand_dot(text.strip().removeprefix("~").strip(), others)
        check_habits(text, self._is_logical)
        return RightSide(text, self.frame, self._scope, self._find)

    def outcome(self, term: str, *, binary: bool = False) -> Outcome:
        """One term on the left of a formula. A `binary` one may have two categories."""
        if term not in self.frame.columns:
            return Outcome(term, self._expression(f"0 + {term}"), binary=binary)
        self._taken.add(term)
        column = named_column(self.frame, term, "formula")
        if binary and not pd.api.types.is_numeric_dtype(column):
            return Outcome(term, self._expression(f"0 + {quoted(term)}"), binary=binary)
        return Outcome(term, column, binary=binary)

    def censored_outcome(self, term: str, options: dict[str, Any]) -> list[Outcome]:
        """The two bounds of a column of laboratory results, or of its logarithm.

        This takes the keywords that say how to read the column out of the `options`.
        """
        base, label = logged_column(term, self.frame.columns)
        if as_choice(options.pop("log", False), "log", (False, True)):
            if base:
                raise ValueError(f"{term} is a logarithm already. Leave out log=True.")
            base, term = np.e, f"log({label})"
        column = self._find(label)
        if column is None:
            if not label.isidentifier():
                raise ValueError(
                    f"The outcome {term!r} must be a column, its np.log, np.log10 or np.log2, or "
                    "two bounds as in 'low + high ~ x'."
                )
            column = named_column(self.frame, label, "formula")
        given = {name: options.pop(name) for name in READING_OPTIONS if name in options}
        reader = CellReader(column.to_frame(label), among=self.frame)
        bounds: Any = reader.read(**given)
        self._taken |= {label, *reader.taken}
        ends = np.divide(log_bounds(*bounds), np.log(base)) if base else np.array(bounds)
        return [Outcome(term, pd.Series(end[:, 0]), binary=False) for end in ends]

    def weights(self, value: Any) -> Any:
        """The weights, which may be the name of a column or of a level, or an expression."""
        if not isinstance(value, str):
            return value
        weights = self.limit(value, "weights")
        return weights.values if isinstance(weights, RowValues) else weights

    def groups(self, value: Any) -> Any:
        """The groups of a panel, which may be the name of a column or of a level."""
        if not isinstance(value, str):
            return self.limit(value, "groups") if isinstance(value, pd.Series) else value
        self._taken.add(value)
        return RowValues(named_column(self.frame, value, "groups"), value)

    def with_outside_variables(self) -> pd.DataFrame:
        """The frame, and the caller's own vectors that the formulas have read as columns."""
        return (
            with_columns(self.frame, self._outside) if self.frame.columns.is_unique else self.frame
        )

    def limit(self, value: Any, name: str) -> Any:
        """A limit or an offset, with values in place of each name or expression, of one or more."""
        if isinstance(value, (Mapping, pd.DataFrame)):
            return {key: self.limit(entry, name) for key, entry in value.items()}
        if isinstance(value, (list, tuple)) and any(isinstance(entry, str) for entry in value):
            return [self.limit(entry, name) for entry in value]
        if isinstance(value, pd.Series) and isinstance(value.name, str):
            # np.log(df.lod) is still called "lod", but new rows must not take that column for it.
            named = self._find(value.name, only_in_data=True)
            is_column = named is not None and named.equals(aligned(value, named.index, name))
            return RowValues(value, value.name if is_column else None)
        if not isinstance(value, str):
            return value
        if value in self.frame.columns or value in self.frame.index.names or value.isidentifier():
            self._taken.add(value)
            return RowValues(named_column(self.frame, value, name), value)
        side = self._expression(f"0 + I({value})")
        if (number := side.as_number()) is not None:
            return number
        if not side.complete().any():
            return RowValues(np.full(len(self.frame), np.nan), None)
        formula, matrix = side.design(side.complete())
        if not matrix.columns[0].endswith(")") or matrix.shape[1] > 1:
            raise ValueError(f"{name} is {value!r}, which is not one column of numbers.")
        return RowValues(matrix.iloc[:, 0].rename(value), formula, _epsilon(side))

    def select(
        self,
        sides: Mapping[str, RightSide],
        require: Callable[[RowReader, Mapping[str, Any]], BoolArray | bool],
        options: Mapping[str, Any],
    ) -> tuple[pd.DataFrame, BoolArray, BoolArray]:
        """The outcomes, the rows of the fit, and the rows that use the equation of the outcomes.

        `require` marks the rows that lack the outcome or an option, and returns the last of those.
        """
        reader = RowReader(self._table(), None, options.get("missing", "drop"))
        active = require(reader, options)
        for name in ("exog_scale", "exog_selection"):
            if (table := options.get(name)) is not None:  # and not a formula
                reader.require(reader.table(table, name), name)
        needed = {name: active if name == "exog" else True for name in sides}
        for name, side in sides.items():
            for label, rows in side.gaps.items():
                column = Table(np.where(rows, np.nan, 0)[:, None], pd.Index([label]), None)
                reader.require(column, "The data", needed[name])
        for outcome in self.outcomes:
            for code, rows in outcome.undefined.items():
                _warn_of_undefined(code, rows & ~reader.complete)
        for name, side in sides.items():
            for code, rows in side.undefined.items():
                if not side.is_ordered:  # a lag has no value at first, as everyone expects
                    _warn_of_undefined(code, rows & needed[name] & reader.complete)
                reader.require(np.where(rows, np.nan, 0), f"The term {code!r}", needed[name])
        rows = reader.select(options.get("weights"), options.get("weight_type")).kept
        return self._table(rows), rows, rows & active

    def _table(self, rows: BoolArray | bool = True) -> pd.DataFrame:
        values = np.column_stack([outcome.values(rows) for outcome in self.outcomes])
        table = pd.DataFrame(values, self.frame.index, [x.label for x in self.outcomes], copy=False)
        table.attrs[FROM_FORMULA] = max(outcome.eps for outcome in self.outcomes)
        return table

    def _expression(self, text: str) -> RightSide:
        side = RightSide(text, self.frame, self._scope, self._find)
        self._taken |= side.columns.keys()
        return side

    def _find(self, variable: Hashable, *, only_in_data: bool = False) -> pd.Series | None:
        """A column, a level of the index, or a vector of the caller's with an entry in each row."""
        if variable in self.frame.columns or variable in self.frame.index.names:
            return named_column(self.frame, variable, "formula")
        values: Any = None if only_in_data else self._scope.get(str(variable))
        is_vector = hasattr(values, "dtype") and getattr(values, "shape", None) in self._shapes
        if not is_vector:
            return None
        if isinstance(values, pd.Series):
            column = pd.Series(aligned(values, self.frame.index, str(variable)), name=variable)
        else:
            column = pd.Series(as_labels(values), name=variable)
            column = column if len(column) == len(self.frame) else column.take(self._subset)
        self._outside[variable] = column.array
        return column.set_axis(self.frame.index)

    def _is_logical(self, variable: str) -> bool:
        column = self._find(variable)
        return column is not None and pd.api.types.infer_dtype(column) == "boolean"


class Outcome:
    """A term on the left of a formula: a column of numbers, or an expression."""

    def __init__(self, term: str, source: pd.Series | RightSide, *, binary: bool) -> None:
        self.label, self._source, self._binary = term.strip("`"), source, binary
        self.eps = epsilon(source) if isinstance(source, pd.Series) else _epsilon(source)
        self.undefined = {} if isinstance(source, pd.Series) else source.undefined
        self.variables = {term} if isinstance(source, pd.Series) else set(source.columns)

    def values(self, rows: BoolArray | bool = True) -> FloatArray:
        """Its values, with NaN in its gaps. An expression sees only these rows."""
        side, binary = self._source, self._binary
        if isinstance(side, pd.Series):
            return real_array(side, column_name(self.label))
        rows = side.complete() & rows
        if not rows.any():
            return np.full(len(rows), np.nan)
        _, matrix = side.design(rows)
        is_logical = all(label.endswith(("False]", "True]")) for label in matrix.columns)
        # The engines expand two categories into two dummies. As in R, the second is "yes".
        if matrix.shape[1] == 1 or (matrix.shape[1] == 2 and (binary or is_logical)):
            return real_array(matrix.iloc[:, -1], self.label)
        raise ValueError(
            f"The outcome {self.label!r} has {matrix.shape[1]} columns or categories, but must be "
            + ("0 or 1, or have two categories." if binary else "one column of numbers.")
        )


def _warn_of_undefined(code: str, rows: BoolArray) -> None:
    if count := np.count_nonzero(rows):
        warn(
            f"The term {code!r} has no value in {count} rows, though its variables are there. "
            "Those rows are left out.",
            SpecificationWarning,
        )


def _epsilon(side: RightSide) -> float:
    return max(map(epsilon, side.columns.values()), default=epsilon(None))


def _positions(frame: pd.DataFrame, subset: Any) -> Any:
    """Where the rows of ``frame.loc[subset]`` stand. A missing entry of a mask is False."""
    subset = subset(frame) if callable(subset) else subset
    if is_polars(subset) or hasattr(subset, "to_pylist"):
        subset = as_labels(subset)
    if isinstance(subset, str):
        raise TypeError(f"subset must be a mask or labels of rows. Try data.query({subset!r}).")
    if pd.api.types.is_list_like(subset) and pd.api.types.infer_dtype(subset) == "boolean":
        mask = pd.array(subset, "boolean").to_numpy(bool, na_value=False)
        subset = pd.Series(mask, subset.index) if isinstance(subset, pd.Series) else mask
    return pd.Series(np.arange(len(frame)), frame.index).loc[subset].to_numpy()


def _scope(eval_env: Any) -> Mapping[str, Any]:
    """The variables that a formula sees: as in statsmodels, the caller's unless told otherwise."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace  # type: ignore[no-any-return]
    if eval_env is None or isinstance(eval_env, int):
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith("kstats.models."):
            frame = frame.f_back
        for _ in range(eval_env or 0):
            frame = frame and frame.f_back
        eval_env = {**frame.f_globals, **frame.f_locals} if frame and eval_env != -1 else {}
    return {"np": np, **eval_env}
