"""Margins as real columns are: with atoms, ties, bounds, minima and extreme scales."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxcopula as jc
from jaxcopula.margins.support import Grid
from tests.support import STANDARD_ERRORS, assert_mean

CASES = Path(__file__).parent / "cases"
pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:left out 'year'")]


def sometimes(rng, values, share, atom):
    return np.where(rng.random(len(values)) < share, atom, values)


COLUMNS = {
    "dry years": (lambda rng: sometimes(rng, rng.gumbel(40, 12, 120), 0.3, 0), {"tails": "gev"}),
    "whole maxima": (lambda rng: rng.gumbel(5, 1.2, 150).round(), {"tails": "gev"}),
    "capped maxima": (lambda rng: np.minimum(rng.gumbel(10, 2, 150), 13), {"tails": "gev"}),
    "a heap among maxima": (lambda rng: sometimes(rng, rng.gumbel(0, 2, 150), 0.2, 1.5), {"tails": "gev"}),
    "dry minima": (lambda rng: np.maximum(2 * rng.weibull(1.6, 100) - 0.4, 0).round(2), {"tails": "gev-minima"}),
    "durations": (lambda rng: 1.0 * rng.geometric(0.4, 2000), {"tails": "pareto"}),
    "rain": (lambda rng: sometimes(rng, rng.gamma(0.7, 12, 1500).round(1), 0.6, 0), {"tails": "pareto"}),
    "a few zeros": (lambda rng: sometimes(rng, rng.lognormal(size=1000), 0.01, 0), {"tails": "pareto"}),
    "a heap in the tail": (lambda rng: sometimes(rng, rng.exponential(size=1000), 0.03, 3), {"tails": "pareto"}),
    "two digits": (lambda rng: np.array([float(f"{x:.2g}") for x in rng.lognormal(2, 0.4, 1500)]), {"tails": "pareto"}),
    "half steps": (lambda rng: (2 * rng.normal(size=1000)).round(1) + 0.05, {"tails": "pareto"}),
    "shares": (lambda rng: rng.beta(2, 2, 300), {"tails": "pareto", "bounds": (0, 1)}),
    "peaks": (lambda rng: 3 + rng.exponential(size=60), {"tails": jc.Pareto(upper=3.0)}),
    "troughs": (lambda rng: -3 - rng.exponential(size=60), {"tails": jc.Pareto(lower=-3.0)}),
    "tiny": (lambda rng: 1e-300 * rng.gumbel(10, 2, 60).round(1), {"tails": "gev"}),
    "huge": (lambda rng: 1e300 * rng.lognormal(size=300), {"tails": "pareto"}),
}
each_column = pytest.mark.parametrize("name", COLUMNS)


def column(name):
    return COLUMNS[name][0](np.random.default_rng(list(name.encode())))


@cache
def fitted(name, seed=0):
    return jc.fit_margin(column(name), **COLUMNS[name][1], draws=150, seed=seed, serial=False)


@each_column
def test_a_quantile_inverts_its_probability(name):
    [margin], draw = fitted(name).margins, np.arange(0, 600, 7)[:, None]
    u = special.expit(np.linspace(-11, 11, 301))
    x = margin.quantile(u, draw)
    assert np.isfinite(x).all() and (np.diff(x) >= 0).all()
    slack = 1e-6 * np.minimum(u, 1 - u)
    assert (margin.cdf(x, draw, strict=True) <= u + slack).all() and (u - slack <= margin.cdf(x, draw)).all()
    assert_allclose(margin.sf(x, draw), 1 - margin.cdf(x, draw), atol=1e-14)


@each_column
def test_samples_agree_with_the_probabilities_and_keep_to_the_support(name):
    fit, values, n = fitted(name), column(name), 40_000
    sample = fit.sample(n)[:, 0]
    points = np.quantile(sample, [0.002, 0.05, 0.3, 0.6, 0.9, 0.97, 0.998], method="lower")
    chances = fit.exceedance(points).mean
    errors = np.sqrt(np.maximum(chances * (1 - chances), 1e-12) / n)
    assert (np.abs((sample[:, None] > points).mean(0) - chances) < STANDARD_ERRORS * errors).all()
    support = fit.tails[0].support
    assert support.low <= sample.min() and sample.max() <= support.high and (values.min() < 0 or sample.min() >= 0)
    assert Grid.of(np.unique(sample)).step == pytest.approx(Grid.of(np.unique(values)).step, rel=1e-6, abs=0)
    for atom in support.atoms:
        assert np.mean(sample == atom) == pytest.approx(np.mean(values == atom), abs=0.01)


@each_column
def test_the_fit_agrees_with_the_rows_own_counts(name):
    values = column(name)
    points = np.quantile(values, [0.1, 0.5, 0.9, 0.97], method="lower")
    shares, chances = (values[:, None] > points).mean(0), fitted(name).exceedance(points).estimate
    assert (np.abs(chances - shares) <= 2 * np.sqrt(chances * (1 - chances) / len(values))).all()


@each_column
def test_two_seeds_agree_within_monte_carlo_error(name):
    points = np.quantile(column(name), [0.4, 0.85], method="lower")
    first, second = (fitted(name, seed).exceedance(points).draws.reshape(4, 150, 2) for seed in (0, 1))
    varied = first.std((0, 1)) > 0
    assert_mean(first[..., varied], second[..., varied].mean((0, 1)), jc.diagnostics.mcse(second[..., varied]))
    assert [tail.description for tail in fitted(name, 1).tails] == [tail.description for tail in fitted(name).tails]


@pytest.mark.parametrize("name", ["dry years", "dry minima", "rain", "half steps"])
def test_neither_the_order_nor_the_units_change_anything(name):
    other = jc.fit_margin(25.4 * np.sort(column(name))[::-1], **COLUMNS[name][1], draws=150, serial=False)
    assert_allclose(other.quantile([0.01, 0.7, 0.999]), 25.4 * np.array(fitted(name).quantile([0.01, 0.7, 0.999])))


@pytest.mark.parametrize("name", ["dry minima", "a heap in the tail", "shares", "peaks"])
def test_its_support_is_saved(name, tmp_path):
    fitted(name).save(tmp_path / "fit")
    loaded = jc.load(tmp_path / "fit")
    assert isinstance(loaded, jc.Margin) and str(loaded.summary()) == str(fitted(name).summary())
    assert_array_equal(loaded.sample(500), fitted(name).sample(500))


def case(name):
    return jc.read_table(CASES / f"{name}.csv")


def test_dry_years_are_a_mass_of_their_own():
    peaks = case("dry_years")["peak"]
    fit = jc.fit_margin(peaks, "gev")
    estimate, low, high = fit.quantile(0.99)
    assert low < 233 < high and estimate == pytest.approx(233, rel=0.25)
    assert fit.exceedance(0, side="lower").estimate == pytest.approx(np.mean(peaks == 0), abs=0.01)


@pytest.mark.parametrize("tails", ["gev-minima", jc.GEV(minima=True), "gev"])
def test_low_flows_stay_positive(tails):
    fit = jc.fit_margin(case("low_flows")["north"], tails)
    assert fit.quantile(0.01).estimate == pytest.approx(0.09, abs=0.025) and fit.quantile(1e-9).low > 0
    if tails != "gev":
        assert fit.return_level(100) == fit.quantile(0.01)


def test_minima_are_negated_maxima():
    values = np.random.default_rng(0).gumbel(size=50)
    low, high = jc.fit_margin(-values, "gev-minima"), jc.fit_margin(values, "gev")
    assert_allclose(np.sort(low.tails[0].location), np.sort(-high.tails[0].location), atol=0.15)
    assert_allclose(low.return_level(100), -np.array(high.return_level(100))[[0, 2, 1]], rtol=0.05)


def test_one_gauge_against_maximum_likelihood():
    fit = jc.fit_margin(case("one_gauge"), tails="gev")
    assert fit.names == ("peak",) and fit.return_level(100).estimate == pytest.approx(237, rel=0.04)
    assert f"{fit.return_level(100).estimate:.5g}" in str(fit.summary()) and len(fit.plot().axes) == 2


def test_above_a_whole_number_means_the_same_in_the_tail():
    fit = jc.fit_margin(np.random.default_rng(0).geometric(0.4, 5000), "pareto")
    _, low, high = fit.exceedance([6, 10])
    assert (low < 0.6 ** np.array([6, 10])).all() and (0.6 ** np.array([6, 10]) < high).all()
    assert fit.exceedance(6) == fit.exceedance(6.9) and (fit.sample(9999) % 1 == 0).all()


def test_the_truncated_posterior_against_quadrature():
    wet = stats.genextreme(-0.1, 1.5, 1).rvs(90, random_state=0)
    [tail] = jc.fit_margin(np.maximum(wet, 0.8), "gev", calibrate=False, chains=4, draws=640).tails
    # Much of such a distribution may lie below the atom, so the location has a long lower tail.
    places, log_scale, shape = np.meshgrid(
        np.linspace(-7, 2, 110), np.linspace(-1.2, 3.5, 70), np.linspace(-0.8, 0.9, 50)
    )
    exact, seen = stats.genextreme(-shape, 1.3 + 0.3 * np.sinh(places), np.exp(log_scale)), wet[wet > 0.8]
    with np.errstate(all="ignore"):
        logs = sum(map(exact.logpdf, seen)) - (len(seen) - 1) * exact.logsf(0.8) + stats.t.logpdf(shape, 4, 0, 0.4)
    weights = special.softmax(np.where(np.isfinite(logs), logs, -np.inf) + np.log(np.cosh(places)))
    draws = np.arcsinh((tail.location - 1.3) / 0.3), np.log(tail.scale), tail.shape
    assert_mean(np.stack(draws, -1).reshape(4, 640, 3), [(weights * x).sum() for x in (places, log_scale, shape)])


def test_the_shapes_prior_against_quadrature():
    excesses, prior = stats.genpareto(0.3).rvs(30, random_state=0), stats.beta(9, 6, -0.5, 1)
    [tail] = jc.fit_margin(excesses, jc.Pareto(0, shape=prior), calibrate=False, chains=4, draws=640).tails
    log_scale, shape = np.meshgrid(np.linspace(-2, 2, 200), np.linspace(-0.499, 0.499, 200))
    logs = sum(stats.genpareto.logpdf(x, shape, 0, np.exp(log_scale)) for x in excesses) + prior.logpdf(shape)
    expected = [(special.softmax(logs) * grid).sum() for grid in (log_scale, shape)]
    assert_mean(np.stack([np.log(tail.scale), tail.shape], -1).reshape(4, 640, 2), expected)


def test_a_fixed_shape_gives_gumbels_distribution():
    values = np.random.default_rng(0).gumbel(3, 2, 200)
    fit = jc.fit_margin(values, jc.GEV(shape=0), bounds=(None, None))
    assert np.abs(fit.tails[0].shape).max() < 1e-9
    assert fit.quantile(0.99).estimate == pytest.approx(stats.gumbel_r(*stats.gumbel_r.fit(values)).ppf(0.99), rel=0.01)


def test_bounds_limit_a_column_by_name_and_can_be_opened():
    rng = np.random.default_rng(0)
    data = {"level": rng.gumbel(5, 1.5, 200).clip(max=11.9) - rng.random(200), "wind": rng.gamma(2, size=200)}
    arguments = {"prior": "uniform", "m": 2, "tails": "gev"}
    post = jc.fit(data, **arguments, bounds={"level": (0, 12), "wind": (None, None)})
    rows = post.sample(50_000)
    assert 0 <= rows[:, 0].min() < rows[:, 0].max() <= 12 and rows[:, 1].min() < 0
    assert post.exceedance({"level": 12}) == (0, 0, 0)
    with pytest.raises(ValueError, match="no probability"):
        post.quantile(0.5, "wind", given={"level": 13})


@pytest.mark.parametrize("seed", range(3))
def test_a_collapsed_distribution_says_so_for_every_seed(seed):
    rng = np.random.default_rng(0)
    traces = np.where(rng.random(60) < 0.5, rng.uniform(0, 0.01, 60), rng.gumbel(40, 15, 60))
    with pytest.warns(jc.ModelWarning, match="collapsed|does not fit"):
        jc.fit_margin(traces, "gev", seed=seed)


def test_a_margin_takes_censoring_weights_and_a_rate():
    rng = np.random.default_rng(0)
    values, limits = rng.exponential(size=(2, 1500)) * [[1], [4]]
    table = {"time": np.minimum(values, limits), "lost": values > limits}
    fit = jc.fit_margin(table, jc.Pareto(lower=False), censored="lost", per_year=10)
    _, low, high = fit.return_level(100, level=0.99)
    assert low < np.log(1000) < high and fit.return_level(100) == fit.quantile(1 - 1 / 1000)
    assert fit.return_period(3).estimate == pytest.approx(fit.return_period(3, per_year=1).estimate / 10)
    _, low, high = jc.fit_margin(values, weights=np.exp(-values)).expectation(lambda x: np.minimum(x, 2), level=0.99)
    assert low < (1 - np.exp(-4)) / 2 < high


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        (np.ones((30, 2)), {}, "one column"),
        (np.ones(30), {}, "no spread"),
        (np.arange(30), {"bounds": (0, 40)}, "needs tails"),
        (np.arange(30), {"tails": "gev", "bounds": (0, 12)}, "29, outside its bounds"),
        (np.arange(30), {"tails": "gev", "bounds": (5, 1)}, "low < high"),
        (np.arange(30), {"tails": "gev", "bounds": 5}, "low < high"),
        (np.arange(30), {"tails": "gev", "bounds": {"z": (0, 50)}}, "no column is called"),
        (np.arange(30), {"per_year": 0}, "per_year must"),
        (np.arange(30).clip(22) - 22, {"tails": "gev"}, "besides those at 0: 7"),
    ],
)
def test_mistakes(values, arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.fit_margin(values, **arguments)


@pytest.mark.parametrize("shape", ["heavy", np.nan, True, object()])
def test_a_shape_must_be_a_number_or_a_distribution(shape):
    with pytest.raises(ValueError, match="shape must"):
        jc.GEV(shape=shape)
