"""The posterior of a GEV or a generalised Pareto distribution, as a pure function of counts in intervals of [0, 1].

Both distributions are functions of the reduced variate y, where (x - location) / scale = (exp(shape y) - 1) / shape:
the GEV cdf is exp(-exp(-y)), and the Pareto tail is exp(-y). The sampler's coordinates are y at 0, the log of its rise
from 0 to 1, and the shape. Every value of those keeps the data inside the support, so a bounded tail sets no wall.

The prior is flat in the location and the log scale, times the mass that lies within the bounds, which keeps the
posterior proper under truncation. The third coordinate has Student's distribution with 4 degrees of freedom, centred on
0 with the scale 0.4. It is the shape itself, unless a table takes it to the same quantile of another prior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import inverse_root
from jaxcopula._core.variates import HostOrDevice

SHAPE_SCALE, SHAPE_FREEDOM = 0.4, 4
SHAPE_KNOTS = SHAPE_SCALE * np.sinh(np.linspace(-6, 6, 129))
DRAWS, THIN = 640, 4
ADAPTING_DRAWS, ADAPTATIONS = 384, 2
SEARCH_STEPS = 30
_FREEDOM = 4  # of the proposal


class Data(NamedTuple):
    bounds: HostOrDevice  # (2, groups)
    counts: HostOrDevice
    flags: HostOrDevice  # 1 for a group of values that lie anywhere above its bounds, and -1 for below
    seen: HostOrDevice  # (2, groups) the data's cdf at the bounds
    tied: HostOrDevice  # whether a group is one value
    maxima: HostOrDevice  # whether the distribution is the GEV
    ends: HostOrDevice  # (2,) at which it is truncated
    shapes: HostOrDevice  # at the `SHAPE_KNOTS` of the third coordinate


class Result(NamedTuple):
    parameters: Array  # (DRAWS, 3) location, scale and shape
    acceptance: Array
    misfit: Array  # Anderson and Darling's statistic. This and the rest are at the mode, which no seed moves.
    gap: Array  # the largest between the distribution's cdf and the data's
    excess: Array  # how many of the values it expects beyond the largest


class _Proposal(NamedTuple):
    centre: Array
    root: Array


def sample(key: Array, data: Data, inflation: float = 1.0) -> Result:
    """Independence Metropolis, from a Student proposal that starts at the mode and adapts. It needs float64.

    The draws are then spread `inflation` times as far from their mean, which keeps the data inside their support.
    """
    words = variates.words(key)

    def adapt(round_: Array, proposal: _Proposal) -> _Proposal:
        points, log_weights, _ = _propose(words, round_, proposal, ADAPTING_DRAWS, data)
        weights = jax.nn.softmax(log_weights)
        centre = weights @ points
        offsets = points - centre[None]
        # Some of the old spread is kept, in case a few points took all the weight.
        kept = 0.1 + (weights**2).sum()
        covariance = 0.8 * (offsets.T * weights[None]) @ offsets + kept * proposal.root @ proposal.root.T
        return _Proposal(centre, covariance @ inverse_root(covariance))

    mode = _at_mode(data)
    proposal = lax.fori_loop(0, ADAPTATIONS, adapt, mode)
    points, log_weights, log_tests = _propose(words, jnp.array(ADAPTATIONS), proposal, (DRAWS + 8) * THIN, data)

    def step(held: Array, index: Array) -> tuple[Array, Array]:
        held = jnp.where(log_tests[index] < log_weights[index] - log_weights[held], index, held)
        return held, held

    steps = jnp.arange(len(points))
    _, path = lax.scan(step, jnp.argmax(log_weights[:THIN]), steps)
    draws = points[path[-DRAWS * THIN :: THIN]]
    centre = draws.mean(0)
    spread = centre[None] + inflation * (draws - centre[None])
    return Result(_parameters(spread, data), (path == steps).mean(), *_misfit(mode.centre, data))


def _parameters(points: Array, data: Data) -> Array:
    start, log_rise, shape = points[:, 0], points[:, 1], _shape(points[:, 2], data)
    scale = shape * jnp.exp(-shape * start) / jnp.expm1(shape * jnp.exp(log_rise))
    return jnp.stack([-scale * jnp.expm1(shape * start) / shape, scale, shape], axis=1)


def _shape(coordinate: Array, data: Data) -> Array:
    """Off 0 by less than shows, so that the Gumbel and exponential distributions need no formulas of their own."""
    shape = jnp.interp(coordinate, SHAPE_KNOTS, data.shapes)
    return jnp.where(jnp.abs(shape) < 1e-12, 1e-12, shape)


def _reduced(point: Array, shape: Array, x: HostOrDevice) -> Array:
    """y, which is infinite outside the support."""
    start, rise = point[0], jnp.exp(point[1])
    along = jnp.log1p(jnp.maximum(x * jnp.expm1(shape * rise), -1)) / shape
    return start + jnp.where(x == 1, rise, along)


def _log_between(low: Array, high: Array, maxima: HostOrDevice) -> Array:
    """The mass between two values of y."""
    share = -jnp.expm1(low - high)
    mass = jnp.where(maxima, -jnp.expm1(-jnp.exp(-low) * share), share)
    return variates.log(jnp.maximum(mass, 1e-300)) - jnp.where(maxima, jnp.exp(-high), low)


def _log_prior(point: Array, shape: Array, data: Data) -> Array:
    """With the Jacobian of the sampler's coordinates."""
    growth = shape * jnp.exp(point[1])
    jacobian = jnp.log(growth / -jnp.expm1(-growth))
    # The location moves with `start` by the scale at 0, which is shape / expm1(growth).
    by_location = jnp.where(data.maxima, jnp.log(shape / jnp.expm1(growth)), 0)
    return jacobian + by_location - (SHAPE_FREEDOM + 1) / 2 * jnp.log1p((point[2] / SHAPE_SCALE) ** 2 / SHAPE_FREEDOM)


def _terms(point: Array, data: Data) -> tuple[Array, Array]:
    """The log posterior, and each group's log mass. A Pareto tail starts at y = 0, and its first coordinate is idle."""
    idle = jnp.where(data.maxima, 0, point[0])
    point, shape = point.at[0].add(-idle), _shape(point[2], data)
    (low, high), (bottom, top) = _reduced(point, shape, data.bounds), _reduced(point, shape, data.ends)
    low, high = jnp.where(data.flags < 0, bottom, low), jnp.where(data.flags > 0, top, high)
    log_inside = _log_between(bottom, top, data.maxima)
    log_masses = _log_between(low, high, data.maxima) - log_inside
    value = data.counts @ log_masses + _log_prior(point, shape, data) + log_inside - (idle / 1e-9) ** 2 / 2
    return jnp.where(jnp.isfinite(value), value, -jnp.inf), log_masses


def _at_mode(data: Data) -> _Proposal:
    """Newton's method with the outer product of the scores for a Hessian, trying several step lengths at once."""
    n = jnp.maximum(data.counts.sum(), 5)
    start = jnp.where(data.maxima, -jnp.log(jnp.log(n)), 0)
    units = jnp.where(data.maxima, 1.0, jnp.array([1e-9, 1, 1]))
    lengths = np.append(2.0 ** -np.arange(7), 0)
    around = jax.vmap(_terms, (0, None))

    def improve(_: Array, proposal: _Proposal) -> _Proposal:
        point, offsets = proposal.centre, 1e-3 * jnp.diag(units)
        values, log_masses = around(point[None] + jnp.concatenate([offsets, -offsets]), data)
        slope, scores = (values[:3] - values[3:]) / 2e-3, (log_masses[:3] - log_masses[3:]) / 2e-3
        root = inverse_root((scores * data.counts[None]) @ scores.T + jnp.eye(3))
        tries = point[None] + lengths[:, None] * (units * (root @ (slope @ root)))[None]
        best = tries[jnp.argmax(around(tries, data)[0])]
        found = _Proposal(best, units[:, None] * root)
        return jax.tree.map(lambda new, old: jnp.where(jnp.isfinite(best.sum()), new, old), found, proposal)

    first = _Proposal(jnp.stack([start, jnp.log(jnp.log(n) + 0.5 - start), 0.05]), 0.1 * jnp.diag(units))
    return lax.fori_loop(0, SEARCH_STEPS, improve, first)


def _propose(
    words: variates.Words, stream: Array, proposal: _Proposal, count: int, data: Data
) -> tuple[Array, Array, Array]:
    """Points, the log of the posterior over the proposal at each, and log uniforms for their tests."""
    first, second = variates.uniforms(words, stream, (count, 5), proposal.centre.dtype)
    normals, _ = variates.normals(first[:, :3], second[:, :3])
    chi_square = -2 * variates.log(first[:, 3] * second[:, 3])
    student = normals * lax.rsqrt(chi_square / _FREEDOM)[:, None]
    points = proposal.centre[None] + student @ proposal.root.T
    log_proposal = -(_FREEDOM + 3) / 2 * variates.log(1 + (student**2).sum(1) / _FREEDOM)
    values, _ = jax.vmap(_terms, (0, None))(points, data)
    return points, values - log_proposal, variates.log(first[:, 4])


def _misfit(point: Array, data: Data) -> tuple[Array, Array, Array]:
    """A heap of equal values may lie anywhere within its own step of the data's cdf."""

    def cdf_at(x: HostOrDevice) -> Array:
        hazard = jnp.exp(-_reduced(point, _shape(point[2], data), x))
        return jnp.where(data.maxima, jnp.exp(-hazard), 1 - hazard)

    bottom, top = cdf_at(data.ends)
    cdf = (cdf_at(data.bounds).mean(0) - bottom) / (top - bottom)
    n = jnp.where(data.flags == 0, data.counts, 0).sum()
    shares, seen = data.seen[1] - data.seen[0], data.seen.mean(0)
    gaps = jnp.maximum(jnp.abs(cdf - seen) - jnp.where(data.tied, jnp.maximum(shares - 1 / n, 0) / 2, 0), 0)
    middle = (cdf + seen) / 2
    # By the rows and not by their shares, which censoring inflates where few rows are left.
    terms = jnp.where(shares > 0, data.counts * gaps**2 / (middle * (1 - middle)), 0)
    excess = n * (top - cdf_at(jnp.ones(()))) / (top - bottom) * ~((data.flags > 0) & (data.counts > 0)).any()
    return terms.sum(), jnp.where(shares > 0, gaps, 0).max(), excess
