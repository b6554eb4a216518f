"""Data as files and other libraries deliver them: read as meant, or refused with the cause."""

import inspect
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import kstats as ks
from tests.integration.entries import (
    BY_FORMULA,
    CLEAN,
    COV,
    ENTRIES,
    LAWS,
    ON_ARRAYS,
    ON_FRAMES,
    XZ,
)
from tests.test_public_api import public_calls

X = CLEAN["x"]
NOT_NUMBERS = {
    r"text such as '0,375'.*decimal=','": X.astype(str).str.replace(".", ","),
    r"text such as 'n\.a\.'.*na_values": X.astype(object).mask(X.index == 5, "n.a."),
    r"text such as '0\.375'": X.astype("string"),
    "dates": pd.date_range("2024", periods=len(X)),
    "categorical": X.astype("category"),
}


@pytest.mark.parametrize("cause", NOT_NUMBERS)
def test_other_columns_are_refused_by_name_and_cause(cause):
    frame = CLEAN.assign(x=NOT_NUMBERS[cause])
    for entry in ON_ARRAYS | ON_FRAMES if cause in ("dates", "categorical") else ENTRIES:
        if entry == "mvn.censored" and cause != "dates":
            continue  # whose job is to read text and categories
        with pytest.raises(TypeError, match=f"column 'x'.*{cause}"):
            ENTRIES[entry](frame)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("1,234", r"thousands=','\) or read_csv\(decimal=','"),
        ("1,234.5", r"read_csv\(thousands=','\)\.$"),
        ("1.234,5", r"decimal=',', thousands='\.'"),
    ],
)
def test_advice_on_commas_does_not_guess(text, advice):
    with pytest.raises(TypeError, match=advice):
        ks.kstat(["12", text])


@pytest.mark.parametrize("entry", ["mvn.moment", "mvn.fit", "mvn.kde", "Tobit", *BY_FORMULA])
def test_an_empty_column_is_named(entry):
    with pytest.raises(ValueError, match=r"Every value of column '.*x.*' is missing"):
        ENTRIES[entry](CLEAN.assign(x=None))


def test_a_formula_makes_categories_of_numerals_and_dates_only_when_asked():
    frame = CLEAN.assign(t=CLEAN["w"].astype(str), day=pd.to_datetime(CLEAN["w"], unit="D"))
    frame["not t"] = "level " + frame["t"]

    def fit(terms):
        return ks.Tobit.from_formula(f"y ~ {terms}", frame).fit()

    for terms in ("t", "x * (z + t)", "Q('t')", "I(t + t)", "np.log(t)", "day"):
        with pytest.raises(TypeError, match=r"For categories, write C\((t|day)\)"):
            fit(terms)
    for terms in ("C(t)", "C(day)", "Q('not t')", "I(t == '1') + I('2' == t)", "C(t.astype(int))"):
        assert fit(terms).llf == pytest.approx(fit("C(w)").llf)
    with pytest.raises(ValueError, match="categories in column 'id' is 2,400, past the limit"):
        ks.Tobit.from_formula("y ~ C(id)", pd.concat([CLEAN] * 50).assign(id=range(2400)))
    with pytest.raises(TypeError, match="column 'x' holds text"):
        fit("x").predict(frame.astype({"x": str}))
    with pytest.raises(KeyError, match=r"unknown column 'x'.*' x'"):
        ks.Tobit.from_formula("y ~ x", CLEAN.rename(columns={"x": " x"}))


@pytest.mark.parametrize("typo", ["Café", " café", "café.", "cafe\u0301", "\uff43afé"])
def test_a_level_that_was_typed_in_two_ways_is_named(typo, engine, recwarn):
    frame = CLEAN.assign(shop=np.array(["bar", "café", typo])[CLEAN["w"] - 1])
    fit = ks.Tobit.from_formula("y ~ shop", frame.astype({"shop": "category"})).fit()
    assert not recwarn
    with pytest.warns(UserWarning, match=f"column 'shop', 'café', {typo!r} look alike"):
        assert ks.Tobit.from_formula("y ~ shop", frame).fit().llf == pytest.approx(fit.llf)


def test_a_base_level_that_no_row_of_the_fit_has_is_named(engine):
    with pytest.raises(ValueError, match=r"No row of the fit has C\(w, .*\) = 2.*base level"):
        ks.Tobit.from_formula("y ~ C(w, Treatment(2))", CLEAN, weights=1 * (CLEAN["w"] != 2))


@pytest.mark.parametrize(("term", "advice"), [("poly(x, 2)", "x + I("), ("cosh(x)", "np.cosh()")])
def test_the_advice_for_an_unknown_function_means_the_same(term, advice):
    with pytest.raises(ValueError, match=re.escape(f"Write {advice}")):
        ks.Tobit.from_formula(f"y ~ {term}", CLEAN)


def test_polars_frames_go_by_label():
    law, fit = CLEAN[XZ].mvn.distribution(), ks.Tobit(CLEAN["y"], CLEAN[XZ]).fit()
    limits = CLEAN[XZ] - [9, 0.5] * (CLEAN[["s"]].to_numpy() > 0)
    cases = [
        (fit.predict, CLEAN[XZ]),
        (law.probability, CLEAN[XZ]),
        (lambda cov: ks.MultivariateNormal(law.mean(), cov).cov(), law.cov()),
        (lambda left: ks.MultivariateTobit(CLEAN[XZ], CLEAN["w"], left).fit().params, limits),
    ]
    for call, frame in cases:
        turned = frame.iloc[::-1, ::-1] if len(frame) == 2 else frame.iloc[:, ::-1]
        np.testing.assert_array_equal(call(pl.from_pandas(turned)), call(frame))


def test_numeric_only_keeps_every_kind_of_polars_number():
    columns = {"a": [1, None, 3], "b": [True, None, False], "c": [Decimal(1)] * 3, "t": [*"uvw"]}
    fit = ks.Cumulants(pl.DataFrame(columns), 1, numeric_only=True).fit()
    assert fit.params.to_dict() == {"k1(a)": 2, "k1(b)": 0.5, "k1(c)": 1}


def test_weights_by_name_cost_numeric_only_no_polars_decimal():
    frame = pl.from_pandas(CLEAN[["x", "z", "w"]]).cast({"x": pl.Decimal(12, 4)})
    options = {"weights": "w", "numeric_only": True}
    means = np.average(CLEAN[XZ], axis=0, weights=CLEAN["w"])
    np.testing.assert_allclose(ks.Cumulants(frame, 1, **options).fit().params, means)
    expected = ks.GaussianKDE(CLEAN[XZ], COV, weights=CLEAN["w"]).pdf([0, 0])
    assert ks.GaussianKDE(frame, COV, **options).pdf([0, 0]) == expected


def test_no_value_is_read_from_under_a_mask():
    row = np.ma.array([1, 2, -999, 3], mask=[0, 0, 1, 0])
    assert ks.kstat([row, row], axis=1, nan_policy="omit").tolist() == [1, 1]
    with pytest.raises(ValueError, match=r"scale\[0, 1\] is .*nan"):
        ks.Wishart(3, np.ma.array([[1, 0j], [0, 1]], mask=[[0, 1], [1, 0]]), field="complex")


@pytest.mark.parametrize("text", ["<0.5", "> 200", "ND"])
def test_text_for_a_detection_limit_is_not_advised_away(text):
    with pytest.raises(TypeError, match="censored") as caught:
        pd.DataFrame({"lead": ["1.5", text, "2.5"]}).kstat(2)
    assert "coerce" not in str(caught.value)


@pytest.mark.parametrize("dtype", [np.int8, np.int64, bool])
def test_the_gaps_of_a_sparse_column_are_missing_values(dtype):
    column = pd.Series([1, 0, 1], dtype=dtype).astype(pd.SparseDtype(dtype, np.nan))
    assert column.reindex(range(5)).kstat([1, 2]).tolist() == pytest.approx([2 / 3, 1 / 3])


def test_a_covariance_is_as_symmetric_and_as_definite_as_its_dtype_allows():
    rows = np.random.default_rng(0).normal(size=(3, 6))
    singular = rows.T @ rows
    np.testing.assert_allclose(
        ks.MultivariateNormal(np.zeros(6), singular.astype("float32")).cov(), singular, atol=1e-5
    )
    skewed = np.add(COV, [[0, 1e-8], [0, 0]])
    np.testing.assert_allclose(ks.MultivariateNormal([0, 0], skewed).cov(), COV, rtol=1e-7)
    with pytest.raises(ValueError, match="symmetric"):
        ks.MultivariateNormal([0, 0], np.add(COV, [[0, 1e-3], [0, 0]]))


@pytest.mark.parametrize("column", [pa.array, pl.Series, lambda x: pd.array(x, "Int64")])
def test_a_null_costs_big_integers_no_digit(column):
    assert ks.kstat(column([2**60, None, 2**60 + 1, 2**60 + 2]), nan_policy="omit") == 1


def test_a_wrong_argument_names_no_private_class():
    model = ks.Heckman.from_formula("y ~ x", CLEAN, selection="s ~ x + z")
    views = [CLEAN.kstat, CLEAN.kstat.groupby("g"), CLEAN.kstat.rolling(5), CLEAN[XZ].mvn]
    fits = [model, model.fit(), CLEAN[XZ].mvn.fit(), CLEAN["x"].kstat.fit()]
    public = {name.partition(".")[0] for name, _ in public_calls()}
    for each in [*LAWS.values(), *views, *fits]:
        owner = type(getattr(each, "_results", each))
        for name, method in inspect.getmembers(owner, inspect.isfunction):
            if name[0] != "_" and name != "quadratic_form" and "kstats" in method.__module__:
                with pytest.raises(TypeError) as caught:
                    getattr(each, name)(*range(12))
                assert set(re.findall(r"(\w+)\.\w+\(\)", str(caught.value))) <= public
