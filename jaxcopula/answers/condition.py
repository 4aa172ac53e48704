"""A condition on one column."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.questions import Fitted, beyond_the_data, checked_numbers
from jaxcopula.copulas.bases import Basis
from jaxcopula.margins.base import Span
from jaxcopula.tables.selection import locate


class Condition(NamedTuple):
    """The event that one column equals `value` or, if `above`, exceeds it."""

    axis: int
    value: np.ndarray
    above: bool

    @classmethod
    def parse(cls, post: Fitted, given: str | int | None, at: ArrayLike | None, above: ArrayLike | None) -> Self:
        stated = [value for value in (at, above) if value is not None]
        if given is None or len(stated) != 1:
            raise ValueError("a condition needs `given`, a column, and exactly one of `at` and `above`, its value")
        axis = locate(given, list(post.names))
        margin, value = post.scales[axis], checked_numbers(stated[0])
        low, high = margin.limits
        outside = value >= high if at is None else (value < low) | (value > high) | np.isinf(value)
        if outside.any():
            raise beyond_the_data(margin, value[outside][0])
        impossible = (margin.span(value)[0] >= 1).any() if at is None else not margin.supports(value)
        if impossible:
            raise ValueError(f"the condition has no probability under the margin of {margin.name!r}")
        return cls(axis, value, at is None)

    def span(self, post: Fitted, value: np.ndarray, draw: np.ndarray) -> Span:
        """The event on the copula's scale. A tied value is an interval there, and any other a point."""
        margin = post.scales[self.axis]
        reached = margin.cdf(value, draw)
        if self.above:
            return reached, np.ones_like(reached)
        return margin.cdf(value, draw, strict=True), reached

    def weights(self, basis: Basis, mass: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The other column's law, given that this one is in [low, high], as weights (b, points, size) on the basis."""
        given_first = np.swapaxes(mass, 1, 2) if self.axis else mass
        weights = basis.mean_pdf(low, high) @ given_first
        return weights / weights.sum(-1, keepdims=True)
