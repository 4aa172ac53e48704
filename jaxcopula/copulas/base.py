"""The interface that every copula in the package shares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import blockwise, floats, grid_points
from jaxcopula._core.checks import MAX_ROWS, whole_number
from jaxcopula._core.dispatch import bisect, in_default_float, is_numeric, is_traced, scalar, settled, xp
from jaxcopula._core.seeds import HostSeed, generator, jax_key
from jaxcopula.copulas import traced
from jaxcopula.copulas.traced import Formula, KeyUniforms, Uniforms

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class Corners(NamedTuple):
    """A number for each corner of the square, in the order of a 2 x 2 table whose rows belong to u."""

    lower: float = 0.0
    upper_left: float = 0.0
    lower_right: float = 0.0
    upper: float = 0.0


class Copula(ABC):
    """An immutable bivariate copula. Points have shape (..., 2) and results shape (...), in float64.

    The public methods check their input and are exact on the edges of the square. A subclass supplies the
    underscored ones, which take two flat arrays with values in [0, 1].

    Under `jit`, `vmap` or `grad`, results are JAX arrays in its default float, and NaN where the checks would fail.
    """

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """P(U <= u, V <= v)."""
        if is_traced(self, u):
            return self._at(u, traced.with_slopes(Copula._bounded_cdf, Copula._bounded_hfunc1, Copula._bounded_hfunc2))
        return self._at(u, Copula._bounded_cdf)

    def cdf_grid(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        """The cdf at every pair from the flat arrays `u` and `v`, of shape (len(u), len(v))."""
        if is_traced(self, u, v):
            axes = (in_default_float(values).ravel() for values in (u, v))
            return self.cdf(xp.stack(xp.meshgrid(*axes, indexing="ij"), axis=-1))
        a, b = unit_values(u).ravel(), unit_values(v).ravel()
        return frechet_clip(self._settled()._cdf_grid(a, b), a[:, None], b[None, :])

    def pdf(self, u: ArrayLike) -> np.ndarray:
        """The density."""
        return xp.exp(self.logpdf(u))

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """The log density, -inf where the density is zero."""
        return self._at(u, lambda copula, a, b: copula._logpdf(a, b))

    def hfunc1(self, u: ArrayLike) -> np.ndarray:
        """P(V <= v | U = u)."""
        return self._at(u, Copula._bounded_hfunc1)

    def hfunc2(self, u: ArrayLike) -> np.ndarray:
        """P(U <= u | V = v)."""
        return self._at(u, Copula._bounded_hfunc2)

    def hinv1(self, u: ArrayLike) -> np.ndarray:
        """At (u, q), the q-quantile of V given U = u."""
        return self._at(u, lambda copula, a, q: _pinned(copula._hinv1(a, q), q))

    def hinv2(self, u: ArrayLike) -> np.ndarray:
        """At (q, v), the q-quantile of U given V = v."""
        return self._at(u, lambda copula, q, b: _pinned(copula._hinv2(q, b), q))

    def sample(self, n: int, seed: HostSeed = 0) -> np.ndarray:
        """`n` independent points, of shape (n, 2). A JAX key gives the same ones inside `jit` and out."""
        n = whole_number("n", n, 0, MAX_ROWS)
        if is_traced(self, seed) or (isinstance(seed, jax.Array) and is_numeric(self)):
            return self._transform(n, KeyUniforms(jax_key(seed)))
        return self._settled()._sample(n, generator(seed))

    def to_numpyro(self, margins: "Sequence[Distribution] | None" = None) -> "Distribution":
        """The joint distribution with this copula, for use inside a NumPyro model.

        Parameters
        ----------
        margins : two continuous NumPyro distributions with a `cdf` and, for sampling, an `icdf`; by default uniform

        Returns
        -------
        A NumPyro distribution with the event shape (2,), and the margins' batch shape.

        Examples
        --------
        >>> round(float(jc.families.Frank(0.0).to_numpyro().cdf(np.array([0.5, 0.4]))), 6)
        0.2
        """
        try:
            from jaxcopula.copulas.distribution import CopulaDistribution
        except ModuleNotFoundError as error:
            raise ImportError('to_numpyro needs NumPyro: pip install "jaxcopula[numpyro]"') from error
        return CopulaDistribution(self, margins)

    @abstractmethod
    def kendall_tau(self) -> float:
        """Kendall's tau, 4 E[C(U, V)] - 1."""

    @abstractmethod
    def spearman_rho(self) -> float:
        """Spearman's rho, 12 E[UV] - 3."""

    def blomqvist_beta(self) -> float:
        """Blomqvist's beta, 4 C(1/2, 1/2) - 1."""
        return scalar(4 * self.cdf([0.5, 0.5]) - 1)

    def lower_tail_concentration(self, t: ArrayLike) -> np.ndarray:
        """P(V <= t | U <= t); at t = 0, its value just above."""
        t = np.maximum(unit_values(t), 1e-15)
        return self.cdf(np.stack([t, t], axis=-1)) / t

    def upper_tail_concentration(self, t: ArrayLike) -> np.ndarray:
        """P(V > t | U > t); at t = 1, its value just below."""
        t = np.minimum(unit_values(t), 1 - 1e-8)  # any closer, and rounding swamps the numerator
        both = self._at(np.stack([t, t], axis=-1), lambda copula, a, b: copula._survival(a, b))
        return np.clip(both / (1 - t), 0, 1)

    def lower_tail_dependence(self) -> float:
        """The limit of `lower_tail_concentration` at 0."""
        return self._measure(self._corner_dependence().lower)

    def upper_tail_dependence(self) -> float:
        """The limit of `upper_tail_concentration` at 1."""
        return self._measure(self._corner_dependence().upper)

    @abstractmethod
    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    def _corner_dependence(self) -> Corners:
        """Where the limits are not known, the concentrations 1e-8 from each corner."""
        p = 1e-8
        cdf = self.cdf_grid([p, 1 - p], [p, 1 - p])
        masses = [cdf[0, 0], p - cdf[0, 1], p - cdf[1, 0], 2 * p - 1 + cdf[1, 1]]
        return Corners(*np.clip(np.divide(masses, p), 0, 1).tolist())

    @classmethod
    def _log_densities(cls, members: Sequence[Self], nodes: np.ndarray) -> np.ndarray:
        """Each one's at every pair of `nodes`."""
        return np.array([member.logpdf(grid_points(nodes, nodes)) for member in members])

    def _logpdf_on_grid(self, nodes: np.ndarray) -> np.ndarray:
        """(members, nodes, nodes), where the parameters are numbers or have the shape (members, 1, 1)."""
        return self._logpdf(nodes[None, :, None], nodes[None, None])

    @property
    def _has_hidden_ridge(self) -> bool | np.bool_:
        """Whether its density has a ridge off the diagonals, which could pass unseen between a table's nodes."""
        return False

    def _survival(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """P(U > u, V > v). A subclass may have a form that keeps the digits of a small result."""
        return (1 - u) - v + self._bounded_cdf(u, v)

    def _cdf_grid(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.cdf(grid_points(u, v))

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return bisect(lambda v: self._hfunc1(u, v), q)

    def _hinv2(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        return bisect(lambda u: self._hfunc2(u, v), q)

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self._transform(n, rng)

    def _transform(self, n: int, uniforms: Uniforms) -> np.ndarray:
        """A sample as a function of uniform variates, which can be traced."""
        points = uniforms.random((n, 2))
        return xp.stack([points[:, 0], self.hinv1(points)], axis=-1)

    def _is_valid(self) -> bool | np.bool_:
        """For parameters that JAX may have changed: whether traced ones are in range. Others raise an error if not."""
        return True

    def _measure(self, value: ArrayLike) -> float:
        """A number that describes the copula. If that is traced, it is NaN unless the parameters are in range."""
        if is_traced(self):
            return cast(float, xp.where(self._is_valid(), in_default_float(value), np.nan))
        return scalar(value)

    def _settled(self) -> Self:
        """Ready for NumPy, though it may have come out of a JAX function."""
        copula = settled(self)
        copula._is_valid()
        return copula

    def _at(self, points: ArrayLike, formula: Formula[Self]) -> np.ndarray:
        if is_traced(self, points):
            copula, array = settled(self), in_default_float(points)
            _require_pairs(array.shape)
            return traced.evaluate(copula, formula, array, copula._is_valid())
        copula, array = self._settled(), unit_points(points)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # edge values are replaced afterwards
            result = blockwise(lambda u, v: formula(copula, u.copy(), v.copy()), 16, *array.reshape(-1, 2).T)
        return result.reshape(array.shape[:-1])[()]

    def _bounded_cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return frechet_clip(self._cdf(u, v), u, v)

    def _bounded_hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return _pinned(self._hfunc1(u, v), v)

    def _bounded_hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return _pinned(self._hfunc2(u, v), u)


def unit_values(values: ArrayLike) -> np.ndarray:
    """`values` in float64, after checking that they lie in [0, 1]."""
    array = floats(values)
    if not (array.min(initial=0) >= 0 and array.max(initial=1) <= 1):
        outside = ~((array >= 0) & (array <= 1))
        raise ValueError(f"a copula takes values in [0, 1], not {array[outside].flat[0]:g}")
    return array


def unit_points(points: ArrayLike) -> np.ndarray:
    """Like `unit_values`, for points of shape (..., 2)."""
    array = unit_values(points)
    _require_pairs(array.shape)
    return array


def _require_pairs(shape: tuple[int, ...]) -> None:
    if shape[-1:] != (2,):
        raise ValueError(f"points must have shape (..., 2), not {shape}")


def frechet_clip(value: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Hold a cdf within the Frechet-Hoeffding bounds, which meet on the edges and so make them exact."""
    high = xp.minimum(u, v)
    edge = (high == 0) | (xp.maximum(u, v) == 1)
    return xp.where(edge, high, xp.clip(value, xp.maximum(u + v - 1, 0), high))


def _pinned(value: np.ndarray, argument: np.ndarray) -> np.ndarray:
    return xp.where((argument == 0) | (argument == 1), argument, xp.clip(value, 0, 1))
