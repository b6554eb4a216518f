"""The estimates of a model, which outlive its data."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from kstats._typing import BoolArray, FloatArray, IntArray
from kstats._validation import listed
from kstats.cumulants.engine.plan import Estimands
from kstats.models.cumulants.blocks import Block, cumulants_of, rescale
from kstats.models.cumulants.cells import RowCells, effective_sizes
from kstats.models.cumulants.parameters import Group, Parameter, by_columns


class Shape(NamedTuple):
    """One column's mean, standard deviation, and standardized cumulants from order 3 on."""

    mean: float
    sd: float
    higher: tuple[float, ...]
    nobs: int

    @property
    def order(self) -> int:
        """The highest order."""
        return len(self.higher) + 2

    @property
    def is_defined(self) -> bool:
        """Whether the data give every one of them."""
        return all(map(math.isfinite, (self.mean, self.sd, *self.higher)))


@dataclass(frozen=True)
class Estimates:
    """One entry per parameter, after an axis for the cells until `cell` takes one of them.

    Attributes
    ----------
    values, scaled, exponents
        The estimates, which are scaled·2^exponents. The second form is always in range.
    counts
        The observations behind each.
    nonfinite
        Whether its columns hold an infinity, or a NaN that is not to be skipped.
    shapes
        By the position of each column that has a cumulant of its own above order 1. While there
        are cells, each is an array with the mean, the standard deviation, the rest, and the count.
    effective
        Under real weights, the effective number of the observations behind each.
    """

    parameters: list[Parameter]
    names: list[str]
    values: FloatArray
    scaled: FloatArray
    exponents: IntArray
    counts: FloatArray
    nonfinite: BoolArray
    shapes: dict[int, Any]
    effective: FloatArray | None = None

    @classmethod
    def unknown(cls, parameters: list[Parameter], names: list[str], rows: RowCells) -> Self:
        """NaN throughout, for `fill`."""
        shape = len(rows.lengths), len(names)
        values, scaled = np.full((2, *shape), np.nan)
        exponents, counts, nonfinite = (np.zeros(shape, kind) for kind in (int, float, bool))
        effective = np.zeros(shape) if rows.real else None
        return cls(parameters, names, values, scaled, exponents, counts, nonfinite, {}, effective)

    @classmethod
    def from_plain(cls, parameters: list[Any], shapes: dict[int, Any], **fields: Any) -> Self:
        """The inverse of `to_plain`."""
        shapes = {j: Shape(*x) if isinstance(x, tuple) else x for j, x in shapes.items()}
        return cls([Parameter(*parameter) for parameter in parameters], shapes=shapes, **fields)

    def to_plain(self) -> dict[str, Any]:
        """The fields, with plain tuples for named ones."""
        shapes = {j: tuple(x) if isinstance(x, Shape) else x for j, x in self.shapes.items()}
        return vars(self) | {"parameters": list(map(tuple, self.parameters)), "shapes": shapes}

    def cell(self, g: int) -> Self:
        """Those of one cell."""
        rows = {j: table[g].tolist() for j, table in self.shapes.items()}
        shapes = {j: Shape(x[0], x[1], tuple(x[2:-1]), int(x[-1])) for j, x in rows.items()}
        return replace(self, shapes=shapes, **self._arrays(g))

    def as_cells(self) -> Self:
        """The arrays of one cell, with an axis for it again."""
        return replace(self, shapes={}, **self._arrays(np.newaxis))

    def fill(self, data: dict[int, Any], rows: RowCells, *, skipna: bool) -> list[Block]:
        """Estimate the parameters. Each set of columns that has estimates leaves a block."""
        blocks, scaled = [], {j: rescale(column, rows) for j, column in data.items()}
        for used, parameters in by_columns(self.parameters).items():
            # The data as given, so that these are the very numbers of df.kstat.
            columns, estimands = [data[j] for j in used], recorded(parameters)
            kstats = rows.estimate(estimands, columns, skipna=skipna)
            nonfinite = np.zeros(len(kstats), bool)
            if np.isnan(kstats).any():
                invalid = rows.sample(columns, skipna=skipna).classify()[1]
                nonfinite = rows.reduce(np.logical_or, invalid, 0) > 0
            block = Block(parameters, [scaled[j] for j in used], rows)
            in_units = rows.estimate(estimands, block.columns) if len(used) == 1 else None
            self.record(block, kstats, in_units, scaled[used[0]].exponents, nonfinite)
            if self.counts[:, block.positions].any():
                blocks.append(block)
        return blocks

    def record(
        self,
        block: Block,
        kstats: FloatArray,
        in_units: FloatArray | None,
        exponents: IntArray,
        nonfinite: BoolArray,
    ) -> None:
        """Enter the parameters of a block, given the estimands that are `recorded`.

        `kstats` has those in the units of the data. For a block of one column, `in_units` has them
        in its own, which are 2^exponents.
        """
        positions, counts = block.positions, np.where(nonfinite, 0, block.counts)
        own = kstats if in_units is None else kstats[:, self.totals[positions] - 1]
        # The block's columns have lost their centre.
        means = unscaled(own, -block.exponents)
        scaled = np.where(self.totals[positions] == 1, means, block.values)
        scaled[nonfinite] = np.nan
        self.values[:, positions] = np.where(block.powers.any(axis=1), scaled, own)
        self.scaled[:, positions], self.exponents[:, positions] = scaled, block.exponents
        self.counts[:, positions] = counts[:, None]
        self.nonfinite[:, positions] = nonfinite[:, None]
        if self.effective is not None:
            self.effective[:, positions] = effective_sizes(block.plan, block.states())[:, None]
        if in_units is not None and in_units.shape[1] > 1:
            sd = np.sqrt(np.where((in_units[:, 1] > 0) & ~nonfinite, in_units[:, 1], np.nan))
            ratios = in_units[:, 2:] / sd[:, None] ** np.arange(3, in_units.shape[1] + 1)
            shape = kstats[:, 0], unscaled(sd, exponents), ratios, counts
            self.shapes[block.parameters[0].columns[0]] = np.column_stack(shape)

    @property
    def totals(self) -> IntArray:
        """The total order of each."""
        return np.array([parameter.total for parameter in self.parameters])

    @property
    def columns(self) -> list[int]:
        """The positions in the data of the columns that have any estimate."""
        return sorted({j for parameter in self.parameters for j in parameter.columns})

    def listed(self, which: BoolArray) -> str:
        """The names of the parameters that are marked in any cell, for a message."""
        marked = which.reshape(-1, len(self.names)).any(axis=0)
        return listed([self.names[i] for i in np.flatnonzero(marked)])

    def _arrays(self, index: int | None) -> dict[str, Any]:
        return {name: x[index] for name, x in vars(self).items() if isinstance(x, np.ndarray)}


def recorded(parameters: Group) -> Estimands:
    """The k-statistics of a block's parameters; or for one column, all up to the highest."""
    orders = [parameter.order for parameter in parameters.values()]
    return cumulants_of(orders if len(orders[0]) > 1 else zip(range(1, max(orders)[0] + 1)))


def unscaled(scaled: FloatArray, exponents: IntArray) -> FloatArray:
    """scaled·2^exponents, which may overflow."""
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(scaled, exponents))


def out_of_range(scaled: FloatArray, exponents: IntArray) -> BoolArray:
    """Where scaled·2^exponents overflows, or loses digits to underflow."""
    size = np.abs(unscaled(scaled, exponents))
    return np.asarray((scaled != 0) & ((size == np.inf) | (size < 2.0**-1040)))
