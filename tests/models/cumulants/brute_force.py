"""Each covariance from its definition: refit every subsample exactly, by the independent oracle."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np

from tests.cumulants import oracle

DIGITS = 150


def statistic(rows, order, standardized=False):
    """The cumulant with this order in each column, on the rows that are complete in those."""
    used = [j for j, k in enumerate(order) if k]
    order = tuple(order[j] for j in used)
    table = [[row[j] for j in used] for row in complete(rows, used)]
    value = _number(oracle.kstat(table, order))
    if standardized and order not in ((1,), (2,)):
        for column, k in zip(zip(*table, strict=True), order, strict=True):
            value /= mpmath.sqrt(_number(oracle.kstat(column, 2))) ** k
    return value


def complete(rows, used):
    return [row for row in rows if all(row[j] == row[j] for j in used)]


def changes(rows, orders, groups, standardized):
    """For each order, the centred estimates without each group, times √((G − 1)/G)."""
    found = []
    for order in orders:
        used = [j for j, k in enumerate(order) if k]
        values = {
            group: statistic(
                [row for row, g in zip(rows, groups, strict=True) if g != group],
                order,
                standardized,
            )
            for group in {g for row, g in zip(rows, groups, strict=True) if complete([row], used)}
        }
        mean = mpmath.fsum(values.values()) / len(values)
        factor = mpmath.sqrt(1 - mpmath.mpf(1) / len(values))
        found.append([(values.get(g, mean) - mean) * factor for g in sorted(set(groups))])
    return found


@mpmath.workdps(DIGITS)
def jackknife(data, orders, *, groups=None, maxlags=0, standardized=False):
    """The standard errors and the correlations. With lags, Newey and West's double sum."""
    rows = as_rows(data)
    groups = range(len(rows)) if groups is None else list(groups)
    moved = changes(rows, orders, groups, standardized)
    weights = {
        (s, t): 1 - mpmath.mpf(abs(s - t)) / (maxlags + 1)
        for s, t in itertools.product(range(len(moved[0])), repeat=2)
        if abs(s - t) <= maxlags
    }
    return _split(
        [
            [mpmath.fsum(w * a[s] * b[t] for (s, t), w in weights.items()) for b in moved]
            for a in moved
        ]
    )


@mpmath.workdps(DIGITS)
def unbiased(data, orders):
    rows = as_rows(data)
    return _split([[_number(oracle.kstatcov(rows, r, s)) for s in orders] for r in orders])


def as_rows(data):
    return np.array(data, object).reshape(len(data), -1).tolist()


def assert_matches(fit, truth, tolerance=1e-10):
    errors, correlations = truth
    np.testing.assert_allclose(fit.bse, errors, rtol=tolerance)
    if errors.min() > 1e-150 and errors.max() < 1e150:
        found = np.asarray(fit.cov_params()) / errors / errors[:, None]
        np.testing.assert_allclose(found, correlations, atol=tolerance, rtol=0)


def _split(covariance):
    errors = [mpmath.sqrt(row[i]) for i, row in enumerate(covariance)]
    correlations = [
        [entry / math.prod((errors[i], errors[j])) for j, entry in enumerate(row)]
        for i, row in enumerate(covariance)
    ]
    return np.array(errors, float), np.array(correlations, float)


def _number(value: Fraction):
    return mpmath.mpf(value.numerator) / value.denominator
