"""`PowerSums`: estimates from data that come in pieces."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import Any, Self, overload

import numpy as np

from kstats._storage import Parameters, Stored
from kstats._typing import Estimates, Integer, MultiIndex, NanPolicy, Numbers, Orders, Weighting
from kstats._validation import as_choice, as_multi_index, as_weight_type, as_workers
from kstats.cumulants import estimands, partial, storage
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine.columns import SampleColumns
from kstats.cumulants.inputs import NAN_POLICIES, JointData
from kstats.umbral.estimand import Estimand, Kind

_BOTH = np.array([0, 2])  # the bounds that pool two states into one


class PowerSums(Stored):
    """A small, mergeable summary of a sample, from which its estimates up to `order` follow.

    The sums are centred and kept to 32 digits, with an error bound. The data are not kept, so an
    estimate that cancels further than that comes with an `AccuracyWarning`.

    Parameters
    ----------
    order : int or sequence of int
        The highest order wanted, at most 41; for joint estimates, one for each column.
    nan_policy : {"propagate", "omit", "raise"}, default "propagate"
        Whether a row with a NaN makes every estimate NaN, is left out, or is a ValueError.
    weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
        Frequencies are whole numbers that count repeated rows. The other two take any real weights
        up to order 16, and give the estimate that is unbiased when the weights are fixed.

    References
    ----------
    .. [1] Pébay (2008), "Formulas for robust, one-pass parallel computation of covariances
       and arbitrary-order statistical moments", Sandia Report SAND2008-6212.
    .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Theorems 3.3 and 5.3.

    Examples
    --------
    >>> from kstats import PowerSums
    >>> first, second = PowerSums(4).update([2, 3, 5]), PowerSums(4).update([7, 11, 13, 17])
    >>> total = PowerSums.from_dict(first.merge(second).to_dict())
    >>> total.count, total.kstat([1, 2, 3]).round(4)
    (7, array([ 8.2857, 30.9048, 82.3429]))
    """

    def __init__(
        self,
        order: Orders,
        *,
        nan_policy: NanPolicy = "propagate",
        weight_type: Weighting = "frequency",
    ) -> None:
        highest = as_multi_index(order, None)
        if not highest or not all(highest):
            raise ValueError(f"order must be at least 1 for each variable, not {order!r}.")
        weighted = as_weight_type(weight_type) != "frequency"
        partial.check_order(highest, weighted=weighted)
        as_choice(nan_policy, "nan_policy", NAN_POLICIES)
        nothing = SampleColumns([np.empty(0)] * len(highest), np.empty(0), True, weight_type)
        state = partial.reduce(highest, nothing, Runs.whole(0))
        self._contents = storage.Contents(highest, nan_policy, None, state, weighted)

    @property
    def order(self) -> int | MultiIndex:
        """The highest order on offer."""
        order = self._contents.order
        return order[0] if len(order) == 1 else order

    @property
    def count(self) -> int:
        """The number of complete observations so far; under real weights, of those with any."""
        order, _, _, state, weighted = self._contents
        return int(partial.counts(order, state, weighted=weighted)[0])

    @property
    def weight_type(self) -> Weighting:
        """Whether the weights are "frequency" or "reliability", which stands for "sampling" too."""
        return "reliability" if self._contents.weighted else "frequency"

    def __repr__(self) -> str:
        rows = "weighted observations" if self._contents.weighted else "observations"
        return f"<PowerSums of order {self.order}, {self.count:,} {rows}>"

    def update(
        self,
        chunk: Numbers,
        *,
        weights: Numbers | None = None,
        weight_type: Weighting | None = None,
        workers: int | None = None,
    ) -> Self:
        """Add observations. Give each thread its own object, and `merge` them.

        Parameters
        ----------
        chunk : array_like, Series or DataFrame
            One observation per row, with a column for each entry of `order`.
        weights : array_like, optional
            One for each row; by default, 1. Real weights must have one scale in all chunks.
        weight_type : {"frequency", "reliability", "sampling"}, optional
            By default, that of these sums. Only sums that are still empty can change it.
        workers : int, optional
            Threads to use: by default one, and -1 for one per CPU.

        Returns
        -------
        PowerSums
            This object. After an error it is unchanged.

        Raises
        ------
        ValueError
            If the columns are not those of earlier chunks, or hold fractions; or the type of the
            weights is not that of earlier chunks.

        References
        ----------
        .. [1] Pébay (2008), "Formulas for robust, one-pass parallel computation of covariances
           and arbitrary-order statistical moments", Sandia Report SAND2008-6212.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> PowerSums(2).update([2, 3, 5]).update([7, 11], weights=[10, 1])
        <PowerSums of order 2, 14 observations>
        """
        order, nan_policy, *_ = self._contents
        table, weight_type = JointData(chunk, "chunk"), weight_type or self.weight_type
        weighted = as_weight_type(weight_type) != "frequency"
        if table.rows == 0:
            return self
        if table.width != len(order):
            raise ValueError(
                f"chunk has {table.width} columns, but order {self.order} needs {len(order)}."
            )
        columns, skipna = table.columns(list(range(len(order))), nan_policy)
        partial.check_order(order, weighted=weighted)
        if weighted and weights is None:
            weights = np.ones(table.rows)
        sample = SampleColumns(columns, table.weights(weights, weight_type), skipna, weight_type)
        state = partial.reduce(order, sample, Runs.whole(table.rows), as_workers(workers))
        labels = None if table.labels is None or len(order) == 1 else tuple(map(str, table.labels))
        self._contents = self._pooled(storage.Contents(order, nan_policy, labels, state, weighted))
        return self

    def merge(self, other: PowerSums) -> Self:
        """The sums of both samples.

        Parameters
        ----------
        other : PowerSums
            Sums of the same order and columns.

        Returns
        -------
        PowerSums
            A new object, with this one's `nan_policy`.

        Raises
        ------
        ValueError
            If the orders, the labels of the columns or the types of the weights differ.

        References
        ----------
        .. [1] Pébay (2008), "Formulas for robust, one-pass parallel computation of covariances
           and arbitrary-order statistical moments", Sandia Report SAND2008-6212.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> PowerSums(2).update([2, 3, 5]).merge(PowerSums(2).update([7, 11]))
        <PowerSums of order 2, 5 observations>
        """
        if not isinstance(other, PowerSums):
            raise TypeError(f"other must be a PowerSums, not a {type(other).__name__}.")
        if other.order != self.order:
            raise ValueError(f"Sums of orders {self.order} and {other.order} cannot be merged.")
        return self._of(self._pooled(other._contents))

    @overload
    def kstat(self, n: Integer = 2) -> float: ...
    @overload
    def kstat(self, n: Orders) -> Estimates: ...
    def kstat(self, n: Orders = 2) -> float | Estimates:
        """The k-statistic: the unbiased estimate of a cumulant.

        Parameters
        ----------
        n : int or sequence of int, default 2
            The order, or a list of orders. For sums of several columns, the order in each.

        Returns
        -------
        float or ndarray
            An array for a list of orders. NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17])
        >>> print(sums.kstat([2, 3, 4]).round(4))
        [   30.9048    82.3429 -1062.181 ]
        """
        return self._by_order("cumulants", n)

    @overload
    def hstat(self, n: Integer) -> float: ...
    @overload
    def hstat(self, n: Orders) -> Estimates: ...
    def hstat(self, n: Orders) -> float | Estimates:
        """The h-statistic: the unbiased estimate of a central moment.

        Parameters
        ----------
        n : int or sequence of int
            The order, or a list of orders. For sums of several columns, the order in each.

        Returns
        -------
        float or ndarray
            An array for a list of orders. NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Dwyer (1937), "Moments of any rational integral isobaric sample moment function",
           Annals of Mathematical Statistics 8.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17])
        >>> print(sums.hstat(4).round(4))
        1428.219
        """
        return self._by_order("moment", n)

    def skew(self) -> float | Any:
        """The skewness, k3/k2^1.5.

        Returns
        -------
        float
            NaN for constant data, or if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        References
        ----------
        .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
           Statistician 47.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> print(PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17]).skew().round(4))
        0.4793
        """
        return self._estimate(estimands.orders("standardized", 3))

    def kurt(self) -> float | Any:
        """The excess kurtosis, k4/k2².

        Returns
        -------
        float
            NaN for constant data, or if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        References
        ----------
        .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
           Statistician 47.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> print(PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17]).kurt().round(4))
        -1.1121
        """
        return self._estimate(estimands.orders("standardized", 4))

    def standardized(self, n: Orders) -> float | Estimates:
        """The k-statistic of order `n` over k2^(n/2). Such a ratio is not unbiased.

        Parameters
        ----------
        n : int or sequence of int
            The order, or a list of orders. For sums of several columns, the order in each.

        Returns
        -------
        float or ndarray
            NaN for constant data, or if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        References
        ----------
        .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
           Statistician 47.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> print(PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17]).standardized(3).round(4))
        0.4793
        """
        return self._by_order("standardized", n)

    def polykay(self, orders: Orders | Sequence[Orders]) -> float | Any:
        """The unbiased estimate of a product of cumulants.

        Parameters
        ----------
        orders : sequence of int
            The order of each factor. For sums of several columns, each has one per column.

        Returns
        -------
        float
            NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Section 3.1, equation (3.5).

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17])
        >>> print(sums.polykay((2, 2)).round(4))
        830.1333
        """
        if len(self._contents.order) > 1:
            return self._joint("cumulants", orders, many=True)
        return self._estimate(estimands.polykay(orders))

    @overload
    def kstatvar(self, n: Integer = 2) -> float: ...
    @overload
    def kstatvar(self, n: Orders) -> Estimates: ...
    def kstatvar(self, n: Orders = 2) -> float | Estimates:
        """The unbiased estimate of the variance of a k-statistic.

        Parameters
        ----------
        n : int or sequence of int, default 2
            The order, or a list of orders. The sums must be of one column, and of order 2n.

        Returns
        -------
        float or ndarray
            An array for a list of orders. NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
           of the London Mathematical Society (2) 30.
        .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3 and Section 3.1.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17])
        >>> print(sums.kstatvar(2).round(4))
        124.971
        """
        return self._estimate(estimands.orders("covariance", n))

    def kstatcov(self, r: Integer, s: Integer) -> float | Any:
        """The unbiased estimate of the covariance of two k-statistics.

        Parameters
        ----------
        r, s : int
            The two orders. The sums must be of one column, and of order r + s.

        Returns
        -------
        float
            NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
           of the London Mathematical Society (2) 30.
        .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3 and Section 3.1.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums(4).update([2, 3, 5]).update([7, 11, 13, 17])
        >>> print(sums.kstatcov(1, 2).round(4))
        11.7633
        """
        return self._estimate(estimands.covariance(r, s))

    def joint_kstat(self, order: Orders) -> float | Any:
        """The unbiased estimate of a joint cumulant.

        Parameters
        ----------
        order : sequence of int
            The order in each column. Only the rows that are complete in all columns count.

        Returns
        -------
        float
            NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 5.3.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums((2, 2)).update([[1, 2], [2, 3], [4, 4], [8, 6], [9, 11]])
        >>> print(sums.joint_kstat((2, 1)).round(4))
        19.2833
        """
        return self._joint("cumulants", order, many=False)

    def joint_hstat(self, order: Orders) -> float | Any:
        """The unbiased estimate of a central product moment.

        Parameters
        ----------
        order : sequence of int
            The order in each column. Only the rows that are complete in all columns count.

        Returns
        -------
        float
            NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Dwyer (1937), "Moments of any rational integral isobaric sample moment function",
           Annals of Mathematical Statistics 8.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums((2, 2)).update([[1, 2], [2, 3], [4, 4], [8, 6], [9, 11]])
        >>> print(sums.joint_hstat((2, 2)).round(4))
        190.4667
        """
        return self._joint("moment", order, many=False)

    def joint_polykay(self, orders: Sequence[Orders]) -> float | Any:
        """The unbiased estimate of a product of joint cumulants.

        Parameters
        ----------
        orders : sequence of sequences of int
            For each factor, its order in each column.

        Returns
        -------
        float
            NaN if there are too few observations.

        Raises
        ------
        ValueError
            If this needs sums of a higher order than are kept.

        Warns
        -----
        AccuracyWarning
            If the estimate cancels beyond the 32 digits of the sums.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Section 5.1, equation (5.10).

        Examples
        --------
        >>> from kstats import PowerSums
        >>> sums = PowerSums((2, 2)).update([[1, 2], [2, 3], [4, 4], [8, 6], [9, 11]])
        >>> print(sums.joint_polykay([(2, 0), (0, 2)]).round(4))
        141.0167
        """
        return self._joint("cumulants", orders, many=True)

    def to_dict(self) -> dict[str, Any]:
        """The whole state, which every later release of kstats reads.

        Returns
        -------
        dict
            In JSON's types, with a version and a checksum. `from_dict` restores every bit.

        References
        ----------
        .. [1] Pébay (2008), "Formulas for robust, one-pass parallel computation of covariances
           and arbitrary-order statistical moments", Sandia Report SAND2008-6212.

        Examples
        --------
        >>> from kstats import PowerSums
        >>> stored = PowerSums(2).update([2, 3, 5]).to_dict()
        >>> stored["version"], stored["order"], list(stored["sums"])
        (1, [2], ['0', '1', '2'])
        """
        return storage.write(self._contents)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The object that `to_dict` described.

        Parameters
        ----------
        stored : mapping
            What `to_dict` returned, in this release or an earlier one.

        Returns
        -------
        PowerSums
            Ready for estimates, or for more data.

        Raises
        ------
        ValueError
            If the state is damaged, or comes from a later release.

        References
        ----------
        .. [1] Pébay (2008), "Formulas for robust, one-pass parallel computation of covariances
           and arbitrary-order statistical moments", Sandia Report SAND2008-6212.

        Examples
        --------
        >>> import json
        >>> from kstats import PowerSums
        >>> text = json.dumps(PowerSums(2).update([2, 3, 5]).to_dict())
        >>> PowerSums.from_dict(json.loads(text)).update([7, 11])
        <PowerSums of order 2, 5 observations>
        """
        return cls._of(storage.read(stored))

    def _parameters(self) -> Parameters:
        return storage.write(self._contents)

    def _rebuild(self, parameters: Parameters) -> None:
        self._contents = storage.read(parameters)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle may also call the constructor, and then hand over the stored form.
        if state.get("format") == storage.FORMAT:
            self._rebuild(state)
        else:
            super().__setstate__(state)

    @classmethod
    def _of(cls, contents: storage.Contents) -> Self:
        sums = cls.__new__(cls)
        sums._contents = contents
        return sums

    def _pooled(self, other: storage.Contents) -> storage.Contents:
        order, nan_policy, known, mine, weighted = self._contents
        columns = other.columns
        if known and columns and known != columns:
            raise ValueError(f"These sums are of the columns {known}, not {columns}.")
        if weighted == other.weighted:
            state = partial.pool(order, np.vstack([mine, other.state]), _BOTH, weighted=weighted)
        elif self._contents.is_empty:
            state, weighted = other.state, other.weighted
        elif other.is_empty:
            state = mine
        else:
            raise ValueError(
                "Frequencies and real weights cannot be mixed in one PowerSums. Give them all the "
                "same weight_type, from the start."
            )
        return storage.Contents(order, nan_policy, known or columns, state, weighted)

    def _by_order(self, kind: Kind, n: Any) -> Estimates:
        if len(self._contents.order) > 1:
            return self._joint(kind, n, many=False)
        return self._estimate(estimands.orders(kind, n))

    def _joint(self, kind: Kind, factors: Any, *, many: bool) -> float | Any:
        return self._estimate(estimands.joint(kind, factors, len(self._contents.order), many=many))

    def _estimate(self, wanted: Estimand | list[Estimand]) -> Any:
        order, _, _, state, weighted = self._contents
        listed = tuple(wanted) if isinstance(wanted, list) else (wanted,)
        for needed in (estimand.order for estimand in listed):
            if len(needed) != len(order) or any(map(operator.gt, needed, order)):
                raise ValueError(
                    f"This needs sums of order {needed[0] if len(needed) == 1 else needed}, but "
                    f"these are of order {self.order}."
                )
        values = partial.evaluate(listed, order, state, weighted=weighted)[:, 0]
        return values if isinstance(wanted, list) else values[0]
