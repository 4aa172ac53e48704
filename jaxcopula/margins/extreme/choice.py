"""The `tails` and `bounds` arguments."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.names import locate
from jaxcopula.margins.support import Bounds, Limits, checked_limits

SIGNS = {"upper": 1, "lower": -1}
Value = TypeVar("Value")


class ShapePrior(Protocol):
    def ppf(self, q: np.ndarray, /) -> ArrayLike: ...


@dataclass(frozen=True)
class Pareto:
    """Generalised Pareto tails with thresholds or a prior of your own, to pass as `tails`.

    Parameters
    ----------
    upper, lower : a threshold in the data's units; None to have it chosen, or False to leave that end empirical
    shape : the prior of each tail's shape, as a continuous SciPy distribution; or a number, to fix it

    Examples
    --------
    >>> data = np.random.default_rng(0).gumbel(size=(300, 2))
    >>> post = jc.fit(data, tails=(jc.Pareto(upper=1.5, lower=False), None))
    >>> [(tail.column, tail.side, tail.threshold) for tail in post.tails]
    [('x', 'upper', 1.5)]
    """

    upper: float | None = None
    lower: float | None = None
    shape: ShapePrior | float | None = None

    def __post_init__(self) -> None:
        for side in SIGNS:
            value = getattr(self, side)
            number = isinstance(value, numbers.Real) and value is not True and math.isfinite(value)
            if not (value is None or number):
                raise ValueError(f"the {side} threshold must be a finite number, None or False, not {value!r}")
        if self.upper is False and self.lower is False:
            raise ValueError("Pareto needs at least one tail; use None for a column that stays empirical")
        _check_shape(self.shape)


@dataclass(frozen=True)
class GEV:
    """A generalised extreme-value distribution for a column of block maxima or minima, to pass as `tails`.

    Parameters
    ----------
    minima : True for a column such as annual low flows
    shape : its prior, as a continuous SciPy distribution; or a number to fix it, such as 0 for Gumbel's distribution.
        A positive shape is a heavy tail, which for minima is the lower one.

    Examples
    --------
    >>> from scipy import stats
    >>> peaks = np.random.default_rng(0).gumbel(size=30)
    >>> [tail] = jc.fit_margin(peaks, tails=jc.GEV(shape=stats.uniform(0, 0.3))).tails
    >>> print(0 <= tail.shape.min() < tail.shape.max() <= 0.3)
    True
    """

    minima: bool = False
    shape: ShapePrior | float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.minima, bool | np.bool_):
            raise ValueError(f"minima must be True or False, not {self.minima!r}")
        _check_shape(self.shape)


def shape_quantiles(prior: Any, levels: np.ndarray) -> np.ndarray:
    if isinstance(prior, numbers.Real):
        return np.full(len(levels), float(prior))
    return np.asarray((getattr(prior, "ppf", None) or prior.icdf)(levels), np.float64)  # SciPy's two names


def _check_shape(prior: object) -> None:
    try:
        sound = prior is None or np.isfinite(shape_quantiles(prior, np.array([0.1, 0.9]))).sum() == 2
    except (AttributeError, TypeError, ValueError):
        sound = False
    if not sound or isinstance(prior, bool):
        raise ValueError(f"shape must be a number, or a distribution such as stats.norm(0.1, 0.15); not {prior!r}")


NAMED: dict[str, Pareto | GEV] = {"gev": GEV(), "gev-minima": GEV(minima=True), "pareto": Pareto()}
Choice = str | Pareto | GEV | None
Tails = Choice | Sequence[Choice] | Mapping[str, Choice]


class ForTable(dict[str, Value]):
    """A choice for every column of a wide table, of which each pair takes its own."""


def check_tails(tails: Tails, bounds: Bounds = None) -> None:
    """As far as is possible without the columns' names."""
    for choice in _each(tails, not isinstance(tails, tuple | list | Mapping)):
        if not (isinstance(choice, Pareto | GEV | None) or (isinstance(choice, str) and choice in NAMED)):
            raise ValueError(
                f'tails must be "gev", "gev-minima", "pareto", a GEV, a Pareto or None, or one for each column; '
                f"not {choice!r}"
            )
    if bounds is not None and tails is None:
        raise ValueError("bounds= limits the margins where they go beyond the data, so it needs tails=")
    for limits in _each(bounds, _is_one_pair(bounds)):
        if limits is not None:
            checked_limits(limits)


def tails_by_column(tails: Tails, names: Sequence[str]) -> list[Pareto | GEV | None]:
    chosen = _by_column(tails, isinstance(tails, str | Pareto | GEV | None), names, "tails has {} choices")
    return [NAMED[choice] if isinstance(choice, str) else choice for choice in chosen]


def bounds_by_column(bounds: Bounds, names: Sequence[str]) -> list[Limits | None]:
    return _by_column(bounds, _is_one_pair(bounds), names, "bounds has {} entries")


def for_table(tails: Tails, bounds: Bounds, names: Sequence[str]) -> dict[str, Any]:
    """The two arguments, in a form that serves any pair of these columns."""
    chosen: dict[str, Sequence[object]] = {
        "tails": tails_by_column(tails, names),
        "bounds": bounds_by_column(bounds, names),
    }
    return {} if tails is None else {key: ForTable(zip(names, own, strict=True)) for key, own in chosen.items()}


def _is_one_pair(bounds: Any) -> bool:
    several = isinstance(bounds, tuple | list | np.ndarray) and any(np.ndim(each) for each in bounds)
    return not (several or isinstance(bounds, Mapping))


def _each(given: Any, shared: bool) -> list[Any]:
    return [given] if shared else list(given.values() if isinstance(given, Mapping) else given)


def _by_column(given: Any, shared: bool, names: Sequence[str], counted: str) -> list[Any]:
    if shared:
        return [given] * len(names)
    if isinstance(given, ForTable):
        return [given[name] for name in names]
    if isinstance(given, Mapping):
        chosen = {locate(column, list(names)): choice for column, choice in given.items()}
        return [chosen.get(place) for place in range(len(names))]
    if len(given) != len(names):
        raise ValueError(f"{counted.format(len(given))} for {len(names)} columns")
    return list(given)
