"""How a view of data in memory answers the verbs: it says which rows form its cells."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._storage import Parameters
from kstats._typing import IntArray
from kstats._validation import as_row_weights, named_column
from kstats.accessors.request import (
    Request,
    Settings,
    keys_as_columns,
    stacked,
)
from kstats.accessors.verbs import Joint, Marginal, Verbs

if TYPE_CHECKING:
    from kstats.accessors.grouping import Grouping
    from kstats.cumulants.engine.columns import SampleColumns
    from kstats.cumulants.engine.escalation import Cells


class LabelledCells(NamedTuple):
    """A view's cells, their labels, and how to put a column in the order that they refer to."""

    cells: Cells
    labels: pd.Index | None
    arrange: Callable[[NDArray[Any]], NDArray[Any]] = lambda column: column


class View(Verbs[Marginal, Joint]):
    """The verbs over the cells of a frame or a Series.

    As in pandas, a view sees later changes to the frame's values. What it has taken from the rows,
    such as groups or selected columns, holds only while the rows stay as they were.
    """

    def __init__(self, data: Any, selection: Any = None, grouping: Grouping | None = None) -> None:
        self._data, self._selection, self._grouping = data, selection, grouping
        self._snapshot = data.copy(deep=False) if grouping or selection is not None else None

    def __getitem__(self, columns: Any) -> Self:
        """The same view of one column, or of a list of columns."""
        if isinstance(self._data, pd.Series):
            raise TypeError("A Series has no columns to select.")
        self._check_rows()
        view = copy.copy(self)
        view._selection, view._snapshot = self._data[columns], self._data.copy(deep=False)
        return view

    def __repr__(self) -> str:
        data = self._selected()
        return f"<{self._description()} of a {type(data).__name__} of shape {data.shape}>"

    def _parameters(self) -> Parameters:
        self._check_rows()
        grouping = self._grouping.to_dict() if self._grouping else None
        return {"data": self._data, "selection": self._selection, "grouping": grouping}

    def _rebuild(self, parameters: Parameters) -> None:
        from kstats.accessors.grouping import Grouping

        stored = parameters["grouping"]
        super()._rebuild(parameters | {"grouping": stored and Grouping.from_dict(**stored)})

    def _description(self) -> str:
        return "kstat view"

    @abstractmethod
    def _cells(self) -> LabelledCells:
        """The sets of rows that each get an estimate."""

    def _keys(self) -> Collection[Hashable]:
        """The columns that define the cells, and so get no estimates unless they are selected."""
        return self._grouping.keys if self._grouping else ()

    def _finish(self, result: Any) -> Any:
        """The result with any columns that the view adds to it."""
        if self._grouping and not self._grouping.as_index:
            return keys_as_columns(result, self._grouping.labels.nlevels)
        return result

    def _selected(self) -> Any:
        return self._data if self._selection is None else self._selection

    def _check_rows(self) -> None:
        now, then = self._data, self._snapshot
        if then is None or now.index.is_(then.index):
            return
        # A new index may only relabel the rows, as reset_index does.
        now, then = (pd.DataFrame(data).reset_index(drop=True) for data in (now, then))
        shared = now.columns.intersection(then.columns)
        if not now[shared].equals(then[shared]):
            raise ValueError(
                "The rows of the data have changed in place since this view of them was made. "
                "Make the view again, starting from .kstat."
            )

    def _variables(self, settings: Settings) -> pd.DataFrame | pd.Series:
        self._check_rows()
        data = self._selected()
        if isinstance(data, pd.Series):
            return data
        if self._selection is None and (keys := self._keys()):
            kept = np.ones(data.shape[1], dtype=bool)
            for key in keys:  # which may be only the first level of a column's label
                if key in data.columns:
                    kept[data.columns.get_loc(key)] = False
            data = data.iloc[:, np.flatnonzero(kept)]
        return settings.variables(data)

    def _weights(self, settings: Settings) -> NDArray[Any] | None:
        weights, index = settings.weights, self._data.index
        if settings.weights_are_named:
            weights = named_column(self._data, weights, "weights")
        return as_row_weights(
            weights, settings.weight_type, len(index), index, exact=settings.exact
        )

    def _rows_in_groups(self, index: pd.Index) -> tuple[IntArray, IntArray, pd.MultiIndex]:
        """The rows group by group, the bounds between those, and the labels of their windows."""
        assert self._grouping is not None
        rows, edges = self._grouping.rows()
        group = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        return rows, edges, stacked([(self._grouping.labels, group), (index, rows)])

    def _samples(self, request: Request, layout: LabelledCells) -> Iterator[SampleColumns]:
        """One sample at a time, since arranging a column copies it."""
        from kstats.cumulants.engine.columns import SampleColumns, in_place

        samples, settings = request.samples(), request.settings
        weights = self._weights(settings)
        weights = None if weights is None else layout.arrange(weights)
        for columns in samples:
            arranged = [layout.arrange(in_place(x, exact=settings.exact)) for x in columns]
            yield SampleColumns(arranged, weights, settings.skipna, settings.weight_type)

    def _estimate(self, request: Request) -> Any:
        from kstats.cumulants.engine.escalation import estimate

        layout, exact, workers = self._cells(), request.settings.exact, request.settings.workers
        values = [
            estimate(request.estimands, sample, layout.cells, exact=exact, workers=workers)
            for sample in self._samples(request, layout)
        ]
        return self._finish(request.label(values, layout.labels))
