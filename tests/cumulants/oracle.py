"""Exact estimates by a route that shares nothing with kstats: no power sums, tables or FLINT.

A target is a polynomial in raw moments. Each product of m moments is estimated by its average over
all m-tuples of distinct rows, which a recursion over the rows adds up.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction
from functools import cache

import numpy as np


def _times(first, second):
    product = Counter()
    for (left, a), (right, b) in itertools.product(first.items(), second.items()):
        product[tuple(sorted(left + right))] += a * b
    return product


def _below(order):
    return itertools.product(*(range(k + 1) for k in order))


def _moment(order):
    return {(order,) if any(order) else (): 1}


@cache
def _cumulant(order):
    """From m_(i+e) = Σ C(i, v)·κ_(v+e)·m_(i−v)."""
    j = next(j for j, k in enumerate(order) if k)
    rest = tuple(k - (i == j) for i, k in enumerate(order))
    target = Counter(_moment(order))
    for v in _below(rest):
        if v != rest:
            lower = _cumulant(tuple(k + (i == j) for i, k in enumerate(v)))
            moment = _moment(tuple(a - b for a, b in zip(rest, v, strict=True)))
            for term, weight in _times(lower, moment).items():
                target[term] -= weight * math.prod(map(math.comb, rest, v))
    return target


def _central(order):
    target = Counter()
    for v in _below(order):
        term = _moment(tuple(a - b for a, b in zip(order, v, strict=True)))
        for j, k in enumerate(v):
            for _ in range(k):
                term = _times(term, {(tuple(int(i == j) for i in range(len(v))),): -1})
        for key, sign in term.items():
            target[key] += sign * math.prod(map(math.comb, order, v))
    return target


def _estimate(target, data):
    rows = [[Fraction(x) for x in row] for row in np.array(data, object).reshape(len(data), -1)]
    units = [math.lcm(*(x.denominator for x in column)) for column in zip(*rows, strict=True)]
    rows = [[int(x * unit) for x, unit in zip(row, units, strict=True)] for row in rows]

    @cache
    def distinct(term):
        """For each number of leading rows, the sum over distinct ones among them."""
        if not term:
            return [1] * (len(rows) + 1)
        steps = [0] * len(rows)
        for block in set(term):
            at = term.index(block)
            fewer = distinct(term[:at] + term[at + 1 :])
            for i, row in enumerate(rows):
                steps[i] += term.count(block) * math.prod(map(pow, row, block)) * fewer[i]
        return [0, *itertools.accumulate(steps)]

    return sum(
        Fraction(
            weight * distinct(term)[-1],
            math.perm(len(rows), len(term))
            * math.prod(math.prod(map(pow, units, b)) for b in term),
        )
        for term, weight in target.items()
    )


def _index(order):
    return tuple(int(k) for k in np.atleast_1d(order))


def cumulant_product(orders):
    target = {(): 1}
    for order in orders:
        target = _times(target, _cumulant(_index(order)))
    return target


def central_moment(order):
    return _central(_index(order))


def polykay(data, orders):
    return _estimate(cumulant_product(orders), data)


def kstat(data, order):
    return polykay(data, [order])


def hstat(data, order):
    return _estimate(central_moment(order), data)


def kstatcov(data, r, s):
    return kstat(data, r) * kstat(data, s) - polykay(data, [r, s])


def assert_contract(value, truth, data=None, order=None):
    """1e-10 relative; given the data and order of a k- or h-statistic, 1e-20·∏ sd^order too."""
    assert math.isfinite(value), value
    error = abs(Fraction(value) - Fraction(truth))
    if error <= abs(Fraction(truth)) / 10**10 or value == float(truth):
        return
    assert data is not None, f"{value} is not {float(truth)}"
    columns = np.array(data, object).reshape(len(data), -1).T
    squared = math.prod(kstat(x, 2) ** k for x, k in zip(columns, _index(order), strict=True))
    assert error**2 <= squared / 10**40, f"{value} is not {float(truth)}"
