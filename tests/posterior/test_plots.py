import io
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure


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
