"""The data arguments that the functions on arrays share."""

from typing import Any, Literal, NamedTuple, TypedDict, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._typing import NanPolicy, Numbers, Weighting
from kstats._validation import as_choice, as_row_weights, column_name, numeric_array
from kstats._validation.containers import as_pandas
from kstats._validation.data import nullable_column
from kstats.cumulants.engine.columns import in_place, is_in_place

NAN_POLICIES = get_args(NanPolicy)


class Keywords(TypedDict, total=False):
    """The keywords of an estimator that leave the type of its result alone."""

    nan_policy: NanPolicy
    weights: Numbers | None
    weight_type: Weighting
    workers: int | None


class Rounded(Keywords, total=False):
    """The same, for a float."""

    exact: Literal[False]


class Exact(Keywords):
    """The same, for a fraction, or for either if `exact` is a variable."""

    exact: bool


class Reading(NamedTuple):
    """Those keywords, as a function was given them."""

    nan_policy: NanPolicy
    weights: Any
    weight_type: Weighting
    exact: bool
    workers: int | None


def observations(
    data: Any, name: str, nan_policy: NanPolicy, *, exact: bool
) -> tuple[NDArray[Any], bool]:
    """The values for the kernels, and whether those are to skip NaN.

    As in SciPy, masked entries are left out whatever the policy.
    """
    if nan_policy == "propagate" and type(data) is np.ndarray and is_in_place(data):
        return data, False  # on a hundred values, the checks below would be a third of the call
    as_choice(nan_policy, "nan_policy", NAN_POLICIES)
    if nan_policy != "raise" and (column := nullable_column(data)) is not None:
        return column, nan_policy == "omit"
    values = in_place(numeric_array(data, name), exact=exact)
    masked = isinstance(data, np.ma.MaskedArray)
    if nan_policy == "raise" or (masked and nan_policy == "propagate"):
        missing = (values != values) & ~(np.ma.getmaskarray(data) if masked else np.False_)
        if missing.any():
            if nan_policy == "raise":
                raise ValueError(
                    f"{name} contains nan values. Pass nan_policy='omit' to skip them."
                )
            values = np.where(missing, np.inf, values)  # which gives NaN, and is never skipped
    return values, masked or nan_policy == "omit"


class JointData:
    """Observations in rows. A column is converted, and checked, only when it is asked for."""

    def __init__(self, table: Any, name: str = "table") -> None:
        table = as_pandas(table)
        self._name = name
        self._table: Any = table.to_frame() if isinstance(table, pd.Series) else table
        self.labels: pd.Index | None = None
        self.index: pd.Index | None = None
        if isinstance(self._table, pd.DataFrame):
            self.index, self.labels = self._table.axes
        elif not isinstance(table, np.ndarray) or isinstance(table, np.matrix):
            self._table = numeric_array(table, name)
        if isinstance(self._table, np.ndarray) and self._table.ndim == 1:
            self._table = self._table[:, None]
        if self._table.ndim != 2:
            raise ValueError(
                f"{name} must have one observation per row and one variable per column, but has "
                f"shape {self._table.shape}."
            )
        self.rows, self.width = self._table.shape

    def columns(
        self, which: list[int], nan_policy: NanPolicy, exact: bool = False
    ) -> tuple[list[NDArray[Any]], bool]:
        """These columns as `observations`, and whether to skip rows with NaN."""
        read = [observations(*self._column(j), nan_policy, exact=exact) for j in which]
        return [values for values, _ in read], any(skipna for _, skipna in read)

    def weights(
        self, weights: Any, weight_type: Weighting, *, exact: bool = False
    ) -> NDArray[Any] | None:
        """The checked weights of the rows, if there are any."""
        return as_row_weights(weights, weight_type, self.rows, self.index, exact=exact)

    def _column(self, j: int) -> tuple[Any, str]:
        """A column as it was given, and how an error refers to it."""
        if self.labels is None:
            return self._table[:, j], f"column {j} of {self._name}"
        return self._table.iloc[:, j], column_name(self.labels[j])
