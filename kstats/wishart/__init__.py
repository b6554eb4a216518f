"""Real and complex non-central Wishart matrices, and the joint moments of their traces."""

from kstats.normal.traces import ComplexFraction
from kstats.wishart.formula import TraceFormula, trace_cumulant_formula, trace_moment_formula
from kstats.wishart.law import Wishart

__all__ = [
    "ComplexFraction",
    "TraceFormula",
    "Wishart",
    "trace_cumulant_formula",
    "trace_moment_formula",
]
