import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxcopula._core import variates
from jaxcopula._core.driver.lanes import fold


def test_the_generator_is_jaxs_own():
    key = jax.random.key(123)
    assert_array_equal(fold(variates.words(key), 7), jax.random.key_data(jax.random.fold_in(key, 7)))


def test_log(x64):
    x = np.concatenate([np.logspace(-300, 300, 5001), 1 + np.linspace(-1e-6, 1e-6, 100)])
    assert_allclose(variates.log(x), np.log(x), rtol=1e-15)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_gammas_follow_their_law(dtype, x64):
    shapes = np.array([[0.5, 0.75, 1], [1.5, 40, 1e7 if dtype is np.float64 else 2e4]])
    keys = variates.words(jax.random.split(jax.random.key(0), 200_000))
    alpha = np.broadcast_to(shapes[..., None], (2, 3, 200_000)).astype(dtype)
    draws = np.asarray(jax.jit(lambda: variates.gammas(keys, 1, alpha, 0))(), float).reshape(6, -1)
    assert (draws == 0).mean() < 0.03**2
    assert (
        min(stats.kstest(x[x > 0], stats.gamma(a).cdf).pvalue for x, a in zip(draws, shapes.flat, strict=True)) > 1e-4
    )
    assert np.abs(np.corrcoef(draws) - np.eye(6)).max() < 4.5 / np.sqrt(200_000)


def test_repairs_fill_in_the_failures_and_change_nothing_else(x64):
    keys, alpha = variates.words(jax.random.split(jax.random.key(0), 200_000)), np.full((2, 2, 200_000), 0.5)
    one, three = (np.asarray(variates.gammas(keys, 1, alpha, rounds)) for rounds in (0, 4))
    assert (one == 0).sum() > 200 and (three > 0).all()
    assert_allclose(three[one > 0], one[one > 0], rtol=1e-9)
    assert stats.kstest(three[one == 0], stats.gamma(0.5).cdf).pvalue > 1e-4
