"""A draw's body, and the whole table that is built around it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxcopula as jc
from experiments.accuracy.mechanisms import crashes
from jaxcopula.copulas.bases import DeepSplines, LinearSplines
from jaxcopula.copulas.sinkhorn import deep_sinkhorn, rearranged
from jaxcopula.copulas.tables import around
from jaxcopula.families import Tawn
from jaxcopula.models.smooth import body

POINTS = np.array([[0.3, 0.6], [0.01, 0.02], [0.99, 0.7], [0.005, 0.995], [0.995, 0.99]])


@pytest.fixture(scope="module", params=[100, 1000])
def draws(request):
    return jc.fit(Tawn(3, 0.5, 0.9).sample(request.param), draws=16).copula_draws


def test_the_body_is_the_whole_table_away_from_the_sides(draws):
    assert draws.body.basis.size < draws.basis.size
    for index in range(0, len(draws), 7):
        assert_allclose(draws.body.draw(index).cdf(POINTS), draws.draw(index).cdf(POINTS), atol=1e-12)
    assert_allclose(draws.body.measure("kendall_tau"), draws.measure("kendall_tau"), atol=2e-5)


def test_no_table_depends_on_those_that_are_built_with_it(draws):
    together = draws.build(np.arange(len(draws))).weights
    for index in range(0, len(draws), 3):
        assert_allclose(draws.build(np.array([index])).weights[0], together[index], rtol=1e-6)


def test_bodies_are_exact_copulas(draws):
    masses = draws.body.masses_at(np.arange(len(draws)), hold=False)
    assert masses.min() >= 0
    for axis in (1, 2):
        assert_allclose(masses.sum(axis) / draws.body.basis.masses, 1, atol=1e-10)


def test_the_lattices_bodies_against_the_families_own_formulas(draws):
    own = replace(draws, nested=False).measure("kendall_tau")
    assert np.abs(draws.measure("kendall_tau") - own).max() < 0.1 * own.std()


def two_limits(n):
    """A cost that cannot be less than a load's distance from its target."""
    rng = np.random.default_rng(0)
    load = rng.gamma(3, size=n)
    return np.column_stack([load, np.maximum(np.abs(load - 3), rng.lognormal(0.8, 0.9, n))])


@pytest.mark.parametrize("make", [Tawn(3, 0.5, 0.9).sample, partial(crashes, rng=np.random.default_rng(0)), two_limits])
@pytest.mark.parametrize("n", [100, 1000, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning")
def test_the_answers_have_the_masses_that_the_likelihood_judged(make, n):
    """The chains' own mean table is added up as they run, and owes nothing to the decoding of their draws."""
    post = jc.fit(make(n), calibrate=False, chains=1, draws=64)
    edges, nearly = post.basis.cell_edges, post.running.mean[None] / post.basis.size
    judged = deep_sinkhorn(nearly + 1e-100, post.basis.masses, 1e-6).matrix[0]
    found = np.diff(np.diff(post.copula.cdf_grid(edges, edges), axis=0), axis=1)
    assert n * special.kl_div(judged + 1e-12, found.clip(0) + 1e-12).sum() < 0.5  # nats


@pytest.mark.parametrize("seed", range(3))
def test_any_deep_table_can_be_built_around_a_body(seed):
    basis, rng = body.basis_of(51), np.random.default_rng(seed)
    margin = DeepSplines(51).masses
    bodies = deep_sinkhorn(np.exp(8 * rng.normal(size=(4, basis.size, basis.size))), basis.masses).matrix
    found = around(bodies, np.outer(margin, margin) * np.exp(40 * rng.normal(size=(4, 51, 51))), basis)
    assert found.min() >= 0
    assert_allclose([found.sum(1) / margin, found.sum(2) / margin], 1, atol=1e-9)
    edges = np.array([0, 0.01, 0.4, 0.99, 1])
    assert_allclose(DeepSplines(51).in_cells(found, edges), basis.in_cells(bodies, edges), atol=1e-12)


def test_answers_within_the_data_build_no_far_tail(monkeypatch):
    post = jc.fit(rows := Tawn(3, 0.5, 0.9).sample(100))
    with monkeypatch.context() as patched:
        patched.delattr(type(post.copula_draws), "_departed")
        chance, (low, high) = post.exceedance(*np.quantile(rows, 0.8, axis=0)).estimate, post.interval("kendall_tau")
    assert 0.04 < chance < 0.2 and low < Tawn(3, 0.5, 0.9).kendall_tau() < high


@pytest.mark.parametrize("axis", [0, 1])
def test_rearranging_mends_one_margin_and_keeps_the_other(axis):
    margin = LinearSplines(13).masses
    tables = np.outer(margin, margin)[..., None] * np.random.default_rng(0).uniform(0.99, 1.01, (13, 13, 5))
    tables /= tables.sum((0, 1))
    mended = rearranged(tables, margin, axis)
    assert_allclose(mended.sum(1 - axis) / margin[:, None], 1, atol=1e-13)
    assert_allclose(mended.sum(axis), tables.sum(axis), rtol=1e-13)
    assert_allclose(mended, tables, rtol=0.02)
