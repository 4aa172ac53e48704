"""Quantiles, expected shortfalls and expectations, of a column or of a function of the row."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula.answers import risk_measures
from jaxcopula.answers.answer import Answer
from jaxcopula.answers.outcomes import Of
from jaxcopula.answers.scenarios import Corner, Functional, Rows, used_draws
from jaxcopula.answers.sides import beyond
from jaxcopula.data.ranks import pseudo_observations
from jaxcopula.vines import boxes
from jaxcopula.vines.columns import of_all_columns
from jaxcopula.vines.draws import Stack
from jaxcopula.vines.nets import shifted_nets, stretched_along
from jaxcopula.vines.record import VineRecord
from jaxcopula.vines.walk import walk

_POINTS, _CORNER_POINTS, _PILOT_ROWS = 2048, 256, 1024
_COMMON_SHARE = 0.6  # of the rows, which are stretched the way that all columns move together
_RIDGE = 0.01
_EDGE = 2.0**-53  # a walk can round a point onto the edge, where a margin's quantile is infinite


def quantile(vine: VineRecord, q: ArrayLike, of: Of, *, level: float = 0.9) -> Answer:
    """A quantile of a column, which is a return level, or of a function of the row, such as a value at risk.

    Parameters
    ----------
    q : probabilities strictly between 0 and 1
    of : a column's name or position from 1, or a function of arrays. It may have parameters that are named for some
        columns, one parameter for each column in order, or a single one for rows of shape (n, d).
    level : the probability inside the interval

    Returns
    -------
    An `Answer` in the outcome's units, whose estimate is the posterior median.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> 3 < vine.quantile(0.9, of=lambda rows: rows.sum(1)).estimate < 6
    True
    """
    return risk_measures.quantile(VineLaw(vine), q, _outcome(vine, of), level)


def expected_shortfall(vine: VineRecord, q: ArrayLike, of: Of, *, side: str = "upper", level: float = 0.9) -> Answer:
    """The mean of an outcome beyond its quantile.

    Parameters
    ----------
    q, of, level : as for `quantile`
    side : "upper" for the mean of the highest share 1 - q, or "lower" for that of the lowest share q

    Returns
    -------
    An `Answer`. Its estimate is the posterior median or, with a warning, infinite if any draw's shortfall is.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> vine.expected_shortfall(0.2, of=lambda x, y, z: x + y + z, side="lower").high < -3
    True
    """
    return risk_measures.expected_shortfall(VineLaw(vine), q, _outcome(vine, of), side, level)


def expectation(vine: VineRecord, of: Of, *, level: float = 0.9) -> Answer:
    """The mean of a column, or of a function of the row.

    Parameters
    ----------
    of, level : as for `quantile`

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean. With a warning, that is infinite if any draw's mean is.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> round(vine.expectation(lambda rows: (rows > 0).sum(1) >= 2).estimate, 1)
    0.5
    """
    return risk_measures.expectation(VineLaw(vine), _outcome(vine, of), level)


class VineLaw:
    """Each of its rows is stretched into the tails, along the columns' common factor or in one step of the walk."""

    def __init__(self, vine: VineRecord) -> None:
        self.names, self.scales, self._draws = vine.names, vine.scales, vine.vine_draws

    @property
    def count(self) -> int:
        return self._draws.count

    def over_draws(self, function: Functional, depth: int) -> np.ndarray:
        trees, correlations = self._draws.trees, self._correlations()
        order = trees.order(np.argsort(-np.abs(correlations).sum(0)).tolist())
        direction = _common_direction(correlations[np.ix_(order, order)])

        def of_stack(stack: Stack) -> np.ndarray:
            net = shifted_nets(len(order) + 1, stack.points, len(stack.draws), stack.rng)
            uniforms, weights = stretched_along(net, direction, _COMMON_SHARE, depth)
            points = walk(trees, stack.links, order, {}, uniforms).points
            found = []
            for place, draw in enumerate(stack.draws):
                inside = np.clip([points[axis][place] for axis in range(len(order))], _EDGE, 1 - _EDGE)
                columns = [margin.quantile(u, np.array(draw)) for u, margin in zip(inside, self.scales, strict=True)]
                found.append(function(Rows(np.array(columns), weights[place] / weights[place].sum())))
            return np.array(found)

        return self._draws.integrate(of_stack, used_draws(self), order, _POINTS)

    def corner_masses(self, corner: Corner, sizes: np.ndarray) -> np.ndarray:
        trees = self._draws.trees

        def mass(stack: Stack, size: float) -> np.ndarray:
            tails = np.full((len(stack.draws), 1), size)
            box = {axis: boxes.span_beyond(beyond(tails, upper), upper) for axis, upper in corner.items()}
            return boxes.chance(trees, stack.links, box, stack.points, stack.rng)

        stacks = self._draws.stacks(np.arange(self.count), trees.head(list(corner)), _CORNER_POINTS, walks=len(sizes))
        return np.concatenate([np.transpose([mass(stack, size) for size in sizes]) for stack in stacks])

    def check_reach(self, tails: np.ndarray) -> None:
        self._draws.check_reach(tails)

    def _correlations(self) -> np.ndarray:
        """Roughly those of the normal scores, under the first draw."""
        trees, axes = self._draws.trees, list(range(len(self.names)))
        [stack] = self._draws.stacks(np.arange(1), axes, _PILOT_ROWS)
        net = shifted_nets(len(axes), stack.points, 1, stack.rng)
        points = walk(trees, stack.links, trees.order(axes), {}, net).points
        scores = special.ndtri(pseudo_observations(np.column_stack([points[axis][0] for axis in axes])))
        return np.corrcoef(scores.T) + _RIDGE * np.eye(len(axes))


def _common_direction(correlations: np.ndarray) -> np.ndarray:
    """That in which the normal scores of a walk's steps move the first principal component of a Gaussian copula."""
    direction = np.linalg.cholesky(correlations).T @ np.linalg.eigh(correlations)[1][:, -1]
    return direction / np.linalg.norm(direction)


def _outcome(vine: VineRecord, of: Of) -> Of:
    return of_all_columns(of, vine.names) if callable(of) else of
