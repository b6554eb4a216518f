"""Quasi-Monte Carlo moments, and exact draws, of many normal rows with cells of any kind.

Each row takes the same scrambled Sobol points under a digital shift of its own, so the rows' errors
are independent and average out in a sum. For a given order of drawing, the estimates are smooth
functions of the mean and the covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from kstats._native.truncated.censored import RUN_SIZE, RowSampler
from kstats._native.truncated.tilting import confined_first
from kstats._parallel import run_tasks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.truncated.boxes.rejection import MIN_ACCEPTANCE
from kstats.truncated.boxes.replicates import uniforms

R = TypeVar("R")

REPLICATES = 4
_TASK_WORK = 2**23  # in units of the drawing of one coordinate
_SET_UP = 200  # points, that take as long to draw as a row takes to set up


def is_censored(lower: FloatArray, upper: FloatArray) -> BoolArray:
    """Which cells are neither measured nor missing."""
    return (lower < upper) & ((lower > -np.inf) | (upper < np.inf))


def drawing_order(cov: FloatArray, lower: FloatArray, upper: FloatArray) -> IntArray:
    """For each row of N(0, cov), its columns from the most confined to the least."""
    sd, origin = np.sqrt(cov.diagonal()), np.zeros(len(cov))
    corr, order = cov / sd / sd[:, None], np.tile(np.arange(len(cov)), (len(lower), 1))
    for row in np.flatnonzero(is_censored(lower, upper).sum(axis=1) > 1):
        order[row] = confined_first(corr, origin, lower[row] / sd, upper[row] / sd, 0)
    return order


@dataclass(frozen=True)
class RowMoments:
    """The log likelihood, the mean and the covariance of rows. The last axes are the columns'."""

    value: FloatArray
    mean: FloatArray
    cov: FloatArray

    def pooled(self) -> RowMoments:
        """The estimates from all the points, given those of each replicate on the second axis."""
        share = softmax(self.value, axis=1)
        mean = self.mean[:, 0] + np.einsum("nr,nrj->nj", share, self.mean - self.mean[:, :1])
        apart = self.mean - mean[:, None]
        cov = np.einsum("nr,nrjk->njk", share, self.cov) + (apart.mT * share[:, None]) @ apart
        return RowMoments(logsumexp(self.value, axis=1) - np.log(share.shape[1]), mean, cov)


@dataclass(frozen=True)
class CensoredRows:
    """Rows of N(0, cov), between bounds that are equal if measured and infinite if missing.

    `order` is that of `drawing_order`, and rows with different `keys` have independent errors.
    """

    cov: FloatArray
    lower: FloatArray
    upper: FloatArray
    order: IntArray
    keys: NDArray[np.uint64]

    def take(self, rows: IntArray | slice) -> CensoredRows:
        """Some of the rows."""
        lower, upper = (np.ascontiguousarray(end[rows]) for end in (self.lower, self.upper))
        return CensoredRows(self.cov, lower, upper, self.order[rows], self.keys[rows])

    def moments(self, points: int, replicates: int = REPLICATES) -> RowMoments:
        """The estimates of each row in each replicate, which has so many points."""
        cube = np.array([uniforms(len(self.cov), points, each) for each in range(replicates)])
        cost = self._hidden * (1 + self._hidden / 100) * points * replicates
        parts = self._run(lambda sampler, _: sampler.moments(cube), cost)
        return RowMoments(*map(np.concatenate, zip(*parts, strict=True)))

    def cumulant_sums(
        self, points: int, weights: FloatArray, factors: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The third cumulants summed with each column of `factors`, and the fourth with `weights`.

        `place` gives the positions of their entries.
        """
        cube, weights = uniforms(len(self.cov), points, REPLICATES), np.array(weights)
        cost = (self._hidden + (self._hidden + 2.0) ** 4 / 2000) * points
        factors = np.ascontiguousarray(factors)
        parts = self._run(lambda x, rows: x.cumulant_sums(cube, weights[rows], factors[rows]), cost)
        third, fourth = next(parts)
        for more_third, more_fourth in parts:
            third += more_third
            fourth += more_fourth
        return third, fourth

    def draws(self, runs: int = 8) -> FloatArray:
        """One exact draw of each row. The rows that reject so many runs of points get more."""
        cost = self._hidden * runs * RUN_SIZE
        draws = np.concatenate(list(self._run(lambda sampler, _: sampler.draws(runs), cost)))
        if len(pending := np.flatnonzero(np.isnan(draws[:, 0]))):
            if runs * RUN_SIZE > 10 / MIN_ACCEPTANCE:
                raise ValueError(
                    f"Exact sampling accepts under {MIN_ACCEPTANCE:.0e} of its proposals in a row "
                    f"with {self._hidden[pending[0]]:.0f} cells to impute. Leave out the columns "
                    "that others nearly determine."
                )
            draws[pending] = self.take(pending).draws(32 * runs)
        return draws

    @cached_property
    def _hidden(self) -> FloatArray:
        return np.asarray(np.sum(self.lower < self.upper, axis=1), dtype=np.float64)

    def _run(self, kernel: Callable[[RowSampler, slice], R], cost: FloatArray) -> Iterator[R]:
        """The kernel's results on consecutive rows, in tasks of about equal work."""

        def task(rows: slice) -> R:
            part = self.take(rows)
            cov = np.ascontiguousarray(part.cov)
            return kernel(RowSampler(cov, part.lower, part.upper, part.order, part.keys), rows)

        work = np.cumsum(cost + _SET_UP * len(self.cov)) // _TASK_WORK
        ends = [0, *(np.flatnonzero(np.diff(work)) + 1), len(work)]
        return run_tasks(task, list(map(slice, ends, ends[1:])))


def place(*indices: IntArray) -> IntArray:
    """Where an entry of a symmetric array stands among the distinct ones in `cumulant_sums`."""
    places = np.zeros((), dtype=np.int64)
    for order, index in enumerate(np.sort(np.broadcast_arrays(*indices), axis=0), 1):
        count = index
        for step in range(1, order):
            count = count * (index + step) // (step + 1)
        places = places + count
    return places
