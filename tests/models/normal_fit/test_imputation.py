"""Conditional means and multiple imputations."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kstats.models.likelihoods.imputation import TOLERANCE, conditional_means, perturbed
from kstats.models.normal_fit import fit_intervals, fit_normal
from tests.models.normal_fit.oracle import OneFactor, as_frames, censor


def table(columns, rows, share=0.4, seed=0):
    rng, law = np.random.default_rng(seed), OneFactor(np.resize([0.9, 0.7, -0.5, 0.8], columns))
    return law, censor(law.draw(rows, rng), rng, share, gaps=0.15, top=1.4, ranges=True)


@pytest.fixture(scope="module")
def lognormal():
    index = pd.Index(np.arange(150) // 2, name="sample")
    lower, upper = (x.set_axis(index) for x in as_frames(*table(9, 150)[1], log=True))
    lower.iloc[3] = upper.iloc[3] = np.nan
    return fit_intervals(lower, upper, log=True), lower, upper


@pytest.mark.parametrize(("columns", "tolerance"), [(5, 1e-7), (20, 4 * TOLERANCE)])
def test_means_on_both_scales_match_quadrature(columns, tolerance):
    law, (lower, upper) = table(columns, 25)
    _, means, variances, of_exp = map(np.array, zip(*map(law.given, lower, upper), strict=True))
    allowed = tolerance * np.sqrt(variances) + 1e-12
    for expected, flag in ((means, False), (np.log(of_exp), True)):
        found = conditional_means(np.zeros(columns), law.cov, lower, upper, of_exp=flag)
        assert (np.abs(found - expected) <= allowed).all()


def test_every_row_is_filled_within_its_cells_and_in_its_units(lognormal):
    fit, lower, upper = lognormal
    for filled in (fit.impute(), *fit.imputations(3, rng=0)):
        assert filled.index.equals(lower.index)
        assert (filled > 0).all(axis=None)
        assert not ((filled < lower) | (filled > upper)).any(axis=None)
        assert not ((lower < upper) & ((filled == lower) | (filled == upper))).any(axis=None)
    assert_allclose(fit.impute().iloc[3], np.exp(fit.mean + np.diag(fit.cov) / 2))


def test_new_rows_go_by_label_and_do_not_depend_on_their_neighbours(lognormal):
    fit, lower, upper = lognormal
    ends = (end.iloc[20::-1, ::-1].assign(note="text") for end in (lower, upper))
    other = SimpleNamespace(**dict(zip(("lower", "upper"), ends, strict=True)))
    pd.testing.assert_frame_equal(fit.impute(other, workers=2), fit.impute().iloc[20::-1])
    assert fit.imputations(1, other, rng=0)[0].shape == (21, 9)
    assert fit.impute(upper.head(0)).shape == fit.imputations(1, upper.head(0))[0].shape == (0, 9)
    with pytest.raises(KeyError, match="other has no column 'x4'"):
        fit.impute(upper.drop(columns="x4"))
    with pytest.raises(ValueError, match=r"column 'x0', row 0, the value 0"):
        fit.impute(lower.head(1).assign(x0=0.0))


def test_new_numbers_are_censored_by_the_limits_of_the_fit():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(OneFactor(np.array([0.8, 0.7])).draw(99, rng), columns=["a", "b"])
    frame = frame.assign(limit=rng.choice([-0.3, 0.1], 99))
    fit = fit_normal(frame, lower={"a": "limit"}, upper={"b": 0.7}, kind="censored")
    pd.testing.assert_frame_equal(fit.impute(frame), fit.impute())
    seen = frame.assign(b=frame.b.clip(upper=0.7)).astype("float32")
    assert_allclose(fit.impute(seen), fit.impute(), atol=1e-6)
    assert_allclose(fit.impute(frame.assign(b=np.inf)), fit.impute(frame.assign(b=0.7)))
    with pytest.raises(ValueError, match="limits of column 'a' differ by row"):
        fit.impute(frame[["a", "b"]])
    plain = fit_normal(frame[["a", "b"]].to_numpy())
    slope, intercept = np.polyfit(frame.a, frame.b, 1)
    assert_allclose(plain.impute([[2, np.nan]]), [[2, intercept + 2 * slope]])


def test_imputations_follow_their_seed_and_not_the_threads(lognormal):
    fit = lognormal[0]
    first, second = fit.imputations(2, rng=1)
    pd.testing.assert_frame_equal(fit.imputations(2, rng=1, workers=2)[1], second)
    assert not first.equals(second)


def test_imputations_carry_the_uncertainty_of_the_parameters():
    """Many rows with nothing seen show the mean and the covariance that each table drew."""
    fit = fit_intervals(*as_frames(*table(2, 150)[1]))
    blank = pd.DataFrame(np.nan, range(1500), ["x0", "x1"])
    tables = map(np.asarray, fit.imputations(150, blank, rng=0))
    drawn = np.array([[*x.mean(axis=0), *np.cov(x.T).flat[[0, 3, 1]]] for x in tables])
    assert_allclose(drawn.std(axis=0), fit.bse, rtol=0.2)
    assert (np.abs(drawn.mean(axis=0) - fit.params) < 0.4 * fit.bse).all()


def test_a_drawn_covariance_is_definite_and_right_to_first_order():
    cov, change = np.array([[4, 1.8], [1.8, 1]]), np.array([-5, -1, 1.0])
    assert np.linalg.eigvalsh(perturbed(cov, change))[0] > 0
    assert_allclose((perturbed(cov, 1e-7 * change) - cov) / 1e-7, [[-5, 1], [1, -1]], atol=1e-4)


def test_rubins_rules_give_the_likelihoods_slope_and_its_error():
    fit = fit_intervals(*as_frames(*table(2, 400)[1]))
    lines = [stats.linregress(each.x0, each.x1) for each in fit.imputations(200, rng=0)]
    slopes, within = np.array([(line.slope, line.stderr**2) for line in lines]).T
    slope = fit.delta_method(lambda p: p["cov:x0:x1"] / p["var:x0"])
    assert slopes.mean() == pytest.approx(np.sum(slope.params), abs=0.2 * np.sum(slope.bse))
    assert np.sqrt(within.mean() + slopes.var()) == pytest.approx(np.sum(slope.bse), rel=0.1)
