"""Covariances of k-statistics, beside SciPy and statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

from benchmarks.measure import Accuracy, Speed, best_times, relative_error
from kstats import Cumulants
from tests.models.cumulants import brute_force

TITLE = "Standard errors of cumulants"
PEERS = ["statsmodels"]
ORDERS = [(1,), (2,), (3,), (4,)]


def scipy_kstats(x, axis=None):
    return np.array([stats.kstat(x, r, axis=axis) for r in (1, 2, 3, 4)])


def refitting(x, groups):
    """The jackknife as one writes it with SciPy."""
    left = np.array([scipy_kstats(x[groups != group]) for group in np.unique(groups)])
    return left.std(axis=0) * np.sqrt(len(left) - 1)


def speed():
    rng = np.random.default_rng(0)
    x = rng.gamma(4, size=10**7)
    short, medium, long = x[:1000], x[: 10**4], x[: 10**6]
    groups, ones = rng.integers(1000, size=len(long)), np.ones(len(long))
    firms = pd.DataFrame({"firm": rng.integers(10**4, size=len(long)), "x": long})
    weights = rng.lognormal(size=len(long))
    cases = [
        (
            "Jackknife of k1 to k4, 1e3 rows",
            lambda: Cumulants(short).fit().bse,
            "refitting with scipy.stats.kstat",
            lambda: refitting(short, np.arange(len(short))),
        ),
        (
            "Jackknife of k1 to k4, 1e7 rows",
            lambda: Cumulants(x).fit().bse,
            "scipy.stats.kstat, estimates alone",
            lambda: scipy_kstats(x),
        ),
        (
            "Jackknife of skewness and kurtosis, 1e6 rows",
            lambda: Cumulants(long, standardized=True).fit().bse,
            "scipy.stats.describe, estimates alone",
            lambda: stats.describe(long, bias=False),
        ),
        (
            "Unbiased covariance of k1 to k4, 1e7 rows",
            lambda: Cumulants(x).fit("unbiased").bse,
            "scipy.stats.kstatvar, k2 alone",
            lambda: stats.kstatvar(x, 2),
        ),
        (
            "1,000 clusters, k1 to k4, 1e6 rows",
            lambda: Cumulants(long).fit("cluster", {"groups": groups}).bse,
            "statsmodels OLS, the mean alone",
            lambda: sm.OLS(long, ones).fit(cov_type="cluster", cov_kwds={"groups": groups}).bse,
        ),
        (
            "HAC with 1,000 lags, k1 to k4, 1e6 rows",
            lambda: Cumulants(long).fit("HAC", {"maxlags": 1000}).bse,
            "statsmodels OLS, the mean alone",
            lambda: sm.OLS(long, ones).fit(cov_type="HAC", cov_kwds={"maxlags": 1000}).bse,
        ),
        (
            "999 resamples of k1 to k4, 1e4 rows",
            lambda: Cumulants(medium).fit("bootstrap", rng=0).bse,
            "scipy.stats.bootstrap",
            lambda: stats.bootstrap((medium,), scipy_kstats, n_resamples=999, method="percentile"),
        ),
        (
            "Jackknife of k1 to k4 in 1e4 groups, 1e6 rows",
            lambda: firms.kstat.groupby("firm")["x"].fit().bse,
            "pandas' groupby().apply of scipy.stats.kstat, estimates alone",
            lambda: firms.groupby("firm")["x"].apply(lambda group: scipy_kstats(group.to_numpy())),
        ),
        (
            "Jackknife of k1 to k4 under sampling weights, 1e6 rows",
            lambda: Cumulants(long, weights=weights, weight_type="sampling").fit().bse,
            "statsmodels WLS with HC3, the mean alone",
            lambda: sm.WLS(long, ones, weights).fit(cov_type="HC3").bse,
        ),
    ]
    for case, ours, peer, theirs in cases:
        our_time, their_time = best_times(ours, theirs, budget=0.5)
        yield Speed(case, our_time, peer, their_time)


def accuracy():
    x = np.random.default_rng(1).gamma(2, size=30)
    samples = {
        "ordinary data": [x],
        "means of 1e4 to 1e15": [x + 1e4, x - 1e9, x + 1e15],
        "scales of 1e-70 and 1e70": [x * 1e-70, x * 1e70],
        "an outlier of 1e12": [np.append(x, 1e12)],
    }
    for name, group in samples.items():
        ours, theirs = [], []
        for data in group:
            rows = np.arange(len(data))
            kinds = {"jackknife": {}, "cluster": {"groups": rows // 4}, "HAC": {"maxlags": 3}}
            for kind, options in kinds.items():
                for standardized in (True, False):
                    truth, _ = brute_force.jackknife(
                        data, ORDERS, standardized=standardized, **options
                    )
                    fit = Cumulants(data, standardized=standardized).fit(kind, options)
                    ours.append(relative_error(fit.bse, truth))
                if kind != "HAC":
                    with np.errstate(all="ignore"):
                        theirs.append(
                            relative_error(refitting(data, options.get("groups", rows)), truth)
                        )
        case = f"Jackknife, cluster and HAC standard errors: {name}"
        yield Accuracy(case, 1e-10, max(ours), "refitting with scipy.stats.kstat", max(theirs))
