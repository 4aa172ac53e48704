"""What a risk measure is taken of: a column, or a function of both."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.questions import Fitted
from jaxcopula.answers.scenarios import Rows, used_draws
from jaxcopula.answers.sides import beyond, mass_beyond
from jaxcopula.copulas.bases import Basis
from jaxcopula.tables.selection import locate

Of = str | int | Callable[[np.ndarray, np.ndarray], ArrayLike]
_FAR, _FARTHER = 2.0**-36, 2.0**-48  # tail probabilities that are exact beside 1
_NEAR, _NEARER = 1e-5, 1e-8


class Values(NamedTuple):
    """An outcome at some rows, under three views of those that lie beyond the data. Without such rows, all are one."""

    held: np.ndarray  # with the rows held within the data's range
    open: np.ndarray  # with them infinitely far out, where the function allows it
    stretched: np.ndarray  # the same where that is finite, and otherwise with them twice as far from the median


class Outcome(NamedTuple):
    function: Callable[[np.ndarray, np.ndarray], ArrayLike]
    only: int | None  # the column, if it is one
    name: str
    limits: np.ndarray  # (2, 2) within which each margin is known
    stretched: np.ndarray

    @classmethod
    def parse(cls, post: Fitted, of: Of) -> Self:
        limits = np.array([margin.limits for margin in post.scales])
        medians = np.array([margin.quantile(np.array([0.5]), np.array(0)) for margin in post.scales])
        stretched = 2 * limits - np.clip(medians, limits[:, :1], limits[:, 1:])
        if callable(of):
            return cls(of, None, "the function", limits, stretched)
        axis = locate(of, list(post.names))
        return cls(lambda x, y: y if axis else x, axis, repr(post.names[axis]), limits, stretched)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # some rows are far out on purpose
            values = np.asarray(self.function(x.copy(), y.copy()), np.float64)
        if values.shape != x.shape:
            raise ValueError(f"the function must give one number for each pair in two arrays, not shape {values.shape}")
        return values

    def values(self, rows: Rows) -> Values:
        x, y = np.clip(rows.x, *self.limits[0]), np.clip(rows.y, *self.limits[1])
        held = self.at(x, y)
        if (undefined := np.flatnonzero(np.isnan(held))).size:
            likeliest = undefined[rows.weights[undefined].argmax()]
            raise ValueError(
                f"the function gives NaN at x = {x[likeliest]:g}, y = {y[likeliest]:g}, which the fit holds possible"
            )
        if not (np.isinf(rows.x).any() or np.isinf(rows.y).any()):
            return Values(held, held, held)
        far = self.at(rows.x, rows.y)
        doubled = self.at(np.clip(rows.x, *self.stretched[0]), np.clip(rows.y, *self.stretched[1]))
        stretched = np.where(np.isfinite(far), far, np.where(np.isnan(doubled), held, doubled))
        return Values(held, np.where(np.isnan(far), held, far), stretched)

    def diverges(self, post: Fitted) -> tuple[np.ndarray, np.ndarray]:
        """Under each of the `used_draws`, whether the outcome's negative part has an infinite mean, and its positive.

        No simulation can show that. It is so where the outcome grows as fast as the probability falls, toward a side of
        the square or into a corner.
        """
        used = used_draws(post)[:, None]
        negative, positive = np.zeros((2, len(used)), bool)
        for first, second in ((a, b) for a in (None, False, True) for b in (None, False, True)):
            columns = []
            for margin, limits, upper in zip(post.scales, self.limits, (first, second), strict=True):
                u = np.full(2, 0.5) if upper is None else beyond(np.array([_FAR, _FARTHER]), upper)
                columns.append(np.clip(margin.quantile(u, used), *limits) + np.zeros((len(used), 2)))
            far, farther = self.at(*(column.ravel() for column in columns)).reshape(-1, 2).T
            with np.errstate(all="ignore"):
                growth = np.where(np.isinf(farther), np.inf, np.log(np.abs(farther / far)) / np.log(_FAR / _FARTHER))
            steep = (growth > 0.999) & (far != 0)
            if first is not None and second is not None and steep.any():
                steep &= growth > _tail_order(post, first, second)[used[:, 0]] - 0.001
            negative, positive = negative | steep & (farther < 0), positive | steep & (farther > 0)
        return negative, positive


def _tail_order(post: Fitted, first: bool, second: bool) -> np.ndarray:
    """Under each draw, the power of p at which the mass of a corner falls: 1 if it is tail dependent."""

    def masses(basis: Basis, mass: np.ndarray) -> np.ndarray:
        rows, columns = (mass_beyond(basis, beyond(np.array([_NEAR, _NEARER]), up), up) for up in (first, second))
        return np.maximum((rows @ mass * columns).sum(-1), 1e-300)

    near, nearer = post.copula_draws.evaluate(masses).reshape(-1, 2).T
    return np.where(nearer > 1e-300, np.log(near / nearer) / np.log(_NEAR / _NEARER), np.inf)
