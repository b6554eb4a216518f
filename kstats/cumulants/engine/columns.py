"""Columns of numbers in the forms that the kernels read, with no digit lost."""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstats._native.cumulants.columns import MAX_VARIABLES, Columns
from kstats._typing import BoolArray, FloatArray, Weighting
from kstats._validation import check_size, numeric_array

_WIDE = frozenset(map(np.dtype, ("f8", "f4", "i8")))
_READ_IN_PLACE = frozenset(map(np.dtype, "?bBhHiIlLqQefd"))


class SampleColumns:
    """Columns of one length that are `readable` or `in_place`, and how to count them.

    `native` is None if some value fits no kernel. Only exact arithmetic can then be used.

    The sample `is_weighted` if its weights are real numbers, and not frequencies. They then become
    its last column, so that the kernels sum their powers too, and only their zeros stay `weights`.
    """

    __slots__ = ("columns", "is_weighted", "native", "skipna", "weights")

    def __init__(
        self,
        columns: Sequence[NDArray[Any]],
        weights: NDArray[Any] | None,
        skipna: bool,
        weight_type: Weighting = "frequency",
    ) -> None:
        self.is_weighted = False
        if weights is not None and weight_type != "frequency":
            what = "Under real weights, the number of variables"
            check_size(len(columns), MAX_VARIABLES - 1, what, "Use fewer.")
            columns, self.is_weighted = [*columns, in_place(weights, exact=True)], True
            weights = None if weights.min(initial=1) > 0 else (weights > 0).astype(np.float64)
        self.columns, self.weights, self.skipna = columns, weights, skipna
        rational = True in [column.dtype.hasobject for column in columns]
        self.native = None if rational else Columns(columns, weights, skipna)

    def classify(self) -> tuple[BoolArray, BoolArray]:
        """Which rows enter an estimate, and which ones make it NaN."""
        present = np.ones(len(self.columns[0]), bool) if self.weights is None else self.weights > 0
        missing, infinite = np.zeros((2, len(present)), bool)
        for column in self.columns:
            values = np.asarray(column)
            missing |= (values != values) | np.ma.getmask(column)
            infinite |= abs(values.real) == np.inf
        invalid = infinite & ~missing if self.skipna else infinite | missing
        return present & ~missing & ~infinite, present & invalid


def is_in_place(values: NDArray[Any]) -> bool:
    """Whether the kernels take this array as it is."""
    return values.dtype in _READ_IN_PLACE and values.flags.aligned


def is_readable(values: NDArray[Any]) -> bool:
    """Whether they do, and NumPy's arithmetic can also be trusted with its dtype."""
    return values.dtype in _WIDE and values.flags.aligned


def in_place(values: NDArray[Any], *, exact: bool = False) -> NDArray[Any]:
    """The same array if the kernels take it, and otherwise a `readable` copy."""
    return values if is_in_place(values) else readable(values, exact=exact)


def readable(values: NDArray[Any], *, exact: bool = False) -> NDArray[Any]:
    """The same numbers as float64, float32 or int64; else as pairs; else as rational objects.

    A pair is a complex128 whose two parts add up to the value, which holds any 64-bit integer
    beside NaN. Decimals count as the doubles nearest to them, unless the answer is to be `exact`.
    """
    if isinstance(values, np.ma.MaskedArray):
        values = numeric_array(values, "data")
    if is_readable(values):
        return values
    if values.dtype.hasobject:
        return values if exact else _from_objects(values)
    if values.dtype.itemsize < 8:
        return values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64)
    if values.dtype.kind == "u" and values.max(initial=0) < 2**63:
        return values.view(np.int64)
    if values.dtype.kind == "u":
        return readable(values.astype(object), exact=exact)
    extended = [
        Fraction(*x.as_integer_ratio()) if np.isfinite(x) else float(x) for x in values.flat
    ]
    return readable(np.array(extended, object).reshape(values.shape), exact=exact)


def as_fraction(value: Any) -> Fraction:
    """The exact value of a finite entry of a `readable` column, which may be a pair."""
    return Fraction(value.real) + Fraction(value.imag)


def scaled_weights(weights: FloatArray) -> FloatArray:
    """Real weights in the same proportions, exactly, with the largest near 1."""
    return np.ldexp(weights, -math.frexp(weights.max(initial=0))[1])


def _from_objects(values: NDArray[Any]) -> NDArray[Any]:
    numbers = [float(x) if isinstance(x, decimal.Decimal) else x for x in values.flat]
    pairs = [x if isinstance(x, float) else _split(x) for x in numbers]
    if any(pair is None for pair in pairs):
        return np.array(numbers, dtype=object).reshape(values.shape)
    return np.array(pairs).reshape(values.shape)


def _split(value: int | Fraction) -> complex | None:
    """Two doubles that add up to the value, if there are any."""
    if not -(2**1023) < value < 2**1023:
        return None
    high = float(value)
    rest = value - Fraction(high)
    return complex(high, rest) if float(rest) == rest else None
