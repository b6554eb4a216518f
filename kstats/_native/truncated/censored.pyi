import numpy as np
from numpy.typing import NDArray

from kstats._typing import FloatArray, IntArray

RUN_SIZE: int

class RowSampler:
    def __init__(
        self,
        cov: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        order: IntArray,
        keys: NDArray[np.uint64],
    ) -> None: ...
    def moments(self, uniforms: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]: ...
    def cumulant_sums(
        self, uniforms: FloatArray, weights: FloatArray, factors: FloatArray
    ) -> tuple[FloatArray, FloatArray]: ...
    def draws(self, runs: int) -> FloatArray: ...
