"""The bootstrap of rows, of clusters, and of blocks in time. Each resample is a cell of its own."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kstats._parallel import chunks, with_progress
from kstats._typing import FloatArray, IntArray
from kstats.models.cumulants.blocks import Block
from kstats.models.cumulants.cells import RowCells
from kstats.models.cumulants.estimates import unscaled
from kstats.models.cumulants.jackknife import (
    Clusters,
    cluster_jackknife,
    jackknife,
    outer_sum,
)

_ROWS_AT_ONCE = 2**16


class Resamples(NamedTuple):
    """The rows `picks` in a cell for each resample, and the `edges` of any clusters or blocks."""

    picks: IntArray
    rows: RowCells
    edges: IntArray | None = None

    def estimates(self, block: Block) -> FloatArray:
        """The block's parameters in each."""
        columns = [x[self.picks] for x in block.columns]
        values, again = block.from_kstats(self.rows.estimate(block.estimands, columns))
        if len(cells := np.flatnonzero(again)):
            rows = self.rows.rows_of(cells)
            rows_again = self.rows.take(rows, self.rows.lengths[cells])
            values[cells] = block.refitted(self.picks[rows], rows_again)
        return values

    def errors(self, whole: Block) -> FloatArray:
        """Their standard errors, by the jackknife of what was drawn."""
        block, draws = whole.on(self.picks, self.rows), len(self.rows.lengths)
        size = len(block.positions)
        block.positions = list(range(size))
        if self.edges is None:
            spread = jackknife([block], size)
        else:
            members = np.full(draws, (len(self.edges) - 1) // draws)
            spread = cluster_jackknife([block], size, members, self.edges).spread()
        return unscaled(np.sqrt(spread.variances), block.exponents)


class Bootstrap:
    """Resamples of each cell: of its observations, of its `clusters`, or of blocks in time."""

    def __init__(
        self,
        blocks: list[Block],
        size: int,
        n_resamples: int,
        clusters: Clusters | None,
        block_length: int | None,
    ) -> None:
        self._blocks, self._size, self._draws = blocks, size, n_resamples
        rows = self._rows = blocks[0].rows
        self._starts, self._nobs = rows.starts, rows.nobs().astype(np.int64)
        self._clusters = clusters
        self._length, self._spans = block_length, rows.lengths
        if self._clusters is not None:
            self._firsts = RowCells(self._clusters.members).starts
            self._arranged = self._clusters.groups.arrange(np.arange(len(self._clusters.groups)))
            self._units = RowCells(np.diff(self._clusters.edges))
        elif block_length is not None:  # one block would only rotate a series
            self._spans = np.where(self._nobs >= 2 * block_length, self._nobs, 0)

    def changes(
        self, rng: np.random.Generator, *, progress: bool
    ) -> tuple[FloatArray, list[np.random.Generator]]:
        """How far each resample (last axis) moves each parameter; NaN where it has no estimate.

        With them come generators that will draw each cell's resamples again.
        """
        changes = self._blank()
        generators: list[Any] = [None] * len(self._spans)
        for cell, batch in self._tasks(progress=progress):
            if not batch.start:
                generators[cell] = copy.deepcopy(rng)
            resamples = self._draw(cell, rng, batch.stop - batch.start)
            for block in self._blocks:
                moves = resamples.estimates(block) - block.values[cell]
                changes[cell, block.positions, batch] = moves.T
        for block in self._blocks:
            largest = np.fmax.reduce(np.abs(changes[:, block.positions]), axis=2)
            changes[:, block.positions] *= ~block.is_rounding(largest)[:, :, None]
        return changes, generators

    def studentized(self, changes: FloatArray, generators: list[np.random.Generator]) -> FloatArray:
        """The changes, each over the standard error of its own resample."""
        errors, generators = self._blank(), copy.deepcopy(generators)
        for cell, batch in self._tasks(progress=False):
            resamples = self._draw(cell, generators[cell], batch.stop - batch.start)
            for block in self._blocks:
                errors[cell, block.positions, batch] = resamples.errors(block).T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(changes == 0, 0, changes / errors)

    def _blank(self) -> FloatArray:
        return np.full((len(self._spans), self._size, self._draws), np.nan)

    def _tasks(self, *, progress: bool) -> Iterator[tuple[int, slice]]:
        tasks = [
            (cell, batch)
            for cell in np.flatnonzero(self._spans).tolist()
            for batch in chunks(self._draws, max(_ROWS_AT_ONCE // self._spans[cell], 1))
        ]
        return iter(with_progress(tasks, progress, "Bootstrap"))

    def _draw(self, cell: int, rng: np.random.Generator, draws: int) -> Resamples:
        rows, start, n = self._rows, self._starts[cell], int(self._nobs[cell])
        if self._clusters is not None:
            count = self._clusters.members[cell]
            chosen = self._firsts[cell] + rng.integers(count, size=(draws, count))
            picks, sizes = self._arranged[self._units.rows_of(chosen.ravel())], self._units.lengths
            cells = rows.take(picks, sizes[chosen].sum(axis=1))
            return Resamples(picks, cells, np.append(0, np.cumsum(sizes[chosen])))

        frequencies, edges = rows.frequencies, None
        if frequencies is not None:
            frequencies = frequencies[start : start + rows.lengths[cell]]
        if self._length is not None:  # the circular block bootstrap
            firsts = rng.integers(n, size=(draws, -(-n // self._length), 1))
            times = (firsts + np.arange(self._length)).reshape(draws, -1)[:, :n] % n
            within = np.arange(draws)[:, None] * n + np.arange(0, n, self._length)
            edges = np.append(within, draws * n)
        elif frequencies is None:
            times = rng.integers(n, size=(draws, n))
        else:
            counts = rng.multinomial(n, frequencies / n, draws)
            weights = counts[counts > 0].astype(np.float64)
            cells = RowCells(np.count_nonzero(counts, axis=1), weights)
            return Resamples(start + np.nonzero(counts)[1], cells)
        if frequencies is None:
            picks = start + times.ravel()
            return Resamples(picks, rows.take(picks, np.full(draws, n)), edges)
        picks = start + np.searchsorted(np.cumsum(frequencies), times.ravel(), side="right")
        return Resamples(picks, RowCells(np.full(draws, n)), edges)


def covariance(changes: FloatArray) -> FloatArray:
    """The covariance of the resamples. Each parameter uses those in which it is defined."""
    defined = changes == changes
    counts = defined.sum(axis=-1, keepdims=True)
    counts = np.where(counts > 1, counts, np.nan)
    mean = np.where(defined, changes, 0).sum(axis=-1, keepdims=True) / counts
    return outer_sum(np.where(defined, changes - mean, 0) / np.sqrt(counts - 1))
