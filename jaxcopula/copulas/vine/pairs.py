"""A pair copula as a vine uses it: one copula, or a stack of draws with a row of points for each."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxcopula._core.dispatch import own_settings, xp
from jaxcopula._core.stages import stage
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.pair_draws import bulk_memory
from jaxcopula.copulas.surfaces import StackedSurface, surface
from jaxcopula.copulas.vine.structure import Conditional, Edge
from jaxcopula.hardware import Effort

_LEAST_COMPILED = 2048  # points under each draw


class Side(Protocol):
    """The distribution of one argument, `v`, given the other."""

    def pdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    def hfunc(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    def hinv(self, u: np.ndarray, q: np.ndarray) -> np.ndarray: ...


class PairCopula(NamedTuple):
    of_first: Side  # given the second
    of_second: Side


PairCopulas = Callable[[Edge], PairCopula | None]  # None is independence
Conditionals = dict[Conditional, np.ndarray]


class FGM(NamedTuple):
    """The Farlie-Gumbel-Morgenstern copula, which stands for a dependence too weak to have been found."""

    theta: np.ndarray  # from -1 to 1; three times Spearman's rho

    def pdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return 1 + self._lean(u) * (1 - 2 * v)

    def hfunc(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return v + self._lean(u) * v * (1 - v)

    def hinv(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        lean = self._lean(u)
        return 2 * q / (1 + lean + xp.sqrt((1 + lean) ** 2 - 4 * lean * q))

    def kendall_tau(self) -> np.ndarray:
        return 2 * self.theta / 9

    def _lean(self, u: np.ndarray) -> np.ndarray:
        return self.theta * (1 - 2 * u)


def pair_of(copula: MatrixCopula | FGM) -> PairCopula:
    if isinstance(copula, FGM):
        return PairCopula(copula, copula)
    return PairCopula(surface(copula.basis, copula.mass.T.copy()), surface(copula.basis, copula.mass))


def stacked_pair(basis: Basis, masses: np.ndarray) -> PairCopula:
    kind = StackedSurface if bulk_memory() is None else _CompiledSurface
    return PairCopula(*(kind(basis, tables.reshape(-1, basis.size)) for tables in (masses.swapaxes(1, 2), masses)))


class _CompiledSurface(StackedSurface):
    """Its look-ups are four times as quick as NumPy's."""

    def hfunc(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._run(StackedSurface.hfunc, u, v)

    def hinv(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return self._run(StackedSurface.hinv, u, q)

    def _run(self, method: Callable[..., np.ndarray], *points: np.ndarray) -> np.ndarray:
        count = np.broadcast(*points).shape[-1]
        if count < _LEAST_COMPILED or count.bit_count() > 1:  # a count of any other kind is unlikely to come again
            return method(self, *points)
        with own_settings():
            return np.asarray(_compiled(method, self.basis, self.mass, *np.broadcast_arrays(*points)))


@stage(0, 1, effort=Effort.FULL)
def _compiled(method: Callable[..., np.ndarray], basis: Basis, mass: np.ndarray, *points: np.ndarray) -> np.ndarray:
    return method(StackedSurface(basis, mass), *points)


def conditional_cdf(side: Side | None, given: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values if side is None else xp.minimum(side.hfunc(given, values), 1)


def passed_through(level: Sequence[Edge], pairs: Mapping[Edge, PairCopula], known: Conditionals) -> Conditionals:
    """From the inputs of one tree to those of the next."""
    found: Conditionals = {}
    for edge in level:
        first, second = (known[name] for name in edge.inputs)
        of_first, of_second = pairs.get(edge, (None, None))
        values = conditional_cdf(of_first, second, first), conditional_cdf(of_second, first, second)
        found.update(zip(edge.outputs, values, strict=True))
    return found
