import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from statsmodels.tools.sm_exceptions import EstimationWarning

from kstats import Cumulants
from tests.models.cumulants.test_storage import stored

X = np.random.default_rng(0).exponential(size=60)


def kstats_of(x):
    return np.array([stats.kstat(x, r) for r in (1, 2, 3)])


def influences(x, units):
    left = np.array([kstats_of(x[units != unit]) for unit in np.unique(units)])
    return (left.mean(axis=0) - left) * np.sqrt(1 - 1 / len(left))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cov_type", ["jackknife", "unbiased", "cluster", "bootstrap"])
def test_the_far_limit_solves_halls_cubic_and_the_near_one_is_walds(cov_type, sign):
    units = np.arange(60) // (3 if cov_type == "cluster" else 1)
    options = {"cluster": {"cov_kwds": {"groups": units}}, "bootstrap": {"rng": 0}}.get(
        cov_type, {}
    )
    fit = Cumulants(sign * X, 3).fit(cov_type, **options)
    moves = influences(sign * X, units)
    skews, t = (moves**3).sum(0) / (moves**2).sum(0) ** 1.5, stats.t.isf(0.05, units.max())
    for i, skew in enumerate(skews):

        def cubic(limit, i=i, g=skew):
            z = (fit.params[i] - limit) / fit.bse[i]
            return z + g * z**2 / 3 + g**2 * z**3 / 27 + g / 6 + np.sign(g) * t

        expected = fit.conf_int(0.1)[i]
        expected[int(skew > 0)] = optimize.brentq(cubic, -1e3, 1e3, xtol=1e-14)
        assert fit.conf_int(0.1, method="adjusted")[i] == pytest.approx(expected, rel=1e-9)


def test_frequencies_and_no_lags_give_the_same_adjusted_interval():
    weights = np.arange(60) % 3
    expected = Cumulants(np.repeat(X, weights)).fit().conf_int(method="adjusted")
    model = Cumulants(X, weights=weights)
    for fit in (model.fit(), model.fit("HAC", {"maxlags": 0})):
        np.testing.assert_allclose(fit.conf_int(method="adjusted"), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("law", "truth", "least"), [("exponential", [2, 6], [92, 89]), ("normal", [0, 0], [91, 91])]
)
def test_adjusted_intervals_cover_in_2000_samples_of_1000(law, truth, least):
    values = pd.Series(getattr(np.random.default_rng(1), law)(size=2_000_000))
    fit = values.kstat.groupby(values.index // 1000).fit([3, 4])
    low, high = fit.conf_int(method="adjusted").to_numpy().reshape(-1, 2, 2).transpose(2, 0, 1)
    assert (100 * ((low <= truth) & (truth <= high)).mean(axis=0) >= least).all()


def test_the_summary_names_the_estimates_that_are_too_skewed():
    rng = np.random.default_rng(2)
    skewed = Cumulants(rng.exponential(size=1000)).fit()
    assert "'k3', 'k4' is too skewed" in skewed.notes[-1]
    assert "adjusted" in str(skewed.summary())
    assert "skewed" not in str(Cumulants(rng.normal(size=10_000)).fit().summary())


@pytest.mark.parametrize("size", [1, 4])
def test_studentized_limits_match_a_jackknife_within_each_resample(size):
    x, units = X[:24], np.arange(24) // size
    options = {"n_resamples": 19, "groups": units if size > 1 else None}
    fit = Cumulants(x, 3).fit("bootstrap", options, rng=3)
    draws = np.random.default_rng(3).integers(24 // size, size=(19, 24 // size))
    resamples = x.reshape(-1, size)[draws].reshape(19, -1)
    errors = np.array([np.linalg.norm(influences(y, units), axis=0) for y in (x, *resamples)])
    pivots = (np.array(list(map(kstats_of, resamples))) - kstats_of(x)) / errors[1:]
    expected = (kstats_of(x) - errors[0] * np.quantile(pivots, [0.9, 0.1], axis=0)).T
    for results in (stored(fit), fit):
        np.testing.assert_allclose(results.conf_int(0.2, method="studentized"), expected, rtol=1e-8)


def test_studentized_limits_outlive_the_data_only_if_they_were_asked_for():
    asked, unasked = (Cumulants(X, 2).fit("bootstrap", rng=0) for _ in range(2))
    limits = asked.conf_int(method="studentized")
    asked.remove_data(), unasked.remove_data()
    assert stored(asked).conf_int(method="studentized").tolist() == limits.tolist()
    with pytest.raises(ValueError, match="before remove_data"):
        unasked.conf_int(method="studentized")
    with pytest.raises(ValueError, match="'studentized' needs a fit with cov_type='bootstrap'"):
        Cumulants(X).fit().conf_int(method="studentized")


def test_a_constant_has_a_point_for_its_interval():
    fit = Cumulants(np.full(9, 2.5), 2).fit("bootstrap", rng=0)
    for method in ("adjusted", "studentized"):
        assert fit.conf_int(method=method).tolist() == [[2.5, 2.5], [0, 0]]


@pytest.mark.parametrize("order", [2, 4, 6])
def test_expected_shortfall_is_the_mean_of_the_quantiles(order):
    fit = Cumulants(np.random.default_rng(4).gamma(40, size=20_000), order).fit()

    def mean(*ends):
        z, weights = np.polynomial.legendre.leggauss(200)
        z = np.interp(z, [-1, 1], ends)
        return np.average(fit.quantile(stats.norm.cdf(z)), weights=weights * stats.norm.pdf(z))

    below, above = fit.expected_shortfall(0.01), fit.expected_shortfall(0.9, tail="upper")
    with warnings.catch_warnings(action="ignore"):  # the far ends of the integrals hold no weight
        assert below == pytest.approx(mean(-9, stats.norm.ppf(0.01)), rel=1e-10)
        assert above == pytest.approx(mean(stats.norm.ppf(0.9), 8), rel=1e-10)


def test_expected_shortfall_is_shaped_like_quantile_and_warns_of_a_tail_that_turns():
    data = pd.DataFrame({"a": X, "b": 2 * X})
    normal = data.kstat.fit(2).expected_shortfall([0.01, 1e-300])
    assert normal.axes[1].equals(data.columns)
    tail = integrate.quad(stats.norm(X.mean(), X.std(ddof=1)).ppf, 0, 0.01)[0] / 0.01
    assert normal.loc[0.01].tolist() == pytest.approx([tail, 2 * tail])
    assert np.isfinite(normal.to_numpy()).all()
    with pytest.warns(EstimationWarning, match="not quantiles"):
        data.kstat.fit(3).expected_shortfall(0.3)
