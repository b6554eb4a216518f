import numpy as np
from numpy.typing import NDArray

from kstats._typing import FloatArray

class Circuit:
    def __init__(
        self,
        inputs: int,
        constants: FloatArray,
        gates: NDArray[np.int32],
        prologue: int,
        results: NDArray[np.int32],
    ) -> None: ...
    def __len__(self) -> int: ...
