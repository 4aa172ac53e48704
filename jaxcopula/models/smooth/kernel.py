"""The kernel of the smooth prior, for one chain: `kernels.hmc` over the mixtures, and then the perturbations.

`shared` is for the driver, which passes `lattice.tables` so that they are no part of its programs.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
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
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, Constants, constants
from jaxcopula.models.smooth.draws import encode
from jaxcopula.models.smooth.laplace import Laplace, approximate, perturbation_scales
from jaxcopula.models.smooth.prior import PERTURBED_FLOOR, SIZES, default_size
from jaxcopula.priors import PriorLike, Smooth, as_prior

SIZE_FOR_COUNTS = 33
_ROWS_FOR_WIDE_TAILS = 250


class Target(NamedTuple):
    data: Binned
    mixtures: Laplace
    perturbations: Laplace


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
    return Target(data, *approximate(data, _constants(data), _tables(data, shared)))


def init(key: Array, target: Target) -> State:
    """The first state of a chain."""
    return hmc.init(target.perturbations.mode[0])


def step(key: Array, state: State, target: Target, *, shared: Array | None = None) -> tuple[State, Info]:
    """A jump between submodels, and then a Hamiltonian trajectory within one."""
    visit = partial(_visit, target=target, tables=_tables(target.data, shared))
    log_evidence = jnp.append(target.mixtures.log_evidence, target.perturbations.log_evidence)
    return hmc.step(key, state, visit, log_evidence, jnp.sum(target.data.counts) >= _ROWS_FOR_WIDE_TAILS)


def record(key: Array, state: State, target: Target, *, shared: Array | None = None) -> dict[str, Array]:
    """A draw: the position, with the calibration for what the likelihood cannot see.

    "value" is its table in the data's orientation, and "shape" the numbers that define it in the standard one.
    """
    data, prior, position = target.data, _constants(target.data), state.position
    noise = calibration.smooth_noise(key, data, prior)
    is_perturbed, place, mixture = _submodel(position.submodel, target)
    theta = _theta(position.submodel, noise.inflation * position.x, target, noise.edge_error)
    fitted = jnp.where(is_perturbed, perturbation_scales(data, prior)[place] * theta[MIXTURE_SIZE:], 0)
    b, floor = fitted + noise.perturbation, jnp.where(is_perturbed, PERTURBED_FLOOR, 0)
    log_factor = likelihood.perturbation_table(b, prior) + calibration.corner_table(noise, prior)
    mixed = likelihood.mixture_table(theta[:MIXTURE_SIZE], mixture, _tables(data, shared))
    scaled, _ = likelihood.perturb(mixed.matrix, log_factor, floor, prior)
    rotated = scaled.matrix.ravel()[jnp.asarray(prior.lattice.orders)[data.rotation]].reshape(mixed.matrix.shape)
    means, scales = (jnp.asarray(rows)[mixture] for rows in (prior.mixtures.means, prior.mixtures.scales))
    coordinates = means + scales * theta[:MIXTURE_SIZE]
    return {"value": rotated, "shape": encode(mixture, floor, coordinates, noise.corners, b)}


def copula(key: Array, state: State, target: Target) -> MatrixCopula:
    """A draw as a copula on the sampler's own basis. It is not tail dependent beyond their last knot, as a fit's is."""
    table = record(key, state, target)["value"]
    return MatrixCopula(table, LinearSplines(len(table)))


def monitor(matrix: Array) -> Array:
    """The cdf on a coarse grid. Single coefficients in the far corners are too heavy-tailed for a plain R-hat."""
    below = (jnp.arange(len(matrix))[None] < len(matrix) * jnp.array([0.35, 0.5, 0.65])[:, None]).astype(matrix.dtype)
    grid = below @ matrix @ below.T
    # Beside a family's narrow ridge the cdf is constant but for rounding, which alone would make R-hat infinite.
    return grid + 1e-3 * grid[1, 1]


def footprint(size: int) -> Footprint:
    """A chain reads 64 tables of the lattice. A data set holds the derivatives of a perturbation."""
    return Footprint(per_chain=150, per_data_set=200 + 4 * features.count(size) ** 2)


def _constants(data: Binned) -> Constants:
    return constants(data.shares.shape[-1])


def _tables(data: Binned, shared: Array | None) -> Array:
    """Without the barrier, XLA would copy the constant into every branch that reads it."""
    return lax.optimization_barrier(jnp.asarray(lattice.tables(data.shares.shape[-1]))) if shared is None else shared


def _submodel(submodel: Array, target: Target) -> tuple[Array, Array, Array]:
    """Whether it is a perturbation, its place among those, and its mixture."""
    place = submodel - len(target.mixtures.mixture)
    return (
        place >= 0,
        jnp.maximum(place, 0),
        jnp.append(target.mixtures.mixture, target.perturbations.mixture)[submodel],
    )


def _theta(submodel: Array, x: Array, target: Target, edge_error: Array | None = None) -> Array:
    """At a perturbation's length. Under a mixture, the entries beyond its own are only standard normal."""

    def under(laplace: Laplace, place: Array) -> Array:
        own = laplace.mode.shape[1]
        theta = laplace.mode[place] + laplace.root[place] @ x[:own]
        return jnp.append(theta if edge_error is None else theta + laplace.drift[place] @ edge_error, x[own:])

    is_perturbed, place, mixture = _submodel(submodel, target)
    return lax.cond(is_perturbed, lambda: under(target.perturbations, place), lambda: under(target.mixtures, mixture))


def _visit(submodel: Array, x: Array, target: Target, tables: Array) -> Position:
    data, prior = target.data, _constants(target.data)
    is_perturbed, place, mixture = _submodel(submodel, target)
    whole = _theta(submodel, x, target)
    mixed = likelihood.mixture_table(whole[:MIXTURE_SIZE], mixture, tables)

    def weigh(laplace: Laplace, place: Array, b_scales: Array | None) -> Position:
        theta, own = whole[: laplace.mode.shape[1]], x[: laplace.mode.shape[1]]
        point = likelihood.evaluate(mixed, theta, b_scales, data, prior)
        excess = point.log_likelihood - laplace.log_peak[place] + (own @ own - theta @ theta) / 2
        gradient = (likelihood.gradient(point, b_scales, data, prior) - theta) @ laplace.root[place] + own
        excess = jnp.where(laplace.log_evidence[place] > -jnp.inf, excess, -jnp.inf)  # the prior may rule it out
        return Position(submodel, x, excess, jnp.pad(gradient, (0, len(x) - len(gradient))))

    return lax.cond(
        is_perturbed,
        lambda: weigh(target.perturbations, place, perturbation_scales(data, prior)[place]),
        lambda: weigh(target.mixtures, mixture, None),
    )
