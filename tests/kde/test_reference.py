import numpy as np
import pytest
from numpy.testing import assert_allclose

import kstats
from tests.reference import each_case


def cases(kind):
    return each_case("normal/kde", where=lambda case: case["kind"] == kind)


@cases("kde")
def test_derivatives(case, simd_target):
    kde = kstats.GaussianKDE(case["data"], case["bandwidth"])
    assert_allclose(kde.derivative(case["points"], case["r"]), case["value"], rtol=1e-10)


@cases("v_statistic")
def test_v_statistic(case, simd_target):
    value = kstats.v_statistic(case["data"], case["bandwidth"], case["r"])
    assert value == pytest.approx(case["value"], rel=1e-10, abs=0)


@cases("bandwidth")
def test_bandwidth(case, simd_target):
    chosen = kstats.select_bandwidth(case["data"], case["method"], case["r"], case["stages"])
    assert_allclose(chosen, case["value"], rtol=0, atol=1e-6 * np.max(case["value"]))
