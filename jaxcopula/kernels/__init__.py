"""Markov kernels as pure functions, for your own `jit`, `vmap` and `scan`.

Each module has `prepare(counts, prior)`, which gives a target; `init(key, target)`, which gives a state with a
`matrix`; and `step(key, state, target)`, which gives the next state and an `Info`. They follow the dtype of the counts.
"""

from jaxcopula.kernels import helmert, permutations, rectangle, scaled_gamma
from jaxcopula.kernels.base import Info

__all__ = ["Info", "helmert", "permutations", "rectangle", "scaled_gamma"]
