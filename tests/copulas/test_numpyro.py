import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc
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


# NumPyro's family, SciPy's with the same two parameters, and their values.
COMMON = {
    "Student": (lambda a, b: dist.StudentT(a, 0.0, b), lambda a, b: stats.t(a, 0, b), (4.5, 2.0)),
    "Gamma": (dist.Gamma, lambda a, b: stats.gamma(a, scale=1 / b), (2.5, 3.0)),
    "Beta": (dist.Beta, stats.beta, (2.0, 0.7)),
    "Weibull": (dist.Weibull, lambda a, b: stats.weibull_min(b, scale=a), (2.0, 1.4)),
    "log-normal": (dist.LogNormal, lambda a, b: stats.lognorm(b, scale=np.exp(a)), (0.3, 0.8)),
}


@pytest.mark.parametrize("name", COMMON)
def test_common_margins_have_scipys_density_and_its_gradient(name, x64):
    ours, theirs, parameters = COMMON[name]
    copula = Rotated(Tawn(3.0, 0.4, 1.0), 90)

    def log_density(a, b, x):
        return copula.to_numpyro([ours(a, b), dist.Normal()]).log_prob(jax.numpy.stack([x, 0.4]))

    def expected(a, b, x):
        margin = theirs(a, b)
        return margin.logpdf(x) + stats.norm.logpdf(0.4) + copula.logpdf([margin.cdf(x), stats.norm.cdf(0.4)])

    with_gradient = jax.jit(jax.value_and_grad(log_density, (0, 1, 2)))
    for x in theirs(*parameters).ppf([0.02, 0.5, 0.97]).round(3):  # Student's median is exactly 0
        value, gradient = with_gradient(*(at := np.array([*parameters, x])))
        steps = 1e-7 * np.eye(3)
        assert value == pytest.approx(expected(*at), abs=1e-8)
        assert_allclose(gradient, [(expected(*at + h) - expected(*at - h)) / 2e-7 for h in steps], 1e-4, 1e-5)


@pytest.mark.parametrize("name", COMMON)
@jax.numpy_rank_promotion("allow")  # NumPyro's own batches need it
def test_common_margins_sample_and_broadcast(name):
    ours, theirs, (a, b) = COMMON[name]
    seconds, copula, n = np.array([b, 2 * b, 3 * b]), Rotated(Tawn(4.0, 0.4, 1.0), 90), 3000
    law = copula.to_numpyro([ours(np.full(3, a), seconds), dist.Normal()])
    rows = np.asarray(jax.jit(lambda key: law.sample(key, (n,)))(jax.random.key(0)))
    u, v = theirs(a, seconds).cdf(rows[..., 0]), stats.norm.cdf(rows[..., 1])
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-4
    p = copula.cdf([0.3, 0.8])
    assert np.abs(((u < 0.3) & (v < 0.8)).mean(0) - p).max() < 4 * np.sqrt(p * (1 - p) / n)
    point = np.array([0.6, -0.2])
    alone = copula.to_numpyro([ours(a, 2 * b), dist.Normal()]).log_prob(point)
    assert law.log_prob(point).shape == (3,) and law.log_prob(point)[1] == pytest.approx(float(alone), abs=1e-4)


def test_a_fit_says_that_it_takes_scipys_margins():
    with pytest.raises(ValueError, match="is NumPyro's, and a fit takes SciPy's"):
        jc.fit(Clayton(2.0).sample(30), margins=(dist.Normal(), dist.Normal()))
