"""All joint k-statistics, or all central moments, of one order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstats._parallel import ordered_map
from kstats._typing import Integer, NanPolicy, Numbers, TensorKind, Weighting
from kstats._validation import as_workers
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.escalation import estimate
from kstats.cumulants.inputs import JointData
from kstats.cumulants.tensor_layout import TensorLayout, tensor_layout
from kstats.cumulants.tensor_sums import TensorRows, TensorSums

_SUMS_PER_ENTRY = 16  # in double-doubles, that take as long as one entry by itself


def kstat_tensor(
    table: Numbers,
    order: Integer,
    unique: bool = False,
    *,
    kind: TensorKind = "kstat",
    nan_policy: NanPolicy = "propagate",
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> NDArray[Any]:
    """All joint k-statistics, or all central product moments, of one total order.

    Up to order 3, cumulants and central moments are the same. What finance calls co-kurtosis is the
    fourth central moment, and not the cumulant: for that, pass ``kind="hstat"`` or ``"moment"``.

    Parameters
    ----------
    table : array_like or DataFrame
        One observation per row, in p columns.
    order : int
        The number of axes of the tensor.
    unique : bool, default False
        Return each distinct entry once, in the order of
        ``itertools.combinations_with_replacement(range(p), order)``.
    kind : {"kstat", "hstat", "moment"}, default "kstat"
        Unbiased cumulants; unbiased central moments; or central moments with the divisor n.
    nan_policy : {"propagate", "omit", "raise"}, default "propagate"
        "propagate" makes NaN of the entries of a column with a NaN. "omit" drops each row with a
        NaN, so that all entries describe one sample.
    weights : array_like, optional
        One for each row. A Series is aligned with the rows.
    weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
        Frequencies are whole numbers that count repeated rows. The other two take any real weights
        up to order 16, and give the estimate that is unbiased when the weights are fixed.
    exact : bool, default False
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.
        The matrix products run on as many threads as BLAS is given.

    Returns
    -------
    ndarray
        Symmetric, of shape ``(p,) * order``; or one-dimensional if `unique`. For the p × p² and
        p × p³ matrices of portfolio theory, call ``reshape(p, -1)``.

    Raises
    ------
    TypeError
        If the data hold text, dates or categories.
    ValueError
        If an order is past its limit, or a weight is not of its type.

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Theorem 5.3.

    Examples
    --------
    >>> import kstats
    >>> table = [[1, 2], [2, 3], [4, 4], [8, 6], [9, 11]]
    >>> kstats.kstat_tensor(table, 2)
    array([[12.7 , 11.55],
           [11.55, 12.7 ]])
    >>> kstats.kstat_tensor(table, 3, unique=True).round(4)
    array([12.3   , 19.2833, 37.3833, 62.7   ])
    """
    data, threads = JointData(table), as_workers(workers)
    weights = data.weights(weights, weight_type, exact=exact)
    weighted = weights is not None and weight_type != "frequency"
    layout = tensor_layout(data.width, order, kind, unique=unique, weighted=weighted)
    if not data.width:
        return np.empty((0,) * (1 if unique else layout.order))
    rows = TensorRows.of(data, nan_policy, weights, weight_type, exact=exact)
    values = np.empty(len(layout.entries), dtype=object if exact else np.float64)
    unverified = np.ones(len(values), bool)
    if not exact and rows.suit_products(layout):
        sums = TensorSums(layout, rows)
        values[:], unverified = _all_at_once(layout, sums)
        rows = sums.rows

    def alone(entry: list[int]) -> Any:
        wanted, used = layout.estimand(entry)
        return estimate((wanted,), rows.sample(used), Runs.whole(len(rows)), exact=exact).item()

    values[unverified] = list(ordered_map(alone, layout.entries[unverified].tolist(), threads))
    return values if unique else layout.expand(values)


def _all_at_once(layout: TensorLayout, sums: TensorSums) -> tuple[NDArray[Any], NDArray[Any]]:
    """Every entry, from the power sums of all columns; and which remain unverified."""
    values, errors = layout.evaluate(sums.states())
    # Uncorrelated, symmetric and designed data have many entries that are zero, or nearly so.
    if np.count_nonzero((errors != 0) & ~sums.inexact) * _SUMS_PER_ENTRY > len(values):
        sums.refine()
        values, errors = layout.evaluate(sums.states())
    return values, (errors != 0) | sums.inexact
