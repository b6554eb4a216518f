"""The footnotes of the summary of a fit of cumulants."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from kstats._typing import BoolArray
from kstats._validation import listed
from kstats.models.cumulants.covariance import Covariance
from kstats.models.cumulants.estimates import Estimates, out_of_range

_SKEWED = 0.3  # from here on, Hall's limit is half as far out again as Wald's
_LEFT = "too few observations, or a constant column to standardize by"
_WHY_UNDEFINED = {
    "jackknife": f"leaving out one observation leaves {_LEFT}",
    "unbiased": "an unbiased variance needs twice as many observations as the order",
    "cluster": f"leaving out one cluster leaves {_LEFT}",
    "HAC": f"leaving out one observation leaves {_LEFT}",
    "bootstrap": "the resamples have too few observations or clusters, or a constant column",
}


class Footnotes(NamedTuple):
    """What there is to say of a fit, or of one in each of some `groups`."""

    estimates: Estimates
    covariance: Covariance
    groups: pd.Index | None = None

    @property
    def description(self) -> str:
        """Where the standard errors come from. A number that differs by group is a range."""
        settings = self.covariance.settings
        ends = {key: np.unique([x.min(), x.max()]) for key, x in settings.items() if np.ndim(x)}
        return str(settings["description"]).format(
            **{key: " to ".join(map(str, x)) for key, x in ends.items()}
        )

    def problems(self) -> list[str]:
        """A sentence for each reason why an estimate or a standard error is missing or wrong."""
        estimates, covariance, _ = self
        variances, why = covariance.variances, _WHY_UNDEFINED[covariance.kind]
        absent, nonfinite = np.isnan(estimates.values), estimates.nonfinite
        few = ~nonfinite & (estimates.counts < estimates.totals)
        constant = absent & ~nonfinite & ~few
        changes = covariance.changes
        failed = np.zeros_like(absent) if changes is None else np.isnan(changes).any(axis=-1)
        lost = out_of_range(estimates.scaled, estimates.exponents)
        lost |= out_of_range(covariance.errors, estimates.exponents)
        cases = [
            (
                nonfinite,
                "There is no estimate of {}: the data hold an infinity, or a missing value with "
                "skipna=False.",
            ),
            (few, "There is no estimate of {}: there are fewer observations than the order."),
            (constant, "There is no estimate of {}: a constant column cannot be standardized."),
            (~absent & np.isnan(variances), f"There is no standard error of {{}}: {why}."),
            (
                variances < 0,
                "The variance estimate of {} is negative, so there is no standard error. To be "
                "right on average, an unbiased estimate must sometimes fall below zero in a small "
                "sample. cov_type='jackknife' never does.",
            ),
            (
                failed & ~np.isnan(variances),
                "Some resamples give no estimate of {}, and are left out of its standard error: "
                f"{why}.",
            ),
            (
                lost,
                "The estimate or the standard error of {} is beyond the range of doubles. The "
                "tests are not affected. Rescale the data, or pass standardized=True.",
            ),
        ]
        return [text.format(self._listed(which)) for which, text in cases if which.any()]

    def remarks(
        self, weight_type: str | None, origin: str | None = None, *, method: str = "wald"
    ) -> list[str]:
        """What the standard errors assume. `origin` describes the data if they are residuals."""
        covariance, notes = self.covariance, [self.description]
        if (zero := covariance.errors == 0).any():
            notes.append(
                f"The standard error of {self._listed(zero)} is zero, as for a constant or a "
                "perfect correlation, so there is no test."
            )
        if origin:
            notes.append(
                f"The data are {origin}. Residuals are not independent, so the estimates are not "
                "exactly unbiased, and the standard errors treat the model's parameters as known. "
                "The mean's error says nothing if the model has an intercept."
            )
        elif not covariance.independent:
            notes.append(
                "Above order 1, the estimates are exactly unbiased only for independent rows."
            )
        if method != "wald":
            notes.append(f"The intervals are those of conf_int(method={method!r}).")
        elif covariance.skewness is not None:
            skewed = (np.abs(covariance.skewness) > _SKEWED) & (covariance.errors > 0)
            if skewed.any():
                notes.append(
                    f"The estimate of {self._listed(skewed)} is too skewed for a symmetric "
                    "interval, which covers less often than it says. Use "
                    "conf_int(method='adjusted')."
                )
        return notes + self._of_weights(weight_type)

    def _of_weights(self, weight_type: str | None) -> list[str]:
        estimates = self.estimates
        if estimates.effective is None:
            return ["The weights are frequencies."] if weight_type else []
        notes, known = [f"The weights are {weight_type} weights."], ~np.isnan(estimates.values)
        if len(sizes := estimates.effective[known]):
            ends = dict.fromkeys(f"{size:.1f}" for size in (sizes.min(), sizes.max()))
            notes[0] += f" The effective size, sum(w)^2 / sum(w^2), is {' to '.join(ends)}."
        if (wild := known & (estimates.effective < estimates.totals * (1 - 1e-9))).any():
            notes.append(
                f"The effective size is below the order of {self._listed(wild)}, so a few rows "
                "decide the estimate, and it varies wildly from sample to sample."
            )
        if self.covariance.kind == "unbiased":
            notes.append("The standard errors assume that the weights do not depend on the values.")
        return notes

    def _listed(self, which: BoolArray) -> str:
        """The parameters that are marked, and the groups in which any is."""
        if self.groups is None:
            return self.estimates.listed(which)
        marked = np.flatnonzero(which.any(axis=1))
        keys = self.groups[marked].tolist()
        groups = f"the group{'s' * (len(keys) > 1)} {listed(keys)}"
        if (which[marked] == which.any(axis=0)).all():
            return f"{self.estimates.listed(which)} in {groups}"
        return f"one or more of {self.estimates.listed(which)} in {groups}"
