"""Ctrl-C, threads and fork."""

import itertools
import multiprocessing
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import flint
import numpy as np
import pandas as pd
import pytest

import kstats as ks
from tests.integration.entries import BY_FORMULA, CLEAN, COV, ON_ARRAYS, ON_FRAMES, numbers
from tests.integration.test_limits import cov, forms, normal, rows

# These leave the fast path for ball arithmetic, whose precision is one setting per process.
ESCALATING = {
    "conversion": lambda d: ks.cumulants_to_moments([0, 0.1, 1, *d["x"][:25]]),
    "odd moment": lambda d: ks.MultivariateNormal([1e-30, 1], COV).moment((7, 8)),
    "root": lambda d: ks.hermite(3**0.5, 3),
    "symmetric data": lambda d: ks.kstat(np.r_[d["x"], -d["x"]] + 1e9, [5, 45]),
    "exact form": lambda d: forms(3, 2).moment((4, 3), exact=True),
    "Wishart": lambda d: ks.Wishart(3, COV).trace_moment([[[0, 1], [-1, 1e-20]]], 9),
}
SAMPLED = {
    "box": lambda d: normal(8).probability(0, rtol=1e-2),
    "draws": lambda d: normal(3).truncate(0).rvs(5, rng=0),
    "bootstrap": lambda d: d["x"].kstat.fit(3, cov_type="bootstrap", rng=0).bse,
    "workers": lambda d: ks.kstat(np.tile(d["x"], 10_000), 4, workers=2),
    "kernel workers": lambda d: ks.v_statistic(rows(2000, 2), COV, workers=2),
}
CALLS = ESCALATING | SAMPLED | ON_ARRAYS | ON_FRAMES | BY_FORMULA


def answer(name):
    return numbers(CALLS[name](CLEAN))


@pytest.fixture(scope="module")
def alone():
    return {name: answer(name) for name in CALLS}


@pytest.fixture
def _frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("_frequent_switches")
def test_threads_give_the_same_bits(alone):
    names, precision = [*ESCALATING] * 4 + [*CALLS], flint.ctx.prec
    with ThreadPoolExecutor(4) as pool:
        for name, found in zip(names, pool.map(answer, names), strict=True):
            np.testing.assert_array_equal(found, alone[name], err_msg=name)
    assert flint.ctx.prec == precision


@pytest.mark.usefixtures("_frequent_switches")
def test_threads_share_an_object_that_has_computed_nothing_yet():
    def make():
        return (
            normal(3).truncate(0, 1),
            ks.GaussianKDE(rows(300, 3), "ns"),
            CLEAN.kstat.groupby("g"),
        )

    def ask(objects):
        law, kde, groups = objects
        return numbers((law.cov(), law.moment((2, 1, 3)), kde.pdf(rows(9, 3)), groups.kstat(3)))

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(ask, [make()] * 4))
    np.testing.assert_array_equal(found, [ask(make())] * 4)


@pytest.mark.skipif(sys.platform != "linux", reason="fork is absent or unsafe elsewhere")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_an_escalation_gives_the_same_bits(alone):
    with ThreadPoolExecutor(1) as threads:
        busy = threads.map(answer, ["conversion"] * 30)
        next(busy)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            found = pool.map_async(answer, CALLS).get(timeout=300)
    for name, values in zip(CALLS, found, strict=True):
        np.testing.assert_array_equal(values, alone[name], err_msg=name)


def many(n, d):
    return np.tile(rows(1000, d), (n // 1000, 1))


# Each would take seconds, and most far longer.
LONG = {
    "exact kstat": lambda: ks.kstat(many(10**6, 1), 100, exact=True),
    "tensor": lambda: ks.kstat_tensor(many(10**5, 40), 4, workers=2),
    "rolling": lambda: pd.DataFrame(many(10**6, 2)).kstat.rolling(99).kstat(24),
    "bootstrap": lambda: ks.Cumulants(many(10**5, 1)).fit("bootstrap", {"n_resamples": 10**5}),
    "conversion": lambda: ks.moments_to_cumulants(np.ones((2,) * 15)),
    "normal moment": lambda: normal(30).moment((1,) * 30),
    "quadratic forms": lambda: forms(2, 2).moment((290, 290)),
    "quadrature": lambda: normal(6).cdf(many(10**4, 6) / 9),
    "sampled box": lambda: normal(40).probability(0, rtol=1e-9),
    "truncated moments": lambda: ks.truncated_moment(400, many(10**6, 1), 1, 0, 1),
    "pair sums": lambda: ks.v_statistic(many(10**5, 3), cov(3), 2, workers=2),
    "bandwidth": lambda: ks.select_bandwidth(rows(10**5, 4)),
    "likelihood": lambda: ks.MultivariateTobit(rows(10**4, 6).clip(0), np.ones(10**4)).fit(),
    "simulated likelihood": lambda: pd.DataFrame(rows(3000, 30)).mvn.censored(0).fit(workers=2),
}


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.usefixtures("_no_garbage_collection")
@pytest.mark.parametrize("name", LONG)
def test_ctrl_c_comes_through_a_long_call_and_leaves_no_trace(name, alone, monkeypatch):
    precision, heard, dropped = flint.ctx.prec, itertools.count(1), []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: dropped.append(report.exc_type))

    def interrupt(*_):
        # A call that is deaf to signals hears them all as one, when it has finished.
        # Python reports and drops an exception in a finalizer, which earns one second press.
        if next(heard) == (8 if dropped == [KeyboardInterrupt] else 4):
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, 0.04, 0.04)
    try:
        with pytest.raises(KeyboardInterrupt):
            LONG[name]()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    assert dropped in ([], [KeyboardInterrupt])
    assert flint.ctx.prec == precision
    with ThreadPoolExecutor(1) as pool:  # no lock is left held
        np.testing.assert_array_equal(pool.submit(answer, "root").result(60), alone["root"])
