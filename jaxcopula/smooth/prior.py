"""The definition of the smooth prior.

The table of mixture weights is the balance of exp(shape(strength) + guides + F B F^T). A component of the prior names a
parametric shape, a normal prior for its strength, and the size of the deviation B from it.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula.arrays import grid_points
from jaxcopula.copulas.bases import Hats
from jaxcopula.families import Clayton, Frank, Gaussian, GaussianCross, GaussianDiamond, Gumbel
from jaxcopula.variates import HostOrDevice

STRENGTHS = np.linspace(-4.25, 4.25, 35)  # the Kendall's tau that sets a shape is tanh(strength)
DENSITY_FLOOR = 1e-4  # so that one outlier cannot veto a shape
WARP = 2.0  # of the normal scores, in the features


class Component(NamedTuple):
    shape: str
    strength_sd: float
    deviation: float  # B_kl has the standard deviation deviation * 3.6 / (k^2 + l^2), except that B_11 has `main`
    weight: float
    main: float = 0.0  # usually 0, since the strength already sets the main direction of dependence
    strength_mean: float = 0.0


# A shape's weight when it is nearly right, and when it is only a guide. They were rounded from those that minimise
# the MISE on the paper's families and twelve other copulas.
_SHAPE_WEIGHTS = {
    "gaussian": (14, 2),
    "student": (14, 3),
    "frank": (16, 2),
    **{turn + "clayton": (4, 1) for turn in ("", "survival ")},
    **{turn + "gumbel": (5, 1) for turn in ("", "survival ")},
    **{turn + "tawn": (2.5, 0.8) for turn in ("", "survival ", "transposed ", "transposed survival ")},
}
SHAPES = (*_SHAPE_WEIGHTS, "cross", "diamond")
COMPONENTS = (
    *(Component(shape, 1.0, 0.05, weights[0]) for shape, weights in _SHAPE_WEIGHTS.items()),
    *(Component(shape, 1.0, 0.4, weights[1]) for shape, weights in _SHAPE_WEIGHTS.items()),
    Component("gaussian", 1.0, 1.0, 1.5),
    Component("student", 1.0, 1.5, 1.5),
    Component("student", 1.0, 4.0, 0.6),
    *(Component(shape, 1.0, 1.5, 0.4) for shape in SHAPES if "tawn" in shape),
    # Clear but moderate dependence, the usual reason to fit a copula.
    *(Component(shape, 0.25, 0.05, 15, strength_mean=mean) for shape in SHAPES[:3] for mean in (-0.55, 0.55)),
    # Little or no monotone dependence.
    Component("gaussian", 0.04, 0.05, 18),
    Component("gaussian", 0.04, 2.0, 1.5),
    Component("gaussian", 0.04, 8.0, 4.5),
    *(Component(shape, 1.0, 0.2, 2) for shape in ("cross", "diamond")),
    # No shape at all: these learn any copula in the end.
    *(Component("gaussian", 0.001, size, weight, main=size) for size, weight in ((3, 0.6), (10, 1), (30, 0.5))),
)


class Design(NamedTuple):
    """The prior's constants at one resolution, as NumPy or JAX arrays; `size` is that of the basis."""

    margin: HostOrDevice  # (size,) the sums of the coefficients
    shapes: HostOrDevice  # (shapes, strengths, size, size) log coefficients
    features: HostOrDevice  # (size, d)
    shape_of: HostOrDevice  # (components,)
    strength_means: HostOrDevice  # (components,)
    scales: HostOrDevice  # (components, 3 + d^2) prior standard deviations of the strength, the guides and B
    log_weights: HostOrDevice  # (components,)


def default_size(n: float) -> int:
    """The resolution for n rows. It moves in a few steps, because each size is compiled once."""
    return next((size for limit, size in ((250, 25), (3000, 33), (50_000, 41), (5e5, 49), (5e6, 57)) if n < limit), 81)


@cache
def design(size: int) -> Design:
    basis = Hats(size)
    degree = np.arange(1, (size - 1) // 4 + 1)
    decay = 3.6 / np.add.outer(degree**2, degree**2).ravel()
    weights = np.array([component.weight for component in COMPONENTS])
    return Design(
        size * basis.masses,
        np.array([[_log_coefficients(shape, tau, basis) for tau in np.tanh(STRENGTHS)] for shape in SHAPES]),
        _features(basis, len(degree)),
        np.array([SHAPES.index(component.shape) for component in COMPONENTS]),
        np.array([component.strength_mean for component in COMPONENTS]),
        np.array([_scales(component, size, decay) for component in COMPONENTS]),
        np.log(weights / weights.sum()),
    )


def _scales(component: Component, size: int, decay: np.ndarray) -> list[float]:
    # The guides grow freer with the size, since the more rows there are, the more a wrong shape's bias matters.
    guide = size / 80 if component.strength_sd > 0.1 else 0
    return [component.strength_sd, guide, guide, component.main, *component.deviation * decay[1:]]


def _features(basis: Hats, count: int) -> np.ndarray:
    """Orthonormal cosines of a coordinate between the uniform and the normal score: bounded, yet sharp in the tails."""
    coordinate = special.ndtr(special.ndtri(basis.means) / WARP)
    root = np.sqrt(basis.masses)[:, None]
    return (np.linalg.qr(root * np.cos(np.pi * np.outer(coordinate, np.arange(count + 1))))[0] / root)[:, 1:]


def _log_coefficients(shape: str, tau: float, basis: Hats) -> np.ndarray:
    """A negative tau reflects the shape, so each shape comes in all its rotations, bar the diamond's quarter turn."""
    if tau < 0:
        return _log_coefficients(shape, -tau, basis)[:, ::-1]
    if shape.startswith("transposed"):
        return _log_coefficients(shape.removeprefix("transposed "), tau, basis).T
    if shape.startswith("survival"):
        return _log_coefficients(shape.split()[1], tau, basis)[::-1, ::-1]
    return _balanced_shape(shape, tau, basis)


@cache
def _balanced_shape(shape: str, tau: float, basis: Hats) -> np.ndarray:
    density = _DENSITIES[shape](tau, grid_points(basis.means, basis.means)) + DENSITY_FLOOR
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
    "diamond": lambda tau, points: GaussianDiamond(Gaussian.from_tau(tau).theta).pdf(points),
    "cross": lambda tau, points: GaussianCross(Gaussian.from_tau(tau).theta).pdf(points),
    "frank": lambda tau, points: Frank(tau * (9 - tau) / (1 - tau**2)).pdf(points),  # nearly the exact inverse
    "clayton": lambda tau, points: Clayton.from_tau(tau).pdf(points),
    "gumbel": lambda tau, points: Gumbel.from_tau(tau).pdf(points),
}
