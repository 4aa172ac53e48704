"""The kernel of the smooth prior, for one chain: jumps between components, and Hamiltonian moves within one.

Positions are in the coordinates in which the component's Laplace approximation is standard normal. That normal part
is integrated exactly, as a rotation, so where the approximation is good each move gives an independent draw.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula import variates
from jaxcopula.kernels.base import accepts, choose
from jaxcopula.kernels.contract import Info
from jaxcopula.priors import Prior
from jaxcopula.smooth import likelihood
from jaxcopula.smooth.binning import Binned
from jaxcopula.smooth.laplace import Laplace, approximate
from jaxcopula.smooth.prior import Design, design

TUNING_STEPS = 25  # the angle of a leap adapts over these, and is then fixed
MOST_LEAPS = 6
# With rank margins. A shape that is only nearly right biases a fit a little, and the edges' error is first-order;
# without this allowance, 90% intervals for tau and rho cover about 87% of the time.
WIDENING = 1.1
QUARTER_TURN = jnp.pi / 2


class Target(NamedTuple):
    data: Binned
    laplace: Laplace
    design: Design


class Position(NamedTuple):
    component: Array
    x: Array
    excess: Array  # the log posterior, less its Laplace approximation
    force: Array  # the gradient of that


class State(NamedTuple):
    position: Position
    matrix: Array  # the basis size times the mixture weights
    angle: Array
    steps: Array


def prepare(data: Binned, prior: Prior | None = None) -> Target:
    """The work that is done once for a data set binned by `jaxcopula.smooth.binning`. It needs float64."""
    constants = jax.tree.map(jnp.asarray, design(data.shares.shape[-1]))
    return Target(data, approximate(data, constants), constants)


def init(key: Array, target: Target) -> State:
    """Start with no position: the first jump picks a component and goes near its mode."""
    x, margin = jnp.zeros_like(target.laplace.mode[0]), jnp.asarray(target.design.margin)
    position = Position(jnp.int32(0), x, jnp.array(-jnp.inf, x.dtype), x)
    return State(position, jnp.outer(margin, margin) / len(margin), jnp.array(QUARTER_TURN / 2, x.dtype), jnp.int32(0))


def step(key: Array, state: State, target: Target) -> tuple[State, Info]:
    """A jump, a Hamiltonian move, and the matrix at the result plus a draw of the margins' error.

    A jump proposes a component by its Laplace evidence, with either a fresh position or the present one. The three
    stages share one loop, so that the likelihood is compiled once.
    """
    laplace, size = target.laplace, len(state.position.x)
    uniform, other = variates.uniforms(
        variates.words(key), 0, (size + target.data.counts.size + 5,), laplace.mode.dtype
    )
    first, second = variates.normals(uniform[5:], other[5:])
    momenta, tests, (pick, fresh, vary) = jnp.stack([first[:size], second[:size]]), jnp.log(uniform[:2]), uniform[2:5]
    chances = jnp.cumsum(jax.nn.softmax(laplace.log_evidence))
    destination = (chances < pick * chances[-1]).sum(dtype=jnp.int32)
    jump_angle = QUARTER_TURN * jnp.where(state.position.excess > -jnp.inf, fresh < 0.75, 0.25)
    leap_angle = state.angle * (0.7 + 0.6 * vary)
    leaps = jnp.clip(jnp.round(QUARTER_TURN / state.angle), 1, MOST_LEAPS).astype(int)
    edge_error = _edge_error(first[size:].reshape(target.data.counts.shape), target.data)

    def evaluate(
        stage: Array, carry: tuple[Position, Position, Array, Array, Array]
    ) -> tuple[Position, Position, Array, Array, Array]:
        held, moving, v, accepted, matrix = carry
        jump, last, move = stage == 0, stage > leaps, jnp.minimum(stage, 1)
        moving, v = choose((stage <= 1) | last, (held, momenta[move]), (moving, v))
        angle, kick = jnp.where(jump, jump_angle, leap_angle * ~last), jnp.where(jump, 0, leap_angle / 2)
        v += kick * moving.force
        x, v = moving.x * jnp.cos(angle) + v * jnp.sin(angle), v * jnp.cos(angle) - moving.x * jnp.sin(angle)
        x *= jnp.where(last & (target.data.edge_variance > 0), WIDENING, 1)
        component = jnp.where(jump, destination, held.component)
        moving, new_matrix = _visit(component, x, WIDENING * edge_error * last, target)
        v += kick * moving.force
        before = held.excess - (held.x @ held.x + momenta[move] @ momenta[move]) / 2
        sound = jnp.isfinite(moving.excess + v @ v)
        accept = accepts(tests[move], moving.excess - (x @ x + v @ v) / 2, before) & sound & (jump | (stage == leaps))
        accepted = jnp.where(stage == leaps, accept, accepted)
        return choose(accept, moving, held), moving, v, accepted, jnp.where(accept | last & sound, new_matrix, matrix)

    start = state.position, state.position, momenta[0], jnp.array(False), state.matrix
    position, _, _, accepted, matrix = lax.fori_loop(0, leaps + 2, evaluate, start)
    gain = (state.steps < TUNING_STEPS) * 1.5 * lax.rsqrt(state.steps + 2.0).astype(matrix.dtype)
    angle = jnp.minimum(state.angle * jnp.exp(gain * (accepted - 0.75)), QUARTER_TURN)
    return State(position, matrix, angle, state.steps + 1), Info(accepted.astype(matrix.dtype))


def record(key: Array, state: State, target: Target) -> dict[str, Array]:
    """The matrix, turned back to the data's orientation."""
    rows, columns, transpose = target.data.turn
    matrix = jnp.where(rows, state.matrix[::-1], state.matrix)
    matrix = jnp.where(columns, matrix[:, ::-1], matrix)
    return {"value": jnp.where(transpose, matrix.T, matrix)}


def monitor(matrix: Array) -> Array:
    """The cdf on a coarse grid. Single coefficients in the far corners are too heavy-tailed for a plain R-hat."""
    below = (jnp.arange(len(matrix))[None] < len(matrix) * jnp.array([0.35, 0.5, 0.65])[:, None]).astype(matrix.dtype)
    return below @ matrix @ below.T


def _edge_error(normals: Array, data: Binned) -> Array:
    """The true bin edges less the sample's: the two margins of a Brownian bridge with the sample's dependence."""
    noise = jnp.sqrt(data.counts * (data.edge_variance / jnp.maximum(data.counts.sum(), 1))) * normals
    below = jnp.tri(len(noise) - 1, len(noise), dtype=noise.dtype)
    return (jnp.stack([noise.sum(1), noise.sum(0)]) @ below.T - noise.sum() * data.edges[:, 1:-1]).ravel()


def _visit(component: Array, x: Array, edge_error: Array, target: Target) -> tuple[Position, Array]:
    data, design = target.data, target.design
    laplace = jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, component, keepdims=False), target.laplace)
    theta = laplace.mode + laplace.root @ x + laplace.drift @ edge_error
    point = likelihood.evaluate(theta, component, data, design)
    offset = design.log_weights[component] + laplace.log_det - laplace.log_evidence
    excess = point.log_likelihood + offset + (x @ x - theta @ theta) / 2
    force = (likelihood.gradient(point, component, data, design) - theta) @ laplace.root + x
    return Position(component, x, excess, force), point.matrix
