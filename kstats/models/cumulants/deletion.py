"""The change in each parameter when one observation is deleted, under frequency weights.

Given the power sums of a sample, its k-statistic without the observation z is a polynomial in z.
The coefficients are found in rationals, less the k-statistic of the whole sample. So all n changes
take one pass, and none is the small difference of two rounded estimates.
"""

import math
import operator
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx

from kstats._native.cumulants.columns import Columns
from kstats._typing import FloatArray, IntArray
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.exact import exact_sums
from kstats.cumulants.engine.plan import Lattice, Plan
from kstats.models.cumulants.blocks import SAFE_ORDER, Block
from kstats.models.cumulants.cells import Tile
from kstats.umbral.derivation import derive_centred

_FEW = 512  # observations for which a higher order can cancel past a double-double's digits
_MANY = 4  # cells of one size, from which one polynomial in their power sums is the cheaper
_CANCELLATION = 2.0**14


class Deletions:
    """The change in each parameter of a block without an observation, times √((n − 1)/n)."""

    def __init__(self, block: Block) -> None:
        self._block, self._polynomials = block, _DeletionPolynomials(block)
        self._complete, self._ratios = block.present.all(), np.flatnonzero(block.powers.any(axis=1))
        self._factors = np.sqrt(1 - 1 / np.maximum(block.counts, 1))[:, None]

        # Each parameter's change at a fixed divisor, and then each variance's relative change.
        variances = np.where(block.variances > 0, block.variances, 1)
        self._scales = np.hstack([self._factors / block.divisors(block.kstats), 1 / variances])
        coefficients = self._polynomials.coefficients * self._scales[:, :, None]
        needed = None if len(self._ratios) else len(block.positions)
        self._coefficients = coefficients[:, :needed]

    def __call__(self, tile: Tile) -> FloatArray:
        """The changes by cell, parameter and row. They are zero for a row that is missing."""
        block, size = self._block, len(self._block.positions)
        centres = self._polynomials.centres[tile.cells].T[:, :, None]
        z = [tile.read(x, np.nan) - c for x, c in zip(block.columns, centres, strict=True)]
        monomials = np.empty((len(self._polynomials.parents), *z[0].shape))
        monomials[0] = 1
        for v, (parent, j) in enumerate(self._polynomials.parents[1:], start=1):
            np.multiply(monomials[parent], z[j], out=monomials[v])
        monomials, coefficients = monomials.swapaxes(0, 1), self._coefficients[tile.cells]
        moves: FloatArray = coefficients @ monomials
        for i, parameter in enumerate(block.parameters):
            if parameter.total > SAFE_ORDER:
                terms = np.abs(coefficients[:, i, None]) @ np.abs(monomials)
                for g in range(len(moves)):
                    self._refine(i, moves[g, i], terms[g, 0], tile, g)
        if len(self._ratios):
            self._add_divisor_changes(moves[:, :size], moves[:, size:], tile)
        if not (self._complete and isinstance(tile.rows, slice)):
            np.copyto(moves, 0, where=~tile.read(block.present)[:, None])
        return moves[:, :size]

    def _refine(self, i: int, changes: FloatArray, terms: FloatArray, tile: Tile, g: int) -> None:
        """Evaluate in rationals where the terms dwarf both their sum and the usual change."""
        block, known, cell = self._block, np.flatnonzero(changes == changes), tile.cells[g]
        if not len(known):
            return
        rows, weights = tile.row(np.array(g), np.arange(len(changes))), block.rows.weights
        weights = None if weights is None else weights[rows[known]]
        while True:  # rounding errors may have inflated the usual change
            usual = math.sqrt(np.average(changes[known] ** 2, weights=weights))
            unverified = np.flatnonzero(terms > _CANCELLATION * np.maximum(np.abs(changes), usual))
            if not len(unverified):
                return
            points = np.column_stack([x[rows[unverified]] for x in block.columns])
            points, which = np.unique(points, axis=0, return_inverse=True)
            values = [self._polynomials.at(cell, i, point) for point in points.tolist()]
            changes[unverified] = self._scales[cell, i] * np.array(values)[which.ravel()]
            terms[unverified] = 0

    def _add_divisor_changes(self, changes: FloatArray, shares: FloatArray, tile: Tile) -> None:
        """Add the effect of the variances, which change by `shares` of themselves.

        A ratio g whose divisor changes by the factor 1/(1 + u) moves by δ + (g + δ)·u.
        """
        block, factors = self._block, self._factors[tile.cells]
        values = block.values[tile.cells]
        # What is left without an outlier would cancel. Few rows can each hold half of a variance.
        g, place = np.nonzero(np.fmin.reduce(shares, axis=1) <= -0.5)
        shares[g, :, place] = 0
        logs = np.log1p(shares, out=shares).swapaxes(0, 1)
        for i in self._ratios:
            u = np.expm1(sum(-r / 2 * log for r, log in zip(block.powers[i], logs, strict=True)))
            u *= changes[:, i] + factors * values[:, i, None]
            changes[:, i] += u
        if len(g):
            refitted = block.lacking(tile.cells[g], tile.row(g, place), None)
            changes[g, :, place] = factors[g] * (refitted - values[g])


class _DeletionPolynomials:
    """For each cell and estimand, its change as a polynomial in the deleted row less `centres`.

    `parents` says how to build the monomials, as in `Lattice`. The `coefficients` are NaN where too
    few observations are left.
    """

    def __init__(self, block: Block) -> None:
        plan, states = block.plan, block.states()
        lattice, d = plan.lattice, plan.lattice.variables
        self.parents, self.centres = lattice.parents, states[:, :d]
        self.coefficients = np.full((len(states), len(plan.estimands), len(self.parents)), np.nan)
        self._exact: dict[int, list[Any]] = {}

        shifts = states[:, d : 2 * d].astype(int) @ np.transpose(list(lattice.place))
        parts = states[:, 2 * d :].reshape(len(states), -1, 3)[:, :, :2]
        left = block.counts > 0
        if plan.order <= SAFE_ORDER and len(states) >= _MANY:
            left[self._fill_alike(plan, np.ldexp(parts.sum(axis=2), shifts), block.counts)] = False

        ring = fmpq_mpoly_ctx.get([f"z{j}" for j in range(d)], "lex")
        monomials, starts = [ring.from_dict({x: 1}) for x in lattice.place], block.rows.starts
        for cell in np.flatnonzero(left & ~np.isnan(self.centres).any(axis=1)).tolist():
            n = int(block.counts[cell])
            if plan.order > SAFE_ORDER and n <= _FEW and block.outside is None:
                sums = self._exact_sums(block, cell, starts)
            else:
                pairs = zip(parts[cell].tolist(), shifts[cell].tolist(), strict=True)
                sums = [(_rational(hi) + _rational(lo)) * fmpq(2) ** e for (hi, lo), e in pairs]
            changes = _changes(plan, sums, monomials, n)
            for row, polynomial in zip(self.coefficients[cell], changes, strict=True):
                if polynomial is not None:
                    row[:] = 0
                    for index, value in polynomial.to_dict().items():
                        row[lattice.place[tuple(map(int, index))]] = _double(value)
            if plan.order > SAFE_ORDER:
                self._exact[cell] = changes

    def at(self, cell: int, i: int, row: list[float]) -> float:
        """The change in the i-th estimand without this row, rounded once."""
        centres = map(_rational, self.centres[cell].tolist())
        return _double(self._exact[cell][i](*map(operator.sub, map(_rational, row), centres)))

    def _fill_alike(self, plan: Plan, sums: FloatArray, counts: FloatArray) -> IntArray:
        """Fill in the cells that share their size with many, in doubles, and return them."""
        variables = range(plan.lattice.variables)
        first, second = (sums[:, [plan.lattice.power(j, r) for j in variables]] for r in (1, 2))
        # About a centre that is far from the mean, the terms would cancel.
        cells = np.flatnonzero((first**2 <= 0.75 * counts[:, None] * second).all(axis=1))
        cells = cells[np.argsort(counts[cells], kind="stable")]
        batches = np.split(cells, np.flatnonzero(np.diff(counts[cells])) + 1)
        batches = [same for same in batches if len(same) >= _MANY and counts[same[0]] > 0]
        for same in batches:
            products, table = _in_power_sums(plan, int(counts[same[0]]))
            terms = np.column_stack([sums[same[:, None], x].prod(axis=1) for x in products])
            self.coefficients[same] = np.tensordot(terms, table, 1)
        return np.concatenate([cells[:0], *batches])

    def _exact_sums(self, block: Block, cell: int, starts: IntArray) -> list[fmpq]:
        lattice, rows = block.plan.lattice, block.rows
        columns = Columns(block.columns, rows.weights, skipna=True)
        raw = exact_sums(tuple(lattice.place), columns, Runs(starts[[cell]], rows.lengths[[cell]]))
        offsets = [-_rational(centre) for centre in self.centres[cell].tolist()]
        return _shifted(lattice, list(map(_rational, raw[:, 0])), offsets)


@lru_cache(maxsize=64)
def _in_power_sums(plan: Plan, n: int) -> tuple[list[IntArray], FloatArray]:
    """Products of power sums, and what each adds to the coefficients of a cell of size n."""
    place, d = plan.lattice.place, plan.lattice.variables
    names = [*(f"z{j}" for j in range(d)), *(f"s{v}" for v in range(1, len(place)))]
    ring = fmpq_mpoly_ctx.get(names, "lex")
    monomials = [ring.from_dict({index + (0,) * (len(place) - 1): 1}) for index in place]
    changes = _changes(plan, [fmpq(n), *ring.gens()[d:]], monomials, n)
    blank = np.array([[np.nan if x is None else 0] * len(place) for x in changes], float)
    table = {(0,) * (len(place) - 1): blank.copy()}
    for i, polynomial in enumerate(changes):
        for key, value in ({} if polynomial is None else polynomial.to_dict()).items():
            powers = tuple(map(int, key))
            table.setdefault(powers[d:], blank.copy())[i, place[powers[:d]]] = _double(value)
    return [np.repeat(np.arange(1, len(place)), x) for x in table], np.array(list(table.values()))


def _changes(plan: Plan, sums: list[Any], monomials: list[Any], n: int) -> list[Any]:
    """Each estimand without a row that has these monomials, less that with it; or else None."""
    without = _kstats(plan, list(map(operator.sub, sums, monomials)), n - 1)
    pairs = zip(without, _kstats(plan, sums, n), strict=True)
    return [None if new is None else new - old for new, old in pairs]


def _kstats(plan: Plan, sums: list[Any], n: int) -> list[Any]:
    """The estimands from power sums that may be polynomials; None where n is too small."""
    lattice, centred = plan.lattice, _centred_sums(plan.lattice, sums, max(n, 1))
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


def _centred_sums(sums: Lattice, power_sums: list[Any], n: int) -> list[Any]:
    """Sums about the mean, but for those of first order, as `derive_centred` expects."""
    linear = [sums.power(j, 1) for j in range(sums.variables)]
    offsets = [power_sums[v] * fmpq(-1, n) for v in linear]
    centred = _shifted(sums, power_sums, offsets)
    for v in linear:
        centred[v] = power_sums[v]
    return centred


def _shifted(sums: Lattice, power_sums: list[Any], offsets: list[Any]) -> list[Any]:
    """The sums of x + offset, from those of x. They may be rationals or FLINT's polynomials."""
    shifted = list(power_sums)
    for target, source, j in sums.steps:
        shifted[target] = shifted[target] + offsets[j] * shifted[source]
    return shifted


def _rational(value: float | Fraction) -> fmpq:
    return fmpq(*value.as_integer_ratio())


def _double(value: fmpq) -> float:
    return int(value.numerator) / int(value.denominator)
