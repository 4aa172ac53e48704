"""Every answer, of every kind of fit, against closed forms on a Gaussian.

Some kinds are built with the truth as their every draw, which leaves only numerical error. The others are fitted to a
sample, and must come within a few posterior standard deviations.
"""

import pickle
from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import jaxcopula as jc
from jaxcopula.copulas.bases import DeepSplines, Indicator, Refinement
from jaxcopula.copulas.tabulated import ParametricDraws
from tests.posteriors import build, known_vine, partial_correlations, smooth_draws
from tests.support import STANDARD_ERRORS

pytestmark = pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning", "ignore::jaxcopula.DataWarning")

# The vine's path is b-d-a-c, so its own a and b are joined only through d.
CORRELATION = np.array([[1, 0.4, 0.7, 0.6], [0.4, 1, 0.4, 0.65], [0.7, 0.4, 1, 0.35], [0.6, 0.65, 0.35, 1]])
MEANS, SIZES, NAMES = np.array([1.0, -3, 0, 2]), np.array([2.0, 0.5, 1, 3]), ("a", "b", "c", "d")
MARGINS, COVARIANCE = tuple(map(stats.norm, MEANS, SIZES)), CORRELATION * np.outer(SIZES, SIZES)
A, B, TRUTH = MARGINS[0], MARGINS[1], jc.families.Gaussian(0.4)
ROWS = np.random.default_rng(0).multivariate_normal(MEANS, COVARIANCE, 300)


class GaussianDraws(ParametricDraws):
    kind = "gaussian"

    def member(self, parameters):
        return jc.families.Gaussian(parameters)


def pair(**fields):
    fields.setdefault("coefficients", np.full((2, 2, 2, 2), 0.5))
    return build(values=ROWS[:, :2], margins=MARGINS[:2], names=NAMES[:2], **fields)


def of_several_orders():
    orders, coefficients = np.array([[192, 256]] * 2), np.zeros((2, 2, 256, 256))
    for m in (192, 256):
        coefficients[orders == m, :m, :m] = jc.project(TRUTH, m).matrix
    basis = Refinement((192, 256))
    return pair(coefficients=coefficients, orders=orders, basis=basis, mean=basis.embed(jc.project(TRUTH, 256).matrix))


def fitted(*prior, rows=ROWS, **arguments):
    fit = jc.fit if rows.shape[1] == 2 else jc.fit_vine
    return fit(dict(zip(NAMES, rows.T, strict=False)), *prior, chains=2, draws=30, **arguments)


EXACT = {
    "checkerboard": lambda: pair(
        coefficients=np.tile(jc.project(TRUTH, 256).matrix, (2, 2, 1, 1)), basis=Indicator(256)
    ),
    "several orders": of_several_orders,
    "smooth": lambda: pair(copula_draws=smooth_draws([TRUTH] * 4)),
    "parametric": lambda: pair(copula_draws=GaussianDraws(np.full(4, 0.4), chains=2, kept=True, basis=DeepSplines(73))),
    "vine": lambda: known_vine(partial_correlations(CORRELATION), MARGINS, draws=8),
}
TWO = ROWS[:, :2]
FITTED = {
    "default": lambda: fitted(rows=TWO),
    "pareto": lambda: fitted(rows=TWO, tails="pareto"),
    "fitted vine": lambda: fitted(rows=ROWS[:, [0, 1, 2]], structure=["a", "c", "b"]),
}
SLOW = {
    "gev": lambda: fitted(rows=TWO, tails="gev"),
    "censored": lambda: fitted(rows=np.minimum(TWO, [5.5, 9]), censored=TWO > [5.5, 9], tails="pareto"),
    "weighted and serial": lambda: fitted(rows=TWO, weights=1 + np.arange(300) % 2, serial=True),
    "jeffreys": lambda: fitted("jeffreys", rows=TWO),
    "rank": lambda: fitted("jeffreys", rows=TWO, margins="rank", m=4),
    "histogram": lambda: fitted("jeffreys", rows=TWO, margins="histogram", m=4),
    "bernstein": lambda: fitted("jeffreys", rows=TWO, basis="bernstein"),
    "permutations": lambda: fitted("permutations", rows=TWO, m=4),
    "average": lambda: fitted("jeffreys", rows=TWO, m="average", m_max=4, m_prior=lambda m: m > 2),
}
each_kind = pytest.mark.parametrize("name", [*EXACT, *FITTED, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])


@cache
def fit_of(name):
    return (EXACT | FITTED | SLOW)[name]()


def b_given(a):
    return stats.norm(-3 + 0.4 * 0.5 * (a - 1) / 2, 0.5 * np.sqrt(1 - 0.4**2))


def over_a(function, low=-15, high=17):
    """The mean of a function of a, between two of its values."""
    nodes = np.linspace(low, high, 4001)
    return integrate.simpson(function(nodes) * A.pdf(nodes), x=nodes) / (A.cdf(high) - A.cdf(low))


def shortfall(normal, q):
    return normal.mean() + normal.std() * stats.norm.pdf(stats.norm.ppf(q)) / (1 - q)


def upper_moment(normal, start):
    """E[X; X > start]."""
    return normal.mean() * normal.sf(start) + normal.var() * normal.pdf(start)


BOTH = over_a(lambda a: b_given(a).sf(-2.8), 2) * A.sf(2)
TOTAL = stats.norm(1 - 2 * 3, np.sqrt(4 + 1 + 4 * 0.4))  # of a + 2 b
COVAR = optimize.brentq(lambda b: over_a(lambda a: b_given(a).cdf(b), high=-0.5) - 0.2, -6, 0)
CHANCE, IN_A, IN_B = 0.15, 2.0, 0.5  # the scales of the errors
QUESTIONS = {
    "one column": (lambda f: f.exceedance({"b": -2.8}), B.sf(-2.8), CHANCE),
    "and": (lambda f: f.exceedance({"b": -2.8, "a": 2}), BOTH, CHANCE),
    "or": (lambda f: f.exceedance({1: 2, 2: -2.8}, "or"), A.sf(2) + B.sf(-2.8) - BOTH, CHANCE),
    "sides": (lambda f: f.exceedance({"a": 2, "b": -2.8}, side={"b": "lower"}), A.sf(2) - BOTH, CHANCE),
    "period": (lambda f: f.return_period({"a": 2, "b": -2.8}, per_year=4), 1 / (4 * BOTH), 2),
    "given": (lambda f: f.exceedance({"b": -2.8}, given={"a": [0, 3]}), b_given(np.array([0, 3])).sf(-2.8), 1),
    "above": (lambda f: f.exceedance({"b": -2.8}, above={"a": 2}), BOTH / A.sf(2), 1),
    "between": (
        lambda f: f.exceedance({"b": -2.8}, above={"a": 0}, below={"a": 2}, side="lower"),
        over_a(lambda a: b_given(a).cdf(-2.8), 0, 2),
        1,
    ),
    "its own column": (lambda f: f.exceedance({"a": 2}, above={"a": 0}), A.sf(2) / A.sf(0), 1),
    "both bounded": (
        lambda f: f.exceedance({"a": 2}, above={"a": 0, "b": -2.8}),
        BOTH / (over_a(lambda a: b_given(a).sf(-2.8), 0) * A.sf(0)),
        1,
    ),
    "period below": (lambda f: f.return_period({"b": -2.8}, below={"a": 2}), A.cdf(2) / (B.sf(-2.8) - BOTH), 3),
    "quantile": (lambda f: f.quantile([0.2, 0.9], "b"), B.ppf([0.2, 0.9]), IN_B),
    "by name": (lambda f: f.quantile(0.9, lambda b, a: a + 2 * b), TOTAL.ppf(0.9), IN_A),
    "quantile given": (lambda f: f.quantile([0.2, 0.9], "b", given={"a": 3}), b_given(3).ppf([0.2, 0.9]), IN_B),
    "covar": (lambda f: f.quantile(0.2, "b", below={"a": -0.5}), COVAR, IN_B),
    "truncated": (
        lambda f: f.quantile(0.5, "b", given={"a": 3}, above={"b": -3}),
        b_given(3).isf(b_given(3).sf(-3) / 2),
        IN_B,
    ),
    "stress": (lambda f: f.quantile(0.8, lambda a, b: a + 2 * b, given={"a": 3}), 3 + 2 * b_given(3).ppf(0.8), IN_A),
    "shortfall": (lambda f: f.expected_shortfall(0.8, lambda b, a: a + 2 * b), shortfall(TOTAL, 0.8), IN_A),
    "shortfall given": (lambda f: f.expected_shortfall(0.8, "b", given={"a": 0}), shortfall(b_given(0), 0.8), IN_B),
    "mean": (lambda f: f.expectation(lambda a, b: (a - 1) * (b + 3)), 0.4, 1),
    "marginal shortfall": (
        lambda f: f.expectation("b", below={"a": -0.5}),
        over_a(lambda a: b_given(a).mean(), high=-0.5),
        IN_B,
    ),
    "means given": (lambda f: f.expectation(2, given={"a": [0, 3]}), b_given(np.array([0, 3])).mean(), IN_B),
    "mean in a box": (
        lambda f: f.expectation(lambda a, b: a + 2 * b, above={"a": 2, "b": -2.8}),
        over_a(lambda a: a * b_given(a).sf(-2.8) + 2 * upper_moment(b_given(a), -2.8), 2) * A.sf(2) / BOTH,
        IN_A,
    ),
    "tau": (lambda f: f.kendall_tau("b", "a"), TRUTH.kendall_tau(), 1),
}


def assert_near(found, truth, scale, spread):
    """Within a numerical error of 1.5% of the `scale`, beside any posterior `spread`."""
    assert np.all(np.abs(found - truth) < 0.015 * scale + STANDARD_ERRORS * spread), (found, truth)


@each_kind
@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning")
def test_an_answer(name, question):
    fit, (ask, truth, scale) = fit_of(name), QUESTIONS[question]
    estimate, low, high = answer = ask(fit)
    assert answer.draws.shape == (fit.draw_count, *np.shape(truth)) and np.shape(estimate) == np.shape(truth)
    assert_near(answer.median, truth, scale, 0 if name in EXACT else stats.iqr(answer.draws, 0, scale="normal"))
    assert np.all((low <= answer.median) & (answer.median <= high))
    assert np.all(np.mean((answer.draws < low) | (answer.draws > high), 0) <= 0.1 + 2 / fit.draw_count)


@each_kind
@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"given": {"a": 3}},
        {"above": {"a": 2, "b": -2.8}},
        {"given": {"b": -2.5}, "above": {"a": 0}, "below": {"a": 3}},
    ],
    ids=str,
)
def test_a_sample_agrees_with_the_probabilities(name, conditions):
    fit, n, event = fit_of(name), 8000, {"a": 2.4, "b": -2.6}
    rows, chance = fit.sample(n, **conditions), fit.exceedance(event, **conditions)
    error = np.sqrt(chance.estimate * (1 - chance.estimate) / n) + chance.draws.std() / np.sqrt(fit.draw_count)
    assert abs((rows[:, :2] > [2.4, -2.6]).all(1).mean() - chance.estimate) < STANDARD_ERRORS * error
    for kind, holds in (("given", np.equal), ("above", np.greater), ("below", np.less_equal)):
        assert all(holds(rows[:, NAMES.index(column)], x).all() for column, x in conditions.get(kind, {}).items())


@each_kind
def test_draws_scores_summaries_and_files(name, tmp_path):
    fit = fit_of(name)
    width, last = len(fit.names), fit.draw_count - 1
    point = [0.3, 0.8, 1, 1][:width]
    cuts = {axis + 1: fit.margins[axis].quantile(np.array(point[axis]), np.array(last)) for axis in (0, 1)}
    assert fit.draw(-1).cdf(point) == pytest.approx(fit.exceedance(cuts, side="lower").draws[last], abs=0.01)

    rows = np.random.default_rng(1).multivariate_normal(MEANS, COVARIANCE, 2000)[:, :width]
    rows = rows[((rows > ROWS.min(0)[:width]) & (rows < ROWS.max(0)[:width])).all(1)]
    joint = stats.multivariate_normal(MEANS[:width], COVARIANCE[:width, :width]).logpdf(rows)
    best = np.mean(joint - stats.norm(MEANS[:width], SIZES[:width]).logpdf(rows).sum(1))
    if name == "jeffreys":  # each free cell costs a histogram 1/2n, as in Akaike's criterion
        best -= (fit.m - 1) ** 2 / (2 * len(ROWS))
    assert fit.log_score(rows) == pytest.approx(best, abs=0.003 if name in EXACT else 0.06)

    assert all(len(leaf) == fit.draw_count for leaf in jax.tree.leaves(fit.copula_draws))
    assert fit.summary().to_dict()["columns"] == list(fit.names) and "Sampler:" in str(fit.summary())
    copies = [pickle.loads(pickle.dumps(fit))]
    if name not in EXACT:
        fit.save(tmp_path / "fit")
        copies.append(jc.load(tmp_path / "fit"))
    for copy in copies:
        assert_array_equal(*(QUESTIONS["covar"][0](one).draws for one in (fit, copy)))


@pytest.mark.parametrize(
    "given", [{"b": -2.2, "c": 1.0}, {"c": -1.5, "d": 6.0}, {"b": -3.5, "c": 0.5, "d": 0.0}], ids=str
)
def test_a_vine_under_several_conditions(given):
    vine, known = fit_of("vine"), [NAMES.index(column) for column in given]
    slopes = np.linalg.solve(COVARIANCE[np.ix_(known, known)], COVARIANCE[known, 0])
    a = stats.norm(1 + slopes @ (list(given.values()) - MEANS[known]), np.sqrt(4 - slopes @ COVARIANCE[known, 0]))
    assert_allclose(vine.exceedance({"a": a.isf([0.5, 1e-3])}, given=given).estimate, [0.5, 1e-3], rtol=0.05)
    assert_near(vine.quantile([0.01, 0.7], "a", given=given).estimate, a.ppf([0.01, 0.7]), IN_A, 0)
    assert_near(vine.expected_shortfall(0.975, "a", given=given).estimate, shortfall(a, 0.975), IN_A, 0)


@pytest.mark.parametrize("name", ["smooth", "parametric", "vine"])
def test_conditions_far_in_the_tails(name):
    fit, rare = fit_of(name), A.ppf(1e-5)
    for condition, mean in (
        ({"given": {"a": rare}}, b_given(rare).mean()),
        ({"below": {"a": rare}}, over_a(lambda a: b_given(a).mean(), high=rare)),
    ):
        assert_near(fit.expectation("b", **condition).estimate, mean, 2 * IN_B, 0)
    assert fit.exceedance({"a": A.isf(1e-20)}).estimate == pytest.approx(1e-20, rel=1e-9, abs=0)
