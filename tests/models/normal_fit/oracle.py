"""Tables of censored cells, and their likelihood by plain quadrature."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

NODES, WEIGHTS = np.polynomial.legendre.leggauss(28)


def censor(values, rng, share=0.4, gaps=0.0, top=np.inf, ranges=False):
    """Bounds for standard normal columns. Each row has one of three limits, `share` on average."""
    limits = stats.norm.ppf(share + rng.choice([-0.1, 0, 0.1], (len(values), 1)) * (share > 0.1))
    lower, upper = np.where(values < limits, -np.inf, values), np.maximum(values, limits)
    if ranges:  # detected, but not quantified
        faint = (values >= limits) & (values < limits + 0.3)
        lower, upper = np.where(faint, limits, lower), np.where(faint, limits + 0.3, upper)
    lower, upper = np.minimum(lower, top), np.where(values > top, np.inf, upper)
    missing = rng.random(values.shape) < gaps
    return np.where(missing, -np.inf, lower), np.where(missing, np.inf, upper)


def as_frames(lower, upper, log=False):
    """The arguments of `fit_intervals`: labelled, NaN where missing, and in the data's units."""
    missing = np.isinf(lower) & np.isinf(upper)
    names = [f"x{j}" for j in range(lower.shape[1])]
    ends = (np.exp(end) if log else end for end in (lower, upper))
    return [pd.DataFrame(np.where(missing, np.nan, end), columns=names) for end in ends]


def _likelihood(mean, cov, lower, upper):
    """For rows of one pattern. It conditions on the first column, at its value or at nodes."""
    if not len(cov):
        return 1.0
    sd, low, high = np.sqrt(cov[0, 0]), lower[..., 0], upper[..., 0]
    a, b = (low - mean[..., 0]) / sd, (high - mean[..., 0]) / sd
    if (low == high).all():
        z, mass = a[..., None], 1 / sd
    elif len(cov) == 1:
        return special.ndtr(b) - special.ndtr(a)
    else:
        a, b = a.clip(-7, 7)[..., None], b.clip(-7, 7)[..., None]
        z, mass = (a + b) / 2 + (b - a) / 2 * NODES, (b - a) / 2 * WEIGHTS
    slope = cov[1:, 0] / sd
    given = mean[..., None, 1:] + z[..., None] * slope, cov[1:, 1:] - np.outer(slope, slope)
    rest = _likelihood(*given, lower[..., None, 1:], upper[..., None, 1:])
    return np.sum(mass * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * rest, axis=-1)


def direct_maximum(lower, upper):
    """The means, variances and covariances by BFGS, their covariance, and the log likelihood."""
    d = lower.shape[1]
    kinds = np.where(lower == upper, 0, np.where(np.isinf(lower) & np.isinf(upper), 2, 1))
    groups = []
    for pattern in np.unique(kinds, axis=0):
        used = np.argsort(pattern, kind="stable")[: np.sum(pattern < 2)]
        cells = np.ix_((kinds == pattern).all(axis=1), used)
        groups.append((used, lower[cells], upper[cells]))

    def loss(params):
        cov = np.diag(params[d : 2 * d] / 2)
        cov[np.triu_indices(d, 1)] = params[2 * d :]
        cov += cov.T
        if np.linalg.eigvalsh(cov)[0] < 0.02:
            return 1e9
        rows = (_likelihood(params[at], cov[np.ix_(at, at)], *ends) for at, *ends in groups)
        return -sum(np.log(np.maximum(each, 1e-300)).sum() for each in rows)

    start = np.r_[np.zeros(d), np.ones(d), np.zeros(d * (d - 1) // 2)]
    best = optimize.minimize(loss, start, jac="3-point", options={"gtol": 1e-5})
    return best.x, np.linalg.inv(approx_hess(best.x, loss)), -best.fun


class OneFactor:
    """X = loadings·F + independent noise, with variances of one. Given F its cells come apart."""

    GRID = np.linspace(-9, 9, 721)

    def __init__(self, loadings):
        self.loadings, self.noise = loadings, np.sqrt(1 - loadings**2)
        self.cov = np.outer(loadings, loadings) + np.diag(self.noise**2)

    def draw(self, rows, rng):
        noise = rng.normal(size=(rows, len(self.cov))) * self.noise
        return rng.normal(size=(rows, 1)) * self.loadings + noise

    def given(self, lower, upper):
        """One row's log likelihood, and the mean, the variance and E exp of each of its cells."""
        centre, sd, exact = self.GRID[:, None] * self.loadings, self.noise, lower == upper
        a, b = (((end - centre) / sd).clip(-40, 40) for end in (lower, upper))

        def between(a, b):
            mass = np.where(
                a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a)
            )
            return mass + 1e-300

        at_a, at_b, mass = stats.norm.pdf(a), stats.norm.pdf(b), between(a, b)
        logs = np.where(exact, stats.norm.logpdf(a) - np.log(sd), np.log(mass)).sum(axis=1)
        logs += stats.norm.logpdf(self.GRID) + np.log(self.GRID[1] - self.GRID[0])
        first, second = (at_a - at_b) / mass, 1 + (a * at_a - b * at_b) / mass
        of_exp = np.exp(centre + sd**2 / 2) * between(a - sd, b - sd) / mass
        square = centre**2 + 2 * centre * sd * first + sd**2 * second
        mean, square, of_exp = (
            special.softmax(logs) @ x for x in (centre + sd * first, square, of_exp)
        )
        moments = np.where(exact, [lower, 0 * sd, np.exp(lower)], [mean, square - mean**2, of_exp])
        return special.logsumexp(logs), *moments
