"""Pictures of a posterior. Figures are made without pyplot, so they need no display and touch no global state.

Matplotlib is slow to load, so it is imported on use.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from jaxcopula.checks import one_of
from jaxcopula.data.assumptions import is_known, to_uniform
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.draws.measures import Measure, cdf_band, values
from jaxcopula.reports.record import Record
from jaxcopula.reports.summary import LABELS, headline
from jaxcopula.seeds import generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DOTS = 2000
_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a column name is never a formula
_BLUE, _DOTS = "#1f5fa8", "#b5451b"


def overview(post: Record, ax: Axes | Sequence[Axes] | np.ndarray | None = None) -> Figure:
    """An overview: the density on uniform and on normal margins, the tails, the cdf, traces and the data.

    Parameters
    ----------
    ax : one or several axes, which get as many of those panels; by default a new figure gets them all

    Returns
    -------
    The figure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot().savefig("overview.png")
    """
    panels: list[Callable[[Record, Axes], Axes]] = [density, partial(density, margins="normal"), tails, cdf]
    if post.copula_draws.kept:
        panels.append(trace)
    if post.observations is not None:
        panels.append(data)
    if ax is None:
        figure = _figure(13, 7.6)
        figure.suptitle(headline(post)[1:-1], **_TEXT)
        ax = [figure.add_subplot(2, (len(panels) + 1) // 2, i + 1) for i in range(len(panels))]
    axes = np.array(ax, object).ravel()
    if not len(axes):
        raise ValueError("ax holds no axes")
    for panel, each in zip(panels, axes, strict=False):
        panel(post, _axes(each))
    return axes[0].figure.figure  # the second step leads out of a subfigure


def density(post: Record, ax: Axes | None = None, *, margins: str = "uniform") -> Axes:
    """The estimated density, and the data.

    Parameters
    ----------
    ax : the axes to draw on; by default those of a new figure
    margins : "uniform" or "normal"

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

    normal = one_of("margins", margins, ("uniform", "normal")) == "normal"
    ax = _axes(ax)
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
        points = _thinned(_uniform_points(post))
        _dots(ax, special.ndtri(points) if normal else points)
    ax.set(xlim=(low, high), ylim=(low, high))
    return _labelled(ax, f"Density on {margins} margins", *post.names)


def cdf(post: Record, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
    """The cdf along the diagonal, less that of independence, with pointwise and simultaneous bands.

    Parameters
    ----------
    ax : the axes to draw on; by default those of a new figure
    level : the probability inside the bands

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot_cdf().get_title()
    'Cdf on the diagonal'
    """
    ax, t = _axes(ax), np.linspace(0, 1, 101)
    _diagonal(post, ax, t, lambda t, diagonal: diagonal - t**2, level, (True, False))
    ax.axhline(0, color="grey", linestyle=":")
    ax.legend(fontsize="small", frameon=False, borderaxespad=1.5)
    return _labelled(ax, "Cdf on the diagonal", "t", "C(t, t) - t²")


def tails(post: Record, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
    """The lower and upper tail concentration functions, with a pointwise band.

    Parameters
    ----------
    ax : the axes to draw on; by default those of a new figure
    level : the probability inside the band

    Returns
    -------
    The axes.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.plot_tails().get_title()
    'Tail concentration'
    """
    ax, t = _axes(ax), np.linspace(0.01, 0.99, 99)
    _diagonal(post, ax, t, lambda t, diagonal: 1 - (t - diagonal) / np.minimum(t, 1 - t), level, (False,))
    ax.plot(t, np.minimum(t, 1 - t), color="grey", linestyle=":", label="independence")
    ax.set_ylim(0, 1)
    ax.legend(fontsize="small", frameon=False, ncols=2)
    return _labelled(ax, "Tail concentration", "t (lower tail on the left)", "P(both beyond t | one is)")


def trace(post: Record, ax: Axes | None = None, *, measure: Measure = "spearman_rho") -> Axes:
    """A measure along the first eight chains.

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
    chains = values(post, measure)
    if chains.ndim != 2:
        raise ValueError("a trace needs a measure that gives one number")
    ax, shown = _axes(ax), chains[:8]
    ax.plot(shown.T, linewidth=0.5, alpha=0.7)
    name = LABELS[measure] if isinstance(measure, str) else "measure"
    return _labelled(ax, f"Traces of {len(shown)} of {len(chains):,} chains", "draw", name)


def data(post: Record, ax: Axes) -> Axes:
    assert post.observations is not None
    _dots(ax, _thinned(post.observations.values))
    return _labelled(ax, "Data", *post.names)


def _diagonal(
    post: Record,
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
        ax.fill_between(t, low, high, color=_BLUE, alpha=0.12 if together else 0.25, linewidth=0, label=label)
    ax.plot(t, shown(t, post.copula_draws.estimate.cdf(points)), color=_BLUE, label="estimate")
    if post.observations is not None:
        larger = np.sort(_uniform_points(post).max(1))
        n = len(larger)
        t = np.unique(np.clip(np.round(t * n), 1, n - 1)) / n  # between whole ranks the dots would form a sawtooth
        ax.plot(t, shown(t, np.searchsorted(larger, t, "right") / n), ".", color=_DOTS, markersize=3, label="data")
    ax.set_xlim(0, 1)


def _uniform_points(post: Record) -> np.ndarray:
    """The rows on the copula's scale, with ties scattered over their ranks."""
    assert post.observations is not None and post.settings.margins is not None
    if is_known(post.settings.margins):
        return to_uniform(post.observations, post.settings.margins)
    low, high = rank_intervals(post.observations.values)
    return (generator(0).integers(low, high) + 0.5) / len(low)


def _thinned(points: np.ndarray) -> np.ndarray:
    return points if len(points) <= MOST_DOTS else generator(0).choice(points, MOST_DOTS, replace=False)


def _dots(ax: Axes, points: np.ndarray) -> None:
    ax.scatter(points[:, 0], points[:, 1], np.clip(2500 / len(points), 2, 12), _DOTS, alpha=0.7, linewidths=0)


def _figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _axes(ax: object) -> Axes:
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(f"ax must be Matplotlib axes, not {ax!r}")
    return _figure(5.4, 4.4).add_subplot() if ax is None else ax


def _labelled(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set_title(title, **_TEXT)
    ax.set_xlabel(x, **_TEXT)
    ax.set_ylabel(y, **_TEXT)
    return ax
