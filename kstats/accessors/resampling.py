"""Periods of time as groups, alone or within other groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from kstats.accessors.grouping import Grouping, group_rows
from kstats.accessors.request import stacked


def resample_rows(data: Any, periods: pd.Grouper, within: Grouping | None) -> Grouping:
    """The groups of ``resample``. As in pandas, each outer group has its own range of periods."""
    arguments = {"by": periods, "sort": True}
    if within is None:
        return group_rows(data, arguments)
    rows, edges = within.rows()
    times = pd.DataFrame(index=data.index) if periods.key is None else data[[periods.key]]
    none = group_rows(times.iloc[:0], arguments)
    codes, labels, outer, count = np.full(len(data), -1), [], [], 0
    for group in np.flatnonzero(np.diff(edges)):
        own = rows[edges[group] : edges[group + 1]]
        inner = group_rows(times.iloc[own], arguments).to_dict()
        codes[own] = np.where(inner["codes"] < 0, -1, inner["codes"] + count)
        count += len(inner["labels"])
        labels.append(inner["labels"])
        outer.append(np.full(len(inner["labels"]), group))
    starts = labels[0].append(labels[1:]) if labels else none.labels
    groups = np.concatenate([np.zeros(0, np.int64), *outer])
    index = stacked([(within.labels, groups), (starts, np.arange(count))])
    return Grouping.from_dict(codes, index, keys=(*within.keys, *none.keys))
