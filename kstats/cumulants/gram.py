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

from kstats.normal.indices import ragged_range, unique_count

if TYPE_CHECKING:
    from kstats._typing import FloatArray, IntArray

_ROWS = 128  # in one product, whose rounding error may grow with them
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
    """Some left halves times all the right halves from `first` on."""

    degree: int
    left: IntArray
    first: int
    place: slice


def power_sums(
    z: FloatArray, weights: FloatArray | None, degree: int
) -> dict[int, tuple[FloatArray, FloatArray]]:
    """For each degree from 1, the sums of its monomials in the rows of z, with error bounds.

    Each block of observations is scaled by its own pseudo-random factor, so that the rounding
    errors of the blocks are unrelated. They add in quadrature, up to a credit of a factor of 16.
    """
    p, n = z.shape
    halves = [monomials(p, k) for k in range((degree + 1) // 2 + 1)]
    products = _products(p, degree, halves)
    tables = [np.ones((len(half), _ROWS)) for half in halves]
    squares = [np.zeros((2, len(half))) for half in halves]
    factors = np.random.default_rng(0).uniform(1, 2, -(-n // _ROWS))

    lengths = [[unique_count(p - j, k) for j in range(p)] for k in range(len(halves))]
    levels = np.empty((len(factors).bit_length() + 1, products[-1].place.stop))

    def block(index: int, sums: FloatArray) -> None:
        rows = slice(index * _ROWS, (index + 1) * _ROWS)
        scaled, w = z[:, rows] * factors[index], None if weights is None else weights[rows]
        table = [full[:, : scaled.shape[1]] for full in tables]
        table[1] = scaled
        for k in range(2, len(table)):
            at = 0
            for column, size in zip(scaled, lengths[k - 1], strict=True):
                np.multiply(table[k - 1][-size:], column, out=table[k][at : at + size])
                at += size
        weighted = table if w is None else [half * w for half in table]
        for k, (total, quadrature) in enumerate(squares):
            norms = np.vecdot(weighted[k], table[k]) / factors[index] ** (2 * k)
            total += norms
            quadrature += norms**2
        for product in products:
            k = product.degree
            out = sums[product.place].reshape(len(product.left), -1)
            left = weighted[k // 2].take(product.left, axis=0)
            np.matmul(left, table[k - k // 2][product.first :].T, out=out)
            out *= factors[index] ** -k

    def pairwise(start: int, stop: int, level: int) -> FloatArray:
        if stop - start == 1:
            block(start, levels[level])
        else:
            pairwise(start, (start + stop) // 2, level)
            levels[level] += pairwise((start + stop) // 2, stop, level + 1)
        return np.asarray(levels[level])

    sums = pairwise(0, len(factors), 0)
    found = {
        k: (np.empty(size), np.empty(size))
        for k in range(1, degree + 1)
        for size in [unique_count(p, k)]
    }
    for product in products:
        k = product.degree
        a, b = k // 2, k - k // 2
        lefts, rights = halves[a][product.left], halves[b][product.first :]
        i, j = np.nonzero(lefts.max(axis=1, initial=0)[:, None] <= rights[:, 0])
        where = rank(p, [*lefts[i].T, *rights[j].T])
        found[k][0][where] = sums[product.place].reshape(len(lefts), -1)[i, j]
        # Cauchy and Schwarz bound the sum of the absolute terms, and its quadrature over blocks.
        size, spread = np.sqrt(squares[a][:, product.left[i]] * squares[b][:, product.first + j])
        in_blocks = (min(n, _ROWS) + 3 * k + 3) * np.maximum(np.sqrt(spread), size / 16)
        found[k][1][where] = _EPSILON * (in_blocks + len(factors).bit_length() * size)
    return found


def _products(p: int, degree: int, halves: list[IntArray]) -> list[_Product]:
    products, used = [], 0
    for k in range(1, degree + 1):
        ends, starts = halves[k // 2].max(axis=1, initial=0), halves[k - k // 2][:, 0]
        width = _COLUMNS if k > 3 else max(4 * _COLUMNS, p // 8)
        for j in range(0, int(ends.max()) + 1, width):
            left = np.flatnonzero((ends >= j) & (ends < j + width))
            first = int(np.searchsorted(starts, j))
            size = len(left) * (len(starts) - first)
            products.append(_Product(k, left, first, slice(used, used + size)))
            used += size
    return products
