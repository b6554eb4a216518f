"""``df.kstat.rolling(...)`` and ``df.kstat.expanding()``, alone or within groups."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Hashable, Iterator
from datetime import timedelta
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.indexers import BaseIndexer

from kstats._names import unnamed
from kstats._storage import Parameters
from kstats._typing import IntArray, Integer, Numbers
from kstats._validation import as_choice, as_integer
from kstats.accessors.request import Request, crossed
from kstats.accessors.times import as_ticks
from kstats.accessors.verbs import Joint, Marginal, PartialView
from kstats.accessors.views.base import LabelledCells, View
from kstats.accessors.views.exponential import ExponentialWindow, decay_rule

if TYPE_CHECKING:
    from kstats.cumulants.cells.windows import Windows

_ENDLESS = 2**53  # more rows than any window can hold
_COPIED = 2**17  # values at once, where a copy of them all could outweigh the result


@unnamed
class Windowed(View[Marginal, Joint]):
    """A view that can open windows over its rows."""

    def rolling(
        self,
        window: Integer | str | timedelta | pd.offsets.BaseOffset | BaseIndexer,
        min_periods: Integer | None = None,
        center: bool = False,
        win_type: Literal["boxcar"] | None = None,
        on: Hashable | pd.Index = None,
        closed: Literal["right", "left", "both", "neither"] | None = None,
        step: Integer | None = None,
        method: Literal["single", "table"] = "single",
    ) -> Window:
        """The same verbs in moving windows. No row outside a window affects its estimate.

        Parameters
        ----------
        window : int, str, timedelta, offset or BaseIndexer
            A number of rows, a span of time such as "30D", or a pandas indexer.
        min_periods : int, optional
            The fewest observations that give an estimate: by default all the rows of the window,
            or one for a span of time.
        center : bool, default False
            Label each window by its middle row, and not by its last.
        win_type : {None, "boxcar"}, default None
            Both weigh all rows alike.
        on : label or Index, optional
            The column of times, or the times themselves. By default they are the index.
        closed : {"right", "left", "both", "neither"}, default "right"
            Which ends of its interval a window includes.
        step : int, optional
            Estimate only every `step`-th window. It is not offered within groups.
        method : {"single", "table"}, default "single"
            Accepted as in pandas. It changes no result.

        Returns
        -------
        Window
            A view with the verbs `kstat`, `hstat`, `joint` and so on.

        Raises
        ------
        ValueError
            If `win_type` would weigh the rows unequally.

        References
        ----------
        .. [1] The pandas API reference, `pandas.DataFrame.rolling`.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.rolling(4).kstat(3).round(4)
               a      b
        0    NaN    NaN
        1    NaN    NaN
        2    NaN    NaN
        3  33.75   3.75
        4  -8.25  60.00
        """
        as_choice(method, "method", ("single", "table"))
        if win_type not in (None, "boxcar"):
            raise ValueError(
                f"win_type={win_type!r} gives the rows fractional weights that change from one "
                "window to the next, which is not offered. Leave win_type out, or use ewm."
            )
        # pandas checks the arguments. It needs no rows for that, and would loop over the groups.
        times = on[:0] if isinstance(on, pd.Index) else on
        self._data.iloc[:0].rolling(window, min_periods, center, on=times, closed=closed, step=step)
        self._check_rows()
        if isinstance(on, pd.Index) and len(on) != len(self._data):
            raise ValueError(f"on has {len(on)} times, but the data have {len(self._data)} rows.")
        every = 1 if step is None else min(as_integer(step, "step", minimum=1), _ENDLESS)
        if self._grouping and step is not None:
            raise NotImplementedError("As in pandas, step is not supported within groups.")
        default: Any = 1 if _in_time(window) else getattr(window, "window_size", window)
        least = min(int(default if min_periods is None else min_periods), _ENDLESS)
        rule = WindowRule(window, least, center, on, closed or "right", every)
        return Window(self._data, self._selection, self._grouping, **rule._asdict())

    def expanding(
        self, min_periods: Integer | None = 1, method: Literal["single", "table"] = "single"
    ) -> Window:
        """The same verbs over all the rows so far.

        Parameters
        ----------
        min_periods : int, default 1
            The fewest observations that give an estimate.
        method : {"single", "table"}, default "single"
            Accepted as in pandas. It changes no result.

        Returns
        -------
        Window
            A view with the verbs `kstat`, `hstat`, `joint` and so on.

        References
        ----------
        .. [1] The pandas API reference, `pandas.DataFrame.expanding`.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.expanding().kstat(3).round(4)
                 a      b
        0      NaN    NaN
        1      NaN    NaN
        2   3.3333   0.00
        3  33.7500   3.75
        4  12.3000  62.70
        """
        as_choice(method, "method", ("single", "table"))
        least = 0 if min_periods is None else as_integer(min_periods, "min_periods")
        self._check_rows()
        rule = WindowRule(_ENDLESS, min(least, _ENDLESS))
        return Window(self._data, self._selection, self._grouping, **rule._asdict())

    def ewm(
        self,
        com: float | None = None,
        span: float | None = None,
        halflife: float | str | timedelta | np.timedelta64 | None = None,
        alpha: float | None = None,
        min_periods: Integer | None = 0,
        adjust: bool = True,
        ignore_na: bool = False,
        times: Numbers | Hashable | None = None,
        method: Literal["single", "table"] = "single",
    ) -> ExponentialWindow:
        """The same verbs over all the rows so far, under weights that decay exponentially.

        The estimates are unbiased for independent rows of one distribution, as ``ewm().var()`` is.
        Give one of `com`, `span`, `halflife` and `alpha`.

        Parameters
        ----------
        com : float, optional
            The centre of mass, for which ``alpha = 1/(1 + com)``.
        span : float, optional
            For which ``alpha = 2/(span + 1)``. It is the effective number of rows.
        halflife : float, str or timedelta, optional
            The rows in which a weight halves; or with `times`, the time, such as "30D".
        alpha : float, optional
            The share of its weight that a row loses with each later row.
        min_periods : int, default 0
            The fewest observations that give an estimate.
        adjust : bool, default True
            Give each new row the weight 1. Otherwise it gets the share `alpha` of the total.
        ignore_na : bool, default False
            Let no weight decay during a missing row.
        times : array_like of datetimes or label, optional
            The time of each row, or the column or index level of those. They must not decrease.
        method : {"single", "table"}, default "single"
            Accepted as in pandas. It changes no result.

        Returns
        -------
        ExponentialWindow
            A view with the verbs `kstat`, `kurt`, `joint` and so on, up to order 16.

        References
        ----------
        .. [1] The pandas API reference, `pandas.DataFrame.ewm`.
        .. [2] Rimoldini (2014), "Weighted skewness and kurtosis unbiased by sample size and
           Gaussian uncertainties", Astronomy and Computing 5, for orders up to 4.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.ewm(halflife=2).kstat(3).round(4)
                 a        b
        0      NaN      NaN
        1      NaN      NaN
        2  -0.6642  -1.0750
        3   5.4944  -0.8091
        4 -40.3807  23.4469
        """
        as_choice(method, "method", ("single", "table"))
        self._check_rows()
        rates = {"com": com, "span": span, "halflife": halflife, "alpha": alpha}
        rule = decay_rule(self._data, rates, min_periods, adjust, ignore_na, times)
        return ExponentialWindow(self._data, self._selection, self._grouping, **rule._asdict())


class WindowRule(NamedTuple):
    """The checked arguments of `rolling`."""

    window: Any
    min_periods: int
    center: bool = False
    on: Any = None
    closed: str = "right"
    step: int = 1


class Window(View[pd.Series | pd.DataFrame, pd.Series], PartialView):
    """The verbs of ``df.kstat`` in windows, with the shape and labels of ``rolling().var()``.

    ``rolling`` and ``expanding`` return one. Index it with a label or a list to select columns.

    References
    ----------
    .. [1] The pandas API reference, `pandas.DataFrame.rolling`.

    Examples
    --------
    >>> import pandas as pd
    >>> import kstats
    >>> pd.Series([1, 1e15, 2, 3, 7]).kstat.rolling(3).kstat(3).iloc[-1].item()
    27.0
    """

    def __init__(self, data: Any, selection: Any, grouping: Any, **rule: Any) -> None:
        super().__init__(data, selection, grouping)
        self._rule = WindowRule(**rule)
        self._on_column = rule["on"] is not None and not isinstance(rule["on"], pd.Index)
        if isinstance(rule["on"], pd.Index):
            self._snapshot = data.copy(deep=False)

    def _parameters(self) -> Parameters:
        return super()._parameters() | self._rule._asdict()

    def _description(self) -> str:
        window = self._rule.window
        endless = pd.api.types.is_integer(window) and window == _ENDLESS
        windows = "expanding windows" if endless else f"windows of {window!r}"
        return f"kstat view of {windows}" + (" within groups" if self._grouping else "")

    def _keys(self) -> Collection[Hashable]:
        return [*super()._keys(), self._rule.on] if self._on_column else super()._keys()

    def _times(self) -> Any:
        on = self._rule.on
        if on is None:
            return self._data.index
        return pd.Index(self._data[on]) if self._on_column else on

    def _cells(self) -> LabelledCells:
        index = self._data.index
        if self._grouping is None:
            windows = self._windows(slice(None), np.array([0, len(index)]))
            return LabelledCells(windows, index[:: self._rule.step])

        if self._on_column and isinstance(self._selection, pd.Series):
            index = self._times()
        rows, edges, labels = self._rows_in_groups(index)
        return LabelledCells(self._windows(rows, edges), labels, lambda x: x.take(rows, axis=-1))

    def _windows(self, rows: IntArray | slice, edges: IntArray) -> Windows:
        """The windows over these rows, within the groups ``edges[g]:edges[g + 1]``."""
        from kstats._native.cumulants.window_bounds import Listed, Sliding
        from kstats.cumulants.cells.windows import Windows

        window, least, center, _, closed, step = self._rule
        left, right = closed in ("left", "both"), closed in ("right", "both")
        if isinstance(window, BaseIndexer):
            return Windows(Listed(*_indexer_bounds(self._rule, edges), edges[-1]), least)
        if _in_time(window):
            ticks, tick = as_ticks(self._times())
            reach = Fraction(pd.tseries.frequencies.to_offset(window).nanos, tick) / (1 + center)
            within = math.ceil(reach) - 1
            before = math.floor(reach) if left else within
            after = (math.floor(reach) if right else within) if center else right - 1
            ticks = np.ascontiguousarray(ticks[rows])
            return Windows.in_time(edges, ticks, (before, after), least, center=bool(center))
        size = min(int(window), _ENDLESS)
        last = 1 + (max(size - 1, 0) // 2 if center else 0)
        first = last - size - left
        return Windows(Sliding(edges, first, max(last - (not right), first), step), least)

    def _estimate(self, request: Request) -> Any:
        """Neighbouring columns of one NumPy dtype go to the kernel together, as a table."""
        from kstats.cumulants.cells.windows import Windows
        from kstats.cumulants.engine.columns import is_in_place
        from kstats.cumulants.engine.escalation import estimate
        from kstats.cumulants.engine.plan import make_plan

        wanted, frame, settings, orders, joint = request
        skipna, workers = settings.skipna, settings.workers
        is_plain = not (joint or settings.exact or settings.is_weighted or frame.ndim == 1)
        if not is_plain or (plan := make_plan(wanted)) is None:
            return super()._estimate(request)
        windows, labels, arrange = layout = self._cells()
        assert isinstance(windows, Windows)
        weights = self._weights(settings)
        weights = None if weights is None else arrange(weights)
        values = np.empty((frame.shape[1], len(wanted), len(windows)))
        sparing = self._grouping or self._rule.step > 1
        width = _COPIED // (len(frame) + 1) + 1 if sparing else frame.shape[1]
        for part, dtype in _alike_columns(frame, width):
            columns = frame.iloc[:, part]
            if isinstance(dtype, np.dtype) and is_in_place(table := columns.to_numpy().T):
                windows.fill(values[part], plan, arrange(table), weights, workers, skipna=skipna)
                continue
            samples = self._samples(request._replace(data=columns), layout)
            for j, sample in enumerate(samples, part.start):
                values[j] = estimate(wanted, sample, windows, workers=workers)
        names = frame.columns if orders is None else crossed(frame.columns, orders)
        rows = values.reshape(len(names), len(windows)).T
        return self._finish(pd.DataFrame(rows, labels, names, copy=False))

    def _finish(self, result: Any) -> Any:
        """As in pandas, a frame of results keeps the column that the windows run on."""
        data, on = self._selected(), self._rule.on
        if self._on_column and result.ndim == data.ndim == 2:
            result = result.drop(columns=on, errors="ignore")
            earlier = list(itertools.takewhile(lambda column: column != on, data.columns))
            place = sum(column in earlier for column in result.columns)
            rows = self._grouping.rows()[0] if self._grouping else np.s_[:: self._rule.step]
            label = on
            if result.columns.nlevels > 1 and not isinstance(on, tuple):
                label = (on, *[""] * (result.columns.nlevels - 1))
            result.insert(place, label, self._data[on].array[rows])
        return super()._finish(result)


def _alike_columns(frame: pd.DataFrame, most: int) -> Iterator[tuple[slice, Any]]:
    """Runs of at most `most` columns of one dtype, and that dtype."""
    stop = 0
    for dtype, run in itertools.groupby(frame.dtypes.tolist()):
        start, stop = stop, stop + len(list(run))
        for first in range(start, stop, most):
            yield slice(first, min(first + most, stop)), dtype


def _in_time(window: object) -> bool:
    return not (pd.api.types.is_integer(window) or isinstance(window, BaseIndexer))


def _indexer_bounds(rule: WindowRule, edges: IntArray) -> tuple[IntArray, IntArray]:
    """A custom indexer is Python, and knows one run of rows: ask it group by group."""
    # Some indexers refuse these two arguments, even at their defaults.
    closed = None if rule.closed == "right" else rule.closed
    step = None if rule.step == 1 else rule.step
    parts = []
    for first, size in zip(edges[:-1], np.diff(edges).tolist(), strict=True):
        bounds = rule.window.get_window_bounds(size, rule.min_periods, rule.center, closed, step)
        if any(len(side) != -(-size // rule.step) for side in bounds):
            raise ValueError("The window's indexer must give one start and one end for each row.")
        part = np.array(bounds, np.int64)
        del bounds
        part.clip(0, size, out=part)
        np.maximum(part[0], part[1], out=part[1])
        part += first
        parts.append(part)
    start, end = parts[0] if len(parts) == 1 else np.hstack([np.zeros((2, 0), np.int64), *parts])
    return start, end
