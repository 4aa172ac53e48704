"""Fits with covariates, scenarios, truncated rows and the warning of a trend."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import jaxcopula as jc

SHORT = {"chains": 2, "draws": 60}


def tau_at(x):
    return 0.15 + 0.045 * x


def in_units(z, x):
    return np.column_stack([5 + 0.4 * x + np.exp(0.08 * x) * z[:, 0], -0.2 * x + z[:, 1]])


def sample(n, tau=tau_at, seed=0):
    rng = np.random.default_rng(seed)
    x, (first, noise) = rng.uniform(0, 10, n), rng.normal(size=(2, n))
    rho = np.sin(np.pi / 2 * tau(x))
    return in_units(np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * noise]), x), x


def assert_near(answer, truth, widest):
    spread = np.std(answer.draws)
    assert abs(answer.estimate - truth) < 3.5 * spread and spread < widest


@pytest.fixture(scope="module")
def post():
    rows, x = sample(1000)
    return jc.fit({"a": rows[:, 0], "b": rows[:, 1], "x": x}, covariates=["x"], **SHORT)


@pytest.mark.parametrize("x", [1.5, 8.5])
def test_the_fit_at_a_covariate_has_its_margins_and_its_dependence(post, x):
    at, [levels] = post.at(x=x), in_units(np.array([[1.0, 0.5]]), x)
    rho = np.sin(np.pi / 2 * tau_at(x))
    assert_near(at.kendall_tau(), tau_at(x), 0.05)
    assert_near(at.quantile(stats.norm.cdf(1), of="a"), levels[0], 0.2)
    assert_near(at.exceedance(*levels), stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([-1, -0.5]), 0.03)


def test_an_array_gives_a_curve(post):
    curve = post.at(x=[1.5, 8.5]).kendall_tau()
    np.testing.assert_allclose(curve.estimate, [post.at(x=x).kendall_tau().estimate for x in (1.5, 8.5)])


def test_tau_of_a_skewed_copula_changes_by_as_much_as_was_asked():
    draws = jc.fit(jc.families.Tawn(2.2, 0.6, 1.0).sample(1000), **SHORT).copula_draws
    weaker = draws.strengthened(np.full(len(draws), -0.15))
    before, after = (np.arctanh(one.measure("kendall_tau")).mean() for one in (draws, weaker))
    assert after - before == pytest.approx(-0.15, rel=0.25)  # the response is not quite linear


def test_effects_are_slopes(post):
    effects = {(row["of"], row["quantity"]): row for row in post.effects}
    truths = {("a", "location"): 0.4, ("a", "log scale"): 0.08, ("b", "location"): -0.2}
    for key, truth in (truths | {("a and b", "Kendall's tau"): 0.045}).items():
        row = effects[key]
        assert abs(row["estimate"] - truth) < row["high"] - row["low"] < abs(truth)
    assert post.probability("dependence varies") > 0.99 and len(post.plot_effects().axes) == 5


def test_moving_margins_make_no_varying_dependence():
    rows, x = sample(1000, lambda x: 0.3 + 0 * x)
    post = jc.fit(rows, covariates={"x": x}, **SHORT)
    assert post.probability("dependence varies") < 0.9
    assert_near(post.at(x=5).kendall_tau(), 0.3, 0.04)


def test_beyond_the_range_it_warns_and_widens(post):
    with pytest.warns(jc.ModelWarning, match="x = 30 is outside"):
        estimates, low, high = post.at(x=[10, 15, 30]).quantile(0.5, of="b")
    assert (np.diff(high - low) > 0).all() and abs(estimates[-1] + 6) < (high - low)[-1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda post: post.exceedance(6, 0), r"\bat\b"),
        (lambda post: post.at(y=1), "covariate"),
        (lambda post: post.at(x=np.nan), "finite"),
        (lambda post: jc.fit(np.eye(30)[:, :2], covariates={"x": np.arange(29)}), "29"),
        (lambda post: jc.fit(sample(30)[0], covariates={"x": np.ones(30)}), "constant"),
        (lambda post: jc.fit(sample(30)[0], covariates={"x": np.arange(30)}, effects={"shape": "x"}), "'shape'"),
    ],
)
def test_bad_input_is_refused(post, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(post)


def test_it_saves_whole(post, tmp_path):
    post.save(tmp_path / "all.fit"), post.at(x=2).save(tmp_path / "one.fit")
    answers = jc.load(tmp_path / "all.fit").at(x=2), jc.load(tmp_path / "one.fit")
    assert [one.exceedance(7, 0) for one in answers] == [post.at(x=2).exceedance(7, 0)] * 2


def test_categories_cycles_and_dates_of_a_frame():
    rng, days = np.random.default_rng(0), pd.date_range("2000", periods=1500, name="date")
    site, wave = rng.choice(["north", "south"], 1500), np.cos(2 * np.pi * days.day_of_year / 365.25)
    flow = 2 * wave + 3 * (site == "south") + np.arange(1500) / 365.25 + rng.logistic(size=1500) / 2
    fit = jc.fit_margin(pd.DataFrame({"flow": flow, "site": site}, days), covariates=["site", "season", "date"])
    assert_near(fit.at(site="south", season="2002-07-02", date="2002-01-01").quantile(0.5), 3, 0.15)


def test_a_gev_trend_agrees_with_maximum_likelihood():
    year = np.arange(90.0)
    level = 0.01 * year + stats.genextreme(0.1, 2, 0.3).rvs(90, 0)
    best = optimize.minimize(
        lambda p: -stats.genextreme.logpdf(level, p[0], p[1] + p[2] * year / 90, p[3]).sum(),
        [0, 2, 0.9, 0.3],
        method="Nelder-Mead",
    ).x
    [row] = jc.fit_margin(level, "gev", covariates={"year": year}, effects={"scale": []}).effects
    assert abs(row["estimate"] - best[2] / 90) < 0.2 * (row["high"] - row["low"])


def test_covariates_combine_with_ties_censoring_weights_and_order():
    rows, x = sample(1000)
    limit, weights = 9 + 0.2 * x, np.random.default_rng(1).uniform(1, 2, 1000)
    seen = np.column_stack([np.minimum(rows[:, 0], limit), (2 * rows[:, 1]).round() / 2])
    about = {"censored": {1: rows[:, 0] > limit}, "weights": weights, "serial": True}
    at = jc.fit(seen, covariates={"x": x}, **about, **SHORT).at(x=8.5)
    assert_near(at.kendall_tau(), tau_at(8.5), 0.06)
    assert_near(at.quantile(0.5, of=1), 8.4, 0.2)


def test_a_vine_varies_in_its_first_tree():
    rows, x = sample(800)
    third = rows[:, 1] + 0.2 * x + np.random.default_rng(1).normal(size=800)
    vine = jc.fit_vine(np.column_stack([rows, third]), structure=[1, 2, 3], covariates={"x": x}, **SHORT)
    for point in (1.5, 8.5):
        assert_near(vine.at(x=point).kendall_tau(1, 2), tau_at(point), 0.06)
    assert_near(vine.at(x=8.5).kendall_tau(2, 3), 0.5, 0.05)


def test_a_shift_and_a_design_life(post):
    at = post.at(x=5)
    np.testing.assert_allclose(at.shifted(a=1.5).exceedance(9.5, 0), at.exceedance(8, 0))
    chances = [post.at(x=x).exceedance(9, 0).draws for x in (2, 5, 8)]
    risk = post.design_life([9, 0], {"x": [2, 5, 8]})
    assert risk.estimate == pytest.approx(np.median(1 - np.prod(1 - np.array(chances), axis=0)))


@pytest.fixture(scope="module")
def late():
    rng, lives = np.random.default_rng(0), (stats.weibull_min(2, scale=10), stats.gamma(3, scale=3))
    u, v = jc.families.Clayton(2.0).sample(4000, rng).T
    rows = np.column_stack([lives[0].ppf(u), lives[1].ppf(v)])
    entries = rng.uniform(0.5, 10, (4000, 1)).repeat(2, 1)
    rows, entries = (x[(rows > entries).all(1)][:1000] for x in (rows, entries))
    return jc.fit(np.minimum(rows, entries + 9), truncated=entries, censored=rows > entries + 9, **SHORT), lives


def test_truncated_rows_give_the_whole_population(late):
    post, lives = late
    assert_near(post.kendall_tau(), 0.5, 0.06)
    assert_near(post.quantile(0.5, of=1), lives[0].median(), 0.6)
    assert_near(post.exceedance({2: 5}, side="lower"), lives[1].cdf(5), 0.06)


def test_truncation_says_what_it_cannot_see(late, tmp_path):
    late[0].save(tmp_path / "late.fit")
    post = jc.load(tmp_path / "late.fit")
    assert post.exceedance(8, 8) == late[0].exceedance(8, 8) and "conditional on" in post.exceedance(8, 8).note
    with pytest.raises(ValueError, match="no row could show"):
        post.exceedance(0.2, 8)
    with pytest.raises(ValueError, match="entry|truncat"):
        jc.fit(sample(30)[0], truncated=6.0)


def trends(rows):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        jc.fit(rows, "uniform", m=2, chains=1, draws=4)
    return [str(one.message) for one in said if "trend" in str(one.message)]


def test_a_trend_in_a_margin_or_in_the_dependence_warns():
    rows, x = sample(1000)
    standard = np.column_stack([(rows[:, 0] - 5 - 0.4 * x) / np.exp(0.08 * x), rows[:, 1] + 0.2 * x])
    assert "level" in trends(rows[x.argsort()])[0] and "dependence" in trends(standard[x.argsort()])[0]


def test_stationary_series_seldom_warn():
    noises = np.random.default_rng(0).normal(size=(200, 400, 2))
    alarms = sum(bool(trends(rows)) for rows in signal.lfilter([1], [1, -0.6], noises, axis=1))
    assert alarms <= stats.binom(200, 0.01).isf(0.01)
