"""The rows of a tensor, and the power sums of all its entries."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstats._typing import FloatArray, NanPolicy, Weighting
from kstats.cumulants import partial
from kstats.cumulants.cells.runs import Runs
from kstats.cumulants.engine import gram
from kstats.cumulants.engine.columns import SampleColumns, readable, scaled_weights
from kstats.cumulants.inputs import JointData
from kstats.cumulants.tensor_layout import Batch, TensorLayout

_FEW_ENTRIES = 16  # up to here, and past the order below, one entry at a time is faster than BLAS
_BLAS_ORDER = 8
_WEIGHT_RANGE = 2.0**-200  # within which the error bounds of the products cannot underflow


@dataclass(frozen=True)
class TensorRows:
    """The rows that count, and their weights."""

    columns: list[NDArray[Any]]
    weights: NDArray[Any] | None
    weight_type: Weighting

    @classmethod
    def of(
        cls,
        data: JointData,
        nan_policy: NanPolicy,
        weights: NDArray[Any] | None,
        weight_type: Weighting,
        *,
        exact: bool = False,
    ) -> TensorRows:
        """All entries describe one sample, so a row that is skipped in one is skipped in all."""
        columns, skipna = data.columns(list(range(data.width)), nan_policy, exact=exact)
        columns = [readable(column, exact=exact) for column in columns]
        keep = np.ones(data.rows, bool) if weights is None else weights > 0
        for column in columns if skipna else []:
            keep &= column == column
        if not keep.all():
            columns = [column[keep] for column in columns]
            weights = None if weights is None else weights[keep]
        return cls(columns, weights, weight_type)

    def __len__(self) -> int:
        return len(self.columns[0])

    def sample(self, used: list[int]) -> SampleColumns:
        """Some of the columns."""
        return SampleColumns([self.columns[j] for j in used], self.weights, False, self.weight_type)

    def suit_products(self, layout: TensorLayout) -> bool:
        """Whether `TensorSums` can take them, and would save time."""
        weights = self.weights
        return (
            len(layout.entries) > _FEW_ENTRIES
            and 1 < layout.order <= _BLAS_ORDER
            and len(self) > 0
            and not any(column.dtype.hasobject for column in self.columns)
            and (weights is None or weights.min() > weights.max() * _WEIGHT_RANGE)
        )

    def states(self, layout: TensorLayout) -> list[FloatArray]:
        """The states of each batch, in double-doubles and fit to be merged with others."""
        if not layout.weighted and self.suit_products(layout):
            sums = TensorSums(layout, self)
            if not sums.inexact.any():
                sums.refine()
                return list(sums.states())
        whole = Runs.whole(len(self))
        return [
            np.vstack([partial.reduce(order, self.sample(x), whole) for x in used.T.tolist()])
            for plan, _, used, _ in layout.batches
            for order in [plan.estimands[0].order]
        ]


class TensorSums:
    """The power sums of all columns at once, from matrix products.

    An entry is `inexact` if one of its columns had to be rounded to make it doubles.
    """

    def __init__(self, layout: TensorLayout, rows: TensorRows) -> None:
        self._layout = layout
        self._x = x = np.array([column.real for column in rows.columns], np.float64)
        rounded = np.array([not _fits_doubles(column) for column in rows.columns])
        self.inexact = rounded[layout.entries].any(axis=1) if rounded.any() else np.False_
        columns = [rows.columns[j] if rounded[j] else x[j] for j in range(layout.p)]
        self.rows, weights = replace(rows, columns=columns), rows.weights
        if layout.weighted and weights is not None:
            weights = scaled_weights(weights)
            self._powers = gram.powers(weights, max(layout.order, 2))
        with np.errstate(all="ignore"):  # what overflows fails its error bound, and is done again
            least, most = x.min(axis=1), x.max(axis=1)
            self._centres = np.fmin(np.fmax(np.average(x, axis=1, weights=weights), least), most)
            self._centres[~np.isfinite(least) | ~np.isfinite(most)] = np.nan
            self._exponents = np.frexp(most / 2 - least / 2)[1].clip(-1000, 1000)
            self._scales = np.ldexp(1.0, -self._exponents)
            z = x - self._centres[:, None]
            z *= self._scales[:, None]
            self._weights = np.ones(len(rows)) if weights is None else weights
            self._sums = layout.products.power_sums(z, self._weights)
        self._count = len(rows) if layout.weighted else self._weights.sum()

    def refine(self) -> None:
        """Form the sums again, in double-doubles."""
        self._sums = gram.refined(self._sums, self._x, self._centres, self._scales, self._weights)

    def states(self) -> Iterator[FloatArray]:
        """The states of each batch."""
        return map(self._states, self._layout.batches)

    def _states(self, batch: Batch) -> FloatArray:
        """Real weights are centred on zero, so the sums that lack them are never read.

        They repeat the weighted ones, whose radii tell which columns are constant.
        """
        plan, members, used, ranks = batch
        d, variables = len(used), plan.lattice.variables
        states = np.zeros((2 * variables + 3 * len(plan.lattice.place), len(members)))
        states[:d], states[variables:][:d] = self._centres[used], self._exponents[used]
        balls = states[2 * variables :].reshape(len(plan.lattice.place), 3, -1)
        balls[0, 0] = self._count
        for ball, index in list(zip(balls, plan.lattice.place, strict=True))[1:]:
            if not any(index[:d]):
                ball[:] = self._powers[index[d] - 1, :, None]
                continue
            for field, part in enumerate(self._sums[sum(index[:d])]):
                if part is not None:
                    ball[field] = part.take(ranks[index[:d]])
        return states.T


def _fits_doubles(column: NDArray[Any]) -> bool:
    if column.dtype.kind == "c":
        return not column.imag.any()
    return column.dtype.kind == "f" or bool(column.min() >= -(2**53) and column.max() <= 2**53)
