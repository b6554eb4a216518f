"""Estimates of the integrated squared error of a kernel estimate, with their gradients.

Everything here is in sphered coordinates. Each criterion is divided by the variance term V at the
bandwidth that it is prepared near, which gives the optimiser a problem of unit scale.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kstats.kde.binning import binned_pairs
from kstats.kde.pairs import Pairs, Roughness, roughness_at_zero, whitened_functional
from kstats.kde.whitening import Whitening
from kstats.normal.indices import kronecker_positions, multi_indices, successors
from kstats.normal.recursion import recursion_for_total

if TYPE_CHECKING:
    from kstats._typing import FloatArray, IntArray
    from kstats.kde.optimiser import Objective
    from kstats.kde.sphering import Sphered
    from kstats.kde.sums import Schedule


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, the order r of the derivatives to estimate, and how sums are to be taken."""

    data: Sphered
    r: int
    metric: FloatArray
    binned: bool
    schedule: Schedule

    @property
    def d(self) -> int:
        """The number of variables."""
        return len(self.metric)

    def pairs(self, narrowest: FloatArray, widest: FloatArray, order: int) -> list[Pairs]:
        """The pairs of rows, for kernels between two bandwidths."""
        if self.binned:
            return binned_pairs(self.data.values, self.data.weights, narrowest, widest, order)
        return Pairs.within(self.data.values, self.data.weights)

    def roughness(self, narrowest: FloatArray, widest: FloatArray) -> Roughness:
        """(−1)^r Q_r, for kernels from about one bandwidth to about another."""
        pairs = self.pairs(narrowest, 2 * widest, 2 * self.r + 2)
        return Roughness(pairs, self.r, self.metric, self.schedule)

    def functional(self, pilot: FloatArray, whiten: FloatArray, order: int) -> FloatArray:
        """The unique entries of ψ, in coordinates where the pilot is the identity."""
        pairs = self.pairs(pilot, pilot, order)
        return whitened_functional(pairs, pilot, whiten, order, self.schedule)

    def own_terms(self, bandwidth: FloatArray) -> tuple[float, FloatArray]:
        """The part of (−1)^r Q_r that comes from each row with itself."""
        value, gradient = roughness_at_zero(bandwidth, self.r, self.metric)
        return value / self.data.size, gradient / self.data.size

    def variance(self, bandwidth: FloatArray) -> tuple[float, FloatArray]:
        """V, the integrated variance of the estimate to first order."""
        value, gradient = self.own_terms(2 * bandwidth)
        return value, 2 * gradient

    def relative(self, objective: Objective, bandwidth: FloatArray) -> Objective:
        """The objective over V at a fixed bandwidth."""
        unit = self.variance(bandwidth)[0]

        def scaled(trial: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = objective(trial)
            return value / unit, gradient / unit

        return scaled


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """(−1)^r [Q_r(2H) − 2 Q°_r(H)], where Q° leaves out each row's pair with itself."""

    problem: Problem

    def unscaled(self, bandwidth: FloatArray) -> Objective:
        """The criterion near a bandwidth."""
        roughness = self.problem.roughness(bandwidth, 2 * bandwidth)
        n = self.problem.data.size
        twice = 2 * n / (n - 1)

        def objective(trial: FloatArray) -> tuple[float, FloatArray]:
            wide, narrow, own = (
                roughness(2 * trial),
                roughness(trial),
                self.problem.own_terms(trial),
            )
            return (
                wide[0] - twice * (narrow[0] - own[0]),
                2 * wide[1] - twice * (narrow[1] - own[1]),
            )

        return objective

    def near(self, bandwidth: FloatArray) -> Objective:
        """See `Criterion`."""
        return self.problem.relative(self.unscaled(bandwidth), bandwidth)


@dataclass(frozen=True, eq=False)
class SmoothedCrossValidation:
    """V(H) + (−1)^r [Q_r(2H + 2G) − 2 Q_r(H + 2G) + Q_r(2G)], for a pilot G."""

    problem: Problem
    pilot: FloatArray

    def near(self, bandwidth: FloatArray) -> Objective:
        """See `Criterion`."""
        smoothing = 2 * self.pilot
        roughness = self.problem.roughness(smoothing, 2 * bandwidth + smoothing)
        constant = roughness(smoothing)[0]

        def objective(trial: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = self.problem.variance(trial)
            wide, narrow = roughness(2 * trial + smoothing), roughness(trial + smoothing)
            bias = wide[0] - 2 * narrow[0] + constant
            if bias <= 0:  # it is a squared norm, so only by rounding
                return value, gradient
            return value + bias, gradient + 2 * (wide[1] - narrow[1])

        return self.problem.relative(objective, bandwidth)


class PlugIn:
    """V(H) plus the squared bias to first order, a quadratic form in H with ψ_(2r+4) in it.

    The pairs are summed once, so the optimiser's steps do not depend on the size of the data.
    """

    def __init__(self, problem: Problem, pilot: FloatArray) -> None:
        d, r = problem.d, problem.r
        whitening, lengths = Whitening.of(pilot).along_axes_of(problem.metric)
        psi = problem.functional(pilot, whitening.matrix, 2 * r + 4)
        for order in range(2 * r + 2, 2, -2):  # apply −Δ, r times
            psi = -psi[_two_more(d, order).diagonal(axis1=1, axis2=2)] @ lengths**2
        self._problem, self._whiten = problem, whitening.matrix
        self._form = psi[kronecker_positions(d, 4)].reshape(d * d, d * d) / 4

    def near(self, bandwidth: FloatArray) -> Objective:
        """See `Criterion`."""
        return self._problem.relative(self._objective, bandwidth)

    def _objective(self, trial: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = self._problem.variance(trial)
        whitened = self._whiten @ trial @ self._whiten.T
        image = (self._form @ whitened.ravel()).reshape(trial.shape)
        bias = float(np.vdot(whitened, image))
        return value + bias, gradient + 2 * self._whiten.T @ image @ self._whiten


class PilotBias:
    """The squared norm of the bias of ψ_k estimated with a pilot G, where k = 2r + 4.

    That bias is a·n⁻¹·D^⊗k φ_G(0) + b·(vec'G ⊗ I)·ψ_(k+2), and ψ_(k+2) is estimated in turn, with
    the spherical pilot `first`·I. The derivatives are taken in units of that kernel's width.
    """

    def __init__(self, problem: Problem, first: float, a: float, b: float) -> None:
        from scipy.special import gammaln

        d, k = problem.d, 2 * problem.r + 4
        self._first, self._k, self._share = first, k, a / problem.data.size
        self._places, self._recursion = _two_more(d, k), recursion_for_total(d, k + 2)
        psi = problem.functional(first * np.eye(d), np.eye(d) / math.sqrt(first), k + 2)
        self._psi = b * psi[self._places]
        self._repeats = np.exp(gammaln(k + 1) - gammaln(multi_indices(d, k) + 1).sum(axis=1))

    def near(self, bandwidth: FloatArray) -> Objective:
        """See `Criterion`."""
        own = self._own(bandwidth)[0]
        unit = float(self._repeats @ own**2) * (len(bandwidth) + self._k)

        def objective(trial: FloatArray) -> tuple[float, FloatArray]:
            own, own_slopes = self._own(trial)
            bias = own + np.tensordot(self._psi, trial / self._first)
            weighted = self._repeats * bias / unit
            gradient = 2 * np.tensordot(weighted, own_slopes + self._psi, 1) / self._first
            return float(weighted @ bias), gradient

        return objective

    def _own(self, pilot: FloatArray) -> tuple[FloatArray, FloatArray]:
        """a·n⁻¹·D^⊗k φ_G(0), and its gradient in G, which by the heat equation has order k + 2."""
        d, whitening = len(pilot), Whitening.of(pilot)
        precision = self._first * whitening.matrix.T @ whitening.matrix
        hermite = self._recursion.at_points(np.zeros((1, d)), -precision)[0]
        slopes = self._share * math.exp(whitening.log_peak) / 2 * hermite[self._places]
        # Euler's theorem: the derivatives at zero are homogeneous in G, of degree −(d + k)/2.
        return np.tensordot(slopes, pilot / self._first) * (-2 / (d + self._k)), slopes


def _two_more(d: int, order: int) -> IntArray:
    """Entry (u, a, b) is the place of multi-index u plus e_a plus e_b, two orders up."""
    return successors(d, order + 1)[successors(d, order)]
