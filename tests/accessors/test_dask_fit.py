import dask
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning

from kstats import AccuracyWarning
from tests.models.cumulants.test_grouped import SAMPLED, XY, assert_same_fit, awkward, table

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}


def lazy(data, partitions=10):
    return dd.from_pandas(data.reset_index(drop=True), partitions)


def test_a_cluster_of_processes_agrees_with_pandas(tmp_path):
    data = table([300, 2, 200]).assign(x=lambda d: d["x"] + 1e9)
    lazy(data, 4).to_parquet(tmp_path)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster, cluster.get_client():
        stored = dd.read_parquet(tmp_path)
        for given in ({"standardized": True, "weights": "w"}, SAMPLED, CLUSTER):
            ours = stored.kstat[XY].fit(**given).compute()
            assert_same_fit(ours, data.kstat[XY].fit(**given))
        with pytest.warns(EstimationWarning, match="in the group 1"):  # noqa: PT031
            groups = stored.kstat.groupby("firm")["x"].fit().compute()
            distributed.get_client().submit(int).result()  # lets the forwarded warning arrive
    assert_same_fit(groups[2], data.loc[data["firm"] == 2, "x"].kstat.fit())


@pytest.mark.parametrize(
    "options",
    [
        {"standardized": True},
        {"order": 3, "joint": True, "standardized": True, "weights": "w"},
        {"order": [2, 7], "skipna": False},
        {"order": [{"x": 2}, {"x": 3}], "cov_type": "unbiased", "standardized": True},
        {"standardized": True, "weights": "w", **CLUSTER},
        {"order": 3, "joint": True, "standardized": True, **SAMPLED},
        SAMPLED | CLUSTER,
        {"order": [{"x": 2}], "cov_type": "unbiased", "weights": "w", "weight_type": "reliability"},
    ],
)
def test_hard_groups_agree_with_those_in_memory(options):
    data = awkward()
    ours = lazy(data).kstat.groupby("firm", sort=False)[XY].fit(**options).compute(scheduler="sync")
    expected = data.kstat.groupby("firm", sort=False)[XY].fit(**options)
    assert ours.groups.equals(expected.groups)
    for key in expected:
        assert_same_fit(ours[key], expected[key])
    shapes = (x[17].quantile(0.3, "x", order=2) for x in (ours, expected))
    assert next(shapes) == pytest.approx(next(shapes))


@pytest.mark.parametrize("options", [{}, CLUSTER])
def test_empty_partitions_missing_keys_and_unused_categories(options):
    data = table([40, 40, 40]).sort_values("site")
    data["firm"] = pd.Categorical.from_codes(data["firm"] - 1, ["b", "a", "unused"])
    data["big"] = 2**62 + (data["x"] * 50).astype(int)

    def fitted(d):
        groups = d[d["site"] != 3].kstat.groupby(["firm", "w"], observed=False, dropna=False)
        return groups[["x", "big"]].fit(2, **options)

    ours = fitted(lazy(data, 20)).compute(scheduler="sync")
    pd.testing.assert_frame_equal(ours.summary_frame(), fitted(data).summary_frame(), rtol=1e-9)


def test_unbiased_covariances_of_several_columns():
    data = table([200])[XY] * [1e-30, 1e20]
    options = {"order": 2, "joint": True, "cov_type": "unbiased"}
    ours = lazy(data).kstat.fit(**options).compute(scheduler="sync")
    assert_same_fit(ours, data.kstat.fit(**options))
    with pytest.raises(ValueError, match="same rows"):
        lazy(data.mask(data > 9e20)).kstat.fit(**options).compute(scheduler="sync")


def test_what_needs_exact_arithmetic_warns():
    data = table([50]).assign(w=np.append(np.ones(49), 1e15))
    with pytest.warns(AccuracyWarning, match="may be off"):
        lazy(data, 2).kstat["x"].fit(**SAMPLED).compute(scheduler="sync")


def test_nothing_is_read_before_compute_and_data_that_change_are_refused():
    rng, reads = np.random.default_rng(0), []

    def read(i):
        reads.append(i)
        return pd.DataFrame({"x": rng.normal(size=50)})

    data = dd.from_map(read, range(3), meta=pd.DataFrame({"x": [0.0]}).iloc[:0])
    fit = data.kstat.fit()
    assert dask.is_dask_collection(fit)
    assert not reads
    with pytest.raises(ValueError, match="not the same the second time"):
        fit.compute(scheduler="sync")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cov_type": "HAC"}, ValueError, "order in time"),
        ({"cov_type": "bootstrap"}, ValueError, r"Call compute\(\) first"),
        ({"weights": np.ones(9)}, TypeError, "label of a column"),
        ({"weights": "v"}, KeyError, "unknown column 'v'"),
        ({"exact": True}, TypeError, "no option 'exact'"),
        ({}, TypeError, "column 'name' holds text"),
    ],
)
def test_bad_calls_fail_at_once(options, error, message):
    with pytest.raises(error, match=message):
        lazy(table([9]).assign(name="a")).kstat.fit(**options)
