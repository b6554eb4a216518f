"""``ewm``. Orders 1 and 2 must be pandas' own mean(), var() and cov()."""

import numpy as np
import pandas as pd
import pytest

import kstats
from tests.accessors.views.test_views import KEYS, TIMES, VALUES, assert_same, with_keys

GAPPY = VALUES.assign(z=VALUES["y"].mask((np.arange(120) < 7) | (np.arange(120) % 40 > 25)))
RATES = [{"com": 3.5}, {"span": 12}, {"halflife": 0.7}, {"alpha": 0.01}, {"alpha": 1}]


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("adjust", [True, False])
@pytest.mark.parametrize("ignore_na", [True, False])
@pytest.mark.parametrize("min_periods", [0, 9, 500])
def test_low_orders_are_those_of_pandas(rate, adjust, ignore_na, min_periods):
    options = {**rate, "adjust": adjust, "ignore_na": ignore_na, "min_periods": min_periods}
    ours, theirs = GAPPY.kstat.ewm(**options), GAPPY.ewm(**options)
    assert_same(ours.kstat(1), theirs.mean())
    assert_same(ours.kstat(2), theirs.var())
    plain = GAPPY.reset_index(drop=True)
    covariance = plain["x"].ewm(**options).cov(plain["z"])
    assert_same(plain.kstat.ewm(**options).joint({"x": 1, "z": 1}), covariance)


@pytest.mark.parametrize("by", [["integer"], ["text"], ["category", "text"]])
@pytest.mark.parametrize("options", [{}, {"adjust": False}, {"ignore_na": True, "min_periods": 4}])
def test_each_group_starts_afresh(by, options):
    frame = with_keys(*by)
    ours, theirs = (x.groupby(by, observed=False) for x in (frame.kstat, frame))
    assert_same(ours.ewm(span=5, **options).kstat(2), theirs.ewm(span=5, **options).var())
    assert_same(ours["y"].ewm(2, **options).kstat(1), theirs["y"].ewm(2, **options).mean())


@pytest.mark.parametrize("options", [{}, {"ignore_na": True}, {"com": 5}])
@pytest.mark.parametrize("times", [TIMES, TIMES.tz_localize("UTC").as_unit("s"), TIMES.to_numpy()])
def test_the_mean_in_time_is_that_of_pandas(times, options):
    options = {"halflife": "9h", "times": times, **options}
    assert_same(GAPPY.kstat.ewm(**options).kstat(1), GAPPY.ewm(**options).mean())


def test_higher_orders_in_time_weigh_each_row_by_its_age():
    frame = GAPPY.assign(time=TIMES, firm=KEYS["integer"] % 4)
    found = frame.kstat.groupby("firm").ewm(halflife="1D", times="time").kurt()
    assert list(found.columns) == ["x", "y", "z"]
    for firm, rows in frame.groupby("firm"):
        weights = 0.5 ** ((rows["time"].max() - rows["time"]) / pd.Timedelta("1D"))
        expected = rows[["x", "y", "z"]].kstat.kurt(weights=weights, weight_type="reliability")
        np.testing.assert_allclose(found.loc[firm].iloc[-1], expected, rtol=1e-9)


def test_unadjusted_weights_in_time_are_those_of_rows_at_even_times():
    times = pd.date_range("2024", periods=len(VALUES), freq="h")
    ours = VALUES["y"].kstat.ewm(halflife="5h", times=times, adjust=False).kstat(2)
    assert_same(ours, VALUES["y"].ewm(halflife=5, adjust=False).var())


def test_an_infinity_or_a_kept_gap_spoils_the_rest_of_its_group():
    x = pd.Series([1, 2, np.inf, 3, 5, 1, 2, np.nan, 4, 8])
    view = x.kstat.groupby(x.index // 5).ewm(com=1)
    assert np.flatnonzero(view.kstat(1).isna()).tolist() == [2, 3, 4]
    assert np.flatnonzero(view.kstat(1, skipna=False).isna()).tolist() == [2, 3, 4, 7, 8, 9]


@pytest.mark.parametrize("dtype", ["float32", "Float64"])
@pytest.mark.parametrize("options", [{}, {"adjust": False}, {"min_periods": 5}])
def test_returns_begin_with_a_gap(dtype, options):
    returns = VALUES["y"].diff(2).astype(dtype)
    view = returns.kstat.ewm(span=9, **options)
    assert_same(view.kstat(2), returns.ewm(span=9, **options).var())
    assert view.kstat(2, skipna=False).isna().all()


def test_a_row_of_no_weight_is_a_missing_one():
    weights = np.where(GAPPY["z"].isna(), 0, 2.5)
    ours = GAPPY["y"].kstat.ewm(span=9).skew(weights=weights, weight_type="sampling", workers=2)
    assert_same(ours, GAPPY["z"].rename("y").kstat.ewm(span=9).skew())


@pytest.mark.parametrize("rows", [0, 1])
def test_few_rows_give_nan(rows):
    frame = GAPPY.iloc[:rows]
    assert_same(frame.kstat.ewm(span=3).kstat(2, workers=2), frame.ewm(span=3).var())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda k: k.ewm(), "one of"),
        (lambda k: k.ewm(com=1, span=2), "mutually exclusive"),
        (lambda k: k.ewm(alpha=np.nan), "NaN"),
        (lambda k: k.ewm(halflife="1D"), "times"),
        (lambda k: k.ewm(halflife="-1D", times=TIMES), "positive time"),
        (lambda k: k.ewm(halflife="1D", times=TIMES[1:]), "119 entries"),
        (lambda k: k.ewm(halflife="1D", times="y"), "times must be dates"),
        (lambda k: k.ewm(halflife="1D", times=TIMES[::-1]).kstat(), "Sort the rows"),
        (lambda k: k.ewm(halflife="1D", times=TIMES.where(VALUES["y"] > 5)).kstat(), "NaT"),
        (lambda k: k.ewm(2).kstat(exact=True), "not offered"),
        (lambda k: k.ewm(2).kstat(weights="y"), "weight_type='reliability'"),
        (lambda k: k.ewm(2).kstat(17), "16"),
    ],
)
def test_bad_calls_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(kstats.typing.KstatAccessor(VALUES))
