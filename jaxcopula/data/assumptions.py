"""What is assumed of the margins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.data.observations import Observations

NAMES = ("empirical", "uniform", "rank", "histogram")


class Distribution(Protocol):
    """A continuous law, such as SciPy's. Its `support`, and its `ppf` or `icdf`, are used where it has them."""

    def cdf(self, x: np.ndarray, /) -> ArrayLike: ...


@dataclass(frozen=True, eq=False)
class Histogram:
    """Histogram margins on bins of your own, to pass as `margins`.

    Parameters
    ----------
    first, second : the increasing edges for each column, from first to last

    Examples
    --------
    >>> jc.Histogram([0, 1, 5], [-2, 2]).edges[0].tolist()
    [0.0, 1.0, 5.0]
    """

    first: ArrayLike
    second: ArrayLike

    def __post_init__(self) -> None:
        for edges in self.edges:
            if edges.ndim != 1 or len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
                raise ValueError("histogram edges must be at least two finite, increasing numbers")

    @property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        return np.asarray(self.first, np.float64), np.asarray(self.second, np.float64)


Margins = str | Histogram | Sequence[Distribution]


def margins_kind(margins: object) -> str:
    """One of `NAMES`, or "known" for a pair of distributions."""
    if isinstance(margins, str) and margins in NAMES:
        return margins
    if isinstance(margins, Histogram):
        return "histogram"
    if isinstance(margins, tuple | list) and len(margins) == 2 and all(hasattr(one, "cdf") for one in margins):
        if any(hasattr(one, "pmf") and not hasattr(one, "pdf") for one in margins):
            raise ValueError('known margins must be continuous; for discrete data use margins="rank"')
        return "known"
    raise ValueError(f"margins must be {', '.join(map(repr, NAMES))} or a pair of distributions, not {margins!r}")


def is_known(margins: Margins) -> bool:
    return margins_kind(margins) in ("uniform", "known")


def distributions(margins: Margins) -> Sequence[Distribution | None]:
    """The two known margins, where None is the uniform one."""
    return (None, None) if isinstance(margins, str | Histogram) else margins


def support(margin: Distribution | None) -> tuple[float, float]:
    """Of one known margin, where None is the uniform one."""
    if margin is None:
        return 0, 1
    return margin.support() if hasattr(margin, "support") else (-np.inf, np.inf)


def quantile_function(margin: object) -> Callable[[np.ndarray], np.ndarray] | None:
    """By either of SciPy's names for it, or None if the margin has none."""
    return getattr(margin, "ppf", None) or getattr(margin, "icdf", None)


def to_uniform(rows: Observations, margins: Margins) -> np.ndarray:
    """The rows on the copula's scale, under known margins."""
    columns = []
    for name, column, known in zip(rows.names, rows.values.T, distributions(margins), strict=True):
        low, high = support(known)
        outside = (column < low) | (column > high)
        if outside.any():
            raise ValueError(
                f"column {name!r} holds {column[outside][0]:g}, outside [{low:g}, {high:g}] where its known margin "
                "lies; leave `margins` out to use ranks"
            )
        columns.append(column if known is None else np.asarray(known.cdf(column), np.float64))
        if known is not None and not ((columns[-1] >= 0) & (columns[-1] <= 1)).all():
            raise ValueError(f"the margin of column {name!r} gave values outside [0, 1]; check its parameters")
    return np.stack(columns, axis=1)
