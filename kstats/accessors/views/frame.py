"""``df.kstat`` and ``series.kstat``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import kstats
from kstats._imports import Deferred
from kstats._parallel import ordered_map
from kstats._typing import Numbers, Order, Orders
from kstats._validation import as_choice, numeric_array, split_off
from kstats.accessors.request import Axis, AxisOptions, Options, Request, Settings
from kstats.accessors.tensors import TensorRequest, Tensors
from kstats.accessors.views.base import LabelledCells
from kstats.accessors.views.groups import GroupBy, Resampled

if TYPE_CHECKING:
    from kstats.cumulants.cells import runs
    from kstats.cumulants.engine import columns, escalation
    from kstats.models.cumulants import CumulantsResults
    from kstats.umbral.estimand import Kind
else:
    runs = Deferred("kstats.cumulants.cells.runs")
    columns = Deferred("kstats.cumulants.engine.columns")
    escalation = Deferred("kstats.cumulants.engine.escalation")

_SHORT = 4096  # rows, below which a call for each column costs more than a copy of them all
_LONG = 2**22  # rows, above which one column keeps the threads busy, and Ctrl-C waiting
GroupKeys: TypeAlias = Hashable | Numbers | Mapping[Any, Any]  # functions and Groupers are hashable
Shaped: TypeAlias = pd.Series | Any  # a DataFrame for a list of orders, and a number for a Series


class KstatAccessor(Tensors, Resampled[Shaped, float]):
    """Unbiased cumulants of a DataFrame or a Series, as ``df.kstat``.

    Call it for k-statistics, or use a verb such as `hstat` or `joint`. `groupby`, `resample`,
    `rolling`, `expanding` and `ewm` give the same verbs in groups and windows. A type checker does
    not know ``df.kstat``, but it knows ``KstatAccessor(df)``, which is the same thing.

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
       estimators of cumulants", Statistics and Computing 19, Theorems 3.3 and 5.3.

    Examples
    --------
    >>> import pandas as pd
    >>> import kstats
    >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
    >>> df.kstat([1, 2, 3])
              a     b
    order
    1       4.8   5.2
    2      12.7  12.7
    3      12.3  62.7
    >>> print(df.kstat.joint({"a": 2, "b": 1}))
    19.283333333333335
    """

    def __call__(self, n: Orders = 2, *, axis: Axis = 0, **options: Unpack[Options]) -> Shaped:
        """The k-statistic of each column, or of each row: the unbiased estimate of a cumulant.

        Parameters
        ----------
        n : int or sequence of int, default 2
            The order, up to 128. A list adds an index, or a level of columns, named "order".
        axis : {0, "index", 1, "columns"}, default 0
            With 1 or "columns", each row of a DataFrame is a sample.
        **options
            Any of these keywords:

            skipna : bool, default True
                Leave out missing values. Otherwise they give NaN, as an infinity always does.
            numeric_only : bool, default False
                Leave out the columns that do not hold numbers. Otherwise they are a TypeError.
            weights : label, Series or array_like, optional
                One for each row. A label names a column or an index level.
            weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
                Frequencies count repeated rows. The other two, which agree, take any real weights.
            exact : bool, default False
                Return `fractions.Fraction` values, exact for the numbers as given.
            workers : int, optional
                Threads to use: by default one, and -1 for one per CPU.

        Returns
        -------
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()``. NaN where there are too few observations.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat(3).round(4)
        a    12.3
        b    62.7
        dtype: float64
        """
        if type(axis) is int and axis == 0:
            return self._by_order("cumulants", n, options)
        return self._by_order("cumulants", n, AxisOptions(axis=axis, **options))

    def fit(self, order: Order | Sequence[Order] = 4, **options: Any) -> CumulantsResults:
        """Cumulants with standard errors, confidence intervals and tests.

        Short for ``kstats.Cumulants(df, order).fit()``, which describe the options in full.

        Parameters
        ----------
        order : int, mapping or list, default 4
            Every order up to this one, or the orders in a list. A mapping by column label, such as
            ``{"a": 2, "b": 1}``, names one joint cumulant, and a list of mappings names several.
        **options
            Those of `kstats.Cumulants`: `joint`, `standardized`, `weights`, `weight_type`, `skipna`
            and `numeric_only`. Those of its ``fit``: `cov_type` ("jackknife", "unbiased",
            "cluster", "HAC" or "bootstrap"), `cov_kwds`, `use_t`, `rng` and `progress`.

        Returns
        -------
        CumulantsResults
            With ``params``, ``bse``, ``conf_int()`` and ``summary()``, as in statsmodels.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorems 3.3 and 5.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.fit(2).bse.round(2)
        k1(a)     1.59
        k2(a)     4.86
        k1(b)     1.59
        k2(b)    10.18
        dtype: float64
        """
        from kstats.models.cumulants import fit_cumulants

        self._check_rows()
        if self._selection is not None:  # the weights and clusters may name other columns
            options["weights"] = split_off(self._data, options.get("weights"), "weights")[1]
            if "groups" in (given := options.get("cov_kwds") or {}):
                groups = split_off(self._data, given["groups"], "groups")[1]
                options["cov_kwds"] = {**given, "groups": groups}
        return fit_cumulants(self._selected(), order, **options)

    def groupby(
        self,
        by: GroupKeys = None,
        level: Hashable | Sequence[Hashable] = None,
        *,
        as_index: bool = True,
        sort: bool = True,
        group_keys: bool = True,
        observed: bool | None = None,
        dropna: bool = True,
    ) -> GroupBy:
        """The same verbs within groups.

        Parameters
        ----------
        by : label, array_like, mapping, function, Grouper or list of these, optional
            What defines the groups. Columns named here get no estimates unless they are selected.
        level : int, label or list of these, optional
            Group by these levels of the index.
        as_index : bool, default True
            Label the result by the keys. Otherwise they become columns.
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
        GroupBy
            A view with the verbs `kstat`, `hstat`, `joint` and so on, and with windows.

        References
        ----------
        .. [1] The pandas API reference, `pandas.DataFrame.groupby`.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"firm": list("aaabbb"), "sales": [1, 2, 6, 3, 7, 8]})
        >>> df.kstat.groupby("firm").kstat(3).round(4)
              sales
        firm
        a      27.0
        b     -27.0
        """
        from kstats.accessors.grouping import group_rows

        self._check_rows()
        arguments = {"by": by, "level": level, "sort": sort, "observed": observed, "dropna": dropna}
        grouping = group_rows(self._data, arguments, as_index=as_index)
        return GroupBy(self._data, self._selection, grouping)

    def _by_order(self, kind: Kind, n: Orders, options: Options) -> Any:
        if "axis" not in options:
            return super()._by_order(kind, n, options)
        rest: Any = dict(options)
        axis = rest.pop("axis")
        if not (isinstance(self._data, pd.DataFrame) and axis in (1, "columns")):
            as_choice(axis, "axis", (0, "index"))
            return super()._by_order(kind, n, rest)
        frame = self._variables(Settings.of(rest))
        rows = pd.DataFrame(numeric_array(frame, "data").T, frame.columns, frame.index, copy=False)
        return KstatAccessor(rows)._by_order(kind, n, rest | {"numeric_only": False}).T

    def _tensor(self, request: TensorRequest) -> Any:
        order, unique, kind, _, settings = request
        frame = pd.DataFrame(self._variables(settings))
        values = kstats.kstat_tensor(
            frame,
            order,
            unique,
            kind=kind,
            nan_policy=request.nan_policy,
            weights=self._weights(settings),
            weight_type=settings.weight_type,
            exact=settings.exact,
            workers=settings.workers,
        )
        return request.label(values, frame.columns)

    def _cells(self) -> LabelledCells:
        return LabelledCells(runs.Runs.whole(len(self._data)), None)

    def _estimate(self, request: Request) -> Any:
        wanted, data, settings, _, joint = request
        array = None if joint or settings.weights is not None else _as_one_array(data)
        if array is None or not columns.is_in_place(array):
            return self._estimate_each(request)
        column, cells = runs.slices(array, (0,))
        sample = columns.SampleColumns([column], None, settings.skipna)
        values = escalation.estimate(wanted, sample, cells, settings.exact, settings.workers)
        return request.label_whole(values)

    def _estimate_each(self, request: Request) -> Any:
        """Column by column. Threads share out the columns if there are enough, or else the rows."""
        layout, settings = self._cells(), request.settings
        samples = list(self._samples(request, layout))
        is_wide = len(samples) >= 2 * settings.workers and len(request.data) <= _LONG
        outer, inner = (settings.workers, 1) if is_wide else (1, settings.workers)
        task = partial(
            escalation.estimate,
            request.estimands,
            cells=layout.cells,
            exact=settings.exact,
            workers=inner,
        )
        return request.label(list(ordered_map(task, samples, outer)), None)


def _as_one_array(data: pd.DataFrame | pd.Series) -> NDArray[Any] | None:
    """The data as one array, if they are stored as one, or are short and fit in one unchanged."""
    if isinstance(data, pd.Series):
        return values if type(values := data.values) is np.ndarray else None
    rows, width = data.shape
    # Under copy-on-write, only a view of one array is read-only. That spares a look at the dtypes,
    # which would be a third of a small call.
    array = data.values if rows <= _SHORT else None
    if array is not None and width > 1 and not array.flags.writeable:
        return array
    dtypes = set(np.asarray(data.dtypes.values))
    if not dtypes or not all(isinstance(x, np.dtype) and x.kind in "biuf" for x in dtypes):
        return None
    if array is None:
        first, last = data.iloc[:, 0].to_numpy(), data.iloc[:, -1].to_numpy()
        is_one = len(dtypes) == 1 and first.base is not None and first.base is last.base
        return data.to_numpy() if is_one else None
    if len(dtypes) == 1 or array.dtype.kind != "f":
        return array
    return array if np.fmax.reduce(np.abs(array), None, initial=0) < np.float64(2**53) else None
