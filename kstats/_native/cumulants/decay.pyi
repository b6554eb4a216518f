import numpy as np
from numpy.typing import NDArray

from kstats._native.cumulants.columns import Columns
from kstats._native.cumulants.estimators import Kernel
from kstats._typing import FloatArray, IntArray

def smooth(
    kernel: Kernel,
    links: NDArray[np.int32],
    columns: Columns,
    decay: FloatArray,
    double_double: bool,
    values: FloatArray,
) -> IntArray: ...
