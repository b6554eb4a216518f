"""The covariances that come from leaving data out: the jackknife, HAC and the cluster jackknife."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from kstats._parallel import chunks, with_progress
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.cumulants.cells.groups import Groups
from kstats.models.cumulants import omission
from kstats.models.cumulants.blocks import Block
from kstats.models.cumulants.cells import RowCells, Tile, alike
from kstats.models.cumulants.deletion import Deletions

_MAX_ROWS, _MAX_ENTRIES = 2**14, 2**21  # at once
_NOISE = 2.0**-46  # beside a parameter and its natural unit, changes this small are rounding errors

Changes = Callable[[Tile], FloatArray]  # by cell, parameter and row


class Spread(NamedTuple):
    """In each cell, the sums of the outer products and of the cubes of some changes."""

    matrix: FloatArray
    cubes: FloatArray

    @classmethod
    def zeros(cls, cells: int, size: int) -> "Spread":
        """Those of no changes."""
        return cls(np.zeros((cells, size, size)), np.zeros((cells, size)))

    @classmethod
    def of(cls, changes: Changes, rows: RowCells, size: int, tiles: Iterable[Tile]) -> "Spread":
        """Those of the changes in some tiles, each as often as its frequency."""
        spread, frequencies = cls.zeros(len(rows.lengths), size), rows.frequencies
        for tile in tiles:
            weights = None if frequencies is None else tile.read(frequencies)
            spread.add(tile.cells, changes(tile), weights)
        return spread

    def add(self, cells: IntArray, changes: FloatArray, weights: FloatArray | None = None) -> None:
        """Take in more changes of these cells."""
        roots = changes if weights is None else changes * np.sqrt(weights)[:, None]
        self.matrix[cells] += outer_sum(roots)
        self.cubes[cells] += np.vecdot(roots * roots, changes)

    def silence(self, constant: BoolArray) -> "Spread":
        """With exact zeros for the parameters that no row moves, such as a correlation of 1."""
        self.matrix[...] *= ~(constant[:, :, None] | constant[:, None])
        return self

    @property
    def variances(self) -> FloatArray:
        """The diagonal."""
        return self.matrix.diagonal(axis1=1, axis2=2)

    @property
    def skewness(self) -> FloatArray:
        """Of the estimates, to first order. Leaving a row out moves them against its influence."""
        variances = np.where(self.variances == 0, np.inf, self.variances)
        return np.asarray(-self.cubes / variances / np.sqrt(variances))


class LeaveOneOut:
    """The change in each parameter without an observation, times √((n − 1)/n).

    If `centred`, they are less their mean.
    """

    def __init__(self, blocks: list[Block], size: int, *, centred: bool = True) -> None:
        self._blocks, self._size = blocks, size
        self.chunk = rows_at_once(max(size, *(len(x.plan.lattice.place) for x in blocks)))
        self._parts = [self._of_block(block, centred=centred) for block in blocks]

    def __call__(self, tile: Tile) -> FloatArray:
        """The changes by cell, parameter and row."""
        shares = [part(tile) for part in self._parts]
        if shares[0].shape[1] == self._size:
            return shares[0]
        changes = np.zeros((len(tile.cells), self._size, shares[0].shape[2]))
        for block, values in zip(self._blocks, shares, strict=True):
            changes[:, block.positions] = values
        return changes

    def _of_block(self, block: Block, *, centred: bool) -> Changes:
        rows = block.rows
        if rows.real:
            values = omission.without_each_row(block)
            if centred:
                return stored(omission.centred(block, values, block.present, rows))
            factors = np.sqrt(1 - 1 / np.maximum(block.counts, 1))
            for row, own in zip(values, block.values.T, strict=True):
                row[:] = (row - rows.each_row(own)) * rows.each_row(factors)
            return stored(np.where(block.present, values, 0))
        changes = Deletions(block)
        if not (centred and block.powers.any()):  # those of a U-statistic add up to zero
            return changes
        means = np.zeros(block.values.shape)
        shares = block.present * (1.0 if rows.weights is None else rows.weights)
        for tile in rows.tiles(self.chunk):
            means[tile.cells] += np.vecdot(changes(tile), tile.read(shares)[:, None])
        means /= np.maximum(block.counts, 1)[:, None]

        def less_mean(tile: Tile) -> FloatArray:
            moves, present = changes(tile), tile.read(block.present)[:, None]
            where = True if present.all() else present
            return np.subtract(moves, means[tile.cells, :, None], out=moves, where=where)

        return less_mean


def jackknife(blocks: list[Block], size: int, *, progress: bool = False) -> Spread:
    """The delete-one jackknife covariance of `size` parameters."""
    changes, rows = LeaveOneOut(blocks, size), blocks[0].rows
    tiles = with_progress(rows.tiles(changes.chunk), progress, "Jackknife")
    return denoised(Spread.of(changes, rows, size, tiles), blocks)


def hac(blocks: list[Block], size: int, maxlags: IntArray, *, progress: bool = False) -> Spread:
    """Newey and West's covariance of the jackknife's changes, with `maxlags` for each cell.

    Bartlett's weight for a lag counts the windows of maxlags + 1 observations that hold both of its
    ends. The sum over lags is therefore a sum of squares of moving totals, at any number of lags.
    """
    changes, rows = LeaveOneOut(blocks, size), blocks[0].rows
    times = RowCells(rows.nobs().astype(np.int64))
    starts, ends = times.starts, None if rows.frequencies is None else np.cumsum(rows.frequencies)

    def at(cells: IntArray, start: int, stop: int) -> FloatArray:
        """The changes for these times, which are zero before and after the series."""
        first, lengths = starts[cells], times.lengths[cells]
        if len(cells) == 1 and ends is None and start >= 0 and stop <= lengths[0]:
            return changes(Tile(cells, slice(first[0] + start, first[0] + stop)))
        tile = Tile.padded(cells, first, lengths, np.arange(start, stop))
        if ends is not None:
            places = np.asarray(tile.rows)
            tile = Tile(cells, np.where(places < 0, -1, np.searchsorted(ends, places, "right")))
        return changes(tile)

    spread, window = Spread.zeros(len(maxlags), size), np.zeros((len(maxlags), size))
    tasks = [
        (cells, part)
        for cells in alike(times.lengths, changes.chunk // 2, maxlags)
        for part in chunks(times.lengths[cells].max() + maxlags[cells[0]], changes.chunk)
    ]
    for cells, part in with_progress(tasks, progress, "HAC"):
        start, stop, span = part.start, part.stop, maxlags[cells[0]] + 1
        if span < stop - start:
            both = at(cells, start - span, stop)
            steps = both[..., span:] - both[..., :-span]
        else:
            steps = at(cells, start, stop) - at(cells, start - span, stop - span)
        steps[..., 0] += window[cells]
        windows = np.cumsum(steps, axis=2, out=steps)
        spread.add(cells, windows)
        window[cells] = windows[..., -1]
    spans = maxlags[:, None] + 1
    return denoised(Spread(spread.matrix / spans[:, None], spread.cubes / spans), blocks)


class Clusters(NamedTuple):
    """Clusters that each lie within a cell.

    Attributes
    ----------
    groups, members
        The rows of each cluster, numbered cell by cell, and how many clusters each cell has.
    codes
        Those that the clusters had before they were cut at the bounds of the cells.
    """

    groups: Groups
    members: IntArray
    codes: IntArray

    @classmethod
    def within(cls, rows: RowCells, codes: IntArray) -> "Clusters":
        """The clusters that have these codes, which leave no number out."""
        count = int(codes.max()) + 1
        if len(rows.lengths) == 1:
            return cls(Groups(codes, 0, count - 1), np.array([count]), np.arange(count))
        cells = np.repeat(np.arange(len(rows.lengths)), rows.lengths)
        pairs, codes = np.unique(cells * count + codes, return_inverse=True)
        members = np.bincount(pairs // count, minlength=len(rows.lengths))
        return cls(Groups(codes, 0, len(pairs) - 1), members, pairs % count)

    @property
    def edges(self) -> IntArray:
        """The bounds of the clusters in an arranged column."""
        return np.append(self.groups.runs(self.groups.present()).start, len(self.groups))

    def jackknife(self, blocks: list[Block], size: int, *, progress: bool = False) -> "Omissions":
        """Leave out each in turn."""
        blocks = [block.arranged(self.groups.arrange) for block in blocks]
        return cluster_jackknife(blocks, size, self.members, self.edges, progress=progress)


class Omissions(NamedTuple):
    """The changes in the parameters (rows) without each cluster, of which cells have `members`.

    `counts` has the number in which each parameter of each cell has rows.
    """

    changes: FloatArray
    counts: FloatArray
    members: IntArray

    @classmethod
    def of(
        cls, parts: Iterable[tuple[Block, FloatArray, BoolArray]], size: int, members: IntArray
    ) -> "Omissions":
        """From each block, its parameters without each cluster, and the clusters that it is in."""
        changes, counts = np.zeros((size, members.sum())), np.zeros((len(members), size))
        for block, values, occupied in parts:
            changes[block.positions] = omission.centred(block, values, occupied, RowCells(members))
            counts[:, block.positions] = RowCells(members).nobs(occupied)[:, None]
        return cls(changes, counts, members)

    def spread(self) -> Spread:
        """The covariance in each cell."""
        units, size = RowCells(self.members), len(self.changes)
        return Spread.of(stored(self.changes), units, size, units.tiles(rows_at_once(size)))

    def shared(self, codes: IntArray) -> tuple[FloatArray, IntArray, IntArray] | None:
        """The changes, with the cell and the code of each cluster, if cells have some in common."""
        if np.bincount(codes).max() < 2:
            return None
        return self.changes, np.repeat(np.arange(len(self.members)), self.members), codes


def cluster_jackknife(
    blocks: list[Block], size: int, members: IntArray, edges: IntArray, *, progress: bool = False
) -> Omissions:
    """Of `size` parameters. The cells have `members` clusters, whose rows lie between `edges`."""
    parts = (
        (x, omission.without_each(x, members, edges), np.logical_or.reduceat(x.present, edges[:-1]))
        for x in with_progress(blocks, progress, "Cluster jackknife")
    )
    return Omissions.of(parts, size, members)


def stored(changes: FloatArray) -> Changes:
    """Changes that are at hand, by parameter and row."""
    return lambda tile: tile.read(changes).swapaxes(0, 1)


def denoised(spread: Spread, blocks: list[Block]) -> Spread:
    """With zeros where the changes for single observations are only rounding errors."""
    noise = np.zeros(spread.cubes.shape)
    for block in blocks:
        orders = np.array([parameter.order for parameter in block.parameters])
        sd = np.sqrt(np.where(block.variances > 0, block.variances, 1))
        units = np.prod(sd[:, None] ** (orders - block.powers), axis=2)
        sizes = np.sqrt(np.maximum(block.counts, 1))[:, None]
        noise[:, block.positions] = _NOISE * (units + np.abs(block.values)) / sizes
    return spread.silence(spread.variances <= noise**2)


def rows_at_once(width: int) -> int:
    """How many rows of so many numbers stay in cache, and keep Ctrl-C waiting only a moment."""
    return min(_MAX_ROWS, _MAX_ENTRIES // width)


def outer_sum(changes: FloatArray) -> FloatArray:
    """The sum of the outer products along the last axis, in steps that Ctrl-C can interrupt."""
    size, length = changes.shape[-2:]
    if size <= 6:  # BLAS would spend more on packing so few rows
        return np.asarray(np.vecdot(changes[..., None, :], changes[..., None, :, :]))
    parts = (changes[..., part] for part in chunks(length, _MAX_ENTRIES // size))
    return np.asarray(sum(part @ part.swapaxes(-1, -2) for part in parts))
