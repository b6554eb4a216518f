"""Estimators as programs of sums and products, which the exact kernel runs on each cell.

A program divides only once for each estimate, at the end. To that end it centres n·x rather than x:
with the power sums s, its variables are y = n·x − s₁, which are whole if the data are.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache

from flint import fmpz_poly

from kstats._native.cumulants.exact import ExactProgram
from kstats._typing import MultiIndex
from kstats.combinatorics.multisets import Blocks, sub_indices
from kstats.cumulants.engine.plan import Estimands
from kstats.umbral.derivation import derive_centred

Monomials = tuple[MultiIndex, ...]
_COUNT = 0  # the register of the first power sum


def monomials(orders: Iterable[MultiIndex]) -> Monomials:
    """The monomials up to any of the orders, in lexicographic order."""
    return tuple(sorted({index for order in orders for index in sub_indices(order)}))


@lru_cache(maxsize=256)
def sums_program(indices: Monomials) -> ExactProgram:
    """The program whose results are the power sums of these `monomials` themselves."""
    writer = _Writer(indices, [])
    return writer.program(0, [(total, writer.constants[1], 0) for total in writer.sums.values()])


@lru_cache(maxsize=256)
def estimates_program(estimands: Estimands) -> ExactProgram:
    """The program whose results are the estimates."""
    formulas = [derive_centred(estimand) for estimand in estimands]
    degrees = [sum(estimand.order) for estimand in estimands]
    powers = [fmpz_poly([0, 1]) ** k for k in range(max(degrees) + 1)]
    bottoms = [f.denominator * powers[k] for f, k in zip(formulas, degrees, strict=True)]
    tops = [top for formula in formulas for top in formula.numerators.values()]
    writer = _Writer(monomials(estimand.order for estimand in estimands), bottoms + tops)

    scales = [writer.in_count(power) for power in powers]
    denominators = [writer.in_count(bottom) for bottom in bottoms]
    terms = [{b: writer.in_count(top) for b, top in f.numerators.items()} for f in formulas]
    prologue = len(writer.instructions)
    centred = _centring(writer, scales)
    numerators = [_nested(writer, each, centred) for each in terms]
    counts = [estimand.least_count for estimand in estimands]
    return writer.program(prologue, list(zip(numerators, denominators, counts, strict=True)))


class _Writer:
    """Writes instructions, and names each value by its register.

    The constants are 0, ±1 and the coefficients of the `polynomials` in the count.
    """

    def __init__(self, indices: Monomials, polynomials: list[fmpz_poly]) -> None:
        numbers = sorted({-1, 0, 1, *(int(c) for each in polynomials for c in each.coeffs())})
        self.sums = {index: i for i, index in enumerate(indices)}
        self.constants = {number: i for i, number in enumerate(numbers, start=len(indices))}
        self.instructions: dict[tuple[int, int, int], int] = {}

    def multiply_add(self, a: int, b: int, c: int | None = None) -> int:
        """a·b + c. What is asked for twice is computed once."""
        zero, one = self.constants[0], self.constants[1]
        c = zero if c is None else c
        if c == zero and one in (a, b):
            return b if a == one else a
        register = len(self.sums) + len(self.constants) + len(self.instructions)
        return self.instructions.setdefault((a, b, c), register)

    def in_count(self, polynomial: fmpz_poly) -> int:
        """A polynomial in the count, by Horner's rule."""
        value, *lower = (self.constants[int(c)] for c in reversed(polynomial.coeffs()))
        for coefficient in lower:
            value = self.multiply_add(value, _COUNT, coefficient)
        return value

    def program(self, prologue: int, quotients: list[tuple[int, int, int]]) -> ExactProgram:
        """The program so far. A quotient is two registers, and the least count that it needs."""
        constant, *others = self.sums
        products = [(0, 0)]
        for index in others:
            j = _last_variable(index)
            products.append((self.sums[_moved(index, j, -1)], j))
        constants, instructions = list(self.constants), list(self.instructions)
        return ExactProgram(len(constant), products, constants, instructions, prologue, quotients)


def _centring(writer: _Writer, scales: list[int]) -> Callable[[MultiIndex], int]:
    """The power sums of y; but at first order those of n·x, as `derive_centred` expects."""
    none = next(iter(writer.sums))

    @cache
    def mixed(raw: MultiIndex, centred: MultiIndex) -> int:
        """Σ (n·x)^raw·y^centred, by Pascal's triangle."""
        if centred == none:
            return writer.multiply_add(scales[sum(raw)], writer.sums[raw])
        j = _last_variable(centred)
        rest = _moved(centred, j, -1)
        offset = writer.multiply_add(writer.sums[_moved(none, j, 1)], writer.constants[-1])
        return writer.multiply_add(offset, mixed(raw, rest), mixed(_moved(raw, j, 1), rest))

    return lambda index: mixed(index, none) if sum(index) == 1 else mixed(none, index)


def _nested(
    writer: _Writer, terms: Mapping[Blocks, int], centred: Callable[[MultiIndex], int]
) -> int:
    """Σ coefficient·∏ power sums, with the largest sum taken out of the terms that share it."""
    shared: dict[MultiIndex, dict[Blocks, int]] = defaultdict(dict)
    for blocks, coefficient in terms.items():
        if blocks:
            shared[blocks[0]][blocks[1:]] = coefficient
    total = terms.get((), writer.constants[0])
    for block, rest in shared.items():
        total = writer.multiply_add(centred(block), _nested(writer, rest, centred), total)
    return total


def _last_variable(index: MultiIndex) -> int:
    return max(j for j, power in enumerate(index) if power)


def _moved(index: MultiIndex, j: int, by: int) -> MultiIndex:
    return (*index[:j], index[j] + by, *index[j + 1 :])
