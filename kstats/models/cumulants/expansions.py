"""Edgeworth's density and Cornish and Fisher's quantiles, of any order.

Both are series in a size ε, of which the standardized cumulant of order r is taken to be ε^(r − 2).
Cumulants up to order r give every term up to that power.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly, fmpz_poly
from numpy.polynomial import HermiteE, Polynomial, hermite_e
from scipy import special, stats
from statsmodels.distributions.edgeworth import ExpandedNormal

from kstats._accuracy import to_float, to_fraction
from kstats._storage import Parameters, Stored
from kstats._typing import FloatArray, MultiIndex
from kstats.combinatorics import series

_REACH = 40.0  # standard deviations past which the normal density is zero in doubles


def cornish_fisher(higher: tuple[float, ...]) -> Polynomial:
    """The standardized quantile as a polynomial in the normal one, z.

    If the distribution function is Φ − φ·a, Lagrange's inversion makes the quantile
    z + Σ (d/dΦ)^(m−1) (φ^(m−1)·a^m)/m!, and d/dΦ takes φ^j·P to φ^(j−1)·(P' − j·z·P).
    """
    z, zero = fmpq_poly([0, 1]), fmpq_poly()
    hermite = [fmpz_poly([1]), fmpz_poly([0, 1])]
    for j in range(1, 3 * len(higher)):
        hermite.append(hermite[1] * hermite[j] - hermite[j - 1] * j)
    a = {}
    for power, term in _edgeworth_series(higher).items():
        pairs = zip(term.coeffs()[1:], hermite, strict=False)
        a[power] = sum((fmpq_poly(h) * c for c, h in pairs), zero)
    quantile, raised = z, a
    for m in range(1, len(higher) + 1):
        term = _at_one(raised)
        for j in range(m - 1, 0, -1):
            term = term.derivative() - z * term * j
        quantile += term / math.factorial(m)
        raised = series.multiply(raised, a)
    return Polynomial(_rounded(quantile))


def tail_mean(polynomial: Polynomial, z: FloatArray, side: int) -> FloatArray:
    """The mean of a polynomial of a standard normal variable above z, or for side −1 below it.

    The integral of He_k·φ from z up is He_(k−1)(z)·φ(z).
    """
    constant, *others = hermite_e.poly2herme(polynomial.coef)
    hazard = math.sqrt(2 / math.pi) / special.erfcx(side * z / math.sqrt(2))
    return np.asarray(constant + side * hazard * hermite_e.hermeval(z, others))


class EdgeworthLaw(Stored, ExpandedNormal):
    """statsmodels' `ExpandedNormal`, of any order and at any mean and scale.

    The parent stops at order 6, overflows on powers of the variance, and looks for quantiles and
    moments as if the data were near the unit interval. Here all is done in standard units.
    """

    _derived = "generic_moment moment_type numargs vecentropy"

    def __init__(self, mean: float, sd: float, higher: tuple[float, ...], **options: Any) -> None:
        self._mu, self._sigma, self._higher = mean, sd, higher
        self._density = HermiteE(_rounded(_at_one(_edgeworth_series(higher))))
        self._excess = HermiteE(np.append(self._density.coef[1:], 0))
        options.setdefault("name", "Edgeworth expanded normal")
        stats.rv_continuous.__init__(self, **options)

    def negative_at(self) -> float | None:
        """The nearest point to the mean, within 4 standard deviations, with a negative density."""
        z = np.linspace(-4, 4, 1601)
        below = z[self._density(z) < 0]
        return self._in_units(below[np.argmin(abs(below))]) if len(below) else None

    def _updated_ctor_param(self) -> dict[str, Any]:  # how SciPy copies a law to freeze it
        own = {"mean": self._mu, "sd": self._sigma, "higher": self._higher}
        return {**own, **super()._updated_ctor_param()}

    def _parameters(self) -> Parameters:
        return self._updated_ctor_param() | {"seed": self.random_state}

    def _pdf(self, x: FloatArray) -> Any:
        z = self._standard(x)
        return self._density(z) * _normal(z) / self._sigma

    def _cdf(self, x: FloatArray) -> Any:
        return self._tail(self._standard(x), 1)

    def _sf(self, x: FloatArray) -> Any:
        return self._tail(self._standard(x), -1)

    def _ppf(self, q: FloatArray) -> Any:
        return self._in_units(_bisect(lambda z: self._tail(z, 1), q))

    def _isf(self, q: FloatArray) -> Any:
        return self._in_units(-_bisect(lambda z: self._tail(-z, -1), q))

    def _stats(self) -> tuple[float, ...]:
        return self._mu, self._sigma * self._sigma, *(*self._higher, 0, 0)[:2]

    def _munp(self, n: int) -> float:
        nodes, weights = hermite_e.hermegauss((int(n) + self._density.degree()) // 2 + 1)
        return float(weights @ (self._density(nodes) * self._in_units(nodes) ** n) / weights.sum())

    def _tail(self, z: FloatArray, side: int) -> Any:
        return special.ndtr(side * z) - side * self._excess(z) * _normal(z)

    def _standard(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.clip((x - self._mu) / self._sigma, -_REACH, _REACH)

    def _in_units(self, z: Any) -> Any:
        return self._mu + self._sigma * z


def _edgeworth_series(higher: tuple[float, ...]) -> series.Series:
    """exp(Σ λ_r·ε^(r−2)·t^r/r!) as a series in ε. In the density, t^j stands for He_j·φ."""
    exponent: dict[MultiIndex, fmpq_poly] = {(0,): fmpq_poly()}
    for r, value in enumerate(higher, start=3):
        exponent[(r - 2,)] = fmpq_poly([0] * r + [fmpq(*value.as_integer_ratio()) / (r * (r - 1))])
    return {power: fmpq_poly() + term for power, term in series.exp(exponent).items()}


def _at_one(terms: series.Series) -> fmpq_poly:
    """The sum of a series at ε = 1."""
    return sum((term / math.factorial(k) for (k,), term in terms.items()), fmpq_poly())


def _rounded(polynomial: fmpq_poly) -> list[float]:
    return [to_float(to_fraction(c)) for c in polynomial.coeffs()]


def _normal(z: FloatArray) -> FloatArray:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _bisect(rising: Callable[[FloatArray], FloatArray], level: FloatArray) -> FloatArray:
    z = np.zeros(np.shape(level))
    for step in _REACH / 2 ** np.arange(1, 60):
        z += np.where(rising(z) < level, step, -step)
    return z
