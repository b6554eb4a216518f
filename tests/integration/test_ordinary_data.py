"""Data as files and other libraries deliver them: the same answer, or an error that says why."""

import functools
import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import kstats as ks
from tests.integration.entries import BY_FORMULA, CLEAN, ON_ARRAYS, ON_FRAMES, XZ, numbers

ENTRIES = ON_ARRAYS | ON_FRAMES | BY_FORMULA
TABLES = {
    "complete": CLEAN,
    "holes": CLEAN.assign(x=CLEAN["x"].mask(CLEAN.index % 20 == 3)),
}


def through(kind, frame, **options):
    file = io.BytesIO()
    getattr(frame, f"to_{kind}")(file, index=False)
    file.seek(0)
    return getattr(pd, f"read_{kind}")(file, **options)


def decimals(frame):
    return frame.map(lambda entry: None if pd.isna(entry) else Decimal(entry))


def awkward(array):
    array = np.flip(np.flip(array).astype(array.dtype.newbyteorder(">"), order="C"))
    array.flags.writeable = False
    return array


FRAMES = {
    "nullable CSV": lambda d: through("csv", d, dtype_backend="numpy_nullable"),
    "Arrow CSV": lambda d: through("csv", d, dtype_backend="pyarrow"),
    "Excel objects": lambda d: through("excel", d, dtype=object),
    "Parquet decimals": lambda d: through("parquet", decimals(d)),
    "Arrow decimals": lambda d: through("parquet", decimals(d), dtype_backend="pyarrow"),
    "objects with NA": lambda d: d.astype(object).where(d.notna(), pd.NA),
    "float32": lambda d: d.astype("float32"),
    "sparse": lambda d: d.astype(pd.SparseDtype(float)),
    "repeated index": lambda d: d.set_axis(["é", "<b>"] * (len(d) // 2) + ["é"] * (len(d) % 2)),
}
ARRAYS = {
    "list with None": lambda a: np.where(np.isnan(a), None, a).tolist(),
    "big-endian, read-only and reversed": awkward,
    "masked": lambda a: np.ma.array(np.nan_to_num(a, nan=-999), mask=np.isnan(a)),
}
POLARS = {
    "nulls": pl.from_pandas,
    "decimals": lambda d: pl.from_pandas(d).cast(pl.Decimal(12, 4)),
}


class Arrays:
    """Hands out the columns and the tables of a frame in another container."""

    def __init__(self, frame, convert=np.asarray):
        self.frame, self.convert = frame, convert

    def __getitem__(self, key):
        return self.convert(self.frame[key].to_numpy())


def outcome(entry, data):
    """The numbers, or None if a missing value is refused in so many words."""
    try:
        return numbers(ENTRIES[entry](data))
    except Exception as error:
        if re.search("is nan|is missing|has a missing", str(error), re.IGNORECASE):
            return None
        raise


@functools.cache
def expected(entry, table, labelled):
    found = outcome(entry, TABLES[table] if labelled else Arrays(TABLES[table]))
    assert table != "complete" or np.isfinite(found).any()
    return found


def check_same(entries, table, data, labelled=True):
    for entry in entries:
        found, wanted = outcome(entry, data), expected(entry, table, labelled)
        assert (found is None) == (wanted is None), entry
        if wanted is not None:
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12, err_msg=entry)


@pytest.mark.parametrize("form", FRAMES)
def test_frames(form):
    frame = FRAMES[form](TABLES["holes"])
    before = frame.copy()
    check_same(ENTRIES, "holes", frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", ["list with None", "big-endian, read-only and reversed"])
def test_arrays(form, table):
    check_same(ON_ARRAYS, table, Arrays(TABLES[table], ARRAYS[form]), labelled=False)


def test_formulas_on_big_endian_columns():
    check_same(BY_FORMULA, "holes", {k: awkward(x.to_numpy()) for k, x in TABLES["holes"].items()})


@pytest.mark.parametrize("table", TABLES)
def test_masked_entries_are_missing_values(table):
    check_same(ON_ARRAYS, table, Arrays(TABLES[table], ARRAYS["masked"]))


@pytest.mark.parametrize("form", POLARS)
def test_polars(form):
    check_same(ON_ARRAYS | BY_FORMULA, "holes", POLARS[form](TABLES["holes"]))


def test_blank_rows_change_nothing():
    blank = through("csv", CLEAN.reindex([*range(48), -1, -2]))
    by_row = {"along rows", "rolling", "expanding"}
    for entry in ENTRIES.keys() - by_row:
        found, wanted = outcome(entry, blank), expected(entry, "complete", True)
        if found is not None:
            np.testing.assert_allclose(found[found == found], wanted, rtol=1e-9, err_msg=entry)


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


def test_no_value_is_read_from_under_a_mask():
    row = np.ma.array([1, 2, -999, 3], mask=[0, 0, 1, 0])
    assert ks.kstat([row, row], axis=1, nan_policy="omit").tolist() == [1, 1]
    with pytest.raises(ValueError, match=r"scale\[0, 1\] is .*nan"):
        ks.Wishart(3, np.ma.array([[1, 0j], [0, 1]], mask=[[0, 1], [1, 0]]), field="complex")


@pytest.mark.parametrize("convert", [ARRAYS["masked"], awkward, pl.Series])
def test_group_keys_in_any_container(convert):
    keys = CLEAN["w"].where(CLEAN["w"] > 1).to_numpy()
    found = CLEAN[XZ].kstat.groupby(convert(keys)).kstat(2)
    np.testing.assert_allclose(found, CLEAN[XZ].groupby(keys).var())
