"""The families against pyvinecopulib, the paper's formulas and their limits."""

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy.integrate import dblquad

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
from jaxcopula.families.base import Exchangeable

POINTS = np.vstack([np.random.default_rng(0).uniform(0.01, 0.99, (50, 2)), [[0.5, 0.5], [0.5, 0.2], [0.9, 0.5]]])
U, V = POINTS.T


@pytest.mark.parametrize(
    "copula", [Clayton(0.3), Clayton(4), Gumbel(1.2), Gumbel(3), Frank(-6), Frank(10), Gaussian(-0.7), Gaussian(0.4)]
)
def test_agrees_with_pyvinecopulib(copula):
    family = getattr(pv.BicopFamily, type(copula).__name__.lower())
    peer = pv.Bicop(family=family, parameters=np.array([[copula.theta]]))
    for method in ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1", "hinv2"):
        assert_allclose(getattr(copula, method)(POINTS), getattr(peer, method)(POINTS), rtol=1e-8, atol=1e-8)
    assert copula.kendall_tau() == pytest.approx(peer.tau, abs=1e-8)


@pytest.mark.parametrize(
    ("copula", "parameters"),
    [
        (Student(-0.6, 3), [-0.6, 3]),
        (Joe(2.5), [2.5]),
        (BB1(0.6, 1.6), [0.6, 1.6]),
        (BB6(1.5, 2), [1.5, 2]),
        (BB7(2, 1.5), [2, 1.5]),
        (BB8(5, 0.8), [5, 0.8]),
        (Tawn(4, 0.9, 0.5), [0.9, 0.5, 4]),
    ],
)
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_the_wider_families_and_their_rotations_agree_with_pyvinecopulib(copula, parameters, degrees):
    family, ours = getattr(pv.BicopFamily, type(copula).__name__.lower()), Rotated(copula, degrees)
    if isinstance(copula, Student):  # which the peer does not rotate
        parameters, degrees = [parameters[0] * (-1) ** (degrees // 90), parameters[1]], 0
    peer = pv.Bicop(family, degrees, np.array(parameters, float)[:, None])
    for method in ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1", "hinv2"):
        assert_allclose(getattr(ours, method)(POINTS), getattr(peer, method)(POINTS), rtol=1e-7, atol=1e-7)
    assert ours.kendall_tau() == pytest.approx(peer.tau, abs=1e-6)


@pytest.mark.parametrize(
    "copula", [Student(0.5, 2), Joe(2), BB1(2, 1.6), BB6(1.5, 2), BB7(2, 1.5), BB8(5, 0.8), Tawn(4, 0.9, 0.5), Frank(3)]
)
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_tail_dependence_is_the_limit_of_the_concentration(copula, degrees):
    turned = Rotated(copula, degrees)
    assert turned.lower_tail_dependence() == pytest.approx(turned.lower_tail_concentration(1e-8), abs=1e-3)
    assert turned.upper_tail_dependence() == pytest.approx(turned.upper_tail_concentration(1 - 1e-8), abs=1e-3)


@pytest.mark.parametrize("theta", [-1, -0.8, -0.2])
def test_negative_clayton_is_the_papers_formula(theta):
    assert_allclose(Clayton(theta).cdf(POINTS), np.maximum(0, U**-theta + V**-theta - 1) ** (-1 / theta), atol=1e-14)


@pytest.mark.parametrize("theta", [-0.4, 0.5, 1])
def test_cross_and_diamond_are_the_papers_formulas(theta):
    def gaussian(u, v):
        return Gaussian(theta).cdf(np.column_stack(np.broadcast_arrays(u, v)))

    def cross(u):
        return (gaussian(u, V) - gaussian(u, 1 - V) + u) / 2

    diamond = cross(np.where(U <= 0.5, U + 0.5, U - 0.5)) + V * (U > 0.5) - cross(0.5)
    assert_allclose(GaussianCross(theta).cdf(POINTS), cross(U), atol=1e-14)
    assert_allclose(GaussianDiamond(theta).cdf(POINTS), diamond, atol=1e-14)


@pytest.mark.parametrize("offset", [0, 5e-324, 1e-19, 1e-12])
def test_limits_at_independence(offset):
    small = [family(sign * offset) for family in (Clayton, Frank, Gaussian, GaussianDiamond) for sign in (-1, 1)]
    for copula in [Gumbel(1 + offset), *small]:
        values = [copula.cdf(POINTS), copula.pdf(POINTS), copula.hfunc1(POINTS), copula.hinv1(POINTS)]
        assert_allclose(values, [U * V, np.ones_like(U), V, V], rtol=0, atol=1e-13 + 100 * offset)
        assert_allclose([copula.kendall_tau(), copula.spearman_rho(), copula.lower_tail_concentration(0)], 0, atol=1e-9)


@pytest.mark.parametrize(
    "copula", [Clayton(1e9), Gumbel(1e9), Frank(1e9), Gaussian(1 - 1e-16), Clayton(-1 + 1e-9), Frank(-1e9)]
)
def test_limits_at_the_frechet_bounds(copula):
    bound = Gaussian(np.sign(copula.theta))
    assert_allclose(copula.cdf(POINTS), bound.cdf(POINTS), atol=1e-7)
    assert_allclose(copula.hinv1(POINTS), bound.hinv1(POINTS), atol=1e-7)
    assert_allclose([copula.kendall_tau(), copula.spearman_rho()], bound.theta, atol=1e-7)
    assert (copula.logpdf(POINTS) < np.inf).all()


def test_tail_dependence():
    assert Clayton(2).lower_tail_concentration(0) == pytest.approx(2**-0.5)
    assert Gumbel(2).upper_tail_concentration(1) == pytest.approx(2 - 2**0.5)


@pytest.mark.parametrize("copula", [Clayton(2), Gumbel(2)])
def test_rho_is_the_integral_of_the_cdf(copula):
    half = dblquad(lambda v, u: copula.cdf([u, v]), 0, 1, 0, lambda u: u, epsabs=1e-7)[0]
    assert copula.spearman_rho() == pytest.approx(24 * half - 3, abs=24e-7)


@pytest.mark.parametrize("copula", [Frank(0.049), Frank(-0.051), Frank(8), Frank(200), Gaussian(-0.95)])
def test_closed_forms_of_rho_agree_with_quadrature(copula):
    assert copula.spearman_rho() == pytest.approx(Exchangeable.spearman_rho(copula), abs=1e-8)


@pytest.mark.parametrize(
    ("family", "theta"), [(Clayton, 4), (Gumbel, 3), (Frank, 10.0332), (Joe, 4.80693), (Gaussian, 0.75**0.5)]
)
def test_from_tau(family, theta):
    assert family.from_tau(2 / 3).theta == pytest.approx(theta, abs=5e-5)
    for tau in [0, 1e-12, 0.0055, 0.3, 0.999999] + ([] if family in (Gumbel, Joe) else [-0.9]):
        assert family.from_tau(tau).kendall_tau() == pytest.approx(tau, abs=1e-10)


def test_bad_parameters_are_refused():
    for make, value in [
        *[(Frank, value) for value in (np.nan, np.inf, -np.inf, "2", None, True, [1, 2], 1j)],
        *[(family, -1.01) for family in (Clayton, Gumbel, Gaussian, GaussianCross, GaussianDiamond)],
        *[(family.from_tau, 1) for family in (Clayton, Gumbel, Frank)],
        (Gumbel.from_tau, -0.1),
        (Gaussian.from_tau, 1.5),
    ]:
        with pytest.raises(ValueError, match="needs .*(theta|tau)"):
            make(value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Student(1, 4), "theta in"),
        (lambda: Student(0.5, 0.5), "df in"),
        (lambda: BB1(0, 2), "theta in"),
        (lambda: BB8(2, 1.1), "delta in"),
        (lambda: Tawn(0.9, 0.5, 4), "theta in"),
        (lambda: Tawn(2, 0.5, 4), "psi2 in"),
        (lambda: Rotated(Joe(2), 45), "degrees"),
        (lambda: Rotated(Joe, 90), "needs a Copula"),
    ],
)
def test_further_parameters_are_checked(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_members_are_immutable_values():
    copula = Clayton(np.array(2))
    assert repr(copula) == "Clayton(2.0)"
    assert copula == Clayton(2.0) != Gumbel(2.0)
    with pytest.raises(AttributeError):
        copula.theta = 3
