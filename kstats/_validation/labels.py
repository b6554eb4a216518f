"""Arguments given by the labels of columns or of rows."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

_REQUIRED = object()


def position(labels: pd.Index, label: Hashable, name: str) -> int:
    """Where the one column with this label stands."""
    try:
        matches = np.atleast_1d(np.arange(len(labels))[labels.get_loc(label)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        shown = ", ".join(map(repr, labels[:12].tolist())) + (", ..." if len(labels) > 12 else "")
        raise KeyError(f"{name} names the unknown column {label!r}. There are: {shown}.") from None
    if len(matches) != 1:
        raise ValueError(
            f"{name} names the column {label!r}, which is ambiguous: {len(matches)} columns match. "
            "Give the full label, or rename the duplicates."
        )
    return int(matches[0])


def listed(names: Sequence[Any]) -> str:
    """Names or levels for a message."""
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(repr(x.item() if isinstance(x, np.generic) else x) for x in names[:8]) + more


def row_name(labels: pd.Index | None, row: int) -> str:
    """How an error refers to a row of the data."""
    return f"row {row if labels is None else labels[row : row + 1].tolist()[0]!r}"


def is_label(value: Any) -> bool:
    """Whether an argument with one value for each row is given by name, and not by its values."""
    if isinstance(value, tuple):  # a label in a MultiIndex, unless it is all numbers
        return not all(map(pd.api.types.is_number, value))
    return value is not None and not pd.api.types.is_list_like(value)


def named_column(data: pd.DataFrame | pd.Series, label: Any, name: str) -> pd.Series:
    """The one column with this label, or else the level of the index that has it as its name."""
    columns = data.columns if data.ndim == 2 else pd.Index([])
    if label not in columns and label in data.index.names:
        return pd.Series(data.index.get_level_values(label), data.index, name=label)
    if isinstance(data, pd.Series):
        raise TypeError(
            f"{name} is {label!r}, but a Series has no other column to name, and no level of its "
            "index has that name."
        )
    return data.iloc[:, position(columns, label, name)]


def split_off(data: Any, value: Any, name: str, *, among: Any = None) -> tuple[Any, Any]:
    """The data less the column that `value` may name, and that column or else `value` itself.

    If the data are some columns of a frame, the name is looked for `among` all of them.
    """
    if not isinstance(data, (pd.DataFrame, pd.Series)) or not isinstance(value, str):
        return data, value
    column = named_column(data if among is None else among, value, name)
    return (data.drop(columns=value, errors="ignore") if data.ndim == 2 else data), column


def by_label(
    value: Any, labels: pd.Index | None, length: int, name: str, *, default: Any = _REQUIRED
) -> Any:
    """A mapping or a Series as a list in the order of `labels`; anything else as it is.

    Variables that it leaves out get `default`, or are an error if there is none. Without labels,
    a mapping goes by position, and a Series is a plain sequence.
    """
    if not isinstance(value, (Mapping, pd.Series)):
        return value
    if isinstance(value, pd.Series) and (labels is None or value.index.equals(labels)):
        return value.tolist()
    known = pd.RangeIndex(length) if labels is None else labels
    given: dict[int, Any] = {}
    for label, entry in value.items():
        where = position(known, label, name)
        if where in given:
            raise ValueError(f"{name} names the column {label!r} twice.")
        given[where] = entry
    if default is _REQUIRED and len(given) < length:
        absent = next(label for i, label in enumerate(known.tolist()) if i not in given)
        raise ValueError(f"{name} has no entry for the column {absent!r}.")
    return [given.get(i, default) for i in range(length)]


def by_level(value: Any, labels: pd.Index | None) -> Any:
    """The level of the index that `value` names, if it does; anything else as it is."""
    if isinstance(value, str) and labels is not None and value in labels.names:
        return labels.get_level_values(value)
    return value


def aligned(data: Any, index: pd.Index | None, name: str) -> Any:
    """Labelled rows in the order of `index`; anything else as it is."""
    if index is None or not isinstance(data, (pd.Series, pd.DataFrame)) or data.index.equals(index):
        return data
    if not data.index.is_unique or not index.isin(data.index).all():
        raise ValueError(
            f"The index of {name} does not match the rows of the data. "
            f"Pass {name}.to_numpy() to go by position."
        )
    return data.reindex(index)
