import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcopula as jc
from jaxcopula.families import Gaussian
from tests.support import SKEW


def test_a_fit_finds_an_asymmetric_matrix():
    posterior = jc.fit(jc.MatrixCopula(SKEW).sample(20_000), "jeffreys", margins="uniform")
    assert np.abs(posterior.mean - np.kron(SKEW, np.full((2, 2), 0.5))).max() < 4.5 * posterior.running.sd.max()
    assert posterior.interval("kendall_tau") == posterior.interval(lambda copula: copula.kendall_tau())
    low, high = posterior.cdf_band([[0.3, 0.6], [0.4, 1]], simultaneous=True)
    assert low[0] < posterior.copula.cdf([0.3, 0.6]) < high[0] and low[1] == high[1] == 0.4


@pytest.mark.parametrize("prior", ["jeffreys", "smooth"])
@pytest.mark.slow
def test_fit_many_takes_unequal_sizes(prior):
    datasets = [Gaussian(0.3).sample(60), Gaussian(-0.3).sample(200), np.vstack([Gaussian(0.0).sample(9), [np.nan, 1]])]
    with pytest.warns(jc.DataWarning, match="dropped 1 rows .* 1 of 3"):
        many = jc.fit_many(datasets, prior)
    assert_allclose(many[0].draws, jc.fit(datasets[0], prior).draws, atol=1e-9)
    assert [len(one.observations) for one in many] == [60, 200, 9]
    assert many[1].copula.spearman_rho() < 0 < many[0].copula.spearman_rho()
    assert_allclose(many[1:].mean, many.draws.mean((1, 2))[1:])


def test_the_papers_prior_warns_only_when_it_pulls_hard():
    with pytest.warns(jc.ModelWarning, match="rank correlation"):
        jc.fit(Gaussian(-0.85).sample(100), "jeffreys")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        jc.fit(Gaussian(0.4).sample(500), "jeffreys")


def test_the_smooth_prior_warns_when_its_grid_is_too_coarse():
    with pytest.warns(jc.ModelWarning, match="m=129 reaches"):
        jc.fit(Gaussian(0.999999).sample(100), draws=25)


@pytest.mark.filterwarnings("error")
def test_a_default_run_that_falls_short_is_repeated_longer():
    hard, easy = (np.diag(np.arange(1, 7)) + np.roll(np.eye(6), 1, 1)) * 1000, np.ones((6, 6))
    many = jc.sample_posterior([easy, hard, easy])
    assert [one.settings.thin for one in many] == [1, 5, 1] and many.draws.shape == (3, 8, 500, 6, 6)
