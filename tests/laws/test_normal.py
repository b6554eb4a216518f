import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kstats import MultivariateNormal
from tests.normal.oracle import random_law

LAW = MultivariateNormal({"a": 0, "b": 0}, [[1, 0.5], [0.5, 1]])


def test_probabilities_broadcast_over_labelled_boxes():
    lower = pd.DataFrame({"b": [0, 0], "a": [0, -np.inf]}, index=["both", "one"])
    values, errors = LAW.probability(lower, return_error=True)
    pd.testing.assert_series_equal(values, pd.Series({"both": 1 / 3, "one": 1 / 2}))
    assert (errors < 1e-12).all()


def test_a_sampled_probability_meets_its_error_estimate():
    # With all correlations 1/2, each of d + 1 exchangeable variables is as likely to be the least.
    law = MultivariateNormal(0, np.eye(9) + 1)
    value, error = law.log_probability(lower=0, rtol=1e-3, return_error=True)
    assert abs(value + math.log(10)) <= error <= 1e-3


def test_cdf_passes_missing_and_infinite_points():
    assert_allclose(LAW.cdf([[np.nan, 0], [np.inf, 0], [-np.inf, 0]]), [np.nan, 0.5, 0])


def test_draws_have_the_mean_and_the_covariance():
    mean, cov = random_law(np.random.default_rng(0), 3)
    draws = MultivariateNormal(mean, cov).rvs(40_000, rng=1)
    assert_allclose(draws.mean(axis=0), mean, atol=0.03)
    assert_allclose(np.cov(draws.T), cov, atol=0.05)


def test_draws_of_a_singular_law_stay_on_its_line():
    draws = MultivariateNormal(0, np.outer([1, 2e8, 0], [1, 2e8, 0])).rvs(100, rng=0)
    assert_allclose(draws, np.outer(draws[:, 0], [1, 2e8, 0]), rtol=1e-12)


def test_answers_are_copies():
    law = MultivariateNormal([1, 2], np.eye(2))
    law.mean()[0] = law.cov()[0, 0] = 9
    assert law.moment((2, 0)) == 2


def test_low_cumulants_and_the_generating_function():
    assert [LAW.cumulant(order) for order in [(0, 0), (1, 0), (1, 1), (2, 1)]] == [0, 0, 0.5, 0]
    assert LAW.mgf({"a": 1, "b": 2}) == pytest.approx(math.exp(3.5))


def test_threads_share_a_law():
    law = MultivariateNormal([3, 3], [[1, -0.5], [-0.5, 1]])
    orders = [(k, 100) for k in range(60, 100, 4)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(law.moment, orders))
    assert_array_equal(found, [law.moment(order) for order in orders])
