"""``df.kstat.ewm(...)``, alone or within groups."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from kstats._parallel import ordered_map
from kstats._storage import Parameters
from kstats._typing import IntArray
from kstats._validation import as_integer, is_label, named_column
from kstats._validation.labels import aligned
from kstats.accessors.request import Request
from kstats.accessors.times import as_ticks
from kstats.accessors.verbs import PartialView
from kstats.accessors.views.base import LabelledCells, View

_THREAD_WORK = 2**28  # rows times 2^order, past which a thread would keep Ctrl-C waiting


class DecayRule(NamedTuple):
    """The checked arguments of `ewm`.

    A weight loses the share `alpha` in each row, or else in each `period` of the `times`. Those are
    the `on` column, if that is not None.
    """

    alpha: float
    min_periods: int
    adjust: bool
    ignore_na: bool
    times: pd.Index | None
    period: pd.Timedelta | None
    on: Hashable


def decay_rule(
    data: Any, rates: dict[str, Any], min_periods: Any, adjust: bool, ignore_na: bool, times: Any
) -> DecayRule:
    """Check the arguments. `rates` are those that set the decay, by name."""
    on, period = None, None
    if is_label(times):
        on = times if data.ndim == 2 and times in data.columns else None
        times = named_column(data, times, "times")
    if times is not None:
        times = pd.Index(aligned(times, data.index, "times"))
        if times.dtype.kind != "M":
            raise ValueError(f"times must be dates or times of day, and not {times.dtype}.")
        if len(times) != len(data):
            raise ValueError(f"times has {len(times)} entries, but the data have {len(data)} rows.")
    no_times = None if times is None else np.zeros(0, "datetime64[ns]")
    pd.Series([], dtype=float).ewm(**rates, times=no_times)  # pandas checks the rest
    if times is not None:
        period, rates = pd.Timedelta(rates["halflife"]), rates | {"halflife": None}
        if not period > pd.Timedelta(0):
            raise ValueError(f"halflife must be a positive time, not {period}.")
    least = 0 if min_periods is None else as_integer(min_periods, "min_periods")
    return DecayRule(_alpha(**rates), least, bool(adjust), bool(ignore_na), times, period, on)


def _alpha(com: Any, span: Any, halflife: Any, alpha: Any) -> float:
    if com is not None or span is not None:
        alpha = 2 / (float(span) + 1) if com is None else 1 / (1 + float(com))
    elif halflife is not None:
        alpha = -math.expm1(-math.log(2) / float(halflife))
    if alpha != alpha:
        raise ValueError("The rate of decay is NaN.")
    return 0.5 if alpha is None else float(alpha)


class ExponentialWindow(View[pd.Series | pd.DataFrame, pd.Series], PartialView):
    """The verbs of ``df.kstat`` under decaying weights, shaped and labelled like ``ewm().var()``.

    ``ewm`` returns one. Index it with a label or a list to select columns. Real `weights` multiply
    those that decay.

    References
    ----------
    .. [1] The pandas API reference, `pandas.DataFrame.ewm`.

    Examples
    --------
    >>> import pandas as pd
    >>> import kstats
    >>> pd.Series([1, 2, 4, 8, 9]).kstat.ewm(alpha=0.5).kstat(2).round(4).tolist()
    [nan, 0.5, 2.5, 11.0714, 9.4677]
    """

    def __init__(self, data: Any, selection: Any, grouping: Any, **rule: Any) -> None:
        super().__init__(data, selection, grouping)
        self._rule = DecayRule(**rule)
        if self._rule.times is not None:
            self._snapshot = data.copy(deep=False)

    def _parameters(self) -> Parameters:
        return super()._parameters() | self._rule._asdict()

    def _description(self) -> str:
        step = "row" if self._rule.period is None else self._rule.period
        windows = f"weights that lose {self._rule.alpha:.3g} per {step}"
        return f"kstat view under {windows}" + (" within groups" if self._grouping else "")

    def _keys(self) -> Collection[Hashable]:
        return super()._keys() if self._rule.on is None else [*super()._keys(), self._rule.on]

    def _cells(self) -> LabelledCells:
        index = self._data.index
        if self._grouping is None:
            return LabelledCells(self._decaying(slice(None), np.array([0, len(index)])), index)
        rows, edges, labels = self._rows_in_groups(index)
        return LabelledCells(self._decaying(rows, edges), labels, lambda x: x.take(rows))

    def _decaying(self, rows: IntArray | slice, edges: IntArray) -> Any:
        from kstats.cumulants.cells.decaying import Decaying

        alpha, least, adjust, ignore_na, times, period, _ = self._rule
        if times is None or period is None:
            return Decaying(edges, alpha, None, 1, adjust, ignore_na, max(least, 1))
        ticks, tick = as_ticks(times)
        ticks = ticks[rows]
        if len(back := np.setdiff1d(np.flatnonzero(ticks[1:] < ticks[:-1]) + 1, edges)):
            row = np.arange(len(times))[rows][back[0]]
            raise ValueError(
                f"times[{row}] is {times[row]}, which is earlier than the time before it. Sort the "
                "rows by time first."
            )
        unit = period / pd.Timedelta(tick, "ns")
        return Decaying(edges, alpha, ticks, unit, adjust, ignore_na, max(least, 1))

    def _estimate(self, request: Request) -> Any:
        """Each row needs the one before it, so threads share out only the columns."""
        wanted, _, settings, *_ = request
        if settings.exact:
            raise ValueError(
                "exact=True is not offered under ewm, where every row would lengthen the fractions."
            )
        if settings.weights is not None and not settings.is_weighted:
            raise ValueError(
                "Under ewm, a frequency does not say whether the weights decay between the repeats "
                "of a row. Repeat the rows, or pass weight_type='reliability'."
            )
        layout = self._cells()
        samples, cells = self._samples(request, layout), cast(Any, layout.cells)
        task = partial(cells.estimate, wanted)
        work = len(cells) << max(sum(estimand.order) for estimand in wanted)
        if settings.workers == 1 or work > _THREAD_WORK:
            values = list(map(task, samples))
        else:
            values = list(ordered_map(task, list(samples), settings.workers))
        return self._finish(request.label(values, layout.labels))
