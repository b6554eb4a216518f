"""Simulate how often the intervals of `kstats.Cumulants` cover, and its tests reject.

``python -m benchmarks.coverage`` prints the tables of docs/methods/inference.md, and ``--write``
replaces them there. Every case has its own seed. All the tables take about ten minutes.
"""

import argparse
import math
import warnings

import numpy as np
from scipy import signal
from statsmodels.tools.sm_exceptions import EstimationWarning

from benchmarks import pages
from benchmarks.tables import line
from kstats import Cumulants
from tests.models.cumulants.simulation import fitted, survey

PAGE = pages.DOCS / "methods" / "inference.md"
BATCH = 50  # independent samples that are fitted at once, as the columns of a table
NORMAL = np.array([0, 1, 0, 0])
SIZES = (30, 200, 1000)


def gamma(shape):
    cumulants = np.array([shape * math.factorial(r) for r in range(4)])
    return lambda rng, size: rng.gamma(shape, size=size), cumulants


LAWS = {
    "normal": (lambda rng, size: rng.normal(size=size), NORMAL),
    "gamma, skewness 1": gamma(4),
    "exponential": gamma(1),
}


def percent(hits):
    """An interval that is NaN has not covered."""
    return [f"{100 * share:.1f}" for share in np.mean(np.vstack(hits), axis=0)]


def limits(fit, method="wald"):
    """The lower and the upper ones, by sample and parameter."""
    return np.moveaxis(fit.conf_int(method=method).to_numpy().reshape(len(fit), -1, 2), 2, 0)


def coverage(bounds, truth):
    return percent([(bounds[0] <= truth) & (truth <= bounds[1])])


def header(*titles):
    return [line(*titles), line(*["---"] * len(titles))]


def independent(samples):
    """Six intervals, on the same samples."""
    titles = "Distribution", "n", "Interval", "k1", "k2", "k3", "k4", "Length for k4"
    yield from header(*titles)
    for seed, (law, (draw, truth)) in enumerate(LAWS.items()):
        for n in SIZES:
            rng = np.random.default_rng([0, seed, n])
            data = draw(rng, (samples, n))
            fit = fitted(data)
            resampled = fitted(data, cov_type="bootstrap", cov_kwds={"n_resamples": 499}, rng=rng)
            intervals = {
                "default": limits(fit),
                "adjusted": limits(fit, "adjusted"),
                "unbiased": limits(fitted(data, cov_type="unbiased")),
                "bootstrap": limits(resampled),
                "percentile": limits(resampled, "percentile"),
                "studentized": limits(resampled, "studentized"),
            }
            lengths = {name: (high - low)[:, -1] for name, (low, high) in intervals.items()}
            for i, (name, bounds) in enumerate(intervals.items()):
                length = np.nanmedian(lengths[name] / lengths["default"])
                where = ("", "") if i else (law, n)
                yield line(*where, name, *coverage(bounds, truth), f"{length:.2f}")


def standardized(samples):
    names = "std_k3", "std_k4"
    yield from header("Distribution", "n", *names, *(f"{name}, adjusted" for name in names))
    for seed, (law, (draw, cumulants)) in enumerate(LAWS.items()):
        truth = cumulants[2:] / cumulants[1] ** np.array([1.5, 2])
        for n in SIZES:
            data = draw(np.random.default_rng([1, seed, n]), (samples, n))
            fit = fitted(data, [3, 4], standardized=True)
            shares = coverage(limits(fit), truth) + coverage(limits(fit, "adjusted"), truth)
            yield line(law, n, *shares)


def dependent(samples):
    """Normal rows with a variance of 1, which are correlated in time or within clusters."""
    rng, groups = np.random.default_rng(2), np.arange(samples * 500) // 10
    noise = rng.normal(size=(samples, 700)) * math.sqrt(1 - 0.7**2)
    clustered = (rng.normal(size=samples * 50)[groups] + rng.normal(size=len(groups))) / 2**0.5
    cases = {
        "AR(1), coefficient 0.7": (
            signal.lfilter([1], [1, -0.7], noise)[:, 200:],
            {
                "jackknife": ("jackknife", None),
                "HAC, 5 lags": ("HAC", {"maxlags": 5}),
                "HAC, 22 lags (default)": ("HAC", None),
                "bootstrap, blocks of 20": ("bootstrap", {"block_length": 20, "n_resamples": 499}),
            },
        ),
        "50 clusters, correlation 0.5": (
            clustered.reshape(samples, 500),
            {
                "jackknife": ("jackknife", None),
                "cluster": ("cluster", {"groups": groups}),
                "bootstrap of clusters": ("bootstrap", {"groups": groups, "n_resamples": 499}),
            },
        ),
    }
    yield from header("500 normal rows", "Covariance", "k1", "k2", "k3", "k4")
    for case, (data, covariances) in cases.items():
        for i, (name, (kind, options)) in enumerate(covariances.items()):
            seed = rng if kind == "bootstrap" else None
            fit = fitted(data, cov_type=kind, cov_kwds=options, rng=seed)
            yield line("" if i else case, name, *both(fit, NORMAL))


def both(fit, truth):
    """The coverage of the default intervals, and that of the adjusted ones."""
    shares = (coverage(limits(fit, method), truth) for method in ("wald", "adjusted"))
    return map(" / ".join, zip(*shares, strict=True))


def weighted(samples):
    """Sampling weights that depend on the values."""
    yield from header("n", "Covariance", "k1", "k2", "k3", "k4", "Error / spread, k1 to k4")
    for n in SIZES[1:]:
        rng = np.random.default_rng([4, n])
        data, weights = survey(rng, (samples, n))
        covariances = {
            "jackknife": {},
            "cluster": {"cov_kwds": {"groups": np.arange(data.size) // 5}},
            "HAC": {},
            "bootstrap": {"cov_kwds": {"n_resamples": 199}, "rng": rng},
        }
        for i, (kind, options) in enumerate(covariances.items()):
            fit = fitted(data, weights=weights, weight_type="sampling", cov_type=kind, **options)
            ratios = np.sqrt((fit.bse**2).mean()) / fit.params.std()
            shown = ", ".join(f"{ratio:.2f}" for ratio in ratios)
            yield line("" if i else n, kind, *both(fit, NORMAL), shown)


def equality(samples):
    """How often test_equal rejects at 5% when the groups agree, and how often it warns."""
    yield from header("Normal groups", "k1", "k2", "k3", "k4")
    for groups, n in [(3, 100), (3, 1000), (20, 100), (20, 1000), (200, 100)]:
        rng, hits = np.random.default_rng([5, groups, n]), []
        for _ in range(samples):
            fit, row = fitted(rng.normal(size=(groups, n))), []
            for name in fit.params:
                with warnings.catch_warnings(record=True, action="always") as caught:
                    row += [fit.test_equal(name).pvalue <= 0.05, bool(caught)]
            hits.append(row)
        shares = percent(hits)
        yield line(
            f"{groups} of {n} rows", *map(" / ".join, zip(shares[::2], shares[1::2], strict=True))
        )


def normality(samples):
    """How often each test rejects normal data at the 5% and the 1% level."""
    tests = [("asymptotic", 4), ("asymptotic", 6), ("simulated", 4), ("wald", 4)]
    yield from header("n", *(f"{method}, order {order}" for method, order in tests))
    for n in (30, 200):
        rng, hits = np.random.default_rng([3, n]), {test: [] for test in tests}
        for _ in range(samples // BATCH):
            fit = Cumulants(rng.normal(size=(n, BATCH)), 6).fit()
            for method, order in tests:
                test = fit.test_normality(order=order, method=method, n_resamples=99, rng=rng)
                hits[method, order].append(test.pvalue.to_numpy()[:, None] <= [0.05, 0.01])
        yield line(n, *(" / ".join(percent(rejected)) for rejected in hits.values()))


def main() -> None:
    functions = independent, standardized, dependent, weighted, equality, normality
    tables = {table.__name__: table for table in functions}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("--only", choices=tables, help="simulate this table alone")
    parser.add_argument("--samples", type=int, default=2000, help="for each cell")
    parser.add_argument("--write", action="store_true", help="replace the tables in the manual")
    options = parser.parse_args()
    warnings.simplefilter("ignore", EstimationWarning)  # negative variances are counted
    for name in [options.only] if options.only else tables:
        text = "\n".join(tables[name](options.samples))
        print(f"\n{name}\n\n{text}", flush=True)
        if options.write:
            pages.replace(PAGE, name, text)


if __name__ == "__main__":
    main()
