"""The kernel of the smooth prior, for one chain: jumps between components, and Hamiltonian moves within one.

Positions are in the coordinates in which the component's Laplace approximation is standard normal. That normal part
is integrated exactly, as a rotation, so where the approximation is good each move gives an independent draw.

`shared` is for the driver, which passes `smooth.lattice.tables` so that they are no part of its programs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxcopula import variates
from jaxcopula.checks import whole_number
from jaxcopula.copulas.bases import Hats
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.data.observations import Data, observe, require_plain
from jaxcopula.kernels.base import accepts, choose
from jaxcopula.kernels.contract import Footprint, Info
from jaxcopula.priors import PriorLike, Smooth, as_prior
from jaxcopula.shapes import features
from jaxcopula.smooth import allowances, lattice, likelihood
from jaxcopula.smooth.binning import Binned, bin_ranks, bin_traced_table
from jaxcopula.smooth.constants import BLEND_SIZE, Constants, constants
from jaxcopula.smooth.decoding import encode
from jaxcopula.smooth.laplace import Laplace, approximate
from jaxcopula.smooth.prior import SIZES, TILT_FLOOR, default_size

TUNING_STEPS = 25  # the angle of a leap adapts over these, and is then fixed
MOST_LEAPS = 6
# With many rows, a posterior can have a tail far wider than its peak. Only short leaps get out of that.
CAREFUL_SHARE, CAREFUL_LEAPS, CAREFUL_ROWS = 0.25, 4, 250
SIZE_FOR_COUNTS = 33
QUARTER_TURN = jnp.pi / 2


class Target(NamedTuple):
    data: Binned
    blends: Laplace
    tilts: Laplace


class Position(NamedTuple):
    component: Array  # the blends come first, and then the tilts
    x: Array  # as long as a tilt's theta; a blend uses the first few
    excess: Array  # the log posterior, less its Laplace approximation
    force: Array  # the gradient of that


class State(NamedTuple):
    position: Position
    angle: Array
    steps: Array


class _Flight(NamedTuple):
    held: Position  # the chain's own
    moving: Position
    momentum: Array
    accepted: Array


def bin_rows(data: Data, m: int | None = None) -> Binned:
    """Two columns as input for `prepare`, with rank margins. This step alone runs in NumPy.

    `m` is the resolution, by default that of `fit`. Results with the same one can be stacked, leaf by leaf.
    """
    rows = require_plain(observe(data), "kernels.smooth.bin_rows")
    size = default_size(len(rows)) if m is None else whole_number("m", m, SIZES[0], SIZES[-1])
    return bin_ranks(rows.values, Hats(size), uncertain=True)


def prepare(data: Binned | ArrayLike, prior: PriorLike | None = None, *, shared: Array | None = None) -> Target:
    """The work that is done once for the result of `bin_rows`, or for a table of counts in equal cells."""
    if prior is not None and as_prior(prior) != Smooth():
        raise ValueError(f"this kernel samples the smooth prior alone, not {prior!r}")
    if jnp.result_type(float) != jnp.float64:
        raise ValueError("the smooth kernel needs float64: call it under `with jax.enable_x64(True)`")
    if not isinstance(data, Binned):
        counts = jnp.asarray(data, float)
        if counts.ndim != 2 or counts.shape[0] != counts.shape[1]:
            raise ValueError(f"counts must be one square table, not of shape {counts.shape}; for rows use bin_rows")
        data = bin_traced_table(counts, Hats(SIZE_FOR_COUNTS))
    data = jax.tree.map(jnp.asarray, data)
    return Target(data, *approximate(data, _constants(data), _tables(data, shared)))


def init(key: Array, target: Target) -> State:
    """Start with no position: the first jump picks a component and goes near its mode."""
    x = jnp.zeros_like(target.tilts.mode[0])
    position = Position(jnp.int32(0), x, jnp.array(-jnp.inf, x.dtype), x)
    return State(position, jnp.array(QUARTER_TURN / 2, x.dtype), jnp.int32(0))


def step(key: Array, state: State, target: Target, *, shared: Array | None = None) -> tuple[State, Info]:
    """A jump, and then a Hamiltonian move.

    A jump proposes a component by its Laplace evidence, with either a fresh position or the present one. The two share
    one loop, so that the likelihood is compiled once.
    """
    x, tables = state.position.x, _tables(target.data, shared)
    uniform, other = variates.uniforms(variates.words(key), 0, (len(x) + 5,), x.dtype)
    momenta = jnp.stack(variates.normals(uniform[5:], other[5:]))
    tests, (pick, fresh, vary) = jnp.log(uniform[:2]), uniform[2:5]
    chances = jnp.cumsum(jax.nn.softmax(jnp.append(target.blends.log_evidence, target.tilts.log_evidence)))
    destination = (chances < pick * chances[-1]).sum(dtype=jnp.int32)
    jump_angle = QUARTER_TURN * jnp.where(state.position.excess > -jnp.inf, jnp.where(fresh < 0.75, 1.0, 0.0), 0.25)
    careful = (other[0] < CAREFUL_SHARE) & (target.data.counts.sum() >= CAREFUL_ROWS)
    angle = jnp.where(careful, jnp.minimum(state.angle, QUARTER_TURN / CAREFUL_LEAPS), state.angle)
    leap_angle = angle * (0.7 + 0.6 * vary)
    leaps = jnp.clip(jnp.round(QUARTER_TURN / angle), 1, MOST_LEAPS).astype(int)

    def advance(stage: Array, flight: _Flight) -> _Flight:
        held, jump, move = flight.held, stage == 0, jnp.minimum(stage, 1)
        moving, v = choose(stage <= 1, (held, momenta[move]), (flight.moving, flight.momentum))
        angle, kick = jnp.where(jump, jump_angle, leap_angle), jnp.where(jump, 0, leap_angle / 2)
        v += kick * moving.force
        x, v = moving.x * jnp.cos(angle) + v * jnp.sin(angle), v * jnp.cos(angle) - moving.x * jnp.sin(angle)
        moving = _visit(jnp.where(jump, destination, held.component), x, target, tables)
        v += kick * moving.force
        before = held.excess - (held.x @ held.x + momenta[move] @ momenta[move]) / 2
        after = moving.excess - (x @ x + v @ v) / 2
        accept = accepts(tests[move], after, before) & jnp.isfinite(after) & (jump | (stage == leaps))
        return _Flight(choose(accept, moving, held), moving, v, accept)

    flight = lax.fori_loop(0, leaps + 1, advance, _Flight(state.position, state.position, x, jnp.array(False)))
    accepted = flight.accepted.astype(x.dtype)
    gain = jnp.where((state.steps < TUNING_STEPS) & ~careful, 1.5 * lax.rsqrt(state.steps.astype(x.dtype) + 2), 0)
    angle = jnp.minimum(state.angle * jnp.exp(gain * (accepted - 0.75)), QUARTER_TURN)
    return State(flight.held, angle, state.steps + 1), Info(accepted)


def record(key: Array, state: State, target: Target, *, shared: Array | None = None) -> dict[str, Array]:
    """A draw: the position, with the allowances for what the likelihood cannot see.

    "value" is its table in the data's orientation, and "shape" the numbers that define it in the standard one.
    """
    data, prior = target.data, _constants(target.data)
    allowed = allowances.draw(key, data, prior)
    is_tilt, tilt, blend = _component(state.position.component, target)
    theta = _theta(state.position.component, allowed.widening * state.position.x, target, allowed.edge_error)
    fitted = jnp.where(is_tilt, jnp.asarray(prior.tilts.scales)[tilt] * theta[BLEND_SIZE:], 0)
    deviation, floor = fitted + allowed.deviation, jnp.where(is_tilt, TILT_FLOOR, 0)

    log_factor = likelihood.deviation_table(deviation, prior) + allowances.corner_table(allowed, prior)
    blended = likelihood.blend_table(theta[:BLEND_SIZE], blend, _tables(data, shared))
    balanced, _ = likelihood.tilted(blended.matrix, log_factor, floor, prior)
    turned = balanced.matrix.ravel()[jnp.asarray(prior.lattice.orders)[data.turn]].reshape(blended.matrix.shape)
    means, scales = (jnp.asarray(rows)[blend] for rows in (prior.blends.means, prior.blends.scales))
    coordinates = means + scales * theta[:BLEND_SIZE]
    return {"value": turned, "shape": encode(blend, floor, coordinates, allowed.corners, deviation)}


def copula(key: Array, state: State, target: Target) -> MatrixCopula:
    """A draw as a copula on the sampler's own hats. It is not tail dependent beyond their last knot, as a fit's is."""
    table = record(key, state, target)["value"]
    return MatrixCopula(table, Hats(len(table)))


def monitor(matrix: Array) -> Array:
    """The cdf on a coarse grid. Single coefficients in the far corners are too heavy-tailed for a plain R-hat."""
    below = (jnp.arange(len(matrix))[None] < len(matrix) * jnp.array([0.35, 0.5, 0.65])[:, None]).astype(matrix.dtype)
    return below @ matrix @ below.T


def footprint(size: int) -> Footprint:
    """A chain reads 64 tables of the lattice. A data set holds the derivatives of a tilt."""
    return Footprint(per_chain=150, per_data_set=200 + 4 * features.count(size) ** 2)


def _constants(data: Binned) -> Constants:
    return constants(data.shares.shape[-1])


def _tables(data: Binned, shared: Array | None) -> Array:
    """Without the barrier, XLA would copy the constant into every branch that reads it."""
    return lax.optimization_barrier(jnp.asarray(lattice.tables(data.shares.shape[-1]))) if shared is None else shared


def _component(component: Array, target: Target) -> tuple[Array, Array, Array]:
    """Whether it is a tilt, its place among those, and its blend."""
    tilt = component - len(target.blends.blend)
    return tilt >= 0, jnp.maximum(tilt, 0), jnp.append(target.blends.blend, target.tilts.blend)[component]


def _theta(component: Array, x: Array, target: Target, edge_error: Array | None = None) -> Array:
    """At a tilt's length. Under a blend, the entries beyond its own are only standard normal."""

    def under(laplace: Laplace, place: Array) -> Array:
        own = laplace.mode.shape[1]
        theta = laplace.mode[place] + laplace.root[place] @ x[:own]
        return jnp.append(theta if edge_error is None else theta + laplace.drift[place] @ edge_error, x[own:])

    is_tilt, tilt, blend = _component(component, target)
    return lax.cond(is_tilt, lambda: under(target.tilts, tilt), lambda: under(target.blends, blend))


def _visit(component: Array, x: Array, target: Target, tables: Array) -> Position:
    data, prior = target.data, _constants(target.data)
    is_tilt, tilt, blend = _component(component, target)
    whole = _theta(component, x, target)
    blended = likelihood.blend_table(whole[:BLEND_SIZE], blend, tables)

    def weigh(laplace: Laplace, place: Array, tilt_scales: Array | None) -> Position:
        theta, own = whole[: laplace.mode.shape[1]], x[: laplace.mode.shape[1]]
        point = likelihood.evaluate(blended, theta, tilt_scales, data, prior)
        excess = point.log_likelihood - laplace.log_peak[place] + (own @ own - theta @ theta) / 2
        force = (likelihood.gradient(point, tilt_scales, data, prior) - theta) @ laplace.root[place] + own
        return Position(component, x, excess, jnp.pad(force, (0, len(x) - len(force))))

    return lax.cond(
        is_tilt,
        lambda: weigh(target.tilts, tilt, jnp.asarray(prior.tilts.scales)[tilt]),
        lambda: weigh(target.blends, blend, None),
    )
