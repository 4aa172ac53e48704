"""With calibrate=False, the draws are the posterior of a prior that does not depend on the data."""

from dataclasses import replace
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcopula as jc
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families import Gumbel, Tawn
from jaxcopula.models.smooth import binning, kernel, likelihood, model
from jaxcopula.models.smooth.constants import constants
from jaxcopula.models.smooth.lattice import tables
from jaxcopula.models.smooth.prior import MIXTURES
from tests.support import assert_mean

ROWS = Tawn(3, 0.5, 0.9).sample(200)


def test_calibration_only_shifts_the_chains_own_draws():
    exact, calibrated = jc.fit(ROWS, calibrate=False), jc.fit(ROWS)
    own, shifted = exact.values("kendall_tau"), calibrated.values("kendall_tau")
    assert not exact.settings.calibrate and shifted.std() > own.std()
    assert "exact posterior" in str(exact.summary()) and "exact" not in str(calibrated.summary())
    # The shifts are kept to three digits.
    assert_allclose(
        calibrated.uncalibrated.copula_draws.parameters, exact.copula_draws.parameters, rtol=1e-3, atol=1e-3
    )
    assert calibrated.ess("kendall_tau") == pytest.approx(jc.diagnostics.ess(own), rel=0.02)
    assert calibrated.rhat("kendall_tau") == pytest.approx(jc.diagnostics.rhat(own), abs=1e-3)
    assert calibrated.summary().to_dict()["measures"]["kendall_tau"]["ess"] == calibrated.ess("kendall_tau")


def test_known_margins_need_no_calibration():
    exact, calibrated = (jc.fit(ROWS, margins="uniform", calibrate=choice) for choice in (False, True))
    assert calibrated.uncalibrated is calibrated and (exact.draws == calibrated.draws).all()


def test_the_choice_and_the_chains_own_draws_are_saved(tmp_path):
    for post in (jc.fit(ROWS, calibrate=False), jc.fit(ROWS)):
        post.save(tmp_path / "fit")
        loaded = jc.load(tmp_path / "fit")
        assert loaded.settings == post.settings and loaded.ess("spearman_rho") == post.ess("spearman_rho")


def test_the_choice_is_true_or_false():
    with pytest.raises(ValueError, match="calibrate must be True or False"):
        jc.fit(ROWS, calibrate="no")


@pytest.mark.slow
def test_a_chain_that_sticks_in_one_family_warns(monkeypatch):
    """Gumbel's and the BB6 family fit these rows alike, so only the families tell the chains apart."""
    places = np.array(
        [next(i for i, one in enumerate(MIXTURES) if one.first.family == name) for name in ("gumbel", "bb6")]
    )

    def init(key, target):
        return kernel.init(key, target), jax.random.bernoulli(key).astype(int)

    def step(key, state, target, shared):
        evidence = target.submodels.log_evidence[0]
        images = jnp.asarray(places)[state[1]] + jnp.arange(4)
        own = jnp.arange(target.jumps.size) >= images[evidence[images].argmax()]
        moved, info = kernel.step(key, state[0], target._replace(jumps=own.astype(float)), shared=shared)
        return (moved, state[1]), info

    def record(key, state, target, shared):
        return kernel.record(key, state[0], target, shared=shared)

    stuck = type(
        "Stuck",
        (),
        {
            name: staticmethod(one)
            for name, one in {"prepare": kernel.prepare, "init": init, "step": step, "record": record}.items()
        },
    )
    monkeypatch.setattr(model, "SAMPLER", replace(model.SAMPLER, kernel=stuck))
    with pytest.warns(jc.ConvergenceWarning, match="have not converged"):
        post = jc.fit(Gumbel(2.0).sample(60), m=9, chains=8, draws=150)
    assert len(post.family_probabilities) == 2 and post.rhat("kendall_tau") < 1.05


@pytest.mark.parametrize("dry", [0, 0.3])
def test_convergence_is_not_judged_within_a_tie(x64, dry):
    rows, basis = Gumbel(2.0).sample(2000), LinearSplines(25)
    rows[:, 1] = np.maximum(rows[:, 1], dry)
    data = binning.bin_ranks(rows, basis, uncertain=True)
    corners = np.array([np.arange(25) < 3, np.arange(25) >= 22], float)
    spans = np.concatenate([kernel._without_splitting_ties(corners, data, axis, constants(25)) for axis in (0, 1)])
    assert_allclose(spans @ basis.masses, basis.masses[:3].sum())
    widened = spans[(spans != np.tile(corners, (2, 1))).any(1)]
    assert len(widened) == (dry > 0)
    for span in widened:
        assert span.max() == pytest.approx(basis.masses[:3].sum() / (rows[:, 1] == dry).mean(), rel=0.01)


@pytest.mark.slow
def test_the_posterior_against_importance_sampling_from_the_prior(x64):
    points, basis, fixed = ROWS[:12], LinearSplines(9), constants(9)
    data, rng, count = binning.bin_uniform(points, basis), np.random.default_rng(0), 60_000
    mixtures, departures = (
        rng.choice(len(one.log_weights), count, p=special.softmax(one.log_weights))
        for one in (fixed.mixtures, fixed.departures)
    )
    weights = fixed.departures.scales[departures] * rng.normal(size=(count, fixed.departures.scales.shape[1]))

    def draw(inputs):
        theta, mixture, floor, own = inputs
        base = likelihood.floored(likelihood.mixture_table(theta, mixture, tables(9)).matrix, floor, fixed)
        return likelihood.evaluate(base, own, data, fixed)

    pool = jax.lax.map(draw, (rng.normal(size=(count, 5)), mixtures, fixed.departures.floors[departures], weights))
    chances, matrices = special.softmax(np.asarray(pool.log_likelihood)), np.asarray(pool.matrix)
    mean = np.average(matrices, 0, chances)
    error = np.sqrt(np.tensordot(chances**2, (matrices - mean) ** 2, 1))

    # So that the statistic sees the sampler's own table.
    with patch("jaxcopula.models.sampling._as_sampled", lambda run: run):
        post = jc.fit(points, m=9, margins="uniform", draws=3000, statistic=lambda p: p, keep_statistic=True)
    assert_mean(post.statistic_draws, symmetries.rotated(mean, data.rotation), symmetries.rotated(error, data.rotation))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning", "ignore::jaxcopula.ModelWarning")
def test_simulation_based_calibration():
    """The truth's rank among a posterior's draws is uniform (Talts et al. 2018).

    The rows come from the sampler's own tables, which its likelihood is of. The finer ones of answers differ a little.
    """
    count, kept, basis, rng = 240, 19, LinearSplines(25), np.random.default_rng(0)
    points = np.array([[0.3, 0.7], [0.7, 0.3], [0.5, 0.5], [0.995, 0.995], [0.02, 0.02], [0.95, 0.6]])
    run = {"calibrate": False, "chains": 1, "statistic": lambda p: p, "keep_statistic": True}

    def sample(table):
        cells = np.column_stack(np.divmod(rng.choice(table.size, 100, p=table.ravel() / table.sum()), basis.size))
        return basis.cell_edges[cells] + basis.masses[cells] * rng.random(cells.shape)

    with patch("jaxcopula.models.sampling._as_sampled", lambda run: run):
        [truths] = jc.sample_prior(4, "smooth", draws=count, **run).statistic_draws
        batch = jc.fit_many(list(map(sample, truths)), margins="uniform", draws=kept, thin=6, **run)
    masses = np.array([[truth, *post.statistic_draws[0]] for truth, post in zip(truths, batch, strict=True)]) / 25
    below_u, below_v = binning.shares_below(points.T, basis)
    cdf = np.einsum("kdpj,pj->kdp", below_u @ masses, below_v)
    values = np.concatenate([cdf[..., :1] - cdf[..., 1:2], cdf[..., 2:]], axis=-1)
    # Rounding alone would order the draws where they are all on a bound, so ties are broken at random.
    values += 1e-9 * rng.normal(size=values.shape)
    for ranks in (values[:, 1:] < values[:, :1]).sum(1).T:
        assert stats.chisquare(np.bincount(ranks // 4, minlength=5)).pvalue > 0.001
        assert stats.binomtest(int(np.isin(ranks, (0, kept)).sum()), count, 0.1).pvalue > 0.001
