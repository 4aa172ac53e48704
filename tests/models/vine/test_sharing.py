"""A vine keeps the weak dependence that its pairs share."""

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.models.vine import sharing


def test_scores_are_shrunk_toward_what_they_share():
    noise = np.random.default_rng(0).normal(size=(4, 20))
    for truth, most_error in ((0, 0.4), (1.5, 0.7), (-1.5, 0.7)):
        prior = sharing.SharedPrior()
        found = np.concatenate([prior.shrunk(truth + tree) for tree in noise])
        assert abs(found.mean() - truth) < 4 / np.sqrt(noise.size)
        assert np.sqrt(np.mean((found - truth) ** 2)) < most_error  # the scores' own is 1


def test_the_orientation_makes_the_first_tree_positive():
    edges = [Edge(2, 3), Edge(1, 3), Edge(0, 1), Edge(1, 4)]
    assert sharing.orientation(edges, [-0.2, 0.5, -0.4, 0.0]).tolist() == [1, -1, 1, -1, -1]


def test_a_gaussian_vines_correlations_have_its_partial_ones():
    partials = {Edge(0, 1): 0.6, Edge(1, 2): -0.3, Edge(0, 2, frozenset({1})): 0.4}
    precision = np.linalg.inv(sharing._correlations(partials, 3))
    assert -precision[0, 2] / np.sqrt(precision[0, 0] * precision[2, 2]) == pytest.approx(0.4)


def test_the_taus_of_rows_against_scipy():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(3, 301)).cumsum(0) * [[1], [-1], [1]]
    expected = [[stats.kendalltau(first, second).statistic for first in points] for second in points]
    assert sharing._taus(points, np.ones(301), rng) == pytest.approx(np.array(expected))


@pytest.mark.slow
def test_a_common_factor_is_not_lost_in_the_later_trees(tmp_path):
    rng, signs = np.random.default_rng(0), np.array([1, -1, 1, 1, -1, 1, 1, 1, -1, 1])
    rows = signs * (0.8 * rng.normal(size=(400, 1)) + rng.normal(size=(400, 10)))
    vine, (first, second) = jc.fit_vine(rows, chains=1), np.triu_indices(10, 1)

    def mean_tau(table):
        return np.mean(stats.kendalltau((signs * table)[:, first], (signs * table)[:, second], axis=0).statistic)

    # The sample's own error is about 0.002, and the posterior's standard deviation 0.02.
    assert mean_tau(vine.sample(30_000)) == pytest.approx(mean_tau(rows), abs=0.01)
    assert mean_tau(vine.copula.sample(30_000)) == pytest.approx(mean_tau(rows), abs=0.015)
    vine.save(tmp_path / "fit")
    points = jc.pseudo_observations(rows[:5])
    assert jc.load(tmp_path / "fit").copula.logpdf(points) == pytest.approx(vine.copula.logpdf(points))
