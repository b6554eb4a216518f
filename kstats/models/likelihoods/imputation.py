"""The censored and the missing cells of normal rows, given the rest: their means, and draws."""

import dataclasses

import numpy as np
from scipy.special import logsumexp

from kstats._accuracy import warn
from kstats._parallel import chunks, run_tasks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.models.likelihoods.patterns import by_pattern, symmetric
from kstats.models.likelihoods.simulated import MOST_POINTS
from kstats.models.likelihoods.system import MAX_BOUNDED
from kstats.truncated.batch import batch_moments
from kstats.truncated.censored import REPLICATES, CensoredRows, drawing_order, is_censored
from kstats.truncated.probability import log_probability

TOLERANCE = 0.005  # the standard error of a simulated mean, over the cell's conditional sd
_FIRST_POINTS = 512


def conditional_means(
    mean: FloatArray, cov: FloatArray, lower: FloatArray, upper: FloatArray, *, of_exp: bool = False
) -> FloatArray:
    """E[X | row], or log E[exp X | row], for X ~ N(mean, cov) between bounds of shape (n, d).

    The factor exp(X_j) moves the normal's mean by its covariance with X_j. So E[exp X_j | row] is a
    ratio of two likelihoods of the row, and has no heavy tail to integrate.
    """
    low, high, errors = lower - mean, upper - mean, np.empty(lower.shape)
    many = is_censored(low, high).sum(axis=1) > MAX_BOUNDED
    errors[~many] = _integrated(cov, low[~many], high[~many], of_exp=of_exp)
    simulated, worst = np.flatnonzero(many), 0.0
    for part in chunks(len(simulated), 2**20 // len(cov) ** 2):
        here = simulated[part]
        # With one key for all, a row's answer does not depend on its place in the table.
        order, keys = drawing_order(cov, low[here], high[here]), np.zeros(len(here), np.uint64)
        rows = CensoredRows(cov, low[here], high[here], order, keys)
        errors[here], reached = _simulated(rows, _FIRST_POINTS, of_exp=of_exp)
        worst = max(worst, reached)
    if worst > TOLERANCE:
        warn(
            f"Some imputed means have a simulation error of {worst:.1%} of their cell's standard "
            "deviation. Leave out the columns that others nearly determine."
        )
    return np.where(lower == upper, lower, np.clip(mean + errors, lower, upper))


def conditional_draws(
    mean: FloatArray,
    cov: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    order: IntArray,
    rng: np.random.Generator,
) -> FloatArray:
    """One exact draw of X ~ N(mean, cov) between each row of bounds, in a `drawing_order`."""
    keys = rng.integers(2**64, size=len(lower), dtype=np.uint64)
    return mean + CensoredRows(cov, lower - mean, upper - mean, order, keys).draws()


def perturbed(cov: FloatArray, change: FloatArray) -> FloatArray:
    """A covariance that is positive definite, and to first order has this change in its entries.

    It is the matrix form of a change in the logarithm of a variance, and so depends on neither the
    units nor the order of the columns.
    """
    root = np.linalg.cholesky(cov)
    inverse = np.linalg.inv(root)
    logs, axes = np.linalg.eigh(inverse @ symmetric(change, len(cov)) @ inverse.T)
    root = root @ axes * np.exp(logs / 2)
    return np.asarray(root @ root.T)


def _integrated(
    cov: FloatArray, lower: FloatArray, upper: FloatArray, *, of_exp: bool
) -> FloatArray:
    """`conditional_means` about a mean of zero, pattern by pattern."""

    def hidden_means(task: tuple[IntArray, BoolArray, BoolArray]) -> FloatArray:
        rows, exact, censored = task
        hidden, censored = ~exact, censored[~exact]
        slopes = np.linalg.solve(cov[np.ix_(exact, exact)], cov[np.ix_(exact, hidden)])
        centre = lower[np.ix_(rows, exact)] @ slopes
        rest = cov[np.ix_(hidden, hidden)] - cov[np.ix_(hidden, exact)] @ slopes
        rest = (rest + rest.T) / 2
        if not censored.any():
            return np.asarray(centre + of_exp * rest.diagonal() / 2)
        ends = [end[np.ix_(rows, hidden)][:, censored] for end in (lower, upper)]
        inner, own = rest[np.ix_(censored, censored)], centre[:, censored]
        if not of_exp:
            shift = batch_moments(own, inner, *ends).mean - own
            return np.asarray(centre + shift @ np.linalg.solve(inner, rest[censored]))
        moves = np.vstack([np.zeros(len(inner)), rest[:, censored]])
        logs = log_probability(own + moves[:, None], inner, *ends).value
        return np.asarray(centre + rest.diagonal() / 2 + (logs[1:] - logs[0]).T)

    means = lower.copy()
    tasks = [
        (rows[part], exact, censored)
        for rows, exact, censored in by_pattern(lower, upper)
        if not exact.all()
        for part in chunks(len(rows), 4 ** (7 - censored.sum()))
    ]
    for (rows, exact, _), values in zip(tasks, run_tasks(hidden_means, tasks), strict=True):
        means[np.ix_(rows, ~exact)] = values
    return means


def _simulated(rows: CensoredRows, points: int, *, of_exp: bool) -> tuple[FloatArray, float]:
    """The same by simulation, with the largest error left. Rows that need more points get them."""
    each = rows.moments(points)
    pooled, hidden = each.pooled(), rows.lower < rows.upper
    means, replicates = pooled.mean, each.mean
    for j in range(len(rows.cov) if of_exp else 0):
        if len(here := np.flatnonzero(hidden[:, j])):
            part, shift = rows.take(here), rows.cov[j]
            moved = dataclasses.replace(part, lower=part.lower - shift, upper=part.upper - shift)
            values, own = moved.moments(points).value, each.value[here]
            replicates[here, :, j] = values - own
            means[here, j] = shift[j] / 2 + logsumexp(values, axis=1) - logsumexp(own, axis=1)
    # The floor is for a cell so thin that the errors of the others' means would swamp its own.
    variances = np.maximum(pooled.cov.diagonal(0, 1, 2), 1e-4 * rows.cov.diagonal())
    errors = np.sqrt(replicates.var(axis=1, ddof=1) / REPLICATES / variances).max(axis=1)
    if points == MOST_POINTS or not len(pending := np.flatnonzero(errors > TOLERANCE)):
        return means, float(errors.max())
    means[pending], worst = _simulated(rows.take(pending), 4 * points, of_exp=of_exp)
    return means, worst
