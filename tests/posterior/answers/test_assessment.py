from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc

CLAYTON = jc.families.Clayton(2.0)


@pytest.mark.parametrize("levels", [None, 4])
def test_the_check_has_its_size_with_and_without_ties(make, levels):
    samples = CLAYTON.sample(200 * 80, 1).reshape(200, 80, 2)
    samples = samples if levels is None else np.floor(levels * samples**2)
    p = [make(values=one, draws=1).check(CLAYTON, replicates=39, seed=i).p_value for i, one in enumerate(samples)]
    assert stats.binomtest(int((np.array(p) <= 0.2).sum()), 200, 0.2).pvalue > 0.001


@pytest.mark.parametrize("wrong", [jc.families.Gaussian(0.707), jc.families.Clayton(1.0)])
def test_the_check_rejects_a_wrong_shape_or_strength(make, wrong):
    assert make(values=CLAYTON.sample(600), draws=1).check(wrong, replicates=199).p_value <= 0.02


def test_the_check_tells_a_copula_from_its_transpose(make, rows):
    post = make(values=rows(6000), draws=1)
    assert post.check(post.copula, replicates=19).distance.high < 1e-12
    swapped = post.check(jc.MatrixCopula(post.mean.T), replicates=99)
    assert swapped.p_value <= 0.02 and swapped.distance.low > 0.05


def test_the_check_takes_other_libraries_copulas(make):
    pv = pytest.importorskip("pyvinecopulib")
    theirs = pv.Bicop(family=pv.BicopFamily.clayton, parameters=np.array([[2.0]]))
    post = make(values=CLAYTON.sample(200), draws=1)
    assert post.check(theirs) == post.check(theirs)
    assert post.check(theirs).distance == pytest.approx(post.check(CLAYTON).distance)
    bare = SimpleNamespace(cdf=CLAYTON.cdf, rvs=lambda n: CLAYTON.sample(n, 1))
    assert abs(post.check(bare).p_value - post.check(theirs).p_value) < 0.15


def test_check_mistakes(kind, known):
    assert kind("unkept").check(CLAYTON, replicates=19).distance is None
    with pytest.raises(ValueError, match="from counts"):
        kind("counts").check(CLAYTON)
    with pytest.raises(ValueError, match="such as"):
        known.check(jc.families.Clayton)
    with pytest.raises(ValueError, match="sample"):
        known.check(SimpleNamespace(cdf=CLAYTON.cdf))


def test_log_score_closed_forms(known, make):
    assert known.log_score([[1, 5], [50, 0]]) == pytest.approx(np.log([2.1, 1.8]).mean())
    assert known.log_score({"$a_b$": [5], "Loss $": [1]}) == pytest.approx(np.log(2.1))
    with pytest.raises(ValueError, match="outside its known margin"):
        known.log_score([[-1, 5]])
    # With five rows, the three zeros and the new one hold four of six ranks: the first two rows of the matrix.
    tied = make(values=[[0, 1], [0, 2], [0, 3], [1, 4], [2, 5]], draws=1)
    assert tied.log_score([[0, 99]]) == pytest.approx(np.log(1.2))


def test_every_kind_scores(post):
    assert np.isfinite(post.log_score([[0.2, 0.3], [0.9, 0.5]]))
