import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kstats.normal.indices import kronecker_positions, multi_indices

SHAPES = [(1, 0), (1, 4), (2, 0), (2, 5), (3, 4), (5, 3), (7, 1)]


@pytest.mark.parametrize(("d", "r"), SHAPES)
def test_multi_indices_follow_combinations_with_replacement(d, r):
    entries = itertools.combinations_with_replacement(range(d), r)
    assert multi_indices(d, r).tolist() == [[e.count(j) for j in range(d)] for e in entries]


@pytest.mark.parametrize(("d", "r"), SHAPES)
def test_positions_expand_to_kronecker_order(d, r):
    counts = [[e.count(j) for j in range(d)] for e in itertools.product(range(d), repeat=r)]
    assert_array_equal(multi_indices(d, r)[kronecker_positions(d, r)], np.array(counts))
