"""Cells that overlap: rolling and expanding windows."""

from __future__ import annotations

import itertools
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstats._native.cumulants.window_bounds import Bounds, Listed, Sliding, Timed
from kstats._native.cumulants.windows import Roller
from kstats._parallel import chunks, ordered_map
from kstats._typing import FloatArray, IntArray
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.columns import SampleColumns
from kstats.cumulants.engine.escalation import estimate, needs_double_double
from kstats.cumulants.engine.plan import Plan

_TASK_WORK = 2**26  # rows times monomials: about a millisecond's worth in doubles
_CACHE_LINE = 64


@dataclass(frozen=True)
class Windows:
    """Windows over the rows, which need `min_count` observations for an estimate."""

    bounds: Bounds
    min_count: int

    @classmethod
    def in_time(
        cls,
        edges: IntArray,
        ticks: IntArray,
        reach: tuple[int, int],
        min_count: int,
        *,
        center: bool,
    ) -> Windows:
        """Those of `Timed`, which `reach` ticks before and after. Even times only count rows."""
        before, after = reach
        timed = Timed(edges, ticks, before, after, center)
        if not timed.spacing:
            return cls(timed, min_count)
        first = -min(max(before, 0) // timed.spacing, timed.rows)
        last = 0 if after < 0 else 1 + center * min(after // timed.spacing, timed.rows)
        return cls(Sliding(edges, first, last, 1), min_count)

    def __len__(self) -> int:
        return self.bounds.count

    def take(self, which: IntArray) -> Windows:
        """Some of the windows, by ascending position."""
        return Windows(Listed(*self.bounds.at(which), self.bounds.rows), self.min_count)

    def runs(self) -> Runs:
        """The rows of each window."""
        start, end = self.bounds.at(np.arange(len(self)))
        return Runs(start, end - start)

    def approximate(
        self, plan: Plan, sample: SampleColumns, workers: int, *, double_double: bool
    ) -> tuple[FloatArray, IntArray]:
        """The estimates in doubles or double-doubles, and the windows that remain unverified."""
        values = np.empty((1, len(plan.estimands), len(self)))
        unverified = self._roll(plan, sample, None, values, workers, double_double=double_double)
        return values[0], unverified

    def fill(
        self,
        values: FloatArray,
        plan: Plan,
        table: NDArray[Any],
        weights: FloatArray | None,
        workers: int,
        *,
        skipna: bool,
    ) -> None:
        """Write to `values` what `estimate` gives for each row of a table that the kernels read."""
        first = SampleColumns([table[0]], weights, skipna)
        precise = needs_double_double(plan, table.size)
        unverified = self._roll(plan, first, table, values, workers, double_double=precise)
        ends = np.searchsorted(unverified, np.arange(len(table) + 1) * len(self))
        for j in np.flatnonzero(np.diff(ends)):
            which = unverified[ends[j] : ends[j + 1]] - j * len(self)
            sample = SampleColumns([table[j]], weights, skipna)
            again = self.take(which)
            values[j][:, which] = estimate(plan.estimands, sample, again, workers=workers)

    def _roll(
        self,
        plan: Plan,
        sample: SampleColumns,
        table: NDArray[Any] | None,
        values: FloatArray,
        workers: int,
        *,
        double_double: bool,
    ) -> IntArray:
        """Fill `values`, and return the unverified ones by their places in samples by windows."""
        assert sample.native is not None
        k_statistic = len(plan.estimands) == 1 and plan.estimands[0].unscaled.is_kstat
        roller = Roller(plan.kernel, sample.native, table, self.bounds, self.min_count, k_statistic)
        rows = _TASK_WORK // len(plan.lattice.place)
        if roller.leaves:
            tasks = _tiles(roller.samples, roller.leaves, rows // (32 * roller.block))
            deque(ordered_map(lambda task: roller.plant(*task), tasks, workers), 0)
            roller.grow(slice(None))

        def run(task: tuple[slice, slice]) -> IntArray:
            samples, windows = task
            failed = np.flatnonzero(roller.roll(samples, windows, values, double_double))
            j, i = np.divmod(failed, windows.stop - windows.start)
            places: IntArray = (samples.start + j) * len(self) + windows.start + i
            return places

        # Samples whose rows lie side by side are read together, while those are in the cache.
        together = 1 if table is None else _CACHE_LINE // max(abs(table.strides[0]), 8)
        size = rows // (plan.cost + min(self.bounds.advance, 5 * roller.block))
        parts = ordered_map(run, _tiles(roller.samples, len(self), size, together), workers)
        return np.sort(np.concatenate([np.zeros(0, np.int64), *parts]), kind="stable")


def _tiles(samples: int, length: int, size: int, together: int = 1) -> list[tuple[slice, slice]]:
    """Tasks of about `size` entries of samples by `length`. No cut depends on the samples."""
    size = 1 << max(size.bit_length() - 1, 3)
    width = max(size // max(length, 1), together, 1)
    return list(itertools.product(chunks(samples, width), chunks(length, size)))
