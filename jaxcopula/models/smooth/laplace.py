"""A normal approximation to the posterior under each submodel of the smooth prior: each mixture with each departure.

A departure has over a hundred weights, too many for an approximation of their own under each mixture. But all the
mixtures that can compete end up near one copula, the anchor, so its Fisher information serves them all. A position is
the mixture's theta and a vector y, with

    beta = root (y + rest - root^T pull),

where the pull is what moves the weights' mode when the mixture's table replaces the anchor's. So the departure makes up
for whatever the mixture does, and y is nearly standard normal under any of them. The map's Jacobian is constant. What
is left to find for each submodel is its `rest`, and the mode and covariance of theta. All mixtures search side by side.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxcopula._core import variates
from jaxcopula.copulas import symmetries
from jaxcopula.kernels.base import choose
from jaxcopula.models.smooth import lattice, likelihood, ranks
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, Constants, Mixtures, constants, mixtures
from jaxcopula.models.smooth.lattice import NODES
from jaxcopula.models.smooth.likelihood import ROUNDING, Anchor, Evaluated

State = TypeVar("State")
Result = TypeVar("Result")

_ANCHOR_SWEEPS = 30
_LEAST_MASS = 1e-12
_LONGEST_CHANGE = 2.0  # of a cell's log mass, in one move of the anchor
_TRUSTED_GAIN = 2.0  # nats that a last Newton step may add to a submodel's evidence, without being tried
_STEP = 0.02  # of theta, over which a family's tangent is taken


class Effort(NamedTuple):
    """How often each loop runs. None of it is part of a compiled program."""

    rounds: Array  # of an anchor and a search from it
    anchorings: Array
    steps: Array  # of the search under each departure
    turns: Array  # how many of those find the tangents anew
    sweeps: Array  # of Sinkhorn scaling, for each likelihood
    leapfrogs: Array

    @classmethod
    def of(cls, data: Binned) -> "Effort":
        """It rises with the resolution, which follows the number of rows, and with each run that has failed."""
        level = sum(data.shares.shape[-1] > size for size in _EASY_SIZES) + data.repeats
        by_field = zip(*_EFFORTS, strict=True)
        return cls(*(jnp.asarray(levels, jnp.int32)[jnp.minimum(level, len(_EFFORTS) - 1)] for levels in by_field))


_EASY_SIZES = 25, 33
_EFFORTS = (
    (1, 2, [1, 1, 1, 1, 1, 1, 1, 1, 1], [1, 1, 0, 0, 0, 0, 0, 0, 0], 3, 1),
    (1, 3, [2, 1, 1, 1, 1, 1, 1, 1, 1], [1, 1, 0, 0, 1, 0, 0, 0, 0], 3, 1),
    (2, 4, [2, 2, 1, 1, 2, 2, 2, 1, 1], [1, 1, 0, 1, 1, 1, 1, 0, 0], 4, 2),
    (3, 6, [4, 3, 3, 3, 3, 3, 3, 3, 3], [3, 1, 1, 1, 2, 2, 2, 1, 1], 8, 4),
    (4, 8, [6, 6, 6, 6, 6, 6, 6, 6, 6], [4, 3, 3, 3, 3, 3, 3, 3, 3], 16, 6),
)


class Problem(NamedTuple):
    """All in the precision of the sampler. `tables` are the lattice's."""

    data: Binned
    prior: Constants
    tables: Array
    effort: Effort

    @classmethod
    def of(cls, data: Binned, tables: Array | None) -> "Problem":
        size = data.shares.shape[-1]
        dtype = np.dtype(np.float32 if size < likelihood.PRECISE_SIZE else jnp.result_type(float))

        def cast(x: Array) -> Array:
            return jnp.asarray(x, dtype if jnp.issubdtype(x.dtype, np.floating) else np.int32)

        data, prior = jax.tree.map(cast, (data, constants(size)))
        # Without the barrier, XLA would copy the constant into every branch that reads it.
        tables = lax.optimization_barrier(jnp.asarray(lattice.tables(size))) if tables is None else tables
        scales = prior.departures.scales * jnp.where(data.departures > 0, data.departures, 1)
        return cls(data, prior._replace(departures=prior.departures._replace(scales=scales)), tables, Effort.of(data))

    @property
    def log_weights(self) -> Array:
        """Of the submodels, by departure and mixture, after the user's choices."""
        departures = self.prior.departures
        allowed = (self.data.departures > 0) | (departures.scales.max(1) == 0)
        by_mixture = self.data.favour + self.prior.mixtures.log_weights
        return jnp.where(allowed, departures.log_weights, -jnp.inf)[:, None] + by_mixture[None]

    def masses(self, mixture: Array, theta: Array) -> Array:
        return likelihood.mixture_masses(mixture, theta, self.prior.mixtures, self.tables)


class Frame(NamedTuple):
    """What all submodels share. Each array is kept in the form in which a product reads it fastest."""

    anchor: Anchor
    features: Array  # (cells, weights) within the anchor's margins
    by_feature: Array  # their transpose
    pulls: Array  # (weights, cells) the information between the weights and the cells' logs
    roots: Array  # (departures, weights, weights) of beta's covariance
    roots_t: Array  # their transposes

    @classmethod
    def at(cls, masses: Array, data: Binned, prior: Constants) -> "Frame":
        anchor = Anchor.at(masses, data)
        features = lax.optimization_barrier(anchor.within_margins(prior.features()))
        seen = anchor.seen(features, data)
        pulls = _transposed(anchor.slopes_of(anchor.sharpness * seen, data))
        information, scales = _transposed(seen) @ seen, prior.departures.scales
        eye = jnp.eye(len(information), dtype=masses.dtype)
        precisions = eye[None] + scales[:, :, None] * (information * (1 + ROUNDING * eye))[None] * scales[:, None]
        roots_t = _inverse_factors(precisions)
        return cls(anchor, features, _transposed(features), pulls, _transposed(roots_t), _transposed(_transposed(roots_t)))

    def pull(self, logs: Array) -> Array:
        return self.pulls @ (logs - variates.log(self.anchor.masses))

    @property
    def log_volumes(self) -> Array:
        """The log determinant of each root."""
        return jnp.log(jnp.diagonal(self.roots, axis1=1, axis2=2)).sum(1)


class Submodels(NamedTuple):
    """The first axis runs over departures, and the second over mixtures."""

    theta: Array  # (..., 5) its mode
    root: Array  # (..., 5, 5) of its covariance; upper triangular
    rest: Array  # (..., weights)
    log_evidence: Array  # with the submodel's prior weight
    taken: Array  # (..., 5, weights) how much of a change in theta the departure takes back, in y
    nudged: Array  # (..., 5, nudges) the slope in theta that each of the `ranks.nudges` would add


class _Visit(NamedTuple):
    """A point of each mixture's search, which is along the last axis."""

    theta: Array
    rest: Array
    value: Array  # the log likelihood, and the log priors of theta and beta
    gradient: Array  # of that, in y
    logs: Array  # of the mixture's own table
    found: Evaluated


class _Linear(NamedTuple):
    """How each mixture's table follows its theta. The first axis runs over mixtures."""

    tangents: Array  # (mixtures, 5, cells)
    coupling: Array  # (mixtures, 5, weights) the information between theta and the weights
    information: Array  # (mixtures, 5, 5) of theta alone
    nudged: Array


class _Newton(NamedTuple):
    """The step from each visit toward the mode."""

    theta: Array
    rest: Array
    gain: Array  # that the whole step promises
    root: Array
    taken: Array


class _Guess(NamedTuple):
    theta: Array  # of each mixture
    base: Array  # their tables, averaged by how well they fit
    masses: Array  # a copula near the posterior's


def approximate(problem: Problem, log_weights: Array) -> tuple[Frame, Submodels, Array]:
    """From the prior `log_weights` of the submodels. Each round's anchor starts from what the last round found.

    The last result is the step in y that each of the `ranks.nudges` would cause under each departure.
    """

    def one_round(guess: _Guess) -> tuple[_Guess, tuple[Frame, Submodels, Array]]:
        frame = _anchored(problem, guess, log_weights)
        nudges = _transposed(ranks.nudges(frame.anchor, problem.data))
        submodels, base, masses = _searched(problem, frame, guess.theta, log_weights, nudges)
        chances = jax.nn.softmax(jax.nn.logsumexp(submodels.log_evidence, 1))[:, None]
        nudged_y = frame.roots_t @ (problem.prior.departures.scales[..., None] * (nudges @ frame.features).T[None])
        return _Guess(submodels.theta[0].T, base.T @ chances, masses.T @ chances), (frame, submodels, nudged_y)

    return _last_of(problem.effort.rounds, one_round, _first_guess(problem, jax.nn.logsumexp(log_weights, 0)))


def _anchored(problem: Problem, guess: _Guess, log_weights: Array) -> Frame:
    """Fisher scoring takes the anchor toward the mode under the mixtures' mean table and the likeliest departure."""
    data, prior, (_, base, masses) = problem.data, problem.prior, guess
    scales, by_departure = prior.departures.scales, jax.nn.logsumexp(log_weights, 1)

    def improve(logs: Array) -> tuple[Array, Frame]:
        frame = Frame.at(likelihood.scaled(logs, prior.widths, _ANCHOR_SWEEPS), data, prior)
        anchor, logs = frame.anchor, variates.log(frame.anchor.masses)
        gaps = anchor.within_margins(likelihood.floored(base, prior.departures.floors, prior) - logs)
        pulled = scales * (frame.by_feature @ anchor.slopes - frame.pulls @ gaps).T
        beta = jnp.matvec(frame.roots, jnp.matvec(frame.roots_t, pulled))
        changes = gaps + frame.features @ (scales * beta).T
        fits = anchor.slopes[:, 0] @ changes - (anchor.seen(changes, data) ** 2).sum(0) / 2
        likeliest = (by_departure + frame.log_volumes + fits - (beta**2).sum(1) / 2).argmax()
        return logs + jnp.clip(changes[:, likeliest, None], -_LONGEST_CHANGE, _LONGEST_CHANGE), frame

    return _last_of(problem.effort.anchorings, improve, variates.log(masses))


def _last_of(times: Array, step: Callable[[State], tuple[State, Result]], start: State) -> Result:
    """What a loop's last `step` gives beside its state."""
    once = jax.jit(step)  # which is then traced only once
    return lax.fori_loop(0, times, lambda _, last: once(last[0]), (start, _blank(once, start)[1]))[1]


def _first_guess(problem: Problem, log_weights: Array) -> _Guess:
    """Each mixture's best node; their mean table there; and that drawn toward the counts, as far as those are many."""
    complete, cells = problem.data.complete, problem.tables.shape[1]
    data = problem.data._replace(counts=complete, shares=problem.data.shares[:, : len(complete)])
    counts, theta = likelihood.counts_of(data), _best_nodes(data, problem)
    masses = problem.masses(jnp.arange(len(log_weights)), theta)
    fits = counts[:, 0] @ variates.log(likelihood.in_bins(masses, data) + _LEAST_MASS) - (theta**2).sum(0) / 2
    base = masses @ jax.nn.softmax(fits + log_weights)[:, None]
    surplus = likelihood.in_cells(counts / (likelihood.in_bins(base, data) + _LEAST_MASS), data)
    return _Guess(theta, base, base * (cells + surplus) / (cells + complete.sum()))


def _best_nodes(data: Binned, problem: Problem) -> Array:
    """Each mixture's theta at the best node for its first component, with the counts spread over their bins.

    One of two components starts from its prior mean, unless that node is stronger.
    """
    own, widths = problem.prior.mixtures, problem.prior.widths
    spread = data.shares * widths[None, None]
    spread /= jnp.maximum(spread.sum(2, keepdims=True), _LEAST_MASS)
    counts = (spread[0].T @ data.counts @ spread[1]).ravel()[np.argsort(symmetries.orders(len(widths)), axis=1)]
    fits = lax.optimization_barrier((problem.tables @ counts.T.astype(problem.tables.dtype)).T)

    most = int(np.bincount(NODES.owners).max())
    firsts = np.minimum(NODES.offsets, len(NODES.owners) - most)[mixtures().families[:, 0]]

    def best(first: Array, mixture: Mixtures) -> Array:
        owners, places, fit = (
            lax.dynamic_slice_in_dim(jnp.asarray(whole), first, most, axis=-1)
            for whole in (NODES.owners, NODES.coordinates.T.astype(widths.dtype), fits[mixture.rotations[0]])
        )
        means, scales = mixture.means[:3, None], mixture.scales[:3, None]
        theta = jnp.where(scales > 0, (places - means) / jnp.maximum(scales, 1e-9), 0)
        return theta[:, jnp.where(owners == mixture.families[0], fit - (theta**2).sum(0) / 2, -jnp.inf).argmax()]

    theta = lax.map(lambda each: best(*each), (firsts, own))
    theta = jnp.where(own.scales[:, 4:] > 0, jnp.maximum(theta, 0), theta)
    return jnp.pad(theta.T, ((0, MIXTURE_SIZE - 3), (0, 0)))


def _searched(problem: Problem, frame: Frame, theta: Array, log_weights: Array, nudges: Array) -> tuple[Submodels, Array, Array]:
    """Gauss-Newton steps under each departure in turn, each of which starts from the last one's theta.

    A step that loses is tried again, shorter. The evidence rests on the density at a point, since a quadratic alone
    would flatter the mixtures that fit badly. Beside the submodels, it gives each departure's mean table of the
    mixtures, and its mean copula.
    """
    effort, count = problem.effort, theta.shape[1]

    def under(start: tuple[Array, _Linear], departure: Array) -> tuple[tuple[Array, _Linear], tuple[Submodels, Array, Array]]:
        scales, root_t = problem.prior.departures.scales[departure][:, None], frame.roots_t[departure]
        rest = jnp.tile(root_t @ (scales * (frame.by_feature @ frame.anchor.slopes)), (1, count))
        steps, turns = effort.steps[departure], effort.turns[departure]

        def step(number: Array, now: tuple[_Visit, _Linear, _Newton, Array]) -> tuple[_Visit, _Linear, _Newton, Array]:
            best, linear, newton, length = now
            visit = _visit(problem, frame, departure, best.theta + length * newton.theta, best.rest + length * newton.rest)
            better = (visit.value > best.value) | (number == 0)
            best = choose(better, visit, best)
            linear = lax.cond(number < turns, lambda: _linearised(problem, frame, departure, best, nudges), lambda: linear)
            return best, linear, _newton(problem, frame, departure, best, linear), jnp.where(better[None], 1, length / 3)

        visit = _blank(_visit, problem, frame, departure, start[0], rest)._replace(theta=start[0], rest=rest)
        first = visit, start[1], _blank(_newton, problem, frame, departure, visit, start[1]), jnp.ones_like(rest[:1])
        best, linear, newton, length = lax.fori_loop(0, steps, step, first)
        mode, rest = best.theta + length * newton.theta, best.rest + length * newton.rest
        log_volume = frame.log_volumes[departure] + jnp.log(jnp.diagonal(newton.root, axis1=1, axis2=2)).sum(1)
        evidence = best.value + jnp.minimum(newton.gain, _TRUSTED_GAIN) + log_volume + log_weights[departure]
        sound = jnp.isfinite(log_volume + newton.gain + best.value)
        found = Submodels(mode.T, newton.root, rest.T, jnp.where(sound, evidence, -jnp.inf), newton.taken, linear.nudged)
        chances = jnp.nan_to_num(jax.nn.softmax(found.log_evidence))
        base, masses = (jnp.nan_to_num(tables) @ chances for tables in (jnp.exp(best.logs), best.found.masses))
        return (jnp.where(sound[None], mode, start[0]), linear), (found, base, masses)

    visit = _blank(_visit, problem, frame, 0, theta, jnp.zeros((frame.features.shape[1], count), theta.dtype))
    return lax.scan(under, (theta, _blank(_linearised, problem, frame, 0, visit, nudges)), jnp.arange(len(log_weights)))[1]


def _blank(function: Callable[..., Result], *arguments: object) -> Result:
    """Zeros in the shape of what the `function` gives."""
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))


@jax.jit
def _visit(problem: Problem, frame: Frame, departure: Array, theta: Array, rest: Array) -> _Visit:
    data, prior, scales = problem.data, problem.prior, problem.prior.departures.scales[departure][:, None]
    root, root_t = frame.roots[departure], frame.roots_t[departure]
    logs = likelihood.floored(problem.masses(jnp.arange(theta.shape[1]), theta), prior.departures.floors[departure], prior)
    beta = root @ (rest - root_t @ (scales * frame.pull(logs)))
    departed = frame.anchor.nearly_scaled(logs) + frame.features @ (scales * beta)
    found = frame.anchor.evaluate(departed, data, prior, problem.effort.sweeps)
    value = found.value - ((theta**2).sum(0) + (beta**2).sum(0)) / 2
    return _Visit(theta, rest, value, root_t @ (scales * (frame.by_feature @ found.slopes) - beta), logs, found)


@jax.jit
def _linearised(problem: Problem, frame: Frame, departure: Array, at: _Visit, nudges: Array) -> _Linear:
    """By finite differences, in those coordinates alone that each mixture uses."""
    used, anchor = np.asarray(mixtures().scales) > 0, frame.anchor
    owners, axes = np.nonzero(used)
    places = np.cumsum(used).reshape(used.shape) - 1

    def by_mixture(by_coordinate: Array) -> Array:
        return jnp.where(used[..., None], _transposed(lax.optimization_barrier(by_coordinate))[places], 0)

    def by_coordinate(by_mixture: Array) -> Array:
        return by_mixture @ jnp.eye(len(used), dtype=by_mixture.dtype)[:, owners]

    moved = by_coordinate(at.theta) + _STEP * jnp.eye(MIXTURE_SIZE, dtype=at.theta.dtype)[:, axes]
    after = likelihood.floored(problem.masses(owners, moved), problem.prior.departures.floors[departure], problem.prior)
    slopes = (after - by_coordinate(at.logs)) / _STEP
    # Beside an edge the derivatives are huge, and an anchor with more mass there would overrate them.
    damped = anchor.within_margins(slopes * by_coordinate(jnp.sqrt(jnp.minimum(at.found.masses / anchor.masses, 1))))
    seen = by_mixture(anchor.seen(damped, problem.data))
    tangents, coupling = by_mixture(anchor.within_margins(slopes)), by_mixture(frame.pulls @ damped)
    return _Linear(tangents, coupling, seen @ seen.swapaxes(1, 2), by_mixture(nudges @ damped))


@jax.jit
def _newton(problem: Problem, frame: Frame, departure: Array, at: _Visit, linear: _Linear) -> _Newton:
    scales, eye = problem.prior.departures.scales[departure], jnp.eye(MIXTURE_SIZE, dtype=at.theta.dtype)[None]
    taken = linear.coupling @ (scales[:, None] * frame.roots[departure])
    root_t = _inverse_factors(eye + linear.information * (1 + 10 * ROUNDING * eye) - taken @ taken.swapaxes(1, 2))
    slope = jnp.matvec(linear.tangents, at.found.slopes.T) - jnp.matvec(taken, at.gradient.T) - at.theta.T
    whitened = jnp.matvec(root_t, slope)
    in_theta, gain = jnp.vecmat(whitened, root_t).T, ((whitened**2).sum(1) + (at.gradient**2).sum(0)) / 2
    # Far from the mode, outliers make the score huge; do not trust the quadratic beyond a moderate distance.
    too_far = jnp.sqrt(gain / (6 + problem.data.complete.sum() / 20))
    trust = 1 / jnp.maximum(jnp.maximum(too_far, jnp.abs(in_theta).max(0)), 1)[None]
    return _Newton(trust * in_theta, trust * at.gradient, gain, root_t.swapaxes(1, 2), taken)


def _transposed(matrices: Array) -> Array:
    """As a new array. XLA would otherwise only note the order, and then multiply by it slowly or copy it in a loop."""
    swapped = matrices.swapaxes(-1, -2)
    return lax.optimization_barrier(swapped.ravel()).reshape(swapped.shape)


def _inverse_factors(matrices: Array) -> Array:
    """For a stack of precisions, the lower triangular matrices whose transposes are roots of the covariances."""
    factors = jnp.linalg.cholesky(matrices, symmetrize_input=False)
    eye = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=matrices.dtype), matrices.shape)
    return solve_triangular(factors, eye, lower=True)
