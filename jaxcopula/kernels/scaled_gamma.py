"""The tuned kernel: independent proposals from Sinkhorn-scaled gamma matrices, backed by rectangle sweeps.

Counts have shape (m, m, *batch) and keys shape (*batch); the batch may be empty. docs/algorithms.md shows why the
weights make the chain exact.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.driver.contract import Info, record_matrix
from jaxcopula._core.linalg import UNROLLED, total
from jaxcopula.copulas.sinkhorn import guide_near, sinkhorn
from jaxcopula.kernels import rectangle
from jaxcopula.kernels.base import Counts, Density, choose, density
from jaxcopula.polytope.centre import centre
from jaxcopula.polytope.fisher import log_trees
from jaxcopula.priors import PriorLike

TRIAL_STEPS = 32  # a chain counts its acceptances over these, then fixes its number of rectangle sweeps for good

record = record_matrix


class Target(NamedTuple):
    density: Density
    centre: Array
    rates: Array
    guide: Array | None  # for the Sinkhorn scaling of a large matrix


class Draw(NamedTuple):
    matrix: Array
    scales: Array  # exp(a), the row scales that Sinkhorn scaling removed
    log_factor: Array  # of the prior
    log_weight: Array


class State(NamedTuple):
    draw: Draw
    steps: Array
    trial_accepts: Array

    @property
    def matrix(self) -> Array:
        return self.draw.matrix


def prepare(counts: Counts, prior: PriorLike = "jeffreys") -> Target:
    """The work that is done once for a table of counts."""
    posterior = density(counts, prior)
    middle, rates = centre(posterior.alpha)
    return Target(posterior, middle, rates, guide_near(middle) if len(middle) > UNROLLED else None)


def init(key: Array, target: Target) -> State:
    """Start at the centre of the posterior."""
    p, zero = target.centre, jnp.zeros_like(target.centre[0, 0], jnp.int32)
    return State(weigh(p, jnp.ones_like(p[0]), log_trees(p, stiff=True), target), zero, zero)


def step(key: Array, state: State, target: Target) -> tuple[State, Info]:
    """One independent proposal, then as many rectangle sweeps as the chain's trial steps called for."""
    return advance(key, state, propose(key, target), target)


def propose(key: Array, target: Target) -> Draw:
    """An independent draw with its importance weight; NaN marks the rare void one, whose gamma variates failed."""
    alpha = target.density.alpha
    repairs = 0 if len(alpha) <= UNROLLED else 2 * len(alpha)
    gammas = variates.gammas(variates.words(key), 1, alpha, repairs)
    scaled = sinkhorn(jnp.where(gammas > 0, gammas, alpha) / target.rates, guide=target.guide)
    draw = weigh(scaled.matrix, 1 / scaled.row_scale, scaled.log_trees, target)
    complete = total(total(jnp.where(gammas > 0, 0, jnp.ones_like(gammas)))) == 0
    return draw._replace(log_weight=jnp.where(complete & scaled.converged, draw.log_weight, jnp.nan))


def advance(key: Array, state: State, draw: Draw, target: Target) -> tuple[State, Info]:
    """The rest of `step`, given its proposal. A chain that runs alone can so draw many proposals at once."""
    words = variates.words(key)
    log_u = variates.log(variates.uniforms(words, 0, (), state.matrix.dtype)[0])
    accept = log_u < draw.log_weight - state.draw.log_weight
    current = choose(accept, draw, state.draw)
    trial_accepts = state.trial_accepts + (accept & (state.steps < TRIAL_STEPS))
    sweeps = _sweeps(state.steps, trial_accepts, len(state.matrix))

    def sweep(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        pairing = state.steps.ravel()[0] * 37 + index
        matrix, factor = rectangle.sweep(words, index, pairing, *carry, target.density)
        return choose(index < sweeps, (matrix, factor), carry)

    def exchange(old: Draw) -> Draw:
        matrix, factor = lax.fori_loop(jnp.int32(0), sweeps.max(), sweep, (old.matrix, old.log_factor))
        kappa = target.density.prior.kappa
        new = weigh(matrix, old.scales, factor / kappa if kappa else log_trees(matrix), target)
        return choose(sweeps > 0, new, old)

    current = lax.cond(sweeps.max() > 0, exchange, lambda old: old, current)
    return State(current, state.steps + 1, trial_accepts), Info(accept.astype(state.matrix.dtype))


def _sweeps(count: Array, trial_accepts: Array, m: int) -> Array:
    """Rarely, where proposals do well; at every step for tiny matrices, whose weights have a heavy tail."""
    usual = count % (1 if m <= 3 else 8) == 0
    rescue = jnp.where(trial_accepts < 4, max(16, 2 * m), jnp.where(trial_accepts < 9, 2, usual))
    return jnp.where(count < TRIAL_STEPS, usual, rescue).astype(jnp.int32)


def weigh(p: Array, scales: Array, trees: Array, target: Target) -> Draw:
    """The weight is the prior's factor / T(P) * f(a | centre) / f(a | P)."""
    alpha, prior, _ = target.density
    ratio = total(target.rates * p * scales[:, None]) / total(alpha * scales[:, None])
    factor = target.density.log_factor(p) if prior.kappa is None else prior.kappa * trees
    return Draw(p, scales, factor, factor - trees + total(total(alpha) * variates.log(ratio)))
