"""Pictures of joint extremes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.checks import probability
from jaxcopula._core.drawing import BLUE, RED, axes_or_new, dots, labelled, thinned
from jaxcopula._core.names import FIRST, SECOND, locate
from jaxcopula.data.assumptions import of_columns
from jaxcopula.data.io.times import Duration
from jaxcopula.margins.known import Known
from jaxcopula.models.record import PairRecord, Record
from jaxcopula.posterior.answers.answer import Answer
from jaxcopula.posterior.answers.contours import contour
from jaxcopula.posterior.answers.design import likeliest_points
from jaxcopula.posterior.answers.events import Scenario
from jaxcopula.posterior.answers.isolines import Rays, line_of
from jaxcopula.posterior.answers.likeliest import Line
from jaxcopula.posterior.answers.questions import Column, Sides, beyond, checked_numbers, counted_rows, uppers_of
from jaxcopula.posterior.rows import shown_values, uniform_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVENTS = {"and": "both pass (AND)", "or": "either passes (OR)", "kendall": "Kendall"}
_LINE_POINTS = 61
_WIDEST = 8  # points, of an isoline where its density is highest
_CHI_POINTS, _CHI_DOTS, _FEWEST_BEYOND = 24, 40, 5


def return_periods(
    post: PairRecord,
    periods: ArrayLike = (10, 100, 1000),
    how: str = "and",
    *,
    per_year: float | None = None,
    side: Sides = "upper",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The isolines of some return periods over the data, each with its band and its design event.

    A line is the wider, the higher the density along it. A hollow marker is another mode of that density.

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
    'Return periods: both pass (AND), with 90% bands'
    """
    return isolines(Rays.of(post, np.unique(checked_numbers(periods)), how, per_year, side), level, ax)


def isolines(asked: Sequence[Rays], level: float, ax: Axes | None = None) -> Axes:
    post, how = cast(PairRecord, asked[0].fit), asked[0].scenario.how
    lines = [line_of(rays, probability("level", level), _LINE_POINTS) for rays in asked]
    ax = axes_or_new(ax, (6.6, 5.4))
    shown = [np.asarray(part) for line in lines for part in line]
    if post.observations is not None:
        shown.append(post.observations.values)
        dots(ax, thinned(shown_values(post.observations)), "0.35")
    finite = np.where(np.isinf(np.concatenate(shown)), np.nan, np.concatenate(shown))
    low, high = np.nanmin(finite, 0), np.nanmax(finite, 0)
    low, high = low - 0.03 * (high - low), high + 0.03 * (high - low)
    for place, (rays, line) in enumerate(zip(asked, lines, strict=True)):
        outline = np.clip(np.concatenate([line.low, np.flip(line.high, 0)]), low, high)
        ax.fill(*outline.T, color=f"C{place}", alpha=0.16, linewidth=0)
        ax.plot(
            *np.transpose(line.estimate),
            color=f"C{place}",
            linewidth=1,
            label=f"{rays.period:,g}-year",
        )
        _draw_density(ax, Line(rays), f"C{place}")
    ax.plot([], [], color="0.5", linewidth=0.7 * _WIDEST, label="width: density")
    ax.plot([], [], "D", color="0.5", markeredgecolor="k", label="design event")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.legend(fontsize="small")
    return labelled(ax, f"Return periods: {_EVENTS[how]}, with {100 * level:g}% bands", *post.names)


def _draw_density(ax: Axes, line: Line, colour: str) -> None:
    from matplotlib.collections import LineCollection

    offsets, along = line.rays.path
    points, heights = line.rays.points(along, offsets), line.rays.log_densities(along, offsets)[0]
    if not np.isfinite(heights).any():  # it runs along atoms
        return
    shares, segments = np.exp(heights - heights.max()), list(np.stack([points[:-1], points[1:]], axis=1))
    widths = _WIDEST * np.sqrt(shares[:-1] * shares[1:])
    ax.add_collection(LineCollection(segments, colors=colour, linewidths=widths, capstyle="round"))
    first, *others = likeliest_points(line)[1]
    ax.plot(*first, "D", color=colour, markeredgecolor="k", markersize=8)
    for point in others:
        ax.plot(*point, "D", color="w", markeredgecolor="k")


def contours(
    post: PairRecord,
    years: ArrayLike = (1, 20),
    kind: str = "iform",
    *,
    duration: Duration | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The environmental contours of some return periods over the data, each with its band.

    Parameters
    ----------
    years, kind, duration, level : as for `contour`
    ax : the axes to draw on; by default those of a new figure

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).weibull(2, size=(500, 2)), tails="pareto")
    >>> post.plot_contours([1], duration="3h").get_title()
    'Environmental contours (iform), with 90% bands'
    """
    periods = np.unique(checked_numbers(years)).tolist()
    lines = [contour(post, period, kind, duration=duration, level=level) for period in periods]
    ax = axes_or_new(ax, (6.6, 5.4))
    if post.observations is not None:
        dots(ax, thinned(shown_values(post.observations)), "0.35")
    for place, (period, line) in enumerate(zip(periods, lines, strict=True)):
        ax.fill(*np.concatenate([line.high, np.flip(line.low, 0)]).T, color=f"C{place}", alpha=0.16, linewidth=0)
        ax.plot(*np.transpose(line.estimate), color=f"C{place}", label=f"{period:,g}-year")
    ax.legend(fontsize="small")
    return labelled(ax, f"Environmental contours ({kind}), with {100 * level:g}% bands", *post.names)


def chi(
    fit: Record,
    first: Column = FIRST,
    second: Column = SECOND,
    *,
    side: Sides = "upper",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """χ(u), the chance that one column passes its u quantile if the other does, with the data's own values.

    It levels off under tail dependence, and otherwise falls to 0. The fit's curve runs ten times as far as the rows.

    Parameters
    ----------
    first, second : columns' names, or their positions from 1
    side : "upper" or "lower", for both columns or for each
    level : the probability inside the band
    ax : the axes to draw on; by default those of a new figure

    Returns
    -------
    The axes.

    Examples
    --------
    >>> jc.fit(jc.families.Gumbel(2.0).sample(200)).plot_chi().get_ylabel()
    'χ(u)'
    """
    axes = [locate(column, list(fit.names)) for column in (first, second)]
    if axes[0] == axes[1]:
        raise ValueError("χ(u) needs two different columns")
    rows, uppers = fit.dataset and fit.dataset.pair(axes[0], axes[1]), uppers_of(side, axes, fit.names)
    tails = special.expit(np.linspace(0, -np.log(10 * (rows.total if rows else 100)), _CHI_POINTS))
    thresholds = {axis: beyond(tails, upper)[None] for axis, upper in uppers.items()}
    chances = Scenario("and", uppers).chances(fit.copula_draws, list(map(Known, fit.names)), thresholds, {})
    estimate, low, high = Answer.from_draws((chances / tails)[None], level, "median")
    ax = axes_or_new(ax)
    ax.fill_between(1 - tails, low, high, color=BLUE, alpha=0.25, linewidth=0, label=f"{100 * level:g}% band")
    ax.plot(1 - tails, estimate, color=BLUE, label="estimate")
    ax.plot(1 - tails, tails, color="grey", linestyle=":", label="independence")
    if rows and rows.design.censored is None and counted_rows(fit):
        points = uniform_points(rows, of_columns(fit.assumed, *axes))
        lesser, n = np.where(list(uppers.values()), 1 - points, points).max(1), len(points)
        counts = np.unique(np.geomspace(min(_FEWEST_BEYOND, n // 2), n // 2, _CHI_DOTS).round())
        ax.plot(1 - counts / n, np.searchsorted(np.sort(lesser), counts / n) / counts, ".", color=RED, label="data")
    ticks = [0.5, *(1 - 10.0 ** -np.arange(1, -np.log10(tails[-1])))]
    ax.set(xscale="logit", xlim=(0.5, 1 - tails[-1]), ylim=(0, 1))
    ax.set_xticks(ticks, [f"{tick:.12g}" for tick in ticks])
    ax.minorticks_off()
    ax.legend(fontsize="small", frameon=False)
    sides = " and ".join(dict.fromkeys("upper" if upper else "lower" for upper in uppers.values()))
    return labelled(ax, f"{fit.names[axes[0]]} and {fit.names[axes[1]]}, {sides} tail", "u, toward that tail", "χ(u)")
