"""A normal approximation to the posterior under each component of the smooth prior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula.smooth import likelihood
from jaxcopula.smooth.binning import Binned
from jaxcopula.smooth.constants import BLEND_SIZE, Constants
from jaxcopula.smooth.linear import inverse_root

MAX_STEPS = 60
CLOSE_ENOUGH = 0.05  # nats below the mode; the sampler corrects what is left
HOPELESS = 10.0  # nats of evidence below the best component so far


class Laplace(NamedTuple):
    """theta = mode + root @ (standard normal), for one component or, along a first axis, for several."""

    blend: Array  # its own, or the one that is tilted
    mode: Array
    root: Array
    log_peak: Array  # the log likelihood and the log prior of theta, at the mode
    log_evidence: Array  # with the component's prior weight
    drift: Array  # how far theta moves when the bins' inner edges do, per unit of each


class _Search(NamedTuple):
    theta: Array  # the best point so far, with its log posterior
    value: Array
    step: Array  # the next try is theta + step
    gain: Array  # that a full Newton step promises
    root: Array
    response: Array
    steps: Array


def approximate(data: Binned, prior: Constants) -> tuple[Laplace, Laplace]:
    """Fit the blends in turn and then the tilts, giving up early on those that cannot compete."""

    def fit(best: Array, inputs: tuple[Array, Array, Array, Array | None]) -> tuple[Array, Laplace]:
        result = _fit(*inputs, best - HOPELESS, data, prior)
        return jnp.maximum(best, result.log_evidence), result

    favour = jnp.where(data.maxima, jnp.asarray(prior.blends.for_maxima)[:, data.turn], 0)
    log_weights, starts = favour + prior.blends.log_weights, _starts(data, prior)
    nothing = jnp.array(-jnp.inf, starts.dtype)
    best, blends = lax.scan(fit, nothing, (jnp.arange(len(starts)), starts, log_weights, None))

    tilts, scales = prior.tilts, jnp.asarray(prior.tilts.scales)
    bases = jnp.where(tilts.ranked, jnp.argsort(-blends.log_evidence)[tilts.bases], tilts.bases)
    starts = jnp.concatenate([blends.mode[bases], jnp.zeros_like(scales)], axis=1)
    return blends, lax.scan(fit, best, (bases, starts, log_weights[bases] + tilts.log_weights, scales))[1]


def _starts(data: Binned, prior: Constants) -> Array:
    """Each blend's theta at the best node for its first part, with the counts spread over their bins.

    A mixture starts from its prior mean, moved part of the way there.
    """
    grid, blends = jax.tree.map(jnp.asarray, (prior.lattice, prior.blends))
    spread = data.shares * prior.margin[None, None]
    spread /= jnp.maximum(spread.sum(2, keepdims=True), 1e-200)
    counts = (spread[0].T @ data.counts @ spread[1]).ravel()[jnp.argsort(grid.orders, axis=1)]
    fits = (counts.astype(grid.tables.dtype) @ grid.tables.T).astype(counts.dtype)  # by turn and node

    scales = blends.scales[:, None, :3]
    theta = jnp.where(scales > 0, (grid.coordinates[None] - blends.means[:, None, :3]) / jnp.maximum(scales, 1e-9), 0)
    own = grid.owners[None] == blends.shapes[:, :1]
    best = jnp.where(own, fits[blends.turns[:, 0]] - (theta**2).sum(2) / 2, -jnp.inf).argmax(1)
    theta = theta[jnp.arange(len(best)), best]
    theta = jnp.where(blends.scales[:, 4:] > 0, jnp.maximum(theta, 0), theta)
    return jnp.pad(theta, ((0, 0), (0, BLEND_SIZE - 3)))


def _fit(
    blend: Array, start: Array, log_weight: Array, scales: Array | None, cutoff: Array, data: Binned, prior: Constants
) -> Laplace:
    """Fisher scoring, with a step that is shortened until it gains. `scales` are those of a tilt."""
    eye, rows = jnp.eye(len(start)), data.counts.sum()

    def evidence(search: _Search) -> Array:
        return log_weight + search.value + jnp.log(jnp.diagonal(search.root)).sum()

    def iterate(search: _Search) -> _Search:
        theta = search.theta + search.step
        table = likelihood.blend_table(theta[:BLEND_SIZE], blend, len(prior.margin))
        point = likelihood.evaluate(table, theta, scales, data, prior)
        value = point.log_likelihood - theta @ theta / 2
        scores = likelihood.scores(point, scales, data, prior)
        # What censored rows to expect depends on how they were censored, so there the rows themselves stand in.
        expected = rows * point.bin_mass if data.completed is None else data.counts
        weighted = (scores * jnp.sqrt(expected)[..., None]).reshape(-1, len(theta))
        root = inverse_root(eye + weighted.T @ weighted)
        slope = data.counts.ravel() @ scores.reshape(-1, len(theta)) - theta
        step = root @ (slope @ root)
        gain = step @ slope / 2
        # Far from the mode, outliers make the score huge; do not trust the quadratic beyond a moderate distance.
        step *= jnp.minimum(1, jnp.sqrt((10 + rows / 4) / gain))
        moved = _Search(theta, value, step, gain, root, _edge_response(point, scores, data), search.steps + 1)
        stayed = search._replace(step=search.step / 3, gain=search.gain / 2, steps=search.steps + 1)
        better = (value > search.value) & jnp.isfinite(gain)
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)

    def unfinished(search: _Search) -> Array:
        promising = evidence(search) + 3 * search.gain > cutoff
        return (search.steps == 0) | (search.steps < MAX_STEPS) & (search.gain > CLOSE_ENOUGH) & promising

    worst, response = jnp.array(-jnp.inf, start.dtype), jnp.zeros((data.heights[..., 0].size, len(start)))
    found = lax.while_loop(unfinished, iterate, _Search(start, worst, 0 * start, -worst, eye, response, jnp.int32(0)))
    root = found.root
    return Laplace(blend, found.theta, root, found.value, evidence(found), root @ (root.T @ found.response.T))


def _edge_response(point: likelihood.Point, scores: Array, data: Binned) -> Array:
    """The derivative of the expected score in each inner edge: moving one hands a sliver to the next bin."""
    weights, bins = data.complete.sum() * point.matrix / len(point.matrix), len(data.complete)
    scores = scores[:bins, :bins]
    across_rows = data.heights[0] @ weights @ data.shares[1, :bins].T
    across_columns = data.shares[0, :bins] @ weights @ data.heights[1].T
    by_row = jnp.einsum("ab,abp->ap", across_rows, jnp.diff(scores, axis=0))
    return jnp.concatenate([by_row, jnp.einsum("ab,abp->bp", across_columns, jnp.diff(scores, axis=1))])
