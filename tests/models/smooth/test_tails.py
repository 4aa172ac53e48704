"""Rare joint events under the default prior, and the warnings of the fits that cannot answer them."""

import gc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc
from experiments.accuracy.corners import population
from experiments.accuracy.mechanisms import breaking_waves, common_loss, heavy_factor
from jaxcopula.copulas import tabulated
from jaxcopula.families import Frank, Gumbel, Joe, Rotated

RARITIES = np.array([1e-2, 1e-4, 1e-6, 1e-8])
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def gumbel():
    return jc.fit(Gumbel(2.0).sample(1000), margins="uniform")


def test_a_dependent_tail_is_followed_far_beyond_the_data(gumbel):
    truth = RARITIES * Gumbel(2.0).upper_tail_concentration(1 - RARITIES)
    estimate, low, high = gumbel.exceedance(1 - RARITIES, 1 - RARITIES, level=0.99)
    assert ((low < truth) & (truth < high)).all()
    assert_allclose(estimate, truth, rtol=0.15)
    low, high = gumbel.interval("upper_tail_dependence")
    assert 0 < low < 2 - 2**0.5 < high and gumbel.interval("lower_tail_dependence")[0] == 0
    # The default's tail may drift beyond the rows. That of the family alone may not, and so is known more closely.
    least, most = jc.fit(gumbel.observations.values, "gumbel", margins="uniform").interval("upper_tail_dependence")
    assert max(low, 0.3) < least < most < high


def test_the_copula_its_density_and_samples_agree_with_the_answers(gumbel):
    copula, t = gumbel.copula, 1 - RARITIES
    assert_allclose(copula.upper_tail_concentration(t) * (1 - t), gumbel.exceedance(t, t).mean, rtol=1e-6)
    assert copula.upper_tail_dependence() == pytest.approx(gumbel.values("upper_tail_dependence").mean())
    assert gumbel.interval(lambda one: one.upper_tail_dependence()) == gumbel.interval("upper_tail_dependence")

    chance, n = gumbel.conditional_exceedance(1 - 1e-6, given=1, above=1 - 1e-6).mean, 20_000
    seen = (gumbel.sample(n, given=1, above=1 - 1e-6)[:, 1] > 1 - 1e-6).mean()
    assert abs(seen - chance) < 4.5 * 0.5 / n**0.5
    edges = np.append(0, np.geomspace(1e-10, 1e-6, 300))
    nodes, widths = 1 - (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    integral = widths @ copula.pdf(np.stack(np.meshgrid(nodes, nodes), axis=-1)) @ widths
    assert integral == pytest.approx(1e-6 * chance, rel=2e-3)


def test_the_shapes_are_named_and_shown(gumbel):
    chances = gumbel.family_probabilities
    assert next(iter(chances)) == "gumbel" and sum(chances.values()) == pytest.approx(1)
    assert gumbel.summary().to_dict()["shape_probabilities"] == chances
    assert "Families: gumbel (" in str(gumbel.summary()) and "Upper tail dependence" in str(gumbel.summary())
    rotated = jc.fit(Rotated(Gumbel(2.0), 90).sample(1000), margins="uniform")
    assert next(iter(rotated.family_probabilities)) == "gumbel 90"


@pytest.mark.slow
@pytest.mark.parametrize("copula", [Joe(2.0), Frank(5.0)])
def test_few_rows_give_intervals_that_cover(copula):
    truth = 1e-4 * copula.upper_tail_concentration(1 - 1e-4)
    many = jc.fit_many(copula.sample(60 * 30).reshape(30, 60, 2), margins="uniform", chains=1)
    _, low, high = np.transpose([one.exceedance(1 - 1e-4, 1 - 1e-4) for one in many])
    assert stats.binomtest(int(((low < truth) & (truth < high)).sum()), 30, 0.85, "less").pvalue > 0.001


def test_intervals_widen_further_out(gumbel):
    _, low, high = gumbel.exceedance(1 - RARITIES[:2], 1 - RARITIES[:2])
    assert high[1] / low[1] > 1.2 * high[0] / low[0]


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [heavy_factor, common_loss])
def test_a_tail_of_no_family_is_covered(mechanism):
    points, p = population(mechanism, 500_000), 0.005
    truth = (points > 1 - p).all(1).mean()
    many = jc.fit_many(points[:12_000].reshape(12, 1000, 2), margins="uniform")
    _, low, high = np.transpose([one.exceedance(1 - p, 1 - p) for one in many])
    assert stats.binomtest(int(((low < truth) & (truth < high)).sum()), 12, 0.85, "less").pvalue > 0.001


def test_a_region_beyond_an_edge_is_nearly_empty():
    rows = breaking_waves(2000, np.random.default_rng(0))
    assert jc.fit(rows).exceedance({2: 5.0}, side="lower", above={1: 2.5}).estimate < 0.035


def test_the_interval_reaches_near_0_beyond_a_wedge():
    post = jc.fit(jc.read_table(Path(__file__).parents[2] / "margins/cases/wedge.csv"))
    assert post.exceedance({"period": 5.2}, side="lower", above={"height": 2.5}).low < 0.005


def test_the_tails_survive_when_draws_are_not_kept(gumbel):
    unkept = jc.fit(gumbel.observations.values, margins="uniform", keep_draws=False)
    assert_allclose(unkept.copula.mass, gumbel.copula.mass, rtol=1e-9)
    long = jc.fit(gumbel.observations.values, margins="uniform", keep_draws=False, draws=320)
    whole = jc.fit(gumbel.observations.values, margins="uniform", draws=320)
    of_short_chains = whole.copula_draws.corners.reshape(32, 40, -1)
    assert_allclose(long.copula_draws.corners.reshape(32, 31, -1), of_short_chains[:, -31:])


def test_built_tables_are_held_within_a_budget_and_not_past_their_posterior(kind, monkeypatch):
    expected = kind("smooth").values("kendall_tau")
    for room in (0, 1, 2):
        monkeypatch.setattr(tabulated, "MOST_HELD_BYTES", room * 20 * 73**2 * 8)
        tabulated._HELD.clear()
        posteriors = [kind("smooth") for _ in range(3)]
        assert all((one.values("kendall_tau") == expected).all() for one in posteriors)
        assert len(tabulated._HELD) == room
    del posteriors
    gc.collect()
    assert not tabulated._HELD


def test_a_question_past_the_deepest_knots_warns(gumbel):
    with pytest.warns(jc.ModelWarning, match="less rare"):
        gumbel.exceedance(1 - 1e-10, 1 - 1e-10)


@pytest.mark.parametrize(
    "ask",
    [
        lambda post, t: post.exceedance([0.5, t], t),
        lambda post, t: post.return_period(t, 1 - t, "or"),
        lambda post, t: post.conditional_exceedance(t, given=1, above=t),
        lambda post, t: post.conditional_quantile(t, given=2, at=t),
        lambda post, t: post.cdf_band([1 - t, 1 - t]),
        lambda post, t: post.sample(5, given=1, above=t),
    ],
)
def test_the_papers_model_warns_inside_a_corner_cell_alone(make, ask):
    post = make(margins="uniform", draws=2)
    ask(post, 0.6)
    with pytest.warns(jc.ModelWarning, match='corner cell.*prior="smooth"'):
        ask(post, 0.99)


def test_the_papers_model_has_no_tails_to_report(make):
    post = make(margins="uniform", draws=5)
    post.exceedance(0.99, [0.5, -np.inf, np.inf]), post.sample(5), post.plot()
    assert "independent by construction" in str(post.summary())
    with pytest.warns(jc.ModelWarning, match="by construction"):
        assert post.interval("upper_tail_dependence") == (0, 0)
    with pytest.raises(ValueError, match="need the smooth prior"):
        _ = post.family_probabilities


def test_a_smooth_fit_saved_in_format_1_warns_in_its_far_tail():
    post = jc.load(Path(__file__).parents[2] / "released/fdb7974/smooth_known.fit")
    body, far = ([margin.ppf(t) for margin in post.settings.margins] for t in (0.8, 1 - 1e-4))
    post.exceedance(*body)
    with pytest.warns(jc.ModelWarning, match="format 1, so fit the data again"):
        post.exceedance(*far)
