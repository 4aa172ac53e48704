"""New rows from a vine's posterior predictive law."""

import math

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.condition import Condition
from jaxcopula.answers.simulation import seen_values
from jaxcopula.arrays import blocks, evenly
from jaxcopula.checks import MAX_ROWS, ConvergenceWarning, storable, warn, whole_number
from jaxcopula.seeds import HostSeed, generator
from jaxcopula.vines import boxes
from jaxcopula.vines.columns import ByColumn, by_axis
from jaxcopula.vines.draws import Stack
from jaxcopula.vines.links import Links
from jaxcopula.vines.record import VineRecord
from jaxcopula.vines.trees import Trees
from jaxcopula.vines.walk import Box, Points, Walked, walk

_ROWS_A_DRAW = 16  # with fewer, draws would be built for a spread that the sample's own noise hides
_GROUP = 64  # rows that are picked from one set of candidates, if they share their condition
_WORTH, _WORTH_EACH = 50, 4  # that such a set should have: in all, and for each of its rows
_LEAST_EFFICIENCY = 1 / 500
_PILOT_ROWS, _PILOT_POINTS = 16, 2048
_BLOCK_NUMBERS = 2**15


def sample(
    vine: VineRecord,
    n: int,
    seed: HostSeed = 0,
    *,
    given: ByColumn[ArrayLike] | None = None,
    above: ByColumn[ArrayLike] | None = None,
    below: ByColumn[ArrayLike] | None = None,
) -> np.ndarray:
    """Posterior predictive rows in the data's units. Empirical margins give only values that were seen.

    Parameters
    ----------
    n : how many rows
    seed : an integer, a JAX key or a NumPy generator
    given, above, below : dicts from any of the columns to the value that each equals, exceeds, or does not exceed:
        one value, or one for each row

    Returns
    -------
    An array of shape (n, d), in the table's column order.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> rows = vine.sample(500, given={1: 1.0}, above={3: 2.0})
    >>> print(rows.shape, rows[:, 1].mean().round())
    (500, 3) 2.0
    """
    n, rng, draws = whole_number("n", n, 0, MAX_ROWS), generator(seed), vine.vine_draws
    storable("the sample", 24 * n * len(vine.names), "draw it in parts, with a seed for each")
    conditions = _conditions(vine, n, at=given, above=above, below=below)
    if not n:
        return np.empty((0, len(vine.names)))

    # The rows lie in a grid (draws, groups, members), and take its places at random.
    used = rng.permutation(draws.count)[: math.ceil(n / _ROWS_A_DRAW)]
    members = 1 if any(one.value.shape for one in conditions) else min(math.ceil(n / len(used)), _GROUP)
    grid = (len(used), math.ceil(n / len(used) / members), members)
    places = rng.choice(math.prod(grid), n, replace=False)
    row_at = np.zeros(math.prod(grid), int)
    row_at[places] = np.arange(n)
    box = _box(vine, conditions, row_at.reshape(grid)[..., :1], used[:, None, None])
    wanted = boxes.narrowest_first(box)
    box = {axis: box[axis] for axis in wanted}
    candidates = _candidates_needed(vine, box, members, rng)

    points, start = np.empty((len(vine.names), *grid)), 0
    for stack in draws.stacks(used, range(len(vine.names)), min(grid[1] * candidates, _BLOCK_NUMBERS)):
        own, start = slice(start, start + len(stack.draws)), start + len(stack.draws)
        for groups in blocks(grid[1], candidates, _BLOCK_NUMBERS):
            part = {axis: (low[own, groups], high[own, groups]) for axis, (low, high) in box.items()}
            shape = (len(stack.draws), groups.stop - groups.start, members)
            for axis, u in _drawn(draws.trees, stack._replace(rng=rng), part, shape, candidates).items():
                points[axis, own, groups] = u.reshape(shape)

    exact, draw = {one.axis: one.value for one in conditions if one.kind == "at"}, used[places // math.prod(grid[1:])]
    rows = np.empty((n, len(vine.names)))
    for axis, (margin, u) in enumerate(zip(vine.scales, points, strict=True)):
        rows[:, axis] = exact[axis] if axis in exact else seen_values(margin, u.ravel()[places], draw)
    return rows


def _conditions(vine: VineRecord, n: int, **stated: ByColumn[ArrayLike] | None) -> list[Condition]:
    found = [
        Condition.parse(vine, vine.names[axis], **{kind: value})
        for kind, values in stated.items()
        for axis, value in by_axis({} if values is None else values, vine.names, kind.replace("at", "given")).items()
    ]
    for one in found:
        name = vine.names[one.axis]
        if one.value.shape not in ((), (n,)):
            raise ValueError(f"the condition on {name!r} must be one value, or one for each of the {n} rows")
        if one.kind == "at" and sum(other.axis == one.axis for other in found) > 1:
            raise ValueError(f"{name!r} is given, so it cannot be bounded as well")
    return found


def _box(vine: VineRecord, conditions: list[Condition], rows: np.ndarray, draw: np.ndarray) -> Box:
    """With spans shaped like `rows`."""
    box: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for one in conditions:
        value = one.value[rows] if one.value.shape else np.full(rows.shape, one.value)
        low, high = one.span(vine, value, draw)
        if one.axis in box:
            low, high = np.maximum(low, box[one.axis][0]), np.minimum(high, box[one.axis][1])
            if np.median(high - low, 0).min() <= 0 or (high < low).any():
                raise ValueError(f"the fit has no value of {vine.names[one.axis]!r} between `above` and `below`")
        box[one.axis] = low, high
    return box


def _candidates_needed(vine: VineRecord, box: Box, members: int, rng: np.random.Generator) -> int:
    """For one group, from a trial under the estimate. Where the walk is exact, none is spare."""
    if len(box) < 2:
        return members
    some = evenly(next(iter(box.values()))[0].size, _PILOT_ROWS)
    trial = {axis: (low.reshape(-1, 1)[some], high.reshape(-1, 1)[some]) for axis, (low, high) in box.items()}
    walked = _candidates(vine.vine_draws.trees, vine.copula.links.get, trial, (len(some), _PILOT_POINTS), rng)
    weights = np.exp(walked.log_weights - walked.log_weights.max(1, keepdims=True))
    efficiency = np.quantile(weights.mean(1) ** 2 / (weights**2).mean(1), 0.1)
    if efficiency < _LEAST_EFFICIENCY:
        warn(
            "under the vine these conditions are so unlikely together that the sample follows them only roughly; give "
            "fewer columns, or pass a `structure` whose first tree joins the given ones",
            ConvergenceWarning,
        )
    return members + round(max(_WORTH, _WORTH_EACH * members) * (1 / max(efficiency, _LEAST_EFFICIENCY) - 1))


def _candidates(trees: Trees, links: Links, box: Box, shape: tuple[int, int], rng: np.random.Generator) -> Walked:
    return boxes.weighed(trees, links, box, lambda dimension: rng.random((dimension, *shape)), whole=True)


def _drawn(trees: Trees, stack: Stack, box: Box, shape: tuple[int, int, int], candidates: int) -> Points:
    """Candidates for the columns up to the last given one are picked by weight, and the others then drawn exactly."""
    copies, groups, members = shape
    picked: Box = {}
    if box:
        repeated = {
            axis: (np.repeat(low[..., 0], candidates, 1), np.repeat(high[..., 0], candidates, 1))
            for axis, (low, high) in box.items()
        }
        walked = _candidates(trees, stack.links, repeated, (copies, groups * candidates), stack.rng)
        chosen = _resampled(walked.log_weights.reshape(-1, candidates), members, stack.rng).reshape(copies, -1)
        picked = {axis: (u.ravel()[chosen],) * 2 for axis, u in walked.points.items()}
    uniforms = stack.rng.random((trees.width, copies, groups * members))
    return walk(trees, stack.links, trees.order(list(picked)), picked, uniforms).points


def _resampled(log_weights: np.ndarray, members: int, rng: np.random.Generator) -> np.ndarray:
    """Flat positions of so many from each row, by systematic resampling, which repeats as few as it can."""
    running = np.exp(log_weights - log_weights.max(1, keepdims=True)).cumsum(1)
    lift = np.arange(len(running))[:, None]
    targets = (np.arange(members) + rng.random(lift.shape)) / members
    return np.searchsorted((running / running[:, -1:] + 2 * lift).ravel(), targets + 2 * lift)
