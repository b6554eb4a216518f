"""The likelihood of several correlated normal outcomes, each censored or all truncated."""

import numpy as np
from scipy import linalg

from kstats._parallel import chunks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats._validation import check_size, listed
from kstats.models.data.design import Design
from kstats.models.data.separation import separation
from kstats.models.likelihoods.base import Contributions, Derivatives, Likelihood
from kstats.models.likelihoods.interval import IntervalLikelihood, exact_fit
from kstats.models.likelihoods.newton import Optimum, search
from kstats.models.likelihoods.patterns import (
    MeanDerivatives,
    by_pattern,
    pairs,
    symmetric,
)

MAX_OUTCOMES = 50
MAX_BOUNDED = 6
# The Hessian's rounding grows as the inverse square of the correlations' least eigenvalue.
_NEARLY_SINGULAR = 1e-5
_SUSPECT = 3e-3  # a search that has stalled with such an eigenvalue is on its way there


class SystemLikelihood(Likelihood):
    """Outcomes with the same regressors, each known to lie from `lower` to `upper`.

    The indices are the outcomes' means. The shared parameters are the distinct entries of their
    covariance.
    """

    row_data: tuple[str, ...] = ("lower", "upper")
    power = 1  # as in `IntervalLikelihood`, to which this reduces for one outcome

    def __init__(
        self, design: Design, weights: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> None:
        self.count: int = lower.shape[1]
        super().__init__([design] * self.count, weights, len(pairs(self.count)[0]))
        self.lower, self.upper = lower, upper

    def cov(self, point: FloatArray) -> FloatArray:
        """The covariance of the errors."""
        return symmetric(point[self.shared], self.count)

    def precision(self, point: FloatArray) -> FloatArray:
        """The inverse of `cov`."""
        return np.asarray(np.linalg.inv(self.cov(point)), dtype=np.float64)

    def row_blocks(self) -> list[slice]:
        """Long blocks, since each pattern in each block costs some calls from Python."""
        check_count(self.count)
        return chunks(len(self.weights), min((1 << 22) // self.count**3, 16_384))

    def contributions(self, rows: slice, indices: FloatArray, shared: FloatArray) -> Contributions:
        """The contributions of the rows, gathered by which outcomes they have censored."""
        cov = symmetric(shared, self.count)
        weights = self.weights[rows]
        derivatives = MeanDerivatives.zeros(self.count, len(weights))
        if not is_definite(cov) or not np.isfinite(indices).all():
            derivatives.value[:] = derivatives.first[:] = derivatives.second[:] = np.nan
            return derivatives.contributions(weights)
        lower, upper = self.lower[rows].T - indices, self.upper[rows].T - indices
        for group, exact, censored in by_pattern(self.lower[rows], self.upper[rows]):
            bounds = lower[:, group], upper[:, group]
            derivatives.fill(group, exact, censored, cov, *bounds, weights[group])
        return derivatives.contributions(weights)

    def marginal(self, outcome: int) -> IntervalLikelihood:
        """The Tobit likelihood of one outcome by itself, in the rows that have it."""
        designs = [self.designs[0], Design.constant(self.weights)]
        lower, upper = self.lower[:, outcome], self.upper[:, outcome]
        likelihood = IntervalLikelihood(designs, self.weights, lower, upper)
        present = self._present(outcome)
        return likelihood if present.all() else likelihood.take(np.flatnonzero(present))

    def starts(self) -> list[FloatArray]:
        """Separate Tobit fits, with the correlations of their generalised residuals."""
        slopes, sd, residuals = [], [], []
        for outcome in range(self.count):
            marginal, scores = self.marginal(outcome), np.zeros(len(self.weights))
            point = search(marginal, 25).at.point
            slopes.append(point[:-1])
            sd.append(np.exp(point[-1]))
            own = marginal.index_scores(point)[0] * np.sqrt(marginal.weights)
            scores[self._present(outcome)] = own
            residuals.append(scores / (np.linalg.norm(scores) or 1.0))
        j, k, _ = pairs(self.count)
        correlation = np.where(j == k, 1, 0.999 * np.inner(residuals, residuals)[j, k])
        return [np.concatenate([*slopes, correlation * np.outer(sd, sd)[j, k]])]

    def units(self, point: FloatArray) -> FloatArray:
        """Each outcome's standard deviation, and their products."""
        j, k, _ = pairs(self.count)
        sd = np.sqrt(point[self.shared][: self.count])
        return np.concatenate([np.repeat(sd, len(self.designs[0])), sd[j] * sd[k]])

    def at_edge(self, point: FloatArray) -> bool:
        """Whether the covariance is too nearly singular for an accurate Hessian."""
        return not is_definite(self.cov(point), _NEARLY_SINGULAR)

    def em_step(self, at: Derivatives) -> FloatArray | None:
        """The EM step. The gradient already holds the truncated means and covariances it needs."""
        j, k, _ = pairs(self.count)
        cov, (by_slopes, by_cov) = self.cov(at.point), self._gradients(at.gradient)
        shift = cov @ by_slopes / self.total
        change = 2 * cov @ by_cov @ cov / self.total - shift @ shift.T
        return np.asarray(at.point + np.concatenate([shift.ravel(), change[j, k]]))

    def move(self, point: FloatArray, step: FloatArray) -> FloatArray:
        """The matrix form of `IntervalLikelihood.move`. It keeps the covariance definite."""
        j, k, _ = pairs(self.count)
        root, slopes = np.linalg.cholesky(self.cov(point)), slice(self.shared.start)
        inverse = linalg.solve_triangular(root, np.eye(self.count), lower=True)
        growth, axes = np.linalg.eigh(inverse @ self.cov(step) @ inverse.T)
        precision = 1 - self.power * growth / 2
        if precision.min() <= 0:
            return np.full_like(point, np.nan)
        root, inverse = root @ axes, axes.T @ inverse
        shift = (root / precision) @ inverse @ step[slopes].reshape(self.count, -1)
        cov = (root * precision ** (-2 / self.power)) @ root.T
        return np.concatenate([point[slopes] + shift.ravel(), cov[j, k]])

    def path_curvature(self, at: Derivatives) -> FloatArray:
        """The gradient times the second derivative of `move`."""
        by_slopes, by_cov = self._gradients(at.gradient)
        precision, slopes = self.precision(at.point), slice(self.shared.start)
        added = np.zeros_like(at.hessian)
        added[slopes, self.shared] = self.power / 2 * mixed_products(precision, by_slopes)
        added[self.shared, slopes] = added[slopes, self.shared].T
        added[self.shared, self.shared] = (1 + self.power / 2) * pair_products(by_cov, precision)
        return added

    def errors(self, point: FloatArray) -> FloatArray:
        """The expected errors given what was seen, of shape (n, d)."""
        return self.index_scores(point).T @ self.cov(point)

    def diagnose(self, optimum: Optimum, names: list[str], subject: str) -> str | None:
        """A cause of failure that lies in the outcomes."""
        cov = self.cov(optimum.at.point)
        sd = np.sqrt(cov.diagonal())
        for name, spread, lower, upper in zip(names, sd, self.lower.T, self.upper.T, strict=True):
            cause = exact_fit(spread, lower[lower == upper], converged=not optimum.failure)
            if optimum.failure and not cause:
                cause = separation(self.designs[0], lower, upper, "censored")
            if cause:
                return f"for {name!r}, {cause}"
        if not optimum.failure:
            return None
        least, involved = self._thinnest(optimum.at.point)
        collinear = f"{subject} {listed([names[j] for j in involved])} become collinear"
        if self.lacks_rows(optimum.at.point):
            exact = self.lower[:, involved] == self.upper[:, involved]
            counts, together = exact.sum(axis=0), exact.all(axis=1).sum()
            return (
                f"{collinear}, because too few rows have them all uncensored: {together}. Leave "
                f"out those with the fewest values, such as {names[involved[counts.argmin()]]!r}, "
                f"which has {counts.min()}"
            )
        if least < 100 * _NEARLY_SINGULAR:
            return (
                f"the likelihood rises as {collinear}. One nearly determines another, or they are "
                "seldom uncensored together. Leave one out"
            )
        return None

    def lacks_rows(self, point: FloatArray) -> bool:
        """Whether some outcomes are nearly collinear, and so seldom all exact that a plane fits."""
        least, involved = self._thinnest(point)
        together = (self.lower[:, involved] == self.upper[:, involved]).all(axis=1).sum()
        return bool(least < _SUSPECT and together <= len(involved))

    def _thinnest(self, point: FloatArray) -> tuple[float, IntArray]:
        """The least eigenvalue of the correlations, and the outcomes in its direction."""
        cov = self.cov(point)
        sd = np.sqrt(cov.diagonal())
        least, axes = np.linalg.eigh(cov / sd / sd[:, None])
        return least[0], np.flatnonzero(np.abs(axes[:, 0]) > 0.01)

    def _present(self, outcome: int) -> BoolArray:
        return np.isfinite(self.lower[:, outcome]) | np.isfinite(self.upper[:, outcome])

    def _gradients(self, gradient: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient in the slopes, of shape (d, k), and in the covariance, as a matrix."""
        by_cov = symmetric(gradient[self.shared] / (2 * pairs(self.count)[2]), self.count)
        return gradient[: self.shared.start].reshape(self.count, -1), by_cov


class CorrelationLikelihood(SystemLikelihood):
    """The same likelihood, reported in standard deviations and correlations."""

    def to_params(self, point: FloatArray) -> FloatArray:
        """The slopes, each σ and each ρ."""
        params, (j, k, _) = super().to_params(point), pairs(self.count)
        sd = np.sqrt(point[self.shared][: self.count])
        params[self.shared] = np.where(j == k, sd[j], point[self.shared] / sd[j] / sd[k])
        return params

    def to_point(self, params: FloatArray) -> FloatArray:
        """The inverse of `to_params`."""
        point, (j, k, _), given = super().to_point(params), pairs(self.count), params[self.shared]
        sd = np.where(given > 0, given, np.nan)
        point[self.shared] = np.where(j == k, 1, given) * sd[j] * sd[k]
        return point if is_definite(self.cov(point)) else point * np.nan

    def jacobian(self, point: FloatArray) -> FloatArray:
        """The derivative of `to_params`."""
        jacobian, shared = super().jacobian(point), self.shared
        slope = self.chain(self.to_params(point), point)[0][shared, shared]
        jacobian[shared, shared] = linalg.solve_triangular(slope, np.eye(len(slope)), lower=True)
        return jacobian

    def chain(self, params: FloatArray, gradient: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The derivative of `to_point`, and its second derivative applied to a gradient."""
        slope, curve = super().chain(params, gradient)
        start = self.shared.start
        for q, (j, k) in enumerate(np.column_stack(pairs(self.count)[:2]) + start, start):
            if j == k:
                slope[q, q], curve[q, q] = 2 * params[q], 2 * gradient[q]
                continue
            # The entry is the product of three parameters.
            for a, b, c in ((j, k, q), (k, q, j), (q, j, k)):
                slope[q, a] = params[b] * params[c]
                curve[b, c] = curve[c, b] = gradient[q] * params[a]
        return slope, curve


class TruncatedSystemLikelihood(SystemLikelihood):
    """Exact vectors with one mean, of which only those inside a box enter the sample."""

    row_data = ("lower", "upper", "left", "right")
    power = 2

    def __init__(
        self, weights: FloatArray, values: FloatArray, left: FloatArray, right: FloatArray
    ) -> None:
        super().__init__(Design.constant(weights), weights, values, values)
        self.left, self.right = left, right
        self.bounded = np.asarray((np.isfinite(left) | np.isfinite(right)).any(axis=0))
        self.one_box = bool((left == left[0]).all() and (right == right[0]).all())
        instead = "Fit the variables in smaller groups."
        check_size(self.bounded.sum(), MAX_BOUNDED, "The number of truncated variables", instead)

    def contributions(self, rows: slice, indices: FloatArray, shared: FloatArray) -> Contributions:
        """The log density, less the log probability of the box."""
        seen, weights = super().contributions(rows, indices, shared), self.weights[rows]
        if not self.bounded.any() or np.isnan(seen.value[0]):
            return seen
        if self.one_box:
            rows, indices, weights = slice(1), indices[:, :1], weights.sum(keepdims=True)
        derivatives = MeanDerivatives.zeros(self.count, len(weights))
        exact, cov = np.zeros(self.count, dtype=bool), symmetric(shared, self.count)
        bounds = self.left[rows].T - indices, self.right[rows].T - indices
        derivatives.fill(np.arange(len(weights)), exact, self.bounded, cov, *bounds, weights)
        box = derivatives.contributions(weights)
        return Contributions(*map(np.subtract, vars(seen).values(), vars(box).values()))

    def em_step(self, at: Derivatives) -> None:
        """None is needed, as the likelihood is concave along `move`."""


def check_count(count: int) -> None:
    """Refuse a Hessian that is too large."""
    instead = "Fit fewer at a time."
    check_size(count, MAX_OUTCOMES, "The number of variables in a likelihood", instead)


def pair_products(first: FloatArray, second: FloatArray) -> FloatArray:
    """tr(first·A·second·B), where A and B each change one distinct entry of a covariance by one."""
    j, k, c = pairs(len(first))
    half = first[j][:, j] * second[k][:, k] + first[k][:, k] * second[j][:, j]
    across = first[j][:, k] * second[k][:, j]
    return np.asarray((half + across + across.T) * c * c[:, None])


def mixed_products(precision: FloatArray, by_slopes: FloatArray) -> FloatArray:
    """The entries of precision·A·by_slopes in a column, for each A of `pair_products`."""
    j, k, c = pairs(len(precision))
    cross = precision[:, None, j] * by_slopes[k].T + precision[:, None, k] * by_slopes[j].T
    return np.asarray((cross * c).reshape(-1, len(c)))


def is_definite(cov: FloatArray, margin: float = 1e-13) -> bool:
    """Whether the eigenvalues of the correlations exceed a margin, by default that of rounding."""
    variances = cov.diagonal()
    if not np.isfinite(cov).all() or variances.min() <= 0:
        return False
    sd = np.sqrt(variances)
    return bool(np.linalg.eigvalsh(cov / sd / sd[:, None])[0] > margin)


def peak(cov: FloatArray) -> float:
    """The highest mean log density, which is infinite for a singular covariance."""
    if not is_definite(cov):
        return np.inf
    return float(-(np.linalg.slogdet(cov)[1] + len(cov) * np.log(2 * np.pi * np.e)) / 2)
