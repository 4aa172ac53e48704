"""Answers that have no closed form in general, on posteriors whose every draw is one known copula."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxcopula as jc
from jaxcopula.families import Clayton, Gaussian, Gumbel, Tawn
from jaxcopula.posterior.answers import events, risk
from tests.posteriors import of_kind, smooth_draws

NORMAL = stats.norm(1, 2), stats.norm(-3, 0.5)
UNIT = (stats.uniform(),) * 2
pytestmark = pytest.mark.filterwarnings(
    "error:(?!this question lies inside a corner|a bound on|this design event)",
    "ignore:this question",
    "ignore:the rows contradict",
)


def certain(copula, margins):
    """On a basis as fine as a fit would choose for a tail-dependent shape of that strength."""
    size = 145 if copula.kendall_tau() > 0.63 else 97
    post = of_kind("smooth")
    return replace(
        post, copula_draws=smooth_draws([copula] * 20, size), settings=post.settings._replace(margins=margins)
    )


@pytest.mark.parametrize("correlation", [0.7, -0.4])
def test_a_sum_of_normals(correlation):
    post, q = certain(Gaussian(correlation), NORMAL), np.array([1e-6, 0.01, 0.5, 0.995, 1 - 1e-6])
    mean, sd = 1 - 2 * 3, np.sqrt(4 + 1 + 4 * correlation)
    z = special.ndtri(q)
    for part in post.quantile(q, lambda x, y: x + 2 * y):  # so each draw's error is small too
        assert_allclose(part, mean + sd * z, atol=0.03 * sd)
    upper, lower = (post.expected_shortfall(q, lambda x, y: x + 2 * y, side=side) for side in ("upper", "lower"))
    assert_allclose(upper.estimate, mean + sd * stats.norm.pdf(z) / (1 - q), atol=0.02 * sd)
    assert_allclose(lower.estimate, mean - sd * stats.norm.pdf(z) / q, atol=0.02 * sd)
    layer = integrate.quad(stats.norm(mean, sd).sf, mean + 3 * sd, mean + 4 * sd)[0]
    found = post.expectation(lambda x, y: np.clip(x + 2 * y - mean - 3 * sd, 0, sd))
    assert found.estimate == pytest.approx(layer, rel=0.04)


def test_a_heavy_column_against_closed_forms():
    post = certain(Gumbel(2.0), (stats.pareto(2), stats.expon()))
    assert_allclose(post.quantile(0.9999, 1), 100)
    assert_allclose(post.expected_shortfall(0.9999, 1), 200, rtol=0.01)
    assert_allclose(post.expectation("$a_b$"), 1, rtol=1e-3)


def test_a_quantile_of_the_minimum_agrees_with_the_exceedance():
    post = certain(Tawn(3, 0.4, 0.9), UNIT)
    level = post.quantile(1 - 1e-5, lambda x, y: np.minimum(x, 1 - (1 - y) / 3)).estimate
    assert post.exceedance(level, 1 - 3 * (1 - level)).estimate == pytest.approx(1e-5, rel=0.04)


def test_infinite_means_are_reported_so():
    heavy, cauchy = (
        certain(Gumbel(2.0), (stats.pareto(0.9), stats.pareto(1.6))),
        certain(Gumbel(2.0), (stats.cauchy(),) * 2),
    )
    for ask, expected in [
        (lambda: heavy.expectation(np.add), [np.inf] * 3),
        (lambda: heavy.expectation(lambda x, y: y - x), [-np.inf] * 3),
        (lambda: heavy.expected_shortfall(0.99, 1), [np.inf] * 3),
        (lambda: heavy.expectation(lambda x, y: y * np.minimum(y, x)), [np.inf] * 3),  # only through the corner
        (lambda: cauchy.expectation(1), [np.nan, -np.inf, np.inf]),
    ]:
        with pytest.warns(jc.ModelWarning, match="infinite under 100.0%"):
            np.testing.assert_equal(list(ask()), expected)
    assert np.isfinite(
        [heavy.expectation(lambda x, y: np.minimum(x, 50) + y), heavy.expected_shortfall(0.1, 1, side="lower")]
    ).all()
    apart = certain(Gaussian(0.0), (stats.pareto(1.6),) * 2)
    assert apart.expectation(np.multiply).estimate == pytest.approx((1.6 / 0.6) ** 2, rel=0.02)


def test_empirical_margins_say_where_the_data_end(make, rows):
    post = make(values=rows(400), draws=20)
    assert post.expectation(np.add).low < rows(400).sum(1).mean() < post.expectation(np.add).high
    assert post.quantile(0.9, np.add).high < post.expected_shortfall(0.9, np.add).high < np.inf
    for ask in (
        lambda: post.quantile(0.9999, 1),
        lambda: post.expected_shortfall(0.9999, 1),
        lambda: post.isoline(1e6),
    ):
        with pytest.raises(ValueError, match='past the data.*tails="pareto"'):
            ask()
    with pytest.warns(jc.ModelWarning, match="leaves out values beyond the data"):
        post.expectation(lambda x, y: np.clip(x - 1e3, 0, 1e3))


@pytest.mark.filterwarnings("ignore:a bound on")
def test_every_kind_of_fit_agrees_with_its_samples(kept):
    n, sample = 40_000, kept.sample(40_000)
    gaps = np.abs(sample[:, 0] - 2 * sample[:, 1])
    assert abs(kept.expectation(lambda x, y: np.abs(x - 2 * y)).estimate - gaps.mean()) < 4.5 * gaps.std() / n**0.5
    x, y = np.quantile(sample, [0.6, 0.3], axis=0, method="lower").diagonal()
    chances = {}
    for sides in [(a, b) for a in ("upper", "lower") for b in ("upper", "lower")]:
        chances[sides] = kept.exceedance(x, y, side=sides).mean
        seen = ((sample > [[x, y]]) == [[side == "upper" for side in sides]]).all(1).mean()
        assert abs(chances[sides] - seen) < 4.5 * 0.5 / n**0.5
    assert sum(chances.values()) == pytest.approx(1)
    below = kept.sample(n, given=1, below=x)
    chance = kept.conditional_exceedance(y, given=1, below=x, side="lower").mean
    assert below[:, 0].max() <= x and abs((below[:, 1] <= y).mean() - chance) < 4.5 * 0.5 / n**0.5
    assert kept.design_event(3).estimate.shape == (2,) and np.isfinite(kept.isoline(3, "kendall").estimate).all()


@pytest.mark.parametrize("theta", [1.0, 1.5, 3.0])
def test_kendall_periods_against_the_archimedean_formula(theta):
    p = np.array([0.5, 0.1, 1e-2, 1e-4, 1e-6])
    post, t = certain(Gumbel(theta), UNIT), Gumbel(theta).cdf(np.stack([1 - p, 1 - p / 3], -1))
    expected = 1 / (1 - t + t * np.log(t) / theta)
    assert_allclose(post.return_period(1 - p, 1 - p / 3, "kendall").estimate, expected, rtol=0.03)
    mirrored = replace(post, copula_draws=replace(post.copula_draws, rotation=1))
    assert_allclose(
        mirrored.return_period(p, 1 - p / 3, "kendall", side=("lower", "upper")).estimate, expected, rtol=0.03
    )


def test_a_grid_is_its_points(kind):
    post, (x, y) = kind("smooth"), np.meshgrid([3.0, 9.0, 5.0, 3.0], [4.0, 6.0, 5.5])
    for how in ("and", "or", "kendall"):
        one_by_one = [post.exceedance(a, b, how) for a, b in zip(x.flat, y.flat, strict=True)]
        assert_allclose(np.reshape(post.exceedance(x, y, how), (3, -1)).T, one_by_one)
    far_apart = np.linspace(3, 9, 7), np.linspace(4, 6, 7)
    assert_allclose(np.transpose(post.exceedance(*far_apart)), list(map(post.exceedance, *far_apart)))


@pytest.mark.parametrize("how", ["and", "or", "kendall"])
@pytest.mark.parametrize("side", ["upper", ("lower", "upper")])
def test_an_isoline_and_its_band_have_their_period(kind, how, side):
    post = replace(kind("smooth"), settings=kind("smooth").settings._replace(margins=NORMAL))
    line = post.isoline(50, how, per_year=4, side=side, points=9)
    for points, part in ((line.estimate, "estimate"), (line.low, "high"), (line.high, "low")):
        assert_allclose(getattr(post.return_period(*points.T, how, per_year=4, side=side), part), 50, rtol=0.015)


def test_the_design_event_against_a_search_of_the_true_density():
    copula, margins = Clayton(2.0), (stats.gumbel_r(10, 2), stats.gamma(6))
    u = np.linspace(0.0101, 0.5, 20_000)
    v = (0.01**-2.0 - u**-2.0 + 1) ** -0.5
    x, y = margins[0].ppf(u), margins[1].ppf(v)
    best = (copula.pdf(np.column_stack([u, v])) * margins[0].pdf(x) * margins[1].pdf(y)).argmax()
    for part in certain(copula, margins).design_event(100, side="lower"):
        assert_allclose(part, [x[best], y[best]], atol=0.02)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.quantile(1, 1), "q must"),
        (lambda p: p.quantile([], 1), "empty"),
        (lambda p: p.quantile(0.5, "z"), "no column is called"),
        (lambda p: p.quantile(1 - 1e-12, np.add), "at least 1e-10"),
        (lambda p: p.expectation(lambda x, y: 1.0), "one number for each"),
        (lambda p: p.expectation(lambda x, y: np.log(y)), "gives NaN at"),
        (lambda p: p.expected_shortfall(0.9, 1, side="left"), "side must"),
        (lambda p: p.exceedance(1, 1, side=("upper",) * 3), "side must"),
        (lambda p: p.quantile(0.5, 1, given={1: 3.0}), "fixed by"),
        (lambda p: p.quantile([0.1, 0.5], 1, given={2: [1, 2, 3]}), "must broadcast"),
        (lambda p: p.expectation(1, above=3.0), "dict by column"),
        (lambda p: p.expectation(lambda x, y, z: x), "Name its parameters"),
        (lambda p: p.exceedance(1.0), "dict by column"),
        (lambda p: p.exceedance({1: 1.0}, 2.0), "or else one dict"),
        (lambda p: p.exceedance(1, 1, "kendall", above={1: 0.5}), "no conditions"),
        (lambda p: p.exceedance({1: 1}, "kendall"), "threshold for each"),
        (lambda p: p.draw(10), "there are 10 draws"),
        (lambda p: p.isoline(0.5), "period must"),
        (lambda p: p.isoline([10, 100]), "period must"),
        (lambda p: p.sample(1, given=1, above=1, below=2), "exactly one"),
        (lambda p: p.sample(1, given=1, below=-1), "no probability"),
    ],
)
def test_mistakes(known, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(known)


@pytest.mark.parametrize(
    "of",
    [
        lambda volume, peak_flow: peak_flow - volume,
        lambda *, Volume, PEAK_FLOW: PEAK_FLOW - Volume,
        lambda volume, peak_flow=0: peak_flow - volume,
        lambda first, second: first - second,
        lambda rows: rows[:, 0] - rows[:, 1],
    ],
)
def test_a_function_finds_its_columns(make, rows, of):
    post = make(values=rows(9), margins=NORMAL, names=("Peak flow", "volume"), draws=2)
    assert post.expectation(of).estimate == pytest.approx(4, abs=0.02)


def test_parameters_that_look_out_of_order_warn(make, rows):
    post = make(values=rows(9), margins=NORMAL, names=("peak (m3/s)", "volume (m3)"), draws=2)
    with pytest.warns(jc.DataWarning, match="'volume' looks like another"):
        assert post.expectation(lambda volume, peak: volume).estimate == pytest.approx(1, abs=0.02)


def test_a_condition_can_make_a_mean_finite():
    post = certain(Gumbel(2.0), (stats.pareto(0.9), stats.uniform()))
    assert post.expectation(1, below={1: 10}).estimate == pytest.approx(
        stats.pareto(0.9).expect(ub=10, conditional=True), rel=1e-3
    )
    assert np.isfinite(post.expectation(1, given={2: 0.5}).estimate)  # its tail is twice as light there
    with pytest.warns(jc.ModelWarning, match="infinite"):
        assert post.expectation(1, above={2: 0.5}).estimate == np.inf


def test_the_draws_of_all_answers_go_together(make, rows, monkeypatch):
    """Also where a risk measure was integrated under only some, or a grid was too large to keep."""
    monkeypatch.setattr("jaxcopula.copulas.draws.MOST_DRAWS", 10)
    monkeypatch.setattr(events, "_BLOCK_NUMBERS", 100)
    post, weight = make(values=rows(400), draws=20), 0.0
    whole = post.quantile(0.7, lambda x, y: x + weight * y)
    assert np.corrcoef(whole.draws, post.quantile(0.7, 1).draws)[0, 1] > 0.95
    x, y = np.meshgrid([3.0, 9.0, 5.0], [4.0, 6.0])
    grid = pickle.loads(pickle.dumps(post.return_period(x, y)))
    assert_allclose(grid.draws[:, 1, 2], 1 / post.exceedance(5, 6).draws)
    assert_allclose(1 / grid.median, np.median(1 / grid.draws, 0))

    stale, weight = post.expectation(lambda x, y: x + weight * y), 1.0
    with pytest.raises(ValueError, match="function has changed"):
        _ = stale.draws


def test_each_draw_has_its_own_isoline_and_design_event(kind):
    post = replace(kind("smooth"), settings=kind("smooth").settings._replace(margins=NORMAL))
    line, event = post.isoline(50, points=5), post.design_event(50)
    assert line.draws.shape == (20, 5, 2) and event.draws.shape == (20, 2)
    assert_allclose(post.return_period(*line.draws[7].T).draws[7], 50, rtol=0.015)
    assert post.return_period(*event.draws[7]).draws[7] == pytest.approx(50, rel=0.03)


def test_a_heavy_but_finite_tail_is_integrated_to_one_percent():
    post = certain(Gumbel(2.0), (stats.pareto(1.05), stats.pareto(1.1)))
    assert post.expectation(1).estimate == pytest.approx(21, rel=0.01)
    assert post.expected_shortfall(0.99, 1).estimate == pytest.approx(21 * 100 ** (1 / 1.05), rel=0.01)
    assert post.expectation(lambda x, y: 2 * y - x).estimate == pytest.approx(22 - 21, abs=0.01 * (22 + 21))
    assert post.expectation(np.add).estimate == pytest.approx(21 + 11, rel=0.01)


@pytest.mark.filterwarnings("error")
def test_a_few_infinite_draws_decide_no_estimate():
    values = np.random.default_rng(1).exponential(size=150)
    fits = [jc.fit_margin(values, "pareto", seed=seed) for seed in range(4)]
    for answers, truth in (([one.expected_shortfall(0.95) for one in fits], 4.0), ([f.expectation() for f in fits], 1)):
        estimates, low, high = np.transpose(answers)
        assert np.ptp(estimates) < 0.05 * (high - low).min() and (low < truth).all() and (truth < high).all()
        for fit, answer in zip(fits, answers, strict=True):
            assert answer.probability_infinite == pytest.approx(np.mean(fit.tails[0].shape >= 1), abs=0.005)
        assert any("infinite with a posterior probability" in repr(answer) for answer in answers)


@pytest.mark.parametrize("limit", [0.5, 2, 6])
@pytest.mark.filterwarnings("error")
def test_censoring_that_hides_a_mean_is_always_reported(limit):
    values = np.random.default_rng(0).exponential(size=2000)
    fit = jc.fit_margin(np.minimum(values, limit), censored=values > limit, draws=20)
    with pytest.warns(jc.ModelWarning, match="censoring hides"):
        fit.expectation()
    with pytest.raises(ValueError, match="past the data") if limit < 1 else pytest.warns(match="censoring hides"):
        fit.expected_shortfall(0.5)
    assert fit.expectation(lambda x: np.minimum(x, 0.4)).estimate == pytest.approx(1 - np.exp(-0.4), abs=0.01)


def test_many_quantiles_are_found_in_pieces_or_refused(make, rows, monkeypatch):
    post, q = make(values=rows(400), draws=1000), np.linspace(0.1, 0.9, 7)
    with pytest.raises(ValueError, match="ask for fewer at once"):
        post.quantile(np.linspace(0.1, 0.9, 2_000_000), 1)
    asked = [lambda: post.quantile(q, 1, above={2: 5}), lambda: post.quantile(q, 1, above={2: 5 + q})]
    whole = [ask() for ask in asked]
    monkeypatch.setattr(risk, "_BLOCK_NUMBERS", 6000)
    assert_allclose([ask() for ask in asked], whole)


@pytest.fixture(scope="module")
def claims():
    return jc.fit(stats.genpareto(0.3).ppf(Gumbel(1.5).sample(400)), tails="pareto", chains=1, per_year=10)


def test_the_period_of_a_return_level_is_its_own(claims):
    level = claims.return_level(100, of="x").estimate
    assert claims.return_period({"x": level}).estimate == pytest.approx(100, rel=0.02)


def test_the_prices_of_layers_add_up(claims):
    def price(low, high):
        return claims.expectation(lambda x: np.clip(x, low, high) - low)

    layers = price(5, 50), price(50, 5000), price(5, 5000)
    assert {one.kind for one in layers} == {"mean"}
    assert layers[0].estimate + layers[1].estimate == pytest.approx(layers[2].estimate)
