"""What a risk measure is taken of: a column, or a function of several."""

from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.scenarios import Corner, Law, Rows, used_draws
from jaxcopula.answers.sides import beyond
from jaxcopula.tables.selection import locate

Of = str | int | Callable[..., ArrayLike]
_FAR, _FARTHER = 2.0**-36, 2.0**-48  # tail probabilities that are exact beside 1
_NEAR, _NEARER = 1e-5, 1e-8


class Values(NamedTuple):
    """An outcome at some rows, under three views of those that lie beyond the data. Without such rows, all are one."""

    held: np.ndarray  # with the rows held within the data's range
    open: np.ndarray  # with them infinitely far out, where the function allows it
    stretched: np.ndarray  # the same where that is finite, and otherwise with them twice as far from the median

    def unknown(self, rows: Rows, sign: int) -> float:
        """The chance of a row whose outcome may be any amount out on that side.

        In a wide table some column is often past its data without deciding much, so there only the worst one counts.
        """
        endless = rows.weights * (sign * self.open == np.inf)
        return float(endless.sum() if len(rows.columns) == 2 else (np.isinf(rows.columns) @ endless).max())


class Outcome(NamedTuple):
    function: Callable[..., ArrayLike]  # of an array for each column
    only: int | None  # the column, if it is one
    name: str
    labels: tuple[str, ...]  # of the function's arguments
    limits: np.ndarray  # (2, columns, 1) within which each margin is known
    stretched: np.ndarray

    @classmethod
    def parse(cls, law: Law, of: Of) -> Self:
        limits = np.array([margin.limits for margin in law.scales]).T[..., None]
        medians = np.array([margin.quantile(np.array([0.5]), np.array(0)) for margin in law.scales])
        stretched = 2 * limits - np.clip(medians, *limits)
        labels = ("x", "y") if len(law.names) == 2 else law.names
        if callable(of):
            return cls(of, None, "the function", labels, limits, stretched)
        axis = locate(of, list(law.names))
        return cls(lambda *columns: columns[axis], axis, repr(law.names[axis]), labels, limits, stretched)

    def at(self, columns: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # some rows are far out on purpose
            values = np.asarray(self.function(*columns.copy()), np.float64)
        if values.shape != columns.shape[1:]:
            rows = columns.shape[1]
            raise ValueError(
                f"the function must give one number for each row, so {rows:,} here, not shape {values.shape}"
            )
        return values

    def values(self, rows: Rows) -> Values:
        within = np.clip(rows.columns, *self.limits)
        held = self.at(within)
        if (undefined := np.flatnonzero(np.isnan(held))).size:
            likeliest = within[:, undefined[rows.weights[undefined].argmax()]]
            where = ", ".join(f"{label} = {value:g}" for label, value in zip(self.labels, likeliest, strict=True))
            raise ValueError(f"the function gives NaN at {where}, which the fit holds possible")
        if not np.isinf(rows.columns).any():
            return Values(held, held, held)
        far, doubled = self.at(rows.columns), self.at(np.clip(rows.columns, *self.stretched))
        stretched = np.where(np.isfinite(far), far, np.where(np.isnan(doubled), held, doubled))
        return Values(held, np.where(np.isnan(far), held, far), stretched)

    def diverges(self, law: Law) -> tuple[np.ndarray, np.ndarray]:
        """Under each of the `used_draws`, whether the outcome's negative part has an infinite mean, and its positive.

        No simulation can show that. It is so where the outcome grows as fast as the probability falls, toward a side of
        the square or into a corner.
        """
        used = used_draws(law)

        def quantiles(u: np.ndarray) -> np.ndarray:
            found = [(margin.quantile(u, used[:, None]) + np.zeros((len(used), 2))).ravel() for margin in law.scales]
            return np.clip(found, *self.limits)

        middle = quantiles(np.full(2, 0.5))
        ends = {upper: quantiles(beyond(np.array([_FAR, _FARTHER]), upper)) for upper in (False, True)}
        negative, positive = np.zeros((2, len(used)), bool)
        for corner in _directions(len(law.names)):
            columns = np.array([ends[corner[axis]][axis] if axis in corner else own for axis, own in enumerate(middle)])
            far, farther = self.at(columns).reshape(-1, 2).T
            with np.errstate(all="ignore"):
                growth = np.where(np.isinf(farther), np.inf, np.log(np.abs(farther / far)) / np.log(_FAR / _FARTHER))
            steep = (growth > 0.999) & (far != 0) & ~np.where(farther < 0, negative, positive)
            if len(corner) > 1 and steep.any():
                steep &= growth > _tail_order(law, corner)[used] - 0.001
            negative, positive = negative | steep & (farther < 0), positive | steep & (farther > 0)
        return negative, positive


def _directions(columns: int) -> Iterator[Corner]:
    """Each end of one column, each corner of two, and the two in which all agree."""
    for count in (1, 2):
        for axes, uppers in product(combinations(range(columns), count), product((False, True), repeat=count)):
            yield dict(zip(axes, uppers, strict=True))
    if columns > 2:
        yield from (dict.fromkeys(range(columns), upper) for upper in (False, True))


def _tail_order(law: Law, corner: Corner) -> np.ndarray:
    """Under each draw, the power of p at which the mass of a corner falls: 1 if it is tail dependent."""
    near, nearer = np.maximum(law.corner_masses(corner, np.array([_NEAR, _NEARER])), 1e-300).T
    return np.where(nearer > 1e-300, np.log(near / nearer) / np.log(_NEAR / _NEARER), np.inf)
