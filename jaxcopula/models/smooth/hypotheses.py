"""The evidence for a hypothesis about the copula and for its alternative, each under its own part of the smooth prior.

An alternative leaves out the submodels that only depart from the hypothesis in the tails, since few rows could tell
those from it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import logsumexp

from jaxcopula._core import variates
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver.programs import shared_table
from jaxcopula._core.stages import stage
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.symmetries import INVERSE, THEN, TRANSPOSE
from jaxcopula.hardware import Effort
from jaxcopula.models.smooth import chains, lattice, likelihood
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import THETA_SIZE, constants, mixtures
from jaxcopula.models.smooth.frame import Problem, log_weights_of
from jaxcopula.models.smooth.prior import DEPARTURES, INDEPENDENCE, MIXTURES
from jaxcopula.models.smooth.search import TEAMS

_BATCHES, _LANES = 64, 64  # of importance sampling, which corrects the Laplace approximations
_HARDER = np.array(2)  # nothing checks these approximations, so they get the effort of a run that has failed twice
_REACHES_BODY = np.array([[departure.local > 0] for departure in DEPARTURES])


def independence(data: Binned, rng: np.random.Generator) -> float:
    """Its log Bayes factor."""
    dependent = np.array([mixture != INDEPENDENCE for mixture in MIXTURES]) | _REACHES_BODY
    widths = data.shares @ constants(_size(data)).widths
    own = float((data.counts * np.log(np.maximum(np.outer(*widths), 1e-200))).sum())
    return own - _log_evidence(data, dependent, 0, "that is dependent", rng)


def exchangeability(data: Binned, rng: np.random.Generator) -> float:
    """The log Bayes factor of C(u, v) = C(v, u)."""
    swap = THEN[THEN[data.rotation, TRANSPOSE], INVERSE[data.rotation]]  # in the standard orientation
    symmetric = _unchanged_by(swap, _size(data))
    own = _log_evidence(data, symmetric, swap, "that is exchangeable", rng)
    return own - _log_evidence(data, ~symmetric | _REACHES_BODY, 0, "that is not exchangeable", rng)


LOG_BAYES_FACTORS = {"independence": independence, "exchangeability": exchangeability}


def _size(data: Binned) -> int:
    return data.shares.shape[-1]


def _unchanged_by(symmetry: int, size: int) -> np.ndarray:
    """For each mixture, whether all its members are."""
    owners, orders = lattice.NODES.owners[::7], symmetries.orders(size)
    masses = np.exp(shared_table(lattice.tables, size)[::7])  # a few members of each family are enough to tell
    gaps = [np.abs(masses[:, order] - masses[:, order[orders[symmetry]]]).sum(1) for order in orders]
    changed = np.array([np.bincount(owners, by_member > 1e-3) > 0 for by_member in gaps])
    families, rotations, _, scales, *_ = map(np.asarray, mixtures())
    in_use = np.column_stack([scales[:, 0] > 0, scales[:, 4] > 0])
    return ~(changed[rotations, families] & in_use).any(1)


def _log_evidence(data: Binned, chosen: np.ndarray, symmetry: int, kind: str, rng: np.random.Generator) -> float:
    """Under the prior given the `chosen` submodels, with departures that have this `symmetry`."""
    size = _size(data)
    allowed = chosen & np.isfinite(log_weights_of(data, constants(size)))
    if not allowed.any():
        raise ValueError(f"this fit's prior has no copula {kind}; fit the data with the default prior")
    keys = rng.integers(2**32, size=(_BATCHES, 2, _LANES), dtype=np.uint32)
    with own_settings():
        mirror, tables = symmetries.orders(size)[symmetry], shared_table(lattice.tables, size)
        level, excesses = map(np.asarray, _sampled(data._replace(extra_effort=_HARDER), allowed, mirror, keys, tables))
    return float(level + logsumexp(excesses, b=1 / excesses.size))


@stage(effort=Effort.LITTLE)
def _sampled(
    data: Binned, allowed: np.ndarray, mirror: np.ndarray, keys: np.ndarray, tables: np.ndarray
) -> tuple[Array, Array]:
    """The log evidence by the approximations, and the log weights of draws from them."""
    problem = Problem.of(data, jnp.asarray(tables))
    effort = problem.effort._replace(teams=jnp.int32(TEAMS))  # one underrated submodel would get a huge weight
    problem = problem._replace(prior=problem.prior._replace(mirror=mirror), effort=effort)
    log_weights = jax.nn.log_softmax(jnp.where(allowed, problem.log_weights, -jnp.inf), axis=None)
    proposal = chains.Proposal.of(problem, log_weights)
    frame = proposal.frame

    def excesses(words: Array) -> Array:
        count = THETA_SIZE + frame.features.shape[1]
        (pick, *_), normals = chains.paired_variates((words[0], words[1]), count, frame.features.dtype)
        member = chains.proposed(problem, proposal, pick, normals[:THETA_SIZE])
        return chains.point_at(problem, frame, member, normals[THETA_SIZE:]).excess

    at_anchor = (likelihood.counts_of(data) * variates.log(frame.anchor.bin_masses.astype(float))).sum()
    return at_anchor + proposal.log_evidence, lax.map(excesses, keys)
