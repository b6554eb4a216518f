"""The log likelihood of partly censored normal vectors, and its derivatives to second order.

A row's likelihood L, as a function of the mean μ and the covariance Σ, obeys the heat equation
∂L/∂Σ_jk = c·∂²L/∂μ_j∂μ_k, where c is ½ on the diagonal and 1 off it. So every derivative follows
from the first four of log L in μ, and those are the cumulants of Σ⁻¹(Y − μ) given what was seen:
truncated-normal cumulants of the censored coordinates, conditional on the others.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kstats._parallel import chunks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.models.likelihoods.base import Contributions
from kstats.truncated.batch import BatchMoments, batch_moments
from kstats.truncated.censored import is_censored


@functools.lru_cache(maxsize=8)
def pairs(count: int) -> tuple[IntArray, IntArray, FloatArray]:
    """The distinct entries (j, k) of a covariance, the diagonal first, and the c of each."""
    diagonal = np.arange(count)
    j, k = (np.concatenate([diagonal, rest]) for rest in np.triu_indices(count, 1))
    return j, k, np.where(j == k, 0.5, 1.0)


def symmetric(entries: FloatArray, count: int) -> FloatArray:
    """The matrix with these distinct entries."""
    j, k, _ = pairs(count)
    matrix = np.empty((count, count))
    matrix[j, k] = matrix[k, j] = entries
    return matrix


def correlation_changes(cov: FloatArray, changes: FloatArray) -> FloatArray:
    """What small changes of the distinct entries, in columns, do to those of the correlations."""
    j, k, _ = pairs(len(cov))
    sd = np.sqrt(cov.diagonal())
    scaled, corr = changes / (sd[j] * sd[k])[:, None], cov[j, k] / (sd[j] * sd[k])
    return np.asarray((j != k)[:, None] * (scaled - corr[:, None] * (scaled[j] + scaled[k]) / 2))


def by_pattern(
    lower: FloatArray, upper: FloatArray
) -> Iterator[tuple[IntArray, BoolArray, BoolArray]]:
    """The rows that are alike in which cells they have measured and censored, and those cells."""
    exact, censored = lower == upper, is_censored(lower, upper)
    keys = np.packbits(np.hstack([exact, censored]), axis=1)
    order = np.lexsort(keys.T)
    ends = np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1
    for rows in np.split(order, ends) if len(order) else ():
        yield rows, exact[rows[0]], censored[rows[0]]


@dataclass(frozen=True)
class MeanDerivatives:
    """log L and its derivatives in the mean, for b rows of d outcomes with s distinct pairs."""

    value: FloatArray  # (b,)
    first: FloatArray  # (d, b)
    second: FloatArray  # (d, d, b)
    third: FloatArray  # (d, s, b)
    fourth: FloatArray  # (s, s), summed with the rows' weights

    @classmethod
    def zeros(cls, count: int, rows: int) -> MeanDerivatives:
        """Derivatives to fill, pattern by pattern."""
        d, s = count, count * (count + 1) // 2
        return cls(*map(np.zeros, [(rows,), (d, rows), (d, d, rows), (d, s, rows), (s, s)]))

    def fill(
        self,
        rows: IntArray,
        exact: BoolArray,
        bounded: BoolArray,
        cov: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        weights: FloatArray,
    ) -> None:
        """Fill rows in which the same coordinates are exact and the same are bounded.

        The bounds, of shape (d, len(rows)), are measured from the mean. A coordinate that is
        neither exact nor bounded is integrated out.
        """
        order = np.concatenate([np.flatnonzero(exact), np.flatnonzero(bounded)])
        known, count = int(exact.sum()), len(cov)
        if not len(order):
            return
        root = np.linalg.cholesky(cov[np.ix_(order, order)])
        whiten = np.zeros((len(order), count))
        whiten[:, order] = linalg.solve_triangular(root, np.eye(len(order)), lower=True)
        precision = whiten.T @ whiten

        z = whiten[:known, exact] @ lower[exact]
        constant = np.log(root.diagonal()[:known] * np.sqrt(2 * np.pi)).sum()
        self.value[rows] = -np.einsum("ij,ij->j", z, z) / 2 - constant
        self.first[:, rows] = whiten[:known].T @ z
        self.second[:, :, rows] = -precision[:, :, None]
        if known == len(order):
            return

        centre, rest = (root[known:, :known] @ z).T, root[known:, known:]
        lower, upper = lower[bounded].T, upper[bounded].T
        inverse, lift = whiten[known:, bounded], whiten[known:].T
        j, k, _ = pairs(count)
        lift_two = lift[j, :, None] * lift[k, None, :]
        lift_two = (lift_two + lift_two.transpose(0, 2, 1)).reshape(len(j), -1) / 2
        # Each further dimension takes several times the work and the memory of the one before.
        for part in chunks(len(rows), 4 ** (9 - len(rest))):
            box = batch_moments(centre[part], rest @ rest.T, lower[part], upper[part], order=4)
            second, third, fourth = _whitened_cumulants(box, inverse, weights[part])
            here = rows[part]
            self.value[here] += box.log_probability
            self.first[:, here] += lift @ (inverse @ (box.mean - centre[part]).T)
            self.second[:, :, here] += _along_axes(lift, second, 2)
            third = lift_two @ third.reshape(len(rest), len(rest) ** 2, -1)
            self.third[:, :, here] = np.tensordot(lift, third, 1)
            self.fourth[:] += lift_two @ fourth.reshape(len(rest) ** 2, -1) @ lift_two.T

    def contributions(self, weights: FloatArray) -> Contributions:
        """The derivatives in the mean and in the distinct entries of the covariance."""
        first, second, third = self.first, self.second, self.third
        count = len(first)
        j, k, c = pairs(count)
        outer = first[j] * first[k]
        by_cov = c[:, None] * (second[j, k] + outer)
        cross = c[:, None] * (second[:, j] * first[k] + second[:, k] * first[j] + third)

        raw = (second + first * first[:, None]).reshape(count**2, -1)
        squares = ((raw * weights) @ raw.T).reshape((count,) * 4)
        skew = third @ (first * weights).T
        skew = skew[j, :, k] + skew[k, :, j]
        shared = (self.fourth + self.fourth.T) / 2 + skew + skew.T - 2 * (outer * weights) @ outer.T
        shared += squares[j[:, None], j, k[:, None], k] + squares[j[:, None], k, k[:, None], j]
        return Contributions(
            self.value,
            np.vstack([first, by_cov]),
            np.concatenate([second, cross], axis=1),
            shared * c * c[:, None],
        )


def _whitened_cumulants(
    box: BatchMoments, inverse: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The second and third cumulants of ``inverse @ Y``, rows last, and the sum of the fourth.

    With nearly collinear outcomes the rounding is large, but harmless while it stays in the
    direction in which the likelihood is steep. Whitening one axis at a time keeps it there, and so
    does averaging the two halves of each symmetric array in place of reading one.
    """
    assert box.third is not None
    assert box.fourth is not None
    second = _along_axes(inverse, np.moveaxis(box.cov, 0, -1), 2)
    third = _along_axes(inverse, np.moveaxis(box.third, 0, -1), 3)
    fourth = _along_axes(inverse, np.tensordot(weights, box.fourth, 1), 4)
    products = np.tensordot(second * weights, second, (2, 2))
    fourth -= products + products.transpose(0, 2, 1, 3) + products.transpose(0, 3, 2, 1)
    return (second + second.transpose(1, 0, 2)) / 2, third, fourth


def _along_axes(matrix: FloatArray, tensor: FloatArray, axes: int) -> FloatArray:
    """The matrix applied to each of the leading axes of a tensor."""
    rows, columns = matrix.shape
    shape = (rows,) * axes + tensor.shape[axes:]
    for axis in range(axes):
        tensor = matrix @ tensor.reshape(rows**axis, columns, -1)
    return tensor.reshape(shape)
