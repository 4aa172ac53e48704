import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcopula as jc
from experiments.accuracy.models import Khoudraji
from jaxcopula.copulas.bases import Hats
from jaxcopula.families import Clayton, Gaussian
from jaxcopula.kernels.smooth import WIDENING
from jaxcopula.smooth import binning, likelihood, prior
from tests.support import STANDARD_ERRORS, assert_doubly_stochastic, assert_mean

LOPSIDED = Khoudraji(Clayton(5.0), (0.9, 0.5))


def test_derivatives_against_finite_differences(x64):
    data = jax.tree.map(jnp.asarray, binning.bin_ranks(LOPSIDED.sample(200, 0).round(1), Hats(13), True))
    constants, component = jax.tree.map(jnp.asarray, prior.design(13)), jnp.int32(18)
    theta = np.random.default_rng(0).normal(size=12) * 0.6
    point = likelihood.evaluate(theta, component, data, constants)
    moved = [
        [likelihood.evaluate(theta + sign * step, component, data, constants) for sign in (1, -1)]
        for step in 1e-5 * np.eye(12)
    ]
    slope = [(up.log_likelihood - down.log_likelihood) / 2e-5 for up, down in moved]
    assert_allclose(jax.jit(likelihood.gradient)(point, component, data, constants), slope, atol=1e-5)
    scores = np.stack([np.log(up.bin_mass / down.bin_mass) / 2e-5 for up, down in moved], axis=-1)
    assert_allclose(jax.jit(likelihood.scores)(point, component, data, constants), scores, atol=1e-5)


def test_the_posterior_against_importance_sampling_from_the_prior(x64):
    points, basis = LOPSIDED.sample(15, 0), Hats(9)
    binned = binning.bin_uniform(points, basis)
    # The prior is that of the standard orientation, so turn the points to it.
    guides, points = binned.guides, np.abs(binned.turn[None, :2] - points[:, :: 1 - 2 * binned.turn[2]])
    rng, constants = np.random.default_rng(0), jax.tree.map(jnp.asarray, prior.design(9))
    components = rng.choice(len(prior.COMPONENTS), 60_000, p=np.exp(prior.design(9).log_weights))
    drawn = jax.jit(jax.vmap(lambda *x: likelihood.coefficients(*x, guides, constants)[0]))(
        rng.normal(size=(60_000, 7)), components
    )
    edges = np.r_[0, (basis.knots[:-1] + basis.knots[1:]) / 2, 1]
    first, second = np.diff(basis.cdf(edges), axis=0)[np.searchsorted(edges, points.T) - 1]
    weights = np.einsum("ni,kij,nj->kn", first, drawn, second, optimize=True).prod(1)
    pool = basis.project(np.asarray(drawn), 9)
    mean = np.average(pool, 0, weights)
    error = np.sqrt(np.tensordot(weights**2, (pool - mean) ** 2, 1)) / weights.sum()
    assert_mean(jc.fit(points, m=9, margins="uniform", draws=3000).draws, mean, error)


def test_the_fit_turns_with_the_data():
    data = LOPSIDED.sample(101, 0).round(2)
    draws = jc.fit(data).draws
    assert_doubly_stochastic(draws)
    assert np.abs(draws.mean((0, 1)) - draws.mean((0, 1)).T).max() > 0.01
    assert_allclose(jc.fit(data[:, ::-1]).draws, draws.swapaxes(2, 3), atol=1e-12)
    assert_allclose(jc.fit(data * [-1, 1]).draws, draws[:, :, ::-1], atol=1e-12)
    assert_allclose(jc.fit(np.exp(data * [1, -1])).draws, draws[..., ::-1], atol=1e-12)


def test_the_margins_error_gives_the_gaussian_rank_variance():
    """The correlation's variance is (1 - r^2)^2 / n from ranks, and that over 1 + r^2 with known margins."""
    data, r = Gaussian(0.8).sample(2500), 0.8
    spread = {
        margins: jc.fit(data, margins=margins, draws=500).values("kendall_tau").std()
        for margins in ("rank", "empirical")
    }
    from_ranks = 2 / np.pi * np.sqrt((1 - r**2) / 2500)
    # The prior also allows other shapes, which can only add variance; Kendall's own estimator bounds how much.
    kendall = np.sqrt(4 * (1 / 9 - (2 / np.pi * np.arcsin(r / 2)) ** 2) / 2500)
    slack = STANDARD_ERRORS / np.sqrt(2 * 1500)
    assert from_ranks * (1 - slack) < spread["rank"] / WIDENING < kendall * (1 + slack)
    assert spread["empirical"] < spread["rank"] / WIDENING * (1 - slack)


def test_ordinal_data_give_the_latent_correlation():
    levels = np.searchsorted(special.ndtr([-1.0, 0.3]), Gaussian(0.8).sample(2500))
    draws = jc.fit(levels).values("spearman_rho")
    assert abs(draws.mean() - Gaussian(0.8).spearman_rho()) < 3.5 * draws.std()
    assert stats.spearmanr(levels).statistic < draws.mean() - 3.5 * draws.std()


def test_the_density_is_continuous_and_follows_a_corner():
    copula = jc.fit(Clayton(2.0).sample(2500)).copula
    line = copula.pdf(np.column_stack([np.linspace(0.1, 0.9, 4001), np.full(4001, 0.3)]))
    assert np.abs(np.diff(line)).max() < 0.005
    assert_allclose(
        copula.pdf([[0.01, 0.01], [0.003, 0.003]]), Clayton(2.0).pdf([[0.01, 0.01], [0.003, 0.003]]), rtol=0.3
    )


@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning")
def test_a_copula_unlike_any_shape_is_learnt():
    def wave(n):
        u, noise = np.random.default_rng(n).random((2, n))
        return np.column_stack([u, (2 * u + 0.5 * noise) % 1])

    nodes = np.linspace(0, 1, 21)
    truth = jc.deheuvels(wave(400_000)).cdf_grid(nodes, nodes)
    small, large = (np.abs(jc.fit(wave(n)).copula.cdf_grid(nodes, nodes) - truth).max() for n in (100, 2900))
    assert large < small / 2 and large < 0.8 / np.sqrt(2900)
    assert prior.default_size(100) < prior.default_size(10**4) < prior.default_size(10**7)


def test_it_takes_a_table_of_counts():
    counts = np.array([[900, 100, 0], [50, 600, 350], [50, 300, 650]])
    posterior = jc.sample_posterior(counts / 2, "smooth")
    assert_doubly_stochastic(posterior.draws)
    assert np.abs(posterior.mean - counts / 1000).max() < 3 * posterior.draws.std((0, 1)).max()
