"""Groups of rows. A counting sort brings each together, which makes it an ordinary run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kstats._native import grouping
from kstats._parallel import chunks
from kstats.cumulants.runs import Runs

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from kstats._typing import IntArray

_ROWS_AT_ONCE = 2**22


class Groups:
    """The rows that share each integer code, from `least` to `most`."""

    def __init__(self, codes: NDArray[Any], least: int, most: int) -> None:
        self._codes = np.ascontiguousarray(codes, np.promote_types(codes.dtype, np.int16))
        self._least = least
        self._counts = np.zeros(most - least + 1, np.int64)
        for rows in chunks(len(codes), _ROWS_AT_ONCE):
            grouping.count(self._codes[rows], least, self._counts)
        self._start = np.cumsum(self._counts) - self._counts

    def present(self) -> IntArray:
        """The codes that have rows, ascending."""
        return np.flatnonzero(self._counts) + self._least

    def runs(self, codes: IntArray) -> Runs:
        """Where the groups with these codes lie in an arranged column."""
        return Runs(self._start[codes - self._least], self._counts[codes - self._least])

    def rows(self, codes: IntArray) -> tuple[IntArray, IntArray]:
        """The rows of these groups, one group after another, and the bounds between them."""
        places, _, ends = self.runs(codes).ranges()
        return self.arrange(np.arange(len(self._codes)))[places], np.append(0, ends)

    def arrange(self, column: NDArray[Any]) -> NDArray[Any]:
        """A `readable` column by ascending code, with each group's rows in their first order."""
        if column.dtype.hasobject:
            return np.take(column, self.arrange(np.arange(len(column))))
        arranged, cursor = np.empty(len(column), column.dtype), self._start.copy()
        for rows in chunks(len(column), _ROWS_AT_ONCE):
            grouping.scatter(column[rows], self._codes[rows], self._least, cursor, arranged)
        return arranged
