"""Fits of events: their rates, their selection, their contours and their report."""

import re
import warnings
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcopula as jc
from tests.posteriors import build, smooth_draws

SHORT = {"chains": 2, "draws": 60}
RATE, YEARS = 6, 40
COPULA, RAIN, SURGE = jc.families.Gumbel(1.6), stats.expon(10, 20), stats.expon(0.5, 0.25)


def peaks(n, seed):
    u, v = COPULA.sample(n, seed).T
    return np.column_stack([RAIN.ppf(u), SURGE.ppf(v)])


def record(seed=0, names=("rain", "surge")):
    """A faint background, and storms whose surge comes a day after their rain."""
    rng, days = np.random.default_rng(seed), pd.date_range("1980", periods=round(365.25 * YEARS), name="date")
    values = rng.random((len(days), 2)) * [10, 0.5]
    when = np.sort(rng.integers(len(days) - 4 * RATE * YEARS, size=RATE * YEARS)) + 4 * np.arange(RATE * YEARS)
    values[when, 0], values[when + 1, 1] = peaks(len(when), rng).T
    return pd.DataFrame(values, days, names)


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings():
        warnings.simplefilter("error", jc.ModelWarning)
        return jc.fit(jc.events(record(), window="1D", thresholds=[20, 0.65]), **SHORT)


@pytest.mark.parametrize("levels", [(50, 1.0), (75, 1.3), (70, 0.6), (15, 1.3)])
def test_return_periods_are_in_years_whichever_driver_is_extreme(fit, levels):
    u, v = RAIN.cdf(levels[0]), SURGE.cdf(levels[1])
    truth = 1 / (RATE * (1 - u - v + COPULA.cdf([u, v])))
    answer = fit.return_period(*levels)
    spread = np.log(answer.draws).std()
    assert abs(np.log(answer.estimate / truth)) < 3 * spread
    # No more certain than a count of all the storms would be, and about as certain as a count of these.
    assert 1 / np.sqrt(RATE * YEARS) < spread < 1.5 * np.sqrt(truth / YEARS)


@pytest.mark.filterwarnings("error::jaxcopula.DataWarning")
def test_selection_makes_no_dependence_of_its_own():
    rows = pd.DataFrame(np.random.default_rng(0).gumbel(size=(9000, 2)), pd.date_range("1990", periods=9000))
    storms = jc.events(rows)
    assert stats.kendalltau(*storms.values.T).statistic < -0.2
    assert abs(jc.fit(storms, **SHORT).kendall_tau().estimate) < 0.05


@pytest.mark.parametrize(
    "question",
    [
        lambda fit: fit.return_period(15, 0.6),
        lambda fit: fit.return_period(15, 1.3, how="or"),
        lambda fit: fit.exceedance(50, 1.0, side="lower"),
        lambda fit: fit.contour(10, duration="1h"),
    ],
)
def test_what_the_selection_cannot_answer_is_refused(fit, question):
    with pytest.raises(ValueError, match="storms"):
        question(fit)


def test_a_fit_of_events_saves_whole(fit, tmp_path):
    fit.save(tmp_path / "site.fit")
    loaded = jc.load(tmp_path / "site.fit")
    assert loaded.return_period(60, 1.1) == fit.return_period(60, 1.1)
    turned, answer = loaded.transposed().return_period(1.1, 60), fit.return_period(60, 1.1)
    assert abs(turned.estimate - answer.estimate) < 4 * answer.draws.std() / np.sqrt(fit.draw_count)
    assert repr(loaded.events) == repr(fit.events)


def test_a_trend_in_the_events_warns_and_a_covariate_follows_it():
    rising = record()
    rising["surge"] += np.linspace(-0.4, 0, len(rising))
    storms = jc.events(rising, window="1D")
    with pytest.warns(jc.ModelWarning, match="trend in the storms.*'surge' rises"):
        pooled = jc.fit(storms, **SHORT)
    truth = SURGE.isf(1 / RATE)
    today = jc.fit(storms, covariates=["year"], **SHORT).at(year=2019.9).return_level(1, "surge")
    assert pooled.return_level(1, "surge").high < truth
    assert abs(today.estimate - truth) < 3 * today.draws.std() < 0.3


def test_annual_maxima_get_gev_margins():
    level = jc.fit_margin(jc.annual_maxima(record(), "rain")).return_level(50)
    assert abs(level.estimate - RAIN.isf(-np.log(0.98) / RATE)) < 2 * level.draws.std()


@pytest.mark.parametrize("kind", ["iform", "half-space"])
def test_the_contour_of_a_normal_pair_is_its_ellipse(kind):
    margins, rho = (stats.norm(3, 2), stats.norm(10, 0.5)), 0.6
    post = build(values=np.random.default_rng(0).normal([3, 10], [2, 0.5], (30, 2)), margins=margins, draws=4)
    post = replace(post, copula_draws=smooth_draws([jc.families.Gaussian(rho)] * 8))
    x, y = ((post.contour(1, kind, duration="6h").estimate - [3, 10]) / [2, 0.5]).T
    radii = np.sqrt((x**2 - 2 * rho * x * y + y**2) / (1 - rho**2))
    np.testing.assert_allclose(radii, stats.norm.isf(1 / 1461), rtol=0.02)


def test_a_contour_lies_within_its_band_and_reaches_the_return_level():
    post = jc.fit(peaks(500, 0), tails="pareto", per_year=100, **SHORT)
    middle, inner, outer = post.contour(5)
    reaches = [
        np.linalg.norm((x - np.median(post.observations.values, 0)) / [20, 0.25], axis=1) for x in (inner, outer)
    ]
    assert (reaches[0] < reaches[1]).all()
    assert inner[:, 0].max() < middle[:, 0].max() < outer[:, 0].max()
    assert middle[:, 0].max() == pytest.approx(post.return_level(5, 1).median, rel=0.01)


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.seen = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.seen.append((tag, dict(attributes)))


@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_the_report_stands_alone_and_keeps_text_as_text(tmp_path):
    rows = record(names=("<script>$a_", "surge"))
    with pytest.warns(jc.DataWarning, match="duplicate"):
        fit = jc.fit(jc.events(pd.concat([rows, rows[:2]]), window="1D"), seed=3, **SHORT)
    fit.report(tmp_path / "site.html", [10, 50], title="<b>Site</b>")
    text = (tmp_path / "site.html").read_text()
    tags = Tags(text).seen
    assert not {"script", "b", "link", "a"} & {tag for tag, _ in tags}
    assert [own["src"][:15] for tag, own in tags if tag == "img"] == ["data:image/png;"] * 5
    assert "2 duplicate readings" in text and jc.__version__ in text and "seed=3" in text
    assert all(f"{x:.3g}"[:-1] in re.sub('base64,[^"]*', "", text) for x in fit.design_event(50).estimate)


def test_spells_of_hardly_any_length_keep_an_empirical_duration():
    floods = jc.spells(jc.read_table(jc.example_file("estuary.csv"), time="date"), "surge", above=0.6)
    assert len(np.unique(floods["duration"])) < 4
    assert [tail.column for tail in jc.fit(floods, **SHORT).tails] == ["volume"]
