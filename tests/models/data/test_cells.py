"""``df.mvn.censored`` reads what laboratories write, and refuses by name what is not sure."""

import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_array_equal
from statsmodels.tools.sm_exceptions import SpecificationWarning

import kstats

INF, NAN = np.inf, np.nan


def intervals(cells):
    """The pairs of bounds, column after column."""
    return np.column_stack([cells.lower.to_numpy().T.ravel(), cells.upper.to_numpy().T.ravel()])


def read(*entries, **options):
    return intervals(pd.DataFrame({"lead": list(entries)}).mvn.censored(**options))


MEANINGS = {
    (0.5, 0.5): "0.5|.5|0,5|,5|0,500|+0.50| 0.5\xa0|5e-1|5,0E-01|5×10⁻¹|5 x 10^-1|０．５|=0.5|'0.5"
    "|0.5 J|0.5J|E0.5|E .5|0.5 µg/L|0.5%|\ufeff0.5",
    (-0.5, -0.5): "-0.5|−0,5|–.5",
    (1234.5, 1234.5): "1,234.5|1.234,5|1 234,5|1\u202f234.5|1'234.5|1’234.5|1,2345e3",
    (1234567, 1234567): "1,234,567|1.234.567|1 234 567|1.234567×10⁶",
    (-INF, 0.5): "<0.5|< 0,5|≤5e-1|<=.5|=<0.5|＜0.5|≦0.5|&lt;0.5|LT 0.5|less than 0.5|0.5 U|0.5UJ"
    "|<0.5 U|U 0.5|ND (0.5)|ND<0.5|n.d. (<0,5)|ND @ 0.5|<LOD (0.5)|<0.5 (LOQ)|<0.5 mg/kg"
    "|0.5 mg/L U|< 0.5 CFU/100 mL|<.5|BDL(0.5)",
    (-INF, -2): "<-2|< −2",
    (200, INF): ">200|> 200|≥200|>=2e2|greater than 200|>ULOQ (200)|>200 U/L",
    (0.1, 0.5): "0.1-0.5|0,1 – 0,5|0.1 to 0.5|1e-1-5e-1",
    (-INF, 0.25): "ND|nd|n.d.|N.D|N/D|n. d.|<LOD|< lod|<L.O.D.|BDL|b.d.l.|<DL|<MDL|<LOQ|<LLOQ|BLQ"
    "|BLOQ|BQL|<RL|LOD|Not Detected|non-detect|None detected|undetectable|below detection limit"
    "|n.n.|<BG|<|OOR <",
    (900, INF): ">ULOQ|> uloq|ALQ|TNTC|OOR >",
    (NAN, NAN): "| |NA|n/a|NaN|#N/A|NULL|<NA>",
}


@pytest.mark.parametrize(("meaning", "texts"), MEANINGS.items())
def test_each_spelling_has_its_meaning(meaning, texts):
    is_word = 0.25 in meaning or 900 in meaning
    for text in texts.split("|"):
        found = read(text, **({"lower": 0.25, "upper": 900} if is_word else {}))
        assert_array_equal(found, [meaning], err_msg=text)


UNSURE = (
    "oops|-|--|.|?|NS|n.a.|None|trace|U|inf|1e999|1_000|0x10|1.2.3|1,2,3|12,34.5|1 23|(0.5)|0.5*"
    "|0.5¹|10³|½|1/2|1:40|0.5-|- 3|ND - 3|5-1|<1-2|<>3|0.3 (<LOQ)|>LOD|0.5 R|5k|5 d|1.2 ± 0.1|$4"
    "|2024-01-05|#DIV/0!|1,234|<1,234|-12,345|1e|True|<1\0 5"
)


@pytest.mark.parametrize("text", UNSURE.split("|"))
def test_text_with_no_sure_meaning_is_refused_by_column_and_row(text):
    frame = pd.DataFrame({"zinc": [1, 2], "lead": ["<1", text]}, ["W1", "W2"])
    with pytest.raises(ValueError, match=re.escape(f"column 'lead', row 'W2', {text!r}")):
        frame.mvn.censored(lower=0.25, upper=900)


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["", "<", "> "]),
    st.sampled_from(".,"),
)
def test_a_printed_double_is_read_back_to_the_last_bit(value, sign, mark):
    expected = {"": (value, value), "<": (-INF, value), "> ": (value, INF)}[sign]
    assert_array_equal(read(sign + repr(value).replace(".", mark), decimal=mark), [expected])


@given(st.text("0123456789.,<>- eEndNDUJ()'^x", min_size=1, max_size=8))
def test_any_text_is_read_or_refused_and_never_lost(text):
    try:
        [(low, high)] = read(text, lower=-1e300)
    except ValueError as error:
        message = str(error)
    else:
        assert low <= high or not text.strip(" '")
        return
    assert message.startswith("In column 'lead', row 0, ")


def test_the_decimal_mark_settles_what_has_two_readings():
    assert read("1,234", "<0,5", decimal=",")[0, 0] == 1.234
    assert read("1,234", "<0.5", decimal=".")[0, 0] == 1234
    assert read("1.234", "<0,5", decimal=",")[0, 0] == 1234
    assert read("1.234", "<0.5")[0, 0] == read("1.234", "7")[0, 0] == 1.234
    assert read("1.234", "<0.5", "<0,5", decimal=".")[:, 1].tolist() == [1.234, 0.5, 0.5]
    with pytest.raises(ValueError, match=r"row 0, '1,234' stands beside '<0.5', which is not"):
        read("1,234", "<0.5", decimal=",")


def test_a_point_among_decimal_commas_may_set_off_thousands():
    with pytest.raises(ValueError, match=r"row 0, '1.234' is ambiguous beside '<0,5'"):
        read("1.234", "<0,5")
    frame = pd.DataFrame({"zinc": ["<10", "1.234"], "lead": ["<0,5", "2"]})
    with pytest.raises(ValueError, match=r"'zinc', row 1, '1.234' is ambiguous beside '<0,5'"):
        frame.mvn.censored()
    assert frame.assign(zinc=["<0.5", "1.234"]).mvn.censored().lower["zinc"][1] == 1.234


@pytest.mark.parametrize("other", ["3 µg/L", "3", 3.0])
def test_a_column_has_one_unit(other):
    assert read("<1 mg/L", "3 mg/l", "ND", None, lower=1)[1, 0] == 3
    with pytest.raises(ValueError, match=r"row 1, .* is not in the unit of '<1 mg/L'"):
        read("<1 mg/L", other)
    with pytest.raises(ValueError, match="'1 ppb' is not in the unit of the results"):
        read("3 ppm", "ND", lower="1 ppb")


TEXT = ["1.5", "<0.5", None, ">200", "ND", "0.25"]
CONTAINERS = {
    "object": lambda x: pd.Series(x, dtype=object),
    "string": lambda x: pd.array(x, "string[python]"),
    "Arrow string": lambda x: pd.array(x, "string[pyarrow]"),
    "Arrow": lambda x: pd.arrays.ArrowExtensionArray(pa.array(x, pa.large_string())),
    "dictionary": lambda x: pd.arrays.ArrowExtensionArray(pa.array(x).dictionary_encode()),
    "categorical": lambda x: pd.Categorical(x).add_categories("unused"),
    "sparse": lambda x: pd.arrays.SparseArray(np.array([t or NAN for t in x], object)),
    "bytes": lambda x: [t and t.encode() for t in x],
    "spreadsheet": lambda x: [1.5, x[1], pd.NA, *x[3:5], Decimal("0.25")],
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_text_in_any_dtype_gives_the_same_cells(container):
    frame = pd.DataFrame({"lead": CONTAINERS[container](TEXT)}).set_axis(list("aabbcc"))
    before, cells = frame.copy(), frame.mvn.censored(lower=0.25)
    expected = [(1.5, 1.5), (-INF, 0.5), (NAN, NAN), (200, INF), (-INF, 0.25), (-INF, 0.25)]
    assert_array_equal(intervals(cells), expected)
    template = pd.DataFrame(0.0, frame.index, frame.columns)
    pd.testing.assert_frame_equal(cells.upper.clip(0, 0).fillna(0), template)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "dtype", ["float32", "Float32", "float32[pyarrow]", "float16", "category", "Sparse[float32]"]
)
@pytest.mark.parametrize("limit", [0.3, 0.7, 1 / 3])
def test_a_number_at_its_limit_is_censored_however_it_was_rounded(dtype, limit):
    frame = pd.DataFrame({"lead": [limit, 1.1, NAN, 0.1]}).astype(dtype)
    expected = [(-INF, limit), (1.1, 1.1), (NAN, NAN), (-INF, limit)]
    assert_array_equal(intervals(frame.mvn.censored(lower=limit)), expected)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int16", "int8[pyarrow]", "category", object])
def test_small_integers(dtype):
    frame = pd.DataFrame({"lead": [1, 5, 127]}).astype(dtype)
    expected = [(-INF, 2), (5, 5), (100, INF)]
    assert_array_equal(intervals(frame.mvn.censored(2, 100)), expected)


FRAME = pd.DataFrame({"lead": ["ND", "3", "0.5"], "zinc": ["9", "bdl", "<7"]}, list("xyz"))
EACH = pd.DataFrame({"lead": [1, 1, 1], "zinc": [5, 5, 5]}, FRAME.index)


@pytest.mark.parametrize(
    "lower",
    [
        {"zinc": 5, "lead": 1},
        [1, 5],
        np.array([1, 5], np.int8),
        pd.Series({"zinc": 5, "tin": 9, "iron": 2, "lead": 1}),
        pd.Series({"zinc": "5,0", "lead": "<1"}),
        {"lead": "1", "zinc": [NAN, 5, -INF]},
        {"lead": pl.Series([1, 1, 1]), "zinc": pa.array([None, 5, 5])},
        EACH,
        EACH.iloc[::-1, ::-1].assign(tin=3),
        EACH.to_numpy(),
        EACH.to_numpy().tolist(),
        pl.from_pandas(EACH),
        pa.table(EACH.reset_index(drop=True)),
    ],
)
def test_limits_in_any_form(lower):
    expected = [(-INF, 1), (3, 3), (-INF, 1), (9, 9), (-INF, 5), (-INF, 7)]
    assert_array_equal(intervals(FRAME.mvn.censored(lower=lower)), expected)


def test_a_limit_for_each_row_may_be_a_column_a_level_or_a_series():
    frame = pd.DataFrame({"a": ["ND", "3"], "b": ["2", "ND"], "c": [1, 9], "lod": [1.0, 4.0]})
    expected = [(-INF, 1), (-INF, 4), (2, 2), (-INF, 4), (-INF, 1), (9, 9)]
    assert_array_equal(intervals(frame.mvn.censored("lod")), expected)
    assert_array_equal(intervals(frame.set_index("lod").mvn.censored("lod")), expected)
    assert_array_equal(intervals(frame.iloc[:, :3].mvn.censored(frame["lod"])), expected)


@pytest.mark.parametrize(
    "flags",
    [
        [True, False, False, True],
        [1, 0, None, 1],
        [True, None, None, True],
        pd.array([True, False, None, True], "boolean"),
        pd.Categorical(["<", "", "", "<"]),
        ["U", "J", None, "uj"],
        ["Not Detected", "Detected", NAN, "ND"],
        ["Y", "N", "", "yes"],
        ["TRUE", "FALSE", "NA", "TRUE"],
        pl.Series(["<", "=", None, "<"]),
        pa.array([True, False, None, True]),
    ],
)
def test_flags_in_any_form(flags):
    frame = pd.DataFrame({"lead": [0.5, 2, NAN, NAN]})
    expected = [(-INF, 0.5), (2, 2), (NAN, NAN), (-INF, 1)]
    column = frame.assign(
        flag=pd.Series(flags if not hasattr(flags, "to_pylist") else [1, 0, 0, 1])
    )
    for cells in (
        frame.mvn.censored(1, below=flags),
        frame.mvn.censored(1, below={"lead": flags}),
        column.mvn.censored(1, below="flag"),
        frame.mvn.censored(1, below=column[["flag"]].set_axis(["lead"], axis=1)[::-1]),
    ):
        assert_array_equal(intervals(cells), expected)


def test_a_qualifier_says_its_own_side_and_a_yes_that_of_its_argument():
    expected = [(-INF, 1), (2, 2), (3, INF)]
    assert_array_equal(read(1, 2, 3, below=["<", "E", ">"]), expected)
    assert_array_equal(read(1, 2, 3, below=[1, 0, 0], above=[0, 0, 1]), expected)
    pairs = pd.DataFrame({"a": [1], "a?": ["<"], "b": [2], "b?": [">"]})
    assert_array_equal(intervals(pairs.mvn.censored(below=["a?", "b?"])), [(-INF, 1), (2, INF)])
    square = pd.DataFrame([[1, 2], [3, 4]]).mvn.censored(above=[[False, True], [False, False]])
    assert square.upper.to_numpy().tolist() == [[1, INF], [3, 4]]


BAD = {
    r"'zinc', row 'y', 'bdl' is censored, but has no limit.*lower=\{'zinc': limit": {
        "lower": {"lead": 1}
    },
    r"'lead', row 'x', 'ND' is censored, but has no limit": {"lower": EACH.where(EACH > 1)},
    "unknown column 'led'": {"lower": {"led": 1, "zinc": 5}},
    "unknown column 'lod'": {"lower": "lod"},
    "'lead', row 'x', 'ND' has a limit lower= that is not below": {"lower": 2, "upper": 2},
    "lower for column 'lead', row 'x', 'ND' is not a limit": {"lower": FRAME},
    "lower for column 'lead' holds Booleans": {"lower": EACH > 0},
    "one entry for each of the 3 rows": {"lower": {"lead": [1, 2]}},
    "index of lower does not match": {"lower": EACH.reset_index(drop=True)},
    "lower must say which column": {"lower": EACH.add_suffix("_lod")},
    "below must say which column": {"below": pd.Series(True, FRAME.index)},
    "below for column 'lead', row 'y', 'R' is not a Boolean": {"below": {"lead": ["U", "R", ""]}},
    "below for column 'lead', row 'z', 2 is not a Boolean": {"below": {"lead": [1, 0, 2]}},
    "row 'y', the blank does not say": {"below": {"lead": [True, None, False]}},
    "'lead', row 'x', 'ND' is put on both sides": {"above": {"lead": [1, 0, 0]}},
    "decimal must be one of": {"decimal": ";"},
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_argument_is_named(message):
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        FRAME.mvn.censored(**BAD[message])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([True, False], "'odd' holds Booleans.*below="),
        ([True, "<1"], "'odd' holds Booleans"),
        (["<1", pd.Timestamp("2024-05-01")], "'odd', in row 1, holds dates"),
        (pd.to_datetime(["2024-05-01", None]), "'odd', in row 0, holds dates"),
        ([1, INF], "'odd', row 1, inf is not finite"),
        ([1, 2j], "'odd', in row 0, holds complex"),
    ],
)
def test_what_is_no_result_is_refused(column, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pd.DataFrame({"lead": [1, 2], "odd": column}).mvn.censored()


def test_limits_that_could_go_by_row_or_by_column_are_refused():
    with pytest.raises(ValueError, match="of rows and of columns alike"):
        pd.DataFrame(np.ones((3, 2))).mvn.censored(pd.Series([4, 5, 6], [2, 1, 0]))


def test_one_limit_for_words_that_name_two_gets_a_warning():
    with pytest.warns(SpecificationWarning, match="'<LOD' and '<LOQ' name different limits"):
        read("<LOD", "<LOQ", "3", lower=1)
    assert read("<LOD", "<LOQ", "3", lower={"lead": [1, 2, 1]})[:2, 1].tolist() == [1, 2]


@pytest.mark.parametrize("options", [{"dtype": str}, {"decimal": ",", "thousands": "."}])
def test_a_european_file(options):
    file = io.StringIO("Blei;Zink\n< 0,5;1.250\n1.002,5;980\nn.n.;\n")
    cells = pd.read_csv(file, sep=";", **options).mvn.censored({"Blei": 0.2}, decimal=",")
    assert_array_equal(cells.upper.T, [[0.5, 1002.5, 0.2], [1250, 980, NAN]])


ELSEWHERE = {
    "kstat": lambda d: d[["lead"]].kstat(2),
    "groups": lambda d: d.kstat.groupby("y")[["lead"]].kstat(2),
    "array": lambda d: kstats.kstat(np.array(d["lead"].tolist())),
    "bytes": lambda d: kstats.kstat([text.encode() for text in d["lead"]]),
    "categorical": lambda d: d[["lead"]].astype("category").kstat(2),
    "Polars": lambda d: kstats.hstat(pl.Series(d["lead"].tolist()), 2),
    "mvn.fit": lambda d: d.mvn.fit(lower=1, kind="censored"),
    "kde": lambda d: d.mvn.kde(),
    "outcome": lambda d: kstats.Tobit.from_formula("lead ~ y", d),
    "logged outcome": lambda d: kstats.Tobit.from_formula("np.log(lead) ~ y", d),
    "regressor": lambda d: kstats.Tobit.from_formula("y ~ lead", d),
    "bounds": lambda d: kstats.IntervalRegression.from_formula("lead + y ~ 1", d),
}


@pytest.mark.parametrize("call", ELSEWHERE)
@pytest.mark.parametrize("texts", ["1.5|≤0,5|2|3", "2|Not detected|BDL|ND", "1|0.5 U|0.2 U|0.1 U"])
def test_every_other_call_points_here(call, texts):
    frame = pd.DataFrame({"lead": texts.split("|"), "y": [1.0, 2, 4, 3]})
    with pytest.raises(TypeError, match=r"df\.mvn\.censored"):
        ELSEWHERE[call](frame)


@pytest.mark.parametrize("levels", ["ND|SD|MN", "under|over|1", "U|M|F", "ND|BDL|detected"])
def test_categories_that_only_resemble_results_stay_categories(levels):
    frame = pd.DataFrame({"g": levels.split("|") * 3, "y": np.arange(1.0, 10)})
    assert kstats.Tobit.from_formula("y ~ g", frame).exog.shape == (9, 3)
