"""``ddf.kstat`` on Dask DataFrames and Series.

Each partition is reduced to power sums, one state for each group and column. Those are merged in a
tree, so a worker holds one partition and a few tables of states, however large the data set is.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias, Unpack

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from kstats._typing import FloatArray, MultiIndex, Orders
from kstats._validation import position
from kstats.accessors.dask_fit import DaskFit
from kstats.accessors.dask_graph import check_label, merged, narrowed, regrouped, report
from kstats.accessors.dask_tensor import lazy_tensor
from kstats.accessors.grouping import group_rows
from kstats.accessors.request import Options, Request, Settings
from kstats.accessors.tensors import TensorRequest, Tensors
from kstats.accessors.verbs import PartialView, Verbs
from kstats.accessors.views.base import View
from kstats.accessors.views.frame import KstatAccessor
from kstats.accessors.views.groups import GroupBy
from kstats.cumulants import partial

Lazy: TypeAlias = dd.DataFrame | dd.Series | Delayed
Summary: TypeAlias = tuple[Any, list[FloatArray]]  # the cells' labels, and each sample's states


def _view(data: Any, selection: Any, grouping: dict[str, Any] | None) -> View[Any, Any]:
    """The view of one partition."""
    if grouping is None:
        return KstatAccessor(data, selection)
    return GroupBy(data, selection, group_rows(data, grouping))


@dataclass(frozen=True)
class _Reduction:
    """What the workers are to sum: the powers up to `order` of the columns at `positions`."""

    request: Request
    positions: list[int]
    order: MultiIndex
    grouping: dict[str, Any] | None

    def reduce(self, partition: pd.DataFrame) -> Summary:
        view, workers = _view(partition, None, self.grouping), self.request.settings.workers
        layout: Any = view._cells()
        joint = self.request.joint and list(range(len(self.positions)))
        request = self.request._replace(data=partition.iloc[:, self.positions], joint=joint)
        samples = view._samples(request, layout)
        states = [partial.reduce(self.order, x, layout.cells, workers) for x in samples]
        return layout.labels, states

    def merge(self, *summaries: Summary) -> Summary:
        labels, rows, bounds = None, np.arange(len(summaries)), np.array([0, len(summaries)])
        if self.grouping:
            index = summaries[0][0].append([labels for labels, _ in summaries[1:]])
            groups = regrouped(index, self.grouping)
            labels, (rows, bounds) = groups.labels, groups.rows()
        samples = zip(*(states for _, states in summaries), strict=True)
        weighted = self.request.settings.is_weighted
        ordered = (np.concatenate(states)[rows] for states in samples)
        return labels, [partial.pool(self.order, x, bounds, weighted=weighted) for x in ordered]

    def evaluate(self, summary: Summary) -> Any:
        (labels, states), wanted = summary, self.request.estimands
        weighted = self.request.settings.is_weighted
        values = [
            partial.evaluate(wanted, self.order, x, report, weighted=weighted) for x in states
        ]
        return self.request.label(values, labels)


class DaskView(Verbs[Lazy, Lazy], DaskFit, PartialView):
    """The verbs of ``df.kstat`` on a Dask collection. Each returns a lazy result."""

    _stored = "_data _selection _grouping"
    _lacks = PartialView._lacks | {
        **dict.fromkeys(
            ("rolling", "expanding", "ewm"),
            "needs the rows in order, across the partitions. Call compute() first, or map_overlap.",
        ),
        "resample": "needs all the times at once. Put the period in a column, and group by that.",
        "transform": "is not offered on Dask. Compute the groups' estimates, and merge them in.",
    }

    def __init__(self, data: Any, selection: Any = None, grouping: Any = None) -> None:
        self._data, self._selection, self._grouping = data, selection, grouping

    def __getitem__(self, columns: Any) -> Self:
        """The same view of one column, or of a list of columns."""
        view = copy.copy(self)
        view._selection = self._data._meta[columns]
        return view

    def _variables(self, settings: Settings) -> pd.DataFrame | pd.Series:
        return _view(self._data._meta, self._selection, self._grouping)._variables(settings)

    def _narrowed(self, variables: list[Any], settings: Settings) -> Any:
        """The frame with only the columns that these variables, the keys and the weights need."""
        if settings.exact:
            raise ValueError("exact=True needs the data in memory. Call compute() on them first.")
        frame = self._data.to_frame() if self._data.ndim == 1 else self._data
        check_label(frame, settings.weights, "weights")
        others = list(self._grouping["by"]) if self._grouping else []
        if settings.weights_are_named:
            others.append(settings.weights)
        return narrowed(frame, variables, others)

    def _estimate(self, request: Request) -> Lazy:
        settings, columns = request.settings, pd.DataFrame(request.data).columns
        variables = list(columns[request.joint] if request.joint else columns)
        frame = self._narrowed(variables, settings)
        order = max(estimand.order for estimand in request.estimands)
        partial.check_order(order, weighted=settings.is_weighted)
        positions = [position(frame.columns, column, "The estimate") for column in variables]
        reduction = _Reduction(request, positions, order, self._grouping)

        meta = reduction.evaluate(reduction.reduce(frame._meta))
        parts = [dask.delayed(reduction.reduce)(part) for part in frame.to_delayed()]
        result = dask.delayed(reduction.evaluate)(merged(reduction.merge, parts))
        if not isinstance(meta, (pd.Series, pd.DataFrame)):
            return result
        return dd.from_delayed([result], meta=meta.iloc[:0], verify_meta=False)


class DaskAccessor(Tensors, DaskView):
    """The verbs of ``df.kstat`` as ``ddf.kstat``: lazily, in one pass over the partitions.

    A scalar result is a `dask.delayed` object, and any other is a Dask DataFrame or Series. As with
    `PowerSums`, the order is at most 41, and an estimate that cancels past 32 digits warns.
    `weights` must be a label, and `exact` is not offered.

    References
    ----------
    .. [1] Pébay (2008), "Formulas for robust, one-pass parallel computation of covariances
       and arbitrary-order statistical moments", Sandia Report SAND2008-6212.
    .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Theorems 3.3 and 5.3.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import kstats
    >>> ddf = dd.from_dict({"firm": [1, 1, 1, 2, 2, 2], "sales": [1, 2, 6, 3, 7, 8]}, 2)
    >>> print(ddf["sales"].kstat.hstat(4).compute().round(4))
    45.6
    """

    def __call__(self, n: Orders = 2, **options: Unpack[Options]) -> Lazy:
        """The k-statistic of each column: the unbiased estimate of its cumulant of order `n`.

        Parameters
        ----------
        n : int or sequence of int, default 2
            The order, up to 41. A list adds an index named "order".
        **options
            Any of these keywords:

            skipna : bool, default True
                Leave out missing values. Otherwise they give NaN, as an infinity always does.
            numeric_only : bool, default False
                Leave out the columns that do not hold numbers. Otherwise they are a TypeError.
            weights : label, optional
                The column of the weights.
            weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
                Frequencies count repeated rows. The other two, which agree, take any real weights.
            workers : int, optional
                Threads to use: by default one, and -1 for one per CPU.

        Returns
        -------
        Dask DataFrame, Series or delayed float
            Once computed, shaped and labelled like pandas' ``var()``.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3.

        Examples
        --------
        >>> import dask.dataframe as dd
        >>> import kstats
        >>> ddf = dd.from_dict({"firm": [1, 1, 1, 2, 2, 2], "sales": [1, 2, 6, 3, 7, 8]}, 2)
        >>> ddf.kstat([1, 2]).compute().round(4)
               firm  sales
        order
        1       1.5    4.5
        2       0.3    8.3
        """
        return self.kstat(n, **options)

    def groupby(
        self,
        by: Hashable | list[Any],
        *,
        sort: bool = True,
        group_keys: bool = True,
        observed: bool | None = None,
        dropna: bool = True,
    ) -> DaskView:
        """The same verbs within groups, without a shuffle.

        Parameters
        ----------
        by : label or list of labels
            The columns, or the name of the index, that define the groups.
        sort : bool, default True
            Sort the groups by their keys. Otherwise they come as they first occur.
        group_keys : bool, default True
            Changes nothing, as in pandas' ``var()``.
        observed : bool, optional
            Leave out the categories that have no rows. The default is that of pandas.
        dropna : bool, default True
            Leave out the rows with a missing key. Otherwise they form a group.

        Returns
        -------
        DaskView
            A view with the verbs `kstat`, `hstat`, `joint` and so on.

        Raises
        ------
        TypeError
            If a key is not a label. Assign it to a column first.

        References
        ----------
        .. [1] The pandas API reference, `pandas.DataFrame.groupby`.

        Examples
        --------
        >>> import dask.dataframe as dd
        >>> import kstats
        >>> ddf = dd.from_dict({"firm": [1, 1, 1, 2, 2, 2], "sales": [1, 2, 6, 3, 7, 8]}, 2)
        >>> ddf.kstat.groupby("firm").kstat(3).compute().round(4)
              sales
        firm
        1      27.0
        2     -27.0
        """
        keys = by if isinstance(by, list) else [by]
        if any(
            callable(x) or pd.api.types.is_list_like(x) or isinstance(x, pd.Grouper) for x in keys
        ):
            raise TypeError(
                "On a Dask DataFrame, group by labels. Assign other keys to columns first."
            )
        grouping = {"by": keys, "sort": sort, "observed": observed, "dropna": dropna}
        group_rows(self._data._meta, grouping)  # which checks the labels
        return DaskView(self._data, self._selection, grouping)

    def _tensor(self, request: TensorRequest) -> Delayed:
        variables = pd.DataFrame(self._variables(request.settings)).columns
        return lazy_tensor(self._narrowed(list(variables), request.settings), variables, request)


dd.extensions.register_dataframe_accessor("kstat")(DaskAccessor)
dd.extensions.register_series_accessor("kstat")(DaskAccessor)
