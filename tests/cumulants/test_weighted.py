"""k-statistics and their relatives under real weights."""

import itertools
import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import kstats
from tests.cumulants import oracle
from tests.cumulants.samples import KINDS, assert_matches_exact, draw
from tests.reference import each_case

REAL = {"weight_type": "reliability"}
WEIGHTS = {
    "survey": lambda rng, n: 500 * rng.lognormal(size=n),
    "equal": lambda rng, n: np.full(n, 0.3),
    "nearly equal": lambda rng, n: 1 + 1e-15 * rng.integers(0, 4, n),
    "zeros": lambda rng, n: rng.random(n) * (np.arange(n) % 3 > 0),
    "one heavy": lambda rng, n: np.where(np.arange(n) == 5, 1e9, rng.random(n)),
    "any size": lambda rng, n: 10.0 ** rng.uniform(-30, 30, n),
    "tiny": lambda rng, n: 1e-300 * rng.random(n),
    "huge": lambda rng, n: 1e307 * rng.random(n),
    "int8": lambda rng, n: rng.integers(0, 127, n, np.int8),
}


def expectation(estimate, law, n):
    """The mean of an estimate over all samples of size n, from a law of {value: probability}."""
    return sum(
        math.prod(map(law.get, sample)) * estimate(list(sample))
        for sample in itertools.product(law, repeat=n)
    )


def population(target, law):
    """A polynomial in raw moments, as the oracle writes them, at the moments of a law."""

    def moment(order):
        return sum(
            p * math.prod(map(pow, np.atleast_1d(x).tolist(), order)) for x, p in law.items()
        )

    return sum(weight * math.prod(map(moment, term)) for term, weight in target.items())


DIE = {0: Fraction(1, 2), 1: Fraction(1, 3), 4: Fraction(1, 6)}
PAIRS = {(0, 1): Fraction(1, 2), (1, 5): Fraction(1, 3), (3, -1): Fraction(1, 6)}
UNEVEN = [Fraction(1, 3), Fraction(5, 2), 1, Fraction(7, 10), 4, Fraction(1, 7)]


@each_case("kstat/weighted")
def test_reference_values(case, simd_target):
    options = {"weights": case["weights"], **REAL}
    for entry in case["values"]:
        value = kstats.joint_kstat(case["data"], entry["order"], **options)
        assert value == pytest.approx(entry["value"], rel=1e-10, abs=0)
        exact = kstats.joint_kstat(case["data"], entry["order"], exact=True, **options)
        assert float(exact) == entry["value"]


@pytest.mark.parametrize(
    ("call", "order", "target", "law"),
    [
        (kstats.kstat, 1, oracle.cumulant_product([1]), DIE),
        (kstats.kstat, 4, oracle.cumulant_product([4]), DIE),
        (kstats.kstat, 5, oracle.cumulant_product([5]), DIE),
        (kstats.hstat, 5, oracle.central_moment(5), DIE),
        (kstats.polykay, (2, 2), oracle.cumulant_product([2, 2]), DIE),
        (kstats.polykay, (3, 1, 1), oracle.cumulant_product([3, 1, 1]), DIE),
        (kstats.joint_kstat, (2, 2), oracle.cumulant_product([(2, 2)]), PAIRS),
        (kstats.joint_kstat, (3, 2), oracle.cumulant_product([(3, 2)]), PAIRS),
        (kstats.joint_hstat, (1, 3), oracle.central_moment((1, 3)), PAIRS),
        (kstats.joint_polykay, [(1, 1), (0, 1), (2, 0)], None, PAIRS),
    ],
)
def test_an_estimate_is_unbiased_over_all_samples(call, order, target, law):
    mean = expectation(lambda x: call(x, order, weights=UNEVEN[:5], exact=True, **REAL), law, 5)
    assert mean == population(target or oracle.cumulant_product(order), law)


def test_order_12_is_unbiased_over_all_samples_of_a_coin():
    # Rows of one weight are exchangeable, so a sample counts only by its heads at each weight.
    weights, p, mean = [Fraction(1, 2)] * 9 + [3] * 3, Fraction(1, 3), 0
    for light, heavy in itertools.product(range(10), range(4)):
        sample = [int(i < light) for i in range(9)] + [int(i < heavy) for i in range(3)]
        chance = math.comb(9, light) * math.comb(3, heavy) * p ** sum(sample)
        estimate = kstats.kstat(sample, 12, weights=weights, exact=True, **REAL)
        mean += chance * (1 - p) ** sample.count(0) * estimate
    assert mean == population(oracle.cumulant_product([12]), {0: 1 - p, 1: p})


def test_the_estimated_covariance_is_unbiased_for_that_of_the_weighted_estimates():
    options = {"weights": UNEVEN[:5], "exact": True, **REAL}
    product = expectation(lambda x: math.prod(kstats.kstat(x, [1, 3], **options)), DIE, 5)
    covariance = product - population(oracle.cumulant_product([1, 3]), DIE)
    assert expectation(lambda x: kstats.kstatcov(x, 1, 3, **options), DIE, 5) == covariance


def test_equal_weights_give_the_plain_estimates_at_every_order():
    x, orders = draw("skewed", 40), [*range(1, 13), 16]
    found = kstats.kstat(x, orders, weights=np.full(40, 0.7), weight_type="sampling")
    assert_matches_exact(found, kstats.kstat(x, orders, exact=True))


def test_order_2_is_numpys_covariance():
    table, w = np.random.default_rng(0).gamma(2, size=(50, 3)), draw("skewed", 50)
    found = kstats.kstat_tensor(table, 2, weights=w, **REAL)
    np.testing.assert_allclose(found, np.cov(table.T, aweights=w), rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "weighting"),
    [*((kind, "survey") for kind in KINDS), *(("far", name) for name in WEIGHTS)],
)
def test_floats_meet_the_contract(kind, weighting, simd_target):
    for n in (9, 5000):
        x, w = draw(kind, n), WEIGHTS[weighting](np.random.default_rng(n), n)
        exact = kstats.kstat(x, [1, 2, 3, 4, 7], weights=w, exact=True, **REAL)
        assert_matches_exact(kstats.kstat(x, [1, 2, 3, 4, 7], weights=w, **REAL), exact)
        assert_matches_exact(kstats.kstat(x, 4, weights=w, **REAL), exact[3])
        exact = kstats.polykay(x, (2, 1), weights=w, exact=True, **REAL)
        assert_matches_exact(kstats.polykay(x, (2, 1), weights=w, **REAL), exact)


def test_rows_of_no_weight_do_not_count():
    x, w = [1, np.nan, 2, np.inf, 6, 1e300], [0.5, 0, 1.5, 0, 2.5, -0.0]
    found = kstats.kstat(x, [1, 3, 4], weights=w, **REAL)
    expected = kstats.kstat([1, 2, 6], [1, 3, 4], weights=w[::2], exact=True, **REAL)
    assert_matches_exact(found, expected)
    assert np.isnan(found).tolist() == [False, False, True]
    assert np.isnan(kstats.kstat(x, 1, weights=np.zeros(6), **REAL))


@pytest.mark.parametrize("value", [0, 0.1, 1e300])
def test_constant_data_give_exact_zeros_from_a_stream(value):
    sums = kstats.PowerSums(4, **REAL).update([value] * 9, weights=draw("skewed", 9))
    assert sums.kstat([1, 2, 3, 4]).tolist() == [value, 0, 0, 0]
    assert sums.polykay((2, 1)) == 0
    assert np.isnan(sums.skew())


@pytest.mark.parametrize(
    ("weight", "message"),
    [(-1, "negative"), (np.inf, "must be finite"), (-np.inf, "negative"), (np.nan, "missing")],
)
def test_a_bad_weight_is_named_by_its_row(weight, message):
    frame = pd.DataFrame({"x": [1, 2, 4], "w": [1.5, weight, 1]}, index=["ann", "bob", "cy"])
    with pytest.raises(ValueError, match=f"'bob'.*{message}|{message}.*'bob'"):
        frame.kstat(2, weights="w", **REAL)


def test_a_fractional_frequency_points_to_real_weights():
    with pytest.raises(ValueError, match=r"weights\[1\] is 1.5.*weight_type='reliability'"):
        kstats.kstat([1, 2, 4], weights=[1, 1.5, 1])
    with pytest.raises(ValueError, match="weight_type"):
        kstats.kstat([1, 2, 4], weight_type="analytic")


def test_the_limits_are_named():
    with pytest.raises(ValueError, match=r"Under real weights, the order.*16"):
        kstats.kstatvar(np.arange(30), 9, weights=np.ones(30), **REAL)
    with pytest.raises(ValueError, match="Under real weights, the number of variables"):
        kstats.joint_kstat(np.eye(10), [1] * 10, weights=np.ones(10), **REAL)


def test_streams_merge_and_store_real_weights(simd_target):
    x, w = draw("far", 900), draw("skewed", 900) * np.repeat([1, 1e3, 0, 1e-3, 7, 1], 150)
    first, second = kstats.PowerSums(6, **REAL), kstats.PowerSums(6)
    for part in np.split(np.arange(750), 5):
        first.update(x[part], weights=w[part])
    second.update(x[750:], weights=w[750:], weight_type="sampling")
    first = kstats.PowerSums.from_dict(json.loads(json.dumps(first.to_dict())))
    total = kstats.PowerSums(6).merge(first).merge(pickle.loads(pickle.dumps(second)))
    assert (total.count, total.weight_type) == (750, "reliability")
    exact = kstats.kstat(x, [1, 2, 6], weights=w, exact=True, **REAL)
    assert_matches_exact(total.kstat([1, 2, 6]), exact)
    assert_matches_exact(total.kurt(), kstats.kurt(x, weights=w, exact=True, **REAL))


def test_a_stream_does_not_mix_frequencies_with_real_weights():
    counted, weighted = kstats.PowerSums(2).update([1, 2]), kstats.PowerSums(2, **REAL).update([3])
    for mix in (
        lambda: counted.merge(weighted),
        lambda: counted.update([3], weights=[0.5], **REAL),
    ):
        with pytest.raises(ValueError, match="cannot be mixed"):
            mix()
    assert (counted.count, counted.to_dict()["version"]) == (2, 1)


def test_a_stream_warns_where_one_weight_swamps_its_digits():
    sums = kstats.PowerSums(8, **REAL).update(draw("normal", 20), weights=[1e9] + [1] * 19)
    with pytest.warns(kstats.AccuracyWarning, match="order 8"):
        sums.kstat(8)


@pytest.mark.parametrize("kind", ["kstat", "hstat", "moment"])
@pytest.mark.parametrize("weight_type", ["frequency", "reliability"])
def test_a_tensor_has_the_joint_estimates(kind, weight_type, simd_target):
    table = np.column_stack([draw(name, 60) for name in ("far", "skewed", "signs")] + [[0.1] * 60])
    w = draw("counts", 60) * (1 if weight_type == "frequency" else 1.1e40)
    options = {"weights": w, "weight_type": weight_type}
    found = kstats.kstat_tensor(table, 4, unique=True, kind=kind, **options)
    rows, shares = np.vectorize(Fraction)(table), np.vectorize(Fraction)(w.astype(object))
    shares /= shares.sum()
    centred = rows - shares @ rows

    def exactly(entry):
        if kind == "moment":
            return shares @ centred[:, entry].prod(axis=1)
        call = kstats.joint_kstat if kind == "kstat" else kstats.joint_hstat
        return call(table, np.bincount(entry, minlength=4), exact=True, **options)

    exact = list(map(exactly, itertools.combinations_with_replacement(range(4), 4)))
    assert_matches_exact(found, exact)
    assert kstats.kstat_tensor(table, 4, True, kind=kind, exact=True, **options).tolist() == exact


def test_moments_with_the_divisor_n_need_one_row():
    assert kstats.kstat_tensor([[1], [3]], 4, kind="moment").item() == 1
    assert kstats.kstat_tensor([[1], [3]], 1, kind="moment").item() == 0
    assert kstats.kstat_tensor([[1]], 3, kind="moment", exact=True).item() == 0
    assert np.isnan(kstats.kstat_tensor([[1], [3]], 4, kind="hstat").item())
