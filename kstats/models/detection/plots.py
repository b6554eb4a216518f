"""The pattern of non-detects, and the Q-Q plot of a censored column."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from kstats._extras import require
from kstats._plotting import axes, figure, plain_text
from kstats._typing import FloatArray
from kstats._validation.reported import ABOVE, BELOW, BETWEEN, MEASURED, MISSING
from kstats.models.data.logarithms import log_bounds
from kstats.models.detection.positions import plotting_positions
from kstats.models.interval import IntervalRegression

_STYLES = {  # the colours can be told apart without colour vision
    MEASURED: ("measured", "#d9d9d9"),
    BELOW: ("below a limit", "#0072b2"),
    ABOVE: ("above a limit", "#d55e00"),
    BETWEEN: ("in a range", "#009e73"),
    MISSING: ("missing", "#ffffff"),
}
_LEGEND = {"ncols": 5, "frameon": False, "fontsize": "small", "columnspacing": 1, "handlelength": 1}
_MAX_BANDS, _MAX_POINTS, _MAX_LIMITS = 1_000, 5_000, 12


def plot_pattern(sides: NDArray[np.int8], labels: pd.Index, *, sort: bool, ax: Any) -> Any:
    """Draw the table, with a colour for each kind of cell."""
    rows, count = sides.shape
    if ax is None:
        ax = axes()
        ax.figure.set_size_inches(max(6.4, 2 + 0.2 * count), 4.8)
    known = np.count_nonzero(sides != MISSING, axis=0)
    censored = known - np.count_nonzero(sides == MEASURED, axis=0)
    if sort:
        sides = sides[np.lexsort(sides.T[np.argsort(censored, kind="stable")])]
    colours = require("matplotlib.colors").to_rgba_array([x for _, x in _STYLES.values()])[:, :3]
    # A long table is averaged over bands of rows, where a picture would skip most of them.
    edges = np.linspace(0, rows, min(rows, _MAX_BANDS) + 1).astype(int)
    bands = [np.add.reduceat(colours[column], edges[:-1]) for column in sides.T]
    image = np.stack(bands, axis=1) / np.diff(edges)[:, None, None]
    extent = (-0.5, count - 0.5, rows - 0.5, -0.5)
    ax.imshow(image.clip(0, 1), aspect="auto", interpolation="nearest", extent=extent)
    ax.vlines(np.arange(count - 1) + 0.5, -0.5, rows - 0.5, color="white", linewidth=1)
    shares = censored / np.maximum(known, 1)
    names = [f"{plain_text(x)} ({share:.0%})" for x, share in zip(labels, shares, strict=True)]
    ax.set_xticks(range(count), names, rotation=90 if sum(map(len, names)) > 50 else 0)
    ax.set(xlabel="Column (share censored)", ylabel="Rows, sorted by pattern" if sort else "Row")
    ax.yaxis.get_major_locator().set_params(integer=True)
    patch = require("matplotlib.patches").Patch
    shown = (_STYLES[side] for side in np.unique(sides))
    handles = [patch(facecolor=colour, edgecolor="0.5", label=label) for label, colour in shown]
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), **_LEGEND)
    return ax


def plot_quantiles(lower: pd.DataFrame, upper: pd.DataFrame, *, log: bool, fig: Any) -> Any:
    """Draw a Q-Q plot of each column."""
    low, high = log_bounds(lower, upper) if log else (lower.to_numpy(), upper.to_numpy())
    count = low.shape[1]
    across = min(count, max(3, int(np.ceil(np.sqrt(count)))))
    down = -(-count // across)
    fig = figure(fig, (3.2 * across + 0.4, 2.8 * down + 0.4))
    for j, label in enumerate(lower.columns):
        ax, known = fig.add_subplot(down, across, j + 1), ~np.isnan(low[:, j])
        _quantile_panel(ax, low[known, j], high[known, j], np.exp if log else np.asarray)
        ax.set(title=plain_text(label), yscale="log" if log else "linear")
    fig.supxlabel("Normal quantile", fontsize="medium")
    fig.supylabel("Measured value", fontsize="medium")
    return fig


def _quantile_panel(ax: Any, lower: FloatArray, upper: FloatArray, to_units: Any) -> None:
    exact = lower == upper
    if not exact.any():
        ax.text(0.5, 0.5, "No measured value", ha="center", transform=ax.transAxes)
        return
    values, shares = plotting_positions(lower, upper)
    normal = special.ndtri(shares)
    kept = (np.arange(len(values)) % -(-len(values) // _MAX_POINTS) == 0) | (np.abs(normal) > 3)
    ax.plot(normal[kept], to_units(values[kept]), ".", color="0.15", markersize=4, zorder=3)
    if values[0] < values[-1] and (line := _normal_fit(lower, upper)) is not None:
        ax.plot(normal[[0, -1]], to_units(line[0] + line[1] * normal[[0, -1]]), color="0.5")
    for side, limits in ((BELOW, upper[np.isinf(lower)]), (ABOVE, lower[np.isinf(upper)])):
        limits = np.unique(limits)
        for limit in limits if len(limits) <= _MAX_LIMITS else limits[[0, -1]]:
            ax.axhline(to_units(limit), color=_STYLES[side][1], linestyle=":", linewidth=1)


def _normal_fit(lower: FloatArray, upper: FloatArray) -> FloatArray | None:
    """The mean and the standard deviation of one column, by maximum likelihood."""
    model = IntervalRegression(np.column_stack([lower, upper]), np.ones(len(lower)))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit = model.fit()
    return np.asarray(fit.params) if fit.converged else None
