"""Numbers, in whatever container they arrive.

NumPy and pandas turn dates into numbers and numeric text into floats without a word, so every
conversion here looks at the dtype first. Missing values of any kind come out as NaN.
"""

import decimal
import math
import numbers
from collections.abc import Hashable, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._typing import FloatArray
from kstats._validation.containers import as_pandas, is_arrow_array, is_frame, is_polars
from kstats._validation.refusals import censored_example, clearest_example, not_numbers

_EXACT_INTEGERS = 2**53
_NULLABLE = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
_LEAVE_OUT = ", or pass numeric_only=True to leave it out"


@dataclass(frozen=True)
class Table:
    """Observations in rows, with their labels if they had any."""

    values: FloatArray
    columns: pd.Index | None
    index: pd.Index | None


def column_name(label: Hashable) -> str:
    """How an error refers to a column."""
    return f"column {label.item() if isinstance(label, np.generic) else label!r}"


def argument_name(name: str, data: Any) -> str:
    """How an error refers to an argument, which may be a column of the caller's frame."""
    label = data.name if isinstance(data, pd.Series) else None
    if label is None or name.startswith("column "):
        return name
    return column_name(label) if name == "data" else f"{name}, {column_name(label)},"


def numeric_array(data: Any, name: str, *, way_out: str = "") -> NDArray[Any]:
    """Real numbers, with no digit lost and no copy where none is needed.

    The dtype is bool, integer or float, in native byte order. It is object for fractions and
    decimals, and for integers past 2^53 that no integer dtype can hold.
    """
    if not isinstance(data, (np.ndarray, pd.Series)):
        data = as_pandas(data)
        if is_arrow_array(data) and data.null_count:  # NumPy would round big integers beside a null
            data = pd.arrays.ArrowExtensionArray(data)
    if isinstance(data, pd.DataFrame):
        return _stack(data)
    if isinstance(data, (pd.Series, pd.Index)):
        name = argument_name(name, data)
        data = data.to_numpy() if isinstance(data.dtype, np.dtype) else data.array
    if isinstance(data, pd.api.extensions.ExtensionArray):
        return _from_extension(data, name, way_out)
    if isinstance(data, (list, tuple)) and np.ma.MaskedArray in set(map(type, data)):
        # NumPy would stack the rows without their masks, and read what is hidden under them.
        data = [numeric_array(row, name) if np.ma.isMaskedArray(row) else row for row in data]
    if isinstance(data, np.ma.MaskedArray):
        missing = np.ma.getmaskarray(data)
        filled = np.where(missing, 0, data.data) if data.dtype == object else data.data
        return _with_missing(numeric_array(filled, name, way_out=way_out), missing)
    array = as_ndarray(data, name)
    if array.dtype.kind in "biuf":
        if array.dtype.isnative and array.flags.aligned:
            return array
        return array.astype(array.dtype.newbyteorder("="))
    if array.dtype == object:
        return _from_objects(array, name, way_out)
    example = clearest_example(array, array.flat[0]) if array.size else array.dtype.type
    raise not_numbers(example, name, way_out)


def real_array(data: Any, name: str) -> FloatArray:
    """Real numbers as doubles. A float64 array comes back as it is: never write to the result."""
    try:
        return numeric_array(data, name).astype(np.float64, copy=False)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for a double.") from None


def numeric_part(frame: Any) -> Any:
    """The columns that ``numeric_only=True`` keeps: as in pandas, by their dtype.

    A Polars frame goes by its own dtypes, in which decimals are numbers. Other data is left whole.
    """
    if is_polars(frame) and is_frame(frame):
        kept = [x.name for x in frame if x.dtype.is_numeric() or x.dtype.to_python() is bool]
        return as_pandas(frame[:, kept])
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        return frame
    return frame.iloc[:, [j for j, dtype in enumerate(frame.dtypes) if _is_numeric(dtype)]]


def nullable_column(data: Any) -> NDArray[Any] | None:
    """The memory of a column with one of pandas' nullable dtypes, masked if it has gaps."""
    array: Any = data.array if isinstance(data, pd.Series) else data
    if not isinstance(array, _NULLABLE):
        return None
    values, missing = array._data, array._mask  # type: ignore[union-attr]  # to_numpy() would copy
    if not (values.dtype.isnative and values.flags.aligned):
        return None
    return np.ma.MaskedArray(values, missing) if missing.any() else values


def frame_columns(data: pd.DataFrame | pd.Series, *, masked: bool = False) -> list[NDArray[Any]]:
    """Each column as a `numeric_array`, or as a `nullable_column` if it may be `masked`."""

    def read(column: pd.Series, name: str, way_out: str = "") -> NDArray[Any]:
        found = nullable_column(column) if masked else None
        return numeric_array(column, name, way_out=way_out) if found is None else found

    if isinstance(data, pd.Series):
        return [read(data, "data")]
    return [read(x, column_name(label), _LEAVE_OUT) for label, x in data.items()]


def real_table(data: Any, name: str = "data", *, numeric_only: bool = False) -> Table:
    """Observations in rows, as doubles. One-dimensional data is a single column."""
    data = numeric_part(data) if numeric_only else as_pandas(data)
    if isinstance(data, pd.Series):
        return Table(real_array(data, name)[:, None], data.to_frame().columns, data.index)
    if isinstance(data, pd.DataFrame):
        return Table(real_array(data, name), data.columns, data.index)
    values = real_array(data, name)
    if values.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be a table with one observation per row, but has shape {values.shape}."
        )
    return Table(values[:, None] if values.ndim == 1 else values, None, None)


def check_finite(values: NDArray[Any], name: str, columns: pd.Index | None = None) -> None:
    """Refuse NaN and infinities, naming the first. `columns` labels the last axis."""
    finite = np.isfinite(values)
    if finite.all():
        return
    where = tuple(int(i) for i in np.argwhere(~finite)[0])
    entry = f"{name}[{', '.join(map(str, where))}]" if where else name
    if columns is not None and where:
        entry += f", in {column_name(columns[where[-1]])},"
    raise ValueError(f"{entry} is {values[where]}, but must be finite.")


def empty_column_note(values: FloatArray, columns: pd.Index | None) -> str:
    """A sentence for an error about too few complete rows, if one column is to blame."""
    empty = np.flatnonzero(np.isnan(values).all(axis=0))
    if not len(values) or not len(empty):
        return ""
    label = empty[0] if columns is None else columns[empty[0]]
    return f" Every value of {column_name(label)} is missing."


def _is_numeric(dtype: Any) -> bool:
    return bool(pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_bool_dtype(dtype))


def as_labels(labels: Any) -> Any:
    """One label per row, in a form that pandas can group by. Only pandas data keeps an index."""
    if is_polars(labels) or is_frame(labels):
        table = as_pandas(labels)
        labels = labels if table is labels else table.values
    elif hasattr(labels, "to_pandas"):  # such as an Arrow array
        labels = labels.to_pandas().values
    if getattr(labels, "shape", ())[1:] == (1,):
        labels = getattr(labels, "iloc", labels)[:, 0]
    if isinstance(labels, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(labels), math.nan, labels.data.astype(object))
    dtype = getattr(labels, "dtype", None)
    if isinstance(dtype, np.dtype) and not dtype.isnative:
        return labels.astype(dtype.newbyteorder("="))
    return labels


def as_ndarray(data: Any, name: str) -> NDArray[Any]:
    """`numpy.asarray`, but with clear errors and no change to the numbers in a list."""
    if isinstance(data, (Mapping, Set, Iterator)):
        raise TypeError(f"{name} must be an array or a sequence, not a {type(data).__name__}.")
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if isinstance(data, (list, tuple)) and array.size:
        # NumPy makes text of the numbers beside a string, and rounds big integers beside a float.
        rounded = array.dtype.kind == "f" and (np.abs(array) >= _EXACT_INTEGERS).any()
        if rounded or array.dtype.kind in "US":
            return np.array(data, dtype=object)
    return array


def _stack(frame: pd.DataFrame) -> NDArray[Any]:
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and isinstance(only := dtypes.pop(), np.dtype) and only.kind in "biuf":
        return numeric_array(frame.to_numpy(), "data")
    columns = [numeric_array(column, column_name(label)) for label, column in frame.items()]
    needs_objects = any(_needs_objects(column) for column in columns)
    stacked = np.empty(frame.shape, dtype=object if needs_objects else np.float64, order="F")
    for j, column in enumerate(columns):
        stacked[:, j] = column
    return stacked


def _needs_objects(values: NDArray[Any]) -> bool:
    """Whether doubles would lose digits of these fractions or integers."""
    if values.dtype.kind in "iu" and values.size:
        return bool(max(-int(values.min()), int(values.max())) > _EXACT_INTEGERS)
    return bool(values.dtype == object)


def _with_missing(values: NDArray[Any], missing: NDArray[np.bool_]) -> NDArray[Any]:
    if not missing.any():
        return values
    if values.dtype.kind == "f":
        return np.where(missing, np.nan, values)
    filled = values.astype(object if _needs_objects(values[~missing]) else np.float64)
    filled[missing] = np.nan
    return filled


def _from_extension(array: Any, name: str, way_out: str) -> NDArray[Any]:
    if isinstance(array.dtype, pd.CategoricalDtype):
        if example := censored_example(array.categories):
            raise not_numbers(example, name, way_out)
        raise TypeError(
            f"{name} is categorical. If its categories are quantities, convert it first with "
            f"astype(float){way_out}."
        )
    if isinstance(array.dtype, pd.SparseDtype):
        # Made dense as they are, integers and Booleans would turn a missing value into a number.
        missing = np.asarray(array.isna())
        filled = np.zeros(len(array), array.dtype.subtype)
        if not pd.isna(array.fill_value):
            filled[:] = array.fill_value
        filled[array.sp_index.to_int_index().indices] = array.sp_values
        return _with_missing(numeric_array(filled, name, way_out=way_out), missing)
    plain = getattr(array.dtype, "numpy_dtype", np.dtype(object))
    if plain.kind == "f":
        return np.asarray(array.to_numpy(dtype=plain, na_value=np.nan))
    if plain.kind in "biu":
        filled = array.to_numpy(dtype=plain, na_value=False if plain.kind == "b" else 0)
        return _with_missing(filled, np.asarray(array.isna()))
    return _from_objects(array.to_numpy(dtype=object), name, way_out)


def _from_objects(array: NDArray[Any], name: str, way_out: str) -> NDArray[Any]:
    entries: list[Any] = []
    needs_objects = False
    for entry in array.flat:
        if entry is None or entry is pd.NA or entry is np.ma.masked:
            entry = math.nan
        elif isinstance(entry, (np.floating, np.integer, np.bool_)) and entry.dtype.kind != "m":
            entry = float(entry) if isinstance(entry, np.floating) else int(entry)
        elif isinstance(entry, decimal.Decimal):
            if not entry.is_finite():
                entry = math.nan if entry.is_nan() else float(entry)
        elif not isinstance(entry, (float, numbers.Rational)) or isinstance(entry, np.generic):
            raise not_numbers(clearest_example(array, entry), name, way_out)
        if not (needs_objects or isinstance(entry, float)):
            needs_objects = not isinstance(entry, int) or abs(entry) > _EXACT_INTEGERS
        entries.append(entry)
    return np.array(entries, dtype=object if needs_objects else np.float64).reshape(array.shape)
