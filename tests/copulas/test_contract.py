"""What every copula promises. The exemptions: some have no density, and the frequentist estimators do not trace."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcopula as jc
from jaxcopula._core.dispatch import is_numeric
from jaxcopula.copulas.bases import Refinement
from jaxcopula.estimators import deheuvels, empirical_beta, gaussian_kernel
from jaxcopula.families import (
    BB1,
    BB6,
    BB7,
    BB8,
    Clayton,
    Frank,
    Gaussian,
    GaussianCross,
    GaussianDiamond,
    Gumbel,
    Joe,
    Rotated,
    Student,
    Tawn,
)
from jaxcopula.hardware import Effort, compiler_options
from tests.support import SKEW

# The second column is a lopsided, non-monotone function of the first, so swapped axes show.
_x, _noise = np.random.default_rng(0).normal(size=(2, 41))
DATA = np.column_stack([_x, np.abs(_x + 0.6) + 0.3 * _noise])
TIED = np.round(DATA * [1, 2])

MIXED = Refinement((2, 3))

THETAS = {
    Clayton: [-1, -0.7, -0.3, 0, 1e-9, 2, 300],
    Gumbel: [1, 1 + 1e-9, 3, 300],
    Frank: [-900, -4, 0, 1e-9, 10, 900],
    Gaussian: [-1, -0.6, 0, 0.9999, 1],
    GaussianCross: [-1, 0.8, 1],
    GaussianDiamond: [-0.5, 0.9, 1],
    Joe: [1, 2.5, 200],
}
OTHERS = [
    *(Student(*pair) for pair in [(0.5, 4), (-0.95, 1), (0, 2.5), (0.3, 500)]),
    *(BB1(*pair) for pair in [(0.6, 1.6), (1e-6, 1), (20, 10)]),
    *(BB6(*pair) for pair in [(1.5, 2), (1, 1), (12, 9)]),
    *(BB7(*pair) for pair in [(2, 1.5), (1, 1e-6), (30, 40)]),
    *(BB8(*pair) for pair in [(5, 0.8), (3, 1), (60, 0.1)]),
    *(Tawn(*triple) for triple in [(4, 0.9, 0.5), (1, 0.3, 1), (100, 0.2, 1)]),
    *(Rotated(Tawn(3, 0.4, 0.9), degrees) for degrees in (0, 90, 180, 270)),
]
PARAMETRIC = {
    **{repr(family(theta)): partial(family, theta) for family, thetas in THETAS.items() for theta in thetas},
    **{repr(one): partial(replace, one) for one in OTHERS},
}
COPULAS = {
    **PARAMETRIC,
    "checkerboard": lambda: jc.MatrixCopula(SKEW),
    "bernstein": lambda: jc.MatrixCopula(SKEW, "bernstein"),
    "mixture of orders": lambda: jc.MatrixCopula((MIXED.embed(np.eye(2)) + MIXED.embed(SKEW)) / 2, MIXED),
    "projection": lambda: jc.project(Clayton(-0.5), 7),
    "mle": lambda: jc.max_likelihood(DATA),
    "jeffreys": lambda: jc.fit(DATA, "jeffreys").copula,
    "smooth": lambda: jc.fit(DATA).copula,
    "deheuvels": lambda: deheuvels(DATA),
    "deheuvels-tied": lambda: deheuvels(TIED),
    "kernel": lambda: gaussian_kernel(DATA),
    "kernel-tied": lambda: gaussian_kernel(TIED, bandwidth=(0.3, 0.5)),
    "beta": lambda: empirical_beta(DATA),
    "beta-tied": lambda: empirical_beta(TIED),
}
NO_DENSITY = {
    "Clayton(-1.0)",
    "Gaussian(-1.0)",
    "Gaussian(1.0)",
    "GaussianCross(-1.0)",
    "GaussianCross(1.0)",
    "GaussianDiamond(1.0)",
}

# Irrational steps keep finite differences off the cell edges and diagonals, where derivatives jump.
POINTS = np.outer(np.arange(1, 61), np.sqrt([2, 3])) % 1
NODES = np.array([0, 1e-300, 1e-12, 1e-4, *np.arange(1, 12) / 12, 1 - 1e-4, 1 - 1e-12, 1 - 2**-53, 1])
GRID = np.stack(np.meshgrid(NODES, NODES, indexing="ij"), axis=-1)
STEPS = 1e-7 * np.eye(2)
STANDARD_ERRORS = 5

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module", params=COPULAS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def copula(name):
    return COPULAS[name]()


@pytest.fixture(scope="module")
def methods(name, copula):
    densities = [] if name in NO_DENSITY else [copula.pdf, copula.logpdf]
    return [copula.cdf, copula.hfunc1, copula.hfunc2, copula.hinv1, copula.hinv2, *densities]


def derivative(function, axis):
    return (function(POINTS + STEPS[axis]) - function(POINTS - STEPS[axis])) / (2 * STEPS[axis, axis])


def test_edges_and_corners_are_exact(copula):
    for table in (copula.cdf(GRID), copula.cdf(GRID).T, copula.cdf_grid(NODES, NODES)):
        assert_array_equal(table[[0, -1]], [0 * NODES, NODES])
    for table in (copula.hfunc1(GRID).T, copula.hinv1(GRID).T, copula.hfunc2(GRID), copula.hinv2(GRID)):
        assert (table[0] == 0).all() and (table[-1] == 1).all()


def test_nothing_is_nan(methods):
    for method in methods:
        assert (method(GRID) < np.inf).all(), method.__name__


def test_margins_are_uniform(copula):
    # The cdf is pinned on the edges, so look at the conditional laws: each must reach all its mass, and over
    # a random condition they must average to the uniform law.
    u = np.random.default_rng(0).random(2000)
    for level in (0.2, 0.7):
        points = np.column_stack([u, np.full_like(u, level)])
        for values in (copula.hfunc1(points), copula.hfunc2(points[:, ::-1])):
            assert abs(values.mean() - level) <= STANDARD_ERRORS * values.std() / np.sqrt(len(u)) + 1e-12
    near_one = np.column_stack([POINTS[:, 0], np.full(len(POINTS), 1 - 1e-12)])
    assert_allclose([copula.hfunc1(near_one), copula.hfunc2(near_one[:, ::-1])], 1, atol=1e-6)


def test_rectangles_have_no_negative_mass(copula):
    nodes = np.union1d(NODES, POINTS[:30])
    assert np.diff(np.diff(copula.cdf_grid(nodes, nodes), axis=0), axis=1).min() > -1e-14


def test_cdf_grid_is_the_cdf(copula):
    assert_allclose(copula.cdf_grid(NODES, NODES[3:]), copula.cdf(GRID[:, 3:]), rtol=0, atol=1e-14)


@pytest.mark.parametrize("axis", [0, 1])
def test_h_function_is_the_derivative_of_the_cdf(copula, axis):
    assert_allclose((copula.hfunc1, copula.hfunc2)[axis](POINTS), derivative(copula.cdf, axis), rtol=0, atol=1e-7)


@pytest.mark.parametrize("axis", [0, 1])
def test_h_inverse_is_where_the_h_function_crosses(copula, axis):
    function, inverse = ((copula.hfunc1, copula.hinv1), (copula.hfunc2, copula.hinv2))[axis]
    below, above, quantile = POINTS.copy(), POINTS.copy(), inverse(POINTS)
    below[:, 1 - axis], above[:, 1 - axis] = np.maximum(quantile - 1e-10, 0), np.minimum(quantile + 1e-10, 1)
    assert (function(below) <= POINTS[:, 1 - axis] + 1e-12).all()
    assert (function(above) >= POINTS[:, 1 - axis] - 1e-12).all()


def test_density_is_the_mixed_derivative_of_the_cdf(name, copula):
    if name in NO_DENSITY:
        for method in (copula.pdf, copula.logpdf):
            with pytest.raises(ValueError, match="no density"):
                method(POINTS)
        return
    assert_allclose(copula.pdf(POINTS), derivative(copula.hfunc1, 1), rtol=1e-6, atol=1e-6)
    assert_allclose(copula.pdf(POINTS), derivative(copula.hfunc2, 0), rtol=1e-6, atol=1e-6)


def test_samples_follow_the_cdf_and_the_rank_correlations(copula):
    n, nodes = 10_000, np.arange(1, 8) / 7
    sample = copula.sample(n, seed=0)
    assert ((sample >= 0) & (sample <= 1)).all()
    first, second = (np.less_equal.outer(column, nodes).astype(float) for column in sample.T)
    p = copula.cdf_grid(nodes, nodes)
    # The 1 / n keeps the bound valid where the expected count is too small for a normal approximation.
    assert (np.abs(first.T @ second / n - p) <= STANDARD_ERRORS * (np.sqrt(p * (1 - p) / n) + 1 / n)).all()
    tau, rho = 4 * copula.cdf(sample[:4000]) - 1, 12 * (sample - 0.5).prod(axis=1)
    for terms, exact in ((tau, copula.kendall_tau()), (rho, copula.spearman_rho())):
        assert abs(terms.mean() - exact) <= STANDARD_ERRORS * terms.std() / np.sqrt(len(terms)) + 1e-12


def test_the_seed_decides_the_sample(copula):
    assert_array_equal(copula.sample(5, seed=3), copula.sample(5, seed=3))
    assert (copula.sample(5, seed=3) != copula.sample(5, seed=4)).all()


def test_a_value_does_not_depend_on_its_batch(methods):
    points = np.vstack([POINTS, [[0, 0], [1, 1], [1e-9, 0.5]]])
    for method in methods:
        assert_allclose([method(points[i]) for i in (7, -1)], method(points)[[7, -1]], rtol=1e-13, atol=1e-15)


def test_shapes(copula, methods):
    for method in methods:
        for shape in ((), (0,), (2, 3)):
            result = method(np.full((*shape, 2), 0.25, np.float32))
            assert (result.shape, result.dtype) == (shape, np.float64)
    assert copula.cdf_grid([], [0.5]).shape == (0, 1)
    assert [copula.sample(n).shape for n in (0, 1)] == [(0, 2), (1, 2)]


def test_bad_points_are_refused(copula, methods):
    masked = np.ma.array([0.5, 0.5], mask=[True, False])
    for method in methods:
        for bad in ([-0.1, 0.5], [0.5, 1.1], [np.nan, 0.5], [0.5, np.inf], masked, 0.5, np.full((2, 3), 0.5)):
            with pytest.raises(ValueError, match=r"in \[0, 1\]|shape"):
                method(bad)
    with pytest.raises(ValueError, match="at least 0"):
        copula.sample(-1)


# Under JAX's transformations. One program serves all the members of a family, which is an argument.

TRACED = ("cdf", "hfunc1", "hfunc2", "hinv1", "hinv2", "pdf", "logpdf")
# On a diagonal or in the middle, formulas change branch.
INTERIOR = np.vstack([POINTS, [[0.3, 0.3], [0.8, 0.8], [0.5, 0.8], [0.2, 0.5]]])
CORNERS = np.resize([[1e-6, 1e-6], [2e-6, 1 - 1e-6], [1 - 1e-6, 2e-6], [1 - 1e-6, 1 - 1e-6]], INTERIOR.shape)
EDGES = np.resize([(u, v) for u in (0, 1e-12, 0.3, 1) for v in (0, 1e-300, 0.6, 1)], INTERIOR.shape)
INVALID = np.resize([[1.5, 0.5], [np.nan, 0.5], [0.5, -1e-9]], INTERIOR.shape)
STEP = 1e-7

# Each parametric family's program takes seconds to compile.
slow_if_parametric = pytest.mark.parametrize(
    "name", [pytest.param(one, marks=pytest.mark.slow if one in PARAMETRIC else ()) for one in COPULAS], indirect=True
)


@partial(jax.jit, compiler_options=compiler_options("cpu", Effort.LEAST))
def transformed(copula, points, weights):
    """Each method at each point, and the gradient of their weighted sum in the copula and in the points."""

    def outputs(copula, points):
        return jax.numpy.stack([getattr(copula, method)(points) for method in TRACED])

    values, pull_back = jax.vjp(jax.vmap(outputs, (None, 0), 1), copula, points.reshape(2, -1, 2))
    in_copula, in_points = pull_back(weights.reshape(values.shape))
    return values.reshape(weights.shape), in_copula, in_points.reshape(-1, 2)


def traced(copula, points, method=None, weights=1.0):
    if not is_numeric(copula):
        pytest.skip("written in NumPy")
    chosen = np.array([method in (None, one) for one in TRACED])[:, None] * np.ones(len(points)) * weights
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, transformed(jax.tree.map(np.asarray, copula), points, chosen))


def differences(values_at):
    """The central ones, where the function is smooth at their scale: both sides agree, and so does a longer step."""
    far_below, below, here, above, far_above = (values_at(k * STEP) for k in range(-2, 3))
    with np.errstate(invalid="ignore"):
        central, longer = (above - below) / (2 * STEP), (far_above - far_below) / (4 * STEP)
        no_kink = np.abs(above - 2 * here + below) / STEP < 1e-2 * np.abs(central) + 1e-5
        smooth = no_kink & (np.abs(central - longer) < 3e-5 * np.abs(central) + 3e-6)
        return np.where(smooth, central, 0), smooth


@slow_if_parametric
def test_traced_values_are_numpys_and_nan_where_it_refuses(name, copula, methods):
    for points in (INTERIOR, CORNERS, EDGES):
        values = dict(zip(TRACED, traced(copula, points)[0], strict=True))
        for method in methods if points is INTERIOR else [one for one in methods if one.__name__ != "logpdf"]:
            assert_allclose(values[method.__name__], method(points), rtol=1e-7, atol=1e-9, err_msg=method.__name__)
        assert np.isnan(values["logpdf"]).all() == (name in NO_DENSITY)
    assert np.isnan(traced(copula, INVALID)[0]).all()


@slow_if_parametric
def test_gradients_are_finite_inside_the_square(name, copula):
    for points in (INTERIOR, CORNERS, np.full(INTERIOR.shape, 0.5)) if name not in NO_DENSITY else ():
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(traced(copula, points)[1:]))


@pytest.mark.parametrize("axis", [0, 1])
@slow_if_parametric
def test_gradients_in_the_points_are_finite_differences(name, copula, axis):
    slopes, smooth = differences(lambda step: traced(copula, INTERIOR + step * np.eye(2)[axis])[0])
    for method, slope, where in zip(TRACED, slopes, smooth, strict=True) if name not in NO_DENSITY else ():
        assert where.sum() >= 10, method
        exact = traced(copula, INTERIOR, method)[2][:, axis]
        assert_allclose(exact[where], slope[where], rtol=1e-4, atol=1e-5, err_msg=method)
        if method == "cdf":
            assert_allclose(exact, (copula.hfunc1, copula.hfunc2)[axis](INTERIOR), atol=1e-9)


@slow_if_parametric
def test_gradients_in_the_parameters_are_finite_differences(name, copula):
    traced(copula, INTERIOR)
    rng = np.random.default_rng(1)
    direction = jax.tree.map(
        lambda leaf: rng.uniform(0.5, 1, np.shape(leaf)) * (leaf if np.ndim(leaf) else 1 + abs(leaf)), copula
    )
    slopes, smooth = differences(
        lambda step: traced(jax.tree.map(lambda leaf, way: leaf + step * way, copula, direction), INTERIOR)[0]
    )
    if name in NO_DENSITY or not smooth[0].any():
        pytest.skip("on the edge of the parameters' range")
    for method, slope, where in zip(TRACED, slopes, smooth, strict=True):
        weights = where * rng.normal(size=len(where))
        gradient = traced(copula, INTERIOR, method, weights)[1]
        exact = sum(map(np.vdot, jax.tree.leaves(gradient), jax.tree.leaves(direction)))
        assert where.sum() >= 10 and abs(exact - weights @ slope) < 1e-5 * (1 + np.abs(slope).sum()), method


def test_a_key_gives_a_sample_of_the_same_law(copula):
    n, nodes = 4000, np.array([0.2, 0.5, 0.9])
    first, second = (np.less_equal.outer(column, nodes) for column in copula.sample(n, jax.random.key(0)).T)
    p = copula.cdf_grid(nodes, nodes)
    assert (
        np.abs(first.T.astype(float) @ second / n - p) <= STANDARD_ERRORS * (np.sqrt(p * (1 - p) / n) + 1 / n)
    ).all()
