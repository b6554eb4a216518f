import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kstats import symmetrize, symmetrizer
from kstats.normal.symmetrizer import count_nonzeros
from tests.reference import each_case


@each_case("normal/symmetrizer")
def test_reference_counts(case):
    assert count_nonzeros(case["d"], case["r"]) == case["nnz"]


@each_case("normal/symmetrizer", where=lambda case: case["nnz"] < 3e6)
def test_reference_matrices(case):
    matrix = symmetrizer(case["d"], case["r"])
    assert matrix.nnz == case["nnz"]
    if "matrix" in case:
        assert_allclose(matrix.toarray(), case["matrix"], rtol=1e-15)


@pytest.mark.parametrize(("d", "r"), [(1, 3), (3, 0), (2, 5), (4, 4)])
def test_product_is_the_mean_over_all_orders_of_the_axes(d, r):
    tensor = np.random.default_rng(d).uniform(size=(d,) * r)
    mean = np.mean([tensor.transpose(axes) for axes in itertools.permutations(range(r))], axis=0)
    assert_allclose(symmetrize(tensor.ravel(), d, r), mean.ravel())
    assert_allclose(symmetrizer(d, r) @ tensor.ravel(), mean.ravel())
    assert_allclose(symmetrize([tensor.ravel(), -tensor.ravel()], d, r)[1], -mean.ravel())


def test_the_size_that_the_paper_could_not_reach():
    vector = np.random.default_rng(0).uniform(size=4**8)
    tensor = symmetrize(vector, 4, 8).reshape((4,) * 8)
    assert_allclose(tensor, tensor.transpose(3, 0, 7, 1, 2, 6, 5, 4))
    assert tensor.sum() == pytest.approx(vector.sum())
    with pytest.raises(ValueError, match=r"non-zero entries is .*symmetrize\("):
        symmetrizer(4, 10)


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match=r"2\^3 = 8 entries"):
        symmetrize(np.ones(6), 2, 3)
