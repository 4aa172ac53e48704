"""Each estimator against a literal reading of its definition."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import betainc, erf, ndtr

from jaxcopula.data.ranks import rank_intervals
from jaxcopula.estimators import beta, checkerboard, deheuvels, empirical_beta, gaussian_kernel, kernel
from jaxcopula.estimators.dominance import DominanceCounter
from jaxcopula.estimators.mixture import Column
from jaxcopula.families import Clayton

N = 23
_x, _noise = np.random.default_rng(0).standard_t(3, size=(2, N))
DATA = np.column_stack([_x, 40 * np.abs(_x + 0.6) + 20 * _noise])
TIED = np.round(DATA / [1, 30])
U, V = np.array([1e-6, 0.1, 0.37, 0.5, 0.93]), np.array([0.02, 0.45, 0.8, 0.999])
BATCHED = [(checkerboard, deheuvels, 1e-14), (beta, empirical_beta, 1e-14), (kernel, gaussian_kernel, 1e-5)]


def rank_masses(data):
    """The n-by-n matrix of masses: each row is shared equally among the ranks that it ties with."""
    first, second = (np.equal.outer(column, np.sort(column)) for column in data.T)
    return (first / first.sum(axis=1, keepdims=True)).T @ (second / second.sum(axis=1, keepdims=True)) / len(data)


@pytest.mark.parametrize("n", [1, 63, 64, 65, 128])
def test_dominance_counts(n):
    values, corners = np.random.default_rng(0).integers(n, size=n), np.arange(n + 1)
    expected = [[(values[:stop] < bound).sum() for bound in corners] for stop in corners]
    assert_array_equal(DominanceCounter(values).count(corners[:, None], corners[None, :]), expected)


@pytest.mark.parametrize("data", [DATA, TIED])
def test_deheuvels_is_lemma_3(data):
    copula, masses = deheuvels(data), rank_masses(data)
    left, right = (np.clip(np.subtract.outer(N * w, np.arange(N)), 0, 1) for w in (U, V))
    assert_allclose(copula.cdf_grid(U, V), left @ masses @ right.T, atol=1e-15)
    sign, centres = np.sign(np.subtract.outer(np.arange(N), np.arange(N))), (np.arange(N) + 0.5) / N
    assert copula.kendall_tau() == pytest.approx(np.sum(masses * (sign @ masses @ sign.T)), abs=1e-14)
    assert copula.spearman_rho() == pytest.approx(12 * centres @ masses @ centres - 3, abs=1e-14)
    upper_corners = np.stack(np.meshgrid(*[np.arange(1, N + 1) / N] * 2, indexing="ij"), axis=-1)
    assert_allclose(copula.pdf(upper_corners), N**2 * masses)


def test_deheuvels_takes_a_million_rows():
    truth, n = Clayton(2), 1_000_000
    copula, points = deheuvels(truth.sample(n)), np.random.default_rng(0).random((5000, 2))
    # Five times an upper bound on each standard error.
    assert_allclose(copula.cdf(points), truth.cdf(points), atol=2.5 / np.sqrt(n))
    assert copula.kendall_tau() == pytest.approx(truth.kendall_tau(), abs=5 / np.sqrt(n))
    assert copula.spearman_rho() == pytest.approx(truth.spearman_rho(), abs=5 / np.sqrt(n))


@pytest.mark.parametrize("data", [DATA[:3], DATA, TIED, Clayton(3).sample(300)])
def test_empirical_beta_is_its_definition(data):
    copula, masses, n = empirical_beta(data), rank_masses(data), len(data)
    r = np.arange(1, n + 1)
    left, right = (betainc(r, n + 1 - r, w[:, None]) for w in (U, V))
    assert_allclose(copula.cdf_grid(U, V), left @ masses @ right.T, rtol=1e-10, atol=1e-15)
    assert copula.spearman_rho() == pytest.approx(12 * r @ masses @ r / (n + 1) ** 2 - 3, abs=1e-10)
    nodes, weights = np.polynomial.legendre.leggauss(n)  # exact for these polynomials
    cdfs = betainc(r, n + 1 - r, (nodes[:, None] + 1) / 2)
    pdfs = n * -np.diff(betainc(r[:-1], n - r[:-1], (nodes[:, None] + 1) / 2), prepend=1, append=0)
    below = (cdfs.T * weights / 2) @ pdfs
    assert copula.kendall_tau() == pytest.approx(4 * np.sum(masses * (below @ masses @ below.T)) - 1, abs=1e-10)


@pytest.mark.parametrize("bandwidth", [None, 2, (0.01, 5)])
def test_gaussian_kernel_is_its_definition(bandwidth):
    widths = DATA.std(axis=0, ddof=1) * N**-0.2 if bandwidth is None else np.broadcast_to(bandwidth, 2)
    copula, (x, y) = gaussian_kernel(DATA, bandwidth), (DATA / widths).T

    def kernels(centres, level):
        return ndtr(brentq(lambda t: ndtr(t - centres).mean() - level, -1e4, 1e4) - centres)

    assert_allclose(copula.bandwidth, widths)
    assert_allclose(copula.cdf_grid(U, V), [[kernels(x, u) @ kernels(y, v) / N for v in V] for u in U], atol=1e-12)
    first, second = (erf(np.subtract.outer(centres, centres) / 2) for centres in (x, y))
    assert copula.kendall_tau() == pytest.approx(np.mean(first * second), abs=1e-10)
    assert copula.spearman_rho() == pytest.approx(3 * first.mean(axis=1) @ second.mean(axis=1) / N, abs=1e-10)


def test_gaussian_kernel_ignores_the_units():
    moved = gaussian_kernel(TIED * [1e-200, 1e200]), gaussian_kernel(TIED + 1e14)
    for copula in moved:
        assert_allclose(copula.cdf_grid(U, V), gaussian_kernel(TIED).cdf_grid(U, V), atol=1e-13)


@pytest.mark.parametrize("bandwidth", [0, -1, np.nan, np.inf, 1e-30, (1, 2, 3), "silverman", True])
def test_bad_bandwidths_are_refused(bandwidth):
    with pytest.raises(ValueError, match="bandwidth"):
        gaussian_kernel(DATA, bandwidth)


@pytest.mark.parametrize(("module", "estimator", "tolerance"), BATCHED)
@pytest.mark.parametrize("n", [3, 100])
def test_a_studys_components_agree_with_single_fits(module, estimator, tolerance, n, x64):
    rng = np.random.default_rng(0)
    samples = np.concatenate([rng.random((2, n, 2)), rng.standard_cauchy((4, n, 2)) ** 3])
    samples[-4:-2, 1:] = np.round(rng.normal(size=(2, n - 1, 2)))
    nodes = np.append([1e-9, 1 - 1e-9], rng.random(30))
    components = jax.jit(jax.vmap(jax.vmap(module.components, (1, None)), (0, None)))
    for sample, (left, right) in zip(
        samples, components(Column(samples, *rank_intervals(samples)), nodes), strict=True
    ):
        assert_allclose(np.dot(left, right.T) / n, estimator(sample).cdf_grid(nodes, nodes), rtol=0, atol=tolerance)
