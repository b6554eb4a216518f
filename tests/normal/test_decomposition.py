import numpy as np
import pytest

from kstats.normal.decomposition import plans
from tests.normal.paper_counts import PAPER_COUNTS


@pytest.mark.parametrize(("order", "published"), PAPER_COUNTS.items(), ids=str)
def test_no_more_terms_than_the_paper(order, published):
    (plan,) = plans(np.ones(len(order)), np.ones((len(order), len(order))), order)
    assert sum(order) <= plan.term_count <= published


def test_a_zero_mean_halves_the_recursion():
    cov, order = np.ones((8, 8)), (2,) * 8
    (central,), (raw,) = plans(np.zeros(8), cov, order), plans(np.ones(8), cov, order)
    assert central.term_count < 0.6 * raw.term_count
