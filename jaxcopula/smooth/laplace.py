"""A normal approximation to the posterior under each component of the smooth prior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula.smooth import likelihood
from jaxcopula.smooth.binning import Binned
from jaxcopula.smooth.linear import inverse_root
from jaxcopula.smooth.prior import STRENGTHS, Design

MAX_STEPS = 60
CLOSE_ENOUGH = 0.05  # nats below the mode; the sampler corrects what is left
# Above this basis size a fit is costly and the data leave no doubt about the shape. Only the components that start
# best, and those free enough to need no shape, are then tried.
SHORTLIST_SIZE, SHORTLIST, FREE_SCALE = 33, 5, 2.5
HOPELESS = 10.0  # nats of evidence below the best component so far


class Laplace(NamedTuple):
    """theta = mode + root @ (standard normal), for one component or, along a first axis, for all."""

    mode: Array
    root: Array
    log_det: Array  # of `root`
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


def approximate(data: Binned, design: Design) -> Laplace:
    """Fit the components in turn, giving up early on those that cannot compete."""
    starts, fits = _starting_strengths(data, design)
    wanted = (fits[None] > fits[:, None]).sum(1) < (SHORTLIST if len(design.margin) > SHORTLIST_SIZE else len(fits))
    wanted |= design.scales[:, 4] > FREE_SCALE

    def fit(best: Array, component: Array) -> tuple[Array, Laplace]:
        theta = jnp.zeros(design.scales.shape[1]).at[0].set(starts[component])
        result = _fit(theta, component, wanted[component], best - HOPELESS, data, design)
        return jnp.maximum(best, result.log_evidence), result

    return lax.scan(fit, jnp.array(-jnp.inf, data.counts.dtype), jnp.arange(len(starts)))[1]


def _starting_strengths(data: Binned, design: Design) -> tuple[Array, Array]:
    """Each component's best tabulated strength, in its own units, and its fit with counts spread over their bins."""
    spread = data.shares * design.margin[None, None]
    spread /= jnp.maximum(spread.sum(2, keepdims=True), 1e-200)
    fit = jnp.einsum("ij,stij->st", spread[0].T @ data.counts @ spread[1], design.shapes)
    standard = (STRENGTHS[None] - design.strength_means[:, None]) / design.scales[:, :1]
    fit = fit[design.shape_of] - standard**2 / 2
    return standard[jnp.arange(len(standard)), fit.argmax(1)], fit.max(1)


def _fit(start: Array, component: Array, wanted: Array, cutoff: Array, data: Binned, design: Design) -> Laplace:
    """Fisher scoring, with a step that is shortened until it gains."""
    eye = jnp.eye(len(start))

    def log_det(search: _Search) -> Array:
        return jnp.log(jnp.diagonal(search.root)).sum()

    def evidence(search: _Search) -> Array:
        return design.log_weights[component] + search.value + log_det(search)

    def iterate(search: _Search) -> _Search:
        theta = search.theta + search.step
        point = likelihood.evaluate(theta, component, data, design)
        value = point.log_likelihood - theta @ theta / 2
        scores = likelihood.scores(point, component, data, design)
        weighted = (scores * jnp.sqrt(data.counts.sum() * point.bin_mass)[..., None]).reshape(-1, len(theta))
        root = inverse_root(eye + weighted.T @ weighted)
        slope = data.counts.ravel() @ scores.reshape(-1, len(theta)) - theta
        step = root @ (slope @ root)
        gain = step @ slope / 2
        # Far from the mode, outliers make the score huge; do not trust the quadratic beyond a moderate distance.
        step *= jnp.minimum(1, jnp.sqrt((10 + data.counts.sum() / 4) / gain))
        moved = _Search(theta, value, step, gain, root, _edge_response(point, scores, data), search.steps + 1)
        stayed = search._replace(step=search.step / 3, gain=search.gain / 2, steps=search.steps + 1)
        better = (value > search.value) & jnp.isfinite(gain)
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)

    def unfinished(search: _Search) -> Array:
        promising = evidence(search) + 3 * search.gain > cutoff
        return wanted & ((search.steps == 0) | (search.steps < MAX_STEPS) & (search.gain > CLOSE_ENOUGH) & promising)

    worst, response = jnp.array(-jnp.inf, start.dtype), jnp.zeros((data.heights[..., 0].size, len(start)))
    found = lax.while_loop(unfinished, iterate, _Search(start, worst, 0 * start, -worst, eye, response, jnp.int32(0)))
    root = found.root
    return Laplace(found.theta, root, log_det(found), evidence(found), root @ (root.T @ found.response.T))


def _edge_response(point: likelihood.Point, scores: Array, data: Binned) -> Array:
    """The derivative of the expected score in each inner edge: moving one hands a sliver to the next bin."""
    weights = data.counts.sum() * point.matrix / len(point.matrix)
    across_rows = data.heights[0] @ weights @ data.shares[1].T
    across_columns = data.shares[0] @ weights @ data.heights[1].T
    by_row = jnp.einsum("ab,abp->ap", across_rows, jnp.diff(scores, axis=0))
    return jnp.concatenate([by_row, jnp.einsum("ab,abp->bp", across_columns, jnp.diff(scores, axis=1))])
