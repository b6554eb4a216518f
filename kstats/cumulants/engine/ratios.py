"""Standardized cumulants, from exact cumulants and variances."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstats._accuracy import to_float
from kstats.cumulants.engine.plan import Estimands
from kstats.umbral.estimand import Estimand


def parts_of_ratios(estimands: Estimands) -> Estimands:
    """The estimands unscaled, and then the variance of each variable."""
    variables = range(len(estimands[0].order))
    squares = (tuple(2 * (i == j) for i in variables) for j in variables)
    variances = (Estimand("cumulants", (square,)) for square in squares)
    return (*(estimand.unscaled for estimand in estimands), *variances)


def from_parts(estimands: Estimands, parts: NDArray[Any], *, fractions: bool) -> NDArray[Any]:
    """The estimates (rows) in each cell (columns), from exact values of their `parts_of_ratios`."""
    values, variances = parts[: len(estimands)], parts[len(estimands) :]
    for row, estimand in zip(values, estimands, strict=True):
        if estimand.kind != "standardized":
            continue
        if fractions and any(power % 2 for power in estimand.order):
            raise ValueError(
                "A standardized cumulant of odd order has a square root in it, so exact=True "
                "cannot give it as a fraction. Ask for the exact k-statistics, and divide."
            )
        used = [(j, power) for j, power in enumerate(estimand.order) if power]
        for cell, value in enumerate(row):
            factors = [(variances[j, cell], power) for j, power in used]
            is_defined = value == value and all(variance > 0 for variance, _ in factors)
            row[cell] = _ratio(value, factors) if is_defined else math.nan
    return values if fractions else np.reshape(list(map(to_float, values.flat)), values.shape)


def _ratio(value: Fraction, factors: list[tuple[Fraction, int]]) -> Fraction:
    """The value over ∏ variance^(power/2): exactly, or else to 100 bits."""
    whole = math.prod(variance ** (power // 2) for variance, power in factors)
    top, bottom = math.prod(v for v, power in factors if power % 2).as_integer_ratio()
    return value / whole / Fraction(math.isqrt(top * bottom << 200), bottom << 100)
