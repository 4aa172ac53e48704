"""The form that every answer takes, and the credible intervals and bands of draws."""

from collections.abc import Callable
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from jaxcopula._core.arrays import Floats, plain, read_only
from jaxcopula._core.checks import probability
from jaxcopula._core.display import Grid, as_html

Draws = np.ndarray | Callable[[], np.ndarray]  # the second, where they are too large or too slow to have at hand
_MOST_SHOWN = 60
SKEWED = (
    "The median is shown first: a few extreme draws put the estimate, which averages them all, outside its interval."
)


class _Interval(NamedTuple):
    estimate: Floats
    low: Floats
    high: Floats


class Answer(_Interval):
    """An estimate and its equal-tailed credible interval: floats, or arrays shaped like the question.

    It unpacks into those three. It also has the posterior `median`, and the `draws` behind them all.

    Attributes
    ----------
    probability_infinite : for a mean or a shortfall, the posterior probability that it is infinite
    note : anything else that a reader should know, which is printed with it

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> estimate, low, high = stressed = post.quantile(0.9, of="y", above={"x": 0.9})
    >>> rise = stressed.draws - post.quantile(0.9, of="y").draws
    >>> print(np.quantile(rise, 0.05) > 0)
    True
    """

    _draws: Draws | None = None
    _is_mean = False
    probability_infinite: Floats = 0.0
    note = ""

    def __new__(cls, estimate: Floats, low: Floats, high: Floats, draws: Draws | None = None) -> Self:
        answer = super().__new__(cls, estimate, low, high)
        answer._draws = draws
        return answer

    def __repr__(self) -> str:
        parts = f"median={self.median!r}, " if self.caveat else f"estimate={self.estimate!r}, "
        parts += f"low={self.low!r}, high={self.high!r}" + f", estimate={self.estimate!r}" * bool(self.caveat)
        return "\n".join(filter(None, [f"Answer({parts})", self.caveat, self.note]))

    def _repr_html_(self) -> str:
        parts = {"median": self.median} if self.caveat else {}
        parts |= self._asdict()
        places = list(islice(np.ndindex(np.shape(self.estimate)), _MOST_SHOWN))
        rows = [
            [", ".join(map(str, place)), *(f"{np.asarray(x)[place]:.5g}" for x in parts.values())] for place in places
        ]
        more = f"These are the first {len(places)} of {np.size(self.estimate):,}." * (
            len(places) < np.size(self.estimate)
        )
        return as_html([Grid([["", *parts], *rows], footnote=more), self.caveat, self.note])

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_draws": None if self._draws is None else self.draws}

    @cached_property
    def draws(self) -> np.ndarray:
        """Its value under each draw, along a first axis. In all the answers of a fit, entry i is from `draw(i)`."""
        if self._draws is None:
            raise ValueError("this answer was made from three numbers, so it has no draws")
        return read_only((self._draws() if callable(self._draws) else self._draws).view())

    @cached_property
    def median(self) -> Floats:
        """The posterior median."""
        with np.errstate(invalid="ignore"):
            return plain(np.median(self.draws, axis=0))

    @property
    def caveat(self) -> str:
        """Why to read the `median` first, if the estimate is a mean that lies outside its own interval."""
        estimate, low, high = np.array(self)
        with np.errstate(invalid="ignore"):
            within = (low - 1e-9 * np.abs(low) <= estimate) & (estimate <= high + 1e-9 * np.abs(high))
        return SKEWED if self._is_mean and not (within | (estimate == low)).all() else ""

    @classmethod
    def of(
        cls,
        *parts: np.ndarray,
        draws: Draws | None = None,
        median: np.ndarray | None = None,
        is_mean: bool = False,
        note: str = "",
    ) -> Self:
        """From three arrays, of which those with no axes become floats."""
        estimate, low, high = map(plain, parts)
        answer = cls(estimate, low, high, draws)
        answer._is_mean, answer.note = is_mean, note
        if median is not None:
            answer.median = plain(median)
        return answer

    @classmethod
    def from_draws(cls, draws: np.ndarray, level: float) -> Self:
        """The mean and the interval of `draws` (chains, draws, ...)."""
        return cls.of(
            draws.mean((0, 1)), *pointwise(draws, level), draws=draws.reshape(-1, *draws.shape[2:]), is_mean=True
        )


def pointwise(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The equal-tailed interval of each quantity, from `draws` (chains, draws, ...)."""
    tail = (1 - probability("level", level)) / 2
    # Sorting each quantity's draws side by side is several times quicker than `np.quantile` across them.
    ordered = np.ascontiguousarray(np.moveaxis(draws.reshape(-1, *draws.shape[2:]), 0, -1))
    ordered = np.sort(ordered)
    places = np.array([tail, 1 - tail]) * (ordered.shape[-1] - 1)
    below, above = ordered[..., np.floor(places).astype(int)], ordered[..., np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        found = np.where(below == above, below, below + (above - below) * (places % 1))
    low, high = np.moveaxis(np.where(np.isnan(ordered[..., -1:]), np.nan, found), -1, 0)
    return low, high


def median_and_bounds(draws: np.ndarray, level: float) -> np.ndarray:
    """Over the first axis alone. Without interpolation, ordinal answers stay levels and infinite ones make no NaN."""
    tail = (1 - probability("level", level)) / 2
    return np.quantile(draws, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf")


def simultaneous_band(draws: np.ndarray, level: float, error: Floats = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The pointwise band, stretched about the median until a share `level` of the draws lie wholly inside.

    It also makes room for a normal `error`, of that standard deviation, which the draws do not show.
    """
    low, high = pointwise(draws, level)
    median = np.median(draws, axis=(0, 1))
    below, above = median - low, high - median
    reach = np.maximum(np.where(draws < median, below, above), 1e-12)  # the floor is for rounding on the edges
    stretch = (np.abs(draws - median) / reach).reshape(*draws.shape[:2], -1).max(-1)
    factor = max(1, np.quantile(stretch, level, method="higher"))
    room = special.ndtri((1 + level) / 2) * error
    return median - np.hypot(factor * below, room), median + np.hypot(factor * above, room)
