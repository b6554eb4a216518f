"""The mean and the covariance of a table: of complete data, or under censoring or truncation."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kstats._parallel import wide_chunks
from kstats._typing import FloatArray, Limit, WeightType
from kstats._validation import as_choice, real_table, split_off
from kstats._validation.containers import as_pandas, is_frame
from kstats._validation.rounding import epsilon
from kstats._validation.variables import Variables
from kstats.models.base import FitOptions
from kstats.models.data.design import Design, row_blocks
from kstats.models.data.limits import LimitReader, limit_columns, system_bounds
from kstats.models.data.rows import RowReader
from kstats.models.data.rules import RowValues
from kstats.models.inference.results import FitEstimate
from kstats.models.inference.sandwich import Influence
from kstats.models.likelihoods.interval import HEAVY_TAIL
from kstats.models.likelihoods.newton import Optimum
from kstats.models.likelihoods.patterns import correlation_changes, pairs, symmetric
from kstats.models.likelihoods.simulated import SimulatedLikelihood, needs_simulation
from kstats.models.likelihoods.system import (
    SystemLikelihood,
    TruncatedSystemLikelihood,
    check_count,
    peak,
)
from kstats.models.normal_fit.bounds import CellBounds, HasBounds
from kstats.models.normal_fit.results import NormalFitResults, check_params
from kstats.models.system import SystemModel


def fit_normal(
    frame: ArrayLike,
    *,
    lower: Limit = None,
    upper: Limit = None,
    kind: Literal["censored", "truncated"] | None = None,
    weights: ArrayLike | None = None,
    weight_type: WeightType = None,
    skipna: bool = True,
    numeric_only: bool = False,
    **options: Any,
) -> NormalFitResults:
    """Fit a multivariate normal distribution to the rows of a table.

    Parameters
    ----------
    frame : DataFrame or array_like
        One observation in each row.
    lower, upper : float, sequence or dict, optional
        The limits: one for all columns, one for each, or a dict by label. A limit may also be a
        vector with one value for each row, or the name of a column or of a level of the index.
    kind : {"censored", "truncated"}, optional
        What the limits do: hide a value at or beyond them, as detection limits do, or keep its row
        out of the data. Either makes this a maximum-likelihood fit. Without it, the estimates are
        the sample mean and the unbiased covariance.
    weights, weight_type : optional
        As in `Tobit`. A column that is named as the weights, a limit or the clusters is not fitted.
    skipna : bool
        Drop the rows with a missing value. If False, they are an error.
    numeric_only : bool
        Leave out the columns that are not numbers.
    **options
        The keywords of `MultivariateTobit.fit`, such as ``cov_type``, ``workers`` and ``progress``.

    Returns
    -------
    NormalFitResults

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from kstats.models.normal_fit import fit_normal
    >>> draws = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.6], [0.6, 1]], 2000)
    >>> seen = pd.DataFrame(draws, columns=["a", "b"]).clip(lower=[0, -np.inf])
    >>> fit_normal(seen, lower={"a": 0}, kind="censored").cov.round(2)
          a     b
    a  0.99  0.62
    b  0.62  1.03
    """
    as_choice(kind, "kind", (None, "censored", "truncated"))
    if kind is None and not (lower is None and upper is None):
        raise ValueError(
            "With lower or upper, say what they do: kind='censored' if a value beyond them is "
            "recorded at the limit, or kind='truncated' if its row is absent."
        )
    named = NamedColumns(frame)
    lower, upper, weights = map(named.take, (lower, upper, weights), ("lower", "upper", "weights"))
    options = named.take_clusters(options)
    table = real_table(named.rest, numeric_only=numeric_only)
    if not table.values.size:
        raise ValueError(f"There is nothing to fit in data of shape {table.values.shape}.")
    data: Any = table.values
    if table.columns is not None:
        data = pd.DataFrame(data, table.index, table.columns, copy=False)
    reader = RowReader(data, None, "drop" if skipna else "raise", "skipna=True")
    reader.epsilon = epsilon(named.rest)
    reader.require(reader.endog, "The data")
    limits = LimitReader.for_outcomes(reader, lower, upper, ("lower", "upper"))
    reader.select(weights, weight_type)
    return NormalModel(reader, limits, kind).fit(**options)


class NamedColumns:
    """Takes out of a table the columns that serve as weights, limits or clusters."""

    def __init__(self, frame: Any) -> None:
        self._whole = self.rest = as_pandas(frame)

    def take(self, value: Any, name: str) -> Any:
        """The argument `name`, with the column in place of each label in it."""
        if isinstance(value, Mapping):
            return {key: self.take(entry, name) for key, entry in value.items()}
        if name == "groups" and isinstance(value, (list, tuple)) and len(value) == 2:
            return [self.take(entry, "a way of clustering") for entry in value]
        self.rest, column = split_off(self.rest, value, name, among=self._whole)
        is_limit = column is not value and name in ("lower", "upper")
        return RowValues(column, value) if is_limit else column

    def take_clusters(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options of a fit, with the columns that their ``groups`` name."""
        cov_kwds = options.get("cov_kwds") or {}
        if "groups" not in cov_kwds:
            return options
        groups = self.take(cov_kwds["groups"], "groups")
        return options | {"cov_kwds": {**cov_kwds, "groups": groups}}


class NormalModel(SystemModel[NormalFitResults]):
    """The model behind `fit_normal`."""

    _results_class = NormalFitResults
    _stored = f"{SystemModel._stored} kind"
    log = False  # whether the parameters are those of the logarithms

    def __init__(self, reader: RowReader, limits: list[LimitReader], kind: str | None) -> None:
        rows = reader.rows
        self.kind, self._limits, self._counts = kind, [], {}
        self.endog, self.exog = rows.keep(reader.endog.values), None
        if kind != "censored":
            rows.check_finite(self.endog, "The data", reader.outcomes)
        if kind is not None:
            self.endog, self._limits = limit_columns(limits, reader, censored=kind == "censored")
        self._set_up_moments(reader)
        if kind is None:
            self.df_resid = self.nobs - 1
        elif kind == "censored":
            lower, upper = self._bounds
            self._counts = rows.system_counts(lower, upper, reader.outcomes)

    def _set_up_moments(self, reader: RowReader) -> None:
        """`_set_up`, with a mean and a variance for each column, and a covariance for each pair."""
        names = reader.outcomes
        if len(set(names)) < len(names):
            names = [f"{name}[{j}]" for j, name in enumerate(names)]
        if reader.rows.nobs < 2:
            raise ValueError("A covariance needs at least two complete rows, but there is one.")
        if self.kind is not None:
            check_count(len(names))
        params = [f"{moment}:{name}" for moment in ("mean", "var") for name in names]
        params += [f"cov:{a}:{b}" for a, b in itertools.combinations(names, 2)]
        self._set_up(reader, None, params)
        self._outcomes = names

    @cached_property
    def variables(self) -> Variables:
        """The columns, which label the mean and the covariance."""
        return Variables(len(self._outcomes), self._labels)

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"{self._name().title()} Fit"

    @cached_property
    def _likelihood(self) -> SystemLikelihood:
        weights = self._rows.weights
        if self.kind == "truncated":
            values = self.endog.reshape(len(weights), -1)
            ends = zip(*((limits.left, limits.right) for limits in self._limits), strict=True)
            return TruncatedSystemLikelihood(weights, values, *map(np.column_stack, ends))
        design, bounds = Design.constant(weights), self._bounds
        if self.kind and needs_simulation(*bounds):
            return SimulatedLikelihood(design, weights, *bounds, nobs=self.nobs)
        return SystemLikelihood(design, weights, *bounds)

    @property
    def _bounds(self) -> list[FloatArray]:
        """The ends of each cell in the rows of the fit, on its scale."""
        values = self.endog.reshape(len(self._rows.weights), -1)
        return system_bounds(self._limits, values) if self.kind else [values, values]

    def _cells(self, other: Any) -> CellBounds:
        """The cells of the fit, or those of `other` in the fit's columns."""
        if self.kind == "truncated" or (self.kind is None and other is None):
            raise ValueError("Only a fit with kind='censored' has values to impute.")
        if other is None:
            return self._own_cells()
        if isinstance(other, HasBounds) and not is_frame(other):
            return CellBounds.read(other.lower, other.upper, self.variables)
        return CellBounds.at_limits(other, self._limits, self.variables)

    def _own_cells(self) -> CellBounds:
        index = self._rows.index if self._labels is not None else None
        lower, upper = self._bounds
        return CellBounds(lower, upper, index, self._labels)

    def _estimate(self, options: FitOptions) -> FitEstimate:
        if self.kind is not None:
            return super()._estimate(options)
        values, weights, n = self._likelihood.lower, self._rows.weights, self.nobs
        share, (j, k, _) = weights / weights.sum(), pairs(self.variables.count)
        # Measured from the first row, a constant column has a variance of exactly zero.
        deviations = values - values[0]
        offset = share @ deviations
        deviations -= offset
        cov = np.zeros((len(offset), len(offset)))
        for rows in wide_chunks(*values.shape):
            cov += (deviations[rows].T * share[rows]) @ deviations[rows]

        def scores() -> Iterator[tuple[slice, FloatArray]]:
            for rows in row_blocks(len(values), len(j)):
                block = deviations[rows].T
                excess = block[j] * block[k] - cov[j, k, None]
                yield rows, np.vstack([block, excess * n / (n - 1)])

        def influence() -> Influence:
            check_params(self._likelihood.size)
            return np.eye(self._likelihood.size) / weights.sum(), scores()

        params = np.concatenate([values[0] + offset, cov[j, k] * n / (n - 1)])
        covariance = options.sandwich.covariance(None, influence)
        return FitEstimate(params, peak(cov) * weights.sum(), covariance, "Sample moments")

    def _with_derived(self, params: FloatArray, changes: FloatArray) -> FloatArray:
        count = self.variables.count
        cov = symmetric(params[count:], count)
        return np.vstack([changes, correlation_changes(cov, changes[count:])])

    def _name(self) -> str:
        return f"{(self.kind or 'multivariate').capitalize()} normal"

    def _bounded_params(self) -> tuple[list[int], list[int]]:
        count = self.variables.count
        return list(range(count, 2 * count)), []

    def _diagnose(self, optimum: Optimum) -> str | None:
        likelihood = self._likelihood
        if self.kind == "truncated" and optimum.failure:
            variances, seen = likelihood.cov(optimum.at.point).diagonal(), likelihood.lower.var(0)
            if ((variances > 100 * seen) & (seen > 0)).any():
                return HEAVY_TAIL
        cause = likelihood.diagnose(optimum, self._outcomes, "the columns")
        return cause or super()._diagnose(optimum)
