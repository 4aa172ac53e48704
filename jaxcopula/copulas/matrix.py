"""The copula of a doubly stochastic matrix, and the projection of any copula on that model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.arrays import read_only
from jaxcopula._core.checks import MAX_ORDER, one_of, whole_number
from jaxcopula._core.dispatch import in_default_float, in_jax, is_traced, pytree, scalar, xp
from jaxcopula._core.special import log_of_density
from jaxcopula.copulas import foreign, measures
from jaxcopula.copulas.base import Copula, Corners
from jaxcopula.copulas.bases import Basis, named_basis
from jaxcopula.copulas.surfaces import Surface, surface
from jaxcopula.polytope.geometry import doubly_stochastic


@pytree("basis")
@dataclass(frozen=True, eq=False, init=False, repr=False)
class MatrixCopula(Copula):
    """C(u, v) = m G(u)^T P G(v), the paper's equation (7).

    Parameters
    ----------
    matrix : the doubly stochastic P, whose rows belong to u
    basis : "indicator" or "bernstein". With a `Basis`, `matrix` is its size times the mixture weights, `mass`.
    tail_dependence : of the copula that the matrix stands for. A bounded density has none of its own.

    Examples
    --------
    >>> jc.MatrixCopula([[1, 0], [0, 1]]).kendall_tau()
    0.5
    """

    basis: Basis
    mass: np.ndarray
    tail_dependence: Corners

    def __init__(
        self, matrix: ArrayLike, basis: str | Basis = "indicator", *, tail_dependence: Corners | None = None
    ) -> None:
        if is_traced(matrix):
            basis, mass = _traced_mass(matrix, basis)
        else:
            if isinstance(basis, Basis):
                _require_weights(np.asarray(matrix), basis)
            else:
                matrix = doubly_stochastic(matrix)
                basis = named_basis(basis, len(matrix))
            mass = read_only(np.asarray(matrix, np.float64, order="C") / basis.size)
        object.__setattr__(self, "basis", basis)
        object.__setattr__(self, "tail_dependence", tail_dependence or Corners())
        object.__setattr__(self, "mass", mass)

    def __repr__(self) -> str:
        return f"MatrixCopula(m={self.basis.order}, basis={type(self.basis).__name__})"

    @cached_property
    def matrix(self) -> np.ndarray:
        """The doubly stochastic matrix. For a basis of unequal masses, that of the copula's projection."""
        return read_only(self.basis.to_matrix(np.asarray(self.mass, np.float64) * self.basis.size))

    def pdf(self, u: ArrayLike) -> np.ndarray:
        return self._at(u, lambda copula, a, b: copula._surface(0).pdf(a, b))

    def kendall_tau(self) -> float:
        return scalar(measures.kendall_tau(self.basis, self._settled().mass))

    def spearman_rho(self) -> float:
        return scalar(measures.spearman_rho(self.basis, self._settled().mass))

    def _corner_dependence(self) -> Corners:
        return self.tail_dependence

    def _is_valid(self) -> bool:
        if self.mass.ndim != 2:
            raise ValueError(f"this is a batch of copulas, with masses of shape {self.mass.shape}; use it under vmap")
        return True

    def _surface(self, given: int) -> Surface:
        """With the rows that belong to this axis. Tables made from a traced mass must not outlive their trace."""
        if in_jax(self.mass):
            return surface(self.basis, self.mass.T if given else self.mass)
        return self._surfaces[given]

    @cached_property
    def _surfaces(self) -> tuple[Surface, Surface]:
        return surface(self.basis, self.mass), surface(self.basis, self.mass.T.copy())

    def _survival(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._surface(0).survival(u, v)

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._surface(0).cdf(u, v)

    def _cdf_grid(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.basis.cdf(u) @ self.mass @ self.basis.cdf(v).T

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return log_of_density(self._surface(0).pdf(u, v))

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._surface(0).hfunc(u, v)

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._surface(1).hfunc(v, u)

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return self._surface(0).hinv(u, q)

    def _hinv2(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._surface(1).hinv(v, q)

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        cells = rng.choice(self.mass.size, n, p=self.mass.ravel() / self.mass.sum())
        return np.stack([self.basis.draw(index, rng) for index in divmod(cells, self.basis.size)], axis=-1)


def _traced_mass(matrix: ArrayLike, basis: str | Basis) -> tuple[Basis, np.ndarray]:
    """It is NaN unless the margins are right, to within what a finite difference may change."""
    weights = in_default_float(matrix)
    size = basis.size if isinstance(basis, Basis) else len(weights) if weights.ndim else 0
    if not size or weights.shape != (size, size):
        raise ValueError(f"the matrix must be square and of the basis's size, not of shape {weights.shape}")
    basis = basis if isinstance(basis, Basis) else named_basis(basis, size)
    error = xp.abs(xp.stack([weights.sum(0), weights.sum(1)]) - size * basis.masses[None]).max()
    return basis, xp.where((error < 1e-2) & (weights > -1e-2).all(), weights / size, np.nan)


def _require_weights(matrix: np.ndarray, basis: Basis) -> None:
    """Where the masses are unequal, a copula's `matrix` is only its projection, and would give another copula."""
    sums = basis.size * basis.masses
    square, equal = matrix.shape == (basis.size, basis.size), np.ptp(sums) < 1e-9
    if square and (equal or all(np.abs(matrix.sum(axis) - sums).max() < 1e-3 for axis in (0, 1))):
        return
    raise ValueError(
        f"this basis needs {basis.size} x {basis.size} weights whose rows and columns sum to its masses; to rebuild a "
        "copula c, pass c.mass * c.basis.size, as c.matrix is only its projection on equal cells"
    )


def project(copula: foreign.AnyCopula, m: int, basis: str = "indicator") -> MatrixCopula:
    """A copula's projection on the model (the paper's Lemma 2).

    Parameters
    ----------
    copula : anything with `cdf`, for points of shape (n, 2)
    m : the order of the matrix
    basis : "indicator" or "bernstein"

    Returns
    -------
    The `MatrixCopula` whose matrix is m times the mass that `copula` gives each cell.

    Examples
    --------
    >>> jc.project(jc.families.Gaussian(0.5), 2).matrix.round(3).tolist()
    [[0.667, 0.333], [0.333, 0.667]]
    """
    edges = np.arange(whole_number("m", m, 1, 16 * MAX_ORDER) + 1) / m
    return MatrixCopula(np.maximum(m * foreign.cell_masses(copula, edges, edges), 0), basis)


def projection_bound(m: int, basis: str = "indicator") -> float:
    """A bound on the sup distance from any copula to its projection.

    Parameters
    ----------
    m : the order of the matrix
    basis : "indicator" or "bernstein"

    Returns
    -------
    2/m for the indicator basis. For the Bernstein basis, (2/m) sup E|X - mp| with X binomial, from the paper's last
    lemma with its misprint mended, which is never above 1/sqrt(m).

    Examples
    --------
    >>> jc.projection_bound(8)
    0.25
    """
    m = whole_number("m", m, 1)
    if one_of("basis", basis, ("indicator", "bernstein")) == "indicator":
        return 2 / m
    if m % 2:
        return 2 / m / special.beta(0.5, (m + 1) / 2)
    return 2 / m * math.pow(1 - (m + 1) ** -2, m / 2) * (1 + 1 / (m + 1)) / special.beta(0.5, m / 2)
