"""The rows of a cumulant model: a table, or the residuals of a fitted model."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from statsmodels.base.model import Model
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.regression.linear_model import WLS, RegressionModel

from kstats._typing import BoolArray, FloatArray, IntArray, Weighting
from kstats._validation.containers import as_pandas
from kstats._validation.data import as_labels, column_name, numeric_array, numeric_part
from kstats._validation.labels import aligned, by_level, split_off
from kstats._validation.weights import as_row_weights
from kstats.cumulants.engine.columns import readable
from kstats.cumulants.inputs import JointData
from kstats.models.base import BaseModel
from kstats.models.cumulants.cells import RowCells
from kstats.models.cumulants.parameters import Parameter
from kstats.models.data.rows import label_texts

NO_ROWS = "data has no row to fit, or each has a weight of zero or lacks the key of a group."


@dataclass(frozen=True)
class DataLabels:
    """What the results need to know of the data, even once those are removed.

    Attributes
    ----------
    columns
        The labels of the columns; their positions if they had none.
    variables
        Distinct text for each column.
    flat
        Whether the data had one dimension, so that results need no axis for the columns.
    labelled
        Whether they were pandas data.
    origin
        What the rows are, if they are residuals.
    """

    columns: pd.Index
    variables: list[str]
    flat: bool
    labelled: bool
    origin: str | None

    def names(self, parameters: list[Parameter]) -> list[str]:
        """What the parameters are called."""
        return _distinct([p.name(None if self.flat else self.variables) for p in parameters])


@dataclass(frozen=True)
class Observations:
    """The rows of a table, less those of weight zero.

    Attributes
    ----------
    rows, nobs, weights
        How many rows are left, how many observations those stand for, and their weights.
    kept
        Which of the given rows are left, or None if all are. In groups, their positions.
    index, frame
        Of the given rows. Clusters may be named by a level of one or a column of the other.
    lengths
        How many rows each group has left, if they are in groups.
    weight_type
        Unless the weights are frequencies, each row is one observation.
    """

    rows: int
    nobs: int
    weights: FloatArray | None
    kept: BoolArray | IntArray | None
    index: pd.Index | None
    frame: pd.DataFrame | None
    lengths: IntArray | None = None
    weight_type: Weighting = "frequency"

    @property
    def cells(self) -> RowCells:
        """The rows of each group, or all as one cell."""
        lengths = np.array([self.rows]) if self.lengths is None else self.lengths
        return RowCells(lengths, self.weights, self.weight_type != "frequency")

    def in_groups(self, positions: IntArray, edges: IntArray) -> Self:
        """Only the given rows at these positions, which have a group between each two edges."""
        weights = self.weights
        if self.kept is not None and weights is not None:
            counting = self.kept[positions]
            positions, edges = positions[counting], np.append(0, np.cumsum(counting))[edges]
            weights = weights[np.searchsorted(np.flatnonzero(self.kept), positions)]
        elif weights is not None:
            weights = weights[positions]
        lengths = np.diff(edges)
        rows = replace(self, rows=len(positions), weights=weights, kept=positions, lengths=lengths)
        return replace(rows, nobs=int(rows.cells.nobs().sum()))

    def part(self, span: slice, nobs: int) -> Self:
        """The rows of one group, as if no other had been given."""
        if self.lengths is None or self.kept is None or self.index is None:
            return self
        positions, weights = self.kept[span], None if self.weights is None else self.weights[span]
        frame = None if self.frame is None else self.frame.take(positions)
        index = self.index.take(positions)
        return type(self)(len(positions), nobs, weights, None, index, frame, None, self.weight_type)

    def select(self, given: Any) -> Any:
        """The entries of the rows that are left."""
        return given if given is None or self.kept is None else given[self.kept]

    def column(self, data: Any, j: int) -> NDArray[Any]:
        """One column of the table, checked, as the estimators read it."""
        if data.ndim == 1:
            values = numeric_array(data, "data")
        elif isinstance(data, pd.DataFrame):
            way_out = ", or pass numeric_only=True to leave it out"
            values = numeric_array(data.iloc[:, j], column_name(data.columns[j]), way_out=way_out)
        else:
            values = data[:, j]
        return readable(self.select(values))

    def clusters(self, groups: Any) -> IntArray:
        """Cluster numbers from 0 on, from labels or a column's or level's name."""
        if isinstance(groups, str) and self.frame is not None and groups in self.frame:
            groups = self.frame[groups]
        if isinstance(groups := by_level(groups, self.index), str):
            raise KeyError(
                f"groups is {groups!r}, which names no column or index level of the data. "
                "Pass the labels themselves."
            )
        groups = aligned(as_labels(groups), self.index, "groups")
        given = self.rows if self.kept is None else len(self.kept)
        given = given if self.index is None else len(self.index)
        if np.shape(groups) != (given,):
            raise ValueError(
                f"groups must have shape ({given},), one label per row, not "
                f"{np.shape(groups)}. A Series is matched to the rows by its index."
            )
        return cluster_codes(self.select(pd.Series(groups).array))


def cluster_codes(groups: Any) -> IntArray:
    """Numbers from 0 on for the labels of clusters."""
    codes, labels = pd.Series(groups).factorize()
    if codes.min() < 0:
        raise ValueError("groups has a missing label. Drop that row, or give it a cluster.")
    if len(labels) < 2:
        raise ValueError("groups has one cluster, but standard errors need several.")
    return np.asarray(codes, dtype=np.int64)


def read(
    data: Any, weights: Any, weight_type: Weighting, *, numeric_only: bool
) -> tuple[Any, DataLabels, Observations]:
    """The table, whose columns are yet to be checked, its labels and its rows."""
    origin = None
    if isinstance(data, Model):
        raise TypeError("data is a model. For its residuals, pass the results of its fit().")
    if isinstance(getattr(data, "model", None), Model) or isinstance(data, ResultsWrapper):
        data, frequencies, origin = _residuals(data)
        if weights is None:
            weights, weight_type = frequencies, "frequency"
    whole = as_pandas(data)
    data = numeric_part(data) if numeric_only else whole
    data, weights = split_off(data, weights, "weights", among=whole)
    if not isinstance(data, (pd.Series, pd.DataFrame)):
        data = numeric_array(data, "data")
    table, flat = JointData(data, "data"), data.ndim == 1
    if not table.width:
        raise ValueError("data has no numeric column to fit.")
    columns = pd.RangeIndex(table.width) if table.labels is None else table.labels
    unnamed = flat and getattr(data, "name", None) is None
    variables = ["y"] if unnamed else _distinct(label_texts(columns))
    labels = DataLabels(columns, variables, flat, table.labels is not None, origin)
    rows = read_rows(table.rows, table.index, weights, weight_type)
    return data, labels, replace(rows, frame=whole if isinstance(whole, pd.DataFrame) else None)


def read_rows(
    rows: int, index: pd.Index | None, weights: Any, weight_type: Weighting
) -> Observations:
    """Some rows, with their weights checked."""
    if (given := as_row_weights(weights, weight_type, rows, index)) is None:
        return Observations(rows, rows, None, None, index, None)
    weights, kept = (given.copy(), None) if given.all() else (given[given > 0], given > 0)
    nobs = int(weights.sum()) if weight_type == "frequency" else len(weights)
    return Observations(len(weights), nobs, weights, kept, index, None, None, weight_type)


def _residuals(results: Any) -> tuple[Any, Any, str]:
    """The residuals that would be identically distributed, their frequencies, and their name."""
    model = results.model
    kind = type(model).__name__
    if isinstance(model, BaseModel):
        kind = model._name()
        raise TypeError(
            f"The residuals of a {kind} fit are censored or truncated, so their cumulants are not "
            "those of the errors. To describe them all the same, pass the residuals themselves."
        )
    if getattr(model, "endog", True) is None:
        raise ValueError(f"This {kind} fit has no residuals: remove_data() has dropped them.")
    frequencies = None
    if isinstance(model, RegressionModel):  # WLS and GLS say how to make their errors alike
        name = "resid" if np.array_equal(results.wresid, results.resid) else "wresid"
        if isinstance(model, WLS):  # a weight of zero takes a row out of the fit
            frequencies = np.broadcast_to(model.weights > 0, len(model.endog))
    elif hasattr(results, "resid_pearson"):
        name, frequencies = "resid_pearson", getattr(model, "freq_weights", None)
    elif hasattr(results, "resid"):
        name = "resid"
    else:
        raise TypeError(f"A {kind} fit has no residuals. Pass the values to describe instead.")
    values = getattr(results, name)
    # A state-space filter starts with no information: its first residuals are the data's level.
    burn = max(getattr(results, start, 0) for start in ("loglikelihood_burn", "nobs_diffuse"))
    if isinstance(values, pd.Series):
        values = values.rename(name)
    if frequencies is not None and (np.asarray(frequencies) == 1).all():
        frequencies = None
    values = getattr(values, "iloc", values)[burn:]
    return values, frequencies, f"the residuals ({name}) of a fitted {kind}"


def _distinct(texts: list[str]) -> list[str]:
    """Repeated labels numbered as read_csv numbers them: a, a.1, a.2."""
    taken, names = set(texts), []
    seen: Counter[str] = Counter()
    for text in texts:
        name = text
        while seen[text] and name in taken:
            name = f"{text}.{seen[text]}"
            seen[text] += name in taken
        seen[text] += 1
        taken.add(name)
        names.append(name)
    return names
