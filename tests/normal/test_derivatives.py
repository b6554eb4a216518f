import itertools
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from kstats import MultivariateNormal, hermite
from tests.normal.oracle import exact_derivative, isserlis, random_law
from tests.reference import each_case


@each_case("normal/derivatives")
def test_reference_derivatives(case, simd_target):
    law = MultivariateNormal(case["mean"], case["cov"])
    if "order" in case:
        value = law.pdf_derivative(case["x"], case["order"])
    else:
        value = law.pdf_derivatives(case["x"], case["r"])
    assert_allclose(value, case["value"], rtol=1e-10)


@pytest.mark.parametrize("order", [(0, 0, 0), (1, 0, 2), (3, 4, 2), (9, 2, 7)])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-20, 1e25, 3e-7]])
def test_derivatives_in_any_units(order, units):
    rng = np.random.default_rng(sum(order))
    mean, cov = random_law(rng, 3)
    mean, cov, x = mean * units, cov * np.outer(units, units), rng.normal(size=3) * units
    value = MultivariateNormal(mean, cov).pdf_derivative(x, order)
    assert value == pytest.approx(exact_derivative(mean, cov, x, order), rel=1e-10, abs=0)


def test_a_correlation_within_1e_minus_13_of_one_costs_no_digits():
    cov, x = [[3, 3 - 3e-13], [3 - 3e-13, 3]], [0.7, 0.7 + 5e-6]
    law = MultivariateNormal([0.1, 0.1], cov)
    assert law.pdf(x) == pytest.approx(exact_derivative([0.1, 0.1], cov, x, (0, 0)), rel=1e-12)
    truth = exact_derivative([0.1, 0.1], cov, x, (2, 3))
    assert law.pdf_derivative(x, (2, 3)) == pytest.approx(truth, rel=1e-12)


def test_density_agrees_with_scipy(simd_target):
    rng = np.random.default_rng(0)
    for d in (1, 4, 70):
        mean, cov = rng.normal(size=d), random_law(rng, d)[1] + d * np.eye(d)
        x = rng.normal(size=(3, 7, d))
        expected = stats.multivariate_normal(mean, cov).logpdf(x)
        assert_allclose(MultivariateNormal(mean, cov).logpdf(x), expected, rtol=1e-12)


@pytest.mark.parametrize("n", [5, 13, 60, 200])
def test_univariate_hermite_is_the_probabilists(n):
    x = np.linspace(-9, 11, 14)
    with mpmath.workdps(80):
        truth = [mpmath.hermite(n, v / mpmath.sqrt(2)) / mpmath.sqrt(2) ** n for v in x.tolist()]
    assert_allclose(hermite(x.reshape(2, 7), n).ravel(), np.array(truth, dtype=float), rtol=1e-10)


def test_an_exact_zero_behind_an_inverse_that_is_not_a_double():
    assert hermite([3, 0.1], (2, 15), np.diag([9.0, 3.0])) == 0


def test_dual_polynomials_are_moments_with_the_covariance_negated():
    x, cov = random_law(np.random.default_rng(1), 3, rank=2)
    assert hermite(x, (2, 3, 1), cov, dual=True) == pytest.approx(isserlis(x, -cov, (2, 3, 1)))


def test_the_two_kinds_of_polynomial_differ_by_powers_of_the_inverse():
    x, cov = random_law(np.random.default_rng(2), 2)
    inverse = np.linalg.inv(cov)
    expected = np.kron(np.kron(inverse, inverse), inverse) @ hermite(x, 3, cov, dual=True)
    assert_allclose(hermite(x, 3, cov), expected)


def test_unique_derivatives_carry_their_labels():
    mean, cov = random_law(np.random.default_rng(3), 3)
    law = MultivariateNormal(dict(zip("abc", mean, strict=True)), cov)
    points = pd.DataFrame({"c": [0, 1], "b": [1, 0.5], "a": [2, 1]}, index=["p", "q"])
    full, unique = law.pdf_derivatives(points, 3), law.pdf_derivatives(points, 3, unique=True)
    assert list(unique.columns) == list(itertools.combinations_with_replacement("abc", 3))
    assert_array_equal(full[unique.columns], unique)
    assert_allclose(full["c", "a", "c"], law.pdf_derivative(points, {"a": 1, "c": 2}))


@pytest.mark.parametrize("order", [(1, 0), (8, 7)])
def test_points_that_are_far_or_missing(order):
    points = [[np.nan, 0], [0, np.inf], [1e300, -1e300], [1e5, 0], [0.3, 0.4]]
    law = MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
    expected = [np.nan, 0, 0, 0, law.pdf_derivative([0.3, 0.4], order)]
    assert_array_equal(law.pdf_derivative(points, order), expected)
    assert_array_equal(law.pdf(points)[:4], expected[:4])
    assert law.pdf_derivative(np.empty((0, 2)), order).shape == (0,)


def test_polynomials_far_out():
    assert_array_equal(hermite([1e305, np.inf, 2], 1), [1e305, np.nan, 2])
    with pytest.warns(RuntimeWarning, match="too large"):
        assert hermite(-1e200, 3) == -np.inf


def test_a_law_pickles_after_exact_arithmetic():
    law = MultivariateNormal(0, 1)
    value = law.pdf_derivative(9.0, 150)
    assert pickle.loads(pickle.dumps(law)).pdf_derivative(9.0, 150) == value


def test_a_singular_law_says_why_it_has_no_density():
    with pytest.raises(ValueError, match=r"singular law has no density.*\['a', 'b'\]"):
        MultivariateNormal({"a": 0, "b": 0}, np.ones((2, 2))).pdf([0, 0])


def test_too_many_derivatives_are_refused():
    with pytest.raises(ValueError, match=r"10,000 × 3\^12.*unique=True"):
        MultivariateNormal(0, np.eye(3)).pdf_derivatives(np.zeros((10_000, 3)), 12)
