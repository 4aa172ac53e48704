"""With calibrate=False, the draws are the posterior of a prior that does not depend on the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcopula as jc
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.copulas.sinkhorn import deep_sinkhorn
from jaxcopula.families import Tawn
from jaxcopula.models.smooth import binning, likelihood
from jaxcopula.models.smooth.constants import constants
from jaxcopula.models.smooth.lattice import tables
from tests.support import STANDARD_ERRORS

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
    assert calibrated.rhat("kendall_tau") == pytest.approx(exact.rhat("kendall_tau"), abs=1e-3)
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
def test_the_posterior_against_importance_sampling_from_the_prior(x64):
    points, basis, fixed = ROWS[:12], LinearSplines(9), constants(9)
    data, rng, count = binning.bin_uniform(points, basis), np.random.default_rng(0), 60_000
    prior = special.softmax(fixed.departures.log_weights + fixed.mixtures.log_weights[None])
    departures, mixtures = np.unravel_index(rng.choice(prior.size, count, p=prior.ravel()), prior.shape)
    weights = fixed.departures.scales[departures] * rng.normal(size=(count, fixed.departures.scales.shape[1]))

    masses = likelihood.mixture_masses(mixtures, rng.normal(size=(5, count)), fixed.mixtures, tables(9))
    masses = likelihood.floored(masses, fixed.departures.floors[departures], fixed) * np.exp(
        fixed.features() @ weights.T
    )
    masses = deep_sinkhorn(np.array(masses.T.reshape(count, 9, 9)), basis.masses)[0]
    in_bins = np.maximum(data.shares[0] @ masses @ data.shares[1].T, 1e-300)
    chances, matrices = special.softmax(np.tensordot(np.log(in_bins), data.counts)), 9 * masses
    mean = np.average(matrices, 0, chances)
    error = np.sqrt(np.tensordot(chances**2, (matrices - mean) ** 2, 1))

    # Twelve rows leave the wildest departures in play, between which chains move slowly.
    running = jc.fit(points, m=9, margins="uniform", draws=3000, warmup=30, thin=6).running
    mean, error = (symmetries.rotated(one, data.rotation) for one in (mean, error))
    assert (np.abs(running.mean - mean) < STANDARD_ERRORS * np.hypot(running.mcse, error)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning", "ignore::jaxcopula.ModelWarning")
def test_simulation_based_calibration():
    """The truth's rank among a posterior's draws is uniform (Talts et al. 2018)."""
    count, kept, rng = 240, 19, np.random.default_rng(0)
    points = np.array([[0.3, 0.7], [0.7, 0.3], [0.5, 0.5], [0.995, 0.995], [0.02, 0.02], [0.95, 0.6]])
    run = {"calibrate": False, "chains": 1, "thin": 6}

    def independent(draws):
        """The places of one of each antithetic pair of short chains."""
        return np.arange(draws).reshape(16, 2, -1)[:, 0].ravel()

    prior = jc.sample_prior(25, "smooth", draws=2 * count, **run)
    truths = [prior.draw(index) for index in independent(2 * count)]
    samples = [truth.sample(100, rng) for truth in truths]
    batch = jc.fit_many(samples, margins="uniform", draws=64, **run)
    drawn = batch.cdf_draws(points)[:, 0, independent(64)[:kept]]
    cdf = np.concatenate([[[truth.cdf(points)] for truth in truths], drawn], axis=1)
    values = np.concatenate([cdf[..., :1] - cdf[..., 1:2], cdf[..., 2:]], axis=-1)
    # Rounding in float32 alone would order the draws where they are all on a bound, so ties are broken at random.
    values += 1e-6 * rng.normal(size=values.shape)
    for ranks in (values[:, 1:] < values[:, :1]).sum(1).T:
        assert stats.chisquare(np.bincount(ranks // 4, minlength=5)).pvalue > 0.001
        assert stats.binomtest(int(np.isin(ranks, (0, kept)).sum()), count, 0.1).pvalue > 0.001
