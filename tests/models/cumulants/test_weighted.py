import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning

import kstats
from kstats import Cumulants
from kstats.models.cumulants.blocks import Block
from tests.models.cumulants.simulation import fitted, survey
from tests.models.cumulants.test_storage import stored

rng = np.random.default_rng(0)
X, W = rng.gamma(2, size=24), rng.lognormal(size=24)
COVARIANCES = {
    "jackknife": {},
    "unbiased": {},
    "HAC": {},
    "cluster": {"cov_kwds": {"groups": np.arange(24) % 5}},
    "bootstrap": {"cov_kwds": {"n_resamples": 30}, "rng": 0},
}


def closed_forms(x, w):
    """The weighted mean, variance and third cumulant, from their textbook formulas."""
    x, w = (np.array([Fraction(value) for value in part]) for part in (x, w))
    w = w / w.sum()
    mean, two, three = w @ x, w @ w, w @ w**2
    return [mean, w @ (x - mean) ** 2 / (1 - two), w @ (x - mean) ** 3 / (1 - 3 * two + 2 * three)]


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize(
    ("x", "w"),
    [
        (X, W * X),
        (X + 1e12, W * 1e-200),
        (np.append(X[1:], 1e12), W * 1e200),
        (X, np.append(W[1:], 1e15)),
    ],
)
def test_the_jackknife_leaves_out_rows_with_their_weights(x, w, size):
    units = np.arange(24) // size
    left = np.array([closed_forms(x[units != g], w[units != g]) for g in range(24 // size)])
    changes = (left - left.sum(axis=0) / len(left)).astype(float)
    model = Cumulants(x, 3, weights=w, weight_type="sampling")
    fit = model.fit() if size == 1 else model.fit("cluster", {"groups": units})
    np.testing.assert_allclose(fit.params, np.array(closed_forms(x, w), float), rtol=1e-10)
    np.testing.assert_allclose(fit.cov_params(), changes.T @ changes * (1 - size / 24), rtol=1e-9)


@pytest.mark.parametrize("cov_type", COVARIANCES)
def test_equal_weights_change_nothing(cov_type):
    method = "studentized" if cov_type == "bootstrap" else "adjusted"
    plain, weighted = (
        stored(Cumulants(X, 3, standardized=True, **given).fit(cov_type, **COVARIANCES[cov_type]))
        for given in ({}, {"weights": np.full(24, 0.37), "weight_type": "reliability"})
    )
    frames = (fit.summary_frame(method=method) for fit in (weighted, plain))
    pd.testing.assert_frame_equal(*frames, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_the_unbiased_variance_is_so_over_all_samples_under_fixed_weights():
    samples = np.array(list(itertools.product([0, 1, 4], repeat=5)))
    options = {"weights": np.tile(W[:5], len(samples)), "weight_type": "reliability"}
    fit = fitted(samples, 2, cov_type="unbiased", **options)
    mean = np.mean([group.cov_params() for _, group in fit.items()], axis=0)
    np.testing.assert_allclose(mean, fit.params.cov(ddof=0), rtol=1e-10)


@pytest.mark.parametrize("cov_type", ["jackknife", "bootstrap"])
def test_errors_match_the_spread_when_weights_depend_on_the_values(cov_type):
    data, weights = survey(np.random.default_rng(1), (600, 200))
    options = {"cov_kwds": {"n_resamples": 20}, "rng": 0} if cov_type == "bootstrap" else {}
    fit = fitted(data, 3, weights=weights, weight_type="sampling", cov_type=cov_type, **options)
    spread = fit.params.std()
    assert np.sqrt((fit.bse**2).mean()).tolist() == pytest.approx(spread.tolist(), rel=0.1)
    assert (abs(fit.params.mean() - [0, 1, 0]) < 0.25 * spread).all()


def test_rows_of_no_weight_do_not_count_and_the_summary_gives_the_effective_size():
    data = pd.DataFrame({"x": X, "w": W * (np.arange(24) % 4 > 0)})
    fit = data.kstat.fit(weights="w", weight_type="sampling")
    expected = kstats.kstat(X, [1, 2, 3, 4], weights=data["w"], weight_type="sampling")
    np.testing.assert_allclose(fit.params, expected, rtol=1e-10)
    assert (fit.nobs, fit.df_resid) == (18, 17)
    assert fit.notes[-1].endswith(f"is {data['w'].sum() ** 2 / (data['w'] ** 2).sum():.1f}.")
    assert fit.test_normality().equals(fit.test_normality(method="wald"))
    with pytest.warns(EstimationWarning, match="'k4': there are fewer observations"):
        few = Cumulants(X[:5], weights=[0, 9.5, 1, 0, 1], weight_type="sampling").fit()
    assert "below the order of 'k2', 'k3'" in few.notes[-1]


def test_a_constant_is_not_refitted_without_each_row(monkeypatch):
    monkeypatch.delattr(Block, "refitted")
    with pytest.warns(EstimationWarning, match="constant column"):
        fit = Cumulants(np.ones(24), 3, standardized=True, weights=W, weight_type="sampling").fit()
    assert fit.bse.tolist() == pytest.approx([0, 0, np.nan], abs=0, nan_ok=True)


def test_what_real_weights_cannot_give_is_refused():
    model = Cumulants(X, weights=W, weight_type="sampling")
    with pytest.raises(ValueError, match="sampling weights usually do"):
        model.fit("unbiased")
    with pytest.raises(ValueError, match="Use method='wald'"):
        model.fit().test_normality(method="asymptotic")
    with pytest.raises(ValueError, match=r"weights\[2\] is -1"):
        pd.Series(X[:3]).kstat.groupby([1, 0, 0]).fit(weights=[1, 1, -1], weight_type="sampling")
    with pytest.raises(ValueError, match="weight_type='reliability'"):
        Cumulants(X, weights=W)
    with pytest.raises(ValueError, match="weight_type must be"):
        Cumulants(X, weight_type="analytic")
