"""What every model shares: the likelihood in the user's parameters, and `fit`."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Mapping
from typing import Any, Generic, Literal, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from kstats._accuracy import warn
from kstats._names import unnamed
from kstats._storage import Parameters, Stored
from kstats._typing import FloatArray, Labelled
from kstats._validation.arguments import as_choice, as_integer, check_size
from kstats._validation.data import check_finite, real_array
from kstats._validation.labels import by_label, listed
from kstats.models.data.formulas.syntax import MAX_COLUMNS
from kstats.models.data.limits import Limits
from kstats.models.data.rows import NO_DATA, FitRows, RowReader
from kstats.models.inference.results import FitEstimate, FitResults, FitResultsWrapper
from kstats.models.inference.sandwich import CovType, Sandwich, inverse_root
from kstats.models.likelihoods.base import Derivatives, Likelihood
from kstats.models.likelihoods.newton import Optimum, search

R = TypeVar("R", bound=FitResults)

_LARGE_FREQUENCY = 20  # a mean weight from which whole numbers are as likely to be a survey's


class FitOptions(NamedTuple):
    """The checked arguments of `fit`."""

    method: str
    start: FloatArray | None
    maxiter: int
    sandwich: Sandwich
    progress: bool


@unnamed
class BaseModel(Stored, LikelihoodModel, Generic[R]):
    """A statsmodels model on top of a `Likelihood`.

    A subclass reads its arguments and ends with `_set_up`. Its `_likelihood` is a cached
    property that needs only what is stored, so that a loaded model can build it again.
    """

    _results_class: type[R]
    _title: str
    _limits: list[Limits]  # of each outcome
    _counts: dict[str, float]  # of the kinds of row, for the summary
    _row_data: tuple[str, ...] = ()  # a subclass's attributes that have an entry for each row
    _stored = "endog exog nobs df_resid weight_type k_constant _outcomes _labels _labelled"
    _stored += " _counts _notes"
    _derived = "data weights"

    def __repr__(self) -> str:
        return f"<{self._description()}>"

    def loglike(self, params: Labelled) -> float:
        """The log likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of the results' ``params`` or by their labels.

        Returns
        -------
        float
            It is −inf where `params` are outside their range.

        References
        ----------
        .. [1] Amemiya (1984), "Tobit models: a survey", Journal of Econometrics 24.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> round(model.loglike([-1, 0.05, -0.2, 5]), 1)
        -8165.3
        """
        values = self.loglikeobs(params).sum()
        return -np.inf if np.isnan(values) else float(values)

    def loglikeobs(self, params: Labelled) -> FloatArray:
        """Each row's contribution to the log likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of the results' ``params`` or by their labels.

        Returns
        -------
        ndarray of shape (rows,)
            The contributions, each times its row's weight. A panel has one for each group.

        References
        ----------
        .. [1] Amemiya (1984), "Tobit models: a survey", Journal of Econometrics 24.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> model.loglikeobs([-1, 0.05, -0.2, 5])[:3].round(2)
        array([-2.7 , -3.17, -2.93])
        """
        likelihood = self._likelihood
        with np.errstate(all="ignore"):
            blocks = likelihood.blocks(likelihood.to_point(self._params(params)))
            return likelihood.by_observation(np.concatenate([x.value for _, _, x in blocks]))

    def score(self, params: Labelled) -> FloatArray:
        """The gradient of the log likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of the results' ``params`` or by their labels.

        Returns
        -------
        ndarray of shape (params,)
            The exact derivatives. They are zero at the estimates.

        References
        ----------
        .. [1] Amemiya (1984), "Tobit models: a survey", Journal of Econometrics 24.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> model.score([-1, 0.05, -0.2, 5]).round()
        array([  -80., -2459., -1095.,   -85.])
        """
        return self._derivatives(params)[0]

    def score_obs(self, params: Labelled) -> FloatArray:
        """Each row's contribution to the score, as robust covariances use them.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of the results' ``params`` or by their labels.

        Returns
        -------
        ndarray of shape (rows, params)
            The contributions, each times its row's weight. A panel has one for each group.

        References
        ----------
        .. [1] White (1982), "Maximum likelihood estimation of misspecified models", Econometrica
           50.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> model.score_obs([-1, 0.05, -0.2, 5])[0].round(2)
        array([ 0.12,  3.73,  1.98, -0.13])
        """
        likelihood, values = self._likelihood, self._params(params)
        slope, _ = likelihood.chain(values, np.zeros(len(values)))
        scores = np.hstack([block for _, block in likelihood.scores(likelihood.to_point(values))])
        return np.asarray(likelihood.by_observation(scores).T @ slope)

    def hessian(self, params: Labelled) -> FloatArray:
        """The second derivatives of the log likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of the results' ``params`` or by their labels.

        Returns
        -------
        ndarray of shape (params, params)
            The exact Hessian.

        References
        ----------
        .. [1] Amemiya (1984), "Tobit models: a survey", Journal of Econometrics 24.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> model.hessian([-1, 0.05, -0.2, 5])[0].round()
        array([ -171., -5056., -2414.,  -100.])
        """
        return self._derivatives(params)[1]

    def information(self, params: Labelled) -> FloatArray:
        """The observed information, whose inverse is the default covariance of the estimates.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in the order of the results' ``params`` or by their labels.

        Returns
        -------
        ndarray of shape (params, params)
            Minus the Hessian.

        References
        ----------
        .. [1] Efron and Hinkley (1978), "Assessing the accuracy of the maximum likelihood
           estimator: observed versus expected Fisher information", Biometrika 65.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> model.information(model.fit().params)[0].round()
        array([ 186., 5505., 2631.,  145.])
        """
        return -self.hessian(params)

    def fit(
        self,
        start_params: Labelled | None = None,
        *,
        method: Literal["newton", "ml", "two-step"] = "newton",
        maxiter: int = 100,
        cov_type: CovType = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = False,
        disp: bool = False,
        progress: bool = False,
    ) -> R:
        """Estimate the parameters by maximum likelihood, with their standard errors.

        Parameters
        ----------
        start_params : array_like, optional
            Where to start, in the order of the results' ``params`` or by their labels.
        method : {"newton", "two-step"}, default "newton"
            Newton's method, with exact derivatives. Only `Heckman` has ``"two-step"``, and it also
            takes ``"ml"`` for Newton's.
        maxiter : int, default 100
            The most Newton steps to take.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}, optional
            The inverse of the observed information, or a sandwich. The default is the first, but
            HC0 with sampling weights. HC1 is HC0 times n / (n − k), for k parameters. With G
            clusters the factor is G / (G − 1) · (n − 1) / (n − k).
        cov_kwds : dict, optional
            ``groups``, for ``"cluster"``: a label for each row, or the name of a column of the
            formula's data or of a level of the index. Two names, or a table of two columns,
            cluster in two ways. ``use_correction``, for that and HC1: False leaves out the factor,
            and ``"stata"`` takes Stata's, G / (G − 1) or n / (n − 1).
        use_t : bool, default False
            Use Student's t in place of the normal in tests and intervals.
        disp : bool, default False
            Print how the search ended.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        results
            The estimates, with the methods of statsmodels' results: see
            `kstats.typing.RegressionResults`.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If no maximum was found. The warning and the summary give the cause.
        statsmodels.tools.sm_exceptions.SpecificationWarning
            If the likelihood has another maximum, or is higher at an edge of its range.

        References
        ----------
        .. [1] Olsen (1978), "Note on the uniqueness of the maximum likelihood estimator for the
           Tobit model", Econometrica 46.
        .. [2] White (1982), "Maximum likelihood estimation of misspecified models", Econometrica
           50.

        Examples
        --------
        >>> import kstats
        >>> from statsmodels.datasets import fair
        >>> model = kstats.Tobit.from_formula("affairs ~ age + educ", fair.load().data, left=0)
        >>> model.fit(cov_type="cluster", cov_kwds={"groups": "occupation"}).bse.round(3)
        Intercept    1.001
        age          0.010
        educ         0.080
        sigma        0.225
        dtype: float64
        """
        sandwich = self._sandwich(cov_type, cov_kwds)
        start = None if start_params is None else self._start(start_params)
        options = FitOptions(method, start, as_integer(maxiter, "maxiter"), sandwich, progress)
        estimate = self._estimate(options)
        if estimate.failure:
            warn(f"The fit did not converge: {estimate.failure}.", ConvergenceWarning)
        elif disp:
            print(f"Converged in {estimate.iterations} steps. Log likelihood: {estimate.llf:.6f}")
        return cast(R, FitResultsWrapper(self._results_class(self, estimate, use_t=bool(use_t))))

    def _set_up(self, reader: RowReader, regressors: list[str] | None, params: list[str]) -> None:
        """Finish a constructor that has set `endog`, `exog` and `_limits`, and named the rest."""
        rows = reader.rows
        if repeated := [name for name, count in Counter(params).items() if count > 1]:
            raise ValueError(f"Two parameters would be called {repeated[0]!r}. Rename a column.")
        self._outcomes, self._labels = reader.outcomes, reader.endog.columns
        self._labelled, self._notes = rows.labels is not None, reader.notes
        self.nobs, self.weight_type = rows.nobs, rows.weight_type
        self.df_resid = self.nobs - len(params)
        self._attach(rows, regressors, params)
        guessed = self.weight_type == "frequency" and reader.guessed_weight_type
        if guessed and rows.weights.mean() >= _LARGE_FREQUENCY:
            warn(
                f"The weights are whole numbers, so the {len(rows.weights):,} rows count as "
                f"{self.nobs:,} observations. For a survey's weights that makes the standard "
                "errors far too small. Pass weight_type='sampling' or 'frequency' to say which "
                "they are.",
                SpecificationWarning,
            )

    def _attach(self, rows: FitRows | None, regressors: Any, params: list[str]) -> None:
        """Hand the data to statsmodels, which labels the results if they are in pandas."""
        endog: Any = np.empty((0, len(self._outcomes))) if rows is None else self.endog
        exog = self.exog
        if self._labelled:
            endog = pd.DataFrame(endog, rows.index if rows else None, self._outcomes, copy=False)
            exog = None if exog is None else pd.DataFrame(exog, endog.index, regressors, copy=False)
        # statsmodels' search for a constant would take longer than the fit.
        LikelihoodModel.__init__(self, endog, exog, hasconst=False)
        self.data.ynames = self._outcomes[0] if len(self._outcomes) == 1 else self._outcomes
        self.data.xnames, self.data.param_names = regressors, params
        self._kept_rows, self.weights = rows, rows and rows.weights
        self.data.missing_row_idx = rows and np.flatnonzero(~rows.kept).tolist()

    def _remove_data(self) -> None:
        self.__dict__.pop("_likelihood", None)
        for name in ("endog", "exog", "weights", "_kept_rows", *self._row_data):
            setattr(self, name, None)
        for name in ("endog", "exog", "orig_endog", "orig_exog", "missing_row_idx"):
            setattr(self.data, name, None)
        for limits in self._limits:
            limits.left = limits.right = np.empty(0)

    def _parameters(self) -> Parameters:
        return super()._parameters() | {
            "regressors": self.data.xnames,
            "param_names": self.data.param_names,
            "rows": self._kept_rows and vars(self._kept_rows),
            "limits": list(map(vars, self._limits)),
        }

    def _rebuild(self, parameters: Parameters) -> None:
        self._assign(parameters)
        self._limits = [Limits(**fields) for fields in parameters["limits"]]
        rows = parameters["rows"] and FitRows(**parameters["rows"])
        self._attach(rows, parameters["regressors"], parameters["param_names"])
        self.k_constant = self.data.k_constant = parameters["k_constant"]
        if rows is None:
            self._remove_data()

    @property
    def _rows(self) -> FitRows:
        if self._kept_rows is None:
            raise ValueError(NO_DATA)
        return self._kept_rows

    @property
    def _likelihood(self) -> Likelihood:
        raise NotImplementedError

    def _sandwich(self, cov_type: CovType, cov_kwds: Mapping[str, Any] | None) -> Sandwich:
        return Sandwich(cov_type, cov_kwds, self._rows)

    def _search(self, options: FitOptions) -> tuple[Likelihood, Optimum]:
        """Where the search for the maximum ends, and the form of the likelihood that it took."""
        likelihood, progress = self._likelihood, options.progress
        optimum = search(likelihood, options.maxiter, options.start, progress=progress)
        if optimum.failure and options.start is None and (other := likelihood.rebased()):
            again = search(other, options.maxiter, progress=progress)
            if not again.failure:
                return other, again
        return likelihood, optimum

    def _estimate(self, options: FitOptions) -> FitEstimate:
        as_choice(options.method, "method", ("newton",))
        size = self._likelihood.size
        check_size(size, MAX_COLUMNS, "The number of parameters", "Use fewer terms.")
        return self._estimate_at(*self._search(options), options.sandwich)

    def _estimate_at(
        self, likelihood: Likelihood, optimum: Optimum, sandwich: Sandwich
    ) -> FitEstimate:
        """The estimates and their covariance where a search has ended."""
        at = optimum.at
        root = inverse_root(-at.hessian, likelihood.units(at.point))
        factor = likelihood.jacobian(at.point) @ root
        notes = [] if optimum.failure else self._other_maxima(optimum)
        for note in notes:
            warn(note, SpecificationWarning)
        cov = sandwich.covariance(factor, lambda: (factor @ root.T, likelihood.scores(at.point)))
        ending = optimum.iterations, self._diagnose(optimum), notes
        params = likelihood.to_params(at.point)
        return FitEstimate(params, at.value, cov, "Maximum likelihood", *ending)

    def _other_maxima(self, optimum: Optimum) -> list[str]:
        """What to say of the other places where the search found the likelihood high."""
        notes = []
        if optimum.others:
            highest = optimum.others[0].value <= optimum.at.value
            notes.append(
                "The likelihood has more than one maximum, a sign that the model is weakly "
                f"identified or wrong. This fit is at {'the highest' if highest else 'a lower one'}"
                f", {self._describe(optimum.at)}. There is also "
                f"{' and '.join(map(self._describe, optimum.others))}, "
                "which start_params can reach."
            )
        if optimum.higher_at_edge:
            notes.append(
                "The likelihood is higher towards an edge of the parameters' range, "
                "with no maximum."
            )
        return notes

    def _describe(self, at: Derivatives) -> str:
        return f"{at.value:.2f}"

    def _description(self) -> str:
        subject = getattr(self, "formula", None) or ", ".join(self._outcomes)
        return f"{self._name()}: {textwrap.shorten(subject, 120)}, {self.nobs:,} observations"

    def _name(self) -> str:
        return type(self).__name__

    def _specification(self) -> list[tuple[str, str]]:
        """What the summary says of the model besides its title, as labelled values."""
        return []

    def _is_named(self) -> bool:
        """Whether the parameters' names say what they are, and are not just their positions."""
        return False

    def _bounded_params(self) -> tuple[list[int], list[int]]:
        """The positions of the parameters that are positive, and of the correlations."""
        return [], []

    def _diagnose(self, optimum: Optimum) -> str | None:
        """Why the search found no maximum. A subclass knows causes in its own terms."""
        if optimum.flat is None:
            return optimum.failure
        likelihood, point = self._likelihood, optimum.at.point
        # Each coefficient's move along the ridge, beside the most that a step of one unit moves it.
        basis = likelihood.basis()
        reach = np.linalg.norm(basis * likelihood.units(point), axis=1)
        share = np.abs(basis @ optimum.flat) / reach
        names = [self.data.param_names[j] for j in np.flatnonzero(share > 0.1 * share.max())]
        return f"the likelihood is flat in {listed(names)}, which the data do not determine"

    def _derivatives(self, params: Any) -> tuple[FloatArray, FloatArray]:
        likelihood, values = self._likelihood, self._params(params)
        at = likelihood.evaluate(likelihood.to_point(values))
        slope, curve = likelihood.chain(values, at.gradient)
        return at.gradient @ slope, slope.T @ at.hessian @ slope + curve

    def _params(self, params: Any, name: str = "params") -> FloatArray:
        names = self.data.param_names
        values = real_array(by_label(params, pd.Index(names), len(names), name), name)
        if values.shape != (len(names),):
            raise ValueError(
                f"{name} must have {len(names)} entries ({listed(names)}), "
                f"but has shape {values.shape}."
            )
        return values

    def _start(self, start_params: Any) -> FloatArray:
        values = self._params(start_params, "start_params")
        check_finite(values, "start_params")
        point = self._likelihood.to_point(values)
        if not np.isfinite(point).all():
            raise ValueError(
                "In start_params, a sigma or a df must be positive, and a rho inside (−1, 1)."
            )
        return point
