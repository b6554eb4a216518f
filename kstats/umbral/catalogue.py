"""Find an estimand's program: in the precompiled tables, or by deriving it within the limits."""

import json
import math
from functools import lru_cache

from kstats._native.umbral import tables
from kstats._validation import check_size
from kstats.combinatorics.multisets import count_subdivisions
from kstats.umbral.derivation import derive_centred
from kstats.umbral.estimand import Estimand
from kstats.umbral.program import Program, assemble

MAX_ORDER = 128
MAX_SUMS = 1024
MAX_KSTAT_TERMS = 50_000
MAX_TERMS = 5_000  # the other estimators take time quadratic in their terms
MAX_WEIGHTED_ORDER = 16  # whose system has 32,000 entries
MAX_WEIGHTED_TERMS = 1_000  # of a product of joint cumulants, which has no smaller system


def check_value(estimand: Estimand) -> None:
    """Refuse an estimand whose value is past the limits. A k-statistic needs no formula."""
    order = estimand.order
    check_size(sum(order), MAX_ORDER, "The total order", "Choose a lower one.")
    what, sums = f"The number of power sums for the order {order}", math.prod(n + 1 for n in order)
    check_size(sums, MAX_SUMS, what, "Use fewer variables or lower orders.")
    if not estimand.unscaled.is_kstat:
        check_formula(estimand)


def check_formula(estimand: Estimand) -> None:
    """Refuse an estimand whose formula has too many terms to write down."""
    limit = MAX_KSTAT_TERMS if estimand.unscaled.is_kstat else MAX_TERMS
    what = f"The number of terms in a formula of order {estimand.order}"
    instead = (
        "Choose a lower order. The value of a plain k-statistic is available up to order "
        f"{MAX_ORDER}, from kstat and joint_kstat."
    )
    check_size(_count_terms(estimand), limit, what, instead)


def check_weighted(estimand: Estimand) -> None:
    """Refuse an estimand that is past the limits under real weights."""
    order = estimand.order
    check_size(
        sum(order), MAX_WEIGHTED_ORDER, "Under real weights, the order", "Choose a lower one."
    )
    check_formula(estimand)
    if len(estimand.factors) > 1:
        what = f"Under real weights, the number of terms in a formula of order {order}"
        check_size(_count_terms(estimand), MAX_WEIGHTED_TERMS, what, "Choose a lower order.")


def has_program(estimand: Estimand) -> bool:
    """Whether floating-point evaluation is on offer, for an estimand that passed `check_value`."""
    return _count_terms(estimand) <= MAX_KSTAT_TERMS


def program(estimand: Estimand) -> Program:
    """The program, with its blocks in the estimand's own variables."""
    pattern, variables = estimand.unscaled.pattern()
    terms, coefficients = _pattern_program(pattern)
    places = [variables.index(j) if j in variables else -1 for j in range(len(estimand.order))]
    blocks = {block for term in terms for block in term}
    renamed = {block: tuple((*block, 0)[place] for place in places) for block in blocks}
    return Program([tuple(map(renamed.__getitem__, term)) for term in terms], coefficients)


@lru_cache(maxsize=256)
def _pattern_program(pattern: Estimand) -> Program:
    table = tables.find(repr(pattern).encode())
    if table is None:
        return assemble(derive_centred(pattern))
    return Program([tuple(map(tuple, term)) for term in json.loads(table[0])], table[1])


@lru_cache(maxsize=1024)
def _count_terms(estimand: Estimand) -> float:
    return count_subdivisions(estimand.pattern()[0].order, MAX_KSTAT_TERMS)
