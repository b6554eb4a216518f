import math
import pickle

import numpy as np
import pytest
import sympy

from kstats import cumulants_to_moments
from kstats.combinatorics import bell_polynomial, faa_di_bruno


@pytest.mark.parametrize("n", [1, 4, 7])
def test_bell_polynomials_match_sympy(n):
    x = [sympy.IndexedBase("x")[i] for i in range(1, n + 1)]
    partial = [sympy.bell(n, k, x) for k in range(n + 2)]
    assert [bell_polynomial(n, k).to_sympy() for k in range(n + 2)] == partial
    assert bell_polynomial(n).to_sympy() == sum(partial)


def test_a_partial_polynomial_of_high_order_counts_stirling_numbers():
    stirling = sympy.functions.combinatorial.numbers.stirling(120, 3)
    assert bell_polynomial(120, 3).evaluate(x=np.ones(121, dtype=int)) == stirling


def test_a_multivariate_bell_polynomial_is_a_moment():
    cumulants = np.arange(24).reshape(4, 3, 2)
    moment = cumulants_to_moments(cumulants)[3, 2, 1]
    assert bell_polynomial((3, 2, 1)).evaluate(x=cumulants) == moment
    assert sum(bell_polynomial((3, 2, 1), k).evaluate(x=cumulants) for k in range(7)) == moment


def test_faa_di_bruno_matches_the_worked_examples():
    assert str(faa_di_bruno(2)) == "f[1]*g[2] + f[2]*g[1]**2"
    f, g = sympy.IndexedBase("f"), sympy.IndexedBase("g")
    pairs = g[1, 1, 0] * g[0, 0, 1] + g[1, 0, 1] * g[0, 1, 0] + g[1, 0, 0] * g[0, 1, 1]
    expected = f[1] * g[1, 1, 1] + f[2] * pairs + f[3] * g[1, 0, 0] * g[0, 1, 0] * g[0, 0, 1]
    assert faa_di_bruno((1, 1, 1)).to_sympy() == expected.expand()


@pytest.mark.parametrize("order", [(0, 0), (1, 1), (3, 2)])
def test_faa_di_bruno_differentiates_a_composite_of_two_functions(order):
    x, y = sympy.symbols("x y")
    outer = sympy.Poly((1 + x + 2 * y) ** 5 + x * y**3, x, y)
    inner = [sympy.Poly(g, x, y) for g in ((x + 3 * y + 1) ** 3 - 1, x**3 * y**2 + x * y - 2 * x)]

    def at_zero(poly):
        return {
            (i, j): poly.nth(i, j) * math.factorial(i) * math.factorial(j)
            for i, j in np.ndindex(6, 6)
        }

    composite = sum(c * inner[0] ** i * inner[1] ** j for (i, j), c in outer.terms())
    value = faa_di_bruno(order, inner=2).evaluate(
        f=at_zero(outer), g1=at_zero(inner[0]), g2=at_zero(inner[1])
    )
    assert value == at_zero(composite)[order]


def test_the_text_is_python():
    formula, f, g = faa_di_bruno((2, 2)), np.arange(5), np.arange(9).reshape(3, 3)
    assert eval(str(formula), {"f": f, "g": g}) == formula.evaluate(f=f, g=g)


def test_latex_numbers_the_inner_functions():
    assert faa_di_bruno(1, inner=2).to_latex() == "f_{1,0} {g^{(1)}}_{1} + f_{0,1} {g^{(2)}}_{1}"


def test_floats_do_not_cancel():
    assert bell_polynomial(2).evaluate(x=[0, 1 + 2.0**-30, -1 - 2.0**-29]) == 2.0**-60


def test_a_polynomial_survives_pickling():
    assert pickle.loads(pickle.dumps(faa_di_bruno(4))) == faa_di_bruno(4) != faa_di_bruno(3)


def test_missing_values_are_named():
    with pytest.raises(TypeError, match="pass g="):
        faa_di_bruno(2).evaluate(f=[1, 1, 1])
    with pytest.raises(ValueError, match=r"no entry of order \[3\]"):
        bell_polynomial(3).evaluate(x=[1, 1, 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: bell_polynomial(100),
        lambda: bell_polynomial(300, 20),
        lambda: faa_di_bruno((1,) * 30),
        lambda: faa_di_bruno((6, 6), inner=4),
    ],
)
def test_huge_polynomials_are_refused(call):
    with pytest.raises(ValueError, match="past the limit"):
        call()
