"""Exact answers by methods that share nothing with the package."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import sympy


def isserlis(mean, cov, order):
    """The sum over all ways to pair some factors and replace the others by their means."""

    def total(factors):
        if not factors:
            return Fraction(1)
        first, *rest = factors
        return Fraction(mean[first]) * total(rest) + sum(
            Fraction(cov[first][other]) * total(rest[:k] + rest[k + 1 :])
            for k, other in enumerate(rest)
        )

    return total([i for i, power in enumerate(order) for _ in range(power)])


def polarised(mean, cov, order):
    """Kan's (2008) alternating sum of moments of linear combinations, in integers."""
    entries = [Fraction(x) for x in [*mean, *itertools.chain(*cov)]]
    unit = math.lcm(*(x.denominator for x in entries))
    mean = np.array([int(Fraction(x) * unit) for x in mean], dtype=object)
    cov = np.array([[int(Fraction(x) * unit**2) for x in row] for row in cov], dtype=object)
    degree, total = sum(order), 0
    for lowered in itertools.product(*(range(power + 1) for power in order)):
        h = np.array([int(s - v) for s, v in zip(order, lowered, strict=True)], dtype=object)
        centre, variance = h @ mean, h @ cov @ h
        before, moment = 0, 1
        for k in range(degree):
            before, moment = moment, centre * moment + k * variance * before
        total += (-1) ** sum(lowered) * math.prod(map(math.comb, order, lowered)) * moment
    return Fraction(total, math.factorial(degree) * unit ** int(degree))


def exact_derivative(mean, cov, x, order):
    """A derivative of the density, as the density times a moment with negated precision."""
    cov = sympy.Matrix(cov).applyfunc(sympy.Rational)
    y = sympy.Matrix([sympy.Rational(a) - sympy.Rational(b) for a, b in zip(x, mean, strict=True)])
    precision = cov.inv()
    polynomial = polarised(list(-precision * y), (-precision).tolist(), order)
    with mpmath.workdps(40):
        form, volume = mpmath.mpf(y.dot(precision * y)), mpmath.mpf(cov.det())
        density = mpmath.exp(-form / 2) / mpmath.sqrt(volume * (2 * mpmath.pi) ** len(y))
        return float(density * polynomial.numerator / polynomial.denominator)


def random_law(rng, d, *, rank=None):
    """A mean and a covariance with mixed signs. A singular covariance is exactly singular."""
    root = rng.integers(-64, 65, (d, rank or d + 1)) / 64
    return rng.normal(size=d), root @ root.T
