"""Environmental contours: the sea states, all around the usual ones, that a structure must withstand."""

import numpy as np
from scipy import special

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import one_of, probability, whole_number
from jaxcopula.copulas.draws import Stack, depth_for, of_draws, weighted_quantiles
from jaxcopula.data.io.times import YEAR, Duration
from jaxcopula.data.io.times import duration as checked_duration
from jaxcopula.models.record import PairRecord
from jaxcopula.posterior.answers.answer import Answer, median_and_bounds
from jaxcopula.posterior.answers.isolines import one_period
from jaxcopula.posterior.answers.questions import EXTRAPOLATE, chances_of_periods
from jaxcopula.posterior.answers.selection import storms_of

KINDS = ("iform", "half-space")
_DIRECTIONS, _PROJECTED_DRAWS = 48, 100


def contour(
    post: PairRecord,
    years: float,
    kind: str = "iform",
    *,
    duration: Duration | None = None,
    level: float = 0.9,
    points: int = 120,
) -> Answer:
    """The environmental contour of a return period, with a band.

    Parameters
    ----------
    years : the return period
    kind : "iform", the circle of that reliability after Rosenblatt's transform, with the second column given the
        first (Winterstein et al., 1993); or "half-space", the convex region outside each of whose tangents a state
        lies so rarely (Huseby et al., 2013)
    duration : that of a sea state, such as "1h" or "3h". By default the time between rows, if the fit has `per_year`.
    level : the probability inside the band
    points : how many along the contour

    Returns
    -------
    An `Answer` of three (points, 2) arrays in the data's units: the median contour, and the inner (`low`) and outer
    (`high`) edges of its pointwise band. Each runs anticlockwise, and ends where it began.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).weibull(2, size=(500, 2)), tails="pareto")
    >>> inner, outer = post.contour(1, duration="3h")[1:]
    >>> print(inner[:, 0].max() < outer[:, 0].max())
    True
    """
    one_of("kind", kind := str(kind).lower().replace("_", "-").replace("halfspace", "half-space"), KINDS)
    level, angles = probability("level", level), np.linspace(0, 2 * np.pi, whole_number("points", points, 9, 2000))
    chance = float(chances_of_periods(one_period(years), _states_a_year(post, duration)))
    if chance >= 0.25:
        raise ValueError(f"a contour needs a period of more than four sea states, not {1 / chance:.3g}")
    draw = np.arange(post.copula_draws.count)[:, None]
    for margin in post.margins:
        if np.isinf(margin.quantile(np.array([chance, 1 - chance]), draw)[..., 1]).mean() > (1 - level) / 2:
            raise ValueError(f"values of {margin.name!r} that rare are past the data; {EXTRAPOLATE}")
    return (_iform if kind == "iform" else _half_space)(post, chance, angles, level)


def _states_a_year(post: PairRecord, duration: Duration | None) -> float:
    if storms_of(post) is not None:
        raise ValueError("a contour is of all the sea states, and storms are their peaks alone; fit the record itself")
    if duration is None:
        if post.settings.per_year is None:
            raise ValueError(
                'a contour needs the duration of a sea state, such as duration="1h", or a fit with per_year'
            )
        return post.settings.per_year
    if not (span := checked_duration("duration", duration)):
        raise ValueError("the duration of a sea state must be longer than 0")
    return float(YEAR / span)


def _in_units(post: PairRecord, axis: int, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """A side that has no fitted tail ends with the data."""
    margin = post.margins[axis]
    return np.clip(margin.unrounded_quantile(u, draw), *margin.limits)


def _iform_draws(post: PairRecord, chance: float, angles: np.ndarray) -> np.ndarray:
    draws, radius = post.copula_draws, -special.ndtri(chance)
    u, given = special.ndtr(radius * np.cos(angles)), special.ndtr(radius * np.sin(angles))
    first, draw = np.broadcast_to(u, (draws.count, len(u))), np.arange(draws.count)[:, None]

    def second(stack: Stack) -> np.ndarray:
        return stack.quantiles(1, given[:, None], of_draws({0: (first, first)}, stack.draws)).swapaxes(1, 2)

    v = draws.integrate(second, (0, 1))[:, 0]
    draws.warn_inside_corner([u, np.median(v, 0)])
    return np.stack([_in_units(post, 0, first, draw), _in_units(post, 1, v, draw)], axis=-1)


def _iform(post: PairRecord, chance: float, angles: np.ndarray, level: float) -> Answer:
    each = _iform_draws(post, chance, angles)
    middle = np.median(each, axis=0)
    return Answer.of(middle, *_band(each, middle, _centre(post), level), draws=each)


def _centre(post: PairRecord) -> np.ndarray:
    """The medians, which every contour surrounds."""
    some = evenly(post.copula_draws.count, 31)
    return np.array([np.median(_in_units(post, axis, np.array(0.5), some)) for axis in (0, 1)])


def _band(each: np.ndarray, middle: np.ndarray, centre: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """On the ray from the `centre` through each point of the `middle`, bounds on how far the draws' contours reach."""
    rays = middle - centre

    def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.outer(first[:, 0], second[:, 1]) - np.outer(first[:, 1], second[:, 0])

    def reaches(corners: np.ndarray) -> np.ndarray:
        """In lengths of each ray, to the farthest side that it crosses."""
        starts, sides = corners[:-1], np.diff(corners, axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            slants = cross(rays, sides)
            shares, lengths = -cross(rays, starts) / slants, np.diagonal(cross(starts, sides)) / slants
        return np.where(np.abs(shares - 0.5) <= 0.5 + 1e-9, lengths, 0).max(1)

    _, inner, outer = median_and_bounds(np.array([reaches(one - centre) for one in each]), level)
    return centre + np.minimum(inner, 1)[:, None] * rays, centre + np.maximum(outer, 1)[:, None] * rays


def _half_space(post: PairRecord, chance: float, angles: np.ndarray, level: float) -> Answer:
    """Directions are spread evenly in coordinates that make IFORM's contour about round."""
    rough, draws = np.median(_iform_draws(post, chance, np.linspace(0, 2 * np.pi, 41)), axis=0), post.copula_draws
    centre, size = _centre(post), np.ptp(rough, axis=0)
    root = size[:, None] * np.linalg.cholesky(np.cov((rough / size).T))
    normals, rays = (
        np.column_stack([np.cos(x), np.sin(x)]) for x in (np.arange(_DIRECTIONS) * (2 * np.pi / _DIRECTIONS), angles)
    )
    # The columns' own extremes are tangents too, so the contour reaches just their return levels.
    own = root / np.linalg.norm(root / size[:, None], axis=1, keepdims=True) / size[:, None]
    normals = np.concatenate([normals, own, -own])
    weights_of_columns, depth = normals @ np.linalg.inv(root), depth_for(np.array(chance))

    def tangents(stack: Stack) -> np.ndarray:
        found = []
        for nodes in stack.nodes([0, 1], {}, depth):
            columns = [
                nodes.placed(axis, _in_units(post, axis, nodes.grids[axis], nodes.draws[:, None])) for axis in (0, 1)
            ]
            for rows, weights in zip(np.stack(columns, axis=1), nodes.weights, strict=True):
                heights = weights_of_columns @ (rows - centre[:, None])
                found.append([weighted_quantiles(one, weights, np.array(1 - chance)) for one in heights])
        return np.array(found)[:, None]

    def enclosed(distances: np.ndarray) -> np.ndarray:
        cosines = rays @ normals.T
        reaches = np.where(cosines > 1e-9, distances[..., None, :] / np.maximum(cosines, 1e-9), np.inf).min(-1)
        return centre + (reaches[..., None] * rays) @ root.T

    def under(chosen: np.ndarray | None) -> np.ndarray:
        return draws.integrate(tangents, (0, 1), draws=chosen)[:, 0]

    middle, low, high = enclosed(median_and_bounds(under(evenly(draws.count, _PROJECTED_DRAWS)), level))
    return Answer.of(middle, low, high, draws=lambda: enclosed(under(None)))
