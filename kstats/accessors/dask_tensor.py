"""``ddf.kstat.tensor``: each partition gives the power sums of every entry, and those merge."""

from __future__ import annotations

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
    check_size(request.order, _MAX_ORDER, "On Dask, the order of a tensor", "Call compute() first.")
    if not len(variables):
        raise ValueError("The data have no column of numbers to make a tensor of.")
    tasks = _TensorTasks(request, variables)
    sums = sum(len(batch.members) * len(batch.plan.lattice.place) for batch in tasks.layout.batches)
    check_size(sums, _MAX_SUMS, "On Dask, the power sums of a tensor", "Use fewer columns.")
    parts = [dask.delayed(tasks.reduce)(part) for part in frame.to_delayed()]
    result: Delayed = dask.delayed(tasks.evaluate)(merged(tasks.merge, parts))
    return result


@dataclass(frozen=True)
class _TensorTasks:
    request: TensorRequest
    variables: pd.Index

    @property
    def layout(self) -> TensorLayout:
        """Each process makes its own, since it holds compiled kernels."""
        order, unique, kind, _, settings = self.request
        p, weighted = len(self.variables), settings.is_weighted
        return tensor_layout(p, order, kind, unique=unique, weighted=weighted)

    def reduce(self, partition: pd.DataFrame) -> list[FloatArray]:
        data, settings = JointData(partition[self.variables]), self.request.settings
        named = settings.weights
        weights = None if named is None else named_column(partition, named, "weights")
        checked = data.weights(weights, settings.weight_type)
        rows = TensorRows.of(data, self.request.nan_policy, checked, settings.weight_type)
        return rows.states(self.layout)

    def merge(self, *parts: list[FloatArray]) -> list[FloatArray]:
        layout, pooled = self.layout, []
        for batch, *states in zip(layout.batches, *parts, strict=True):
            by_entry = np.stack(states, axis=1).reshape(-1, states[0].shape[1]).copy()
            bounds = np.arange(0, len(by_entry) + 1, len(parts))
            order = batch.plan.estimands[0].order
            pooled.append(partial.pool(order, by_entry, bounds, weighted=layout.weighted))
        return pooled

    def evaluate(self, states: list[FloatArray]) -> pd.DataFrame | pd.Series:
        layout = self.layout
        values, errors = layout.evaluate(states)
        if worst := errors.max():
            report(partial.unverified((layout.order,), worst))
        whole = values if self.request.unique else layout.expand(values)
        return self.request.label(whole, self.variables)
