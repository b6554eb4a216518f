import itertools
import statistics
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import kstats
from tests.cumulants import oracle
from tests.cumulants.oracle import assert_contract
from tests.cumulants.samples import KINDS, assert_matches_exact, draw


@pytest.mark.parametrize("kind", KINDS)
def test_every_family_agrees_with_the_oracle(kind):
    x = draw(kind, 23)
    values = x.tolist()
    for order in (1, 2, 3, 5, 8):
        assert kstats.kstat(x, order, exact=True) == oracle.kstat(values, order)
        assert_contract(kstats.kstat(x, order), oracle.kstat(values, order), values, order)
        assert kstats.hstat(x, order, exact=True) == oracle.hstat(values, order)
        assert_contract(kstats.hstat(x, order), oracle.hstat(values, order), values, order)
    for orders in [(1, 1), (2, 2), (3, 1, 1), (4, 3, 2)]:
        assert kstats.polykay(x, orders, exact=True) == oracle.polykay(values, orders)
        assert_contract(kstats.polykay(x, orders), oracle.polykay(values, orders))
    for r, s in [(1, 1), (1, 3), (2, 2), (5, 4)]:
        assert kstats.kstatcov(x, r, s, exact=True) == oracle.kstatcov(values, r, s)
        assert_contract(kstats.kstatcov(x, r, s), oracle.kstatcov(values, r, s))


@pytest.mark.parametrize("kind", KINDS)
def test_long_samples_meet_the_contract(kind, simd_target):
    x = draw(kind, 13_001)
    orders = [1, 2, 3, 4, 6]
    exact = kstats.kstat(x, orders, exact=True)
    assert_matches_exact(kstats.kstat(x, orders), exact)
    assert_matches_exact(kstats.kstat(np.repeat(x, 2)[::-2], 3), exact[2])


@pytest.mark.parametrize("order", [12, 20, 28, 29, 42])
def test_high_orders_meet_the_contract(order):
    x = draw("normal", 5000)
    assert_contract(kstats.kstat(x, order), kstats.kstat(x, order, exact=True))


def test_order_100_of_two_values_matches_the_closed_form():
    # With n = order and one non-zero value, only the top power sum survives: k = x^n / n.
    assert kstats.kstat([3] + [0] * 99, 100, exact=True) == Fraction(3**100, 100)


def test_estimators_are_unbiased_over_all_samples_of_a_loaded_die():
    faces = [0, 1, 1, 4]
    mean = Fraction(sum(faces), 4)
    m2, m3, m4, m5 = (sum((x - mean) ** k for x in faces) / 4 for k in (2, 3, 4, 5))
    samples = np.array(list(itertools.product(faces, repeat=5)))

    def expectation(estimator, *orders):
        return statistics.mean(estimator(samples, *orders, axis=1, exact=True))

    assert expectation(kstats.kstat, 4) == m4 - 3 * m2**2
    assert expectation(kstats.kstat, 5) == m5 - 10 * m3 * m2
    assert expectation(kstats.hstat, 5) == m5
    assert expectation(kstats.polykay, (2, 2, 1)) == m2**2 * mean
    k2, k3 = kstats.kstat(samples, [2, 3], axis=1, exact=True)
    assert expectation(kstats.kstatvar, 2) == statistics.pvariance(k2)
    assert expectation(kstats.kstatcov, 2, 3) == statistics.mean(k2 * k3) - m2 * m3


@pytest.mark.parametrize("seed", range(5))
def test_shift_scale_and_permutation(seed):
    rng = np.random.default_rng(seed)
    x = np.round(rng.gamma(2, size=6000) * 2**12) / 2**12  # so that the shift is exact
    orders = np.arange(2, 10)
    expected = kstats.kstat(x, orders)
    assert_allclose(kstats.kstat(x + 2.0**38, orders), expected, rtol=2e-10)
    assert_allclose(
        kstats.kstat(x * -(2.0**-90), orders), expected * (-(2.0**-90)) ** orders, 2e-10
    )
    assert_allclose(kstats.kstat(rng.permutation(x), orders), expected, rtol=2e-10)


@pytest.mark.parametrize("axis", [None, 0, 1, -1, (0, 2), (1, 2), (0, 1, 2)])
@pytest.mark.parametrize("keepdims", [False, True])
@pytest.mark.parametrize("policy", ["propagate", "omit"])
def test_is_a_drop_in_for_scipy(axis, keepdims, policy):
    x = np.random.default_rng(0).gamma(2, size=(6, 7, 8))
    x[1, 2, 3] = np.nan
    options = {"axis": axis, "keepdims": keepdims, "nan_policy": policy}
    for ours, theirs, n in [
        (kstats.kstat, scipy.stats.kstat, 4),
        (kstats.kstatvar, scipy.stats.kstatvar, 2),
    ]:
        assert_allclose(ours(x, n, **options), theirs(x, n, **options), rtol=1e-8, strict=True)


@pytest.mark.parametrize(
    "view",
    [
        lambda x: x.T,
        lambda x: x[::-1, ::2, 1:],
        lambda x: x[:, ::-3].transpose(1, 2, 0),
        lambda x: np.broadcast_to(x[:, :1], x.shape),
    ],
)
@pytest.mark.parametrize("axis", [None, 0, 1, 2, (0, 2)])
def test_memory_layout_does_not_matter(view, axis, simd_target):
    x = view(np.random.default_rng(1).gamma(2, size=(40, 12, 19)))
    expected = scipy.stats.moment(x, 2, axis=axis) if x.strides[1] else x.var(axis=axis)
    n = x.size // np.size(expected)
    assert_allclose(kstats.kstat(x, 2, axis=axis), expected * n / (n - 1), rtol=1e-10, atol=1e-25)


@pytest.mark.parametrize("shape", [(2_200_000,), (1_100_000, 3), (1500, 1500), (300_000, 9)])
def test_large_arrays_do_not_depend_on_workers(shape):
    x = np.random.default_rng(2).random(shape)
    for axis in {0, x.ndim - 1}:
        alone = kstats.kstat(x, 2, axis=axis)
        assert_array_equal(kstats.kstat(x, 2, axis=axis, workers=3), alone)
        assert_allclose(alone, x.var(axis=axis, ddof=1), rtol=1e-10)


def test_missing_values_are_skipped_in_every_block(simd_target):
    x = draw("far", 30_000)
    x[np.random.default_rng(0).random(len(x)) < 0.001] = np.nan
    x[9000:18_000] = np.nan
    expected = kstats.kstat(x[~np.isnan(x)], [1, 2, 3, 4], exact=True)
    assert_matches_exact(kstats.kstat(x, [1, 2, 3, 4], nan_policy="omit"), expected)
    assert np.isnan(kstats.kstat(x, 2))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("n", [5, 20_000])
@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan])
def test_a_non_finite_value_gives_nan(bad, n, exact):
    x = draw("normal", n)
    x[n // 3] = bad
    assert np.isnan(kstats.kstat(x, [1, 2], exact=exact).astype(float)).all()
    assert np.isnan(float(kstats.kstat(x, 1, nan_policy="omit", exact=exact))) == np.isinf(bad)


def test_too_few_observations_give_nan():
    assert_array_equal(kstats.kstat([1.0, 3.0], [1, 2, 3]), [2, 2, np.nan])
    assert np.isnan(kstats.kstat([], 1))
    assert np.isnan(kstats.kstat([1, 2], 60))
    assert_array_equal(kstats.kstat(np.empty((0, 2)), 2, axis=0), [np.nan, np.nan])
    assert kstats.kstat(np.empty((0, 2)), [1, 2], axis=1).shape == (2, 0)


@pytest.mark.parametrize("value", [0.1, -1e300, 5e-324, 0, 2**63 - 1])
def test_constant_data_give_exactly_zero(value, simd_target):
    assert_array_equal(kstats.kstat(np.full(9000, value), [1, 2, 3, 7]), [float(value), 0, 0, 0])


def test_the_ends_of_the_double_range():
    assert kstats.kstat([1.7e308, -1.7e308, 3.0], 1) == 1
    assert kstats.kstat([1.7e308] * 3 + [1.6e308], 1) == pytest.approx(1.675e308)
    assert kstats.kstat([1e200, 0, 5], 2) == np.inf
    assert kstats.kstat([5e-324, 1.5e-323], 1) == 1e-323


@pytest.mark.parametrize(
    "data",
    [
        [10**40, 10**40 + 1, 10**40 + 5],
        [2**63 + 1, 2**63 + 2, 2**63 + 6],
        [2**60 + 1, None, 2**60 + 2, 2**60 + 6],
        [Fraction(1, 3), Fraction(4, 3), Fraction(16, 3)],
        [Decimal("0.5"), Decimal("1.5"), Decimal("5.5")],
        np.array([1, 2, 6], np.longdouble) + 2 ** (np.finfo(np.longdouble).nmant),
        np.array([1, 2, 6], ">i2"),
        np.array([1, 2, 6], np.float16),
        np.ma.array([1, 2, 99, 6], mask=[0, 0, 1, 0]),
    ],
)
def test_no_digit_is_lost_on_the_way_in(data):
    assert kstats.kstat(data, 2, nan_policy="omit") == pytest.approx(7, rel=1e-12)
    assert kstats.kstat(data, 3, nan_policy="omit", exact=True) == 27


def test_a_mask_hides_values_but_not_other_nans():
    assert kstats.kstat(np.ma.array([1, np.nan, 3], mask=[0, 1, 0]), 1, nan_policy="raise") == 2
    assert np.isnan(kstats.kstat(np.ma.array([1, np.nan, 3], mask=[1, 0, 0]), 1))


@pytest.mark.parametrize("n", [30, 6000])
def test_weights_repeat_the_rows(n, simd_target):
    x, w = draw("skewed", n), draw("counts", n)
    x[w == 0] = np.inf
    expected = kstats.kstat(np.repeat(x, w), [1, 2, 5], exact=True)
    assert_matches_exact(kstats.kstat(x, [1, 2, 5], weights=w), expected)
    assert_array_equal(kstats.kstat(x, [1, 2, 5], weights=w, exact=True), expected)
    assert_matches_exact(kstats.kstat(np.c_[x, x], 5, axis=0, weights=w), [expected[2]] * 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"data": ["1", "2"]}, TypeError, "data holds text"),
        ({"data": [1j, 2]}, TypeError, "complex"),
        ({"data": np.array([1, 2], "M8[D]")}, TypeError, "dates"),
        ({"n": -1}, ValueError, "n must be at least 1"),
        ({"n": 2.5}, ValueError, "n must be a whole number"),
        ({"n": "4"}, TypeError, "n must be a whole number"),
        ({"n": [2, 129]}, ValueError, r"n\[1\] is 129, past the limit of 128"),
        ({"n": []}, ValueError, "at least one order"),
        ({"axis": 1}, np.exceptions.AxisError, "axis 1"),
        ({"nan_policy": "skip"}, ValueError, "nan_policy must be one of"),
        ({"data": [1, np.nan], "nan_policy": "raise"}, ValueError, "contains nan"),
        ({"weights": [1, -1, 1]}, ValueError, "negative number of times"),
        ({"weights": [1, 0.5, 1]}, ValueError, "weights are frequencies"),
        ({"weights": [1, 1]}, ValueError, "one per row"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        kstats.kstat(**{"data": [1.0, 2.0, 4.0], **arguments})


def test_the_data_are_not_changed():
    x = draw("far", 9000)
    x[5] = np.nan
    before = x.copy()
    kstats.kstat(x, 20, nan_policy="omit")
    assert_array_equal(x, before)
