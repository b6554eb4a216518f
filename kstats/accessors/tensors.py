"""The verb ``tensor``, for whole frames in memory and on Dask."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kstats._names import unnamed
from kstats._typing import Integer, NanPolicy, TensorKind
from kstats._validation import as_integer
from kstats.accessors.request import Options, Settings, stacked


class TensorRequest(NamedTuple):
    """The arguments of `tensor`."""

    order: int
    unique: bool
    kind: TensorKind
    wide: bool
    settings: Settings

    @property
    def nan_policy(self) -> NanPolicy:
        """``skipna``, in the words of the functions on arrays."""
        return "omit" if self.settings.skipna else "propagate"

    def label(self, values: NDArray[Any], columns: pd.Index) -> pd.DataFrame | pd.Series:
        """The answer, from what `kstats.kstat_tensor` gives."""
        from kstats.cumulants.engine.gram import monomials

        labels, p, order = columns.to_flat_index(), len(columns), self.order
        if order == 1:
            return pd.Series(values, columns)
        if self.unique:
            return pd.Series(values, stacked([(labels, j) for j in monomials(p, order).T]))
        if order == 2:
            return pd.DataFrame(values, columns, columns)
        others = stacked([(labels, j.ravel()) for j in np.indices((p,) * (order - 1))])
        if self.wide:
            return pd.DataFrame(values.reshape(p, len(others)), columns, others)
        return pd.DataFrame(values.reshape(len(others), p), others, columns)


@unnamed
class Tensors(ABC):
    """A view of all the rows, which has every joint estimate of an order at once."""

    def tensor(
        self,
        order: Integer,
        *,
        unique: bool = False,
        kind: TensorKind = "kstat",
        wide: bool = False,
        **options: Unpack[Options],
    ) -> pd.DataFrame | Any:
        """All joint k-statistics, or all central product moments, of one order.

        Up to order 3, cumulants and central moments are the same. What finance calls co-kurtosis
        is the fourth central moment, and not the cumulant: for that, pass ``kind="hstat"`` or
        ``"moment"``.

        A row is left out if it is missing in any column.

        Parameters
        ----------
        order : int
            The number of axes of the tensor: 2 is the covariance matrix.
        unique : bool, default False
            Return each distinct entry once.
        kind : {"kstat", "hstat", "moment"}, default "kstat"
            Unbiased cumulants; unbiased central moments; or central moments with the divisor n.
        wide : bool, default False
            Put the first axis in the index, and the others in the columns. For p variables that
            gives the p × p² co-skewness and the p × p³ co-kurtosis matrices of portfolio theory.
        **options
            Any of these keywords:

            skipna : bool, default True
                Leave out missing values. Otherwise they give NaN, as an infinity always does.
            numeric_only : bool, default False
                Leave out the columns that do not hold numbers. Otherwise they are a TypeError.
            weights : label, Series or array_like, optional
                One for each row. A label names a column or an index level.
            weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
                Frequencies count repeated rows. The other two, which agree, take any real weights.
            exact : bool, default False
                Return `fractions.Fraction` values, exact for the numbers as given.
            workers : int, optional
                Threads to use: by default one, and -1 for one per CPU.

        Returns
        -------
        DataFrame or Series
            The last axis of the tensor is in the columns, and the others are levels of the index.
            With `unique`, or at order 1, a Series that has each distinct entry once. On Dask, a
            `dask.delayed` object that computes to one of those.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 5.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.tensor(3, unique=True)
        a  a  a    12.300000
              b    19.283333
           b  b    37.383333
        b  b  b    62.700000
        dtype: float64
        >>> df.kstat.tensor(4, kind="moment", wide=True).shape
        (2, 8)
        """
        if unique and wide:
            raise ValueError(
                "unique=True gives a Series, which cannot be wide. Choose one of them."
            )
        order = as_integer(order, "order", minimum=1)
        return self._tensor(TensorRequest(order, unique, kind, wide, Settings.of(options)))

    @abstractmethod
    def _tensor(self, request: TensorRequest) -> Any:
        """The labelled answer."""
