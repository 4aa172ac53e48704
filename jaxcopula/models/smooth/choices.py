"""What a user knows beforehand, as arrays that go with the data, so that no choice is compiled on its own."""

from collections.abc import Sequence
from functools import lru_cache

import jax.numpy as jnp
import numpy as np

from jaxcopula.copulas import symmetries
from jaxcopula.families.names import UNROTATED, joined
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.prior import EXTREME_VALUE_FAMILIES, FOR_MAXIMA, MIXTURES
from jaxcopula.priors import Smooth


def under(prior: Smooth, data: Binned, maxima: bool = False) -> Binned:
    """The `data` with the choices of a `prior`, and of whether both columns are block `maxima`."""
    by_rotation = _favour(prior.families, maxima)
    favour = (by_rotation if isinstance(data.rotation, np.ndarray) else jnp.asarray(by_rotation))[data.rotation]
    return data._replace(favour=favour, departures=np.array(prior.departures))


@lru_cache(maxsize=64)
def _favour(families: Sequence[str] | None, maxima: bool) -> np.ndarray:
    """(8, mixtures), by the rotation that leads to the data."""
    names = np.array([_names(rotation) for rotation in symmetries.ALL])
    if families is None:
        return np.log(FOR_MAXIMA) * (maxima & np.isin(names, EXTREME_VALUE_FAMILIES))
    favour, log_weights = np.full(names.shape, -np.inf), np.log([mixture.weight for mixture in MIXTURES])
    for row, own in zip(favour, names, strict=True):
        for name in families:
            # Of the priors that one signed family has, the first is the broadest.
            places = np.flatnonzero(own == name)[: 1 if name in UNROTATED else None]
            row[places] = -log_weights[places] - np.log(len(places))
    return favour


def _names(rotation: int) -> list[str]:
    """Of each mixture that is a single family, once the `rotation` follows its own."""
    return [
        "" if second else joined(first.family, symmetries.DEGREES[symmetries.THEN[first.rotation, rotation]])
        for first, _, second, _ in MIXTURES
    ]
