"""The covariances that come from leaving out one observation: the jackknife, and HAC."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from kstats._parallel import chunks, with_progress
from kstats.models.cumulants.deletion import SAFE_ORDER, Deletion

if TYPE_CHECKING:
    from kstats._typing import FloatArray, IntArray
    from kstats.models.cumulants.blocks import Block

_ROWS, _ENTRIES = 2**14, 2**21  # at once
_CANCELLATION = 2.0**14
_NOISE = 2.0**-46  # beside a parameter and its natural unit, changes this small are rounding errors


def jackknife(blocks: list[Block], size: int, progress: bool) -> FloatArray:
    """The delete-one jackknife covariance of `size` parameters."""
    changes, weights = _Changes(blocks, size), blocks[0].weights
    total = np.zeros((size, size))
    for rows in with_progress(chunks(len(blocks[0].present), changes.chunk), progress, "Jackknife"):
        part = changes(rows)
        total += outer_sum(part if weights is None else part * np.sqrt(weights[rows]))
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
        total, window = total + outer_sum(windows), windows[:, -1]
    return changes.denoised(total / span)


def outer_sum(changes: FloatArray) -> FloatArray:
    """The sum of the outer products of the columns, in steps that Ctrl-C can part."""
    if len(changes) <= 6:  # BLAS would spend more on packing so few rows
        return np.asarray(np.vecdot(changes[:, None], changes))
    parts = chunks(changes.shape[1], _ENTRIES // len(changes))
    return np.asarray(sum(changes[:, part] @ changes[:, part].T for part in parts))


class _Changes:
    """For any rows, the centred change in each parameter without that row, times √((n − 1)/n)."""

    def __init__(self, blocks: list[Block], size: int) -> None:
        self._parts, self._size = [_LeaveOneOut(block) for block in blocks], size
        self.chunk = min(_ROWS, _ENTRIES // max(size, *(part.monomials for part in self._parts)))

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
            still = places[covariance[places, places] <= part.noise**2]
            covariance[still] *= 0
            covariance[:, still] *= 0
        return covariance


class _LeaveOneOut:
    """The share of `_Changes` that belongs to one block."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self._polynomials, rows = Deletion(block), len(block.present)
        self._parents, self._centres = self._polynomials.parents, self._polynomials.centres
        self.monomials = len(self._parents)
        self._complete, self._ratios = block.present.all(), np.flatnonzero(block.powers.any(axis=1))
        self._factor, size = math.sqrt(1 - 1 / block.count), len(block.places)

        # Each parameter's change at a fixed divisor, and then each variance's relative change.
        variances = np.where(block.variances > 0, block.variances, 1)
        self._scales = np.append(
            self._factor / block.divisors(block.kstats[:, None]), 1 / variances
        )
        coefficients = self._polynomials.coefficients() * self._scales[:, None]
        self._coefficients = coefficients if len(self._ratios) else coefficients[:size]

        orders = np.array([parameter.order for parameter in block.parameters])
        units = np.prod(np.sqrt(variances) ** (orders - block.powers), axis=1)
        self.noise = _NOISE * (units + np.abs(block.values)) / math.sqrt(block.count)

        # The changes of a U-statistic add up to zero, but those of a ratio do not.
        self._mean = np.zeros((size, 1))
        if len(self._ratios):
            weights = block.frequencies() / block.count
            parts = chunks(rows, min(_ROWS, _ENTRIES // self.monomials))
            self._mean[:, 0] = sum(self(part) @ weights[part] for part in parts)

    def __call__(self, rows: slice | IntArray) -> FloatArray:
        block, size = self.block, len(self.block.places)
        z = [x[rows] - centre for x, centre in zip(block.columns, self._centres, strict=True)]
        monomials = np.empty((len(self._parents), len(z[0])))
        monomials[0] = 1
        for v, (parent, j) in enumerate(self._parents[1:], start=1):
            np.multiply(monomials[parent], z[j], out=monomials[v])
        moves = self._coefficients @ monomials
        for i, parameter in enumerate(block.parameters):
            if parameter.total > SAFE_ORDER:
                terms = np.abs(self._coefficients[i]) @ np.abs(monomials)
                self._redo_cancelled(i, moves[i], terms, rows)
        if len(self._ratios):
            self._follow_divisors(moves[:size], moves[size:], rows)
        if not self._complete:
            moves[:, ~block.present[rows]] = 0
        return moves[:size]

    def _redo_cancelled(
        self, i: int, changes: FloatArray, terms: FloatArray, rows: slice | IntArray
    ) -> None:
        """Evaluate in rationals where the terms dwarf both their sum and the usual change."""
        block, known = self.block, changes == changes
        if not known.any():
            return
        weights = None if block.weights is None else block.weights[rows][known]
        while True:  # rounding errors may have inflated the usual change
            usual = math.sqrt(np.average(changes[known] ** 2, weights=weights))
            doubtful = np.flatnonzero(terms > _CANCELLATION * np.maximum(np.abs(changes), usual))
            if not len(doubtful):
                return
            points = np.column_stack([x[rows][doubtful] for x in block.columns])
            points, which = np.unique(points, axis=0, return_inverse=True)
            values = [self._polynomials.at(i, point) for point in points.tolist()]
            changes[doubtful] = self._scales[i] * np.array(values)[which.ravel()]
            terms[doubtful] = 0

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
