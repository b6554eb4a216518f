import numpy as np
from numpy.typing import NDArray

from kstats._native.cumulants.circuit import Circuit
from kstats._native.cumulants.columns import Columns
from kstats._typing import FloatArray, IntArray

class Kernel:
    def __init__(
        self,
        variables: NDArray[np.int32],
        monomials: NDArray[np.int32],
        steps: NDArray[np.int32],
        estimators: NDArray[np.int32],
        term_starts: NDArray[np.int32],
        factors: NDArray[np.int32],
        coefficients: FloatArray,
        circuit: Circuit | None = None,
    ) -> None: ...
    def reduce(
        self,
        columns: Columns,
        start: IntArray,
        length: IntArray,
        step: int,
        double_double: bool,
        fixed_point: bool = False,
    ) -> FloatArray: ...
    def pool(self, states: FloatArray, bounds: IntArray) -> FloatArray: ...
    def evaluate(self, states: FloatArray) -> tuple[FloatArray, FloatArray]: ...
    def estimate(
        self, columns: Columns, start: IntArray, length: IntArray, step: int, double_double: bool
    ) -> tuple[FloatArray, IntArray]: ...
