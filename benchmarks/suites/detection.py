"""Fits and imputations of tables with non-detects."""

import numpy as np

from benchmarks.measure import Accuracy, Speed, best_times
from benchmarks.nondetects import fit, sample, three_sources
from kstats.models.likelihoods.imputation import conditional_means
from kstats.models.normal_fit import fit_intervals
from tests.models.normal_fit.oracle import OneFactor, as_frames, censor, direct_maximum

TITLE = "Detection limits"


def _table(columns, rows):
    return sample(three_sources(columns), rows, np.random.default_rng(0))[1:]


def speed():
    small, long, wide = _table(15, 500), _table(15, 5000), _table(50, 500)
    times = best_times(lambda: fit(*small), lambda: fit(*long), lambda: fit(*wide))
    yield Speed("Fit of 15 columns × 500 rows, 40% non-detects", times[0], "a minute", 60, 1)
    yield Speed("The same with 5,000 rows", times[1], "ten fits of 500", 10 * times[0], 1 / 1.5)
    yield Speed("The same with 50 columns × 500 rows", times[2], "the fit of 15", times[0])
    for table, seconds in ((small, times[0]), (wide, times[2])):
        fitted, size = fit(*table), f"{table[0].shape[1]} columns × 500 rows"
        means, draws = best_times(fitted.impute, lambda x=fitted: x.imputations(20, rng=0))
        yield Speed(f"`impute` after `log=True`, {size}", means, "its fit", seconds)
        yield Speed(f"20 `imputations`, {size}", draws, "its fit", seconds)


def accuracy():
    rng, errors = np.random.default_rng(0), []
    for columns in (2, 2, 3, 3):
        values = OneFactor(rng.uniform(-0.9, 0.9, columns)).draw(150, rng)
        bounds = censor(values, rng, gaps=0.15, top=1.4, ranges=True)
        errors.append(abs(fit_intervals(*as_frames(*bounds)).params - direct_maximum(*bounds)[0]))
    cases = "Fits of 2 and 3 columns with gaps and several limits, beside a direct maximisation"
    yield Accuracy(cases, 1e-6, max(map(max, errors)))

    for columns, tolerance in ((6, 1e-7), (15, 0.02), (50, 0.02)):
        law = OneFactor(rng.uniform(-0.9, 0.9, columns))
        bounds = censor(law.draw(100, rng), rng, gaps=0.1, top=1.4, ranges=True)
        _, means, variances, of_exp = map(np.array, zip(*map(law.given, *bounds), strict=True))
        misses = [
            abs(conditional_means(np.zeros(columns), law.cov, *bounds, of_exp=flag) - truth)
            for flag, truth in ((False, means), (True, np.log(of_exp)))
        ]
        hidden = variances > 0
        error = np.max(np.max(misses, axis=0)[hidden] / np.sqrt(variances[hidden]))
        cases = f"Imputed means in {columns} columns on both scales, in conditional deviations"
        yield Accuracy(cases, tolerance, error)
