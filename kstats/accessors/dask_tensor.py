"""``ddf.kstat.tensor``: each partition gives the power sums of every entry, and those merge."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from kstats._typing import FloatArray
from kstats._validation import check_size, named_column
from kstats.accessors.dask_graph import merged, report
from kstats.accessors.tensors import TensorRequest
from kstats.cumulants import partial
from kstats.cumulants.inputs import JointData
from kstats.cumulants.tensor_layout import TensorLayout, tensor_layout
from kstats.cumulants.tensor_sums import TensorRows

_MAX_ORDER = 16
_MAX_SUMS = 2**23  # of one partition, at 24 bytes each


def lazy_tensor(frame: Any, variables: pd.Index, request: TensorRequest) -> Delayed:
    """The tensor of these columns of a Dask DataFrame."""
    order, unique, kind, _, settings = request
    check_size(order, _MAX_ORDER, "On Dask, the order of a tensor", "Call compute() first.")
    layout = tensor_layout(
        len(variables), order, kind, unique=unique, weighted=settings.is_weighted
    )
    if not len(variables):
        raise ValueError("The data have no column of numbers to make a tensor of.")
    sums = sum(len(batch.members) * len(batch.plan.lattice.place) for batch in layout.batches)
    check_size(sums, _MAX_SUMS, "On Dask, the power sums of a tensor", "Use fewer columns.")
    tasks = _TensorTasks(request, layout, variables, settings.weights)
    parts = [dask.delayed(tasks.reduce)(part) for part in frame.to_delayed()]
    result: Delayed = dask.delayed(tasks.evaluate)(merged(tasks.merge, parts))
    return result


@dataclass(frozen=True)
class _TensorTasks:
    request: TensorRequest
    layout: TensorLayout
    variables: pd.Index
    weights: Hashable

    def reduce(self, partition: pd.DataFrame) -> list[FloatArray]:
        data, weight_type = JointData(partition[self.variables]), self.request.settings.weight_type
        weights = None if self.weights is None else named_column(partition, self.weights, "weights")
        checked = data.weights(weights, weight_type)
        return TensorRows.of(data, self.request.nan_policy, checked, weight_type).states(
            self.layout
        )

    def merge(self, *parts: list[FloatArray]) -> list[FloatArray]:
        pooled = []
        for batch, *states in zip(self.layout.batches, *parts, strict=True):
            by_entry = np.stack(states, axis=1).reshape(-1, states[0].shape[1])
            bounds = np.arange(0, len(by_entry) + 1, len(parts))
            order, weighted = batch.plan.estimands[0].order, self.layout.weighted
            pooled.append(
                partial.pool(order, np.ascontiguousarray(by_entry), bounds, weighted=weighted)
            )
        return pooled

    def evaluate(self, states: list[FloatArray]) -> pd.DataFrame | pd.Series:
        values, errors = self.layout.evaluate(states)
        if worst := errors.max():
            report(partial.unverified((self.layout.order,), worst))
        whole = values if self.request.unique else self.layout.expand(values)
        return self.request.label(whole, self.variables)
