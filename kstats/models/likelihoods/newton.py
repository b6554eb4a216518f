"""Newton's method for the likelihoods of this package.

SciPy's optimisers stop on an absolute gradient or step, and cannot tell a maximum from a ridge
that rises for ever. Here both tests are made in the likelihood's own units.
"""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from kstats._parallel import with_progress
from kstats._typing import FloatArray
from kstats.models.likelihoods.base import Derivatives, Likelihood

L = TypeVar("L", bound=Likelihood)

_FLAT = 1e-11  # less information than this in a row, in some direction, is none


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. `failure` says why that is not a maximum, if it is not."""

    at: Derivatives
    iterations: int
    failure: str | None = None
    flat: FloatArray | None = None  # a direction in which the likelihood has no curvature
    higher_at_edge: bool = False  # whether another start climbed higher without converging
    others: tuple[Derivatives, ...] = ()  # the other maxima that were found, the highest first


def search(
    likelihood: Likelihood, maxiter: int, start: FloatArray | None = None, *, progress: bool = False
) -> Optimum:
    """The highest maximum found from `start`, or else from the likelihood's own starts."""
    climb = functools.partial(maximize, likelihood, maxiter=maxiter, progress=progress)
    ends = [] if start is None else [climb(start)]
    if likelihood.has_several_maxima:
        ends += map(climb, _starts(likelihood))
    elif start is None or likelihood.at_edge(ends[0].at.point):  # for which a start may be to blame
        start, ends = None, list(map(climb, _starts(likelihood)))
    ranked = sorted(ends, key=lambda end: (end.failure is None, end.at.value), reverse=True)
    best = ranked[0] if start is None else ends[0]
    margin = 1e-6 * abs(best.at.value)
    higher = any(end.failure and end.at.value > best.at.value + margin for end in ends)
    maxima, units = [best.at], likelihood.units(best.at.point)
    for at in (end.at for end in ranked if end.failure is None):
        if all(np.abs((at.point - known.point) / units).max() > 1e-3 for known in maxima):
            maxima.append(at)
    return dataclasses.replace(best, higher_at_edge=higher, others=tuple(maxima[1:]))


def pilot(likelihood: L) -> L | None:
    """The likelihood of a sample of the rows, if there are enough to start on a sample."""
    stride = len(likelihood.weights) // _pilot_rows(likelihood)
    return None if stride < 4 else likelihood.thinned(min(stride, 32))


def maximize(
    likelihood: Likelihood, start: FloatArray, maxiter: int, *, progress: bool = False
) -> Optimum:
    """Climb from one point."""
    at = likelihood.evaluate(start)
    if not at.finite:
        raise ValueError(
            "The likelihood is not finite at the starting values. Check start_params, or rescale "
            "the outcome if it is beyond 1e±150."
        )
    # A step this short is the last. It leaves an error of its square in the estimates, and of its
    # own size in their covariance. With many rows that is worth giving up to save a pass.
    last = likelihood.rough_step or min(max(1e-12 * len(likelihood.weights), 1e-8), 1e-6)
    previous = np.inf
    for iteration in with_progress(itertools.count(), progress, "Steps"):
        if likelihood.at_edge(at.point):
            return Optimum(at, iteration, "it reached the edge of the parameters' range")
        units = likelihood.units(at.point)
        hessian = at.hessian + likelihood.path_curvature(at)
        curvature, axes = np.linalg.eigh(hessian * units * units[:, None] / -likelihood.total)
        slope = (at.gradient * units / likelihood.total) @ axes
        # Turning wrong-signed curvature round gives a direction that climbs away from a saddle.
        along = slope / np.maximum(np.abs(curvature), _FLAT / 100)
        step, length, gain = units * (axes @ along), math.hypot(*along), float(slope @ along)
        concave = curvature[0] > _FLAT
        # Rounding in the residuals sets a floor, at which steps stop getting shorter.
        stalled = gain >= previous and length < 1e-4 and gain * len(likelihood.weights) < 1e-6
        if concave and ((length < last and gain < 100 * last**2) or stalled):
            # Along the curved path the Hessian is the same at the maximum, and steadier near it.
            point = likelihood.move(at.point, step)
            return Optimum(Derivatives(point, at.value, at.gradient, hessian), iteration)
        if not concave and gain < 1e-12:
            return Optimum(at, iteration, "the likelihood is flat", units * axes[:, 0])
        if iteration == maxiter:
            return Optimum(at, iteration, f"it reached the limit of maxiter={maxiter} steps")
        far = not concave or (iteration == 0 and gain > 0.01)
        better = _em_step(likelihood, at) if far else None
        # A step that rests on wrong-signed or tiny curvature says only which way to go.
        fraction = 1.0 if concave else min(1.0, 2 / length)
        better = better or _line_search(likelihood, at, fraction * step, fraction * gain)
        if better is None:
            return Optimum(at, iteration, "no step improves the likelihood")
        at, previous = better, gain
    raise AssertionError


def _em_step(likelihood: Likelihood, at: Derivatives) -> Derivatives | None:
    """The EM step, if the model has one and that gains much."""
    point = likelihood.em_step(at)
    if point is None:
        return None
    trial = likelihood.evaluate(point)
    return trial if trial.finite and trial.value - at.value > 1e-3 * likelihood.total else None


def _line_search(
    likelihood: Likelihood, at: Derivatives, step: FloatArray, gain: float
) -> Derivatives | None:
    """A better point along a step, whose slope promises `gain` in the mean log likelihood."""
    # Close to the top, the gain is smaller than the rounding in the value that would confirm it.
    close = gain * len(likelihood.weights) < 1e-4
    slack = 1e-4 * likelihood.total / len(likelihood.weights) if close else 0
    slack = max(slack, likelihood.noise)
    for fraction in 0.5 ** np.arange(40):
        with np.errstate(all="ignore"):
            point = likelihood.move(at.point, fraction * step)
        if np.isfinite(point).all():
            trial = likelihood.evaluate(point)
            promised = 1e-4 * fraction * gain * likelihood.total
            if trial.finite and trial.value - at.value > promised - slack:
                return trial
    return None


def _starts(likelihood: Likelihood) -> list[FloatArray]:
    """The likelihood's starts or, with many rows, the maxima that they lead to in a sample."""
    starts = likelihood.starts()
    # Of several maxima a sample may lack the highest, so such a likelihood chooses for itself.
    if likelihood.has_several_maxima or (sample := pilot(likelihood)) is None:
        return starts
    ends = (maximize(sample, start, 25) for start in starts)
    return [start if end.failure else end.at.point for start, end in zip(starts, ends, strict=True)]


def _pilot_rows(likelihood: Likelihood) -> int:
    return max(10_000, 200 * likelihood.size)
