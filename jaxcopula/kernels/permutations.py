"""The kernel of the Birkhoff-von Neumann prior, for one chain: it moves the permutations and their weights."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.driver.contract import Footprint, Info, record_matrix
from jaxcopula.kernels.base import Counts, accepts, choose, split_data
from jaxcopula.kernels.bernstein import Likelihood
from jaxcopula.priors import Permutations, PriorLike, as_prior

record = record_matrix


class Target(NamedTuple):
    counts: Array
    likelihood: Likelihood | None
    prior: Permutations


class State(NamedTuple):
    permutations: Array  # (terms, m)
    masses: Array  # (terms,) independent gamma variates under the prior; the weights are their shares

    @property
    def matrix(self) -> Array:
        return jnp.tensordot(self.masses / self.masses.sum(), _matrices(self.permutations, self.masses), 1)


def prepare(counts: Counts, prior: PriorLike = "permutations") -> Target:
    prior = as_prior(prior)
    if not isinstance(prior, Permutations):
        raise ValueError(f"this kernel is for the permutations prior, not the {prior.name} one")
    return Target(*split_data(counts), prior)


def init(key: Array, target: Target) -> State:
    """Equal weights on the cyclic shifts, which leave no cell empty."""
    m = len(target.counts)
    terms = jnp.arange(target.prior.size(m), dtype=jnp.int32)
    shifts = (terms[:, None] + jnp.arange(m, dtype=jnp.int32)[None]) % m
    return State(shifts, jnp.full(len(terms), target.prior.concentration, target.counts.dtype))


def step(key: Array, state: State, target: Target) -> tuple[State, Info]:
    """Three moves for each term, one after another."""
    terms, dtype = len(state.masses), state.masses.dtype
    u, v = variates.uniforms(variates.words(key), 0, (terms, 3, 4), dtype)

    def log_density(state: State) -> Array:
        """On the scale of the log masses."""
        prior = (target.prior.concentration * jnp.log(state.masses) - state.masses).sum()
        rest = 0 if target.likelihood is None else target.likelihood.log_likelihood(state.matrix)
        return prior + rest + jnp.where(target.counts > 0, target.counts * jnp.log(state.matrix), 0).sum()

    def visit(carry: tuple[State, Array], inputs: tuple[Array, Array, Array]) -> tuple[tuple[State, Array], Array]:
        term, u, v = inputs
        accepted = []
        for kind, move in enumerate((_transpose, _exchange, _rescale)):
            proposal = move(carry[0], term, u[kind], v[kind])
            proposed = log_density(proposal)
            accept = accepts(jnp.log(v[kind, 3]), proposed, carry[1])
            carry = choose(accept, (proposal, proposed), carry)
            accepted.append(accept)
        return carry, jnp.stack(accepted)

    (state, _), accepted = lax.scan(visit, (state, log_density(state)), (jnp.arange(terms), u, v))
    return state, Info(accepted.mean(dtype=dtype))


def _transpose(state: State, term: Array, u: Array, v: Array) -> State:
    """Swap two entries of the permutation; they may be the same one, or its parity would only alternate."""
    i, j = (u[:2] * state.permutations.shape[1]).astype(jnp.int32)
    old = state.permutations[term]
    return state._replace(permutations=state.permutations.at[term].set(old.at[i].set(old[j]).at[j].set(old[i])))


def _exchange(state: State, term: Array, u: Array, v: Array) -> State:
    """Trade one cycle with another permutation. With similar weights, P hardly changes while both do."""
    terms, m = state.permutations.shape
    other = (u[0] * terms).astype(jnp.int32)
    first, second = state.permutations[term], state.permutations[other]
    follows = first[:, None] == second[None]
    start = jnp.arange(m) == (u[1] * m).astype(jnp.int32)
    cycle = lax.fori_loop(0, m - 1, lambda _, rows: rows | (follows & rows[None]).any(1), start)
    traded = state.permutations.at[term].set(jnp.where(cycle, second, first))
    return state._replace(permutations=traded.at[other].set(jnp.where(cycle, first, second)))


def _rescale(state: State, term: Array, u: Array, v: Array) -> State:
    """A random walk in the log mass, with steps of many sizes."""
    step = 3 * jnp.exp(-4 * u[1]) * variates.normals(u[0], v[0])[0]
    return state._replace(masses=state.masses.at[term].multiply(jnp.exp(step)))


def _matrices(permutations: Array, like: Array) -> Array:
    return (permutations[..., None] == jnp.arange(permutations.shape[1])[None, None]).astype(like.dtype)


def footprint(order: int) -> Footprint:
    """Each of about m^2 permutations is written out as a matrix."""
    return Footprint(per_chain=25 + 1.2 * order**2)
