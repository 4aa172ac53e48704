"""Draws on the deep basis against the families' own formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxcopula as jc
from jaxcopula.copulas import symmetries
from jaxcopula.families import BB1, BB7, BB8, Clayton, Frank, Gaussian, Gumbel, Joe, Rotated, Student, Tawn
from jaxcopula.families.skewed import Frontier, Shock, SkewedFrank, SkewedGaussian
from tests.posteriors import smooth_draws

RARITIES = np.array([1e-2, 1e-4, 1e-6, 1e-8])


def built(copula, **options):
    draws = smooth_draws([copula], **options)
    weights, dependence = draws.build(np.arange(1))
    return jc.MatrixCopula(weights[0] * draws.basis.size, draws.basis), dependence[0]


@pytest.mark.parametrize(
    "copula", [Clayton(2.0), Gumbel(2.0), Joe(2.5), Student(0.5, 4), BB1(0.6, 1.6), BB7(2, 1.5), Tawn(3, 0.5, 0.9)]
)
def test_a_draw_keeps_its_shapes_body_and_dependent_tails(copula):
    table, dependence = built(copula, size=97)
    assert table.kendall_tau() == pytest.approx(copula.kendall_tau(), abs=1e-4)
    assert table.cdf([0.3, 0.8]) == pytest.approx(copula.cdf([0.3, 0.8]), abs=2e-5)
    assert_allclose(table.lower_tail_concentration(RARITIES), copula.lower_tail_concentration(RARITIES), rtol=0.03)
    if copula.upper_tail_dependence():
        upper = [one.upper_tail_concentration(1 - RARITIES) for one in (table, copula)]
        assert_allclose(*upper, rtol=0.03)
    assert_allclose(np.diag(dependence), [copula.lower_tail_dependence(), copula.upper_tail_dependence()], rtol=0.03)


@pytest.mark.parametrize("correlation", [0.6, -0.4])
def test_tiny_probabilities_keep_their_digits_in_both_corners(correlation):
    def exact(p):
        limit, spread = special.ndtri(p), np.sqrt(1 - correlation**2)
        inner = lambda x: stats.norm.pdf(x) * special.ndtr((limit - correlation * x) / spread)  # noqa: E731
        return integrate.quad(inner, limit - 8, limit, epsabs=0)[0] / p

    table, _ = built(Gaussian(correlation), size=97)
    for found in (table.lower_tail_concentration(RARITIES), table.upper_tail_concentration(1 - RARITIES)):
        assert_allclose(found, [exact(p) for p in RARITIES], rtol=0.05)


@pytest.mark.parametrize(("degrees", "rotation"), [(0, 0), (90, 6), (180, 3), (270, 5)])
def test_turns_are_the_rotations_that_they_are_named_for(degrees, rotation):
    copula = Tawn(3, 0.4, 0.9)
    (table, dependence), rotated = built(copula, rotation=rotation), Rotated(copula, degrees)
    assert_allclose(table.cdf([[0.3, 0.8], [0.7, 0.4]]), rotated.cdf([[0.3, 0.8], [0.7, 0.4]]), atol=1e-4)
    assert_allclose(dependence.ravel(), rotated._corner_dependence(), atol=0.02)
    assert smooth_draws([copula], rotation=rotation).family_probabilities == {f"tawn {degrees}".removesuffix(" 0"): 1}


def test_turns_compose():
    table = np.arange(9).reshape(3, 3)
    for first, second in np.ndindex(8, 8):
        assert (
            symmetries.rotated(symmetries.rotated(table, first), second)
            == symmetries.rotated(table, symmetries.THEN[first, second])
        ).all()


@pytest.mark.parametrize("noise", [0.0, 1.0, 40.0])
def test_every_draw_is_an_exact_copula_however_hard_it_is_tilted(noise):
    copulas = [
        Gaussian(0.99997),
        Gaussian(-0.9),
        Gumbel(200),
        Clayton(1e-3),
        Frank(800),
        BB8(90, 0.3),
        Tawn(50, 0.1, 1),
    ]
    draws = smooth_draws(copulas * 3, noise=noise)
    draws.shares[:, 1] = 1e-4 * (noise > 0)
    weights = draws.build(np.arange(len(draws))).weights
    assert weights.min() >= 0
    for axis in (1, 2):
        assert_allclose(weights.sum(axis) / draws.basis.masses, 1, rtol=1e-11)


@pytest.mark.parametrize("copula", [SkewedGaussian(0.9, 0.5, 0.8), SkewedFrank(12, 0.9, 0.4)])
def test_the_skewed_shapes_are_khoudrajis(copula):
    points, powers = np.random.default_rng(0).random((20, 2)), np.array([copula.psi1, copula.psi2])
    cdf = (points ** (1 - powers)).prod(1) * copula.inner(copula.theta).cdf(points**powers)
    table, _ = built(copula)  # from the density
    for one in (copula, table):
        assert_allclose(one.cdf(points), cdf, atol=1e-4)
    assert_allclose(
        [table.kendall_tau(), table.spearman_rho()], [copula.kendall_tau(), copula.spearman_rho()], atol=3e-4
    )


@pytest.mark.parametrize("copula", [Frontier(4.0, 1.2, 0.9), Frontier(2.5, 0.6, 4.0), Shock(3.0, 1.1, 3.0)])
def test_a_frontier_or_a_shock_is_the_copula_of_its_construction(copula):
    n, points = 200_000, np.array([[0.3, 0.8], [0.8, 0.3], [0.95, 0.6], [0.9, 0.95]])
    x, w = special.ndtri(Gumbel(copula.theta).sample(n)).T
    own = np.random.default_rng(1).normal(size=(2, n))
    y = np.maximum(own[0], copula.slope * (w - copula.onset))
    if isinstance(copula, Shock):
        x = np.maximum(own[1], copula.slope * (x - copula.onset))
    counted = (jc.pseudo_observations(np.column_stack([x, y]))[:, None] <= points).all(2).mean(0)
    table, dependence = built(copula, size=145)  # from the density
    assert_allclose(copula.cdf(points), counted, atol=4.5 * 0.25 / np.sqrt(n))
    assert_allclose(table.cdf(points), copula.cdf(points), atol=2e-4)
    assert table.kendall_tau() == pytest.approx(copula.kendall_tau(), abs=1e-3)
    if copula.slope > 1:
        assert table.upper_tail_concentration(1 - 1e-8) == pytest.approx(dependence[1, 1], rel=0.05)
    else:
        assert dependence[1, 1] == 0
