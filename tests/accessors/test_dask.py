import subprocess
import sys

import dask
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest

import kstats
from tests.accessors.views.test_views import assert_same

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": np.where(rng.random(2000) < 0.02, np.nan, 1e9 + rng.gamma(2, size=2000)),
        "y": rng.poisson(3, 2000),
        "firm": np.sort(rng.integers(0, 30, 2000))[::-1],
        "kind": pd.array(rng.choice(np.array(["a", "b", None]), 2000), "string[pyarrow]"),
    }
)
CALLS = [
    lambda data: data.kstat(4, numeric_only=True),
    lambda data: data[["x", "y"]].kstat([1, 2, 9], skipna=False),
    lambda data: data["x"].kstat([2, 3]),
    lambda data: data[["x", "y"]].kstat.polykay((2, 2), weights="y"),
    lambda data: data.kstat.groupby("firm")[["x", "y"]].kstat([2, 3]),
    lambda data: data.kstat.groupby("firm", sort=False)["x"].hstat(4),
    lambda data: data.kstat.groupby(["kind", "firm"], dropna=False).joint({"x": 2, "y": 1}),
    lambda data: data[["x", "y"]].kstat.tensor(4, kind="hstat"),
    lambda data: data.kstat.groupby("firm")["y"].kurt(weights="firm", weight_type="sampling"),
]


@pytest.fixture
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    dd.from_pandas(FRAME, npartitions=11).to_parquet(folder)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster, cluster.get_client():
        yield dd.read_parquet(folder)


def test_a_cluster_reading_parquet_agrees_with_pandas(stored):
    for call in CALLS:
        assert_same(call(stored).compute(), call(FRAME))
    for call in (lambda data: data.kstat.joint({"x": 2, "y": 2}), lambda data: data["y"].kstat(5)):
        assert call(stored).compute() == pytest.approx(call(FRAME), rel=2e-10)

    # A warning on a worker reaches the user.
    spiked = stored["y"].map_partitions(lambda part: part + 1e40 * (part.index == 7))
    with pytest.warns(kstats.AccuracyWarning, match="may be off"):  # noqa: PT031
        spiked.kstat.polykay((2, 2)).compute()
        distributed.get_client().submit(int).result()  # lets the forwarded warning arrive


def test_nothing_is_read_before_compute():
    def explode():
        raise RuntimeError("read")

    lazy = dd.from_delayed([dask.delayed(explode)()], meta=FRAME.iloc[:0])
    for call in CALLS:
        with pytest.raises(RuntimeError, match="read"):
            (result := call(lazy), result.compute(scheduler="sync"))
        assert dask.is_dask_collection(result)


def test_empty_partitions_and_unobserved_categories():
    frame = FRAME.astype({"firm": pd.CategoricalDtype(range(33))}).drop(columns="kind")
    lazy = dd.from_pandas(frame, npartitions=10)
    ours = lazy[lazy["firm"] != 7].kstat.groupby("firm", observed=False).kstat(2)
    expected = frame[frame["firm"] != 7].kstat.groupby("firm", observed=False).kstat(2)
    assert_same(ours.compute(scheduler="sync"), expected)
    assert lazy[lazy["y"] < 0]["x"].kstat([1]).compute(scheduler="sync").isna().all()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda data: data.kstat(2), TypeError, "column 'kind' holds text.*mvn.censored"),
        (lambda data: data["x"].kstat(2, exact=True), ValueError, "in memory"),
        (lambda data: data["x"].kstat(60), ValueError, "past the limit"),
        (lambda data: data["x"].kstat(2, weights=[1, 2]), TypeError, "label of a column"),
        (lambda data: data.kstat.joint({"z": 1}), KeyError, "unknown column"),
        (lambda data: data.kstat.groupby(data["y"]), TypeError, "group by labels"),
    ],
)
def test_bad_calls_fail_at_once(call, error, message):
    with pytest.raises(error, match=message):
        call(dd.from_pandas(FRAME, npartitions=2))


@pytest.mark.parametrize(
    "imports",
    [
        "import kstats, sys; assert 'dask' not in sys.modules; import dask.dataframe as dd",
        "import dask.dataframe as dd, kstats",
    ],
)
def test_registration_does_not_depend_on_the_import_order(imports):
    check = "; assert hasattr(dd.DataFrame, 'kstat') and hasattr(dd.Series, 'kstat')"
    subprocess.run([sys.executable, "-c", imports + check], check=True)
