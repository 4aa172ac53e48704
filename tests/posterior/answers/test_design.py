"""Design events and ensembles, against searches and simulations of known distributions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import jaxcopula as jc
from jaxcopula.data.dataset import Dataset
from jaxcopula.families import Clayton, Gaussian, Gumbel, Tawn
from jaxcopula.posterior.answers.modes import Profile
from tests.posterior.answers import test_risk
from tests.posteriors import known_vine, partial_correlations

pytestmark = [pytest.mark.filterwarnings("error")]
SKEWED = stats.gumbel_r(10, 2), stats.gamma(6)
CORRELATION = np.array([[1, 0.7, 0.3, 0.5], [0.7, 1, 0.4, 0.6], [0.3, 0.4, 1, 0.2], [0.5, 0.6, 0.2, 1]])


def certain(copula, margins):
    """With a few rows of its own, which do not contradict it."""
    rows = np.transpose([margin.ppf(u) for margin, u in zip(margins, copula.sample(20).T, strict=True)])
    return replace(test_risk.certain(copula, margins), observations=Dataset(rows))


def storms(n=400, dry=0.4):
    rain, level = Gumbel(1.8).sample(n).T
    return np.column_stack([stats.gamma(2).ppf(np.maximum(rain - dry, 0) / (1 - dry)).round(2), special.logit(level)])


@pytest.fixture(scope="module")
def post():
    return jc.fit(storms(), tails="pareto", per_year=10)


def test_with_an_atom_it_is_stable_on_its_isoline_and_in_its_interval(post):
    event, again = post.design_event(100), jc.fit(storms(), tails="pareto", per_year=10, seed=1).design_event(100)
    assert (event.low < event.estimate).all() and (event.estimate < event.high).all() and event.estimate[0] > 5
    assert (np.abs(event.estimate - again.estimate) < 0.1 * (event.high - event.low)).all()
    assert post.return_period(*event.estimate).estimate == pytest.approx(event.actual_period)
    assert event.actual_period == pytest.approx(100, rel=0.01) and not event.note and not len(event.others)


@pytest.mark.parametrize("factor", [1e-300, 1e300])
def test_it_scales_with_the_data(post, factor):
    scaled = jc.fit(factor * storms(), tails="pareto", per_year=10)
    assert_allclose(np.array(scaled.design_event(100)) / factor, post.design_event(100), rtol=1e-3)


def test_a_stored_rate_is_the_default_and_is_saved(post, tmp_path):
    post.save(tmp_path / "fit")
    assert jc.load(tmp_path / "fit").return_period(5, 4) == post.return_period(5, 4, per_year=10)
    assert_array_equal(post.isoline(50, points=3), post.isoline(500, points=3, per_year=1))
    with pytest.raises(ValueError, match="counts all its rows"):
        post.return_period({1: 5}, above={2: 0})


def test_the_table_has_each_periods_event():
    post = certain(Gumbel(2.0), SKEWED)
    table = post.design_events([10, 100], "or")
    assert_array_equal(np.array(table)[:, 1], post.design_event(100, "or"))
    assert table.to_dict()["period"].tolist() == [10, 100] and table.draws.shape == (20, 2, 2)
    assert f"{table.estimate[1, 1]:.5g}" in str(table).splitlines()[2]


def test_two_modes_are_reported():
    """Two lognormal columns that are independent are far likelier to be extreme one at a time."""
    post = certain(Gaussian(0.0), (stats.lognorm(1.5), stats.lognorm(1.5, scale=2)))
    with pytest.warns(jc.ModelWarning, match="another mode"):
        event = post.design_event(1e6)
    assert_allclose(event.others[0], event.estimate[::-1] * [0.5, 2], rtol=0.02)


def test_a_peak_at_an_end_is_reported():
    with pytest.warns(jc.ModelWarning, match="peaks at an end"):
        event = certain(Gaussian(0.0), (stats.pareto(2), stats.norm())).design_event(100)
    assert event.estimate[0] < 1.2 and "at an end" in repr(event)


def test_a_soaring_margin_at_an_end_that_no_event_reaches_is_no_mode():
    """The second column's density is unbounded at 0, where it is hardly ever when the first is extreme."""
    margins = stats.expon(), stats.gamma(0.15)
    event = certain(Gumbel(3.0), margins).design_event(1000)
    assert not event.note and (event.low > [margin.ppf(0.99) for margin in margins]).all()


def test_the_steps_of_whole_numbers_are_no_modes():
    """Unrounded, this density has one mode."""
    u, v = Gaussian(0.6).sample(1500).T
    days, volume = stats.expon(scale=0.9).ppf(u), stats.expon().ppf(v)
    events = [
        jc.fit(np.column_stack([first, volume]), tails="pareto", per_year=10).design_event(50)
        for first in (days, np.ceil(days))
    ]
    assert not any(len(event.others) for event in events)
    assert abs(events[1].estimate[0] - events[0].estimate[0]) < 1


def test_the_lower_of_two_nearly_level_peaks_is_not_lost():
    """The valley is a factor of 1.5 below the higher one alone."""
    place = np.linspace(-4, 4, 81)
    heights, nowhere = np.interp(place, [-4, -1, 0, 1, 4], [-5, -0.05, -0.42, 0, -5]), np.zeros(81, bool)
    modes = Profile(np.column_stack([place, -place]), heights, nowhere, nowhere[1:]).modes()
    assert_allclose([mode.offsets[0] for mode in modes], [-1, 1], atol=0.15)


def test_levels_come_with_their_true_period():
    levels = np.ceil(3 * Gaussian(0.7).sample(2000))
    post = jc.fit(levels, chains=1)
    with pytest.warns(jc.ModelWarning, match="these have one of"):
        event = post.design_event(8)
    assert (event.estimate % 1 == 0).all()
    assert 1 / event.actual_period == pytest.approx((levels > event.estimate).all(1).mean(), abs=0.01)


@pytest.mark.parametrize("period", [10, 20])
def test_a_period_that_zeros_rule_out_names_them(period):
    rows = np.random.default_rng(0).exponential(size=(1000, 2))
    rows[np.arange(1000) % 20 > 0, 0] = 0
    with pytest.raises(ValueError, match="95% of 'x' is 0.*longer period"):
        jc.fit(rows, tails="pareto", chains=1).design_event(period)


@pytest.mark.parametrize(("copula", "side"), [(Tawn(3, 0.4, 0.9), "upper"), (Clayton(1.0), "lower")])
def test_an_ensemble_is_like_the_rows_that_have_its_period(copula, side):
    post, points = certain(copula, SKEWED), copula.sample(400_000)
    chances = copula.cdf(points) + (1 - points.sum(1)) * (side == "upper")
    near = points[np.abs(chances / 0.02 - 1) < 0.05]
    events = post.ensemble(50, 4000, side=side)
    assert_allclose(post.return_period(*events[:50].T, side=side).estimate, 50, rtol=0.01)
    rarities = np.transpose([margin.cdf(column) for margin, column in zip(SKEWED, events.T, strict=True)])
    first, second = (np.subtract(*special.logit(u).T) for u in (near, rarities))
    assert stats.ks_2samp(first, second).pvalue > 1e-3


def test_a_vines_event_and_ensemble_against_the_normal_distribution():
    normal = stats.multivariate_normal(cov=CORRELATION, seed=0, abseps=1e-5)
    vine = known_vine(partial_correlations(CORRELATION), (stats.norm(),) * 4, draws=16)
    on_surface = {"type": "eq", "fun": lambda x: np.log(normal.cdf(-x, rng=0) / 0.01)}
    best = optimize.minimize(lambda x: -normal.logpdf(x), np.ones(4), constraints=on_surface, options={"eps": 0.02}).x
    event = vine.design_event(100)
    assert_allclose(event.estimate, best, atol=0.1)
    assert normal.cdf(-event.estimate) == pytest.approx(0.01, rel=0.04)
    events = vine.ensemble(100, 400)
    assert_allclose(normal.cdf(-events[:30]), 0.01, rtol=0.15)
    rows = normal.rvs(30_000)
    others = normal.rvs(10_000)
    rows = rows[rows.max(1) > 0.8]
    chances = np.array([(others > row).all(1).mean() for row in rows[:6000]])
    near = rows[:6000][np.abs(chances / 0.01 - 1) < 0.3]
    assert (np.abs(events.mean(0) - near.mean(0)) < 4.5 * near.std(0) * np.sqrt(1 / len(near) + 1 / 300)).all()


def test_the_plot_holds_its_bands_and_shows_the_density(post):
    ax = post.plot_return_periods([100], "or")
    line, (low, high) = post.isoline(100, "or"), np.transpose([ax.get_xlim(), ax.get_ylim()])
    assert (low <= line.low).all() and (line.high <= high).all() and "either" in ax.get_title()
    widths = ax.collections[-1].get_linewidths()
    assert max(widths) > 5 * min(widths)


def test_a_mistake_in_the_periods(post):
    for periods in ([], [10, 0.01], "ten"):
        with pytest.raises(ValueError, match="period"):
            post.design_events(periods)
