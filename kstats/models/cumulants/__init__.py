"""Standard errors, tests and expansions for cumulants."""

from kstats.models.cumulants.grouped import GroupedCumulantsResults, fit_groups
from kstats.models.cumulants.model import Cumulants, fit_cumulants
from kstats.models.cumulants.results import CumulantsResults

__all__ = [
    "Cumulants",
    "CumulantsResults",
    "GroupedCumulantsResults",
    "fit_cumulants",
    "fit_groups",
]
