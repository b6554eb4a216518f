"""``ddf.kstat.fit``: the graph of a fit's passes, and the labels of its groups."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from numpy.typing import NDArray

from kstats._names import unnamed
from kstats._typing import Order
from kstats._validation import frame_columns, named_column
from kstats.accessors.dask_graph import batches, check_label, merged, narrowed, regrouped, report
from kstats.accessors.grouping import group_rows
from kstats.accessors.request import Settings

if TYPE_CHECKING:
    from kstats.models.cumulants.cells import RowCells
    from kstats.models.cumulants.jackknife import Spread
    from kstats.models.cumulants.partitions import PartitionedFit, Sums

LabelledSums: TypeAlias = tuple[Any, "Sums"]  # an Index, or None for all the rows as one cell

_NEEDS_ROWS = {"HAC": "the rows in their order in time", "bootstrap": "to draw from all the rows"}
_EVERY_KEY = {"sort": False, "observed": True, "dropna": False}


@unnamed
class DaskFit:
    """`fit`, for the views of a Dask collection."""

    _data: Any
    _selection: Any
    _grouping: dict[str, Any] | None
    _variables: Callable[[Settings], pd.DataFrame | pd.Series]

    def fit(self, order: Order | Sequence[Order] = 4, **options: Any) -> Delayed:
        """Cumulants with standard errors, confidence intervals and tests, lazily.

        The numbers are those of ``df.kstat.fit`` on the same rows, in groups too. The jackknife
        reads the partitions twice, and the cluster jackknife once.

        Parameters
        ----------
        order : int, mapping or list, default 4
            Every order up to this one, or the orders in a list. A mapping by column label, such as
            ``{"a": 2, "b": 1}``, names one joint cumulant, and a list of mappings names several.
        **options
            Those of `kstats.Cumulants` and of its ``fit``. `cov_type` is "jackknife", "unbiased" or
            "cluster". Weights and clusters must be given by the label of a column.

        Returns
        -------
        dask.delayed.Delayed
            Once computed, `CumulantsResults` or `GroupedCumulantsResults`, which hold no rows.

        Raises
        ------
        ValueError
            If `cov_type` is "HAC" or "bootstrap", which need all the rows in memory.

        References
        ----------
        .. [1] Efron and Tibshirani (1993), "An Introduction to the Bootstrap", Chapman and Hall.

        Examples
        --------
        >>> import dask.dataframe as dd
        >>> import kstats
        >>> ddf = dd.from_dict({"a": [1, 2, 4, 8, 9]}, 2)
        >>> ddf.kstat.fit(2).compute().bse.round(2)
        k1(a)    1.59
        k2(a)    4.86
        dtype: float64
        """
        from kstats.models.cumulants import cell_model, covariance, model, partitions

        given, of_fit = model.split_options(options)
        weight_type = None if given["weights"] is None else given["weight_type"]
        kind, settings = covariance.checked_options(
            of_fit["cov_type"], of_fit["cov_kwds"], of_fit["rng"], weight_type
        )
        if kind in _NEEDS_ROWS:
            raise ValueError(
                f"cov_type={kind!r} needs {_NEEDS_ROWS[kind]}, which no partition has. Call "
                "compute() first, or use cov_type='cluster', on stretches of time for a series."
            )
        frame = self._data.to_frame() if self._data.ndim == 1 else self._data
        named = {"weights": given["weights"], "groups": settings.get("groups")}
        for name, label in named.items():
            check_label(frame, label, name)

        weights = given["weights"] if self._selection is None else None
        numeric_only = cell_model.as_flag(given["numeric_only"], "numeric_only")
        table = self._variables(Settings(numeric_only=numeric_only, weights=weights))
        labels, parameters, kept = cell_model.describe(table, order, **given)
        used = sorted({j for parameter in parameters for j in parameter.columns})
        variables = {j: pd.DataFrame(table).columns[j] for j in used}
        keys = self._grouping["by"] if self._grouping else []
        frame = narrowed(frame, list(variables.values()), [*keys, *named.values()])

        steps = partitions.PartitionedFit(labels, parameters, kept, kind, report)
        by = self._grouping, named["weights"], named["groups"]
        graph = _FitGraph(steps, variables, *by, use_t=bool(of_fit["use_t"]))
        graph.reduce(frame._meta)  # which checks the formulas' limits
        return graph.build(frame)


@dataclass(frozen=True)
class _FitGraph:
    """The tasks of a fit. Sums are by group, or by group and cluster, and go with their labels."""

    steps: PartitionedFit
    variables: Mapping[int, Hashable]
    grouping: dict[str, Any] | None
    weights: Hashable
    clusters: Hashable
    use_t: bool

    def build(self, frame: Any) -> Delayed:
        # Under two names the partitions are read twice, and not held until the first pass ends.
        first, again = (
            frame.map_partitions(_for_pass, i, meta=frame._meta).to_delayed() for i in (1, 2)
        )
        levels = [[dask.delayed(self.reduce)(part) for part in first]]
        while len(levels) == 1 or len(levels[-1]) > 1:
            levels.append([dask.delayed(self.merge)(*batch) for batch in batches(levels[-1])])
        (total,) = levels.pop()
        if self.clusters is not None:
            return dask.delayed(self.by_clusters)(total)
        # Down the tree, a node gets the sums of all the rows that are not below it.
        others = [dask.delayed(self.emptied)(total)]
        for level in reversed(levels):
            others = [
                dask.delayed(self.merge)(rest, *batch[:i], *batch[i + 1 :])
                for rest, batch in zip(others, batches(level), strict=True)
                for i in range(len(batch))
            ]
        parts = [dask.delayed(self.changes)(*x, total) for x in zip(again, others, strict=True)]
        return dask.delayed(self.by_rows)(total, merged(_added, parts))

    def reduce(self, partition: pd.DataFrame) -> LabelledSums:
        labels, columns, rows = self._read(partition)
        return labels, self.steps.sums(columns, rows)

    def merge(self, *parts: LabelledSums) -> LabelledSums:
        sums = [np.concatenate(x) for x in zip(*(sums for _, sums in parts), strict=True)]
        if (first := parts[0][0]) is None:
            return None, self.steps.pool(sums, np.arange(len(parts)), np.array([0, len(parts)]))
        groups = regrouped(first.append([labels for labels, _ in parts[1:]]), self._keys)
        return groups.labels, self.steps.pool(sums, *groups.rows())

    def emptied(self, total: LabelledSums) -> LabelledSums:
        labels, sums = total
        return labels, self.steps.pool(sums, np.empty(0, int), np.zeros(len(sums[0]) + 1, int))

    def changes(self, partition: pd.DataFrame, others: LabelledSums, total: LabelledSums) -> Spread:
        labels, columns, rows = self._read(partition)
        cells, count = np.zeros(1, int), len(total[1][0])
        if labels is not None:
            cells = regrouped(total[0].append(labels), self._keys).to_dict()["codes"][count:]
        spread = None
        if rows.lengths.any():
            outside, whole = ([x[cells] for x in sums] for _, sums in (others, total))
            spread = self.steps.changes(columns, rows, outside, whole)
        return self.steps.scattered(spread, cells, count)

    def by_rows(self, total: LabelledSums, products: Spread) -> Any:
        self._check_rows(total[1][0])
        return self._results(total[0], *self.steps.by_rows(total[1], products))

    def by_clusters(self, clusters: LabelledSums) -> Any:
        from kstats.models.cumulants.cells import RowCells
        from kstats.models.cumulants.observations import cluster_codes

        index, sums = clusters
        labels, picks, edges = None, np.arange(len(index)), np.array([0, len(index)])
        if self.grouping:
            groups = regrouped(index.droplevel(-1), self.grouping)
            labels, (picks, edges) = groups.labels, groups.rows()
        counting = sums[0][picks] > 0
        picks, members = picks[counting], RowCells(np.diff(edges)).nobs(counting).astype(int)
        self._check_rows(members)
        codes = cluster_codes(index.get_level_values(-1)[picks])
        return self._results(labels, *self.steps.by_clusters(sums, picks, members, codes))

    @property
    def _keys(self) -> Any:
        """The arguments of the `groupby` that defines the cells of the sums, if there is one."""
        if self.clusters is None:
            return self.grouping
        return {"by": [*(self.grouping["by"] if self.grouping else []), self.clusters]} | _EVERY_KEY

    def _read(self, partition: pd.DataFrame) -> tuple[Any, dict[int, NDArray[Any]], RowCells]:
        """The labels of a partition's cells, and its columns and rows, cell by cell."""
        from kstats.cumulants.engine.columns import readable
        from kstats.models.cumulants.observations import read_rows

        weights = None if self.weights is None else named_column(partition, self.weights, "weights")
        rows = read_rows(
            len(partition),
            partition.index,
            weights,
            self.steps.options["weight_type"] or "frequency",
        )
        labels = None
        if self._keys:
            groups = group_rows(partition, self._keys)
            labels, rows = groups.labels, rows.in_groups(*groups.rows())
        columns = {
            j: readable(rows.select(frame_columns(partition[label])[0]))
            for j, label in self.variables.items()
        }
        return labels, columns, rows.cells

    def _check_rows(self, counts: NDArray[Any]) -> None:
        from kstats.models.cumulants.observations import NO_ROWS

        if not counts.any():
            raise ValueError(NO_ROWS)

    def _results(self, labels: pd.Index | None, model: Any, covariance: Any) -> Any:
        from statsmodels.tools.sm_exceptions import EstimationWarning

        from kstats.models.cumulants.grouped import GroupedCumulantsResults, results_of

        if labels is None:
            results: Any = results_of(model, covariance, 0, use_t=self.use_t)
        else:
            results = GroupedCumulantsResults(model, covariance, labels, use_t=self.use_t)
        if results._problems:
            report(" ".join(results._problems), EstimationWarning)
        return results


def _for_pass(partition: pd.DataFrame, _: int) -> pd.DataFrame:
    return partition


def _added(*spreads: Spread) -> Spread:
    return type(spreads[0])(*(np.sum(parts, axis=0) for parts in zip(*spreads, strict=True)))
