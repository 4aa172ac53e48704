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
from jaxcopula._core.linalg import transposed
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
    glances: Array  # steps of the search under a departure at first; a single one keeps the last tangents
    returns: Array  # to the departure that then promises most
    steps: Array  # on each return
    sweeps: Array  # of Sinkhorn scaling, for each likelihood
    leapfrogs: Array

    @classmethod
    def of(cls, data: Binned) -> "Effort":
        """It rises with the resolution, which follows the number of rows, and with each run that has failed."""
        level = sum(data.shares.shape[-1] > size for size in _EASY_SIZES) + data.extra_effort
        row = jnp.where(data.has_few_cells, len(_EFFORTS), jnp.minimum(level, len(_EFFORTS) - 1))
        return cls(*jnp.asarray([*_EFFORTS, _FOR_FEW_CELLS], jnp.int32)[row])


_FOR_FEW_CELLS = 1, 4, 1, 2, 2, 6, 3
_EASY_SIZES = 25, 33

_EFFORTS = (
    (1, 2, 1, 1, 1, 3, 1),
    (1, 3, 1, 2, 2, 3, 1),
    (2, 4, 1, 3, 3, 4, 2),
    (3, 6, 2, 5, 4, 8, 4),
    (4, 8, 4, 8, 8, 16, 6),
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
        pulls = transposed(anchor.slopes_of(anchor.sharpness * seen, data))
        information, scales = transposed(seen) @ seen, prior.departures.scales
        eye = jnp.eye(len(information), dtype=masses.dtype)
        precisions = eye[None] + scales[:, :, None] * (information * (1 + ROUNDING * eye))[None] * scales[:, None]
        # One at a time: a large batch would wait for XLA's other threads, which may all be waiting in the same way.
        roots_t = lax.map(_inverse_factors, precisions)
        return cls(anchor, features, transposed(features), pulls, transposed(roots_t), roots_t)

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
    hope: Array  # how many nats more its search may yet find
    taken: Array  # (..., 5, weights) how much of a change in theta the departure takes back, in y
    nudged: Array  # (..., 5, nudges) the slope in theta that each of the `ranks.nudges` would add


class _Visit(NamedTuple):
    """A point of each mixture's search, which is along the last axis."""

    theta: Array
    rest: Array
    value: Array  # the log likelihood, and the log priors of theta and beta
    gradient: Array  # of that, in y
    base: Array  # the mixture's own table, with the floor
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


class _Climb(NamedTuple):
    best: _Visit
    linear: _Linear
    newton: _Newton
    length: Array  # the share of its step that is tried next


class _Search(NamedTuple):
    submodels: Submodels
    means: Array  # (departures, 2, cells) the mixtures' mean table, without the departure and with it
    linear: _Linear  # the last that was found


class _Guess(NamedTuple):
    is_first: Array
    theta: Array  # of each submodel
    base: Array  # their tables, averaged by how well they fit
    masses: Array  # a copula near the posterior's
    bin_masses: Array  # of the last anchor
    log_evidence: Array  # less that anchor's log likelihood


class Approximation(NamedTuple):
    frame: Frame
    submodels: Submodels
    nudged_y: Array  # (departures, weights, nudges) the step in y that each of the `ranks.nudges` would cause
    last_gain: Array  # in the log evidence, over the round before the last; 0 if there was none


def approximate(problem: Problem, log_weights: Array) -> Approximation:
    """From the prior `log_weights` of the submodels. Each round's anchor starts from what the last round found."""
    data, scales = problem.data, problem.prior.departures.scales

    def one_round(guess: _Guess) -> tuple[_Guess, Approximation]:
        frame = _anchored(problem, guess, log_weights)
        nudges = transposed(ranks.nudges(frame.anchor, data))
        submodels, means, _ = _searched(problem, frame, guess, log_weights, nudges)
        by_departure = jax.nn.logsumexp(submodels.log_evidence, 1)
        base, masses = jnp.tensordot(jax.nn.softmax(by_departure), means, 1)[..., None]
        nudged_y = frame.roots_t @ (scales[..., None] * (nudges @ frame.features).T[None])
        evidence, bin_masses = jax.nn.logsumexp(by_departure), frame.anchor.bin_masses
        anchor_gain = (likelihood.counts_of(data) * variates.log(bin_masses / guess.bin_masses)).sum()
        gain = jnp.where(guess.is_first, 0, anchor_gain + evidence - guess.log_evidence)
        found = Approximation(frame, submodels, nudged_y, gain)
        return _Guess(jnp.array(False), submodels.theta, base, masses, bin_masses, evidence), found

    return _last_of(problem.effort.rounds, one_round, _first_guess(problem, jax.nn.logsumexp(log_weights, 0)))


def _anchored(problem: Problem, guess: _Guess, log_weights: Array) -> Frame:
    """Fisher scoring takes the anchor toward the mode under the mixtures' mean table and the likeliest departure."""
    data, prior, base = problem.data, problem.prior, guess.base
    scales, by_departure = prior.departures.scales, jax.nn.logsumexp(log_weights, 1)

    def improve(logs: Array) -> tuple[Array, Frame]:
        frame = Frame.at(likelihood.scaled(logs, prior.widths, _ANCHOR_SWEEPS), data, prior)
        anchor, logs = frame.anchor, variates.log(frame.anchor.masses)
        gaps = anchor.within_margins(anchor.gaps(likelihood.floored(base, prior.departures.floors, prior), data))
        pulled = scales * (frame.by_feature @ anchor.slopes - frame.pulls @ gaps).T
        beta = jnp.matvec(frame.roots, jnp.matvec(frame.roots_t, pulled))
        changes = gaps + frame.features @ (scales * beta).T
        fits = anchor.slopes[:, 0] @ changes - (anchor.seen(changes, data) ** 2).sum(0) / 2
        likeliest = (by_departure + frame.log_volumes + fits - (beta**2).sum(1) / 2).argmax()
        return logs + jnp.clip(changes[:, likeliest, None], -_LONGEST_CHANGE, _LONGEST_CHANGE), frame

    return _last_of(problem.effort.anchorings, improve, variates.log(guess.masses))


def _last_of(times: Array, step: Callable[[State], tuple[State, Result]], start: State) -> Result:
    """What a loop's last `step` gives beside its state."""
    once = jax.jit(step)  # which is then traced only once
    return lax.fori_loop(0, times, lambda _, last: once(last[0]), (start, _blank(once, start)[1]))[1]


def _first_guess(problem: Problem, log_weights: Array) -> _Guess:
    """Each mixture's best node; their mean table there; and that drawn toward the counts, as far as those are many."""
    data, cells = problem.data.disjoint, problem.tables.shape[1]
    counts, theta = likelihood.counts_of(data), _best_nodes(data, problem)
    masses = problem.masses(jnp.arange(len(log_weights)), theta)
    fits = counts[:, 0] @ variates.log(likelihood.in_bins(masses, data) + _LEAST_MASS) - (theta**2).sum(0) / 2
    base = masses @ jax.nn.softmax(fits + log_weights)[:, None]
    surplus = likelihood.in_cells(counts / (likelihood.in_bins(base, data) + _LEAST_MASS), data)
    each = jnp.tile(theta.T[None], (len(problem.prior.departures.floors), 1, 1))
    drawn = base * (cells + surplus) / (cells + counts.sum())
    return _Guess(jnp.array(True), each, base, drawn, jnp.ones_like(likelihood.counts_of(problem.data)), fits[0])


def _best_nodes(data: Binned, problem: Problem) -> Array:
    """Each mixture's theta at the best node for its first component, with the counts spread over their bins.

    One of two components starts from its prior mean, unless that node is stronger.
    """
    own, widths = problem.prior.mixtures, problem.prior.widths
    spread = data.shares * widths[None, None]
    spread /= jnp.maximum(spread.sum(2, keepdims=True), _LEAST_MASS)
    counts = (spread[0].T @ data.counts @ spread[1]).ravel()[np.argsort(symmetries.orders(len(widths)), axis=1)]
    fits = transposed(lax.optimization_barrier(problem.tables @ transposed(counts.astype(problem.tables.dtype))))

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


def _searched(problem: Problem, frame: Frame, guess: _Guess, log_weights: Array, nudges: Array) -> _Search:
    """Under each departure in turn, and then again under those that promise most.

    The evidence rests on the density at a point, since a quadratic alone would flatter the mixtures that fit badly.
    """
    effort, (departures, count) = problem.effort, log_weights.shape
    pulled = problem.prior.departures.scales * (frame.by_feature @ frame.anchor.slopes).T
    rests = jnp.broadcast_to(jnp.matvec(frame.roots_t, pulled)[:, None], (departures, count, pulled.shape[1]))

    def under(number: Array, now: _Search) -> _Search:
        first_time, found = number < departures, now.submodels
        promise = jax.nn.logsumexp(found.log_evidence + found.hope + jnp.log(-jnp.expm1(-found.hope)), 1)
        departure = jnp.where(first_time, number, promise.argmax())
        steps = jnp.where(first_time, effort.glances, effort.steps)
        turning = (number == 0) | ~first_time | (steps > 1)
        # With nothing better known, theta starts from where the last departure left it.
        theta = found.theta[jnp.where(first_time & guess.is_first, jnp.maximum(number - 1, 0), departure)]
        start = theta.T, found.rest[departure].T, now.linear
        best, linear, newton, length = _climbed(problem, frame, departure, *start, nudges, steps, turning)

        log_volume = frame.log_volumes[departure] + jnp.log(jnp.diagonal(newton.root, axis1=1, axis2=2)).sum(1)
        trusted = jnp.minimum(newton.gain, _TRUSTED_GAIN)
        evidence = best.value + trusted + log_volume + log_weights[departure]
        sound = jnp.isfinite(log_volume + newton.gain + best.value)
        # A quadratic can promise anything, but no mixture is likely to fit much better than the best one so far.
        hope = jnp.minimum(newton.gain * length[0], jnp.nanmax(best.value) - best.value + _TRUSTED_GAIN)
        own = Submodels(
            jnp.where(sound[:, None], (best.theta + length * newton.theta).T, theta),
            newton.root,
            jnp.where(sound[None], best.rest + length * newton.rest, start[1]).T,
            jnp.where(sound, evidence, -jnp.inf),
            jnp.where(sound, hope + jnp.where(turning, 0, _TRUSTED_GAIN), 0),
            newton.taken,
            linear.nudged,
        )
        chances = jnp.nan_to_num(jax.nn.softmax(own.log_evidence))
        means = jnp.stack([jnp.nan_to_num(tables) @ chances for tables in (best.base, best.found.masses)])
        return _Search(*jax.tree.map(lambda all_, one: all_.at[departure].set(one), now[:2], (own, means)), linear)

    visit = _blank(_visit, problem, frame, 0, guess.theta[0].T, rests[0].T)
    linear = _blank(_linearised, problem, frame, 0, visit, nudges)
    newton = _blank(_newton, problem, frame, 0, visit, linear)
    root, value, taken, nudged, means = (
        jnp.zeros((departures, *one.shape), one.dtype)
        for one in (newton.root, visit.value, newton.taken, linear.nudged, visit.base[:, :2].T)
    )
    start = _Search(Submodels(guess.theta, root, rests, value, value, taken, nudged), means, linear)
    return lax.fori_loop(0, departures + effort.returns, under, start)


def _climbed(
    problem: Problem,
    frame: Frame,
    departure: Array,
    theta: Array,
    rest: Array,
    linear: _Linear,
    nudges: Array,
    steps: Array,
    turning: Array,
) -> _Climb:
    """Gauss-Newton steps, with new tangents at each if it is `turning`. A step that loses is tried again, shorter."""

    def step(number: Array, now: _Climb) -> _Climb:
        best, linear, newton, length = now
        visit = _visit(problem, frame, departure, best.theta + length * newton.theta, best.rest + length * newton.rest)
        better = (visit.value > best.value) | (number == 0)
        best = choose(better, visit, best)
        linear = lax.cond(turning, lambda: _linearised(problem, frame, departure, best, nudges), lambda: linear)
        return _Climb(
            best, linear, _newton(problem, frame, departure, best, linear), jnp.where(better[None], 1, length / 3)
        )

    visit = _blank(_visit, problem, frame, departure, theta, rest)._replace(theta=theta, rest=rest)
    no_step = _blank(_newton, problem, frame, departure, visit, linear)
    return lax.fori_loop(0, steps, step, _Climb(visit, linear, no_step, jnp.ones_like(rest[:1])))


def _blank(function: Callable[..., Result], *arguments: object) -> Result:
    """Zeros in the shape of what the `function` gives."""
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))


@jax.jit
def _visit(problem: Problem, frame: Frame, departure: Array, theta: Array, rest: Array) -> _Visit:
    data, prior, scales = problem.data, problem.prior, problem.prior.departures.scales[departure][:, None]
    root, root_t = frame.roots[departure], frame.roots_t[departure]
    base = likelihood.floored(
        problem.masses(jnp.arange(theta.shape[1]), theta), prior.departures.floors[departure], prior
    )
    beta = root @ (rest - root_t @ (scales * (frame.pulls @ frame.anchor.gaps(base, data))))
    departed = frame.anchor.nearly_scaled(base) + frame.features @ (scales * beta)
    found = frame.anchor.evaluate(departed, data, prior, problem.effort.sweeps)
    value = found.value - ((theta**2).sum(0) + (beta**2).sum(0)) / 2
    return _Visit(theta, rest, value, root_t @ (scales * (frame.by_feature @ found.slopes) - beta), base, found)


@jax.jit
def _linearised(problem: Problem, frame: Frame, departure: Array, at: _Visit, nudges: Array) -> _Linear:
    """By finite differences, in those coordinates alone that each mixture uses."""
    used, anchor = np.asarray(mixtures().scales) > 0, frame.anchor
    owners, axes = np.nonzero(used)
    places = np.cumsum(used).reshape(used.shape) - 1

    def by_mixture(by_coordinate: Array) -> Array:
        return jnp.where(used[..., None], transposed(lax.optimization_barrier(by_coordinate))[places], 0)

    def by_coordinate(by_mixture: Array) -> Array:
        return by_mixture @ jnp.eye(len(used), dtype=by_mixture.dtype)[:, owners]

    moved = by_coordinate(at.theta) + _STEP * jnp.eye(MIXTURE_SIZE, dtype=at.theta.dtype)[:, axes]
    after = likelihood.floored(problem.masses(owners, moved), problem.prior.departures.floors[departure], problem.prior)
    slopes = variates.log(after / by_coordinate(at.base)) / _STEP
    # Beside an edge the derivatives are huge, and an anchor with more mass there would overrate them.
    bins = problem.data.disjoint
    before, reached, anchored = (
        likelihood.in_bins(one, bins) + _LEAST_MASS for one in (at.base, at.found.masses, anchor.masses)
    )
    in_bins = variates.log((likelihood.in_bins(after, bins) + _LEAST_MASS) / by_coordinate(before)) / _STEP
    damping = by_coordinate(jnp.sqrt(jnp.minimum(reached / anchored, 1)))
    damped = anchor.within_margins(likelihood.in_cells(in_bins * damping, bins))
    seen = by_mixture(anchor.seen(damped, problem.data))
    tangents, coupling = by_mixture(anchor.within_margins(slopes)), by_mixture(frame.pulls @ damped)
    return _Linear(tangents, coupling, _grams(seen), by_mixture(nudges @ damped))


@jax.jit
def _newton(problem: Problem, frame: Frame, departure: Array, at: _Visit, linear: _Linear) -> _Newton:
    scales, eye = problem.prior.departures.scales[departure], jnp.eye(MIXTURE_SIZE, dtype=at.theta.dtype)[None]
    taken = linear.coupling @ (scales[:, None] * frame.roots[departure])
    root_t = _inverse_factors(eye + linear.information * (1 + 10 * ROUNDING * eye) - _grams(taken))
    in_y = _shortened(problem, frame, departure, at)
    slope = jnp.matvec(linear.tangents, at.found.slopes.T) - jnp.matvec(taken, at.gradient.T) - at.theta.T
    whitened = jnp.matvec(root_t, slope)
    in_theta = jnp.vecmat(whitened, root_t).T
    # A step in theta is cut as short as that in y, and to one of its prior standard deviations.
    share = in_y / jnp.maximum(jnp.abs(in_theta).max(0), 1)
    gain = share * (1 - share / 2) * (whitened**2).sum(1) + in_y * (at.gradient**2).sum(0) / 2
    return _Newton(share[None] * in_theta, in_y[None] * at.gradient, gain, root_t.swapaxes(1, 2), taken)


def _shortened(problem: Problem, frame: Frame, departure: Array, at: _Visit) -> Array:
    """The share of its gradient that is the best step in y, by each mixture's own curvature along it.

    The anchor's says nothing of the cells in which the mixture has mass and it has none.
    """
    beta = frame.roots[departure] @ at.gradient
    change = frame.features @ (problem.prior.departures.scales[departure][:, None] * beta)
    in_bins = likelihood.in_bins(at.found.masses * change, problem.data)
    curvature = (beta**2).sum(0) + (likelihood.precisions(at.found.bin_masses, problem.data) * in_bins**2).sum(0)
    return jnp.minimum(((at.gradient**2).sum(0) + 1e-9) / (curvature + 1e-9), 1)


def _grams(rows: Array) -> Array:
    """Of a stack of matrices with a few rows each, which a library's product takes five times as long for."""
    return (rows[:, :, None] * rows[:, None]).sum(-1)


def _inverse_factors(matrices: Array) -> Array:
    """For a stack of precisions, the lower triangular matrices whose transposes are roots of the covariances."""
    factors = jnp.linalg.cholesky(matrices, symmetrize_input=False)
    eye = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=matrices.dtype), matrices.shape)
    return solve_triangular(factors, eye, lower=True)
