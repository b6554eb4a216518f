"""Exact kernel sums against the oracle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import kstats
from kstats.kde import sums
from kstats.normal.indices import multi_indices
from tests.kde import definitions, oracle

H = np.array([[0.3, 0.1], [0.1, 0.2]])


@pytest.mark.parametrize("seed", range(12))
def test_hard_cases_meet_the_contract(seed, simd_target):
    rng, d = np.random.default_rng(seed), 1 + seed % 6
    data, bandwidth, weights, points = oracle.hard_case(rng, d, 3)
    kernel, kde = oracle.Kernel(bandwidth), kstats.GaussianKDE(data, bandwidth, weights=weights)
    r = 2 * int(rng.integers(1, 2 + 8 // d**2 + (d < 4)))
    entry = rng.integers(len(multi_indices(d, r)))
    order = multi_indices(d, r)[entry]
    polynomial, errors = kernel.partial(order), []
    for point in points:
        terms = kernel.terms(polynomial, point, data, weights)
        errors.append(oracle.error(kde.derivative(point, r, unique=True)[entry], terms))
        errors.append(oracle.error(kde.derivative(point, order), terms))
        terms = kernel.terms(kernel.partial([0] * d), point, data, weights)
        errors.append(oracle.error(kde.pdf(point), terms))
        errors.append(oracle.error(kde.logpdf(point), [oracle.mp.log(sum(terms))]))
    psi = kstats.density_functional(data, bandwidth, r, unique=True, weights=weights)
    errors.append(oracle.error(psi[entry], kernel.pair_terms(polynomial, data, weights)))
    q = kstats.v_statistic(data, bandwidth, r // 2, weights=weights)
    errors.append(oracle.error(q, kernel.pair_terms(kernel.laplacian(r // 2), data, weights)))
    assert max(errors) < 1e-10


def test_a_derivative_keeps_its_digits_beside_its_root(simd_target):
    data = np.array([[0.1, 0.2]])
    kde, kernel = kstats.GaussianKDE(data, H), oracle.Kernel(H)
    point = np.array([optimize.brentq(lambda x: kde.derivative([x, 0.4], (2, 0)), 0.3, 2), 0.4])
    value = kde.derivative(point, (2, 0))
    assert 0 < abs(value) < 1e-10
    assert oracle.error(value, kernel.terms(kernel.partial((2, 0)), point, data)) < 1e-10


def test_highest_orders():
    data, point = np.array([[0.0], [0.7], [9.0]]), np.array([2.5])
    kernel = oracle.Kernel([[1.5]])
    value = kstats.GaussianKDE(data, 1.5).derivative(point, [100])
    assert oracle.error(value, kernel.terms(kernel.partial([100]), point, data)) < 1e-10
    terms = kernel.pair_terms(kernel.laplacian(100), data)
    assert oracle.error(kstats.v_statistic(data, 1.5, 100), terms) < 1e-10


@pytest.mark.parametrize("d", [1, 2, 3, 5])
@pytest.mark.parametrize("weighted", [False, True])
def test_density_equals_scipys(d, weighted, simd_target):
    rng = np.random.default_rng(d)
    data, points = rng.gamma(2, size=(1100, d)), 3 * rng.normal(size=(40, d))
    weights = rng.random(len(data)) if weighted else None
    peer = stats.gaussian_kde(data.T, weights=weights)
    kde = kstats.GaussianKDE(data, peer.covariance, weights=weights)
    assert_allclose(kde.pdf(points), peer(points.T), rtol=1e-11, atol=1e-300)
    assert_allclose(kde.logpdf(points), peer.logpdf(points.T), rtol=1e-11)


@pytest.mark.parametrize("n", [1, 2, 31, 32, 33, 530])
def test_every_pair_is_counted_once(n, simd_target):
    x = np.random.default_rng(n).normal(size=(n, 2))
    tensor = definitions.derivative_tensor(definitions.differences_of(x), H, 2)
    assert_allclose(kstats.density_functional(x, H, 2), tensor.ravel(), rtol=1e-11)
    assert kstats.v_statistic(x, H, 1) == pytest.approx(np.trace(tensor), rel=1e-11)


def test_results_do_not_depend_on_the_threads_and_barely_on_the_tasks(monkeypatch):
    x = np.random.default_rng(0).normal(size=(300, 2))

    def results(workers):
        kde = kstats.GaussianKDE(x, H, workers=workers)
        return np.hstack(
            [
                kstats.v_statistic(x, H, 2, workers=workers),
                kstats.density_functional(x, H, 4, workers=workers),
                kde.logpdf(20 * x),
                kde.derivative(x, 1).ravel(),
            ]
        )

    whole = results(1)
    monkeypatch.setattr(sums, "_TASK_COST", 2**17)
    assert_array_equal(results(1), results(3))
    assert_allclose(results(1), whole, rtol=1e-10)


def test_a_huge_peak_lifts_a_tail_that_would_underflow(simd_target):
    data, bandwidth = np.zeros((1, 3)), 1e-180 * np.eye(3)
    point, kernel = np.array([45e-90, 0, 1e-90]), oracle.Kernel(bandwidth)
    kde = kstats.GaussianKDE(data, bandwidth)
    for order in [(0, 0, 0), (1, 0, 1)]:
        value = kde.derivative(point, order)
        assert value != 0
        assert oracle.error(value, kernel.terms(kernel.partial(order), point, data)) < 1e-10


def test_far_infinite_and_missing_points(simd_target):
    kde = kstats.GaussianKDE([[0, 0], [1, 2]], H)
    points = [[1e9, 0], [1e150, 0], [-1.7e308, 1e308], [np.inf, 0], [np.nan, np.inf]]
    expected = np.array([0, 0, 0, 0, np.nan])
    assert_array_equal(kde.pdf(points), expected)
    assert_array_equal(kde.pdf(points, binned=True), expected)
    for r in (1, 40):
        assert_array_equal(kde.derivative(points, r, unique=True)[:, 0], expected)
    assert_allclose(kde.logpdf(points), [-2e18, -2e300, -np.inf, -np.inf, np.nan], rtol=1e-8)


def test_a_value_past_the_range_of_a_double_is_reported():
    with pytest.warns(RuntimeWarning, match="too large for a double"):
        assert kstats.v_statistic([0, 1], 1e-100, 5) == -np.inf


def test_rows_too_far_out_to_resolve_are_reported():
    with pytest.warns(kstats.AccuracyWarning, match="stand for missing values"):
        kstats.v_statistic([[0, 0], [1, 0], [2, 1], [1e36, 0], [1e36, 1]], H)
    with pytest.raises(ValueError, match="Remove the outlier"):
        kstats.GaussianKDE([0, 1, 1e300], 1)


def test_odd_functionals_are_zero():
    assert_array_equal(kstats.density_functional([[0, 1], [2, 5], [3, 3]], H, 3), np.zeros(8))


def test_whole_weights_act_as_repeated_rows():
    x, counts = np.array([[0, 1], [0.5, 0.3], [1, 1], [1e300, 0]]), [1, 3, 2, 0]
    repeated = np.repeat(x, counts, axis=0)
    for function in (kstats.v_statistic, kstats.density_functional):
        assert_allclose(function(x, H, 2, weights=counts), function(repeated, H, 2), rtol=1e-13)


@pytest.mark.parametrize("r", [2, 15])
def test_a_lattice_on_which_most_terms_cancel(r):
    n, kernel = 3000, oracle.Kernel([[30.0]])
    polynomial, origin = kernel.laplacian(r), np.zeros(1)
    lags = np.arange(-150.0, 151.0)[:, None]
    terms = [kernel.at(polynomial, lag, origin) * int(n - abs(lag[0])) / n**2 for lag in lags]
    assert oracle.error(kstats.v_statistic(np.arange(n), 30, r), terms) < 1e-10
    assert oracle.error(kstats.density_functional(np.arange(n), 30, 2 * r)[0], terms) < 1e-10
