"""Pictures of a posterior's copula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from jaxcopula._core.arrays import evenly, grid_points
from jaxcopula._core.checks import one_of
from jaxcopula._core.drawing import BLUE, RED, TEXT, axes_or_new, dots, labelled, new_figure, thinned
from jaxcopula.models.record import PairRecord
from jaxcopula.posterior.answers.measures import Measure, cdf_band, values
from jaxcopula.posterior.rows import shown_values, uniform_points
from jaxcopula.posterior.summary import LABELS, headline
from jaxcopula.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TICKS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def overview(
    post: PairRecord, ax: Axes | Sequence[Axes] | np.ndarray | None = None, *, margins: str = "uniform"
) -> Figure:
    """An overview: the density on uniform and on normal margins, the tails, the cdf, traces and the data.

    Parameters
    ----------
    ax : one or several axes, which get as many of those panels; by default a new figure gets them all
    margins : "data" draws the first density, the tails and the cdf in the data's units

    Returns
    -------
    The figure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot().savefig("overview.png")
    """
    one_of("margins", margins, ("uniform", "data"))
    panels: list[Callable[[PairRecord, Axes], Axes]] = [
        partial(density, margins=margins),
        partial(density, margins="normal"),
        partial(tails, margins=margins),
        partial(cdf, margins=margins),
    ]
    if post.copula_draws.kept:
        panels.append(trace)
    if post.observations is not None:
        panels.append(data)
    if ax is None:
        figure = new_figure(13, 7.6)
        figure.suptitle(headline(post)[1:-1], **TEXT)
        ax = [figure.add_subplot(2, (len(panels) + 1) // 2, i + 1) for i in range(len(panels))]
    axes = np.array(ax, object).ravel()
    if not len(axes):
        raise ValueError("ax holds no axes")
    for panel, each in zip(panels, axes, strict=False):
        panel(post, axes_or_new(each))
    return axes[0].figure.figure  # the second step leads out of a subfigure


def density(post: PairRecord, ax: Axes | None = None, *, margins: str = "uniform") -> Axes:
    """The estimated density, and the data.

    Parameters
    ----------
    ax : the axes to draw on; by default those of a new figure
    margins : "uniform", "normal", or "data" for the data's units

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot_density(margins="normal").get_title()
    'Density on normal margins'
    """
    from matplotlib.colors import PowerNorm

    normal = one_of("margins", margins, ("uniform", "normal", "data")) == "normal"
    ax = axes_or_new(ax)
    if margins == "data":
        return _density_in_units(post, ax)
    low, high = (-3.2, 3.2) if normal else (0, 1)
    x = low + (high - low) * (np.arange(240) + 0.5) / 240
    estimate = post.copula_draws.estimate
    functions = estimate.basis.pdf(special.ndtr(x) if normal else x)
    if normal:
        functions = functions * np.exp(-(x[:, None] ** 2) / 2) / np.sqrt(2 * np.pi)
    height = (functions @ estimate.mass @ functions.T).T
    # A peak in a corner would otherwise take up the whole colour scale.
    norm = PowerNorm(0.7, 0, height.max() if normal else max(2, np.quantile(height, 0.995)))
    image = ax.imshow(height, "Blues", norm, aspect="auto", origin="lower", extent=(low, high, low, high))
    ax.figure.colorbar(image, ax=ax, extend="neither" if normal else "max")
    if post.observations is not None:
        points = thinned(_uniform_points(post))
        dots(ax, special.ndtri(points) if normal else points)
    ax.set(xlim=(low, high), ylim=(low, high))
    return labelled(ax, f"Density on {margins} margins", *post.names)


def cdf(post: PairRecord, ax: Axes | None = None, *, level: float = 0.9, margins: str = "uniform") -> Axes:
    """The cdf along the diagonal, less that of independence, with pointwise and simultaneous bands.

    Parameters
    ----------
    ax : the axes to draw on; by default those of a new figure
    level : the probability inside the bands
    margins : "uniform", or "data" to mark the diagonal with both columns' quantiles

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot_cdf().get_title()
    'Cdf on the diagonal'
    """
    ax, t = axes_or_new(ax), np.linspace(0, 1, 101)
    _diagonal(post, ax, t, lambda t, diagonal: diagonal - t**2, level, (True, False))
    ax.axhline(0, color="grey", linestyle=":")
    ax.legend(fontsize="small", frameon=False, borderaxespad=1.5)
    return labelled(ax, "Cdf on the diagonal", _diagonal_label(post, ax, margins, "t"), "C(t, t) - t²")


def tails(post: PairRecord, ax: Axes | None = None, *, level: float = 0.9, margins: str = "uniform") -> Axes:
    """The lower and upper tail concentration functions, with a pointwise band.

    Parameters
    ----------
    ax : the axes to draw on; by default those of a new figure
    level : the probability inside the band
    margins : "uniform", or "data" to mark the diagonal with both columns' quantiles

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot_tails().get_title()
    'Tail concentration'
    """
    ax, t = axes_or_new(ax), np.linspace(0.01, 0.99, 99)
    _diagonal(post, ax, t, lambda t, diagonal: 1 - (t - diagonal) / np.minimum(t, 1 - t), level, (False,))
    ax.plot(t, np.minimum(t, 1 - t), color="grey", linestyle=":", label="independence")
    ax.set_ylim(0, 1)
    ax.legend(fontsize="small", frameon=False, ncols=2)
    label = _diagonal_label(post, ax, margins, "t (lower tail on the left)")
    return labelled(ax, "Tail concentration", label, "P(both beyond t | one is)")


def trace(post: PairRecord, ax: Axes | None = None, *, measure: Measure = "spearman_rho") -> Axes:
    """A measure along the first eight chains, without the noise that calibration adds.

    Parameters
    ----------
    ax : the axes to draw on; by default those of a new figure
    measure : a name or a function of a copula, as for `values`, that gives one number

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot_trace().get_title()
    'Traces of 4 of 4 chains'
    """
    chains = values(post.uncalibrated, measure)
    if chains.ndim != 2:
        raise ValueError("a trace needs a measure that gives one number")
    ax, shown = axes_or_new(ax), chains[:8]
    ax.plot(shown.T, linewidth=0.5, alpha=0.7)
    name = LABELS[measure] if isinstance(measure, str) else "measure"
    return labelled(ax, f"Traces of {len(shown)} of {len(chains):,} chains", "draw", name)


def data(post: PairRecord, ax: Axes) -> Axes:
    assert post.observations is not None
    dots(ax, thinned(shown_values(post.observations)))
    return labelled(
        ax, "Data" if post.observations.design.censored is None else "Data that are not censored", *post.names
    )


def _density_in_units(post: PairRecord, ax: Axes) -> Axes:
    """On a logarithmic scale, since a skewed distribution is otherwise one spot."""
    from matplotlib.colors import LogNorm

    rows = 200 if post.observations is None else post.observations.total
    u, draw = special.expit(np.linspace(-1, 1, 121) * np.log(2 * rows)), _some_draws(post)
    estimate, columns = post.copula_draws.estimate, _typical_quantiles(post, u)
    first, second = (np.mean(margin.density(u, draw).reshape(-1, len(u)), 0) for margin in post.margins)
    height = (estimate.pdf(grid_points(u, u)) * np.outer(first, second)).T
    if height.max() > 0:  # discrete columns have no density
        peak = 2 * np.quantile(height[height > 0], 0.98)
        shown = np.maximum(height, peak / 1e3)
        image = ax.pcolormesh(*columns, shown, cmap="Blues", norm=LogNorm(peak / 1e3, peak), shading="gouraud")
        ax.figure.colorbar(image, ax=ax, extend="both")
    if post.observations is not None:
        dots(ax, thinned(shown_values(post.observations)))
    return labelled(ax, "Density in the data's units", *post.names)


def _some_draws(post: PairRecord) -> np.ndarray:
    count = post.copula_draws.count if post.copula_draws.kept else 1
    return evenly(count, 200)[:, None]


def _typical_quantiles(post: PairRecord, u: np.ndarray) -> list[np.ndarray]:
    draws = (np.clip(margin.quantile(u, _some_draws(post)), *margin.limits) for margin in post.margins)
    return [np.median(one.reshape(-1, len(u)), 0) for one in draws]


def _diagonal_label(post: PairRecord, ax: Axes, margins: str, uniform: str) -> str:
    if one_of("margins", margins, ("uniform", "data")) == "uniform":
        return uniform
    ax.set_xticks(_TICKS, [f"{_brief(x)}\n{_brief(y)}" for x, y in zip(*_typical_quantiles(post, _TICKS), strict=True)])
    return "quantiles of {} over {}".format(*(shortened(name, 12) for name in post.names))


def _brief(value: float) -> str:
    """Three digits, with no exponent below a million."""
    return f"{float(f'{value:.3g}'):g}"


def _diagonal(
    post: PairRecord,
    ax: Axes,
    t: np.ndarray,
    shown: Callable[[np.ndarray, np.ndarray], np.ndarray],
    level: float,
    kinds: tuple[bool, ...],
) -> None:
    """Draw `shown(t, C(t, t))`, which increases with C, for the estimate, its bands and the data."""
    points = np.stack([t, t], -1)
    for together in kinds if post.copula_draws.kept else ():
        low, high = shown(t, np.array(cdf_band(post, points, level, together)))
        label = f"{100 * level:g}% {'simultaneous' if together else 'pointwise'}"
        ax.fill_between(t, low, high, color=BLUE, alpha=0.12 if together else 0.25, linewidth=0, label=label)
    ax.plot(t, shown(t, post.copula_draws.estimate.cdf(points)), color=BLUE, label="estimate")
    if post.observations is not None and post.observations.design.censored is None:
        larger = np.sort(_uniform_points(post).max(1))
        n = len(larger)
        t = np.unique(np.clip(np.round(t * n), 1, n - 1)) / n  # between whole ranks the dots would form a sawtooth
        ax.plot(t, shown(t, np.searchsorted(larger, t, "right") / n), ".", color=RED, markersize=3, label="data")
    ax.set_xlim(0, 1)


def _uniform_points(post: PairRecord) -> np.ndarray:
    assert post.observations is not None and post.settings.margins is not None
    return uniform_points(post.observations, post.settings.margins)
