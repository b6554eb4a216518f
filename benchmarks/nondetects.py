"""Simulate fits of tables with non-detects: bias, coverage, and the error of the simulation itself.

``python -m benchmarks.nondetects`` prints the tables of docs/methods/detection.md, and ``--write``
replaces them there. Every sample has its own seed. All three tables take about ten minutes.
"""

import argparse
import re
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

from benchmarks import pages
from benchmarks.coverage import header
from benchmarks.tables import line
from kstats.models.likelihoods import simulated

PAGE = pages.DOCS / "methods" / "detection.md"
IMPUTATIONS = 20
REGRESSORS = [1, 2, 3]  # of column 0
BANDS = {"below −0.2": (-1, -0.2), "−0.2 to 0.2": (-0.2, 0.2), "0.2 to 0.5": (0.2, 0.5)}
BANDS |= {"above 0.5": (0.5, 1)}


def three_sources(columns):
    """The correlations of analytes that come from three sources, of which one is common to most."""
    rng = np.random.default_rng(0)
    loadings = rng.normal([0.7, 0, 0], [0.9, 0.7, 0.5], (columns, 3))
    cov = loadings @ loadings.T + np.diag(rng.uniform(0.3, 1.2, columns))
    return cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))


def sample(corr, rows, rng, share=0.4):
    """Lognormal values, and as reported by three laboratories with limits of their own."""
    logs = rng.multivariate_normal(np.zeros(len(corr)), corr, rows, method="cholesky")
    limits = stats.norm.ppf(share + rng.choice([-0.1, 0, 0.1], (rows, 1)))
    values = np.maximum(logs, limits)
    return pd.DataFrame(logs), pd.DataFrame(np.exp(values)), pd.DataFrame(logs < limits)


def fit(reported, below, **options):
    return reported.mvn.censored(below=below).fit(log=True, **options)


def regression(logs):
    return sm.OLS(logs[0], sm.add_constant(logs[REGRESSORS])).fit()


def rubin(fits):
    """The pooled estimates and their 95% limits."""
    m, estimates = len(fits), np.array([each.params for each in fits])
    within = np.mean([each.bse**2 for each in fits], axis=0)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    df, pooled = (m - 1) * (1 + within / between) ** 2, estimates.mean(axis=0)
    return pooled, *stats.t.interval(0.95, df, pooled, np.sqrt(within + between))


def replicate(corr, seed):
    """For the correlations and for the regression: each method's estimates and 95% limits."""
    rng = np.random.default_rng([0, seed])
    logs, reported, below = sample(corr, 500, rng)
    ours, halved = fit(reported, below), np.log(reported.mask(below, reported / 2))
    fits = ours, halved.mvn.fit(), logs.mvn.fit()
    correlations = [each.conf_int_corr()[["corr", "lower", "upper"]].T for each in fits]
    slopes = [rubin([regression(np.log(x)) for x in ours.imputations(IMPUTATIONS, rng=rng)])]
    slopes += [[x.params, *x.conf_int().T.to_numpy()] for x in map(regression, (halved, logs))]
    return np.array(correlations), np.array(slopes)


def scores(results, truth):
    """The bias and the coverage of each method, from an array (sample, method, 3, estimate)."""
    estimates, low, high = np.moveaxis(results, 2, 0)
    bias, coverage = (
        x.mean(axis=(0, 2)) for x in (estimates - truth, (low < truth) & (truth < high))
    )
    return [f"{x:+z.3f}".replace("-", "−") for x in bias] + [f"{100 * x:.1f}" for x in coverage]


def inference(samples):
    corr = three_sources(15)
    correlations, slopes = map(
        np.array, zip(*(replicate(corr, i) for i in range(samples)), strict=True)
    )
    others = "half the limit", "complete data"
    titles = ["Bias: kstats", *others, "Coverage, %: kstats", *others]
    yield from header("True correlation", "Pairs", *titles)
    truth = corr[np.triu_indices(15, 1)]
    for name, (low, high) in BANDS.items():
        band = (low < truth) & (truth <= high)
        yield line(name, band.sum(), *scores(correlations[..., band], truth[band]))
    yield line("all", len(truth), "", "", "", *scores(correlations, truth)[3:])
    yield ""
    yield from header("Coefficient", "True", *titles)
    truth = np.r_[0, np.linalg.solve(corr[np.ix_(REGRESSORS, REGRESSORS)], corr[REGRESSORS, 0])]
    for j, name in enumerate(["Intercept", "First slope", "Second slope", "Third slope"]):
        yield line(name, f"{truth[j]:.2f}".replace("-", "−"), *scores(slopes[..., [j]], truth[j]))


def simulation(_):
    """Beside the same fit on 16 times the points."""
    chain = 0.95 ** np.abs(np.subtract.outer(range(15), range(15)))
    cases = {
        "15 columns, 40% non-detects": (three_sources(15), 0.4),
        "50 columns, 40% non-detects": (three_sources(50), 0.4),
        "15 columns, 70% non-detects, neighbours correlated 0.95": (chain, 0.7),
    }
    titles = "`simulation_error` over `bse`", "Change in `params` over `bse`", "Change in `bse`"
    yield from header("500 rows", "Points a row", *titles)
    for seed, (name, (corr, share)) in enumerate(cases.items()):
        _, *data = sample(corr, 500, np.random.default_rng([1, seed]), share)
        ours = fit(*data)
        points = re.search(r"simulated on ([\d,]+) points", str(ours.summary()))[1]
        more = 16 * int(points.replace(",", "")) // simulated.REPLICATES
        with mock.patch.object(simulated, "FIRST_POINTS", more):
            finer = fit(*data, start_params=ours.params)
        changes = ours.simulation_error, finer.params - ours.params, finer.bse - ours.bse
        worst = (f"{np.max(abs(change) / ours.bse):.1%}" for change in changes)
        yield line(name, points, *worst)


def main() -> None:
    tables = {table.__name__: table for table in (inference, simulation)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nondetects", description=__doc__)
    parser.add_argument("--only", choices=tables, help="make this table alone")
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--write", action="store_true", help="replace the tables in the manual")
    options = parser.parse_args()
    for name in [options.only] if options.only else tables:
        text = "\n".join(tables[name](options.samples))
        print(f"\n{name}\n\n{text}", flush=True)
        if options.write:
            pages.replace(PAGE, name, text)


if __name__ == "__main__":
    main()
