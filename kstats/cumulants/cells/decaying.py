"""Cells that hold all the rows so far, under weights that decay."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstats._native.cumulants.columns import Columns
from kstats._native.cumulants.decay import smooth
from kstats._typing import FloatArray, IntArray
from kstats.cumulants.engine.columns import SampleColumns, readable, scaled_weights
from kstats.cumulants.engine.decaying_balls import in_balls
from kstats.cumulants.engine.plan import Estimands, decaying_plan
from kstats.normal.indices import ragged_range
from kstats.umbral.catalogue import check_weighted
from kstats.umbral.weighted import shapes

_DOUBLE_ORDER = 6  # beyond it, a circuit in plain doubles seldom meets the contract


@dataclass(frozen=True)
class Decaying:
    """One cell for each row of the groups ``edges[g]:edges[g + 1]``, as in pandas' ``ewm``.

    Attributes
    ----------
    alpha
        The share of its weight that a row loses in a unit of time.
    ticks, unit
        The time of each row, and the ticks in a unit. Without them, each row takes one unit.
    adjust
        Whether each new row has the weight 1. Otherwise it has the share `alpha` of the total.
    ignore_na
        Whether time stands still during a missing row.
    """

    edges: IntArray
    alpha: float
    ticks: IntArray | None
    unit: float
    adjust: bool
    ignore_na: bool
    min_count: int

    def __len__(self) -> int:
        return int(self.edges[-1])

    def estimate(self, estimands: Estimands, sample: SampleColumns) -> FloatArray:
        """Each estimand (rows) after each row (columns), within the accuracy contract."""
        for estimand in estimands:
            check_weighted(estimand)
        starts: IntArray = self.edges[:-1][np.diff(self.edges) > 0]
        first = _start_of_complete_rows(sample) if len(starts) == 1 else None
        if first is None:
            return self._estimate_with_gaps(estimands, sample, starts)
        values = np.empty((len(estimands), len(self)))
        self._fill(values, estimands, sample, slice(first, None), starts)
        values[:, : first + self.min_count - 1] = np.nan
        return values

    def _estimate_with_gaps(
        self, estimands: Estimands, sample: SampleColumns, starts: IntArray
    ) -> FloatArray:
        """A missing row changes no estimate, so the kernel sees only the others."""
        counted, invalid = sample.classify()
        rows, stops = np.flatnonzero(counted), np.append(starts, len(self))[1:]
        if not len(rows):
            return np.full((len(estimands), len(self)), np.nan)
        values, firsts = np.empty((len(estimands), len(rows))), np.searchsorted(rows, starts)
        is_all = len(rows) == len(self)
        seen = slice(None) if is_all else rows
        self._fill(values, estimands, sample, seen, firsts[firsts < len(rows)])
        if not is_all:
            repeats = np.diff(rows, append=len(self))
            repeats[0] += rows[0]
            values = values.repeat(repeats, axis=1)

        enough = firsts + min(self.min_count, len(self) + 1) - 1
        defined = np.where(enough < len(rows), rows.take(enough, mode="clip"), len(self))
        spoilers = np.append(np.flatnonzero(invalid), len(self))
        spoilt = spoilers[np.searchsorted(spoilers, starts)]
        for first, stop in ((starts, np.minimum(defined, stops)), (spoilt, stops)):
            group, step = ragged_range(np.maximum(stop - first, 0))
            values[:, first[group] + step] = np.nan
        return values

    def _fill(
        self,
        values: FloatArray,
        estimands: Estimands,
        sample: SampleColumns,
        rows: IntArray | slice,
        firsts: IntArray,
    ) -> None:
        """Write the estimates after these rows, which all count, to the last columns of `values`.

        A group begins at each of the `firsts` among them.
        """
        columns = [np.ma.getdata(column)[rows] for column in sample.columns]
        given = scaled_weights(columns.pop()) if sample.is_weighted else None
        decay, weights = self._schedule(rows, len(columns[0]), firsts)
        if given is not None:
            weights = given if weights is None else weights * given
        if sample.native is None:
            unverified = np.arange(len(decay))
        else:
            plan, native = decaying_plan(estimands), Columns(columns, weights, False)
            links = _links(max(estimand.least_count for estimand in estimands))
            unverified = smooth(
                plan.kernel, links, native, decay, plan.order > _DOUBLE_ORDER, values
            )
        if len(unverified):
            found = in_balls(estimands, list(map(readable, columns)), weights, decay, unverified)
            values[:, unverified - len(decay)] = found

    def _schedule(
        self, rows: IntArray | slice, count: int, firsts: IntArray
    ) -> tuple[FloatArray, FloatArray | None]:
        """For each row, the factor that it applies to the earlier weights, and its own weight."""
        kept = 1 - self.alpha
        if self.ticks is None and (self.ignore_na or isinstance(rows, slice)):
            if self.adjust and len(firsts) == 1:
                return np.broadcast_to(kept, count), None
            decay = np.full(count, kept)
        else:
            decay = _power(kept, self._elapsed(rows))
        decay[firsts] = 0
        if self.adjust:
            return decay, None
        weights = np.full(count, self.alpha) if self.ticks is None else 1 - decay
        weights[firsts] = 1
        total = decay + weights
        return decay / total, weights / total

    def _elapsed(self, rows: IntArray | slice) -> NDArray[Any]:
        """The time from the last of these rows to each, which means nothing for a group's first."""
        if self.ticks is None:
            assert not isinstance(rows, slice)
            return _steps(rows)
        steps = _steps(self.ticks if self.ignore_na else self.ticks[rows]) / self.unit
        return steps[rows] if self.ignore_na else steps


def _start_of_complete_rows(sample: SampleColumns) -> int | None:
    """The first row that counts, if all the later ones do and none before it spoils them."""
    if sample.weights is not None or sample.native is None:
        return None
    counts = reduce(np.logical_and, (np.ma.filled(np.isfinite(x), False) for x in sample.columns))
    first = int(np.argmax(counts))
    earlier = SampleColumns([column[:first] for column in sample.columns], None, sample.skipna)
    return first if counts[first:].all() and not earlier.classify()[1].any() else None


def _steps(times: IntArray) -> NDArray[np.uint64]:
    """The time since the one before, which may be past the range of signed integers."""
    steps = np.zeros(len(times), np.int64)
    np.subtract(times[1:], times[:-1], out=steps[1:])
    return steps.view(np.uint64)


def _power(base: float, exponents: NDArray[Any]) -> FloatArray:
    """Whole exponents, as of the gaps between rows, are looked up."""
    is_whole = exponents.dtype.kind != "f"
    powers: FloatArray = base ** (np.arange(exponents.max() + 1.0) if is_whole else exponents)
    return powers.take(exponents.view(np.int64)) if is_whole else powers


@cache
def _links(order: int) -> NDArray[np.int32]:
    """How a new row adds to the sums of the weights: the rows of ks_link, in decay/job.h."""
    place = {(): -1} | {shape: i for i, shape in enumerate(shapes(order))}
    links = [
        (sum(shape), target, place[shape[:at] + shape[at + 1 :]], shape[at], shape.count(shape[at]))
        for shape, target in place.items()
        for at in sorted(map(shape.index, set(shape)))
    ]
    return np.array(links, np.int32)
