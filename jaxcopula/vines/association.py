"""Kendall's tau of any two columns of a vine."""

import numpy as np

from jaxcopula.answers.answer import Answer
from jaxcopula.checks import probability
from jaxcopula.data.ranks import sample_tau
from jaxcopula.tables.selection import locate
from jaxcopula.vines.columns import Column
from jaxcopula.vines.draws import Stack, VineDraws
from jaxcopula.vines.links import Faint
from jaxcopula.vines.nets import shifted_nets
from jaxcopula.vines.record import VineRecord
from jaxcopula.vines.trees import Edge
from jaxcopula.vines.walk import walk

_POINTS = 1024


def kendall_tau(vine: VineRecord, first: Column, second: Column, *, level: float = 0.9) -> Answer:
    """Kendall's tau of two columns under the vine, with no other column given.

    Parameters
    ----------
    first, second : names, or positions from 1
    level : the probability inside the interval

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean. With ties, it is the tau of the continuous values behind them.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> round(vine.kendall_tau(1, 3).estimate, 1)
    0.4
    """
    level, draws = probability("level", level), vine.vine_draws
    axes = sorted({locate(column, list(vine.names)) for column in (first, second)})
    if len(axes) < 2:
        raise ValueError(f"tau needs two different columns, and both of these are {vine.names[axes[0]]!r}")
    order = draws.trees.head(axes)

    def simulated(stack: Stack) -> np.ndarray:
        uniforms = shifted_nets(len(order), stack.points, len(stack.draws), stack.rng)
        points = walk(draws.trees, stack.links, order, {}, uniforms).points
        return np.array([sample_tau(pair) for pair in np.stack([points[axis] for axis in axes], axis=-1)])

    if len(order) == 2:
        return Answer.from_draws(edge_taus(draws, Edge(axes[0], axes[1]))[None], level)
    return Answer.from_draws(draws.integrate(simulated, np.arange(draws.count), order, _POINTS)[None], level)


def edge_taus(draws: VineDraws, edge: Edge) -> np.ndarray:
    """Of its own copula, under each of its draws."""
    if edge in draws.fitted:
        return draws.fitted[edge].posterior.values("kendall_tau").ravel()
    return Faint(draws.doubts.get(edge, np.zeros(draws.count))).kendall_tau()
