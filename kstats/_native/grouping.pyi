from typing import Any

from numpy.typing import NDArray

from kstats._typing import IntArray

def count(codes: NDArray[Any], least: int, counts: IntArray) -> None: ...
def scatter(
    values: NDArray[Any], codes: NDArray[Any], least: int, cursor: IntArray, out: NDArray[Any]
) -> None: ...
def sliding_windows(
    row: int, count: int, step: int, first: int, last: int, rows: int
) -> tuple[IntArray, IntArray]: ...
def time_windows(
    times: IntArray, bounds: IntArray, before: int, after: int, center: bool
) -> tuple[IntArray, IntArray]: ...
