"""Skewness, kurtosis, periods, real weights and tensors of moments, on every view."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import kstats
from tests.accessors.views.test_views import KEYS, TIMES, VALUES, assert_same, with_keys
from tests.cumulants.samples import assert_matches_exact, draw

SURVEY = with_keys("integer").assign(w=draw("skewed", 120) * (np.arange(120) % 9 > 0))
REAL = {"weights": "w", "weight_type": "sampling"}


def on_dask(call, frame):
    return call(dd.from_pandas(frame, 11, sort=False)).compute(scheduler="sync")


@pytest.mark.parametrize("verb", ["skew", "kurt"])
@pytest.mark.parametrize(
    "view", [lambda x: x, lambda x: x.rolling(15, 6), lambda x: x.expanding()], ids=range(3)
)
def test_the_ratios_are_those_of_pandas(verb, view):
    assert_same(getattr(view(VALUES.kstat), verb)(), getattr(view(VALUES), verb)())


def test_the_ratios_in_groups_along_rows_and_on_dask():
    frame = with_keys("text")
    assert_same(frame.kstat.groupby("text").skew(), frame.groupby("text").skew())
    assert_same(VALUES.T.kstat.kurtosis(axis=1), VALUES.T.kurt(axis=1))
    assert_same(on_dask(lambda d: d.kstat.kurt(), VALUES), VALUES.kurt())
    correlation = VALUES.kstat.rolling(20, 5).standardized({"x": 1, "y": 1})
    np.testing.assert_allclose(correlation, VALUES["x"].rolling(20, 5).corr(VALUES["y"]))
    with pytest.raises(TypeError, match="no option 'axis'"):
        VALUES.kstat.rolling(5).skew(axis=1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"rule": "5h"},
        {"rule": "D", "closed": "right", "label": "right"},
        {"rule": "7h", "origin": "epoch", "offset": "2h"},
        {"rule": "W"},
        {"rule": pd.Timedelta("30h")},
    ],
)
def test_periods_are_those_of_pandas(arguments):
    frame = VALUES.set_axis(TIMES.rename("time"))
    assert_same(frame.kstat.resample(**arguments).kstat(2), frame.resample(**arguments).var())
    shuffled = frame.reset_index().sample(frac=1, random_state=0)
    ours, theirs = (x.resample(on="time", **arguments) for x in (shuffled.kstat, shuffled))
    assert_same(ours.kstat(2), theirs.var())
    assert_same(ours["y"].kstat(2), theirs["y"].var())
    variance = shuffled["time"].map(
        frame.resample(**arguments)["y"].transform("var").groupby("time").first()
    )
    np.testing.assert_allclose(ours["y"].transform("kstat", 2), variance)


def test_periods_of_a_level_and_of_a_period_index():
    frame = VALUES.set_index(TIMES.rename("time"), append=True)
    ours, theirs = (x.resample("D", level="time") for x in (frame.kstat, frame))
    assert_same(ours.kstat(2), theirs.var())
    monthly = VALUES.set_axis(pd.period_range("2001-05", periods=120, freq="M"))
    assert_same(
        monthly.kstat.resample("Y").kstat(2), monthly.groupby(monthly.index.asfreq("Y")).var()
    )


@pytest.mark.parametrize("key", ["text", "integer"])
def test_each_group_has_its_own_range_of_periods(key):
    frame = with_keys(key).set_axis(TIMES.rename("time"))
    theirs = frame.groupby(key)[["x", "y"]].resample("12h").var()
    assert_same(frame.kstat.groupby(key).resample("12h").kstat(2), theirs)
    assert_same(frame.reset_index().kstat.groupby(key).resample("12h", on="time").kstat(2), theirs)


def test_at_order_2_real_weights_give_numpys_variance_in_every_view():
    def variance(rows):
        rows = rows.dropna().query("w > 0")
        return np.cov(rows["x"], aweights=rows["w"]).item() if len(rows) > 1 else np.nan

    view = SURVEY.kstat["x"]
    assert view(2, **REAL) == pytest.approx(variance(SURVEY), rel=1e-12)
    groups = SURVEY.groupby("integer")[["x", "w"]].apply(variance).rename("x")
    assert_same(SURVEY.kstat.groupby("integer")["x"].kstat(2, **REAL), groups)
    assert_same(on_dask(lambda d: d.kstat.groupby("integer")["x"].kstat(2, **REAL), SURVEY), groups)
    windows = [variance(SURVEY.iloc[max(i - 9, 0) : i + 1]) for i in range(120)]
    np.testing.assert_allclose(view.rolling(10, 1).kstat(2, **REAL), windows)
    assert view.expanding().kstat(2, **REAL).iloc[-1] == pytest.approx(variance(SURVEY))


@pytest.mark.parametrize(
    ("rows", "view"),
    [
        (4200, lambda k: k.rolling(30, 12, step=11)),
        (4200, lambda k: k.rolling(1500, 1, step=37)),
        (4200, lambda k: k.groupby(lambda row: row % 37)),
        (150, lambda k: k.expanding()),
        (150, lambda k: k.groupby(lambda row: row % 2).rolling(9, 4)),
    ],
    ids=range(5),
)
def test_real_weights_meet_the_contract_in_groups_and_windows(rows, view, simd_target):
    frame = pd.DataFrame({"x": draw("spikes", 4200) + 1e6, "w": draw("skewed", 4200)})
    frame.loc[::17, "w"], frame.loc[::23, "x"] = 0, np.nan
    cells = view(frame[:rows].kstat)["x"]
    assert_matches_exact(cells.kstat([1, 4], **REAL), cells.kstat([1, 4], exact=True, **REAL))


def test_the_matrices_of_portfolio_theory():
    returns = VALUES.dropna().assign(z=lambda d: d["x"] * d["y"])
    centred = (returns - returns.mean()).to_numpy()
    pairs = np.array([np.kron(row, row) for row in centred])
    triples = np.array([np.kron(pair, row) for pair, row in zip(pairs, centred, strict=True)])
    for order, products in ((3, pairs), (4, triples)):
        found = returns.kstat.tensor(order, kind="moment", wide=True)
        np.testing.assert_allclose(found, centred.T @ products / len(centred))
        assert_same(found.T, returns.kstat.tensor(order, kind="moment"))
    shares = np.array([0.5, 0.3, 0.2])
    unbiased = returns.kstat.tensor(4, kind="hstat", wide=True)
    fourth = shares @ unbiased @ np.kron(shares, np.kron(shares, shares))
    assert fourth == pytest.approx(kstats.hstat(returns @ shares, 4))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kind": "moment", "wide": True},
        {"kind": "hstat", **REAL},
        {"weights": "y"},
        {"unique": True},
    ],
)
@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_tensor_on_dask_is_that_in_memory(order, options):
    frame = SURVEY.assign(far=1e12 + draw("normal", 120), same=0.1)
    frame = frame.assign(stamp=draw("timestamps", 120) if order == 2 else KEYS["integer"] % 3)

    def call(data):
        return data[data["integer"] != 0].kstat.tensor(order, **options)

    assert_same(on_dask(call, frame), call(frame))


def test_a_view_says_why_it_lacks_a_method():
    with pytest.raises(AttributeError, match="use joint"):
        VALUES.kstat.groupby("y").tensor(3)
    with pytest.raises(AttributeError, match="use kstatvar"):
        VALUES.kstat.ewm(span=3).fit()
    with pytest.raises(AttributeError, match="ewm needs the rows in order"):
        dd.from_pandas(VALUES, 2).kstat.ewm(span=3)
