"""A view survives pickling and copying with the same answers, and names no module of kstats."""

import copy
import io
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.api.indexers import FixedForwardWindowIndexer

from tests.test_storage import PublicUnpickler

rng = np.random.default_rng(0)
TIMES = pd.date_range("2024", periods=60, freq="5h")
FRAME = pd.DataFrame(
    {
        "x": rng.gamma(2, size=60),
        "firm": rng.choice([3, 5, np.nan], 60),
        "size": pd.Categorical(rng.choice(["s", "l"], 60), ["s", "m", "l"]),
        "time": TIMES,
    }
)
DAYS = pd.Grouper(key="time", freq="3D")
VIEWS = {
    "frame": lambda d: d.kstat,
    "column": lambda d: d.kstat["x"],
    "missing keys": lambda d: d.kstat.groupby("firm", dropna=False, sort=False),
    "empty groups": lambda d: d.kstat.groupby(["size", "firm"], observed=False, as_index=False),
    "a function as key": lambda d: d["x"].kstat.groupby(lambda row: row % 4),
    "windows in sorted groups": lambda d: d[::-1].kstat.groupby(DAYS)["x"].expanding(),
    "windows on a column": lambda d: d.kstat.groupby("firm").rolling("2D", on="time"),
    "windows on an index": lambda d: d.kstat["x"].rolling("1D", on=TIMES, closed="both"),
    "steps": lambda d: d.kstat.rolling(7, 4, center=True, step=3),
    "indexer": lambda d: d.kstat.rolling(FixedForwardWindowIndexer(window_size=5)),
    "decay": lambda d: d.kstat.groupby("firm").ewm(halflife="1D", times="time", min_periods=4),
    "periods": lambda d: d.kstat.groupby("firm").resample("3D", on="time"),
    "Dask": lambda d: dd.from_pandas(d, 3).kstat,
    "Dask groups": lambda d: dd.from_pandas(d, 3).kstat.groupby("firm")["x"],
}


def answer(view):
    result = view.kstat([2, 3], numeric_only=True)
    return pd.DataFrame(result.compute(scheduler="sync") if hasattr(result, "compute") else result)


def reopened(view, protocol=pickle.DEFAULT_PROTOCOL):
    return PublicUnpickler(io.BytesIO(pickle.dumps(view, protocol))).load()


@pytest.mark.parametrize("name", VIEWS)
def test_a_stored_or_copied_view_answers_bit_for_bit(name):
    view = VIEWS[name](FRAME)
    for twin in (reopened(view, 2), reopened(view), copy.copy(view), copy.deepcopy(view)):
        assert type(twin) is type(view)
        pd.testing.assert_frame_equal(answer(twin), answer(view), check_exact=True)


def test_a_stored_view_keeps_its_groups_after_the_keys_have_changed():
    frame = FRAME.copy()
    view = frame.kstat.groupby("firm")
    expected = answer(view)
    frame["firm"] = 1
    pd.testing.assert_frame_equal(answer(reopened(view)), expected, check_exact=True)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_view_of_rows_that_have_moved_is_not_stored():
    frame = FRAME.copy()
    view = frame.kstat.groupby("firm")
    frame.sort_values("x", inplace=True)
    with pytest.raises(ValueError, match="changed in place"):
        pickle.dumps(view)
