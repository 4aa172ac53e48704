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

# The rotation that takes the upper corner to that of both columns' extremes, by whether each column is of minima.
_DEGREES: dict[tuple[bool, ...], int] = {(False, False): 0, (True, False): 90, (True, True): 180, (False, True): 270}


def under(prior: Smooth, data: Binned, minima: tuple[bool, ...] = ()) -> Binned:
    """The `data` with the choices of a `prior`. For each column of block extremes, `minima` says which they are."""
    by_rotation = _favour(prior.families, _DEGREES.get(minima))
    favour = (by_rotation if isinstance(data.rotation, np.ndarray) else jnp.asarray(by_rotation))[data.rotation]
    return data._replace(favour=favour, departures=np.array(prior.departures))


@lru_cache(maxsize=64)
def _favour(families: Sequence[str] | None, degrees: int | None) -> np.ndarray:
    """(8, mixtures), by the rotation that leads to the data. Extreme-value copulas are favoured at `degrees`."""
    names = np.array([_names(rotation) for rotation in symmetries.ALL])
    if families is None:
        favoured = [] if degrees is None else [joined(name, degrees) for name in EXTREME_VALUE_FAMILIES]
        return np.log(FOR_MAXIMA) * np.isin(names, favoured)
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
