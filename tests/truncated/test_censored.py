"""The simulated moments and the exact draws of censored rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kstats._native.truncated.censored import RowSampler
from kstats.truncated.censored import CensoredRows, drawing_order
from kstats.truncated.probability import log_mass
from tests.models.normal_fit.oracle import OneFactor, censor


def rows_of(cov, lower, upper):
    keys = np.random.PCG64(0).random_raw(len(lower))
    return CensoredRows(cov, lower, upper, drawing_order(cov, lower, upper), keys)


@pytest.mark.usefixtures("simd_target")
def test_rows_of_fifty_cells_match_quadrature():
    rng, law = np.random.default_rng(0), OneFactor(np.resize([0.9, 0.7, -0.5, 0.8], 50))
    lower, upper = censor(law.draw(6, rng), rng, gaps=0.1, top=1.4, ranges=True)
    lower[0], upper[0] = -np.inf, -2.5
    lower[1], upper[1] = -np.inf, np.inf
    lower[2], upper[2] = 0.3, 0.3 + 1e-7
    found = rows_of(law.cov, lower, upper).moments(1024).pooled()
    value, mean, variance, _ = map(np.array, zip(*map(law.given, lower, upper), strict=True))
    assert_allclose(found.value, value, atol=0.01)
    assert_allclose(found.mean, mean, atol=0.01)
    assert_allclose(found.cov.diagonal(0, 1, 2), variance, rtol=0.05, atol=1e-8)


def test_rows_that_a_nearly_singular_law_finds_very_unlikely_keep_their_likelihood():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(30, 27)) / np.sqrt(27)
    rows = rows_of(root @ root.T + 1e-5 * np.eye(30), *censor(rng.normal(size=(50, 30)), rng, 0.6))
    values, draws = rows.moments(512).pooled().value, rows.draws()
    worst = np.argsort(values)[:4]
    boxes = np.zeros((4, 30)), rows.cov, rows.lower[worst], rows.upper[worst]
    assert_allclose(values[worst], log_mass(*boxes, 0.02, str)[0], atol=0.1)
    assert ((rows.lower <= draws) & (draws <= rows.upper)).all()


@pytest.mark.usefixtures("simd_target")
def test_draws_have_the_conditional_law():
    law = OneFactor(np.resize([0.95, 0.9, -0.8], 10))
    lower = np.array([*[-np.inf] * 6, 0.2, 0.5, -0.4, -np.inf])
    upper = np.array([*[-0.5] * 6, np.inf, 0.9, -0.4, np.inf])
    draws = rows_of(law.cov, *(np.tile(end, (3000, 1)) for end in (lower, upper))).draws()
    value, mean, variance, _ = law.given(lower, upper)
    assert ((lower <= draws) & (draws <= upper)).all()
    assert (np.abs(draws.mean(axis=0) - mean) <= 4 * np.sqrt(variance / 3000) + 1e-12).all()
    for j in (0, 7, 9):
        for share in (0.1, 0.5, 0.9):
            below = np.where(np.arange(10) == j, np.quantile(draws[:, j], share), upper)
            error = np.exp(law.given(lower, below)[0] - value) - share
            assert abs(error) < 4 * stats.bernoulli.std(share) / np.sqrt(3000)


def test_the_kernel_checks_what_it_indexes_by():
    cov, bounds, keys = np.eye(2), np.zeros((1, 2)), np.zeros(1, np.uint64)
    with pytest.raises(ValueError, match="each column once"):
        RowSampler(cov, bounds, bounds, np.array([[0, 2]]), keys)
    with pytest.raises(ValueError, match="shapes"):
        RowSampler(np.eye(3), bounds, bounds, np.array([[0, 1]]), keys)
    with pytest.raises(ValueError, match="whole runs"):
        RowSampler(cov, bounds, bounds, np.array([[0, 1]]), keys).moments(np.ones((1, 2, 64)))
