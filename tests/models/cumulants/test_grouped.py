import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from tests.models.cumulants import brute_force
from tests.models.cumulants.test_storage import stored

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
XY = ["x", "y"]
SAMPLED = {"weights": "w", "weight_type": "sampling"}


def table(sizes, seed=0):
    rng = np.random.default_rng(seed)
    firm = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x, y = rng.gamma(3, size=(2, len(firm)))
    others = {"w": rng.integers(0, 4, len(firm)), "site": rng.integers(0, 7, len(firm))}
    return pd.DataFrame({"firm": firm, "x": x, "y": x + y, **others}, rng.permutation(len(firm)))


def awkward():
    """Groups of one size and of many, with gaps, and each hard in a way of its own."""
    data = table([12] * 6 + [5] * 5 + [1, 2, 3, 4, 13, 40, 41, 300])
    firm = data["firm"]
    data.loc[firm == 0, "x"] = 3.0
    data.loc[firm == 1, "x"] += 1e12
    data.loc[firm == 2, XY] *= 1e-70
    data.loc[firm == 3, "y"] = data["x"]
    data.loc[data.index[firm == 4][0], "x"] = 1e11
    data.loc[data.index[firm == 15][0], "y"] = np.inf
    data.loc[(firm > 15) & (data.index % 9 == 0), "y"] = np.nan
    return data


def assert_same_fit(ours, alone, method="adjusted"):
    for part in ("params", "counts"):
        np.testing.assert_allclose(getattr(ours, part), getattr(alone, part), rtol=2e-10)
    np.testing.assert_allclose(ours.bse, alone.bse, rtol=1e-9)
    np.testing.assert_allclose(*(x.conf_int(method=method) for x in (ours, alone)), rtol=1e-7)
    unit = np.where(alone.bse > 1e-150, alone.bse, np.nan)
    covariances = (np.asarray(x.cov_params()) / unit / unit[:, None] for x in (ours, alone))
    np.testing.assert_allclose(*covariances, atol=1e-9)
    assert (ours.nobs, ours.cov_kwds, ours.notes) == (alone.nobs, alone.cov_kwds, alone.notes)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 8},
        {"standardized": True, "weights": "w"},
        {"order": 3, "joint": True, "standardized": True},
        {"skipna": False},
        {"standardized": True, **SAMPLED},
        {"cov_type": "HAC", **SAMPLED},
        {"cov_type": "HAC", "standardized": True},
        {"cov_type": "HAC", "weights": "w", "use_t": False},
        {"cov_type": "cluster", "cov_kwds": {"groups": "site"}, "standardized": True},
        {"cov_type": "unbiased", "order": [{"x": 2}, {"x": 3}], "standardized": True},
    ],
)
def test_each_group_gets_the_fit_of_its_rows_alone(options):
    data = awkward()
    fit = data.kstat.groupby("firm")[XY].fit(**options)
    frame, compared = fit.summary_frame(), 0
    for key, rows in data.groupby("firm"):
        if ("weights" in options and not rows["w"].any()) or (
            "cov_kwds" in options and rows["site"].nunique() < 2
        ):
            assert fit.bse.loc[key].isna().all()
            continue
        assert_same_fit(fit[key], rows.kstat[XY].fit(**options))
        assert frame.loc[key].equals(fit[key].summary_frame())
        compared += 1
    assert compared >= 17


@pytest.mark.parametrize("standardized", [False, True])
def test_groups_of_one_size_match_refitting_in_exact_arithmetic(standardized):
    data = awkward().query("firm in (1, 2, 4, 5, 6, 7, 8, 9)")
    fit = data.kstat.groupby("firm")["x"].fit(standardized=standardized)
    for key, rows in data.groupby("firm"):
        orders = [(1,), (2,), (3,), (4,)]
        truth = brute_force.jackknife(rows["x"].to_numpy(), orders, standardized=standardized)
        brute_force.assert_matches(fit[key], truth)


@pytest.mark.parametrize("unit", [{}, {"groups": "site"}, {"block_length": 3}])
def test_a_bootstrap_draws_within_each_group_in_turn(unit):
    data, rng = table([20, 30, 25]), np.random.default_rng(1)
    options = {"cov_type": "bootstrap", "cov_kwds": {"n_resamples": 40, **unit}, "weights": "w"}
    data["site"] = data.groupby("firm").cumcount() // 4 + 100 * data["firm"]
    fit = data.kstat.groupby("firm")["x"].fit(3, rng=1, **options)
    for key, rows in data.groupby("firm"):
        alone = rows.kstat["x"].fit(3, rng=rng, **options)
        assert_same_fit(fit[key], alone, "studentized")
        np.testing.assert_allclose(
            stored(fit).conf_int(method="studentized").loc[key],
            alone.conf_int(method="studentized"),
        )


def test_labels_are_those_of_pandas_with_several_keys_gaps_and_unused_categories():
    data = table([30, 30, 30]).astype({"x": "Float32", "w": np.int8})
    data["firm"] = pd.Categorical.from_codes(data["firm"] - 1, ["b", "a", "unused"])
    for options in ({"observed": False}, {"observed": True, "dropna": False, "sort": False}):
        keys = ["firm", data["w"] > 1]
        fit = data.kstat.groupby(keys, **options)["x"].fit(2)
        variances = data.astype({"x": float}).groupby(keys, **options)["x"].var()
        pd.testing.assert_series_equal(fit.params["k2"], variances, check_names=False)
        assert fit.summary_frame().index.names == ["firm", "w", "parameter"]
        assert [x.params["k2"] for _, x in fit.items()] == pytest.approx(variances, nan_ok=True)
        assert all(key in fit for key in fit)
        assert "a" not in fit
    with pytest.raises(KeyError, match="There is no group 'c'"):
        fit["c"]


def test_one_warning_names_the_groups_that_lack_a_number():
    data = table([30, 2, 30]).astype({"firm": pd.CategoricalDtype(range(4))})
    with pytest.warns(
        EstimationWarning, match="'k3' in the groups 1, 3: there are fewer"
    ) as caught:
        fit = data.kstat.groupby("firm", observed=False)["x"].fit([3])
    assert len(caught) == 1
    assert fit[3].nobs == 0
    assert "fewer observations" in str(fit[3].summary())


@pytest.mark.parametrize("remove_data", [False, True])
def test_stored_results_are_the_same(remove_data):
    grouped = table([20, 30]).kstat.groupby("firm")[[*XY, "site"]]
    fit = grouped.fit(2, weights="w", cov_type="cluster", cov_kwds={"groups": "site"})
    if remove_data:
        fit.remove_data()
    twin = stored(fit)
    assert str(twin.summary(method="adjusted")) == str(fit.summary(method="adjusted"))
    assert twin.test_equal("k2(x)") == fit.test_equal("k2(x)")
    assert_same_fit(stored(twin[1]), fit[1])
    assert (twin[1].model.endog is None) == remove_data
    if not remove_data:
        assert_same_fit(twin[1].model.fit("cluster", {"groups": "site"}), fit[1])


@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
def test_equality_of_one_parameter_is_cochrans_test(scale):
    data = table([300, 400, 500, 2])
    plain = data.kstat.groupby("firm")["x"].fit(2)
    expected = combine_effects(plain.params["k2"][:3].values, plain.bse["k2"][:3].values ** 2)
    fit = (data["x"] * scale).to_frame().kstat.groupby(data["firm"]).fit(2)
    with pytest.warns(EstimationWarning, match="leaves out the groups .*: 3"):
        test = fit.test_equal("k2")
    assert test == pytest.approx((expected.q, stats.chi2.sf(expected.q, 2), 2))


def test_equality_of_several_allows_for_clusters_that_groups_share():
    data = table([400, 400, 400]).assign(site=np.arange(1200) // 10)
    data["x"] += np.sin(data["site"]) * 3
    # The same estimates as the columns of one table, which are missing outside their group.
    wide = pd.DataFrame({f"x{g}": data["x"].where(data["firm"] == g) for g in range(3)})
    same = "k1(x0) = k1(x1) = k1(x2), k2(x0) = k2(x1) = k2(x2)"
    for options in ({}, {"cov_type": "cluster", "cov_kwds": {"groups": data["site"]}}):
        expected = wide.kstat.fit(2, **options).wald_test(same, use_f=False)
        test = data.kstat.groupby("firm")["x"].fit(2, **options).test_equal()
        assert test == pytest.approx((expected.statistic, expected.pvalue, 4))


def test_many_small_groups_are_told_that_the_test_rejects_too_often():
    fit = table([30] * 200).kstat.groupby("firm")["x"].fit(2)
    with pytest.warns(SpecificationWarning, match="p-value is unreliable"):
        assert fit.test_equal("k2").pvalue < 0.001  # although the groups agree
    with pytest.raises(KeyError, match="no parameter 'k3'"):
        fit.test_equal("k3")


def test_the_forest_plot_draws_each_interval():
    fit = table([30, 40, 50]).kstat.groupby("firm")[XY].fit(3)
    axes = fit.plot("k3", method="adjusted", fig=Figure()).axes
    assert [ax.get_title() for ax in axes] == ["k3(x)", "k3(y)"]
    drawn = np.array(axes[1].collections[0].get_segments())[:, :, 0]
    assert drawn.tolist() == fit.conf_int(method="adjusted").xs("k3(y)", level=1).values.tolist()


@pytest.mark.parametrize("options", [{}, {"dropna": False}, {"as_index": False, "sort": False}])
def test_transform_is_labelled_as_pandas_does(options):
    data = table([9, 1, 8, 7]).set_axis(np.arange(25) // 2)
    data["firm"] = data["firm"].where(data["firm"] != 2)
    ours, theirs = data.kstat.groupby("firm", **options), data.groupby("firm", **options)
    pd.testing.assert_frame_equal(ours.transform("kstat", 2), theirs.transform("var"))
    pd.testing.assert_series_equal(ours["x"].transform("kstat", 1), theirs["x"].transform("mean"))
    variances = theirs[XY].transform("var").sum(axis=1, skipna=False)
    of_sum = (data["x"] + data["y"]).groupby(data["firm"], dropna=theirs.dropna).transform("var")
    joint = ours.transform("joint", {"x": 1, "y": 1})
    pd.testing.assert_series_equal(joint, (of_sum - variances) / 2)
    with pytest.raises(ValueError, match="verb must be"):
        ours.transform("var")
