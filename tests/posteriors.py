"""Posteriors of every kind, built directly so that nothing compiles."""

from dataclasses import astuple, replace

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import jaxcopula as jc
from jaxcopula.copulas.bases import Bernstein, DeepSplines, Indicator, LinearSplines, Refinement
from jaxcopula.copulas.vine.draws import VineDraws
from jaxcopula.copulas.vine.structure import Trees
from jaxcopula.data.dataset import Dataset
from jaxcopula.models.record import Averaging, Running, Settings
from jaxcopula.models.smooth.draws import FAMILIES, SmoothDraws

# Neither symmetric nor radially symmetric, so that a swapped axis or tail shows.
SKEW = np.array([[0.1, 0.7, 0.2], [0.3, 0.1, 0.6], [0.6, 0.2, 0.2]])
KNOWN = stats.expon(scale=10), stats.norm(5, scale=2)
PATH = pv.DVineStructure([2, 4, 1, 3])
NAMES = "Loss $", "$a_b$"


def build(coefficients=None, values=None, margins="empirical", basis=None, draws=1000, names=NAMES, **fields):
    """By default every draw is SKEW."""
    coefficients = np.broadcast_to(SKEW, (2, draws, 3, 3)) if coefficients is None else coefficients
    basis, mean = basis or Indicator(coefficients.shape[-1]), fields.pop("mean", coefficients.mean((0, 1)))
    settings = Settings("jeffreys", basis.order, margins, "auto", *coefficients.shape[:2], 50, 1, 2**63 + 1, "float64")
    rows = None if values is None else Dataset(np.asarray(values, float), names, 2)
    running = Running(mean, mean / 10, mean / 100, 1.01, 0.5)
    coefficients = None if "copula_draws" in fields else coefficients
    return jc.Posterior(settings, basis, running, coefficients, observations=rows, **fields)


def smooth_draws(copulas, size=73, rotation=0, noise=0.0, chains=2):
    """Draws of the smooth prior at m = 9, one for each copula."""
    count, rng = len(copulas), np.random.default_rng(0)
    families, parameters = np.zeros((count, 2), np.uint8), np.zeros((count, 2, 3))
    for draw, copula in enumerate(copulas):
        families[draw, 0] = [entry.family for entry in FAMILIES.values()].index(type(copula))
        parameters[draw, 0, : len(astuple(copula))] = astuple(copula)
    departures = (noise * rng.normal(size=(count, *shape)) for shape in [(2, 2), (4, 1, 1), (4, 1, 2)])
    rest = families, 0 * families, parameters, np.zeros((count, 2)), *departures
    return SmoothDraws(
        9, 60.0, (0.1,), (2,), 2, *rest, chains=chains, kept=True, basis=DeepSplines(size, 4), rotation=rotation
    )


def skew_rows(n, seed=0):
    u = jc.MatrixCopula(SKEW).sample(n, seed)
    return np.stack([margin.ppf(column) for margin, column in zip(KNOWN, u.T, strict=True)], 1)


def of_kind(kind):
    rng, rows = np.random.default_rng(1), skew_rows(60)
    share = rng.uniform(0.5, 1, (2, 10, 1, 1))
    draws = share * SKEW + (1 - share) / 3
    if kind == "hats":
        basis = LinearSplines(9, grid=4)
        mass = share * np.diag(basis.masses) + (1 - share) * np.outer(basis.masses, basis.masses)
        return build(9 * mass, rows, "rank", basis)
    if kind == "smooth":
        smooth = smooth_draws([jc.families.Tawn(theta, 0.4, 0.9) for theta in rng.uniform(2, 4, 20)], noise=0.05)
        return replace(of_kind("hats"), copula_draws=smooth)
    if kind == "average":
        basis, orders = Refinement((1, 2, 3)), np.tile([1, 2, 3, 3, 3], (2, 2))
        draws[orders < 3] = 0
        draws[orders == 1, 0, 0], draws[orders == 2, :2, :2] = 1, [[0.2, 0.8], [0.8, 0.2]]
        mean = np.mean([basis.embed(p[:m, :m]) for p, m in zip(draws.reshape(-1, 3, 3), orders.flat, strict=True)], 0)
        weights = Averaging({1: 0.2, 2: 0.2, 3: 0.6}, {1: 0.0, 2: -np.inf, 3: 2.0}, {1: 0.0, 2: 0.1, 3: 0.1}, 900.0)
        post = build(draws, rows, basis=basis, mean=mean, orders=orders, averaging=weights)
        return replace(post, settings=post.settings._replace(m="average"))
    if kind == "histogram":
        cdfs = np.ones((2, 10, 2, 4))
        cdfs[..., 0], cdfs[..., 1], cdfs[..., 0, 2] = 0, rng.uniform(0.4, 0.6, (2, 10, 2)), 0.9
        return build(draws, rows, jc.Histogram([0, 7, 20, 100], [-5, 5, 15]), margin_draws=cdfs)
    if kind == "counts":
        extras = {"statistic_mean": np.array(0.3), "statistic_draws": draws[..., 0, 0], "counts": 20 * SKEW}
        return build(draws.astype(np.float32), margins=None, mean=draws.mean((0, 1)), **extras)
    if kind == "unkept":
        post = build(draws, rows)
        running = post.running._replace(rhat=np.nan)
        return jc.Posterior(post.settings, post.basis, running, observations=post.observations)
    if kind == "known":
        return build(draws, rows, KNOWN)
    return build(draws, rows.round(), basis=Bernstein(3) if kind == "bernstein" else None)


KEPT = ["indicator", "bernstein", "hats", "smooth", "average", "histogram", "known", "counts"]


@pytest.fixture(params=KEPT)
def kept(request):
    return of_kind(request.param)


@pytest.fixture(params=[*KEPT, "unkept"])
def post(request):
    return of_kind(request.param)


@pytest.fixture
def make():
    return build


@pytest.fixture
def kind():
    return of_kind


@pytest.fixture
def rows():
    return skew_rows


@pytest.fixture
def known():
    return build(values=skew_rows(50), margins=KNOWN, draws=5)


def known_vine(copula_of, margins="uniform", draws=4):
    """Every draw is the vine of `copula_of(edge)`, where None is independence."""
    trees, settings = Trees(PATH.matrix), Settings("smooth", 9, margins, "auto", 1, draws, 0, 1, 0, "float64")
    members = {edge: copula for edge in trees.edges() if (copula := copula_of(edge)) is not None}
    fitted = {edge: smooth_draws([copula] * draws, 145, chains=1) for edge, copula in members.items()}
    table = Dataset(np.random.default_rng(0).random((20, 4)), ("a", "b", "c", "d"))
    return jc.Vine(settings, table, VineDraws(trees, fitted, dict.fromkeys(fitted, np.arange(draws)), {}, draws), 3)


def partial_correlations(correlation):
    """The `copula_of` of a Gaussian vine."""

    def copula_of(edge):
        places = [edge.first, edge.second, *edge.given]
        precision = np.linalg.inv(correlation[np.ix_(places, places)])
        return jc.families.Gaussian(float(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])))

    return copula_of
