"""The search for each submodel's mode, by Gauss-Newton steps. All the mixtures search side by side."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import transposed
from jaxcopula._core.stages import blank
from jaxcopula.kernels.base import choose
from jaxcopula.models.smooth import likelihood
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, mixtures
from jaxcopula.models.smooth.frame import LEAST_MASS, Frame, Problem, inverse_factors
from jaxcopula.models.smooth.likelihood import ROUNDING, Evaluated

_TRUSTED_GAIN = 2.0  # nats that a last Newton step may add to a submodel's evidence, without being tried
_FIRST_STEPS = 3  # with no departure, where theta starts furthest from its mode and has the narrowest peak
_STEP = 0.02  # of theta, over which a family's tangent is taken


class Submodels(NamedTuple):
    """The first axis runs over departures, and the second over mixtures."""

    theta: Array  # (..., 5) its mode
    root: Array  # (..., 5, 5) of its covariance; upper triangular
    rest: Array  # (..., weights)
    log_evidence: Array  # with the submodel's prior weight
    hope: Array  # how many nats more its search may yet find
    taken: Array  # (..., 5, weights) how much of a change in theta the departure takes back, in y
    nudged: Array  # (..., 5, nudges) the slope in theta that each of the `ranks.nudges` would add


class _Visit(NamedTuple):
    """A point of each mixture's search, which is along the last axis."""

    theta: Array
    rest: Array
    value: Array  # the log likelihood, and the log priors of theta and beta
    gradient: Array  # of that, in y
    base: Array  # the mixture's own table, with the floor
    found: Evaluated


class _Linear(NamedTuple):
    """How each mixture's table follows its theta. The first axis runs over mixtures."""

    tangents: Array  # (mixtures, 5, cells)
    coupling: Array  # (mixtures, 5, weights) the information between theta and the weights
    information: Array  # (mixtures, 5, 5) of theta alone
    nudged: Array


class _Newton(NamedTuple):
    """The step from each visit toward the mode."""

    theta: Array
    rest: Array
    gain: Array  # that the whole step promises
    root: Array
    taken: Array


class _Climb(NamedTuple):
    best: _Visit
    linear: _Linear
    newton: _Newton
    length: Array  # the share of its step that is tried next


class Search(NamedTuple):
    submodels: Submodels
    means: Array  # (departures, 2, cells) the mixtures' mean table, without the departure and with it
    linear: _Linear  # the last that was found


def searched(
    problem: Problem, frame: Frame, thetas: Array, is_first: Array, log_weights: Array, nudges: Array
) -> Search:
    """From each submodel's `thetas`: under each departure in turn, and then again under those that promise most.

    The evidence rests on the density at a point, since a quadratic alone would flatter the mixtures that fit badly.
    """
    effort, (departures, count) = problem.effort, log_weights.shape
    pulled = problem.prior.departures.scales * (frame.by_feature @ frame.anchor.slopes).T
    rests = jnp.broadcast_to(jnp.matvec(frame.roots_t, pulled)[:, None], (departures, count, pulled.shape[1]))

    def under(number: Array, now: Search) -> Search:
        first_time, found = number < departures, now.submodels
        promise = jax.nn.logsumexp(found.log_evidence + found.hope + jnp.log(-jnp.expm1(-found.hope)), 1)
        departure = jnp.where(first_time, number, promise.argmax())
        steps = jnp.maximum(jnp.where(first_time, effort.glances, effort.steps), (number == 0) * _FIRST_STEPS)
        turning = ~first_time | (steps > 1)
        # With nothing better known, theta starts from where the last departure left it.
        theta = found.theta[jnp.where(first_time & is_first, jnp.maximum(number - 1, 0), departure)]
        start = theta.T, found.rest[departure].T, now.linear
        best, linear, newton, length = _climbed(problem, frame, departure, *start, nudges, steps, turning)

        log_volume = frame.log_volumes[departure] + jnp.log(jnp.diagonal(newton.root, axis1=1, axis2=2)).sum(1)
        trusted = jnp.minimum(newton.gain, _TRUSTED_GAIN)
        evidence = best.value + trusted + log_volume + log_weights[departure]
        sound = jnp.isfinite(log_volume + newton.gain + best.value)
        # A quadratic can promise anything, but no mixture is likely to fit much better than the best one so far.
        hope = jnp.minimum(newton.gain * length[0], jnp.nanmax(best.value) - best.value + _TRUSTED_GAIN)
        own = Submodels(
            jnp.where(sound[:, None], (best.theta + length * newton.theta).T, theta),
            newton.root,
            jnp.where(sound[None], best.rest + length * newton.rest, start[1]).T,
            jnp.where(sound, evidence, -jnp.inf),
            jnp.where(sound, hope + jnp.where(turning, 0, _TRUSTED_GAIN), 0),
            newton.taken,
            linear.nudged,
        )
        chances = jnp.nan_to_num(jax.nn.softmax(own.log_evidence))
        means = jnp.stack([jnp.nan_to_num(tables) @ chances for tables in (best.base, best.found.masses)])
        submodels, means = jax.tree.map(lambda all_, one: all_.at[departure].set(one), now[:2], (own, means))
        return Search(submodels, means, linear)

    visit = blank(_visit, problem, frame, 0, thetas[0].T, rests[0].T)
    linear = blank(_linearised, problem, frame, 0, visit, nudges)
    newton = blank(_newton, problem, frame, 0, visit, linear)
    root, value, taken, nudged, means = (
        jnp.zeros((departures, *one.shape), one.dtype)
        for one in (newton.root, visit.value, newton.taken, linear.nudged, visit.base[:, :2].T)
    )
    start = Search(Submodels(thetas, root, rests, value, value, taken, nudged), means, linear)
    return lax.fori_loop(0, departures + effort.returns, under, start)


def _climbed(
    problem: Problem,
    frame: Frame,
    departure: Array,
    theta: Array,
    rest: Array,
    linear: _Linear,
    nudges: Array,
    steps: Array,
    turning: Array,
) -> _Climb:
    """Gauss-Newton steps, with new tangents at each if it is `turning`. A step that loses is tried again, shorter."""

    def step(number: Array, now: _Climb) -> _Climb:
        best, linear, newton, length = now
        visit = _visit(problem, frame, departure, best.theta + length * newton.theta, best.rest + length * newton.rest)
        better = (visit.value > best.value) | (number == 0)
        best = choose(better, visit, best)
        linear = lax.cond(turning, lambda: _linearised(problem, frame, departure, best, nudges), lambda: linear)
        return _Climb(
            best, linear, _newton(problem, frame, departure, best, linear), jnp.where(better[None], 1, length / 3)
        )

    visit = blank(_visit, problem, frame, departure, theta, rest)._replace(theta=theta, rest=rest)
    no_step = blank(_newton, problem, frame, departure, visit, linear)
    return lax.fori_loop(0, steps, step, _Climb(visit, linear, no_step, jnp.ones_like(rest[:1])))


@jax.jit
def _visit(problem: Problem, frame: Frame, departure: Array, theta: Array, rest: Array) -> _Visit:
    data, prior, scales = problem.data, problem.prior, problem.prior.departures.scales[departure][:, None]
    root, root_t = frame.roots[departure], frame.roots_t[departure]
    base = likelihood.floored(
        problem.masses(jnp.arange(theta.shape[1]), theta), prior.departures.floors[departure], prior
    )
    beta = root @ (rest - root_t @ (scales * (frame.pulls @ frame.anchor.gaps(base, data))))
    departed = frame.anchor.nearly_scaled(base) + frame.features @ (scales * beta)
    found = frame.anchor.evaluate(departed, data, prior, problem.effort.sweeps)
    value = found.value - ((theta**2).sum(0) + (beta**2).sum(0)) / 2
    return _Visit(theta, rest, value, root_t @ (scales * (frame.by_feature @ found.slopes) - beta), base, found)


@jax.jit
def _linearised(problem: Problem, frame: Frame, departure: Array, at: _Visit, nudges: Array) -> _Linear:
    """By finite differences, in those coordinates alone that each mixture uses."""
    used, anchor = np.asarray(mixtures().scales) > 0, frame.anchor
    owners, axes = np.nonzero(used)
    places = np.cumsum(used).reshape(used.shape) - 1

    def by_mixture(by_coordinate: Array) -> Array:
        return jnp.where(used[..., None], transposed(lax.optimization_barrier(by_coordinate))[places], 0)

    def by_coordinate(by_mixture: Array) -> Array:
        return by_mixture @ jnp.eye(len(used), dtype=by_mixture.dtype)[:, owners]

    moved = by_coordinate(at.theta) + _STEP * jnp.eye(MIXTURE_SIZE, dtype=at.theta.dtype)[:, axes]
    after = likelihood.floored(
        problem.masses(jnp.asarray(owners), moved), problem.prior.departures.floors[departure], problem.prior
    )
    slopes = variates.log(after / by_coordinate(at.base)) / _STEP
    # Beside an edge the derivatives are huge, and an anchor with more mass there would overrate them.
    bins = problem.data.disjoint
    before, reached, anchored = (
        likelihood.in_bins(one, bins) + LEAST_MASS for one in (at.base, at.found.masses, anchor.masses)
    )
    in_bins = variates.log((likelihood.in_bins(after, bins) + LEAST_MASS) / by_coordinate(before)) / _STEP
    damping = by_coordinate(jnp.sqrt(jnp.minimum(reached / anchored, 1)))
    damped = anchor.within_margins(likelihood.in_cells(in_bins * damping, bins))
    seen = by_mixture(anchor.seen(damped, problem.data))
    tangents, coupling = by_mixture(anchor.within_margins(slopes)), by_mixture(frame.pulls @ damped)
    return _Linear(tangents, coupling, _grams(seen), by_mixture(nudges @ damped))


@jax.jit
def _newton(problem: Problem, frame: Frame, departure: Array, at: _Visit, linear: _Linear) -> _Newton:
    scales, eye = problem.prior.departures.scales[departure], jnp.eye(MIXTURE_SIZE, dtype=at.theta.dtype)[None]
    taken = linear.coupling @ (scales[:, None] * frame.roots[departure])
    root_t = inverse_factors(eye + linear.information * (1 + 10 * ROUNDING * eye) - _grams(taken))
    in_y = _shortened(problem, frame, departure, at)
    slope = jnp.matvec(linear.tangents, at.found.slopes.T) - jnp.matvec(taken, at.gradient.T) - at.theta.T
    whitened = jnp.matvec(root_t, slope)
    in_theta = jnp.vecmat(whitened, root_t).T
    # A step in theta is cut as short as that in y, and to one of its prior standard deviations.
    share = in_y / jnp.maximum(jnp.abs(in_theta).max(0), 1)
    gain = share * (1 - share / 2) * (whitened**2).sum(1) + in_y * (at.gradient**2).sum(0) / 2
    return _Newton(share[None] * in_theta, in_y[None] * at.gradient, gain, root_t.swapaxes(1, 2), taken)


def _shortened(problem: Problem, frame: Frame, departure: Array, at: _Visit) -> Array:
    """The share of its gradient that is the best step in y, by each mixture's own curvature along it.

    The anchor's says nothing of the cells in which the mixture has mass and it has none.
    """
    beta = frame.roots[departure] @ at.gradient
    change = frame.features @ (problem.prior.departures.scales[departure][:, None] * beta)
    in_bins = likelihood.in_bins(at.found.masses * change, problem.data)
    curvature = (beta**2).sum(0) + (likelihood.precisions(at.found.bin_masses, problem.data) * in_bins**2).sum(0)
    return jnp.minimum(((at.gradient**2).sum(0) + 1e-9) / (curvature + 1e-9), 1)


def _grams(rows: Array) -> Array:
    """Of a stack of matrices with a few rows each, which a library's product takes five times as long for."""
    return (rows[:, :, None] * rows[:, None]).sum(-1)
