"""Decide which draws of a vine's pairs go together. No pair's own posterior changes."""

import numpy as np

from jaxcopula.arrays import in_order_of, read_only
from jaxcopula.copulas import measures
from jaxcopula.copulas.bases import Basis
from jaxcopula.posterior import Posterior
from jaxcopula.vines.draws import FittedPair

# These were set from simulation.
_SHARED_LOADING, _TUNED_WIDTH = 0.5, 5  # of each pair's error on the one that all share, up to this many columns
_CORNER = 0.02  # the side of the squares that stand for a pair's tails


def standardised(values: np.ndarray) -> np.ndarray:
    """Each column with a root mean square of 1, unless it is all zeros."""
    return values / np.sqrt(np.mean(values**2, axis=0) + 1e-100)


def coupled(errors: np.ndarray, directions: np.ndarray, shared: np.ndarray, width: int) -> np.ndarray:
    """The `errors` (pairs, draws), with a `shared` one that runs in each pair's direction of dependence.

    Resamples do not see the prior's pull or a wrong structure, which weaken all pairs' joint tails at once. The shared
    error adds up over the pairs, so the loading falls as the table's `width` grows.
    """
    loading = _SHARED_LOADING * min(1, _TUNED_WIDTH / width)
    return np.sqrt(1 - loading**2) * errors + loading * np.outer(directions, shared)


def matched(posterior: Posterior, errors: np.ndarray) -> FittedPair:
    """With the more concordant draws at the larger `errors`. The body and the corners have an equal say."""
    parts = posterior.copula_draws.evaluate(_concordances).reshape(-1, 2)
    concordance = standardised(parts - parts.mean(0)).sum(1)
    return FittedPair(posterior, read_only(in_order_of(errors, concordance)))


def _concordances(basis: Basis, masses: np.ndarray) -> np.ndarray:
    """Spearman's rho, and the sum of the cdf near the four corners, which grows with the diagonal ones' mass."""
    first, second = np.meshgrid([_CORNER, 1 - _CORNER], [_CORNER, 1 - _CORNER])
    corners = measures.cdf(basis, masses, first.ravel(), second.ravel()).sum(-1)
    return np.stack([measures.spearman_rho(basis, masses), corners], axis=-1)
