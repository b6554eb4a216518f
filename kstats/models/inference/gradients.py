"""The derivatives of any Python function of some estimates, by differences.

A parameter's standard error sets the first step, so that its units do not matter. The step shrinks
near a pole or an edge of the function's domain, and grows where rounding would drown the change.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kstats._typing import FloatArray

_SETTLED = 1e-9  # how well two extrapolations agree; the one that is kept is better
_ROUGH = 1e-3  # below it, a shorter step that does no better has met the rounding errors
_RATIO = 3.7  # with a power of 2, rounded differences would often agree by chance

Along = Callable[[float], FloatArray]  # the results with one parameter at another value


def slopes(
    along: Along, x: float, error: float, middle: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The change in each result for one standard `error`, and an estimate of its own error.

    `middle` has the results at x. One that the parameter does not move has a slope of exactly zero.
    """
    reach = max(error, math.ulp(x))
    above, below = along(x + reach), along(x - reach)
    moved = ((above != middle) | (below != middle)) & np.isfinite(middle)
    if not moved.any():
        return np.zeros(len(middle)), np.zeros(len(middle))
    # Against this, a slope of zero can be settled too.
    floor = 1e-6 * np.nan_to_num(np.fmin(abs(above - middle), abs(below - middle)), posinf=0)
    best, doubt = np.where(moved, np.nan, 0), np.where(moved, np.inf, 0)
    least = 2 * math.ulp(x) if x else error * 2.0**-60
    step, most = max(error / 32, _RATIO**3 * least), max(abs(x), error)
    for first, ratio in [(step, 1 / _RATIO), (step / _RATIO, _RATIO)]:
        if not (unsettled := doubt > _SETTLED).any():
            break
        for slope, difference in _extrapolations(
            along, x, error, _ladder(first, ratio, least, most)
        ):
            relative = difference / (abs(slope) + floor)
            better = unsettled & (relative < doubt)
            if ratio > 1:  # a long step must not see past a kink or a pole
                better &= abs(slope - best) <= 30 * doubt * (abs(best) + floor)
            best, doubt = np.where(better, slope, best), np.where(better, relative, doubt)
            unsettled &= (doubt > _SETTLED) & (better | (doubt > _ROUGH) | (ratio > 1))
            if not unsettled.any():
                break
    return best, doubt * (abs(best) + floor)


def _ladder(step: float, ratio: float, least: float, most: float) -> Iterator[float]:
    while least <= step <= most:
        yield step
        step *= ratio


def _extrapolations(
    along: Along, x: float, unit: float, steps: Iterator[float]
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Richardson's slope from each three steps in a row, and an estimate of its error."""
    last: list[tuple[float, FloatArray, FloatArray]] = []
    for wanted in steps:
        step = (abs(x) + wanted) - abs(x)  # which x can take exactly, in both directions
        above, below, width = along(x + step), along(x - step), 2 * step / unit
        last = [*last[-2:], (step, (above - below) / width, 2.0**-53 * abs(above) / width)]
        if len(last) == 3:
            (a, near, rounding), (b, middle, _), (c, far, _) = sorted(last, key=lambda x: x[0])
            fine = near + (near - middle) / ((b / a) ** 2 - 1)
            coarse = middle + (middle - far) / ((c / b) ** 2 - 1)
            yield fine + (fine - coarse) / ((c / a) ** 2 - 1), abs(fine - coarse) + rounding
