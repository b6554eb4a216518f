"""Measured and censored values on the log scale."""

import numpy as np
import pandas as pd

from kstats._typing import FloatArray
from kstats._validation import column_name
from kstats._validation.labels import row_name


def log_bounds(lower: pd.DataFrame, upper: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
    """The logarithms of each cell's bounds. An open end stays open, and a missing cell NaN.

    An interval from zero to a limit is open below. Any other bound must be positive.
    """
    low, high = lower.to_numpy(np.float64), upper.to_numpy(np.float64)
    low = np.where((low == 0) & (high > 0) & (high < np.inf), -np.inf, low)
    if (bad := (high <= 0) | ((low <= 0) & (low > -np.inf))).any():
        row, j = np.argwhere(bad)[0]
        value = high[row, j] if high[row, j] <= 0 else low[row, j]
        what, way_out = "limit", "Correct the limit"
        if low[row, j] == high[row, j]:
            what, way_out = "value", "If it stands for a non-detect, give its limit as lower="
        others = f", nor have {bad.sum() - 1:,} more cells" if bad.sum() > 1 else ""
        raise ValueError(
            f"In {column_name(lower.columns[j])}, {row_name(lower.index, row)}, the {what} "
            f"{value:g} has no logarithm{others}. {way_out}; or else stay on the data's own scale."
        )
    return np.log(low, out=low, where=low > 0), np.log(high)
