from typing import Any

from numpy.typing import NDArray

from kstats._typing import IntArray

def count(codes: IntArray, least: int, counts: IntArray) -> None: ...
def scatter(
    values: NDArray[Any], codes: IntArray, least: int, cursor: IntArray, out: NDArray[Any]
) -> None: ...
def time_windows(
    times: IntArray, bounds: IntArray, before: int, after: int, center: bool
) -> tuple[IntArray, IntArray]: ...
