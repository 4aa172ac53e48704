"""Markov kernels as pure functions, for your own `jit`, `vmap` and `scan`.

Each module has `prepare(counts, prior)`, which gives a target; `init(key, target)`, which gives a state with a
`matrix`; and `step(key, state, target)`, which gives the next state and an `Info`. They follow the dtype of the counts.
`Kernel` states that contract. `smooth`, the default model's, works in float32; its `copula` gives a state's draw.
"""

from importlib import import_module
from types import ModuleType

from jaxcopula._core.driver.contract import Info, Kernel
from jaxcopula.kernels import helmert, permutations, rectangle, scaled_gamma

__all__ = ["Info", "Kernel", "helmert", "permutations", "rectangle", "scaled_gamma", "smooth"]


def __getattr__(name: str) -> ModuleType:
    """The default model's kernel lives with that model, which is built on this package."""
    if name != "smooth":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("jaxcopula.models.smooth.kernel")
