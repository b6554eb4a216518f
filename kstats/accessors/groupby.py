"""``df.kstat.groupby(...)``."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from kstats.accessors import results
from kstats.accessors.view import Layout, View
from kstats.accessors.window import Windowed

if TYPE_CHECKING:
    from kstats._typing import IntArray
    from kstats.cumulants.groups import Groups

_ROW = "__kstats_row__"


class Grouping(NamedTuple):
    """The groups of a frame; and for each row of pandas' result, its group's code and its label."""

    groups: Groups
    codes: IntArray
    labels: pd.Index


class GroupBy(View, Windowed):
    """The verbs of ``df.kstat`` within groups, with the shape and labels of ``groupby().var()``.

    Examples
    --------
    >>> import pandas as pd
    >>> import kstats
    >>> df = pd.DataFrame({"firm": list("aaabbb"), "sales": [1, 2, 6, 3, 7, 8]})
    >>> df.kstat.groupby("firm")["sales"].kstat([2, 3])
    order    2     3
    firm
    a      7.0  27.0
    b      7.0 -27.0
    """

    def __init__(
        self, data: pd.DataFrame | pd.Series, arguments: dict[str, Any], as_index: bool = True
    ) -> None:
        super().__init__(data)
        self._arguments, self._as_index = arguments, as_index
        self._exclusions = frozenset(data.groupby(**arguments, as_index=as_index).exclusions)
        self._found: list[Grouping] = []  # shared with the views of selected columns

    def _keys(self) -> Collection[Hashable]:
        return self._exclusions

    def _grouping(self) -> Grouping:
        if not self._found:
            self._found.append(self._by_table() or self._by_pandas())
        return self._found[0]

    def _layout(self) -> Layout:
        groups, codes, labels = self._grouping()
        return Layout(groups.runs(codes), labels, groups.arrange)

    def _finish(self, result: Any) -> Any:
        levels = self._grouping().labels.nlevels
        return result if self._as_index else results.keys_as_columns(result, levels)

    def _by_table(self) -> Grouping | None:
        """Integer keys of a modest range are their own codes, which saves hashing them."""
        from kstats.cumulants.groups import Groups

        key = self._arguments["by"]
        key = key[0] if isinstance(key, list) and len(key) == 1 else key
        if pd.api.types.is_hashable(key) and key in self._exclusions and key in self._data:
            key = self._data[key]
        if not (isinstance(key, pd.Series) and len(key) and key.index.equals(self._data.index)):
            return None
        if not (
            self._arguments["sort"] and isinstance(key.dtype, np.dtype) and key.dtype.kind == "i"
        ):
            return None
        values = key.to_numpy()
        least, most = int(values.min()), int(values.max())
        if most - least > len(values) + 1024:
            return None
        groups = Groups(values, least, most)
        codes = groups.present()
        return Grouping(groups, codes, pd.Index(codes, dtype=key.dtype, name=key.name))

    def _by_pandas(self) -> Grouping:
        """Let pandas group the row numbers. A group's first row ties its label to its code."""
        from kstats.cumulants.groups import Groups

        frame = pd.DataFrame(self._data).copy(deep=False)
        if isinstance(self._data, pd.Series):  # whose name must not hide a level of its index
            frame = frame.iloc[:, :0]
        label = _ROW if frame.columns.nlevels == 1 else (_ROW,) * frame.columns.nlevels
        frame[label] = np.arange(len(frame))
        grouped = frame.groupby(**self._arguments)[[label]]
        first = grouped.min().iloc[:, 0]
        codes = grouped.ngroup().fillna(-1).to_numpy(np.int64)  # −1: a dropped key; −2: no rows
        if not grouped.obj[label].is_monotonic_increasing:  # a Grouper has sorted the frame
            codes = codes[np.argsort(grouped.obj[label].to_numpy())]
        rows = first.fillna(-1).to_numpy(np.int64)
        listed = np.full(len(rows), -2)
        listed[rows >= 0] = codes[rows[rows >= 0]]
        return Grouping(Groups(codes, -2, int(listed.max(initial=-1))), listed, first.index)
