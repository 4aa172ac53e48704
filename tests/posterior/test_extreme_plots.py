import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore:.*(corner cell|outside the data)")


def test_return_periods_are_drawn_over_the_data(known):
    ax = known.plot_return_periods([20, 5], "or", per_year=2)
    assert_allclose(ax.lines[2].get_xydata(), known.isoline(20, "or", per_year=2).estimate)
    assert_allclose(ax.lines[3].get_xydata()[0], known.design_event(20, "or", per_year=2).estimate)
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
