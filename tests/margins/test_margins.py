import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc


def test_empirical_margins_have_the_jeffreys_beta_law(make, rows):
    values = rows(20)
    post, beta = make(values=values, draws=10_000), stats.beta(4.5, 16.5)
    answer = post.exceedance(np.sort(values[:, 0])[15], -np.inf)
    assert abs(answer.mean - beta.mean()) < 4 * beta.std() / 20_000**0.5
    assert_allclose(beta.cdf([answer.low, answer.high]), [0.05, 0.95], atol=4 * (0.05 * 0.95 / 20_000) ** 0.5)


def test_the_margins_errors_are_as_dependent_as_the_data(make):
    first, second = make(values=np.arange(1000.0)[:, None] * [1, -1]).scales
    draw = np.arange(2000)
    assert np.corrcoef(first.cdf(np.array(500), draw), second.cdf(np.array(-500), draw))[0, 1] < -0.98


def test_the_margins_errors_go_with_the_copulas(make):
    # Over repeated samples, more rows in the dependent tail come with a higher rank correlation.
    samples = jc.families.Clayton(3.0).sample(2000 * 400).reshape(2000, 400, 2)
    u, v = np.moveaxis(jc.pseudo_observations(samples), -1, 0)
    expected = np.corrcoef((u * v).mean(1), (samples[..., 0] <= 0.25).mean(1))[0, 1]
    share = np.random.default_rng(0).normal(0.5, 0.05, (2, 1000, 1, 1))
    post = make(share * np.eye(2) + (1 - share) / 2, jc.families.Clayton(3.0).sample(10_000, 1))
    found = np.corrcoef(share.ravel(), post.scales[0].cdf(np.array(0.25), np.arange(2000)))[0, 1]
    assert expected > 0.2 and abs(found - expected) < 4 * (2 / 2000) ** 0.5


def test_histogram_margins_use_each_draws_own_cdf(kind):
    post = kind("histogram")
    chance = 1 - (post.margin_draws[..., 0, 1] + 0.9) / 2
    assert_allclose(post.exceedance(13.5, -5), np.quantile(chance, [0.5, 0.05, 0.95]))
