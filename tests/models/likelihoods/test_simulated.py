"""The simulated likelihood, beside the one that is integrated exactly and beside quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kstats import AccuracyWarning, MultivariateTobit
from kstats.models import system
from kstats.models.data.design import Design
from kstats.models.likelihoods import simulated
from kstats.models.likelihoods.system import SystemLikelihood
from kstats.models.normal_fit import fit_intervals, fit_normal
from kstats.truncated import censored
from tests.models.normal_fit.oracle import OneFactor, as_frames, censor

LAW = OneFactor(np.linspace(0.9, 0.5, 9))
SEEN = pd.DataFrame(LAW.draw(150, np.random.default_rng(0))).clip(lower=-0.3).add_prefix("x")


@pytest.mark.usefixtures("simd_target")
def test_derivatives_with_regressors_weights_and_gaps_match_the_exact_ones():
    rng = np.random.default_rng(0)
    values = OneFactor(np.array([0.9, 0.7, -0.5, 0.8])).draw(40, rng)
    bounds, weights = censor(values, rng, gaps=0.2, top=1.4, ranges=True), rng.uniform(1, 2, 40)
    design = Design(np.c_[np.ones(40), rng.normal(size=40)], ["const", "x"], weights, "exog")
    exact = SystemLikelihood(design, weights, *bounds)
    other = simulated.SimulatedLikelihood(design, weights, *bounds).with_points(16384)
    point = exact.starts()[0]
    expected, found = exact.evaluate(point), other.evaluate(point)
    size = np.sqrt(np.abs(expected.hessian.diagonal()))
    assert found.value == pytest.approx(expected.value, abs=1e-3)
    assert_allclose(found.gradient / size, expected.gradient / size, atol=2e-3)
    assert_allclose((found.hessian - expected.hessian) / size / size[:, None], 0, atol=5e-3)
    assert_allclose(next(other.scores(point))[1], next(exact.scores(point))[1], atol=0.01)


def test_the_reported_error_bounds_the_real_one_and_is_not_idle(monkeypatch):
    rng = np.random.default_rng(1)
    frames = as_frames(*censor(OneFactor(np.full(5, 0.8)).draw(150, rng), rng, 0.5, gaps=0.05))
    exact = fit_intervals(*frames)
    monkeypatch.setattr(simulated, "MAX_BOUNDED", 0)
    fit = fit_intervals(*frames)
    assert 0.1 < np.max(np.abs(fit.params - exact.params) / fit.simulation_error) < 1
    assert (fit.simulation_error < fit.bse / 10).all()
    assert_allclose(fit.bse, exact.bse, rtol=0.01)
    assert fit.llf == pytest.approx(exact.llf, abs=0.05)


def test_points_are_added_until_the_error_is_small_or_a_warning_is_due(monkeypatch):
    def fit(**options):
        return fit_normal(SEEN[:80], lower=-0.3, kind="censored", **options)

    # Rows that each count a hundred times have a tenth of the standard errors.
    heavy = {"weights": np.full(80, 100), "weight_type": "frequency"}
    plain, refined = fit(), fit(**heavy)
    assert (plain.simulation_error > refined.bse / 10).any()
    assert (refined.simulation_error < refined.bse / 10).all()
    assert (np.abs(plain.params - refined.params) < 1.1 * plain.simulation_error).all()
    monkeypatch.setattr(system, "MOST_POINTS", simulated.FIRST_POINTS)
    with pytest.warns(AccuracyWarning, match="of a standard error"):
        fit(**heavy)


def test_a_noisy_hessian_is_cured_by_more_points():
    rng = np.random.default_rng(0)
    cov = 0.95 ** np.abs(np.subtract.outer(range(12), range(12)))
    bounds = censor(rng.multivariate_normal(np.zeros(12), cov, 200, method="cholesky"), rng, 0.7)
    weights = np.ones(200)
    likelihood = simulated.SimulatedLikelihood(Design.constant(weights), weights, *bounds)
    finer, optimum = simulated.search_in_stages(likelihood, 100, None, progress=False)
    assert finer.points > likelihood.points
    assert optimum.failure is None
    assert (
        "maxiter=1 " in simulated.search_in_stages(likelihood, 1, None, progress=False)[1].failure
    )


def test_the_answer_depends_on_neither_threads_nor_earlier_calls(monkeypatch, capsys):
    monkeypatch.setattr(censored, "_TASK_WORK", 2**17)
    model = MultivariateTobit(SEEN, np.ones(len(SEEN)), left=-0.3)
    first, second = model.fit(), model.fit(workers=2, progress=True)
    assert "Blocks of rows" in capsys.readouterr().err
    for other in (second, pickle.loads(pickle.dumps(first))):
        for name in ("params", "bse", "simulation_error", "llf"):
            assert_array_equal(getattr(other, name), getattr(first, name))
        assert "The simulation error is" in str(other.summary())


def test_nine_censored_outcomes_have_the_likelihood_of_quadrature_in_both_models():
    model = MultivariateTobit(SEEN, np.ones(len(SEEN)), left=-0.3)
    truth = np.r_[np.zeros(9), np.ones(9), LAW.cov[np.triu_indices(9, 1)]]
    rows = SEEN.to_numpy()[(SEEN == -0.3).sum(axis=1) > 6]
    expected = [LAW.given(np.where(row > -0.3, row, -np.inf), row)[0] for row in rows]
    assert_allclose(model.loglikeobs(truth)[(SEEN == -0.3).sum(axis=1) > 6], expected, atol=0.02)
    tobit, moments = model.fit(), fit_normal(SEEN, lower=-0.3, kind="censored")
    assert_allclose(tobit.error_cov, moments.cov, atol=1e-6)
    assert_allclose(tobit.bse[-36:], moments.conf_int_corr().bse, rtol=1e-3)
    assert_allclose(tobit.impute(), moments.impute(), atol=1e-5)
    assert tobit.test_independence().pvalue < 1e-9
