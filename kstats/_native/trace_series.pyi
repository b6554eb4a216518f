from kstats._typing import FloatArray

LANES: int

def products(lefts: FloatArray, rights: FloatArray) -> FloatArray: ...
def word_traces(
    steps: FloatArray,
    probes: FloatArray,
    shape: tuple[int, ...],
    size: int,
    parts: int,
    df: float,
    weight: float,
    slack: FloatArray,
    floor: float,
) -> tuple[FloatArray, FloatArray]: ...
def convolve(first: FloatArray, second: FloatArray) -> FloatArray: ...
def exponential(series: FloatArray) -> FloatArray: ...
