"""Markov kernels as pure functions, for your own `jit`, `vmap` and `scan`.

Each module has `prepare(counts, prior)`, which gives a target; `init(key, target)`, which gives a state with a
`matrix`; and `step(key, state, target)`, which gives the next state and an `Info`. They follow the dtype of the counts.
`Kernel` states that contract. `smooth`, the default model's, needs float64, and its `copula` turns a state into a draw.
"""

from jaxcopula.kernels import helmert, permutations, rectangle, scaled_gamma, smooth
from jaxcopula.kernels.contract import Info, Kernel

__all__ = ["Info", "Kernel", "helmert", "permutations", "rectangle", "scaled_gamma", "smooth"]
