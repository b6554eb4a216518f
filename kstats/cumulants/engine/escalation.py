"""The one path from rows to estimates: doubles, then double-doubles, then exact sums."""

from __future__ import annotations

from itertools import compress
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kstats._typing import FloatArray, IntArray
from kstats.cumulants.engine.columns import SampleColumns
from kstats.cumulants.engine.exact import RowSets, exact_estimates
from kstats.cumulants.engine.plan import Estimands, Plan, make_plan
from kstats.umbral.catalogue import check_weighted

_DOUBLE_ORDER = 10  # beyond it, plain doubles seldom meet the contract
_CHEAP_ORDER = 3  # up to it, exact sums cost little more than double-doubles
_SMALL = 2**12  # rows for which double-doubles cost next to nothing more


class Cells(Protocol):
    """Sets of rows that each get an estimate: slices of an array, groups or windows."""

    @property
    def min_count(self) -> int:
        """A cell with fewer observations has no estimate."""

    def __len__(self) -> int: ...

    def take(self, which: IntArray) -> Cells:
        """Some of the cells."""

    def approximate(
        self, plan: Plan, sample: SampleColumns, workers: int, *, double_double: bool
    ) -> tuple[FloatArray, IntArray]:
        """The estimates in doubles or double-doubles, and the cells that remain unverified."""

    def runs(self) -> RowSets:
        """The rows of each cell."""


def needs_double_double(plan: Plan, rows: int) -> bool:
    """Whether to skip the attempt in plain doubles."""
    return plan.order > _DOUBLE_ORDER or rows <= _SMALL


def estimate(
    estimands: Estimands, sample: SampleColumns, cells: Cells, exact: bool = False, workers: int = 1
) -> NDArray[Any]:
    """Each estimand (rows) in each cell (columns), within the accuracy contract or `exact`."""
    for estimand in estimands if sample.is_weighted else ():
        check_weighted(estimand)
    is_exact = exact or sample.native is None
    plan = None if is_exact else make_plan(estimands, weighted=sample.is_weighted)
    if plan is None:
        return _exactly(estimands, sample, cells, workers, fractions=exact)
    double_double = needs_double_double(plan, len(sample.columns[0]))
    return _attempt(plan, sample, cells, workers, double_double=double_double)


def _attempt(
    plan: Plan, sample: SampleColumns, cells: Cells, workers: int, *, double_double: bool
) -> FloatArray:
    """The estimates, starting from this precision."""
    values, unverified = cells.approximate(plan, sample, workers, double_double=double_double)
    if len(unverified):
        again = cells.take(unverified)
        values[:, unverified] = _escalate(plan, sample, again, workers, double_double=double_double)
    return values


def _escalate(
    plan: Plan, sample: SampleColumns, cells: Cells, workers: int, *, double_double: bool
) -> FloatArray:
    """The estimates in cells where an attempt in doubles, or in double-doubles, has failed."""
    estimands = plan.estimands
    if not double_double and not _skips_double_double(estimands, cells):
        return _attempt(plan, sample, cells, workers, double_double=True)
    is_mean = np.array([sum(estimand.order) == 1 for estimand in estimands])
    if is_mean.all() or not is_mean.any():
        return _exactly(estimands, sample, cells, workers)
    # A mean of zero fails at any precision, and must not take the higher orders with it.
    values = np.empty((len(estimands), len(cells)))
    means, others = (tuple(compress(estimands, which)) for which in (is_mean, ~is_mean))
    values[is_mean] = _exactly(means, sample, cells, workers)
    values[~is_mean] = estimate(others, sample, cells, workers=workers)
    return values


def _skips_double_double(estimands: Estimands, cells: Cells) -> bool:
    """Whether a failure in doubles most likely means a zero, which only exact sums can verify."""
    orders = [sum(estimand.order) for estimand in estimands]
    if max(orders) == 1:
        return True
    has_floor = any(len(estimand.factors) == 1 for estimand in estimands)
    suspect = min(orders) == 1 or (max(orders) <= _CHEAP_ORDER and not has_floor)
    return suspect and bool(cells.runs().length.min() > _SMALL)  # short cells fail by chance


def _exactly(
    estimands: Estimands,
    sample: SampleColumns,
    cells: Cells,
    workers: int,
    *,
    fractions: bool = False,
) -> NDArray[Any]:
    runs, least = cells.runs(), cells.min_count
    return exact_estimates(estimands, sample, runs, least, workers, fractions=fractions)
