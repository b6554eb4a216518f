"""Which power sums a set of estimands needs, and the compiled kernel that is bound to them."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from kstats._native.cumulants.circuit import Circuit
from kstats._native.cumulants.columns import MAX_VARIABLES
from kstats._native.cumulants.estimators import Kernel
from kstats._typing import FloatArray, MultiIndex
from kstats.combinatorics.multisets import sub_indices
from kstats.cumulants.engine.circuit import Recorder
from kstats.umbral import catalogue
from kstats.umbral.estimand import Estimand
from kstats.umbral.program import Program
from kstats.umbral.weighted import (
    Distinct,
    coefficients,
    distinct_from_powers,
    shapes,
    weighted_estimates,
)

Estimands = tuple[Estimand, ...]


@dataclass(frozen=True, eq=False)
class Lattice:
    """A set of monomials that holds, with each one, all that divide it.

    Attributes
    ----------
    place
        The position of each multi-index. They are in lexicographic order, from the constant on.
    parents
        For each monomial, the position of the one that makes it when multiplied by its last
        variable, and that variable. A walk in order needs to remember one monomial per variable.
    steps
        (target, source, j): adding offset_j·sums[source] to sums[target], in this order, turns the
        sums of x into those of x + offset. It is Pascal's triangle, for one variable after another.
    """

    place: dict[MultiIndex, int]
    parents: list[tuple[int, int]]
    steps: list[tuple[int, int, int]]

    @property
    def variables(self) -> int:
        """How many variables there are."""
        return len(next(iter(self.place)))

    def power(self, j: int, exponent: int) -> int:
        """The position of a power of the j-th variable alone."""
        return self.place[tuple(exponent * (i == j) for i in range(self.variables))]


@lru_cache(maxsize=256)
def lattice(orders: frozenset[MultiIndex]) -> Lattice:
    """The monomials up to any of the orders, and the squares, which the tolerance is set by."""
    d = len(next(iter(orders)))
    squares = [tuple(2 * (i == j) for i in range(d)) for j in range(d)]
    indices = sorted({index for order in (*orders, *squares) for index in sub_indices(order)})
    place = {index: i for i, index in enumerate(indices)}

    def below(index: MultiIndex, j: int) -> int:
        return place[(*index[:j], index[j] - 1, *index[j + 1 :])]

    last = [max(j for j in range(d) if index[j]) for index in indices[1:]]
    parents = [(0, 0)] + [(below(index, j), j) for index, j in zip(indices[1:], last, strict=True)]
    steps = [
        (place[index], below(index, j), j)
        for j in range(d)
        for row in range(max(index[j] for index in indices))
        for index in reversed(indices)
        if index[j] > row
    ]
    return Lattice(place, parents, steps)


@dataclass(frozen=True, eq=False)
class Plan:
    """Estimands, their power sums, and the kernel that forms those and evaluates them.

    The kernel's state is a row of doubles: a centre for each variable, an exponent for each, and
    then the high part, low part and error bound of each sum. The first sum is the count.
    """

    estimands: Estimands
    lattice: Lattice
    kernel: Kernel
    order: int
    cost: int
    """Of one state's merging and evaluation, in rows."""
    task_rows: int
    """How many rows to give the kernel at once: some milliseconds' worth."""

    def evaluate(self, states: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The estimates, and the relative error bound of any outside the contract (else 0)."""
        return self.kernel.evaluate(states)


@lru_cache(maxsize=256)
def make_plan(
    estimands: Estimands, order: MultiIndex | None = None, *, weighted: bool = False
) -> Plan | None:
    """The plan for estimands, or None if one is past the reach of floating point.

    Its sums are those up to `order`, if that is given, and otherwise the ones needed. If it is
    `weighted`, it takes one more variable, which holds real weights.
    """
    orders = [order] if order else [estimand.order for estimand in estimands]
    if weighted:
        return _weighted_plan(estimands, orders)
    if not all(map(catalogue.has_program, estimands)):
        return None
    return _bind(estimands, lattice(frozenset(orders)), None)


def with_weights(orders: Iterable[MultiIndex]) -> frozenset[MultiIndex]:
    """The highest monomials under real weights, which are the last variable: x^b·w, and w^j."""
    highest = lattice(frozenset(orders)).place
    degree, variables = max(map(sum, highest)), len(next(iter(highest)))
    return frozenset([*((*index, 1) for index in highest), (*[0] * variables, degree)])


def split_weights(sums: Mapping[MultiIndex, Any]) -> tuple[dict[MultiIndex, Any], Distinct]:
    """From the sums of those monomials, the weighted ones of the data and those of the weights."""
    powers = [total for index, total in sums.items() if not any(index[:-1])]
    weighted = {index[:-1]: total for index, total in sums.items() if index[-1] == 1}
    return weighted, distinct_from_powers(powers)


@lru_cache(maxsize=64)
def decaying_plan(estimands: Estimands) -> Plan:
    """The plan for weights that decay. Their sums over distinct rows follow its other inputs."""
    sums = lattice(frozenset(estimand.order for estimand in estimands))
    each = shapes(max(estimand.least_count for estimand in estimands))
    own = len(sums.place) + sums.variables
    recorder = Recorder(own + len(each))
    wires, distinct = recorder.inputs, dict(zip(each, recorder.inputs[own:], strict=True))
    values, variances, bessel = weighted_estimates(
        estimands,
        dict(zip(sums.place, wires, strict=False)),
        wires[len(sums.place) : own],
        distinct.get,
    )
    results = [*values, *variances, bessel, *_alone(estimands, distinct.get)]
    return _bind(estimands, sums, recorder.circuit(results, steady=range(own, len(wires))))


def _alone(estimands: Estimands, distinct: Distinct) -> list[Any]:
    """For a k-statistic, a skewness or a kurtosis by itself, what decay/alone.h needs."""
    (first, *others), order = estimands, estimands[0].order
    least = 3 if first.kind == "standardized" else 2
    if others or len(order) > 1 or not (first.unscaled.is_kstat and least <= order[0] <= 4):
        return []
    terms = dict(coefficients(first.unscaled, distinct))
    return [-1 / distinct((1,)), terms[order,], terms.get(((2,), (2,)), 0)]


def _weighted_plan(estimands: Estimands, orders: list[MultiIndex]) -> Plan:
    sums = lattice(with_weights(orders))
    recorder = Recorder(len(sums.place) + sums.variables)
    weighted, distinct = split_weights(dict(zip(sums.place, recorder.inputs, strict=False)))
    centres = recorder.inputs[len(sums.place) : -1]
    values, variances, bessel = weighted_estimates(estimands, weighted, centres, distinct)
    return _bind(estimands, sums, recorder.circuit([*values, *variances, 0, bessel], steady=()))


def _bind(estimands: Estimands, sums: Lattice, circuit: Circuit | None) -> Plan:
    """Describe it all to the kernel. With a circuit, the estimators have no terms of their own."""
    terms: list[list[int]] = []
    estimators, polynomials = [], [np.empty(0)]
    for estimand in estimands:
        program = catalogue.program(estimand) if circuit is None else Program([], [])
        length = len(program.coefficients) // (2 * len(program.terms) + 2)  # of one polynomial
        share = [len(terms), len(program.terms), sum(map(len, polynomials)), length]
        estimators.append([*share, *_properties(estimand)])
        terms += [[sums.place[block] for block in term] for term in program.terms]
        polynomials.append(np.asarray(program.coefficients))
    lower = [sums.place[tuple(k - k % 2 for k in index)] for index in sums.place]
    upper = [sums.place.get(tuple(k + k % 2 for k in index), 0) for index in sums.place]
    forks = {parent for v, (parent, _) in enumerate(sums.parents) if parent != v - 1}
    branches = [v in forks for v in sums.place.values()]
    monomials = np.column_stack([sums.parents, list(map(sum, sums.place)), lower, upper, branches])
    kernel = Kernel(
        np.array([(sums.power(j, 1), sums.power(j, 2)) for j in range(sums.variables)], np.int32),
        np.array(monomials, np.int32, order="C"),
        np.array(sums.steps, np.int32),
        np.array(estimators, np.int32).reshape(-1, 10 + MAX_VARIABLES),
        np.array([0, *itertools.accumulate(map(len, terms))], np.int32),
        np.array([factor for term in terms for factor in term], np.int32),
        np.concatenate(polynomials),
        circuit,
    )
    steps = len(sums.steps) + sum(map(len, polynomials)) + 8 * len(circuit or ())
    task_rows = 2**21 >> (len(sums.place) // 32).bit_length()
    order = max(map(sum, sums.place))
    return Plan(estimands, sums, kernel, order, 48 + steps // len(sums.place), task_rows)


def _properties(estimand: Estimand) -> list[int]:
    """The fields of ks_estimator, in power_sums/plan.h, from its total order on."""
    order, factors = estimand.order, estimand.factors
    is_cumulants = estimand.unscaled.kind == "cumulants"
    central = [factor for factor in factors if sum(factor) > 1 or not is_cumulants]
    return [
        sum(order),
        estimand.least_count,
        estimand.has_floor,
        len(central) < len(factors),
        estimand.kind == "standardized",
        sum(1 << j for j in range(len(order)) if any(factor[j] for factor in central)),
        *order,
        *[0] * (MAX_VARIABLES - len(order)),
    ]
