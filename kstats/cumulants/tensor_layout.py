"""The bookkeeping of a tensor, which depends on its shape and kind alone."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstats._parallel import chunks
from kstats._typing import FloatArray, IntArray, MultiIndex
from kstats._validation import as_choice, as_integer, check_size
from kstats.cumulants import estimands
from kstats.cumulants.engine import gram
from kstats.cumulants.engine.plan import Plan, make_plan
from kstats.normal.indices import check_kronecker_size, gather, kronecker_positions, unique_count
from kstats.umbral.catalogue import MAX_ORDER, check_weighted
from kstats.umbral.estimand import Estimand, Kind

MAX_UNIQUE = 2**23
MAX_AXES = 32
_STATE_DOUBLES = 2**17
_KEPT_ENTRIES = 2**23
_KINDS: dict[str, Kind] = {"kstat": "cumulants", "hstat": "moment", "moment": "sample moment"}


class Batch(NamedTuple):
    """Entries whose factors repeat alike, and so share a plan on their distinct columns.

    `used` has those columns for each entry, and `ranks` the rank of each of its power sums.
    """

    plan: Plan
    members: IntArray
    used: IntArray
    ranks: dict[MultiIndex, IntArray]


class TensorLayout:
    """A symmetric tensor of p columns. Each part is made at first use."""

    def __init__(self, p: int, order: int, kind: Kind, weighted: bool) -> None:
        self.p, self.order, self.kind, self.weighted = p, order, kind, weighted
        self.entries = gram.monomials(p, order)

    @cached_property
    def products(self) -> gram.Products:
        """The matrix products that give all the power sums."""
        return gram.Products(self.p, max(self.order, 2))

    @cached_property
    def batches(self) -> list[Batch]:
        """All the entries."""
        new = np.diff(self.entries, prepend=-1) > 0
        patterns = new @ (1 << np.arange(self.order))
        batches = []
        for pattern in np.flatnonzero(np.bincount(patterns)):
            members = np.flatnonzero(patterns == pattern)
            firsts = np.flatnonzero(new[members[0]])
            repeats = tuple(np.diff(firsts, append=self.order).tolist())
            plan = make_plan((Estimand(self.kind, (repeats,)),), weighted=self.weighted)
            assert plan is not None
            indices = {index[: len(repeats)] for index in plan.lattice.place}
            size = max(_STATE_DOUBLES // (3 * len(plan.lattice.place)), 1024)
            for part in chunks(len(members), size):
                used = self.entries[members[part]].T[firsts]
                ranks = {v: gram.rank(self.p, list(used.repeat(v, axis=0))) for v in indices}
                batches.append(Batch(plan, members[part], used, ranks))
        return batches

    @cached_property
    def _positions(self) -> IntArray:
        return kronecker_positions(self.p, self.order)

    def estimand(self, factors: list[int]) -> tuple[Estimand, list[int]]:
        """One of the `entries` as an estimand, and the columns that it is of."""
        used = sorted(set(factors), key=lambda j: (-factors.count(j), j))
        return Estimand(self.kind, (tuple(map(factors.count, used)),)), used

    def evaluate(self, states: Iterable[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """Every entry, from the states of each batch; and the error of any that is unverified."""
        values, errors = np.empty((2, len(self.entries)))
        for batch, each in zip(self.batches, states, strict=True):
            (values[batch.members],), (errors[batch.members],) = batch.plan.evaluate(each)
        return values, errors

    def expand(self, values: NDArray[Any]) -> NDArray[Any]:
        """The whole tensor, from its distinct entries."""
        return gather(values, self._positions).reshape((self.p,) * self.order)


_kept_layout = lru_cache(maxsize=1)(TensorLayout)  # users tend to ask for one shape many times


def tensor_layout(p: int, order: Any, kind: Any, *, unique: bool, weighted: bool) -> TensorLayout:
    """The layout that a call asks for, if it is within the limits."""
    order = as_integer(order, "order", minimum=1, maximum=MAX_ORDER)
    as_choice(kind, "kind", tuple(_KINDS))
    fewer = "Use fewer columns or a lower order, or joint_kstat for single entries."
    check_size(unique_count(max(p, 1), order), MAX_UNIQUE, "The number of distinct entries", fewer)
    if not unique:
        check_size(order, MAX_AXES, "The number of axes", "Pass unique=True.")
        check_kronecker_size(max(p, 1), order, "Pass unique=True.")
    used = min(max(p, 1), order)
    evenest = [(order + j) // used for j in range(used)]  # the entry with the most power sums
    hardest = estimands.joint(_KINDS[kind], evenest, used, many=False)
    if weighted:
        check_weighted(hardest)
    make = _kept_layout if p**order <= _KEPT_ENTRIES else TensorLayout
    return make(p, order, _KINDS[kind], weighted)
