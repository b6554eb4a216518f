"""The choice of covariance: its options, its degrees of freedom and its description."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np

from kstats._typing import FloatArray, IntArray, Seed
from kstats._validation import as_choice, as_integer, check_size
from kstats.models.cumulants import bootstrap
from kstats.models.cumulants.blocks import Block
from kstats.models.cumulants.estimates import Estimates
from kstats.models.cumulants.jackknife import Clusters, Omissions, Spread, hac, jackknife
from kstats.models.cumulants.observations import Observations
from kstats.models.cumulants.unbiased import unbiased

MAX_REPLICATES = 10**8
MAX_TIMES = 10**8

CovType = Literal["jackknife", "unbiased", "cluster", "HAC", "bootstrap"]
_INDEPENDENT = "Standard errors are from {}, and assume independent rows."


@dataclass(frozen=True)
class Covariance:
    """A covariance in the blocks' units, after an axis for the cells until `cell` takes one.

    Attributes
    ----------
    dof
        The degrees of freedom of each standard error.
    settings
        The options as they were settled, and a "description" for the summary. While there are
        cells, an option may be an array, for which the description has a field.
    independent
        Whether it takes the rows to be independent.
    changes
        For a bootstrap, how far each resample (last axis) moves each parameter.
    skewness
        Of each estimate, from the jackknife's changes. Version 1 did not store it.
    generators, clusters
        What it takes to draw a bootstrap's resamples again: a list with the generator of each
        cell, and the code of each row's cluster.
    jackknifed, studentized
        A bootstrap's standard errors by the jackknife of the same units; and once they are asked
        for, the `changes` times those over each resample's own.
    shared
        If cells have clusters in common, as `Omissions.shared` gives them.
    """

    kind: str
    matrix: FloatArray
    dof: FloatArray
    settings: dict[str, Any]
    independent: bool = True
    changes: FloatArray | None = None
    skewness: FloatArray | None = None
    generators: list[np.random.Generator] | None = None
    clusters: IntArray | None = None
    jackknifed: FloatArray | None = None
    studentized: FloatArray | None = None
    shared: tuple[FloatArray, IntArray, IntArray] | None = None

    @classmethod
    def of_rows(cls, spread: Spread, counts: FloatArray) -> Self:
        """That of the delete-one jackknife."""
        settings = {"description": _INDEPENDENT.format("the delete-one jackknife")}
        return cls("jackknife", spread.matrix, counts - 1, settings, skewness=spread.skewness)

    @classmethod
    def of_clusters(cls, omissions: Omissions, codes: IntArray) -> Self:
        """That of the jackknife over the clusters of each cell, which have these codes."""
        description = "Standard errors are from the jackknife over {n_groups} clusters."
        settings = {"n_groups": omissions.members, "description": description}
        spread, dof, shared = omissions.spread(), omissions.counts - 1, omissions.shared(codes)
        covariance = cls("cluster", spread.matrix, dof, settings, independent=False)
        return replace(covariance, skewness=spread.skewness, shared=shared)

    @property
    def variances(self) -> FloatArray:
        """The diagonal."""
        return np.linalg.diagonal(self.matrix)

    @property
    def errors(self) -> FloatArray:
        """The standard errors; NaN where a variance is negative."""
        return np.sqrt(np.where(self.variances >= 0, self.variances, np.nan))

    def made_unbiased(self, matrix: FloatArray, blocks: list[Block]) -> Self:
        """The jackknife's, with the unbiased matrix in place of its own."""
        source = "unbiased variances"
        if any(block.powers.any() for block in blocks):
            source += " of the k-statistics, by the delta method"
        settings = {"description": _INDEPENDENT.format(source)}
        return replace(self, kind="unbiased", matrix=matrix, settings=settings)

    def where_estimated(self, estimates: Estimates) -> Self:
        """With NaN for the estimates that do not exist, or have no degrees of freedom."""
        absent = np.isnan(estimates.values) | (self.dof <= 0)
        self.matrix[absent[:, :, None] | absent[:, None]] = np.nan
        return self

    def cell(self, g: int, rows: slice = slice(None)) -> Self:
        """That of one cell, which has these rows."""
        parts = {name: x[g] for name, x in vars(self).items() if getattr(x, "ndim", 0) > 1}
        settings = {key: int(x[g]) if np.ndim(x) else x for key, x in self.settings.items()}
        settings["description"] = self.settings["description"].format(**settings)
        if self.clusters is not None:
            parts["clusters"] = np.unique(self.clusters[rows], return_inverse=True)[1]
        generators = self.generators and [self.generators[g]]
        return replace(self, settings=settings, generators=generators, shared=None, **parts)

    @property
    def awaits_studentizing(self) -> bool:
        """Whether `studentized` is yet to be found."""
        known = self.studentized is not None or bool(np.isnan(self.variances).all())
        return self.changes is not None and not known

    def with_studentized(self, blocks: list[Block]) -> Self:
        """With `studentized`, for which the resamples are drawn again."""
        if self.changes is None or self.generators is None or self.jackknifed is None:
            raise ValueError(
                "method='studentized' draws the resamples again, and the version of kstats that "
                "stored these results did not keep their seed. Fit the model again."
            )
        if not blocks or ("n_groups" in self.settings and self.clusters is None):
            raise ValueError(
                "method='studentized' draws the resamples again, so it needs the data. Ask for it "
                "once before remove_data(), and it is kept."
            )
        size, draws = self.changes.shape[-2:]
        clusters = None if self.clusters is None else Clusters.within(blocks[0].rows, self.clusters)
        length = self.settings.get("block_length")
        resampler = bootstrap.Bootstrap(blocks, size, draws, clusters, length)
        ratios = resampler.studentized(self.changes.reshape(-1, size, draws), self.generators)
        with np.errstate(invalid="ignore"):
            values = ratios.reshape(self.changes.shape) * self.jackknifed[..., None]
        return replace(self, studentized=values)


def checked_options(
    cov_type: Any, cov_kwds: Mapping[str, Any] | None, rng: Seed, weight_type: str | None
) -> tuple[str, dict[str, Any]]:
    """The kind of covariance, and the entries of `cov_kwds` that are given."""
    kinds = {name.lower(): name for name in get_args(CovType)}
    kind = as_choice(kinds.get(str(cov_type).lower(), cov_type), "cov_type", kinds.values())
    known = list(inspect.signature(getattr(CovarianceEstimator, f"_{kind.lower()}")).parameters)[1:]
    options = {key: value for key, value in dict(cov_kwds or {}).items() if value is not None}
    if unknown := [key for key in options if key not in known]:
        takes = ", ".join(map(repr, known)) or "nothing"
        raise TypeError(f"cov_kwds has {unknown[0]!r}, but cov_type={kind!r} takes {takes}.")
    if rng is not None and kind != "bootstrap":
        raise TypeError(f"rng is for cov_type='bootstrap'. cov_type={kind!r} draws nothing.")
    if kind == "cluster" and not options:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    if kind == "unbiased" and weight_type == "sampling":
        raise ValueError(
            "cov_type='unbiased' holds only for weights that do not depend on the values, and "
            "sampling weights usually do. Use cov_type='jackknife', which allows for that."
        )
    return kind, options


@dataclass(frozen=True)
class CovarianceEstimator:
    """A private method for each `cov_type`, which takes the entries of `cov_kwds`.

    An option must suit the longest cell. Shorter ones make do with less, or get NaN.
    """

    data: Observations
    blocks: list[Block]
    estimates: Estimates
    rng: Seed
    progress: bool

    def estimate(self, cov_type: Any, cov_kwds: Mapping[str, Any] | None) -> Covariance:
        """The covariance of the estimates. It is NaN for those that do not exist."""
        kind, options = checked_options(cov_type, cov_kwds, self.rng, self.data.weight_type)
        if not self.blocks:
            unknown, dof = self.estimates.scaled * np.nan, self.estimates.counts - 1
            matrix = unknown[:, None] * unknown[:, :, None]
            settings = {"description": "There are no estimates."}
            return Covariance(kind, matrix, dof, settings, skewness=unknown)
        covariance: Covariance = getattr(self, f"_{kind.lower()}")(**options)
        return covariance.where_estimated(self.estimates)

    @property
    def _size(self) -> int:
        return len(self.estimates.names)

    def _jackknife(self) -> Covariance:
        spread = jackknife(self.blocks, self._size, progress=self.progress)
        return Covariance.of_rows(spread, self.estimates.counts)

    def _unbiased(self) -> Covariance:
        matrix = unbiased(self.blocks, self._size, progress=self.progress)
        return self._jackknife().made_unbiased(matrix, self.blocks)  # which has the skewness

    def _cluster(self, groups: Any) -> Covariance:
        return self._over(Clusters.within(self.blocks[0].rows, self.data.clusters(groups)))

    def _over(self, clusters: Clusters) -> Covariance:
        self._check_replicates(len(clusters.codes), "clusters")
        omissions = clusters.jackknife(self.blocks, self._size, progress=self.progress)
        return Covariance.of_clusters(omissions, clusters.codes)

    def _hac(self, maxlags: Any = None) -> Covariance:
        nobs = self._series_lengths()
        if maxlags is None:
            lags = np.sqrt(nobs).astype(np.int64)
        else:
            lags = np.full(len(nobs), as_integer(maxlags, "maxlags", maximum=int(nobs.max()) - 1))
        lags = np.maximum(np.minimum(lags, nobs - 1), 0)
        spread = hac(self.blocks, self._size, lags, progress=self.progress)
        # The variance is about a chi-square with n/Σ w² degrees of freedom, for lag weights w.
        squares = (2 * (lags + 1) ** 2 + 1) / (3 * (lags + 1))
        dof = np.minimum(self.estimates.counts - 1, np.maximum(nobs / squares - 1, 1)[:, None])
        description = "Standard errors are robust to autocorrelation (Newey-West, {maxlags} lags)."
        settings = {"maxlags": lags, "description": description}
        return Covariance(
            "HAC", spread.matrix, dof, settings, independent=False, skewness=spread.skewness
        )

    def _bootstrap(
        self, n_resamples: Any = 999, groups: Any = None, block_length: Any = None
    ) -> Covariance:
        draws = as_integer(n_resamples, "n_resamples", minimum=2)
        self._check_replicates(draws * len(self.estimates.values), "resamples")
        if groups is not None and block_length is not None:
            raise ValueError("cov_kwds has both 'groups' and 'block_length'. Choose one.")
        settings: dict[str, Any] = {"n_resamples": draws}
        codes = clusters = None
        # The jackknife of the same units gives the skewness, and the scale of studentized limits.
        if groups is not None:
            codes, of = self.data.clusters(groups), "{n_groups} clusters"
            clusters = Clusters.within(self.blocks[0].rows, codes)
            settings["n_groups"], like = clusters.members, self._over(clusters)
        elif block_length is not None:
            nobs = self._series_lengths()
            # One block would only rotate the series, and find no variation at all.
            most = int(nobs.max()) // 2
            block_length = as_integer(block_length, "block_length", minimum=1, maximum=most)
            settings["block_length"], of = block_length, f"circular blocks of {block_length} rows"
            units = np.minimum(self.estimates.counts, nobs[:, None] / block_length)
            like = replace(self._hac(block_length - 1), dof=units - 1)
        else:
            like, of = self._jackknife(), "independent rows"
        settings["description"] = f"Standard errors are from {draws} bootstrap resamples of {of}."
        resampler = bootstrap.Bootstrap(self.blocks, self._size, draws, clusters, block_length)
        rng = np.random.default_rng(self.rng)
        changes, generators = resampler.changes(rng, progress=self.progress)
        return replace(
            like,
            kind="bootstrap",
            matrix=bootstrap.covariance(changes),
            settings=settings,
            changes=changes,
            generators=generators,
            clusters=codes,
            jackknifed=like.errors,
        )

    def _check_replicates(self, count: int, of: str) -> None:
        what = f"The number of parameters times the number of {of}"
        check_size(self._size * count, MAX_REPLICATES, what, "Fit fewer columns at a time.")

    def _series_lengths(self) -> IntArray:
        rows = self.blocks[0].rows
        nobs = rows.nobs().astype(np.int64)
        if rows.frequencies is not None:
            what = "The length of the series, with each row repeated by its weight,"
            check_size(nobs.sum(), MAX_TIMES, what, "Use cov_type='cluster' on stretches of time.")
        return nobs
