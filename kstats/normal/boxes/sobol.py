"""Weighted sums of monomials over tilted Sobol points, with an estimate of their error."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from kstats._typing import FloatArray
from kstats.normal.boxes.reduction import Boxes
from kstats.normal.boxes.tilting import BITS, proposal

REPLICATES = 10
STANDARD_ERRORS = 3.5  # covers the error 99 times in 100, with this many replicates
MAX_WORK = 2e9  # coordinates drawn for one box
_FIRST_POINTS = 512
_SEED = 1729  # any fixed value: the same call must give the same answer


class Monomials:
    """Monomials as products of two factors, so that their sums are one matrix product."""

    def __init__(self, powers: NDArray[np.intc]) -> None:
        bits = np.cumsum(np.log2(powers.max(axis=0) + 1))
        by_variable = powers * (bits <= bits[-1] / 2)
        half = (powers.sum(axis=1).max() + 1) // 2
        by_degree = np.diff(np.minimum(np.cumsum(powers, axis=1), half), axis=1, prepend=0)
        splits = [
            [np.unique(part, axis=0, return_inverse=True) for part in (left, powers - left)]
            for left in (by_variable, by_degree)
        ]
        halves = min(splits, key=lambda split: len(split[0][0]) * len(split[1][0]))
        self._places = tuple(places.ravel() for _, places in halves)
        # Each factor as the list of its variables, with repeats.
        self._factors = [
            [np.repeat(np.arange(len(k)), k).tolist() for k in unique] for unique, _ in halves
        ]
        self.count = len(powers)
        left, right = self._factors
        self.rows = len(left) + len(right)
        self.cost = sum(map(len, left + right)) / 8 + len(left) * len(right) / 100

    def sums(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Σ weight · Π x_j^k_j over the columns of x, for each multi-index k."""
        left, right = (np.empty((len(factors), len(weights))) for factors in self._factors)
        for table, factors, start in zip((left, right), self._factors, (weights, 1.0), strict=True):
            for product, variables in zip(table, factors, strict=True):
                np.multiply(start, x[variables[0]] if variables else 1.0, out=product)
                for j in variables[1:]:
                    product *= x[j]
        return np.asarray((left @ right.T)[self._places])


class Sums:
    """The sums for one box. The replicates are digital shifts of one Sobol sequence."""

    def __init__(
        self, boxes: Boxes, row: int, monomials: Monomials, centre: FloatArray | None
    ) -> None:
        self._law, self._monomials = proposal(boxes, row), monomials
        law, d = self._law, len(boxes.cov)
        self._back = np.argsort(law.order)
        self.centre = (law.origin + law.shift)[self._back] if centre is None else centre
        self._gap = law.origin - self.centre[law.order] + law.shift
        self.exponent = np.frexp(np.abs(self._gap) + law.spread)[1][self._back].astype(np.int64)
        self.peak = (law.origin + law.shift)[self._back]
        rounding = law.tilt @ (law.origin - self.peak[law.order] + law.shift)
        self.energy, self._log_scale = law.energy - rounding, law.log_bound - rounding
        # Each orthant has shifts of its own, so that errors average out in a sum over orthants.
        rng = np.random.default_rng([_SEED, *np.isfinite(boxes.lower[row]).astype(int)])
        self._shifts = rng.integers(1 << BITS, size=(REPLICATES, d))
        self._sobol = qmc.Sobol(d, scramble=False)
        self._totals = np.zeros((REPLICATES, monomials.count))
        self._points = 0
        self._cost = REPLICATES * (d * (1 + d / 200) + monomials.cost)
        self._chunk = 1 << max(9, int(math.log2(2**17 / max(d, monomials.rows / 2))))

    @property
    def exhausted(self) -> bool:
        """Whether one more doubling would pass the limit of work."""
        return 2 * self._points * self._cost > MAX_WORK

    def extend(self) -> None:
        """Double the number of points."""
        more = max(self._points, _FIRST_POINTS)
        count = min(more, self._chunk)
        scale = np.ldexp(1.0, -self.exponent)[:, None]
        for _ in range(more // count):
            bits = (self._sobol.random(count).T * 2.0**BITS).astype(np.int64, order="C")
            for total, shift in zip(self._totals, self._shifts, strict=True):
                points, log_weights = self._law.draw(bits, shift)
                if len(total) == 1:
                    total += np.exp(log_weights).sum()
                    continue
                points += self._gap[:, None]
                points = points[self._back]
                points *= scale
                total += self._monomials.sums(points, np.exp(log_weights))
        self._points += more

    def estimate(self) -> tuple[float, FloatArray, FloatArray]:
        """The log probability plus `energy`, the moments, and their errors."""
        totals = self._totals / self._totals[:, 0].mean()
        values = totals.mean(axis=0)
        deviations = totals - totals[:, :1] * values
        deviations[:, 0] = totals[:, 0]
        errors = STANDARD_ERRORS * deviations.std(axis=0, ddof=1) / math.sqrt(REPLICATES)
        log_mean = math.log(self._totals[:, 0].mean() / self._points)
        return self._log_scale + log_mean, values, errors + 1e-9 * np.abs(values)
