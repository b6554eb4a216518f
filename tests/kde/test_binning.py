import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kstats
from kstats.kde import binning

TOLERANCE = {1: 1e-4, 2: 2e-3, 3: 2e-2}


def skewed(n, d):
    return np.random.default_rng(d).gamma(3, size=(n, d)) @ np.triu(np.ones((d, d)))


def assert_binned_sums_are_close(x, bandwidth, weights=None):
    tolerance = TOLERANCE[x.shape[1]]
    for function, r in [(kstats.v_statistic, 1), (kstats.density_functional, 4)]:
        exact = function(x, bandwidth, r, weights=weights)
        binned = function(x, bandwidth, r, weights=weights, binned=True)
        assert 0 < np.abs(binned - exact).max() < tolerance * np.abs(exact).max()
    kde = kstats.GaussianKDE(x, bandwidth, weights=weights)
    exact = kde.pdf(x)
    assert_allclose(kde.pdf(x, binned=True), exact, rtol=0, atol=tolerance * exact.max())


@pytest.mark.parametrize("d", [1, 2, 3])
def test_binned_sums_of_weighted_rounded_data_at_an_offset(d):
    x, weights = skewed(1500, d).round(1), np.random.default_rng(0).random(1500)
    assert_binned_sums_are_close(x + 1e9, kstats.select_bandwidth(x, "ns"), weights)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_rows_beyond_the_grid_are_summed_exactly(d, monkeypatch):
    monkeypatch.setattr(binning, "_MAX_NODES", {1: 200, 2: 3000, 3: 20_000}[d])
    monkeypatch.setattr(binning, "_FEW_OUTSIDE", 100)
    x = skewed(1000, d)
    bandwidth = kstats.select_bandwidth(x, "ns")
    x[:5] += 1e12
    assert_binned_sums_are_close(x, bandwidth)


@pytest.mark.parametrize(("method", "r"), [("pi", 0), ("pi", 2), ("scv", 1), ("cv", 0)])
@pytest.mark.parametrize("d", [1, 2])
def test_binned_bandwidths(method, r, d):
    x = skewed(500, d)
    exact = kstats.select_bandwidth(x, method, r, binned=False)
    binned = kstats.select_bandwidth(x, method, r, binned=True)
    assert_allclose(binned, exact, rtol=5 * TOLERANCE[d])


def test_large_samples_are_binned_unless_the_caller_declines(monkeypatch):
    x = skewed(400, 3)
    exact, binned = (kstats.select_bandwidth(x, binned=choice) for choice in (False, True))
    assert_allclose(binned, exact, rtol=TOLERANCE[3])
    assert not np.array_equal(binned, exact)
    assert_array_equal(kstats.select_bandwidth(x), exact)
    monkeypatch.setattr(binning, "LARGE_SAMPLE", 399)
    assert_array_equal(kstats.select_bandwidth(x), binned)
    assert_array_equal(kstats.select_bandwidth(x, binned=False), exact)
