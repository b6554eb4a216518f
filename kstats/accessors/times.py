"""The times that windows run on."""

from typing import Any

import pandas as pd

from kstats._typing import IntArray


def as_ticks(times: Any) -> tuple[IntArray, int]:
    """Times as integers, and the nanoseconds in one."""
    if isinstance(times.dtype, pd.PeriodDtype):
        ticks, tick = times.asi8, times.freq.base.nanos
    else:
        if times.dtype.kind not in "mM" and len(times):
            raise ValueError(
                "A window in time needs a datetime index, or a column of times as `on`."
            )
        kind = pd.TimedeltaIndex if times.dtype.kind == "m" else pd.DatetimeIndex
        times = times if isinstance(times, kind) else kind(times)  # which remembers if it has NaT
        ticks, tick = times.asi8, pd.Timedelta(1, times.unit).value
    if times.hasnans:
        raise ValueError("A window in time needs a time for every row, but some are NaT.")
    return ticks, tick
