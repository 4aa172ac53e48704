"""The Gaussian diamond family."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxcopula._core.dispatch import branch, pytree, xp
from jaxcopula._core.special import is_single
from jaxcopula.copulas.base import Corners
from jaxcopula.copulas.traced import Uniforms
from jaxcopula.families.base import Family
from jaxcopula.families.gaussian_cross import GaussianCross
from jaxcopula.families.unconstrained import Parameters, correlation


@pytree()
class GaussianDiamond(Family):
    """The distribution of (U + 1/2 mod 1, V), where (U, V) follows the Gaussian cross copula X with theta in [-1, 1].

    C(u, v) = X(u + 1/2, v) - X(1/2, v) for u <= 1/2, and X(u - 1/2, v) + v - X(1/2, v) above; by symmetry,
    X(1/2, v) = v / 2. There is no density at -1 and 1. Family 6 in section 5 of Guillotte and Perron.
    """

    bounds = GaussianCross.bounds
    singular = GaussianCross.singular
    _has_hidden_ridge = True

    @staticmethod
    def _from_unconstrained(strength: np.ndarray) -> Parameters:
        return (correlation(strength),)

    def kendall_tau(self) -> float:
        """Zero, as for the cross."""
        return self._measure(0.0)

    spearman_rho = kendall_tau

    @property
    def _cross(self) -> GaussianCross:
        return GaussianCross(self.theta)

    def _corner_dependence(self) -> Corners:
        return Corners()

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        u, v = xp.broadcast_arrays(u, v)
        # The cross is symmetric about u = 1/2, so the shift is also a reflection of each half.
        value = v / 2 + xp.sign(u - 0.5) * self._cross.cdf(_folded(u, v))
        thin = u < (
            1e-4 if is_single(u) else 1e-8
        )  # here the difference is mostly rounding, and the midpoint rule is better
        return branch(thin.any(), lambda: xp.where(thin, u * self._hfunc1(u / 2, v), value), lambda: value)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._cross.logpdf(_folded(u, v))

    @classmethod
    def _log_densities(cls, members: Sequence[Self], nodes: np.ndarray) -> np.ndarray:
        return np.array([one._logpdf(nodes[:, None], nodes[None]) for one in members])

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._cross.hfunc1(_folded(u, v))

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return 0.5 + xp.sign(u - 0.5) * self._cross.hfunc2(_folded(u, v))

    def _transform(self, n: int, uniforms: Uniforms) -> np.ndarray:
        u, v = self._cross._transform(n, uniforms).T
        return xp.stack([xp.where(u < 0.5, u + 0.5, u - 0.5), v], axis=-1)


def _folded(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return xp.stack(xp.broadcast_arrays(xp.abs(u - 0.5), v), axis=-1)
