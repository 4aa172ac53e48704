"""GEV and Pareto margins: their posteriors against quadrature, and what they do with awkward columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxcopula as jc
from jaxcopula.data.design import Design
from jaxcopula.data.marginal import Marginal
from jaxcopula.families import Gumbel
from jaxcopula.margins.extreme.excesses import GROUPS, Column, Excesses, group
from tests.support import assert_mean

# The tails do not depend on the copula's model, and some columns here are built in order.
QUICK = {"prior": "uniform", "m": 2, "chains": 4, "draws": 640, "serial": False}
pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:.*shrinks the estimate", "ignore:this question lies inside a corner cell"),
    pytest.mark.filterwarnings("ignore::FutureWarning:arviz"),  # its notice of the day
]


def fit(first, tails, **options):
    """Beside a column of noise."""
    return jc.fit(
        {"a": first, "b": np.random.default_rng(9).random(len(first))}, tails=(tails, None), **QUICK | options
    )


@pytest.fixture
def exact(monkeypatch):
    monkeypatch.setattr("jaxcopula.models.calibration.TAIL_INFLATION", 1.0)


def assert_posterior(draws, grids, log_likelihood):
    """`grids` are equally spaced, and end with the log scale and the shape."""
    weights = special.softmax(log_likelihood + stats.t.logpdf(grids[-1], 4, scale=0.4))
    moments = [[(weights * grid**power).sum() for power in (1, 2)] for grid in grids]
    assert_mean(np.stack(draws, -1).reshape(4, 640, -1, 1) ** np.array([1, 2]), moments)


@pytest.mark.parametrize("shape", [0.3, 0.0, -0.3])
@pytest.mark.usefixtures("exact")
def test_the_gev_posterior_against_quadrature(shape):
    values = stats.genextreme(-shape, 5, 2).rvs(40, random_state=0)
    [tail] = fit(values, "gev").tails
    draws = tail.location, np.log(tail.scale), tail.shape
    grids = np.meshgrid(*(x.mean() + x.std() * np.linspace(-6, 7, 50) for x in draws), indexing="ij")
    terms = (stats.genextreme.logpdf(x, -grids[2], grids[0], np.exp(grids[1])) for x in values)
    assert_posterior(draws, grids, sum(terms))


@pytest.mark.parametrize(("shape", "step", "n"), [(0.4, 0, 40), (-0.3, 0, 40), (0.1, 0.5, 60), (0.1, 0, 600)])
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.usefixtures("exact")
def test_the_pareto_posterior_against_quadrature(shape, step, n, side):
    excesses, sign = stats.genpareto(shape, 0, 2).rvs(n, random_state=1), 1 if side == "upper" else -1
    excesses = (excesses // step + 0.5) * step if step else excesses
    column = sign * np.append(3 + excesses, np.linspace(0, 2.9, 100))
    [tail] = fit(column, jc.Pareto(**{"upper": False, "lower": False, side: sign * 3})).tails
    assert (tail.side, tail.threshold, tail.count) == (side, sign * 3, n)
    draws = np.log(tail.scale), tail.shape
    grids = np.meshgrid(*(x.mean() + x.std() * np.linspace(-7, 8, 120) for x in draws), indexing="ij")
    exact, half = stats.genpareto(grids[1], 0, np.exp(grids[0])), max(step, 1e-6) / 2
    with np.errstate(divide="ignore"):
        logs = sum(np.log(exact.sf(x - half) - exact.sf(x + half)) for x in excesses)
        if n > GROUPS:  # the likelihood is then of counts in intervals, which must move the posterior next to nothing
            rows = Marginal.of(column[:, None], Design(), 0)
            groups = group(Excesses(Column("a", rows, None), side, sign * 3))
            ends = groups.width * groups.bounds.T
            each, logs = (
                logs,
                sum(k * np.log(exact.sf(a) - exact.sf(b)) for k, (a, b) in zip(groups.counts, ends, strict=True) if k),
            )
            for draw, grid in zip(draws, grids, strict=True):
                assert abs(((special.softmax(each) - special.softmax(logs)) * grid).sum()) < 0.1 * draw.std()
    assert_posterior(draws, grids, logs)


def test_the_draws_are_a_tenth_wider_than_the_exact_posterior(request):
    values = stats.gumbel_r.rvs(size=40, random_state=0)
    [tail] = fit(values, "gev").tails
    request.getfixturevalue("exact")
    [plain] = fit(values, "gev").tails
    assert_allclose([tail.shape.mean(), tail.shape.std()], [plain.shape.mean(), 1.1 * plain.shape.std()], rtol=0.005)


def test_the_margins_formulas_are_scipys():
    values, draw = stats.t(4).rvs(400, random_state=0), np.arange(0, 2560, 100)[:, None]
    maxima = fit(np.exp(values / 9).reshape(40, 10).max(1), "gev").scales[0]
    exact = stats.genextreme(-maxima.gev.shape[draw], maxima.gev.location[draw], maxima.gev.scale[draw])
    assert_allclose(maxima.cdf(np.array([-9, 1.2, 1.9, 99]), draw), exact.cdf([-9, 1.2, 1.9, 99]), atol=1e-12)
    assert_allclose(maxima.quantile(np.array([1e-9, 0.3, 0.9999]), draw), exact.ppf([1e-9, 0.3, 0.9999]))

    spliced = fit(values, "pareto").scales[0]
    u = np.array([1e-7, 0.01, 0.99, 1 - 1e-7])
    assert_allclose(spliced.cdf(spliced.quantile(u, draw), draw), u + 0 * draw, rtol=1e-6)
    assert (np.diff(spliced.cdf(np.linspace(-20, 20, 4001), draw)) >= 0).all()
    upper = spliced.tails[0]
    beyond = (1 - spliced.cdf(np.array([upper.threshold + 2]), draw)) / (1 - spliced.cdf(upper.location[:1], draw))
    assert_allclose(beyond, stats.genpareto(upper.shape[draw], 0, upper.scale[draw]).sf(2), atol=1e-12)


@pytest.mark.slow
def test_the_margins_errors_are_as_dependent_as_repeated_fits():
    samples = stats.gumbel_r.ppf(Gumbel(3.0).sample(200 * 100).reshape(200, 100, 2))
    many = jc.fit_many(samples, tails="gev", **QUICK | {"chains": 1, "draws": 300})
    draw = np.arange(300)
    levels = np.array([[margin.quantile(np.array(0.95), draw) for margin in post.scales] for post in many])
    between = np.corrcoef(np.median(levels, 2).T)[0, 1]
    within = np.mean([stats.spearmanr(*one).statistic for one in levels])
    assert between > 0.7 and within == pytest.approx(between, abs=0.12)
    assert_array_equal(
        jc.fit(samples[0], tails="gev", **QUICK | {"chains": 1, "draws": 300}).tails[1].shape, many[0].tails[1].shape
    )


def test_a_lone_value_informs_its_margin_and_is_saved(tmp_path):
    data = stats.gumbel_r.ppf(Gumbel(2.0).sample(200))
    data[30:, 1], data[:5, 0] = np.nan, np.nan
    with pytest.warns(jc.DataWarning, match="dropped 175 of 200 .* still informs"):
        post = jc.fit(data, tails={"x": "pareto", "y": "gev"}, **QUICK)
    assert len(post.observations) == 25 and post.tails[-1].count == 30 and post.scales[0].steps == 195
    assert post.exceedance(np.nanmedian(data[:, 0]), -np.inf).high < 0.5 + 2 * 0.5 / 195**0.5
    post.save(tmp_path / "fit")
    loaded = jc.load(tmp_path / "fit")
    assert loaded.exceedance(9, 9) == post.exceedance(9, 9) and str(loaded.summary()) == str(post.summary())
    assert f"values above {post.tails[0].threshold:.6g}" in str(post.summary())
    assert "x_upper_shape" in post.to_arviz()["posterior"]


def test_a_block_of_zeros_ends_the_column():
    rng = np.random.default_rng(0)
    post = fit((rng.exponential(size=1000) * (rng.random(1000) < 0.3)).round(1), "pareto")
    assert [tail.side for tail in post.tails] == ["upper"] and post.quantile([1e-9, 0.5], "a").low.tolist() == [0, 0]
    assert post.exceedance(-1, np.inf, side="lower").high == 0 and post.sample(5000)[:, 0].min() == 0
    _, low, high = post.quantile(0.9999, "a", level=0.99)
    assert low < np.log(0.3e4) < high


def test_an_end_of_few_levels_stays_empirical():
    post = fit((2 * np.random.default_rng(0).gamma(2, size=1000)).round(), "pareto")
    assert [tail.side for tail in post.tails] == ["upper"]


def test_a_bounded_tail_stays_near_its_end():
    post = fit(np.random.default_rng(0).random(1000), "pareto")
    assert_allclose(post.quantile([1e-9, 1 - 1e-9], "a").estimate, [0, 1], atol=0.01)
    assert post.return_period(2, 0.5) == (np.inf,) * 3


def test_a_tail_that_plainly_does_not_fit_warns():
    rng = np.random.default_rng(0)
    two_modes = np.append(rng.normal(0, 1, 100), rng.normal(12, 1, 60))
    with pytest.warns(jc.ModelWarning, match="GEV distribution of 160 values of column 'a' does not fit"):
        fit(two_modes, "gev")
    with pytest.warns(jc.ModelWarning, match="above -1 of column 'a' does not fit"):
        fit(two_modes, jc.Pareto(-1, False))


def test_the_threshold_rises_past_a_tail_that_is_not_yet_pareto():
    rng = np.random.default_rng(0)
    upper, _ = fit(np.append(rng.random(7850), 5 + rng.exponential(size=150)), "pareto").tails
    assert upper.count == 100 and upper.threshold > 5


@pytest.mark.slow
def test_block_maxima_favour_extreme_value_shapes_in_the_upper_corner_alone():
    data = stats.gumbel_r.ppf(jc.families.Gaussian(0.6).sample(40))
    # The odds are of rare families, so they take many draws: these leave an error of about a tenth.
    maxima, plain = (jc.fit(data, draws=16_000, tails=tails).family_probabilities for tails in ("gev", None))
    for shape, factor in (("gumbel", 20), ("gumbel 180", 1)):
        assert maxima[shape] / maxima["gaussian"] == pytest.approx(factor * plain[shape] / plain["gaussian"], rel=0.5)


def test_pairs_take_a_choice_for_each_column():
    table = dict(zip("abc", np.random.default_rng(0).gumbel(size=(3, 100)), strict=True))
    fits = jc.fit_pairs(table, tails={"a": "gev", "c": jc.Pareto(lower=False)}, **QUICK)
    assert [[(tail.column, tail.side) for tail in post.tails] for post in fits.values()] == [
        [("a", "both")],
        [("a", "both"), ("c", "upper")],
        [("c", "upper")],
    ]


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        (np.arange(1, 10), {"tails": "gev"}, "too few values for a GEV distribution: 9"),
        (np.arange(20), {"tails": "pareto"}, "too few values in its upper tail"),
        (np.arange(200), {"tails": jc.Pareto(195)}, "beyond 195: 4,"),
        (np.arange(200), {"tails": jc.Pareto(50, 150)}, "lies above"),
        (np.arange(200) % 5, {"tails": "pareto"}, "block of ties"),
        (np.arange(200), {"tails": "gumbel"}, "tails must be"),
        (np.arange(200), {"tails": ["gev"] * 3}, "3 choices for 2"),
        (np.arange(200), {"tails": {"z": "gev"}}, "no column is called"),
        (np.arange(200), {"tails": "gev", "margins": "histogram"}, "cannot be combined"),
    ],
)
def test_mistakes(values, arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(np.column_stack([values, values]), **arguments)
