"""Each limit in docs/limits.md: a size just past it is refused."""

import numpy as np
import pandas as pd
import pytest
import sympy

import kstats as ks
from kstats import combinatorics, wishart


def rows(n, d):
    return np.random.default_rng(0).standard_normal((n, d))


def cov(d):
    """Every variable depends on every other, with no low-rank shortcut."""
    return 0.6 ** np.sqrt(abs(np.arange(d) - np.arange(d)[:, None]))


def normal(d):
    return ks.MultivariateNormal(np.full(d, 0.1), cov(d) / 50)


def student(d):
    return ks.MultivariateT(np.full(d, 0.1), cov(d) / 50, 1e5)


def forms(d, count):
    return normal(d).quadratic_form(*(np.diag(rows(count, d)[i] ** 2) / d for i in range(count)))


def kept_entries(d):
    return ks.Wishart(d, np.eye(d)).trace_moment([np.eye(d)] * 19, (1,) * 19)


def heavy(total):
    return ks.Cumulants(rows(10, 1), 4, weights=[total - 9] + [1] * 9)


def symbols(n):
    return [0, *sympy.symbols(f"k1:{n + 1}")]


# A call of one size, and a size at or near the least that it refuses.
LIMITS = {
    "conversion order": (lambda n: ks.cumulants_to_moments([0.0] + [1e-3] * n), 1001),
    "conversion terms": (lambda n: ks.cumulants_to_moments(np.pad(rows(n, n), (1, 0))), 94),
    "conversion variables": (lambda d: ks.moments_to_cumulants(np.ones((2,) * d)), 16),
    "symbolic conversion": (lambda n: ks.cumulants_to_moments(symbols(n)), 42),
    "partition": (lambda n: next(iter(combinatorics.integer_partitions(n))), 501),
    "composition": (lambda n: next(iter(combinatorics.compositions(3, n))), 501),
    "necklace": (lambda n: next(iter(combinatorics.necklaces((n - 2, 2)))), 501),
    "subdivisions": (lambda d: list(combinatorics.multiset_subdivisions((1,) * d)), 11),
    "Bell polynomial": (combinatorics.bell_polynomial, 50),
    "inner functions": (lambda n: combinatorics.faa_di_bruno(2, inner=n), 101),
    "k-statistic": (lambda n: ks.kstat(rows(200, 1), n), 129),
    "joint order": (lambda n: ks.joint_kstat(rows(99, 2), (n, n)), 32),
    "joint variables": (lambda d: ks.joint_kstat(rows(99, d), (1,) * d), 11),
    "formula": (ks.formula.kstat, 42),
    "stream": (lambda n: ks.PowerSums((n, n)).update(rows(99, 2)), 10),
    "h-statistic": (lambda n: ks.hstat(rows(99, 1), n), 30),
    "polykay": (lambda n: ks.polykay(rows(99, 1), (n - 9, 9)), 30),
    "tensor": (lambda d: ks.kstat_tensor(rows(20, d), 4), 108),
    "distinct tensor": (lambda d: ks.kstat_tensor(rows(20, d), 3, unique=True), 369),
    "total weight": (lambda n: ks.kstat([1, 2], weights=[n - 1, 1]), 2**53),
    "model order": (lambda n: ks.Cumulants(rows(99, 1), n).fit(), 30),
    "model parameters": (lambda d: ks.Cumulants(rows(99, d), 4, joint=True).fit(), 13),
    "unbiased order": (lambda n: ks.Cumulants(rows(99, 1), n).fit("unbiased"), 15),
    "unbiased count": (lambda d: ks.Cumulants(rows(99, d), 2).fit("unbiased"), 101),
    "resamples": (
        lambda n: ks.Cumulants(rows(9, 100), 2).fit("bootstrap", {"n_resamples": n}),
        500_001,
    ),
    "HAC weight": (lambda n: heavy(n).fit("HAC", {"maxlags": 2}), 10**8 + 1),
    "simulation": (lambda n: heavy(n).fit().test_normality(method="simulated"), 10**7 + 1),
    "kernel columns": (lambda d: ks.GaussianKDE(rows(300, d), "ns").pdf(rows(5, d)), 201),
    "kernel order": (lambda r: ks.density_functional(rows(50, 1), 1, r), 101),
    "Laplacian": (lambda r: ks.v_statistic(rows(50, 2), cov(2), r), 101),
    "kernel partials": (lambda d: ks.density_functional(rows(9, d), cov(d), 4, unique=True), 57),
    "kernel answer": (
        lambda n: ks.GaussianKDE(rows(9, 2), cov(2)).derivative(rows(n, 2), 17),
        1025,
    ),
    "selector order": (lambda r: ks.select_bandwidth(rows(99, 2), "pi", r), 11),
    "selector columns": (lambda d: ks.select_bandwidth(rows(99, d), "cv"), 31),
    "pilot": (lambda d: ks.select_bandwidth(rows(99, d)), 24),
    "binned columns": (lambda d: ks.select_bandwidth(rows(99, d), binned=True), 4),
    "normal order": (lambda n: normal(1).log_moment(n), 100_001),
    "normal factors": (lambda d: normal(d).moment((1,) * d), 32),
    "normal powers": (lambda n: normal(4).log_moment((n,) * 4), 260),
    "exact moment": (lambda n: normal(2).moment((n, n), exact=True), 20_000),
    "normal table": (lambda n: normal(7).moments((n,) * 7), 10),
    "Kronecker vector": (lambda r: normal(2).moment_vector(r), 28),
    "Hermite vector": (lambda n: ks.hermite(rows(n, 2), 17, cov(2)), 1025),
    "distinct moments": (lambda d: normal(d).moment_vector(3, unique=True), 168),
    "exact table": (lambda n: normal(2).moments((n, n), exact=True), 198),
    "symbolic moment": (lambda d: normal(d).moment((1,) * d, symbolic=True), 13),
    "symbolic degree": (lambda n: normal(1).moment(n, symbolic=True), 2001),
    "symmetrizer": (lambda r: ks.symmetrizer(4, r), 9),
    "t moment": (lambda d: student(d).moment((1,) * d), 29),
    "folded t density": (lambda d: student(d).fold().pdf(np.ones(d)), 17),
    "design": (lambda d: ks.Tobit(rows(2500, 1).clip(-2), rows(2500, d), -2).fit(), 2001),
    "outcomes": (lambda d: ks.MultivariateTobit(rows(200, d) + 9, np.ones(200)).fit(), 51),
    "imputed cells": (
        lambda m: pd.DataFrame(rows(32, 2)).mvn.censored().fit().imputations(m),
        2**23 + 1,
    ),
    "truncated columns": (
        lambda d: pd.DataFrame(rows(60, d)).mvn.fit(lower=-9, kind="truncated"),
        7,
    ),
    "normal fit": (lambda d: pd.DataFrame(rows(200, d)).mvn.fit().cov_params(), 99),
    "univariate order": (lambda n: ks.truncated_moment(n, 0, 1, 0, 1), 10_001),
    "truncated order": (lambda n: normal(2).truncate(0, 1).moment((n - 200, 200)), 401),
    "truncated table": (lambda n: normal(3).truncate(0, 1).moments((n, n, n)), 100),
    "truncated axes": (lambda d: normal(d).truncate({0: 0}).moments({0: 1}), 65),
    "bounded variables": (lambda d: normal(d).probability(-0.5), 301),
    "signs": (lambda d: normal(d).fold().moment((1,) * d), 14),
    "folded table": (lambda n: normal(6).fold().moments((n,) * 6), 8),
    "folded density": (lambda d: normal(d).fold().pdf(np.ones(d)), 21),
    "form order": (lambda n: forms(2, 1).moment(n), 1001),
    "form terms": (lambda n: forms(2, 2).moment((n, n)), 298),
    "form count": (lambda n: forms(2, n).moment((1,) * n), 20),
    "form products": (lambda n: forms(1000, 1).moment(n), 501),
    "matrices kept": (kept_entries, 28),
    "exact form": (lambda n: forms(300, 1).moment(n, exact=True), 100),
    "words": (lambda n: wishart.trace_moment_formula((n, n, n)), 5),
    "evaluated formula": (
        lambda d: wishart.trace_moment_formula((2,)).evaluate([cov(d)], 200, cov(d)),
        151,
    ),
    "Wishart draws": (lambda n: ks.Wishart(20, cov(10)).rvs(n, 0), 2_500_001),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_size_just_past_a_limit_is_refused(name):
    call, size = LIMITS[name]
    with pytest.raises(ValueError, match="past the limit"):
        call(size)
