"""Measures of dependence and the cdf at every draw, with their intervals."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import Floats, plain
from jaxcopula.checks import one_of
from jaxcopula.copulas import measures
from jaxcopula.copulas.base import Copula, Corners, frechet_clip, unit_points
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.draws import bands, corners
from jaxcopula.draws.copula_draws import Sampled

Measure = str | Callable[[Copula], ArrayLike]
TAIL_MEASURES = {f"{side}_tail_dependence": Corners._fields.index(side) for side in ("lower", "upper")}


def measure_names(post: Sampled) -> list[str]:
    """The named measures that the fit estimates."""
    return [*measures.MEASURES, *(TAIL_MEASURES if post.copula_draws.has_tails else ())]


def values(post: Sampled, measure: Measure) -> np.ndarray:
    """The draws of a measure of dependence.

    Parameters
    ----------
    measure : "kendall_tau", "spearman_rho", "blomqvist_beta", "lower_tail_dependence", "upper_tail_dependence", or a
        function of a copula

    Returns
    -------
    An array of shape (chains, draws, ...).

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.values("kendall_tau").shape
    (4, 150)
    """
    draws = post.copula_draws
    if callable(measure):

        def one_by_one(basis: Basis, masses: np.ndarray, dependence: np.ndarray) -> np.ndarray:
            copulas = (
                MatrixCopula(mass * basis.size, basis, tail_dependence=Corners(*limits))
                for mass, limits in zip(masses, dependence.tolist(), strict=True)
            )
            return np.array([measure(copula) for copula in copulas])

        return draws.evaluate(one_by_one, draws.tail_dependence.reshape(-1, 4))
    if one_of("measure", measure, [*measures.MEASURES, *TAIL_MEASURES]) in measures.MEASURES:
        return draws.evaluate(measures.MEASURES[measure])
    corners.check_tail_dependence(draws)
    return draws.tail_dependence[..., TAIL_MEASURES[measure]]


def interval(post: Sampled, measure: Measure, level: float = 0.9) -> tuple[Floats, Floats]:
    """The equal-tailed credible interval of a measure.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`
    level : the probability inside the interval

    Returns
    -------
    (low, high): floats, or arrays if the measure gives an array.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> low, high = post.interval("kendall_tau", level=0.99)
    >>> low < 0.5 < high
    True
    """
    low, high = bands.pointwise(values(post, measure), level)
    return plain(low), plain(high)


def cdf_draws(post: Sampled, u: ArrayLike) -> np.ndarray:
    """The draws of the copula's cdf.

    Parameters
    ----------
    u : points in the unit square, of shape (..., 2)

    Returns
    -------
    An array of shape (chains, draws, ...).

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.cdf_draws([[0.2, 0.5], [0.9, 0.9]]).shape
    (4, 150, 2)
    """
    points = unit_points(u)
    first, second = points.reshape(-1, 2).T
    corners.check_points(post.copula_draws, first, second, every=True)
    flat = post.copula_draws.evaluate(lambda basis, mass: measures.cdf(basis, mass, first, second))
    return flat.reshape(flat.shape[:2] + points.shape[:-1])


def cdf_band(
    post: Sampled, u: ArrayLike, level: float = 0.9, simultaneous: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A credible band for the copula's cdf.

    Parameters
    ----------
    u : points in the unit square, of shape (..., 2)
    level : the probability inside the band
    simultaneous : whether that holds for all the points together, or for each alone

    Returns
    -------
    (low, high), each of shape (...).

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> low, high = post.cdf_band([[0.2, 0.5], [0.9, 0.9]], simultaneous=True)
    >>> (low < high).tolist()
    [True, True]
    """
    draws, (first, second) = cdf_draws(post, u), np.moveaxis(unit_points(u), -1, 0)
    if simultaneous:
        low, high = bands.simultaneous(draws, level, post.copula_draws.unseen_error(first, second))
    else:
        low, high = bands.pointwise(draws, level)
    return frechet_clip(low, first, second), frechet_clip(high, first, second)
