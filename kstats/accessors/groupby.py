"""``df.kstat.groupby(...)``."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from kstats._validation import as_labels
from kstats.accessors import results
from kstats.accessors.view import Layout, View
from kstats.accessors.window import Windowed

if TYPE_CHECKING:
    from kstats._typing import IntArray
    from kstats.cumulants.groups import Groups

_ROW = "__kstats_row__"
_NO_KEY, _NO_ROWS = -1, -2  # the codes of rows with a missing key, and of empty groups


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
        keys = arguments["by"]
        keys = list(map(as_labels, keys)) if isinstance(keys, list) else as_labels(keys)
        arguments = {**arguments, "by": keys}
        self._arguments, self._as_index = arguments, as_index
        self._exclusions = frozenset(data.groupby(**arguments, as_index=as_index).exclusions)
        self._found: list[Grouping] = []  # shared with the views of selected columns

    def _keys(self) -> Collection[Hashable]:
        return self._exclusions

    def _grouping(self) -> Grouping:
        if not self._found:
            key = self._single_key()
            self._found.append(self._by_pandas() if key is None else self._by_key(key))
        return self._found[0]

    def _layout(self) -> Layout:
        groups, codes, labels = self._grouping()
        return Layout(groups.runs(codes), labels, groups.arrange)

    def _finish(self, result: Any) -> Any:
        levels = self._grouping().labels.nlevels
        return result if self._as_index else results.keys_as_columns(result, levels)

    def _single_key(self) -> pd.Series | None:
        """The key, if there is one only and it is a column or is aligned like one."""
        key = self._arguments["by"]
        key = key[0] if isinstance(key, list) and len(key) == 1 else key
        if pd.api.types.is_hashable(key) and key in self._exclusions and key in self._data:
            key = self._data[key]
        aligned = isinstance(key, pd.Series) and key.index.equals(self._data.index)
        return key if aligned and len(key) else None

    def _by_key(self, key: pd.Series) -> Grouping:
        """Code the rows here, and let pandas order and label the distinct keys."""
        from kstats.cumulants.groups import Groups

        sort = self._arguments["sort"]
        if sort and isinstance(key.dtype, np.dtype) and key.dtype.kind == "i":
            values = key.to_numpy()
            least, most = int(values.min()), int(values.max())
            if most - least <= len(values) + 1024:  # they are their own codes, with no hashing
                groups = Groups(values, least, most)
                codes = groups.present()
                return Grouping(groups, codes, pd.Index(codes, dtype=key.dtype, name=key.name))
        if sort and isinstance(key.dtype, pd.CategoricalDtype):
            groups = Groups(key.array.codes, _NO_ROWS, len(key.dtype.categories))
            codes = groups.present()
            distinct = pd.Categorical.from_codes(codes, dtype=key.dtype)
        else:
            coded, distinct = key.factorize()
            groups = Groups(coded, _NO_ROWS, len(distinct))
            codes = groups.present()
            if len(codes) > len(distinct):  # missing keys, which stand where the first of them is
                place = coded[: np.argmin(coded)].max(initial=-1) + 1
                codes = np.insert(codes[1:], place, _NO_KEY)
            distinct = distinct.array.take(codes, allow_fill=True)
        keys = pd.Series(distinct, dtype=key.dtype, name=key.name)
        listed = pd.Series(codes).groupby(**{**self._arguments, "by": keys}).min()
        return Grouping(groups, listed.fillna(_NO_ROWS).to_numpy(np.int64), listed.index)

    def _by_pandas(self) -> Grouping:
        """Let pandas group the row numbers. The first row of each group is its code."""
        from kstats.cumulants.groups import Groups

        frame = pd.DataFrame(self._data).copy(deep=False)
        if isinstance(self._data, pd.Series):  # whose name must not hide a level of its index
            frame = frame.iloc[:, :0]
        label = _ROW if frame.columns.nlevels == 1 else (_ROW,) * frame.columns.nlevels
        frame[label] = np.arange(len(frame))
        grouped = frame.groupby(**self._arguments)[[label]]
        first = grouped.min().iloc[:, 0]
        if any(
            isinstance(level, pd.CategoricalIndex) for level in getattr(first.index, "levels", ())
        ):
            # With unobserved categories, pandas 2.2 gives rows the results of the wrong groups.
            grouped = frame.groupby(**{**self._arguments, "observed": True})[[label]]
        codes = grouped.transform("min").iloc[:, 0].fillna(_NO_KEY).to_numpy(np.int64)
        if not grouped.obj[label].is_monotonic_increasing:  # a Grouper has sorted the frame
            codes = codes[np.argsort(grouped.obj[label].to_numpy())]
        listed = first.fillna(_NO_ROWS).to_numpy(np.int64)
        return Grouping(Groups(codes, _NO_ROWS, int(listed.max(initial=0))), listed, first.index)
