"""The evidence for a hypothesis about the copula and for its alternative, each under its own part of the smooth prior.

An alternative leaves out the submodels that only depart from the hypothesis in the tails, since few rows could tell
those from it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import logsumexp

from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver.contract import PyTree
from jaxcopula._core.stages import stage
from jaxcopula.copulas.symmetries import INVERSE, THEN, TRANSPOSE
from jaxcopula.hardware import Effort
from jaxcopula.kernels import hmc
from jaxcopula.models.smooth import lattice
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, constants
from jaxcopula.models.smooth.kernel import Target, position_at
from jaxcopula.models.smooth.laplace import approximate, prior_weights
from jaxcopula.models.smooth.prior import DEPARTURES, INDEPENDENCE, MIXTURES

_DRAWS = 1000  # of importance sampling, which corrects the Laplace approximations
_REACHES_BODY = np.array([[departure.local > 0] for departure in DEPARTURES])


def independence(data: Binned, rng: np.random.Generator) -> float:
    """Its log Bayes factor."""
    dependent = np.array([mixture != INDEPENDENCE for mixture in MIXTURES]) | _REACHES_BODY
    widths = data.shares @ constants(_size(data)).margin / _size(data)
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
    prior = constants(size)
    owners, orders = np.asarray(prior.lattice.owners)[::7], np.asarray(prior.lattice.orders)
    masses = np.exp(lattice.tables(size)[::7])  # a few members of each family are enough to tell
    gaps = [np.abs(masses[:, order] - masses[:, order[orders[symmetry]]]).sum(1) for order in orders]
    changed = np.array([np.bincount(owners, by_member > 1e-3) > 0 for by_member in gaps])
    families, rotations, _, scales, _ = map(np.asarray, prior.mixtures)
    in_use = np.column_stack([scales[:, 0] > 0, scales[:, 4] > 0])
    return ~(changed[rotations, families] & in_use).any(1)


def _log_evidence(data: Binned, chosen: np.ndarray, symmetry: int, kind: str, rng: np.random.Generator) -> float:
    """Under the prior given the `chosen` submodels, with departures that have this `symmetry`."""
    prior = constants(_size(data))
    with own_settings():
        log_weights = np.where(chosen, prior_weights(data, prior), -np.inf)
        if log_weights.max() == -np.inf:
            raise ValueError(f"this fit's prior has no copula {kind}; fit the data with the default prior")
        normals = rng.normal(size=(_DRAWS, MIXTURE_SIZE + prior.departures.scales.shape[1]))
        variates = (np.arange(_DRAWS) + rng.random()) / _DRAWS, normals
        tables = jnp.asarray(lattice.tables(_size(data)))
        return float(
            _sampled(data, log_weights - logsumexp(log_weights), prior.lattice.orders[symmetry], tables, variates)
        )


@stage(effort=Effort.LITTLE)
def _sampled(data: Binned, log_weights: Array, mirror: Array, tables: Array, variates: PyTree) -> Array:
    prior = constants(_size(data))._replace(mirror=mirror)
    anchors, submodels = approximate(data, log_weights, prior, tables)
    target = Target(data, anchors, submodels, hmc.jump_chances(submodels.log_evidence.ravel()))

    def excess(own: tuple[Array, Array]) -> Array:
        return position_at(hmc.destination(target.jumps, own[0]), own[1], target, prior, tables).excess

    excesses = jnp.nan_to_num(lax.map(excess, variates), nan=-jnp.inf)
    return jax.nn.logsumexp(submodels.log_evidence) + jax.nn.logsumexp(excesses) - np.log(_DRAWS)
