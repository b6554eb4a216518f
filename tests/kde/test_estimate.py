import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kstats

H = np.array([[0.3, 0.1], [0.1, 0.2]])


@pytest.fixture
def frame():
    values = np.random.default_rng(0).normal(size=(30, 2))
    return pd.DataFrame(values, index=np.arange(30) * 3, columns=["a", "$b$"])


def test_points_and_bandwidths_go_by_label(frame):
    reversed_matrix = pd.DataFrame(H, frame.columns, frame.columns).iloc[::-1, ::-1]
    kde, plain = kstats.GaussianKDE(frame, reversed_matrix), kstats.GaussianKDE(frame.values, H)
    points = frame.iloc[:4, ::-1].assign(note="text")
    expected = pd.Series(plain.pdf(frame.values[:4]), frame.index[:4])
    pd.testing.assert_series_equal(kde.pdf(points), expected)
    assert kde.logpdf({"$b$": 1, "a": 2}) == plain.logpdf([2, 1])
    assert_array_equal(kde.bandwidth.loc[["a", "$b$"], ["a", "$b$"]], H)
    hessians = kde.derivative(points, 2)
    assert_array_equal(hessians, plain.derivative(frame.values[:4], 2))
    assert_allclose(hessians["a", "$b$"], kde.derivative(points, {"a": 1, "$b$": 1}), rtol=1e-12)
    psi = kstats.density_functional(frame, reversed_matrix, 2)
    assert psi["$b$", "$b$"] == kstats.density_functional(frame.values, H, 2)[3]


def test_incomplete_rows_leave_with_their_weights(frame):
    weights = pd.Series(np.arange(30.0), frame.index)
    holed = frame.astype("Float64").assign(name="x")
    holed.iloc[[2, 5], [0]] = pd.NA
    kde = kstats.GaussianKDE(holed, weights=weights[::-1], numeric_only=True)
    kept = frame.drop(frame.index[[2, 5]])
    expected = kstats.GaussianKDE(kept.values, weights=weights[kept.index].values)
    assert_allclose(kde.pdf(frame), expected.pdf(frame.values), rtol=1e-6)
    pd.testing.assert_frame_equal(kde.data, kept)
    assert_allclose(kde.weights, weights[kept.index] / weights[kept.index].sum())
    assert kde.modes().labels.index.equals(kept.index)


def test_shapes_follow_the_points():
    plane, line = kstats.GaussianKDE([[0, 0], [1, 1]], H), kstats.GaussianKDE([0, 1], 0.5)
    assert isinstance(plane.pdf([0, 1]), float)
    assert isinstance(line.pdf(0.5), float)
    assert plane.pdf(np.zeros((3, 4, 2))).shape == (3, 4)
    assert plane.derivative(np.zeros((5, 2)), 3).shape == (5, 8)
    assert plane.derivative(np.zeros((5, 2)), 3, unique=True).shape == (5, 4)
    assert plane.derivative(np.zeros((0, 2)), 2).shape == (0, 4)
    assert plane.pdf(np.zeros((0, 2))).shape == (0,)
    assert line.derivative([0, 1, 2], 2).shape == (3, 1)
    assert [plane.rvs(size).shape for size in (None, 0, (3, 4))] == [(2,), (0, 2), (3, 4, 2)]


def test_the_estimate_is_independent_of_the_callers_arrays_and_pickles(frame):
    values, weights, bandwidth = frame.to_numpy(copy=True), np.ones(30), H.copy()
    kde = kstats.GaussianKDE(values, bandwidth, weights=weights)
    assert_array_equal(values, frame)
    assert_array_equal(weights, 1)
    before = kde.pdf([0, 0]), kde.pdf([0, 0], binned=True)
    values[:], weights[:5], bandwidth[:], kde.data[:], kde.bandwidth[:] = 9, 0, 1, 9, 1
    kde = pickle.loads(pickle.dumps(kde))
    assert (kde.pdf([0, 0]), kde.pdf([0, 0], binned=True)) == before


def test_selector_options_are_passed_on(frame):
    options = {"r": 1, "stages": 1, "diagonal": True, "standardize": True}
    expected = kstats.select_bandwidth(frame, "scv", **options)
    pd.testing.assert_frame_equal(kstats.GaussianKDE(frame, "scv", **options).bandwidth, expected)


def test_draws_have_the_moments_of_the_mixture(frame):
    weights = np.exp(frame["a"])
    kde = kstats.GaussianKDE(frame, H, weights=weights)
    draws = kde.rvs(100_000, rng=0)
    assert_allclose(draws.mean(), np.average(frame, axis=0, weights=weights), atol=0.015)
    assert_allclose(draws.cov(), np.cov(frame.T, aweights=weights, ddof=0) + H, atol=0.02)
    pd.testing.assert_frame_equal(kde.rvs(3, rng=1), kde.rvs(3, rng=1))


def test_plots_show_the_density_on_labelled_axes(frame):
    kde = kstats.GaussianKDE(frame, H)
    ax = kde.plot(levels=[0.05])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", r"\$b\$")
    assert_allclose(kde.pdf(ax.collections[0].get_paths()[0].vertices), 0.05, rtol=0.01)
    ax = kde.plot("$b$", color="red")
    x, y = ax.lines[0].get_data()
    assert_allclose(y, kstats.GaussianKDE(frame["$b$"], H[1, 1]).pdf(x))
    assert (ax.get_ylabel(), ax.lines[0].get_color()) == ("density", "red")
    with pytest.raises(ValueError, match="variables="):
        kstats.GaussianKDE(np.eye(3), np.eye(3)).plot()


@pytest.mark.parametrize(
    ("data", "bandwidth", "options", "message"),
    [
        ([[0, 1]], [[1, 2], [2, 1]], {}, "bandwidth is not positive definite"),
        ([[0, 1]], [[1, 1], [1, 1]], {}, "bandwidth is not positive definite"),
        ([[0, 1]], [[1, 0.5], [0, 1]], {}, "bandwidth is not symmetric"),
        ([[0, 1]], 0.5, {}, "2 × 2 covariance matrix"),
        ([0, 1], "scott", {}, "bandwidth must be a matrix or one of"),
        ([0, np.nan], 1, {}, r"data\[1, 0\] is nan"),
        (pd.DataFrame({"a": [np.nan, np.inf]}), 1, {}, r"data\[1, 0\], in column 'a', is inf"),
        (pd.Series([np.nan]), 1, {}, "no complete rows"),
        ([], 1, {}, "no rows"),
        ([0, 1], 1, {"weights": [0, 0]}, "all zero"),
        ([0, 1], 1, {"weights": [1, -1]}, "negative"),
        (np.zeros((2, 500)), "pi", {}, r"pass data\.T"),
    ],
)
def test_errors_name_their_cause(data, bandwidth, options, message):
    with pytest.raises(ValueError, match=message):
        kstats.GaussianKDE(data, bandwidth, **options)


@pytest.mark.parametrize(
    ("r", "unique", "message"),
    [(12, False, "unique=True"), (30, True, "partial derivatives"), ([20] * 6, False, "order")],
)
def test_sizes_that_explode_are_refused(r, unique, message):
    with pytest.raises(ValueError, match=message):
        kstats.GaussianKDE(np.eye(6), np.eye(6)).derivative(np.zeros(6), r, unique=unique)
