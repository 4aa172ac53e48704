"""Exchange mass round 2x2 rectangles. Matrices have shape (m, m, *batch) and keys shape (*batch).

A sweep pairs the rows and pairs the columns, which tiles P with disjoint rectangles. Each moves by a random walk in
the log odds of its position between its two ends, where the spikes of P^(-1/2) are smooth tails, with a step scaled
to the local curvature, so that it suits any count.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.driver.contract import Info, record_matrix
from jaxcopula._core.linalg import lift, total
from jaxcopula.kernels.base import Density, accepts, choose, density
from jaxcopula.polytope.centre import centre

prepare = density
record = record_matrix

PAIRINGS = 509
FIRST_STREAM = 100  # a caller that shares its key with `sweep` keeps the lower streams


class State(NamedTuple):
    matrix: Array
    steps: Array  # sweeps so far, which picks the pairing


def init(key: Array, target: Density) -> State:
    """Start at the centre of the posterior."""
    return State(centre(target.alpha)[0], jnp.zeros_like(target.alpha[0, 0], jnp.int32))


def step(key: Array, state: State, target: Density) -> tuple[State, Info]:
    """One sweep."""
    factor = target.log_factor(state.matrix)
    matrix, _ = sweep(variates.words(key), 0, state.steps.ravel()[0], state.matrix, factor, target)
    return State(matrix, state.steps + 1), Info((matrix != state.matrix).mean((0, 1), dtype=matrix.dtype))


def sweep(
    key: variates.Words, index: Array | int, pairing: Array, p: Array, factor: Array, target: Density
) -> tuple[Array, Array]:
    """The `index`-th sweep under `key`, from `p` with its `log_factor`; returns the same two.

    The rectangles move under the product over cells; a second Metropolis test brings in the rest of the density.
    """
    m, half = len(p), len(p) // 2
    order, inverse = jnp.asarray(_pairings(m))[pairing % PAIRINGS]
    shuffled, alpha = (x[order[0]][:, order[1]] for x in (p, target.alpha))
    first, second = slice(half), slice(half, 2 * half)
    corners = [(first, first), (second, second), (first, second), (second, first)]
    (radial, u, last), (angular, spare, _) = variates.uniforms(key, FIRST_STREAM + index, (3, half, half), p.dtype)
    z, tests = variates.normals(radial, angular)[0], variates.log(last)
    general = target.is_general  # then each rectangle needs its own test
    # A general factor may be far sharper than the counts, so half of the steps are up to 400 times shorter.
    reach = 2.2 * jnp.exp(jnp.minimum(6 - 12 * spare, 0)) if general else 2.2
    # The barriers keep the arithmetic out of the gathers, inside which it would not be vectorised.
    cells, alphas = lax.optimization_barrier(([shuffled[at] for at in corners], [alpha[at] for at in corners]))
    a, d, b, c = lax.optimization_barrier(_walk(cells, alphas, reach, z, u))
    block = jnp.concatenate([jnp.concatenate([a, b], 1), jnp.concatenate([c, d], 1)])
    moved = shuffled.at[: 2 * half, : 2 * half].set(block)[inverse[0]][:, inverse[1]]

    def test(state: tuple[Array, Array], proposal: Array, log_u: Array) -> tuple[Array, Array]:
        proposed = target.log_factor(proposal)
        accept = accepts(log_u, proposed, state[1])
        return choose(accept, (proposal, proposed), state)

    def test_one(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, j = k // half, k % half
        inside = ((inverse[0] == i) | (inverse[0] == i + half))[:, None] & (
            (inverse[1] == j) | (inverse[1] == j + half)
        )[None]
        return test(state, jnp.where(lift(inside, p), moved, state[0]), tests[i, j])

    return lax.fori_loop(0, half * half, test_one, (p, factor)) if general else test((p, factor), moved, tests[0, 0])


def _walk(cells: list[Array], alphas: list[Array], reach: Array | float, z: Array, u: Array) -> list[Array]:
    """A Metropolis step for each rectangle. The first two `cells` rise together while the other two fall."""
    low, high = jnp.minimum(cells[0], cells[1]), jnp.minimum(cells[2], cells[3])
    width = low + high

    def curvature(values: list[Array], speed: Array) -> Array:
        return jnp.asarray(sum(alpha * (speed / value) ** 2 for alpha, value in zip(alphas, values, strict=True)))

    speed = low * high / width
    before = curvature(cells, speed)
    proposed = low * jnp.exp(reach * z * lax.rsqrt(before))
    new_low, new_high = proposed * (width / (proposed + high)), high * (width / (proposed + high))
    new = [cell - low + new_low for cell in cells[:2]] + [cell - high + new_high for cell in cells[2:]]
    new_speed = new_low * new_high / width
    sharper = curvature(new, new_speed) / before
    log_ratio = total((jnp.stack(alphas) - 1) * variates.log(jnp.stack(new) / jnp.stack(cells)))
    log_ratio += variates.log(new_speed / speed * jnp.sqrt(sharper)) - z * z * (sharper - 1) / 2
    accept = (variates.log(u) < log_ratio) & (new_speed > jnp.finfo(z.dtype).tiny ** 0.75)
    return [jnp.where(accept, y, x) for x, y in zip(cells, new, strict=True)]


@cache
def _pairings(m: int) -> np.ndarray:
    """A fixed cycle of row and column orders, with their inverses; entry k pairs with entry k + m // 2.

    Half pair near neighbours, because under strong dependence only those span four cells that hold mass. Some
    pair the columns as they do the rows, or in reverse, for mass that sits on a diagonal.
    """
    rng = np.random.default_rng(0)
    spread = rng.choice([2.0, 100.0 * m], (PAIRINGS, 1, 1))
    line = np.argsort(np.arange(m) + spread * rng.random((PAIRINGS, 2, m)), axis=-1)
    line = np.take_along_axis(line, (np.arange(m) + rng.integers(m, size=(PAIRINGS, 2, 1))) % m, axis=-1)
    line[::4, 1], line[1::8, 1] = line[::4, 0], m - 1 - line[1::8, 0]
    order = np.concatenate([line[..., 0 : m - 1 : 2], line[..., 1::2], line[..., m // 2 * 2 :]], axis=-1)
    return np.stack([order, np.argsort(order, axis=-1)], axis=1).astype(np.int32)
