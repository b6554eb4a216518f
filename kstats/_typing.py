"""The types that signatures share."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
MultiIndex: TypeAlias = tuple[int, ...]

# Arguments. `ArrayLike` covers pandas, Polars and Arrow data.
Integer: TypeAlias = int | np.integer
Order: TypeAlias = Integer | Sequence[Integer] | NDArray[np.integer] | Mapping[Any, int] | pd.Series
Orders: TypeAlias = Integer | Sequence[Integer] | NDArray[np.integer] | pd.Index  # one, or a list
Numbers: TypeAlias = ArrayLike | Sequence[Any]  # a list may hold fractions, decimals and None
Labelled: TypeAlias = Numbers | Mapping[Any, ArrayLike]  # by position, or by variable
Limit: TypeAlias = ArrayLike | Sequence[ArrayLike | None] | Mapping[Any, ArrayLike | None] | None
Seed: TypeAlias = Integer | np.random.Generator | np.random.SeedSequence | None
WeightType: TypeAlias = Literal["frequency", "sampling"] | None
Weighting: TypeAlias = Literal["frequency", "reliability", "sampling"]  # of k-statistics
TensorKind: TypeAlias = Literal["kstat", "hstat", "moment"]
Missing: TypeAlias = Literal["none", "raise", "drop"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]

# Results, which have labels if the input had.
Estimates: TypeAlias = NDArray[Any] | Any  # an array, unless the shape of the data leaves no axis
Vector: TypeAlias = FloatArray | pd.Series
Matrix: TypeAlias = FloatArray | pd.DataFrame

# A fit's answers, which are arrays if its model was made from arrays. With `Any` in place of the
# array type, a checker accepts ``fit.params["age"]`` and still knows the methods of a Series.
FitSeries: TypeAlias = pd.Series | Any
FitFrame: TypeAlias = pd.DataFrame | Any
