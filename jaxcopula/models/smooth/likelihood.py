"""The likelihood of binned data under the smooth prior, for many copulas at once.

Tables are (cells, lanes), so a step for all the lanes is one matrix product. A table of `logs` is known only up to a
term for each row and each column, which Sinkhorn scaling sets. `slopes` are a gradient in those logs.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxcopula._core import variates
from jaxcopula._core.linalg import column_sums, reshaped, term_by_term, transposed
from jaxcopula._core.stages import each
from jaxcopula._core.variates import HostOrDevice
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.sinkhorn import balanced
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import Constants, Mixtures
from jaxcopula.models.smooth.lattice import Stencil, stencils

_EMPTY, _REACHED = 1e-17, 1e-14  # masses of a bin: one that is added to each, and one below which it has no weight
_A_LANE_AT_A_TIME = 2**16  # numbers, for which a CPU takes one lane at a time and an accelerator many
_LOG_RANGE = -40, 10  # of a cell before scaling, within which float32 holds every product
# A tail that expects fewer rows than this costs little whatever it does, though its curvature says otherwise.
_FEW_ROWS = 0.5
PRECISE_SIZE = 81  # from which the sampler works in float64, as that is the resolution for over five million rows
ROUNDING = 1e-5  # a share of a Gram matrix's diagonal, which is more than float32 rounds


def mixture_masses(mixture: Array, theta: Array, mixtures: Mixtures, tables: Array) -> Array:
    """(cells, lanes), from each lane's `mixture` and its `theta` (3, lanes)."""
    families, rotations, _, scales = (jnp.asarray(part)[mixture] for part in mixtures[:4])
    coordinates = mixtures.coordinates(mixture, theta).T
    shares = jnp.where(scales[:, 4] > 0, lax.logistic(coordinates[:, 4]), 0)
    return mixed_masses(families, rotations[:, 0], coordinates[:, :4], shares, tables)


def mixed_masses(families: Array, rotations: Array, coordinates: Array, shares: Array, tables: Array) -> Array:
    """(cells, lanes). Each lane has two `families`, one rotation, four `coordinates` and the second family's share."""
    orders = jnp.asarray(symmetries.orders(math.isqrt(tables.shape[1])))

    def of_lane(first: Stencil, second: Stencil, share: Array, rotation: Array) -> Array:
        major, minor = (variates.exp(one.interpolated(tables)) for one in (first, second))
        masses = lax.optimization_barrier((1 - share) * major + share * minor)
        return masses.at[orders[rotation]].get(mode="promise_in_bounds", wrap_negative_indices=False)

    components = stencils(families[:, 0], coordinates[:, :3]), stencils(families[:, 1], coordinates[:, 3:])
    return transposed(each(of_lane, _A_LANE_AT_A_TIME, *components, shares, rotations))


def floored(masses: Array, floor: HostOrDevice, prior: Constants) -> Array:
    """With each lane's share `floor` of independence on top."""
    independence = jnp.reshape(prior.widths[:, None] * prior.widths[None], (-1, 1))
    return masses + independence * floor.reshape(1, -1)


def scaled(logs: Array, widths: HostOrDevice, sweeps: Array | int) -> Array:
    """The masses that `balanced` makes of them."""
    tables = reshaped(variates.exp(jnp.clip(logs, *_LOG_RANGE)), len(widths), len(widths), -1)
    return balanced(tables, jnp.asarray(widths), sweeps).reshape(logs.shape)


def margins_of(tables: Array) -> Array:
    """(2 size, lanes): the rows' sums, and then the columns'."""
    size = math.isqrt(len(tables))
    square = reshaped(tables, size, size, -1)
    return jnp.concatenate(lax.optimization_barrier([square.sum(1), square.sum(0)]))


def _spread(terms: Array) -> Array:
    """The transpose of `margins_of`."""
    rows, columns = jnp.split(terms, 2)
    return reshaped(rows[:, None] + columns[None], len(rows) ** 2, -1)


def in_bins(tables: Array, data: Binned) -> Array:
    """(bins, lanes), in the order of `counts_of`."""
    return on_both_axes(data.shares[0], data.shares[1], tables)


def in_cells(by_bin: Array, data: Binned) -> Array:
    """The transpose of `in_bins`."""
    return on_both_axes(data.shares[1].T, data.shares[0].T, by_bin)


def disjoint_part(by_bin: Array, data: Binned) -> Array:
    """The rows that belong to the bins of `data.disjoint`."""
    every, disjoint = len(data.counts), len(data.complete)
    return lax.collapse(by_bin.reshape(every, every, -1)[:disjoint, :disjoint], 0, 2)


def counts_of(data: Binned) -> Array:
    """(bins, 1), with the first column's bin running fastest."""
    return jnp.reshape(data.counts.T, (-1, 1))


def on_both_axes(first: Array, second: Array, tables: Array) -> Array:
    """The two axes come out swapped, which saves a pass."""
    size, lanes = first.shape[1], tables.shape[1]
    half = (first @ reshaped(tables, size, -1)).reshape(len(first), size, lanes)
    return (second @ reshaped(half.swapaxes(0, 1), size, -1)).reshape(-1, lanes)


def precisions(bin_masses: Array, data: Binned) -> Array:
    """Of each bin's mass. What censored rows to expect depends on how they were censored, so there they stand in."""
    expected = data.complete.sum() * bin_masses if data.imputed is None else jnp.maximum(counts_of(data), 0)
    return jnp.where(bin_masses > _REACHED, expected / bin_masses / bin_masses, 0)


def _depths(data: Binned, widths: Array) -> Array:
    """(bins, 1): about how much of the square lies between each bin and the nearest side."""
    by_cell = jnp.minimum(jnp.cumsum(widths), jnp.cumsum(widths[::-1])[::-1])
    first, second = data.shares @ (widths * by_cell) / (data.shares @ widths + _EMPTY)
    return jnp.minimum(second[:, None], first[None]).reshape(-1, 1)


class Evaluated(NamedTuple):
    value: Array  # the log likelihood, less the anchor's
    slopes: Array
    masses: Array
    bin_masses: Array


class Anchor(NamedTuple):
    """The likelihood near one copula that fits well. Its tables have one lane."""

    masses: Array
    bin_masses: Array
    regression: Array  # (2 size, cells) from a change in the masses, to the log scales that undo it in the margins
    multipliers: Array  # Lagrange's, of the uniform margins
    slopes: Array
    sharpness: Array  # the root of the precision of each bin's mass

    @classmethod
    def at(cls, masses: Array, data: Binned) -> "Anchor":
        n, counts, size = data.complete.sum(), counts_of(data), data.shares.shape[-1]
        table, sums = masses.reshape(size, size), margins_of(masses)[:, 0]
        gram = jnp.diag((1 + ROUNDING) * sums) + jnp.block([[0 * table, table], [table.T, 0 * table]])
        inverse = cho_solve((jnp.linalg.cholesky(gram), True), jnp.eye(2 * size, dtype=masses.dtype))
        regression = transposed(_spread(inverse))
        bin_masses = in_bins(masses, data) + _EMPTY
        surplus = masses * (in_cells(counts / bin_masses, data) - n)
        beyond_n = _spread(inverse @ margins_of(surplus))
        rows_beyond = n * _depths(data, sums[:size])
        sharpness = jnp.sqrt(precisions(bin_masses, data) * rows_beyond / (rows_beyond + _FEW_ROWS))
        return cls(masses, bin_masses, regression, n + beyond_n, surplus - masses * beyond_n, sharpness)

    @property
    def is_reached(self) -> Array:
        """Whether each bin holds any of the square."""
        return self.bin_masses > _REACHED

    def within_margins(self, changes: Array) -> Array:
        """What the scaling leaves of small `changes` to the logs."""
        return changes - _spread(self.regression @ (self.masses * changes))

    def nearly_scaled(self, masses: Array) -> Array:
        """Their logs, with the scaling that they would need if they were near the anchor's."""
        own = variates.log(self.masses)
        return own + self.within_margins(variates.log(masses) - own)

    def gaps(self, masses: Array, data: Binned) -> Array:
        """In each disjoint bin, the log of its mass over the anchor's. Within a tie, no row tells the cells apart."""
        return variates.log((in_bins(masses, data.disjoint) + _EMPTY) / disjoint_part(self.bin_masses, data))

    def seen(self, changes: Array, data: Binned) -> Array:
        """(bins, lanes), whose inner products are the Fisher information of `changes` that keep the margins."""
        return self.sharpness * in_bins(self.masses * changes, data)

    def slopes_of(self, by_bin: Array, data: Binned) -> Array:
        """Of a function of the bins' masses with this gradient."""
        return self.projected(self.masses * in_cells(by_bin, data))

    def projected(self, slopes: Array) -> Array:
        """The transpose of `within_margins`."""
        return slopes - self.masses * _spread(self.regression @ slopes)

    def evaluate(self, logs: Array, data: Binned, prior: Constants, sweeps: Array) -> Evaluated:
        """At `logs` that are `nearly_scaled`.

        The margins enter through their Lagrangian, so what a few sweeps leave of their error counts at second order.
        Every term is a difference from the anchor's, which keeps the digits of millions of rows in float32.
        """
        masses, counts = scaled(logs, prior.widths, sweeps), counts_of(data)
        bin_masses = in_bins(masses, data) + _EMPTY
        fit = column_sums(counts * variates.log(bin_masses / self.bin_masses))
        value = fit - column_sums(self.multipliers * (masses - self.masses))
        slopes = masses * (in_cells(counts / bin_masses, data) - self.multipliers)
        return Evaluated(value, lax.optimization_barrier(slopes), masses, bin_masses)


def without_margins(at: Evaluated, widths: HostOrDevice, sweeps: Array) -> Array:
    """The slopes, less what the scaling undoes at these very masses and not at the anchor's. This is its adjoint."""
    size = len(widths)
    masses = at.masses.reshape(size, size, -1)

    def sweep(_: Array, slopes: Array) -> Array:
        for axis in (1, 0):
            excess = lax.optimization_barrier(term_by_term(slopes, axis) / widths[:, None])
            slopes -= masses * jnp.expand_dims(excess, axis)
        return slopes

    return lax.fori_loop(0, sweeps, sweep, at.slopes.reshape(masses.shape)).reshape(at.slopes.shape)


def scaling_error(masses: Array, data: Binned, prior: Constants) -> Array:
    """About how many nats each lane's likelihood loses, since its columns' sums are not quite right."""
    shares = data.disjoint.shares[1]
    gaps = shares @ (margins_of(masses)[len(prior.widths) :] - prior.widths[:, None])
    return data.complete.sum() / 2 * (gaps**2 / (shares @ prior.widths + _EMPTY)[:, None]).sum(0)
