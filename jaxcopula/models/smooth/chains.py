"""Many short chains on one posterior, which advance together along the last axis of every array.

A step proposes a fresh submodel and theta from their normal approximations, and keeps y. Then it moves y by Hamiltonian
Monte Carlo. The standard normal part of those dynamics is integrated exactly, as a rotation (split HMC). Both moves are
accepted on the posterior itself, so the approximations and the gradients may be rough.

Neighbouring chains are antithetic (Frigessi, Gasemyr & Rue 2000): they propose the same submodel, with opposite normal
variates. Each is still a chain of its own, and much of their error cancels in a mean.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula.kernels.base import choose
from jaxcopula.models.smooth import likelihood
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import THETA_SIZE
from jaxcopula.models.smooth.frame import Effort, Frame, Problem
from jaxcopula.models.smooth.laplace import approximate
from jaxcopula.models.smooth.search import Submodels

# Over so many steps the angle of a leapfrog step adapts, times `PATIENCE` for each level of extra effort.
TUNING_STEPS, PATIENCE = 6, 3
_ACCEPTANCE = 0.7  # that it aims for
_FIRST_ANGLE, _QUARTER_TURN = 0.8, np.pi / 2
# One step size cannot suit every place. So some trajectories take far shorter steps, which free a chain that is stuck.
_CAREFUL_SHARE, _CAREFUL_FACTOR = 0.1, 0.25
# While it tunes, a chain with less excess than this is lost, as it is before its first jump. It may lie beyond a wall
# that no trajectory can pass, so its jump also shrinks y toward where the approximation holds.
_LOST, _SHRINKING = -6.0, 0.6
# A posterior can have a tail far wider than its peak, where a normal proposal would leave a chain stuck.
_STRETCH = 0.45
# A share of the jumps go by the evidence over this temperature, in case an approximation has underrated its submodel.
_DEFENSIVE_SHARE, _TEMPERATURE = 0.1, 2.5


class Proposal(NamedTuple):
    """Its submodels lie along one axis."""

    frame: Frame
    submodels: Submodels
    nudged_y: Array
    last_gain: Array
    chances: Array  # the running total of those of a jump to each
    log_factors: Array  # what a submodel's weight, volume and chance add to the excess
    log_evidence: Array  # of the whole prior by the approximations, less the anchor's log likelihood

    @classmethod
    def of(cls, problem: Problem, log_weights: Array) -> "Proposal":
        """From the prior `log_weights` of the submodels."""
        frame, submodels, nudged_y, last_gain = approximate(problem, log_weights)
        flat = jax.tree.map(lambda x: lax.collapse(x, 0, 2), submodels)
        usual, defensive = (jax.nn.softmax(flat.log_evidence / temperature) for temperature in (1, _TEMPERATURE))
        chances, total = usual + _DEFENSIVE_SHARE * (defensive - usual), jax.nn.logsumexp(flat.log_evidence)
        volumes = jnp.log(jnp.diagonal(flat.root, axis1=1, axis2=2)).sum(1)
        factors = (log_weights + frame.log_volumes[:, None]).ravel() + volumes - jnp.log(chances) - total
        return cls(
            frame, flat, nudged_y, last_gain, jnp.cumsum(chances), jnp.where(chances > 0, factors, -jnp.inf), total
        )


class Member(NamedTuple):
    """A submodel and a theta, with all that follows from them."""

    submodel: Array
    theta: Array
    scales: Array  # from beta to the weights
    logs: Array  # of the mixture's table
    centre: Array  # what is added to y
    log_factor: Array


class Point(NamedTuple):
    y: Array
    beta: Array
    masses: Array
    excess: Array  # the log of the posterior density over the proposal's, which is 0 where the approximations hold
    gradient: Array  # of that


class State(NamedTuple):
    member: Member
    point: Point
    angle: Array
    steps: Array


def proposed(problem: Problem, proposal: Proposal, uniform: Array, normals: Array) -> Member:
    """From a `uniform` and three `normals` for each lane."""
    frame, submodels, departures = proposal.frame, proposal.submodels, problem.prior.departures
    submodel = (proposal.chances[:, None] < (uniform * proposal.chances[-1])[None]).sum(0, dtype=jnp.int32)
    departure, mixture = split(submodel, problem)
    root = submodels.root[submodel]
    # The stretch is next to nothing where the prior decides, whose tails are normal.
    rates = _STRETCH * jnp.sqrt(jnp.maximum(1 - jnp.diagonal(root, axis1=1, axis2=2).T ** 2, 1e-4))
    theta = (submodels.theta[submodel] + jnp.matvec(root, (jnp.sinh(rates * normals) / rates).T)).T
    log_factor = proposal.log_factors[submodel] + (
        (normals**2 - theta**2) / 2 + jnp.log(jnp.cosh(rates * normals))
    ).sum(0)
    masses = problem.masses(mixture, theta)
    base = likelihood.floored(masses, departures.floors[departure], problem.prior)
    scales = lax.optimization_barrier(departures.scales[departure].T)
    pull = frame.pulls @ frame.gaps(masses, problem)
    centre = submodels.rest[submodel].T - times(frame.roots_t, departure, scales * pull)
    return Member(submodel, theta, scales, frame.anchor.nearly_scaled(base), centre, log_factor)


def point_at(problem: Problem, frame: Frame, member: Member, y: Array) -> Point:
    departure, _ = split(member.submodel, problem)
    beta = times(frame.roots, departure, y + member.centre)
    logs = member.logs + frame.features @ (member.scales * beta)
    found = frame.anchor.evaluate(logs, problem.data, problem.prior, problem.effort.sweeps)
    excess = found.value + member.log_factor + (y**2 - beta**2).sum(0) / 2
    slopes = likelihood.without_margins(found, problem.prior.widths, problem.effort.adjoints)
    gradient = y + times(frame.roots_t, departure, member.scales * (frame.by_feature @ slopes) - beta)
    return Point(y, beta, found.masses, jnp.where(jnp.isnan(excess), -jnp.inf, excess), gradient)


def split(submodel: Array, problem: Problem) -> tuple[Array, Array]:
    """Its departure and its mixture."""
    count = np.int32(len(problem.prior.mixtures.log_weights))
    return lax.div(submodel, count), lax.rem(submodel, count)


def times(matrices: Array, choices: Array, vectors: Array) -> Array:
    """Each lane's vector times its own choice of the `matrices`. One product with them all is the quickest way."""
    products = (lax.collapse(matrices, 0, 2) @ vectors).reshape(len(matrices), -1, len(choices))
    return lax.optimization_barrier(lax.select_n(jnp.broadcast_to(choices[None], products.shape[1:]), *products))


def paired_variates(key: variates.Words, count: int, dtype: np.dtype) -> tuple[Array, Array]:
    """Four uniforms for each lane, and `count` normals. A pair has the same first uniform, and opposite normals."""
    lanes, half = len(key[0]), -(-count // 2)
    first, second = variates.uniforms(key, 0, (half + 2,), dtype)
    leaders, signs = np.arange(lanes) // 2 * 2, np.resize(np.array([1, -1], dtype), (1, lanes))
    normals = jnp.concatenate(variates.normals(first[2:, ::2], second[2:, ::2]))[:count]
    paired = jnp.repeat(lax.optimization_barrier(normals), 2, axis=1)[:, :lanes] * signs
    return jnp.stack([first[0, leaders], first[1], *second[:2]]), lax.optimization_barrier(paired)


def init(key: variates.Words, frame: Frame, data: Binned) -> State:
    """With no position: the first jump is taken, wherever it leads."""
    (cells, weights), lanes, dtype = frame.features.shape, len(key[0]), frame.features.dtype
    y = paired_variates(key, weights, dtype)[1]
    table, zeros, nothing = jnp.zeros((cells, lanes), dtype), jnp.zeros_like(y), jnp.full(lanes, -jnp.inf, dtype)
    member = Member(jnp.zeros(lanes, jnp.int32), zeros[:THETA_SIZE], zeros, table, zeros, nothing)
    angle = _FIRST_ANGLE * lax.rsqrt(Effort.of(data).leapfrogs.astype(dtype))
    return State(member, Point(y, zeros, table, nothing, zeros), angle, jnp.int32(0))


class _Trajectory(NamedTuple):
    member: Member
    held: Point  # the chain's own
    moving: Point
    momentum: Array


def step(key: variates.Words, state: State, problem: Problem, proposal: Proposal) -> tuple[State, Array]:
    """The next state, and whether each chain's trajectory was accepted.

    The jump is a first stage that does not turn, so that the density is compiled once.
    """
    dtype, leapfrogs = state.angle.dtype, problem.effort.leapfrogs
    (pick, vary, *tests), normals = paired_variates(key, THETA_SIZE + len(state.point.y), dtype)
    other, momentum = proposed(problem, proposal, pick, normals[:THETA_SIZE]), normals[THETA_SIZE:]
    angle = state.angle * jnp.where(vary < _CAREFUL_SHARE, _CAREFUL_FACTOR, 0.45 + 0.85 * vary)

    def advance(stage: Array, path: _Trajectory) -> _Trajectory:
        turn = jnp.where(stage == 0, 0, angle)[None]
        cos, sin = lax.optimization_barrier((jnp.cos(turn), jnp.sin(turn)))
        v = path.momentum + jnp.where(stage == 0, 0, turn / 2 * path.moving.gradient)
        y, v = cos * path.moving.y + sin * v, cos * v - sin * path.moving.y
        moving = point_at(problem, proposal.frame, path.member, y)
        path = path._replace(moving=moving, momentum=v + turn / 2 * moving.gradient)
        return lax.cond(stage == 0, after_jump, lambda same: same, path)

    def after_jump(path: _Trajectory) -> _Trajectory:
        jumped = variates.log(tests[0]) < path.moving.excess - state.point.excess
        member, held = choose(jumped, (other, path.moving), (state.member, state.point))
        return _Trajectory(member, held, held, momentum)

    is_tuning = state.steps < TUNING_STEPS * PATIENCE**problem.data.extra_effort
    is_lost = is_tuning & (state.point.excess < _LOST)
    first = state.point._replace(y=state.point.y * jnp.where(is_lost, _SHRINKING, 1)[None])
    start = _Trajectory(other, state.point, first, momentum)
    member, held, end, v = lax.fori_loop(0, leapfrogs + 1, advance, start)
    gain = end.excess - held.excess - (end.y**2 + v**2 - held.y**2 - momentum**2).sum(0) / 2
    moved = variates.log(tests[1]) < gain
    tuned = _tuned(state, jnp.where(jnp.isnan(gain), 0, jnp.exp(jnp.minimum(gain, 0))), leapfrogs, is_tuning)
    return State(member, choose(moved, end, held), tuned, state.steps + 1), moved.astype(dtype)


def _tuned(state: State, acceptances: Array, leapfrogs: Array, is_tuning: Array) -> Array:
    """The next angle. Few chains say little of it, so they move it less."""
    rate = 1.5 * min(len(acceptances) / 16, 1) ** 0.5
    angle = jnp.where(is_tuning, jnp.exp(rate * (acceptances.mean() - _ACCEPTANCE)), 1) * state.angle
    return jnp.minimum(angle, _QUARTER_TURN / leapfrogs.astype(angle.dtype))
