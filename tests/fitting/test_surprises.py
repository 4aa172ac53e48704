"""Where a fit does something other than its user would assume, it is right or it says so."""

import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc
from jaxcopula.families import Gaussian

pytestmark = pytest.mark.filterwarnings("error")
CENTRE = 0.7


@pytest.mark.parametrize("arguments", [{"m": 8}, {"m": 130}, {"margins": "histogram"}, {"basis": "bernstein"}])
def test_a_switch_of_prior_is_announced(arguments):
    with pytest.warns(jc.ModelWarning, match="used the Jeffreys prior"), pytest.raises(ValueError, match="too few"):
        jc.fit([[1, 2]], **arguments)
    with pytest.raises(ValueError, match="too few"):
        jc.fit([[1, 2]], "jeffreys", **arguments)


@pytest.mark.slow
def test_a_function_is_read_again_when_its_global_has_changed(monkeypatch):
    def prior(p):
        return -200 * (p[0, 0] - CENTRE) ** 2

    def statistic(p):
        return jnp.asarray(CENTRE)

    for centre in (0.7, 0.2):
        monkeypatch.setitem(globals(), "CENTRE", centre)
        post = jc.sample_prior(2, prior, statistic=statistic)
        assert_allclose([post.mean[0, 0], post.statistic_mean], centre, atol=0.01)
        evidence = jc.log_marginal_likelihood([[1, 0], [0, 0]], prior)
        assert evidence == pytest.approx(np.log(2 * centre), abs=4 * evidence.mcse)


@pytest.mark.slow
def test_the_cap_on_tau_warns_where_it_binds():
    with pytest.warns(jc.ModelWarning, match="caps Kendall's tau at about 0.98., and the sample's is -0.99"):
        jc.fit(Gaussian(-0.9999).sample(200), draws=20)
    rows = Gaussian(0.997).sample(110)
    rows[:2, 1] = rows[1::-1, 1]
    # Two stray rows beside so sharp a ridge can trap a chain, which is another warning.
    with warnings.catch_warnings(action="ignore", category=jc.ConvergenceWarning):
        low, high = jc.fit(rows, thin=2).interval("kendall_tau")
    assert low < stats.kendalltau(*rows.T).statistic < high


def test_counts_under_the_papers_model_point_to_the_default():
    counts = stats.poisson(1).ppf(Gaussian(0.6).sample(500))
    with pytest.warns(jc.ModelWarning) as said:
        jc.fit(counts, "jeffreys")
    assert "heavy ties" in str(said[0].message) and 'prior="smooth"' in str(said[0].message)
    jc.fit(np.column_stack([counts[:, 0], counts[::-1, 1]]), "jeffreys")


def test_a_copula_is_rebuilt_as_itself_or_not_at_all():
    copula = jc.fit(Gaussian(0.5).sample(100)).copula
    rebuilt = jc.MatrixCopula(copula.mass * copula.basis.size, copula.basis)
    assert rebuilt.pdf([0.2, 0.3]) == pytest.approx(copula.pdf([0.2, 0.3]))
    coarse = jc.load(Path(__file__).parents[1] / "released/fdb7974/smooth.fit").copula
    for one in (copula, coarse):
        with pytest.raises(ValueError, match="only its projection"):
            jc.MatrixCopula(one.matrix, one.basis)


def correlation(first, second):
    return abs(stats.spearmanr(np.ravel(first), np.ravel(second)).statistic)


@pytest.mark.parametrize("arguments", [{"tails": "gev"}, {"prior": "jeffreys"}])
@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_fits_of_different_data_have_independent_draws(arguments):
    samples = stats.gumbel_r.ppf(jc.families.Gumbel(1.5).sample(200)).reshape(2, 100, 2)
    first, second = (jc.fit(one, **arguments) for one in samples)
    for ask in (lambda fit: fit.kendall_tau(), lambda fit: fit.quantile(0.9, 1), lambda fit: fit.exceedance(0, 1)):
        # Both chains are autocorrelated, which at most doubles the variance of their correlation.
        assert correlation(ask(first).draws, ask(second).draws) < 4.5 * np.sqrt(2 / first.draw_count)
    again = jc.fit(3.7 * samples[0][::-1], **arguments)
    assert_allclose(again.exceedance(0, 3.7).draws, first.exceedance(0, 1).draws)


def test_margins_of_different_data_have_independent_draws():
    first, second = (jc.fit_margin(one).quantile(0.5).draws for one in np.random.default_rng(0).normal(size=(2, 200)))
    assert correlation(first, second) < 4.5 / np.sqrt(len(first))


@pytest.mark.parametrize("keep_draws", [True, False])
def test_a_statistic_gets_the_matrix_that_the_draws_hold(keep_draws):
    def rho(p):
        middles = (2 * np.arange(len(p)) + 1) / len(p) - 1
        return 3 * middles @ p @ middles / len(p)

    post = jc.fit(jc.families.Gumbel(2.0).sample(200), statistic=rho, keep_statistic=True, keep_draws=keep_draws)
    assert post.statistic_mean == pytest.approx(post.copula.spearman_rho(), abs=0.005)
    assert post.statistic_draws.shape == (4, 150)
    if keep_draws:
        assert post.statistic_draws[2, 7] == pytest.approx(rho(post.draws[2, 7]))
