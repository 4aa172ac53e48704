"""Tables of the draws that are built in lockstep from the lattice: the likelihood's own, and the answers' bodies.

A body is an answer's table without its far tails. Saved fits hold only parameters, so this is part of the file format.
It works in float32 until its last step.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates, workers
from jaxcopula._core.arrays import blocks, slices
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver.programs import shared_table
from jaxcopula._core.linalg import reshaped, transposed
from jaxcopula._core.stages import stage
from jaxcopula.copulas import matching, tables
from jaxcopula.copulas.bases import BodySplines, LinearSplines
from jaxcopula.copulas.sinkhorn import balanced, balancing, rearranged
from jaxcopula.copulas.tabulated import ROUND_BLOCK
from jaxcopula.hardware import Effort
from jaxcopula.models.smooth import lattice, likelihood
from jaxcopula.models.smooth.features import Shapes

SIZES = {51: 27, 73: 39, 97: 53}  # by that of the deep basis; each is right to about 1/1000 from the sides
_ACCELERATOR_LANES = 1024
_CPU_NUMBERS = 2**17  # in a block of tables, which then fits in a core's cache
_SWEEPS_A_ROUND = 30  # for the likelihood's table
_STEPS, _SWEEPS_BETWEEN, _LAST_SWEEPS = 3, 1, 12  # for a body
_EFFORTS = 1, 4, 16, 64, 256  # factors on those, for the few draws whose scaling is slow
_MOST_ERROR = 0.06  # that the sweeps may leave in a column's sum, before the rest is handed to its neighbours


class Numbers(NamedTuple):
    """What defines some draws, in 32 bits. The first four are the arguments of `likelihood.mixed_masses`."""

    families: np.ndarray
    rotations: np.ndarray
    coordinates: np.ndarray
    shares: np.ndarray
    floors: np.ndarray
    weights: np.ndarray  # of the departure's `Shapes`

    def take(self, places: np.ndarray) -> "Numbers":
        return Numbers(*(part[places] for part in self))


class _Grid(NamedTuple):
    """What a program needs to make tables in some cells."""

    logs: Array  # (nodes, cells) the lattice's
    design: Array  # (cells, weights) the features'


def judged_tables(shapes: Shapes, draws: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The masses (draws, m, m) that the likelihood saw, and the log scales (draws, 2, m) of their rows and columns.

    Under strong dependence, sweeps stall before the margins are right.
    """
    build = partial(_judged_by_draw, _coarse(shapes, workers.device()))
    _, masses, log_scales = _patiently(build, draws, ROUND_BLOCK // 2, _EFFORTS[:3])
    return masses.astype(float), log_scales


def tables_of(basis: BodySplines, shapes: Shapes, draws: Numbers) -> np.ndarray:
    """(draws, size, size). One that never settles is NaN."""
    build = partial(_bodies, basis.deep, _coarse(shapes, workers.device()), _fine(shapes, basis, workers.device()))
    is_large = ROUND_BLOCK * max(basis.size, shapes.m) ** 2 > _CPU_NUMBERS
    errors, found = _patiently(build, draws, ROUND_BLOCK // (1 + is_large), _EFFORTS)
    found[~(errors < _MOST_ERROR)] = np.nan
    return found


def _patiently(
    build: Callable[[np.ndarray, Numbers], tuple[Array, ...]], draws: Numbers, cpu_lanes: int, efforts: tuple[int, ...]
) -> list[np.ndarray]:
    """What `build` gives for each draw, its error first, at the first of the `efforts` that suffices."""
    lanes, count = cpu_lanes if workers.device().platform == "cpu" else _ACCELERATOR_LANES, len(draws.shares)
    found, waiting = list[np.ndarray](), np.arange(count)
    with own_settings():
        for effort in efforts:
            for block in slices(len(waiting), lanes):
                own = waiting[block]
                built = build(np.array(effort), draws.take(own.take(np.arange(lanes), mode="clip")))
                found = found or [np.empty((count, *part.shape[1:]), part.dtype) for part in built]
                for whole, part in zip(found, built, strict=True):
                    whole[own] = np.asarray(part)[: len(own)]
            waiting = np.flatnonzero(~(found[0] < _MOST_ERROR))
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
def _coarse(shapes: Shapes, device: jax.Device) -> _Grid:
    return _Grid(*jax.device_put((shared_table(lattice.tables, shapes.m), shapes.in_cells.astype(np.float32)), device))


@lru_cache(maxsize=16)
def _fine(shapes: Shapes, basis: BodySplines, device: jax.Device) -> _Grid:
    design = shapes.at(tables.nodes(basis)).astype(np.float32)
    return _Grid(_fine_lattice(basis.deep, device), jax.device_put(design, device))


@lru_cache(maxsize=16)
def _fine_lattice(deep: int, device: jax.Device) -> Array:
    return jax.device_put(shared_table(log_weights, deep), device)


class _Unscaled(NamedTuple):
    """Tables (size, size, lanes), in two parts."""

    mixed: Array
    log_factors: Array

    @classmethod
    def of(cls, grid: _Grid, widths: Array, draws: Numbers) -> "_Unscaled":
        families, rotations, coordinates, shares, floors, weights = map(jnp.asarray, draws)
        square = len(widths), len(widths), -1
        mixed = likelihood.mixed_masses(families, rotations, coordinates, shares, grid.logs).reshape(square)
        floored = mixed + jnp.outer(widths, widths)[..., None] * floors[None, None]
        return cls(*lax.optimization_barrier((floored, (grid.design @ transposed(weights)).reshape(square))))

    def scaled(self, log_scales: Array) -> Array:
        """By those (2, size, lanes) of the rows and the columns. Only after them may the factors' range be bounded."""
        logs = self.log_factors + log_scales[0][:, None] + log_scales[1][None]
        return lax.optimization_barrier(self.mixed * variates.exp(logs.clip(-tables.LOG_RANGE, tables.LOG_RANGE)))


def _errors(masses: Array, widths: Array, axis: int = 0) -> Array:
    """The largest relative one in each table's sums along an axis."""
    return jnp.abs(masses.sum(axis) / widths[:, None] - 1).max(0)


def _judged(grid: _Grid, rounds: np.ndarray, draws: Numbers) -> tuple[Array, Array, Array]:
    """The errors, the masses and the log scales, with the lanes last.

    Each round's scales go into the logs, so a departure may span far more than float32 does.
    """
    widths = jnp.asarray(LinearSplines(math.isqrt(len(grid.design))).masses, np.float32)
    unscaled = _Unscaled.of(grid, widths, draws)

    def improved(_: Array, log_scales: Array) -> Array:
        return log_scales + jnp.log(jnp.stack(balancing(unscaled.scaled(log_scales), widths, _SWEEPS_A_ROUND, True)))

    rows = lax.optimization_barrier(-unscaled.log_factors.max(1))
    start = jnp.stack([rows, -(unscaled.log_factors + rows[:, None]).max(0)])
    log_scales = lax.fori_loop(0, rounds, improved, start)
    masses = unscaled.scaled(log_scales)
    return jnp.maximum(*(_errors(masses, widths, axis) for axis in (0, 1))), masses, log_scales


@stage(effort=Effort.FULL)
def _judged_by_draw(grid: _Grid, rounds: np.ndarray, draws: Numbers) -> tuple[Array, ...]:
    return tuple(jnp.moveaxis(part, -1, 0) for part in _judged(grid, rounds, draws))


@stage(0, effort=Effort.FULL)
def _bodies(deep: int, coarse: _Grid, fine: _Grid, effort: np.ndarray, draws: Numbers) -> tuple[Array, Array]:
    """As `matching.matched` does, and then with exact margins. First come the errors that the sweeps left."""
    basis, (their_errors, judged, log_scales) = basis_of(deep), _judged(coarse, effort, draws)
    widths, cells = jnp.asarray(basis.masses, np.float32), matching.cells_of(len(judged), basis)
    overlaps, areas = jnp.asarray(cells.overlaps, np.float32), cells.areas.astype(np.float32).reshape(-1, 1)
    wanted = reshaped(judged.swapaxes(0, 1), len(areas), -1)  # as a product on both axes swaps them

    def advance(step: Array, masses: Array) -> Array:
        found = likelihood.on_both_axes(overlaps, overlaps, masses.reshape(basis.size**2, -1))
        factors = likelihood.on_both_axes(overlaps.T, overlaps.T, matching.log_step(wanted, found, areas))
        matched = lax.optimization_barrier(masses * variates.exp(factors).reshape(masses.shape))
        return balanced(matched, widths, jnp.where(step < _STEPS - 1, _SWEEPS_BETWEEN, effort * _LAST_SWEEPS), True)

    start = _Unscaled.of(fine, widths, draws).scaled(jnp.stack([overlaps.T @ own for own in log_scales]))
    masses = lax.fori_loop(0, _STEPS, advance, start)
    exact = jnp.maximum(masses, np.finfo(np.float32).tiny).astype(float)  # no density is 0 for having underflowed
    exact = rearranged(exact * lax.optimization_barrier(basis.masses[:, None] / exact.sum(1))[:, None], basis.masses, 1)
    return jnp.maximum(_errors(masses, widths), their_errors), exact.transpose(2, 0, 1)
