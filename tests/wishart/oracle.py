"""Trace moments in Gaussian rationals, from the generating function and with no shared code.

With B = c·Σ_j t_j·H_j·Σ and D = Σ_j t_j·H_j·M, the cumulant generating function is
−(n/c)·log det(I − B) + tr[(I − B)⁻¹·D]. The powers of B are taken as polynomial matrices.
"""

import math
from fractions import Fraction

import numpy as np
from sympy import QQ_I, ring


def exact_tables(df, scale, noncentrality, matrices, order, field="real"):
    """The moments and the cumulants up to `order`, each a dict of (real, imag) fractions.

    A vector as `noncentrality` is the mean of a normal vector.
    """
    polynomials, *t = ring([f"t{j}" for j in range(len(order))], QQ_I)

    def number(z):
        return polynomials(QQ_I(Fraction(complex(z).real), Fraction(complex(z).imag)))

    def cut(poly):
        return polynomials({i: c for i, c in poly.items() if all(np.less_equal(i, order))})

    convert, cut_all = np.frompyfunc(number, 1, 1), np.frompyfunc(cut, 1, 1)
    shift = convert(np.asarray(noncentrality))
    shift = np.outer(shift, shift) if shift.ndim == 1 else shift
    mixed = sum(convert(np.asarray(h)) * t_j for h, t_j in zip(matrices, t, strict=True))
    c = 2 if field == "real" else 1
    mixed = (mixed + mixed.T) / 2 if field == "real" else mixed
    b, d = mixed @ convert(np.asarray(scale)) * c, mixed @ shift
    power, log = convert(np.eye(len(b))), polynomials(0)
    for k in range(1, sum(order) + 1):
        log += cut(np.trace(power @ d))
        power = cut_all(power @ b)
        log += number(df) * np.trace(power) / (c * k)
    term = exp = polynomials(1)
    for k in range(1, sum(order) + 1):
        term = cut(term * log) / k
        exp = exp + term

    def table(poly):
        found = {}
        for i in np.ndindex(*np.add(order, 1)):
            z = poly.get(i, QQ_I(0)) * math.prod(map(math.factorial, i))
            found[i] = tuple(Fraction(int(x.numerator), int(x.denominator)) for x in (z.x, z.y))
        return found

    return table(exp), table(log)


def assert_table(values, truth):
    """Each entry is within the tolerance, so an exact zero is 0."""
    for index, parts in truth.items():
        expected = complex(*map(float, parts))
        assert abs(values[index] - expected) <= 1e-10 * abs(expected), index
