"""The draws' tables without their far tails, built in lockstep from the lattice, as the sampler's own are.

Saved fits hold only parameters, so this is part of the file format. It works in float32 until its last step.
"""

import math
from functools import cache, lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates, workers
from jaxcopula._core.arrays import blocks, slices
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver.programs import shared_table
from jaxcopula._core.linalg import transposed
from jaxcopula._core.stages import power_of_two_below, stage
from jaxcopula.copulas import tables
from jaxcopula.copulas.bases import BodySplines
from jaxcopula.copulas.sinkhorn import balanced, rearranged
from jaxcopula.hardware import Effort
from jaxcopula.models.smooth import features, lattice, likelihood
from jaxcopula.models.smooth.prior import SIDE_SIZES

SIZES = {51: 27, 73: 39, 97: 53}  # by that of the deep basis; each is right to about 1/1000 from the sides
_CPU_LANES, _ACCELERATOR_LANES = 64, 1024
_CPU_NUMBERS = 2**17  # in a block of tables, which then fits in a core's cache
_SWEEPS, _PATIENCE, _TRIES = 24, 4, 5
_MOST_ERROR = 0.03  # that the sweeps may leave in a column's sum, before the rest is handed to its neighbours


def tables_of(basis: BodySplines, m: int, steps: features.Steps, *draws: np.ndarray) -> np.ndarray:
    """(draws, size, size), from the arguments of `likelihood.mixed_masses`, the floors and the departures' weights.

    Those are of local features of order `m`, and of these `steps`. The few draws whose scaling is slow get more
    sweeps. One that never settles is NaN.
    """
    found, waiting = np.empty((len(draws[0]), basis.size, basis.size)), np.arange(len(draws[0]))
    device = workers.device()
    in_cache = power_of_two_below(_CPU_NUMBERS // basis.size**2)
    lanes = min(in_cache, _CPU_LANES) if device.platform == "cpu" else _ACCELERATOR_LANES
    with own_settings():
        shared = basis.deep, _lattice(basis.deep, device), _design(basis, m, steps, device)
        for sweeps in (_SWEEPS * _PATIENCE**attempt for attempt in range(_TRIES)):
            errors = np.empty(len(waiting))
            for block in slices(len(waiting), lanes):
                own = waiting[block]
                filled = own.take(np.arange(lanes), mode="clip")
                built = _tables(*shared, np.array(sweeps), *(x[filled] for x in draws))
                found[own], errors[block] = (np.asarray(part)[: len(own)] for part in built)
            if not len(waiting := waiting[~(errors < _MOST_ERROR)]):
                break
    found[waiting] = np.nan
    return found


@cache
def basis_of(deep: int, grid: int = 0) -> BodySplines:
    return BodySplines(SIZES[deep], grid, deep)


def log_weights(deep: int) -> np.ndarray:
    """The lattice's tables on the body of a basis, sharpened as a draw's are."""
    basis = basis_of(deep)
    logs = lattice.log_masses(basis.cell_edges)
    for block in blocks(len(logs), basis.size**2, _CPU_NUMBERS):
        masses = np.exp(logs[block], dtype=float).reshape(-1, basis.size, basis.size)
        logs[block] = np.log(tables.of_cells(masses, basis)).reshape(len(masses), -1)
    return logs


@lru_cache(maxsize=16)
def _lattice(deep: int, device: jax.Device) -> Array:
    return jax.device_put(shared_table(log_weights, deep), device)


@lru_cache(maxsize=16)
def _design(basis: BodySplines, m: int, steps: features.Steps, device: jax.Device) -> Array:
    """(cells, weights): the local features, the corners' steps and the sides'."""
    cosines = features.features(m, steps.nodes)
    corners, sides = (4, len(steps.reaches), len(steps.powers)), (4, len(steps.reaches), len(SIDE_SIZES))
    units = np.split(np.eye(math.prod(corners) + math.prod(sides)), [math.prod(corners)], axis=1)
    by_step = steps.table(units[0].reshape(-1, *corners), units[1].reshape(-1, *sides)).reshape(-1, basis.size**2)
    design = features.significant(np.column_stack([np.kron(cosines, cosines), by_step.T]))
    return jax.device_put(design.astype(np.float32), device)


@stage(0, effort=Effort.FULL)
def _tables(deep: int, logs: Array, design: Array, sweeps: np.ndarray, *draws: np.ndarray) -> tuple[Array, Array]:
    """The tables, and the largest relative error that the sweeps left in each."""
    basis, (families, rotations, coordinates, shares, floors, weights) = basis_of(deep), map(jnp.asarray, draws)
    widths, square = jnp.asarray(basis.masses, np.float32), (basis.size, basis.size, -1)
    # The scaling undoes any factor for a row or a column, so those are taken out before the range is bounded.
    factors = (design @ transposed(weights)).reshape(square)
    for axis in (0, 1):
        factors -= lax.optimization_barrier(factors.max(axis, keepdims=True))
    mixed = likelihood.mixed_masses(families, rotations, coordinates, shares, logs).reshape(square)
    base = mixed + jnp.outer(widths, widths)[..., None] * floors[None, None]
    perturbed = lax.optimization_barrier(base * variates.exp(jnp.maximum(factors, -tables.LOG_RANGE)))
    masses = balanced(perturbed, widths, jnp.asarray(sweeps), relaxed=True)
    errors = jnp.abs(masses.sum(0) / widths[:, None] - 1).max(0)
    exact = masses.astype(float)
    exact = rearranged(exact * lax.optimization_barrier(basis.masses[:, None] / exact.sum(1))[:, None], basis.masses, 1)
    return exact.transpose(2, 0, 1), errors
