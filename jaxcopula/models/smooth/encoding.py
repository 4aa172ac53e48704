"""From what the kernel records of each draw, to `SmoothDraws`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcopula._core.driver.lockstep import pieces_of_each
from jaxcopula._core.special import expit
from jaxcopula.models.base import Recorded
from jaxcopula.models.smooth import body, features, fineness
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, mixtures, steps_of
from jaxcopula.models.smooth.draws import SHIFTED, SmoothDraws
from jaxcopula.models.smooth.lattice import FAMILIES, MOST_AXES, held_coordinates, parameters_at
from jaxcopula.models.smooth.prior import POWERS, REACHES, STEEPNESS


def encode(mixture: Array, floor: Array, numbers: Array) -> Array:
    """Each lane's draw as one column. The `numbers` are the mixture's coordinates, and then the departure's weights.

    Single precision is far finer than any posterior.
    """
    return jnp.concatenate([x.astype(jnp.float32) for x in (mixture[None], floor[None], numbers)])


def decode(recorded: Recorded, rotation: int, rows: float) -> SmoothDraws:
    """From what the kernel recorded of each draw, to numbers that no longer depend on how the prior is written."""
    encoded, shift, basis = recorded.flat("shape"), recorded.flat("shift"), recorded.basis
    departs, ridges = bool(encoded[:, 1].any()), _ridges(encoded)
    # A family alone keeps the digits of its own formulas, and the prior's draws are too wild for float32.
    if departs and rows:
        deep = fineness.for_departures(ridges, recorded.mean / basis.size, basis, rows)
    else:
        deep = fineness.for_families(ridges, basis, rows)
    nested = bool(departs and rows and deep.size in body.SIZES)
    own = _mixtures_of(encoded[:, : 2 + MIXTURE_SIZE]) | _weights_of(encoded[:, 2 + MIXTURE_SIZE :], basis.size)
    shifts = []
    if shift.any():
        before = _mixtures_of(encoded[:, : 2 + MIXTURE_SIZE] - np.pad(shift[:, :MIXTURE_SIZE], ((0, 0), (2, 0))))
        added = _weights_of(shift[:, MIXTURE_SIZE:].astype(np.float32), basis.size)
        shifts = [
            added[name].astype(np.float16) if name in added else own[name] - before[name]  # many, for diagnostics only
            for name in SHIFTED[: 5 + nested]
        ]
    return SmoothDraws(
        basis.size,
        0.0,
        REACHES,
        POWERS,
        STEEPNESS,
        **own,
        shifts=tuple(shifts),
        matched=departs,
        nested=nested,
        chains=recorded.chains,
        pieces=pieces_of_each(recorded.chains),
        kept=recorded.kept,
        basis=deep,
        rotation=rotation,
    )


def _mixtures_of(encoded: np.ndarray) -> dict[str, np.ndarray]:
    """Some arrays of `SmoothDraws`, from the rows of `encode` up to their departures' weights."""
    families, rotations, scales = (_of_mixtures(part, encoded) for part in ("families", "rotations", "scales"))
    floor, coordinates = encoded[:, 1], encoded[:, 2:].astype(np.float64)
    return {
        "families": families.astype(np.uint8),
        "rotations": rotations.astype(np.uint8),
        "parameters": parameters_at(families, held_coordinates(families, coordinates)),
        "shares": np.stack([np.where(scales[:, 4] > 0, expit(coordinates[:, 4]), 0), floor], axis=1),
        "coordinates": coordinates[:, :4],
    }


def _weights_of(weights: np.ndarray, m: int) -> dict[str, np.ndarray]:
    """The others, which are linear in those `weights`."""
    side = features.count(m)
    corners, sides = steps_of(weights[:, side**2 :])
    return {"perturbations": weights[:, : side**2].reshape(-1, side, side), "corners": corners, "sides": sides}


def _of_mixtures(field: str, encoded: np.ndarray) -> np.ndarray:
    return np.take(getattr(mixtures(), field), encoded[:, 0].astype(int), axis=0)


def _ridges(encoded: np.ndarray) -> np.ndarray:
    """The strength of each draw's sharpest component, as far as its tails go."""
    families = _of_mixtures("families", encoded)
    sharpness = np.take([entry.sharpness for entry in FAMILIES.values()], families)
    return (sharpness * np.abs(held_coordinates(families, encoded[:, 2:])[:, :, 0])).max(1)


def at_limit(encoded: np.ndarray) -> np.ndarray:
    """For rows of `encode`, whether a coordinate of the first component lies beyond its axis, and so is held there."""
    flat = encoded.reshape(-1, encoded.shape[-1])
    held = held_coordinates(np.asarray(mixtures().families)[flat[:, 0].astype(int)], flat[:, 2:])
    return (held[:, 0] != flat[:, 2 : 2 + MOST_AXES]).any(1).reshape(encoded.shape[:-1])
