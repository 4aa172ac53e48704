"""Laplace-guided Hamiltonian Monte Carlo over several submodels, for one chain and any log density.

A position is in the coordinates in which its submodel's Laplace approximation is standard normal. That normal part of
the dynamics is integrated exactly, as a rotation (split HMC), so where the approximation is good each trajectory gives
an independent draw.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.driver.contract import Info, PyTree
from jaxcopula.kernels.base import accepts, choose

TUNING_STEPS = 25  # the angle of a leapfrog step adapts over these, and is then fixed
MOST_LEAPFROGS = 6
# One step size cannot suit every submodel. So some trajectories take far shorter steps, which free a chain that has
# jumped to where the usual ones are always rejected.
CAREFUL_SHARE, CAREFUL_FACTOR = 0.1, 0.25
QUARTER_TURN = jnp.pi / 2
# The share of jumps that start afresh. Below this tuned angle it falls, as a poor approximation would have them fail.
FRESH_SHARE, EASY_ANGLE = 0.75, 0.9
_FIRST_SINE = 0.38  # of a chain's first jump, which so lands near a mode


class Position(NamedTuple):
    submodel: Array
    x: Array  # as long as the largest submodel needs; a smaller one leaves the rest standard normal
    excess: Array  # the log density, less its Laplace approximation
    gradient: Array  # of that
    found: PyTree  # whatever else the model wants to keep of it


class State(NamedTuple):
    position: Position
    angle: Array
    steps: Array


class _Trajectory(NamedTuple):
    held: Position  # the chain's own
    moving: Position
    momentum: Array
    accepted: Array


def init(like: Array, found: PyTree) -> State:
    """Start with no position: the first jump picks a submodel and goes near its mode."""
    x = jnp.zeros_like(like)
    position = Position(jnp.int32(0), x, jnp.array(-jnp.inf, x.dtype), x, found)
    return State(position, jnp.array(QUARTER_TURN / 2, x.dtype), jnp.int32(0))


def jump_chances(log_evidence: Array) -> Array:
    """The running total of the chances that a jump proposes each submodel, from their Laplace evidence."""
    return jnp.cumsum(jax.nn.softmax(log_evidence))


def destination(chances: Array, uniform: Array) -> Array:
    return (chances < uniform * chances[-1]).sum(dtype=jnp.int32)


def step(
    key: Array, state: State, visit: Callable[[Array, Array], Position], chances: Array, own: int
) -> tuple[State, Info]:
    """A jump, and then a trajectory. `visit(submodel, x)` evaluates the density.

    A jump proposes a submodel by the `jump_chances`, with a fresh position, or the present one, or that with its first
    `own` coordinates fresh: those mean something else in each submodel. The two moves share one loop, so that the
    density is compiled once.
    """
    x = state.position.x
    uniform, other = variates.uniforms(variates.words(key), 0, (len(x) + 5,), x.dtype)
    momenta = jnp.stack(variates.normals(uniform[5:], other[5:]))
    tests, (pick, fresh, vary) = jnp.log(uniform[:2]), uniform[2:5]
    proposed = destination(chances, pick)
    all_fresh = fresh < FRESH_SHARE * jnp.minimum(state.angle / EASY_ANGLE, 1) ** 2
    renewed = all_fresh | (jnp.arange(len(x)) < own) & (other[1] < 0.5)
    jump_sine = jnp.where(state.position.excess > -jnp.inf, renewed, _FIRST_SINE).astype(x.dtype)
    careful = other[0] < CAREFUL_SHARE
    usual_angle = state.angle * jnp.where(careful, CAREFUL_FACTOR, 1)
    step_angle = usual_angle * (0.7 + 0.6 * vary)
    leapfrogs = jnp.clip(jnp.round(QUARTER_TURN / usual_angle), 1, MOST_LEAPFROGS).astype(int)
    jump_turn, step_turn = (jnp.sqrt(1 - jump_sine**2), jump_sine), (jnp.cos(step_angle), jnp.sin(step_angle))

    def advance(stage: Array, path: _Trajectory) -> _Trajectory:
        held, jump, move = path.held, stage == 0, jnp.minimum(stage, 1)
        moving, v = choose(stage <= 1, (held, momenta[move]), (path.moving, path.momentum))
        (cos, sin), half = choose(jump, jump_turn, step_turn), jnp.where(jump, 0, step_angle / 2)
        v += half * moving.gradient
        x, v = moving.x * cos + v * sin, v * cos - moving.x * sin
        moving = visit(jnp.where(jump, proposed, held.submodel), x)
        v += half * moving.gradient
        before = held.excess - (held.x @ held.x + momenta[move] @ momenta[move]) / 2
        after = moving.excess - (x @ x + v @ v) / 2
        accept = accepts(tests[move], after, before) & jnp.isfinite(after) & (jump | (stage == leapfrogs))
        return _Trajectory(choose(accept, moving, held), moving, v, accept)

    path = lax.fori_loop(0, leapfrogs + 1, advance, _Trajectory(state.position, state.position, x, jnp.array(False)))
    accepted = path.accepted.astype(x.dtype)
    gain = jnp.where((state.steps < TUNING_STEPS) & ~careful, 1.5 * lax.rsqrt(state.steps.astype(x.dtype) + 2), 0)
    angle = jnp.minimum(state.angle * jnp.exp(gain * (accepted - 0.75)), QUARTER_TURN)
    return State(path.held, angle, state.steps + 1), Info(accepted)
