"""The bootstrap of rows, of clusters, and of blocks in time. A resample is a set of frequencies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kstats._parallel import chunks, with_progress
from kstats.models.cumulants.jackknife import outer_sum

if TYPE_CHECKING:
    from kstats._typing import FloatArray, IntArray
    from kstats.models.cumulants.blocks import Block

_ROWS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Resampler:
    """Draws how often each row occurs: by cluster, by circular block, or one by one."""

    rows: int
    nobs: int
    weights: FloatArray | None
    codes: IntArray | None
    block_length: int | None

    def draw(self, rng: np.random.Generator, draws: int) -> FloatArray:
        """The frequencies of the rows (columns) in each of some resamples."""
        if self.codes is not None:
            groups = int(self.codes.max()) + 1
            counts = _tally(rng.integers(groups, size=(draws, groups)), groups)[:, self.codes]
            return np.ascontiguousarray(counts if self.weights is None else counts * self.weights)
        if self.block_length is not None:
            return self._blocks(rng, draws, self.block_length)
        if self.weights is not None:
            return rng.multinomial(self.nobs, self.weights / self.nobs, draws).astype(np.float64)
        return _tally(rng.integers(self.rows, size=(draws, self.rows)), self.rows)

    def _blocks(self, rng: np.random.Generator, draws: int, length: int) -> FloatArray:
        n = self.nobs
        starts = rng.integers(n, size=(draws, -(-n // length), 1))
        counts = _tally((starts + np.arange(length)).reshape(draws, -1)[:, :n] % n, n)
        if self.weights is None:
            return counts
        firsts = (np.cumsum(self.weights) - self.weights).astype(np.int64)
        return np.add.reduceat(counts, firsts, axis=1)


def bootstrap(
    blocks: list[Block],
    size: int,
    resampler: Resampler,
    n_resamples: int,
    rng: np.random.Generator,
    progress: bool,
) -> FloatArray:
    """How far each resample (columns) moves each parameter; NaN where it has no estimate."""
    changes = np.empty((size, n_resamples))
    span = resampler.rows if resampler.block_length is None else resampler.nobs
    batches = chunks(n_resamples, max(_ROWS_AT_ONCE // span, 1))
    for batch in with_progress(batches, progress, "Bootstrap"):
        counts = resampler.draw(rng, batch.stop - batch.start)
        changes[:, batch] = np.nan
        for block in blocks:
            changes[block.places, batch] = block.resampled(counts) - block.values[:, None]
    for block in blocks:
        changes[block.places] = block.denoised(changes[block.places])
    return changes


def spread(changes: FloatArray) -> FloatArray:
    """The covariance of the resamples. Each parameter uses those in which it is defined."""
    defined = changes == changes
    counts = defined.sum(axis=1, keepdims=True)
    counts = np.where(counts > 1, counts, np.nan)
    mean = np.where(defined, changes, 0).sum(axis=1, keepdims=True) / counts
    centred = np.where(defined, changes - mean, 0) / np.sqrt(counts - 1)
    return outer_sum(centred)


def _tally(picks: IntArray, size: int) -> FloatArray:
    """How often each number below `size` occurs in each row of `picks`."""
    places = picks + size * np.arange(len(picks))[:, None]
    counts = np.bincount(places.ravel(), minlength=size * len(picks))
    return counts.reshape(-1, size).astype(np.float64)
