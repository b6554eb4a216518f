"""The derivatives of any Python function of some estimates, by differences.

A parameter's standard error sets the first step, so that its units do not matter. The step shrinks
near a pole or an edge of the function's domain, and grows where rounding would drown the change.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kstats._typing import FloatArray

_SETTLED = 1e-9  # how well two extrapolations agree; the one that is kept is better
_ROUGH = 1e-3  # below it, a step that does no better has met the rounding errors
_RATIO = 4

Along = Callable[[float], FloatArray]  # the results with one parameter at another value


def slopes(along: Along, x: float, error: float, middle: FloatArray) -> tuple[FloatArray, float]:
    """The change in each result for one standard `error`, and the worst relative error of those.

    `middle` has the results at x. One that the parameter does not move has a slope of exactly zero.
    """
    reach = max(error, math.ulp(x))
    above, below = along(x + reach), along(x - reach)
    moved = ((above != middle) | (below != middle)) & np.isfinite(middle)
    if not moved.any():
        return np.zeros(len(middle)), 0.0
    # Against this, a slope of zero can be settled too.
    floor = 1e-6 * np.nan_to_num(np.fmin(abs(above - middle), abs(below - middle)), posinf=0)
    best, doubt = np.where(moved, np.nan, 0), np.where(moved, np.inf, 0)
    step = max(math.ldexp(1, math.frexp(error)[1] - 5), _RATIO**2 * math.ulp(x))
    least, most = max(math.ulp(x), 0 if x else step * 2.0**-60), max(abs(x), error)
    for first, ratio in [(step, 1 / _RATIO), (step / _RATIO, _RATIO)]:
        open_ = doubt > _SETTLED
        steps = _ladder(first, ratio, least, most) if open_.any() else iter(())
        for slope, difference in _extrapolations(along, x, error, steps):
            relative = difference / (abs(slope) + floor)
            better = open_ & (relative < doubt)
            if ratio > 1:  # a long step must not see past a kink or a pole
                better &= abs(slope - best) <= 4 * doubt * (abs(best) + floor)
            best, doubt = np.where(better, slope, best), np.where(better, relative, doubt)
            open_ &= (doubt > _SETTLED) & (better | (doubt > _ROUGH))
            if not open_.any():
                break
    return best, float(doubt.max())


def _ladder(step: float, ratio: float, least: float, most: float) -> Iterator[float]:
    while least <= step <= most:
        yield step
        step *= ratio


def _extrapolations(
    along: Along, x: float, unit: float, steps: Iterator[float]
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Richardson's slope from each three steps in a row, and an estimate of its error."""
    last: list[tuple[float, FloatArray, FloatArray]] = []
    for step in steps:
        above, below, width = along(x + step), along(x - step), ((x + step) - (x - step)) / unit
        last = [*last[-2:], (step, (above - below) / width, 2.0**-53 * abs(above) / width)]
        if len(last) == 3:
            (_, near, rounding), (_, middle, _), (_, far, _) = sorted(last, key=lambda x: x[0])
            fine = near + (near - middle) / (_RATIO**2 - 1)
            coarse = middle + (middle - far) / (_RATIO**2 - 1)
            yield fine + (fine - coarse) / (_RATIO**4 - 1), abs(fine - coarse) / 16 + rounding
