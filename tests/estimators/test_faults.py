"""Faults that copula libraries have shipped, tried on every estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcopula as jc
from jaxcopula._core.checks import DataWarning
from jaxcopula.estimators import deheuvels, empirical_beta, gaussian_kernel


def bayes(**arguments):
    return lambda data: jc.fit(data, **arguments).copula


SHORT = {"chains": 2, "draws": 20, "warmup": 30, "thin": 2}
ESTIMATORS = {
    "deheuvels": deheuvels,
    "kernel": gaussian_kernel,
    "beta": empirical_beta,
    "mle": jc.max_likelihood,
    "smooth": bayes(draws=25),
    "jeffreys": bayes(prior="jeffreys"),
    "rank": bayes(prior="uniform", m=3, margins="rank", **SHORT),
    "bernstein": bayes(m=8, basis="bernstein", **SHORT | {"warmup": 300}),
    "permutations": bayes(prior="permutations", m=3, **SHORT),
    "average": bayes(prior="uniform", m="average", m_max=3),
}

# A prime number of rows, which no grid divides, of whole numbers, which every dtype holds exactly.
_x, _noise = np.random.default_rng(0).normal(size=(2, 37))
DATA = np.round(1000 * np.column_stack([_x, np.abs(_x + 0.6) + 0.3 * _noise]))
TIED = np.round(DATA / 700)
AWKWARD = {
    "plain": DATA,
    "tied": TIED,
    "identical columns": DATA[:, [0, 0]],
    "five rows": DATA[:5],
    "mostly zeros": np.column_stack([DATA[:, 0], np.where(np.arange(37) < 3, DATA[:, 1], 0)]),
}
NODES = np.linspace(0, 1, 14)

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::jaxcopula.ModelWarning", "ignore::jaxcopula.ConvergenceWarning"
)


@pytest.fixture(scope="module", params=ESTIMATORS)
def estimator(request):
    return ESTIMATORS[request.param]


@pytest.fixture(scope="module")
def expected(estimator):
    return table(estimator(DATA))


@pytest.fixture(scope="module", params=AWKWARD)
def fitted(request, estimator):
    return estimator(AWKWARD[request.param])


def table(copula):
    return copula.cdf_grid(NODES, NODES)


def assert_same(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-12)


def test_shuffling_tied_rows_changes_nothing(estimator):
    assert_same(table(estimator(np.random.default_rng(0).permutation(TIED))), table(estimator(TIED)))


@pytest.mark.parametrize("kind", ["nan", "none", "masked", "nullable"])
def test_a_missing_value_is_dropped_and_not_ranked(estimator, expected, kind):
    padded = np.vstack([[np.nan, -5000], DATA, [-5000, np.nan]])
    missing = np.isnan(padded)
    data = {
        "nan": padded,
        "none": np.where(missing, None, padded).tolist(),
        "masked": np.ma.array(np.where(missing, 1e9, padded), mask=missing),
        "nullable": pd.DataFrame(padded).astype("Int64"),
    }[kind]
    with pytest.warns(DataWarning, match="dropped 2 of 39"):
        assert_same(table(estimator(data)), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.int16, np.int64, object])
def test_the_dtype_does_not_matter(estimator, expected, dtype):
    assert_same(table(estimator(DATA.astype(dtype))), expected)


def test_transposed_input_is_refused(estimator):
    for data in (DATA.T, DATA.T.tolist()):
        with pytest.raises(ValueError, match="transposed"):
            estimator(data)


def test_hopeless_input_is_refused_by_name(estimator):
    with pytest.raises(ValueError, match="too few rows"):
        estimator(DATA[:2])
    with pytest.raises(ValueError, match="constant"):
        estimator(DATA * [1, 0])


def test_no_row_is_discarded(estimator, expected):
    moved = DATA.copy()
    moved[-1, 1] = 9000 if DATA[-1, 1] < np.median(DATA[:, 1]) else -9000
    assert np.abs(table(estimator(moved)) - expected).max() > 1e-4


def test_corners_are_right(fitted):
    corners = [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert_array_equal(fitted.cdf(corners), [0, 0, 0, 1])
    for method in (fitted.pdf, fitted.hfunc1, fitted.hfunc2, fitted.hinv1, fitted.hinv2):
        assert np.isfinite(method(corners)).all()


def test_no_rectangle_has_negative_mass(fitted):
    assert np.diff(np.diff(table(fitted), axis=0), axis=1).min() > -1e-14


def test_a_value_does_not_depend_on_its_batch(fitted):
    assert_same(fitted.cdf(NODES[[3, 8]]), table(fitted)[3, 8])


def test_margins_are_uniform(fitted):
    # The cdf is pinned on the edges; its derivative along them shows whether the mass really adds up.
    points = np.column_stack([NODES[1:-1], np.full(12, 1 - 1e-12)])
    assert_allclose([fitted.hfunc1(points), fitted.hfunc2(points[:, ::-1])], 1, atol=1e-6)


def test_rank_correlations_exist(fitted):
    assert abs(fitted.kendall_tau()) <= 1 and abs(fitted.spearman_rho()) <= 1


def test_identical_columns_show_strong_dependence(estimator):
    assert estimator(np.tile(np.arange(120)[:, None], 2)).spearman_rho() > 0.5
