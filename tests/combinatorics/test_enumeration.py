import itertools
import math
from collections import Counter

import numpy as np
import pytest
from sympy.utilities.iterables import multiset_partitions, multiset_permutations, partitions

from kstats.combinatorics import compositions, integer_partitions, multiset_subdivisions, necklaces


@pytest.mark.parametrize("n", [0, 1, 2, 7, 12])
def test_integer_partitions_match_sympy(n):
    expected = sorted(
        (tuple(sorted(Counter(found).elements(), reverse=True)) for found in partitions(n)),
        reverse=True,
    )
    assert list(integer_partitions(n)) == expected
    for parts in range(n + 2):
        assert list(integer_partitions(n, parts=parts)) == [p for p in expected if len(p) == parts]


@pytest.mark.parametrize("order", [(5,), (2, 1), (2, 0, 3), (1, 1, 1, 1), (2, 2, 2)])
def test_subdivisions_count_set_partitions(order):
    kinds = np.repeat(np.arange(len(order)), order)
    expected = Counter(
        tuple(sorted(tuple(np.bincount(kinds[b], minlength=len(order))) for b in blocks))[::-1]
        for blocks in multiset_partitions(list(range(len(kinds))))
    )
    assert sorted(multiset_subdivisions(order)) == sorted(expected.items())


@pytest.mark.parametrize("allow_zero", [True, False])
@pytest.mark.parametrize("parts", range(5))
@pytest.mark.parametrize("order", [(0,), (3,), (2, 1), (1, 0, 2)])
def test_compositions_are_the_tuples_with_that_sum(order, parts, allow_zero):
    terms = [i for i in np.ndindex(*(n + 1 for n in order)) if allow_zero or any(i)]
    expected = [
        chosen
        for chosen in itertools.product(terms, repeat=parts)
        if all(sum(term[j] for term in chosen) == n for j, n in enumerate(order))
    ]
    assert list(compositions(order, parts, allow_zero=allow_zero)) == expected


@pytest.mark.parametrize(
    "content", [(1,), (4,), (3, 3), (4, 2), (1, 5), (0, 2, 0, 4), (2, 2, 2), (1, 1, 1, 1), (6, 3)]
)
def test_necklaces_are_the_orbits_of_words(content):
    letters = np.repeat(np.arange(len(content)), content).tolist()
    orbits = Counter(
        min(tuple(word[i:] + word[:i]) for i in range(len(word)))
        for word in multiset_permutations(letters)
    )
    assert list(necklaces(content)) == sorted(orbits.items())


def test_three_beads_each_of_two_colours_give_four_necklaces():
    assert sorted(size for _, size in necklaces((3, 3))) == [2, 6, 6, 6]


def test_no_beads_give_no_necklace():
    assert list(necklaces((0, 0))) == []


def test_large_cases_with_few_results_are_not_found_by_filtering():
    assert sum(size for _, size in necklaces((198, 2))) == math.comb(200, 2)
    assert len(list(integer_partitions(500, parts=2))) == 250
    assert len(list(integer_partitions(500, parts=495))) == 7
    assert next(necklaces((1,) * 100)) == (tuple(range(100)), 100)
    assert len(next(compositions((1,) * 60, 60, allow_zero=False))) == 60


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: integer_partitions(-1), "at least 0"),
        (lambda: integer_partitions(2.5), "whole number"),
        (lambda: multiset_subdivisions((20, 20)), "past the limit"),
        (lambda: multiset_subdivisions(()), "at least one entry"),
        (lambda: compositions((1, 2), -1), "parts must be at least 0"),
        (lambda: necklaces((400, 400)), "past the limit"),
    ],
)
def test_bad_arguments_are_refused_before_iteration(call, message):
    with pytest.raises(ValueError, match=message):
        call()
