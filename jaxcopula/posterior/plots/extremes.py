"""Pictures of rare events, in the data's units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.checks import probability
from jaxcopula._core.names import locate
from jaxcopula.models.record import PairRecord, Record
from jaxcopula.posterior.answers.answer import median_and_bounds
from jaxcopula.posterior.answers.isolines import design_event, isoline
from jaxcopula.posterior.answers.questions import Sides, beyond, checked_numbers, checked_rate, is_upper, uppers_of
from jaxcopula.posterior.plots.drawing import BLUE, axes_or_new, dots, labelled, thinned
from jaxcopula.posterior.rows import plotting_positions, shown_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVENTS = {"and": "both", "or": "either", "kendall": "Kendall"}


def return_periods(
    post: PairRecord,
    periods: ArrayLike = (10, 100, 1000),
    how: str = "and",
    *,
    per_year: float = 1,
    side: Sides = "upper",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The isolines of some return periods over the data, each with its band and its design event.

    Parameters
    ----------
    periods : in years
    how, per_year, side, level : as for `isoline`
    ax : the axes to draw on; by default those of a new figure

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> post.plot_return_periods([100]).get_title()
    'Return periods (both), with 90% bands'
    """
    years = np.unique(checked_numbers(periods)).tolist()
    if not years:
        raise ValueError("give at least one period")
    lines = [isoline(post, one, how, per_year=per_year, side=side, level=level) for one in years]
    ax = axes_or_new(ax, (6.6, 5.4))
    shown = [np.asarray(line.estimate) for line in lines]
    if post.observations is not None:
        shown.append(post.observations.values)
        dots(ax, thinned(shown_values(post.observations)), "0.35")
    low, high = np.min(np.concatenate(shown), 0), np.max(np.concatenate(shown), 0)
    # A band can be far wider than the lines, so it may run out of the picture.
    outward = np.array(list(uppers_of(side, (0, 1), post.names).values()))
    low, high = low - (high - low) * np.where(outward, 0.03, 0.35), high + (high - low) * np.where(outward, 0.35, 0.03)
    for place, (period, line) in enumerate(zip(years, lines, strict=True)):
        outline = np.clip(np.concatenate([line.low, np.flip(line.high, 0)]), 3 * low - 2 * high, 3 * high - 2 * low)
        ax.fill(*outline.T, color=f"C{place}", alpha=0.16, linewidth=0)
        ax.plot(*np.transpose(line.estimate), color=f"C{place}", label=f"{period:,g}-year")
        event = design_event(post, period, how, per_year=per_year, side=side, level=level)
        ax.plot(*np.ravel(event.estimate), "D", color=f"C{place}", markeredgecolor="k")
    ax.plot([], [], "D", color="w", markeredgecolor="k", label="design event")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.legend(fontsize="small")
    return labelled(ax, f"Return periods ({_EVENTS[how]}), with {100 * level:g}% bands", *post.names)


def return_levels(
    fit: Record,
    of: str | int = 1,
    *,
    per_year: float = 1,
    side: str = "upper",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """A column's return level against its return period, with a band and the data.

    Parameters
    ----------
    of : a column's name, or its position from 1
    per_year : how many independent rows a year has
    side : "upper" or "lower"
    level : the probability inside the band
    ax : the axes to draw on; by default those of a new figure

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> post.plot_return_levels("y").get_xlabel()
    'return period, years'
    """
    axis, upper, per_year = locate(of, list(fit.names)), is_upper(side), checked_rate(per_year)
    u, values, n = plotting_positions(fit.dataset, axis)
    rows = np.geomspace(1.1, max(1000, 20 * (n + 1)), 200)
    middle, low, high = _quantile_band(fit, axis, beyond(1 / rows, upper), level)
    ax = axes_or_new(ax)
    ax.fill_between(rows / per_year, low, high, color=BLUE, alpha=0.25, linewidth=0, label=f"{100 * level:g}% band")
    ax.plot(rows / per_year, middle, color=BLUE, label="estimate")
    if (seen := beyond(u, upper) < 1 / rows[0]).any():
        dots(ax, np.column_stack([1 / (per_year * beyond(u, upper)), values])[seen])
    ax.set_xscale("log")
    ax.legend(fontsize="small", frameon=False)
    return labelled(ax, f"Return levels, {side} tail", "return period, years", fit.names[axis])


def quantiles(fit: Record, of: str | int = 1, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """A column's values against its fitted margin's quantiles. Dots that leave the band show a poor fit.

    Parameters
    ----------
    of : a column's name, or its position from 1
    level : the probability inside the band, for each value of a new sample from the fitted margin
    ax : the axes to draw on; by default those of a new figure

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> post.plot_quantiles("y").get_title()
    'Quantiles of y'
    """
    axis, tail = locate(of, list(fit.names)), (1 - probability("level", level)) / 2
    u, values, n = plotting_positions(fit.dataset, axis)
    if not len(u):
        raise ValueError("a quantile plot needs the rows of data, and this posterior was made from counts")
    spread = (special.betaincinv(u * (n + 1), (1 - u) * (n + 1), share) for share in (tail, 1 - tail))
    fitted, low, high = (_quantile_band(fit, axis, each, level)[0] for each in (u, *spread))
    ax = axes_or_new(ax)
    ax.fill_between(fitted, low, high, color=BLUE, alpha=0.25, linewidth=0, label=f"{100 * level:g}% band")
    ax.plot(fitted, fitted, color=BLUE)
    dots(ax, np.column_stack([fitted, values]))
    ax.legend(fontsize="small", frameon=False)
    return labelled(ax, f"Quantiles of {fit.names[axis]}", "fitted", "seen")


def _quantile_band(fit: Record, axis: int, u: np.ndarray, level: float) -> np.ndarray:
    """The median and the bounds, with NaN where they are past the data."""
    draw = np.arange(fit.copula_draws.count)[:, None]
    draws = fit.margins[axis].quantile(u, draw) + np.zeros(draw.shape)
    found = median_and_bounds(draws, level)
    return np.where(np.isinf(found), np.nan, found)
