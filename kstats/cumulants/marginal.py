"""Estimators of one variable, on arrays."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias, Unpack, overload

import numpy as np
import pandas as pd
from numpy.lib.array_utils import normalize_axis_tuple

from kstats._typing import Estimates, Integer, NanPolicy, Numbers, Orders, Weighting
from kstats._validation import as_row_weights, as_weight_type, as_workers
from kstats.cumulants import estimands
from kstats.cumulants.cells.runs import slices
from kstats.cumulants.engine.columns import SampleColumns
from kstats.cumulants.engine.escalation import estimate
from kstats.cumulants.inputs import Exact, Keywords, Reading, Rounded, observations
from kstats.umbral.estimand import Estimand

Axis: TypeAlias = int | tuple[int, ...] | None


class AlongAxis(Keywords, total=False):
    """With these, only the shape of the data tells whether the result is an array."""

    axis: Axis
    keepdims: bool
    exact: bool


@overload
def kstat(data: Numbers, n: Integer = 2, **options: Unpack[Rounded]) -> float: ...
@overload
def kstat(data: Numbers, n: Integer = 2, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def kstat(data: Numbers, n: Orders = 2, **options: Unpack[AlongAxis]) -> Estimates: ...
def kstat(
    data: Numbers,
    n: Orders = 2,
    *,
    axis: Axis = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Estimates:
    """The k-statistic of order `n`: the symmetric unbiased estimate of that cumulant.

    A drop-in for `scipy.stats.kstat` that takes any order up to 128, and is right to 1e-10 at any
    mean and scale. It needs `n` observations.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    n : int or sequence of int, default 2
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
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain or `n` is a list. NaN where observations are too few.

    Raises
    ------
    TypeError
        If the data hold text, dates or categories.
    ValueError
        If an order is past its limit, or a weight is not of its type.

    See Also
    --------
    hstat, polykay, kstatvar, joint_kstat

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Theorem 3.3.

    Examples
    --------
    >>> import kstats
    >>> x = [2, 3, 5, 7, 11, 13, 17]
    >>> kstats.kstat(x, [1, 2, 3]).round(4)
    array([ 8.2857, 30.9048, 82.3429])
    >>> kstats.kstat(x, 6, exact=True)
    Fraction(6250387, 21)
    """
    wanted = estimands.orders("cumulants", n)
    given = Reading(nan_policy, weights, weight_type, exact, workers)
    return along(wanted, data, axis, given, keepdims=keepdims)


@overload
def hstat(data: Numbers, n: Integer, **options: Unpack[Rounded]) -> float: ...
@overload
def hstat(data: Numbers, n: Integer, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def hstat(data: Numbers, n: Orders, **options: Unpack[AlongAxis]) -> Estimates: ...
def hstat(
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
    """The h-statistic of order `n`: the symmetric unbiased estimate of that central moment.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    n : int or sequence of int
        The order, up to 29. Several share one pass over the data, and add a first axis.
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
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain or `n` is a list. NaN where observations are too few.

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
    >>> kstats.hstat([2, 3, 5, 7, 11, 13, 17], 4, exact=True)
    Fraction(149963, 105)
    """
    wanted = estimands.orders("moment", n)
    given = Reading(nan_policy, weights, weight_type, exact, workers)
    return along(wanted, data, axis, given, keepdims=keepdims)


@overload
def polykay(data: Numbers, orders: Orders, **options: Unpack[Rounded]) -> float: ...
@overload
def polykay(data: Numbers, orders: Orders, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def polykay(data: Numbers, orders: Orders, **options: Unpack[AlongAxis]) -> Estimates: ...
def polykay(
    data: Numbers,
    orders: Orders,
    *,
    axis: Axis = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Estimates:
    """The polykay: the symmetric unbiased estimate of a product of cumulants.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    orders : sequence of int
        The order of each factor: (2, 2) is the squared variance. They add up to at most 29.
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
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain. NaN where observations are too few.

    Raises
    ------
    TypeError
        If the data hold text, dates or categories.
    ValueError
        If an order is past its limit, or a weight is not of its type.

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Section 3.1, equation (3.5).

    Examples
    --------
    The square of an unbiased variance overestimates σ⁴; the polykay does not.

    >>> import kstats
    >>> x = [2, 3, 5, 7, 11, 13, 17]
    >>> print(f"{kstats.kstat(x, 2) ** 2:.1f} {kstats.polykay(x, (2, 2)):.1f}")
    955.1 830.1
    """
    wanted = estimands.polykay(orders)
    given = Reading(nan_policy, weights, weight_type, exact, workers)
    return along(wanted, data, axis, given, keepdims=keepdims)


@overload
def kstatvar(data: Numbers, n: Integer = 2, **options: Unpack[Rounded]) -> float: ...
@overload
def kstatvar(data: Numbers, n: Integer = 2, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def kstatvar(data: Numbers, n: Orders = 2, **options: Unpack[AlongAxis]) -> Estimates: ...
def kstatvar(
    data: Numbers,
    n: Orders = 2,
    *,
    axis: Axis = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Estimates:
    """The unbiased estimate of the variance of the k-statistic of order `n`.

    A drop-in for `scipy.stats.kstatvar`. It needs 2n observations. Being unbiased, it can be
    negative in a small sample; `Cumulants` has standard errors that cannot.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    n : int or sequence of int, default 2
        The order, up to 14. Several share one pass over the data, and add a first axis.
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
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain or `n` is a list. NaN where observations are too few.

    Raises
    ------
    TypeError
        If the data hold text, dates or categories.
    ValueError
        If an order is past its limit, or a weight is not of its type.

    References
    ----------
    .. [1] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
       of the London Mathematical Society (2) 30.
    .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Theorem 3.3 and Section 3.1.

    Examples
    --------
    >>> import kstats
    >>> kstats.kstatvar([2, 3, 5, 7, 11, 13, 17], 1, exact=True)
    Fraction(649, 147)
    """
    wanted = estimands.orders("covariance", n)
    given = Reading(nan_policy, weights, weight_type, exact, workers)
    return along(wanted, data, axis, given, keepdims=keepdims)


@overload
def kstatcov(data: Numbers, r: Integer, s: Integer, **options: Unpack[Rounded]) -> float: ...
@overload
def kstatcov(data: Numbers, r: Integer, s: Integer, **options: Unpack[Exact]) -> Fraction | Any: ...
@overload
def kstatcov(data: Numbers, r: Integer, s: Integer, **options: Unpack[AlongAxis]) -> Estimates: ...
def kstatcov(
    data: Numbers,
    r: Integer,
    s: Integer,
    *,
    axis: Axis = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    weights: Numbers | None = None,
    weight_type: Weighting = "frequency",
    exact: bool = False,
    workers: int | None = None,
) -> float | Fraction | Estimates:
    """The unbiased estimate of the covariance of the k-statistics of orders `r` and `s`.

    It is their product less the polykay of the same orders, and needs r + s observations.

    Parameters
    ----------
    data : array_like
        Real numbers. Masked entries are left out.
    r, s : int
        The two orders, which add up to at most 29.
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
        Return `fractions.Fraction` values, exact for the numbers as given.
    workers : int, optional
        Threads to use: by default one, and -1 for one per CPU. The result does not depend on it.

    Returns
    -------
    float, Fraction or ndarray
        An array if axes of `data` remain. NaN where observations are too few.

    Raises
    ------
    TypeError
        If the data hold text, dates or categories.
    ValueError
        If an order is past its limit, or a weight is not of its type.

    References
    ----------
    .. [1] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
       of the London Mathematical Society (2) 30.
    .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Theorem 3.3 and Section 3.1.

    Examples
    --------
    >>> import kstats
    >>> kstats.kstatcov([2, 3, 5, 7, 11, 13, 17], 1, 2, exact=True)
    Fraction(2882, 245)
    """
    wanted = estimands.covariance(r, s)
    given = Reading(nan_policy, weights, weight_type, exact, workers)
    return along(wanted, data, axis, given, keepdims=keepdims)


def along(
    wanted: Estimand | list[Estimand], data: Any, axis: Axis, given: Reading, *, keepdims: bool
) -> Any:
    """The estimates over some axes of an array, shaped as SciPy shapes them."""
    nan_policy, weights, weight_type, exact, workers = given
    values, skipna = observations(data, "data", nan_policy, exact=exact)
    values = values if values.ndim else values[None]
    ndim = values.ndim
    axes = tuple(range(ndim)) if axis is None else normalize_axis_tuple(axis, ndim, "axis")
    if weights is None:
        as_weight_type(weight_type)
    else:
        weights = _spread(given, data, values.shape, axes).ravel()
        values = np.ascontiguousarray(values)  # so that both are indexed alike
    column, cells = slices(values, axes)
    listed = tuple(wanted) if isinstance(wanted, list) else (wanted,)
    sample = SampleColumns([column], weights, skipna, weight_type)
    estimates = estimate(listed, sample, cells, exact=exact, workers=as_workers(workers))
    if axis is None and not keepdims:
        return estimates[:, 0] if isinstance(wanted, list) else estimates[0, 0]
    shape = [1 if i in axes else n for i, n in enumerate(values.shape) if keepdims or i not in axes]
    return estimates.reshape([len(wanted), *shape] if isinstance(wanted, list) else shape)[()]


def _spread(given: Reading, data: Any, shape: tuple[int, ...], axes: tuple[int, ...]) -> Any:
    """Checked weights in the shape of the data."""
    weights = given.weights
    check: Any = partial(as_row_weights, weight_type=given.weight_type, exact=given.exact)
    if len(shape) > 1 and np.shape(weights) == shape:
        return check(np.ravel(weights), rows=math.prod(shape), index=None).reshape(shape)
    if len(axes) != 1:
        raise ValueError(
            f"weights must have the shape of the data, {shape}, unless a single axis is reduced."
        )
    index = data.axes[axes[0]] if isinstance(data, (pd.Series, pd.DataFrame)) else None
    along = check(weights, rows=shape[axes[0]], index=index)
    return np.broadcast_to(along.reshape(-1, *[1] * (len(shape) - 1 - axes[0])), shape)
