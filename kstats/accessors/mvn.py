"""``df.mvn``: the normal law fitted to a frame."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

import kstats

if TYPE_CHECKING:
    from kstats.kde import GaussianKDE
    from kstats.laws.normal import MultivariateNormal


class MvnAccessor:
    """The normal law with a frame's sample mean and unbiased covariance.

    Each verb of `MultivariateNormal` is here under the same name, with the same options, and goes
    by column label. Each also takes `skipna` and `numeric_only`, as `distribution` does. The law
    is fitted anew at every call: to ask it many things, keep ``df.mvn.distribution()``.

    Examples
    --------
    >>> import pandas as pd
    >>> import kstats
    >>> df = pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]})
    >>> df.mvn.mean()
    a    1.0
    b    2.0
    dtype: float64
    >>> df.mvn.moment({"a": 2, "b": 1})
    5.0
    >>> df.mvn.probability(lower={"a": 1})
    0.5
    >>> df.mvn.truncate(lower={"a": 1}).mean()
    a    1.797885
    b    2.398942
    dtype: float64
    >>> df.mvn.pdf_derivatives({"a": 0, "b": 2}, 1)
    a    0.125805
    b   -0.062903
    dtype: float64
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def distribution(
        self, *, skipna: bool = True, numeric_only: bool = False
    ) -> MultivariateNormal:
        """The fitted law itself.

        Parameters
        ----------
        skipna : bool
            Drop each row that has a missing value. If False, such a row is an error.
        numeric_only : bool
            Leave out the columns that do not hold numbers. If False, they are an error.

        Examples
        --------
        >>> pd.DataFrame({"a": [0, 1, 2], "b": [1, 3, 2]}).mvn.distribution()
        MultivariateNormal(mean={'a': 1.0, 'b': 2.0}, cov=[[1.0, 0.5], [0.5, 1.0]])
        """
        from kstats.laws.normal import sample_normal

        return sample_normal(self._frame, skipna=skipna, numeric_only=numeric_only)

    def fit(self, **options: Any) -> Any:
        """Estimate the mean and the covariance, with standard errors, as statsmodels results.

        Parameters
        ----------
        lower, upper : float, sequence or dict, optional
            Limits: one for all columns, one for each, or by label.
        kind : {"censored", "truncated"}, optional
            Whether a value beyond a limit was recorded at the limit, or its row is absent. Either
            makes this a maximum-likelihood fit.
        weights, weight_type, cov_type, maxiter, progress
            As for `Tobit` and its ``fit``.
        skipna, numeric_only : bool
            As for `distribution`.

        Returns
        -------
        NormalFitResults
            With ``summary()``, ``params`` and ``bse``. Its ``distribution`` is the fitted law.

        Examples
        --------
        >>> draws = kstats.MultivariateNormal({"a": 0, "b": 1}, [[1, 0.6], [0.6, 1]]).rvs(5000, 0)
        >>> seen = draws.assign(a=draws["a"].clip(lower=0))
        >>> seen.mvn.fit(lower={"a": 0}, kind="censored").distribution.cov().round(1)
             a    b
        a  1.0  0.6
        b  0.6  1.0
        """
        from kstats.models.normal_fit import fit_normal

        return fit_normal(self._frame, **options)

    def kde(self, bandwidth: Any = "pi", **options: Any) -> GaussianKDE:
        """A kernel density estimate of the rows. The options are those of `GaussianKDE`.

        Examples
        --------
        >>> round(pd.DataFrame({"a": [-1, 1]}).mvn.kde(1).pdf({"a": 0}), 4)
        0.242
        """
        return kstats.GaussianKDE(self._frame, bandwidth, **options)

    def mean(self, **options: Any) -> Any:
        """The sample mean. See `MultivariateNormal.mean`."""
        return self._ask("mean", options)

    def cov(self, **options: Any) -> Any:
        """The unbiased covariance. See `MultivariateNormal.cov`."""
        return self._ask("cov", options)

    def marginal(self, variables: Any, **options: Any) -> Any:
        """The law of some columns. See `MultivariateNormal.marginal`."""
        return self._ask("marginal", options, variables)

    def moment(self, order: Any, **options: Any) -> Any:
        """A product moment of the fitted law, not of the rows. See `MultivariateNormal.moment`."""
        return self._ask("moment", options, order)

    def log_moment(self, order: Any, **options: Any) -> Any:
        """A moment's sign and log-magnitude. See `MultivariateNormal.log_moment`."""
        return self._ask("log_moment", options, order)

    def moments(self, order: Any, **options: Any) -> Any:
        """Every moment up to an order. See `MultivariateNormal.moments`."""
        return self._ask("moments", options, order)

    def moment_vector(self, r: int, **options: Any) -> Any:
        """Every moment of one total order. See `MultivariateNormal.moment_vector`."""
        return self._ask("moment_vector", options, r)

    def cumulant(self, order: Any, **options: Any) -> Any:
        """A joint cumulant of the fitted law. See `MultivariateNormal.cumulant`."""
        return self._ask("cumulant", options, order)

    def mgf(self, t: Any, **options: Any) -> Any:
        """The moment generating function. See `MultivariateNormal.mgf`."""
        return self._ask("mgf", options, t)

    def pdf(self, x: Any = None, **options: Any) -> Any:
        """The density at some points, by default the rows. See `MultivariateNormal.pdf`."""
        return self._ask("pdf", options, self._frame if x is None else x)

    def logpdf(self, x: Any = None, **options: Any) -> Any:
        """The logarithm of the `pdf`. See `MultivariateNormal.logpdf`."""
        return self._ask("logpdf", options, self._frame if x is None else x)

    def cdf(self, x: Any = None, **options: Any) -> Any:
        """The cdf at some points, by default the rows. See `MultivariateNormal.cdf`."""
        return self._ask("cdf", options, self._frame if x is None else x)

    def logcdf(self, x: Any = None, **options: Any) -> Any:
        """The logarithm of the `cdf`. See `MultivariateNormal.logcdf`."""
        return self._ask("logcdf", options, self._frame if x is None else x)

    def pdf_derivative(self, x: Any, order: Any, **options: Any) -> Any:
        """One partial derivative of the density. See `MultivariateNormal.pdf_derivative`."""
        return self._ask("pdf_derivative", options, x, order)

    def pdf_derivatives(self, x: Any, r: int, **options: Any) -> Any:
        """All derivatives of one total order. See `MultivariateNormal.pdf_derivatives`."""
        return self._ask("pdf_derivatives", options, x, r)

    def probability(self, lower: Any = None, upper: Any = None, **options: Any) -> Any:
        """The probability of a box. See `MultivariateNormal.probability`."""
        return self._ask("probability", options, lower, upper)

    def log_probability(self, lower: Any = None, upper: Any = None, **options: Any) -> Any:
        """The logarithm of the `probability`. See `MultivariateNormal.log_probability`."""
        return self._ask("log_probability", options, lower, upper)

    def rvs(self, size: Any = None, rng: Any = None, **options: Any) -> Any:
        """Random draws. See `MultivariateNormal.rvs`."""
        return self._ask("rvs", options, size, rng)

    def truncate(self, lower: Any = None, upper: Any = None, **options: Any) -> Any:
        """The fitted law, restricted to a box. See `MultivariateNormal.truncate`."""
        return self._ask("truncate", options, lower, upper)

    def fold(self, **options: Any) -> Any:
        """The law of the absolute values. See `MultivariateNormal.fold`."""
        return self._ask("fold", options)

    def quadratic_form(self, *matrices: Any, **options: Any) -> Any:
        """The joint law of quadratic forms. See `MultivariateNormal.quadratic_form`."""
        return self._ask("quadratic_form", options, *matrices)

    def _ask(self, verb: str, options: dict[str, Any], *arguments: Any) -> Any:
        rows = {name: options.pop(name) for name in ("skipna", "numeric_only") if name in options}
        return getattr(self.distribution(**rows), verb)(*arguments, **options)
