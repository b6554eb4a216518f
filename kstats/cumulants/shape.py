"""Skewness, kurtosis and the other standardized cumulants, on arrays and tables."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, Unpack, overload

from kstats._typing import Estimates, Integer, NanPolicy, Numbers, Order, Orders, Weighting
from kstats.cumulants import estimands
from kstats.cumulants.inputs import Exact, JointData, Reading, Rounded
from kstats.cumulants.joint import of_table
from kstats.cumulants.marginal import AlongAxis, Axis, along


@overload
def standardized(data: Numbers, n: Integer, **options: Unpack[Rounded]) -> float: ...
@overload
def standardized(data: Numbers, n: Integer, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def standardized(data: Numbers, n: Orders, **options: Unpack[AlongAxis]) -> Estimates: ...
def standardized(
    data: Numbers,
    n: Orders,
    *,
    axis: Axis = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Estimates:
    """The k-statistic of order `n` over k2^(n/2), which depends on no unit of measurement.

    It is right even where those two would overflow. A ratio of unbiased estimates is consistent,
    but is not itself unbiased.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    n : int or sequence of int
        The order, up to 128. Several share one pass over the data, and add a first axis.
    axis : int or tuple of int, optional
        The axes that hold the sample; by default, all.
    nan_policy : {"propagate", "omit", "raise"}, default "propagate"
        Whether a NaN gives NaN, is left out, or is a ValueError. An infinity always gives NaN.
    keepdims : bool, default False
        Keep the reduced axes, with length 1.
    weights : array_like, optional
        In the shape of `data`, or one for each position along `axis`.
    weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
        Frequencies are whole numbers that count repeated rows. The other two take any real weights
        up to order 16, and give the estimate that is unbiased when the weights are fixed.
    exact : bool, default False
        Return fractions, exact for the numbers as given. Only at even orders.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain or `n` is a list. NaN for constant data or too few.

    References
    ----------
    .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
       Statistician 47.

    Examples
    --------
    >>> import kstats
    >>> kstats.standardized([2e200, 3e200, 5e200, 7e200, 11e200, 13e200, 17e200], [3, 4]).round(4)
    array([ 0.4793, -1.1121])
    """
    given = Reading(nan_policy, weights, weight_type, exact, workers)
    return along(estimands.orders("standardized", n), data, axis, given, keepdims=keepdims)


@overload
def skew(data: Numbers, **options: Unpack[Rounded]) -> float: ...
@overload
def skew(data: Numbers, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def skew(data: Numbers, **options: Unpack[AlongAxis]) -> Estimates: ...
def skew(data: Numbers, **options: Any) -> float | Fraction | Estimates:
    """The skewness k3/k2^1.5, as in pandas and ``scipy.stats.skew(bias=False)``.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    **options
        Those of `standardized`: `axis`, `nan_policy`, `keepdims`, `weights`, `weight_type`,
        `exact` and `workers`.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain. NaN for constant data or too few.

    References
    ----------
    .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
       Statistician 47.

    Examples
    --------
    >>> import kstats
    >>> print(kstats.skew([2, 3, 5, 7, 11, 13, 17]).round(4))
    0.4793
    """
    return standardized(data, 3, **options)


@overload
def kurt(data: Numbers, **options: Unpack[Rounded]) -> float: ...
@overload
def kurt(data: Numbers, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def kurt(data: Numbers, **options: Unpack[AlongAxis]) -> Estimates: ...
def kurt(data: Numbers, **options: Any) -> float | Fraction | Estimates:
    """The excess kurtosis k4/k2², as in pandas and ``scipy.stats.kurtosis(bias=False)``.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    **options
        Those of `standardized`: `axis`, `nan_policy`, `keepdims`, `weights`, `weight_type`,
        `exact` and `workers`.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain. NaN for constant data or too few.

    References
    ----------
    .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
       Statistician 47.

    Examples
    --------
    >>> import kstats
    >>> print(kstats.kurt([2, 3, 5, 7, 11, 13, 17]).round(4))
    -1.1121
    """
    return standardized(data, 4, **options)


@overload
def joint_standardized(table: Numbers, order: Order, **options: Unpack[Rounded]) -> float: ...
@overload
def joint_standardized(
    table: Numbers, order: Order, **options: Unpack[Exact]
) -> Fraction | Any: ...
def joint_standardized(
    table: Numbers,
    order: Order,
    *,
    nan_policy: NanPolicy = "propagate",
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Any:
    """A joint k-statistic over ∏ k2^(order/2). The order (1, 1) gives the correlation.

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
        Return `fractions.Fraction` values, exact for the numbers as given. Only at even orders.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float or Fraction
        NaN if a column of positive order is constant, or there are too few rows.

    References
    ----------
    .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
       Statistician 47.

    Examples
    --------
    >>> import kstats
    >>> table = [[1, 2], [2, 3], [4, 4], [8, 6], [9, 11]]
    >>> print(kstats.joint_standardized(table, (2, 1)).round(4))
    0.4261
    """
    data = JointData(table)
    wanted = estimands.joint("standardized", order, data.width, data.labels, many=False)
    return of_table(wanted, data, Reading(nan_policy, weights, weight_type, exact, workers))
