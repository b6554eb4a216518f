import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import EstimationWarning

import kstats
from kstats import Cumulants
from tests.models.cumulants import brute_force
from tests.models.cumulants.brute_force import assert_matches

BASE = np.random.default_rng(1).gamma(2, size=18)
GROUPS = np.random.default_rng(2).permutation(np.arange(18) % 7)
ORDERS = [(1,), (2,), (3,), (4,)]
JOINT = [(1, 0, 0), (0, 2, 0), (1, 1, 0), (2, 0, 1), (0, 0, 3), (1, 1, 1)]
SAMPLES = {
    "plain": BASE,
    "mean 1e9": BASE + 1e9,
    "mean -1e15": BASE - 1e15,
    "scale 1e-70": BASE * 1e-70,
    "scale 1e70": (BASE + 1e6) * 1e70,
    "outlier 1e12": np.append(BASE[1:], 1e12),
    "outlier beside a large mean": np.append(BASE[1:] + 1e12, 0),
    "float32": BASE.astype(np.float32),
    "past 2^53": (BASE * 20).astype(np.int64) + 2**62,
    "past 2^64": [int(20 * x) + 10**40 for x in BASE],
    "fractions": [Fraction(int(20 * x), 3) + 10**20 for x in BASE],
}
KINDS = {
    "jackknife": {},
    "cluster": {"groups": GROUPS},
    "HAC": {"maxlags": 3},
}


def table(missing=False):
    data = np.random.default_rng(3).gamma(2, size=(18, 3)) @ np.triu(np.ones((3, 3)))
    data = data * [1, 1e-20, 1e30] + [1e10, 0, 0]
    if missing:
        data[[0, 5, 6, 17], [0, 1, 1, 2]] = data[GROUPS == 2, 2] = np.nan
    return data


@pytest.mark.parametrize("standardized", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SAMPLES)
def test_covariance_is_that_of_exact_refits(name, kind, standardized):
    fit = Cumulants(SAMPLES[name], standardized=standardized).fit(kind, KINDS[kind])
    truth = brute_force.jackknife(SAMPLES[name], ORDERS, standardized=standardized, **KINDS[kind])
    assert_matches(fit, truth)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("standardized", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_joint_covariance_is_that_of_exact_refits(kind, standardized, missing):
    data = table(missing)
    fit = Cumulants(data, JOINT, standardized=standardized).fit(kind, KINDS[kind])
    assert_matches(
        fit, brute_force.jackknife(data, JOINT, standardized=standardized, **KINDS[kind])
    )
    truth = [brute_force.statistic(data.tolist(), order, standardized) for order in JOINT]
    np.testing.assert_allclose(fit.params, np.array(truth, float), rtol=1e-12)


@pytest.mark.parametrize("standardized", [False, True])
def test_a_dropped_row_leaves_no_trace(standardized):
    data = np.column_stack([BASE, BASE[::-1]])
    fit = Cumulants(np.vstack([data, [1e200, np.nan]]), [(3, 1)], standardized=standardized).fit()
    assert_matches(fit, brute_force.jackknife(data, [(3, 1)], standardized=standardized))


@pytest.mark.parametrize("kind", ["jackknife", "cluster"])
def test_high_orders_match_exact_refits(kind):
    x, groups = np.random.default_rng(4).normal(size=40), np.arange(40) // 4
    fit = Cumulants(x, [9, 20]).fit(kind, {"groups": groups} if kind == "cluster" else None)
    groups = groups if kind == "cluster" else np.arange(40)
    left = np.array([kstats.kstat(x[groups != g], [9, 20]) for g in np.unique(groups)])
    np.testing.assert_allclose(fit.bse, left.std(axis=0) * np.sqrt(len(left) - 1), rtol=1e-9)


@pytest.mark.parametrize("standardized", [False, True])
@pytest.mark.parametrize(("n", "outlier"), [(21, 50), (60, 9), (60, 1e6), (600, 30)])
def test_high_orders_survive_an_outlier(n, outlier, standardized):
    x, orders = (
        np.append(np.random.default_rng(4).normal(size=n - 1), outlier),
        np.array([6, 9, 20 if n < 99 else 12]),
    )
    left = np.array([np.delete(x, i) for i in range(len(x))])
    values = kstats.kstat(left, orders.tolist(), axis=1).T
    if standardized:
        values /= left.std(axis=1, ddof=1, keepdims=True) ** orders
    fit = Cumulants(x, orders, standardized=standardized).fit()
    np.testing.assert_allclose(fit.bse, values.std(axis=0) * np.sqrt(len(x) - 1), rtol=1e-10)


@pytest.mark.parametrize("kind", ["jackknife", "cluster"])
def test_a_fill_value_leaves_no_trace_in_the_ratios_without_it(kind):
    x = np.append(BASE[1:], 1e120)
    fit = Cumulants(x, [3, 4], standardized=True).fit(kind, KINDS[kind])
    assert_matches(fit, brute_force.jackknife(x, [(3,), (4,)], standardized=True, **KINDS[kind]))


@pytest.mark.parametrize("name", ["plain", "mean -1e15", "scale 1e-70", "scale 1e70", "past 2^53"])
def test_unbiased_covariance_is_the_oracles(name):
    fit = Cumulants(SAMPLES[name], 3).fit("unbiased")
    assert_matches(fit, brute_force.unbiased(SAMPLES[name], ORDERS[:3]))


def test_joint_unbiased_covariance_is_the_oracles():
    orders = JOINT[:4]
    assert_matches(
        Cumulants(table(), orders).fit("unbiased"), brute_force.unbiased(table(), orders)
    )


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_unbiased_covariance_averages_to_the_true_one_over_all_samples():
    faces, n, fits, chances = np.array([0, 1, 5]), 6, [], []
    for counts in itertools.product(range(n + 1), repeat=3):
        if sum(counts) == n:
            fits.append(Cumulants(faces, 3, weights=counts).fit("unbiased"))
            chances.append(1 / np.prod([np.prod(np.arange(1, c + 1)) for c in counts]))
    truth = np.cov([fit.params for fit in fits], rowvar=False, aweights=chances, ddof=0)
    average = np.average([fit.cov_params() for fit in fits], axis=0, weights=chances)
    np.testing.assert_allclose(average, truth, rtol=1e-11)


def test_standardized_unbiased_covariance_is_the_delta_method():
    x = np.random.default_rng(5).gamma(9, size=300)
    raw = Cumulants(x).fit("unbiased")
    _, k2, k3, k4 = raw.params
    slopes = np.eye(4)
    slopes[2:] = [[0, -1.5 * k3 / k2**2.5, k2**-1.5, 0], [0, -2 * k4 / k2**3, 0, k2**-2]]
    found = Cumulants(x, standardized=True).fit("unbiased").cov_params()
    np.testing.assert_allclose(found, slopes @ raw.cov_params() @ slopes.T, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:The variance estimate")
def test_a_delta_method_that_cancels_says_so():
    data = np.column_stack([BASE, BASE + 1e-6 * GROUPS])
    with pytest.warns(kstats.AccuracyWarning, match="delta method cancels"):
        Cumulants(data, [(1, 1)], standardized=True).fit("unbiased")


def test_a_negative_variance_is_explained_everywhere():
    x = [-1, 1] * 5
    with pytest.warns(EstimationWarning, match="variance estimate of .*'k2'.* is negative"):
        fit = Cumulants(x, 2).fit("unbiased")
    assert fit.cov_params()[1, 1] == pytest.approx(kstats.kstatvar(x, 2))
    assert np.isnan(fit.bse).tolist() == [False, True]
    assert "is negative" in " ".join(str(fit.summary()).split())
    assert fit.t_test("k1 = 1").pvalue < 0.05
    with pytest.warns(EstimationWarning, match="negative"):
        fit.t_test("k2 = 1")
    with pytest.raises(ValueError, match="negative"):
        fit.wald_test("k1 = 0, k2 = 1")


@pytest.mark.parametrize("standardized", [False, True])
@pytest.mark.parametrize("kind", ["jackknife", "unbiased", "cluster", "HAC", "blocks", "groups"])
def test_weights_equal_repeated_rows(kind, standardized):
    weights = np.random.default_rng(6).integers(0, 5, 18)
    data, orders = table(missing=kind != "unbiased"), JOINT[:4]
    data[weights == 0] = np.inf

    def fit(data, groups, **weights):
        model = Cumulants(data, orders, standardized=standardized, **weights)
        if kind in ("blocks", "groups"):
            options = {"block_length": 4} if kind == "blocks" else {"groups": groups}
            return model.fit("bootstrap", options | {"n_resamples": 20}, rng=0)
        return model.fit(kind, {"groups": groups} if kind == "cluster" else None)

    weighted = fit(data, GROUPS, weights=weights)
    repeated = fit(np.repeat(data, weights, axis=0), np.repeat(GROUPS, weights))
    pd.testing.assert_frame_equal(
        weighted.summary_frame(), repeated.summary_frame(), rtol=1e-9, atol=0
    )
    np.testing.assert_allclose(weighted.cov_params(), repeated.cov_params(), rtol=1e-9)


def test_enormous_weights_keep_every_digit():
    weights = np.arange(1, 19) * 10**13
    jackknife = Cumulants(BASE, weights=weights, standardized=True).fit()
    unbiased = Cumulants(BASE, weights=weights, standardized=True).fit("unbiased")
    np.testing.assert_allclose(jackknife.bse, unbiased.bse, rtol=1e-10)  # they agree to O(1/n)


@pytest.mark.parametrize("maxlags", [0, 7, 9000])
def test_hac_of_a_mean_is_statsmodels(maxlags):
    x = np.random.default_rng(7).normal(size=20_000).cumsum()
    if maxlags < 100:
        ols = sm.OLS(x, np.ones(len(x)))
        truth = ols.fit(cov_type="HAC", cov_kwds={"maxlags": maxlags, "use_correction": True}).bse
    else:
        weights = 1 - np.arange(maxlags + 1) / (maxlags + 1)
        weights[1:] *= 2
        truth = np.sqrt(weights @ sm.tsa.acovf(x, nlag=maxlags) / (len(x) - 1))
    np.testing.assert_allclose(
        Cumulants(x, 1).fit("HAC", {"maxlags": maxlags}).bse, truth, rtol=1e-10
    )


@pytest.mark.parametrize("standardized", [False, True])
def test_clusters_of_one_row_give_the_jackknife(standardized):
    x = np.random.default_rng(8).exponential(size=20_001) + 1e8
    x[::7] = np.nan
    model = Cumulants(x, standardized=standardized)
    found = model.fit("cluster", {"groups": np.arange(len(x))})
    np.testing.assert_allclose(found.cov_params(), model.fit().cov_params(), rtol=1e-10)


@pytest.mark.parametrize("name", ["plain", "mean -1e15", "scale 1e-70", "outlier 1e12"])
def test_bootstrap_is_the_spread_of_exact_refits(name):
    x = SAMPLES[name]
    fit = Cumulants(x, standardized=True).fit("bootstrap", {"n_resamples": 12}, rng=9)
    picks = np.random.default_rng(9).integers(len(x), size=(12, len(x)))
    moved = x - np.median(x)  # exact where the mean is large
    refits = [
        [brute_force.statistic(moved[rows, None].tolist(), r, True) for r in ORDERS]
        for rows in picks
    ]
    refits = np.array(refits, float)
    np.testing.assert_allclose(fit.bse, refits.std(axis=0, ddof=1), rtol=1e-10)
    bounds = np.quantile(refits[:, 1:], [0.1, 0.9], axis=0).T
    # Bounds are offsets from the estimate, so they carry its rounding.
    slack = 1e-14 * np.abs(fit.params[1:, None]) + 1e-10 * np.abs(bounds)
    assert (abs(fit.conf_int(0.2, method="percentile")[1:] - bounds) <= slack).all()


def test_each_bootstrap_of_a_mean_tends_to_its_closed_form():
    n, draws = 60, {"n_resamples": 4000}
    x = np.random.default_rng(10).normal(size=n).cumsum()
    weights, groups = np.arange(n) % 4, np.arange(n) // 6

    def error(weights=None, **options):
        return Cumulants(x, 1, weights=weights).fit("bootstrap", draws | options, rng=0).bse[0]

    repeated = np.repeat(x, weights)
    assert error(weights) == pytest.approx(repeated.std() / len(repeated) ** 0.5, rel=0.04)
    assert error(groups=groups) == pytest.approx(x.reshape(10, 6).mean(1).std() / 10**0.5, rel=0.04)
    means = np.mean([np.roll(x, k) for k in range(5)], axis=0)
    assert error(block_length=5) == pytest.approx(means.std() / 12**0.5, rel=0.04)


def test_bootstrap_repeats_with_its_seed_and_shows_progress(capsys):
    model = Cumulants(BASE)
    first = model.fit("bootstrap", rng=1, progress=True)
    assert "Bootstrap" in capsys.readouterr().err
    assert (first.bse == model.fit("bootstrap", rng=np.random.default_rng(1)).bse).all()
    assert (first.bse != model.fit("bootstrap", rng=2).bse).all()


@pytest.mark.parametrize("kind", ["jackknife", "HAC", "cluster", "bootstrap"])
def test_what_cannot_vary_has_a_standard_error_of_exactly_zero(kind):
    whole = np.round(BASE * 100)
    data = pd.DataFrame({"a": whole, "b": 3 * whole + 1, "c": 0.1})
    orders = [{"a": 1, "b": 1}, {"c": 1}, {"c": 2}]
    fit = Cumulants(data, orders, standardized=True).fit(kind, KINDS.get(kind))
    assert fit.params.tolist() == pytest.approx([1, 0.1, 0], rel=1e-15, abs=0)
    assert fit.bse.tolist() == [0, 0, 0]
    assert any("is zero" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("data", "options", "kind", "cause"),
    [
        ([1, 2, 4], {}, "jackknife", "fewer observations than the order"),
        ([1, 2, 4, 9], {}, "jackknife", "standard error of 'k4': leaving out one observation"),
        ([1, 2, 4, 9, 3], {}, "unbiased", "'k3', 'k4': an unbiased variance needs twice"),
        ([2.5] * 9, {"standardized": True}, "jackknife", "constant column cannot"),
        ([0] * 9 + [1], {"standardized": True}, "HAC", "constant column to standardize"),
        ([0] * 9 + [1], {"standardized": True}, "bootstrap", "Some resamples"),
    ],
)
def test_each_nan_has_its_cause_and_spares_the_rest(data, options, kind, cause):
    with pytest.warns(EstimationWarning, match=cause):
        fit = Cumulants(data, **options).fit(kind)
    assert np.isfinite(fit.bse[:2]).all()
    assert np.isfinite(fit.cov_params()[:2, :2]).all()


@pytest.mark.parametrize(
    ("kind", "options", "error", "message"),
    [
        ("HC1", None, ValueError, "cov_type must be one of"),
        ("jackknife", {"maxlags": 1}, TypeError, "takes nothing"),
        ("hac", {"maxlag": 1}, TypeError, "takes 'maxlags'"),
        ("HAC", {"maxlags": 18}, ValueError, "past the limit of 17"),
        ("HAC", {"maxlags": -1}, ValueError, "at least 0"),
        ("cluster", None, ValueError, "needs cov_kwds"),
        ("cluster", {"groups": [1, 2]}, ValueError, r"shape \(18,\)"),
        ("cluster", {"groups": [1] * 18}, ValueError, "one cluster"),
        ("cluster", {"groups": [None, 1, 2] * 6}, ValueError, "missing label"),
        ("cluster", {"groups": "firm"}, KeyError, "no column or index level"),
        ("bootstrap", {"groups": GROUPS, "block_length": 2}, ValueError, "Choose one"),
        ("bootstrap", {"block_length": 18}, ValueError, "past the limit of 9"),
        ("bootstrap", {"n_resamples": 10**9}, ValueError, "past the limit"),
    ],
)
def test_bad_options_are_refused(kind, options, error, message):
    with pytest.raises(error, match=message):
        Cumulants(BASE).fit(kind, options)


def test_the_limits_of_each_covariance_name_a_way_out():
    with pytest.raises(ValueError, match="dropna"):
        Cumulants(table(missing=True)).fit("unbiased")
    with pytest.raises(ValueError, match=r"twice the order.*jackknife"):
        Cumulants(BASE, 15).fit("unbiased")
    with pytest.raises(ValueError, match="cov_type='cluster'"):
        Cumulants(BASE, weights=[10**9] * 18).fit("HAC")
    with pytest.raises(TypeError, match="rng is for"):
        Cumulants(BASE).fit(rng=1)
