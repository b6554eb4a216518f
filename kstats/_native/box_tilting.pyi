from kstats._typing import FloatArray, IntArray

BLOCK_SIZE: int

def draw(
    cholesky: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    tilt: FloatArray,
    bits: IntArray,
    shift: IntArray,
) -> tuple[FloatArray, FloatArray]: ...
def tilted_laws(
    sd: FloatArray, lower: FloatArray, upper: FloatArray, width: FloatArray, tilt: FloatArray
) -> FloatArray: ...
