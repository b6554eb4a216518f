"""The stored form of `PowerSums`. docs/formats.md describes it.

Every version that was ever released must stay readable. To change the format, raise VERSION, add a
step to `read` that upgrades the one before, and keep a file of each in tests/cumulants/stored/.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kstats._typing import FloatArray, MultiIndex
from kstats._validation import as_multi_index
from kstats.cumulants.engine.plan import lattice, with_weights
from kstats.cumulants.partial import check_order, counts

FORMAT = "kstats.PowerSums"
VERSION = 2  # which adds real weights. Other sums are written as 1, which every release reads


class Contents(NamedTuple):
    """All that a `PowerSums` knows. `state` is the kernel's, as one row."""

    order: MultiIndex
    nan_policy: Any
    columns: tuple[str, ...] | None
    state: FloatArray
    weighted: bool

    @property
    def is_empty(self) -> bool:
        """Whether no row has come in, not even one that makes the estimates NaN."""
        count = counts(self.order, self.state, weighted=self.weighted)[0]
        return not count and not np.isnan(self.state[0, : len(self.order)]).any()


def write(contents: Contents) -> dict[str, Any]:
    """Plain JSON types. Numbers are text, which survives NaN and any JSON library's rounding."""
    order, nan_policy, columns, state, weighted = contents
    keys = _keys(order, weighted=weighted)
    d, numbers = len(order) + weighted, [x.hex() for x in state[0].tolist()]
    stored = {
        "format": FORMAT,
        "version": 2 if weighted else 1,
        "order": list(order),
        "nan_policy": nan_policy,
        "columns": columns and list(columns),
        "centres": numbers[:d],
        "exponents": [int(e) for e in state[0, d : 2 * d]],
        "sums": {key: numbers[2 * d + 3 * v :][:3] for v, key in enumerate(keys)},
    }
    if weighted:
        stored["weight_type"] = "reliability"
    return stored | {"checksum": _checksum(stored)}


def read(stored: Any) -> Contents:
    """The inverse of `write`."""
    if not isinstance(stored, Mapping) or stored.get("format") != FORMAT:
        raise ValueError(f"This is not a stored PowerSums: it has no 'format' entry {FORMAT!r}.")
    version = stored.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"This PowerSums has format version {version}, and this kstats reads up to version "
            f"{VERSION}. Upgrade kstats."
        )
    try:
        order = as_multi_index(stored["order"], None)
        weighted = version == 2 and stored["weight_type"] == "reliability"
        check_order(order, weighted=weighted)
        keys = _keys(order, weighted=weighted)
        sums = [x for key in keys for x in stored["sums"][key]]
        numbers = [*map(float.fromhex, stored["centres"]), *stored["exponents"]]
        state = np.array([numbers + list(map(float.fromhex, sums))], np.float64)
        columns = stored["columns"] and tuple(stored["columns"])
        contents = Contents(order, stored["nan_policy"], columns, state, weighted)
        if state.size != 2 * (len(order) + weighted) + 3 * len(keys) or version != 1 + weighted:
            raise ValueError("its version or its number of entries is wrong")
        if write(contents)["checksum"] != stored["checksum"]:
            raise ValueError("its checksum does not match its contents")
    except KeyError as error:
        raise ValueError(f"The stored PowerSums is damaged: it has no entry {error}.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"The stored PowerSums is damaged: {str(error).rstrip('.')}.") from None
    return contents


def _keys(order: MultiIndex, *, weighted: bool) -> list[str]:
    sums = lattice(with_weights([order]) if weighted else frozenset([order]))
    return [",".join(map(str, index)) for index in sums.place]


def _checksum(stored: dict[str, Any]) -> str:
    return f"{zlib.crc32(json.dumps(stored, sort_keys=True).encode()):08x}"
