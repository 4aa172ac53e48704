"""Design events: the likeliest row among those that share a return period, and ensembles of the others."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import Floats
from jaxcopula._core.checks import MAX_ROWS, ModelWarning, probability, storable, warn, whole_number
from jaxcopula._core.display import Grid, as_html, as_text
from jaxcopula._core.seeds import HostSeed, generator
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers.answer import Answer, median_and_bounds
from jaxcopula.posterior.answers.isolines import Rays, one_period
from jaxcopula.posterior.answers.likeliest import LevelSet, level_set
from jaxcopula.posterior.answers.modes import Mode, preferred_first
from jaxcopula.posterior.answers.questions import EXTRAPOLATE, Sides
from jaxcopula.text import shortened

_OFF_PERIOD = np.log(1.15)  # beyond which ties are said to have moved an event's period
_ACROSS_A_STEP = np.array([0, -0.02, 0.02])  # along a ray


class DesignEvent(Answer):
    """An `Answer` with a value for each column or, from `design_events`, with a row of them for each period.

    Attributes
    ----------
    names : those of the columns
    period : as it was asked
    actual_period : that of the estimate, which differs where ties leave no row with the one that was asked
    others : (k, columns) any other modes of the density along the isoline; in a table, a list with those of each period
    note : what a reader should know of those, or of a peak at an end of the line
    """

    names: tuple[str, ...]
    period: Floats
    actual_period: Floats
    others: Any
    level: float

    def __repr__(self) -> str:
        return as_text([self.grid()])

    def _repr_html_(self) -> str:
        return as_html([self.grid()])

    def grid(self) -> Grid:
        bounds = [f"{50 * (1 + sign * self.level):g}%" for sign in (-1, 1)]
        rows = [["years", *(word for name in self.names for word in (shortened(name, 20), *bounds))]]
        numbers = np.stack([np.atleast_2d(part) for part in self], axis=-1).reshape(np.size(self.period), -1)
        rows += [
            [f"{years:,g}", *(f"{x:.5g}" for x in own)]
            for years, own in zip(np.ravel(self.period), numbers, strict=True)
        ]
        return Grid(rows, 0, self.note)

    def to_dict(self) -> dict[str, np.ndarray]:
        """Columns with an entry for each period, for a data frame or `write_csv`."""
        found = {"period": np.ravel(self.period), "actual_period": np.ravel(self.actual_period)}
        for axis, name in enumerate(self.names):
            found |= {name + end: np.atleast_2d(x)[:, axis] for end, x in zip(("", "_low", "_high"), self, strict=True)}
        return found

    @classmethod
    def stacked(cls, events: Sequence["DesignEvent"]) -> Self:
        estimate, low, high = np.array(events).swapaxes(0, 1)
        table = cls(estimate, low, high, np.stack([one.draws for one in events], axis=1))
        table.names, table.level, table.others = events[0].names, events[0].level, [one.others for one in events]
        table.period, table.actual_period = np.transpose([(one.period, one.actual_period) for one in events])
        table.note = "\n".join(f"{one.period:,g} years: {one.note}" for one in events if one.note)
        return table


def design_event(
    fit: Record,
    period: float,
    how: str = "and",
    *,
    per_year: float | None = None,
    side: Sides = "upper",
    level: float = 0.9,
) -> DesignEvent:
    """The likeliest row of values among those with this return period.

    Parameters
    ----------
    period : in years
    how, per_year, side, level : as for `return_period`

    Returns
    -------
    A `DesignEvent`. Its estimate is where the joint density is highest on the estimated isoline, leaving out atoms such
    as dry days. Its bounds are each column's, over every draw's own event. If the density has two modes or peaks at an
    end of the line, a warning and its `note` say so.

    Examples
    --------
    >>> from scipy import stats
    >>> post = jc.fit(stats.gumbel_r.ppf(jc.families.Gumbel(2.0).sample(60)), tails="gev")
    >>> event = post.design_event(100)
    >>> round(post.return_period(*event.estimate).estimate)
    100
    """
    [rays] = Rays.of(fit, [one_period(period)], how, per_year, side)
    event = _event(rays, probability("level", level))
    _warn_of(event)
    return event


def design_events(
    fit: Record,
    periods: ArrayLike = (10, 50, 100),
    how: str = "and",
    *,
    per_year: float | None = None,
    side: Sides = "upper",
    level: float = 0.9,
) -> DesignEvent:
    """A table of design events, by return period.

    Parameters
    ----------
    periods : in years
    how, per_year, side, level : as for `return_period`

    Returns
    -------
    A `DesignEvent` of three (periods, columns) arrays, which prints as a table and has `to_dict()`.

    Examples
    --------
    >>> from scipy import stats
    >>> post = jc.fit(stats.gumbel_r.ppf(jc.families.Gumbel(2.0).sample(60)), tails="gev")
    >>> post.design_events([10, 100]).estimate.shape
    (2, 2)
    """
    return table_of(Rays.of(fit, periods, how, per_year, side), level)


def table_of(asked: Sequence[Rays], level: float) -> DesignEvent:
    table = DesignEvent.stacked([_event(rays, probability("level", level)) for rays in asked])
    _warn_of(table)
    return table


def ensemble(
    fit: Record,
    period: float,
    n: int = 1000,
    how: str = "and",
    *,
    per_year: float | None = None,
    side: Sides = "upper",
    seed: HostSeed = 0,
) -> np.ndarray:
    """Events along the isoline, each as often as its density asks: a sample of the rows that have this return period.

    Parameters
    ----------
    period : in years
    n : how many events
    how, per_year, side : as for `return_period`
    seed : an integer, a JAX key or a NumPy generator

    Returns
    -------
    An array of shape (n, d) in the data's units. Like the design event, it leaves out atoms.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> x, y = post.ensemble(100, 50).T
    >>> print(np.allclose(post.return_period(x, y).estimate, 100, rtol=0.02))
    True
    """
    n, [rays] = whole_number("n", n, 1, MAX_ROWS), Rays.of(fit, [one_period(period)], how, per_year, side)
    storable("the ensemble", 48 * n * len(fit.names), "draw it in parts, with a seed for each")
    events = level_set(rays)
    rays.review(likeliest_points(events)[1])
    return _on_levels(rays, events.sample(n, generator(seed)))


def likeliest_points(events: LevelSet) -> tuple[list[Mode], np.ndarray]:
    """The modes with the preferred one first, and their rows in the data's units."""
    rays = events.rays
    if not (modes := events.modes()):
        raise ValueError(
            f"every event with this return period has a column at an atom, which has no density to compare: "
            f"{rays.largest_tie()}. Ask for a longer period"
        )
    modes = preferred_first(modes)
    offsets = np.array([mode.offsets for mode in modes])
    points = _on_levels(rays, rays.points(events.along(offsets) + _ACROSS_A_STEP[:, None], offsets))
    # Where the chance jumps, the side that is nearer to it counts. Elsewhere the root itself is the nearest.
    nearest = np.abs(rays.rarity(np.median(rays.chances_at(points[None]), 0))).argmin(0)
    return modes, points[nearest, np.arange(len(modes))]


def _event(rays: Rays, level: float) -> DesignEvent:
    events, fit = level_set(rays), rays.fit
    modes, points = likeliest_points(events)
    own, draw = events.own_points(modes[0]).T, np.arange(fit.copula_draws.count)
    draws = np.transpose([margin.quantile(u, draw) for margin, u in zip(fit.margins, own, strict=True)])
    _, low, high = median_and_bounds(draws, level)
    event = DesignEvent(points[0], np.minimum(low, points[0]), np.maximum(high, points[0]), draws)
    chances = rays.review(points[:1])
    event.names, event.level, event.others = fit.names, level, points[1:]
    event.period = rays.period
    event.actual_period = 1 / max(float(np.median(chances)) * rays.per_year, 1e-300)
    notes = ["The density peaks at an end of the isoline, and not between its ends."] * modes[0].at_end
    for mode, point in zip(modes[1:], points[1:], strict=True):
        place = f"{'at an end, ' * mode.at_end}at ({', '.join(f'{x:.4g}' for x in point)})"
        notes.append(
            f"The density has another mode {place}, {np.exp(mode.height - modes[0].height):.2g} times as high."
        )
    if abs(np.log(event.actual_period / event.period)) > _OFF_PERIOD:
        notes.append(f"No tied values have that return period; these have one of {event.actual_period:.3g} years.")
    event.note = " ".join(notes)
    return event


def _on_levels(rays: Rays, points: np.ndarray) -> np.ndarray:
    return np.stack([margin.level(points[..., axis]) for axis, margin in enumerate(rays.fit.margins)], axis=-1)


def _warn_of(event: DesignEvent) -> None:
    if np.isinf(np.array(event)).any():
        warn(f"a bound on the design event is outside the data, so infinite; {EXTRAPOLATE}", ModelWarning)
    if event.note:
        warn(
            f"this design event needs care, and `ensemble` shows the others on its isoline. {event.note}",
            ModelWarning,
        )
