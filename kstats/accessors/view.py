"""From the verbs to the estimators, for data in memory."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pandas as pd

from kstats._validation import as_frequencies, frame_columns, position
from kstats.accessors import results
from kstats.accessors.verbs import Settings, Verbs

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from kstats._typing import FloatArray
    from kstats.cumulants.escalation import Cells
    from kstats.cumulants.estimands import Kind
    from kstats.cumulants.plan import Estimands
    from kstats.cumulants.sample import Sample


class Layout(NamedTuple):
    """A view's cells, their labels, and how to put a column in the order that they refer to."""

    cells: Cells
    labels: pd.Index
    arrange: Callable[[NDArray[Any]], NDArray[Any]] = lambda column: column


class View(Verbs):
    """The verbs over the cells of a frame or a Series. Nothing is computed before a verb."""

    def __init__(self, data: pd.DataFrame | pd.Series) -> None:
        self._data = data
        self._selection: pd.DataFrame | pd.Series | None = None

    def __getitem__(self, columns: Any) -> Self:
        """The same view of one column, or of a list of columns."""
        if isinstance(self._data, pd.Series):
            raise TypeError("A Series has no columns to select.")
        view = copy.copy(self)
        view._selection = self._data[columns]
        return view

    @abstractmethod
    def _layout(self) -> Layout: ...

    def _keys(self) -> Collection[Hashable]:
        """The columns that define the cells, and so get no estimates unless they are selected."""
        return ()

    def _finish(self, result: Any) -> Any:
        return result

    def _variables(self, settings: Settings) -> pd.DataFrame | pd.Series:
        data = self._data if self._selection is None else self._selection
        if isinstance(data, pd.Series):
            return data
        if self._selection is None and (keys := self._keys()):
            data = data.iloc[:, [j for j, label in enumerate(data.columns) if label not in keys]]
        return settings.variables(data)

    def _frequencies(self, settings: Settings) -> FloatArray | None:
        weights = settings.weights
        if settings.weights_are_named and isinstance(self._data, pd.DataFrame):
            weights = self._data.iloc[:, position(self._data.columns, weights, "weights")]
        elif settings.weights_are_named:
            raise TypeError(f"weights is {weights!r}, but a Series has no other column to name.")
        return (
            None if weights is None else as_frequencies(weights, len(self._data), self._data.index)
        )

    def _reduce(
        self,
        reduce: Callable[[Sample, Any], NDArray[Any]],
        samples: list[list[NDArray[Any]]],
        settings: Settings,
    ) -> tuple[list[NDArray[Any]], pd.Index]:
        """`reduce(sample, cells)` for each list of columns; and the labels of the cells."""
        from kstats.cumulants.sample import Sample, readable

        weights = self._frequencies(settings)
        cells, labels, arrange = self._layout()
        weights = None if weights is None else arrange(weights)
        found = []
        for columns in samples:
            arranged = [arrange(readable(column, settings.exact)) for column in columns]
            found.append(reduce(Sample(arranged, weights, settings.skipna), cells))
        return found, labels

    def _estimates(
        self, wanted: Estimands, samples: list[list[NDArray[Any]]], settings: Settings
    ) -> tuple[list[NDArray[Any]], pd.Index]:
        """For each list of columns, the estimates in each cell; and the labels of the cells."""
        from kstats.cumulants.escalation import estimate

        reduce = partial(estimate, wanted, exact=settings.exact, workers=settings.workers)
        return self._reduce(reduce, samples, settings)

    def _marginal(self, wanted: Estimands, orders: pd.Index | None, settings: Settings) -> Any:
        data = self._variables(settings)
        found, labels = self._estimates(wanted, [[x] for x in frame_columns(data)], settings)
        return self._finish(results.of_cells(found, data, orders, labels))

    def _joint(self, kind: Kind, factors: Any, many: bool, settings: Settings) -> Any:
        (found,), labels = self._joint_estimates(kind, factors, many, settings)
        return self._finish(pd.Series(found[0], labels, copy=False))

    def _joint_estimates(
        self, kind: Kind, factors: Any, many: bool, settings: Settings
    ) -> tuple[list[NDArray[Any]], pd.Index]:
        from kstats.cumulants.estimands import joint

        frame = pd.DataFrame(self._variables(settings))
        wanted, used = joint(kind, factors, frame.shape[1], frame.columns, many=many)
        columns = [column for j in used for column in frame_columns(frame.iloc[:, j])]
        return self._estimates((wanted,), [columns], settings)
