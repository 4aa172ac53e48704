"""A condition on one column."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.questions import Scaled, beyond_the_data, checked_numbers
from jaxcopula.copulas.bases import Basis
from jaxcopula.margins.base import Span
from jaxcopula.tables.selection import locate


class Condition(NamedTuple):
    """The event that one column is "at" `value`, "above" it, or "below" it, which includes the value itself."""

    axis: int
    value: np.ndarray
    kind: str

    @classmethod
    def parse(cls, post: Scaled, given: str | int | None, **values: ArrayLike | None) -> Self:
        """`values` are the arguments `at`, `above` and `below`."""
        stated = {kind: value for kind, value in values.items() if value is not None}
        if given is None or len(stated) != 1:
            raise ValueError("a condition needs `given`, a column, and exactly one of `at`, `above` and `below`")
        [(kind, stated_value)] = stated.items()
        axis = locate(given, list(post.names))
        margin, value = post.scales[axis], checked_numbers(stated_value)
        low, high = margin.limits
        outside = {"at": (value < low) | (value > high) | np.isinf(value), "above": value >= high, "below": value < low}
        if (unknown := outside[kind] | margin.is_hidden(value)).any():
            raise beyond_the_data(margin, value[unknown][0])
        start, end = margin.span(value)
        impossible = {"at": not margin.supports(value), "above": (start >= 1).any(), "below": (end <= 0).any()}
        if impossible[kind]:
            raise ValueError(f"the condition has no probability under the margin of {margin.name!r}")
        return cls(axis, value, kind)

    def span(self, post: Scaled, value: np.ndarray, draw: np.ndarray) -> Span:
        """The event on the copula's scale. A tied value is an interval there, and any other a point."""
        margin = post.scales[self.axis]
        reached = margin.cdf(value, draw)
        if self.kind == "above":
            return reached, np.ones_like(reached)
        return margin.cdf(value, draw, strict=True) if self.kind == "at" else np.zeros_like(reached), reached

    def weights(self, basis: Basis, mass: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The other column's law, given that this one is in [low, high], as weights (b, points, size) on the basis."""
        given_first = np.swapaxes(mass, 1, 2) if self.axis else mass
        weights = basis.mean_pdf(low, high) @ given_first
        return weights / weights.sum(-1, keepdims=True)
