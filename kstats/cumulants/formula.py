"""Each estimator as a `Formula` in the power sums ``s1``, ``s2``, ... of a sample of size ``n``.

>>> from kstats import formula
>>> formula.kstat(3)
(n**2*s3 - 3*n*s1*s2 + 2*s1**3)/(n*(n - 1)*(n - 2))
>>> formula.kstatcov(1, 1) == formula.kstat(1) * formula.kstat(1) - formula.polykay((1, 1))
True
"""

from __future__ import annotations

from collections.abc import Sequence

from kstats._validation import as_integer
from kstats.cumulants import estimands
from kstats.umbral.catalogue import check_formula
from kstats.umbral.derivation import derive
from kstats.umbral.estimand import Estimand
from kstats.umbral.polynomial import Formula

__all__ = [
    "Formula",
    "hstat",
    "joint_hstat",
    "joint_kstat",
    "joint_polykay",
    "kstat",
    "kstatcov",
    "kstatvar",
    "polykay",
]


def kstat(n: int) -> Formula:
    """The unbiased estimator of the cumulant of order `n`."""
    return _formula(Estimand("cumulants", ((as_integer(n, "n", minimum=1),),)))


def hstat(n: int) -> Formula:
    """The unbiased estimator of the central moment of order `n`."""
    return _formula(Estimand("moment", ((as_integer(n, "n", minimum=1),),)))


def polykay(orders: Sequence[int]) -> Formula:
    """The unbiased estimator of the product of the cumulants of these orders."""
    return _formula(estimands.polykay(orders))


def kstatcov(r: int, s: int) -> Formula:
    """The unbiased estimator of the covariance of the k-statistics of orders `r` and `s`."""
    return _formula(estimands.covariance(r, s))


def kstatvar(n: int) -> Formula:
    """The unbiased estimator of the variance of the k-statistic of order `n`."""
    order = as_integer(n, "n", minimum=1)
    return kstatcov(order, order)


def joint_kstat(order: Sequence[int]) -> Formula:
    """The unbiased estimator of a joint cumulant. ``s2_1`` stands for Σ x²y.

    Examples
    --------
    >>> from kstats import formula
    >>> formula.joint_kstat((1, 1))
    (n*s1_1 - s0_1*s1_0)/(n*(n - 1))
    """
    return _formula(estimands.in_place("cumulants", order, None, many=False))


def joint_hstat(order: Sequence[int]) -> Formula:
    """The unbiased estimator of a central product moment."""
    return _formula(estimands.in_place("moment", order, None, many=False))


def joint_polykay(orders: Sequence[Sequence[int]]) -> Formula:
    """The unbiased estimator of a product of joint cumulants."""
    return _formula(estimands.in_place("cumulants", orders, None, many=True))


def _formula(estimand: Estimand) -> Formula:
    check_formula(estimand)
    return derive(estimand)
