"""Summaries, plots and the export to ArviZ."""

import io
import json
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats


def test_summary_of_every_kind(post):
    facts, text = json.loads(json.dumps(post.summary().to_dict(), allow_nan=False)), str(post.summary())
    assert facts == post.summary().to_dict()
    tau = facts["measures"]["kendall_tau"]
    assert tau["estimate"] == post.copula.kendall_tau()
    assert f"{tau['estimate']:.3f}" in text and f"{tau['estimate']:.3f}" in repr(post)
    assert facts["rows_used"] == 60 and "jeffreys prior" in text and "nan" not in text
    if post.coefficients is None:
        assert tau["low"] is None and "not kept" in text
    else:
        assert (tau["low"], tau["high"]) == post.interval("kendall_tau")
        assert (tau["rhat"], tau["ess"]) == (post.rhat("kendall_tau"), post.ess("kendall_tau"))
    if post.observations is not None:
        assert "'Loss $' and '$a_b$': 60 rows used, 2 dropped" in text
        assert tau["sample"] == pytest.approx(stats.kendalltau(*post.observations.values.T).statistic)


def test_summary_of_an_average(kind):
    summary = kind("average").summary(0.5)
    assert all(part in str(summary) for part in ("25%", "m = average", "P(m=3)=0.600", "exp(900.00)"))
    assert summary.to_dict()["bayes_factor"] is None  # it overflows


def test_overview_of_every_kind_changes_nothing_global(post):
    before, modules = dict.copy(matplotlib.rcParams), set(sys.modules)
    figure = post.plot()
    titles = [ax.get_title() for ax in figure.axes if ax.get_title()]
    assert len(titles) == 4 + (post.coefficients is not None) + (post.observations is not None)
    assert dict.copy(matplotlib.rcParams) == before and "matplotlib.pyplot" not in set(sys.modules) - modules


def test_names_stay_text(known):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        known.plot().savefig(svg := io.StringIO(), format="svg")
    assert svg.getvalue().count(">$a_b$</text>") == svg.getvalue().count(">Loss $</text>") == 3


def test_plots_draw_on_the_given_axes_the_right_way_round(known):
    figure = Figure()
    axes = figure.subplots(1, 5)
    for method, ax in zip(("plot_density", "plot_cdf", "plot_tails", "plot_trace"), axes, strict=False):
        assert getattr(known, method)(ax=ax) is ax
    assert known.plot(ax=axes[4]) is figure
    assert axes[0].images[0].get_array()[0, -1] == pytest.approx(1.8)  # v near 0 and u near 1
    t, height = axes[2].lines[0].get_data()
    np.testing.assert_allclose(height[t < 0.5], known.copula.lower_tail_concentration(t[t < 0.5]))
    np.testing.assert_allclose(height[t > 0.5], known.copula.upper_tail_concentration(t[t > 0.5]))


def test_arviz(kept):
    arviz = pytest.importorskip("arviz")
    exported = kept.to_arviz()
    assert exported["posterior"]["P"].dims == ("chain", "draw", "row", "column")
    np.testing.assert_array_equal(exported["posterior"]["P"], kept.draws)
    assert float(arviz.ess(exported, var_names="spearman_rho")["spearman_rho"]) == pytest.approx(
        kept.ess("spearman_rho")
    )
