"""A log likelihood that depends on each row through a few linear indices.

A *point* holds the coefficients of each design in its orthonormal basis, then any parameters that
all rows share. A subclass gives the derivatives of one row in its indices; this module sums them.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kstats._native.models import limited
from kstats._typing import FloatArray, IntArray
from kstats.models.data.design import Design, row_blocks


@dataclass(frozen=True)
class Contributions:
    """The log likelihoods of b rows, and their derivatives in m indices and s shared parameters."""

    value: FloatArray  # (b,)
    first: FloatArray  # (m + s, b)
    second: FloatArray  # (m, m + s, b), on and above the diagonal
    shared: FloatArray  # (s, s), already summed with the rows' weights
    coupling: FloatArray | float = 0.0  # what the Hessian gains if the rows are not independent

    @classmethod
    def zeros(cls, rows: int, indices: int, shared: int = 0) -> Contributions:
        """Contributions to add to."""
        width = indices + shared
        shapes = [(rows,), (width, rows), (indices, width, rows), (shared, shared)]
        return cls(*map(np.zeros, shapes))

    @property
    def by_row(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The arrays that a kernel fills."""
        return self.value, self.first, self.second


@dataclass(frozen=True)
class Derivatives:
    """The log likelihood at a point, with its gradient and its Hessian."""

    point: FloatArray
    value: float
    gradient: FloatArray
    hessian: FloatArray

    @property
    def finite(self) -> bool:
        """Whether the point is one that an optimiser can use."""
        return bool(np.isfinite(self.value + self.gradient.sum() + self.hessian.sum()))


class Likelihood(ABC):
    """Sums over rows, in blocks that fit in cache. Nothing here grows with the number of rows."""

    row_data: tuple[str, ...] = ()  # the attributes that have an entry for each row
    has_several_maxima = False  # whether it often has, so that `starts` gives one for each
    rough_step = 0.0  # a step so short may be the last, because a finer search follows
    noise = 0.0  # what a good step may seem to lose, if the value is simulated
    # The designs whose first coefficient is a log σ, or a correlation's z. The user sees σ and ρ.
    log_designs: tuple[int, ...] = ()
    fisher_z_designs: tuple[int, ...] = ()

    def __init__(self, designs: Sequence[Design], weights: FloatArray, shared: int = 0) -> None:
        self.designs, self.weights = list(designs), weights
        self.total = float(weights.sum())
        ends = np.cumsum([0, *map(len, designs)]).tolist()
        self.slices = list(map(slice, ends, ends[1:]))
        self.shared = slice(ends[-1], ends[-1] + shared)
        self.size: int = ends[-1] + shared
        self.logs: list[int] = [ends[j] for j in self.log_designs]
        self.fisher_z: list[int] = [ends[j] for j in self.fisher_z_designs]

    @abstractmethod
    def contributions(self, rows: slice, indices: FloatArray, shared: FloatArray) -> Contributions:
        """The contributions of a block of rows, given their indices in an array of shape (m, b)."""

    @abstractmethod
    def starts(self) -> list[FloatArray]:
        """The points from which to look for the maximum: one, unless there may be several."""

    @abstractmethod
    def units(self, point: FloatArray) -> FloatArray:
        """For each coordinate, a change that matters about as much as one standard deviation."""

    def move(self, point: FloatArray, step: FloatArray) -> FloatArray:
        """Where a step leads. A subclass may curve it along a path on which it is concave."""
        return point + step

    def path_curvature(self, at: Derivatives) -> FloatArray | float:
        """What the curved path of `move` adds to the Hessian."""
        return 0.0

    def em_step(self, at: Derivatives) -> FloatArray | None:
        """Where a step of EM leads, which is sure to be no worse, if the model has one."""
        return None

    def at_edge(self, point: FloatArray) -> bool:
        """Whether a point is so near the edge of the parameters' range that a search should end."""
        return False

    def rebased(self) -> Self | None:
        """The same likelihood in another basis, worth a try where a search has failed."""
        return None

    def evaluate(self, point: FloatArray) -> Derivatives:
        """The weighted sums of the log likelihood and of its derivatives."""
        value, gradient, hessian = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        m, shared = len(self.designs), self.shared
        with np.errstate(all="ignore"):
            for rows, blocks, terms in self.blocks(point):
                weights = np.ascontiguousarray(self.weights[rows])
                value += float(terms.value @ weights)
                first = terms.first * weights
                for j, here in enumerate(self.slices):
                    second = terms.second[j, j:] * weights
                    gradient[here] += blocks[j] @ first[j]
                    for k in range(j, m):
                        products = limited.products(blocks[k], second[k - j], blocks[j])
                        hessian[here, self.slices[k]] += products.T
                    hessian[here, shared] += blocks[j] @ second[m - j :].T
                gradient[shared] += first[m:].sum(axis=1)
                hessian[shared, shared] += terms.shared
                hessian += terms.coupling
        return Derivatives(point, value, gradient, np.triu(hessian) + np.triu(hessian, 1).T)

    def blocks(self, point: FloatArray) -> Iterator[tuple[slice, list[FloatArray], Contributions]]:
        """Each block of rows, with its part of each orthonormal design and its contributions."""
        for rows in self.row_blocks():
            formed = {id(design): design for design in self.designs}
            parts = {key: design.block(rows) for key, design in formed.items()}
            blocks = [parts[id(design)] for design in self.designs]
            pairs = zip(self.slices, blocks, strict=True)
            indices = np.array([np.dot(point[here], block) for here, block in pairs])
            yield rows, blocks, self.contributions(rows, indices, point[self.shared])

    def row_blocks(self) -> list[slice]:
        """How the rows are cut."""
        return row_blocks(len(self.weights), self.size)

    def scores(self, point: FloatArray) -> Iterator[tuple[slice | IntArray, FloatArray]]:
        """The unweighted gradient of each row, in blocks of shape (size, b)."""
        for rows, blocks, terms in self.blocks(point):
            by_design = [block * first for block, first in zip(blocks, terms.first, strict=False)]
            yield rows, np.vstack([*by_design, terms.first[len(blocks) :]])

    def by_observation(self, values: FloatArray) -> FloatArray:
        """From each row's values, in the last axis, to the weighted ones of independent units."""
        return values * self.weights

    def index_scores(self, point: FloatArray) -> FloatArray:
        """The derivative of each row in its indices, of shape (m, n)."""
        return np.hstack([terms.first[: len(blocks)] for _, blocks, terms in self.blocks(point)])

    def with_designs(self, designs: Sequence[Design]) -> Self:
        """The likelihood of the same outcomes, with other regressors."""
        other = copy.copy(self)
        Likelihood.__init__(other, designs, self.weights, self.size - self.shared.start)
        return other

    def thinned(self, stride: int) -> Self:
        """The same likelihood on a sample of one row in `stride`, in the same coordinates."""
        return self.take(one_in(stride, len(self.weights)))

    def take(self, rows: IntArray) -> Self:
        """The same likelihood on some of the rows, in the same coordinates."""
        part = copy.copy(self)
        taken = {id(design): design.take(rows) for design in self.designs}
        part.designs = [taken[id(design)] for design in self.designs]
        for name in ("weights", *self.row_data):
            setattr(part, name, getattr(self, name)[rows])
        part.total = float(part.weights.sum())
        return part

    def basis(self, *, inverse: bool = False) -> FloatArray:
        """The matrix that takes a point to the coefficients of the columns as given, or back."""
        matrix = np.eye(self.size)
        for here, design in zip(self.slices, self.designs, strict=True):
            matrix[here, here] = design.triangle if inverse else design.basis
        return matrix

    def to_params(self, point: FloatArray) -> FloatArray:
        """The parameters that the user sees."""
        params = self.basis() @ point
        params[self.logs] = np.exp(params[self.logs])
        params[self.fisher_z] = np.tanh(params[self.fisher_z])
        return params

    def to_point(self, params: FloatArray) -> FloatArray:
        """The inverse of `to_params`. Parameters outside their range give NaN."""
        coefficients = params.copy()
        with np.errstate(all="ignore"):
            coefficients[self.logs] = np.log(params[self.logs])
            coefficients[self.fisher_z] = np.arctanh(params[self.fisher_z])
            return self.basis(inverse=True) @ coefficients

    def jacobian(self, point: FloatArray) -> FloatArray:
        """The derivative of `to_params`."""
        coefficients, slope = self.basis() @ point, np.ones(self.size)
        slope[self.logs] = np.exp(coefficients[self.logs])
        slope[self.fisher_z] = np.cosh(coefficients[self.fisher_z]) ** -2
        return slope[:, None] * self.basis()

    def chain(self, params: FloatArray, gradient: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The derivative of `to_point`, and its second derivative applied to a gradient."""
        slope, curve = np.ones(self.size), np.zeros(self.size)
        slope[self.logs] = 1 / params[self.logs]
        curve[self.logs] = -(slope[self.logs] ** 2)
        slope[self.fisher_z] = 1 / (1 - params[self.fisher_z] ** 2)
        curve[self.fisher_z] = 2 * params[self.fisher_z] * slope[self.fisher_z] ** 2
        triangle = self.basis(inverse=True)
        return triangle * slope, np.diag(curve * (gradient @ triangle))


def one_in(stride: int, count: int) -> IntArray:
    """A fixed sample of positions. Jitter keeps it from locking on to a period, as in a panel."""
    starts = np.arange(0, count - stride + 1, stride)
    return starts + np.random.default_rng(0).integers(stride, size=len(starts))
