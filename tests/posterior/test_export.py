"""ArviZ's own summary and plots on our export, under whichever major version is installed."""

import arviz
import matplotlib
import numpy as np
import pytest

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
