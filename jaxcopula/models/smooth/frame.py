"""What all the submodels of one data set share: the problem, and its geometry at the anchor."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxcopula._core.dispatch import xp
from jaxcopula._core.linalg import column_sums, transposed
from jaxcopula.models.smooth import lattice, likelihood
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import Constants, constants
from jaxcopula.models.smooth.likelihood import ROUNDING, Anchor

LEAST_MASS = 1e-12
_FLOOR_OF_GAPS = np.array(1e-4, np.float32)


class Effort(NamedTuple):
    """How often each loop runs. None of it is part of a compiled program."""

    rounds: Array  # of an anchor and a search from it
    anchorings: Array
    teams: Array  # of mixtures, that walk through all the departures
    glances: Array  # steps of the search under a departure at first; a single one keeps the last tangents
    returns: Array  # to the submodels that then promise most
    steps: Array  # on each return
    sweeps: Array  # of Sinkhorn scaling, for each likelihood
    leapfrogs: Array
    adjoints: Array  # sweeps that correct a gradient far from the anchor

    @classmethod
    def of(cls, data: Binned) -> "Effort":
        """It rises with the resolution, which follows the number of rows, and with each run that has failed."""
        size = data.shares.shape[-1]
        level = sum(size > easy for easy in _EASY_SIZES) + data.extra_effort
        usual = jnp.asarray(_EFFORTS, jnp.int32)[jnp.minimum(level, len(_EFFORTS) - 1)]
        is_repeat = data.extra_effort > 1  # of a few cells, whose first warm-up is so long that it counts as a level
        for_few_cells = jnp.maximum(jnp.asarray(_FOR_FEW_CELLS, jnp.int32), usual * is_repeat)
        return cls(*jnp.where(data.has_few_cells, for_few_cells, usual))


_EASY_SIZES = 25, 33, 41, 49  # the largest of each level
# Each row has rounds, anchorings, teams, glances, returns and steps; then sweeps, leapfrogs and adjoints.
_EFFORTS = (
    (1, 2, 1, 1, 1, 1, 3, 2, 1),  # few rows leave a posterior that is less normal, so trajectories take two steps
    (1, 3, 1, 1, 2, 2, 3, 1, 1),
    (2, 4, 1, 1, 4, 3, 4, 2, 2),
    (3, 4, 1, 1, 4, 3, 5, 3, 2),
    (5, 4, 1, 3, 8, 8, 8, 4, 4),
    (5, 6, 3, 3, 12, 8, 16, 6, 8),
)
_FOR_FEW_CELLS = 1, 4, 3, 1, 2, 2, 6, 3, 4


class Problem(NamedTuple):
    """All in the precision of the sampler. `tables` are the lattice's."""

    data: Binned
    prior: Constants
    tables: Array
    effort: Effort

    @classmethod
    def of(cls, data: Binned, tables: Array | None) -> "Problem":
        size = data.shares.shape[-1]
        dtype = np.dtype(np.float32 if size < likelihood.PRECISE_SIZE else jnp.result_type(float))

        def narrowed(x: Array) -> Array:
            return jnp.asarray(x, dtype if jnp.issubdtype(x.dtype, np.floating) else np.int32)

        data, prior = jax.tree.map(narrowed, (data, constants(size)))
        # Without the barrier, XLA would copy the constant into every branch that reads it.
        tables = lax.optimization_barrier(jnp.asarray(lattice.tables(size))) if tables is None else tables
        scales = prior.departures.scales * jnp.where(data.departures > 0, data.departures, 1)
        return cls(data, prior._replace(departures=prior.departures._replace(scales=scales)), tables, Effort.of(data))

    @property
    def log_weights(self) -> Array:
        return log_weights_of(self.data, self.prior)

    def masses(self, mixture: Array, theta: Array) -> Array:
        return likelihood.mixture_masses(mixture, theta, self.prior.mixtures, self.tables)


def log_weights_of(data: Binned, prior: Constants) -> Array:
    """Of the submodels, by departure and mixture, after the user's choices."""
    only_none = xp.where(prior.departures.scales.max(1) == 0, 0, -np.inf)[:, None]
    by_departure = xp.where(data.departures > 0, prior.departures.log_weights, only_none)
    return cast(Array, by_departure + (data.favour + prior.mixtures.log_weights)[None])


class Frame(NamedTuple):
    """What all submodels share. Each array is kept in the form in which a product reads it fastest."""

    anchor: Anchor
    features: Array  # (cells, weights) within the anchor's margins
    by_feature: Array  # their transpose
    pulls: Array  # (weights, disjoint bins) the information between the weights and `Anchor.gaps`
    information: Array  # (weights, weights)
    roots: Array  # (departures, weights, weights) of beta's covariance
    roots_t: Array  # their transposes

    @classmethod
    def at(cls, masses: Array, data: Binned, prior: Constants) -> "Frame":
        anchor = Anchor.at(masses, data)
        features = lax.optimization_barrier(anchor.within_margins(prior.features()))
        seen = anchor.seen(features, data)
        pulls = transposed(likelihood.in_bins(anchor.slopes_of(anchor.sharpness * seen, data), data.disjoint))
        information, scales = transposed(seen) @ seen, prior.departures.scales
        eye = jnp.eye(len(information), dtype=masses.dtype)
        information *= 1 + ROUNDING * eye
        precisions = eye[None] + scales[:, :, None] * information[None] * scales[:, None]
        # One at a time: a large batch would wait for XLA's other threads, which may all be waiting in the same way.
        roots_t = lax.map(_inverse_factor, precisions)
        return cls(anchor, features, transposed(features), pulls, information, transposed(roots_t), roots_t)

    def gaps(self, masses: Array, problem: Problem) -> Array:
        """Of mixtures' tables. One floor serves every departure, so that what is found under one suits the next."""
        return self.anchor.gaps(likelihood.floored(masses, _FLOOR_OF_GAPS, problem.prior), problem.data)

    @property
    def slopes(self) -> Array:
        """The anchor's, in the weights."""
        return column_sums(self.anchor.slopes * self.features)

    @property
    def log_volumes(self) -> Array:
        """The log determinant of each root."""
        return jnp.log(jnp.diagonal(self.roots, axis1=1, axis2=2)).sum(1)


def _inverse_factor(precision: Array) -> Array:
    """The lower triangular matrix whose transpose is a root of the covariance."""
    factor = jnp.linalg.cholesky(precision, symmetrize_input=False)
    return solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True)
