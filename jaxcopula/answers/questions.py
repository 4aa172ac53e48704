"""What a question is asked of, and the checks of its numbers."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import floats
from jaxcopula.checks import probability, storable
from jaxcopula.data.observations import Observations
from jaxcopula.draws.copula_draws import Sampled
from jaxcopula.margins.base import Margin

EXTRAPOLATE = (
    'to go beyond the data, fit with tails="pareto", or tails="gev" for block maxima, '
    "or margins= a pair of distributions (for a vine, one for each column)"
)


class Scaled(Protocol):
    """Any number of columns, with their margins under each draw."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def scales(self) -> list[Margin]: ...


class Fitted(Scaled, Sampled, Protocol):
    """Draws of a copula, with the margins that go with each and the rows behind them."""

    @property
    def names(self) -> tuple[str, str]: ...

    @property
    def observations(self) -> Observations | None: ...


class Questions(NamedTuple):
    """Two arrays of arguments, broadcast together and flattened."""

    first: np.ndarray
    second: np.ndarray
    shape: tuple[int, ...]
    draw: np.ndarray  # the position of every draw, as a column

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """From (chains, draws, questions) to (chains, draws, *shape)."""
        return values.reshape(values.shape[:2] + self.shape)


def questions(post: Sampled, first: np.ndarray, second: np.ndarray) -> Questions:
    first, second = np.broadcast_arrays(first, second)
    count = post.copula_draws.count
    require_answerable(first.size, count)
    return Questions(first.ravel(), second.ravel(), first.shape, np.arange(count)[:, None])


def require_answerable(values: int, draws: int) -> None:
    """Refuse a question that has no values, or too many to hold under every draw."""
    if not values:
        raise ValueError("the question is empty: give at least one value")
    storable("the answers at every draw", 16 * draws * values, "ask for fewer at once")


def checked_numbers(values: ArrayLike) -> np.ndarray:
    array = floats(values)
    if np.isnan(array).any():
        raise ValueError("thresholds, conditions and probabilities must be numbers, but one is missing (NaN)")
    return array


def checked_probabilities(values: ArrayLike) -> np.ndarray:
    array = checked_numbers(values)
    if not array.size:
        raise ValueError("the question is empty: give at least one value")
    for share in (array.min(), array.max()):
        probability("q", float(share))
    return array


def checked_thresholds(margin: Margin, values: ArrayLike, upper: bool) -> np.ndarray:
    array, (lowest, highest) = checked_numbers(values), margin.limits
    outside = np.isfinite(array) & (array > highest if upper else array < lowest) | margin.is_hidden(array)
    if outside.any():
        raise beyond_the_data(margin, array[outside][0])
    return array


def beyond_the_data(margin: Margin, value: float) -> ValueError:
    low, high = margin.limits
    cause = " (censoring hides the rest)" * bool(margin.hidden.any())
    return ValueError(
        f"the fit knows {margin.name!r} only from {low:g} to {high:g}{cause}, so it has no answer at or past "
        f"{value:g}; {EXTRAPOLATE}"
    )
