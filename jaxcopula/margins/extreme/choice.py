"""The `tails` argument."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from jaxcopula._core.names import locate

SIGNS = {"upper": 1, "lower": -1}


@dataclass(frozen=True)
class Pareto:
    """Generalised Pareto tails with thresholds of your own, to pass as `tails`.

    Parameters
    ----------
    upper, lower : a threshold in the data's units; None to have it chosen, or False to leave that end empirical

    Examples
    --------
    >>> data = np.random.default_rng(0).gumbel(size=(300, 2))
    >>> post = jc.fit(data, tails=(jc.Pareto(upper=1.5, lower=False), None))
    >>> [(tail.column, tail.side, tail.threshold) for tail in post.tails]
    [('x', 'upper', 1.5)]
    """

    upper: float | None = None
    lower: float | None = None

    def __post_init__(self) -> None:
        for side in SIGNS:
            value = getattr(self, side)
            number = isinstance(value, numbers.Real) and value is not True and math.isfinite(value)
            if not (value is None or number):
                raise ValueError(f"the {side} threshold must be a finite number, None or False, not {value!r}")
        if self.upper is False and self.lower is False:
            raise ValueError("Pareto needs at least one tail; use None for a column that stays empirical")


Choice = str | Pareto | None
Tails = Choice | Sequence[Choice] | Mapping[str, Choice]


class ForTable(dict[str, Choice]):
    """A choice for every column of a wide table, of which each pair takes its own."""

    @classmethod
    def of(cls, tails: Tails, names: Sequence[str]) -> Self:
        return cls(zip(names, by_column(tails, names), strict=True))


def check_tails(tails: Tails) -> None:
    """As far as is possible without the columns' names."""
    several = tails.values() if isinstance(tails, Mapping) else tails if isinstance(tails, tuple | list) else [tails]
    for choice in several:
        if not (
            choice is None or isinstance(choice, Pareto) or (isinstance(choice, str) and choice in ("gev", "pareto"))
        ):
            raise ValueError(f'tails must be "gev", "pareto", a Pareto or None, or one for each column; not {choice!r}')


def by_column(tails: Tails, names: Sequence[str]) -> list[Choice]:
    if isinstance(tails, ForTable):
        return [tails[name] for name in names]
    if isinstance(tails, Mapping):
        chosen = {locate(column, list(names)): choice for column, choice in tails.items()}
        return [chosen.get(place) for place in range(len(names))]
    if isinstance(tails, str | Pareto | None):
        return [tails] * len(names)
    if len(tails) != len(names):
        raise ValueError(f"tails has {len(tails)} choices for {len(names)} columns")
    return list(tails)
