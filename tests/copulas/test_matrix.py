import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc
from jaxcopula.copulas.bases import Refinement
from jaxcopula.families import Clayton, Gaussian, GaussianDiamond
from tests.support import SKEW

NODES = np.linspace(0, 1, 121)


def test_rows_belong_to_u_and_cells_are_closed_on_the_right():
    copula = jc.MatrixCopula(SKEW)
    assert_allclose(copula.pdf([[0, 0], [1 / 3, 2 / 3], [0.34, 0.1], [1, 1]]), [1.8, 0.9, 0, 1.2])
    assert_allclose(copula.cdf([1 / 3, 2 / 3]), 0.3)
    assert_allclose(copula.hfunc1([0.1, 0.5]), 0.75)
    assert_allclose(copula.lower_tail_concentration([0, 1 / 3, 1]), [0, 0.6, 1], atol=1e-12)
    assert_allclose(copula.upper_tail_concentration([0, 2 / 3, 1]), [1, 0.4, 0], atol=1e-7)


@pytest.mark.parametrize("m", [2, 5])
def test_closed_forms_at_the_identity(m):
    checkerboard, bernstein = jc.MatrixCopula(np.eye(m)), jc.MatrixCopula(np.eye(m), "bernstein")
    assert_allclose([checkerboard.kendall_tau(), checkerboard.spearman_rho()], [1 - 1 / m, 1 - 1 / m**2])
    assert_allclose(checkerboard.blomqvist_beta(), 1 - (m % 2) / m)
    assert_allclose(bernstein.spearman_rho(), (m - 1) / (m + 1))


def test_bernstein_at_m_2_is_the_fgm_copula():
    copula, (u, v) = jc.MatrixCopula([[0.9, 0.1], [0.1, 0.9]], "bernstein"), (0.2, 0.7)
    assert_allclose(copula.cdf([u, v]), u * v * (1 + 0.8 * (1 - u) * (1 - v)))
    assert_allclose(copula.kendall_tau(), 2 * 0.8 / 9)


def test_a_refinement_holds_a_mixture_of_orders():
    basis = Refinement((2, 3))
    mixture = jc.MatrixCopula(0.3 * basis.embed(np.eye(2)) + 0.7 * basis.embed(SKEW), basis)
    first, second = (jc.MatrixCopula(p).cdf_grid(NODES, NODES) for p in (np.eye(2), SKEW))
    assert_allclose(mixture.cdf_grid(NODES, NODES), 0.3 * first + 0.7 * second, atol=1e-14)


@pytest.mark.parametrize("copula", [Clayton(3.0), Clayton(-0.8), Gaussian(1.0), GaussianDiamond(1.0)], ids=repr)
@pytest.mark.parametrize("m", [2, 3, 6, 15])
@pytest.mark.parametrize("basis", ["indicator", "bernstein"])
def test_lemma_2(copula, m, basis):
    projection, edges = jc.project(copula, m, basis), np.arange(m + 1) / m
    distance = np.abs(projection.cdf_grid(NODES, NODES) - copula.cdf_grid(NODES, NODES)).max()
    assert distance <= jc.projection_bound(m, basis) <= (2 / m if basis == "indicator" else m**-0.5)
    if basis == "indicator":
        assert_allclose(projection.cdf_grid(edges, edges), copula.cdf_grid(edges, edges), atol=1e-12)


@pytest.mark.parametrize("m", range(1, 10))
def test_the_last_lemma_against_a_search(m):
    p, k = np.linspace(0, 1, 20_001)[:, None], np.arange(m + 1)
    deviation = (stats.binom.pmf(k, m, p) * np.abs(k - m * p)).sum(1).max()
    assert_allclose(jc.projection_bound(m, "bernstein") * m / 2, deviation, rtol=1e-6)


def test_a_copula_of_another_library_projects_alike():
    import pyvinecopulib as pv

    theirs = pv.Bicop(pv.BicopFamily.clayton, 90, np.array([[2.0]]))
    assert_allclose(jc.project(theirs, 5).matrix, jc.project(Clayton(2.0), 5).matrix[::-1], atol=1e-8)
