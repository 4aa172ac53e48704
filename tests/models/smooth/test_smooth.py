import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcopula as jc
from experiments.accuracy.constructions import Khoudraji
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families import Clayton, Gaussian
from jaxcopula.models import calibration
from jaxcopula.models.calibration import RANK_INFLATION
from jaxcopula.models.smooth import binning, kernel, likelihood, prior
from jaxcopula.models.smooth.constants import constants
from jaxcopula.models.smooth.lattice import FAMILIES, tables
from tests.support import STANDARD_ERRORS, assert_doubly_stochastic, assert_mean

LOPSIDED = Khoudraji(Clayton(5.0), (0.9, 0.5))


def place(first, second=None):
    return next(
        i
        for i, one in enumerate(prior.MIXTURES)
        if (one.first.family, one.second and one.second.family) == (first, second)
    )


@pytest.mark.parametrize("perturbation", [None, 2])
@pytest.mark.parametrize("mixture", [place("tawn") + 5, place("bb7") + 1, place("student", "frank") + 1])
def test_derivatives_against_finite_differences(x64, mixture, perturbation):
    data, fixed = binning.bin_ranks(LOPSIDED.sample(200, 0).round(1), LinearSplines(13), True), constants(13)
    scales = None if perturbation is None else fixed.perturbations.scales[perturbation]
    theta = np.random.default_rng(0).normal(size=5 if perturbation is None else 14) * 0.6

    @jax.jit
    def at(theta):
        return likelihood.evaluate(likelihood.mixture_table(theta[:5], mixture, tables(13)), theta, scales, data, fixed)

    moved = [[at(theta + sign * step) for sign in (1, -1)] for step in 1e-5 * np.eye(len(theta))]
    slope = [(up.log_likelihood - down.log_likelihood) / 2e-5 for up, down in moved]
    gradient = jax.jit(lambda p: likelihood.gradient(p, scales, data, fixed))(at(theta))
    assert_allclose(gradient, slope, atol=8 * np.finfo(np.float32).eps * np.abs(slope).max())  # its last sum is in that
    scores = np.stack([np.log(up.bin_mass / down.bin_mass) / 2e-5 for up, down in moved])
    found = np.asarray(jax.jit(lambda p: likelihood.scores(p, scales, data, fixed))(at(theta)))
    # They leave out the scaling that mends the interpolated margins, which may hold 1% of their information.
    weights = np.asarray(at(theta).bin_mass)
    assert (np.tensordot((found - scores) ** 2, weights, 2) <= 0.01 * np.tensordot(scores**2, weights, 2) + 1e-12).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_the_lattice_gives_each_familys_own_masses_between_its_nodes(x64, name):
    mixture, edges = place(name), LinearSplines(25).cell_edges
    for theta in np.random.default_rng(0).uniform(-1, 1, (5, 5)):
        coordinates = constants(25).mixtures.means[mixture] + constants(25).mixtures.scales[mixture] * theta
        entry = FAMILIES[name]
        member = entry.family(*entry.family._from_unconstrained(*coordinates[: len(entry.axes)]))
        exact = np.maximum(np.diff(np.diff(member.cdf_grid(edges, edges), axis=0), axis=1), 0)
        # A thousand rows could not tell the two apart.
        assert 1000 * special.kl_div(exact, likelihood.mixture_table(theta, mixture, tables(25)).matrix / 25).sum() < 1


def test_the_prior_is_the_same_in_every_turn(x64):
    weights = special.softmax(constants(13).mixtures.log_weights)
    kept = [i for i, one in enumerate(prior.MIXTURES) if one.first.family != "diamond"]
    mean = sum(weights[i] * np.asarray(likelihood.mixture_table(np.zeros(5), i, tables(13)).matrix) for i in kept)
    for rotation in symmetries.ALL:
        assert_allclose(symmetries.rotated(mean, rotation), mean, rtol=1e-3)


@pytest.mark.slow
def test_the_posterior_against_importance_sampling_from_the_prior(x64, monkeypatch):
    """With the calibration off, and only the perturbations whose base does not depend on the data."""
    points, basis, fixed = LOPSIDED.sample(15, 0), LinearSplines(9), constants(9)
    data, rng, count = binning.bin_uniform(points, basis), np.random.default_rng(0), 60_000
    perturbations = jax.tree.map(lambda x: x[~fixed.perturbations.ranked], fixed.perturbations)
    monkeypatch.setattr(kernel, "constants", lambda size: fixed._replace(perturbations=perturbations))
    for name in ("UNRESOLVED", "CORNER_SD", "LEAST_CORNER_SD"):
        monkeypatch.setattr(calibration, name, 0.0)

    mixtures = np.append(np.arange(len(prior.MIXTURES)), perturbations.bases)
    log_weights = fixed.mixtures.log_weights[mixtures] + np.pad(perturbations.log_weights, (len(prior.MIXTURES), 0))
    scales = np.pad(perturbations.scales, ((len(prior.MIXTURES), 0), (0, 0)))
    picks = rng.choice(len(mixtures), count, p=special.softmax(log_weights))

    def draw(inputs):
        theta, mixture, scale = inputs
        return likelihood.evaluate(likelihood.mixture_table(theta[:5], mixture, tables(9)), theta, scale, data, fixed)

    pool = jax.lax.map(draw, (rng.normal(size=(count, 9)), mixtures[picks], scales[picks]))
    weights, matrices = special.softmax(np.asarray(pool.log_likelihood)), np.asarray(pool.matrix)
    mean = np.average(matrices, 0, weights)
    error = np.sqrt(np.tensordot(weights**2, (matrices - mean) ** 2, 1))

    @jax.jit
    def chains(keys):
        target = kernel.prepare(jax.tree.map(jnp.asarray, data))

        def step(state, key):
            state, _ = kernel.step(key, state, target)
            return state, kernel.record(key, state, target)["value"]

        return jax.lax.map(lambda own: jax.lax.scan(step, kernel.init(own[0], target), own)[1], keys)

    draws = np.asarray(chains(jax.random.split(jax.random.key(0), (4, 3000))))[:, 50:]
    assert_mean(draws, symmetries.rotated(mean, data.rotation), symmetries.rotated(error, data.rotation))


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
    # The prior also allows other families, which can only add variance; Kendall's own estimator bounds how much.
    kendall = np.sqrt(4 * (1 / 9 - (2 / np.pi * np.arcsin(r / 2)) ** 2) / 2500)
    slack = STANDARD_ERRORS / np.sqrt(2 * 1500)
    assert from_ranks * (1 - slack) < spread["rank"] / RANK_INFLATION < kendall * (1 + slack)
    assert spread["empirical"] < spread["rank"] / RANK_INFLATION * (1 - slack)


def test_ordinal_data_give_the_latent_correlation():
    levels = np.searchsorted(special.ndtr([-1.0, 0.3]), Gaussian(0.8).sample(2500))
    draws = jc.fit(levels).values("spearman_rho")
    assert abs(draws.mean() - Gaussian(0.8).spearman_rho()) < 3.5 * draws.std()
    assert stats.spearmanr(levels).statistic < draws.mean() - 3.5 * draws.std()


def test_few_ordinal_rows_keep_their_empty_bins_empty_and_their_intervals_sound():
    levels = np.searchsorted(special.ndtr([-1.2, -0.6, 0, 0.5, 1.1]), Gaussian(0.8).sample(3000)).reshape(30, 100, 2)
    for one in levels:
        binned = binning.bin_ranks(one, LinearSplines(25), True)
        assert ((binned.shares.sum(2) != 0) == [binned.counts.sum(1) > 0, binned.counts.sum(0) > 0]).all()
    low, high = np.transpose([one.interval("spearman_rho") for one in jc.fit_many(levels, chains=1)])
    covered = (low < Gaussian(0.8).spearman_rho()) & (Gaussian(0.8).spearman_rho() < high)
    assert stats.binomtest(int(covered.sum()), 30, 0.9).pvalue > 0.001 and (high - low).max() < 0.3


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


@pytest.mark.slow
def test_it_takes_a_table_of_counts():
    counts = np.array([[900, 100, 0], [50, 600, 350], [50, 300, 650]])
    posterior = jc.sample_posterior(counts / 2, "smooth")
    assert_doubly_stochastic(posterior.draws)
    assert np.abs(posterior.mean - counts / 1000).max() < 3 * posterior.draws.std((0, 1)).max()
