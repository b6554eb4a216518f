"""The likelihood of a system whose rows have too many censored outcomes to integrate exactly.

The score is the mean, given what was seen, of the score of complete data, and the Hessian follows
by Louis's identity: the mean of the complete Hessian, plus the covariance of the complete score.
That score is linear in a row's errors e and their products, so both need only the cumulants of e
up to the fourth. They are simulated on points that are fixed, as is the order of drawing.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from kstats._parallel import chunks
from kstats._typing import FloatArray, IntArray
from kstats.models.data.design import Design
from kstats.models.likelihoods.base import Contributions, Derivatives
from kstats.models.likelihoods.newton import Optimum, maximize, search
from kstats.models.likelihoods.patterns import pairs, symmetric
from kstats.models.likelihoods.system import (
    MAX_BOUNDED,
    CorrelationLikelihood,
    SystemLikelihood,
    is_definite,
    mixed_products,
    pair_products,
)
from kstats.truncated.censored import (
    REPLICATES,
    CensoredRows,
    RowMoments,
    drawing_order,
    is_censored,
    place,
)

FIRST_POINTS = 128  # of each replicate
MOST_POINTS = 2**15
_HESSIAN_POINTS = 8192  # the most, for the third and fourth cumulants
_PATIENCE = 8  # Newton steps that do not converge, after which the Hessian's noise is suspected
_THIN_STAGES = 3  # of that many steps, that a search gets once its covariance is thin
_EM_STEPS = 50
_EM_GAIN = 1e-3  # in a row's log likelihood, under which Newton's method does better


class SimulationError(NamedTuple):
    """How far the simulation leaves the gradient and the value from the exact ones."""

    cov: FloatArray  # of the gradient
    bias: FloatArray
    value_sd: float


class SimulatedLikelihood(SystemLikelihood):
    """`SystemLikelihood`, with each row's moments from `points` points in each replicate."""

    row_data = (*SystemLikelihood.row_data, "order", "keys")

    def __init__(
        self,
        design: Design,
        weights: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        *,
        nobs: float = 0,
    ) -> None:
        """`nobs` is the number of observations, if the rows stand for more than themselves."""
        super().__init__(design, weights, lower, upper)
        self.points, self._repeats = FIRST_POINTS, max(nobs / len(weights), 1)
        self.keys = np.random.PCG64(0).random_raw(len(weights))

    @functools.cached_property
    def order(self) -> IntArray:
        """The order of drawing in each row: the best at the start, and then kept."""
        start = self._separate_fits()
        means = self._means(start, self.designs[0].block(slice(None))).T
        return drawing_order(self.cov(start), self.lower - means, self.upper - means)

    @property
    def rough_step(self) -> float:  # type: ignore[override]
        """A few hundredths of a standard error. The step is taken, and leaves far less."""
        return 0.03 / math.sqrt(self._repeats * len(self.weights))

    @property
    def noise(self) -> float:  # type: ignore[override]
        """At most about what the value loses where the simulated gradient is zero."""
        return self.size / (REPLICATES * self.points) * self.total / len(self.weights)

    def with_points(self, points: int) -> Self:
        """The same likelihood, simulated on another number of points."""
        self.order  # noqa: B018
        other = copy.copy(self)
        other.points = min(points, MOST_POINTS)
        return other

    def row_blocks(self) -> list[slice]:
        """Blocks in which the covariances of the replicates take some megabytes."""
        return chunks(len(self.weights), min(2**20 // self.count**2, 2048))

    def starts(self) -> list[FloatArray]:
        """Where steps of EM lead from the separate fits. They need no Hessian, so cost little."""
        point, before = self._separate_fits(), -np.inf
        for _ in range(_EM_STEPS):
            value, gradient = 0.0, np.zeros(self.size)
            for rows, block, censored in self._blocks(point):
                moments, weights = censored.moments(FIRST_POINTS, 1).pooled(), self.weights[rows]
                value += float(moments.value @ weights)
                gradient += self._by_point(block, self._first(censored.cov, moments)) @ weights
            moved = self.em_step(Derivatives(point, value, gradient, np.empty(0)))
            if not value - before > _EM_GAIN * self.total or moved is None or self.at_edge(moved):
                break
            point, before = moved, value
        return [point]

    def contributions(self, rows: slice, indices: FloatArray, shared: FloatArray) -> Contributions:
        """The values and the first derivatives. Only `evaluate` has the second, as their sum."""
        cov = symmetric(shared, self.count)
        moments = self._censored(rows, indices, cov).moments(self.points).pooled()
        return Contributions(moments.value, self._first(cov, moments), np.empty(0), np.empty(0))

    @np.errstate(all="ignore")
    def evaluate(self, point: FloatArray) -> Derivatives:
        """The weighted sums of the log likelihood and of its derivatives."""
        value, gradient, spread = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        cov, width = self.cov(point), len(self.designs[0])
        if not is_definite(cov) or not np.isfinite(point).all():
            return Derivatives(point, np.nan, gradient * np.nan, spread * np.nan)
        gram = np.zeros((width, width))
        for rows, block, censored in self._blocks(point):
            moments, weights = censored.moments(self.points).pooled(), self.weights[rows]
            value += float(moments.value @ weights)
            gradient += self._by_point(block, self._first(cov, moments)) @ weights
            gram += (block * weights) @ block.T
            points = min(REPLICATES * self.points, _HESSIAN_POINTS)
            spread += _spread(censored, moments, block, weights, points)

        precision, slopes = self.precision(point), slice(self.shared.start)
        by_slopes, by_cov = self._gradients(gradient)
        linear = np.zeros_like(spread)  # from the errors and their products to the complete score
        linear[slopes, slopes] = np.kron(precision, np.eye(width))
        linear[self.shared, self.shared] = pair_products(precision, precision) / 2
        hessian = linear @ spread @ linear
        hessian[slopes, slopes] -= np.kron(precision, gram)
        hessian[slopes, self.shared] -= (cross := mixed_products(precision, by_slopes))
        hessian[self.shared, slopes] -= cross.T
        hessian[self.shared, self.shared] -= pair_products(
            precision, self.total / 2 * precision + 2 * by_cov
        )
        return Derivatives(point, value, gradient, (hessian + hessian.T) / 2)

    def simulation_error(self, point: FloatArray) -> SimulationError:
        """From the spread of each row's replicates, which are independent of all the others."""
        cov, bias, variance = np.zeros((self.size, self.size)), np.zeros(self.size), 0.0
        for rows, block, censored in self._blocks(point):
            each, weights = censored.moments(self.points), self.weights[rows]
            scores = self._by_point(block[..., None], self._first(censored.cov, each))
            pooled = self._by_point(block, self._first(censored.cov, each.pooled()))
            # A ratio's bias falls at least as fast as one over its number of points.
            bias += (scores.mean(axis=2) - pooled) @ weights / (REPLICATES - 1)
            apart = (scores - scores.mean(axis=2, keepdims=True)) * weights[:, None]
            apart = apart.reshape(self.size, -1)
            cov += apart @ apart.T / (REPLICATES * (REPLICATES - 1))
            variance += each.value.var(axis=1, ddof=1) @ weights**2 / REPLICATES
        return SimulationError(cov, bias, math.sqrt(variance))

    def _separate_fits(self) -> FloatArray:
        return super().starts()[0]

    def _means(self, point: FloatArray, block: FloatArray) -> FloatArray:
        return point[: self.shared.start].reshape(self.count, -1) @ block

    def _blocks(self, point: FloatArray) -> Iterator[tuple[slice, FloatArray, CensoredRows]]:
        """Each block of rows, with its part of the orthonormal design and its errors' bounds."""
        for rows in self.row_blocks():
            block = self.designs[0].block(rows)
            yield rows, block, self._censored(rows, self._means(point, block), self.cov(point))

    def _censored(self, rows: slice, means: FloatArray, cov: FloatArray) -> CensoredRows:
        bounds = self.lower[rows] - means.T, self.upper[rows] - means.T
        return CensoredRows(cov, *bounds, self.order[rows], self.keys[rows])

    def _first(self, cov: FloatArray, moments: RowMoments) -> FloatArray:
        """The derivatives in the means and in the distinct entries of `cov`, on a leading axis."""
        j, k, c = pairs(self.count)
        precision = np.linalg.inv(cov) if is_definite(cov) else cov * np.nan
        by_mean, second = moments.mean @ precision, precision @ moments.cov @ precision - precision
        by_cov = c * (second[..., j, k] + by_mean[..., j] * by_mean[..., k])
        return np.moveaxis(np.concatenate([by_mean, by_cov], axis=-1), -1, 0)

    def _by_point(self, block: FloatArray, first: FloatArray) -> FloatArray:
        """From the derivatives in the means to those in the slopes."""
        by_slopes = first[: self.count, None] * block
        return np.concatenate([by_slopes.reshape(-1, *first.shape[1:]), first[self.count :]])


class SimulatedCorrelationLikelihood(SimulatedLikelihood, CorrelationLikelihood):
    """The same likelihood, reported in standard deviations and correlations."""


def needs_simulation(lower: FloatArray, upper: FloatArray) -> bool:
    """Whether some row has more censored outcomes than are integrated exactly."""
    return bool(is_censored(lower, upper).sum(axis=1).max() > MAX_BOUNDED)


def search_in_stages(
    likelihood: SimulatedLikelihood, maxiter: int, start: FloatArray | None, *, progress: bool
) -> tuple[SimulatedLikelihood, Optimum]:
    """The maximum, and the likelihood with as many points as it took to find it.

    Where the data hold little of the complete data's information, the Hessian is a small difference
    of large terms. Its noise then makes Newton's steps overshoot, and more points cure that.

    A thin covariance with few complete rows may be on its way to singular, or only to a maximum at
    which it is thin. That gets more steps, but not the cost of more points.
    """
    optimum = search(likelihood, min(maxiter, _PATIENCE), start, progress=progress)
    steps, last, thin_stages = optimum.iterations, False, 0
    while optimum.failure and steps < maxiter and not last:
        point = optimum.at.point
        if likelihood.at_edge(point):
            break
        if likelihood.lacks_rows(point):
            thin_stages += 1
            last = thin_stages == _THIN_STAGES
        elif not (last := REPLICATES * likelihood.points >= _HESSIAN_POINTS):
            likelihood = likelihood.with_points(4 * likelihood.points)
        optimum = maximize(likelihood, point, min(maxiter - steps, _PATIENCE), progress=progress)
        steps += optimum.iterations
    failure = optimum.failure and (
        f"it reached the limit of maxiter={maxiter} steps"
        if steps >= maxiter
        else "the likelihood is too flat to search. Leave out the columns that are most censored"
    )
    return likelihood, dataclasses.replace(optimum, iterations=steps, failure=failure)


def _spread(
    rows: CensoredRows, moments: RowMoments, block: FloatArray, weights: FloatArray, points: int
) -> FloatArray:
    """The sum of the covariances, given each row, of e times each regressor and of e_j·e_k."""
    mean, cov, count, width = moments.mean, moments.cov, len(rows.cov), len(block)
    (j, k, _), (pair, triple, quadruple) = pairs(count), _places(count)
    regressors, entries = block * weights, cov[:, j, k]
    factors = np.hstack([regressors.T, mean * weights[:, None]])
    third, fourth = rows.cumulant_sums(points, weights, factors)

    slopes = ((regressors[:, None] * block) @ entries)[..., pair].transpose(2, 0, 3, 1)
    shifted = (mean.T[:, None] * regressors) @ entries
    shifted = shifted[..., pair].transpose(2, 1, 0, 3)  # e_l, the regressor, the mean's j, and k
    cross = shifted[..., j, k] + shifted[..., k, j] + third[triple, :width].transpose(1, 2, 0)
    cross = cross.reshape(count * width, -1)

    # Half of each term that is not symmetric: the normal part, and the means times the third.
    squares = (entries.T * weights) @ (entries + 2 * mean[:, j] * mean[:, k])
    squares = (squares + squares.T) / 2
    shared = fourth[quadruple] + squares[pair[np.ix_(j, j)], pair[np.ix_(k, k)]]
    shared += squares[pair[np.ix_(j, k)], pair[np.ix_(k, j)]]
    skew = third[triple[:, j], width + k] + third[triple[:, k], width + j]
    slopes = slopes.reshape(len(cross), len(cross))
    return np.block([[slopes, cross], [cross.T, shared + skew + skew.T]])


@functools.lru_cache(maxsize=2)
def _places(count: int) -> tuple[IntArray, IntArray, IntArray]:
    """The places of j, k among the `pairs`, and of a pair with an index or a pair in the sums."""
    j, k, _ = pairs(count)
    pair = symmetric(np.arange(len(j), dtype=np.float64), count).astype(np.int64)
    first, second = j[:, None], k[:, None]
    return pair, place(first, second, np.arange(count)), place(first, second, j, k)
