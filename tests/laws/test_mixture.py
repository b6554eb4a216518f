import math
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kstats import MultivariateNormal, NormalMixture
from tests.normal.oracle import isserlis, random_law

inf = math.inf
WEIGHTS, MEANS, SDS = [0.25, 0.75], [-1.0, 2.0], [3.0, 0.5]
LAW = NormalMixture(
    WEIGHTS, [MultivariateNormal(m, s * s) for m, s in zip(MEANS, SDS, strict=True)]
)


def expectation(function, cuts):
    def weighted(x):
        parts = zip(WEIGHTS, MEANS, SDS, strict=True)
        return function(x) * sum(w * mpmath.npdf(x, m, s) for w, m, s in parts)

    return mpmath.quad(weighted, cuts, method="gauss-legendre", maxdegree=4)


def test_central_moments_are_exact():
    rng = np.random.default_rng(0)
    parts = [random_law(rng, 2) for _ in WEIGHTS]
    law = NormalMixture(WEIGHTS, [MultivariateNormal(*part) for part in parts])
    means = np.array([[Fraction(x) for x in mean] for mean, _ in parts])
    centred = means - np.array([Fraction(w) for w in WEIGHTS]) @ means
    terms = zip(WEIGHTS, centred, parts, strict=True)
    truth = sum(Fraction(w) * isserlis(mean, cov, (3, 2)) for w, mean, (_, cov) in terms)
    assert law.moment((3, 2), central=True, exact=True) == truth
    assert law.moments((3, 2), central=True)[3, 2] == pytest.approx(truth, rel=1e-15)


def test_components_that_cancel_give_exactly_zero():
    law = NormalMixture([1 / 3] * 3, [MultivariateNormal(m, 0.7) for m in (-0.1, 0, 0.1)])
    assert (law.mean()[0], law.moment(51), law.cumulant(5)) == (0, 0, 0)


def test_a_far_mean_leaves_the_variance_alone():
    law = NormalMixture([0.5, 0.5], [MultivariateNormal(1e15 + k, 1e-3) for k in (0, 0.125)])
    assert law.cov()[0, 0] == pytest.approx(1e-3 + 1 / 256, rel=1e-15)


def test_density_probability_and_draws():
    x = np.array([-30, 0, 2.5, np.nan])
    parts = stats.norm(MEANS, SDS)
    assert_allclose(LAW.pdf(x), parts.pdf(x[:, None]) @ WEIGHTS, rtol=1e-12)
    assert_allclose(LAW.cdf(x), parts.cdf(x[:, None]) @ WEIGHTS, rtol=1e-12)
    assert LAW.probability(1, 1) == 0
    assert stats.kstest(LAW.rvs(3000, rng=0)[:, 0], LAW.cdf).pvalue > 0.01


@pytest.mark.parametrize(("lower", "upper"), [(0, 3), (2.9, 2.9 + 1e-7)])
def test_truncation_reweights_the_components(lower, upper):
    law, cuts = LAW.truncate(lower, upper), [lower, upper]
    with mpmath.workdps(30):
        mass = expectation(lambda x: 1, cuts)
        mean = expectation(lambda x: x, cuts) / mass
        central = [float(expectation(lambda x, k=k: (x - mean) ** k, cuts) / mass) for k in (2, 3)]
        mgf = float(expectation(mpmath.exp, cuts) / mass)
    assert law.mean()[0] == pytest.approx(mean, rel=1e-13)
    assert law.cov()[0, 0] == pytest.approx(central[0], rel=1e-9, abs=0)
    third = pytest.approx(central[1], rel=1e-8, abs=1e-12 * central[0] ** 1.5)
    assert (law.moment(3, central=True), law.cumulant(3)) == (third, third)
    assert law.pdf(upper) == pytest.approx(LAW.pdf(upper) / mass)
    assert law.mgf(1) == pytest.approx(mgf)
    assert stats.kstest(law.rvs(500, rng=1)[:, 0], law.cdf).pvalue > 0.01


def test_a_far_tail_belongs_to_the_widest_component():
    law, widest = LAW.truncate(lower=500), LAW.components[0].truncate(lower=500)
    assert_allclose(law.moments(4, central=True), widest.moments(4, central=True), rtol=1e-9)


def test_an_atom_beside_a_density_has_moments_but_no_density():
    law = NormalMixture([0.5, 0.5], [MultivariateNormal(0, 1), MultivariateNormal(1, 0)])
    assert law.truncate(lower=0).moment(2) == pytest.approx(1)
    with pytest.raises(ValueError, match="constant in some components"):
        law.truncate(lower=0).pdf(1)


def test_equal_bounds_weight_the_components_by_their_densities():
    parts = [MultivariateNormal([0, -1], np.eye(2)), MultivariateNormal([0, 1], np.diag([4, 1]))]
    law = NormalMixture([0.5, 0.5], parts).truncate([0, None], [0, None])
    assert_allclose(law.mean(), [0, -1 / 3])


def test_folding():
    truth = [expectation(lambda x, k=k: abs(x) ** k, [-40, -9, 0, 2, 6, 40]) for k in range(4)]
    assert_allclose(LAW.fold().moments(3), np.array(truth, dtype=float), rtol=1e-10)
    assert LAW.fold().cov()[0, 0] == pytest.approx(truth[2] - truth[1] ** 2)


def test_components_are_aligned_by_label():
    first = MultivariateNormal({"a": 0, "b": 2}, np.diag([1, 2]))
    second = MultivariateNormal({"b": 2, "a": 0}, np.diag([2, 1]))
    law = NormalMixture([0.3, 0.7], [first, second])
    pd.testing.assert_frame_equal(law.cov(), first.cov())
    pd.testing.assert_series_equal(law.truncate({"a": 1}).mean(), first.truncate({"a": 1}).mean())


@pytest.mark.parametrize(
    ("weights", "second", "error", "message"),
    [
        ([1], MultivariateNormal(0, 1), ValueError, "one weight for each"),
        ([0.5, 0.4], MultivariateNormal(0, 1), ValueError, "add up to 0.9"),
        ([1.5, -0.5], MultivariateNormal(0, 1), ValueError, r"weights\[1\] is -0.5"),
        ([0.5, 0.5], MultivariateNormal(0, np.eye(2)), ValueError, r"components\[1\] has 2"),
        ([0.5, 0.5], MultivariateNormal({"b": 0}, 1), KeyError, "unknown column 'b'"),
        ([0.5, 0.5], (0, 1), TypeError, "must be a MultivariateNormal"),
    ],
)
def test_bad_mixtures(weights, second, error, message):
    with pytest.raises(error, match=message):
        NormalMixture(weights, [MultivariateNormal({"a": 0}, 1), second])
