"""Timers, and the rows that the suites report."""

import json
import math
import os
import shutil
import subprocess
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Speed:
    """Our cost beside a peer's. `target` is the least ratio peer / ours that we aim for.

    "No slower than 2× the peer" is a target of 0.5. `theirs` is None if the peer is not installed.
    """

    case: str
    ours: float
    peer: str
    theirs: float | None
    target: float | None = None
    our_error: float | None = None
    their_error: float | None = None
    unit: str = "s"  # or "B" for memory, or "" for a count


@dataclass(frozen=True)
class Accuracy:
    """The worst error over some cases, in the measure that the accuracy contract uses."""

    cases: str
    tolerance: float
    our_error: float
    peer: str = ""
    their_error: float | None = None


def best_times(*calls: Callable[[], object], budget: float = 1.0) -> list[float]:
    """The least time of each call. They take turns, so that all meet the same machine."""
    best = [_timed(call, 1) for call in calls]
    loops = [max(1, int(0.002 / max(seconds, 1e-7))) for seconds in best]
    spent = best.copy()
    for turn in range(200):
        due = [i for i, used in enumerate(spent) if used < budget * (3 if turn < 2 else 1)]
        for i in due:
            seconds = _timed(calls[i], loops[i])
            best[i] = min(best[i], seconds / loops[i])
            spent[i] += seconds
    return best


def _timed(call: Callable[[], object], loops: int) -> float:
    start = time.perf_counter()
    for _ in range(loops):
        call()
    return time.perf_counter() - start


def peak_memory(call: Callable[[], object]) -> float:
    """The most bytes that the call holds at once, through Python's and NumPy's allocators."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def relative_error(values: Any, truth: Any) -> float:
    """The largest relative error; infinite where a value is not finite."""
    values, truth = np.asarray(values), np.asarray(truth)
    if not np.isfinite(values).all():
        return math.inf
    with np.errstate(all="ignore"):
        return float(np.max(np.where(values == truth, 0, abs(values - truth) / abs(truth))))


_R_PRELUDE = """
input <- jsonlite::fromJSON(file("stdin"))
best_time <- function(f, budget = 1) {
  best <- Inf; spent <- 0
  while (spent < budget) {
    start <- Sys.time(); f(); seconds <- as.numeric(Sys.time() - start, units = "secs")
    best <- min(best, seconds); spent <- spent + seconds
  }
  best
}
"""


def run_r(package: str, code: str, **inputs: Any) -> Any:
    """The value of R code, or None if R, jsonlite or the package is missing.

    The code sees the keywords in the list `input`, and can call ``best_time(function() ...)``.
    """
    if not shutil.which("Rscript"):
        return None
    script = (
        f'for (p in c("jsonlite", "{package}")) '
        "if (!suppressMessages(require(p, character.only = TRUE))) quit(status = 77)\n"
        f"{_R_PRELUDE}\nresult <- local({{{code}}})\n"
        'cat("\\n", jsonlite::toJSON(result, digits = I(17), auto_unbox = TRUE), sep = "")'
    )
    done = subprocess.run(
        ["Rscript", "-e", script],
        input=json.dumps(inputs, default=lambda array: array.tolist()),
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode == 77:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])
