"""The definition of the smooth prior.

The table of mixture weights is the balance of exp(shape(strength) + F B F^T). A component of the prior names a
parametric shape, a normal prior for its strength, and the size of the deviation B from it.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula.copulas.bases import Hats
from jaxcopula.families import Clayton, Frank, Gaussian, Gumbel

STRENGTHS = np.linspace(-4.25, 4.25, 35)  # Kendall's tau is tanh(strength)
DENSITY_FLOOR = 1e-4  # so that one outlier cannot veto a shape
SHAPES = (
    *("gaussian", "student", "frank"),
    *(turn + shape for shape in ("clayton", "gumbel", "tawn") for turn in ("", "survival ")),
    *("transposed tawn", "transposed survival tawn"),
)
WARP = 1.4
DECAY = 1.0


class Component(NamedTuple):
    shape: str
    strength_sd: float
    deviation: float
    weight: float
    main: float = 0.0


COMPONENTS = (
    *(Component(shape, 1.0, 0.05, 1) for shape in SHAPES),
    *(Component(shape, 1.0, 0.5, 0.5) for shape in SHAPES),
    *(Component("gaussian", 0.05, s, 1) for s in (0.05, 0.5, 2, 8)),
    *(Component(shape, 1.0, s, 0.3) for s in (2, 8) for shape in ("gaussian", "student")),
)


class Design(NamedTuple):
    """The prior's constants at one resolution; `size` is that of the basis."""

    margin: np.ndarray  # (size,) the sums of the coefficients
    shapes: np.ndarray  # (shapes, strengths, size, size) log coefficients
    features: np.ndarray  # (size, d)
    shape_of: np.ndarray  # (components,)
    scales: np.ndarray  # (components, 1 + d^2) prior standard deviations of the strength and of B
    log_weights: np.ndarray  # (components,)


def default_size(n: float) -> int:
    """The resolution for n rows. It moves in a few steps, because each size is compiled once."""
    return next((size for limit, size in ((250, 25), (5000, 41), (100_000, 57), (3e6, 73)) if n < limit), 97)


@cache
def design(size: int) -> Design:
    basis = Hats(size)
    degree = np.arange(1, (size - 1) // 4 + 1)
    decay = np.outer(degree, degree).ravel() ** -DECAY
    weights = np.array([component.weight for component in COMPONENTS])
    return Design(
        size * basis.masses,
        np.array([[_log_coefficients(shape, tau, basis) for tau in np.tanh(STRENGTHS)] for shape in SHAPES]),
        _features(basis, len(degree)),
        np.array([SHAPES.index(component.shape) for component in COMPONENTS]),
        np.array(
            [[component.strength_sd, component.main, *component.deviation * decay[1:]] for component in COMPONENTS]
        ),
        np.log(weights / weights.sum()),
    )


def _features(basis: Hats, count: int) -> np.ndarray:
    """Orthonormal cosines of a coordinate between the uniform and the normal score: bounded, yet sharp in the tails."""
    coordinate = special.ndtr(special.ndtri(basis.means) / WARP)
    root = np.sqrt(basis.masses)[:, None]
    return (np.linalg.qr(root * np.cos(np.pi * np.outer(coordinate, np.arange(count + 1))))[0] / root)[:, 1:]


def _log_coefficients(shape: str, tau: float, basis: Hats) -> np.ndarray:
    """A negative tau reflects the shape, so the set of shapes is closed under all symmetries of the square."""
    if tau < 0:
        return _log_coefficients(shape, -tau, basis)[:, ::-1]
    if shape.startswith("transposed"):
        return _log_coefficients(shape.removeprefix("transposed "), tau, basis).T
    if shape.startswith("survival"):
        return _log_coefficients(shape.split()[1], tau, basis)[::-1, ::-1]
    return _balanced_shape(shape, tau, basis)


@cache
def _balanced_shape(shape: str, tau: float, basis: Hats) -> np.ndarray:
    points = np.stack(np.meshgrid(basis.means, basis.means, indexing="ij"), axis=-1)
    density = _DENSITIES[shape](tau, points) + DENSITY_FLOOR
    rows = columns = np.ones(basis.size)
    for _ in range(30):  # only a head start: every draw is balanced exactly
        rows, columns = np.sqrt(
            [rows / (density @ (basis.masses * columns)), columns / (basis.masses * rows @ density)]
        )
    return np.log(basis.size * density * np.outer(basis.masses * rows, basis.masses * columns))


def _student(tau: float, points: np.ndarray, freedom: int = 4) -> np.ndarray:
    """The density of Student's copula, up to a constant."""
    rho, x = np.sin(np.pi * tau / 2), special.stdtrit(freedom, points[:, 0, 0])
    form = (x[:, None] ** 2 - 2 * rho * np.outer(x, x) + x**2) / (1 - rho**2)
    margin = (1 + x**2 / freedom) ** ((freedom + 1) / 2)
    return np.outer(margin, margin) * (1 + form / freedom) ** (-freedom / 2 - 1) / np.sqrt(1 - rho**2)


def _tawn(tau: float, points: np.ndarray, power: float = 0.6) -> np.ndarray:
    """The density of u^(1 - power) Gumbel(u^power, v), which is asymmetric; `tau` is that of the Gumbel copula."""
    gumbel, bent = Gumbel.from_tau(tau), np.stack([points[..., 0] ** power, points[..., 1]], axis=-1)
    return (1 - power) * gumbel.hfunc2(bent) / bent[..., 0] + power * gumbel.pdf(bent)


_DENSITIES: dict[str, Callable[[float, np.ndarray], np.ndarray]] = {
    "gaussian": lambda tau, points: Gaussian.from_tau(tau).pdf(points),
    "student": _student,
    "tawn": _tawn,
    "frank": lambda tau, points: Frank.from_tau(tau).pdf(points),
    "clayton": lambda tau, points: Clayton.from_tau(tau).pdf(points),
    "gumbel": lambda tau, points: Gumbel.from_tau(tau).pdf(points),
}
