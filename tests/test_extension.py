"""A new model, margin or answer needs its own code and one line elsewhere."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcopula as jc
from jaxcopula import margins, models
from jaxcopula.margins.base import MarginDraws
from jaxcopula.posterior.fits import Fit
from tests.fgm_model import FGM, FGMModel
from tests.posteriors import known_vine
from tests.support import assert_mean


@dataclass(frozen=True, eq=False)
class Squared(MarginDraws):
    def cdf(self, x, draw, strict=False):
        return x**2 + np.zeros(draw.shape)

    def quantile(self, u, draw):
        return np.sqrt(u)

    def span(self, x):
        return x**2, x**2


def first_below(fit, x, level=0.9):
    """A new answer: P(X <= x) for the first column."""
    return jc.Answer.from_draws(fit.margins[0].cdf(np.asarray(x), np.arange(fit.draw_count))[None], level)


@pytest.fixture
def with_the_model(monkeypatch):
    monkeypatch.setattr(models, "MODELS", [FGMModel, *models.MODELS])  # the one line


@pytest.mark.filterwarnings("error")
def test_a_model_gets_every_answer_the_summary_and_saving(with_the_model, tmp_path):
    u = jc.MatrixCopula([[0.8, 0.2], [0.2, 0.8]], "bernstein").sample(300)
    data, margins = {"rain": stats.expon.ppf(u[:, 0]), "flow": u[:, 1]}, (stats.expon(), stats.uniform())
    post = jc.fit(data, FGM(), margins=margins)
    theta, grid = post.copula_draws.parameters, np.linspace(-1, 1, 2001)
    weights = special.softmax(np.log1p(np.outer(grid, (1 - 2 * jc.pseudo_observations(u)).prod(1))).sum(1))
    assert_mean(theta.reshape(2, -1), weights @ grid)

    median, lean = np.log(2), -0.6 * theta  # that of the flow's density, where the rain is at its 80% quantile
    at_80 = {"rain": -np.log(0.2)}
    for answer, expected in [
        (post.exceedance({"rain": median, "flow": 0.5}), 1 / 4 + theta / 16),
        (post.return_period(median, 0.5, "or"), 1 / (3 / 4 - theta / 16)),
        (post.exceedance({"flow": 0.5}, given=at_80), 1 / 2 - lean / 4),
        (post.quantile(0.5, "flow", given=at_80), 1 / (1 + lean + np.sqrt(1 + lean**2))),
        (post.expectation(lambda flow: flow, above={"rain": median}), 1 / 2 + theta / 12),
        (post.expected_shortfall(0.9, "flow"), 0.95 + 0 * theta),
        (post.kendall_tau(), 2 * theta / 9),
    ]:
        assert_allclose(answer.draws, expected, rtol=2e-3, atol=1e-4)
    assert post.draw(3).spearman_rho() == pytest.approx(theta[3] / 3)
    with pytest.warns(jc.ModelWarning, match="at an end"):  # where an exponential margin's density is highest
        assert post.return_period(*post.design_event(10).estimate).estimate == pytest.approx(10, rel=0.01)
    assert post.check(post.draw(0), replicates=19).distance.high < 0.05 and post.log_score(data) > 0
    assert post.sample(5, given=at_80).shape == (5, 2) and len(post.plot().axes) >= 6
    assert_allclose(post.draws[..., 0, 0].ravel(), 1 / 2 + theta / 8, atol=1e-4)

    facts = post.summary().to_dict()
    assert facts["prior"] == "fgm" and facts["measures"]["spearman_rho"]["estimate"] == pytest.approx(
        theta.mean() / 3, abs=1e-3
    )
    post.transposed().save(tmp_path / "fit")
    loaded = jc.load(tmp_path / "fit").transposed()
    assert loaded.summary() == post.summary() and loaded.quantile(0.9, np.add) == post.quantile(0.9, np.add)


@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_a_model_serves_batches_and_tails(with_the_model):
    samples = stats.gumbel_r.ppf(jc.MatrixCopula([[0.8, 0.2], [0.2, 0.8]], "bernstein").sample(600)).reshape(2, 300, 2)
    batch = jc.fit_many(samples, FGM(), tails="gev")
    low, high = batch[1].quantile(0.999, 2, level=0.999)[1:]
    assert batch.mean.shape == (2, 2, 2) and low < stats.gumbel_r.ppf(0.999) < high


def test_a_margin(monkeypatch, make):
    monkeypatch.setitem(margins.KINDS, "uniform", lambda source: [Squared(name) for name in source.names])
    for fit in (make(margins="uniform", draws=2), known_vine(lambda edge: None)):
        assert fit.exceedance({1: 0.5}).estimate == pytest.approx(0.75)
        assert fit.expectation(2).estimate == pytest.approx(2 / 3, rel=1e-3)


def test_an_answer_serves_pairs_and_vines(monkeypatch, known):
    monkeypatch.setattr(Fit, "first_below", first_below, raising=False)  # the one line
    assert known.first_below(10.0).estimate == pytest.approx(1 - np.exp(-1))
    assert known_vine(lambda edge: None).first_below(0.3).median == pytest.approx(0.3)
