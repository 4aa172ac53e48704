"""A draw's body, and the whole table that is built around it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcopula as jc
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.copulas.sinkhorn import rearranged
from jaxcopula.families import Tawn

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
