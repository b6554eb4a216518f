import copy
import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kstats
from kstats import PowerSums
from kstats.cumulants.storage import VERSION
from tests.cumulants.samples import KINDS, assert_matches_exact, draw

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("kind", KINDS)
def test_any_split_merged_in_any_order_agrees_with_the_whole(kind, simd_target):
    rng, x = np.random.default_rng(0), draw(kind, 1501)
    parts = [PowerSums(8).update(part) for part in np.split(x, np.sort(rng.integers(0, 1501, 12)))]
    while len(parts) > 1:
        first, second = (parts.pop(rng.integers(len(parts))) for _ in range(2))
        parts.append(first.merge(second))
    assert parts[0].count == len(x)
    assert_matches_exact(parts[0].kstat(range(1, 9)), kstats.kstat(x, range(1, 9), exact=True))


def test_every_verb_agrees_with_the_function_on_arrays():
    data = np.c_[draw("skewed", 60), draw("far", 60)]
    x, weights = data[:, 0], draw("counts", 60)
    one, two = PowerSums(6), PowerSums((3, 2))
    for rows in np.array_split(np.arange(60), 7):
        one.update(x[rows], weights=weights[rows])
        two.update(data[rows], weights=weights[rows])
    for sums, table, verb, arguments in [
        (one, x, "hstat", [5]),
        (one, x, "polykay", [(3, 2, 1)]),
        (one, x, "kstatvar", [3]),
        (one, x, "kstatcov", [2, 4]),
        (two, data, "joint_kstat", [(1, 2)]),
        (two, data, "joint_kstat", [(0, 1)]),
        (two, data, "joint_hstat", [(3, 2)]),
        (two, data, "joint_polykay", [[(2, 1), (0, 1)]]),
    ]:
        exact = getattr(kstats, verb)(table, *arguments, weights=weights, exact=True)
        assert_matches_exact(getattr(sums, verb)(*arguments), exact)
    assert two.kstat((2, 2)) == two.joint_kstat((2, 2))


def test_cancellation_beyond_the_state_warns():
    sums = PowerSums(4).update([*draw("normal", 30), 1e30])
    with pytest.warns(kstats.AccuracyWarning, match="may be off by") as caught:
        sums.polykay((2, 2))
    assert caught[0].filename == __file__


def test_nan_policies():
    assert np.isnan(PowerSums(2).update([1, np.nan]).update([2, 3]).kstat(1))
    assert np.isnan(PowerSums(2).update([np.nan]).update([2, 3]).kstat(1))
    assert PowerSums(2, nan_policy="omit").update([1, np.nan]).update([2, 3]).kstat(1) == 2
    assert np.isnan(PowerSums(2).kstat(1))


@pytest.mark.parametrize(
    ("chunk", "options", "message"),
    [
        (pd.DataFrame({"a": [1.0], "b": ["x"]}), {}, "column 'b' holds text"),
        (pd.DataFrame({"b": [1.0], "a": [2.0]}), {}, "are of the columns"),
        ([1.0, 2.0], {}, "has 1 columns"),
        ([[1.0, np.nan]], {}, "contains nan"),
        ([[1.0, 2.0]], {"weights": [0.5]}, "frequencies"),
        ([[1.0, 2.0]], {"weights": [2**53 - 1]}, "past the limit"),
    ],
)
def test_a_failed_update_leaves_the_state_as_it_was(chunk, options, message):
    sums = PowerSums((2, 2), nan_policy="raise").update(pd.DataFrame({"a": [1, 2], "b": [5, 3]}))
    before = sums.to_dict()
    with pytest.raises((TypeError, ValueError), match=message):
        sums.update(chunk, **options)
    assert sums.to_dict() == before


def test_orders_must_fit():
    with pytest.raises(ValueError, match="needs sums of order 6"):
        PowerSums(4).kstatvar(3)
    with pytest.raises(ValueError, match="cannot be merged"):
        PowerSums(4).merge(PowerSums(3))
    with pytest.raises(ValueError, match="past the limit"):
        PowerSums(42)


@pytest.mark.parametrize("data", [[], [1e-200, 3e-200, 4e-200], [1, np.inf]])
def test_round_trips_are_exact(data):
    sums = PowerSums(3).update(data)
    text = json.dumps(sums.to_dict(), allow_nan=False, sort_keys=True)
    for again in (
        PowerSums.from_dict(json.loads(text)),
        pickle.loads(pickle.dumps(sums)),
        copy.copy(sums),
    ):
        assert again.to_dict() == sums.to_dict()
        np.testing.assert_array_equal(again.kstat([1, 2, 3]), sums.kstat([1, 2, 3]))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_released_format_still_opens(version):
    rows = [[1e9 + k, k**2 % 11] for k in range(12)]
    from_json = PowerSums.from_dict(json.loads((STORED / f"v{version}.json").read_text()))
    from_pickle = pickle.loads((STORED / f"v{version}.pickle").read_bytes())
    weights = {"weights": [1.5] * 3 + [0.25] * 6 + [1] * 3, "weight_type": "reliability"}
    expected = kstats.joint_kstat(rows, (3, 1), exact=True, **(weights if version == 2 else {}))
    for sums in (from_json, from_pickle):
        assert (sums.order, sums.count) == ((3, 1), 9)
        sums.update(pd.DataFrame([*rows[9:], [np.nan, 0]], columns=["a", "b"]))
        assert_matches_exact(sums.kstat((3, 1)), expected)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], VERSION + 1, "Upgrade kstats"),
        (["version"], "one", "damaged"),
        (["format"], "other", "not a stored PowerSums"),
        (["order"], [5], "damaged: it has no entry"),
        (["order"], [10**9], "damaged"),
        (["centres"], [], "damaged"),
        (["exponents"], None, "damaged"),
        (["sums", "2", 0], "0x1.8p+0", "checksum"),
        (["sums", "2", 0], "many", "damaged"),
        (["nan_policy"], "omit", "checksum"),
    ],
)
def test_a_damaged_or_newer_state_is_refused(path, value, message):
    stored = PowerSums(4).update([1, 2, 4, 8, 9]).to_dict()
    functools.reduce(lambda part, key: part[key], path[:-1], stored)[path[-1]] = value
    with pytest.raises(ValueError, match=message):
        PowerSums.from_dict(stored)


class NamedSums(kstats.PowerSums):
    def __init__(self, name):
        super().__init__(3)
        self.name = name


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_subclass_keeps_its_type_its_attributes_and_every_bit(protocol):
    sums = NamedSums("primes").update([2, 3, 5, 7.1])
    again = pickle.loads(pickle.dumps(sums, protocol))
    assert (type(again), again.name, again.to_dict()) == (NamedSums, "primes", sums.to_dict())
