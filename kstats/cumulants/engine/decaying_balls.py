"""The last step of escalation under weights that decay: balls at rising precision.

Exact sums cannot serve, because each row would lengthen them by the digits of its decay.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from kstats._accuracy import MAX_BITS, TOLERANCE, warn, working_precision
from kstats._typing import FloatArray, IntArray
from kstats.cumulants.engine.columns import as_fraction
from kstats.cumulants.engine.plan import Estimands, lattice
from kstats.umbral.estimand import Estimand
from kstats.umbral.weighted import WeightedEstimates, distinct_from_powers, weighted_estimates

_LEAST_BITS = 256
_HISTORY_SHARE = 2  # the sums go back until the weights have fallen by 2^(bits/this)
_FLOOR = 1e-20  # the contract's absolute tolerance


def in_balls(
    estimands: Estimands,
    columns: Sequence[NDArray[Any]],
    weights: FloatArray | None,
    decay: FloatArray,
    wanted: IntArray,
) -> FloatArray:
    """Each estimand (rows) after each of the `wanted` rows (columns), which ascend."""
    history = _History(estimands, columns, weights, decay)
    values = np.full((len(estimands), len(wanted)), np.nan)
    pending, bits = np.arange(len(wanted)), _LEAST_BITS
    while len(pending) and bits <= MAX_BITS:
        with working_precision(bits):
            verified = np.ones(len(pending), bool)
            for i, results in enumerate(history.estimates(wanted[pending], bits)):
                for row, (value, is_verified) in zip(values, results, strict=True):
                    row[pending[i]] = value
                    verified[i] &= is_verified
        pending, bits = pending[~verified], 4 * bits
    if len(pending):
        warn(
            f"{len(pending)} of the estimates may be wholly wrong, since their weights differ by "
            f"more than {MAX_BITS}-bit arithmetic can hold. Choose a slower decay."
        )
    return values


class _History:
    """Runs the sums through the rows, and leaves out those that have faded from sight."""

    def __init__(
        self,
        estimands: Estimands,
        columns: Sequence[NDArray[Any]],
        weights: FloatArray | None,
        decay: FloatArray,
    ) -> None:
        self.estimands, self.columns, self.decay = estimands, columns, decay
        self.weights = np.broadcast_to(1.0, len(decay)) if weights is None else weights
        self.lattice = lattice(frozenset(estimand.order for estimand in estimands))
        self.degree = max(estimand.least_count for estimand in estimands)
        self.afresh = np.union1d([0], np.flatnonzero(decay == 0))
        self.faded = -np.cumsum(np.log2(decay, where=decay > 0, out=np.zeros(len(decay))))
        self.heaviest = self.weights.max()
        self.ranges = [(x.min(keepdims=True).item(), x.max(keepdims=True).item()) for x in columns]

    def estimates(self, wanted: IntArray, bits: int) -> Iterator[list[tuple[float, bool]]]:
        """After each wanted row, each estimate and whether it is verified."""
        runs = self.afresh[np.searchsorted(self.afresh, wanted, "right") - 1]
        oldest = np.maximum(wanted - self.degree + 1, runs)  # which may bear the whole estimate
        starts = np.searchsorted(self.faded, self.faded[oldest] - bits / _HISTORY_SHARE)
        row, before = -1, [0] * len(self.columns)
        for last, run, start in zip(wanted.tolist(), runs, np.maximum(starts, runs), strict=True):
            centres = [x[last : last + 1].item() for x in self.columns]
            if start > row or run >= row:
                row, (sums, powers) = start, self._forgotten(run, start, centres)
            else:
                self._shift(
                    sums, [_gap(old, new) for old, new in zip(before, centres, strict=True)]
                )
            self._add(sums, powers, slice(row, last + 1), centres)
            row, before = last + 1, centres
            yield self._evaluate(sums, powers, [_gap(c, 0.0) for c in centres], last + 1 - run)

    def _forgotten(self, run: int, start: int, centres: list[Any]) -> tuple[list[Any], list[Any]]:
        """Balls that hold the sums of the rows from `run` up to `start`, whatever those are."""
        weight = arb(self.heaviest) * int(start - run)
        reach = [
            abs(_gap(low, c)) + abs(_gap(high, c))
            for (low, high), c in zip(self.ranges, centres, strict=True)
        ]
        sizes = (weight * math.prod(map(pow, reach, index)) for index in self.lattice.place)
        return [arb(0, x) for x in sizes], [arb(0, weight**j) for j in range(self.degree + 1)]

    def _shift(self, sums: list[Any], offsets: list[Any]) -> None:
        for target, source, j in self.lattice.steps:
            sums[target] += offsets[j] * sums[source]

    def _add(self, sums: list[Any], powers: list[Any], rows: slice, centres: list[Any]) -> None:
        parents = self.lattice.parents[1:]
        table = [self.decay[rows], self.weights[rows], *(x[rows] for x in self.columns)]
        for decay, weight, *values in zip(*(column.tolist() for column in table), strict=True):
            kept, terms = arb(decay), [arb(weight)]
            y = [_gap(x, centre) for x, centre in zip(values, centres, strict=True)]
            for parent, j in parents:
                terms.append(terms[parent] * y[j])
            sums[:] = [total * kept + term for total, term in zip(sums, terms, strict=True)]
            powers[:] = [total * kept**j + terms[0] ** j for j, total in enumerate(powers)]

    def _evaluate(
        self, sums: list[Any], powers: list[Any], centres: list[Any], count: int
    ) -> list[tuple[float, bool]]:
        feasible = [estimand for estimand in self.estimands if estimand.least_count <= count]
        by_index = dict(zip(self.lattice.place, sums, strict=True))
        found = weighted_estimates(feasible, by_index, centres, distinct_from_powers(powers))
        values = dict(zip(feasible, found.values, strict=True))
        return [
            _checked(each, arb(values[each]), found) if each in values else (math.nan, True)
            for each in self.estimands
        ]


def _checked(estimand: Estimand, value: Any, found: WeightedEstimates) -> tuple[float, bool]:
    """The estimate as a double, and whether that is within the contract."""
    used = [(v, power) for v, power in zip(found.variances, estimand.order, strict=True) if power]
    scale = math.prod((variance * found.bessel).sqrt() ** power for variance, power in used)
    if estimand.kind == "standardized":
        if any(variance.is_zero() for variance, _ in used):
            return math.nan, True
        value, scale = value / scale, 1
    if value.rad() < abs(value) * (TOLERANCE / 2) or value.is_exact():
        return float(value), True
    is_below_floor = estimand.has_floor and abs(value) < scale * (_FLOOR / 2)
    is_zero = float(value.abs_upper()) == 0 or is_below_floor
    return (0.0, True) if is_zero else (float(value), False)


def _gap(x: Any, centre: Any) -> Any:
    """The difference of two values of a column, as a ball. Equal ones give exactly zero."""
    if isinstance(x, float) and isinstance(centre, float):
        return arb(x) - centre
    gap = as_fraction(x) - as_fraction(centre)
    return arb(fmpq(*gap.as_integer_ratio()))
