"""A normal approximation to the posterior under each submodel of the smooth prior: each mixture with each departure."""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core.driver.contract import PyTree
from jaxcopula._core.linalg import inverse_root
from jaxcopula.kernels.base import choose
from jaxcopula.models.smooth import likelihood
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, Constants, Departures, Mixtures
from jaxcopula.models.smooth.coordinates import Anchor, Coordinates
from jaxcopula.models.smooth.likelihood import Curvature

MAX_STEPS = 40
CLOSE = 0.6  # nats below the mode, from where a Newton step is taken on trust. The sampler corrects what is left.
HOPELESS = 10.0  # nats of evidence below all the submodels so far, at which a search is given up
# Every mixture is searched without a departure. With one, the search ends at the first that would still be this many
# nats behind all the submodels so far, if the departure closed all but this share of its gap to the leader.
UNPROMISING, LEAST_SHARE = 7.0, 0.2
# A posterior can have a tail far wider than its peak, where a normal proposal would leave a chain stuck.
STRETCH = 0.45


class Laplace(NamedTuple):
    """z is `position(x)` for a nearly standard normal x. First axes can run over departures and mixtures."""

    mode: Array
    root: Array  # of theta's covariance. That of y is the identity.
    log_peak: Array  # about the log density at the mode
    log_evidence: Array  # with the submodel's prior weight

    def position(self, x: Array) -> Array:
        stretched = jnp.sinh(self._rates * x[:MIXTURE_SIZE]) / self._rates
        return self.mode + jnp.append(self.root @ stretched, x[MIXTURE_SIZE:])

    def excess(self, x: Array, value: Array, gradient: Array) -> tuple[Array, Array]:
        """How far the log density of x exceeds a standard normal's, and the gradient of that; from z's own."""
        rates, scaled = self._rates, self._rates * x[:MIXTURE_SIZE]
        in_theta = gradient[:MIXTURE_SIZE] @ self.root * jnp.cosh(scaled) + rates * jnp.tanh(scaled)
        log_density = value + jnp.log(jnp.cosh(scaled)).sum()
        return log_density - self.log_peak + x @ x / 2, jnp.append(in_theta, gradient[MIXTURE_SIZE:]) + x

    @property
    def _rates(self) -> Array:
        """Next to nothing where the prior decides, whose tails are normal."""
        return STRETCH * jnp.sqrt(jnp.maximum(1 - jnp.diagonal(self.root) ** 2, 1e-6))


class _Leader(NamedTuple):
    """The best submodel with one departure, where the next departure's anchor starts."""

    log_evidence: Array
    table: Array
    weights: Array


class _Newton(NamedTuple):
    """What is known at one point."""

    value: Array
    slope: Array
    step: Array
    root: Array
    more: PyTree


class _Search(NamedTuple):
    point: Array  # the best so far
    known: _Newton  # there. The next try is its step away.
    gain: Array  # that a full Newton step promises
    steps: Array


class _Round(NamedTuple):
    """The mixtures under one departure."""

    submodels: Laplace
    leader: _Leader
    total: Array  # log evidence, under all the departures so far
    searched: Array  # how many


def approximate(data: Binned, log_weights: Array, prior: Constants, tables: Array) -> tuple[Anchor, Laplace]:
    """From the `log_weights` of the submodels. Each departure starts from what the last one found."""

    def fit_departure(last: _Round, departure: Departures) -> tuple[_Round, tuple[Anchor, Laplace]]:
        anchor = _anchor(last.leader, departure, last.total, data, prior)
        coordinates = Coordinates(jnp.int32(0), anchor, data, prior, tables)
        found = _search_mixtures(last, coordinates, jnp.asarray(departure.log_weights))
        return found, (anchor, found.submodels)

    thetas, fits = _starts(data, prior, tables)
    fits += jax.nn.logsumexp(log_weights, 0)
    nothing, weights = jnp.array(-jnp.inf, thetas.dtype), jnp.zeros(prior.departures.scales.shape[1])
    leader = _Leader(nothing, likelihood.mixture_table(thetas[fits.argmax()], fits.argmax(), tables).matrix, weights)
    roots = jnp.tile(jnp.eye(MIXTURE_SIZE), (len(thetas), 1, 1))
    starts = Laplace(jnp.pad(thetas, ((0, 0), (0, len(weights)))), roots, fits, fits)
    factor = jnp.where(data.departures > 0, data.departures, 1)
    departures = Departures(factor * prior.departures.scales, prior.departures.floors, log_weights)
    return lax.scan(fit_departure, _Round(starts, leader, nothing, jnp.int32(0)), departures)[1]


def _search_mixtures(last: _Round, coordinates: Coordinates, log_weights: Array) -> _Round:
    """In the order of their `last` evidence. One that is not searched keeps its theta and its gap to the leader."""
    allowed, before = log_weights > -jnp.inf, last.submodels.log_evidence
    # The starts' own fits are too rough to go by, and a mixture that was ruled out so far has none.
    unknown = allowed & ((before == -jnp.inf) | (last.total == -jnp.inf))
    gaps = jnp.where(allowed & (before > -jnp.inf), before.max() - before, 0)
    order, log_factors = jnp.lexsort((gaps, ~allowed)), log_weights + _log_det(coordinates.anchor.root)

    def worth_searching(now: _Round) -> Array:
        mixture = order[now.searched]
        promising = now.leader.log_evidence - LEAST_SHARE * gaps[mixture] > now.total - UNPROMISING
        wanted = (now.searched == 0) | unknown[mixture] | promising
        return (now.searched < allowed.sum()) & wanted

    def search(now: _Round) -> _Round:
        mixture = order[now.searched]
        start = jax.tree.map(itemgetter(mixture), now.submodels)
        found, own = _fit(coordinates._replace(mixture=mixture), start, log_factors[mixture], now.total - HOPELESS)
        submodels = jax.tree.map(lambda whole, one: whole.at[mixture].set(one), now.submodels, found)
        leader = choose(own.log_evidence > now.leader.log_evidence, own, now.leader)
        return _Round(submodels, leader, jnp.logaddexp(now.total, own.log_evidence), now.searched + 1)

    nothing = jnp.full_like(before, -jnp.inf)
    starts = Laplace(last.submodels.mode.at[:, MIXTURE_SIZE:].set(0), last.submodels.root, nothing, nothing)
    first = _Round(starts, last.leader._replace(log_evidence=nothing[0]), last.total, jnp.int32(0))
    now = lax.while_loop(worth_searching, search, first)

    found = now.submodels.log_evidence
    evidence = jnp.where((found > -jnp.inf) | ~allowed, found, now.leader.log_evidence - gaps)
    log_peaks = evidence - log_factors - jax.vmap(_log_det)(now.submodels.root)
    return now._replace(submodels=now.submodels._replace(log_peak=log_peaks, log_evidence=evidence))


def prior_weights(data: Binned, prior: Constants) -> Array:
    """The logarithms, by departure and mixture, after the user's choices."""
    allowed = (data.departures > 0) | (prior.departures.scales.max(1) == 0)
    by_departure = jnp.where(allowed, prior.departures.log_weights, -jnp.inf)
    return by_departure[:, None] + (data.favour + prior.mixtures.log_weights)[None]


def _anchor(leader: _Leader, departure: Departures, total: Array, data: Binned, prior: Constants) -> Anchor:
    scales, floor, log_weights = map(jnp.asarray, departure)
    base = likelihood.floored(leader.table, floor, prior)

    def newton(beta: Array) -> _Newton:
        point = likelihood.evaluate(base, scales * beta, data, prior)
        at = likelihood.curvature(point, data, prior)
        directions = likelihood.feature_tables(prior) * scales.astype(jnp.float32)[:, None, None]
        root = inverse_root(jnp.eye(len(beta)) + likelihood.information(directions, at, data, prior))
        slope = scales * likelihood.by_feature(likelihood.slopes(point, data.counts, data, prior), prior) - beta
        return _Newton(point.log_likelihood - beta @ beta / 2, slope, root @ (slope @ root), root, at)

    start = jnp.where(scales > 0, leader.weights / scales, 0)
    flat = Curvature(*(jnp.float32(one) for one in (base, 0 * base, jnp.zeros(data.counts.shape))))
    cutoff = jnp.where(log_weights.max() > -jnp.inf, total - HOPELESS - log_weights.max(), jnp.inf)
    mode, found = _climb(newton, start, jnp.eye(len(start)), flat, cutoff, data)
    return Anchor(scales, floor, jnp.log(base), mode, found.root.astype(jnp.float32), found.more)


def _fit(coordinates: Coordinates, start: Laplace, log_factor: Array, cutoff: Array) -> tuple[Laplace, _Leader]:
    """`log_factor` is the part of the evidence that is known beforehand."""

    def newton(z: Array) -> _Newton:
        at = coordinates.density(z)
        root = coordinates.linearised(at.located, at.point.matrix).root
        in_theta, in_y = jnp.split(at.gradient, [MIXTURE_SIZE])
        more = at.located.mixed.matrix, anchor.scales * at.located.beta
        return _Newton(at.value, at.gradient, jnp.append(root @ (in_theta @ root), in_y), root, more)

    anchor, data = coordinates.anchor, coordinates.data
    mode, found = _climb(newton, start.mode, start.root, (anchor.log_base, anchor.mode), cutoff - log_factor, data)
    evidence = found.value + log_factor + _log_det(found.root)
    return Laplace(mode, found.root, found.value, evidence), _Leader(evidence, *found.more)


def _climb(
    newton: Callable[[Array], _Newton], start: Array, root: Array, more: PyTree, cutoff: Array, data: Binned
) -> tuple[Array, _Newton]:
    """Fisher scoring, with a step that is shortened until it gains, for as long as the evidence may pass the `cutoff`.

    It gives the mode and what is known there; or, if the cutoff is infinite, the `start` with this `root` and `more`.
    """

    def iterate(search: _Search) -> _Search:
        point = search.point + search.known.step
        known = newton(point)
        gain = known.step @ known.slope / 2
        # Far from the mode, outliers make the score huge; do not trust the quadratic beyond a moderate distance.
        step = known.step * jnp.minimum(1, jnp.sqrt((10 + data.complete.sum() / 4) / gain))
        moved = _Search(point, known._replace(step=step), gain, search.steps + 1)
        shortened = search.known._replace(step=search.known.step / 3)
        stayed = _Search(search.point, shortened, search.gain / 2, search.steps + 1)
        return choose((known.value > search.known.value) & jnp.isfinite(gain), moved, stayed)

    def unfinished(search: _Search) -> Array:
        promising = search.known.value + _log_det(search.known.root) + 3 * search.gain > cutoff
        going = (search.steps < MAX_STEPS) & (search.gain > CLOSE) & promising
        return jnp.where(search.steps == 0, cutoff < jnp.inf, going)

    worst = jnp.array(-jnp.inf, start.dtype)
    first = _Search(start, _Newton(worst, 0 * start, 0 * start, root, more), -worst, jnp.int32(0))
    point, known, gain, _ = lax.while_loop(unfinished, iterate, first)
    return choose(gain <= CLOSE, (point + known.step, known._replace(value=known.value + gain)), (point, known))


def _log_det(root: Array) -> Array:
    return jnp.log(jnp.diagonal(root).astype(float)).sum()


def _starts(data: Binned, prior: Constants, tables: Array) -> tuple[Array, Array]:
    """Each mixture's theta and fit at the best node for its first component, with the counts spread over their bins.

    One of two components starts from its prior mean, moved part of the way there.
    """
    grid, mixtures = prior.lattice, prior.mixtures
    spread = data.shares * prior.margin[None, None]
    spread /= jnp.maximum(spread.sum(2, keepdims=True), 1e-200)
    usual = slice(len(data.complete))
    counts = (spread[0, usual].T @ data.complete @ spread[1, usual]).ravel()[np.argsort(grid.orders, axis=1)]
    # By rotation and node. For one product with all rotations, XLA would first transpose the tables.
    fits = lax.map(lambda rotated: tables @ rotated, counts.astype(tables.dtype))
    most = int(np.bincount(grid.owners).max())

    def best_node(mixture: Mixtures) -> tuple[Array, Array]:
        first = jnp.minimum(jnp.asarray(grid.offsets)[mixture.families[0]], len(tables) - most)
        owners, places, own = (
            lax.dynamic_slice_in_dim(jnp.asarray(whole), first, most)
            for whole in (grid.owners, grid.coordinates, fits[mixture.rotations[0]])
        )
        means, scales = mixture.means[None, :3], mixture.scales[None, :3]
        theta = jnp.where(scales > 0, (places - means) / jnp.maximum(scales, 1e-9), 0)
        posterior = jnp.where(owners == mixture.families[0], own - theta**2 @ jnp.ones(3) / 2, -jnp.inf)
        return theta[best := posterior.argmax()], posterior[best]

    theta, fit = lax.map(best_node, jax.tree.map(jnp.asarray, mixtures))
    theta = jnp.where(mixtures.scales[:, 4:] > 0, jnp.maximum(theta, 0), theta)
    on_node = (mixtures.scales[:, 4] == 0) & (mixtures.scales[:, 0] > 0)
    return jnp.pad(theta, ((0, 0), (0, MIXTURE_SIZE - 3))), jnp.where(on_node, fit, fit.min())
