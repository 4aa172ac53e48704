"""Pictures of a vine."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from jaxcopula._core.checks import whole_number
from jaxcopula._core.drawing import BLUE, RED, TEXT, dots, new_figure, thinned
from jaxcopula._core.names import locate
from jaxcopula.copulas.measures import sample_tau
from jaxcopula.copulas.vine.structure import Edge, last_tree
from jaxcopula.data.assumptions import of_columns
from jaxcopula.models.record import VineRecord
from jaxcopula.posterior.answers.questions import Column
from jaxcopula.posterior.rows import shown_values, uniform_points
from jaxcopula.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_TREES, MOST_TREES = 4, 12
USUAL_COLUMNS, MOST_COLUMNS = 8, 15
_CONTOUR_POINTS, _TAU_POINTS = 100_000, 20_000
_CONTOUR_MASSES = (0.95, 0.8, 0.5)
_REACH, _BINS = 3.6, 60  # in normal scores
_MOST_SPELLED = 4  # given columns in a node's label


def tree_plot(vine: VineRecord, trees: int | None = None) -> Figure:
    """The vine's trees. Each line is a pair, with its tau: blue if positive, red if negative, dotted if independent.

    Parameters
    ----------
    trees : how many to draw; by default those up to the last that has a dependent pair, and at most four

    Returns
    -------
    A Matplotlib `Figure`.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> len(vine.plot(trees=2).axes)
    2
    """
    draws = vine.vine_draws
    last = last_tree(draws.fitted)
    count = min(last, USUAL_TREES) if trees is None else whole_number("trees", trees, 1, MOST_TREES)
    levels, side = draws.trees.levels[:count], 2.2 + 1.15 * math.sqrt(len(vine.names))
    across = min(len(levels), 2)
    down = math.ceil(len(levels) / across)
    figure = new_figure(1.2 * side * across, side * down)
    for place, level in enumerate(levels):
        _tree(figure.add_subplot(down, across, place + 1), vine, level)
    key = ", ".join(f"{place} {shortened(name, 20)}".replace(" ", "\xa0") for place, name in enumerate(vine.names, 1))
    if len(levels) > 1:
        figure.supxlabel(textwrap.fill(key, int(14 * side * across)), fontsize=9, **TEXT)
    if last > len(levels):
        figure.suptitle(f"The first {len(levels)} of {last} trees that have dependent pairs")
    return figure


def pairs_plot(vine: VineRecord, columns: Sequence[Column] | None = None) -> Figure:
    """The data beside the vine, for every two columns.

    Below the diagonal are the rows in normal scores, under contours that hold 50%, 80% and 95% of the vine's mass.
    Above it are the rows in their own units, with the tau of the vine and of the sample.

    Parameters
    ----------
    columns : up to 15 names, or positions from 1; by default the first eight

    Returns
    -------
    A Matplotlib `Figure`.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> len(vine.plot_pairs([1, 3]).axes)
    4
    """
    axes = [locate(column, list(vine.names)) for column in (vine.names[:USUAL_COLUMNS] if columns is None else columns)]
    if isinstance(columns, str) or not 2 <= len(set(axes)) == len(axes) <= MOST_COLUMNS:
        raise ValueError(f"columns must be a list of 2 to {MOST_COLUMNS} different ones")
    simulated, side = vine.vine_draws.estimate.sample(_CONTOUR_POINTS), max(1.7 * len(axes), 6)
    figure = new_figure(side, side)
    grid = figure.subplots(len(axes), len(axes))
    for (row, place), ax in np.ndenumerate(grid):
        across, up = axes[place], axes[row]
        ax.tick_params(labelsize=7)
        ax.locator_params(nbins=3)
        if row == place:
            _histogram(ax, vine, across)
        elif row > place:
            _scores(ax, vine, across, up, simulated[:, [across, up]])
        else:
            _values(ax, vine, across, up, simulated[:_TAU_POINTS, [across, up]])
    part = f"The first {len(axes)} of {len(vine.names)} columns. " * (columns is None and len(axes) < len(vine.names))
    title = f"{part}Below: normal scores and the vine's contours. Above: the data, with the vine's tau (the sample's)."
    figure.suptitle(textwrap.fill(title, int(12 * side)), fontsize=10)
    return figure


def _tree(ax: Axes, vine: VineRecord, level: list[Edge]) -> None:
    try:
        import networkx
    except ImportError as error:
        raise ImportError('a picture of the trees needs NetworkX: pip install "jaxcopula[vines]"') from error

    ends = {edge: [edge.given | {edge.first}, edge.given | {edge.second}] for edge in level}
    places = networkx.kamada_kawai_layout(networkx.Graph(list(ends.values())))
    for edge, nodes in ends.items():
        line, pair = np.array([places[node] for node in nodes]), vine.vine_draws.fitted.get(edge)
        if pair is None:
            ax.plot(*line.T, ":", color="grey")
            continue
        tau = pair.estimate.kendall_tau()
        ax.plot(*line.T, color=BLUE if tau > 0 else RED, linewidth=1 + 7 * abs(tau), alpha=0.6)
        _tag(ax, line.mean(0), f"{tau:.2f}", "white", "none")
    labels = _node_labels(vine, len(level[0].given))
    for node, place in places.items():
        _tag(ax, place, labels[node], "#eef2f7", "grey")
    ax.set_title(f"Tree {level[0].tree}")
    ax.margins(0.15)
    ax.set_axis_off()


def _node_labels(vine: VineRecord, tree: int) -> dict[frozenset[int], str]:
    """The columns' names in the first tree. In a later one, the nodes are the pairs of the tree before."""
    if not tree:
        return {frozenset({axis}): shortened(name, 16) for axis, name in enumerate(vine.names)}

    def label(edge: Edge) -> str:
        given = ",".join(str(column + 1) for column in sorted(edge.given)) if tree <= _MOST_SPELLED else "..."
        return f"{edge.first + 1},{edge.second + 1}" + (f"|{given}" if given else "")

    return {edge.columns: label(edge) for edge in vine.vine_draws.trees.levels[tree - 1]}


def _tag(ax: Axes, place: np.ndarray, text: str, face: str, line: str) -> None:
    frame = {"boxstyle": "round,pad=0.2", "facecolor": face, "edgecolor": line}
    ax.text(place[0], place[1], text, ha="center", va="center", fontsize=8, bbox=frame, **TEXT)


def _histogram(ax: Axes, vine: VineRecord, axis: int) -> None:
    ax.hist(shown_values(vine.table.pair(axis, axis))[:, 0], 20, color="#b9c7d8")
    ax.set_title(shortened(vine.names[axis], 20), fontsize=10, fontweight="bold", **TEXT)
    ax.set_yticks([])


def _scores(ax: Axes, vine: VineRecord, across: int, up: int, simulated: np.ndarray) -> None:
    from scipy import ndimage  # slow to load

    points = uniform_points(vine.table.pair(across, up), of_columns(vine.assumed, across, up))
    dots(ax, thinned(special.ndtri(points)).clip(-_REACH, _REACH), "grey")
    edges = np.linspace(-_REACH, _REACH, _BINS + 1)
    masses = ndimage.gaussian_filter(np.histogramdd(special.ndtri(simulated), [edges, edges])[0], 0.9)
    falling = np.sort(masses, axis=None)[::-1]
    heights = np.unique(falling[np.searchsorted(falling.cumsum() / falling.sum(), _CONTOUR_MASSES)])
    centres = (edges[:-1] + edges[1:]) / 2
    ax.contour(centres, centres, masses.T, heights, colors=BLUE, linewidths=1)
    ax.set(xlim=edges[[0, -1]], ylim=edges[[0, -1]])


def _values(ax: Axes, vine: VineRecord, across: int, up: int, simulated: np.ndarray) -> None:
    values = shown_values(vine.table.pair(across, up))
    dots(ax, thinned(values))
    seen = f" ({sample_tau(values):.2f})" if len(values) > 1 and np.ptp(values, axis=0).all() else ""
    ax.set_title(f"{sample_tau(simulated):.2f}{seen}", fontsize=9)
