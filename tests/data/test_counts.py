import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcopula as jc
from jaxcopula.copulas.measures import sample_tau


def papers_counts(ranks, m):
    counts = np.zeros((m, m))
    for pair in ranks:
        counts[tuple(math.ceil(Fraction(int(rank) * m, len(ranks) + 1)) - 1 for rank in pair)] += 1
    return counts


@pytest.mark.parametrize("m", [2, 6, 7, 49])
def test_counts_without_ties_are_the_papers(m):
    for n in range(3, 100):
        data = np.random.default_rng(n).normal(size=(n, 2))
        assert_array_equal(jc.cell_counts(data, m), papers_counts(stats.rankdata(data, axis=0), m))


@pytest.mark.parametrize("m", [2, 3, 9])
def test_ties_give_the_mean_over_all_ways_to_break_them(m):
    data = np.array([[0, 1], [0, 1], [0, 5], [2, 1], [3, 0]])
    orders = [
        [ranks for ranks in itertools.permutations(range(1, 6)) if (np.diff(column[np.argsort(ranks)]) >= 0).all()]
        for column in data.T
    ]
    tables = [papers_counts(np.transpose(pair), m) for pair in itertools.product(*orders)]
    assert_allclose(jc.cell_counts(data, m), np.mean(tables, axis=0), atol=1e-14)


def test_known_margins():
    points = np.array([[0, 1], [1 / 3, 0.34], [0.9, 2 / 3], [0.9, 0.5]])
    expected = [[0, 1, 1], [0, 0, 0], [0, 2, 0]]
    assert_array_equal(jc.cell_counts(points, 3, "uniform"), expected)
    assert_array_equal(jc.cell_counts(points * [4, 1], 3, (stats.uniform(0, 4), stats.uniform())), expected)


GOOD = np.random.default_rng(0).random((20, 2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jc.fit(GOOD[:, 0]), "shape"),
        (lambda: jc.fit(np.ones((9, 3))), "two columns"),
        (lambda: jc.fit([[1, 2], [3], [4, 5]]), "differ in length"),
        (lambda: jc.fit([[1, 2], [3, "x"], [4, 5]]), "not a number, at row index 1, column index 1"),
        (lambda: jc.fit(np.vstack([GOOD, [np.inf, 0]])), "infinite"),
        (lambda: jc.fit(GOOD * [0, 1]), "constant"),
        (lambda: jc.fit(GOOD[:2]), "too few rows"),
        (lambda: jc.fit("data.csv"), "read_table"),
        (lambda: jc.fit(2 * GOOD, margins="uniform"), r"outside \[0, 1\]"),
        (lambda: jc.fit(GOOD - 0.5, margins=(stats.expon(), stats.norm())), "outside"),
        (lambda: jc.fit(GOOD, margins=(stats.poisson(1), stats.norm())), "continuous"),
        (lambda: jc.fit(GOOD, margins="ranks"), "margins must be"),
        (lambda: jc.fit(GOOD, prior="flat"), "prior must be"),
        (lambda: jc.fit(GOOD, m=1), "at least 2"),
        (lambda: jc.fit(GOOD, m=10**6), "limit"),
        (lambda: jc.fit(GOOD, draws=0), "draws"),
        (lambda: jc.fit(GOOD, seed=-1), "seed"),
        (lambda: jc.fit(GOOD, "jeffreys", chains=10**5, draws=10**6), "keep_draws=False"),
        (lambda: jc.fit(np.broadcast_to(0.0, (10**9, 2))), "limit"),
        (lambda: jc.fit_many([GOOD, GOOD[:1]]), "data set 1: too few"),
        (lambda: jc.fit_many(GOOD), r"\(k, n, 2\)"),
        (lambda: jc.fit_many([]), "empty"),
        (lambda: jc.sample_posterior([[1, -1], [0, 2]]), "negative"),
        (lambda: jc.sample_posterior([[1, np.nan], [0, 2]]), "finite"),
        (lambda: jc.sample_posterior(GOOD), "square"),
        (lambda: jc.sample_prior(3, lambda p: p), "one number"),
        (lambda: jc.fit(GOOD, "smooth", m="average"), "cannot be combined"),
        (lambda: jc.fit(GOOD, "smooth", basis="bernstein"), "basis of its own"),
        (lambda: jc.fit(GOOD, "smooth", kernel="helmert"), "no density"),
        (lambda: jc.fit(GOOD, "smooth", margins="histogram"), "ranks"),
        (lambda: jc.fit(GOOD, basis="bernstein", margins="rank"), "constant on cells"),
        (lambda: jc.fit(GOOD, m="average", margins="rank"), "fixed cell counts"),
        (lambda: jc.fit(GOOD, "permutations", m="average"), "no density"),
        (lambda: jc.fit(GOOD, jc.priors.Permutations(3)), "at least 6 terms"),
        (lambda: jc.fit(GOOD, m_max=9), "average"),
        (lambda: jc.fit(GOOD.round(), margins="histogram"), "continuous"),
        (lambda: jc.fit(GOOD, dtype="float32"), "safe only"),
        (lambda: jc.sample_posterior(np.eye(3) * 1e5, dtype="float32"), "unsafe"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match="'chain'"):
        jc.fit(GOOD, chain=3)


def test_sample_tau_against_scipy():
    assert_allclose(sample_tau(GOOD.round(1)), stats.kendalltau(*GOOD.round(1).T).statistic)
