"""The coordinates in which a submodel's posterior is searched and sampled, and its log density in them.

A departure has over a hundred weights, too many for a normal approximation of their own under each mixture. But all the
mixtures that can compete end up near the same copula, so one approximation serves them: the `Anchor`. A position z is
the mixture's theta, followed by y, where

    beta = mode + root (y + root^T pull),

and the pull is what moves the weights' mode when this mixture's table replaces the anchor's. So the departure makes up
for whatever the mixture does, and y is nearly standard normal under any of them. The map's Jacobian is constant.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import inverse_root
from jaxcopula.models.smooth import likelihood
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, Constants, used_coordinates
from jaxcopula.models.smooth.likelihood import Curvature, Mixed, Point


class Anchor(NamedTuple):
    """The Laplace approximation of one departure's beta, under one mixture that fits well."""

    scales: Array  # from beta to the weights
    floor: Array
    log_base: Array  # of that mixture's table, with the floor
    mode: Array
    root: Array  # in float32
    curvature: Curvature


class Located(NamedTuple):
    theta: Array
    beta: Array
    mixed: Mixed
    base: Array  # the mixture's table, with the floor


class Density(NamedTuple):
    value: Array  # the log likelihood and the log priors of theta and beta
    gradient: Array  # in z
    located: Located
    point: Point


class Linearised(NamedTuple):
    """How the copula follows theta near one position."""

    tangents: Array  # (5, cells)
    taken: Array  # (5, weights) how much of each the departure takes back, in y
    root: Array  # of theta's covariance, from the information that is left to it


class Coordinates(NamedTuple):
    """Those of one submodel. `tables` are the lattice's."""

    mixture: Array
    anchor: Anchor
    data: Binned
    prior: Constants
    tables: Array

    def density(self, z: Array) -> Density:
        anchor, data, (theta, y) = self.anchor, self.data, jnp.split(z, [MIXTURE_SIZE])
        located = self.located(theta, y)

        def departing() -> tuple[Array, Point, Array, Array]:
            pull = self._in_y(self._informed(anchor.log_base - variates.log(located.base)))
            beta = anchor.mode + self._in_beta(y + pull)
            point = likelihood.evaluate(located.base, anchor.scales * beta, data, self.prior)
            slopes = likelihood.slopes(point, data.counts, data, self.prior)
            in_y = self._in_y(slopes, -beta)
            through_pull = self._informed(likelihood.log_factor(anchor.scales * self._in_beta(in_y), self.prior))
            return beta, point, slopes - through_pull, in_y

        def plain() -> tuple[Array, Point, Array, Array]:
            """A mixture alone needs no Sinkhorn scaling, and so costs a small part of the other."""
            point = likelihood.binned(located.base, data)
            return y, point, point.matrix * likelihood.in_cells(data.counts / point.bin_mass, data), -y

        beta, point, slopes, in_y = lax.cond(anchor.scales.any(), departing, plain)
        value = point.log_likelihood - (theta @ theta + beta @ beta) / 2
        in_theta = likelihood.in_mixture(slopes * located.mixed.matrix / located.base, located.mixed, self.prior)
        return Density(value, jnp.append(in_theta - theta, in_y), located._replace(beta=beta), point)

    def located(self, theta: Array, beta: Array) -> Located:
        mixed = likelihood.mixture_table(theta, self.mixture, self.tables)
        return Located(theta, beta, mixed, likelihood.floored(mixed.matrix, self.anchor.floor, self.prior))

    def linearised(self, located: Located, matrix: Array) -> Linearised:
        """At a copula, which has this `matrix`."""
        # Beside an edge the derivatives are huge, and an anchor with more mass there would overrate them.
        damping = located.mixed.matrix / located.base * jnp.sqrt(jnp.minimum(matrix / self.anchor.curvature.matrix, 1))
        tangents = likelihood.tangent_tables(located.mixed, self.prior) * jnp.float32(damping)[None]
        flat, nothing = tangents.reshape(MIXTURE_SIZE, -1), jnp.zeros(len(located.beta))

        def add(place: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            informed = self._informed(tangents[used[place]])
            rows = flat @ informed.ravel(), lax.cond(self.anchor.scales.any(), self._in_y, lambda _: nothing, informed)
            return jax.tree.map(lambda whole, row: whole.at[used[place]].set(row.astype(float)), found, rows)

        # Most mixtures use only one or two of the coordinates.
        used, count = (jnp.asarray(part)[self.mixture] for part in used_coordinates())
        eye = jnp.eye(MIXTURE_SIZE)
        whole, taken = lax.fori_loop(0, count, add, (0 * eye, jnp.tile(nothing, (MIXTURE_SIZE, 1))))
        left = whole * (1 + 1e-4 * eye) - taken @ taken.T  # its diagonal is raised by more than float32 rounds
        return Linearised(flat, taken, inverse_root(eye + (left + left.T) / 2))

    def response(self, slopes: Array, at: Linearised) -> Array:
        """The Newton step in theta and beta, if the log likelihood gains these `slopes`."""
        in_y = self._in_y(slopes)
        in_theta = at.root @ ((at.tangents @ slopes.ravel() - at.taken @ in_y) @ at.root)
        return jnp.append(in_theta, self._in_beta(in_y - in_theta @ at.taken))

    def _informed(self, direction: Array) -> Array:
        return likelihood.information_times(direction, self.anchor.curvature, self.data, self.prior)

    def _in_y(self, slopes: Array, in_beta: Array | float = 0.0) -> Array:
        in_beta += self.anchor.scales * likelihood.by_feature(slopes, self.prior)
        return (jnp.float32(in_beta) @ self.anchor.root).astype(float)

    def _in_beta(self, y: Array) -> Array:
        return (self.anchor.root @ jnp.float32(y)).astype(float)
