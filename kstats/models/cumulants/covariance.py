"""The choice of covariance: its options, its degrees of freedom, and why an entry may be NaN."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kstats._validation import as_choice, as_integer, check_size
from kstats.models.cumulants.bootstrap import Resampler, bootstrap, spread
from kstats.models.cumulants.clusters import cluster_jackknife
from kstats.models.cumulants.jackknife import hac, jackknife
from kstats.models.cumulants.unbiased import unbiased

if TYPE_CHECKING:
    from kstats._typing import FloatArray
    from kstats.models.cumulants.blocks import Block
    from kstats.models.cumulants.estimates import Estimates
    from kstats.models.cumulants.observations import Observations

MAX_REPLICATES = 10**8
MAX_TIMES = 10**8

_OPTIONS = {
    "jackknife": (),
    "unbiased": (),
    "cluster": ("groups",),
    "HAC": ("maxlags",),
    "bootstrap": ("n_resamples", "groups", "block_length"),
}
_LEFT = "too few observations, or a constant column to standardize by"
_WHY_UNDEFINED = {
    "jackknife": f"leaving out one observation leaves {_LEFT}",
    "unbiased": "an unbiased variance needs twice as many observations as the order",
    "cluster": f"leaving out one cluster leaves {_LEFT}",
    "HAC": f"leaving out one observation leaves {_LEFT}",
    "bootstrap": "the resamples have too few observations or clusters, or a constant column",
}


@dataclass(frozen=True)
class Covariance:
    """A covariance in the blocks' units.

    Attributes
    ----------
    dof
        The degrees of freedom of each standard error.
    settings
        The options as they were settled, and a "description" for the summary.
    independent
        Whether it takes the rows to be independent.
    changes
        For a bootstrap, how far each resample (columns) moves each parameter.
    """

    kind: str
    matrix: FloatArray
    dof: FloatArray
    settings: dict[str, Any]
    independent: bool = True
    changes: FloatArray | None = None

    @property
    def why_undefined(self) -> str:
        """The reason for a NaN variance of an estimate that exists."""
        return _WHY_UNDEFINED[self.kind]


def find_covariance(
    cov_type: Any,
    cov_kwds: Mapping[str, Any] | None,
    data: Observations,
    blocks: list[Block],
    estimates: Estimates,
    rng: Any,
    progress: bool,
) -> Covariance:
    """The covariance of the estimates. It is NaN for those that do not exist."""
    found = _dispatch(cov_type, cov_kwds, data, blocks, estimates.counts, rng, progress)
    matrix = found.matrix
    absent = np.isnan(estimates.values) | (found.dof <= 0)
    matrix[absent] = matrix[:, absent] = np.nan
    return found


def _dispatch(
    cov_type: Any,
    cov_kwds: Mapping[str, Any] | None,
    data: Observations,
    blocks: list[Block],
    counts: FloatArray,
    rng: Any,
    progress: bool,
) -> Covariance:
    spelt = {name.lower(): name for name in _OPTIONS}.get(str(cov_type).lower(), cov_type)
    kind = as_choice(spelt, "cov_type", _OPTIONS)
    options = {key: value for key, value in dict(cov_kwds or {}).items() if value is not None}
    for key in options.keys() - _OPTIONS[kind]:
        takes = ", ".join(map(repr, _OPTIONS[kind])) or "nothing"
        raise TypeError(f"cov_kwds has {key!r}, but cov_type={kind!r} takes {takes}.")
    if rng is not None and kind != "bootstrap":
        raise TypeError(f"rng is for cov_type='bootstrap'. cov_type={kind!r} draws nothing.")
    if not blocks:
        matrix = np.full((len(counts), len(counts)), np.nan)
        return Covariance(kind, matrix, counts - 1, {"description": "There are no estimates."})
    if kind == "bootstrap":
        return _bootstrap(options, data, blocks, counts, np.random.default_rng(rng), progress)
    if kind == "cluster":
        return _cluster(options, data, blocks, len(counts), progress)
    if kind == "HAC":
        return _hac(options, data, blocks, counts, progress)
    matrix = (jackknife if kind == "jackknife" else unbiased)(blocks, len(counts), progress)
    source = "the delete-one jackknife" if kind == "jackknife" else "unbiased variances"
    if kind == "unbiased" and any(block.powers.any() for block in blocks):
        source += " of the k-statistics, by the delta method"
    description = f"Standard errors are from {source}, and assume independent rows."
    return Covariance(kind, matrix, counts - 1, {"description": description})


def _cluster(
    options: dict[str, Any], data: Observations, blocks: list[Block], size: int, progress: bool
) -> Covariance:
    if "groups" not in options:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    codes = data.clusters(options["groups"])
    groups = int(codes.max()) + 1
    _check_replicates(size * groups, "clusters")
    matrix, counts = cluster_jackknife(blocks, size, codes, progress)
    description = f"Standard errors are from the jackknife over {groups} clusters."
    settings = {"n_groups": groups, "description": description}
    return Covariance("cluster", matrix, counts.astype(np.float64) - 1, settings, independent=False)


def _hac(
    options: dict[str, Any],
    data: Observations,
    blocks: list[Block],
    counts: FloatArray,
    progress: bool,
) -> Covariance:
    _check_times(data)
    default = min(math.isqrt(data.nobs), data.nobs - 1)
    lags = as_integer(options.get("maxlags", default), "maxlags", maximum=data.nobs - 1)
    matrix = hac(blocks, len(counts), data.nobs, lags, progress)
    # The variance is about a chi-square with n/Σ w² degrees of freedom, for the lags' weights w.
    squares = (2 * (lags + 1) ** 2 + 1) / (3 * (lags + 1))
    dof = np.minimum(counts - 1, np.maximum(data.nobs / squares - 1, 1))
    description = f"Standard errors are robust to autocorrelation (Newey-West, {lags} lags)."
    settings = {"maxlags": lags, "description": description}
    return Covariance("HAC", matrix, dof, settings, independent=False)


def _bootstrap(
    options: dict[str, Any],
    data: Observations,
    blocks: list[Block],
    counts: FloatArray,
    rng: np.random.Generator,
    progress: bool,
) -> Covariance:
    draws = as_integer(options.get("n_resamples", 999), "n_resamples", minimum=2)
    _check_replicates(len(counts) * draws, "resamples")
    settings: dict[str, Any] = {"n_resamples": draws}
    codes, length, units, of = None, None, counts, "independent rows"
    if options.keys() >= {"groups", "block_length"}:
        raise ValueError("cov_kwds has both 'groups' and 'block_length'. Choose one.")
    if "groups" in options:
        codes = data.clusters(options["groups"])
        settings["n_groups"] = groups = int(codes.max()) + 1
        units, of = np.zeros(len(counts)), f"{groups} clusters"
        for block in blocks:
            units[block.places] = np.count_nonzero(np.bincount(codes[block.present]))
    if "block_length" in options:
        _check_times(data)
        # One block would only rotate the series, and find no variation at all.
        length = as_integer(
            options["block_length"], "block_length", minimum=1, maximum=data.nobs // 2
        )
        settings["block_length"] = length
        units, of = np.minimum(counts, data.nobs / length), f"circular blocks of {length} rows"
    resampler = Resampler(data.rows, data.nobs, data.weights, codes, length)
    changes = bootstrap(blocks, len(counts), resampler, draws, rng, progress)
    settings["description"] = f"Standard errors are from {draws} bootstrap resamples of {of}."
    independent = codes is None and length is None
    return Covariance("bootstrap", spread(changes), units - 1, settings, independent, changes)


def _check_replicates(count: int, of: str) -> None:
    what = f"The number of parameters times the number of {of}"
    check_size(count, MAX_REPLICATES, what, "Fit fewer columns at a time.")


def _check_times(data: Observations) -> None:
    if data.weights is not None:
        what = "The length of the series, with each row repeated by its weight,"
        check_size(data.nobs, MAX_TIMES, what, "Use cov_type='cluster' on stretches of time.")
