"""What the fitted cumulants say of each column's distribution: normality, density, quantiles."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.tools.sm_exceptions import EstimationWarning

from kstats._accuracy import warn
from kstats._names import unnamed
from kstats._typing import FloatArray, Integer, Seed, Vector
from kstats._validation import as_choice, as_integer, position, real_array
from kstats.models.cumulants.covariance import Covariance
from kstats.models.cumulants.estimates import Estimates, Shape
from kstats.models.cumulants.expansions import EdgeworthLaw, cornish_fisher, tail_mean
from kstats.models.cumulants.hypotheses import Hypotheses
from kstats.models.cumulants.normality import asymptotic_test, simulated_test
from kstats.models.cumulants.observations import DataLabels
from kstats.models.cumulants.plots import draw_density
from kstats.models.data.rows import NO_DATA
from kstats.models.inference.results import ChiSquareTest
from kstats.umbral.catalogue import MAX_ORDER

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kstats.models.cumulants.model import Cumulants

_TOO_FAR = "The data are too far from normal for the expansion. A lower order= may help."


@unnamed
class MarginalMethods:
    """The methods of `CumulantsResults` that work on one column's cumulants at a time."""

    model: Cumulants
    _labels: DataLabels
    _estimates: Estimates
    _covariance: Covariance

    def test_normality(
        self,
        column: Hashable | None = None,
        *,
        order: Integer | None = None,
        method: Literal["asymptotic", "simulated", "wald"] | None = None,
        n_resamples: Integer = 9999,
        rng: Seed = None,
        progress: bool = False,
    ) -> ChiSquareTest | pd.DataFrame:
        """Test that the cumulants from order 3 on are zero, as those of a normal distribution are.

        Parameters
        ----------
        column : label, optional
            By default, each column.
        order : int, optional
            The highest order to test. By default 4, or 3 if the fit stops there.
        method : {"asymptotic", "simulated", "wald"}, optional
            "asymptotic" adds up the squared standardized cumulants, each over its exact variance in
            normal samples, and refers that to the chi-squared distribution. At order 4 it is Jarque
            and Bera's test, adjusted for the sample size. "simulated" ranks the same statistic
            among normal samples, which has the right size at any n and order. Both need independent
            rows. "wald" uses the covariance of the fit. It is the default if that allows for
            dependence or for real weights, and "asymptotic" is otherwise.
        n_resamples : int, default 9999
            For "simulated": how many normal samples to draw.
        rng : numpy.random.Generator or int, optional
            For "simulated": the source of randomness, or its seed.
        progress : bool, default False
            For "simulated": show a progress bar.

        Returns
        -------
        ChiSquareTest or DataFrame
            The named tuple of `statistic`, `pvalue` and `df`; for the columns of a table, a
            DataFrame with a row for each.

        References
        ----------
        .. [1] Jarque and Bera (1980), "Efficient tests for normality, homoscedasticity and serial
           independence of regression residuals", Economics Letters 6.
        .. [2] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings
           of the London Mathematical Society (2) 30.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> round(fit.test_normality().pvalue, 2)
        0.34
        """
        real = self.model.weight_type not in (None, "frequency")
        if method is None:
            method = "asymptotic" if self._covariance.independent and not real else "wald"
        if as_choice(method, "method", ("asymptotic", "simulated", "wald")) != "wald" and real:
            raise ValueError(
                f"method={method!r} takes all observations to weigh the same, and would reject too "
                f"often under {self.model.weight_type} weights. Use method='wald'."
            )
        draws = as_integer(n_resamples, "n_resamples", minimum=1, maximum=10**7)
        generator = np.random.default_rng(rng)

        def test(j: int) -> ChiSquareTest:
            shape = self._shape(j, order, least=3, usual=4)
            if not shape.is_defined:
                return ChiSquareTest(np.nan, np.nan, len(shape.higher))
            if method == "wald":
                return self._wald_test_of(j, shape.order)
            if method == "simulated":
                return simulated_test(shape, draws, generator, progress=progress)
            return asymptotic_test(shape)

        if column is not None or self._labels.flat:
            return test(self._position(column))
        columns = self._columns()
        return pd.DataFrame(list(map(test, columns)), self._labels.columns[columns])

    def quantile(
        self, q: ArrayLike = 0.5, column: Hashable | None = None, *, order: Integer | None = None
    ) -> float | Vector | pd.DataFrame:
        """The Cornish-Fisher quantiles, such as the modified value at risk.

        Parameters
        ----------
        q : float or sequence of float, default 0.5
            Probabilities, strictly between 0 and 1.
        column : label, optional
            By default, each column.
        order : int, optional
            The highest cumulant to use; by default, the highest of the fit. Order 2 gives normal
            quantiles.

        Returns
        -------
        float, Series or DataFrame
            Shaped like the result of pandas' ``quantile``. One unlabelled variable gives an array.

        Warns
        -----
        statsmodels.tools.sm_exceptions.EstimationWarning
            If the expansion does not rise all the way from the median to a `q`.

        References
        ----------
        .. [1] Cornish and Fisher (1938), "Moments and cumulants in the specification of
           distributions", Revue de l'Institut International de Statistique 5.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> fit.quantile([0.05, 0.95]).round().tolist()
        [656.0, 1214.0]
        """
        return self._by_level(q, column, partial(self._quantiles, order=order))

    def expected_shortfall(
        self,
        q: ArrayLike = 0.05,
        column: Hashable | None = None,
        *,
        order: Integer | None = None,
        tail: Literal["lower", "upper"] = "lower",
    ) -> float | Vector | pd.DataFrame:
        """The mean of the Cornish-Fisher quantiles below `q`: the conditional value at risk.

        It is in the units and has the sign of the data, as `quantile` does.

        Parameters
        ----------
        q : float or sequence of float, default 0.05
            Probabilities, strictly between 0 and 1.
        column : label, optional
            By default, each column.
        order : int, optional
            The highest cumulant to use; by default, the highest of the fit. Order 2 gives the
            shortfall of a normal distribution.
        tail : {"lower", "upper"}, default "lower"
            With "upper", the mean of the quantiles above `q`, as for losses that are positive.

        Returns
        -------
        float, Series or DataFrame
            Shaped like the result of `quantile`.

        Warns
        -----
        statsmodels.tools.sm_exceptions.EstimationWarning
            If the expansion does not rise all the way from the median through 99% of the tail.

        References
        ----------
        .. [1] Cornish and Fisher (1938), "Moments and cumulants in the specification of
           distributions", Revue de l'Institut International de Statistique 5.
        .. [2] Acerbi and Tasche (2002), "On the coherence of expected shortfall", Journal of
           Banking and Finance 26.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> round(fit.quantile(0.05)), round(fit.expected_shortfall(0.05))
        (656, 613)
        """
        side = -1 if as_choice(tail, "tail", ("lower", "upper")) == "lower" else 1
        return self._by_level(q, column, partial(self._shortfalls, order=order, side=side))

    def expanded_normal(
        self, column: Hashable | None = None, *, order: Integer | None = None
    ) -> EdgeworthLaw:
        """The Edgeworth expansion of a column's distribution.

        Parameters
        ----------
        column : label, optional
            Needed if there are several.
        order : int, optional
            The highest cumulant to use; by default, the highest of the fit.

        Returns
        -------
        statsmodels.distributions.edgeworth.ExpandedNormal
            A SciPy distribution with ``pdf``, ``cdf``, ``ppf``, ``rvs`` and the rest. It is of a
            subclass that works at any order, mean and scale.

        Warns
        -----
        statsmodels.tools.sm_exceptions.EstimationWarning
            If the density is negative within 4 standard deviations of the mean.

        References
        ----------
        .. [1] Cornish and Fisher (1938), "Moments and cumulants in the specification of
           distributions", Revue de l'Institut International de Statistique 5.
        .. [2] Blinnikov and Moessner (1998), "Expansions for nearly Gaussian distributions",
           Astronomy and Astrophysics Supplement Series 130.

        Examples
        --------
        >>> import kstats
        >>> edgeworth = kstats.Cumulants([1, 3, 4, 4, 5, 5, 6, 6, 7, 9]).fit().expanded_normal()
        >>> edgeworth.cdf([3, 5]).round(3)
        array([0.168, 0.5  ])
        """
        j = self._position(column)
        mean, sd, higher, _ = self._shape(j, order, strict=True)
        law = EdgeworthLaw(mean, sd, higher)
        if (where := law.negative_at()) is not None:
            warn(
                f"The Edgeworth density of {self._labels.variables[j]!r} is negative near "
                f"{where:.4g}, so it is not a probability law. {_TOO_FAR}",
                EstimationWarning,
            )
        return law

    def plot_density(
        self,
        column: Hashable | None = None,
        *,
        order: Integer | None = None,
        bins: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the Edgeworth density and the normal one over a histogram.

        Parameters
        ----------
        column : label, optional
            Needed if there are several.
        order : int, optional
            The highest cumulant to use; by default, the highest of the fit.
        bins : int or sequence of float, optional
            The number of bins, or their edges. By default 2·n^(1/3) bins, between 8 and 80.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        References
        ----------
        .. [1] Blinnikov and Moessner (1998), "Expansions for nearly Gaussian distributions",
           Astronomy and Astrophysics Supplement Series 130.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> fit = kstats.Cumulants(nile.load().data["volume"]).fit()
        >>> fit.plot_density().get_legend_handles_labels()[1]
        ['data', 'normal', 'Edgeworth, order 4']
        """
        model, j = self.model, self._position(column)
        if model.endog is None:
            raise ValueError(NO_DATA)
        shape = self._shape(j, order, strict=True)
        values = model.endog.reshape(len(model.endog), -1)[:, self._estimates.columns.index(j)]
        return draw_density(shape, values, model.weights, self._labels.variables[j], bins, ax)

    def _by_level(
        self, q: ArrayLike, column: Hashable | None, of: Callable[[int, FloatArray], FloatArray]
    ) -> float | Vector | pd.DataFrame:
        """``of(j, z)`` for each column, at the normal quantiles of `q`, labelled as pandas does."""
        levels = real_array(q, "q")
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"q must be a number or a list, strictly between 0 and 1, not {q!r}.")
        labels, z = self._labels, special.ndtri(np.atleast_1d(levels))
        if column is not None or labels.flat:
            j = self._position(column)
            values = of(j, z)
            if not levels.ndim:
                return float(values[0])
            return pd.Series(values, levels, name=labels.columns[j]) if labels.labelled else values
        columns = self._columns()
        table = np.column_stack([of(j, z) for j in columns])
        frame = pd.DataFrame(table, np.atleast_1d(levels), labels.columns[columns])
        return frame if levels.ndim else frame.iloc[0]

    def _quantiles(self, j: int, z: FloatArray, order: Integer | None) -> FloatArray:
        shape = self._shape(j, order)
        if not shape.is_defined:
            return np.full(len(z), np.nan)
        return np.asarray(shape.mean + shape.sd * self._expansion(j, shape, z)(z))

    def _shortfalls(self, j: int, z: FloatArray, order: Integer | None, side: int) -> FloatArray:
        shape = self._shape(j, order)
        if not shape.is_defined:
            return np.full(len(z), np.nan)
        far = -side * special.ndtri_exp(special.log_ndtr(-side * z) + np.log(0.01))
        expansion = self._expansion(j, shape, np.append(z, far))
        return shape.mean + shape.sd * tail_mean(expansion, z, side)

    def _expansion(self, j: int, shape: Shape, z: FloatArray) -> Polynomial:
        """Cornish and Fisher's, with a warning unless it rises from the median to every z."""
        expansion = cornish_fisher(shape.higher)
        path = np.linspace(z.min(initial=0), z.max(initial=0), 2001)
        if len(falling := path[expansion.deriv()(path) <= 0]):
            warn(
                f"The Cornish-Fisher expansion of {self._labels.variables[j]!r} falls as q "
                f"rises at q = {special.ndtr(falling[np.argmin(abs(falling))]):.3g}, so its values "
                f"from there outwards are not quantiles. {_TOO_FAR}",
                EstimationWarning,
            )
        return expansion

    def _wald_test_of(self, j: int, order: int) -> ChiSquareTest:
        parameters = self._estimates.parameters
        chosen = [p.columns == (j,) and 2 < p.total <= order for p in parameters]
        if sum(chosen) < order - 2:
            raise ValueError(f"method='wald' needs a fit of every order from 3 to {order}.")
        rows = np.eye(len(parameters))[chosen]
        test = Hypotheses(rows, self._estimates, self._covariance).wald_test(use_f=True)
        # The statistic keeps the chi-squared scale. Its p-value allows for a noisy covariance.
        return ChiSquareTest(test.statistic * test.df_num, float(test.pvalue), test.df_num)

    def _columns(self) -> list[int]:
        """Those with cumulants of their own in the fit."""
        own = {p.columns[0] for p in self._estimates.parameters if len(p.columns) == 1}
        return sorted(own or self._estimates.columns)

    def _position(self, column: Hashable | None) -> int:
        if column is not None:
            return position(self._labels.columns, column, "column")
        if len(columns := self._columns()) > 1:
            raise ValueError(
                f"The fit has {len(columns)} columns. Name one, such as "
                f"column={self._labels.columns.tolist()[columns[0]]!r}."
            )
        return columns[0]

    def _shape(
        self,
        j: int,
        order: Integer | None,
        *,
        least: int = 2,
        usual: int = MAX_ORDER,
        strict: bool = False,
    ) -> Shape:
        """A column's cumulants up to `order`, which by default is at most `usual`.

        If the data do not give them, that is an error if `strict`, and otherwise a warning.
        """
        fitted = max((p.total for p in self._estimates.parameters if p.columns == (j,)), default=0)
        if order is None:
            order = max(min(fitted, usual), least)
        order = as_integer(order, "order", minimum=least)
        if order > fitted:
            raise ValueError(
                f"This needs the cumulants of {self._labels.variables[j]!r} up to order "
                f"{order}, which the fit does not have. Fit again with order={order}."
            )
        unknown = Shape(np.nan, np.nan, (np.nan,) * fitted, 0)
        shape: Shape = self._estimates.shapes.get(j, unknown)
        shape = shape._replace(higher=shape.higher[: order - 2])
        if not shape.is_defined:
            message = (
                f"{self._labels.variables[j]!r} has no standardized cumulants: it is constant, "
                "has fewer observations than the order, or holds a value that is not finite."
            )
            if strict:
                raise ValueError(message)
            warn(message, EstimationWarning)
        return shape
