"""Which tail of each column a question is about."""

from collections.abc import Sequence

import numpy as np

from jaxcopula.checks import one_of
from jaxcopula.copulas.bases import Basis

Sides = str | Sequence[str]


def is_upper(side: object) -> bool:
    return one_of("side", side, ("upper", "lower")) == "upper"


def both_sides(side: Sides) -> tuple[bool, bool]:
    """Whether each column's is the upper one."""
    first, second = side if isinstance(side, tuple | list) and len(side) == 2 else (side, side)
    return is_upper(first), is_upper(second)


def beyond(u: np.ndarray, upper: bool) -> np.ndarray:
    """The probability on that side of `u`; and, as it is its own inverse, the way back."""
    return 1 - u if upper else u


def mass_beyond(basis: Basis, u: np.ndarray, upper: bool) -> np.ndarray:
    """That of each basis density."""
    return basis.survival(u) if upper else basis.cdf(u)
