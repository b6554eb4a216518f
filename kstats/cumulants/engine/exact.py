"""Estimates with no rounding: the last step of escalation, and ``exact=True``."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from flint import fmpq, fmpz
from numpy.typing import NDArray

from kstats._accuracy import to_float, to_fraction
from kstats._native.cumulants.columns import Columns
from kstats._native.cumulants.exact import ExactProgram, Totals
from kstats._parallel import chunks, ordered_map
from kstats._typing import IntArray, MultiIndex
from kstats.combinatorics import series
from kstats.combinatorics.multisets import count_subdivisions
from kstats.cumulants.engine import ratios
from kstats.cumulants.engine.columns import SampleColumns, as_fraction
from kstats.cumulants.engine.exact_program import (
    Monomials,
    estimates_program,
    monomials,
    sums_program,
)
from kstats.cumulants.engine.plan import Estimands, split_weights, with_weights
from kstats.umbral.catalogue import MAX_TERMS
from kstats.umbral.derivation import bernoulli_cumulant, log_coefficient
from kstats.umbral.estimand import Estimand
from kstats.umbral.weighted import weighted_estimates

_TERMS_PER_CELL = 100  # past these, writing a k-statistic's program takes longer than it saves
_TASK_WORK = 2**22  # rows times the degrees of their monomials: some milliseconds' worth
_CELL_ROWS = 128  # a cell's evaluation takes as long as summing so many
_IntegerRows = list[tuple[int, ...] | None]


class RowSets(Protocol):
    """Cell i has the rows ``start[i] + offset + step·k``, for k < length[i] and for each offset."""

    start: IntArray
    length: IntArray
    step: int
    offsets: IntArray


def exact_estimates(
    estimands: Estimands,
    sample: SampleColumns,
    cells: RowSets,
    min_count: int = 0,
    workers: int = 1,
    *,
    fractions: bool,
) -> NDArray[Any]:
    """Each estimand (rows) in each cell (columns) as a Fraction or a double, or else NaN."""
    if any(estimand.kind == "standardized" for estimand in estimands):
        parts = ratios.parts_of_ratios(estimands)
        exact = exact_estimates(parts, sample, cells, min_count, workers, fractions=True)
        return ratios.from_parts(estimands, exact, fractions=fractions)
    rows, units = (sample.native, None) if sample.native is not None else _integer_rows(sample)
    source = _Source(rows, cells, min_count, 1 if units else workers)
    if sample.is_weighted:
        indices, program = monomials(with_weights(each.order for each in estimands)), None
    else:
        indices, program = _program(estimands, min(_TERMS_PER_CELL * len(cells.start), MAX_TERMS))
    if program is None:
        values = np.empty((len(estimands), len(cells.start)), object)
        evaluate = _weighted if sample.is_weighted else _kstats
        for cell, sums in enumerate(source.run(sums_program(indices), indices, fractions=True).T):
            values[:, cell] = evaluate(estimands, dict(zip(indices, sums, strict=True)))
    else:
        values = source.run(program, indices, fractions=fractions or bool(units))
    if units:
        for row, estimand in zip(values, estimands, strict=True):
            row[row == row] *= math.prod(map(pow, units, estimand.order))
    if values.dtype.hasobject and not fractions:
        return np.reshape([to_float(value) for value in values.flat], values.shape)
    return values


def exact_sums(indices: Monomials, columns: Columns, cells: RowSets) -> NDArray[Any]:
    """The power sums of some `monomials` (rows) in each cell (columns), as Fractions or NaN."""
    return _Source(columns, cells).run(sums_program(indices), indices, fractions=True)


@lru_cache(maxsize=256)
def _program(estimands: Estimands, most_terms: int) -> tuple[Monomials, ExactProgram | None]:
    """The monomials; and the program, unless these are k-statistics and one has too many terms."""
    orders = [estimand.order for estimand in estimands]
    too_long = all(estimand.is_kstat for estimand in estimands) and any(
        count_subdivisions(order, most_terms) > most_terms for order in orders
    )
    return monomials(orders), None if too_long else estimates_program(estimands)


class _Source(NamedTuple):
    """The rows of some cells, and the threads that may sum them."""

    rows: Columns | _IntegerRows
    cells: RowSets
    min_count: int = 0
    workers: int = 1

    def run(self, program: ExactProgram, indices: Monomials, *, fractions: bool) -> NDArray[Any]:
        """The program's results. Threads share out the short cells, and the pieces of long ones."""
        start, length, offsets = self.cells.start, self.cells.length, self.cells.offsets

        def whole_cells(which: slice | IntArray) -> NDArray[Any]:
            runs = start[which], length[which], self.cells.step, offsets
            return Totals(program, self.rows).estimate_runs(*runs, self.min_count, fractions)

        if self.workers == 1 or not len(start):
            return whole_cells(slice(None))
        limit = _TASK_WORK // sum(map(sum, indices))
        sizes = length * len(offsets)
        moves = abs(np.diff(start)) + abs(np.diff(start + length))
        work = np.append(sizes[0], np.minimum(sizes[1:], moves)) if self._slides() else sizes
        is_long = sizes > limit
        # Each thread would sum a long window afresh, and fractions need the interpreter's lock.
        if (work < sizes)[is_long].any() or (fractions and work.mean() < limit / 64):
            return whole_cells(slice(None))

        short = np.flatnonzero(~is_long)
        cuts = np.flatnonzero(np.diff(np.cumsum(work[short] + _CELL_ROWS) // limit)) + 1
        estimates = np.hstack(list(ordered_map(whole_cells, np.split(short, cuts), self.workers)))
        values = np.empty((len(estimates), len(start)), estimates.dtype)
        values[:, short] = estimates
        for cell in np.flatnonzero(is_long).tolist():
            totals = self._in_pieces(program, cell, limit)
            values[:, cell] = totals.estimate(self.min_count, fractions)
        return values

    def _slides(self) -> bool:
        return self.cells.step == 1 and len(self.cells.offsets) == 1

    def _in_pieces(self, program: ExactProgram, cell: int, size: int) -> Totals:
        cells = self.cells

        def add(piece: tuple[int, slice]) -> Totals:
            first, rows = piece
            totals = Totals(program, self.rows)
            totals.add(first + cells.step * rows.start, rows.stop - rows.start, cells.step)
            return totals

        firsts, whole = cells.start[cell] + cells.offsets, Totals(program, self.rows)
        pieces = list(itertools.product(firsts, chunks(cells.length[cell], size)))
        for totals in ordered_map(add, pieces, self.workers):
            whole.merge(totals)
        return whole


def _integer_rows(sample: SampleColumns) -> tuple[_IntegerRows, tuple[Fraction, ...]]:
    """Numbers that no kernel reads, as rows of integers for `Totals`; and each column's unit."""
    counted, invalid = sample.classify()
    units, columns = zip(*(_as_integers(x[counted]) for x in sample.columns), strict=True)
    weights = np.ones(len(counted)) if sample.weights is None else sample.weights
    whole = zip(map(int, weights[counted]), *columns, strict=True)
    absent = (0,) * (len(columns) + 1)
    rows = [
        next(whole) if counts else None if spoils else absent
        for counts, spoils in zip(counted, invalid, strict=True)
    ]
    return rows, units


def _as_integers(column: NDArray[Any]) -> tuple[Fraction, list[int]]:
    """A unit that makes every value whole, and the values in it."""
    ratios = list(map(as_fraction, column.tolist()))
    common = math.lcm(*{ratio.denominator for ratio in ratios})
    return Fraction(1, common), [x.numerator * (common // x.denominator) for x in ratios]


def _kstats(wanted: Sequence[Estimand], sums: dict[MultiIndex, Any]) -> list[Fraction | float]:
    """The paper's formula without its list of terms, which is a Bell polynomial in p_|v|(y)·s_v."""
    count = next(iter(sums.values()))
    feasible = [estimand.order for estimand in wanted if sum(estimand.order) <= count]
    if not feasible:
        return [math.nan] * len(wanted)
    n, indices = int(count), monomials(feasible)[1:]
    unit = Fraction(2) ** min((_twos(sums[v]) // sum(v) for v in indices if sums[v]), default=0)
    terms = {v: bernoulli_cumulant(sum(v)) * int(sums[v] / unit ** sum(v)) for v in indices}
    in_y = series.exp({next(iter(sums)): 0} | terms)
    estimates = {}
    for order in feasible:
        top, falling = fmpz(0), fmpz(1)
        for m, coefficient in enumerate(in_y[order].coeffs()[1:], start=1):
            top = top * (n - m + 1) + coefficient * log_coefficient(m)
            falling *= n - m + 1
        estimates[order] = to_fraction(fmpq(top, falling)) * unit ** sum(order)
    return [estimates.get(estimand.order, math.nan) for estimand in wanted]


def _weighted(wanted: Sequence[Estimand], sums: dict[MultiIndex, Any]) -> list[Fraction | float]:
    """The estimates under real weights, which are the last variable of the sums."""
    count = next(iter(sums.values()))
    feasible = [estimand for estimand in wanted if estimand.least_count <= count]
    if not feasible:
        return [math.nan] * len(wanted)
    weighted, distinct = split_weights({v: fmpq(*x.as_integer_ratio()) for v, x in sums.items()})
    values = weighted_estimates(feasible, weighted, [0] * len(wanted[0].order), distinct).values
    estimates = dict(zip(feasible, map(to_fraction, values), strict=True))
    return [estimates.get(estimand, math.nan) for estimand in wanted]


def _twos(value: Fraction) -> int:
    """The exponent of 2 in a dyadic number other than zero."""
    return (value.numerator & -value.numerator).bit_length() - value.denominator.bit_length()
