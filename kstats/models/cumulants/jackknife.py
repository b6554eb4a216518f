"""The covariances that come from leaving out one observation: the jackknife, and HAC.

Given the power sums of a sample, its k-statistic without the observation z is a polynomial in z.
The coefficients are found in rationals, less the k-statistic of the whole sample. So all n changes
take one pass, and none is the small difference of two rounded estimates.
"""

from __future__ import annotations

import math
import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from kstats._parallel import chunks, with_progress
from kstats.cumulants.plan import make_plan
from kstats.cumulants.runs import Runs
from kstats.cumulants.sample import Sample
from kstats.umbral.derivation import derive_centred

if TYPE_CHECKING:
    from kstats._typing import FloatArray, IntArray
    from kstats.cumulants.plan import Plan
    from kstats.models.cumulants.blocks import Block

_ROWS = 2**14
_NOISE = 2.0**-46  # beside the terms of a polynomial, changes this small are rounding errors


def jackknife(blocks: list[Block], size: int, progress: bool) -> FloatArray:
    """The delete-one jackknife covariance of `size` parameters."""
    changes, weights = _Changes(blocks, size), blocks[0].weights
    total = np.zeros((size, size))
    for rows in with_progress(chunks(len(blocks[0].present), changes.chunk), progress, "Jackknife"):
        part = changes(rows)
        total += _gram(part if weights is None else part * np.sqrt(weights[rows]))
    return changes.denoised(total)


def hac(blocks: list[Block], size: int, nobs: int, maxlags: int, progress: bool) -> FloatArray:
    """Newey and West's covariance of the jackknife's changes.

    Bartlett's weight for a lag counts the windows of maxlags + 1 observations that hold both of its
    ends. The sum over lags is therefore a sum of squares of moving totals, at any number of lags.
    """
    changes, weights = _Changes(blocks, size), blocks[0].weights
    ends = None if weights is None else np.cumsum(weights)

    def at(start: int, stop: int) -> FloatArray:
        """The changes for these times, which are zero before and after the series."""
        found = np.zeros((size, stop - start))
        first, last = max(start, 0), min(stop, nobs)
        if first < last:
            rows: slice | IntArray = slice(first, last)
            if ends is not None:
                rows = np.searchsorted(ends, np.arange(first, last), side="right")
            found[:, first - start : last - start] = changes(rows)
        return found

    total, window, span = np.zeros((size, size)), np.zeros(size), maxlags + 1
    for times in with_progress(chunks(nobs + maxlags, changes.chunk), progress, "HAC"):
        start, stop = times.start, times.stop
        if span < stop - start:
            both = at(start - span, stop)
            steps = both[:, span:] - both[:, :-span]
        else:
            steps = at(start, stop) - at(start - span, stop - span)
        steps[:, 0] += window
        windows = np.cumsum(steps, axis=1, out=steps)
        total, window = total + _gram(windows), windows[:, -1]
    return changes.denoised(total / span)


def _gram(rows: FloatArray) -> FloatArray:
    if len(rows) > 6:
        return rows @ rows.T
    return np.asarray(np.vecdot(rows[:, None], rows))  # BLAS spends more on packing so few rows


class _Changes:
    """For any rows, the centred change in each parameter without that row, times √((n − 1)/n)."""

    def __init__(self, blocks: list[Block], size: int) -> None:
        self._parts, self._size = [_LeaveOneOut(block) for block in blocks], size
        self.chunk = min(_ROWS, 2**21 // max(size, *(part.monomials for part in self._parts)))

    def __call__(self, rows: slice | IntArray) -> FloatArray:
        found = [part(rows) for part in self._parts]
        if len(found[0]) == self._size:
            return found[0]
        changes = np.zeros((self._size, found[0].shape[1]))
        for part, values in zip(self._parts, found, strict=True):
            changes[part.block.places] = values
        return changes

    def denoised(self, covariance: FloatArray) -> FloatArray:
        """With exact zeros for a parameter that no row moves, such as a correlation of 1."""
        for part in self._parts:
            places = np.array(part.block.places)
            still = places[covariance[places, places] <= (_NOISE * part.terms) ** 2]
            covariance[still] *= 0
            covariance[:, still] *= 0
        return covariance


class _LeaveOneOut:
    def __init__(self, block: Block) -> None:
        self.block = block
        plan = make_plan(block.estimands)
        assert plan is not None
        sample, rows = Sample(block.columns, block.weights, True), len(block.present)
        state = Runs.whole(rows).states(plan, sample, True, 1)[0]
        self._parents, self._centres = plan.lattice.parents, state[: len(block.columns)]
        self.monomials = len(self._parents)
        self._complete, self._ratios = block.present.all(), np.flatnonzero(block.powers.any(axis=1))
        self._factor, size = math.sqrt(1 - 1 / block.count), len(block.places)

        # Each parameter's change at a fixed divisor, and then each variance's relative change.
        coefficients = _polynomials(plan, state)
        coefficients[:size] *= self._factor / block.divisors(block.kstats[:, None])
        coefficients[size:] /= np.where(block.variances > 0, block.variances, 1)[:, None]
        self._coefficients = coefficients if len(self._ratios) else coefficients[:size]

        # What the standard error would be if the terms at a typical row did not cancel.
        typical = np.prod(np.sqrt(block.variances) ** np.array(list(plan.lattice.place)), axis=1)
        self.terms = np.abs(coefficients[:size]) @ typical * math.sqrt(block.count)

        # The changes of a U-statistic add up to zero, but those of a ratio do not.
        self._mean = np.zeros((size, 1))
        if len(self._ratios):
            weights = block.frequencies() / block.count
            parts = chunks(rows, min(_ROWS, 2**21 // self.monomials))
            self._mean[:, 0] = sum(self(part) @ weights[part] for part in parts)

    def __call__(self, rows: slice | IntArray) -> FloatArray:
        block, size = self.block, len(self.block.places)
        z = [x[rows] - centre for x, centre in zip(block.columns, self._centres, strict=True)]
        monomials = np.empty((len(self._parents), len(z[0])))
        monomials[0] = 1
        for v, (parent, j) in enumerate(self._parents[1:], start=1):
            np.multiply(monomials[parent], z[j], out=monomials[v])
        moves = self._coefficients @ monomials
        if len(self._ratios):
            self._follow_divisors(moves[:size], moves[size:], rows)
        if not self._complete:
            moves[:, ~block.present[rows]] = 0
        return moves[:size]

    def _follow_divisors(
        self, changes: FloatArray, shares: FloatArray, rows: slice | IntArray
    ) -> None:
        """Add the effect of the variances, which change by `shares` of themselves.

        A ratio g whose divisor changes by the factor 1/(1 + u) moves by δ + (g + δ)·u.
        """
        block = self.block
        # What is left without an outlier would cancel. Few rows can each hold half of a variance.
        outliers = np.flatnonzero(np.fmin.reduce(shares) <= -0.5)
        shares[:, outliers] = 0
        logs = np.log1p(shares, out=shares)
        for i in self._ratios:
            u = np.expm1(
                sum(-power / 2 * log for power, log in zip(block.powers[i], logs, strict=True))
            )
            u *= changes[i] + self._factor * block.values[i]
            changes[i] += u
        for i in outliers:
            weights = block.frequencies()
            weights[rows.start + i if isinstance(rows, slice) else rows[i]] -= 1
            changes[:, i] = self._factor * (block.reweighted(weights) - block.values)
        changes -= self._mean


def _polynomials(plan: Plan, state: FloatArray) -> FloatArray:
    """For each estimand, its change without a row, by monomial in that row less the centre."""
    place, d = plan.lattice.place, plan.lattice.variables
    ring = fmpq_mpoly_ctx.get([f"z{j}" for j in range(d)], "lex")
    exponents, n = state[d : 2 * d].astype(int).tolist(), int(state[2 * d])
    sums = [
        (fmpq(*high.as_integer_ratio()) + fmpq(*low.as_integer_ratio()))
        * fmpq(2) ** sum(map(operator.mul, exponents, index))
        for index, (high, low, _) in zip(place, state[2 * d :].reshape(-1, 3).tolist(), strict=True)
    ]
    rest = [total - ring.from_dict({index: 1}) for total, index in zip(sums, place, strict=True)]

    coefficients = np.zeros((len(plan.estimands), len(place)))
    pairs = zip(_kstats(plan, rest, n - 1), _kstats(plan, sums, n), strict=True)
    for row, (without, whole) in zip(coefficients, pairs, strict=True):
        if without is None:
            row[:] = np.nan
            continue
        for index, value in (without - whole).to_dict().items():
            row[place[tuple(map(int, index))]] = int(value.numerator) / int(value.denominator)
    return coefficients


def _kstats(plan: Plan, sums: list[Any], n: int) -> list[Any]:
    """The estimands from power sums that may be polynomials; None where n is too small."""
    lattice, centred = plan.lattice, list(sums)
    linear = [lattice.power(j, 1) for j in range(lattice.variables)]
    offsets = [sums[v] * fmpq(-1, max(n, 1)) for v in linear]
    for target, source, j in lattice.steps:
        centred[target] = centred[target] + offsets[j] * centred[source]
    for v in linear:
        centred[v] = sums[v]
    return [
        sum(
            math.prod(centred[lattice.place[block]] for block in blocks) * top(n)
            for blocks, top in formula.numerators.items()
        )
        * fmpq(1, formula.denominator(n))
        if formula.min_observations <= n
        else None
        for formula in map(derive_centred, plan.estimands)
    ]
