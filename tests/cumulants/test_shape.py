"""Skewness, kurtosis and the other standardized cumulants."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kstats
from tests.cumulants import oracle
from tests.cumulants.samples import KINDS, assert_matches_exact, draw


def ratio(cumulant, variance, order):
    """From exact values, through the square, which is rational."""
    if not variance > 0 or cumulant != cumulant:
        return math.nan
    return math.sqrt(cumulant**2 / variance**order) * (1 if cumulant > 0 else -1)


def test_they_are_the_values_of_pandas_and_scipy():
    x = draw("skewed", 300)
    assert kstats.skew(x) == pytest.approx(stats.skew(x, bias=False), rel=1e-12)
    assert kstats.kurt(x) == pytest.approx(pd.Series(x).kurt(), rel=1e-12)
    table = np.c_[x, x + draw("normal", 300)]
    assert kstats.joint_standardized(table, (1, 1)) == pytest.approx(np.corrcoef(table.T)[0, 1])


@pytest.mark.parametrize("kind", KINDS)
def test_they_meet_the_contract(kind, simd_target):
    for n in (12, 6000):
        x, orders = draw(kind, n), [1, 2, 3, 4, 7]
        exact = kstats.kstat(x, orders, exact=True)
        expected = [ratio(k, exact[1], r) for k, r in zip(exact, orders, strict=True)]
        assert_matches_exact(kstats.standardized(x, orders), expected, floor=1e-20)
        assert_matches_exact(kstats.kurt(x), expected[3], floor=1e-20)


@pytest.mark.parametrize("exponent", [-1060, -600, -270, 270, 600, 1010])
@pytest.mark.parametrize("centre", [0, 40])
def test_no_scale_changes_them(exponent, centre, simd_target):
    x = pd.Series(np.round(draw("skewed", 6000) * 16).clip(0, 99) * (draw("normal", 6000) > 0))
    x += centre
    views = [lambda k: k, lambda k: k.rolling(20), lambda k: k.expanding(), lambda k: k.ewm(span=9)]
    for view in views:
        scaled, plain = view(np.ldexp(x, exponent).kstat), view(x.kstat)
        for orders in (3, 4, [3, 6]):
            found, expected = (np.asarray(each.standardized(orders)) for each in (scaled, plain))
            np.testing.assert_allclose(found, expected, rtol=2e-10, atol=2e-20)


def test_joint_ones_take_each_columns_own_scale():
    table = np.c_[draw("skewed", 15), draw("normal", 15)]
    variances = [oracle.kstat(column, 2) for column in table.T]
    expected = float(oracle.kstat(table, (2, 1)) / variances[0]) / math.sqrt(variances[1])
    found = kstats.joint_standardized(np.ldexp(table, [900, -900]), (2, 1))
    assert found == pytest.approx(expected, rel=1e-10)


def test_an_order_past_floating_point_is_rounded_from_exact_values():
    x = draw("skewed", 60) * 1e200
    expected = ratio(kstats.kstat(x, 45, exact=True), kstats.kstat(x, 2, exact=True), 45)
    assert kstats.standardized(x, 45) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("value", [0, 0.1, 1e300, 2**62 + 1, Fraction(1, 3)])
@pytest.mark.parametrize("rows", [1, 5, 4200])
def test_constant_data_have_no_shape(value, rows):
    x = pd.Series([value] * rows)
    for view in (x.kstat, x.kstat.rolling(5), x.kstat.expanding(), x[:30].kstat.ewm(span=5)):
        assert np.isnan(view.skew()).all()
        assert np.isnan(np.asarray(view.standardized([1, 2, 4]))).all()


@pytest.mark.parametrize("kind", KINDS)
def test_windows_meet_the_contract(kind, simd_target):
    x = pd.Series(draw(kind, 4500))
    gappy = x.astype(float).mask(draw("normal", 4500) > 1.5)
    for view in (x.kstat.rolling(12), gappy.kstat.rolling(40, 3), x.kstat.expanding()):
        exact = view.kstat([2, 3, 4], exact=True).to_numpy()[::13]
        expected = np.array([[ratio(row[r - 2], row[0], r) for r in (3, 4)] for row in exact])
        assert_matches_exact(view.standardized([3, 4])[::13], expected, floor=1e-20)
        assert_matches_exact(view.skew()[::13], expected[:, 0], floor=1e-20)
        assert_matches_exact(view.kurt()[::13], expected[:, 1], floor=1e-20)


def test_only_even_orders_are_fractions():
    x = [2, 3, 5, 7, 11]
    assert kstats.kurt(x, exact=True) == oracle.kstat(x, 4) / oracle.kstat(x, 2) ** 2
    with pytest.raises(ValueError, match="square root"):
        kstats.skew(x, exact=True)
