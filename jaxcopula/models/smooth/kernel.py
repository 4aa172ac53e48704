"""The kernel of the smooth prior, for one chain: `kernels.hmc` over each mixture with each departure.

`shared` is for the driver, which passes `lattice.tables` so that they are no part of its programs.
"""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxcopula._core.checks import whole_number
from jaxcopula._core.driver.contract import Footprint, Info
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.data.dataset import Data, observe, require_plain
from jaxcopula.kernels import hmc
from jaxcopula.kernels.hmc import Position, State
from jaxcopula.models import calibration
from jaxcopula.models.smooth import choices, features, lattice, likelihood
from jaxcopula.models.smooth.binning import Binned, bin_ranks, bin_traced_table
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, STEP_COUNT, Constants, constants
from jaxcopula.models.smooth.coordinates import Anchor, Coordinates
from jaxcopula.models.smooth.draws import encode
from jaxcopula.models.smooth.laplace import Laplace, approximate, prior_weights
from jaxcopula.models.smooth.prior import DEPARTURES, MIXTURES, SIZES, default_size
from jaxcopula.priors import PriorLike, Smooth, as_prior

SIZE_FOR_COUNTS = 33
_LEAST_CORNER = 0.01  # the share of its rows' mass, below which chains need not agree on a corner
_TIED_ROWS, _TIED_CELLS = 5, 3  # from which a bin is a large tie
_TOLERATED = 0.25  # chains may differ by about half of this in a family's share


class Target(NamedTuple):
    data: Binned
    anchors: Anchor  # by departure
    submodels: Laplace  # by departure and mixture
    jumps: Array  # the `hmc.jump_chances` of those


class Found(NamedTuple):
    """What a chain keeps of its position."""

    theta: Array
    beta: Array
    matrix: Array


def bin_rows(data: Data, m: int | None = None) -> Binned:
    """Two columns as input for `prepare`, with rank margins. This step alone runs in NumPy.

    `m` is the resolution, by default that of `fit`. Results with the same one can be stacked, leaf by leaf.
    """
    rows = require_plain(observe(data), "kernels.smooth.bin_rows")
    size = default_size(len(rows)) if m is None else whole_number("m", m, SIZES[0], SIZES[-1])
    return bin_ranks(rows.values, LinearSplines(size), uncertain=True)


def prepare(data: Binned | ArrayLike, prior: PriorLike | None = None, *, shared: Array | None = None) -> Target:
    """The work that is done once for the result of `bin_rows`, or for a table of counts in equal cells."""
    if not isinstance(chosen := Smooth() if prior is None else as_prior(prior), Smooth):
        raise ValueError(f"this kernel samples the smooth prior alone, not {prior!r}")
    if jnp.result_type(float) != jnp.float64:
        raise ValueError("the smooth kernel needs float64: call it under `with jax.enable_x64(True)`")
    if not isinstance(data, Binned):
        counts = jnp.asarray(data, float)
        if counts.ndim != 2 or counts.shape[0] != counts.shape[1]:
            raise ValueError(f"counts must be one square table, not of shape {counts.shape}; for rows use bin_rows")
        data = bin_traced_table(counts, LinearSplines(SIZE_FOR_COUNTS))
    data = jax.tree.map(jnp.asarray, data if chosen == Smooth() else choices.under(chosen, data))
    fixed = _constants(data)
    anchors, submodels = approximate(data, prior_weights(data, fixed), fixed, _tables(data, shared))
    return Target(data, anchors, submodels, hmc.jump_chances(submodels.log_evidence.ravel()))


def init(key: Array, target: Target) -> State:
    """The first state of a chain."""
    anchors = target.anchors
    return hmc.init(target.submodels.mode[0, 0], Found(jnp.zeros(MIXTURE_SIZE), anchors.mode[0], anchors.log_base[0]))


def step(key: Array, state: State, target: Target, *, shared: Array | None = None) -> tuple[State, Info]:
    """A jump between submodels, and then a Hamiltonian trajectory within one."""
    visit = partial(position_at, target=target, prior=_constants(target.data), tables=_tables(target.data, shared))
    return hmc.step(key, state, visit, target.jumps, own=MIXTURE_SIZE)


def position_at(submodel: Array, x: Array, target: Target, prior: Constants, tables: Array) -> Position:
    coordinates, laplace = _submodel(submodel, target, prior, tables)
    at = coordinates.density(laplace.position(x))
    excess, gradient = laplace.excess(x, at.value, at.gradient)
    excess = jnp.where(laplace.log_evidence > -jnp.inf, excess, -jnp.inf)  # the prior may rule the submodel out
    return Position(submodel, x, excess, gradient, Found(*at.located[:2], at.point.matrix))


def record(key: Array, state: State, target: Target, *, shared: Array | None = None) -> dict[str, Array]:
    """The chain's own table as "value", in the data's orientation, and the numbers that define a draw.

    Those are in the standard orientation. "shape" is calibrated, and "shift" is what that added. "watched" is the
    value for the `monitor`.
    """
    data, prior, position = target.data, _constants(target.data), state.position
    coordinates, _ = _submodel(position.submodel, target, prior, _tables(data, shared))
    shift = _rank_shift(key, position, coordinates)
    means, scales = (jnp.asarray(rows)[coordinates.mixture] for rows in (prior.mixtures.means, prior.mixtures.scales))
    scales = jnp.append(scales, coordinates.anchor.scales)
    numbers = jnp.pad(means, (0, len(position.found.beta))) + scales * (jnp.append(*position.found[:2]) + shift)
    return {
        "value": _in_data_orientation(position.found.matrix, data),
        "shape": encode(coordinates.mixture, coordinates.anchor.floor, numbers),
        "shift": (scales * shift).astype(jnp.float16),
        "watched": _watched(position, coordinates),
    }


def copula(key: Array, state: State, target: Target) -> MatrixCopula:
    """A draw as a copula on the sampler's own basis. It is not tail dependent beyond their last knot, as a fit's is."""
    data, position = target.data, state.position
    coordinates, _ = _submodel(position.submodel, target, _constants(data), _tables(data, None))
    shifted = jnp.append(*position.found[:2]) + _rank_shift(key, position, coordinates)
    _, beta, _, base = coordinates.located(*jnp.split(shifted, [MIXTURE_SIZE]))
    point = likelihood.evaluate(base, coordinates.anchor.scales * beta, data, coordinates.prior)
    table = _in_data_orientation(point.matrix, data)
    return MatrixCopula(table, LinearSplines(len(table)))


def monitor(recorded: dict[str, Array]) -> Array:
    """The cdf on a coarse grid, the log mass in each corner, and whether the chain is in each family."""
    return recorded["watched"]


def footprint(size: int) -> Footprint:
    """A chain reads 64 tables of the lattice. A data set holds each feature's table, and each submodel's mode."""
    weights = features.count(size) ** 2 + STEP_COUNT
    held = len(DEPARTURES) * weights * (weights + len(MIXTURES)) / size**2
    return Footprint(per_chain=150 + 2 * weights**2 / size**2, per_data_set=200 + 4 * weights + 3 * held)


def _constants(data: Binned) -> Constants:
    return constants(data.shares.shape[-1])


def _tables(data: Binned, shared: Array | None) -> Array:
    """Without the barrier, XLA would copy the constant into every branch that reads it."""
    return lax.optimization_barrier(jnp.asarray(lattice.tables(data.shares.shape[-1]))) if shared is None else shared


def _submodel(submodel: Array, target: Target, prior: Constants, tables: Array) -> tuple[Coordinates, Laplace]:
    departure, mixture = jnp.divmod(submodel, len(MIXTURES))
    anchor = jax.tree.map(itemgetter(departure), target.anchors)
    laplace = jax.tree.map(itemgetter((departure, mixture)), target.submodels)
    return Coordinates(mixture, anchor, target.data, prior, tables), laplace


def _rank_shift(key: Array, position: Position, coordinates: Coordinates) -> Array:
    """What calibration adds to theta and beta."""

    def shift() -> Array:
        theta, beta, matrix = position.found
        slopes = calibration.rank_error(key, coordinates.anchor.curvature, coordinates.data, coordinates.prior)
        return coordinates.response(slopes, coordinates.linearised(coordinates.located(theta, beta), matrix))

    return lax.cond(coordinates.data.edge_variance > 0, shift, lambda: 0 * position.x)


def _watched(position: Position, coordinates: Coordinates) -> Array:
    data, prior, matrix = coordinates.data, coordinates.prior, position.found.matrix
    size, cells = len(matrix), np.arange(len(matrix))
    spans = np.array([*(cells < size * share for share in (0.35, 0.5, 0.65)), cells < 3, cells >= size - 3], float)
    rows, columns = (_without_splitting_ties(spans, data, axis, prior) for axis in (0, 1))
    masses = rows @ matrix @ columns.T
    grid, corners = masses[:3, :3], masses[3:, 3:].ravel() / (spans[3] @ prior.margin)
    family = jnp.asarray(prior.mixtures.families)[coordinates.mixture, 0]
    tails = jnp.append(jnp.log10(corners + _LEAST_CORNER), family == jnp.arange(len(lattice.FAMILIES)))
    # A value that is constant but for rounding, or for a rare visit, would make R-hat infinite. So each gets a little
    # of one that the chain moves.
    return jnp.append((grid + 1e-3 * grid[1, 1]).ravel(), tails + _TOLERATED * position.x[-1])


def _without_splitting_ties(spans: np.ndarray, data: Binned, axis: int, prior: Constants) -> Array:
    """Rows of weights on one column's cells, made even within each large tie.

    No row says where in a tie the mass lies, so the chains wander there slowly; and no question about values asks.
    """
    counts = jnp.sum(data.complete, 1 - axis)
    shares = data.shares[axis, : len(counts)]
    ties = shares * ((counts >= _TIED_ROWS) & (shares.sum(1) > _TIED_CELLS))[:, None]
    means = (spans * prior.margin[None]) @ ties.T / jnp.maximum(ties @ prior.margin, 1e-200)[None]
    return spans * (1 - ties.sum(0))[None] + means @ ties


def _in_data_orientation(matrix: Array, data: Binned) -> Array:
    return matrix.ravel()[jnp.asarray(_constants(data).lattice.orders)[data.rotation]].reshape(matrix.shape)
