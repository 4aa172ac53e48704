"""The kernel of the rank likelihood for data with large groups of ties."""

from dataclasses import dataclass
from typing import cast

import jax
from jax import Array

from jaxcopula.kernels.augmented import Augmented, State, Target
from jaxcopula.kernels.contract import Info
from jaxcopula.latent import ties
from jaxcopula.priors import DensityPrior


@dataclass(frozen=True)
class Tied(Augmented):
    """After the usual step, P moves with each column's ties summed out. The inner state must be free to take any P."""

    def step(self, key: Array, state: State, target: Target) -> tuple[State, Info]:
        keys, prior = jax.random.split(key, 3), cast(DensityPrior, target.prior)
        state, info = super().step(keys[0], state, target)
        hidden, matrix = ties.update(keys[1], state.hidden, state.matrix, target.data.ties, prior, axis=0)
        hidden, transposed = ties.update(keys[2], hidden, matrix.T, target.data.ties, prior, axis=1)
        return State(state.inner._replace(matrix=transposed.T), hidden), info
