"""Estimates under weights that decay, against exact ones under the same weights."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import kstats
from kstats.cumulants.cells import decaying
from tests.cumulants.samples import KINDS, assert_matches_exact, draw


@pytest.fixture
def escalated(monkeypatch):
    """The rows that the kernel could not verify."""
    rows, in_balls = [], decaying.in_balls
    monkeypatch.setattr(decaying, "in_balls", lambda *x: rows.extend(x[-1]) or in_balls(*x))
    return rows


def exactly(call, data, decays, *arguments, factors=1):
    """The estimate after the last row, where each row's decay applies to all before it."""
    weights = np.cumprod([1, *map(Fraction, decays[:0:-1])])[::-1] * factors
    return call(data, *arguments, weights=weights, weight_type="reliability", exact=True)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [1 / 32, 0.75])
def test_estimates_meet_the_contract(kind, alpha, simd_target):
    x = draw(kind, 300)
    view = pd.Series(x).kstat.ewm(alpha=alpha)
    together, alone, product = view.kstat([1, 2, 3, 5]), view.kstat(4), view.polykay((2, 1))
    for row in (0, 2, 3, 9, 131, 299):
        decays = [1 - alpha] * (row + 1)
        exact = exactly(kstats.kstat, x[: row + 1], decays, [1, 2, 3, 5, 4])
        assert_matches_exact([*together.iloc[row], alone[row]], exact)
        assert_matches_exact(product[row], exactly(kstats.polykay, x[: row + 1], decays, (2, 1)))


def test_high_and_joint_orders_with_weights_of_their_own(simd_target):
    frame = pd.DataFrame({"x": draw("far", 150), "y": draw("skewed", 150)})
    w = np.round(draw("skewed", 150, seed=1) * 8) / 8 + 0.125
    view, decays = frame.kstat.ewm(alpha=1 / 16), [15 / 16] * 150
    options = {"weights": w * 2.0**600, "weight_type": "sampling"}
    for found, call, data, order in [
        (view["y"].kstat(12, **options), kstats.kstat, frame.y, 12),
        (view["x"].hstat(7, **options), kstats.hstat, frame.x, 7),
        (view["y"].kstatvar(3, **options), kstats.kstatvar, frame.y, 3),
        (view.joint((2, 3), **options), kstats.joint_kstat, frame, (2, 3)),
        (view.standardized({"x": 2, "y": 2}, **options), kstats.joint_standardized, frame, (2, 2)),
    ]:
        exact = exactly(call, data, decays, order, factors=np.vectorize(Fraction)(w))
        assert_matches_exact(found.iloc[-1], exact)


@pytest.mark.parametrize("kind", ["normal", "far", "trend", "spikes", "steps", "counts", "sparse"])
@pytest.mark.parametrize("halflife", [0.5, 20, 3000])
def test_long_ordinary_series_stay_in_the_kernel_and_agree_with_balls(
    kind, halflife, simd_target, escalated
):
    x = draw(kind, 150_000)
    view = pd.Series(x).kstat.ewm(halflife=halflife)
    found = view.standardized([3, 4]).to_numpy().T
    assert not escalated
    rows = np.array([4000, 4001] if halflife > 20 else [4000, 131_000, 149_999])
    decay = np.full(len(x), 1 - view._rule.alpha)
    wanted = tuple(kstats.cumulants.estimands.orders("standardized", [3, 4]))
    assert_matches_exact(found[:, rows], decaying.in_balls(wanted, [x], None, decay, rows))


@pytest.mark.parametrize("level", [0, 5.1])
def test_a_long_constant_stretch_fades_to_zero_and_recovers(level, simd_target, escalated):
    x = np.r_[draw("normal", 20), np.full(20_000, level), draw("normal", 30)]
    view = pd.Series(x).kstat.ewm(alpha=0.5)
    k, kurt = view.kstat([2, 4]), view.kurt()
    assert not escalated
    exact = exactly(kstats.kstat, x[:901], [0.5] * 901, [2, 4])
    assert_matches_exact(k.iloc[900], exact)
    assert_matches_exact(kurt[900], exact[1] / exact[0] ** 2)
    assert (k.iloc[20_000].tolist(), kurt[20_000]) == ([0, 0], math.inf)
    assert_matches_exact(k.iloc[-1], exactly(kstats.kstat, x[-300:], [0.5] * 300, [2, 4]))


@pytest.mark.parametrize("gap", [40, 120, 900])
def test_the_rows_after_a_long_pause_are_right(gap, simd_target, escalated):
    x, steps = draw("skewed", 60), np.where(np.arange(60) == 50, gap, 1)
    times = pd.Timestamp("2024") + pd.to_timedelta(steps.cumsum(), "h")
    found = pd.Series(x).kstat.ewm(halflife="1h", times=times).kstat([1, 2, 4])
    assert gap > 40 or not escalated
    for row in range(49, 55):
        exact = exactly(kstats.kstat, x[: row + 1], 0.5 ** steps[: row + 1], [1, 2, 4])
        assert_matches_exact(found.iloc[row], list(map(kstats._accuracy.to_float, exact)))


def test_what_no_kernel_holds_goes_to_balls():
    thirds = [Fraction(k * k % 7, 3) for k in range(12)]
    for x in (thirds, [1e308, -1e308, *range(10)], [2, -1, *[0] * 10]):
        found = pd.Series(x).kstat.ewm(alpha=0.5).kstat([1, 3])
        for row in (1, 2, 11):
            exact = exactly(kstats.kstat, x[: row + 1], [0.5] * (row + 1), [1, 3])
            assert_matches_exact(found.iloc[row], list(map(kstats._accuracy.to_float, exact)))
