"""Draw a matrix of correlations."""

from typing import Any

import numpy as np

from kstats._plotting import axes, plain_text
from kstats._typing import BoolArray, FloatArray

_MOST_PRINTED = 20  # columns, past which the figures would be too small to read


def draw_correlations(
    corr: FloatArray, uncertain: BoolArray, names: list[str], alpha: float, ax: Any
) -> Any:
    """The lower triangle in colour, with a mark on each pair whose interval holds zero."""
    own, size = ax is None, len(names) - 1
    ax, printed = axes(ax), len(names) <= _MOST_PRINTED
    if own:
        side = np.clip(1.5 + 0.48 * size, 3.6, 10)
        ax.figure.set_size_inches(side + 1, side)
    corr, uncertain, shown = corr[1:, :-1], uncertain[1:, :-1], np.tri(size, dtype=bool)
    image = ax.imshow(np.where(shown, corr, np.nan), cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.7)
    if printed:
        for row, column in np.argwhere(shown):
            value = corr[row, column]
            text = f"{value:z.2f}".replace("-", "−")
            text = f"({text})" if uncertain[row, column] else text
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, text, color=colour, size=8, ha="center", va="center")
    else:
        ax.plot(*np.nonzero(shown & uncertain)[::-1], "x", color="0.4", markersize=3)
    labels, font = list(map(plain_text, names)), None if printed else "small"
    ax.set_xticks(range(size), labels[:-1], rotation=90, size=font)
    ax.set_yticks(range(size), labels[1:], size=font)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if (shown & uncertain).any():
        mark = "In brackets" if printed else "Crossed"
        ax.set_xlabel(f"{mark}: the {100 * (1 - alpha):g}% interval includes zero")
    return ax
