"""Gauss-Newton steps toward the modes of some mixtures under one departure. They climb side by side."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import column_sums, inverse_root, reshaped, weighted
from jaxcopula._core.stages import blank
from jaxcopula.kernels.base import choose
from jaxcopula.models.smooth import likelihood
from jaxcopula.models.smooth.constants import THETA_SIZE
from jaxcopula.models.smooth.frame import Frame, Problem
from jaxcopula.models.smooth.likelihood import ROUNDING, Evaluated

_STEP = 0.02  # of theta, over which a family's tangent is taken


class Start(NamedTuple):
    """In this and the other tuples, the last axis runs over the `mixtures`."""

    departure: Array
    mixtures: Array
    theta: Array
    push: Array  # a slope in the weights, from which any departure's `rest` follows
    steps: Array
    turning: Array  # whether each step takes new tangents


class _Visit(NamedTuple):
    """A point of each mixture's climb."""

    theta: Array
    push: Array
    surplus: Array  # what a whole Newton step would add to the push
    value: Array  # the log likelihood, and the log priors of theta and beta
    gradient: Array  # of that, in y
    base: Array  # the mixture's own table, with the floor
    gaps: Array  # of its table
    found: Evaluated


class Linear(NamedTuple):
    """How each mixture's table follows its theta."""

    tangents: Array  # (cells, 3, mixtures) of its logs
    coupling: Array  # (weights, 3, mixtures) the information between the weights and theta
    information: Array  # (3, 3, mixtures) of theta alone
    nudged: Array


class _Newton(NamedTuple):
    """The step from each visit toward the mode."""

    theta: Array
    push: Array
    gain: Array  # that the whole step promises
    log_volume: Array  # of theta's covariance


class Climb(NamedTuple):
    best: _Visit
    linear: Linear
    newton: _Newton
    length: Array  # the share of its step that is tried next


def climbed(problem: Problem, frame: Frame, nudges: Array, start: Start, linear: Linear) -> Climb:
    """A step that loses is tried again, shorter. Unless it is turning, it keeps the given tangents."""

    def step(number: Array, now: Climb) -> Climb:
        best, linear, newton, length = now
        theta, push = best.theta + length * newton.theta, best.push + length * newton.push
        visit = _visit(problem, frame, start._replace(theta=theta, push=push))
        better = (visit.value > best.value) | (number == 0)
        best = choose(better, visit, best)
        linear = lax.cond(start.turning, lambda: _linearised(problem, frame, nudges, start, best), lambda: linear)
        newton = _newton(problem, frame, start, best, linear)
        return Climb(best, linear, newton, jnp.where(better[None], 1, length / 3))

    return lax.fori_loop(0, start.steps, step, at_rest(problem, frame, nudges, start)._replace(linear=linear))


def at_rest(problem: Problem, frame: Frame, nudges: Array, start: Start) -> Climb:
    """Before the first step, with zeros for all that is yet to be found."""
    visit = blank(_visit, problem, frame, start)._replace(theta=start.theta, push=start.push)
    linear = blank(_linearised, problem, frame, nudges, start, visit)
    no_step = blank(_newton, problem, frame, start, visit, linear)
    return Climb(visit, linear, no_step, jnp.ones_like(start.push[:1]))


@jax.jit
def _visit(problem: Problem, frame: Frame, place: Start) -> _Visit:
    departure, mixtures, theta, push, *_ = place
    data, prior, scales = problem.data, problem.prior, problem.prior.departures.scales[departure][:, None]
    root, root_t = frame.roots[departure], frame.roots_t[departure]
    masses = problem.masses(mixtures, theta)
    base, gaps = likelihood.floored(masses, prior.departures.floors[departure], prior), frame.gaps(masses, problem)
    net = push - frame.pulls @ gaps
    beta = root @ (root_t @ (scales * net))
    departed = frame.anchor.nearly_scaled(base) + frame.features @ (scales * beta)
    found = frame.anchor.evaluate(departed, data, prior, problem.effort.sweeps)
    value = found.value - ((theta**2).sum(0) + (beta**2).sum(0)) / 2
    surplus = frame.by_feature @ found.slopes + frame.information @ (scales * beta) - net
    found = found._replace(slopes=frame.anchor.projected(found.slopes))
    return _Visit(theta, push, surplus, value, root_t @ (scales * surplus), base, gaps, found)


@jax.jit
def _linearised(problem: Problem, frame: Frame, nudges: Array, start: Start, at: _Visit) -> Linear:
    """By finite differences, which go inward since a table stops changing at the end of an axis."""
    data, prior, anchor, count = problem.data, problem.prior, frame.anchor, at.theta.shape[1]

    def by_mixture(columns: Array) -> Array:
        return reshaped(columns, -1, THETA_SIZE, count)

    step = jnp.where(at.theta > 0, -_STEP, _STEP).astype(at.theta.dtype)[None]
    moved = at.theta[:, None] + step * jnp.eye(THETA_SIZE, dtype=at.theta.dtype)[..., None]
    masses = problem.masses(jnp.tile(start.mixtures, THETA_SIZE), lax.collapse(moved, 1))
    after = likelihood.floored(masses, prior.departures.floors[start.departure], prior)
    tangents = variates.log(by_mixture(after) / at.base[:, None]) / step
    # Beside an edge the derivatives are huge, and an anchor with more mass there would overrate them.
    damping = jnp.sqrt(jnp.minimum(likelihood.disjoint_part(at.found.bin_masses / anchor.bin_masses, data), 1))
    in_bins = (by_mixture(frame.gaps(masses, problem)) - at.gaps[:, None]) / step
    by_bin = reshaped(in_bins * lax.optimization_barrier(damping)[:, None], len(damping), -1)
    seen = anchor.seen(anchor.within_margins(likelihood.in_cells(by_bin, data.disjoint)), data)
    return Linear(tangents, by_mixture(frame.pulls @ by_bin), _grams(by_mixture(seen)), by_mixture(nudges @ by_bin))


@jax.jit
def _newton(problem: Problem, frame: Frame, start: Start, at: _Visit, linear: Linear) -> _Newton:
    departure, (least, most) = start.departure, jnp.moveaxis(problem.prior.mixtures.ends[start.mixtures], 0, -1)
    root, taken = curvature(problem, frame, departure, linear.coupling, linear.information)
    in_y = _shortened(problem, frame, departure, at)
    slope = column_sums(linear.tangents * at.found.slopes[:, None]) - column_sums(taken * at.gradient[:, None])
    whitened = weighted(root, slope - at.theta, 0)
    in_theta = weighted(root, whitened, 1)
    # A step in theta is cut as short as that in y, and to one of its prior standard deviations.
    share = in_y / jnp.maximum(jnp.abs(in_theta).max(0), 1)
    gain = share * (1 - share / 2) * (whitened**2).sum(0) + in_y * (at.gradient**2).sum(0) / 2
    in_theta = jnp.clip(at.theta + share[None] * in_theta, least, most) - at.theta
    return _Newton(in_theta, in_y[None] * at.surplus, gain, jnp.log(jnp.diagonal(root)).sum(1))


def curvature(
    problem: Problem, frame: Frame, departure: Array, coupling: Array, information: Array
) -> tuple[Array, Array]:
    """A root of theta's covariance, and how much of a change in theta the departure takes back, in y."""
    scales, eye = problem.prior.departures.scales[departure], jnp.eye(THETA_SIZE, dtype=coupling.dtype)[..., None]
    taken = jnp.tensordot(frame.roots_t[departure], scales[:, None, None] * coupling, 1)
    return jax.vmap(inverse_root, 2, 2)(eye + information * (1 + 10 * ROUNDING * eye) - _grams(taken)), taken


def _shortened(problem: Problem, frame: Frame, departure: Array, at: _Visit) -> Array:
    """The share of its gradient that is the best step in y, by each mixture's own curvature along it.

    The anchor's says nothing of the cells in which the mixture has mass and it has none.
    """
    beta = frame.roots[departure] @ at.gradient
    change = frame.features @ (problem.prior.departures.scales[departure][:, None] * beta)
    in_bins = likelihood.in_bins(at.found.masses * change, problem.data)
    along = (beta**2).sum(0) + column_sums(likelihood.precisions(at.found.bin_masses, problem.data) * in_bins**2)
    return jnp.minimum(((at.gradient**2).sum(0) + 1e-9) / (along + 1e-9), 1)


def _grams(columns: Array) -> Array:
    """(3, 3, mixtures), from each mixture's three `columns`."""
    return column_sums(columns[:, :, None] * columns[:, None])
