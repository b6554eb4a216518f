"""What the models of several censored outcomes share: threads, and a simulated likelihood."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from kstats._accuracy import warn
from kstats._names import unnamed
from kstats._parallel import scheduled
from kstats._storage import Parameters
from kstats._typing import FitSeries, FloatArray, Labelled
from kstats._validation import as_choice, as_workers, check_size
from kstats.models.base import BaseModel, FitOptions
from kstats.models.data.formulas.syntax import MAX_COLUMNS
from kstats.models.inference.results import FitEstimate, FitResults
from kstats.models.inference.sandwich import CovType, square_root
from kstats.models.likelihoods.simulated import MOST_POINTS, SimulatedLikelihood, search_in_stages
from kstats.truncated.boxes.replicates import STANDARD_ERRORS
from kstats.truncated.censored import REPLICATES

R = TypeVar("R", bound=FitResults)

TOLERANCE = 0.1  # of the simulation error, over the standard error


@dataclasses.dataclass(frozen=True)
class SimulatedEstimate(FitEstimate):
    """An estimate from a simulated likelihood."""

    simulation_error: FloatArray | None = None


@unnamed
class SystemResults(FitResults):
    """The results of a `SystemModel`."""

    @property
    def simulation_error(self) -> FitSeries:
        """How far each of ``params`` may be from the exact maximum, because of simulation.

        It is four standard deviations of that error, plus its bias, and is kept under a tenth of
        ``bse``. It is zero unless some row has more than six censored values.
        """
        errors = np.array(getattr(self._estimate, "simulation_error", np.zeros(len(self.params))))
        return pd.Series(errors, self.model.data.param_names) if self.model._labelled else errors

    def _rebuild(self, parameters: Parameters) -> None:
        fields = dict(parameters)
        errors = fields.pop("simulation_error", None)
        super()._rebuild(fields)
        if errors is not None:
            self._estimate = SimulatedEstimate(**vars(self._estimate), simulation_error=errors)


@unnamed
class SystemModel(BaseModel[R]):
    """A model whose likelihood is a `SystemLikelihood`."""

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
        workers: int | None = None,
    ) -> R:
        """Estimate the parameters by maximum likelihood, with their standard errors.

        If some row has more than six censored outcomes, the likelihood is simulated on fixed
        quasi-random points: as many as keep each ``simulation_error`` under a tenth of its standard
        error. The same call gives the same answer.

        Parameters
        ----------
        start_params, method, maxiter, cov_type, cov_kwds, use_t, disp, progress : optional
            As in `Tobit.fit`.
        workers : int, optional
            The number of threads, or -1 for one on each CPU. The answer does not depend on it.

        Returns
        -------
        results
            The estimates, with the methods of statsmodels' results: see
            `kstats.typing.MultivariateTobitResults`.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If no maximum was found. The warning and the summary give the cause.
        AccuracyWarning
            If the most points leave a larger simulation error.

        References
        ----------
        .. [1] Louis (1982), "Finding the observed information matrix when using the EM algorithm",
           Journal of the Royal Statistical Society B 44.
        .. [2] Botev (2017), "The normal law under linear restrictions: simulation and estimation
           via minimax tilting", Journal of the Royal Statistical Society B 79.

        Examples
        --------
        >>> import kstats, numpy as np
        >>> latent = kstats.MultivariateNormal(np.zeros(8), 0.5 + 0.5 * np.eye(8)).rvs(200, rng=0)
        >>> fit = kstats.MultivariateTobit(latent.clip(0), np.ones(200), left=0).fit(workers=2)
        >>> bool((fit.simulation_error < fit.bse / 10).all())
        True
        """
        bar = progress and isinstance(self._likelihood, SimulatedLikelihood)
        with scheduled(as_workers(workers), "Blocks of rows", progress=bar):
            return super().fit(
                start_params,
                method=method,
                maxiter=maxiter,
                cov_type=cov_type,
                cov_kwds=cov_kwds,
                use_t=use_t,
                disp=disp,
                progress=progress,
            )

    def _estimate(self, options: FitOptions) -> FitEstimate:
        """Add points until the simulation error is small. The model keeps its own likelihood."""
        likelihood = self._likelihood
        if not isinstance(likelihood, SimulatedLikelihood):
            return super()._estimate(options)
        as_choice(options.method, "method", ("newton",))
        check_size(likelihood.size, MAX_COLUMNS, "The number of parameters", "Use fewer terms.")
        start, steps = options.start, 0
        while True:
            likelihood, optimum = search_in_stages(
                likelihood, options.maxiter, start, progress=options.progress
            )
            estimate = self._estimate_at(likelihood, optimum, options.sandwich)
            errors, share, llf_error = self._simulation_errors(likelihood, estimate)
            start, steps = optimum.at.point, steps + optimum.iterations
            if estimate.failure or share < TOLERANCE or likelihood.points == MOST_POINTS:
                break
            # The errors fall about as the number of points to the power −0.7.
            growth = 2 ** int(np.clip(np.ceil(np.log2(share / TOLERANCE) / 0.7), 1, 4))
            likelihood = likelihood.with_points(growth * likelihood.points)

        note = f"The likelihood is simulated on {REPLICATES * likelihood.points:,} points a row."
        if not estimate.failure:
            note += (
                f" The simulation error is at most {share:.1%} of a standard error, and "
                f"{llf_error:.2g} in the log likelihood."
            )
            if share >= TOLERANCE:
                warn(
                    f"{note} That is the limit. Fit fewer columns at a time, to integrate exactly."
                )
        estimate = dataclasses.replace(estimate, iterations=steps, notes=[*estimate.notes, note])
        return SimulatedEstimate(**vars(estimate), simulation_error=errors)

    def _simulation_errors(
        self, likelihood: SimulatedLikelihood, estimate: FitEstimate
    ) -> tuple[FloatArray, float, float]:
        """The errors of the estimates, their largest share of a standard error, and that of llf."""
        params, covariance = estimate.params, estimate.covariance
        if estimate.failure:
            return np.full(len(params), np.nan), np.nan, np.nan
        assert covariance.model_cov is not None
        assert covariance.factor is not None
        factor = covariance.factor
        if not np.isfinite(factor).all():  # too few rows for a sandwich's correction
            factor = square_root(covariance.model_cov)
        error = likelihood.simulation_error(likelihood.to_point(params))
        bread = covariance.model_cov @ likelihood.chain(params, np.zeros(len(params)))[0].T
        spread, bias, bse = (
            np.linalg.norm(self._with_derived(params, changes), axis=1)
            for changes in (
                bread @ square_root(error.cov),
                bread @ error.bias[:, None],
                factor,
            )
        )
        errors = STANDARD_ERRORS * spread + bias
        share = np.max(errors[bse > 0] / bse[bse > 0], initial=0)
        return errors[: len(params)], float(share), STANDARD_ERRORS * error.value_sd

    def _with_derived(self, params: FloatArray, changes: FloatArray) -> FloatArray:
        """Small changes of the parameters, in columns, above those of what else a fit reports."""
        return changes
