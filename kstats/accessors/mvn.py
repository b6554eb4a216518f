"""``df.mvn``: the normal law fitted to a frame."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

import kstats
from kstats._storage import Stored

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

    from kstats._typing import Integer, Labelled, Limit, Matrix, Numbers, Order, Seed, Vector
    from kstats.laws.base import PerPoint, Selection
    from kstats.typing import CensoredCells, NormalFitResults, QuadraticForm


class MvnAccessor(Stored):
    """The normal distribution with a frame's sample mean and unbiased covariance.

    Each verb of `MultivariateNormal` is here under the same name, with the same options, and goes
    by column label. Each also takes `skipna` and `numeric_only`, as `distribution` does. The
    distribution is fitted anew at every call: to ask it many things, keep
    ``df.mvn.distribution()``.

    References
    ----------
    .. [1] Kan and Pan, "A fast algorithm for computing product moments of multivariate normal
       random variables", Section 3.
    .. [2] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
       distributions", Journal of Computational and Graphical Statistics 26, Sections 3 and 4.

    Examples
    --------
    >>> import pandas as pd
    >>> import kstats
    >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
    >>> df.mvn.moment({"a": 2, "b": 1})
    5.0
    >>> df.mvn.probability(lower={"a": 1})
    0.5
    """

    _stored = "_frame"

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def distribution(
        self, *, skipna: bool = True, numeric_only: bool = False
    ) -> kstats.MultivariateNormal:
        """The fitted distribution itself.

        Parameters
        ----------
        skipna : bool, default True
            Drop each row that has a missing value. If False, such a row is an error.
        numeric_only : bool, default False
            Leave out the columns that do not hold numbers. If False, they are an error.

        Returns
        -------
        MultivariateNormal
            Its variables have the labels of the columns.

        Raises
        ------
        ValueError
            If a value is infinite, or if fewer than two rows are complete.

        References
        ----------
        .. [1] pandas, `pandas.DataFrame.mean` and `pandas.DataFrame.cov`, whose values the
           distribution has if no entry is missing.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.distribution()
        MultivariateNormal(mean={'a': 1.0, 'b': 2.0}, cov=[[1.0, 0.5], [0.5, 1.0]])
        """
        from kstats.laws.normal import sample_normal

        return sample_normal(self._frame, skipna=skipna, numeric_only=numeric_only)

    def fit(self, **options: Any) -> NormalFitResults | Any:
        """Estimate the mean and the covariance, with standard errors, as statsmodels results.

        Parameters
        ----------
        **options
            Any of these keywords:

            ``lower``, ``upper`` : float, sequence or dict
                Limits: one for all columns, one for each, or by label. A limit may also be a vector
                with one value for each row, or the name of a column.
            ``kind`` : {"censored", "truncated"}
                Whether a value beyond a limit was recorded at the limit, or its row is absent.
                Either makes this a maximum-likelihood fit, and limits need one of them.
            ``weights``, ``weight_type``
                Weights or the name of their column, and their type, as for `Tobit`.
            ``cov_type``, ``cov_kwds``, ``maxiter``, ``progress``, ``workers``
                The standard errors and the control of the search, as for `MultivariateTobit.fit`.
            ``skipna`` : bool, default True
                Drop each row that has a missing value. If False, such a row is an error. To keep
                such rows, or to read text such as "<0.5", use `censored` and its ``fit``.
            ``numeric_only`` : bool, default False
                Leave out the columns that do not hold numbers.

        Returns
        -------
        NormalFitResults
            With ``summary()``, ``params``, ``bse`` and the fitted ``distribution``.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 4.1, for
           the truncated moments in the likelihood equations.

        Examples
        --------
        >>> import kstats
        >>> draws = kstats.MultivariateNormal({"a": 0, "b": 1}, [[1, 0.6], [0.6, 1]]).rvs(5000, 0)
        >>> seen = draws.assign(a=draws["a"].clip(lower=0))
        >>> seen.mvn.fit(lower={"a": 0}, kind="censored").distribution.cov().round(1)
             a    b
        a  1.0  0.6
        b  0.6  1.0
        """
        from kstats.models.normal_fit import fit_normal

        return fit_normal(self._frame, **options)

    def censored(
        self,
        lower: Limit = None,
        upper: Limit = None,
        *,
        below: Limit = None,
        above: Limit = None,
        decimal: Literal[".", ","] | None = None,
    ) -> CensoredCells:
        """Read results with non-detects, such as "<0.5" and "ND", as an interval for each cell.

        A blank is a missing cell. Text that cannot be read is an error, and never becomes missing.

        Parameters
        ----------
        lower, upper : float, sequence, dict or DataFrame, optional
            Limits: one for all columns, one for each, or a table with one for each cell. In a dict
            by label, a limit may also be a vector or the name of a column. They serve words such as
            "ND" and ">ULOQ", and censor each number at or beyond them. A cell that states its own
            limit keeps that.
        below, above : DataFrame, array_like or dict, optional
            Flags that make a cell's number its limit: a table like the data, or a dict from a label
            to a vector or to the name of a column. They are Booleans, or qualifiers such as "<",
            ">" and "U", which say their own side.
        decimal : {".", ","}, optional
            The decimal mark. It is needed only for text such as "1,234", which has two readings.

        Returns
        -------
        CensoredCells
            With ``lower``, ``upper``, ``summary()``, ``plot()`` and ``fit()``. It lacks the columns
            that were named as limits or flags.

        Raises
        ------
        ValueError
            If a cell has no sure meaning, or is a word with no limit. It names the column and row.

        References
        ----------
        .. [1] Helsel (2005), "Nondetects and Data Analysis: Statistics for Censored Environmental
           Data", Wiley.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"lead": ["1.2", "n.d.", "< 0,3"], "zinc": [">200", None, 35]})
        >>> df.mvn.censored(lower={"lead": 0.5})
        <CensoredCells: 3 rows, 2 columns>
           lead  zinc
        0   1.2  >200
        1  <0.5   NaN
        2  <0.3    35
        """
        from kstats.models.data.cells import CellReader
        from kstats.models.detection import CensoredCells

        return CensoredCells(*CellReader(self._frame).read(lower, upper, below, above, decimal))

    def kde(self, bandwidth: str | Numbers = "pi", **options: Any) -> kstats.GaussianKDE:
        """A kernel density estimate of the rows.

        Parameters
        ----------
        bandwidth : str, float or array_like, default "pi"
            The covariance of the kernel, or the name of a selector that `select_bandwidth` knows.
            The default is the plug-in selector.
        **options
            The keywords of `GaussianKDE`, such as ``weights``, ``diagonal`` and ``numeric_only``.

        Returns
        -------
        GaussianKDE
            Its variables have the labels of the columns.

        References
        ----------
        .. [1] Chacón and Duong (2015), "Efficient recursive algorithms for functionals based on
           higher order derivatives of the multivariate Gaussian density", Statistics and Computing
           25, Section 6.3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> round(pd.DataFrame({"a": [-1, 1]}).mvn.kde(1).pdf({"a": 0}), 4)
        0.242
        """
        return kstats.GaussianKDE(self._frame, bandwidth, **options)

    def mean(self, **options: Any) -> pd.Series | Any:
        """The sample mean of the complete rows.

        Parameters
        ----------
        **options
            The keywords ``return_error``, as for `MultivariateNormal.mean`, and ``skipna`` and
            ``numeric_only``, as for `distribution`.

        Returns
        -------
        Series
            One entry for each column.

        References
        ----------
        .. [1] pandas, `pandas.DataFrame.mean` and `pandas.DataFrame.cov`, whose values the
           distribution has if no entry is missing.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.mean()
        a    1.0
        b    2.0
        dtype: float64
        """
        return self._fitted(options).mean(**options)

    def cov(self, **options: Any) -> pd.DataFrame | Any:
        """The unbiased covariance of the complete rows.

        Parameters
        ----------
        **options
            The keywords ``return_error``, as for `MultivariateNormal.cov`, and ``skipna`` and
            ``numeric_only``, as for `distribution`.

        Returns
        -------
        DataFrame
            A positive semi-definite matrix.

        References
        ----------
        .. [1] pandas, `pandas.DataFrame.mean` and `pandas.DataFrame.cov`, whose values the
           distribution has if no entry is missing.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.cov()
             a    b
        a  1.0  0.5
        b  0.5  1.0
        """
        return self._fitted(options).cov(**options)

    def marginal(self, variables: Selection, **options: Any) -> kstats.MultivariateNormal:
        """The fitted distribution of some columns.

        Parameters
        ----------
        variables : label or list of labels
            Which columns.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        MultivariateNormal
            It is fitted to the rows that are complete in every column of the frame.

        References
        ----------
        .. [1] Eaton (1983), "Multivariate Statistics: A Vector Space Approach", Wiley.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.marginal("b")
        MultivariateNormal(mean={'b': 2.0}, cov=[[1.0]])
        """
        return self._fitted(options).marginal(variables, **options)

    def moment(self, order: Order, **options: Any) -> float | Any:
        """A product moment of the fitted distribution, not of the rows.

        Parameters
        ----------
        order : mapping or sequence of int
            The order in each column. Those that a mapping leaves out have order 0.
        **options
            The keywords ``central``, ``exact``, ``symbolic`` and ``return_error``, as for
            `MultivariateNormal.moment`, and ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float
            The moment, or what the options ask for.

        References
        ----------
        .. [1] Kan and Pan, "A fast algorithm for computing product moments of multivariate normal
           random variables", Section 3 and Proposition 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.moment({"a": 2, "b": 2}, central=True)
        1.5
        """
        return self._fitted(options).moment(order, **options)

    def log_moment(self, order: Order, **options: Any) -> tuple[float, float]:
        """The sign of a product moment and the logarithm of its magnitude, at any size.

        Parameters
        ----------
        order : mapping or sequence of int
            The order in each column. Those that a mapping leaves out have order 0.
        **options
            The keywords ``central``, as for `MultivariateNormal.log_moment`, and ``skipna`` and
            ``numeric_only``, as for `distribution`.

        Returns
        -------
        sign : float
            1, −1 or 0.
        log_abs : float
            The natural logarithm, which is −inf if the moment is zero.

        References
        ----------
        .. [1] Kan and Pan, "A fast algorithm for computing product moments of multivariate normal
           random variables", Section 3 and Proposition 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.log_moment({"a": 1000})[1], 4)
        2984.9129
        """
        return self._fitted(options).log_moment(order, **options)

    def moments(self, order: Order, **options: Any) -> pd.Series | Any:
        """Every product moment of the fitted distribution, up to an order.

        Parameters
        ----------
        order : mapping or sequence of int
            The order in each column. Those that a mapping leaves out have order 0.
        **options
            The keywords ``central``, ``exact`` and ``return_error``, as for
            `MultivariateNormal.moments`, and ``skipna`` and ``numeric_only``, as for
            `distribution`.

        Returns
        -------
        Series
            Its index has a level for each column.

        References
        ----------
        .. [1] Kan and Pan, "A fast algorithm for computing product moments of multivariate normal
           random variables", Section 3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.moments({"a": 1, "b": 1})
        a  b
        0  0    1.0
           1    2.0
        1  0    1.0
           1    2.5
        dtype: float64
        """
        return self._fitted(options).moments(order, **options)

    def moment_vector(self, r: Integer, **options: Any) -> Vector:
        """Every product moment of the fitted distribution that has one total order.

        Parameters
        ----------
        r : int
            The total order.
        **options
            The keywords ``central`` and ``unique``, as for `MultivariateNormal.moment_vector`, and
            ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        Series
            Each moment is indexed by its r columns.

        References
        ----------
        .. [1] Chacón and Duong (2015), "Efficient recursive algorithms for functionals based on
           higher order derivatives of the multivariate Gaussian density", Statistics and Computing
           25, Section 6.1, equation (9).

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.moment_vector(2, unique=True)
        a  a    2.0
           b    2.5
        b  b    5.0
        dtype: float64
        """
        return self._fitted(options).moment_vector(r, **options)

    def cumulant(self, order: Order, **options: Any) -> float | Any:
        """A joint cumulant of the fitted distribution. For those of the rows, use ``df.kstat``.

        Parameters
        ----------
        order : mapping or sequence of int
            The order in each column. Those that a mapping leaves out have order 0.
        **options
            The keywords ``return_error``, as for `MultivariateNormal.cumulant`, and ``skipna`` and
            ``numeric_only``, as for `distribution`.

        Returns
        -------
        float
            A mean, a covariance, or from the third order zero.

        References
        ----------
        .. [1] Eaton (1983), "Multivariate Statistics: A Vector Space Approach", Wiley.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.cumulant({"a": 1, "b": 1})
        0.5
        """
        return self._fitted(options).cumulant(order, **options)

    def mgf(self, t: Labelled, **options: Any) -> PerPoint:
        """The moment generating function E[exp(t'X)] of the fitted distribution.

        Parameters
        ----------
        t : DataFrame, mapping or array_like
            Points, by column label or with the columns along the last axis.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Eaton (1983), "Multivariate Statistics: A Vector Space Approach", Wiley.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.mgf({"a": 1, "b": 0}), 4)
        4.4817
        """
        return self._fitted(options).mgf(t, **options)

    def pdf(self, x: Labelled | None = None, **options: Any) -> PerPoint:
        """The fitted density.

        Parameters
        ----------
        x : DataFrame, mapping or array_like, optional
            Points, by column label or with the columns along the last axis. The default is the
            rows of the frame.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 2.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.pdf().round(4)
        0    0.0944
        1    0.0944
        2    0.0944
        dtype: float64
        """
        return self._fitted(options).pdf(self._frame if x is None else x, **options)

    def logpdf(self, x: Labelled | None = None, **options: Any) -> PerPoint:
        """The logarithm of the fitted density.

        Parameters
        ----------
        x : DataFrame, mapping or array_like, optional
            Points, by column label or with the columns along the last axis. The default is the
            rows of the frame.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 2.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.logpdf({"a": 100, "b": 0}), 2)
        -6670.36
        """
        return self._fitted(options).logpdf(self._frame if x is None else x, **options)

    def marginal_pdf(self, x: Labelled, variables: Selection, **options: Any) -> PerPoint:
        """The fitted density of some columns.

        Parameters
        ----------
        x : DataFrame, mapping or array_like
            Points, by column label or with the columns along the last axis.
        variables : label or list of labels
            Which columns.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 2.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.marginal_pdf([1, 2], "a").round(4)
        array([0.3989, 0.242 ])
        """
        return self._fitted(options).marginal_pdf(x, variables, **options)

    def marginal_logpdf(self, x: Labelled, variables: Selection, **options: Any) -> PerPoint:
        """The logarithm of the fitted density of some columns.

        Parameters
        ----------
        x : DataFrame, mapping or array_like
            Points, by column label or with the columns along the last axis.
        variables : label or list of labels
            Which columns.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 2.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.marginal_logpdf(101, "a"), 4)
        -5000.9189
        """
        return self._fitted(options).marginal_logpdf(x, variables, **options)

    def cdf(self, x: Labelled | None = None, **options: Any) -> PerPoint:
        """The fitted probability that X ≤ x in every column.

        Parameters
        ----------
        x : DataFrame, mapping or array_like, optional
            Points, by column label or with the columns along the last axis. The default is the
            rows of the frame.
        **options
            The keywords ``rtol``, ``workers`` and ``progress``, as for `MultivariateNormal.cdf`,
            and ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Genz (1992), "Numerical computation of multivariate normal probabilities", Journal of
           Computational and Graphical Statistics 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.cdf().round(4)
        0    0.0625
        1    0.4687
        2    0.4687
        dtype: float64
        """
        return self._fitted(options).cdf(self._frame if x is None else x, **options)

    def logcdf(self, x: Labelled | None = None, **options: Any) -> PerPoint:
        """The logarithm of the fitted probability that X ≤ x in every column.

        Parameters
        ----------
        x : DataFrame, mapping or array_like, optional
            Points, by column label or with the columns along the last axis. The default is the
            rows of the frame.
        **options
            The keywords ``rtol``, ``workers`` and ``progress``, as for `MultivariateNormal.logcdf`,
            and ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Genz (1992), "Numerical computation of multivariate normal probabilities", Journal of
           Computational and Graphical Statistics 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.logcdf({"a": -99, "b": 2}), 2)
        -5005.52
        """
        return self._fitted(options).logcdf(self._frame if x is None else x, **options)

    def pdf_derivative(self, x: Labelled, order: Order, **options: Any) -> PerPoint:
        """One partial derivative of the fitted density.

        Parameters
        ----------
        x : DataFrame, mapping or array_like
            Points, by column label or with the columns along the last axis.
        order : mapping or sequence of int
            The order in each column. Those that a mapping leaves out have order 0.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each point.

        References
        ----------
        .. [1] Chacón and Duong (2015), "Efficient recursive algorithms for functionals based on
           higher order derivatives of the multivariate Gaussian density", Statistics and Computing
           25, Section 5.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.pdf_derivative({"a": 0, "b": 2}, {"a": 1}), 6)
        0.125805
        """
        return self._fitted(options).pdf_derivative(x, order, **options)

    def pdf_derivatives(self, x: Labelled, r: Integer, **options: Any) -> Vector | Matrix:
        """All partial derivatives of the fitted density of one total order.

        Parameters
        ----------
        x : DataFrame, mapping or array_like
            Points, by column label or with the columns along the last axis.
        r : int
            The total order.
        **options
            The keywords ``unique``, as for `MultivariateNormal.pdf_derivatives`, and ``skipna`` and
            ``numeric_only``, as for `distribution`.

        Returns
        -------
        Series or DataFrame
            The derivatives lie along the last axis. Each is labelled with its r columns.

        References
        ----------
        .. [1] Chacón and Duong (2015), "Efficient recursive algorithms for functionals based on
           higher order derivatives of the multivariate Gaussian density", Statistics and Computing
           25, Section 5.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.pdf_derivatives({"a": 0, "b": 2}, 1)
        a    0.125805
        b   -0.062903
        dtype: float64
        """
        return self._fitted(options).pdf_derivatives(x, r, **options)

    def probability(
        self, lower: Limit = None, upper: Limit = None, **options: Any
    ) -> PerPoint | Any:
        """The fitted probability of the box lower ≤ X ≤ upper, or of each of many boxes.

        Parameters
        ----------
        lower, upper : float, mapping or array_like, optional
            A number bounds every column. None, an infinity and a label left out mean no bound.
        **options
            The keywords ``constraints``, ``rtol``, ``return_error``, ``workers`` and ``progress``,
            as for `MultivariateNormal.probability`, and ``skipna`` and ``numeric_only``, as for
            `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each box.

        References
        ----------
        .. [1] Genz (1992), "Numerical computation of multivariate normal probabilities", Journal of
           Computational and Graphical Statistics 1.
        .. [2] Botev (2017), "The normal law under linear restrictions: simulation and estimation
           via minimax tilting", Journal of the Royal Statistical Society B 79.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.probability(lower={"a": 1, "b": 2}), 6)
        0.333333
        """
        return self._fitted(options).probability(lower, upper, **options)

    def log_probability(
        self, lower: Limit = None, upper: Limit = None, **options: Any
    ) -> PerPoint | Any:
        """The logarithm of the fitted probability of a box, right even where that underflows.

        Parameters
        ----------
        lower, upper : float, mapping or array_like, optional
            A number bounds every column. None, an infinity and a label left out mean no bound.
        **options
            The keywords ``constraints``, ``rtol``, ``return_error``, ``workers`` and ``progress``,
            as for `MultivariateNormal.log_probability`, and ``skipna`` and ``numeric_only``, as for
            `distribution`.

        Returns
        -------
        float, numpy.ndarray or Series
            One value for each box.

        References
        ----------
        .. [1] Genz (1992), "Numerical computation of multivariate normal probabilities", Journal of
           Computational and Graphical Statistics 1.
        .. [2] Botev (2017), "The normal law under linear restrictions: simulation and estimation
           via minimax tilting", Journal of the Royal Statistical Society B 79.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> round(df.mvn.log_probability(lower={"a": 101}), 4)
        -5005.5242
        """
        return self._fitted(options).log_probability(lower, upper, **options)

    def rvs(
        self, size: Integer | Sequence[Integer] | None = None, rng: Seed = None, **options: Any
    ) -> Vector | Matrix:
        """Random draws from the fitted distribution.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many. The default is a single point.
        rng : numpy.random.Generator or seed, optional
            Anything that `numpy.random.default_rng` takes.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        Series, DataFrame or numpy.ndarray
            The columns make the last axis.

        References
        ----------
        .. [1] Eaton (1983), "Multivariate Statistics: A Vector Space Approach", Wiley.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.rvs(10_000, rng=0).cov().round(1)
             a    b
        a  1.0  0.5
        b  0.5  1.0
        """
        return self._fitted(options).rvs(size, rng, **options)

    def truncate(
        self, lower: Limit = None, upper: Limit = None, **options: Any
    ) -> kstats.TruncatedNormal | Any:
        """The fitted distribution, restricted to a box. To fit truncated data, use `fit`.

        Parameters
        ----------
        lower, upper : float, mapping or array_like, optional
            A number bounds every column. None, an infinity and a label left out mean no bound.
        **options
            The keywords ``constraints`` and ``rtol``, as for `MultivariateNormal.truncate`, and
            ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        TruncatedNormal or ConstrainedDistribution
            The second with ``constraints``. Its variables have the labels of the columns.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 4.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.truncate(lower={"a": 1}).mean()
        a    1.797885
        b    2.398942
        dtype: float64
        """
        return self._fitted(options).truncate(lower, upper, **options)

    def fold(self, **options: Any) -> kstats.FoldedNormal:
        """The distribution of the absolute values, under the fitted distribution.

        Parameters
        ----------
        **options
            The keywords ``rtol``, as for `MultivariateNormal.fold`, and ``skipna`` and
            ``numeric_only``, as for `distribution`.

        Returns
        -------
        FoldedNormal
            Its variables have the labels of the columns.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 3.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.fold().mean()
        a    1.166631
        b    2.016981
        dtype: float64
        """
        return self._fitted(options).fold(**options)

    def quadratic_form(self, *matrices: Numbers, **options: Any) -> QuadraticForm:
        """The joint distribution of quadratic forms X'A X, under the fitted distribution.

        Parameters
        ----------
        *matrices : array_like or DataFrame
            Square, and not necessarily symmetric. A DataFrame is aligned by label.
        **options
            The keywords ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        QuadraticForm
            It gives their joint moments and cumulants.

        References
        ----------
        .. [1] Chacón and Duong (2015), "Efficient recursive algorithms for functionals based on
           higher order derivatives of the multivariate Gaussian density", Statistics and Computing
           25, Section 6.2.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.quadratic_form([[1, 0], [0, 1]]).mean()
        array([7.])
        """
        return self._fitted(options).quadratic_form(*matrices, **options)

    def plot(self, variables: Selection = None, **options: Any) -> Axes:
        """Draw the fitted density of one column as a curve, or of two as filled contours.

        Parameters
        ----------
        variables : label or list of labels, optional
            One or two columns. The default is all of them.
        **options
            The keyword ``ax`` and Matplotlib's styles, as for `MultivariateNormal.plot`, and
            ``skipna`` and ``numeric_only``, as for `distribution`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        References
        ----------
        .. [1] Kan and Robotti (2017), "On moments of folded and truncated multivariate normal
           distributions", Journal of Computational and Graphical Statistics 26, Section 2.

        Examples
        --------
        >>> import pandas as pd
        >>> import kstats
        >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
        >>> df.mvn.plot("b").get_xlabel()
        'b'
        """
        return self._fitted(options).plot(variables, **options)

    def _fitted(self, options: dict[str, Any]) -> kstats.MultivariateNormal:
        """The law. Its own options are taken out of `options`, which leaves those of a verb."""
        own = {name: options.pop(name) for name in ("skipna", "numeric_only") if name in options}
        return self.distribution(**own)
