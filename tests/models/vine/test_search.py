"""The choice of structure, on vines whose largest taus do and do not mark the first tree."""

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import jaxcopula as jc
from jaxcopula.copulas.vine.host import dissmann_trees
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.models.vine.search import chosen_trees

PATH = {(0, 1), (1, 2)}


def path_rows(later, n=1000):
    """Column 1 is the middle one. A strong `later` pair gives the outer two the largest tau."""
    first = [
        pv.Bicop(pv.families.clayton, 0, np.array([[1.2]])),
        pv.Bicop(pv.families.gumbel, 0, np.array([[1.6]])),
    ]
    pairs = [first, [pv.Bicop(pv.families.gaussian, 0, np.array([[later]]))]]
    return pv.Vinecop.from_structure(structure=pv.DVineStructure([1, 2, 3]), pair_copulas=pairs).sample(n, seeds=[0])


def first_tree(trees):
    return {tuple(sorted(edge.columns)) for edge in trees.levels[0]}


def test_the_search_finds_a_first_tree_that_the_largest_taus_hide():
    rows = path_rows(0.7)
    assert stats.kendalltau(rows[:, 0], rows[:, 2])[0] > stats.kendalltau(rows[:, 0], rows[:, 1])[0]
    assert first_tree(dissmann_trees(rows, None, ["gaussian"], None)) != PATH
    assert first_tree(chosen_trees(rows, None, 2)) == PATH


def test_the_search_keeps_a_first_tree_that_is_right():
    walk = np.random.default_rng(0).normal(size=(500, 5)).cumsum(1)
    rows = stats.norm.cdf(walk / np.sqrt(np.arange(1, 6)))
    assert first_tree(chosen_trees(rows, None, 4)) == {(0, 1), (1, 2), (2, 3), (3, 4)}


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_truncated_search_gives_a_whole_structure(depth):
    trees = chosen_trees(path_rows(0.0, 300), np.linspace(0.5, 1.5, 300), depth)
    assert first_tree(trees) == PATH and len(trees.edges()) == 3


@pytest.mark.parametrize("seed", range(6))
def test_a_column_stays_joined_to_its_twin(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 600).T
    points = jc.pseudo_observations(np.column_stack([first, second, first + 0.05 * rng.normal(size=600)]))
    assert Edge(0, 2) in chosen_trees(points, None, 2).levels[0]
