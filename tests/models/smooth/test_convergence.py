"""The sampler knows when it is wrong, and is silent when it is right."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc
from experiments.accuracy import agreement, mechanisms, records
from experiments.accuracy.constructions import Khoudraji
from experiments.accuracy.models import COMONOTONE
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families import Gumbel, Tawn
from jaxcopula.models.smooth import binning, kernel, model
from tests.support import STANDARD_ERRORS

ROWS = Tawn(3, 0.5, 0.9).sample(200)


def spoil(monkeypatch, **parts):
    own = {name: getattr(kernel, name) for name in ("prepare", "init", "step", "record")}
    spoiled = type("Spoiled", (), {name: staticmethod(one) for name, one in (own | parts).items()})
    monkeypatch.setattr(model, "SAMPLER", replace(model.SAMPLER, kernel=spoiled))


@pytest.mark.slow
def test_chains_that_stick_in_their_first_families_warn(monkeypatch):
    def step(key, state, target, shared):
        factors = jnp.where(state.steps == 0, target.proposal.log_factors, -jnp.inf)
        stuck = target._replace(proposal=target.proposal._replace(log_factors=factors))
        return kernel.step(key, state, stuck, shared=shared)

    spoil(monkeypatch, step=step)
    with pytest.warns(jc.ConvergenceWarning, match="have not converged: R-hat reaches"):
        jc.fit(Gumbel(2.0).sample(60), m=9)


@pytest.mark.slow
def test_chains_that_agree_on_a_bad_proposal_warn(monkeypatch):
    """Each submodel's approximation lies far off, so its evidence is no guide to the jumps."""

    def prepare(data, prior, shared):
        target = kernel.prepare(data, prior, shared=shared)
        submodels = target.proposal.submodels
        return target._replace(proposal=target.proposal._replace(submodels=submodels._replace(rest=submodels.rest + 2)))

    spoil(monkeypatch, prepare=prepare)
    with pytest.warns(jc.ConvergenceWarning, match="approximations do not fit"):
        post = jc.fit(ROWS, m=9)
    assert post.running.rhat < jc.diagnostics.MOST_RHAT


def test_only_the_data_sets_that_need_it_are_repeated():
    """About two in five of the hard ones do."""
    rng, easy = np.random.default_rng(0), Gumbel(2.0).sample(1000)
    hard = [draw(1000, rng) for draw in [mechanisms.hedge, mechanisms.saturation, mechanisms.wind_power] * 4]
    batch = jc.fit_many([easy, *hard])
    assert max(post.settings.thin for post in batch) > 1 == batch[0].settings.thin
    assert (batch[0].values("kendall_tau") == jc.fit_many([easy])[0].values("kendall_tau")).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_table_of_four_cells_is_silent_and_gives_its_own_counts(seed):
    counts = [19_600, 180, 199, 21]
    post = jc.fit(np.repeat([[0.0, 0], [0, 1], [1, 0], [1, 1]], counts, axis=0), seed=seed)
    _, low, high = post.exceedance(0.5, 0.5)
    assert post.running.rhat < jc.diagnostics.MOST_RHAT
    counted = stats.beta(21.5, 19_979.5)  # the share's posterior under its Jeffreys prior
    error = 2.1 * counted.std() / np.sqrt(100)  # of a 5% quantile, from 100 effective draws
    assert_allclose([low, high], counted.interval(0.9), atol=STANDARD_ERRORS * error)


@pytest.mark.parametrize("dry", [0, 0.3])
def test_convergence_is_not_judged_within_a_tie(x64, dry):
    rows, basis = Gumbel(2.0).sample(2000), LinearSplines(25)
    rows[:, 1] = np.maximum(rows[:, 1], dry)
    data = binning.bin_ranks(rows, basis, uncertain=True)
    corners = np.array([np.arange(25) < 3, np.arange(25) >= 22], float)
    spans = np.concatenate([kernel._without_splitting_ties(corners, data, axis, basis.masses) for axis in (0, 1)])
    assert_allclose(spans @ basis.masses, basis.masses[:3].sum())
    widened = spans[(spans != np.tile(corners, (2, 1))).any(1)]
    assert len(widened) == (dry > 0)
    for span in widened:
        assert span.max() == pytest.approx(basis.masses[:3].sum() / (rows[:, 1] == dry).mean(), rel=0.01)


@pytest.mark.parametrize("stuck", [0, 0.5])
def test_nested_r_hat_is_that_of_long_chains_made_of_the_pieces(stuck):
    """Each piece has an offset of its own, so a half of four pieces has a quarter of their variance."""
    rng = np.random.default_rng(0)
    pieces = rng.normal(size=(4, 8, 19, 400)) + stuck * rng.normal(size=(4, 8, 1, 400))
    found = jc.diagnostics.rhat(pieces.reshape(4, 152, -1), pieces=8)
    assert np.mean(found**2 - 1) == pytest.approx(stuck**2 / 8, abs=0.005)


@pytest.mark.slow
def test_no_chain_stays_beyond_the_wall_of_an_empty_region():
    """With a million rows, a start that is wide of the mode can cost hundreds of nats, and no trajectory leaves it."""
    rows = mechanisms.saturation(1_000_000, np.random.default_rng(0))
    assert [post.settings.thin for post in jc.fit_many([rows] * 6)] == [1] * 6


def test_the_error_of_ranks_is_small_under_a_submodel_that_the_search_passed_over():
    """It moves tau by less than a sample's own error, which is at most 2 / (3 sqrt(n))."""
    rows, _ = agreement.sample_of("five levels, 500")
    shifts = jc.fit_many([rows] * 16).map(
        lambda post: post.values("kendall_tau") - post.uncalibrated.copula_draws.measure("kendall_tau")
    )
    assert 0 < np.abs(shifts).max() < STANDARD_ERRORS * 2 / (3 * np.sqrt(len(rows)))


@pytest.mark.slow
def test_a_long_tail_beside_an_empty_region_is_no_cause_for_doubt():
    """Storms are chosen by either column, so few have neither high. A far longer run gives the same answers."""
    days = (records.record(records.SITES["fronts and cyclones"], 35, np.random.default_rng(i), 0) for i in range(8))
    assert max(jc.fit(jc.events(one)).settings.thin for one in days) <= 3


@pytest.mark.parametrize("margins", ["uniform", "rank"])
def test_a_ridge_at_the_end_of_a_familys_axis_keeps_its_departures(margins):
    """The least departure acts only beyond these rows, and has seven times the prior weight of none."""
    samples = [Khoudraji(COMONOTONE, (0.5, 0.8)).sample(1000, seed) for seed in range(4)]
    departing = jc.fit_many(samples, margins=margins).map(lambda post: np.mean(post.copula_draws.shares[:, 1] > 0))
    assert departing.min() > 0.1
