"""ArviZ's own summary and plots on our export, under whichever major version is installed."""

from dataclasses import replace
from pathlib import Path

import arviz
import matplotlib
import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula.data.dataset import observe
from jaxcopula.data.design import About
from tests.posteriors import build, smooth_draws

OLD = arviz.__version__.startswith("0.")
MEASURES = ["kendall_tau", "spearman_rho", "blomqvist_beta"]
PLOTS = ["plot_trace", "plot_forest", "plot_rank", "plot_ess", "plot_autocorr", "plot_pair"]
PLOTS += ["plot_posterior"] if OLD else ["plot_dist", "plot_trace_dist"]


@pytest.fixture
def pyplot():
    matplotlib.use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def test_the_draws_and_their_dimensions(kept):
    exported = kept.to_arviz()
    assert exported["posterior"]["P"].dims[2:] == (("row", "column") if OLD else ("u_cell", "v_cell"))
    np.testing.assert_array_equal(exported["posterior"]["P"], kept.draws)
    theirs = arviz.ess(exported, var_names="spearman_rho")["spearman_rho"]
    assert float(theirs) == pytest.approx(kept.ess("spearman_rho"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a cdf is constant at its ends
def test_the_summary_has_every_cell_and_measure(kept):
    table = arviz.summary(kept.to_arviz(), round_to=6)
    assert float(table["mean"]["kendall_tau"]) == pytest.approx(kept.values("kendall_tau").mean(), abs=1e-5)
    assert float(table["mean"]["P[0, 1]"]) == pytest.approx(kept.draws[..., 0, 1].mean(), abs=1e-5)


@pytest.mark.parametrize("name", PLOTS)
def test_the_usual_plots(make, pyplot, name):
    share = np.random.default_rng(0).beta(5, 2, (2, 120, 1, 1))
    exported = make(share * np.eye(2) + (1 - share) / 2).to_arviz()
    getattr(arviz, name)(exported, var_names=["P", "kendall_tau"] if name != "plot_pair" else MEASURES)
    assert any(axes.has_data() for axes in pyplot.gcf().axes)


def test_the_log_likelihood_is_each_draws_density_over_where_a_row_may_lie():
    copulas = [jc.families.Tawn(theta, 0.4, 0.9) for theta in (2.0, 3.0)]
    u, post = copulas[0].sample(50), build(margins="uniform", copula_draws=smooth_draws(copulas, 145), draws=1)
    flags = np.column_stack([np.arange(50) < 5, np.zeros(50)])
    post = replace(post, observations=observe(u, About(censored=flags, frequencies=1 + (np.arange(50) == 49))))
    found = np.asarray(post.to_arviz()["log_likelihood"]["copula"])[:, 0]
    for logs, copula in zip(found, copulas, strict=True):
        expected = np.where(flags[:, 0], np.log((1 - copula.hfunc2(u)) / (1 - u[:, 0])), copula.logpdf(u))
        np.testing.assert_allclose(logs, np.append(expected, expected[-1]), atol=0.02)
    assert not hasattr(post.to_arviz(log_likelihood=False), "log_likelihood")


def test_loo_agrees_with_leaving_each_row_out():
    """At m = 2 under the uniform prior, the share on the diagonal is Beta, and so the predictive density is known."""
    u = jc.MatrixCopula([[0.8, 0.2], [0.2, 0.8]]).sample(40)
    on = ((u[:, 0] > 0.5) == (u[:, 1] > 0.5)).sum()
    share = np.random.default_rng(0).beta(on + 1, 41 - on, (2, 2000, 1, 1))
    loo = arviz.loo(build(share * np.eye(2) + (1 - share) * np.eye(2)[::-1], u, "uniform").to_arviz())
    exact = sum(count * np.log(2 * count / 41) for count in (on, 40 - on))
    assert (loo.elpd_loo if OLD else loo.elpd) == pytest.approx(exact, abs=0.15)


def test_a_columns_name_may_hold_a_slash():
    post = jc.load(Path(__file__).parents[1] / "released/66ce652/gev.fit")
    tails = tuple(replace(tail, column="flow m3/s") for tail in post.tails)
    names = set(replace(post, tails=tails).to_arviz()["posterior"].data_vars)
    assert sum(name.startswith("flow m3_s") and "shape" in name for name in names) == len(tails) > 1
