import pytest

from kstats._native import cpu


@pytest.fixture(params=cpu.available_targets())
def simd_target(request):
    """Run the test once on each SIMD build that this CPU supports."""
    before = cpu.simd_target()
    cpu.select_target(request.param)
    yield request.param
    cpu.select_target(before)
