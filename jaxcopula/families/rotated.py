"""Rotations of any copula."""

from dataclasses import dataclass

import numpy as np

from jaxcopula._core.dispatch import pytree, xp
from jaxcopula.copulas.base import Copula, Corners
from jaxcopula.copulas.traced import Uniforms


@pytree("degrees")
@dataclass(frozen=True, repr=False)
class Rotated(Copula):
    """A copula whose density is rotated anticlockwise by 90, 180 or 270 `degrees`, as in pyvinecopulib.

    If (U, V) follows `copula`, these are the distributions of (1 - V, U), (1 - U, 1 - V) and (V, 1 - U).

    Examples
    --------
    >>> round(jc.families.Rotated(jc.families.Clayton(2.0), 180).upper_tail_dependence(), 3)
    0.707
    """

    copula: Copula
    degrees: int

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Copula):
            raise ValueError(f"Rotated needs a Copula, such as families.Clayton(2.0), not {self.copula!r}")
        if isinstance(self.degrees, bool) or self.degrees not in (0, 90, 180, 270):
            raise ValueError(f"Rotated needs degrees of 0, 90, 180 or 270, not {self.degrees!r}")

    def __repr__(self) -> str:
        return f"Rotated({self.copula!r}, {self.degrees!r})"

    def kendall_tau(self) -> float:
        return -self.copula.kendall_tau() if self._swaps else self.copula.kendall_tau()

    def spearman_rho(self) -> float:
        return -self.copula.spearman_rho() if self._swaps else self.copula.spearman_rho()

    def _corner_dependence(self) -> Corners:
        corners, places = self.copula._corner_dependence(), np.rot90(np.arange(4).reshape(2, 2), self.degrees // 90)
        return Corners(*(corners[place] for place in places.ravel().tolist()))

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        inner = self.copula.cdf(self._inner(u, v))
        return {0: inner, 90: v - inner, 180: u + v - 1 + inner, 270: u - inner}[self.degrees]

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.copula.logpdf(self._inner(u, v))

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        function = self.copula.hfunc2 if self._swaps else self.copula.hfunc1
        return self._second(function(self._inner(u, v)))

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        function = self.copula.hfunc1 if self._swaps else self.copula.hfunc2
        return self._first(function(self._inner(u, v)))

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        function = self.copula.hinv2 if self._swaps else self.copula.hinv1
        return self._second(function(self._inner(u, q)))

    def _hinv2(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        function = self.copula.hinv1 if self._swaps else self.copula.hinv2
        return self._first(function(self._inner(q, v)))

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self._rotated(self.copula.sample(n, rng))

    def _transform(self, n: int, uniforms: Uniforms) -> np.ndarray:
        return self._rotated(self.copula._transform(n, uniforms))

    def _rotated(self, points: np.ndarray) -> np.ndarray:
        first, second = points.T[::-1] if self._swaps else points.T
        return xp.stack([self._first(first), self._second(second)], axis=-1)

    @property
    def _swaps(self) -> bool:
        return self.degrees in (90, 270)

    def _first(self, u: np.ndarray) -> np.ndarray:
        """Reflected, if the rotation reverses the first axis."""
        return 1 - u if self.degrees in (90, 180) else u

    def _second(self, v: np.ndarray) -> np.ndarray:
        return 1 - v if self.degrees in (180, 270) else v

    def _inner(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The points as the copula that is rotated sees them."""
        columns = [self._first(u), self._second(v)]
        return xp.stack(columns[::-1] if self._swaps else columns, axis=-1)
