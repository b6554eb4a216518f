"""Truncated moments of one-factor laws, by a method that shares nothing with the package.

Given the factor F, the variables X_i = mean_i + loading_i·F + noise_i are independent, and their
moments have closed forms, taken here in ball arithmetic. What remains is one log-concave integral.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from flint import arb
from numpy.polynomial.legendre import leggauss

from kstats._accuracy import working_precision

NODES, WEIGHTS = leggauss(24)


def upper_tail(z):
    if abs(z) < 100:
        return (z / arb(2).sqrt()).erfc() / 2
    tail = (-z * z / 2).exp() * (z * z / 2).hypgeom_u(0.5, 0.5) / (2 * arb.pi().sqrt())
    return tail if z > 0 else 1 - tail


@dataclass
class OneFactor:
    mean: np.ndarray
    loading: np.ndarray
    noise: np.ndarray  # variances
    lower: np.ndarray
    upper: np.ndarray

    @property
    def arguments(self):
        cov = np.outer(self.loading, self.loading) + np.diag(self.noise)
        return self.mean, cov, self.lower, self.upper

    @functools.cached_property
    def _variables(self):
        """For each, its mean, loading and sd, and its finite bounds with their signs."""
        columns = np.array([self.mean, self.loading, self.noise, self.lower, self.upper]).T.tolist()
        with working_precision(4000):
            return [
                (
                    *(arb(mean), arb(loading), arb(noise).sqrt()),
                    [(arb(x), sign) for x, sign in ((low, 1), (high, -1)) if math.isfinite(x)],
                )
                for mean, loading, noise, low, high in columns
            ]

    def _given(self, f, i, centre=0, order=0):
        """The mass of variable i given F = f, and its moments about the centre."""
        mean, loading, sd, bounds = self._variables[i]
        mean += loading * f
        ends = [((x - mean) / sd, x, sign) for x, sign in bounds]
        side = 1 if sum(z for z, _, _ in ends) > 0 else -1
        mass = arb(int(all(sign != side for _, sign in bounds)))
        mass += sum(side * sign * upper_tail(side * z) for z, _, sign in ends)
        edges = [
            (sign * sd * (-z * z / 2).exp() / (2 * arb.pi()).sqrt() / mass, x - centre)
            for z, x, sign in (ends if order else ())
        ]
        moments = [arb(1)]
        for k in range(order):
            edge = sum(density * x**k for density, x in edges)
            moments.append((mean - centre) * moments[k] + k * sd * sd * moments[k - 1] + edge)
        return mass, moments

    def _log(self, f):
        return math.prod(self._given(f, i)[0] for i in range(len(self.mean))).log() - f * f / 2

    @functools.cached_property
    def _rule(self):
        """The log probability, and nodes and weights for the law of F given the box."""
        low, high = arb(-1e13), arb(1e13)
        for _ in range(90):
            peak = ((low + high) / 2).mid()
            low, high = (peak, high) if self._log(peak + 1e-25) > self._log(peak) else (low, peak)
        top = self._log(peak)
        log = functools.cache(lambda t: float(self._log(peak + t) - top))
        cuts = {0.0}
        for step in (-16.0, 16.0):
            while log(step / 2) < -110:
                step /= 2
            cuts |= {step, step / 2}
        with np.errstate(all="ignore"):
            widths = np.sqrt(self.noise) / self.loading
            edges = (np.array([self.lower, self.upper]) - self.mean) / self.loading - float(peak)
            steps = edges[..., None] + widths[:, None] * [-8, 0, 8]
        cuts |= set(steps[(min(cuts) < steps) & (steps < max(cuts))])

        def panel(a, b):
            t = (a + b) / 2 + (b - a) / 2 * NODES
            return t, (b - a) / 2 * WEIGHTS * np.exp([log(x) for x in t.tolist()])

        waiting, done = list(itertools.pairwise(sorted(cuts))), []
        while waiting:
            a, b = waiting.pop()
            halves = panel(a, (a + b) / 2), panel((a + b) / 2, b)
            rule = panel(a, b)
            whole = rule[1].sum()
            assert np.isfinite(whole)
            assert len(done) < 1000
            noise = 1e-13 * whole + 1e-15 * max(abs(a), abs(b)) * whole / (b - a) + 1e-45 * (b - a)
            if abs(halves[0][1].sum() + halves[1][1].sum() - whole) <= noise:
                done.append(rule)
            else:
                waiting += [(a, (a + b) / 2), ((a + b) / 2, b)]
        t, weights = np.concatenate(done, axis=1)
        log_probability = float(top + (weights.sum() / (2 * arb.pi()).sqrt()).log())
        return log_probability, [peak + x for x in t.tolist()], weights / weights.sum()

    def log_probability(self):
        with working_precision(256):
            return self._rule[0]

    def conditional_moments(self, order, central):
        """The weights, the centres, and for each variable its moments at each node."""
        with working_precision(256):
            _, nodes, weights = self._rule
        centres, tables = [], []
        for i, k in enumerate(order):
            with working_precision(192 + 64 * k):
                centre = arb(0)
                if central:
                    exact = [arb(w) for w in weights]
                    means = [self._given(f, i, 0, 1)[1][1] for f in nodes]
                    centre = sum(w * m for w, m in zip(exact, means, strict=True)) / sum(exact)
                centres.append(float(centre))
                rows = [self._given(f, i, centre, k)[1] for f in nodes]
                tables.append(np.array([[float(x) for x in row] for row in rows]))
        return weights, np.array(centres), tables

    def mean_and_cov(self):
        weights, mean, tables = self.conditional_moments([2] * len(self.mean), True)
        first = np.array([table[:, 1] for table in tables])
        cov = (first * weights) @ first.T
        np.fill_diagonal(cov, [weights @ table[:, 2] for table in tables])
        return mean, cov

    def table(self, order, central=False):
        """The moments up to `order`, and a bound on the absolute moments that is within 2×."""
        weights, _, tables = self.conditional_moments([k + 1 for k in order], central)
        sizes = [table[:, :-1].copy() for table in tables]
        for size, table in zip(sizes, tables, strict=True):
            size[:, 1::2] = np.sqrt(table[:, :-2:2]) * np.sqrt(table[:, 2::2])
        axes = "abcdefghij"[: len(order)]
        formula = f"n,{','.join('n' + axis for axis in axes)}->{axes}"
        values = np.einsum(formula, weights, *(table[:, :-1] for table in tables))
        return values, np.einsum(formula, weights, *sizes)


def hard_case(rng, d):
    """Far tails, thin intervals, correlations near ±1 and mixed scales, in any combination."""
    loading = rng.choice([-1, 1], d) * rng.integers(1, 17, d) / 8
    # Dyadic parameters make the covariance exact in doubles.
    noise = 2.0 ** -rng.integers(0, rng.choice([2, 6, 14, 36]), d)
    sd = np.sqrt(loading**2 + noise)
    reach = rng.choice([1, 1, 4, 30, 1e3])
    start = loading * rng.normal() * reach if rng.random() < 0.5 else 0
    start = start + rng.choice([sd, np.sqrt(noise)]) * rng.normal(size=d) * rng.choice([1, reach])
    kind = rng.choice(5, d, p=[0.27, 0.27, 0.25, 0.14, 0.07])
    width = sd * np.where(kind == 3, 10 ** rng.uniform(-9, -1, d), rng.uniform(0.2, 4, d))
    lower = np.where(np.isin(kind, [1, 4]), -np.inf, start - (kind == 2) * width / 2)
    upper = np.where(np.isin(kind, [0, 4]), np.inf, start + (kind != 1) * width / 2)
    mean = rng.normal(size=d) * rng.choice([0, 1, 1e3])
    scale = 2.0 ** rng.integers(-12, 13, d) if rng.random() < 0.3 else 1.0
    lower, upper = (mean + lower) * scale, (mean + upper) * scale
    return OneFactor(mean * scale, loading * scale, noise * scale**2, lower, upper)
