"""Fits whose every draw is a known copula, over rows that come from it or from another."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special

import jaxcopula as jc
from jaxcopula.data.dataset import Dataset, observe
from jaxcopula.data.design import About
from jaxcopula.families import Clayton, Gaussian
from tests.posteriors import build, known_vine, smooth_draws

pytestmark = pytest.mark.filterwarnings("error")
TRUE, WRONG = Clayton(3.0), Gaussian(0.0)
ROWS = TRUE.sample(2000)


def certain(copula, rows=ROWS, **about):
    post = build(margins="uniform", copula_draws=smooth_draws([copula] * 2), draws=1)
    return replace(post, observations=observe(rows, About(**about), quiet=True))


QUESTIONS = [
    lambda fit: fit.exceedance({1: 0.8, 2: [0.1, 0.3]}, side={2: "lower"}),
    lambda fit: fit.return_period({1: 0.1, 2: 0.1}, "or", side="lower"),
    lambda fit: fit.exceedance({2: 0.5}, above={1: 0.05}, below={1: 0.2}),
    lambda fit: fit.quantile([0.5, 0.9], 2, below={1: 0.2}),
    lambda fit: fit.quantile(0.9, lambda rows: rows[:, 0] - rows[:, 1]),
]


@pytest.mark.parametrize("ask", [*QUESTIONS, lambda fit: fit.isoline(50, side="lower", points=3)])
def test_only_a_wrong_model_is_contradicted(ask):
    ask(certain(TRUE))
    with pytest.warns(jc.ModelWarning, match="the rows contradict this answer"):
        ask(certain(WRONG))


def test_the_warning_gives_the_count():
    inside, stated = ((ROWS[:, 0] > 0.8) & (ROWS[:, 1] <= 0.3)).sum(), (ROWS[:, 0] > 0.8).sum()
    with pytest.warns(
        jc.ModelWarning, match=f"in {inside} of the {stated} rows that meet the conditions, .* 0.3 to 0.3"
    ):
        certain(WRONG).exceedance({2: 0.3}, side="lower", above={1: 0.8})


@pytest.mark.parametrize("ask", QUESTIONS[:4])
def test_a_vine_counts_the_rows_that_have_the_columns(ask):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((2000, 4)) < 0.3, np.nan, np.column_stack([ROWS, rng.random((2000, 2))]))
    vine = known_vine(lambda edge: None)
    ask(replace(vine, table=Dataset(values[:, ::-1], vine.names)))
    with pytest.warns(jc.ModelWarning, match="the rows contradict"):
        ask(replace(vine, table=Dataset(values, vine.names)))


def designed(kind, rng):
    """Rows from Gaussian(0.6) whose plain count would mislead, with the arguments that describe them."""
    normals = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 6000)
    if kind == "serial":
        return special.ndtr(signal.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], normals, axis=0)[300:]), {"serial": True}
    u = special.ndtr(normals)
    if kind == "weights":
        chances = np.where(u.min(1) > 0.7, 0.05, 0.8)
        return u[kept := rng.random(len(u)) < chances], {"weights": 1 / chances[kept]}
    if kind == "frequencies":
        cells, counts = np.unique((np.floor(40 * u) + 0.5) / 40, axis=0, return_counts=True)
        return cells, {"frequencies": counts}
    lower, upper = rng.uniform(0, 0.3, u.shape), rng.uniform(0.6, 1.5, u.shape)
    return np.clip(u, lower, upper), {"censored": 1 * (u > upper) - (u < lower)}


@pytest.mark.parametrize("kind", ["serial", "weights", "frequencies", "censored"])
def test_the_design_is_allowed_for(kind):
    rng, grid, post = np.random.default_rng(0), np.array([0.1, 0.5, 0.75, 0.9]), certain(Gaussian(0.6))
    for _ in range(20):
        rows, about = designed(kind, rng)
        fit = replace(post, observations=observe(rows, About(**about)))
        fit.exceedance(grid, grid[:, None])
        fit.exceedance({2: grid}, above={1: 0.75})
        if kind != "frequencies":  # rounded rows do contradict the quantiles of a continuous margin
            fit.quantile(grid, 2, below={1: 0.5})
    with pytest.warns(jc.ModelWarning, match="the rows contradict"):
        certain(Gaussian(-0.95), rows, **about).exceedance(0.5, 0.5)
    with pytest.warns(jc.ModelWarning, match="the rows contradict"):
        certain(Gaussian(0.6), rows).exceedance(grid, grid[:, None])


def test_a_gap_too_small_to_matter_is_let_pass():
    cells, counts = [[0.25, 0.25], [0.25, 0.75], [0.75, 0.25], [0.75, 0.75]], np.array([102, 98, 98, 102]) * 10**6
    certain(WRONG, cells, frequencies=counts).exceedance(0.5, 0.5)
