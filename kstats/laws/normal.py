"""The multivariate normal law."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import stats

from kstats.laws.parameters import as_parameters, as_sample_shape


class MultivariateNormal:
    """The normal law with a given mean and covariance."""

    def __init__(self, mean: Any, cov: Any) -> None:
        self._variables, self._mean, self._cov = as_parameters(mean, cov)

    def mean(self) -> Any:
        """The mean vector."""
        return self._variables.vector(self._mean)

    def cov(self) -> Any:
        """The covariance matrix."""
        return self._variables.matrix(self._cov)

    def logpdf(self, x: Any) -> Any:
        """The logarithm of the density."""
        points, rows = self._variables.as_points(x)
        law = stats.multivariate_normal(self._mean, self._cov)
        return rows.answer(np.atleast_1d(law.logpdf(points)))

    def pdf(self, x: Any) -> Any:
        """The density."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: Any = None, rng: Any = None) -> Any:
        """Random draws."""
        shape = as_sample_shape(size)
        generator = np.random.default_rng(rng)
        draws = generator.multivariate_normal(self._mean, self._cov, math.prod(shape))
        return self._variables.sample(draws, shape)
