"""What the regression models share: their equations, and making one from a formula."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.data import PandasData
from statsmodels.tools.sm_exceptions import SpecificationWarning

from kstats._accuracy import warn
from kstats._names import unnamed
from kstats._storage import Parameters
from kstats._typing import BoolArray, FloatArray, Labelled, Limit
from kstats.models.base import BaseModel
from kstats.models.data.design import Design
from kstats.models.data.equation import Equation
from kstats.models.data.formula_data import FormulaData, Outcome
from kstats.models.data.formulas.formula import ModelFormula
from kstats.models.data.formulas.syntax import equation
from kstats.models.data.offsets import Offset, read_offsets
from kstats.models.data.rows import FitRows, RowReader
from kstats.models.inference.prediction import predicted
from kstats.models.inference.predictors import LimitedPredictor, NewData, NewRows, Predictor, Which
from kstats.models.inference.regression_results import RegressionResults
from kstats.models.likelihoods.newton import search

R = TypeVar("R", bound=RegressionResults)


@unnamed
class RegressionModel(BaseModel[R]):
    """A model whose latent outcomes are linear in regressors."""

    _predictor_class: type[Predictor] = LimitedPredictor
    _observed: Which  # the kind of prediction that is the mean of the data
    _many = False  # whether predictions have a column for each outcome
    _equations: dict[str, Equation]  # by the name of the argument, which is also an attribute
    _offsets: list[Offset]  # of each outcome, or none
    _version = 2

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Labelled,
        subset: ArrayLike | slice | Callable[[pd.DataFrame], ArrayLike] | None = None,
        drop_cols: list[str] | None = None,
        *,
        eval_env: Mapping[str, object] | int | None = None,
        **options: Any,
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"hours ~ age + C(region)"``. Several outcomes are joined by ``+``. A dot
            stands for the columns that no other argument takes.
        data : DataFrame or dict
            The variables. Text becomes categories, unless it mostly spells numbers: such a column,
            like one of dates, is refused until it is converted or written as ``C(name)``.
        subset : array_like, optional
            The rows to use, as for ``data.loc``.
        drop_cols : list of str, optional
            Columns to leave out of the design matrix.
        eval_env : dict or int, optional
            The other names that the formula may use. The default is the caller's.
        **options
            The keywords of the model. A limit, the offset or the weights may be the name of a
            column or of a level of the index, or an expression such as ``"np.log(lod)"``; a panel's
            groups may be such a name. A second equation is a formula too: ``scale="~ age"``, or
            ``selection="works ~ age + kids"``. Incomplete rows are dropped, before the formulas are
            evaluated, unless ``missing="raise"``.

        Returns
        -------
        model
            Call its `fit`.

        Warns
        -----
        statsmodels.tools.sm_exceptions.SpecificationWarning
            If a level, or a cell of an interaction, has no row in the fit and is left out; or if
            two levels of a column of text differ only in case or spaces.

        References
        ----------
        .. [1] Wilkinson and Rogers (1973), "Symbolic description of factorial models for analysis
           of variance", Applied Statistics 22.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> data = fair.load().data
        >>> kstats.Tobit.from_formula("affairs ~ age + C(religious)", data, left=0, scale="~ age")
        <Tobit: affairs ~ age + C(religious), 6,366 observations>
        """
        terms, text = equation(formula)
        source = FormulaData(data, subset, eval_env)
        source.outcomes = cls._left_side(source, terms, options)
        for name in options.keys() & {"left", "right", "offset"}:
            options[name] = source.limit(options[name], name)
        options["weights"] = source.weights(options.get("weights"))
        if "groups" in options:
            options["groups"] = source.groups(options["groups"])
        texts = {"exog": text} | cls._second_equation(source, options, text)
        sides = {name: source.right_side(text) for name, text in texts.items()}
        endog, rows, active = source.select(sides, cls._require, options)

        dropped = [drop_cols] if isinstance(drop_cols, str) else list(drop_cols or ())
        formulas = {}
        for name, side in sides.items():
            used = (active, dropped) if name == "exog" else (rows, ())
            formulas[name], options[name] = side.learn(rows, *used)
        options["missing"] = "drop"
        model = cls(endog, options.pop("exog"), **options)
        for name, learnt in formulas.items():
            model._equations[name] = dataclasses.replace(model._equations[name], formula=learnt)
        model.formula, model._rows.frame = formula, source.with_outside_variables()
        model._show_terms()
        for note in dict.fromkeys(note for side in sides.values() for note in side.notes):
            warn(note, SpecificationWarning)
            model._notes.append(note)
        return model

    @property
    def offset(self) -> FloatArray | None:
        """The offset in each row, or None. A model of several outcomes has a column for each."""
        if not self._offsets or self._kept_rows is None:
            return None
        values = np.column_stack([offset.values for offset in self._offsets])
        return values if self._many else values[:, 0]

    @cached_property
    def df_model(self) -> int:
        """The number of slopes in the equations of the outcomes."""
        return len(self._slopes)

    def predict(
        self, params: Labelled, exog: NewData = None, *, which: Which = "latent", **rows: Limit
    ) -> FloatArray:
        """Predict from any parameters. To predict from the estimates, use the results' method.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of the results' ``params`` or by their labels.
        exog : array_like, optional
            The design matrix of new rows. The default is that of the fit.
        which : {"latent", "censored", "truncated", "probability"}, default "latent"
            The mean of the latent outcome; the mean of the outcome cut back to its limits; its mean
            given that it lies between them; or the probability that it does. In a `Heckman` model
            read "is selected" for "lies between them", and an unselected outcome counts as zero.
        **rows
            What else the new rows need, as in the results' ``predict``.

        Returns
        -------
        ndarray
            One entry for each row. A model of several outcomes gives a column for each.

        References
        ----------
        .. [1] Amemiya (1984), "Tobit models: a survey", Journal of Econometrics 24.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> model.predict([-1, 0.05, -0.2, 5], [[1, 30, 12]], which="probability").round(3)
        array([0.352])
        """
        checked = self._params(params)
        responses, _ = self._predictor_at(checked).respond(which, exog, rows, transform=False)
        values = np.column_stack([predicted(each, checked) for each in responses])
        return values if self._many else values[:, 0]

    @classmethod
    def _left_side(
        cls, source: FormulaData, terms: list[str], options: dict[str, Any]
    ) -> list[Outcome]:
        """The outcomes of a formula. Any options for reading them are taken out."""
        return [source.outcome(term) for term in terms]

    @classmethod
    def _second_equation(
        cls, source: FormulaData, options: dict[str, Any], first: str
    ) -> dict[str, str]:
        """Take a second formula out of the options, and return its right side by its argument."""
        return {}

    @classmethod
    def _require_outcome(cls, reader: RowReader, selected: Any = None) -> BoolArray | bool:
        """Mark the rows that lack their outcome, and return those that use its regressors."""
        if not cls._many:
            reader.outcome()  # which refuses several columns
        reader.require(reader.endog, reader.endog_name)
        return True

    @classmethod
    def _require(cls, reader: RowReader, options: Mapping[str, Any]) -> BoolArray | bool:
        """`_require_outcome`, and the same for the options that every row needs."""
        active = cls._require_outcome(reader, options.get("selected"))
        read_offsets(reader, options.get("offset"), many=cls._many, where=active)
        return active

    def _less_offset(self, values: FloatArray) -> FloatArray:
        """Outcomes, bounds or limits as a likelihood sees them, which knows of no offset."""
        return values if (offset := self.offset) is None else values - offset

    def _set_up_equations(self, reader: RowReader, params: list[str]) -> None:
        """`_set_up`, once the equations are set too. Collinear columns are refused."""
        mean = self._equations["exog"]
        self._set_up(reader, mean.names, params)
        design = self._likelihood.designs[0]
        has_constant = mean.constant is not None or design.spans_constant()
        self.k_constant = self.data.k_constant = int(has_constant)

    def _attach(self, rows: FitRows | None, regressors: Any, params: list[str]) -> None:
        super()._attach(rows, regressors, params)
        matrices = {name: getattr(self, name) for name in self._equations}
        index = self.data.orig_endog.index if self._labelled else None
        own = None if rows is None else NewRows(None, index, matrices)
        outcomes = self._outcomes if self._many else None
        parts = self._equations, self._limits, self._offsets, outcomes, self._labels
        self._predictor = self._predictor_class(*parts, own, **self._predictor_options())

    def _predictor_options(self) -> dict[str, Any]:
        """What the model's own kind of predictor needs besides."""
        return {}

    def _predictor_at(self, params: FloatArray) -> Predictor:
        """The predictor for these parameters, which most need not know beforehand."""
        return self._predictor

    def _remove_data(self) -> None:
        super()._remove_data()
        self._predictor.fitted = None
        for offset in self._offsets:
            offset.values = np.empty(0)

    def _design(self, name: str, values: FloatArray, weights: FloatArray) -> Design:
        return Design(values, self._equations[name].names, weights, self._rows.called(name))

    def _show_terms(self) -> None:
        """Let statsmodels see the terms of the formula, if the parameters are all its columns."""
        mean = self._equations["exog"]
        if mean.formula and not self._many and len(mean.formula.spec.column_names) == mean.width:
            self.data: PandasData = _DataWithTerms(self.data, mean.formula)

    def _parameters(self) -> Parameters:
        return super()._parameters() | {
            "formula": getattr(self, "formula", None),
            "equations": {name: vars(each) for name, each in self._equations.items()},
            "offsets": list(map(vars, self._offsets)),
        }

    def _rebuild(self, parameters: Parameters) -> None:
        self._equations = {name: Equation(**x) for name, x in parameters["equations"].items()}
        self._offsets = [Offset(**x) for x in parameters.get("offsets", ())]  # none in version 1
        super()._rebuild(parameters)
        if parameters["formula"] is not None:
            self.formula = parameters["formula"]
            self._show_terms()

    @property
    def _count(self) -> int:
        """The number of latent outcomes."""
        return len(self._outcomes) if self._many else 1

    @property
    def _slopes(self) -> list[int]:
        """The positions of the `df_model` slopes. Of a full set of dummies, the first is not."""
        mean = self._equations["exog"]
        skipped, k = (mean.constant or 0) if self.k_constant else None, len(mean.names)
        return [j for j in range(self._count * k) if j % k != skipped]

    def _is_named(self) -> bool:
        return all(x.labels is not None for x in self._equations.values() if x.names)

    def _generalized_residuals(self, params: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _residuals(self, params: FloatArray) -> FloatArray:
        latent = self.predict(params)
        return np.reshape(self.endog.reshape(latent.shape) - latent, (len(latent), -1))

    def _null_loglike(self) -> float:
        full = self._likelihood
        constant = Design.constant(full.designs[0].weights, self.k_constant)
        designs = [constant if design is full.designs[0] else design for design in full.designs]
        optimum = search(full.with_designs(designs), 100)
        return np.nan if optimum.failure else optimum.at.value


class _DataWithTerms(PandasData):
    """Shows statsmodels the terms of the formula, for `wald_test_terms` and `t_test_pairwise`.

    As properties they stay out of its pickling, which would keep the data to rebuild them.
    """

    def __init__(self, data: PandasData, formula: ModelFormula) -> None:
        self.__dict__.update(data.__dict__, _formula=formula)

    @property
    def model_spec(self) -> Any:
        return self._formula.spec

    design_info = model_spec  # the name in statsmodels 0.14
