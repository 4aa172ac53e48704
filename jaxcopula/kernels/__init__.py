"""Markov kernels as pure functions, for your own `jit`, `vmap` and `scan`.

Each module has `prepare(counts, prior)`, which gives a target; `init(key, target)`, which gives a state with a
`matrix`; and `step(key, state, target)`, which gives the next state and an `Info`. They follow the dtype of the counts.
`Kernel` states that contract.
"""

from jaxcopula.kernels import helmert, permutations, rectangle, scaled_gamma
from jaxcopula.kernels.contract import Info, Kernel

__all__ = ["Info", "Kernel", "helmert", "permutations", "rectangle", "scaled_gamma"]
