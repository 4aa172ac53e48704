import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxcopula.families import Clayton, Gaussian, Rotated, Tawn


def test_gaussian_copula_with_normal_margins_is_the_bivariate_normal():
    means, x = np.array([0.0, 1.0, 5.0]), np.array([[0.3, -2.0], [1.0, 1.0], [4.0, 0.5]])
    law = Gaussian(0.6).to_numpyro([dist.Normal(means, 2.0), dist.Normal(-1.0, 1.5)])
    exact = [stats.multivariate_normal([mean, -1], [[4, 1.8], [1.8, 2.25]]) for mean in means]
    assert (law.batch_shape, law.event_shape) == ((3,), (2,))
    densities = jax.jit(lambda law, x: law.log_prob(x))(law, x)
    assert_allclose(densities, [one.logpdf(row) for one, row in zip(exact, x, strict=True)], atol=1e-5)
    assert_allclose(law.cdf(x), [one.cdf(row) for one, row in zip(exact, x, strict=True)], atol=1e-4)
    assert_allclose(law.mean, [one.mean for one in exact])


def test_samples_have_the_margins_and_the_copula():
    copula, n = Rotated(Tawn(4.0, 0.4, 1.0), 90), 5000
    x, y = np.asarray(
        copula.to_numpyro([dist.Exponential(2.0), dist.Normal(3.0, 1.0)]).sample(jax.random.key(0), (n,))
    ).T
    for u, v in [(0.3, 0.8), (0.8, 0.3)]:
        share, p = np.mean((x < stats.expon(scale=0.5).ppf(u)) & (y < stats.norm(3).ppf(v))), copula.cdf([u, v])
        assert abs(share - p) < 4 * np.sqrt(p * (1 - p) / n)


def test_each_column_keeps_its_support_so_that_a_pair_can_be_a_parameter():
    law = Clayton(2.0).to_numpyro([dist.Uniform(np.zeros(3), np.arange(1.0, 4.0)), dist.Normal()])
    values = dist.biject_to(law.support)(jax.numpy.full((3, 2), -1.0))
    assert_allclose(values, np.column_stack([np.arange(1, 4) / (1 + np.e), [-1] * 3]), rtol=1e-6)
    assert law.support(jax.numpy.array([[1.5, -9.0]] * 3)).tolist() == [False, True, True]
    assert Clayton(2.0).to_numpyro().log_prob(np.array([0.2, 0.7])) == pytest.approx(Clayton(2.0).logpdf([0.2, 0.7]))


@pytest.mark.parametrize(
    ("margin", "message"),
    [(stats.norm(), "two NumPyro"), (dist.Poisson(1.0), "continuous"), (dist.VonMises(0.0, 1.0), "needs a cdf")],
)
def test_margins_that_cannot_work_are_refused(margin, message):
    with pytest.raises(ValueError, match=message):
        Clayton(2.0).to_numpyro([dist.Normal(), margin])
