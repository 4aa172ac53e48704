import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import jaxcopula as jc
from jaxcopula import polytope
from jaxcopula.copulas.sinkhorn import sinkhorn
from jaxcopula.polytope.fisher import log_trees
from tests.support import SKEW, assert_doubly_stochastic


def random_matrix(m, seed=0, terms=200):
    rng = np.random.default_rng(seed)
    return polytope.compose(rng.dirichlet(np.ones(terms)), [rng.permutation(m) for _ in range(terms)])


def test_coordinates_are_the_papers_and_invert():
    v1, v2 = np.array([1, -1, 0]) / np.sqrt(2), np.array([1, 1, -2]) / np.sqrt(6)
    a = polytope.to_coordinates(SKEW)
    assert_allclose(a[0, 1], v1 @ SKEW @ v2)
    assert_allclose(polytope.from_coordinates(a), SKEW, atol=1e-15)
    assert_allclose(polytope.radius(SKEW), np.linalg.norm(a))


@pytest.mark.parametrize("m", [2, 3, 7])
def test_the_inscribed_ball_touches_a_facet(m):
    normal = np.outer(np.eye(m)[0] - 1 / m, np.eye(m)[1] - 1 / m)
    touch = 1 / m - polytope.inscribed_radius(m) * normal / np.linalg.norm(normal)
    assert_allclose(touch.min(), 0, atol=1e-15)


def test_volumes():
    assert polytope.volume(2) == 2 and polytope.volume(3) == 9 / 8 and polytope.volume(3, euclidean=False) == 1 / 8
    assert_allclose(polytope.ball_probability(4), 0.00269940, atol=5e-9)
    with pytest.raises(ValueError, match="up to m = 10"):
        polytope.volume(11)


@pytest.mark.parametrize("m", [2, 3, 5, 10])
def test_reduced_determinant_against_the_full_information_matrix(m, x64):
    p = random_matrix(m)
    slopes = np.kron(*[np.vstack([np.eye(m - 1), -np.ones(m - 1)])] * 2)  # of every weight in the free ones
    full = np.linalg.slogdet(slopes.T @ (slopes / (p / m).reshape(-1, 1)))[1]
    assert_allclose(polytope.log_fisher_determinant(p), full)
    assert_allclose(jax.jit(log_trees)(jnp.asarray(p)), polytope.log_reduced_determinant(p), atol=1e-12)
    gap = jc.priors.Jeffreys().log_density(p) - full / 2
    other = random_matrix(m, 1)
    assert_allclose(jc.priors.Jeffreys().log_density(other) - polytope.log_fisher_determinant(other) / 2, gap)


@pytest.mark.parametrize("m", [3, 12])
def test_balance_keeps_the_odds_ratios_of_nearly_split_matrices(m, x64):
    x = np.random.default_rng(0).gamma(0.5, size=(m, m, 50)) * (1e-7 + np.eye(m)[..., None])
    result = jax.jit(sinkhorn)(x)
    assert result.converged.all()
    assert_doubly_stochastic(np.moveaxis(result.matrix, -1, 0), 1e-11)
    assert_allclose(np.diff(np.diff(np.log(result.matrix / x), axis=0), axis=1), 0, atol=1e-12)


@pytest.mark.parametrize(("m", "terms"), [(1, 1), (2, 5), (3, 50), (6, 3), (6, 500), (20, 2000)])
def test_birkhoff_decomposition_is_short_and_exact(m, terms):
    p = random_matrix(m, terms=terms)
    weights, permutations = polytope.decompose(p)
    assert len(weights) <= (m - 1) ** 2 + 1 and weights.min() > 0
    assert_allclose(polytope.compose(weights, permutations), p, atol=1e-12)


def test_birkhoff_refuses_what_is_not_in_the_polytope():
    with pytest.raises(ValueError, match="not doubly stochastic"):
        polytope.decompose(np.ones((3, 3)))
    with pytest.raises(ValueError, match="once"):
        polytope.compose([1.0], [[0, 0, 1]])


def test_the_mle_is_optimal_on_the_boundary_too():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(0.4, 10 ** rng.uniform(-1, 5, (60, 1, 1)), (60, 6, 6)))
    matrices = jc.max_likelihood_matrix(counts)
    assert_doubly_stochastic(matrices)
    assert (matrices < 1e-6).any()
    for table, p in zip(counts, matrices, strict=True):
        # The likelihood is concave, so no vertex may lie uphill.
        slope = table / p
        assert slope[linear_sum_assignment(-slope)].sum() - table.sum() <= 1e-6 * table.sum()


def test_the_mle_is_central_where_it_is_not_unique():
    counts = np.zeros((6, 6))
    counts[0, 2] = 7
    expected = np.full((6, 6), 0.2)
    expected[0], expected[:, 2], expected[0, 2] = 0, 0, 1
    assert_allclose(jc.max_likelihood_matrix(counts), expected, atol=1e-8)
