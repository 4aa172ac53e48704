"""How long to run, and what to keep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import DTypeLike

from jaxcopula._core.checks import storable, whole_number
from jaxcopula._core.seeds import Seed, seed_words

Statistic = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Options:
    """The keyword arguments that every sampling function takes, checked. `jaxcopula.RunOptions` describes them."""

    chains: int
    draws: int
    warmup: int
    thin: int = 1
    seed: Seed = 0
    keep_draws: bool = True
    statistic: Statistic | None = None
    keep_statistic: bool = False
    dtype: str = "float64"
    memory: int = 2**29
    progress: bool = True

    def __post_init__(self) -> None:
        for name, least, most in (
            ("chains", 1, 10**7),
            ("draws", 1, 10**9),
            ("warmup", 0, 10**9),
            ("thin", 1, 10**6),
            ("memory", 1, None),
        ):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))
        whole_number("warmup + draws * thin", self.steps, most=2**31 - 1)
        seed_words(self.seed)
        object.__setattr__(self, "dtype", _dtype_name(self.dtype))
        if self.statistic is not None and not callable(self.statistic):
            raise ValueError(f"statistic must be a JAX function of the matrix, not {self.statistic!r}")
        if self.keep_statistic and self.statistic is None:
            raise ValueError("keep_statistic=True needs a statistic")

    @property
    def steps(self) -> int:
        return self.warmup + self.draws * self.thin

    def require_room(self, cells: int) -> None:
        """Refuse a run whose draws, of `cells` numbers each over all data sets, would be too large to keep."""
        size = self.keep_draws * self.chains * self.draws * cells * np.dtype(self.dtype).itemsize
        storable("the draws", size, "ask for fewer chains or draws, or pass keep_draws=False")

    @classmethod
    def resolve(cls, given: Mapping[str, Any], **defaults: int) -> "Options":
        """`defaults`, overridden by whatever in `given` is not None."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise TypeError(f"unexpected keyword argument {name!r}; the sampling options are {', '.join(known)}")
        stated = {name: value for name, value in given.items() if value is not None}
        chosen: dict[str, Any] = defaults | stated
        return cls(**chosen)


def _dtype_name(dtype: DTypeLike) -> str:
    for name in ("float64", "float32"):
        try:
            if np.dtype(dtype) == name:
                return name
        except TypeError:
            break
    raise ValueError(f"dtype must be 'float64' or 'float32', not {dtype!r}")
