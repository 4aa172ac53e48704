from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxcopula.models.smooth.coordinates import Anchor, Coordinates
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcopula as jc
from experiments.accuracy.constructions import Khoudraji
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families import Clayton, Gaussian
from jaxcopula.models.smooth import binning, likelihood, prior
from jaxcopula.models.smooth.constants import constants
from jaxcopula.models.smooth.lattice import FAMILIES, tables
from tests.support import STANDARD_ERRORS, assert_doubly_stochastic

LOPSIDED = Khoudraji(Clayton(5.0), (0.9, 0.5))


def place(first, second=None):
    return next(
        i
        for i, one in enumerate(prior.MIXTURES)
        if (one.first.family, one.second and one.second.family) == (first, second)
    )


@pytest.fixture(scope="module")
def derivatives():
    """A submodel's log density on tied rows, with an arbitrary anchor."""
    data, fixed = binning.bin_ranks(LOPSIDED.sample(200, 0).round(1), LinearSplines(13), True), constants(13)

    @jax.jit
    def at(z, mixture, departure):
        scales, floor, _ = (jnp.asarray(rows)[departure] for rows in fixed.departures)
        base = likelihood.mixture_table(jnp.zeros(5), place("gumbel"), tables(13)).matrix
        curvature = likelihood.curvature(likelihood.binned(base, data), data, fixed)
        # Small, as a real one is, or the pull would take the departure past the range to which it is clipped.
        root = jnp.triu(jnp.full((len(scales),) * 2, 0.003, jnp.float32)) + 0.1 * jnp.eye(
            len(scales), dtype=jnp.float32
        )
        anchor = Anchor(scales, floor, jnp.log(base), 0.1 + 0 * scales, root, curvature)
        return Coordinates(mixture, anchor, data, fixed, tables(13)).density(z)

    return at


@pytest.mark.parametrize("departure", [0, 4])
@pytest.mark.parametrize("mixture", [place("tawn") + 5, place("bb7") + 1, place("student", "frank") + 1])
def test_the_gradient_against_finite_differences(x64, derivatives, mixture, departure):
    rng, step = np.random.default_rng(0), 1e-2
    z = 0.3 * rng.normal(size=5 + constants(13).departures.scales.shape[1])
    directions = np.concatenate([np.eye(5, len(z)), rng.normal(size=(5, len(z))) / np.sqrt(len(z))])
    up, down = (
        np.array([derivatives(z + sign * step * one, mixture, departure).value for one in directions])
        for sign in (1, -1)
    )
    found = directions @ derivatives(z, mixture, departure).gradient
    # The step is long, since the weights are rounded to float32.
    assert_allclose(found, (up - down) / (2 * step), atol=10 * step**2 * np.abs(found).max())


def test_the_information_is_the_covariance_of_the_scores(x64):
    data, fixed = binning.bin_ranks(LOPSIDED.sample(200, 0).round(1), LinearSplines(13), True), constants(13)
    base = likelihood.mixture_table(np.zeros(5), place("tawn") + 5, tables(13)).matrix
    directions, step = np.random.default_rng(0).normal(size=(4, fixed.departures.scales.shape[1])) / 10, 1e-2
    at = jax.jit(lambda weights: likelihood.evaluate(base, weights, data, fixed))
    scores = np.array(
        [np.log(at(step * one).bin_mass / at(-step * one).bin_mass).ravel() / (2 * step) for one in directions]
    )
    point = at(0 * directions[0])
    expected = 200 * (scores * np.ravel(np.asarray(point.bin_mass))) @ scores.T

    @jax.jit
    def found(point):
        curvature = likelihood.curvature(point, data, fixed)
        first = likelihood.information_times(likelihood.log_factor(directions[0], fixed), curvature, data, fixed)
        return likelihood.information(likelihood.feature_tables(fixed), curvature, data, fixed), likelihood.by_feature(
            first, fixed
        )

    whole, first = found(point)
    assert_allclose(directions @ whole @ directions.T, expected, atol=step**2 * 10 * expected.max())
    assert_allclose(directions @ first, expected[0], atol=step**2 * 10 * expected.max())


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


def test_the_steps_are_the_same_in_every_turn():
    steps = constants(13).steps.reshape(-1, 13, 13) * constants(13).departures.scales[4, 9:, None, None]
    for rotation in symmetries.ALL:
        turned = symmetries.rotated(steps, rotation)
        assert_allclose(np.tensordot(turned, turned, (0, 0)), np.tensordot(steps, steps, (0, 0)), atol=1e-4)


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
    assert from_ranks * (1 - slack) < spread["rank"] < kendall * (1 + slack)
    assert spread["empirical"] < spread["rank"] * (1 - slack)


def test_ordinal_data_give_the_latent_correlation():
    levels = np.searchsorted(special.ndtr([-1.0, 0.3]), Gaussian(0.8).sample(2500))
    draws = jc.fit(levels).values("spearman_rho")
    assert abs(draws.mean() - Gaussian(0.8).spearman_rho()) < 3.5 * draws.std()
    assert stats.spearmanr(levels).statistic < draws.mean() - 3.5 * draws.std()


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_the_manual_has_the_priors_own_tables():
    text = (Path(__file__).parents[3] / "docs/statistical-model.md").read_text()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("| ")]
    mixtures = [row for row in rows if row[0] in (*FAMILIES, "none")]
    assert sum(int(row[-2]) for row in mixtures) == len(prior.MIXTURES)
    assert sum(float(row[-1]) for row in mixtures) == pytest.approx(sum(one.weight for one in prior.MIXTURES))
    departures = [[float(row[place] or 1) for place in (0, 1, 2, 4)] for row in rows if row[0][:1].isdigit()]
    assert_allclose(departures, [(*one[:3], one.weight / 100) for one in prior.DEPARTURES])
