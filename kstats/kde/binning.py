"""Binning, which turns sums over many rows into convolutions.

The grid is laid out in whitened coordinates, so its spacing is the same fraction of the kernel in
every direction. Rows that a grid of bounded size cannot reach stay as they are and are summed
exactly: an outlier costs time, and never coarsens the grid.

A quadratic B-spline shares out each row. Unlike linear binning, it adds the same variance to every
row, so narrowing the kernel by that much cancels the second-order error even for rounded data.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kstats._native import kde as kernels
from kstats._parallel import chunks
from kstats._validation import check_size
from kstats.kde.pairs import Pairs
from kstats.kde.sample import middle
from kstats.kde.whitening import Whitening

if TYPE_CHECKING:
    from kstats._typing import BoolArray, FloatArray, IntArray

MAX_DIMENSION = 3
LARGE_SAMPLE = 10_000
_NODES_PER_BANDWIDTH = {1: 16, 2: 4, 3: 2}
_MAX_NODES = 2**21
_BLUR = 0.25  # the variance that binning adds along each axis, in nodes²
_REACH = 7  # bandwidths, past which the kernel is below 1e-10 of its peak


def use_binning(binned: bool | None, n: int, d: int) -> bool:
    """What the caller asked for, or for None, whether the sample is large and binning possible."""
    if binned is None:
        return d <= MAX_DIMENSION and n > LARGE_SAMPLE
    if not isinstance(binned, (bool, np.bool_)):
        raise TypeError(f"binned must be True, False or None, not {binned!r}.")
    if binned:
        check_size(d, MAX_DIMENSION, "The number of columns to bin", "Pass binned=False.")
    return bool(binned)


@dataclass(frozen=True, eq=False)
class Grid:
    """Weights on the integer nodes of the coordinates to_nodes·(x − centre) − corner.

    Attributes
    ----------
    outside
        The rows that are not on the grid.
    """

    weights: FloatArray
    to_nodes: FloatArray
    centre: FloatArray
    corner: FloatArray
    outside: IntArray

    @classmethod
    def of(
        cls, values: FloatArray, weights: FloatArray, bandwidth: FloatArray, fineness: float
    ) -> Grid:
        """Bin the rows, with `fineness` nodes to a standard deviation of the kernel."""
        to_nodes, centre = Whitening.of(bandwidth).matrix * fineness, middle(values)
        batches = chunks(len(values), 2**21)
        bounds = np.array([kernels.extent(values[rows], centre, to_nodes) for rows in batches])
        corner, shape = _box(bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0))
        grid, outside = np.zeros(shape), []
        for rows in batches:
            left_out = kernels.bin_rows(values[rows], centre, to_nodes, weights[rows], corner, grid)
            outside.append(rows.start + np.flatnonzero(left_out))
        if grid.any():
            occupied = [slice(nodes.min(), nodes.max() + 1) for nodes in (grid > 0).nonzero()]
            grid, corner = grid[tuple(occupied)], corner + [part.start for part in occupied]
        return cls(grid, to_nodes, centre, corner, np.concatenate(outside))

    def positions(self, x: FloatArray) -> FloatArray:
        """The grid coordinates of each row of x. Those that overflow are far off the grid."""
        with np.errstate(over="ignore", invalid="ignore"):
            positions = (x - self.centre) @ self.to_nodes.T - self.corner
        return np.where(np.abs(positions) < 1e15, positions, 1e15)

    def rim(self, far: FloatArray, reach: float) -> tuple[BoolArray, IntArray]:
        """Which of some rows off the grid, and which occupied nodes, may be within reach."""
        positions, last = self.positions(far), np.array(self.weights.shape) - 1
        near = ((positions > -reach) & (positions < last + reach)).all(axis=1)
        below, above = (positions[near] < 1).any(0), (positions[near] > last - 1).any(0)
        nodes = np.argwhere(self.weights > 0)
        facing = (below & (nodes < reach)) | (above & (nodes > last - reach))
        return near, nodes[facing.any(axis=1)]

    def autocorrelation(self, reach: float) -> tuple[FloatArray, FloatArray]:
        """The lags, up to a length of `reach` nodes, and the weight of the pairs at each.

        A lag stands for its negative too.
        """
        from scipy import fft

        longest = np.minimum(np.ceil(reach), np.array(self.weights.shape) - 1).astype(int)
        shape = [fft.next_fast_len(int(n), real=True) for n in self.weights.shape + longest]
        spectrum = fft.rfftn(self.weights, shape)
        circular = fft.irfftn(spectrum.real**2 + spectrum.imag**2, shape)
        box = circular[np.ix_(*(np.arange(-n, n + 1) for n in longest))]
        zero = box.size // 2
        lags = np.column_stack(np.unravel_index(np.arange(zero, box.size), box.shape)) - longest
        weights = 2 * box.ravel()[zero:]
        weights[0] /= 2
        kept = (weights > 1e-14 * weights[0]) & ((lags**2).sum(axis=1) <= reach**2)
        return lags[kept].astype(float), weights[kept]


def binned_pairs(
    values: FloatArray, weights: FloatArray, narrowest: FloatArray, widest: FloatArray, order: int
) -> list[Pairs]:
    """Stand-ins for `Pairs.within`, for kernels between two bandwidths and up to some order."""
    # A derivative of order r oscillates on a scale of 1/√r bandwidths, and reaches further out.
    fineness = _NODES_PER_BANDWIDTH[values.shape[1]] * math.sqrt(max(1, order / 6))
    grid = Grid.of(values, weights, narrowest, fineness)
    from_nodes = np.linalg.inv(grid.to_nodes)
    blur = _BLUR * from_nodes @ from_nodes.T
    spread = np.linalg.eigvalsh(grid.to_nodes @ widest @ grid.to_nodes.T)[-1]
    reach = (_REACH + math.sqrt(order)) * math.sqrt(spread)
    lags, lag_weights = grid.autocorrelation(reach)
    pairs = [Pairs.lags(lags @ from_nodes.T, lag_weights, 2 * blur)] if len(lags) else []
    if len(grid.outside):
        far, far_weights = values[grid.outside], weights[grid.outside]
        pairs += Pairs.within(far, far_weights)
        near, nodes = grid.rim(far, reach)
        if len(nodes):
            rim = (nodes + grid.corner) @ from_nodes.T, grid.weights[tuple(nodes.T)]
            pairs.append(Pairs(far[near] - grid.centre, 2 * far_weights[near], *rim, blur))
    return pairs


def binned_density(
    values: FloatArray, weights: FloatArray, bandwidth: FloatArray, points: FloatArray
) -> tuple[FloatArray, IntArray]:
    """The density at the points over the kernel's peak, and the rows that it leaves out."""
    from scipy import ndimage, signal

    fineness = _NODES_PER_BANDWIDTH[values.shape[1]]
    grid = Grid.of(values, weights, bandwidth, fineness)
    margin = _REACH * fineness
    heights, variance = grid.weights, fineness**2 - _BLUR
    kernel = np.exp(-(np.arange(-margin, margin + 1) ** 2) / (2 * variance))
    kernel *= fineness / math.sqrt(variance)
    for axis in range(heights.ndim):
        shape = np.where(np.arange(heights.ndim) == axis, -1, 1)
        heights = signal.fftconvolve(heights, kernel.reshape(shape))
    spline = ndimage.spline_filter(heights)
    out = np.empty(len(points))
    for rows in chunks(len(points), 2**16):
        nodes = grid.positions(points[rows]).T + margin
        out[rows] = ndimage.map_coordinates(spline, nodes, prefilter=False)
    return np.maximum(out, 0), grid.outside


def _box(low: FloatArray, high: FloatArray) -> tuple[FloatArray, IntArray]:
    """The corner and the shape of a grid that covers as much as it can around the origin."""
    radius = float(np.fmin(np.fmax(-low, high).max(), _MAX_NODES))
    while True:
        corner = np.floor(np.fmax(low, -radius)) - 1
        shape = np.floor(np.fmin(high, radius)) - corner + 3
        if shape.prod() <= _MAX_NODES:
            return corner, shape.astype(np.int64)
        radius *= 0.9
