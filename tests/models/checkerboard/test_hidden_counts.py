"""The rank likelihood and histogram margins."""

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from tests.support import assert_calibrated, assert_mean, uniform_m3

pytestmark = pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
MODEL = {"prior": "uniform", "m": 3, "chains": 2, "progress": False}


def simulate(count, n, seed):
    truths = uniform_m3(count, np.random.default_rng(seed))
    return truths, [jc.MatrixCopula(p).sample(n, seed=index) for index, p in enumerate(truths)]


@pytest.mark.parametrize("data", [[[0, 1], [1, 2], [2, 3], [3, 0]], [[0, 0], [0, 1], [1, 1], [1, 1], [2, 0]]])
def test_the_rank_likelihood_against_rejection_sampling(data):
    """Simulate from the prior and keep the samples whose order agrees with the data's."""
    rng, data = np.random.default_rng(0), np.array(data)
    pool = uniform_m3(400_000, rng)
    cells = (pool.reshape(-1, 1, 9).cumsum(-1) / 3 < rng.random((len(pool), len(data), 1))).sum(-1)
    u, v = (index + rng.random(cells.shape) for index in divmod(cells, 3))
    # The data's first column is sorted: put the rows in that order, with its ties shuffled.
    for order in (u.argsort(1), (data[None, :, 0] + rng.random(u.shape)).argsort(1)):
        v = np.take_along_axis(v, order, 1)
    lower = data[:, None, 1] < data[None, :, 1]
    kept = pool[((v[:, :, None] < v[:, None]) | ~lower).all((1, 2))]
    draws = jc.fit(data, margins="rank", draws=8000, thin=2, **MODEL).draws
    assert_mean(draws, kept.mean(0), kept.std(0) / np.sqrt(len(kept)))


@pytest.mark.slow
@pytest.mark.parametrize("tie", [1, 12], ids=["continuous", "ordinal"])
@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning")
def test_the_rank_likelihood_is_calibrated(tie):
    truths, samples = simulate(300, 60, 1)
    levels = [(stats.rankdata(sample, axis=0) - 1) // tie for sample in samples]
    many = jc.fit_many(levels, margins="rank", draws=25, thin=4, warmup=40, **MODEL)
    assert_calibrated(truths, many.draws.reshape(300, -1, 3, 3))


@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning")
@pytest.mark.slow
def test_histogram_margins_are_calibrated():
    truths, samples = simulate(300, 40, 2)
    rng, edges = np.random.default_rng(3), (np.array([0, 1, 3, 4, 9.0]), np.array([-2, 0, 1, 2.0]))
    cdfs = [np.pad(rng.dirichlet(np.full(len(e) - 1, 0.5), 300).cumsum(1), ((0, 0), (1, 0))) for e in edges]
    data = [np.transpose([np.interp(x[:, a], cdfs[a][k], edges[a]) for a in (0, 1)]) for k, x in enumerate(samples)]
    many = jc.fit_many(data, margins=jc.Histogram(*edges), draws=25, thin=8, warmup=100, **MODEL)
    assert_calibrated(truths, many.draws.reshape(300, -1, 3, 3))
    margins = np.array([one.margin_draws.reshape(50, 2, -1) for one in many])
    for axis, cdf in enumerate(cdfs):
        assert_calibrated(cdf[:, 1:-1], margins[:, :, axis, 1 : cdf.shape[1] - 1])


@pytest.mark.filterwarnings("error::jaxcopula.ConvergenceWarning")
def test_the_rank_likelihood_copes_with_the_empty_cells_of_permutations():
    data = jc.MatrixCopula(np.eye(3)[[1, 2, 0]]).sample(90)
    posterior = jc.fit(data, margins="rank", **MODEL | {"prior": "permutations"})
    assert (posterior.draws == 0).any() and posterior.mean[[0, 1, 2], [1, 2, 0]].min() > 0.8


@pytest.mark.filterwarnings("error::jaxcopula.ConvergenceWarning")
@pytest.mark.slow
def test_the_rank_likelihood_finds_a_mode_far_from_its_start():
    """Equal cuts lie in a minor mode, where tau is 0.36 +- 0.016. The sample's own tau is in the valley above it."""
    copula = jc.families.Clayton(1.5)
    post = jc.fit(copula.sample(1000, seed=1), "jeffreys", margins="rank")
    low, high = post.interval("kendall_tau", 0.8)
    assert 0.39 < low < copula.kendall_tau() < high
    assert (post.values("kendall_tau") < 0.39).any()


@pytest.mark.filterwarnings("error::jaxcopula.ConvergenceWarning")
@pytest.mark.slow
def test_the_rank_likelihood_converges_on_two_columns_of_counts():
    counts = stats.poisson([1, 1.5]).ppf(jc.families.Gaussian(0.6).sample(500))
    posterior = jc.fit(counts, "jeffreys", margins="rank")
    assert posterior.settings.thin == 16 and posterior.ess("kendall_tau") > 100
