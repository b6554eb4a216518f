"""What the regression models share: formulas, predictions, residuals and marginal effects."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.data import PandasData

from kstats._typing import FloatArray
from kstats._validation import Table, as_choice, check_finite
from kstats.models.base import BaseModel
from kstats.models.design import Design, Equation
from kstats.models.formulas import Formula, FormulaData
from kstats.models.limits import Limits
from kstats.models.margins import Margins, Request, marginal_effects
from kstats.models.newton import search
from kstats.models.prediction import Prediction, predicted, with_errors
from kstats.models.responses import KINDS, Response
from kstats.models.results import FitResults
from kstats.models.sample import aligned


class RegressionResults(FitResults):
    """The results of a censored, truncated, interval or selection regression.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The slopes, then ``sigma`` on its natural scale and any other parameters.
    llf, aic, bic : float
        The log likelihood and the information criteria, which count every parameter.
    nobs, df_model, df_resid : int
        The observations, the slopes of the outcome, and the observations less all parameters.
    counts : dict
        How many observations there are of each kind, such as ``"Left-censored"``.
    converged : bool
        Whether a maximum was found.
    """

    model: RegressionModel
    _factor: FloatArray

    @property
    def df_model(self) -> int:
        """The number of slopes in the equations of the outcomes."""
        return self.model.df_model

    @cached_property
    def llnull(self) -> float:
        """The log likelihood without those slopes, or NaN if it has no maximum."""
        return np.nan if np.isnan(self.llf) else self.model._null_loglike()

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all of those slopes."""
        return self._ratio_test(self.llnull, self.df_model).statistic

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`."""
        return self._ratio_test(self.llnull, self.df_model).pvalue

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo-R², 1 − llf / llnull. It changes with the units of the outcome."""
        return 1 - self.llf / self.llnull

    @property
    def fittedvalues(self) -> Any:
        """The latent mean in each row."""
        return self.predict()

    @property
    def resid(self) -> Any:
        """The outcome as it was seen, less the latent mean."""
        return self._rows(self.model._residuals(self.params))

    @property
    def resid_generalized(self) -> Any:
        """The expected error of the latent outcome, given all that was seen in its row."""
        self.model._data_likelihood()
        return self._rows(self.model._generalized_residuals(self.params))

    def predict(
        self, exog: Any = None, transform: bool = True, *, which: str = "latent", **rows: Any
    ) -> Any:
        """Predict for new rows, or for those of the fit.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows: the variables of the formulas, or else a design matrix.
        transform : bool
            Whether to put `exog` through the model's formulas.
        which : {"latent", "censored", "truncated", "probability"}
            The mean of the latent outcome; the mean of the outcome cut back to its limits; its mean
            given that it lies between them; or the probability that it does. In a `Heckman` model
            read "is selected" for "lies between them", and an unselected outcome counts as zero.
        **rows
            What else the new rows need: ``left`` and ``right``, to replace the model's limits, and
            for a model made from arrays, ``exog_scale`` or ``exog_selection``.

        Returns
        -------
        Series, DataFrame or ndarray
            NaN in an incomplete row. A model of several outcomes gives a column for each.
        """
        responses, index = self.model._respond(which, exog, transform, rows)
        values = np.column_stack([predicted(response, self.params) for response in responses])
        return self.model._label_rows(values, index)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, which: str = "latent", **rows: Any
    ) -> Prediction:
        """The predictions of `predict`, with standard errors and confidence intervals."""
        responses, index = self.model._respond(which, exog, transform, rows)
        tables = [with_errors(response, self.params, self._factor) for response in responses]
        value, se, lowest, highest = self._by_outcome(tables)
        return Prediction(value, se, lowest, highest, self._law().ppf, index, self.model._outcomes)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, float] | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        which: str | None = None,
        **limits: Any,
    ) -> Margins:
        """The effect of each regressor on a prediction, with delta-method standard errors.

        As in statsmodels, each column is a regressor of its own: ``age`` and ``I(age ** 2)`` get
        separate effects. A column that is in two equations moves in both.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average the effect over the rows; take it at the regressors' means, medians or zero; or
            give it for every row.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A derivative, an elasticity or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some regressors, by name or by position in ``exog``.
        dummy : bool
            For a column of zeros and ones, give the change from 0 to 1.
        count : bool
            For a column of counts, give half the change from one less to one more.
        which : {"latent", "censored", "truncated", "probability"}, optional
            The prediction, as in `predict`. The default is the mean of what the model observes:
            censored for a Tobit, truncated for a truncated or a selection model, else latent.
        **limits
            ``left`` and ``right``, to replace the model's limits.
        """
        request = Request(at, method, atexog, dummy, count)
        which = which or self.model._observed
        responses, _ = self.model._respond(which, None, False, limits)
        found = [
            marginal_effects(response, self.params, self._factor, self.model.weights, request)
            for response in responses
        ]
        names, effects, spreads = zip(*found, strict=True)
        cov = None
        if at != "all":
            cov = np.vstack(spreads) @ np.vstack(spreads).T
            spreads = tuple(np.linalg.norm(spread, axis=1) for spread in spreads)
        return Margins(
            names[0],
            self.model._outcomes if self.model._many else None,
            self._by_outcome(effects),
            self._by_outcome(spreads),
            cov,
            self._law(),
            {"prediction": which, "method": method, "at": at},
        )

    def remove_data(self) -> None:
        """Drop everything that has an entry for each row. Summaries and predictions still work."""
        self._fit_statistics()
        super().remove_data()
        for limits in self.model._limits:
            limits.remove_data()

    def _fit_statistics(self) -> list[tuple[str, str]]:
        rows = [("Df Model:", str(self.df_model)), *super()._fit_statistics()]
        if np.isfinite(self.llnull) and self.df_model and self.model.weight_type != "sampling":
            rows += [("LL-Null:", f"{self.llnull:.2f}"), ("LLR p-value:", f"{self.llr_pvalue:.4g}")]
        return rows

    def _rows(self, values: FloatArray) -> Any:
        return self.model._label_rows(values, self.model._sample.index)

    def _by_outcome(self, parts: Any) -> FloatArray:
        return np.stack(parts, axis=-1) if self.model._many else np.asarray(parts[0])

    def _law(self) -> Any:
        df = getattr(self, "df_resid_inference", self.df_resid)
        return stats.t(df) if self.use_t else stats.norm()


class RegressionModel(BaseModel):
    """A model whose latent outcomes are linear in regressors, with normal errors."""

    _results_class = RegressionResults
    _observed: str  # the kind of prediction that is the mean of the data
    _many = False  # whether predictions have a column for each outcome
    _equations: dict[str, Equation]  # by the name of the argument, which is also an attribute
    _limits: list[Limits]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: list[str] | None = None,
        *,
        eval_env: Any = None,
        **options: Any,
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"hours ~ age + C(region)"``. Several outcomes are joined by ``+``.
        data : DataFrame
            The variables. Text becomes categories, unless it mostly spells numbers: such a column,
            like one of dates, is refused until it is converted or written as ``C(name)``.
        subset : array_like, optional
            The rows to use, as for ``data.loc``.
        drop_cols : list of str, optional
            Columns to leave out of the design matrix.
        eval_env : dict or int, optional
            The other names that the formula may use. The default is the caller's.
        **options
            The keywords of the model. A limit or the weights may be the name of a column. A second
            equation is a formula too: ``scale="~ age"``, or ``selection="works ~ age + kids"``.
            Incomplete rows are dropped unless ``missing="raise"``.
        """
        source = FormulaData(data, subset, eval_env)
        terms, right_side = source.equation(formula)
        options = {"missing": "drop", **options}
        for name in options.keys() & {"left", "right", "weights"}:
            options[name] = source.resolve(options[name], name)
        formulas = cls._second_equation(source, options)
        formulas["exog"], exog = source.regressors(right_side)
        exog = exog.drop(columns=drop_cols) if drop_cols else exog
        model = cls(source.outcomes(terms), exog, **options)
        for name, learnt in formulas.items():
            model._equations[name] = dataclasses.replace(model._equations[name], formula=learnt)
        model.formula, model._sample.frame = formula, source.frame
        if not drop_cols and not cls._many:
            model.data = _DataWithTerms(model.data, formulas["exog"])
        return model

    @cached_property
    def df_model(self) -> int:
        """The number of slopes in the equations of the outcomes."""
        slopes = len(self._equations["exog"].names) - int(self.k_constant)
        return slopes * len(self._outcomes) if self._many else slopes

    def predict(self, params: Any, exog: Any = None, *, which: str = "latent", **rows: Any) -> Any:
        """Predict from given parameters and a design matrix. See the results' ``predict``."""
        responses, _ = self._respond(which, exog, False, rows)
        values = [predicted(response, self._params(params)) for response in responses]
        return self._label_rows(np.column_stack(values), None)

    @classmethod
    def _second_equation(cls, source: FormulaData, options: dict[str, Any]) -> dict[str, Formula]:
        """Replace a second formula among the options by its matrices, and return it by name."""
        return {}

    def _responses(self, which: str, rows: NewRows, **options: Any) -> list[Response]:
        """The prediction of each outcome."""
        raise NotImplementedError

    def _generalized_residuals(self, params: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _residuals(self, params: FloatArray) -> FloatArray:
        latent = self.predict(params)
        return np.reshape(self.endog.reshape(latent.shape) - latent, (len(latent), -1))

    def _respond(
        self, which: str, exog: Any, transform: bool, options: dict[str, Any]
    ) -> tuple[list[Response], pd.Index | None]:
        rows = NewRows(self, exog, transform)
        return self._responses(as_choice(which, "which", KINDS), rows, **options), rows.index

    def _null_loglike(self) -> float:
        full = self._data_likelihood()
        constant = Design.constant(full.designs[0].weights, self.k_constant)
        designs = [constant if design is full.designs[0] else design for design in full.designs]
        optimum = search(full.with_designs(designs), None, 100)
        return np.nan if optimum.failure else optimum.at.value

    def _note_constant(self, design: Design) -> None:
        self.k_constant = self.data.k_constant = int(design.spans_constant())

    def _label_rows(self, values: FloatArray, index: pd.Index | None) -> Any:
        """Values with a column for each outcome, in the user's kind of container."""
        if not self._many:
            return values[:, 0] if index is None else pd.Series(values[:, 0], index)
        return values if index is None else pd.DataFrame(values, index, self._outcomes)


class NewRows:
    """The rows for which to predict: those of `data`, or those of the fit if it is None."""

    def __init__(self, model: RegressionModel, data: Any, transform: bool) -> None:
        self._model, self._data, self._transform = model, data, transform
        if data is None:
            model._data_likelihood()
            table = Table(model.exog, None, model._sample.index)
        else:
            table = model._equations["exog"].matrix(data, "exog", transform)
            check_finite(np.where(np.isnan(table.values), 0, table.values), "exog", table.columns)
        self.exog, self.index, self.size = table.values, table.index, len(table.values)

    def matrix(self, name: str, given: Any, needed: bool) -> FloatArray:
        """The design matrix of a second equation, or zeros if the prediction does not use it."""
        equation = self._model._equations[name]
        if given is None and self._data is None:
            return np.asarray(getattr(self._model, name))
        if not equation.names or (given is None and not needed):
            return np.zeros((self.size, len(equation.names)))
        if given is None and (equation.labels is None or isinstance(self._data, np.ndarray)):
            raise ValueError(f"This prediction needs {name} for the new rows.")
        data = self._data if given is None else aligned(given, self.index, name)
        values = equation.matrix(data, name, self._transform).values
        if len(values) != self.size:
            raise ValueError(f"{name} has {len(values)} rows, but exog has {self.size}.")
        return values

    def limits(self, limits: Limits, left: Any, right: Any, needed: bool) -> list[FloatArray]:
        """The left and the right limit in each row."""
        if not needed:
            left, right = -np.inf, np.inf
        return limits.for_rows(self._data, self.size, self.index, left, right)


class _DataWithTerms(PandasData):
    """Shows statsmodels the terms of the formula, for `wald_test_terms` and `t_test_pairwise`.

    As properties they stay out of its pickling, which would keep the data to rebuild them.
    """

    def __init__(self, data: PandasData, formula: Formula) -> None:
        self.__dict__.update(data.__dict__, _formula=formula)

    @property
    def model_spec(self) -> Any:
        return self._formula.spec

    design_info = model_spec  # the name in statsmodels 0.14
