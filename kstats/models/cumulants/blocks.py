"""Parameters that share their columns, and so their rows, in units that keep doubles in range.

The variance of a k-statistic of order r has the units of x^2r, which overflow long before the data
do. Everything is therefore computed on columns with a range near 1 in each cell, and scaled back by
powers of 2.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstats._parallel import chunks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.cumulants.engine.plan import Estimands, Plan
from kstats.models.cumulants.cells import RowCells, merged, state_counts
from kstats.models.cumulants.parameters import Group, Parameter, by_columns
from kstats.umbral.estimand import Estimand

SAFE_ORDER = 6  # up to it, not even an outlier makes a polynomial lose five digits
_ROUNDING = 2.0**-49
_UNDERFLOW = 2.0**-800  # a cumulant this small may have lost terms to underflow
_COPIED_ROWS = 2**20  # at once


class ScaledColumn(NamedTuple):
    """A column as (x − some centre)/2^exponent in each cell, and NaN where it is not finite."""

    values: FloatArray
    exponents: IntArray

    @classmethod
    def unchanged(cls, values: FloatArray, rows: RowCells) -> ScaledColumn:
        """Values that are to stay in the units that they have."""
        return cls(values, np.zeros(len(rows.lengths), int))


def rescale(column: NDArray[Any], rows: RowCells) -> ScaledColumn:
    """A `readable` column near the unit interval. A column of doubles loses no bit."""
    values = _as_doubles(column, rows)
    low, high = (rows.reduce(extreme, values, np.nan) for extreme in (np.fmin, np.fmax))
    if np.isinf([low, high]).any():
        return rescale(np.where(np.isinf(values), np.nan, values), rows)
    exponents = np.where(low < high, np.frexp(np.maximum(high / 2 - low / 2, 5e-324))[1], 0)
    scaled = np.ldexp(values, rows.each_row(-exponents))
    low, high = np.ldexp([low, high], -exponents)
    # Within a factor of 2, subtraction is exact. Past it, the mean is no larger than the range.
    narrow = ((low > 0) & (high / 2 <= low)) | ((high < 0) & (high <= low / 2))
    if narrow.any():
        scaled -= rows.each_row(np.where(narrow, low + (high - low) / 2, 0))
    return ScaledColumn(scaled, exponents.astype(int))


def _rescaled_on(column: ScaledColumn, present: BoolArray, rows: RowCells) -> ScaledColumn:
    """The column in the units of some rows, where the others alone gave it its range."""
    own = rescale(np.where(present, column.values, np.nan), rows)
    if not (shrunk := own.exponents < -8).any():
        return column
    values = np.where(rows.each_row(shrunk), own.values, column.values)
    return ScaledColumn(values, column.exponents + own.exponents * shrunk)


def as_pairs(column: NDArray[Any]) -> NDArray[Any]:
    """Integers that doubles would round, as the parts of complex numbers; others as they are."""
    if column.dtype.kind == "i" and max(-int(column.min()), int(column.max())) > 2**53:
        return np.asarray((column >> 32) * 2.0**32 + 1j * (column & 0xFFFFFFFF))
    return column


def _as_doubles(column: NDArray[Any], rows: RowCells) -> FloatArray:
    """Numbers with more digits than doubles are rounded only after their median is taken off."""
    column = as_pairs(column)
    if column.dtype.kind in "fi":
        return column.astype(np.float64, copy=False)
    return np.concatenate([_less_median(cell) for cell in np.split(column, rows.starts[1:])])


def _less_median(column: NDArray[Any]) -> FloatArray:
    finite = (column == column) & (abs(column.real) != np.inf)
    values = np.full(len(column), np.nan)
    if finite.any():
        given = column[finite]
        if given.dtype.hasobject:
            given = np.frompyfunc(Fraction, 1, 1)(given)
        offsets = given - np.partition(given, len(given) // 2)[len(given) // 2]
        values[finite] = offsets if given.dtype.hasobject else offsets.real + offsets.imag
    return values


class Block:
    """The parameters on one set of columns. They use the rows that are complete in those.

    Attributes
    ----------
    positions
        Where its parameters stand among the model's.
    estimands
        The k-statistic of each parameter, and then the variance of each column.
    powers
        For each parameter and column, the power of the standard deviation that divides it.
    exponents
        In each cell, the powers of 2 that take the parameters back to the units of the data.
    counts, kstats, values
        In each cell, the observations, the estimands and the parameters.
    outside
        The power sums of each cell's other rows, if they are not all in memory.
    unverified
        Whether such sums have given a value that only exact arithmetic on the rows could verify.
    """

    def __init__(
        self,
        parameters: Group,
        columns: list[ScaledColumn],
        rows: RowCells,
        outside: FloatArray | None = None,
    ) -> None:
        self.parameters, self.positions = list(parameters.values()), list(parameters)
        present = self.present = np.logical_and.reduce([x == x for x, _ in columns])
        if len(columns) > 1 and not present.all() and outside is None:
            columns = [_rescaled_on(column, present, rows) for column in columns]
        self.columns, self.rows, self.outside = [x for x, _ in columns], rows, outside
        orders = np.array([parameter.order for parameter in self.parameters])
        self.powers = orders * [[parameter.standardized] for parameter in self.parameters]
        self.exponents = np.transpose((orders - self.powers) @ [x.exponents for x in columns])
        self.estimands, self.unverified = block_estimands(parameters), False
        if outside is None:
            self.counts = rows.nobs(present)
            self.kstats = rows.estimate(self.estimands, self.columns)
        else:
            states = self.states()
            self.counts = state_counts(self.plan, states)
            self.kstats = self.plan.evaluate(states)[0].T
        self.values = self.kstats[:, : len(orders)] / self.divisors(self.kstats)

    @property
    def plan(self) -> Plan:
        """The power sums behind the estimands."""
        return self.rows.plan(self.estimands)

    @property
    def variances(self) -> FloatArray:
        """Of the columns in each cell, on the rows of the block."""
        return self.kstats[:, len(self.positions) :]

    def states(self) -> FloatArray:
        """The power sums of each cell."""
        own = self.rows.states(self.plan, self.columns)
        return own if self.outside is None else merged(self.plan, own, self.outside)

    def divisors(self, kstats: FloatArray) -> FloatArray:
        """What standardizes each parameter in any cells; NaN beside a constant column."""
        product = np.ones((len(kstats), len(self.positions)))
        for i, j in np.argwhere(self.powers):
            variances = np.maximum(kstats[:, len(self.positions) + j], 0)
            product[:, i] *= np.sqrt(variances) ** self.powers[i, j]
        return np.where(product > 0, product, np.nan)

    def from_kstats(self, kstats: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The parameters in any cells, and which of those need to be `refitted`.

        A cell that lacks an enormous outlier needs units of its own.
        """
        divisors, tops = self.divisors(kstats), kstats[:, : len(self.positions)]
        return tops / divisors, ((tops == tops) & ~(divisors > _UNDERFLOW)).any(axis=1)

    def refitted(self, picks: IntArray, rows: RowCells) -> FloatArray:
        """The parameters on other cells of the rows `picks`, each in its own units if need be."""
        columns, size = [x[picks] for x in self.columns], len(self.positions)
        values = rows.estimate(self.estimands, columns)[:, :size]
        if self.powers.any():
            present = (np.where(self.present[picks], x, np.nan) for x in columns)
            own = rows.estimate(self.estimands, [rescale(x, rows).values for x in present])
            values = np.where(self.powers.any(axis=1), self.from_kstats(own)[0], values)
        return values

    def lacking(self, cells: IntArray, first: IntArray, lengths: IntArray | None) -> FloatArray:
        """The parameters of cells that each lack some rows from `first` on, by a pass of their own.

        With no `lengths`, each lacks one observation of that row.
        """
        values, whole = np.empty((len(cells), len(self.positions))), self.rows
        longest = whole.lengths[cells].max(initial=1)
        for part in chunks(len(cells), max(_COPIED_ROWS // longest, 1)):
            picks = whole.rows_of(cells[part])
            rows = whole.take(picks, whole.lengths[cells[part]])
            place = picks - rows.each_row(first[part])
            if lengths is None and rows.frequencies is not None:
                rows = rows._replace(weights=rows.frequencies - (place == 0))
                kept = np.asarray(rows.weights) > 0
            else:
                stop = 1 if lengths is None else rows.each_row(lengths[part])
                kept = (place < 0) | (place >= stop)
            rows = rows.take(np.flatnonzero(kept), rows.reduce(np.add, kept * 1, 0).astype(int))
            if self.outside is None:
                values[part] = self.refitted(picks[kept], rows)
            else:
                own = rows.states(self.plan, [x[picks[kept]] for x in self.columns])
                states = merged(self.plan, own, self.outside[cells[part]])
                kstats, errors = self.plan.evaluate(states)
                values[part] = self.from_kstats(kstats.T)[0]
                self.unverified |= bool(unverified(self.estimands, errors).any())
        return values

    def arranged(self, arrange: Callable[[NDArray[Any]], NDArray[Any]]) -> Block:
        """The same block with the rows of each cell in another order."""
        block, weights = copy.copy(self), self.rows.weights
        block.columns, block.present = list(map(arrange, self.columns)), arrange(self.present)
        block.rows = self.rows._replace(weights=None if weights is None else arrange(weights))
        return block

    def on(self, picks: IntArray, rows: RowCells) -> Block:
        """The same parameters on other cells of the rows `picks`, in the units of this block."""
        columns = [ScaledColumn.unchanged(x[picks], rows) for x in self.columns]
        return Block(dict(zip(self.positions, self.parameters, strict=True)), columns, rows)

    def is_rounding(self, largest: FloatArray) -> BoolArray:
        """Where the largest change in a parameter is no more than a ratio's rounding error."""
        return np.asarray(largest <= _ROUNDING * np.abs(self.values))


def stored_blocks(
    parameters: list[Parameter], scaled: dict[tuple[int, ...], list[FloatArray]], rows: RowCells
) -> list[Block]:
    """The blocks that had these columns. A covariance needs none of their exponents."""
    groups = by_columns(parameters)
    return [
        Block(groups[used], [ScaledColumn.unchanged(x, rows) for x in columns], rows)
        for used, columns in scaled.items()
    ]


def block_estimands(parameters: Group) -> Estimands:
    """The k-statistic of each parameter, and then the variance of each column."""
    orders = [parameter.order for parameter in parameters.values()]
    return cumulants_of([*orders, *(2 * np.eye(len(orders[0]), dtype=int)).tolist()])


def unverified(estimands: Estimands, errors: FloatArray) -> BoolArray:
    """The states in which an estimand missed the accuracy contract.

    A mean does so only when it is zero to many digits, which no standard error can feel.
    """
    return np.asarray(errors[[sum(estimand.order) > 1 for estimand in estimands]].any(axis=0))


def cumulants_of(orders: Iterable[Iterable[int]]) -> Estimands:
    """The cumulants of these orders."""
    return tuple(Estimand("cumulants", (tuple(order),)) for order in orders)
