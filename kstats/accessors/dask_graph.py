"""What the graphs of all the verbs on Dask share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import dask
import pandas as pd
from dask.delayed import Delayed

from kstats._accuracy import AccuracyWarning, warn
from kstats._validation import column_name, frame_columns, is_label, named_column, position
from kstats._validation.refusals import not_numbers
from kstats.accessors.grouping import Grouping, group_rows

_FAN_IN = 8


def check_label(frame: Any, label: Any, name: str) -> None:
    """An argument with a value for each row must name a column or an index level, or be None."""
    if label is None:
        return
    if not is_label(label):
        raise TypeError(f"On a Dask DataFrame, {name} must be the label of a column.")
    named_column(frame._meta, label, name)


def narrowed(frame: Any, variables: list[Hashable], others: Iterable[Hashable]) -> Any:
    """The frame with only the variables, and those of the `others` that are its columns.

    Parquet then reads no other column. Dtypes that cannot hold numbers fail here, before any work;
    objects are checked as they come.
    """
    needed = [*variables, *(label for label in others if label in frame.columns)]
    places = sorted({position(frame.columns, label, "The estimate") for label in needed})
    frame = frame[list(frame.columns[places])]
    sample = frame._meta_nonempty[variables]
    if texts := [
        label for label, kind in sample.dtypes.items() if isinstance(kind, pd.StringDtype)
    ]:
        # Dask has made up the sample's values, so the error must not quote them.
        raise not_numbers(str, column_name(texts[0]), ", or pass numeric_only=True to leave it out")
    frame_columns(sample.loc[:, [not pd.api.types.is_object_dtype(kind) for kind in sample.dtypes]])
    return frame


def regrouped(index: pd.Index, grouping: dict[str, Any]) -> Grouping:
    """The groups of labels that came from these arguments of `groupby`."""
    level = list(range(index.nlevels)) if index.nlevels > 1 else 0
    return group_rows(pd.Series(0, index), grouping | {"by": None, "level": level})


def batches(tasks: list[Delayed]) -> list[list[Delayed]]:
    """The children of each node, in a tree over the tasks."""
    return [tasks[i : i + _FAN_IN] for i in range(0, len(tasks), _FAN_IN)]


def merged(merge: Callable[..., Any], tasks: list[Delayed]) -> Delayed:
    """The root of that tree, in which each node merges its children."""
    while len(tasks) > 1:
        tasks = [dask.delayed(merge)(*batch) for batch in batches(tasks)]
    return tasks[0]


def report(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """On a cluster, a plain warning would end in a worker's log, where nobody looks."""
    if distributed := sys.modules.get("distributed"):
        distributed.warn(message, category)
    else:
        warn(message, category)
