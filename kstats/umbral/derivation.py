"""Derive the unbiased estimator of an estimand.

A product of m raw moments is estimated by the sum of that product over all m-tuples of distinct
observations (an augmented symmetric function), divided by the falling factorial (n)_m. Everything
here is a way to write such sums in power sums without visiting set partitions.
"""

import itertools
import math
import operator
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache, reduce
from typing import Any

from flint import fmpz, fmpz_mat, fmpz_mpoly_ctx, fmpz_poly

from kstats.combinatorics.multisets import Blocks, MultiIndex, sub_indices, subdivisions
from kstats.umbral.estimand import Estimand
from kstats.umbral.polynomial import Formula


@lru_cache(maxsize=128)
def derive(estimand: Estimand) -> Formula:
    """The estimator in raw power sums."""
    return _derive(estimand, smallest=1)


@lru_cache(maxsize=512)
def derive_centred(estimand: Estimand) -> Formula:
    """The estimator in power sums about the sample mean, which has far fewer terms.

    First-order sums about the mean vanish, so their symbols keep their raw meaning. They appear
    only in a product with a mean among its factors, the one estimand that a shift changes.
    """
    terms = []
    for ways, taken, rest in with_means_taken_out(estimand):
        term = Formula({taken: fmpz_poly([ways])}, fmpz_poly([0, 1]) ** len(taken), 1)
        if rest:
            term = term * _derive(rest, smallest=2) if taken else _derive(rest, smallest=2)
        terms.append(term)
    return reduce(operator.add, terms)


def with_means_taken_out(estimand: Estimand) -> Iterator[tuple[int, Blocks, Estimand | None]]:
    """Expand each factor κ1 as κ1(x − x̄) + x̄: a count, some x̄, and what is left of the estimand."""
    kind, factors = estimand
    means = Counter(factor for factor in factors if sum(factor) == 1 and kind == "cumulants")
    for counts in sub_indices(tuple(means.values())):
        taken = Counter(dict(zip(means, counts, strict=True)))
        ways = math.prod(math.comb(means[mean], count) for mean, count in taken.items())
        rest = tuple((Counter(factors) - taken).elements())
        blocks = tuple(sorted(taken.elements(), reverse=True))
        yield ways, blocks, Estimand(kind, rest) if rest else None


def in_raw_moments(estimand: Estimand) -> dict[Blocks, int]:
    """A central moment, or a product of cumulants, as a polynomial in raw moments."""
    kind, factors = estimand
    return _central_moment(factors[0]) if kind == "moment" else _cumulant_product(factors)


@cache
def bernoulli_cumulant(order: int) -> fmpz_poly:
    """The paper's p_order(y): that cumulant of a Bernoulli variable with mean y."""
    if order == 1:
        return fmpz_poly([0, 1])
    return fmpz_poly([0, 1, -1]) * bernoulli_cumulant(order - 1).derivative()


def log_coefficient(m: int) -> int:
    """The weight of a product of m moments in a cumulant."""
    return (1 if m % 2 else -1) * math.factorial(m - 1)


def _derive(estimand: Estimand, smallest: int) -> Formula:
    """The estimator's terms in which every power sum has an order of at least `smallest`."""
    kind, factors = estimand
    if estimand.is_kstat:
        return _kstat(factors[0], smallest)
    if kind == "covariance":
        # Subtract the formulas, not their values: the two agree to O(1/n), so floats would cancel.
        r, s = (_kstat(factor, smallest) for factor in factors)
        return r * s - _derive(Estimand("cumulants", factors), smallest)
    if kind == "sample moment":  # about the mean, which is the only way that it is asked for
        terms = {factors: fmpz_poly([1])} if sum(factors[0]) >= smallest else {}
        return Formula(terms, fmpz_poly([0, 1]), sum(factors[0]))
    return _unbiased(in_raw_moments(estimand), estimand.order, smallest)


def _kstat(order: MultiIndex, smallest: int) -> Formula:
    """The paper's Theorem 5.3: Σ count·∏ p_|block|(y)·∏ s_block, with y^m → ±(m − 1)!/(n)_m."""

    @cache
    def in_y(sizes: tuple[int, ...]) -> fmpz_poly:
        return in_y(sizes[:-1]) * bernoulli_cumulant(sizes[-1]) if sizes else fmpz_poly([1])

    def coefficients(sizes: tuple[int, ...]) -> list[Any]:
        singles = sizes.count(1)  # p_1 is y itself, so these only shift the product of the others
        return [0] * singles + in_y(sizes[: len(sizes) - singles]).coeffs()

    total = sum(order)
    terms = [
        (blocks, count, tuple(sorted(map(sum, blocks), reverse=True)))
        for blocks, count in subdivisions(order, smallest=smallest)
    ]
    shapes = list({sizes for _, _, sizes in terms})
    weights = [log_coefficient(m) if m else 0 for m in range(total + 1)]
    in_n = dict(zip(shapes, _replace_y(list(map(coefficients, shapes)), weights), strict=True))
    numerators = {blocks: in_n[sizes] * count for blocks, count, sizes in terms}
    return Formula(numerators, _falling(0, total), total)


def _cumulant_product(factors: Blocks) -> dict[Blocks, int]:
    """A product of cumulants as a polynomial in raw moments."""
    target: dict[Blocks, int] = {(): 1}
    for factor in factors:
        terms = [(parts, n * log_coefficient(len(parts))) for parts, n in subdivisions(factor)]
        previous, target = target, defaultdict(int)
        for (left, first), (right, second) in itertools.product(previous.items(), terms):
            target[tuple(sorted(left + right, reverse=True))] += first * second
    return target


def _central_moment(order: MultiIndex) -> dict[Blocks, int]:
    """A central moment as a polynomial in raw moments, by the binomial theorem."""
    units = [tuple(int(i == j) for i in range(len(order))) for j in range(len(order))]
    target: dict[Blocks, int] = defaultdict(int)
    for means in sub_indices(order):
        rest = tuple(map(operator.sub, order, means))
        blocks = [unit for unit, count in zip(units, means, strict=True) for _ in range(count)]
        ways = math.prod(map(math.comb, order, means)) * (-1 if sum(means) % 2 else 1)
        target[tuple(sorted(blocks + [rest] * any(rest), reverse=True))] += ways
    return target


def _unbiased(target: dict[Blocks, int], order: MultiIndex, smallest: int) -> Formula:
    """The unbiased estimator of a polynomial in raw moments."""
    # Numbered in lexicographic order, blocks merge by adding their numbers.
    indices = list(sub_indices(order))
    number = {index: i for i, index in enumerate(indices)}
    sizes = [sum(index) for index in indices]
    ring = fmpz_mpoly_ctx.get([f"s{i}" for i in range(len(indices))], "lex")
    sums = ring.gens()

    @cache
    def augmented(parts: tuple[int, ...]) -> Any:
        """A free row for the first part, less the rows at which it meets another part."""
        if not parts:
            return ring.constant(1)
        first, rest = parts[0], parts[1:]
        result = sums[first] * augmented(rest) if sizes[first] >= smallest else ring.constant(0)
        for part in set(rest):
            merged = list(rest)
            merged[rest.index(part)] += first
            result -= augmented(tuple(sorted(merged))) * rest.count(part)
        return result

    # The ring carries the polynomials in y as integers in a base so large that no digit overflows:
    # the coefficients of an augmented function of m parts add up to at most m! in size.
    total = sum(order)
    bits = (sum(map(abs, target.values())) * math.factorial(total)).bit_length() + 1
    estimator = ring.constant(0)
    for blocks, weight in target.items():
        parts = tuple(sorted(number[block] for block in blocks))
        estimator += augmented(parts) * fmpz(weight << (bits * len(parts)))

    monomials = [
        tuple(indices[i] for i in reversed(_nonzero(powers)) for _ in range(powers[i]))
        for powers in estimator.monoms()
    ]
    in_y = [_signed_digits(int(packed), bits) for packed in estimator.coeffs()]
    numerators = dict(zip(monomials, _replace_y(in_y, [1] * (total + 1)), strict=True))
    return Formula(numerators, _falling(0, total), total)


def _replace_y(polynomials: list[list[Any]], weights: list[int]) -> list[fmpz_poly]:
    """Send y^m to weights[m]/(n)_m, and return the numerators over the last falling factorial."""
    size = len(weights)

    def matrix(rows: list[list[Any]]) -> fmpz_mat:
        return fmpz_mat(len(rows), size, [c for row in rows for c in (row + [0] * size)[:size]])

    images = matrix([(_falling(m, size - 1) * weight).coeffs() for m, weight in enumerate(weights)])
    # A few rows at a time, because Ctrl-C waits for each product.
    batches = (polynomials[i : i + 512] for i in range(0, len(polynomials), 512))
    return [fmpz_poly(row) for rows in batches for row in (matrix(rows) * images).tolist()]


@cache
def _falling(start: int, stop: int) -> fmpz_poly:
    """(n − start)(n − start − 1)···(n − stop + 1)."""
    return fmpz_poly([-start, 1]) * _falling(start + 1, stop) if start < stop else fmpz_poly([1])


def _nonzero(entries: tuple[Any, ...]) -> list[int]:
    return list(itertools.compress(itertools.count(), entries))


def _signed_digits(value: int, bits: int) -> list[int]:
    half, mask, digits = 1 << (bits - 1), (1 << bits) - 1, []
    while value:
        digits.append(((value + half) & mask) - half)
        value = (value - digits[-1]) >> bits
    return digits
