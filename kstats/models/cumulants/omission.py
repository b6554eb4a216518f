"""The change in each parameter when a unit is left out: a cluster, or a row of real weight.

The power sums without a unit are merged from those of the others, so a unit of outliers leaves no
trace in the estimate that omits it. A single row is subtracted, where the error bounds allow that.
"""

from collections.abc import Callable, Iterator

import numpy as np

from kstats._accuracy import two_sum
from kstats._parallel import chunks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.plan import Plan
from kstats.models.cumulants.blocks import SAFE_ORDER, Block, unverified
from kstats.models.cumulants.cells import RowCells, merged
from kstats.normal.indices import ragged_range

_REFITS = 16  # passes over the rows that cost about as much as the merges

_Batches = Iterator[tuple[slice, FloatArray]]  # some units, and the state without each


def without_each(block: Block, members: IntArray, edges: IntArray) -> FloatArray:
    """The parameters (rows) without each unit.

    The cells have `members` units, and the rows of those lie between the `edges`.
    """
    plan, sample = block.plan, block.rows.sample(block.columns)

    def power_sums(bounds: IntArray) -> FloatArray:
        runs = Runs(edges[bounds[:-1]], np.diff(edges[bounds]))
        return runs.states(plan, sample, double_double=True)

    values, again = from_power_sums(block, members, power_sums, block.outside)
    units = np.flatnonzero(again)
    cells = np.searchsorted(np.cumsum(members), units, side="right")
    values[:, units] = block.lacking(cells, edges[units], edges[units + 1] - edges[units]).T
    return values


def without_each_row(block: Block) -> FloatArray:
    """The same for single rows of real weight."""
    lengths = block.rows.lengths
    cells = np.repeat(np.arange(len(lengths)), lengths)
    if max(parameter.total for parameter in block.parameters) <= SAFE_ORDER:
        values, again = _evaluated(block, cells, _states_less_rows(block, cells))
        rows = np.flatnonzero(again)
        if lengths[cells[rows]].sum() <= _REFITS * len(cells):
            values[:, rows] = block.lacking(cells[rows], rows, None).T
            return values
    return without_each(block, lengths, np.arange(len(cells) + 1))


def from_power_sums(
    block: Block,
    members: IntArray,
    power_sums: Callable[[IntArray], FloatArray],
    outside: FloatArray | None,
) -> tuple[FloatArray, BoolArray]:
    """The parameters (rows) without each unit, and the units for which they are unverified.

    ``power_sums(bounds)`` gives the state of the units from each bound to the next.
    """
    cells = np.repeat(np.arange(len(members)), members)
    return _evaluated(block, cells, _states_without(block.plan, members, power_sums, outside))


def centred(block: Block, values: FloatArray, occupied: BoolArray, units: RowCells) -> FloatArray:
    """The values less their mean over the G `occupied` units of a cell, times √((G − 1)/G)."""
    counts, changes = np.maximum(units.nobs(occupied), 1), np.empty(values.shape)
    largest = np.empty(block.values.shape)
    # Any one of the values is an origin from which equal ones differ by exactly nothing.
    first = units.reduce(np.minimum, np.where(occupied, np.arange(len(occupied)), np.inf), np.inf)
    first = np.where(first < np.inf, first, 0).astype(int)
    for i, row in enumerate(values):
        changes[i] = np.where(occupied, row - units.each_row(row[first]), 0)
        largest[:, i] = units.reduce(np.maximum, np.abs(changes[i]), 0)
    factors = np.sqrt(1 - 1 / counts)[:, None] * ~block.is_rounding(largest)
    for row, factor in zip(changes, factors.T, strict=True):
        row -= units.each_row(units.reduce(np.add, row, 0) / counts)
        row[:] = np.where(occupied, row * units.each_row(factor), 0)
    return changes


def _evaluated(block: Block, cells: IntArray, batches: _Batches) -> tuple[FloatArray, BoolArray]:
    """The parameters (rows) without units that lie in these cells, and which are unverified."""
    values, again = np.empty((len(block.positions), len(cells))), np.zeros(len(cells), bool)
    varies = block.variances.min(axis=1) > 0  # or else no units would standardize it
    for batch, states in batches:
        kstats, errors = block.plan.evaluate(states)
        parameters, underflow = block.from_kstats(kstats.T)
        values[:, batch] = parameters.T
        again[batch] = (underflow & varies[cells[batch]]) | unverified(block.estimands, errors)
    return values, again


def _states_less_rows(block: Block, cells: IntArray) -> _Batches:
    """Batches of rows, with the state of each one's cell less its powers and its weight's."""
    lattice, whole = block.plan.lattice, np.ascontiguousarray(block.states().T)
    d, columns = lattice.variables, [*block.columns, np.asarray(block.rows.weights)]
    roundings = np.array([2.0**-52 * sum(index) for index in lattice.place])[:, None]
    for batch in chunks(len(cells), max(2**15 // len(roundings), 16)):
        states, present = whole.take(cells[batch], axis=1), block.present[batch]
        offsets = np.where(present, [x[batch] for x in columns] - states[:d], 0)
        z = np.ldexp(offsets, -states[d : 2 * d].astype(np.int32))
        powers = np.empty((len(roundings), len(present)))
        powers[0] = present
        for v, (parent, j) in enumerate(lattice.parents[1:], start=1):
            np.multiply(powers[parent], z[j], out=powers[v])
        high, low, radius = (states[2 * d + k :: 3] for k in range(3))
        radius += roundings * (np.abs(powers) + 2.0**-50 * np.abs(high))
        rest, error = two_sum(high, -powers)
        high[:], low[:] = two_sum(rest, low + error)
        yield batch, np.ascontiguousarray(states.T)


def _states_without(
    plan: Plan,
    members: IntArray,
    power_sums: Callable[[IntArray], FloatArray],
    outside: FloatArray | None,
) -> _Batches:
    """Batches of units, which stay in cache, with the state of each one's cell without it."""
    batches = chunks(members.sum(), max(2**19 // plan.cost // len(plan.lattice.place), 16))
    if not batches:
        return
    # A piece is what a cell has of a batch. Each starts from the state of the cell's other pieces.
    ends = np.append(0, np.cumsum(members))
    bounds = np.union1d(ends, [batch.start for batch in batches])
    empty = power_sums(np.zeros(2, int))
    outside = np.repeat(empty, len(members), axis=0) if outside is None else outside
    others = _complements(
        plan, power_sums(bounds), np.diff(np.searchsorted(bounds, ends)), outside, empty
    )
    for batch in batches:
        first, last = np.searchsorted(bounds, [batch.start, batch.stop])
        states = power_sums(np.arange(batch.start, batch.stop + 1))
        lengths = np.diff(bounds[first : last + 1])
        yield batch, _complements(plan, states, lengths, others[first:last], empty)


def _complements(
    plan: Plan, states: FloatArray, lengths: IntArray, outside: FloatArray, empty: FloatArray
) -> FloatArray:
    """For each state, all the others of its run merged with what is `outside` the run.

    Those are its sibling in a binary tree, and the rest.
    """
    if lengths.max() <= 1:
        return outside[lengths > 0]
    run, place = ragged_range(lengths)
    is_first = place % 2 == 0
    pairs = plan.kernel.pool(states, np.append(np.flatnonzero(is_first), len(states)))
    rest = _complements(plan, pairs, (lengths + 1) // 2, outside, empty)
    siblings = states.take(np.arange(len(states)) + np.where(is_first, 1, -1), axis=0, mode="clip")
    siblings[is_first & (place == lengths[run] - 1)] = empty
    return merged(plan, rest[np.cumsum(is_first) - 1], siblings)
