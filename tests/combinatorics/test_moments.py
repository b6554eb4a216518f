import itertools
import math
from decimal import Decimal
from fractions import Fraction

import flint
import numpy as np
import pandas as pd
import pytest
import sympy
from sympy.utilities.iterables import multiset_partitions

from kstats import AccuracyWarning, cumulants_to_moments, moments_to_cumulants


def random_cumulants(shape, seed=0):
    rng = np.random.default_rng(seed)
    table = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        table[index] = Fraction(int(rng.integers(-9, 10)), int(rng.integers(1, 8))) * any(index)
    return table


def sum_over_set_partitions(cumulants, order):
    kinds = np.repeat(np.arange(len(order)), order)
    return sum(
        math.prod(cumulants[tuple(np.bincount(kinds[b], minlength=len(order)))] for b in blocks)
        for blocks in multiset_partitions(list(range(len(kinds))))
    )


@pytest.mark.parametrize("shape", [(7,), (4, 3), (2, 3, 2), (3, 1, 3)])
def test_a_moment_is_the_sum_over_set_partitions(shape):
    cumulants = random_cumulants(shape)
    moments = cumulants_to_moments(cumulants)
    for order in list(np.ndindex(shape))[1:]:
        assert moments[order] == sum_over_set_partitions(cumulants, order)
    assert (moments_to_cumulants(moments) == cumulants).all()


def test_integers_stay_exact_past_64_bits():
    moments = cumulants_to_moments(np.array([0] + [1] * 40))
    assert moments[40] == sympy.bell(40)
    assert type(moments[40]) is int


def test_floats_give_the_exact_result_on_those_doubles():
    cumulants = np.array([0, 3.1, -9.61, 0.7, 1e-9, -2.0, 5e3])
    exact = cumulants_to_moments([Fraction(x) for x in cumulants])
    assert abs(exact[2]) < 1e-14
    np.testing.assert_allclose(cumulants_to_moments(cumulants), exact.astype(float), rtol=3e-16)


def test_the_high_cumulants_of_a_normal_are_exactly_zero():
    moments = cumulants_to_moments([0.0, 1.5, 0.25] + [0.0] * 8)
    assert moments_to_cumulants(moments).tolist() == [0.0, 1.5, 0.25] + [0.0] * 8


def test_moments_that_have_lost_the_cumulant_warn():
    moments = cumulants_to_moments([0, 1e5 + 0.1, 1.0, 0.5, 0.3])
    with pytest.warns(AccuracyWarning, match="order 3 cancels"):
        moments_to_cumulants(moments)


def test_complex_tables_round_trip():
    cumulants = np.array([[0, 1 + 2j], [0.5j, -1.25]])
    moments = cumulants_to_moments(cumulants)
    assert moments[1, 1] == -1.25 + (1 + 2j) * 0.5j
    assert (moments_to_cumulants(moments) == cumulants).all()


def test_balls_enclose_the_exact_result():
    exact = cumulants_to_moments(random_cumulants((6,)))
    balls = moments_to_cumulants([flint.arb(x.numerator) / x.denominator for x in exact])
    truth = random_cumulants((6,))[5]
    assert (balls[5] * truth.denominator).contains(truth.numerator)
    assert 0 < balls[5].rad() < 1e-8


def test_symbols_come_out_expanded():
    a, b, c = sympy.symbols("a b c")
    assert moments_to_cumulants({1: a, 2: b, 3: c})[3] == c - 3 * a * b + 2 * a**3


def test_symbols_may_stand_in_any_expression():
    a = sympy.Symbol("a")
    moments = cumulants_to_moments([0, 1 / a, sympy.sqrt(2) * sympy.exp(a), Fraction(1, 3)])
    assert moments[3] == sympy.Rational(1, 3) + 3 * sympy.sqrt(2) * sympy.exp(a) / a + a**-3
    assert cumulants_to_moments([0, sympy.Rational(1, 2), 1])[2] == sympy.Rational(5, 4)
    assert cumulants_to_moments([0] + [a] * 45)[45].subs(a, 1) == sympy.bell(45)


def test_a_mapping_needs_only_the_orders_below_its_own():
    table = random_cumulants((4, 4, 4))
    orders = [i for i in itertools.product(range(4), repeat=3) if 0 < sum(i) <= 3]
    moments = cumulants_to_moments(table)
    assert cumulants_to_moments({i: table[i] for i in orders}) == {i: moments[i] for i in orders}


def test_pandas_objects_keep_their_labels():
    frame = pd.DataFrame({"a": [2.0, 1.0], "b": [0.5, 3.0]}, index=[2, 1])
    expected = pd.DataFrame({"a": [3.0, 1.0], "b": [9.5, 3.0]}, index=[2, 1])
    pd.testing.assert_frame_equal(cumulants_to_moments(frame), expected)
    joint = pd.Series([1.0, 2.0, 3.0, 7.0], pd.MultiIndex.from_product([range(2)] * 2))
    assert moments_to_cumulants(joint)[1, 1] == 1


def test_decimals_are_exact():
    assert moments_to_cumulants([1, Decimal("0.1"), Decimal("0.01")])[2] == 0


def test_a_missing_entry_spoils_only_the_orders_above_it():
    moments = cumulants_to_moments([[0, 1.0, 1.0], [None, 1.0, 1.0]])
    assert moments[0].tolist() == [1, 1, 2]
    assert np.isnan(moments[1]).all()


def test_overflow_warns():
    with pytest.warns(RuntimeWarning, match="order 2 overflows"):
        assert cumulants_to_moments([0, 1e200, 1.0])[2] == math.inf


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([0.5, 2.0], ValueError, "starts at order zero"),
        ([], ValueError, "indexed by order"),
        ({}, ValueError, "must have orders"),
        ({1: 1, 3: 1}, ValueError, "lacks 2"),
        ({(1, 0): 1, (1,): 1}, ValueError, "same number of variables"),
        ({1.5: 1}, ValueError, "whole number"),
        ([1, "2"], TypeError, "neither a number nor a symbol"),
        ([[1, 2], [3]], ValueError, "rectangular"),
        (np.ones((200, 200)), ValueError, "past the limit"),
        ([1, *sympy.symbols("m:50")], ValueError, "symbolic entry"),
    ],
)
def test_bad_tables_are_refused(given, error, message):
    with pytest.raises(error, match=message):
        moments_to_cumulants(given)
