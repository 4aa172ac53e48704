"""A whole new model in one file: the Farlie-Gumbel-Morgenstern copula, with a uniform prior on its parameter."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

import jaxcopula as jc
from jaxcopula._core.driver import Batching, Sampler
from jaxcopula.copulas.bases import Indicator
from jaxcopula.copulas.tabulated import ParametricDraws
from jaxcopula.models.base import Model
from jaxcopula.models.sampling import Lengths, Method, grouped


@jax.tree_util.register_static
@dataclass(frozen=True)
class FGM(jc.priors.Prior):
    name = "fgm"


@dataclass(frozen=True)
class RandomWalk:
    """The density is 1 + theta (1 - 2u)(1 - 2v), and the data are those products."""

    def prepare(self, products, prior):
        return products

    def init(self, key, products):
        return jnp.zeros(())

    def step(self, key, theta, products):
        move, test = jax.random.split(key)
        proposed = theta + 0.4 * jax.random.normal(move)
        gain = (jnp.log1p(proposed * products) - jnp.log1p(theta * products)).sum()
        accepted = (jnp.abs(proposed) < 1) & (jnp.log(jax.random.uniform(test)) < gain)
        return jnp.where(accepted, proposed, theta), jc.kernels.Info(accepted.astype(float))

    def record(self, key, theta, products):
        return {"value": 0.5 + theta / 8 * jnp.array([[1, -1], [-1, 1]]), "theta": theta}


class FGMDraws(ParametricDraws):
    kind = "fgm"

    def member(self, theta):
        return jc.MatrixCopula([[(1 + theta) / 2, (1 - theta) / 2], [(1 - theta) / 2, (1 + theta) / 2]], "bernstein")


class FGMModel(Model):
    default_prior, default_margins, draws_type = FGM(), "empirical", FGMDraws

    @classmethod
    def claims(cls, request):
        return request.prior == FGM()

    def pose(self, datasets):
        sampler = Sampler(RandomWalk(), self.prior, Batching.SERIAL, essential=("theta",))
        method = Method(sampler, Indicator(2), Lengths(chains=2, draws=50, warmup=50, thin=10))
        return grouped((method, (1 - 2 * jc.pseudo_observations(rows.values)).prod(1)) for rows in datasets)

    def draws_of(self, recorded):
        return recorded.parametric(FGMDraws, recorded.flat("theta"))
