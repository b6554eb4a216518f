"""Rows that lie in cells, one cell after another: a sample, its groups, or its resamples.

Every array of a fit has a first axis for the cells, and a plain fit has one cell.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstats._parallel import chunks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.columns import SampleColumns
from kstats.cumulants.engine.escalation import estimate
from kstats.cumulants.engine.plan import Estimands, Plan, make_plan
from kstats.normal.indices import ragged_range


class RowCells(NamedTuple):
    """The number of rows in each cell, and their positive weights: frequencies, or `real` ones."""

    lengths: IntArray
    weights: FloatArray | None = None
    real: bool = False

    @property
    def starts(self) -> IntArray:
        """The first row of each cell."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def runs(self) -> Runs:
        """The cells, for the estimators."""
        return Runs(self.starts, self.lengths)

    @property
    def frequencies(self) -> FloatArray | None:
        """How many observations each row stands for; None for one."""
        return None if self.real else self.weights

    def rows_of(self, cells: IntArray) -> IntArray:
        """The rows of some cells, one cell after another."""
        which, place = ragged_range(self.lengths[cells])
        return np.asarray(self.starts[cells][which] + place)

    def take(self, rows: IntArray | slice, lengths: IntArray) -> RowCells:
        """Some rows, in cells of their own."""
        return RowCells(lengths, None if self.weights is None else self.weights[rows], self.real)

    def each_row(self, values: NDArray[Any]) -> Any:
        """A value of each cell, in a form that broadcasts against the rows."""
        return values[0] if len(values) == 1 else np.repeat(values, self.lengths)

    def reduce(self, ufunc: np.ufunc, values: NDArray[Any], empty: float) -> FloatArray:
        """A reduction of each cell's values."""
        result, filled = np.full(len(self.lengths), float(empty)), self.lengths > 0
        if len(result) == 1 and filled[0]:  # reduceat has no vector loop
            result[0] = ufunc.reduce(values)
        else:
            result[filled] = ufunc.reduceat(values, self.starts[filled])
        return result

    def nobs(self, present: BoolArray | None = None) -> FloatArray:
        """The observations in each cell, or those of them that are `present`."""
        frequencies = self.frequencies
        if present is not None and not present.all():
            return self.reduce(np.add, present * (1 if frequencies is None else frequencies), 0)
        if frequencies is None:
            return self.lengths.astype(np.float64)
        return self.reduce(np.add, frequencies, 0)

    def sample(self, columns: list[Any], *, skipna: bool = True) -> SampleColumns:
        """Columns with the weights, for the estimators."""
        return SampleColumns(
            columns, self.weights, skipna, "reliability" if self.real else "frequency"
        )

    def plan(self, estimands: Estimands) -> Plan:
        """The power sums that some estimands need under these weights."""
        plan = make_plan(estimands, weighted=self.real)
        assert plan is not None  # by the limit on a model's order
        return plan

    def estimate(
        self, estimands: Estimands, columns: list[Any], *, skipna: bool = True
    ) -> FloatArray:
        """The estimands in each cell."""
        return estimate(estimands, self.sample(columns, skipna=skipna), self.runs).T

    def states(self, plan: Plan, columns: list[Any], *, skipna: bool = True) -> FloatArray:
        """The power sums of each cell, in double-doubles."""
        return self.runs.states(plan, self.sample(columns, skipna=skipna), double_double=True)

    def tiles(self, size: int) -> list[Tile]:
        """All the rows, about `size` at a time."""
        starts, tiles = self.starts, []
        for cells in alike(self.lengths, size):
            first, lengths = starts[cells], self.lengths[cells]
            if len(cells) > 1:
                tiles.append(Tile.padded(cells, first, lengths, np.arange(lengths.max())))
            else:
                parts = chunks(lengths[0], size)
                tiles += [Tile(cells, slice(first[0] + x.start, first[0] + x.stop)) for x in parts]
        return tiles


class Tile(NamedTuple):
    """A stretch of the rows of one cell, or a matrix with rows of several and −1 for none."""

    cells: IntArray
    rows: slice | IntArray

    @classmethod
    def padded(cls, cells: IntArray, starts: IntArray, lengths: IntArray, places: IntArray) -> Tile:
        """These places in each of the cells, some of which may lie outside it."""
        inside = (places >= 0) & (places < lengths[:, None])
        return cls(cells, np.where(inside, starts[:, None] + places, -1))

    def read(self, values: NDArray[Any], fill: float = 0) -> NDArray[Any]:
        """From values whose last axis has all the rows, those of the tile in two axes."""
        if isinstance(self.rows, slice):
            return values[..., None, self.rows]
        return np.where(self.rows < 0, values.dtype.type(fill), values.take(self.rows, axis=-1))

    def row(self, cell: IntArray, place: IntArray) -> IntArray:
        """The rows at some entries of the tile."""
        return self.rows.start + place if isinstance(self.rows, slice) else self.rows[cell, place]


def alike(lengths: IntArray, size: int, kinds: IntArray | int = 0) -> Iterator[IntArray]:
    """The cells that have rows, in batches of one kind and like lengths, of about `size` rows."""
    keys = np.ceil(4 * np.log2(np.maximum(lengths, 1))) + 256 * kinds
    order = np.argsort(keys, kind="stable")
    order = order[lengths[order] > 0]
    for same in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        for part in chunks(len(same), max(size // lengths[same].max(initial=1), 1)):
            yield same[part]


def state_counts(plan: Plan, states: FloatArray) -> FloatArray:
    """The observations in each state."""
    return states[:, 2 * plan.lattice.variables]


def effective_sizes(plan: Plan, states: FloatArray) -> FloatArray:
    """(Σw)²/Σw² in each state, whose last variable is the real weights w."""
    last = plan.lattice.variables - 1
    sums = states[:, 2 * last + 2 :: 3]
    n, first, second = (sums[:, plan.lattice.power(last, r)] for r in range(3))
    with np.errstate(all="ignore"):  # an empty state has none, and equal weights have no spread
        mean = np.ldexp(states[:, last], -states[:, 2 * last + 1].astype(int)) + first / n
        return np.where(n > 0, n / (1 + (second / n - (first / n) ** 2) / mean**2), 0)


def merged(plan: Plan, first: FloatArray, second: FloatArray) -> FloatArray:
    """Each state of `first` merged with that of `second`."""
    both = np.stack([first, second], axis=1).reshape(-1, first.shape[1])
    return plan.kernel.pool(both, np.arange(0, len(both) + 1, 2))
