"""A fit of cumulants to rows that are never all in memory.

A first pass finds the power sums, and those give the estimates. The jackknife's changes need the
sums of the whole sample, so a second pass finds them, in each partition, from its rows and the
power sums of the other partitions. Clusters have power sums of their own, and need no second pass.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstats._typing import FloatArray, IntArray
from kstats._validation import check_size
from kstats.cumulants.engine.plan import Estimands, Plan
from kstats.models.cumulants import omission, unbiased
from kstats.models.cumulants.blocks import (
    Block,
    ScaledColumn,
    as_pairs,
    block_estimands,
    unverified,
)
from kstats.models.cumulants.cell_model import CellModel, check_cells
from kstats.models.cumulants.cells import RowCells, Tile, state_counts
from kstats.models.cumulants.covariance import Covariance
from kstats.models.cumulants.estimates import Estimates, recorded, unscaled
from kstats.models.cumulants.jackknife import LeaveOneOut, Omissions, Spread, denoised
from kstats.models.cumulants.observations import DataLabels
from kstats.models.cumulants.parameters import Group, Parameter, by_columns
from kstats.umbral.catalogue import check_weighted

Sums = list[FloatArray]  # of each cell: its observations, and then its states under each plan
_Units = tuple[FloatArray, IntArray]  # of each cell and column: a centre, and a power of 2
_LEAST_EXPONENT = -1000  # which a state has for a constant


@dataclass(frozen=True)
class PartitionedFit:
    """The steps of such a fit. `report` takes a warning to the user, from wherever it arises."""

    labels: DataLabels
    parameters: list[Parameter]
    options: dict[str, Any]
    cov_type: str
    report: Callable[[str], None]

    def sums(self, columns: dict[int, NDArray[Any]], rows: RowCells) -> Sums:
        """Those of some rows."""
        if any(column.dtype.hasobject for column in columns.values()):
            raise ValueError(
                "A fit in partitions cannot keep fractions or such large integers exactly. Convert "
                "them with astype(float) first."
            )
        states = (
            rows.states(self._plan(x), [columns[j] for j in used], skipna=self.options["skipna"])
            for used, x in self._passes
        )
        return [rows.nobs(), *states]

    def pool(self, sums: Sums, picks: IntArray, bounds: IntArray) -> Sums:
        """Merge the cells `picks`, from each bound to the next."""
        plans = (self._plan(estimands) for _, estimands in self._passes)
        states = (x.kernel.pool(y[picks], bounds) for x, y in zip(plans, sums[1:], strict=True))
        return [RowCells(np.diff(bounds)).reduce(np.add, sums[0][picks], 0), *states]

    def changes(
        self, columns: dict[int, NDArray[Any]], rows: RowCells, outside: Sums, total: Sums
    ) -> Spread:
        """The sums of products of the changes without each of these rows, which are not centred.

        After the parameters comes a variable for each block, which is 1 where it has the row.
        """
        blocks, wholes = [], self._blocks(total)
        for i, (used, group) in enumerate(self._groups.items(), start=1):
            units = self._units(used, total)
            scaled = [
                ScaledColumn(_in_units(columns[j], centres, exponents, rows), exponents)
                for j, centres, exponents in zip(used, units[0].T, units[1].T, strict=True)
            ]
            blocks.append(Block(group, scaled, rows, self._moved(outside[i], units)))
            variances = blocks[-1].variances, wholes[i - 1].variances
            if (np.abs(variances[0] - variances[1]) > 1e-9 * variances[1]).any():
                raise ValueError(
                    "fit reads the data twice, and they were not the same the second time. If they "
                    "are random, give them a seed or call persist() first."
                )
        size = len(self.parameters)
        moves = LeaveOneOut(blocks, size, centred=False)

        def with_presence(tile: Tile) -> FloatArray:
            present = np.stack([tile.read(block.present) for block in blocks], axis=1)
            return np.concatenate([moves(tile), present], axis=1)

        spread = Spread.of(with_presence, rows, size + len(blocks), rows.tiles(moves.chunk))
        self._doubt(any(block.unverified for block in blocks))
        return spread

    def scattered(self, spread: Spread | None, cells: IntArray, count: int) -> Spread:
        """Any `changes` of some cells, among all `count` of them."""
        check_cells(count, len(self.parameters))
        whole = Spread.zeros(count, len(self.parameters) + len(self._groups))
        if spread is not None:
            whole.matrix[cells], whole.cubes[cells] = spread
        return whole

    def by_rows(self, total: Sums, products: Spread) -> tuple[CellModel, Covariance]:
        """The fit, from the sums of all the `changes`."""
        blocks, size = self._blocks(total), len(self.parameters)
        model, spread = self._model(total, blocks), denoised(_centred(products, blocks), blocks)
        covariance = Covariance.of_rows(spread, model.estimates.counts)
        if self.cov_type == "unbiased":
            stored = dict(zip(self._passes, total[1:], strict=True))
            counts = [state_counts(self._plan(x), states) for (_, x), states in stored.items()]
            unbiased.check_same_rows(all(np.array_equal(x, counts[0]) for x in counts))

            def estimate(used: tuple[int, ...], estimands: Estimands) -> FloatArray:
                states = self._moved(stored[used, estimands], self._units(used, total))
                return self._evaluate(estimands, states)

            covariance = covariance.made_unbiased(unbiased.combined(blocks, size, estimate), blocks)
        return model, covariance.where_estimated(model.estimates)

    def by_clusters(
        self, sums: Sums, picks: IntArray, members: IntArray, codes: IntArray
    ) -> tuple[CellModel, Covariance]:
        """The fit, from the sums of clusters. The cells have `members` of the clusters `picks`."""
        total, parts = self.pool(sums, picks, np.append(0, np.cumsum(members))), []
        blocks, cells = self._blocks(total), np.repeat(np.arange(len(members)), members)
        for block, used, own in zip(blocks, self._groups, sums[1:], strict=True):
            centres, exponents = self._units(used, total)
            states = self._moved(own[picks], (centres[cells], exponents[cells]))

            def power_sums(bounds: IntArray, states: Any = states, plan: Plan = block.plan) -> Any:
                return plan.kernel.pool(states[bounds[0] : bounds[-1]], bounds - bounds[0])

            values, again = omission.from_power_sums(block, members, power_sums, None)
            self._doubt((again & ~np.isnan(values).any(axis=0)).any())
            parts.append((block, values, state_counts(block.plan, states) > 0))
        model = self._model(total, blocks)
        omissions = Omissions.of(parts, len(self.parameters), members)
        return model, Covariance.of_clusters(omissions, codes).where_estimated(model.estimates)

    @cached_property
    def _groups(self) -> dict[tuple[int, ...], Group]:
        return by_columns(self.parameters)

    @cached_property
    def _passes(self) -> list[tuple[tuple[int, ...], Estimands]]:
        """The columns and the estimands of each plan: first those of the blocks."""
        passes = [(used, block_estimands(group)) for used, group in self._groups.items()]
        for estimand in (x for _, estimands in passes for x in estimands if self._rows().real):
            check_weighted(estimand)
        if self.cov_type == "unbiased":
            pairs = unbiased.passes(self.parameters, real=self._rows().real)
            passes += [(used, tuple(each.values())) for used, each in pairs.items()]
        return passes

    def _rows(self, cells: int = 0) -> RowCells:
        """No rows, in each of some cells."""
        real = self.options["weight_type"] not in (None, "frequency")
        return RowCells(np.zeros(cells, np.int64), np.empty(0) if real else None, real)

    def _plan(self, estimands: Estimands) -> Plan:
        return self._rows().plan(estimands)

    def _evaluate(self, estimands: Estimands, states: FloatArray) -> FloatArray:
        values, errors = self._plan(estimands).evaluate(states)
        self._doubt(unverified(estimands, errors).any())
        return values.T

    def _doubt(self, is_unverified: bool | np.bool_) -> None:
        if is_unverified:
            self.report(
                "An estimate or a standard error may be off: its terms cancel beyond the 32 digits "
                "that power sums keep. With the data in memory, fit switches to exact arithmetic."
            )

    def _units(self, used: tuple[int, ...], total: Sums) -> _Units:
        """A centre that can be subtracted exactly, or zero; and a unit near the range."""
        if self.cov_type == "unbiased":
            # All have the same rows, and a column must have one unit in all its formulas.
            owners = [next(x for x in self._groups if j in x) for j in used]
        else:
            owners = [used] * len(used)
        centres, exponents = np.zeros((2, len(total[0]), len(used)))
        for k, (j, owner) in enumerate(zip(used, owners, strict=True)):
            i, d, place = list(self._groups).index(owner), len(owner), owner.index(j)
            states, width = total[i + 1].copy(), d + self._rows().real
            centre, exponent = states[:, place], states[:, width + place].astype(int)
            states[:, width : width + d] = 0
            variances = self._plan(self._passes[i][1]).evaluate(states)[0][place - d]
            reach = np.sqrt(np.where(variances > 0, variances, 0) * total[0])  # past any deviation
            centres[:, k] = np.where(unscaled(reach, exponent) < np.abs(centre) / 4, centre, 0)
            exponents[:, k] = np.where(reach > 0, np.frexp(reach)[1] + exponent, 0)
        return centres, exponents.astype(int)

    def _moved(self, states: FloatArray, units: _Units) -> FloatArray:
        """The states that the columns would have in these units. Real weights keep their own."""
        (centres, exponents), d, states = units, units[0].shape[1], states.copy()
        own = slice(width := d + self._rows().real, width + d)
        states[:, :d] = np.ldexp(states[:, :d] - centres, -exponents)
        states[:, own] = np.maximum(states[:, own] - exponents, _LEAST_EXPONENT)
        return states

    def _blocks(self, total: Sums) -> list[Block]:
        """Blocks that have all their rows outside."""
        blocks, rows = [], self._rows(len(total[0]))
        for (used, group), states in zip(self._groups.items(), total[1:], strict=False):
            units = self._units(used, total)
            columns = [ScaledColumn(np.empty(0), exponents) for exponents in units[1].T]
            blocks.append(Block(group, columns, rows, self._moved(states, units)))
        return blocks

    def _model(self, total: Sums, blocks: list[Block]) -> CellModel:
        check_cells(len(total[0]), len(self.parameters))
        most = total[0].max(initial=0)
        check_size(most, 2**53 - 1, "The number of observations", "Scale the weights down.")
        names = self.labels.names(self.parameters)
        estimates = Estimates.unknown(self.parameters, names, self._rows(len(total[0])))
        for i, (used, group) in enumerate(self._groups.items()):
            block, states, estimands, in_units = blocks[i], total[i + 1], recorded(group), None
            if len(used) == 1:
                in_units = self._plan(estimands).evaluate(block.states())[0].T
            kstats, exponents = self._evaluate(estimands, states), self._units(used, total)[1]
            nonfinite = np.isnan(states[:, : len(used)].sum(axis=1))
            estimates.record(block, kstats, in_units, exponents[:, 0], nonfinite)
        return CellModel(self.options, self.labels, estimates, total[0].astype(np.int64))


def _in_units(
    column: NDArray[Any], centres: FloatArray, exponents: IntArray, rows: RowCells
) -> FloatArray:
    column = as_pairs(column)
    values = np.subtract(column.real, rows.each_row(centres), dtype=np.float64) + column.imag
    return np.where(np.isinf(values), np.nan, np.ldexp(values, rows.each_row(-exponents)))


def _centred(products: Spread, blocks: list[Block]) -> Spread:
    """The spread of the changes about their means, over the rows that each parameter has."""
    size = products.cubes.shape[1] - len(blocks)
    own, presence = np.arange(size), np.empty(size, int)
    for b, block in enumerate(blocks):
        presence[block.positions] = size + b
    squares, counts = products.variances[:, :size], products.variances[:, presence]
    means = products.matrix[:, own, presence] / np.maximum(counts, 1)
    cross = products.matrix[:, :size, presence] * means[:, None]
    overlaps = products.matrix[:, presence][:, :, presence] * means[:, None] * means[:, :, None]
    matrix = products.matrix[:, :size, :size] - (cross + cross.mT) + overlaps
    spread = Spread(matrix, products.cubes[:, :size] - 3 * means * squares + 2 * counts * means**3)
    return spread.silence(spread.variances <= 1e-14 * squares)  # the changes are all the same
