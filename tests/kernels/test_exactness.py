"""The samplers against reference values, closed forms and calibration."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc
from tests.support import (
    REFERENCES,
    STANDARD_ERRORS,
    assert_calibrated,
    assert_doubly_stochastic,
    assert_mean,
    reference_id,
    uniform_m3,
)

RUN = {"chains": 64, "draws": 600, "progress": False}  # one block shape throughout, so that programs are shared
HELMERT = RUN | {"kernel": "helmert", "thin": 10, "warmup": 1500}
pytestmark = pytest.mark.filterwarnings("error::jaxcopula.ConvergenceWarning")


def assert_matches(posterior, case):
    assert_doubly_stochastic(posterior.draws, 1e-9 if posterior.settings.dtype == "float64" else 1e-5)
    assert_mean(posterior.draws.astype(float), case["mean"], case["mcse"])
    sd = np.array(case["sd"])
    squares = (posterior.draws - np.array(case["mean"])) ** 2
    # The reference's variance is as uncertain, relative to its mean's error, as ours would be.
    assert_mean(squares, sd**2, squares.std((0, 1)) * np.array(case["mcse"]) / sd)


@pytest.mark.parametrize("case", REFERENCES, ids=reference_id)
def test_the_tuned_kernel_matches_the_references(case):
    assert_matches(jc.sample_posterior(case["counts"], case["prior"], **RUN), case)


@pytest.mark.parametrize("case", [c for c in REFERENCES if len(c["counts"]) == 4], ids=reference_id)
def test_the_papers_kernel_matches_the_references(case):
    assert_matches(jc.sample_posterior(case["counts"], case["prior"], **HELMERT | {"thin": 50}), case)


@pytest.mark.parametrize("case", [c for c in REFERENCES if len(c["counts"]) == 6][::2], ids=reference_id)
def test_float32_matches_the_references(case):
    posterior = jc.sample_posterior(case["counts"], case["prior"], dtype="float32", **RUN)
    assert posterior.draws.dtype == np.float32
    assert_matches(posterior, case)


@pytest.mark.parametrize("counts", [[[0, 0], [0, 0]], [[7, 1], [3, 2]], [[90, 0], [0, 0]], [[500, 0], [300, 0]]])
@pytest.mark.parametrize(
    ("prior", "half", "run"), [("jeffreys", 0.5, RUN), ("uniform", 1, RUN), ("jeffreys", 0.5, HELMERT | {"thin": 200})]
)
def test_the_beta_law_at_m_2(counts, prior, half, run):
    law = stats.beta(np.trace(counts) + half, np.sum(counts) - np.trace(counts) + half)
    levels = np.array([0.02, 0.25, 0.5, 0.9])
    draws = jc.sample_posterior(counts, prior, **run).draws[..., 0, 0]
    assert_mean((draws[..., None] < law.ppf(levels)) * 1.0, levels)


@pytest.mark.parametrize("run", [RUN | {"draws": 6000}, HELMERT | {"draws": 6000, "thin": 2}], ids=["auto", "helmert"])
def test_the_ball_probability(run):
    assert_mean(jc.polytope.in_inscribed_ball(jc.sample_prior(4, "uniform", **run).draws) * 1.0, 0.0026994)


def test_simulation_based_calibration():
    rng = np.random.default_rng(0)
    truths = uniform_m3(2000, rng)
    counts = rng.multinomial(25, truths.reshape(-1, 9) / 3).reshape(-1, 3, 3)
    draws = jc.sample_posterior(counts, "uniform", chains=1, draws=100, thin=10).draws[:, 0]
    assert_calibrated(truths, draws)
    assert_calibrated((counts * np.log(truths)).sum((1, 2)), (counts[:, None] * np.log(draws)).sum((2, 3)))


@pytest.mark.slow
def test_simulation_based_calibration_under_the_jeffreys_prior():
    truths = jc.sample_prior(4, **HELMERT | {"draws": 30, "thin": 500}).draws.reshape(-1, 4, 4)
    counts = np.random.default_rng(0).multinomial(40, truths.reshape(-1, 16) / 4).reshape(-1, 4, 4)
    draws = jc.sample_posterior(counts, chains=1, draws=100, thin=10).draws[:, 0]
    assert_calibrated(truths, draws)
    assert_calibrated((counts * np.log(truths)).sum((1, 2)), (counts[:, None] * np.log(draws)).sum((2, 3)))


def test_a_sharp_prior_of_the_users_with_a_hard_constraint():
    def log_prior(p):
        return jnp.where(p[0, 1] > p[1, 0] + 0.1, -(((p[2, 2] - 0.7) / 0.05) ** 2) / 2, -jnp.inf)

    counts, pool = np.array([[2, 0, 1], [0, 1, 0], [1, 0, 0]]), uniform_m3(300_000, np.random.default_rng(0))
    weights = (
        (pool[:, 0, 1] > pool[:, 1, 0] + 0.1) * stats.norm.pdf(pool[:, 2, 2], 0.7, 0.05) * (pool**counts).prod((1, 2))
    )
    mean = np.average(pool, 0, weights)
    error = np.sqrt(np.tensordot(weights**2, (pool - mean) ** 2, 1)) / weights.sum()
    assert_mean(jc.sample_posterior(counts, log_prior, **RUN | {"warmup": 300, "thin": 4}).draws, mean, error)


def hard_tables(m):
    column = np.outer(np.ones(m), np.eye(m)[0])
    return {"no data": 0 * column, "comonotone": np.eye(m) / m, "one column": column / m, "triangle": np.tri(m) / m**2}


@pytest.mark.parametrize("m", [2, 3, 6])
@pytest.mark.parametrize("n", [100, 10**7])
def test_no_chain_sticks(m, n):
    for table in hard_tables(m).values():
        posterior = jc.sample_posterior(table * n, **RUN)
        assert_doubly_stochastic(posterior.draws)
        assert posterior.ess().min() > 0.05 * 64 * 600


def test_draws_stay_in_the_polytope_at_m_64():
    for table in hard_tables(64).values():
        with warnings.catch_warnings(action="ignore", category=jc.ConvergenceWarning):
            draws = jc.sample_posterior(table * 10**7, chains=2, draws=20, warmup=30).draws
        assert_doubly_stochastic(draws)
        assert (draws[:, 0] != draws[:, -1]).any()


@pytest.mark.slow
def test_the_large_matrix_path_agrees_with_the_rectangle_kernel(x64):
    rectangle, counts = jc.kernels.rectangle, jc.cell_counts(jc.families.Clayton(1.0).sample(60), 9)
    target = rectangle.prepare(np.repeat(counts[..., None], 400, -1))

    def step(state, key):
        return rectangle.step(jax.random.split(key, 400), state, target)[0], None

    ends = np.asarray(
        jax.lax.scan(step, rectangle.init(None, target), jax.random.split(jax.random.key(0), 600))[0].matrix
    )
    posterior = jc.sample_posterior(counts, draws=1000)
    assert_mean(posterior.draws, ends.mean(-1), posterior.running.sd / np.sqrt(400))
    radii = jc.polytope.radius(np.moveaxis(ends, -1, 0))
    assert_allclose(jc.polytope.radius(posterior.draws).mean(), radii.mean(), atol=STANDARD_ERRORS * radii.std() / 19)
