"""Skewness and kurtosis, real weights, and weights that decay."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import kstats
from benchmarks.measure import Accuracy, Speed, best_times, relative_error
from tests.reference import load

TITLE = "Skewness, kurtosis and weights"
N = 4 * 10**6
REAL: Any = {"weight_type": "reliability"}
EWM_VAR = "`ewm().var()`"


def _timed(
    case: str, ours: Callable[[], Any], peer: str, theirs: Callable[[], Any], target: Any = None
) -> Speed:
    first, second = best_times(ours, theirs, budget=0.7)
    return Speed(case, first, peer, second, target)


def speed() -> Iterator[Speed]:
    rng = np.random.default_rng(1)
    x, w = rng.normal(size=N), rng.lognormal(0, 0.5, N)
    series, weighted = pd.Series(x), {"weights": w, **REAL}
    covariance = "`np.cov(aweights=)`", partial(np.cov, x, aweights=w)
    yield _timed("Weighted k4, 4e6 rows", lambda: kstats.kstat(x, 4, **weighted), *covariance, 3)
    yield _timed("Weighted k12", lambda: kstats.kstat(x, 12, **weighted), *covariance)
    keys = rng.integers(0, 10_000, N)
    yield _timed(
        "Weighted k4 in 1e4 groups",
        lambda: series.kstat.groupby(keys).kstat(4, **weighted),
        "`groupby().var()`, unweighted",
        lambda: series.groupby(keys).var(),
    )
    rolling = "`rolling(60).kurt()`", series.rolling(60).kurt
    yield _timed("`rolling(60).kurt()`", series.kstat.rolling(60).kurt, *rolling, 3)
    yield _timed("The same, weighted", lambda: series.kstat.rolling(60).kurt(**weighted), *rolling)
    for name in ("skew", "kurt"):
        calls = (getattr(view.expanding(), name) for view in (series.kstat, series))
        yield _timed(f"`expanding().{name}()`", next(calls), "pandas' own", next(calls))
    yield _timed("`kurt()`", series.kstat.kurt, "pandas' own", series.kurt)

    def decaying(case: str, data: pd.Series, order: Any, target: Any = None, **rate: Any) -> Speed:
        view, peer = data.kstat.ewm(**rate), data.ewm(**rate).var
        ours = view.kurt if order == "kurt" else partial(view.kstat, order)
        return _timed(case, ours, EWM_VAR, peer, target)

    yield decaying("`ewm(halflife=20).kstat(4)`", series, 4, 1, halflife=20)
    yield decaying("The same, k2", series, 2, halflife=20)
    yield decaying("The same, kurtosis", series, "kurt", halflife=20)
    yield decaying("The same, k1 to k4", series, [1, 2, 3, 4], halflife=20)
    yield decaying("k4, half-life 2", series, 4, halflife=2)
    yield decaying("k4, half-life 2,000", series, 4, halflife=2000)
    yield decaying("k4 of a random walk, half-life 20", series.cumsum(), 4, halflife=20)
    yield decaying("k4 with 1% missing", series.mask(rng.random(N) < 0.01), 4, halflife=20)
    timed = {"halflife": "20s", "times": pd.to_datetime(rng.exponential(1e9, N).cumsum() // 1)}
    ours = partial(series.kstat.ewm(**timed).kstat, 4)
    yield _timed("k4 at random times", ours, "`ewm().mean()`", series.ewm(**timed).mean)


def accuracy() -> Iterator[Accuracy]:
    errors = [
        relative_error(
            kstats.joint_kstat(case["data"], entry["order"], weights=case["weights"], **REAL),
            entry["value"],
        )
        for case in load("kstat/weighted")
        for entry in case["values"]
    ]
    yield Accuracy(f"{len(errors)} reference cases with real weights", 1e-10, max(errors))

    calm = pd.Series(np.random.default_rng(2).gamma(2, size=600))
    weights = np.array([Fraction(7, 8) ** age for age in range(600)])[::-1]
    for case, x in [
        ("after a spike of 1e12", calm.mask(calm.index == 5, 1e12)),
        ("about a mean of 1e9", calm + 1e9),
    ]:
        rows = range(300, 600, 10)
        exact = [
            kstats.kstat(x[: i + 1], [2, 4], weights=weights[-i - 1 :], exact=True, **REAL)
            for i in rows
        ]
        k2, k4 = np.array(exact, float).T
        ours = relative_error(x.kstat.ewm(alpha=1 / 8).kstat(4)[rows], k4)
        theirs = relative_error(x.ewm(alpha=1 / 8).var()[rows], k2)
        yield Accuracy(f"`ewm` k4 {case}", 1e-10, ours, EWM_VAR, theirs)
    for scale in (1e-200, 1e200):
        x, truth = calm * scale, float(kstats.kurt(calm * scale, exact=True))
        with np.errstate(all="ignore"):
            errors = [relative_error(view.kurt(), truth) for view in (x.kstat, x)]
        yield Accuracy(
            f"Kurtosis at a scale of {scale:.0e}", 1e-10, errors[0], "`kurt()`", errors[1]
        )
