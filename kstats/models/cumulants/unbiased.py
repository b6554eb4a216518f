"""The exactly unbiased covariance of k-statistics, from polykays."""

import itertools
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from kstats._accuracy import warn
from kstats._parallel import with_progress
from kstats._typing import FloatArray
from kstats._validation import check_size
from kstats.cumulants.engine.plan import Estimands
from kstats.models.cumulants.blocks import Block
from kstats.models.cumulants.parameters import Parameter
from kstats.umbral.catalogue import check_value, check_weighted
from kstats.umbral.estimand import Estimand

MAX_KSTATS = 200
_CANCELLED = 1e-6  # a variance this small beside its terms has lost 6 of 16 digits

_Cumulant = tuple[tuple[int, int], ...]  # the column and the order of each of its variables
_Pairs = dict[tuple[int, int], Estimand]  # the covariance of two cumulants, by their numbers


def unbiased(blocks: list[Block], size: int, *, progress: bool) -> FloatArray:
    """The covariance of `size` parameters, from the rows of their blocks."""
    check_same_rows(all(np.array_equal(block.present, blocks[0].present) for block in blocks[1:]))
    columns: dict[int, FloatArray] = {}
    for block in blocks:
        columns.update(zip(block.parameters[0].columns, block.columns, strict=True))

    def estimate(used: tuple[int, ...], estimands: Estimands) -> FloatArray:
        return blocks[0].rows.estimate(estimands, [columns[j] for j in used])

    return combined(blocks, size, estimate, progress=progress)


def check_same_rows(same: bool) -> None:
    """Refuse cumulants that do not share their rows."""
    if not same:
        raise ValueError(
            "cov_type='unbiased' needs every cumulant to come from the same rows, but the columns "
            "are missing in different ones. Call dropna() first, or use cov_type='jackknife'."
        )


def combined(
    blocks: list[Block],
    size: int,
    estimate: Callable[[tuple[int, ...], Estimands], FloatArray],
    *,
    progress: bool = False,
) -> FloatArray:
    """The covariance, given estimates on any columns. Ratios go through the delta method."""
    rows, parameters = blocks[0].rows, [x for block in blocks for x in block.parameters]
    cumulants, pairs_by_columns = _cumulants(parameters), passes(parameters, real=rows.real)
    of_kstats = np.empty((len(rows.lengths), len(cumulants), len(cumulants)))
    for used, pairs in with_progress(pairs_by_columns.items(), progress, "Polykays"):
        first, second = zip(*pairs, strict=True)
        values = estimate(used, tuple(pairs.values()))
        of_kstats[:, first, second] = of_kstats[:, second, first] = values

    gradients = {i: gradient for block in blocks for i, gradient in _gradients(block).items()}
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


def _cumulants(parameters: list[Parameter]) -> dict[_Cumulant, int]:
    """A number for each k-statistic that some parameter is made of."""
    cumulants = {tuple(zip(x.columns, x.order, strict=True)) for x in parameters}
    cumulants |= {((j, 2),) for x in parameters if x.standardized for j in x.columns}
    instead = "Fit fewer columns at a time, or use cov_type='jackknife'."
    check_size(len(cumulants), MAX_KSTATS, "The number of k-statistics", instead)
    return {cumulant: i for i, cumulant in enumerate(sorted(cumulants))}


def passes(parameters: list[Parameter], *, real: bool) -> dict[tuple[int, ...], _Pairs]:
    """The covariance of each pair of k-statistics, by the columns that it reads."""
    cumulants = _cumulants(parameters)
    found: dict[tuple[int, ...], _Pairs] = defaultdict(dict)
    for first, second in itertools.combinations_with_replacement(cumulants, 2):
        used = tuple(sorted({j for j, _ in first + second}))
        factors = (tuple(dict(cumulant).get(j, 0) for j in used) for cumulant in (first, second))
        estimand = Estimand("covariance", tuple(sorted(factors, reverse=True)))
        found[used][cumulants[first], cumulants[second]] = estimand
    try:
        for estimand in {estimand for pairs in found.values() for estimand in pairs.values()}:
            check_value(estimand)
            if real:
                check_weighted(estimand)
    except ValueError as error:
        size = str(error).partition(". ")[0]
        raise ValueError(
            f"cov_type='unbiased' needs formulas of twice the order. {size}. Choose a lower "
            "order, or cov_type='jackknife'."
        ) from None
    return found
