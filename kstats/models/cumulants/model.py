"""The model: data and a list of cumulants, checked and ready to fit."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model, Results
from statsmodels.tools.sm_exceptions import EstimationWarning

from kstats._accuracy import warn
from kstats._storage import Parameters, Stored
from kstats._typing import FloatArray, Order, Seed, Weighting
from kstats._validation import listed
from kstats.models.cumulants.blocks import Block, stored_blocks
from kstats.models.cumulants.cell_model import CellModel
from kstats.models.cumulants.covariance import Covariance, CovarianceEstimator, CovType
from kstats.models.cumulants.estimates import Estimates
from kstats.models.cumulants.observations import DataLabels, Observations
from kstats.models.cumulants.results import CumulantsResults, CumulantsResultsWrapper
from kstats.models.data.rows import NO_DATA


class Cumulants(Stored, Model):
    """Cumulants with standard errors, confidence intervals and tests.

    Parameters
    ----------
    data : array_like, Series, DataFrame or statsmodels results
        One observation per row. A fitted model stands for its residuals: the whitened ones of WLS
        and GLS, and Pearson's of a GLM or a discrete model. Residuals are not independent, so their
        k-statistics are no longer exactly unbiased.
    order : int, list of int, mapping, or list of mappings or tuples, default 4
        Every order up to this one, or the orders in the list. A mapping by column label, such as
        ``{"a": 2, "b": 1}``, or a tuple with an order for each column names one joint cumulant; a
        list names several.
    joint : bool, default False
        Take all the joint cumulants of those total orders, and not only each column's own.
    standardized : bool, default False
        Divide by the standard deviations, which gives the correlation, skewness, excess kurtosis
        and so on. Means and variances keep their units. Such ratios are not unbiased.
    weights : array_like or str, optional
        One for each row. It may name a level of the index, or a column, which then gets no
        estimates.
    weight_type : {"frequency", "reliability", "sampling"}, default "frequency"
        Frequencies are whole numbers that say how many times each row occurred. The other two are
        any real weights, and give the same estimates: each row is one observation. The standard
        errors hold even if the weights depend on the values, as those of a survey do, except with
        ``cov_type="unbiased"``, which "sampling" therefore refuses.
    skipna : bool, default True
        Each cumulant uses the rows that are complete in its own columns, as in ``df.kstat``. If
        False, a missing value makes the cumulants of its column NaN.
    numeric_only : bool, default False
        Leave out the columns of a DataFrame that are not numeric.

    See Also
    --------
    kstat, joint_kstat : The estimates alone.
    kstats.models.cumulants.CumulantsResults : What `fit` returns.

    Notes
    -----
    The parameters are called ``k3`` for one variable, ``k3(wage)`` for a column of a table, and
    ``k2_1(wage,age)`` for a joint cumulant. Standardized ones start with ``std_``.

    References
    ----------
    .. [1] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased estimators
       of cumulants", Statistics and Computing 19, Theorems 3.1 and 5.2.
    .. [2] Fisher (1929), "Moments and product moments of sampling distributions", Proceedings of
       the London Mathematical Society (2) 30.

    Examples
    --------
    >>> import kstats
    >>> from statsmodels.datasets import nile
    >>> flow = nile.load().data["volume"]
    >>> fit = kstats.Cumulants(flow, order=4, standardized=True).fit()
    >>> fit.conf_int().round(2)
                   0         1
    k1        885.77    952.93
    k2      21126.57  36149.32
    std_k3     -0.18      0.84
    std_k4     -1.20      0.68
    """

    # The caller's table may have changed since the estimates were made; `_scaled` has not.
    _stored = "joint standardized skipna weight_type nobs endog _scaled"
    _derived = "data exog k_constant weights"
    _version = 2
    joint: bool
    standardized: bool
    skipna: bool
    weight_type: str | None
    nobs: int
    _blocks: list[Block]
    _scaled: dict[tuple[int, ...], list[FloatArray]]

    def __init__(
        self,
        data: ArrayLike | Results,
        order: Order | Sequence[Order] = 4,
        *,
        joint: bool = False,
        standardized: bool = False,
        weights: ArrayLike | None = None,
        weight_type: Weighting = "frequency",
        skipna: bool = True,
        numeric_only: bool = False,
    ) -> None:
        options: dict[str, Any] = {"joint": joint, "standardized": standardized, "skipna": skipna}
        options |= {"weights": weights, "weight_type": weight_type, "numeric_only": numeric_only}
        whole = CellModel.read(data, order, None, **options)
        Cumulants._rebuild(self, whole.cell(0))
        self._blocks = whole.blocks()

    @classmethod
    def _of(cls, model: CellModel, g: int) -> Self:
        """The model of one cell."""
        own = object.__new__(cls)
        own._rebuild(model.cell(g))
        return own

    def _attach(self, rows: Observations | None, endog: FloatArray | None) -> None:
        """Set up the statsmodels side of the model. Both are None after `remove_data`."""
        names = [self._labels.variables[j] for j in self._estimates.columns]
        data: Any = np.empty((0, len(names))) if endog is None else endog
        if self._labels.labelled:
            data = pd.DataFrame(data, rows.select(rows.index) if rows else None, names, copy=False)
        Model.__init__(self, data)
        if endog is None:
            self.endog = self.data.endog = self.data.orig_endog = None
        self._observations, self.weights = rows, rows.weights if rows else None
        self.data.ynames = names[0] if len(names) == 1 else names
        self.data.xnames = self.data.param_names = self._estimates.names
        self._data_attr += ["_observations", "_scaled", "_blocks", "weights", "data.row_labels"]

    def _parameters(self) -> Parameters:
        rows = self._observations and vars(self._observations)
        parts = {"labels": vars(self._labels), "estimates": self._estimates.to_plain()}
        return super()._parameters() | parts | {"rows": rows}

    def _rebuild(self, parameters: Parameters) -> None:
        self._labels, rows = DataLabels(**parameters["labels"]), parameters["rows"]
        weighted = rows and rows["weights"] is not None  # version 1 had only frequencies
        self._assign({"weight_type": "frequency" if weighted else None} | parameters)
        self._estimates = Estimates.from_plain(**parameters["estimates"])
        self._attach(rows and Observations(**rows), self.endog)
        self._blocks = []

    def __repr__(self) -> str:
        return f"<{self._description()}>"

    def _description(self) -> str:
        return f"Cumulants: {listed(self.data.param_names)}, {self.nobs:,} observations"

    @classmethod
    def from_formula(cls, *args: object, **kwargs: object) -> NoReturn:
        """Not offered: there are no regressors. Pass a regression's results for its residuals.

        Parameters
        ----------
        *args, **kwargs
            Ignored.

        Raises
        ------
        NotImplementedError
            Always.

        References
        ----------
        .. [1] statsmodels, ``Model.from_formula``.

        Examples
        --------
        >>> import kstats, statsmodels.api as sm
        >>> line = sm.OLS.from_formula("foodexp ~ income", sm.datasets.engel.load().data).fit()
        >>> round(float(kstats.Cumulants(line, standardized=True).fit().params["std_k3"]), 2)
        -0.67
        """
        raise NotImplementedError(
            "Cumulants takes no formula. Pass the columns, or a fitted model for its residuals."
        )

    def fit(
        self,
        cov_type: CovType | Literal["hac"] = "jackknife",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        use_t: bool = True,
        rng: Seed = None,
        progress: bool = False,
    ) -> CumulantsResults:
        """Estimate the cumulants and their covariance.

        Parameters
        ----------
        cov_type : {"jackknife", "unbiased", "cluster", "HAC", "bootstrap"}, default "jackknife"
            The delete-one jackknife, which is never negative and covers best; the exactly unbiased
            covariance from polykays; the jackknife over clusters; Newey and West's estimator, for
            rows in time order; or the covariance of resamples.
        cov_kwds : dict, optional
            ``groups``, for "cluster" and "bootstrap": a label for each row, or the name of a column
            or an index level. ``maxlags``, for "HAC": by default √n. ``n_resamples`` (999) and
            ``block_length`` (for time series), for "bootstrap".
        use_t : bool, default True
            Use Student's t in tests and intervals, and not the normal distribution.
        rng : Generator or int, optional
            The source of the bootstrap's randomness, or a seed.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        CumulantsResults
            The estimates, with standard errors, intervals, tests and a summary.

        Warns
        -----
        statsmodels.tools.sm_exceptions.EstimationWarning
            If an estimate or a standard error is NaN, as when an unbiased variance is negative.
            The warning and the summary give the cause.

        References
        ----------
        .. [1] Efron and Tibshirani (1993), "An Introduction to the Bootstrap", Chapman and Hall.
        .. [2] Di Nardo, Guarino and Senato (2009), "A new method for fast computing unbiased
           estimators of cumulants", Statistics and Computing 19, Sections 3.1 and 5.1, on polykays.
        .. [3] Newey and West (1987), "A simple, positive semi-definite, heteroskedasticity and
           autocorrelation consistent covariance matrix", Econometrica 55.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import nile
        >>> model = kstats.Cumulants(nile.load().data["volume"], order=2)
        >>> model.fit().bse.round().tolist()
        [17.0, 3786.0]
        >>> model.fit(cov_type="HAC", cov_kwds={"maxlags": 10}).bse.round().tolist()
        [35.0, 5290.0]
        """
        covariance = self._covariance(cov_type, cov_kwds, rng, progress=progress)
        results = CumulantsResults(self, covariance, use_t=bool(use_t))
        if results._problems:
            warn(" ".join(results._problems), EstimationWarning)
        return CumulantsResultsWrapper(results)

    def _covariance(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None, rng: Seed, *, progress: bool
    ) -> Covariance:
        if self._observations is None:
            raise ValueError(NO_DATA)
        parts = self._observations, self._current_blocks(), self._estimates.as_cells()
        return CovarianceEstimator(*parts, rng, progress).estimate(cov_type, cov_kwds).cell(0)

    def _completed(self, stored: Covariance) -> Covariance:
        """A covariance of version 1 with its skewness, unless that needs data or clusters."""
        settings = stored.settings
        if self._observations is None or "n_groups" in settings:
            return stored
        lags = settings.get("maxlags", settings.get("block_length", 1) - 1)
        kind, options = ("HAC", {"maxlags": lags}) if lags else ("jackknife", None)
        like = self._covariance(kind, options, None, progress=False)
        return replace(stored, skewness=like.skewness)

    def _current_blocks(self) -> list[Block]:
        """A stored model has none until they are needed again."""
        if self._observations is None:
            return []
        if not self._blocks:
            cells = self._observations.cells
            self._blocks = stored_blocks(self._estimates.parameters, self._scaled, cells)
        return self._blocks


def fit_cumulants(data: Any, order: Any = 4, **options: Any) -> CumulantsResults:
    """``Cumulants(data, order).fit()``, with each option passed to the one that takes it.

    Examples
    --------
    >>> from kstats.models.cumulants import fit_cumulants
    >>> fit_cumulants([1, 2, 4], 1, weights=[2, 1, 1], cov_type="unbiased").params
    array([2.])
    """
    of_model, of_fit = split_options(options)
    return Cumulants(data, order, **of_model).fit(**of_fit)


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of `Cumulants` and those of its fit, with their defaults."""
    of_model, of_fit = (
        {x.name: x.default for x in list(signature.parameters.values())[first:]}
        for signature, first in [
            (inspect.signature(Cumulants), 2),
            (inspect.signature(Cumulants.fit), 1),
        ]
    )
    if unknown := [name for name in options if name not in of_model | of_fit]:
        known = ", ".join(of_model | of_fit)
        raise TypeError(f"fit has no option {unknown[0]!r}. There are: {known}.")
    for name, value in options.items():
        (of_model if name in of_model else of_fit)[name] = value
    return of_model, of_fit
