"""The form that every answer takes, and the credible intervals and bands of draws."""

from collections.abc import Callable
from functools import cached_property
from itertools import islice
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import special

from jaxcopula._core.arrays import Floats, plain, read_only
from jaxcopula._core.checks import probability
from jaxcopula._core.display import Grid, as_html

Draws = np.ndarray | Callable[[], np.ndarray]  # the second, where they are too large or too slow to have at hand
Kind = Literal["median", "mean"]
_MOST_SHOWN = 60
# A mean and a median differ much by this share of the smaller and, around 0, also by this share of the interval.
_OF_THE_SMALLER, _OF_THE_WIDTH = 0.25, 0.1
SKEWED = "The posterior is skewed: a few extreme draws pull its mean away from its median."


class _Interval(NamedTuple):
    estimate: Floats
    low: Floats
    high: Floats


class Answer(_Interval):
    """An estimate and its equal-tailed credible interval: floats, or arrays shaped like the question.

    It unpacks into those three. It also has the posterior `median` and `mean`, and the `draws` behind them all.

    Attributes
    ----------
    kind : "median" or "mean", whichever the estimate is; None if it is neither, as a line or a design event is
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
    kind: Kind | None = None
    probability_infinite: Floats = 0.0
    note = ""

    def __new__(cls, estimate: Floats, low: Floats, high: Floats, draws: Draws | None = None) -> Self:
        answer = super().__new__(cls, estimate, low, high)
        answer._draws = draws
        return answer

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={value!r}" for name, value in self.shown().items())
        return "\n".join(filter(None, [f"Answer({parts})", self.caveat, self.note]))

    def _repr_html_(self) -> str:
        parts = self.shown()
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

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean. That of a return period is the period of the mean chance."""
        return plain(mean_of(self.draws))

    @property
    def caveat(self) -> str:
        """That the mean and the median differ much, if they do."""
        if self.kind is None:
            return ""
        mean, median, low, high = np.array([self.mean, self.median, self.low, self.high])
        with np.errstate(invalid="ignore"):
            gap = np.abs(mean - median)
            is_clear = (low >= 0) | (high <= 0) | (gap > _OF_THE_WIDTH * (high - low))
            is_large = np.isfinite(gap) & (gap > _OF_THE_SMALLER * np.minimum(np.abs(mean), np.abs(median)))
        return SKEWED * bool((is_clear & is_large).any())

    def shown(self) -> dict[str, Floats]:
        """What is printed: the estimate under the name of its `kind`, the bounds, and the other kind if it differs."""
        parts = {self.kind or "estimate": self.estimate, "low": self.low, "high": self.high}
        other = "mean" if self.kind == "median" else "median"
        return parts | ({other: getattr(self, other)} if self.caveat else {})

    @classmethod
    def of(cls, *parts: np.ndarray, draws: Draws | None = None, note: str = "") -> Self:
        """From an estimate and its bounds, of which those with no axes become floats."""
        estimate, low, high = map(plain, parts)
        answer = cls(estimate, low, high, draws)
        answer.note = note
        return answer

    @classmethod
    def summarised(cls, summaries: np.ndarray, kind: Kind, draws: Draws | None = None, note: str = "") -> Self:
        """From the median, the bounds and the mean, along a first axis. A mean that is not finite gives way."""
        median, low, high, mean = summaries
        is_mean = np.isfinite(mean) & (kind == "mean")
        answer = cls.of(np.select([is_mean], [mean], median), low, high, draws=draws, note=note)
        answer.kind = "median" if not is_mean.any() else "mean" if is_mean.all() else None
        answer.median, answer.mean = plain(median), plain(mean)
        return answer

    @classmethod
    def from_draws(cls, draws: np.ndarray, level: float, kind: Kind = "mean") -> Self:
        """The mean or the median, and the interval, of `draws` (chains, draws, ...)."""
        flat = draws.reshape(-1, *draws.shape[2:])
        return cls.summarised(summaries_of(flat, level), kind, flat)

    @classmethod
    def of_levels(cls, draws: np.ndarray, level: float, every: Draws | None = None, note: str = "") -> Self:
        """The `median_and_bounds` of `draws`, which may be only some of `every` draw."""
        summaries = np.array([*median_and_bounds(draws, level), mean_of(draws)])
        return cls.summarised(summaries, "median", draws if every is None else every, note)


def mean_of(draws: np.ndarray) -> np.ndarray:
    """Over the first axis. It is NaN where draws are infinite both ways."""
    with np.errstate(invalid="ignore"):
        return np.mean(draws, axis=0)


def summaries_of(draws: np.ndarray, level: float) -> np.ndarray:
    """The median, the bounds and the mean, over the first axis."""
    tail = (1 - probability("level", level)) / 2
    return np.array([*_quantiles(draws, 0.5, tail, 1 - tail), mean_of(draws)])


def pointwise(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The equal-tailed interval of each quantity, from `draws` (chains, draws, ...)."""
    tail = (1 - probability("level", level)) / 2
    low, high = _quantiles(draws.reshape(-1, *draws.shape[2:]), tail, 1 - tail)
    return low, high


def _quantiles(draws: np.ndarray, *shares: float) -> np.ndarray:
    """Sorting each quantity's draws side by side is several times quicker than `np.quantile` across them."""
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 0, -1)))
    places = np.array(shares) * (ordered.shape[-1] - 1)
    below, above = ordered[..., np.floor(places).astype(int)], ordered[..., np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        found = np.where(below == above, below, below + (above - below) * (places % 1))
    return np.moveaxis(np.where(np.isnan(ordered[..., -1:]), np.nan, found), -1, 0)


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
