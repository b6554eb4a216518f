"""The exactly unbiased covariance of k-statistics, from polykays."""

import itertools
from collections import defaultdict

import numpy as np

from kstats._accuracy import warn
from kstats._parallel import with_progress
from kstats._typing import FloatArray
from kstats._validation import check_size
from kstats.models.cumulants.blocks import Block
from kstats.umbral.catalogue import check_value
from kstats.umbral.estimand import Estimand

MAX_KSTATS = 200
_CANCELLED = 1e-6  # a variance this small beside its terms has lost 6 of 16 digits

_Cumulant = tuple[tuple[int, int], ...]  # the column and the order of each of its variables
_Pairs = dict[tuple[int, int], Estimand]  # the covariance of two cumulants, by their numbers


def unbiased(blocks: list[Block], size: int, *, progress: bool) -> FloatArray:
    """The covariance of `size` parameters. Standardized ones go through the delta method."""
    rows = blocks[0].rows
    if rows.real:
        raise ValueError(
            "cov_type='unbiased' has formulas only for frequency weights: under real ones the "
            "variance depends on how they were chosen. Use cov_type='jackknife'."
        )
    if any(not np.array_equal(block.present, blocks[0].present) for block in blocks[1:]):
        raise ValueError(
            "cov_type='unbiased' needs every cumulant to come from the same rows, but the columns "
            "are missing in different ones. Call dropna() first, or use cov_type='jackknife'."
        )
    gradients = {i: gradient for block in blocks for i, gradient in _gradients(block).items()}
    cumulants = {c: i for i, c in enumerate(sorted(set().union(*gradients.values())))}
    instead = "Fit fewer columns at a time, or use cov_type='jackknife'."
    check_size(len(cumulants), MAX_KSTATS, "The number of k-statistics", instead)

    columns: dict[int, FloatArray] = {}
    for block in blocks:
        columns.update(zip(block.parameters[0].columns, block.columns, strict=True))
    of_kstats = np.empty((len(rows.lengths), len(cumulants), len(cumulants)))
    for used, pairs in with_progress(_passes(cumulants).items(), progress, "Polykays"):
        values = rows.estimate(tuple(pairs.values()), [columns[j] for j in used])
        first, second = zip(*pairs, strict=True)
        of_kstats[:, first, second] = of_kstats[:, second, first] = values

    jacobian = np.zeros((len(rows.lengths), size, len(cumulants)))
    for position, gradient in gradients.items():
        for cumulant, slopes in gradient.items():
            jacobian[:, position, cumulants[cumulant]] = slopes
    # An entry that needs more rows than there are is NaN, and must reach only those that use it.
    touched, unknown = np.where(jacobian, 1.0, 0.0), np.isnan(of_kstats)
    covariance = jacobian @ np.where(unknown, 0, of_kstats) @ jacobian.mT
    covariance[touched @ unknown @ touched.mT > 0] = np.nan
    sd = np.sqrt(np.abs(np.nan_to_num(np.linalg.diagonal(of_kstats))))
    terms = np.vecdot(np.abs(jacobian), sd[:, None])
    if (np.abs(np.linalg.diagonal(covariance)) < _CANCELLED * terms**2).any():
        warn(
            "The delta method cancels, as it does for a correlation near 1: the variance of a "
            "standardized cumulant has fewer than 10 correct digits, and perhaps none. "
            "Use cov_type='jackknife'."
        )
    return np.asarray(covariance)


def _gradients(block: Block) -> dict[int, dict[_Cumulant, FloatArray]]:
    """The derivatives of each parameter in the k-statistics that make it, in each cell."""
    gradients, divisors = {}, block.divisors(block.kstats)
    for i, (columns, order, standardized) in enumerate(block.parameters):
        gradient = {tuple(zip(columns, order, strict=True)): 1 / divisors[:, i]}
        if standardized:  # beside a variance of zero the parameter is NaN
            for j, r, variance in zip(columns, order, block.variances.T, strict=True):
                gradient[((j, 2),)] = -r / 2 * block.values[:, i] / variance
        gradients[block.positions[i]] = gradient
    return gradients


def _passes(cumulants: dict[_Cumulant, int]) -> dict[tuple[int, ...], _Pairs]:
    """The covariance of each pair, by the columns that it reads."""
    passes: dict[tuple[int, ...], _Pairs] = defaultdict(dict)
    for first, second in itertools.combinations_with_replacement(cumulants, 2):
        used = tuple(sorted({j for j, _ in first + second}))
        factors = (tuple(dict(cumulant).get(j, 0) for j in used) for cumulant in (first, second))
        estimand = Estimand("covariance", tuple(sorted(factors, reverse=True)))
        passes[used][cumulants[first], cumulants[second]] = estimand
    try:
        for estimand in {estimand for pairs in passes.values() for estimand in pairs.values()}:
            check_value(estimand)
    except ValueError as error:
        size = str(error).partition(". ")[0]
        raise ValueError(
            f"cov_type='unbiased' needs formulas of twice the order. {size}. Choose a lower "
            "order, or cov_type='jackknife'."
        ) from None
    return passes
