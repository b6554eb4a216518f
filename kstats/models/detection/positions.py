"""Where measured values rank among censored ones, with no distribution assumed.

Turnbull (1976), "The empirical distribution function with arbitrarily grouped, censored and
truncated data", Journal of the Royal Statistical Society B 38.
"""

import numpy as np

from kstats._typing import FloatArray

_MAX_STEPS, _TOLERANCE = 1_000, 1e-7  # far finer than a plot can show


def plotting_positions(lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The measured values in order, and the share of the distribution below the middle of each.

    The shares are Turnbull's, which are Kaplan and Meier's if all limits are on one side, and
    (i − ½) / n if there are none. A value "<5" is below a measured 5. No cell may be missing.
    """
    exact = lower == upper
    values, ties = np.unique(lower[exact], return_counts=True)
    # Each end has a place, and so has each gap between ends. A cell covers a run of places.
    ends = np.unique([*np.unique(lower[~exact]), *np.unique(upper[~exact]), -np.inf, np.inf])
    at = np.searchsorted(ends, values)
    places = 2 * at - (ends[at] != values)
    runs = 2 * np.searchsorted(ends, [lower[~exact], upper[~exact]]) + [[1], [0]]
    size, is_below = 2 * len(ends), lower[~exact] == -np.inf
    measured = np.bincount(places, ties, size)
    non_detects = np.bincount(runs[1, is_below], minlength=size)  # at the places of their limits
    (starts, stops), counts = np.unique(runs[:, ~is_below], axis=1, return_counts=True)

    # Spread the other censored cells over their runs, in proportion to the mass so far. The
    # non-detects need no such guess, since the product-limit estimate allows for them exactly.
    mass = np.full(size, 1 / size)
    for _ in range(_MAX_STEPS):
        total = np.r_[0, np.cumsum(mass)]
        pull = counts / (total[stops] - total[starts])
        pulls = np.cumsum(np.bincount(starts, pull, size) - np.bincount(stops, pull, size))
        found = measured + mass * pulls
        at_or_below = np.cumsum(found + non_detects)
        hazard = np.divide(found, at_or_below, out=np.zeros(size), where=at_or_below > 0)
        shares = np.cumprod(1 - hazard[:0:-1])[::-1]
        mass, last = np.diff(shares, prepend=0, append=1), mass
        if np.abs(mass - last).sum() < _TOLERANCE:
            break

    places = np.repeat(places, ties)
    rank = np.arange(len(places)) - np.searchsorted(places, places) + 0.5
    below = np.cumsum(mass) - mass
    return np.repeat(values, ties), below[places] + rank * mass[places] / measured[places]
