"""From what the kernel records to draws that no longer depend on how the prior is written."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxcopula.copulas.bases import Hats
from jaxcopula.shapes import features
from jaxcopula.shapes.basis import DeepHats
from jaxcopula.shapes.catalogue import SHAPES
from jaxcopula.shapes.draws import FAMILIES, ShapeDraws
from jaxcopula.smooth.allowances import corner_reach
from jaxcopula.smooth.constants import BLEND_SIZE, blends

# The size of the deep basis for ridges up to each strength. At each, a shape's tail is within 1% at p = 1e-4.
_SIZES = ((0.52, 73), (0.74, 97), (1.0, 145), (1.35, 201))
_LARGEST = 257
_FEW_ROWS, _FEW_ROWS_FACTOR = 250, 0.85  # their intervals are too wide for that last percent to matter


def encode(blend: Array, floor: Array, coordinates: Array, corners: Array, deviation: Array) -> Array:
    """One draw as one array. Single precision is far finer than any posterior."""
    return jnp.concatenate([x.astype(jnp.float32).ravel() for x in (blend, floor, coordinates, corners, deviation)])


def decode(recorded: np.ndarray, basis: Hats, turn: int, rows: float) -> ShapeDraws:
    """From a row of `encode` for each draw, for a data set with this `turn` and so many `rows`."""
    places, floor, coordinates, corners, deviations = np.split(recorded, np.cumsum([1, 1, BLEND_SIZE, 4]), axis=1)
    blend, coordinates = places[:, 0].astype(int), coordinates.astype(np.float64)
    shapes, mixed = np.asarray(blends().shapes)[blend], np.asarray(blends().scales)[blend, 4] > 0
    second_share = np.where(mixed, expit(coordinates[:, 4]), 0)

    families, parameters = np.zeros(shapes.shape, np.uint8), np.zeros((*shapes.shape, 3))
    ridge = np.zeros(len(blend))
    for part, own in enumerate([coordinates[:, :3], coordinates[:, 3:4]]):
        for place, shape in enumerate(SHAPES.values()):
            if not (chosen := shapes[:, part] == place).any():
                continue
            held = [np.clip(x, axis.first, axis.last) for x, axis in zip(own[chosen].T, shape.axes, strict=False)]
            values = np.transpose(shape.parameters(*held))
            families[chosen, part] = list(FAMILIES).index(shape.family)
            parameters[chosen, part, : values.shape[1]] = values
            ridge[chosen] = np.maximum(ridge[chosen], shape.sharpness * np.abs(held[0]))

    count = features.count(basis.size)
    return ShapeDraws(
        deep_basis(basis, float(np.median(ridge)) * (_FEW_ROWS_FACTOR if rows < _FEW_ROWS else 1)),
        basis.size,
        rows,
        float(corner_reach(rows)),
        turn,
        families,
        np.asarray(blends().turns, np.uint8)[blend],
        parameters,
        np.column_stack([second_share, floor]),
        deviations.reshape(-1, count, count),
        corners,
    )


def deep_basis(basis: Hats, strength: float) -> DeepHats:
    """One that is fine enough for a ridge of this strength, and for the deviations of `basis`."""
    size = next((size for limit, size in _SIZES if strength < limit), max(_LARGEST, 4 * basis.size + 1))
    return DeepHats(max(size, 2 * basis.size + 1), basis.order)
