import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from kstats import MultivariateNormal, MultivariateT
from tests.normal.oracle import isserlis, random_law

inf = math.inf
SHAPE = np.array([[2, -0.6], [-0.6, 0.5]])


def partial_moment(df, k, lower, upper):
    """∫ x^k (1 + x²/df)^(−(df + 1)/2) dx, from the incomplete beta function."""
    with mpmath.workdps(60):
        df = mpmath.mpf(df)
        if lower < 0:
            reflected = partial_moment(df, k, max(-upper, 0), -lower)
            return (-1) ** k * reflected + (partial_moment(df, k, 0, upper) if upper > 0 else 0)
        ends = [df / (df + mpmath.mpf(x) ** 2) for x in (upper, lower)]
        return df ** ((k + 1) / 2) / 2 * mpmath.betainc((df - k) / 2, (k + 1) / 2, *ends)


def test_raw_moments_expand_about_the_centre_exactly():
    loc, shape = random_law(np.random.default_rng(0), 3)
    order, df = (3, 1, 2), Fraction(13, 2)
    truth = sum(
        math.prod(map(math.comb, order, t))
        * math.prod(Fraction(m) ** (s - k) for m, s, k in zip(loc, order, t, strict=True))
        * math.prod(df / (df - 2 * j) for j in range(1, sum(t) // 2 + 1))
        * isserlis(0 * loc, shape, t)
        for t in np.ndindex(4, 2, 3)
    )
    law = MultivariateT(loc, shape, 6.5)
    assert law.moment(order, exact=True) == truth == law.moments(order, exact=True)[order]
    assert law.moment(order) == pytest.approx(truth, rel=1e-15)
    assert law.moments(order)[order] == pytest.approx(truth, rel=1e-15)


def test_infinite_df_is_the_normal_law():
    law, normal = MultivariateT([3, 3], SHAPE, inf), MultivariateNormal([3, 3], SHAPE)
    assert law.moment((40, 41)) == pytest.approx(normal.moment((40, 41)), rel=1e-10)
    assert law.pdf([1, 2]) == normal.pdf([1, 2])
    assert_allclose(law.truncate(0, 1).cov(), normal.truncate(0, 1).cov(), rtol=1e-10)


@pytest.mark.parametrize("df", [0.3, 4, 150.5])
def test_density_and_distribution_agree_with_scipy(df):
    points = np.random.default_rng(1).normal(size=(5, 2)) * 10
    expected = stats.multivariate_t([1, 2], SHAPE, df).logpdf(points)
    assert_allclose(MultivariateT([1, 2], SHAPE, df).logpdf(points), expected, rtol=1e-12)
    x = np.array([-50, -2, 0.5, 30, inf, -inf, np.nan])
    assert_allclose(MultivariateT(1, 4, df).cdf(x), stats.t(df, 1, 2).cdf(x), rtol=1e-10)


def test_density_past_the_overflow_of_the_quadratic_form():
    assert MultivariateT(0, 1, 1).logpdf(1e200) == pytest.approx(
        -math.log(math.pi * 1e200) - math.log(1e200)
    )


@pytest.mark.parametrize(
    ("df", "lower", "upper", "highest"),
    [
        (0.5, -1, 3, 5),
        (1, 2, 1e6, 4),
        (3.001, 1, inf, 3),
        (4, -inf, -1e5, 3),
        (7.3, 40, 40.0000001, 2),
        (15, -0.5, inf, 14),
        (900, 60, inf, 3),
    ],
)
def test_truncated_moments_of_one_variable(df, lower, upper, highest):
    integrals = [partial_moment(df, k, lower, upper) for k in range(highest + 1)]
    law = MultivariateT(0, 1, df).truncate(lower, upper)
    with mpmath.workdps(60):
        raw = [integral / integrals[0] for integral in integrals]
        variance = float(raw[2] - raw[1] ** 2)
    assert_allclose(law.moments(highest), np.array(raw, dtype=float), rtol=1e-9)
    assert_allclose([law.cov()[0, 0], law.moment(2, central=True)], variance, rtol=1e-9)


def test_truncated_moments_of_two_variables():
    df, loc, lower, upper = 1.5, [0.3, -1], [-1, 0], [2, inf]
    law = MultivariateT(loc, SHAPE, df).truncate(lower, upper)

    def integrand(x):  # given X = x, Y is a t with one more degree of freedom
        centre = loc[1] + SHAPE[0, 1] / SHAPE[0, 0] * (x - loc[0])
        spread = (df + (x - loc[0]) ** 2 / 2) / (df + 1) * np.linalg.det(SHAPE) / 2
        z = -centre / math.sqrt(spread)
        tail, first = stats.t.sf(z, df + 1), (df + 1 + z * z) / df * stats.t.pdf(z, df + 1)
        y = centre * tail + math.sqrt(spread) * first
        return stats.t.pdf(x, df, loc[0], math.sqrt(2)) * np.array([tail, x * tail, y, x**3 * y])

    mass, *sums = integrate.quad_vec(integrand, -1, 2, epsrel=1e-12)[0]
    assert MultivariateT(loc, SHAPE, df).probability(lower, upper) == pytest.approx(mass, rel=1e-9)
    assert_allclose([*law.mean(), law.moment((3, 1))], np.divide(sums, mass), rtol=1e-9)
    assert law.marginal_pdf(0.7, 0) == pytest.approx(integrand(0.7)[0] / mass, rel=1e-9)
    assert law.moment((0, 2)) > 0
    with pytest.raises(ValueError, match="does not exist: it needs df > 2"):
        law.moment((0, 3))


def test_equal_bounds_give_the_conditional_t():
    law = MultivariateT([0, 0], SHAPE, 3).truncate([4, None], [4, None])
    scale = (3 + 8) / 4 * (0.5 - 0.18)
    assert_allclose(law.mean(), [4, -1.2], rtol=1e-10)
    assert_allclose(law.cov(), [[0, 0], [0, 2 * scale]], rtol=1e-10)
    conditional = stats.t(4, -1.2, math.sqrt(scale))
    assert law.pdf([4, 1]) == pytest.approx(conditional.pdf(1), rel=1e-10)
    assert law.cdf([5, 1]) == pytest.approx(conditional.cdf(1), rel=1e-10)


def test_folded_moments():
    law = MultivariateT([1, -2], SHAPE, 4.5)
    folded = law.fold()
    assert folded.moment((2, 2)) == pytest.approx(law.moment((2, 2)), rel=1e-9)
    first = stats.t(4.5, 1, math.sqrt(2))
    halves = first.expect(abs, ub=0), first.expect(abs, lb=0)
    assert folded.mean()[0] == pytest.approx(sum(halves), rel=1e-8)
    assert folded.marginal_pdf(2, 0) == pytest.approx(first.pdf(2) + first.pdf(-2))
    assert folded.cdf([2, inf]) == pytest.approx(first.cdf(2) - first.cdf(-2))


def test_draws_follow_their_laws():
    law = MultivariateT(1, 4, 1.5)
    assert stats.kstest(law.rvs(4000, rng=0)[:, 0], stats.t(1.5, 1, 2).cdf).pvalue > 0.01
    draws = law.truncate(lower=1000).rvs(4000, rng=0)[:, 0]
    uniform = stats.t(1.5, 1, 2).sf(draws) / stats.t(1.5, 1, 2).sf(1000)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01


def test_labels_survive_truncation_and_pickling():
    law = MultivariateT({"a": 0, "b": 1}, SHAPE, 5).truncate(lower={"b": 1})
    assert pickle.loads(pickle.dumps(law)).mean().index.tolist() == ["a", "b"]
    assert law.plot("a").get_xlabel() == "a"


@pytest.mark.parametrize(
    "call",
    [
        lambda law: law.cov(),
        lambda law: law.moment((1, 1)),
        lambda law: law.moments((2, 0)),
        lambda law: law.moment_vector(2),
        lambda law: law.cumulant((0, 2)),
        lambda law: law.fold().cov(),
        lambda law: law.truncate(lower=0).moment((1, 1)),
        lambda law: law.truncate(lower=0).cumulant((2, 0)),
    ],
)
def test_a_moment_that_does_not_exist_says_so(call):
    with pytest.raises(ValueError, match="does not exist: it needs df > 2"):
        call(MultivariateT([0, 0], SHAPE, 2))


@pytest.mark.parametrize("df", [0, -1, np.nan, [3, 4]])
def test_bad_degrees_of_freedom(df):
    with pytest.raises(ValueError, match="df must be one positive number"):
        MultivariateT(0, 1, df)
