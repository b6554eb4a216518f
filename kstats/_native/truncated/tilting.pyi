from typing import Any

from kstats._typing import FloatArray, IntArray

BLOCK_SIZE: int

def aligned(shape: tuple[int, ...]) -> FloatArray: ...
def draw(
    law: Any, tilt: FloatArray, uniforms: FloatArray, edges: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]: ...
def derivative_sums(
    law: FloatArray,
    points: FloatArray,
    uniforms: FloatArray,
    weights: FloatArray,
    own: FloatArray | None = None,
) -> FloatArray: ...
def tilted_laws(
    sd: FloatArray, lower: FloatArray, upper: FloatArray, width: FloatArray, tilt: FloatArray
) -> FloatArray: ...
def confined_first(
    cov: FloatArray, mean: FloatArray, lower: FloatArray, upper: FloatArray, leading: int
) -> IntArray: ...
