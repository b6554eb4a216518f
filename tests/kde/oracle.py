"""Kernel sums by symbolic differentiation in 100-digit arithmetic.

A derivative of φ_H is φ_H times a polynomial in y = H⁻¹x, held as {exponents: coefficient}.
"""

import math
from collections import defaultdict

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 100


class Kernel:
    def __init__(self, bandwidth):
        self.d = len(bandwidth)
        widths = mp.diag([mp.sqrt(variance) for variance in np.diag(bandwidth).tolist()])
        unit = mp.diag([1 / widths[i, i] for i in range(self.d)])
        correlation = unit * mp.matrix(np.asarray(bandwidth).tolist()) * unit
        self.precision = (unit * correlation**-1 * unit).tolist()
        volume = mp.sqrt(mp.det(correlation)) * mp.fprod(widths[i, i] for i in range(self.d))
        self.peak = (2 * mp.pi) ** (-mp.mpf(self.d) / 2) / volume

    def differentiate(self, polynomial, i):
        result = defaultdict(mp.mpf)
        for powers, coefficient in polynomial.items():
            result[_moved(powers, i, 1)] -= coefficient
            for j in np.flatnonzero(powers):
                result[_moved(powers, j, -1)] += coefficient * powers[j] * self.precision[i][j]
        return result

    def partial(self, order):
        polynomial = {(0,) * self.d: mp.mpf(1)}
        for i in np.repeat(range(self.d), order):
            polynomial = self.differentiate(polynomial, i)
        return polynomial

    def laplacian(self, r):
        polynomial = {(0,) * self.d: mp.mpf(1)}
        for _ in range(r):
            total = defaultdict(mp.mpf)
            for i in range(self.d):
                twice = self.differentiate(self.differentiate(polynomial, i), i)
                for powers, coefficient in twice.items():
                    total[powers] += coefficient
            polynomial = total
        return polynomial

    def at(self, polynomial, point, row):
        x = [mp.mpf(a) - b for a, b in zip(point.tolist(), row.tolist(), strict=True)]
        y = [mp.fdot(line, x) for line in self.precision]
        value = mp.fsum(c * math.prod(map(pow, y, powers)) for powers, c in polynomial.items())
        return value * self.peak * mp.exp(-mp.fdot(x, y) / 2)

    def terms(self, polynomial, point, data, weights=None):
        """One for each row, of the estimate at a point."""
        shares = _shares(data, weights)
        return [w * self.at(polynomial, point, row) for w, row in zip(shares, data, strict=True)]

    def pair_terms(self, polynomial, data, weights=None):
        """One for each ordered pair of rows."""
        return [
            share * term
            for share, point in zip(_shares(data, weights), data, strict=True)
            for term in self.terms(polynomial, point, data, weights)
        ]


def error(value, terms):
    """The error of a sum, over the larger of its true value and 1e-3 of its absolute terms.

    The accuracy contract holds where this is below 1e-10.
    """
    truth = mp.fsum(terms)
    if value == float(truth):  # also where both are zero or infinite
        return 0.0
    scale = max(abs(truth), mp.fsum(terms, absolute=True) / 1000, 1e-310)
    return float(abs(value - truth) / scale) if math.isfinite(value) else math.inf


def hard_case(rng, d, n):
    """Data, a bandwidth, weights and points, with a random mixture of what makes sums hard."""
    axes = np.linalg.qr(rng.normal(size=(d, d)))[0]
    root = axes * 10.0 ** rng.uniform(-rng.choice([0.3, 2, 6]), 0, d)
    z = rng.normal(size=(n, d)) * rng.choice([0.01, 1, 3, 20])
    z[: n // 2] += rng.choice([0, 0, 1e3, 1e9]) * rng.normal(size=d)  # a far cluster
    z[rng.random(n) < 0.2] = z[0]  # ties
    near = z[rng.integers(n, size=4)] + rng.normal(size=(4, d)) * [[0], [1], [6], [25 / d**0.5]]
    units = 10.0 ** (rng.uniform(-1, 1, d) * rng.choice([0, 2, 5]))
    offset = rng.choice([0, 1e3, 1e9]) * rng.normal(size=d)
    scaled = units[:, None] * root
    weights = 10.0 ** rng.uniform(-8, 0, n) if rng.random() < 0.3 else None
    data, points = ((x @ root.T + offset) * units for x in (z, near))
    return data, scaled @ scaled.T, weights, points


def _moved(powers, i, step):
    return (*powers[:i], powers[i] + step, *powers[i + 1 :])


def _shares(data, weights):
    weights = [1] * len(data) if weights is None else weights.tolist()
    total = mp.fsum(weights)
    return [weight / total for weight in weights]
