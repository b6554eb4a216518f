"""Benchmark rows as Markdown."""

import os
import platform
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path

import kstats
from benchmarks.measure import Accuracy, Speed

_PREFIXES = [(1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n")]


def speed_table(rows: Iterable[Speed]) -> Iterator[str]:
    yield "| Case | kstats | Peer | Peer's cost | Ratio | Target | Our error | Peer's error |"
    yield "|---|--:|---|--:|--:|--:|--:|--:|"
    for row in rows:
        ratio = None if row.theirs is None else row.theirs / row.ours
        missed = ratio is not None and row.target is not None and ratio < row.target
        yield _line(
            row.case,
            _cost(row.ours, row.unit),
            row.peer,
            "not installed" if row.theirs is None else _cost(row.theirs, row.unit),
            _ratio(ratio),
            _ratio(row.target) + (" **missed**" if missed else ""),
            _error(row.our_error),
            _error(row.their_error),
        )


def accuracy_table(rows: Iterable[Accuracy]) -> Iterator[str]:
    yield "| Cases | Tolerance | Our worst error | Peer | Peer's worst error |"
    yield "|---|--:|--:|---|--:|"
    for row in rows:
        missed = "" if row.our_error <= row.tolerance else " **missed**"
        ours = _error(row.our_error) + missed
        yield _line(row.cases, _error(row.tolerance), ours, row.peer, _error(row.their_error))


def hardware() -> str:
    """The machine and the versions behind a table."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return (
        f"{next(names, platform.machine())}, {os.cpu_count()} cores, {kstats.simd_target()}; "
        f"Python {platform.python_version()}, {packages}"
    )


def _line(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


def _cost(amount: float, unit: str) -> str:
    if not unit:
        return f"{amount:,.0f}"
    scale, prefix = next((entry for entry in _PREFIXES if amount >= entry[0]), _PREFIXES[-1])
    return f"{float(f'{amount / scale:.3g}'):g} {prefix}{unit}"


def _ratio(ratio: float | None) -> str:
    return "" if ratio is None else f"{float(f'{ratio:.3g}'):,g}×"


def _error(error: float | None) -> str:
    return "" if error is None else f"{error:.0e}" if error else "0"
