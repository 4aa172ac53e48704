from pathlib import Path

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
from jaxcopula.models.smooth import binning, likelihood, prior
from jaxcopula.models.smooth.constants import constants
from jaxcopula.models.smooth.frame import Frame
from jaxcopula.models.smooth.lattice import FAMILIES, tables
from tests.support import STANDARD_ERRORS, assert_doubly_stochastic

LOPSIDED = Khoudraji(Clayton(5.0), (0.9, 0.5))


def place(first, second=None):
    return next(
        i
        for i, one in enumerate(prior.MIXTURES)
        if (one.first.family, one.second and one.second.family) == (first, second)
    )


def masses_of(mixtures, theta, size):
    """(lanes, size, size), from theta (lanes, 5)."""
    masses = likelihood.mixture_masses(np.array(mixtures), np.transpose(theta), constants(size).mixtures, tables(size))
    return np.asarray(masses).T.reshape(-1, size, size)


class Tied:
    """The likelihood of tied rows around an anchor: as the sampler has it, and by plain Sinkhorn scaling in NumPy."""

    def __init__(self):
        self.data = binning.bin_ranks(LOPSIDED.sample(200, 0).round(1), LinearSplines(13), True)
        self.prior = constants(13)
        self.base = self.scaled(masses_of([place("tawn") + 5], np.zeros((1, 5)), 13)[0])
        self.frame = jax.jit(Frame.at)(self.base.reshape(-1, 1), self.data, self.prior)
        self.features = np.asarray(self.prior.features(), float)
        self.directions = np.random.default_rng(0).normal(size=(4, self.features.shape[1])) / 10

    def scaled(self, table):
        for _ in range(1000):
            table = (table * self.prior.widths / table.sum(0)).T
        return table

    def log_bins(self, weights):
        table = self.scaled(self.base * np.exp(self.features @ weights).reshape(13, 13))
        return np.log(np.maximum(self.data.shares[0] @ table @ self.data.shares[1].T, 1e-300))

    def scores(self, step=1e-4):
        return np.array([self.log_bins(step * one) - self.log_bins(-step * one) for one in self.directions]) / 2 / step

    def evaluated(self, weights, sweeps):
        logs = jnp.log(self.frame.anchor.masses) + self.frame.features @ weights.T
        return self.frame.anchor.evaluate(logs, self.data, self.prior, sweeps)


@pytest.fixture
def tied(x64):
    return Tied()


@pytest.mark.parametrize(("sweeps", "nats"), [(3, 1e-2), (200, 1e-4)])
def test_the_likelihood_against_plain_scaling(tied, sweeps, nats):
    exact = [(tied.data.counts * (tied.log_bins(one) - tied.log_bins(0 * one))).sum() for one in tied.directions]
    assert np.abs(exact).max() > 1
    assert_allclose(tied.evaluated(tied.directions, sweeps).value, exact, atol=nats)


def test_the_gradient_against_finite_differences(tied):
    found = tied.directions @ tied.frame.by_feature @ tied.evaluated(0 * tied.directions[:1], 3).slopes
    expected = np.tensordot(tied.scores(), tied.data.counts)
    assert_allclose(found[:, 0], expected, atol=1e-3 * np.abs(expected).max())


def test_the_information_is_the_covariance_of_the_scores(x64, monkeypatch):
    monkeypatch.setattr(likelihood, "_FEW_ROWS", 1e-9)  # which discounts the bins where hardly a row is expected
    tied = Tied()
    scores = tied.scores().reshape(4, -1)
    expected = 200 * (scores * np.exp(tied.log_bins(0 * tied.directions[0])).ravel()) @ scores.T
    seen = likelihood.Anchor.at(tied.frame.anchor.masses, tied.data).seen(tied.frame.features, tied.data)
    assert_allclose(tied.directions @ seen.T @ seen @ tied.directions.T, expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize("name", FAMILIES)
def test_the_lattice_gives_each_familys_own_masses_between_its_nodes(x64, name):
    mixture, edges = place(name), LinearSplines(25).cell_edges
    for theta in np.random.default_rng(0).uniform(-1, 1, (5, 5)):
        coordinates = constants(25).mixtures.means[mixture] + constants(25).mixtures.scales[mixture] * theta
        entry = FAMILIES[name]
        member = entry.family(*entry.family._from_unconstrained(*coordinates[: len(entry.axes)]))
        exact = np.maximum(np.diff(np.diff(member.cdf_grid(edges, edges), axis=0), axis=1), 0)
        # A thousand rows could not tell the two apart.
        assert 1000 * special.kl_div(exact, masses_of([mixture], [theta], 25)[0]).sum() < 1


def test_the_prior_is_the_same_in_every_turn(x64):
    weights = special.softmax(constants(13).mixtures.log_weights)
    kept = [i for i, one in enumerate(prior.MIXTURES) if one.first.family != "diamond"]
    mean = np.tensordot(weights[kept], masses_of(kept, np.zeros((len(kept), 5)), 13), 1)
    for rotation in symmetries.ALL:
        assert_allclose(symmetries.rotated(mean, rotation), mean, rtol=1e-3)


def test_the_steps_are_the_same_in_every_turn():
    steps = constants(13).steps.T.reshape(-1, 13, 13) * constants(13).departures.scales[4, 9:, None, None]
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
