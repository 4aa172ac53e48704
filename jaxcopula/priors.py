"""Priors on the doubly stochastic matrix P. They are hashable, and static under `jax.jit`."""

import ast
import math
import numbers
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_static
from jax.typing import ArrayLike

from jaxcopula._core.checks import whole_number
from jaxcopula.families.names import FAMILY_NAMES, is_family, standard_name
from jaxcopula.polytope.fisher import log_reduced_determinant

MOST_DEPARTURES = 3


class Prior:
    """What every prior object has."""

    name: ClassVar[str]

    @property
    def label(self) -> str:
        """What a fit's settings call it."""
        return self.name

    @property
    def user_function(self) -> Callable[[Array], Array] | None:
        """The part of the log density that a user wrote, and may edit between fits."""
        return None


class DensityPrior(Prior):
    """A prior with the density exp(log_factor(P)) prod(P^(concentration - 1)), up to a constant.

    `kappa` is set where log_factor is kappa log T(P), which the kernels can compute faster.
    """

    concentration: ClassVar[float] = 1.0
    kappa: ClassVar[float | None] = None

    @property
    def built_in(self) -> bool:
        """Whether the factor is a power of T(P), and so known to be smooth and free of the user's code."""
        return self.kappa is not None

    @property
    def user_function(self) -> Callable[[Array], Array] | None:
        return None if self.built_in else self.log_factor

    def log_factor(self, p: Array) -> Array:
        return self.kappa * log_reduced_determinant(p) if self.kappa else jnp.zeros_like(p[..., 0, 0])

    def log_density(self, p: Array) -> Array:
        """The log density at one matrix, up to a constant."""
        return self.log_factor(p) + jax.scipy.special.xlogy(self.concentration - 1, p).sum((-2, -1))


@register_static
@dataclass(frozen=True)
class Jeffreys(DensityPrior):
    """The paper's prior: the square root of the Fisher determinant."""

    name = "jeffreys"
    concentration = 0.5
    kappa = 0.5


@register_static
@dataclass(frozen=True)
class Uniform(DensityPrior):
    """Lebesgue measure on the polytope."""

    name = "uniform"
    kappa = 0.0


@register_static
@dataclass(frozen=True, eq=False)
class Custom(DensityPrior):
    """The prior whose log density at an (m, m) matrix is the JAX function `function`."""

    function: Callable[[Array], ArrayLike]
    name = "custom"

    def log_factor(self, p: Array) -> Array:
        value = jnp.asarray(self.function(p), p.dtype)
        if value.shape != ():
            raise ValueError(f"a log prior must return one number, not an array of shape {value.shape}")
        return value

    # By identity, since a callable object need not be hashable.
    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Custom) and other.function is self.function


@register_static
@dataclass(frozen=True)
class Permutations(Prior):
    """P is a mixture of `terms` independent uniform permutations, with Dirichlet(`concentration`) weights.

    `terms` defaults to (m - 1)^2 + 1, which is enough to reach every doubly stochastic matrix.
    """

    terms: int | None = None
    concentration: float = 1.0
    name: ClassVar[str] = "permutations"

    def __post_init__(self) -> None:
        if self.terms is not None:
            whole_number("terms", self.terms, 2, 5000)
        if not 0.1 <= self.concentration < math.inf:
            raise ValueError(f"concentration must be at least 0.1, or weights underflow; got {self.concentration}")

    def size(self, m: int) -> int:
        return self.terms or (m - 1) ** 2 + 1


@register_static
@dataclass(frozen=True, repr=False)
class Smooth(Prior):
    """Parametric families, with local features and tails that may drift. See docs/statistical-model.md.

    Attributes
    ----------
    families : names such as "gumbel" or "clayton 180", which are then the only ones, with equal weights
    departures : a factor on the size of every departure from the families; at 0 the copula is a member of one
    """

    families: Sequence[str] | None = None
    departures: float = 1.0
    name: ClassVar[str] = "smooth"

    def __post_init__(self) -> None:
        size = self.departures
        if isinstance(size, bool) or not isinstance(size, numbers.Real) or not 0 <= float(size) <= MOST_DEPARTURES:
            raise ValueError(f"departures must be a number from 0 to {MOST_DEPARTURES}, not {size!r}")
        object.__setattr__(self, "departures", float(size))
        if self.families is not None:
            names = [self.families] if isinstance(self.families, str) else self.families
            if not isinstance(names, Collection) or not len(names):
                raise ValueError(f'families must be a list of names, such as ["gumbel", "student"], not {names!r}')
            object.__setattr__(self, "families", tuple(sorted(set(map(standard_name, names)))))

    def __repr__(self) -> str:
        changed = {field.name: value for field in fields(self) if (value := getattr(self, field.name)) != field.default}
        return f"Smooth({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    @property
    def label(self) -> str:
        if self.families and len(self.families) == 1 and not self.departures:
            return self.families[0]
        return self.name if self == Smooth() else repr(self)


PriorLike = str | Prior | Callable[[Array], ArrayLike]
_NAMED = {prior.name: prior for prior in (Smooth(), Jeffreys(), Uniform(), Permutations())}


def as_prior(prior: PriorLike) -> Prior:
    """The prior object for a name, a prior object or a log density."""
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, str) and prior in _NAMED:
        return _NAMED[prior]
    if isinstance(prior, str) and is_family(prior):
        return Smooth([prior], departures=0)
    if callable(prior) and not isinstance(prior, type):
        return Custom(prior)
    if hasattr(prior, "__len__") and not isinstance(prior, str | type):
        raise ValueError('the second argument is the prior, not a column; to fit two columns, pass {"x": x, "y": y}')
    raise ValueError(
        f"prior must be {', '.join(map(repr, _NAMED))}, a prior object or a function, not {prior!r}. It can also name "
        f"a family: {', '.join(FAMILY_NAMES)}"
    )


def smooth_of_label(label: str) -> Smooth | None:
    """The smooth prior that has this `label`, if there is one."""
    if label.startswith("Smooth("):
        call = cast(ast.Call, ast.parse(label, mode="eval").body)
        return Smooth(**{str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords})
    return cast(Smooth, as_prior(label)) if label == Smooth.name or is_family(label) else None


def density_prior(prior: PriorLike) -> DensityPrior:
    """Like `as_prior`, for the uses that need a density on the polytope."""
    prior = as_prior(prior)
    if not isinstance(prior, DensityPrior):
        raise ValueError(f"the {prior.name} prior has no closed density on the polytope, which is needed here")
    return prior
