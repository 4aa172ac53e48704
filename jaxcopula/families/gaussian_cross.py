"""The Gaussian cross family."""

import numpy as np

from jaxcopula._core.dispatch import pytree, xp
from jaxcopula.copulas.base import Corners
from jaxcopula.copulas.traced import Uniforms
from jaxcopula.families.base import Exchangeable
from jaxcopula.families.gaussian import Gaussian


@pytree()
class GaussianCross(Exchangeable):
    """C(u, v) = (G(u, v) + u - G(u, 1 - v)) / 2, with G the Gaussian copula of correlation theta in [-1, 1].

    That is an equal mixture of correlations theta and -theta. There is no density at -1 and 1.
    Family 5 in section 5 of Guillotte and Perron.
    """

    bounds = Gaussian.bounds
    singular = Gaussian.singular

    def kendall_tau(self) -> float:
        """Zero, because (U, 1 - V) has the distribution of (U, V)."""
        return self._measure(0.0)

    spearman_rho = kendall_tau

    @property
    def _arms(self) -> tuple[Gaussian, Gaussian]:
        return Gaussian(self.theta), Gaussian(-self.theta)

    def _corner_dependence(self) -> Corners:
        return Corners(*[self._is_singular / 2] * 4)

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return xp.add(*(arm._cdf(u, v) for arm in self._arms)) / 2

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return xp.logaddexp(*(arm._logpdf(u, v) for arm in self._arms)) - xp.log(2)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return xp.add(*(arm._hfunc1(u, v) for arm in self._arms)) / 2

    def _transform(self, n: int, uniforms: Uniforms) -> np.ndarray:
        u, v = Gaussian(self.theta)._transform(n, uniforms).T
        return xp.stack([u, xp.where(uniforms.random(n) < 0.5, v, 1 - v)], axis=-1)
