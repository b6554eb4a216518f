"""Estimators of several variables, on tables."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Unpack, overload

from kstats._typing import NanPolicy, Numbers, Order, Weighting
from kstats._validation import as_workers
from kstats.cumulants import estimands
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.columns import SampleColumns
from kstats.cumulants.engine.escalation import estimate
from kstats.cumulants.inputs import Exact, JointData, Reading, Rounded
from kstats.umbral.estimand import Estimand


@overload
def joint_kstat(table: Numbers, order: Order, **options: Unpack[Rounded]) -> float: ...
@overload
def joint_kstat(table: Numbers, order: Order, **options: Unpack[Exact]) -> Fraction | Any: ...
def joint_kstat(
    table: Numbers,
    order: Order,
    *,
    nan_policy: NanPolicy = "propagate",
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Any:
    """The symmetric unbiased estimate of a joint cumulant.

    Parameters
    ----------
    table : array_like or DataFrame
        One observation per row, and one variable per column.
    order : sequence of int, or mapping
        The order in each column: (1, 1) is the covariance. A mapping goes by column label.
        Columns of order 0 play no part, whatever they hold.
    nan_policy : {"propagate", "omit", "raise"}, default "propagate"
        Whether a row with a NaN in a column in use gives NaN, is left out, or is a ValueError.
    weights : array_like, optional
        One for each row. A Series is aligned with the rows.
    weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
        Frequencies are whole numbers that count repeated rows. The other two take any real weights
        up to order 16, and give the estimate that is unbiased when the weights are fixed.
    exact : bool, default False
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float or Fraction
        NaN if there are fewer rows than the total order.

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
    >>> kstats.joint_kstat(table, (2, 1), exact=True)
    Fraction(1157, 60)
    """
    data = JointData(table)
    wanted = estimands.joint("cumulants", order, data.width, data.labels, many=False)
    return of_table(wanted, data, Reading(nan_policy, weights, weight_type, exact, workers))


@overload
def joint_hstat(table: Numbers, order: Order, **options: Unpack[Rounded]) -> float: ...
@overload
def joint_hstat(table: Numbers, order: Order, **options: Unpack[Exact]) -> Fraction | Any: ...
def joint_hstat(
    table: Numbers,
    order: Order,
    *,
    nan_policy: NanPolicy = "propagate",
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Any:
    """The symmetric unbiased estimate of a central product moment.

    Parameters
    ----------
    table : array_like or DataFrame
        One observation per row, and one variable per column.
    order : sequence of int, or mapping
        The order in each column: (1, 1) is the covariance. A mapping goes by column label.
        Columns of order 0 play no part, whatever they hold.
    nan_policy : {"propagate", "omit", "raise"}, default "propagate"
        Whether a row with a NaN in a column in use gives NaN, is left out, or is a ValueError.
    weights : array_like, optional
        One for each row. A Series is aligned with the rows.
    weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
        Frequencies are whole numbers that count repeated rows. The other two take any real weights
        up to order 16, and give the estimate that is unbiased when the weights are fixed.
    exact : bool, default False
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float or Fraction
        NaN if there are fewer rows than the total order.

    Raises
    ------
    TypeError
        If the data hold text, dates or categories.
    ValueError
        If an order is past its limit, or a weight is not of its type.

    References
    ----------
    .. [1] Dwyer (1937), "Moments of any rational integral isobaric sample moment function",
       Annals of Mathematical Statistics 8.

    Examples
    --------
    >>> import kstats
    >>> table = [[1, 2], [2, 3], [4, 4], [8, 6], [9, 11]]
    >>> kstats.joint_hstat(table, (2, 2), exact=True)
    Fraction(2857, 15)
    """
    data = JointData(table)
    wanted = estimands.joint("moment", order, data.width, data.labels, many=False)
    return of_table(wanted, data, Reading(nan_policy, weights, weight_type, exact, workers))


@overload
def joint_polykay(table: Numbers, orders: Sequence[Order], **options: Unpack[Rounded]) -> float: ...
@overload
def joint_polykay(
    table: Numbers, orders: Sequence[Order], **options: Unpack[Exact]
) -> Fraction | Any: ...
def joint_polykay(
    table: Numbers,
    orders: Sequence[Order],
    *,
    nan_policy: NanPolicy = "propagate",
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Any:
    """The symmetric unbiased estimate of a product of joint cumulants.

    Parameters
    ----------
    table : array_like or DataFrame
        One observation per row, and one variable per column.
    orders : sequence of sequences of int, or of mappings
        For each factor, its order in each column. A mapping goes by column label.
    nan_policy : {"propagate", "omit", "raise"}, default "propagate"
        Whether a row with a NaN in a column in use gives NaN, is left out, or is a ValueError.
    weights : array_like, optional
        One for each row. A Series is aligned with the rows.
    weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
        Frequencies are whole numbers that count repeated rows. The other two take any real weights
        up to order 16, and give the estimate that is unbiased when the weights are fixed.
    exact : bool, default False
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float or Fraction
        NaN if there are fewer rows than the total order.

    Raises
    ------
    TypeError
        If the data hold text, dates or categories.
    ValueError
        If an order is past its limit, or a weight is not of its type.

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Section 5.1, equation (5.10).

    Examples
    --------
    The determinant of a covariance matrix, without bias:

    >>> import kstats
    >>> table = [[1, 2], [2, 3], [4, 4], [8, 6], [9, 11]]
    >>> variances = kstats.joint_polykay(table, [(2, 0), (0, 2)], exact=True)
    >>> variances - kstats.joint_polykay(table, [(1, 1), (1, 1)], exact=True)
    Fraction(2231, 60)
    """
    data = JointData(table)
    wanted = estimands.joint("cumulants", orders, data.width, data.labels, many=True)
    return of_table(wanted, data, Reading(nan_policy, weights, weight_type, exact, workers))


def of_table(wanted: Estimand, data: JointData, given: Reading) -> Any:
    """The estimate from all the rows."""
    nan_policy, weights, weight_type, exact, workers = given
    pattern, used = wanted.pattern()
    columns, skipna = data.columns(used, nan_policy, exact=exact)
    weights = data.weights(weights, weight_type, exact=exact)
    sample, cells = SampleColumns(columns, weights, skipna, weight_type), Runs.whole(data.rows)
    return estimate((pattern,), sample, cells, exact=exact, workers=as_workers(workers))[0, 0]
