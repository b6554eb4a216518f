import math

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning

import kstats
from kstats.typing import DeltaResults
from tests.integration.entries import CLEAN, XZ
from tests.test_storage import reloaded

pytestmark = pytest.mark.filterwarnings("error")
X = np.random.default_rng(0).gamma(3, size=300)


def estimates(values, errors):
    return DeltaResults(["a", "b"], np.array(values), np.array(errors), np.eye(2), None)


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_a_ratio_of_cumulants_has_the_error_of_its_gradient_at_any_scale(scale):
    plain = kstats.Cumulants(X).fit()
    _, k2, _, k4 = plain.params
    gradient = np.array([0, -k4 / k2**2, 0, 1 / k2])
    expected = math.sqrt(gradient @ plain.cov_params() @ gradient) * scale**2
    for data in (X * scale, pd.DataFrame({"x": X * scale})):
        fit = kstats.Cumulants(data).fit()
        for function in (lambda p: p["k4"] / p["k2"], lambda p: [p[3] / p[1]]):
            assert fit.delta_method(function).bse.item() == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("function", "values", "errors", "expected"),
    [
        (lambda p: math.log(p["a"]), (1e-30, 0), (1, 1), 1e30),
        (lambda p: 1 / p["a"], (-1e-9, 0), (1, 1), 1e18),
        (lambda p: np.arctanh(p["a"]), (1 - 2**-30, 0), (0.1, 1), 0.1 / (2**-29 - 2**-60)),
        (lambda p: np.exp(1e3 * (p["a"] - 1e9)), (1e9, 0), (1e-3, 1), 1),
        (lambda p: np.log(p["a"]), (1e12, 0), (1e-2, 1), 1e-14),
        (lambda p: p["a"] / p["b"] - 1, (1e9, 1e9 + 1), (3e-2, 4e-2), 5e-11),
        (lambda p: p["a"] * p["b"], (0, 1e-200), (1e100, 1e-201), 1e-100),
        (lambda p: abs(p["a"]) + max(p["b"] - 1e9, 0), (1e-3, 1e9 + 0.5), (3, 4), 5),
        (lambda p: p["a"] ** 3 + p["b"], (0, 1), (1, 2), 2),
        (lambda p: np.sin(p["a"]), (1, np.nan), (100, np.nan), 100 * math.cos(1)),
        (lambda p: p["a"] ** 2, (0, 1), (1, np.nan), 0),
    ],
)
def test_derivatives_near_poles_kinks_and_the_limits_of_rounding(
    function, values, errors, expected
):
    found = estimates(values, errors).delta_method(function).bse.item()
    assert found == pytest.approx(expected, rel=1e-7, abs=0)


FITS = {
    "Tobit": lambda: kstats.Tobit.from_formula("y ~ x + z", CLEAN).fit(
        cov_type="cluster", cov_kwds={"groups": CLEAN["g"]}, use_t=True
    ),
    "arrays": lambda: kstats.Tobit(CLEAN["y"].to_numpy(), CLEAN[XZ].to_numpy()).fit(),
    "Heckman": lambda: kstats.Heckman.from_formula("y ~ x", CLEAN, selection="s ~ x + z").fit(),
    "normal": lambda: CLEAN[XZ].mvn.fit(),
    "Cumulants": lambda: CLEAN[XZ].kstat.fit(2, cov_type="HAC"),
}


@pytest.mark.parametrize("name", FITS)
def test_a_linear_function_is_the_t_test(name):
    fit = FITS[name]()
    matrix = np.random.default_rng(0).normal(size=(2, len(fit.params)))
    found = reloaded(fit.delta_method(lambda p: pd.Series(matrix @ p, ["u", "v"])))
    test = fit.t_test(matrix)
    np.testing.assert_allclose(found.conf_int(0.1), test.conf_int(0.1), rtol=1e-9)
    np.testing.assert_allclose(found.pvalues, test.pvalue, rtol=1e-7)
    np.testing.assert_allclose(
        found.cov_params(), matrix @ np.asarray(fit.cov_params()) @ matrix.T, rtol=1e-9
    )
    assert found.summary().tables[0].data[2][0] == "v"


def test_a_normal_fit_whose_covariances_are_out_of_range():
    fits = (CLEAN[XZ].mul(scale).mvn.fit() for scale in (1, 1e-100))
    plain, tiny = (fit.delta_method(lambda p: p.iloc[3] / p.iloc[2]).bse.item() for fit in fits)
    assert tiny == pytest.approx(plain, rel=1e-8)


def test_margins_give_a_contrast_of_predictions():
    fit = kstats.Tobit.from_formula("y ~ x + C(s)", CLEAN).fit()
    contrast = fit.average_prediction(at={"s": [1, 0]}).delta_method(lambda p: p[1] - p[0])
    effect = fit.margins("s")
    assert contrast.params.item() == pytest.approx(effect.margeff.item())
    assert contrast.bse.item() == pytest.approx(effect.margeff_se.item())


def test_in_groups_it_is_applied_to_each():
    def ratios(p):
        return {"cv": math.sqrt(p["k2"]) / p["k1"], "mean": p["k1"]}

    keys = np.minimum(np.arange(300) // 149, 2)
    with pytest.warns(EstimationWarning, match="group 2"):
        fit = pd.Series(X).kstat.groupby(keys).fit(2)
    with pytest.warns(EstimationWarning, match="no standard error of 'cv' in some groups"):
        table = reloaded(fit.delta_method(ratios)).summary_frame()
    for key in (0, 1):
        alone = kstats.Cumulants(X[keys == key], 2).fit().delta_method(ratios)
        np.testing.assert_allclose(table.loc[key], alone.summary_frame(), rtol=1e-7)
    assert table.loc[2, "bse"].isna().tolist() == [True, False]


def test_what_has_no_answer_is_said():
    given = estimates((0.0, 2.0), (1.0, 1.0))
    with pytest.warns(EstimationWarning, match="no derivative"):
        assert np.isnan(given.delta_method(lambda p: math.sqrt(p["a"])).bse.item())
    with pytest.warns(kstats.AccuracyWarning, match="not smooth"):
        given.delta_method(lambda p: p["a"] > 0)
    with pytest.warns(EstimationWarning, match="beyond the range"):
        fit = kstats.Cumulants(X * 1e-100).fit()
    with pytest.warns(EstimationWarning, match="beyond the range"):
        assert np.isnan(fit.delta_method(lambda p: p["k4"] / p["k2"]).params.item())
    with pytest.raises(KeyError, match="no estimate 'c', only 'a', 'b'"):
        given.delta_method(lambda p: p["c"])
    with pytest.raises(TypeError, match="must return a number"):
        given.delta_method(lambda p: None)
    with pytest.raises(TypeError, match="must be callable"):
        given.delta_method("a / b")
