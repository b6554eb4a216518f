import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kstats


@pytest.fixture
def df():
    rows = np.random.default_rng(0).normal(size=(50, 3)) @ [[1, 0.5, 0], [0, 1, -1], [0, 0, 2]]
    return pd.DataFrame(rows + 1, columns=["a", "b", "c"], index=range(100, 150))


def test_every_verb_of_the_law_is_on_the_accessor(df):
    verbs = {name for name in dir(kstats.MultivariateNormal) if not name.startswith("_")}
    assert verbs - set(dir(df.mvn)) == {"dim"}


@pytest.mark.parametrize(
    ("verb", "arguments", "options"),
    [
        ("log_moment", [{"b": 3}], {"central": True}),
        ("moment", [{"c": 2, "a": 1}], {"exact": True}),
        ("moments", [{"a": 1, "c": 2}], {}),
        ("moment_vector", [2], {"unique": True}),
        ("cumulant", [{"a": 1, "b": 1}], {}),
        ("mgf", [[0.1, 0.2, 0.3]], {}),
        ("cdf", [[0, 1, 2]], {}),
        ("logcdf", [[0, 1, 2]], {}),
        ("pdf_derivative", [[0, 1, 2], {"b": 2}], {}),
        ("pdf_derivatives", [[0, 1, 2], 2], {}),
        ("probability", [{"a": 0}, {"b": 1}], {"return_error": True}),
        ("log_probability", [], {"upper": {"c": -50}}),
        ("rvs", [3], {"rng": 0}),
    ],
)
def test_verbs_ask_the_sample_law(df, verb, arguments, options):
    expected = getattr(kstats.MultivariateNormal(df.mean(), df.cov()), verb)(*arguments, **options)
    found = getattr(df.mvn, verb)(*arguments, **options)
    assert type(found) is type(expected)
    assert_allclose(np.array(found, dtype=float), np.array(expected, dtype=float), atol=1e-14)


def test_derived_laws_keep_the_labels(df):
    assert df.mvn.truncate(lower={"b": 0}).cov().columns.equals(df.columns)
    assert df.mvn.fold().mean().index.equals(df.columns)
    assert df.mvn.marginal(["c", "a"]).mean().index.tolist() == ["c", "a"]
    total = df.mvn.quadratic_form(np.eye(3)).moment(1)
    assert total == pytest.approx((df.mean() ** 2 + df.var()).sum())


def test_density_is_at_the_rows_by_default(df):
    expected = stats.multivariate_normal(df.mean(), df.cov()).logpdf(df)
    found = df.assign(note="text").mvn.logpdf(numeric_only=True)
    pd.testing.assert_series_equal(found, pd.Series(expected, df.index))


def test_incomplete_rows_drop(df):
    holes = df.astype("Float64")
    holes.loc[103, "b"] = pd.NA
    pd.testing.assert_frame_equal(holes.mvn.cov(), df.drop(103).cov())
    assert holes.mvn.pdf().isna().tolist() == (df.index == 103).tolist()
    with pytest.raises(ValueError, match="column 'b'"):
        holes.mvn.cov(skipna=False)


def test_a_constant_column_has_no_variance(df):
    assert df.assign(d=0.1).mvn.moment({"a": 1, "d": 1}, central=True) == 0


def test_integer_and_tuple_labels(df):
    truth = df.mvn.moment({"a": 2, "c": 1})
    assert df.set_axis([2, 1, 0], axis=1).mvn.moment({2: 2, 0: 1}) == truth
    nested = df.set_axis(pd.MultiIndex.from_tuples([("x", 1), ("x", 2), ("y", 1)]), axis=1)
    assert nested.mvn.moment({("x", 1): 2, ("y", 1): 1}) == truth
    assert nested.mvn.moments((2, 0, 1))[2, 0, 1] == pytest.approx(truth)
    assert nested.mvn.moment_vector(2).index[1] == (("x", 1), ("x", 2))
    assert nested.mvn.marginal(("y", 1)).dim == 1


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda df: df.assign(d="text"), TypeError, "column 'd' holds text.*numeric_only"),
        (lambda df: df.assign(b=np.inf), ValueError, "column 'b', is inf"),
        (lambda df: df[:1], ValueError, "needs 2 complete rows"),
        (lambda df: df[[]], ValueError, "no numeric column"),
        (lambda df: df[["b", "c"]], KeyError, "unknown column 'a'"),
        (lambda df: df[["a", "a"]], ValueError, "ambiguous"),
    ],
)
def test_bad_frames(df, change, error, message):
    with pytest.raises(error, match=message):
        change(df).mvn.moment({"a": 2})


def test_fit_and_kde(df):
    pd.testing.assert_frame_equal(df.mvn.fit().distribution.cov(), df.cov())
    assert df.mvn.kde("ns").pdf([1, 1, 1]) == kstats.GaussianKDE(df, "ns").pdf([1, 1, 1])


def test_the_verbs_do_not_load_statsmodels():
    code = (
        "import sys, pandas, kstats; mvn = pandas.DataFrame({'a': [0, 1, 3]}).mvn;"
        "mvn.moment(4); mvn.truncate(0).mean(); sys.exit('statsmodels' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
