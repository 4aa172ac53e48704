"""Vines that are built from known pairs, against pyvinecopulib's own families and the normal law."""

from itertools import combinations

import jax
import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import special, stats

import jaxcopula as jc
from jaxcopula.copulas import qmc
from jaxcopula.copulas.vine.pairs import FGM
from jaxcopula.families import Clayton, Gaussian, Gumbel, Tawn
from jaxcopula.hardware import Effort, compiler_options
from tests.posteriors import PATH, known_vine, partial_correlations
from tests.support import STANDARD_ERRORS

pytestmark = pytest.mark.filterwarnings("error")
NAMES = "a", "b", "c", "d"
CORRELATION = np.array([[1, 0.3, 0.7, 0.6], [0.3, 1, 0.4, 0.65], [0.7, 0.4, 1, 0.35], [0.6, 0.65, 0.35, 1]])
SIZES = np.array([1.0, 2.0, 0.5, 3.0])
COVARIANCE = CORRELATION * np.outer(SIZES, SIZES)


@pytest.fixture(scope="module")
def normal():
    return known_vine(partial_correlations(CORRELATION), tuple(stats.norm(0, size) for size in SIZES))


@pytest.fixture(scope="module")
def skewed():
    """Ours, and the peer's. Its pairs take the columns along the path, so the second of ours is transposed."""
    ours = {(1, 3): Tawn(3, 1, 0.4), (0, 3): Tawn(2.5, 0.9, 0.5), (0, 2): Clayton(2), (0, 1): Gumbel(1.4)}
    ours[1, 2] = Tawn(2, 0.5, 1)

    def peer(family, *parameters):
        return pv.Bicop(getattr(pv.families, family), 0, np.array(parameters, float)[:, None])

    first = [peer("tawn", 1, 0.4, 3), peer("tawn", 0.5, 0.9, 2.5), peer("clayton", 2)]
    theirs = [first, [peer("gumbel", 1.4), pv.Bicop()], [peer("tawn", 0.5, 1, 2)]]
    return known_vine(lambda edge: ours.get(edge[:2])), pv.Vinecop.from_structure(structure=PATH, pair_copulas=theirs)


@pytest.fixture(scope="module")
def peer_rows(skewed):
    return skewed[1].sample(200_000, seeds=[1])


def assert_share(found, events, rounding=0.01):
    """`rounding` is relative, and stands for the tables' error and the integral's."""
    share = events.mean()
    assert abs(found - share) < STANDARD_ERRORS * np.sqrt(share * (1 - share) / len(events)) + rounding * share


def test_the_density_and_the_transforms_are_the_peers(skewed, peer_rows):
    copula, peer, u = skewed[0].copula, skewed[1], peer_rows[:2000]
    assert np.median(np.abs(copula.logpdf(u) - np.log(peer.pdf(u)))) < 0.01
    assert np.abs(copula.rosenblatt(u) - peer.rosenblatt(u)).mean() < 0.001
    np.testing.assert_allclose(copula.inverse_rosenblatt(copula.rosenblatt(u)), u, atol=1e-7)
    assert skewed[0].log_score(u) == pytest.approx(copula.logpdf(u).mean())


@pytest.mark.parametrize("point", [[0.3, 0.8, 0.6, 0.5], [0.8, 0.3, 1, 1], [0.05, 0.1, 0.05, 0.2]])
def test_the_cdf_and_the_sample_are_the_peers(skewed, peer_rows, point):
    cdf = skewed[0].copula.cdf(point)
    assert_share(cdf, (peer_rows <= point).all(1))
    assert_share(cdf, (skewed[0].copula.sample(50_000) <= point).all(1))


def test_shapes_edges_and_refusals_of_the_copula(skewed):
    copula, u = skewed[0].copula, np.full((2, 3, 4), 0.4)
    assert copula.pdf(u).shape == copula.cdf(u).shape == (2, 3) and copula.rosenblatt(u).shape == u.shape
    assert copula.sample(0).shape == (0, 4) and copula.logpdf(np.empty((0, 4))).shape == (0,)
    assert copula.cdf([[1, 0.3, 1, 1], [0.5, 0, 0.5, 0.5], [1, 1, 1, 1]]).tolist() == [0.3, 0, 1]
    assert np.isfinite(copula.logpdf([[0, 1, 0, 1], [1, 1, 1, 1]])).all()
    for bad, cause in (([0.5] * 3, r"\(\.\.\., 4\)"), ([0.5, 0.5, 2, 0.5], r"\[0, 1\]"), ([np.nan] * 4, r"\[0, 1\]")):
        with pytest.raises(ValueError, match=cause):
            copula.pdf(bad)
    with pytest.raises(ValueError, match="not under jit"):
        jax.jit(copula.cdf)(u)


@pytest.mark.slow
def test_the_density_the_transforms_and_the_sample_trace(skewed, peer_rows, x64):
    copula, u, key = skewed[0].copula, peer_rows[:50], jax.random.key(0)

    def results(copula, u):
        return copula.logpdf(u), copula.rosenblatt(u), copula.inverse_rosenblatt(u)

    compiled = jax.jit(jax.vmap(results, (None, 0)), compiler_options=compiler_options("cpu", Effort.LEAST))
    for traced, plain in zip(compiled(copula, np.vstack([u, [0.5, 2, 0.5, 0.5]])), results(copula, u), strict=True):
        np.testing.assert_allclose(traced[:-1], plain, atol=1e-10)
        assert np.isnan(traced[-1]).all()
    assert jax.eval_shape(lambda key: copula.sample(7, key), key).shape == (7, 4)


def test_events_of_any_columns_and_sides(skewed, peer_rows):
    vine, (a, b, c, d) = skewed[0], peer_rows.T
    assert_share(vine.exceedance({"c": 0.9, "b": 0.7}).estimate, (c > 0.9) & (b > 0.7))
    assert_share(vine.exceedance([0.9, 0.95, 0.8, 0.99], "or").estimate, (peer_rows > [0.9, 0.95, 0.8, 0.99]).any(1))
    assert_share(vine.exceedance({4: 0.8, 1: 0.3}, side={"a": "lower"}).estimate, (d > 0.8) & (a <= 0.3))
    grid = vine.return_period(
        {"a": [[0.2], [0.4]], "d": [0.5, 0.6, 0.7], "b": -np.inf}, side=["lower", "upper", "upper"]
    )
    assert grid.estimate.shape == (2, 3)
    assert_share(1 / grid.estimate[1, 2], (a <= 0.4) & (d > 0.7))


@pytest.mark.parametrize("columns", [[0, 2], [1, 2], [0, 1, 3], [0, 1, 2, 3]])
def test_a_rare_event_keeps_its_digits(normal, columns):
    height, law = -special.ndtri(1e-3), stats.multivariate_normal(cov=CORRELATION[np.ix_(columns, columns)], seed=0)
    law.abseps = 1e-10
    found = normal.exceedance({NAMES[axis]: height * SIZES[axis] for axis in columns})
    assert found.estimate == pytest.approx(law.cdf(np.full(len(columns), -height)), rel=0.05)


def test_risk_measures_of_a_normal_sum(normal):
    deviation, q = np.sqrt(COVARIANCE.sum()), np.array([0.3, 0.99, 0.9999])
    found = normal.quantile(q, lambda rows: rows.sum(1)).estimate
    np.testing.assert_allclose(found / deviation, special.ndtri(q), atol=0.03)
    shortfall = normal.expected_shortfall(0.01, lambda *columns: sum(columns), side="lower").estimate
    assert shortfall / deviation == pytest.approx(-stats.norm.pdf(special.ndtri(0.01)) / 0.01, rel=0.01)
    assert normal.expectation(lambda d, a: a * d + (d > 0)).estimate == pytest.approx(COVARIANCE[0, 3] + 0.5, rel=0.01)
    assert normal.quantile(0.9, "d").estimate == pytest.approx(3 * special.ndtri(0.9))


def test_a_row_that_rounds_onto_the_edge_leaves_a_mean_finite(normal, monkeypatch):
    def onto_the_edge(*arguments):
        uniforms, weights = qmc.importance_along(*arguments)
        uniforms[..., 0], weights[..., 0] = 1, 1e-10
        return uniforms, weights

    monkeypatch.setattr("jaxcopula.copulas.vine.draws.importance_along", onto_the_edge)
    assert normal.expectation(lambda a, d: 1 + a + d).estimate == pytest.approx(1, abs=0.03)


def test_an_infinite_mean_is_found_in_a_corner_of_two_columns():
    def vine(copula):
        return known_vine(lambda edge: copula if edge[:2] == (0, 2) else None, (stats.pareto(1.8),) * 4)

    with pytest.warns(jc.ModelWarning, match="infinite"):
        assert vine(Gumbel(2)).expectation(lambda a, c: a * c).estimate == np.inf
    assert np.isfinite(vine(Clayton(1)).expectation(lambda a, c: a * c).estimate)


@pytest.mark.parametrize(
    "given", [list(some) for count in (1, 2, 3) for some in combinations(range(4), count)], ids=str
)
def test_samples_given_any_columns(normal, given):
    n, values = 3000, (np.array([2.0, -0.5, 1.0, 0.8]) * SIZES)[given]
    others = [axis for axis in range(4) if axis not in given]
    rows = normal.sample(n, given={NAMES[axis]: value for axis, value in zip(given, values, strict=True)})
    slopes = COVARIANCE[np.ix_(others, given)] @ np.linalg.inv(COVARIANCE[np.ix_(given, given)])
    covariance = COVARIANCE[np.ix_(others, others)] - slopes @ COVARIANCE[np.ix_(given, others)]
    white = np.linalg.solve(np.linalg.cholesky(covariance), (rows[:, others] - slopes @ values).T)
    assert (rows[:, given] == values).all() and len(np.unique(white[0])) > 0.9 * n
    assert np.abs(white.mean(1)).max() < STANDARD_ERRORS / np.sqrt(n)
    assert np.abs(np.cov(white) - np.eye(len(others))).max() < STANDARD_ERRORS * np.sqrt(2 / n)


def test_a_condition_for_each_row_restores_the_joint_law(normal):
    truth = np.random.default_rng(0).multivariate_normal(np.zeros(4), COVARIANCE, 3000)
    rows = normal.sample(len(truth), given={"b": truth[:, 1], "c": truth[:, 2]})
    assert (rows[:, 1:3] == truth[:, 1:3]).all()
    assert np.abs(np.corrcoef(rows.T) - CORRELATION).max() < STANDARD_ERRORS / np.sqrt(len(rows))


def test_bounds_agree_with_rejection(skewed, peer_rows):
    rows = skewed[0].sample(3000, above={"b": 0.8, "c": 0.2}, below={"c": 0.5})
    kept = peer_rows[(peer_rows[:, 1] > 0.8) & (peer_rows[:, 2] > 0.2) & (peer_rows[:, 2] <= 0.5)]
    assert min(stats.ks_2samp(ours, theirs).pvalue for ours, theirs in zip(rows.T, kept.T, strict=True)) > 1e-4


def test_conditions_that_the_vine_all_but_rules_out_warn():
    tight = known_vine(lambda edge: None if edge.given else Gaussian(0.95))
    with pytest.warns(jc.ConvergenceWarning, match="only roughly"):
        tight.sample(5, given={"b": 0.999, "c": 0.001})


def test_an_interval_that_is_all_simulation_error_warns():
    with pytest.warns(jc.ConvergenceWarning, match="sets the width"):
        known_vine(lambda edge: None, draws=16).expectation(lambda rows: (rows > 0.8).all(1))


@pytest.mark.parametrize(("first", "second"), [(0, 2), (2, 1)])
def test_the_tau_of_any_two_columns(normal, first, second):
    truth = 2 / np.pi * np.arcsin(CORRELATION[first, second])
    assert normal.kendall_tau(NAMES[first], second + 1).estimate == pytest.approx(truth, abs=0.005)


def test_a_faint_pair_is_the_bernstein_copula_of_order_two():
    fgm, same = FGM(np.array(0.6)), jc.MatrixCopula([[0.8, 0.2], [0.2, 0.8]], "bernstein")
    u = np.random.default_rng(0).random((50, 2))
    for ours, theirs in ((fgm.pdf, same.pdf), (fgm.hfunc, same.hfunc1), (fgm.hinv, same.hinv1)):
        np.testing.assert_allclose(ours(*u.T), theirs(u), atol=1e-9)
    assert fgm.kendall_tau() == pytest.approx(same.kendall_tau())


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda vine: vine.exceedance({}), "empty"),
        (lambda vine: vine.exceedance([1, 2]), "list for all 4"),
        (lambda vine: vine.exceedance({"a": 1, 1: 2}), "twice"),
        (lambda vine: vine.exceedance({"e": 1}), "no column is called 'e'"),
        (lambda vine: vine.exceedance({"a": np.nan}), "missing"),
        (lambda vine: vine.exceedance({"a": 1, "b": 1}, "kendall"), "two columns"),
        (lambda vine: vine.exceedance({"a": 1}, side={"b": "lower"}), "no threshold"),
        (lambda vine: vine.quantile(0.9, lambda x, y: x + y), "Name its parameters"),
        (lambda vine: vine.quantile(0.9, lambda b, a, x, y: a), "Name its parameters"),
        (lambda vine: vine.quantile(0.9, lambda rows: rows.sum(0)), "one number for each row"),
        (lambda vine: vine.sample(3, given="a"), "dict by column"),
        (lambda vine: vine.sample(3, given={"a": [1, 2]}), "each of the 3 rows"),
        (lambda vine: vine.sample(3, given={"a": 1}, above={"a": 0}), "bounded as well"),
        (lambda vine: vine.sample(3, above={"a": 1}, below={"a": 0}), "between"),
        (lambda vine: vine.kendall_tau("a", 1), "two different"),
        (lambda vine: vine.log_score(np.ones((5, 3))), "4 columns"),
        (lambda vine: vine.log_score(dict.fromkeys("bacx", [1.0])), "lack 'd'"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(normal, ask, cause):
    with pytest.raises(ValueError, match=cause):
        ask(normal)


def test_many_portfolios_in_one_call(normal):
    portfolios = np.array([[1, 1, 1, 1], [1, -1, 0, 2], [0, 0, 3, 0]]).T
    spread = np.sqrt(np.diag(portfolios.T @ (CORRELATION * np.outer(SIZES, SIZES)) @ portfolios))
    together = normal.quantile([0.9, 0.99], of=lambda rows: rows @ portfolios)
    np.testing.assert_allclose(together.estimate, np.outer(special.ndtri([0.9, 0.99]), spread), rtol=0.04)
    shortfalls = normal.expected_shortfall(0.9, of=lambda rows: rows @ portfolios)
    np.testing.assert_allclose(shortfalls.estimate, stats.norm.pdf(special.ndtri(0.9)) / 0.1 * spread, rtol=0.04)
    variances = normal.expectation(lambda rows: (rows @ portfolios) ** 2)
    assert together.draws.shape == (normal.draw_count, 2, 3) and variances.draws.shape == (normal.draw_count, 3)
    np.testing.assert_allclose(variances.estimate, spread**2, rtol=0.08)
