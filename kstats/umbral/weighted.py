"""The unbiased estimators under fixed, real weights.

With S_b = Σ w·x^b, the mean of a product of l such sums has one term for each way in which their
rows can coincide. It is a product of raw moments, times a sum over distinct rows of powers of their
weights. The term in which no rows coincide is the only one with l factors, so the system is
triangular, and each polynomial in raw moments has one unbiased estimator in the S_b.

Its coefficients are solved for as numbers, since as formulas in the weights they would be vast.
The functions here take any numbers that add, multiply and divide: rationals, balls, or the wires
of a circuit.
"""

from __future__ import annotations

import math
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias

from kstats.combinatorics.multisets import Blocks, MultiIndex, subdivisions
from kstats.umbral.derivation import in_raw_moments, with_means_taken_out
from kstats.umbral.estimand import Estimand

Shape: TypeAlias = tuple[int, ...]  # a partition of an integer, largest part first
Distinct: TypeAlias = Callable[[Shape], Any]  # Σ over distinct rows i, j, … of w_i^p·w_j^q·…


class WeightedEstimates(NamedTuple):
    """The estimates, none of them standardized; and what standardizing needs.

    `variances` have the divisor Σ w, and `bessel` makes them unbiased.
    """

    values: list[Any]
    variances: list[Any]
    bessel: Any


def shapes(order: int) -> list[Shape]:
    """The partitions of 1 to `order`, by ascending sum."""
    return [_sizes(blocks) for n in range(1, order + 1) for blocks, _ in subdivisions((n,))]


def distinct_from_powers(powers: Sequence[Any]) -> Distinct:
    """The sums over distinct rows, from ``powers[j]``, which is Σ w^j."""

    @cache
    def distinct(shape: Shape) -> Any:
        """A free row for the last part, less the rows at which it meets another part."""
        *rest, last = shape
        total = powers[last] * distinct(tuple(rest)) if rest else powers[last]
        for part, count in Counter(rest).items():
            merged = rest.copy()
            merged[rest.index(part)] += last
            total = distinct(tuple(sorted(merged, reverse=True))) * -count + total
        return total

    return distinct


def weighted_estimates(
    wanted: Sequence[Estimand],
    sums: Mapping[MultiIndex, Any],
    centres: Sequence[Any],
    distinct: Distinct,
) -> WeightedEstimates:
    """The estimates from the weighted sums of the powers of x − `centres`, squares among them."""
    units = [tuple(int(i == j) for i in range(len(centres))) for j in range(len(centres))]
    none, inverse = (0,) * len(units), 1 / distinct((1,))
    negated = inverse * -1
    offsets = [sums[unit] * negated for unit in units]
    means = {unit: sums[unit] * inverse + c for unit, c in zip(units, centres, strict=True)}

    @cache
    def shifted(central: MultiIndex, raw: MultiIndex = none) -> Any:
        """Σ w·(x − mean)^central·(x − centres)^raw, by Pascal's triangle."""
        if not any(central):
            return sums[raw]
        if sum(central) == 1 and not any(raw):
            return 0
        j = next(j for j, power in enumerate(central) if power)
        rest = tuple(map(operator.sub, central, units[j]))
        return offsets[j] * shifted(rest, raw) + shifted(rest, _joined([raw, units[j]]))

    @cache
    def about_the_mean(estimand: Estimand) -> Any:
        kind, factors = estimand
        if kind == "sample moment":
            return shifted(factors[0]) * inverse
        if kind == "covariance":
            r, s = (about_the_mean(Estimand("cumulants", (factor,))) for factor in factors)
            return about_the_mean(Estimand("cumulants", factors)) * -1 + r * s
        terms = coefficients(estimand, distinct)
        return sum(math.prod(map(shifted, blocks), start=c) for blocks, c in terms)

    def estimate(estimand: Estimand) -> Any:
        return sum(
            math.prod([means[unit] for unit in taken], start=ways)
            * (about_the_mean(rest) if rest else 1)
            for ways, taken, rest in with_means_taken_out(estimand.unscaled)
        )

    variances = [shifted(_joined([unit, unit])) * inverse for unit in units]
    scaled = any(estimand.kind == "standardized" for estimand in wanted)
    bessel = distinct((1,)) * distinct((1,)) / distinct((1, 1)) if scaled else 1
    return WeightedEstimates(list(map(estimate, wanted)), variances, bessel)


def coefficients(estimand: Estimand, distinct: Distinct) -> Iterator[tuple[Blocks, Any]]:
    """The estimator's terms that have no first-order sum, which is zero about the mean."""
    order = estimand.order
    if len(estimand.factors) > 1:
        solved = _solve(in_raw_moments(estimand), order, distinct)
        yield from ((blocks, solved[blocks]) for blocks, _ in subdivisions(order, smallest=2))
        return
    # These are symmetric in their variables, so a set partition's share goes by its sizes alone.
    total = (sum(order),)
    solved = _solve(in_raw_moments(Estimand(estimand.kind, (total,))), total, distinct)
    counts = dict(subdivisions(total, smallest=2))
    for blocks, count in subdivisions(order, smallest=2):
        pooled = tuple((size,) for size in _sizes(blocks))
        share = Fraction(count, counts[pooled])
        yield blocks, solved[pooled] * share.numerator / share.denominator


def _solve(target: dict[Blocks, int], order: MultiIndex, distinct: Distinct) -> dict[Blocks, Any]:
    """The coefficient of each product of sums, from those with the most factors down."""
    remaining: dict[Blocks, Any] = defaultdict(int, target)
    inverses = {size: 1 / distinct((1,) * size) for size in range(1, sum(order) + 1)}
    solved = {}
    for blocks in sorted((blocks for blocks, _ in subdivisions(order)), key=len, reverse=True):
        solved[blocks] = coefficient = remaining[blocks] * inverses[len(blocks)]
        for coarser, shape, count in _coincidences(blocks):
            remaining[coarser] = distinct(shape) * -count * coefficient + remaining[coarser]
    return solved


@lru_cache(maxsize=4096)
def _coincidences(blocks: Blocks) -> list[tuple[Blocks, Shape, int]]:
    """Each way for some of the sums to share rows: its moments, its weights, and how many alike."""
    repeats = Counter(blocks)
    ways: Counter[tuple[Blocks, Shape]] = Counter()
    for rows, count in subdivisions(tuple(repeats.values())):
        if len(rows) < len(blocks):
            shared = (Counter(dict(zip(repeats, row, strict=True))).elements() for row in rows)
            moments = sorted((_joined(list(each)) for each in shared), reverse=True)
            ways[tuple(moments), _sizes(rows)] += count
    return [(*key, count) for key, count in ways.items()]


def _joined(blocks: Sequence[MultiIndex]) -> MultiIndex:
    return tuple(map(sum, zip(*blocks, strict=True)))


def _sizes(blocks: Blocks) -> Shape:
    return tuple(sorted(map(sum, blocks), reverse=True))
