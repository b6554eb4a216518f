"""The verbs of ``df.kstat``, each written once for all the views.

A verb names its estimands. `kstats.cumulants` is imported at the first verb, which keeps it out of
``import kstats``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NoReturn, TypeVar, Unpack, cast

import pandas as pd

from kstats._imports import Deferred
from kstats._names import unnamed
from kstats._storage import Stored
from kstats._typing import Integer, Order, Orders
from kstats.accessors.request import (
    AxisOptions,
    Options,
    Request,
    Settings,
)

if TYPE_CHECKING:
    from kstats.cumulants import estimands
    from kstats.umbral.estimand import Estimand, Kind
else:
    estimands = Deferred("kstats.cumulants.estimands")

Marginal = TypeVar("Marginal")  # a view's answer about each column
Joint = TypeVar("Joint")  # and about several at once


class PartialView:
    """A view that lacks some methods of a whole frame, and says why."""

    _lacks: ClassVar[dict[str, str]] = {
        "tensor": "is a whole table, so it takes all the rows. Here, use joint or joint_hstat.",
        "fit": "takes frames, groups and periods. For standard errors in windows, use kstatvar.",
    }

    if not TYPE_CHECKING:  # a checker would take it to allow any attribute

        def __getattr__(self, name: str) -> NoReturn:
            plain = f"{type(self).__name__!r} object has no attribute {name!r}"
            raise AttributeError(f"{name} {self._lacks[name]}" if name in self._lacks else plain)


@unnamed
class Verbs(Stored, ABC, Generic[Marginal, Joint]):
    """Unbiased estimates, for each column or jointly, over whatever rows the view defines."""

    def kstat(self, n: Orders = 2, **options: Unpack[Options]) -> Marginal:
        """The k-statistic of each column: the unbiased estimate of its cumulant of order `n`.

        Parameters
        ----------
        n : int or sequence of int, default 2
            The order, up to 128. A list adds an index, or a level of columns, named "order".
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
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN where there are too few observations.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.kstat([2, 3]).round(4)
                  a     b
        order
        2      12.7  12.7
        3      12.3  62.7
        """
        return self._by_order("cumulants", n, options)

    def hstat(self, n: Orders, **options: Unpack[Options]) -> Marginal:
        """The h-statistic of each column: the unbiased estimate of its central moment.

        Parameters
        ----------
        n : int or sequence of int
            The order, up to 29. A list adds an index, or a level of columns, named "order".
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
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN where there are too few observations.

        References
        ----------
        .. [1] Dwyer (1937), "Moments of any rational integral isobaric sample moment function",
           Annals of Mathematical Statistics 8.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.hstat(4).round(4)
        a     63.2
        b    495.2
        dtype: float64
        """
        return self._by_order("moment", n, options)

    def skew(self, **options: Unpack[AxisOptions]) -> Marginal:
        """The skewness of each column, k3/k2^1.5, which is the one that pandas gives.

        A ratio of unbiased estimates is consistent, but is not itself unbiased.

        Parameters
        ----------
        **options
            Any of these keywords:

            axis : {0, "index", 1, "columns"}, default 0
                With 1 or "columns", each row of a whole DataFrame is a sample.
            skipna : bool, default True
                Leave out missing values. Otherwise they give NaN, as an infinity always does.
            numeric_only : bool, default False
                Leave out the columns that do not hold numbers. Otherwise they are a TypeError.
            weights : label, Series or array_like, optional
                One for each row. A label names a column or an index level.
            weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
                Frequencies count repeated rows. The other two, which agree, take any real weights.
            exact : bool, default False
                Return fractions, exact for the numbers as given. Even orders only.
            workers : int, optional
                Threads to use: by default one, and -1 for one per CPU.

        Returns
        -------
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN for constant data, and where there are too few observations.

        References
        ----------
        .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
           Statistician 47.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.skew().round(4)
        a    0.2718
        b    1.3854
        dtype: float64
        """
        return self._by_order("standardized", 3, options)

    def kurt(self, **options: Unpack[AxisOptions]) -> Marginal:
        """The excess kurtosis of each column, k4/k2², which is the one that pandas gives.

        A ratio of unbiased estimates is consistent, but is not itself unbiased.

        Parameters
        ----------
        **options
            Any of these keywords:

            axis : {0, "index", 1, "columns"}, default 0
                With 1 or "columns", each row of a whole DataFrame is a sample.
            skipna : bool, default True
                Leave out missing values. Otherwise they give NaN, as an infinity always does.
            numeric_only : bool, default False
                Leave out the columns that do not hold numbers. Otherwise they are a TypeError.
            weights : label, Series or array_like, optional
                One for each row. A label names a column or an index level.
            weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
                Frequencies count repeated rows. The other two, which agree, take any real weights.
            exact : bool, default False
                Return fractions, exact for the numbers as given. Even orders only.
            workers : int, optional
                Threads to use: by default one, and -1 for one per CPU.

        Returns
        -------
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN for constant data, and where there are too few observations.

        References
        ----------
        .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
           Statistician 47.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.kurt().round(4)
        a   -2.6803
        b    1.7837
        dtype: float64
        """
        return self._by_order("standardized", 4, options)

    kurtosis = kurt  # as in pandas

    def standardized(self, n: Orders | Order, **options: Unpack[AxisOptions]) -> Marginal | Joint:
        """The k-statistic of order `n` over k2^(n/2), which depends on no unit of measurement.

        It is right even where those two would overflow. A ratio of unbiased estimates is
        consistent, but is not itself unbiased.

        Parameters
        ----------
        n : int, sequence of int or mapping
            The order, up to 128, or a list of orders. A mapping by label, such as
            ``{"a": 2, "b": 1}``, names one joint cumulant, over each column's k2^(order/2).
        **options
            Any of these keywords:

            axis : {0, "index", 1, "columns"}, default 0
                With 1 or "columns", each row of a whole DataFrame is a sample.
            skipna : bool, default True
                Leave out missing values. Otherwise they give NaN, as an infinity always does.
            numeric_only : bool, default False
                Leave out the columns that do not hold numbers. Otherwise they are a TypeError.
            weights : label, Series or array_like, optional
                One for each row. A label names a column or an index level.
            weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
                Frequencies count repeated rows. The other two, which agree, take any real weights.
            exact : bool, default False
                Return fractions, exact for the numbers as given. Even orders only.
            workers : int, optional
                Threads to use: by default one, and -1 for one per CPU.

        Returns
        -------
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN for constant data, and where there are too few observations.

        References
        ----------
        .. [1] Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", The
           Statistician 47.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.standardized([3, 5]).round(4)
                    a       b
        order
        3      0.2718  1.3854
        5     -9.4603  1.0660
        >>> print(df.kstat.standardized({"a": 1, "b": 1}).round(4))  # the correlation
        0.9094
        """
        if isinstance(n, (Mapping, pd.Series)):
            return self._joint("standardized", n, options, many=False)
        return self._by_order("standardized", n, options)

    def kstatvar(self, n: Orders = 2, **options: Unpack[Options]) -> Marginal:
        """The unbiased estimate of the variance of each column's k-statistic of order `n`.

        It needs 2n observations, and can be negative in a small sample.

        Parameters
        ----------
        n : int or sequence of int, default 2
            The order, up to 14. A list adds an index, or a level of columns, named "order".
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
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN where there are too few observations.

        References
        ----------
        .. [1] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
           of the London Mathematical Society (2) 30.
        .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3 and Section 3.1.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.kstatvar([1, 2]).round(4)
                    a        b
        order
        1      2.5400   2.5400
        2     -3.8767  92.1233
        """
        return self._by_order("covariance", n, options)

    def kstatcov(self, r: Integer, s: Integer, **options: Unpack[Options]) -> Marginal:
        """The unbiased estimate of the covariance of two k-statistics of each column.

        Parameters
        ----------
        r, s : int
            The two orders, which add up to at most 29.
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
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN where there are too few observations.

        References
        ----------
        .. [1] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
           of the London Mathematical Society (2) 30.
        .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 3.3 and Section 3.1.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.kstatcov(1, 2).round(4)
        a     2.46
        b    12.54
        dtype: float64
        """
        return self._marginal(estimands.covariance(r, s), options)

    def polykay(self, orders: Orders, **options: Unpack[Options]) -> Marginal:
        """The unbiased estimate of a product of each column's cumulants.

        Parameters
        ----------
        orders : sequence of int
            The order of each factor: (2, 2) is the squared variance. They add up to at most 29.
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
        float, Series or DataFrame
            Shaped and labelled like pandas' ``var()`` of the same frame, groups or windows; lazy
            on Dask. NaN where there are too few observations.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Section 3.1, equation (3.5).

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> df.kstat.polykay((2, 2)).round(4)
        a    165.1667
        b     69.1667
        dtype: float64
        """
        return self._marginal(estimands.polykay(orders), options)

    def joint(self, order: Order, **options: Unpack[Options]) -> Joint:
        """The unbiased estimate of a joint cumulant of several columns.

        Parameters
        ----------
        order : mapping or sequence of int
            The order in each column, by label as in ``{"a": 2, "b": 1}``, or by position.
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
        float or Series
            One value, or one for each group or window; lazy on Dask. A row is left out if it is
            missing in a column of positive order. NaN where too few rows remain.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Theorem 5.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> print(df.kstat.joint({"a": 2, "b": 1}).round(4))
        19.2833
        """
        return self._joint("cumulants", order, options, many=False)

    def joint_hstat(self, order: Order, **options: Unpack[Options]) -> Joint:
        """The unbiased estimate of a central product moment of several columns.

        Parameters
        ----------
        order : mapping or sequence of int
            The order in each column, by label as in ``{"a": 2, "b": 1}``, or by position.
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
        float or Series
            One value, or one for each group or window; lazy on Dask. A row is left out if it is
            missing in a column of positive order. NaN where too few rows remain.

        References
        ----------
        .. [1] Dwyer (1937), "Moments of any rational integral isobaric sample moment function",
           Annals of Mathematical Statistics 8.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> print(df.kstat.joint_hstat({"a": 2, "b": 2}).round(4))
        190.4667
        """
        return self._joint("moment", order, options, many=False)

    def joint_polykay(self, orders: Sequence[Order], **options: Unpack[Options]) -> Joint:
        """The unbiased estimate of a product of joint cumulants.

        Parameters
        ----------
        orders : sequence of mappings, or of sequences of int
            For each factor, its order in each column, by label or by position.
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
        float or Series
            One value, or one for each group or window; lazy on Dask. A row is left out if it is
            missing in a column of positive order. NaN where too few rows remain.

        References
        ----------
        .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Section 5.1, equation (5.10).

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [1, 2, 4, 8, 9], "b": [2, 3, 4, 6, 11]})
        >>> print(df.kstat.joint_polykay([{"a": 2}, {"b": 2}]).round(4))
        141.0167
        """
        return self._joint("cumulants", orders, options, many=True)

    def _by_order(self, kind: Kind, n: Orders, options: Options) -> Marginal:
        return self._marginal(estimands.orders(kind, n), options)

    def _marginal(self, wanted: Estimand | list[Estimand], options: Options) -> Marginal:
        settings = Settings.of(options)
        data = self._variables(settings)
        if not isinstance(wanted, list):
            return cast(Marginal, self._estimate(Request((wanted,), data, settings)))
        orders = pd.Index([each.factors[0][0] for each in wanted], name="order")
        return cast(Marginal, self._estimate(Request(tuple(wanted), data, settings, orders)))

    def _joint(self, kind: Kind, factors: Any, options: Options, *, many: bool) -> Joint:
        settings = Settings.of(options)
        frame = pd.DataFrame(self._variables(settings))
        wanted = estimands.joint(kind, factors, frame.shape[1], frame.columns, many=many)
        pattern, used = wanted.pattern()
        return cast(Joint, self._estimate(Request((pattern,), frame, settings, joint=used)))

    @abstractmethod
    def _variables(self, settings: Settings) -> pd.DataFrame | pd.Series:
        """The columns that get estimates."""

    @abstractmethod
    def _estimate(self, request: Request) -> Any:
        """The labelled answer."""
