import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

import kstats
from kstats import Cumulants
from kstats.models.cumulants import fit_cumulants


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.gamma(6, size=(80, 2)), rng.permutation(80), ["a", "b"])
    return data.assign(b=data.a + data.b)


def test_each_column_uses_its_own_rows(frame):
    frame.iloc[:9, 0] = frame.iloc[5:25, 1] = np.nan
    fit = Cumulants(frame).fit()
    assert fit.table().index.tolist() == [1, 2, 3, 4]
    assert fit.nobs == 80
    assert fit.table("counts").iloc[0].to_dict() == {"a": 71, "b": 60}
    for label, column in frame.items():
        alone = Cumulants(column.dropna()).fit()
        truth = kstats.kstat(column, [1, 2, 3, 4], nan_policy="omit")
        assert fit.table()[label].tolist() == truth.tolist()
        for statistic in ("bse", "pvalues"):
            np.testing.assert_allclose(fit.table(statistic)[label], getattr(alone, statistic))
        assert fit.t_test(f"k3({label})").pvalue == pytest.approx(alone.pvalues["k3"])


@pytest.mark.parametrize("kind", ["jackknife", "unbiased", "HAC", "cluster", "bootstrap"])
@pytest.mark.parametrize(("bad", "skipna"), [(np.nan, False), (np.inf, True)])
def test_a_bad_value_spoils_its_own_column_alone(frame, bad, skipna, kind):
    frame.iloc[3, 0] = bad
    options = {"groups": frame.index % 9} if kind == "cluster" else None
    with pytest.warns(EstimationWarning, match="'k1\\(a\\)'.*infinity, or a missing"):
        fit = Cumulants(frame, 2, skipna=skipna).fit(kind, options)
    assert fit.params.isna().tolist() == fit.bse.isna().tolist() == [True, True, False, False]
    assert fit.wald_test("k1(b) = 0, k2(b) = 0").pvalue < 1e-4
    assert fit.summary().as_text()


def test_the_accessor_fits_the_numbers_of_its_own_table(frame):
    frame.iloc[:9, 0] = np.nan
    weights = pd.Series(np.arange(80) % 4)  # aligned by its index
    fit = frame.kstat.fit(4, weights=weights, cov_type="HAC")
    truth = frame.kstat([1, 2, 3, 4], weights=weights)
    pd.testing.assert_frame_equal(fit.table(), truth, rtol=1e-14)
    assert fit.cov_type == "HAC"


def test_nothing_to_estimate_gives_nan_as_in_pandas():
    with pytest.warns(EstimationWarning, match="skipna=False"):
        fit = Cumulants([np.nan, 1, 2, 3, 5, 8], skipna=False).fit()
    assert np.isnan([fit.params, fit.bse, *fit.conf_int().T]).all()
    assert "skipna=False" in str(fit.summary())


@pytest.mark.parametrize("kind", ["cluster", "bootstrap"])
def test_a_column_within_one_cluster_has_no_standard_error(frame, kind):
    frame.loc[frame.index >= 10, "a"] = np.nan
    with pytest.warns(EstimationWarning, match="no standard error of 'k1"):
        fit = Cumulants(frame, 2).fit(kind, {"groups": frame.index // 10})
    assert fit.bse.isna().tolist() == [True, True, False, False]


def test_standardized_cumulants_are_pandas_own(frame):
    frame.iloc[:9, 0] = np.nan
    params = Cumulants(frame, joint=True, standardized=True).fit().params
    assert params["std_k1_1(a,b)"] == pytest.approx(frame.a.corr(frame.b), rel=1e-13)
    assert params["std_k3(a)"] == pytest.approx(frame.a.skew(), rel=1e-12)
    assert params["std_k4(b)"] == pytest.approx(frame.b.kurt(), rel=1e-12)
    assert params["k2(a)"] == pytest.approx(frame.a.var(), rel=1e-13)


@pytest.mark.parametrize(
    ("order", "joint", "names"),
    [
        (2, False, "k1(a) k2(a) k1(b) k2(b)"),
        ((4, 2), False, "k4(a) k2(a) k4(b) k2(b)"),
        (2, True, "k1(a) k1(b) k2(a) k1_1(a,b) k2(b)"),
        ([3], True, "k3(a) k2_1(a,b) k1_2(a,b) k3(b)"),
        ({"b": 1, "a": 2}, False, "k2_1(a,b)"),
        ([(0, 3), {"a": 1, "b": 1}], False, "k3(b) k1_1(a,b)"),
    ],
)
def test_orders_name_their_parameters(frame, order, joint, names):
    fit = Cumulants(frame, order, joint=joint).fit()
    assert fit.params.index.tolist() == fit.cov_params().columns.tolist() == names.split()
    assert fit.conf_int().index.equals(fit.params.index)


@pytest.mark.parametrize(
    ("order", "options", "error", "message"),
    [
        (0, {}, ValueError, "order must be at least 1"),
        (2.5, {}, ValueError, "whole number"),
        ("4", {}, TypeError, "whole number"),
        ([], {}, ValueError, "at least one"),
        ([2, 2], {}, ValueError, "twice"),
        (30, {}, ValueError, "without standard errors"),
        ((2, 1), {"joint": True}, ValueError, "ambiguous"),
        (100, {"joint": True}, ValueError, "number of parameters"),
        ({"z": 1}, {}, KeyError, "unknown column 'z'"),
        ([(0, 0)], {}, ValueError, "positive"),
        (2, {"weights": [0.5] * 80}, ValueError, "frequencies"),
        (2, {"weights": [0] * 80}, ValueError, "no row"),
        (2, {"skipna": "no"}, ValueError, "skipna must be"),
    ],
)
def test_bad_arguments_are_refused(frame, order, options, error, message):
    with pytest.raises(error, match=message):
        Cumulants(frame, order, **options)


def test_text_is_refused_unless_it_is_left_out(frame):
    mixed = frame.assign(firm=[f"f{i % 9}" for i in range(80)])
    with pytest.raises(TypeError, match=r"column 'firm'.*numeric_only"):
        Cumulants(mixed)
    truth = Cumulants(frame).fit("cluster", {"groups": mixed.firm.to_numpy()}).bse
    for data, groups in [
        (mixed, "firm"),
        (mixed, mixed.firm.sort_index()),
        (mixed.set_index("firm"), "firm"),
    ]:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        pd.testing.assert_series_equal(
            fit_cumulants(data, 4, numeric_only=True, **options).bse, truth
        )
    with pytest.raises(TypeError, match="no option 'weight'"):
        fit_cumulants(frame, 4, weight=1)


def test_containers_agree_and_are_left_unchanged(frame):
    whole = (frame * 10).round()
    whole.iloc[2, 1] = np.nan
    before, truth = whole.copy(), Cumulants(whole).fit().bse.to_numpy()
    polars = pytest.importorskip("polars").DataFrame(whole.to_dict("list"))
    array = whole.to_numpy()
    for data in (whole.astype("Int64"), whole.astype(object), polars, np.ma.masked_invalid(array)):
        np.testing.assert_allclose(Cumulants(data).fit().bse, truth, rtol=1e-13)
    assert isinstance(Cumulants(array.tolist()).fit().params, np.ndarray)
    pd.testing.assert_frame_equal(whole, before)


def test_tests_agree_with_scipy_and_statsmodels(frame):
    fit = Cumulants(frame, 3).fit()
    paired = stats.ttest_rel(frame.b - 6, frame.a)
    found = fit.t_test("k1(b) - k1(a) = 6")
    assert (found.tvalue[0], found.pvalue) == pytest.approx(tuple(paired))
    np.testing.assert_allclose(found.conf_int()[0] - 6, paired.confidence_interval())
    interval = stats.ttest_1samp(frame.a, 0).confidence_interval(0.9)
    np.testing.assert_allclose(fit.conf_int(0.1).loc["k1(a)"], interval)

    hypotheses, cov = "k3(a) = 1, 2*k2(a) = k2(b)", fit.cov_params()  # cov_p selects statsmodels'
    for use in (True, False):
        ours, theirs = (fit.wald_test(hypotheses, cov_p, use_f=use) for cov_p in (None, cov))
        assert (ours.statistic, ours.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))
        ours, theirs = (fit.t_test(hypotheses, cov_p, use_t=use) for cov_p in (None, cov))
        np.testing.assert_allclose(ours.summary_frame(), theirs.summary_frame())
    matrix = np.eye(6)[[2, 5]]
    assert fit.f_test((matrix, [1, 2])).pvalue == fit.wald_test("k3(a) = 1, k3(b) = 2").pvalue
    np.testing.assert_array_equal(fit.cov_params(r_matrix=matrix), cov.iloc[[2, 5], [2, 5]])
    with pytest.raises(ValueError, match="row of zeros"):
        fit.t_test(np.zeros(6))
    with pytest.warns(ValueWarning, match="rank 1"):
        assert fit.wald_test(matrix[[0, 0]]).pvalue == pytest.approx(fit.pvalues["k3(a)"])


@pytest.mark.filterwarnings("ignore:The estimate or the standard error")
@pytest.mark.parametrize("scale", [1e-200, 1e-40, 1e60, 1e200])
def test_tests_do_not_depend_on_the_units(frame, scale):
    plain, scaled = Cumulants(frame).fit(), Cumulants(frame * scale).fit()
    np.testing.assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-11)
    hypotheses = "2*k1(a) = k1(b), k3(a) = 0, k4(a) = k4(b)"
    assert scaled.wald_test(hypotheses).pvalue == pytest.approx(plain.wald_test(hypotheses).pvalue)
    np.testing.assert_allclose(scaled.t_test(hypotheses).pvalue, plain.t_test(hypotheses).pvalue)
    with pytest.warns(EstimationWarning, match="beyond the range of doubles"):
        scaled.cov_params()


def test_an_estimate_out_of_range_is_reported(frame):
    with pytest.warns(EstimationWarning, match="'k4' is beyond the range"):
        Cumulants(frame.a * 1e-90).fit()


def test_any_labels_stay_text(frame):
    data = pd.concat([frame, frame**2], axis=1).set_axis(["<b>", "a_$x^2$", 7, 7], axis=1)
    fit = Cumulants(data, 2).fit()
    assert fit.table().columns.equals(data.columns)
    assert fit.t_test("k1(7) = k1(7.1), k2(a_$x^2$) = k2(<b>)").effect.shape == (2,)
    summary = fit.summary()
    assert "k2(<b>)" in summary.as_text()
    assert "<b>" not in summary.as_html()
    assert r"a\_\$x\textasciicircum{}2\$" in summary.as_latex()
    figure = fit.plot()
    figure.canvas.draw()
    assert figure.axes[1].get_yticklabels()[1].get_text() == r"k2(a_\$x^2\$)"


def test_the_summary_shows_small_numbers(frame):
    fit = Cumulants(frame.a * 1e-2).fit()
    row = next(line for line in str(fit.summary()).splitlines() if line.startswith("k2"))
    shown = [float(cell) for cell in row.split()[1:3]]
    assert shown == pytest.approx([fit.params["k2"], fit.bse["k2"]], rel=5e-3)
    assert "k4" in summary_col([fit, fit], include_r2=False).as_text()


def test_the_plot_draws_the_intervals(frame):
    fit = Cumulants(frame, 3).fit()
    panel = fit.plot(0.1).axes[2]
    drawn = np.array(panel.collections[0].get_segments())[:, :, 0]
    np.testing.assert_array_equal(drawn, fit.conf_int(0.1).loc[["k3(a)", "k3(b)"]])


def test_results_survive_pickling_and_the_removal_of_data():
    x = pd.Series(np.random.default_rng(1).normal(size=20_000))
    fit = Cumulants(x, weights=np.ones(len(x))).fit()
    text, quantile = str(fit.summary()), fit.quantile(0.1)
    assert pickle.loads(pickle.dumps(fit)).model.fit("HAC").bse.notna().all()
    fit.remove_data()
    stored = pickle.dumps(fit)
    assert len(stored) < 10_000
    fit = pickle.loads(stored)
    assert (str(fit.summary()), fit.quantile(0.1)) == (text, quantile)
    assert "frequencies" in text
    for call in (fit.model.fit, fit.plot_density):
        with pytest.raises(ValueError, match="remove_data"):
            call()


def test_a_fitted_model_stands_for_its_residuals(frame):
    counts = np.arange(80) % 3 + 1
    ols, wls = smf.ols("b ~ a", frame).fit(), smf.wls("b ~ a", frame, weights=frame.a).fit()
    glm = smf.glm("b ~ a", frame, family=sm.families.Poisson(), freq_weights=counts).fit()
    arima = sm.tsa.ARIMA(frame.a.to_numpy().cumsum() + 1e4, order=(0, 1, 0)).fit()
    var = sm.tsa.VAR(frame.reset_index(drop=True)).fit(1)
    part = smf.wls("b ~ a", frame, weights=np.sign(counts - 1)).fit()
    for results, values in [
        (ols, ols.resid),
        (wls, wls.resid * frame.a**0.5),
        (glm, np.repeat(glm.resid_pearson, counts)),
        (arima, arima.resid[1:]),
        (var, var.resid),
        (part, part.resid[counts > 1]),
    ]:
        fit = Cumulants(results).fit()
        np.testing.assert_allclose(fit.bse, Cumulants(values).fit().bse, rtol=1e-10)
        assert any("not exactly unbiased" in note for note in fit.notes)
    ols.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        Cumulants(ols)
    with pytest.raises(TypeError, match="censored"):
        Cumulants(kstats.Tobit.from_formula("b ~ a", frame.clip(lower=9), left=9).fit())
