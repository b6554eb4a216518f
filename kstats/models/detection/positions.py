"""Where measured values rank among censored ones, with no distribution assumed.

Turnbull (1976), "The empirical distribution function with arbitrarily grouped, censored and
truncated data", Journal of the Royal Statistical Society B 38.
"""

import numpy as np

from kstats._typing import FloatArray

_MAX_STEPS, _TOLERANCE = 10_000, 1e-7  # the last is in shares of one observation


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
    (starts, stops), counts = np.unique(runs, axis=1, return_counts=True)
    size = 2 * len(ends)
    measured = np.bincount(places, ties, size)

    # The maximum puts mass only on measured values, and on gaps that start one run and end another.
    holds_mass = measured > 0
    holds_mass[starts] = holds_mass[stops - 1] = True
    mass = holds_mass * (len(lower) / holds_mass.sum())
    for _ in range(_MAX_STEPS):
        total = np.r_[0, np.cumsum(mass)]
        pull = counts / (total[stops] - total[starts])
        pulls = np.cumsum(np.bincount(starts, pull, size) - np.bincount(stops, pull, size))
        mass, last = measured + mass * pulls, mass
        if np.abs(mass - last).max() < _TOLERANCE:
            break

    places = np.repeat(places, ties)
    rank = np.arange(len(places)) - np.searchsorted(places, places) + 0.5
    below = np.cumsum(mass) - mass
    shares = (below[places] + rank * mass[places] / measured[places]) / len(lower)
    return np.repeat(values, ties), shares
