"""Draws of the smooth prior, as the few numbers that define each.

Saved fits hold these numbers, so the way that they become tables is part of the file format.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.dispatch import pytree
from jaxcopula.copulas import symmetries, tables
from jaxcopula.copulas.bases import DEPTH, Basis, DeepSplines
from jaxcopula.copulas.pair_draws import Built, TabulatedDraws, saved_basis
from jaxcopula.families import Family, Gaussian
from jaxcopula.families.names import joined
from jaxcopula.models import calibration
from jaxcopula.models.smooth import features
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, mixtures
from jaxcopula.models.smooth.lattice import FAMILIES, MOST_AXES

# The size of the deep basis for ridges up to each strength. At each, a family's tail is within 1% at p = 1e-4.
_SIZES = ((0.52, 73), (0.74, 97), (1.0, 145), (1.35, 201))
_LARGEST = 257
_FEW_ROWS, _FEW_ROWS_FACTOR = 250, 0.85  # their intervals are too wide for that last percent to matter
_NAMES = {entry.family: name for name, entry in FAMILIES.items()}
_SAVED_AS = {
    "families": "shape_families",
    "rotations": "shape_turns",
    "parameters": "shape_parameters",
    "shares": "shape_shares",
    "perturbations": "shape_deviations",
    "corners": "shape_corners",
}


@pytree("chains", "kept", "basis", "rotation", "m", "rows", "reach")
@dataclass(frozen=True, eq=False)
class SmoothDraws(TabulatedDraws):
    """Each draw mixes two parametric components and independence, perturbs the log density, and scales the result.

    Attributes
    ----------
    m, reach : the order of the features, and how far the corners' own features reach
    rows : the effective sample size that the draws rest on, or 0 where no detail can have escaped the prior
    families, rotations : (draws, 2) each component's place in `FAMILIES`, and its own rotation or reflection
    parameters : (draws, 2, 3) each component's, padded with 0
    shares : (draws, 2) that of the second component, and that of independence, which comes on top
    perturbations : (draws, d, d) the weights B of the features
    corners : (draws, 4) those of the corners' features, in the order of `Corners`
    """

    m: int
    rows: float
    reach: float
    families: np.ndarray
    rotations: np.ndarray
    parameters: np.ndarray
    shares: np.ndarray
    perturbations: np.ndarray
    corners: np.ndarray

    kind = "smooth"

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def family_probabilities(self) -> dict[str, float]:
        return {name: count / len(self) for name, count in Counter(map(self._name, range(len(self)))).most_common()}

    @property
    def family_parameters(self) -> dict[str, np.ndarray] | None:
        departs = self.shares.any() or self.perturbations.any() or self.corners.any()
        if departs or len(self.family_probabilities) > 1:
            return None
        family = list(_NAMES)[self.families[0, 0]]
        values = self.parameters[:, 0].copy()
        rotations = symmetries.THEN[self.rotations[:, 0], self.rotation]
        if FAMILIES[_NAMES[family]].signed:
            values[np.isin(symmetries.DEGREES[rotations], (90, 270)), 0] *= -1
        elif len(fields(family)) == 3:  # the last two belong to the columns, which a mirror image swaps
            mirrored = np.bitwise_count(rotations) % 2 == 1
            values[mirrored, 1:] = values[mirrored, :0:-1]
        return {field.name: column for field, column in zip(fields(family), values.T, strict=False)}

    def band_error(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return calibration.band_error(u, v, self.rows)

    def components(self, draw: int) -> list[tuple[Family, int, float]]:
        """A draw's parametric copulas, each with its own rotation and its share."""
        second, found = float(self.shares[draw, 0]), []
        for place, share in enumerate([1 - second, second] if second else [1.0]):
            family = list(_NAMES)[self.families[draw, place]]
            copula = family(*self.parameters[draw, place, : len(fields(family))].tolist())
            found.append((copula, int(self.rotations[draw, place]), share))
        return found

    def describe(self) -> tuple[Header, Arrays]:
        header = {"size": self.basis.size, "rows": self.rows, "reach": self.reach, "turn": self.rotation}
        return header | {"kept": self.kept}, {saved: getattr(self, name) for name, saved in _SAVED_AS.items()}

    @classmethod
    def rebuild(cls, header: Header, arrays: Arrays, basis: Basis, chains: int) -> Self:
        own = {name: arrays[saved] for name, saved in _SAVED_AS.items()}
        count, side = len(own["shares"]), features.count(basis.size)
        for (name, array), each in zip(own.items(), [(2,), (2,), (2, 3), (2,), (side, side), (4,)], strict=True):
            if array.shape != (count, *each) or not count or not np.isfinite(array).all():
                raise ValueError(f"{_SAVED_AS[name]} is not finite, or does not match the header")
        for name, most in (("families", len(FAMILIES) - 1), ("rotations", max(symmetries.ALL)), ("shares", 1)):
            if own[name].min() < 0 or own[name].max() > most:
                raise ValueError(f"{_SAVED_AS[name]} is out of range")
        rows, reach, (deep, rotation) = float(header["rows"]), float(header["reach"]), saved_basis(header, basis)
        if not 0 <= rows < math.inf or not 0 < reach < 1:
            raise ValueError("the header of its draws is out of range")
        kept = header["kept"] is True
        draws = cls(basis.size, rows, reach, **own, chains=chains, kept=kept, basis=deep, rotation=rotation)
        for draw in range(count):
            draws.components(draw)  # each family checks its own parameters
        return draws

    def _alike_together(self, positions: np.ndarray) -> np.ndarray:
        return np.argsort(self.families[positions, 0], kind="stable")

    def _build(self, positions: np.ndarray) -> Built:
        weights, limits = self._mixtures(positions)
        # A perturbation is constant at this depth, so it changes the limit as it changes the mass there.
        before = self._depths @ weights @ self._depths.T
        log_factors = self._features @ self.perturbations[positions].astype(np.float64) @ self._features.T
        in_corners = self.corners[positions, None].astype(np.float64) @ _corner_features(self.basis, self.reach)
        log_factors += in_corners.reshape(log_factors.shape)
        scaled = tables.perturbed(weights, log_factors, self.basis.masses, steps=4, tolerance=1e-6)
        if not scaled.converged.all():
            raise FloatingPointError("a draw of the smooth prior could not be scaled into a copula")
        after = self._depths @ scaled.matrix @ self._depths.T
        return Built(scaled.matrix, np.minimum(limits * after / before, 1))

    def _mixtures(self, positions: np.ndarray) -> Built:
        independence = np.outer(self.basis.masses, self.basis.masses)
        mixed = Built(self.shares[positions, 1, None, None] * independence, np.zeros((len(positions), 2, 2)))
        by_family = defaultdict(list)
        for place, draw in enumerate(positions.tolist()):
            for copula, rotation, share in self.components(draw):
                by_family[type(copula)].append((place, copula, rotation, share))
        for alike in by_family.values():
            stack = tables.family_weights([copula for _, copula, _, _ in alike], self.basis)
            for weights, (place, copula, rotation, share) in zip(stack, alike, strict=True):
                limits = np.reshape(copula._corner_dependence(), (2, 2))
                mixed.weights[place] += symmetries.rotated(weights if share == 1 else share * weights, rotation)
                mixed.dependence[place] += share * symmetries.rotated(limits, rotation)
        return mixed

    def _name(self, draw: int) -> str:
        names = []
        for copula, rotation, _ in self.components(draw):
            degrees = symmetries.DEGREES[symmetries.THEN[rotation, self.rotation]]
            names.append("none" if copula == Gaussian(0) else joined(_NAMES[type(copula)], degrees))
        return " + ".join(names)

    @cached_property
    def _features(self) -> np.ndarray:
        return features.features(self.m, tables.nodes(self.basis))

    @cached_property
    def _depths(self) -> np.ndarray:
        """Each spline's mass very near to 0, and to 1."""
        lower = self.basis.cdf(np.array(DEPTH))
        return np.stack([lower, lower[::-1]])


@lru_cache(maxsize=8)
def _corner_features(basis: DeepSplines, reach: float) -> np.ndarray:
    lower = features.corner_feature(tables.nodes(basis), reach)
    return np.array([symmetries.rotated(lower, rotation).ravel() for rotation in symmetries.TO_CORNERS])


def encode(mixture: Array, floor: Array, coordinates: Array, corners: Array, b: Array) -> Array:
    """One draw as one array. Single precision is far finer than any posterior."""
    return jnp.concatenate([x.astype(jnp.float32).ravel() for x in (mixture, floor, coordinates, corners, b)])


def _parts(recorded: np.ndarray) -> list[np.ndarray]:
    """The arguments of `encode`, each flat along the last axis."""
    return np.split(recorded, np.cumsum([1, 1, MIXTURE_SIZE, 4]), axis=-1)


def decode(recorded: np.ndarray, basis: Basis, rotation: int, rows: float, chains: int, kept: bool) -> SmoothDraws:
    """From a row of `encode` for each draw, to numbers that no longer depend on how the prior is written."""
    places, floor, coordinates, corners, b = _parts(recorded)
    mixture, coordinates = places[:, 0].astype(int), coordinates.astype(np.float64)
    families, has_two = np.asarray(mixtures().families, np.uint8)[mixture], mixtures().scales[mixture, 4] > 0
    parameters, ridge = np.zeros((*families.shape, 3)), np.zeros(len(mixture))
    for component, own in enumerate([coordinates[:, :3], coordinates[:, 3:4]]):
        for place, entry in enumerate(FAMILIES.values()):
            if not (chosen := families[:, component] == place).any():
                continue
            held = [np.clip(x, axis.first, axis.last) for x, axis in zip(own[chosen].T, entry.axes, strict=False)]
            values = np.transpose(entry.family._from_unconstrained(*held))
            parameters[chosen, component, : values.shape[1]] = values
            ridge[chosen] = np.maximum(ridge[chosen], entry.sharpness * np.abs(held[0]))
    side = features.count(basis.size)
    return SmoothDraws(
        basis.size,
        rows,
        float(calibration.corner_reach(rows)),
        families,
        np.asarray(mixtures().rotations, np.uint8)[mixture],
        parameters,
        np.column_stack([np.where(has_two, expit(coordinates[:, 4]), 0), floor]),
        b.reshape(-1, side, side),
        corners,
        chains=chains,
        kept=kept,
        basis=deep_basis(basis, float(np.median(ridge)) * (_FEW_ROWS_FACTOR if rows < _FEW_ROWS else 1)),
        rotation=rotation,
    )


def at_limit(recorded: np.ndarray) -> np.ndarray:
    """For rows of `encode`, whether a coordinate of the first component lies beyond its axis, and so is held there."""
    ends = np.full((len(FAMILIES), MOST_AXES, 2), [-np.inf, np.inf])
    for own, entry in zip(ends, FAMILIES.values(), strict=True):
        own[: len(entry.axes)] = [(axis.first, axis.last) for axis in entry.axes]
    places, _, coordinates, *_ = _parts(recorded)
    held, first = ends[np.asarray(mixtures().families)[places[..., 0].astype(int), 0]], coordinates[..., :MOST_AXES]
    return ((first < held[..., 0]) | (first > held[..., 1])).any(-1)


def deep_basis(basis: Basis, strength: float) -> DeepSplines:
    """One that is fine enough for a ridge of this strength, and for the perturbations of `basis`."""
    size = next((size for limit, size in _SIZES if strength < limit), max(_LARGEST, 4 * basis.size + 1))
    return DeepSplines(max(size, 2 * basis.size + 1), basis.order)
