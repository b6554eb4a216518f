"""All power sums of many columns up to one degree, as matrix products.

A monomial is a row of ascending column numbers, and those of one degree are in lexicographic order.
Cut in the middle, it is a left half that ends in some column j times a right half that starts at j
or later. Multiplying only those halves forms each sum once, where a Gram matrix of the halves
would form it up to C(degree, degree/2) times.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from kstats._parallel import chunks
from kstats.normal.indices import ragged_range, unique_count

if TYPE_CHECKING:
    from kstats._typing import FloatArray, IntArray

_ROWS = 128  # in one product, whose rounding error may grow with them
_RUN = 8  # blocks that BLAS adds up itself; runs are then added pairwise
_COLUMNS = 4  # values of j that share a product: more waste some work, fewer starve BLAS
_EPSILON = 2.0**-53


def monomials(p: int, degree: int) -> IntArray:
    """The monomials of one degree in p columns."""
    found = np.zeros((1, 0), np.int64)
    for _ in range(degree):
        last = found[:, -1] if found.shape[1] else np.zeros(1, np.int64)
        prefix, later = ragged_range(p - last)
        found = np.column_stack([found[prefix], last[prefix] + later])
    return found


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


@dataclass(frozen=True)
class _Product:
    """Some left halves times all the right halves from `first` on.

    The entries (`rows`, `columns`) of the result are the sums of the monomials at `ranks`.
    """

    degree: int
    left: IntArray
    first: int
    place: slice
    rows: IntArray
    columns: IntArray
    ranks: IntArray


class Products:
    """The matrix products that give all power sums of p columns up to a degree."""

    def __init__(self, p: int, degree: int) -> None:
        halves = [monomials(p, k) for k in range((degree + 1) // 2 + 1)]
        self._p, self._degree, self._sizes = p, degree, list(map(len, halves))
        self._lengths = [[unique_count(p - j, k) for j in range(p)] for k in range(len(halves))]
        self._products, used = [], 0
        for k in range(1, degree + 1):
            lefts, rights = halves[k // 2], halves[k - k // 2]
            ends, width = lefts.max(axis=1, initial=0), _COLUMNS if k > 3 else max(32, p // 8)
            for j in range(0, int(ends.max()) + 1, width):
                left = np.flatnonzero((ends >= j) & (ends < j + width))
                first = int(np.searchsorted(rights[:, 0], j))
                rows, columns = np.nonzero(ends[left, None] <= rights[first:, 0])
                ranks = rank(p, [*lefts[left[rows]].T, *rights[first + columns].T])
                place = slice(used, used := used + len(left) * (len(rights) - first))
                self._products.append(_Product(k, left, first, place, rows, columns, ranks))

    def power_sums(
        self, z: FloatArray, weights: FloatArray | None
    ) -> dict[int, tuple[FloatArray, FloatArray]]:
        """For each degree from 1, the sums of its monomials in the rows of z, with error bounds.

        Each block of observations is scaled by its own pseudo-random factor, so that the rounding
        errors of the blocks are unrelated. They add in quadrature, up to a credit of 16 times.
        """
        factors = np.random.default_rng(0).uniform(1, 2, -(-z.shape[1] // _ROWS))
        runs = chunks(len(factors), _RUN)
        tables = [np.ones((size, _ROWS)) for size in self._sizes]
        squares = [np.zeros((2, size)) for size in self._sizes]
        levels = np.empty((len(runs).bit_length() + 1, self._products[-1].place.stop))

        def pairwise(runs: list[slice], level: int) -> None:
            if len(runs) > 1:
                pairwise(runs[: len(runs) // 2], level)
                pairwise(runs[len(runs) // 2 :], level + 1)
                levels[level] += levels[level + 1]
                return
            levels[level] = 0
            for block, factor in enumerate(factors[runs[0]].tolist(), runs[0].start):
                rows = slice(block * _ROWS, (block + 1) * _ROWS)
                w = None if weights is None else weights[rows]
                self._add_block(z[:, rows], w, factor, tables, squares, levels[level])

        pairwise(runs, 0)
        degrees = range(1, self._degree + 1)
        found = {k: (np.empty(n := unique_count(self._p, k)), np.empty(n)) for k in degrees}
        for product in self._products:
            k, (sums, radii) = product.degree, found[product.degree]
            result = levels[0, product.place].reshape(len(product.left), -1)
            sums[product.ranks] = result[product.rows, product.columns]
            # Cauchy and Schwarz bound the sum of absolute terms, and its quadrature over blocks.
            left = squares[k // 2].take(product.left[product.rows], axis=1)
            size, spread = np.sqrt(
                left * squares[k - k // 2].take(product.first + product.columns, axis=1)
            )
            roundings = min(z.shape[1], _ROWS) + _RUN + 3 * k + 3
            in_blocks = roundings * np.maximum(np.sqrt(spread), size / 16)
            radii[product.ranks] = _EPSILON * (in_blocks + len(runs).bit_length() * size)
        return found

    def _add_block(
        self,
        z: FloatArray,
        weights: FloatArray | None,
        factor: float,
        tables: list[FloatArray],
        squares: list[FloatArray],
        sums: FloatArray,
    ) -> None:
        """Add a block's products to `sums`, and to `squares` its halves' norms² and norms⁴."""
        from scipy.linalg.blas import dgemm

        tables = [table[:, : z.shape[1]] for table in tables]
        np.multiply(z, factor, out=tables[1])
        for k in range(2, len(tables)):
            at = 0
            for column, size in zip(tables[1], self._lengths[k - 1], strict=True):
                np.multiply(tables[k - 1][-size:], column, out=tables[k][at : at + size])
                at += size
        weighted = tables if weights is None else [table * weights for table in tables]
        for k, (total, quadrature) in enumerate(squares):
            norms = np.vecdot(weighted[k], tables[k]) / factor ** (2 * k)
            total += norms
            quadrature += norms**2
        for product in self._products:
            k = product.degree
            left = weighted[k // 2].take(product.left, axis=0)
            right = tables[k - k // 2][product.first :]
            out = sums[product.place].reshape(len(left), -1)
            dgemm(factor**-k, right.T, left.T, 1.0, out.T, trans_a=True, overwrite_c=True)
