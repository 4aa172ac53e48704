"""A normal approximation to the posterior under each submodel of the smooth prior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core.linalg import inverse_root
from jaxcopula.models.smooth import likelihood
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, Constants

MAX_STEPS = 60
# Nats below the mode, from where a Newton step is taken on trust. The sampler corrects what is left.
CLOSE_FOR_MIXTURES, CLOSE_IF_PERTURBED = 0.6, 1.5
HOPELESS = 10.0  # nats of evidence below the best submodel so far


class Laplace(NamedTuple):
    """theta = mode + root @ (standard normal), for one submodel or, along a first axis, for several."""

    mixture: Array  # its own, or the one that is perturbed
    mode: Array
    root: Array
    log_peak: Array  # about the log likelihood and the log prior of theta, at the mode
    log_evidence: Array  # with the submodel's prior weight
    drift: Array  # how far theta moves when the bins' inner edges do, per unit of each


class _Search(NamedTuple):
    theta: Array  # the best point so far, with its log posterior
    value: Array
    step: Array  # the next try is theta + step
    gain: Array  # that a full Newton step promises
    root: Array
    matrix: Array  # the table and the scores there
    scores: Array
    steps: Array


class _Previous(NamedTuple):
    """After a perturbation. The next one of the same base starts from its mode."""

    best: Array  # log evidence so far
    base: Array
    mode: Array  # with B in its own units


def approximate(data: Binned, prior: Constants, tables: Array) -> tuple[Laplace, Laplace]:
    """Fit the mixtures in turn and then the perturbations, giving up early on those that cannot compete."""

    def fit_mixture(best: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Laplace]:
        result = _fit(*inputs, None, best - HOPELESS, data, prior, tables)
        return jnp.maximum(best, result.log_evidence), result

    def fit_perturbed(last: _Previous, inputs: tuple[Array, Array, Array]) -> tuple[_Previous, Laplace]:
        base, log_weight, scales = inputs
        units = jnp.append(jnp.ones(MIXTURE_SIZE), scales)
        start = jnp.where(base == last.base, last.mode / units, jnp.pad(mixtures.mode[base], (0, len(scales))))
        result = _fit(base, start, log_weight, scales, last.best - HOPELESS, data, prior, tables)
        return _Previous(jnp.maximum(last.best, result.log_evidence), base, result.mode * units), result

    log_weights, starts = jnp.asarray(data.favour) + prior.mixtures.log_weights, _starts(data, prior, tables)
    nothing = jnp.array(-jnp.inf, starts.dtype)
    best, mixtures = lax.scan(fit_mixture, nothing, (jnp.arange(len(starts)), starts, log_weights))

    perturbations, scales = prior.perturbations, perturbation_scales(data, prior)
    bases = jnp.where(
        perturbations.ranked, jnp.argsort(-mixtures.log_evidence)[perturbations.bases], perturbations.bases
    )
    first = _Previous(best, jnp.array(-1), jnp.zeros(MIXTURE_SIZE + scales.shape[1]))
    perturbed_weights = jnp.where(data.departures > 0, log_weights[bases] + perturbations.log_weights, -jnp.inf)
    return mixtures, lax.scan(fit_perturbed, first, (bases, perturbed_weights, scales))[1]


def perturbation_scales(data: Binned, prior: Constants) -> Array:
    """Where the user allows no departures, the perturbations keep their sizes and lose their weight."""
    return jnp.where(data.departures > 0, data.departures, 1) * prior.perturbations.scales


def _starts(data: Binned, prior: Constants, tables: Array) -> Array:
    """Each mixture's theta at the best node for its first component, with the counts spread over their bins.

    One of two components starts from its prior mean, moved part of the way there.
    """
    grid, mixtures = prior.lattice, prior.mixtures
    spread = data.shares * prior.margin[None, None]
    spread /= jnp.maximum(spread.sum(2, keepdims=True), 1e-200)
    counts = (spread[0].T @ data.counts @ spread[1]).ravel()[np.argsort(grid.orders, axis=1)]
    # By rotation and node. For one product with all rotations, XLA would first transpose the tables.
    fits = jnp.stack([tables @ rotated for rotated in counts.astype(tables.dtype)]).astype(counts.dtype)

    def of_family(chosen: np.ndarray, nodes: np.ndarray) -> Array:
        scales, offsets = (
            mixtures.scales[chosen, None, :3],
            grid.coordinates[None, nodes] - mixtures.means[chosen, None, :3],
        )
        theta = np.where(scales > 0, offsets / np.maximum(scales, 1e-9), 0)
        posterior = fits[:, nodes[0] : nodes[-1] + 1][mixtures.rotations[chosen, 0]] - (theta**2).sum(2) / 2
        return jnp.asarray(theta)[np.arange(len(chosen)), posterior.argmax(1)]

    families = np.asarray(mixtures.families)[:, 0]
    found = [
        of_family(np.flatnonzero(families == one), np.flatnonzero(grid.owners == one)) for one in np.unique(families)
    ]
    theta = jnp.concatenate(found)[np.argsort(np.argsort(families, kind="stable"))]
    theta = jnp.where(mixtures.scales[:, 4:] > 0, jnp.maximum(theta, 0), theta)
    return jnp.pad(theta, ((0, 0), (0, MIXTURE_SIZE - 3)))


def _fit(
    mixture: Array,
    start: Array,
    log_weight: Array,
    scales: Array | None,
    cutoff: Array,
    data: Binned,
    prior: Constants,
    tables: Array,
) -> Laplace:
    """Fisher scoring, with a step that is shortened until it gains. `scales` are those of a perturbation."""
    eye, rows = jnp.eye(len(start)), data.counts.sum()
    close_enough = CLOSE_FOR_MIXTURES if scales is None else CLOSE_IF_PERTURBED

    def evidence(search: _Search) -> Array:
        return log_weight + search.value + jnp.log(jnp.diagonal(search.root)).sum()

    def iterate(search: _Search) -> _Search:
        theta = search.theta + search.step
        table = likelihood.mixture_table(theta[:MIXTURE_SIZE], mixture, tables)
        point = likelihood.evaluate(table, theta, scales, data, prior)
        value = point.log_likelihood - theta @ theta / 2
        scores = likelihood.scores(point, scales, data, prior)
        # What censored rows to expect depends on how they were censored, so there the rows themselves stand in.
        expected = rows * point.bin_mass if data.imputed is None else data.counts
        root = inverse_root(eye + _information(scores, jnp.asarray(expected)))
        slope = likelihood.gradient(point, scales, data, prior) - theta
        step = root @ (slope @ root)
        gain = step @ slope / 2
        # Far from the mode, outliers make the score huge; do not trust the quadratic beyond a moderate distance.
        step *= jnp.minimum(1, jnp.sqrt((10 + rows / 4) / gain))
        moved = _Search(theta, value, step, gain, root, point.matrix, scores, search.steps + 1)
        stayed = search._replace(step=search.step / 3, gain=search.gain / 2, steps=search.steps + 1)
        better = (value > search.value) & jnp.isfinite(gain)
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)

    def unfinished(search: _Search) -> Array:
        promising = evidence(search) + 3 * search.gain > cutoff
        return (search.steps == 0) | (search.steps < MAX_STEPS) & (search.gain > close_enough) & promising

    worst, bins, size = jnp.array(-jnp.inf, start.dtype), len(data.counts), len(prior.margin)
    nothing = jnp.zeros((size, size)), jnp.zeros((len(start), bins, bins), jnp.float32)
    found = lax.while_loop(unfinished, iterate, _Search(start, worst, 0 * start, -worst, eye, *nothing, jnp.int32(0)))
    close, root = found.gain <= close_enough, found.root
    found = found._replace(
        theta=found.theta + jnp.where(close, found.step, 0), value=found.value + jnp.where(close, found.gain, 0)
    )
    drift = root @ (root.T @ _edge_response(found.matrix, found.scores, data))
    return Laplace(mixture, found.theta, root, found.value, evidence(found), drift)


def _information(scores: Array, expected: Array) -> Array:
    """Its diagonal is raised by more than float32's rounding, so that it stays positive definite."""
    weighted = (scores * jnp.sqrt(expected).astype(scores.dtype)[None]).reshape(len(scores), -1)
    if len(weighted) == MIXTURE_SIZE:  # so narrow a product is slow in the library
        product = (weighted[:, None] * weighted[None]) @ jnp.ones_like(weighted[0])
    else:
        product = weighted @ weighted.T
    return product.astype(expected.dtype) * (1 + 1e-5 * jnp.eye(len(weighted)))


def _edge_response(matrix: Array, scores: Array, data: Binned) -> Array:
    """The derivative of the expected score in each inner edge: moving one hands a sliver to the next bin."""
    bins, dtype = len(data.complete), scores.dtype
    weights, scores = (data.complete.sum() * matrix / len(matrix)).astype(dtype), scores[:, :bins, :bins]
    heights, shares = data.heights.astype(dtype), data.shares[:, :bins].astype(dtype)
    across_rows, across_columns = heights[0] @ weights @ shares[1].T, shares[0] @ weights @ heights[1].T
    by_row = (across_rows[None] * jnp.diff(scores, axis=1)) @ jnp.ones(bins, dtype)
    by_column = (across_columns[None] * jnp.diff(scores, axis=2)).sum(1)
    return jnp.concatenate([by_row, by_column], axis=1).astype(matrix.dtype)
