"""Estimates from power sums that have outlived their data, as in streams and on clusters."""

from collections.abc import Callable

import numpy as np

from kstats._accuracy import warn
from kstats._typing import FloatArray, IntArray, MultiIndex
from kstats._validation import check_size
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.columns import SampleColumns
from kstats.cumulants.engine.plan import Estimands, Plan, make_plan
from kstats.umbral.catalogue import check_formula, check_value, check_weighted
from kstats.umbral.estimand import Estimand


def check_order(order: MultiIndex, *, weighted: bool = False) -> None:
    """Refuse an order that only exact arithmetic on the data could serve."""
    check_value(Estimand("cumulants", (order,)))
    (check_weighted if weighted else check_formula)(Estimand("cumulants", (order,)))


def reduce(order: MultiIndex, sample: SampleColumns, cells: Runs, workers: int = 1) -> FloatArray:
    """The state of each cell. It is in double-doubles, as the rows cannot be read again."""
    if sample.native is None:
        raise ValueError(
            "The data hold fractions, or integers too large for a one-pass sum to keep exactly. "
            "Convert them with astype(float) first."
        )
    plan = _plan((), order, sample.is_weighted)
    return cells.states(plan, sample, double_double=True, workers=workers)


def counts(order: MultiIndex, states: FloatArray, *, weighted: bool = False) -> FloatArray:
    """The number of observations in each state; under real weights, of those that have any."""
    return states[:, 2 * (len(order) + weighted)]


def pool(
    order: MultiIndex, states: FloatArray, bounds: IntArray, *, weighted: bool = False
) -> FloatArray:
    """Merge each ``states[bounds[i]:bounds[i + 1]]`` into one state."""
    pooled = _plan((), order, weighted).kernel.pool(states, bounds)
    most = counts(order, pooled, weighted=weighted).max(initial=0)
    check_size(most, 2**53 - 1, "The number of observations", "Scale the weights down.")
    return pooled


def evaluate(
    wanted: Estimands,
    order: MultiIndex,
    states: FloatArray,
    report: Callable[[str], None] = warn,
    *,
    weighted: bool = False,
) -> FloatArray:
    """Each estimand (rows) from each state (columns), reporting any that remain unverified."""
    for estimand in wanted if weighted else ():
        check_weighted(estimand)
    values, errors = _plan(wanted, order, weighted).evaluate(states)
    if worst := errors.max(initial=0):
        report(unverified(wanted[int(np.argmax(errors.max(axis=1)))].order, worst))
    return values


def unverified(order: MultiIndex, worst: float) -> str:
    """The warning for an estimate of this order, whose relative error may be as bad as `worst`."""
    error = f"{worst:.0e} of its value" if worst < 1 else "all of its value, which may be 0"
    return (
        f"An estimate of order {order[0] if len(order) == 1 else order} may be off by {error}: its "
        "terms cancel beyond the 32 digits that one pass keeps. With the data in memory, "
        "kstats.kstat and its relatives switch to exact arithmetic."
    )


def _plan(estimands: Estimands, order: MultiIndex, weighted: bool) -> Plan:
    plan = make_plan(estimands, order, weighted=weighted)
    assert plan is not None  # by check_order
    return plan
