"""The Bernstein likelihood and the permutations prior."""

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from tests.support import SKEW, assert_calibrated, assert_doubly_stochastic, assert_mean, uniform_m3

pytestmark = pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")


@pytest.mark.parametrize("kernel", ["auto", "helmert"])
def test_bernstein_against_quadrature_at_m_2(kernel):
    data = jc.families.Frank(1.5).sample(60)
    p = stats.beta(0.5, 0.5).ppf((np.arange(4000) + 0.5) / 4000)
    weights = (1 + np.outer(2 * p - 1, (1 - 2 * jc.pseudo_observations(data)).prod(1))).prod(1)
    draws = jc.fit(data, "jeffreys", m=2, basis="bernstein", kernel=kernel, draws=1000, thin=10).draws[..., 0, 0]
    assert_mean(draws[..., None] ** [1, 2], np.average(p[:, None] ** [1, 2], 0, weights))


def test_bernstein_against_importance_sampling_at_m_3():
    data, pool = jc.MatrixCopula(SKEW, "bernstein").sample(100), uniform_m3(50_000, np.random.default_rng(0))
    first, second = (stats.binom.pmf(np.arange(3), 2, column[:, None]) for column in data.T)
    weights = (3 * np.einsum("ni,kij,nj->kn", first, pool, second, optimize=True)).prod(1)
    mean = np.average(pool, 0, weights)
    posterior = jc.fit(data, "uniform", m=3, basis="bernstein", margins="uniform", chains=2, draws=2000, thin=10)
    assert_mean(posterior.draws, mean, np.sqrt(np.tensordot(weights**2, (pool - mean) ** 2, 1)) / weights.sum())


def direct_draws(count, m, terms, concentration, rng):
    weights = rng.dirichlet(np.full(terms, concentration), count)
    return np.array([jc.polytope.compose(w, [rng.permutation(m) for _ in w]) for w in weights])


@pytest.mark.parametrize("n", [0, 30], ids=["prior", "posterior"])
@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning")
@pytest.mark.slow
def test_the_permutations_prior_is_calibrated(n):
    rng, prior = np.random.default_rng(0), jc.priors.Permutations(concentration=0.7)
    truths = direct_draws(500, 3, 5, 0.7, rng)
    counts = rng.multinomial(n, truths.reshape(-1, 9) / 3).reshape(-1, 3, 3)
    draws = jc.sample_posterior(counts, prior, chains=2, draws=25, thin=30, warmup=300).draws.reshape(500, -1, 3, 3)
    assert_doubly_stochastic(draws)
    assert_calibrated(truths.round(9), draws.round(9))
    assert_calibrated(jc.polytope.radius(truths).round(9), jc.polytope.radius(draws).round(9))
