"""All power sums of many columns up to one degree, as matrix products.

A monomial is a row of ascending column numbers, and those of one degree are in lexicographic order.
Cut in the middle, it is a left half that ends in some column j times a right half that starts at j
or later. Multiplying only those halves forms each sum once, where a Gram matrix of the halves
would form it up to C(degree, degree/2) times.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kstats._native.cumulants.monomials import double_double_sums, fill
from kstats._parallel import chunks
from kstats._typing import FloatArray, IntArray
from kstats.normal.indices import ragged_range, unique_count

_ROWS = 128  # in one product, whose rounding error may grow with them
_RUN = 8  # blocks that BLAS adds up itself; runs are then added pairwise
_COLUMNS = 4  # values of j that share a product: more waste some work, fewer leave BLAS too little
_EPSILON = 2.0**-53


def monomials(p: int, degree: int) -> IntArray:
    """The monomials of one degree in p columns."""
    factors = np.zeros((1, 0), np.int64)
    for _ in range(degree):
        last = factors[:, -1] if factors.shape[1] else np.zeros(1, np.int64)
        prefix, later = ragged_range(p - last)
        factors = np.column_stack([factors[prefix], last[prefix] + later])
    return factors


def rank(p: int, factors: list[IntArray]) -> IntArray:
    """The position in `monomials` of each monomial, given factor by factor."""
    position = np.array(unique_count(p, len(factors)) - 1)
    for left, column in zip(range(len(factors), 0, -1), factors, strict=True):
        position = position - _later(p, left)[column]
    return position


@lru_cache(maxsize=64)
def _later(p: int, degree: int) -> IntArray:
    """For each column, how many monomials of this degree have only later ones."""
    return np.array([math.comb(p - 2 - j + degree, degree) for j in range(p)])


class MonomialSums(NamedTuple):
    """The sums of the monomials of one degree, as high + low, with bounds on their errors."""

    high: FloatArray
    low: FloatArray | None
    radius: FloatArray


def refined(
    sums: dict[int, MonomialSums],
    x: FloatArray,
    centres: FloatArray,
    scales: FloatArray,
    weights: FloatArray,
) -> dict[int, MonomialSums]:
    """The `Products.power_sums` of (x − centres)·scales again, in double-doubles."""
    pairs, share = double_double_sums(x, centres, scales, weights, len(sums))
    # A radius in doubles is at least _EPSILON times the sum of the absolute terms.
    return {
        k: MonomialSums(both[:, 0], both[:, 1], rough.radius * (share / _EPSILON))
        for (k, rough), both in zip(sums.items(), pairs, strict=True)
    }


def powers(weights: FloatArray, degree: int) -> FloatArray:
    """Σ w^j for j from 1 to `degree` (rows), as a high part, a low part and a radius."""
    ones = np.ones(len(weights))
    pairs, share = double_double_sums(weights[None], np.zeros(1), np.ones(1), ones, degree)
    sums = np.vstack(pairs)
    return np.column_stack([sums, sums[:, 0] * share])


class _Product(NamedTuple):
    """A slice of the left halves times a slice of the right ones, and where its result is kept.

    The entries (`rows`, `columns`) of the result are the sums of the monomials at `ranks`.
    """

    degree: int
    left: slice
    right: slice
    place: slice
    rows: IntArray
    columns: IntArray
    ranks: IntArray


class Products:
    """The matrix products that give all power sums of p columns up to a degree.

    The halves of all degrees are stacked in two tables: as right halves in their own order, and as
    left ones by their last column. Either factor of a product is then a slice.
    """

    def __init__(self, p: int, degree: int) -> None:
        halves = [monomials(p, k) for k in range((degree + 1) // 2 + 1)]
        tops = np.cumsum([0, *map(len, halves)]).tolist()
        lasts = [half.max(axis=1, initial=0) + k * p for k, half in enumerate(halves)]
        ends = np.concatenate(lasts)
        self._p, self._degree, self._by_end = p, degree, np.argsort(ends, kind="stable")
        own = np.arange(tops[-1])
        first, second = own.copy(), own * 0  # up to degree 1, a half is itself times the constant
        for k, half in list(enumerate(halves))[2:]:
            first[tops[k] : tops[k + 1]] = tops[k - 1] + rank(p, list(half.T[1:]))
            second[tops[k] : tops[k + 1]] = 1 + half[:, 0]
        self._steps = np.column_stack([own, first, second, np.argsort(self._by_end)])

        self._products, used, ends = [], 0, ends[self._by_end]
        for k in range(1, degree + 1):
            a, b, width = k // 2, k - k // 2, _COLUMNS if k > 3 else max(32, p // 8)
            for j in range(0, p if a else 1, width):
                left = slice(*np.searchsorted(ends, [a * p + j, a * p + min(j + width, p)]))
                skipped = int(np.searchsorted(halves[b][:, 0], j))
                lefts, rights = halves[a][self._by_end[left] - tops[a]], halves[b][skipped:]
                rows, columns = np.nonzero(ends[left, None] - a * p <= rights[:, 0])
                ranks = rank(p, [*lefts[rows].T, *rights[columns].T])
                right = slice(tops[b] + skipped, tops[b + 1])
                place = slice(used, used := used + len(lefts) * len(rights))
                self._products.append(_Product(k, left, right, place, rows, columns, ranks))
        self._degrees = ends // p

    def power_sums(self, z: FloatArray, weights: FloatArray) -> dict[int, MonomialSums]:
        """For each degree from 1, the sums of its monomials in the rows of z, with error bounds."""
        blocks = chunks(z.shape[1], _ROWS)
        runs = chunks(len(blocks), _RUN)
        sums, norms = self._sum(z, weights, blocks, runs)
        sizes = {k: unique_count(self._p, k) for k in range(1, self._degree + 1)}
        by_degree = {
            k: MonomialSums(np.empty(size), None, np.empty(size)) for k, size in sizes.items()
        }
        for product in self._products:
            k, rows, columns = product.degree, product.rows, product.columns
            # Cauchy and Schwarz bound the sum of absolute terms, and its quadrature over blocks.
            left, right = norms[:, self._by_end[product.left]], norms[:, product.right]
            size, spread = np.sqrt(left.take(rows, axis=1) * right.take(columns, axis=1))
            roundings = min(z.shape[1], _ROWS) + _RUN + 3 * k + 3
            in_blocks = roundings * np.maximum(np.sqrt(spread), size / 16)
            high, _, radius = by_degree[k]
            high[product.ranks] = sums[product.place][rows * right.shape[1] + columns]
            radius[product.ranks] = _EPSILON * (in_blocks + len(runs).bit_length() * size)
        return by_degree

    def _sum(
        self, z: FloatArray, weights: FloatArray, blocks: list[slice], runs: list[slice]
    ) -> tuple[FloatArray, FloatArray]:
        """The products' results; and for each half, the sums of its blocks' norms² and norms⁴.

        Each block of observations is scaled by its own pseudo-random factor, so that the rounding
        errors of the blocks are unrelated. They add in quadrature, up to a credit of 16 times.
        """
        from scipy.linalg.blas import dgemm

        factors = np.random.default_rng(0).uniform(1, 2, len(blocks)).tolist()
        rights, lefts = np.ones((2, len(self._steps), _ROWS))
        norms, squares, w = np.zeros((2, len(rights))), np.empty(len(rights)), np.empty(_ROWS)
        levels = np.empty((len(runs).bit_length() + 1, self._products[-1].place.stop))

        def add_block(rows: slice, factor: float, sums: FloatArray) -> None:
            size = rows.stop - rows.start
            rights[1 : 1 + self._p, :size], w[:size] = z[:, rows] * factor, weights[rows]
            rights[1 : 1 + self._p, size:], w[size:] = 0, 0
            fill(rights, lefts, self._steps, w, squares)
            squares[:] /= (factor ** (2 * np.arange(self._degree + 1)))[self._degrees]
            norms[0] += squares
            norms[1] += squares**2
            for product in self._products:
                left, right = lefts[product.left].T, rights[product.right].T
                out = sums[product.place].reshape(left.shape[1], -1).T
                unscale = factor**-product.degree
                dgemm(unscale, right, left, 1.0, out, trans_a=True, overwrite_c=True)

        def pairwise(runs: list[slice], level: int) -> None:
            if len(runs) > 1:
                pairwise(runs[: len(runs) // 2], level)
                pairwise(runs[len(runs) // 2 :], level + 1)
                levels[level] += levels[level + 1]
                return
            levels[level] = 0
            for rows, factor in zip(blocks[runs[0]], factors[runs[0]], strict=True):
                add_block(rows, factor, levels[level])

        pairwise(runs, 0)
        return levels[0], norms
