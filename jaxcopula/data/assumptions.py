"""What is assumed of the margins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.names import listed, locate
from jaxcopula.data.dataset import Dataset

NAMES = ("empirical", "uniform", "rank", "histogram")


class Distribution(Protocol):
    """A continuous one, such as SciPy's. Its `support`, and its `ppf` or `icdf`, are used where it has them."""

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


def check_margins(margins: object) -> None:
    """Of two columns."""
    if margins_kind(margins) == "known":
        known = cast(Sequence[Distribution], margins)
        if len(known) != 2:
            raise _not_margins(margins)
        for which, margin in zip(("first", "second"), known, strict=True):
            require_continuous(margin, f"the {which} column")


def margins_kind(margins: object) -> str:
    """One of `NAMES`, or "known" for a distribution for each column."""
    if isinstance(margins, str) and margins in NAMES:
        return margins
    if isinstance(margins, Histogram):
        return "histogram"
    if isinstance(margins, tuple | list) and len(margins) >= 2 and all(hasattr(one, "cdf") for one in margins):
        return "known"
    raise _not_margins(margins)


def _not_margins(margins: object) -> ValueError:
    return ValueError(f"margins must be {', '.join(map(repr, NAMES))} or a pair of distributions, not {margins!r}")


def require_continuous(margin: Distribution, column: str) -> None:
    """And complete: a family whose parameters are still open is no margin. `column` says which it is."""
    if type(margin).__module__.startswith("numpyro"):
        raise ValueError(
            f"the margin of {column} is NumPyro's, and a fit takes SciPy's, such as scipy.stats.norm(0, 1); to use "
            "NumPyro's margins, put the copula in a NumPyro model with to_numpyro"
        )
    if isinstance(margin, type) or getattr(margin, "numargs", None):
        name = getattr(margin, "name", None) or getattr(margin, "__name__", "the family")
        shapes = getattr(margin, "shapes", None) or "..."
        raise ValueError(f"the margin of {column} has no parameters yet; pass {name}({shapes}) with their values")
    pmf, quantile = getattr(margin, "pmf", None), quantile_function(margin)
    if pmf and (not hasattr(margin, "pdf") or quantile and np.any(pmf(quantile(np.array([0.1, 0.5, 0.9]))))):
        raise ValueError(
            f'known margins must be continuous, and that of {column} is not; for discrete data use margins="rank"'
        )


def in_order(margins: Mapping[str, Distribution], names: Sequence[str]) -> list[Distribution]:
    """Known margins that were given by column."""
    placed = {locate(column, list(names)): margin for column, margin in margins.items()}
    if len(placed) < len(names):
        raise ValueError(f"margins needs a distribution for each of the columns {listed(names)}")
    return [placed[axis] for axis in range(len(names))]


def of_columns(margins: Margins, first: int, second: int) -> Margins:
    """Those of two columns, from a name or from a distribution for each."""
    return margins if isinstance(margins, str | Histogram) else (margins[first], margins[second])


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


def impossible(margin: Distribution | None, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Whether `x`, whose cdf is `u`, lies outside the support, which SciPy gives too wide for some families."""
    low, high = support(margin)
    outside, at_an_end = np.array((x < low) | (x > high)), ((u == 0) | (u == 1)) & (low < x) & (x < high)
    if at_an_end.any() and (logpdf := getattr(margin, "logpdf", None)):
        with np.errstate(all="ignore"):
            outside[at_an_end] = np.isneginf(logpdf(x[at_an_end]))
    return outside


def quantile_function(margin: object) -> Callable[[np.ndarray], np.ndarray] | None:
    """By either of SciPy's names for it, or None if the margin has none."""
    return getattr(margin, "ppf", None) or getattr(margin, "icdf", None)


def to_uniform(rows: Dataset, margins: Margins) -> np.ndarray:
    """The rows on the copula's scale, under known margins."""
    columns = []
    for name, column, known in zip(rows.names, rows.values.T, distributions(margins), strict=True):
        u = column if known is None else np.asarray(known.cdf(column), np.float64)
        if (outside := impossible(known, column, u)).any():
            low, high = support(known)
            declared = not low <= column[outside][0] <= high
            where = f"[{low:g}, {high:g}]" if declared else "the range"
            raise ValueError(
                f"column {name!r} holds {column[outside][0]:g}, outside {where} where its known margin lies "
                f"({outside.sum():,} such rows); check the margin's unit and column, or leave out `margins` for ranks"
            )
        if not ((u >= 0) & (u <= 1)).all():
            raise ValueError(f"the margin of column {name!r} gave values outside [0, 1]; check its parameters")
        columns.append(u)
    return np.stack(columns, axis=1)
