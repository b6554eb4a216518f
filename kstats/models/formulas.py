"""Formulas, evaluated by statsmodels' chosen engine without losing track of any row.

statsmodels drops incomplete rows while it evaluates a formula. These models have several formulas,
and rows that are incomplete on purpose, so here an incomplete row comes back as NaN and the model
decides.
"""

from __future__ import annotations

import functools
import importlib
import inspect
import io
import pickle
import re
import types
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
import statsmodels.formula
from statsmodels.formula.formulatools import handle_formula_data

from kstats._typing import FloatArray
from kstats._validation import as_labels, column_name, position, real_array
from kstats._validation.data import from_polars
from kstats.models.mentions import QUOTED, check_columns, explained, mention

_VARIABLE = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*=[^=])")  # not an attribute or a keyword


class Formula:
    """A right-hand side that has learnt its levels and transforms, and can take new rows."""

    def __init__(self, text: str, spec: Any, names: dict[str, Any]) -> None:
        self.text, self.spec, self._names = text, spec, names

    def table(self, data: Any) -> pd.DataFrame:
        """The design matrix of new rows, with NaN in the incomplete ones."""
        frame = as_frame(data)
        plain = _plain_columns(frame, self.text, fitting=False).reset_index(drop=True)
        with np.errstate(all="ignore"), explained(frame, self.text, self._names):
            if isinstance(self.spec, patsy.DesignInfo):
                (matrix,) = patsy.build_design_matrices([self.spec], plain, return_type="dataframe")
            else:
                matrix = self.spec.get_model_matrix(plain, context=self._names, na_action="drop")
        return _all_rows(matrix, matrix.index, frame.index)

    def terms(self) -> dict[str, list[str]]:
        """The columns of each term."""
        slices = getattr(self.spec, "term_name_slices", None) or self.spec.term_slices
        return {str(term): list(self.spec.column_names[where]) for term, where in slices.items()}

    def __getstate__(self) -> bytes:
        stream = io.BytesIO()
        _SpecPickler(stream).dump(self.__dict__)
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(pickle.loads(state))


class FormulaData:
    """A frame, and the caller's variables, in which to evaluate a model's formulas."""

    def __init__(self, data: Any, subset: Any, eval_env: Any) -> None:
        frame = as_frame(data)
        self.frame = frame.copy(deep=False) if subset is None else frame.loc[subset]
        self._scope = _scope(eval_env)

    def regressors(self, text: str) -> tuple[Formula, pd.DataFrame]:
        """A right-hand side and its design matrix."""
        text = text.strip().removeprefix("~").strip()
        names = {
            name: self._scope[name]
            for name in _VARIABLE.findall(QUOTED.sub("''", text))
            if name in self._scope and name not in self.frame.columns
        }
        plain, index = _plain_columns(self.frame, text, fitting=True), self.frame.index
        check_columns(plain, text)
        numbers = {label for label, dtype in plain.dtypes.items() if dtype.kind in "fiu"}
        terms = set(_split(text, "+")) - {"0", "1"}
        if not (terms <= numbers and all(map(str.isidentifier, terms))):
            with explained(self.frame, text, names):
                matrix, kept, spec = _evaluate(text, plain, names)
            return Formula(text, spec, names), _all_rows(matrix, kept, index)
        # A sum of numeric columns has nothing to learn, and the engines would copy it three times.
        matrix, _, spec = _evaluate(text, pd.DataFrame(0.0, [0], plain.columns), names)
        values = np.empty((len(index), matrix.shape[1]), order="F")
        for j, label in enumerate(matrix.columns):
            values[:, j] = plain[label] if label in terms else 1
        return Formula(text, spec, names), pd.DataFrame(values, index, matrix.columns, copy=False)

    def equation(self, formula: Any, name: str = "formula") -> tuple[list[str], str]:
        """The terms on the left of a formula, and its right-hand side."""
        if not isinstance(formula, str):
            raise TypeError(f"{name} must be a string such as 'y ~ x', not {formula!r}.")
        sides = _split(formula, "~")
        if len(sides) != 2 or not all(sides):
            raise ValueError(f"{name} must have the form 'y ~ x', but is {formula!r}.")
        return _split(sides[0], "+"), sides[1]

    def outcomes(self, terms: list[str], *, binary: bool = False) -> pd.DataFrame:
        """One column for each term. Each keeps its own missing values."""
        columns = [self._outcome(term, binary) for term in terms]
        labels = [term.strip("`") for term in terms]
        return pd.DataFrame(np.column_stack(columns), self.frame.index, labels)

    def resolve(self, value: Any, name: str) -> Any:
        """The value with the column in place of each name. A list or a dict may hold several."""
        if isinstance(value, Mapping):
            return {key: self.resolve(entry, name) for key, entry in value.items()}
        if isinstance(value, (list, tuple)):
            return [self.resolve(entry, name) for entry in value]
        return named_column(self.frame, value, name) if isinstance(value, str) else value

    def _outcome(self, term: str, binary: bool) -> FloatArray:
        if term in self.frame.columns:
            column = named_column(self.frame, term, "formula")
            if not binary or pd.api.types.is_numeric_dtype(column):
                return real_array(column, column_name(term))
        _, matrix = self.regressors(f"0 + {term}")
        is_logical = all(label.endswith(("False]", "True]")) for label in matrix.columns)
        # The engines expand two categories into two dummies. As in R, the second is "yes".
        if matrix.shape[1] == 1 or (matrix.shape[1] == 2 and (binary or is_logical)):
            return real_array(matrix.iloc[:, -1], term)
        raise ValueError(
            f"The outcome {term!r} has {matrix.shape[1]} columns or categories, but must be "
            + ("0 or 1, or have two categories." if binary else "one column of numbers.")
        )


def as_frame(data: Any) -> pd.DataFrame:
    """Named columns as a DataFrame. A Series, or a mapping of scalars, is one row."""
    data = from_polars(data)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        return pd.DataFrame([data] if all(map(np.isscalar, data.values())) else data)
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise TypeError(f"A formula needs named columns in a DataFrame, not a {type(data).__name__}.")


def named_column(frame: pd.DataFrame, label: str, name: str) -> pd.Series:
    """The one column with this label."""
    return frame.iloc[:, position(frame.columns, label, name)]


def _evaluate(text: str, frame: pd.DataFrame, names: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The design matrix of the complete rows, their positions, and what the engine has learnt."""
    # statsmodels 0.14 knows only patsy, and takes variables only in patsy's container.
    scope = names if hasattr(statsmodels.formula, "options") else patsy.EvalEnvironment([names])
    left = "outcome"  # a stand-in that numbers the rows
    while left in text:
        left += "_"
    frame = frame.assign(**{left: np.arange(len(frame))})
    if not frame.index.is_unique:  # formulaic drops rows by their labels
        frame = frame.reset_index(drop=True)
    with np.errstate(all="ignore"):
        (rows, matrix), _, spec = handle_formula_data(frame, None, f"{left} ~ {text}", scope)
    return matrix, rows.to_numpy()[:, 0].astype(np.intp), spec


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


def _split(text: str, separator: str) -> list[str]:
    """Cut at the separators that stand outside quotes and brackets."""
    depth, start, parts = 0, 0, []
    for i, character in enumerate(QUOTED.sub(lambda match: "_" * len(match[0]), text)):
        depth += (character in "([{") - (character in ")]}")
        if character == separator and depth == 0:
            parts.append(text[start:i].strip())
            start = i + 1
    return [*parts, text[start:].strip()]


def _plain_columns(frame: pd.DataFrame, text: str, *, fitting: bool) -> pd.DataFrame:
    """The columns that the text mentions, in dtypes that both engines read alike.

    Left alone, patsy fails on nullable numbers, and both make categories of Decimals.
    """
    mentioned = (label for label in frame.columns if re.search(mention(label), text))
    plain = {label: named_column(frame, label, "formula") for label in mentioned}
    for label, column in plain.items():
        if isinstance(column.dtype, np.dtype) and column.dtype != object:
            plain[label] = as_labels(column)  # C() cannot hash big-endian numbers
            continue
        kind = pd.api.types.infer_dtype(column)
        if kind == "categorical":
            # An unused level would be a column of zeros, and patsy refuses other levels later.
            plain[label] = (
                column.cat.remove_unused_categories() if fitting else column.astype(object)
            )
        elif kind in ("integer", "boolean") and not column.hasnans:
            plain[label] = np.array(column.tolist())
        elif (
            kind in ("integer", "floating", "mixed-integer-float", "decimal") or column.isna().all()
        ):
            plain[label] = real_array(column, column_name(label))
        elif kind in ("string", "boolean"):
            plain[label] = column.astype(object).where(column.notna(), None)
    return pd.DataFrame(plain, frame.index, copy=False)


def _all_rows(matrix: Any, kept: Any, index: pd.Index) -> pd.DataFrame:
    values = matrix.to_numpy(dtype=np.float64)
    if len(values) < len(index):
        complete, values = values, np.full((len(index), values.shape[1]), np.nan)
        values[kept] = complete
    return pd.DataFrame(values, index, list(matrix.columns), copy=False)


class _SpecPickler(pickle.Pickler):
    """Pickles what a formula has learnt.

    patsy refuses to be pickled, so statsmodels stores the whole frame and evaluates the formula
    again on loading. Storing patsy's state instead lets a model predict after `remove_data`.
    """

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.ModuleType):
            return importlib.import_module, (obj.__name__,)
        if isinstance(obj, types.FunctionType) and hasattr(obj, "__patsy_stateful_transform__"):
            return patsy.stateful_transform, (obj.__patsy_stateful_transform__,)
        if isinstance(obj, types.FunctionType) and "<" in obj.__qualname__:
            return functools.partial, (_lost_function, obj.__name__)
        if type(obj).__module__.startswith("patsy.") and hasattr(obj, "__dict__"):
            return object.__new__, (type(obj),), vars(obj)
        return NotImplemented


def _lost_function(name: str, *args: Any, **kwargs: Any) -> NoReturn:
    raise RuntimeError(
        f"The formula calls the local function {name}, which did not survive pickling. "
        "Define it at the top of a module, or pass a design matrix with transform=False."
    )
