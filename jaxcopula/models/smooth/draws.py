"""Draws of the smooth prior, as the few numbers that define each.

Saved fits hold these numbers, so the way that they become tables is part of the file format.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Self

import jax
import numpy as np

from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.checks import whole_number
from jaxcopula._core.dispatch import pytree
from jaxcopula.copulas import matching, symmetries, tables
from jaxcopula.copulas.bases import DEPTH, Basis, BodySplines, DeepSplines, LinearSplines
from jaxcopula.copulas.sinkhorn import DEEP_TOLERANCE, deep_sinkhorn
from jaxcopula.copulas.tabulated import Built, TabulatedDraws, saved_basis
from jaxcopula.families import Family, Gaussian
from jaxcopula.families.names import joined
from jaxcopula.families.skewed import Frontier
from jaxcopula.families.unconstrained import positive_tau, strength_of
from jaxcopula.models import calibration
from jaxcopula.models.smooth import body, features, fineness
from jaxcopula.models.smooth.body import Numbers
from jaxcopula.models.smooth.lattice import FAMILIES, held_coordinates, parameters_at
from jaxcopula.models.smooth.prior import SIDE_SIZES

_STRONGEST = 2.3  # to which covariates may take a strength; that is a tau of 0.98
# The response of tau to a strength is measured over a step of this size, in so many draws, and kept within these ends.
_PROBE, _PROBED_DRAWS, _RESPONSES = 0.2, 16, (0.3, 2)
_NAMES = {entry.family: name for name, entry in FAMILIES.items()}
_SAVED_AS = {
    "families": "shape_families",
    "rotations": "shape_turns",
    "parameters": "shape_parameters",
    "shares": "shape_shares",
    "perturbations": "shape_deviations",
    "corners": "shape_corners",
    "sides": "shape_sides",
    "coordinates": "shape_coordinates",
}
SHIFTED = ("parameters", "shares", "perturbations", "corners", "sides", "coordinates")
_BEFORE_NESTING = 0.01  # the error that scaling may leave in a table whose body is then replaced
_STEPS_BEFORE_NESTING = 2
_JUDGED = 1e-4  # the error that scaling may leave in the likelihood's table


@pytree(
    "chains", "kept", "basis", "rotation", "m", "rows", "reaches", "powers", "steepness", "matched", "nested", "pieces"
)
@dataclass(frozen=True, eq=False)
class SmoothDraws(TabulatedDraws):
    """Each draw mixes two parametric components and independence, perturbs the log density, and scales the result.

    Attributes
    ----------
    m : the order of the local features
    reaches, powers, steepness : those of the `features.Steps`
    rows : of the `calibration.band_error` that simultaneous bands make room for, or 0 for none
    families, rotations : (draws, 2) each component's place in `FAMILIES`, and its own rotation or reflection
    parameters : (draws, 2, 3) each component's, padded with 0
    shares : (draws, 2) that of the second component, and that of independence, which comes on top
    perturbations : (draws, d, d) the weights B of the local features
    corners, sides : (draws, 4, reaches, shapes) those of the steps
    shifts : what calibration has added to each of the last five arrays and to the coordinates, if anything
    coordinates : (draws, 4) the unconstrained ones of the first component, and the second's strength
    matched : whether each table has the masses in the sampler's cells that the likelihood judged
    nested : whether each table is built around a `body`
    """

    m: int
    rows: float
    reaches: tuple[float, ...]
    powers: tuple[int, ...]
    steepness: int
    families: np.ndarray
    rotations: np.ndarray
    parameters: np.ndarray
    shares: np.ndarray
    perturbations: np.ndarray
    corners: np.ndarray
    sides: np.ndarray
    shifts: tuple[np.ndarray, ...] = ()
    coordinates: np.ndarray | None = None
    matched: bool = False
    nested: bool = False

    kind = "smooth"

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def family_probabilities(self) -> dict[str, float]:
        return {name: count / len(self) for name, count in Counter(map(self._name, range(len(self)))).most_common()}

    @property
    def family_parameters(self) -> dict[str, np.ndarray] | None:
        departs = self.shares.any() or self.perturbations.any() or self.corners.any() or self.sides.any()
        if departs or len(self.family_probabilities) > 1:
            return None
        family = list(_NAMES)[self.families[0, 0]]
        values = self.parameters[:, 0].copy()
        rotations = symmetries.THEN[self.rotations[:, 0], self.rotation]
        if FAMILIES[_NAMES[family]].signed:
            values[np.isin(symmetries.DEGREES[rotations], (90, 270)), 0] *= -1
        elif "psi1" in family.others:  # the last two belong to the columns, which a mirror image swaps
            mirrored = np.bitwise_count(rotations) % 2 == 1
            values[mirrored, 1:] = values[mirrored, :0:-1]
        found = {field.name: column for field, column in zip(fields(family), values.T, strict=False)}
        if family is Frontier:
            found["limited_column"] = np.where(rotations & symmetries.TRANSPOSE, 1.0, 2.0)
        return found

    @property
    def body(self) -> Self:
        return self._body if self.nested and not isinstance(self.basis, BodySplines) else self

    @cached_property
    def _body(self) -> Self:
        """Never itself, since a cycle would hold its tables until the next collection."""
        return replace(self, basis=body.basis_of(self.basis.size, self.basis.order))

    @cached_property
    def uncalibrated(self) -> Self:
        own = {name: getattr(self, name) - shift for name, shift in zip(SHIFTED, self.shifts, strict=False)}
        return replace(self, **own, shifts=()) if own else self

    def band_error(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return calibration.band_error(u, v, self.rows)

    def tilted(self, tilt: float) -> Self:
        """With so much more of the first local feature, which adds as much to a weak correlation."""
        added = np.zeros_like(self.perturbations)
        added[:, 0, 0] = -tilt if symmetries.DEGREES[self.rotation] in (90, 270) else tilt
        shifts = (
            (shift + added).astype(shift.dtype) if name == "perturbations" else shift
            for name, shift in zip(SHIFTED, self.shifts, strict=False)
        )
        return replace(self, perturbations=self.perturbations + added, shifts=tuple(shifts))

    def strengthened(self, changes: np.ndarray) -> Self:
        if self.coordinates is None:
            return super().strengthened(changes)
        if not changes.any():
            return replace(self, shifts=())
        down, up = self._responses
        return self._with_strengths(changes / np.where(changes < 0, down, up))

    @cached_property
    def _responses(self) -> np.ndarray:
        """The change in atanh(tau) for each unit of the components' strengths, downward and upward.

        It is 1 for a plain family, but not for a skewed one or for a mixture with independence.
        """
        some = np.linspace(0, len(self) - 1, _PROBED_DRAWS).astype(int)
        probes = replace(jax.tree.map(lambda x: x[np.tile(some, 3)], self), chains=1, kept=True)
        taus = probes._with_strengths(np.repeat([-_PROBE, 0, _PROBE], len(some))).measure("kendall_tau")
        return np.clip(np.diff(np.arctanh(taus.reshape(3, -1)).mean(1)) / _PROBE, *_RESPONSES)

    def _with_strengths(self, changes: np.ndarray) -> Self:
        """Each component keeps its family, and the departure stays. A one-sided family turns over at independence."""
        assert self.coordinates is not None
        held, entries = held_coordinates(self.families, self.coordinates), list(FAMILIES.values())
        signed, soft = (
            np.take(x, self.families) for x in ([e.signed for e in entries], [e.axes[0].first < 0 for e in entries])
        )
        soft, turned = (
            soft & ~signed,
            np.isin(symmetries.DEGREES[symmetries.THEN[self.rotations, self.rotation]], (90, 270)),
        )
        before = np.where(soft, np.arctanh(positive_tau(held[..., 0])), held[..., 0])
        after = np.clip(before + np.where(turned, -1, 1) * changes[:, None], -_STRONGEST, _STRONGEST)
        size = np.maximum(np.abs(after), 1e-4)
        held[..., 0] = np.select([signed, soft], [after, strength_of(np.tanh(size))], size)
        held[..., 1:] += np.take([entry.leans for entry in entries], self.families, axis=0) * (size - before)[..., None]
        # Nothing says which column it would reflect, so the draws take turns.
        flips = np.where(np.arange(len(self)) % 2, symmetries.FLIP_ROWS, symmetries.FLIP_COLUMNS)[:, None]
        rotations = np.where(~signed & (after < 0), symmetries.THEN[self.rotations, flips], self.rotations)
        same = changes == 0
        parameters = np.where(same[:, None, None], self.parameters, parameters_at(self.families, held))
        sharpness = np.take([entry.sharpness for entry in entries], self.families[:, 0])
        ridges = [float(np.median(sharpness * np.abs(x[:, 0]))) for x in (before, after)]
        finer = fineness.deep_basis(LinearSplines(self.m), ridges[1]).size if ridges[1] > ridges[0] + 0.05 else 0
        basis = DeepSplines(max(self.basis.size, finer), self.basis.order)
        moved = replace(self, parameters=parameters, rotations=rotations.astype(np.uint8), coordinates=None)
        return replace(moved, basis=basis, shifts=(), nested=False)

    def components(self, draw: int) -> list[tuple[Family, int, float]]:
        """A draw's parametric copulas, each with its own rotation and its share."""
        second, found = float(self.shares[draw, 0]), []
        for place, share in enumerate([1 - second, second] if second else [1.0]):
            family = list(_NAMES)[self.families[draw, place]]
            copula = family._unchecked(*self.parameters[draw, place, : len(family._ranges())].tolist())
            found.append((copula, int(self.rotations[draw, place]), share))
        return found

    def describe(self) -> tuple[Header, Arrays]:
        header = {"size": self.basis.size, "rows": self.rows, "turn": self.rotation, "kept": self.kept}
        header |= {"matched": self.matched, "nested": self.nested, "pieces": self.pieces}
        arrays = {saved: array for name, saved in _SAVED_AS.items() if (array := getattr(self, name)) is not None}
        arrays |= {f"{_SAVED_AS[name]}_shift": shift for name, shift in zip(SHIFTED, self.shifts, strict=False)}
        return header | {"reaches": self.reaches, "powers": self.powers, "steepness": self.steepness}, arrays

    @classmethod
    def rebuild(cls, header: Header, arrays: Arrays, basis: Basis, chains: int) -> Self:
        if "reach" in header:  # format 2 has one step in each corner, and none at the sides
            header = header | {"reaches": [header["reach"]], "powers": [2], "steepness": 2}
            corners = arrays["shape_corners"]
            arrays = arrays | {
                "shape_corners": corners[..., None, None],
                "shape_sides": np.zeros((*corners.shape, 1, 0)),
            }
        rows, reaches = float(header["rows"]), tuple(map(float, header["reaches"]))
        powers = tuple(whole_number("a power", power, 0, 100) for power in header["powers"])
        if not 0 <= rows < math.inf or not reaches or not powers or not all(0 < reach < 1 for reach in reaches):
            raise ValueError("the header of its draws is out of range")
        own = {name: arrays[saved] for name, saved in _SAVED_AS.items() if saved in arrays or name != "coordinates"}
        count, side, degrees = len(own["shares"]), features.count(basis.size), own["sides"].shape[-1]
        shapes = [(2,), (2,), (2, 3), (2,), (side, side), (4, len(reaches), len(powers)), (4, len(reaches), degrees)]
        for name, each in zip(own, [*shapes, (4,)], strict=False):
            for saved in {_SAVED_AS[name], f"{_SAVED_AS[name]}_shift"} & arrays.keys():
                if arrays[saved].shape != (count, *each) or not count or not np.isfinite(arrays[saved]).all():
                    raise ValueError(f"{saved} is not finite, or does not match the header")
        for name, most in (("families", len(FAMILIES) - 1), ("rotations", max(symmetries.ALL)), ("shares", 1)):
            if own[name].min() < 0 or own[name].max() > most:
                raise ValueError(f"{_SAVED_AS[name]} is out of range")
        nested, shifted = header.get("nested") is True, "shape_shares_shift" in arrays
        shifts = tuple(arrays[f"{_SAVED_AS[name]}_shift"] for name in SHIFTED[: 5 + nested] if shifted)
        (deep, rotation), kept = saved_basis(header, basis), header["kept"] is True
        if nested and (deep.size not in body.SIZES or "coordinates" not in own or degrees != len(SIDE_SIZES)):
            raise ValueError("its draws have no body that matches the header")
        draws = cls(
            basis.size,
            rows,
            reaches,
            powers,
            whole_number("the steepness", header["steepness"], 1, 10),
            **own,
            shifts=shifts,
            matched=header.get("matched") is True,
            nested=nested,
            pieces=whole_number("pieces", header.get("pieces", 1), 1, 1024),
            chains=chains,
            kept=kept,
            basis=deep,
            rotation=rotation,
        )
        for draw in range(count):
            for copula, _, _ in draws.components(draw):
                replace(copula)  # each family checks its own parameters
        return draws

    def _alike_together(self, positions: np.ndarray) -> np.ndarray:
        return np.argsort(self.families[positions, 0], kind="stable")

    def _build(self, positions: np.ndarray) -> Built:
        if isinstance(self.basis, BodySplines):
            bodies = body.tables_of(body.basis_of(self.basis.deep), self._shapes, self._numbers(positions))
            return Built(bodies, np.zeros((len(positions), 2, 2)))
        return self._departed(self._mixtures(positions), positions)

    def _own_bodies(self, positions: np.ndarray) -> np.ndarray:
        """Before their `rotation`, from the body's own tables if those are held."""
        return symmetries.rotated(self.body.masses_at(positions, hold=False), symmetries.INVERSE[self.rotation])

    @property
    def _shapes(self) -> features.Shapes:
        return features.Shapes(self.m, self.reaches, self.powers, self.steepness, self.sides.shape[-1])

    def _weights(self, positions: np.ndarray) -> np.ndarray:
        parts = self.perturbations, self.corners, self.sides
        return np.concatenate([one[positions].reshape(len(positions), -1) for one in parts], axis=1)

    def _numbers(self, positions: np.ndarray) -> Numbers:
        assert self.coordinates is not None
        codes = self.families[positions], self.rotations[positions, 0]
        reals = self.coordinates[positions], *self.shares[positions].T, self._weights(positions)
        return Numbers(*(one.astype(np.int32) for one in codes), *(one.astype(np.float32) for one in reals))

    def _matched(self, mixed: np.ndarray, log_factors: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The departed tables, with the likelihood's masses in the sampler's cells and nearly uniform margins."""
        cells = matching.cells_of(self.m, self.basis)
        if self.coordinates is None:  # covariates have taken the draws off the lattice
            in_cells = (self._weights(positions) @ self._shapes.in_cells.T).reshape(-1, self.m, self.m)
            judged, departed = tables.perturbed(cells.masses(mixed), in_cells), tables.perturbed(mixed, log_factors)
        else:
            judged, log_scales = body.judged_tables(self._shapes, self._numbers(positions))
            rows, columns = (log_scales @ cells.overlaps).swapaxes(0, 1)
            log_factors += rows[..., None] + columns[:, None]
            departed = mixed * np.exp(log_factors.clip(-tables.LOG_RANGE, tables.LOG_RANGE))
        if self.nested:
            return matching.matched(departed, judged, self.basis, _STEPS_BEFORE_NESTING)
        judged = deep_sinkhorn(judged, LinearSplines(self.m).masses, _JUDGED).matrix
        return matching.matched(departed, judged, self.basis)

    def _departed(self, mixed: Built, positions: np.ndarray) -> Built:
        # A perturbation is constant at this depth, so it changes the limit as it changes the mass there.
        before = self._depths @ mixed.weights @ self._depths.T
        local, *steps = (part[positions].astype(np.float64) for part in (self.perturbations, self.corners, self.sides))
        log_factors = _steps(self.basis, self.reaches, self.powers, self.steepness).table(*steps)
        log_factors += self._features @ local @ self._features.T
        if self.matched:
            weights = self._matched(mixed.weights, log_factors, positions)
        else:
            weights = tables.perturbed(mixed.weights, log_factors)
        tolerance = _BEFORE_NESTING if self.nested else DEEP_TOLERANCE
        weights, _, _, converged = deep_sinkhorn(weights, self.basis.masses, tolerance)
        weights[~converged] = np.nan
        if self.nested:
            weights = tables.around(self._own_bodies(positions), weights, body.basis_of(self.basis.size))
        return Built(weights, np.minimum(mixed.dependence * (self._depths @ weights @ self._depths.T) / before, 1))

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


@lru_cache(maxsize=32)
def _steps(basis: LinearSplines, reaches: tuple[float, ...], powers: tuple[int, ...], steepness: int) -> features.Steps:
    return features.Steps(tables.nodes(basis), reaches, powers, steepness)
