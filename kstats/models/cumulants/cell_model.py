"""The data and the estimates of a model in each of its cells, with nothing of statsmodels."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from kstats._storage import Parameters
from kstats._typing import FloatArray, IntArray
from kstats._validation import as_choice, check_size, real_array
from kstats.models.cumulants.blocks import Block, stored_blocks
from kstats.models.cumulants.estimates import Estimates
from kstats.models.cumulants.observations import NO_ROWS, DataLabels, Observations, read
from kstats.models.cumulants.parameters import Parameter, choose

MAX_COVARIANCES = 5 * 10**7


@dataclass
class CellModel:
    """What `Cumulants` stores, for all cells at once. The last three fields are the data.

    Attributes
    ----------
    options
        Those of `Cumulants` that it keeps as attributes.
    nobs
        The observations in each cell.
    endog, scaled
        The columns as doubles, and those of each block in its units.
    """

    options: dict[str, Any]
    labels: DataLabels
    estimates: Estimates
    nobs: IntArray
    rows: Observations | None = None
    endog: FloatArray | None = None
    scaled: dict[tuple[int, ...], list[FloatArray]] | None = None
    _blocks: list[Block] = field(default_factory=list)

    @classmethod
    def read(
        cls, data: Any, order: Any, groups: tuple[IntArray, IntArray] | None = None, **given: Any
    ) -> Self:
        """From the arguments of `Cumulants`. `groups` has their rows, and the bounds of those."""
        numeric_only = as_flag(given["numeric_only"], "numeric_only")
        weight_type = given["weight_type"]
        table, labels, rows = read(data, given["weights"], weight_type, numeric_only=numeric_only)
        rows = rows if groups is None else rows.in_groups(*groups)
        if not rows.rows:
            raise ValueError(NO_ROWS)
        options = _kept(given, rows.weight_type, rows.weights)
        wanted = _wanted(order, labels, options)
        cells = rows.cells
        check_cells(len(cells.lengths), len(wanted))
        estimates = Estimates.unknown(wanted, labels.names(wanted), cells)
        columns = {j: rows.column(table, j) for j in estimates.columns}
        # A pair of doubles rounds to its real part.
        doubles = [real_array(column.real, "data") for column in columns.values()]
        endog = doubles[0] if len(doubles) == 1 else np.stack(doubles).T
        blocks = estimates.fill(columns, cells, skipna=options["skipna"])
        scaled = {block.parameters[0].columns: block.columns for block in blocks}
        nobs = cells.nobs().astype(np.int64)
        return cls(options, labels, estimates, nobs, rows, endog, scaled, blocks)

    @classmethod
    def from_plain(cls, labels: Any, estimates: Any, rows: Any, **fields: Any) -> Self:
        """The inverse of `to_plain`."""
        fields |= {"labels": DataLabels(**labels), "estimates": Estimates.from_plain(**estimates)}
        return cls(rows=rows and Observations(**rows), **fields)

    def to_plain(self) -> Parameters:
        """The fields, as dictionaries and arrays."""
        parts = {"labels": vars(self.labels), "estimates": self.estimates.to_plain()}
        fields = {name: x for name, x in vars(self).items() if name != "_blocks"}
        return fields | parts | {"rows": self.rows and vars(self.rows)}

    def without_data(self) -> Self:
        """The same estimates alone."""
        return type(self)(self.options, self.labels, self.estimates, self.nobs)

    def blocks(self) -> list[Block]:
        """A stored model has none until they are needed again."""
        if not self._blocks and self.rows and self.scaled:
            self._blocks = stored_blocks(self.estimates.parameters, self.scaled, self.rows.cells)
        return self._blocks

    def span(self, g: int) -> slice:
        """The rows of one cell."""
        if self.rows is None:
            return slice(0)
        start = int(self.rows.cells.lengths[:g].sum())
        return slice(start, start + int(self.rows.cells.lengths[g]))

    def cell(self, g: int) -> Parameters:
        """The stored parameters of the `Cumulants` of one cell."""
        data: Parameters = dict.fromkeys(["rows", "endog", "scaled"])
        if self.rows and self.scaled is not None and self.endog is not None and self.nobs[g]:
            span = self.span(g)
            scaled = {used: [x[span] for x in columns] for used, columns in self.scaled.items()}
            rows = vars(self.rows.part(span, int(self.nobs[g])))
            data = {"rows": rows, "endog": self.endog[span], "scaled": scaled}
        parts = {"labels": vars(self.labels), "estimates": self.estimates.cell(g).to_plain()}
        return self.options | data | parts | {"nobs": int(self.nobs[g])}


def describe(
    table: Any, order: Any, **given: Any
) -> tuple[DataLabels, list[Parameter], dict[str, Any]]:
    """The labels, the parameters and the options of a model of a table that has no rows yet."""
    labels = read(table, None, given["weight_type"], numeric_only=False)[1]
    options = _kept(given, given["weight_type"], given["weights"])
    return labels, _wanted(order, labels, options), options


def _kept(given: dict[str, Any], weight_type: str, weights: Any) -> dict[str, Any]:
    options = {name: as_flag(given[name], name) for name in ("joint", "standardized", "skipna")}
    return options | {"weight_type": None if weights is None else weight_type}


def _wanted(order: Any, labels: DataLabels, options: dict[str, Any]) -> list[Parameter]:
    joint, standardized = options["joint"], options["standardized"]
    return choose(order, labels.columns, joint=joint, standardized=standardized)


def check_cells(groups: int, parameters: int) -> None:
    """Refuse covariance matrices that would not fit in memory."""
    what = "The number of groups times the squared number of parameters"
    check_size(groups * parameters**2, MAX_COVARIANCES, what, "Fit fewer columns at a time.")


def as_flag(value: bool, name: str) -> bool:
    """True or False, and nothing that only counts as one."""
    return as_choice(bool(value) if isinstance(value, np.bool_) else value, name, (True, False))
