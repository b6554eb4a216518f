"""Draw estimates with their intervals, and a fitted density over a histogram."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from kstats._plotting import axes, figure, plain_text
from kstats._typing import FloatArray
from kstats._validation import check_size
from kstats.models.cumulants.estimates import Estimates, Shape
from kstats.models.cumulants.expansions import EdgeworthLaw
from kstats.models.inference.summary import row_text

MAX_PANELS = 48
_COLUMNS = 4  # of panels
_LABELS = 40  # the most groups that each get one


def draw_intervals(estimates: Estimates, bounds: FloatArray, alpha: float, fig: Any) -> Any:
    """One panel for each total order, since those differ in their units."""
    names, totals, values = estimates.names, estimates.totals, estimates.values
    orders, counts = np.unique(totals, return_counts=True)
    fig = figure(fig, (6.4, min(0.4 + 0.45 * len(orders) + 0.22 * len(names), 40)))
    panels = fig.subplots(len(orders), squeeze=False, height_ratios=counts + 0.5)[:, 0]
    for order, ax in zip(orders, panels, strict=True):
        chosen = np.flatnonzero(totals == order)
        rows = np.arange(len(chosen))
        if order > 2:  # the value for a normal distribution
            ax.axvline(0, color="0.6", linewidth=0.8)
        ax.hlines(rows, *bounds[chosen].T, color="C0")
        ax.plot(values[chosen], rows, "o", color="C0", markersize=4)
        ax.set_yticks(rows, [plain_text(names[i]) for i in chosen])
        ax.set_ylim(len(chosen) - 0.25, -0.75)
    panels[-1].set_xlabel(f"estimate and {100 * (1 - alpha):g}% interval")
    return fig


def draw_forest(
    estimates: Estimates,
    bounds: FloatArray,
    chosen: list[int],
    groups: pd.Index,
    alpha: float,
    fig: Any,
) -> Any:
    """One panel for each chosen parameter, with a row for each group."""
    check_size(len(chosen), MAX_PANELS, "The number of panels", "Name the parameters to draw.")
    across, rows = min(len(chosen), _COLUMNS), np.arange(len(groups))
    down, step = -(-len(chosen) // across), -(-len(groups) // _LABELS)
    fig = figure(fig, (1.6 + 2.2 * across, 0.4 + down * (0.8 + 0.24 * len(rows[::step]))))
    for place, i in enumerate(chosen):
        ax = fig.add_subplot(down, across, place + 1)
        if estimates.parameters[i].total > 2:  # the value for a normal distribution
            ax.axvline(0, color="0.6", linewidth=0.8)
        ax.hlines(rows, *bounds[:, i].T, color="C0", linewidth=1.5 if step == 1 else 0.3)
        ax.plot(estimates.values[:, i], rows, "o", color="C0", markersize=4 if step == 1 else 1)
        ax.set_yticks(rows[::step], [plain_text(row_text(key)) for key in groups[::step]])
        ax.locator_params("x", nbins=4)
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
        ax.tick_params(labelleft=place % across == 0)
        ax.set(title=plain_text(estimates.names[i]), ylim=(len(rows) - 0.25, -0.75))
        if place % across == 0:
            ax.set_ylabel(plain_text(row_text(tuple(x for x in groups.names if x is not None))))
    fig.supxlabel(f"estimate and {100 * (1 - alpha):g}% interval", fontsize="medium")
    return fig


def draw_density(
    shape: Shape, values: FloatArray, weights: FloatArray | None, name: str, bins: Any, ax: Any
) -> Any:
    """The histogram, the normal density and Edgeworth's, which is drawn even where negative."""
    ax, present = axes(ax), values == values
    values, weights = values[present], None if weights is None else weights[present]
    if bins is None:
        count = int(np.clip(2 * shape.nobs ** (1 / 3), 8, 80))
        bins = np.unique(np.linspace(values.min(), values.max(), count + 1))
    total = shape.nobs if weights is None else weights.sum()
    heights, edges = np.histogram(values, bins, weights=weights)
    ax.stairs(heights / total / np.diff(edges), edges, fill=True, color="0.85", label="data")
    # An outlier stretches the axis, so the bulk of the curve has nodes of its own.
    bulk = shape.mean + shape.sd * np.linspace(-3.5, 3.5, 281)
    x = np.union1d(np.linspace(edges[0], edges[-1], 200), bulk)
    ax.plot(x, stats.norm.pdf(x, shape.mean, shape.sd), "--", color="0.4", label="normal")
    law = EdgeworthLaw(shape.mean, shape.sd, shape.higher)
    ax.plot(x, law.pdf(x), color="C0", label=f"Edgeworth, order {shape.order}")
    ax.set(xlabel=plain_text(name), ylabel="density")
    ax.legend(frameon=False)
    return ax
