"""The series in doubles or double-doubles, with an estimate of each entry's error.

Replacing each matrix by its absolute values would bound the error, but that bound grows
geometrically beside the value. Instead, an error δ made in G_v reaches G_i as G_(i−v)·δ, so the
errors are convolutions of the norms of the G that were actually found.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kstats._native import trace_series as kernels

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from kstats._typing import FloatArray, IntArray, MultiIndex
    from kstats.normal.traces.problem import Statistic, Traces

# What underflow may take from the norm of a matrix, whose entries are squared, and from any other
# number. Both are relative to inputs scaled near 1, and they keep a computed zero from passing.
_LOST_NORM = 2.0**-480
_LOST = 2.0**-1000
_SHORT = 24  # words up to this length stay within the range of a double as they are


class Estimate(NamedTuple):
    """A table of results, real or complex, and their estimated relative errors."""

    values: NDArray[Any]
    errors: FloatArray


class _Series(NamedTuple):
    """The cumulants κ_i = i!·2^(lead + rates·i)·coefficients_i, with absolute errors."""

    coefficients: FloatArray  # real or imaginary part, high or low part, *shape
    errors: FloatArray
    rates: IntArray
    lead: int


def estimate(traces: Traces, order: MultiIndex, statistic: Statistic, *, wide: bool) -> Estimate:
    """The table up to `order`, which descends and has no zero. `wide` asks for double-double."""
    with np.errstate(all="ignore"):  # what leaves the range fails the test of its error
        coefficients, errors, rates, lead = series = _cumulants(traces, order, wide)
        if statistic == "moment":
            parts, errors, rates = _moments(series, order)
            lead = 0
        else:
            parts = coefficients[:, 0]
        size = _modulus(parts)
        errors = np.where((size < math.inf) & (errors < math.inf), errors / size, math.inf)
        mantissas, exponents = _factorials(order)
        exponents = exponents + _ramp(rates, order) + lead
        parts = np.ldexp(parts * mantissas, exponents)
    values = parts[0].astype(np.complex128 if len(parts) == 2 else np.float64)
    if len(parts) == 2:
        values.imag = parts[1]
    return Estimate(values, errors)


def _cumulants(traces: Traces, order: MultiIndex, wide: bool) -> _Series:
    size, parts = len(traces.scale), 2 if traces.is_complex else 1
    lefts, rights, rates, shift_exponent = _scaled_matrices(traces, parts, wide)
    products = kernels.products(lefts, rights)  # S_j·Σ, and S_j·M unless M is zero
    majorants = kernels.products(np.abs(lefts[:, :1]), np.abs(rights[:, :1]))[:, :, 0]
    unit = 2.0**-104 * (16 + parts * size**2) if wide else 2.0**-53 * (4 + math.sqrt(parts * size))
    frobenius, spectral = _norms(np.stack([majorants, np.abs(products[:, :, 0])]))
    rounding, slack = unit * frobenius[0], unit * spectral[0, :, 0]
    gain = spectral[1] + rounding
    if sum(order) > _SHORT:
        growth = _growth(products[:, 0, 0], frobenius[1, :, 0], order)
        factor = np.ldexp(1.0, -growth)
        products *= factor[:, None, None, None, None]
        rounding, gain, slack = rounding * factor[:, None], gain * factor[:, None], slack * factor
        rates = rates + growth

    lead = max(math.frexp(traces.df)[1], shift_exponent)
    df, weight = math.ldexp(traces.df, -lead), math.ldexp(1, shift_exponent - lead)
    steps = np.ascontiguousarray(products[:, 0].swapaxes(-1, -2))
    shape = tuple(n + 1 for n in order)
    coefficients, norms = kernels.word_traces(
        steps, products, shape, size, parts, df, weight, slack, _LOST
    )

    made = np.full(shape, _LOST)
    for j, (before, after) in enumerate(_neighbours(len(order))):
        made[after] += slack[j] * norms[before]
    carried = kernels.convolve(norms.T, made.T).T
    errors = np.zeros((len(rights), *shape))
    for j, (before, after) in enumerate(_neighbours(len(order))):
        errors[:, *after] += np.multiply.outer(rounding[j], norms[before])
        errors[:, *after] += np.multiply.outer(gain[j], carried[before])
    total = (df / np.maximum(_totals(order), 1) + _LOST) * errors[0] + _LOST
    if len(rights) == 2:
        total += (weight + _LOST) * errors[1]
    return _Series(coefficients, total, rates, lead - traces.real_field)


def _moments(series: _Series, order: MultiIndex) -> tuple[FloatArray, FloatArray, IntArray]:
    """The parts of the exponential, their absolute errors, and the rates of their scale."""
    totals, degree = _totals(order), sum(order)
    sizes = _modulus(series.coefficients[:, 0])
    # Rescale so that no |i|·a_i passes the degree. That is near the saddle point, where the
    # coefficients of the exponential stay closest to 1.
    room = (np.log2(degree / (totals * (sizes + series.errors))) - series.lead) / totals
    rate = round(least) if math.isfinite(least := room.ravel()[1:].min()) else 0
    exponents = series.lead + rate * totals
    # The kernels are fastest with the longest axis last.
    backwards = (0, 1, *range(len(order) + 1, 1, -1))
    coefficients = np.ldexp(series.coefficients, exponents).transpose(backwards)
    parts = kernels.exponential(coefficients)
    # |exp(a + δ) − exp(a)| ≤ |exp a|·(exp |δ| − 1), and exp |a| bounds the terms that were summed.
    spread, majorant = (
        kernels.exponential((np.ldexp(table, exponents) + _LOST).T[None, None])[0]
        for table in (series.errors, sizes)
    )
    spread.flat[0] = 0
    errors = kernels.convolve(_modulus(parts), spread)
    errors += 2.0**-104 * degree * (16 + totals.size) * majorant + _LOST * majorant.sum()
    return parts.transpose(0, *range(len(order), 0, -1)), errors.T, series.rates - rate


def _scaled_matrices(
    traces: Traces, parts: int, wide: bool
) -> tuple[FloatArray, FloatArray, IntArray, int]:
    """The S_j, then Σ and M, for the kernels; and the powers of two taken out of each S_j and M.

    Each coordinate is first scaled to a variance near 1, so that norms do not depend on units.
    """
    units = np.frexp(traces.units())[1]
    pairs = np.add.outer(units, units)
    lefts, rates = _normalised(_split(traces.matrices, parts), pairs)
    lost = None
    if traces.real_field:
        first, second = lefts, lefts.swapaxes(-1, -2)
        lefts = first + second
        if wide:
            seen = lefts - first
            lost = (first - (lefts - seen)) + (second - seen)

    rights = np.zeros((2, parts, *pairs.shape))
    rights[0] = np.ldexp(_split([traces.scale], parts)[0], -pairs)
    rights_lost, shift, exponent = np.zeros_like(rights) if wide else None, traces.noncentrality, 0
    if not shift.any():
        rights, rights_lost = rights[:1], None
    elif shift.ndim == 2:
        rights[1:], (exponent,) = _normalised(_split([shift], parts), -pairs)
    else:
        (((mean,),),), (half,) = _normalised(shift[None, None, None], -units)
        rights[1, 0], exponent = np.outer(mean, mean), 2 * half
        if rights_lost is not None:
            rights_lost[1, 0] = _outer_error(mean)
    return _embed(lefts, lost, wide), _embed(rights, rights_lost, wide), rates, int(exponent)


def _split(matrices: Any, parts: int) -> FloatArray:
    stacked = np.asarray(matrices)
    return stacked[:, None] if parts == 1 else np.stack([stacked.real, stacked.imag], axis=1)


def _normalised(matrices: FloatArray, shifts: Any) -> tuple[FloatArray, IntArray]:
    """Each matrix times 2^shifts, as entries below 1 and an exponent. This cannot overflow."""
    mantissas, exponents = np.frexp(matrices)
    exponents += shifts
    top = exponents.max(axis=(1, 2, 3), where=mantissas != 0, initial=-4400, keepdims=True)
    return np.ldexp(mantissas, exponents - top), top.ravel().astype(np.int64)


def _outer_error(vector: FloatArray) -> FloatArray:
    """What rounding takes from the outer product of a vector with itself (Dekker)."""
    spread = vector * 134217729.0
    high = spread - (spread - vector)
    low, cross = vector - high, np.outer(high, vector - high)
    error: FloatArray = np.outer(high, high) - np.outer(vector, vector) + cross + cross.T
    return error + np.outer(low, low)


def _embed(high: FloatArray, low: FloatArray | None, wide: bool) -> FloatArray:
    """Matrices given by parts, as the kernels take them: real, in planes, padded if `wide`."""
    count, parts, d, _ = high.shape
    if parts == 1 and not wide:
        return np.ascontiguousarray(high)
    n = parts * d + (-parts * d % kernels.LANES if wide else 0)
    embedded = np.zeros((count, 1 + wide, n, n))
    for plane, source in enumerate([high] if low is None else [high, low]):
        target = embedded[:, plane, : parts * d, : parts * d]
        target[:, :d, :d] = source[:, 0]
        if parts == 2:
            target[:, d:, d:] = source[:, 0]
            target[:, d:, :d], target[:, :d, d:] = source[:, 1], -source[:, 1]
    return embedded


def _norms(magnitudes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The Frobenius norms of non-negative matrices, and upper bounds on their spectral norms."""
    frobenius = np.sqrt(np.einsum("...ij,...ij->...", magnitudes, magnitudes))
    schur = np.sqrt(magnitudes.sum(-1).max(-1) * magnitudes.sum(-2).max(-1))
    return frobenius + _LOST_NORM, np.minimum(frobenius, schur) + _LOST_NORM


def _growth(steps: FloatArray, norms: FloatArray, order: MultiIndex) -> IntArray:
    """About how many bits G gains with each letter: its spectral radius, and the choice of it."""
    early = np.cos(np.arange(1, steps.shape[-1] + 1))[:, None]
    for _ in range(4):
        early = steps @ early
    late = steps @ (steps @ (steps @ (steps @ early)))
    radius = (np.abs(late).max(axis=(1, 2)) / np.abs(early).max(axis=(1, 2))) ** 0.25
    radius = np.fmax(radius, np.maximum(norms / 256, 2.0**-100))
    bits: IntArray = np.rint(np.log2(radius * sum(order) / order)).astype(np.int64)
    return bits


def _modulus(parts: FloatArray) -> FloatArray:
    modulus: FloatArray = np.abs(parts[0]) if len(parts) == 1 else np.hypot(*parts)
    return modulus


@functools.cache
def _neighbours(axes: int) -> list[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """For each axis j, the slices of a table that pair each i − e_j with i."""
    leading = [(slice(None),) * j for j in range(axes)]
    return [((*rest, slice(-1)), (*rest, slice(1, None))) for rest in leading]


def _ramp(rates: Any, order: MultiIndex) -> IntArray:
    """The table of rates·i."""
    axes = (rate * np.arange(n + 1) for rate, n in zip(rates, order, strict=True))
    table: IntArray = functools.reduce(np.add.outer, axes)
    return table


@functools.lru_cache(maxsize=4)
def _totals(order: MultiIndex) -> IntArray:
    return _ramp([1] * len(order), order)


@functools.lru_cache(maxsize=4)
def _factorials(order: MultiIndex) -> tuple[FloatArray, IntArray]:
    """The table of i!, as mantissas and exponents."""
    exact = [1]
    for n in range(1, order[0] + 1):
        exact.append(exact[-1] * n)
    exponents = np.array([value.bit_length() for value in exact])
    mantissas = np.array([value / (1 << value.bit_length()) for value in exact])
    return (
        functools.reduce(np.multiply.outer, (mantissas[: n + 1] for n in order)),
        functools.reduce(np.add.outer, (exponents[: n + 1] for n in order)),
    )
