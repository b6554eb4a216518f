"""Covariances of the estimates: from the Hessian, or robust to a wrong model or to clusters.

Each is kept as a factor F with cov = F·F'. A standard error is then the length of a vector, which
cannot cancel however collinear the regressors are.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kstats._typing import FloatArray
from kstats._validation import as_choice
from kstats.models.sample import Sample

_OPTIONS = {"nonrobust": (), "HC0": (), "HC1": (), "cluster": ("groups", "use_correction")}


class Sandwich:
    """A checked choice of `cov_type` and `cov_kwds`."""

    def __init__(self, cov_type: Any, cov_kwds: Mapping[str, Any] | None, sample: Sample) -> None:
        spelt = {name.lower(): name for name in _OPTIONS}.get(str(cov_type).lower(), cov_type)
        self.kind: str = as_choice(spelt, "cov_type", _OPTIONS)
        options = dict(cov_kwds or {})
        for key in options.keys() - _OPTIONS[self.kind]:
            takes = " and ".join(map(repr, _OPTIONS[self.kind])) or "nothing"
            raise TypeError(f"cov_kwds has {key!r}, but cov_type={self.kind!r} takes {takes}.")
        self._sample = sample
        self._corrected = self.kind == "HC1" or options.get("use_correction", self.kind != "HC0")
        self.n_groups = 0
        if self.kind == "cluster":
            if options.get("groups") is None:
                raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
            self._clusters = sample.clusters(options["groups"])
            self.n_groups = int(self._clusters.max()) + 1
            if self.n_groups < 2:
                raise ValueError("groups has one cluster, but a cluster covariance needs several.")

    @property
    def description(self) -> str:
        """A sentence for the summary."""
        if self.kind == "cluster":
            return f"Standard errors are robust to correlation within {self.n_groups} clusters."
        if self.kind == "nonrobust":
            return "Standard errors assume that the model is correctly specified."
        return f"Standard errors are from the sandwich estimator ({self.kind})."

    def factor(self, bread: FloatArray, scores: Iterable[tuple[slice, FloatArray]]) -> FloatArray:
        """The robust covariance, where a row moves the estimates by ``bread @ score``."""
        sample, size = self._sample, bread.shape[1]
        meat, sums = np.zeros((size, size)), np.zeros((size, self.n_groups))
        for rows, block in scores:
            weighted = block * sample.weights[rows]
            if self.kind == "cluster":
                for total, score in zip(sums, weighted, strict=True):
                    np.add.at(total, self._clusters[rows], score)
            else:
                # A frequency counts independent copies of a score; a sampling weight scales one.
                meat += weighted @ (weighted if sample.weight_type == "sampling" else block).T
        meat += sums @ sums.T
        if self._corrected:
            n, groups = sample.nobs, self.n_groups
            numerator = (n - 1) * groups / (groups - 1) if groups else n
            meat *= numerator / (n - len(bread)) if n > len(bread) else np.nan
        return bread @ square_root(meat)


def square_root(matrix: FloatArray) -> FloatArray:
    """F with F·F' equal to a positive semi-definite matrix, whose rows may differ in scale."""
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan)
    scale = np.sqrt(matrix.diagonal())
    scale[scale == 0] = 1
    values, axes = np.linalg.eigh(matrix / scale / scale[:, None])
    return np.asarray(scale[:, None] * axes * np.sqrt(np.maximum(values, 0)))


def inverse_root(information: FloatArray, units: FloatArray) -> FloatArray:
    """F with F·F' the inverse of the information: vast where it is flat, NaN at a saddle."""
    values, axes = np.linalg.eigh(information * units * units[:, None])
    if values[-1] <= 0 or values[0] < -1e-9 * values[-1]:
        return np.full_like(information, np.nan)
    return np.asarray(units[:, None] * axes / np.sqrt(np.maximum(values, 1e-16 * values[-1])))
