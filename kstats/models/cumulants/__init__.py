"""Standard errors, tests and expansions for cumulants."""

from kstats.models.cumulants.model import Cumulants, fit_cumulants
from kstats.models.cumulants.results import CumulantsResults

__all__ = ["Cumulants", "CumulantsResults", "fit_cumulants"]
