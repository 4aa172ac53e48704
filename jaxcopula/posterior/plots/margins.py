"""Pictures of one column's extremes, and the diagnostics of its tails."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import probability
from jaxcopula._core.drawing import BLUE, RED, axes_or_new, dots, labelled, new_figure
from jaxcopula._core.names import locate
from jaxcopula.data.marginal import Marginal
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.margins.extreme.estimation import at_thresholds
from jaxcopula.margins.extreme.excesses import FEWEST
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers.answer import median_and_bounds
from jaxcopula.posterior.answers.margin_forms import extreme_side
from jaxcopula.posterior.answers.questions import beyond, is_upper, rows_a_year
from jaxcopula.posterior.answers.selection import storms_of
from jaxcopula.posterior.rows import plotting_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STABILITY_THRESHOLDS, _EXCESS_THRESHOLDS = 16, 100
_EXCESS_NODES = 400


def overview(fit: Record, *, level: float = 0.9) -> Figure:
    """The return levels and the quantile plot, and under a Pareto tail the two plots that check its threshold."""
    side, is_pareto = extreme_side(fit), any(tail.law == "pareto" for tail in fit.tails)
    figure = new_figure(10.4, 4.2 * (1 + is_pareto))
    axes = figure.subplots(1 + is_pareto, 2).ravel()
    return_levels(fit, side=side, level=level, ax=axes[0])
    quantiles(fit, level=level, ax=axes[1])
    if is_pareto:
        mean_excess(fit, side=side, level=level, ax=axes[2])
        threshold_stability(fit, side=side, level=level, ax=axes[3])
    return figure


def return_levels(
    fit: Record,
    of: str | int = 1,
    *,
    per_year: float | None = None,
    side: str = "upper",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """A column's return level against its return period, with a band and the data.

    Parameters
    ----------
    of : a column's name, or its position from 1
    per_year : how many independent rows a year has. The default is the fit's own, or else 1.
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
    axis, upper, per_year = locate(of, list(fit.names)), is_upper(side), rows_a_year(fit, per_year)
    u, values, n = plotting_positions(fit.dataset, axis)
    storms, shortest = storms_of(fit), 1.1
    if storms is not None:
        shortest = (n + 1) / max((storms[fit.names[axis]] > storms.thresholds[fit.names[axis]]).sum(), 1)
    rows = np.geomspace(shortest, max(1000, 20 * (n + 1)), 200)
    middle, low, high = _quantile_band(fit, axis, beyond(1 / rows, upper), level)
    ax = axes_or_new(ax)
    ax.fill_between(rows / per_year, low, high, color=BLUE, alpha=0.25, linewidth=0, label=f"{100 * level:g}% band")
    ax.plot(rows / per_year, middle, color=BLUE, label="estimate")
    if (seen := beyond(u, upper) < 1 / rows[0]).any():
        dots(ax, np.column_stack([1 / (per_year * beyond(u, upper)), values])[seen])
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.xaxis.set_minor_formatter("")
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


def mean_excess(
    fit: Record, of: str | int = 1, *, side: str = "upper", level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The data's mean excess over each threshold. It follows a straight line wherever the tail is Pareto.

    Parameters
    ----------
    of : a column's name, or its position from 1
    side : "upper" or "lower"
    level : the probability inside the band, which takes the rows as independent
    ax : the axes to draw on; by default those of a new figure

    Returns
    -------
    The axes. If the fit has a Pareto tail there, they also show its threshold and its own mean excess.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(300, 2)), tails="pareto")
    >>> post.plot_mean_excess("y").get_ylabel()
    'mean excess'
    """
    axis, sign = locate(of, list(fit.names)), 1 if is_upper(side) else -1
    sample, reach = _outward(fit, axis, sign), special.ndtri((1 + probability("level", level)) / 2)
    thresholds, found = _thresholds(sample, _EXCESS_THRESHOLDS, FEWEST // 2), []
    # What censoring hides is put at the end of the values seen.
    values, masses = np.append(sample.values, sample.limits[1]), sample.pmf[1:]
    for threshold in thresholds:
        excesses, weights = values[values > threshold] - threshold, masses[values > threshold]
        mean = np.average(excesses, weights=weights)
        spread = mean * np.sqrt(np.average((excesses / mean - 1) ** 2, weights=weights))
        found.append([mean, spread / np.sqrt(sample.rows[sample.values > threshold].sum() - 1)])
    (means, errors), ax = np.transpose(found), axes_or_new(ax)
    band = means - reach * errors, means + reach * errors
    ax.fill_between(sign * thresholds, *band, color=RED, alpha=0.15, linewidth=0, label=f"{100 * level:g}% band")
    ax.plot(sign * thresholds, means, color=RED, label="data")
    if tail := _marked_tail(ax, fit, axis, side):
        shown = sign * thresholds[tail.holds(sign * thresholds)]
        ax.plot(shown, _fitted_excess(fit, tail, shown), color=BLUE, label="fitted")
    ax.legend(fontsize="small", frameon=False)
    return labelled(ax, f"Mean excess of {fit.names[axis]}", "threshold", "mean excess")


def threshold_stability(
    fit: Record, of: str | int = 1, *, side: str = "upper", level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The Pareto shape that each threshold would give. A threshold is high enough once the shape stops drifting.

    Parameters
    ----------
    of : a column's name, or its position from 1
    side : "upper" or "lower"
    level : the probability inside the intervals, which are the exact posterior's under the default prior
    ax : the axes to draw on; by default those of a new figure

    Returns
    -------
    The axes. If the fit has a Pareto tail there, they also show its threshold and its shape.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(300, 2)), tails="pareto")
    >>> post.plot_threshold_stability("y").get_ylabel()
    'shape'
    """
    axis, sign = locate(of, list(fit.names)), 1 if is_upper(side) else -1
    thresholds = sign * _thresholds(_outward(fit, axis, sign), _STABILITY_THRESHOLDS, FEWEST)
    limits = next(((tail.support.low, tail.support.high) for tail in fit.tails if tail.axis == axis), None)
    assert fit.dataset is not None
    tails = at_thresholds(fit.dataset, axis, side, thresholds, limits, fit.settings.seed)
    middle, low, high = median_and_bounds(np.transpose([tail.shape for tail in tails]), level)
    ax, places = axes_or_new(ax), [tail.location[0] for tail in tails]
    ax.errorbar(
        places, middle, [middle - low, high - middle], fmt="o", color=RED, ms=4, label=f"{100 * level:g}% intervals"
    )
    if tail := _marked_tail(ax, fit, axis, side):
        ax.axhline(float(np.median(tail.shape)), color=BLUE, label="fitted")
    ax.legend(fontsize="small", frameon=False, loc="upper left" if sign > 0 else "upper right")
    return labelled(ax, f"Threshold stability of {fit.names[axis]}", "threshold", "shape")


def _outward(fit: Record, axis: int, sign: int) -> Marginal:
    """A column, mirrored if its extremes are the low values."""
    if fit.dataset is None:
        raise ValueError("this plot needs the rows of data, and this posterior was made from counts")
    sample = Marginal.of(fit.dataset.with_partial, fit.dataset.design, axis)
    return sample if sign > 0 else sample.mirrored()


def _thresholds(sample: Marginal, count: int, fewest: int) -> np.ndarray:
    """Values with from half of the rows down to the `fewest` beyond them. A short column is used whole."""
    total = sample.rows.sum()
    past, most = total - sample.rows.cumsum(), max(total / 2, min(total - 1, 100))
    if not (usable := np.flatnonzero(past >= fewest)).size:
        raise ValueError(f"this plot needs a value with at least {fewest} others beyond it")
    places = np.searchsorted(-past, -np.geomspace(most, fewest, count))
    return sample.values[np.unique(np.minimum(places, usable[-1]))]


def _marked_tail(ax: Axes, fit: Record, axis: int, side: str) -> Tail | None:
    tail = next((tail for tail in fit.tails if (tail.axis, tail.side) == (axis, side)), None)
    if tail:
        ax.axvline(tail.location[0], color="0.4", linestyle=":", label="the fit's threshold")
    return tail


def _fitted_excess(fit: Record, tail: Tail, thresholds: np.ndarray) -> np.ndarray:
    """The posterior median, by quadrature, since the tail may be truncated or rounded."""
    margin, upper = fit.margins[tail.axis], tail.sign > 0
    draw = evenly(len(tail.shape), 100)[:, None, None]
    chances = beyond(margin.cdf(thresholds[:, None], draw, strict=not upper), upper)
    depths = (np.arange(_EXCESS_NODES) + 0.5) * (20 / _EXCESS_NODES)
    values = margin.quantile(beyond(np.maximum(chances * np.exp(-depths), 1e-15), upper), draw)
    return np.median(np.maximum(tail.sign * (values - thresholds[:, None]), 0) @ special.softmax(-depths), axis=0)


def _quantile_band(fit: Record, axis: int, u: np.ndarray, level: float) -> np.ndarray:
    """The median and the bounds, with NaN where they are past the data."""
    draw = np.arange(fit.copula_draws.count)[:, None]
    draws = fit.margins[axis].quantile(u, draw) + np.zeros(draw.shape)
    found = median_and_bounds(draws, level)
    return np.where(np.isinf(found), np.nan, found)
