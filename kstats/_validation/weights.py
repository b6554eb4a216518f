"""Row weights."""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._parallel import chunks
from kstats._typing import FloatArray, Weighting
from kstats._validation.arguments import as_choice
from kstats._validation.data import argument_name, numeric_array, real_array
from kstats._validation.labels import aligned, by_level

_WEIGHT_TYPES = get_args(Weighting)
_INFINITY = np.float64(np.inf).view(np.uint64)


def as_weight_type(weight_type: Weighting) -> Literal["frequency", "reliability"]:
    """How weights enter an estimate. Sampling weights give the estimate of reliability weights."""
    as_choice(weight_type, "weight_type", _WEIGHT_TYPES)
    return "frequency" if weight_type == "frequency" else "reliability"


def as_weights(weights: Any, rows: int, index: pd.Index | None = None) -> FloatArray:
    """One finite, non-negative weight per row. A Series is aligned with `index`."""
    weights = aligned(by_level(weights, index), index, "weights")
    values = real_array(weights, "weights")
    if values.shape != (rows,):
        raise ValueError(f"weights must have shape ({rows},), one per row, not {values.shape}.")
    # As integers, NaN and the negative numbers come after infinity, so one pass finds them all.
    if values.view(np.uint64).max(initial=0) < _INFINITY:
        return values
    if not (wrong := ~((values >= 0) & (values < np.inf))).any():  # there was only a −0.0
        return values
    row = int(np.argmax(wrong))
    if np.isnan(values[row]):
        raise ValueError(
            f"{argument_name('weights', weights)} is missing (NaN) at position {row}"
            f"{_label(index, row)}, but must be finite. Drop that row, or give it a weight of 0."
        )
    cause = "must be finite" if values[row] > 0 else "a row cannot count a negative number of times"
    raise ValueError(f"weights[{row}]{_label(index, row)} is {values[row]}, but {cause}.")


def as_frequencies(weights: Any, rows: int, index: pd.Index | None = None) -> FloatArray:
    """Weights that say how many times each row occurred."""
    values = as_weights(weights, rows, index)
    blocks = (values[part] for part in chunks(rows, 2**13))  # which stay in cache
    if any((block != np.floor(block)).any() for block in blocks):
        row = int(np.argmax(values != np.floor(values)))
        raise ValueError(
            f"weights[{row}]{_label(index, row)} is {values[row]}, but weights are frequencies: "
            "whole numbers that count repeated rows. For survey weights, or any others that are "
            "real numbers, pass weight_type='reliability' or 'sampling'."
        )
    if values.sum() >= 2**53:
        raise ValueError(f"weights add up to {values.sum():.3g}, past the limit of 2^53.")
    return values


def as_row_weights(
    weights: Any, weight_type: Weighting, rows: int, index: pd.Index | None, *, exact: bool = False
) -> NDArray[Any] | None:
    """An estimator's weights, if it has any. Real ones are doubles, unless it is to be `exact`."""
    is_frequency = as_weight_type(weight_type) == "frequency"
    if weights is None:
        return None
    values = (as_frequencies if is_frequency else as_weights)(weights, rows, index)
    if is_frequency or not exact:
        return values
    return numeric_array(aligned(by_level(weights, index), index, "weights"), "weights")


def _label(index: pd.Index | None, row: int) -> str:
    """The row's label, where that says more than its position."""
    if index is None or index.equals(pd.RangeIndex(len(index))):
        return ""
    return f" (the row labelled {index[row : row + 1].tolist()[0]!r})"
