import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc

pytestmark = pytest.mark.filterwarnings("ignore:.*(corner cell|outside the data)")


def test_return_periods_are_drawn_over_the_data(known):
    ax = known.plot_return_periods([20, 5], "or", per_year=2)
    place = [line.get_label() for line in ax.lines].index("20-year")
    assert_allclose(ax.lines[place].get_xydata(), known.isoline(20, "or", per_year=2).estimate)
    assert_allclose(ax.lines[place + 1].get_xydata()[0], known.design_event(20, "or", per_year=2).estimate)
    assert_allclose(ax.collections[0].get_offsets(), known.observations.values)


def test_return_levels_and_quantiles_follow_the_margin(known):
    years, levels = known.plot_return_levels(2, per_year=4, side="lower").lines[0].get_data()
    assert_allclose(levels, known.settings.margins[1].ppf(1 / (4 * years)))
    fitted, seen = known.plot_quantiles(1).collections[1].get_offsets().T
    assert_allclose(fitted, known.settings.margins[0].ppf(np.arange(1, 51) / 51))
    assert_allclose(seen, np.sort(known.observations.values[:, 0]))


def test_the_density_in_the_datas_units(known):
    mesh = known.plot_density(margins="data").collections[0]
    (x, y), (first, second) = mesh.get_coordinates()[50, 70], known.settings.margins
    expected = known.copula.pdf([first.cdf(x), second.cdf(y)]) * first.pdf(x) * second.pdf(y)
    assert mesh.get_array()[50, 70] == pytest.approx(expected, rel=1e-3)


def test_every_kind_is_drawn_in_the_datas_units(post):
    assert post.plot(margins="data").axes[0].get_title() == "Density in the data's units"


def labelled(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mean_excess_and_the_shapes_of_a_pareto_tail(sign):
    values, side = stats.genpareto(0.2).rvs(3000, random_state=0), "upper" if sign > 0 else "lower"
    fit = jc.fit_margin(sign * values, "pareto", draws=50)
    ax = fit.plot_mean_excess(side=side)
    thresholds, means = labelled(ax, "data")
    assert_allclose(means, [(values[values > u] - u).mean() for u in sign * thresholds])
    [tail] = [tail for tail in fit.tails if tail.side == side]
    thresholds, means = labelled(ax, "fitted")
    scales = tail.scale + tail.shape * sign * (thresholds[:, None] - tail.threshold)
    assert_allclose(means, np.median(scales / (1 - tail.shape), axis=1), rtol=0.05)
    thresholds, shapes = fit.plot_threshold_stability(side=side).lines[0].get_data()
    peer = [stats.genpareto.fit(values[values > u] - u, floc=0)[0] for u in sign * thresholds[:5]]
    assert_allclose(shapes[:5].astype(float), peer, atol=0.02)


def test_chi_has_the_fits_curve_and_the_datas_own_values(known):
    ax, sides = known.plot_chi(side=("upper", "lower")), ("upper", "lower")
    (first, second), (u, chi) = known.settings.margins, labelled(ax, "estimate")
    assert_allclose(chi, known.exceedance(first.ppf(u), second.ppf(1 - u), side=sides).estimate / (1 - u))
    (u, chi), (x, y) = labelled(ax, "data"), known.observations.values.T
    assert_allclose(chi, [np.mean((x > first.ppf(one)) & (y < second.ppf(1 - one))) / (1 - one) for one in u])
