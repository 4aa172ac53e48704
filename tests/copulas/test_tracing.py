"""What the contract test leaves: batches of copulas, single precision, keys, and copulas that users write."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import jaxcopula as jc
from jaxcopula._core import student
from jaxcopula.copulas.bases import DeepSplines, Indicator, Refinement
from jaxcopula.families import BB7, Clayton, Frank, Gaussian, GaussianDiamond, Gumbel, Rotated, Student
from jaxcopula.hardware import Effort, compiler_options
from tests.support import SKEW

POINTS = np.random.default_rng(0).random((20, 2))
DEEP = DeepSplines(73)
BANDED = jc.MatrixCopula(73 * (np.diag(DEEP.masses) + np.outer(DEEP.masses, DEEP.masses)) / 2, DEEP)


@dataclass(frozen=True)
class Mine(jc.Copula):
    """Farlie, Gumbel and Morgenstern's, in NumPy alone."""

    theta: float

    def _cdf(self, u, v):
        return np.asarray(u) * v * (1 + self.theta * (1 - u) * (1 - v))

    def _logpdf(self, u, v):
        return np.log1p(self.theta * (1 - 2 * u) * (1 - 2 * v))

    def _hfunc1(self, u, v):
        return np.asarray(v) * (1 + self.theta * (1 - 2 * u) * (1 - v))

    def _hfunc2(self, u, v):
        return self._hfunc1(v, u)

    def kendall_tau(self):
        return 2 * self.theta / 9

    def spearman_rho(self):
        return self.theta / 3


def test_a_numpy_subclass_works_and_says_why_it_does_not_trace():
    copula = Rotated(Mine(0.7), 90)
    assert_allclose(copula.hfunc1(np.column_stack([POINTS[:, 0], copula.hinv1(jnp.array(POINTS))])), POINTS[:, 1], 1e-6)
    assert_array_equal(copula.sample(4, jax.random.key(3)), copula.sample(4, 3))
    with pytest.raises(TypeError, match="written in NumPy"):
        jax.jit(copula.logpdf)(POINTS)


@pytest.mark.parametrize("copula", [Frank(-4.0), BB7(2.0, 1.5), Student(0.5, 400.0), BANDED], ids=repr)
def test_single_precision_under_strict_settings(copula):
    def both(copula, points):
        return jnp.stack([copula.logpdf(points), copula.hinv2(points)])

    with jax.numpy_dtype_promotion("strict"), jax.debug_nans(True), jax.default_matmul_precision("bfloat16"):
        values = jax.jit(both)(copula, POINTS)
    assert values.dtype == np.float32
    assert_allclose(values, [copula.logpdf(POINTS), copula.hinv2(POINTS)], atol=3e-5)


def test_a_batch_of_parameters_may_cross_branches_and_leave_the_range(x64):
    thetas = np.array([-0.5, 0.0, 0.3, 4.0])
    total = jax.jit(jax.value_and_grad(lambda t: jax.vmap(lambda one: Clayton(one).cdf(POINTS))(t).sum()))
    value, gradient = total(thetas)
    sums = np.array([[Clayton(theta + step).cdf(POINTS).sum() for theta in thetas] for step in (-1e-6, 0, 1e-6)])
    assert_allclose(value, sums[1].sum())
    assert_allclose(gradient, (sums[2] - sums[0]) / 2e-6, rtol=1e-6)
    assert np.isnan(total(thetas - 1)[0])


def test_second_derivatives_of_the_cdf_give_the_density(x64):
    assert_allclose(jax.jit(jax.hessian(Gumbel(2.5).cdf))(POINTS[0])[0, 1], Gumbel(2.5).pdf(POINTS[0]))


def test_matrices_as_traced_arguments():
    matrices = np.array([SKEW, np.transpose(SKEW), np.multiply(SKEW, 1.1)])
    values = jax.jit(jax.vmap(lambda p: jc.MatrixCopula(p).cdf_grid(*POINTS.T)))(matrices)
    assert_allclose(values[:2], [jc.MatrixCopula(p).cdf_grid(*POINTS.T) for p in matrices[:2]], atol=1e-6)
    assert np.isnan(values[2]).all()


@pytest.mark.parametrize("copula", [Gumbel(2.0), jc.MatrixCopula(SKEW)], ids=repr)
def test_a_copula_that_jax_returns_is_checked_and_evaluated_by_numpy(copula):
    returned = jax.device_put(copula)
    values = returned.logpdf(jnp.array(POINTS))
    assert isinstance(values, np.ndarray) and values.dtype == np.float64
    assert_allclose(values, copula.logpdf(POINTS), atol=1e-5)
    assert returned.kendall_tau() == pytest.approx(copula.kendall_tau())
    with pytest.raises(ValueError, match="one number|under vmap"):
        jax.tree.map(lambda leaf: np.stack([leaf] * len(POINTS)), copula).cdf(POINTS)


@pytest.mark.parametrize("copula", [Rotated(GaussianDiamond(0.8), 90), BANDED], ids=repr)
def test_a_key_gives_one_sample_inside_jit_and_out(copula):
    inside = jax.jit(lambda key: copula.sample(50, key))(jax.random.key(4))
    assert_allclose(inside, copula.sample(50, jax.random.key(4)), atol=1e-5)
    assert_array_equal(copula.sample(50, jax.random.PRNGKey(4)), copula.sample(50, jax.random.key(4)))


def test_a_sample_is_differentiable_in_the_parameter():
    slope = jax.jit(jax.grad(lambda theta: 12 * (Gaussian(theta).sample(20_000) - 0.5).prod(1).mean()))(0.5)
    assert slope == pytest.approx(3 / np.pi / np.sqrt(1 - 0.25**2), abs=0.03)  # of Spearman's rho


def test_students_law_is_scipys_at_any_depth(x64):
    p = jnp.array([1e-60, 1e-12, 1e-3, 0.1, 0.45, 0.5])
    for df in (1.0, 2.5, 30.0, 1e6):
        t = student.lower_quantile(df, p)
        assert_allclose([special.stdtr(df, t), student.cdf(df, t)], [p, p], rtol=1e-11)


@pytest.mark.parametrize(
    "basis", [Indicator(1), Indicator(7), Indicator(4096), Refinement((255, 256)), DeepSplines(517)]
)
def test_the_look_up_finds_the_cell_that_a_search_does(basis):
    edges = basis.breaks
    u = np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, 1), np.random.default_rng(0).random(10**4)])
    assert_array_equal(basis.cell(u), np.searchsorted(edges[1:-1], u))


MEASURED = [
    *(Clayton(-0.4), Gumbel(2.5), Frank(-4.0), Frank(0.01), Gaussian(0.6), Student(-0.5, 4.0), GaussianDiamond(0.7)),
    *(BB7(2.0, 1.5), jc.families.BB8(5.0, 0.8), Rotated(jc.families.Tawn(3.0, 0.4, 0.9), 90), jc.MatrixCopula(SKEW)),
]


def measures(copula):
    tails = copula.lower_tail_dependence(), copula.upper_tail_dependence()
    return copula.kendall_tau(), copula.spearman_rho(), copula.blomqvist_beta(), *tails


@pytest.mark.parametrize("copula", MEASURED, ids=repr)
def test_rank_correlations_trace_in_single_precision(copula):
    stacked = jax.tree.map(lambda leaf: np.stack([leaf] * 2), copula)
    found = jax.jit(jax.vmap(measures), compiler_options=compiler_options("cpu", Effort.LEAST))(stacked)
    assert_allclose(np.transpose(found), [measures(copula)] * 2, atol=2e-5)


def test_a_rank_correlation_has_its_gradient_and_is_nan_out_of_range():
    assert jax.grad(lambda theta: Gumbel(theta).kendall_tau())(2.0) == pytest.approx(1 / 4)
    slope = (Frank(3.001).spearman_rho() - Frank(2.999).spearman_rho()) / 0.002
    assert jax.jit(jax.grad(lambda theta: Frank(theta).spearman_rho()))(3.0) == pytest.approx(slope, rel=1e-3)
    assert np.isnan(jax.jit(lambda theta: Gumbel(theta).kendall_tau())(0.5))


@pytest.mark.parametrize("n", [40, 300])
@pytest.mark.filterwarnings("ignore::jaxcopula.DataWarning")
def test_ranks_and_counts_trace_with_ties_and_gaps(n, x64):
    samples = np.round(jc.MatrixCopula(SKEW).sample(2 * n).reshape(2, n, 2) * [[[20, 1000]]]) / [[[20, 1000]]]
    samples[0, 3, 0] = samples[1, 5, 1] = np.nan

    def results(rows):
        return jc.pseudo_observations(rows), jc.cell_counts(rows, 4), jc.cell_counts(rows, 3, "uniform")

    for traced, *plain in zip(jax.jit(jax.vmap(results))(samples), *map(results, samples), strict=True):
        assert_allclose(traced, plain, atol=1e-12)
