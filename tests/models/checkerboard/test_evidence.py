"""Marginal likelihoods, and the prior over m."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcopula as jc
from tests.support import REFERENCES, SKEW, STANDARD_ERRORS, assert_doubly_stochastic, assert_mean, reference_id


@pytest.mark.parametrize("case", REFERENCES, ids=reference_id)
def test_against_the_references(case):
    estimate = jc.log_marginal_likelihood(case["counts"], case["prior"])
    assert abs(estimate - case["log_marginal_likelihood"]) < 0.15 and estimate.mcse < 0.05


@pytest.mark.parametrize(("prior", "half"), [("jeffreys", 0.5), ("uniform", 1), (lambda p: 0.0, 1)])
def test_the_closed_form_at_m_2(prior, half):
    estimate = jc.log_marginal_likelihood([[7, 1], [3, 2]], prior)
    exact = 13 * np.log(2) + special.betaln(9 + half, 4 + half) - special.betaln(half, half)
    assert abs(estimate - exact) <= STANDARD_ERRORS * estimate.mcse + 1e-12


@pytest.mark.parametrize("m", [2, 3, 4, 6, 10])
def test_birkhoff_volumes(m):
    estimate = jc.log_normalising_constant(m, "uniform")
    error = abs(estimate - np.log(float(jc.polytope.volume(m, euclidean=False))))
    assert error < 0.01 and error <= STANDARD_ERRORS * estimate.mcse + 1e-12


def test_the_stated_error_is_the_spread_over_seeds():
    estimates = [jc.log_marginal_likelihood(REFERENCES[2]["counts"], draws=2000, seed=seed) for seed in range(40)]
    assert abs(np.log(np.std(estimates) / np.mean([one.mcse for one in estimates]))) < STANDARD_ERRORS / np.sqrt(80)


def test_a_hopeless_table_is_reported():
    with pytest.warns(jc.ConvergenceWarning, match="effective draws"):
        jc.log_marginal_likelihood(np.outer(np.ones(6), np.eye(6)[0]) * 1000)


AVERAGE = {"prior": "uniform", "m": "average", "margins": "uniform", "chains": 64, "draws": 100}


def test_the_mixture_is_that_of_its_orders():
    data = jc.MatrixCopula(SKEW).sample(25)
    with pytest.warns(jc.ModelWarning, match="cut off"):
        posterior = jc.fit(data, m_max=4, m_prior=lambda m: 1 / m**2, **AVERAGE)
    evidence = [jc.log_marginal_likelihood(jc.cell_counts(data, m, "uniform"), "uniform") for m in range(1, 5)]
    weights = special.softmax(evidence - 2 * np.log([1, 2, 3, 4]))
    errors = STANDARD_ERRORS * 1.1 * max(posterior.averaging.log_evidence_mcse.values())
    assert_allclose(list(posterior.m_probabilities.values()), weights, rtol=errors)
    point, chances = [0.3, 0.6], list(posterior.m_probabilities.values())
    parts = [jc.fit(data, **AVERAGE | {"m": m}).copula.cdf(point) for m in (2, 3, 4)]
    assert_allclose(posterior.copula.cdf(point), np.dot(chances, [0.18, *parts]))
    assert_mean(posterior.cdf_draws(point), posterior.copula.cdf(point))
    assert_doubly_stochastic(posterior.draws)


@pytest.mark.filterwarnings("error")
def test_the_data_choose_the_order():
    chosen = AVERAGE | {"m_prior": stats.geom(0.6)}
    checkerboard = jc.fit(jc.MatrixCopula(SKEW).sample(1000), **chosen)
    assert checkerboard.m_probabilities[3] > 0.95 and checkerboard.bayes_factor > 1e10
    independent = jc.fit(np.random.default_rng(0).random((1000, 2)), **chosen)
    assert independent.m_probabilities[1] > 0.5 and independent.bayes_factor < 1
    assert_allclose(independent.bayes_factor, (1 / independent.m_probabilities[1] - 1) * 0.6 / 0.4)


@pytest.mark.filterwarnings("error")
def test_a_narrow_prior_of_the_users_gives_what_its_pseudo_counts_give():
    pseudo_counts, counts = 20 * (0.8 * SKEW + 0.2 / 3), np.array([[20, 9, 4], [2, 15, 16], [11, 9, 13]])
    estimate = jc.log_marginal_likelihood(counts, lambda p: (pseudo_counts * jnp.log(p)).sum())
    both, alone = (jc.log_marginal_likelihood(table, "uniform") for table in (counts + pseudo_counts, pseudo_counts))
    assert abs(estimate - (both - alone)) < STANDARD_ERRORS * np.linalg.norm([estimate.mcse, both.mcse, alone.mcse])
    assert estimate.mcse < 0.02
