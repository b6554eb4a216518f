"""The means of the censored and missing cells of normal rows, given the rest of each row."""

import numpy as np

from kstats._parallel import chunks, run_tasks
from kstats._typing import BoolArray, FloatArray, IntArray
from kstats.models.likelihoods.patterns import by_pattern
from kstats.truncated.batch import batch_moments


def conditional_means(
    mean: FloatArray, cov: FloatArray, lower: FloatArray, upper: FloatArray, *, of_exp: bool = False
) -> FloatArray:
    """E[X | row], or log E[exp X | row], for X ~ N(mean, cov) between bounds of shape (n, d)."""

    def exactly(task: tuple[IntArray, BoolArray, BoolArray]) -> FloatArray:
        rows, exact, censored = task
        hidden, censored = ~exact, censored[~exact]
        slopes = np.linalg.solve(cov[np.ix_(exact, exact)], cov[np.ix_(exact, hidden)])
        centre = mean[hidden] + (lower[np.ix_(rows, exact)] - mean[exact]) @ slopes
        rest = cov[np.ix_(hidden, hidden)] - cov[np.ix_(hidden, exact)] @ slopes
        if not censored.any():
            return np.asarray(centre + of_exp * rest.diagonal() / 2)
        ends = [end[np.ix_(rows, hidden)][:, censored] for end in (lower, upper)]
        inner, own = rest[np.ix_(censored, censored)], centre[:, censored]
        inner = (inner + inner.T) / 2
        box = batch_moments(own, inner, *ends)
        if not of_exp:
            return np.asarray(centre + (box.mean - own) @ np.linalg.solve(inner, rest[censored]))
        # The factor exp(X_j) moves the normal's mean by its covariance with X_j.
        moved = [batch_moments(own + x, inner, *ends).log_probability for x in rest[:, censored]]
        return np.asarray(centre + rest.diagonal() / 2 + (moved - box.log_probability).T)

    means = lower.copy()
    tasks = [
        (rows[part], exact, censored)
        for rows, exact, censored in by_pattern(lower, upper)
        if not exact.all()
        for part in chunks(len(rows), 1024)
    ]
    for (rows, exact, _), values in zip(tasks, run_tasks(exactly, tasks), strict=True):
        means[np.ix_(rows, ~exact)] = values
    return means
