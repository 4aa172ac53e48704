"""The search for each submodel's mode: which mixtures climb under which departure, and when.

They climb in teams. A survey takes them all one step, under two of the departures, and ranks them. Then the best team
goes through every departure, while the other mixtures keep what the nearer survey found. Last, the submodels that may
still have most to gain climb further, whichever team they were in.
"""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcopula.models.smooth.climb import Climb, Linear, Start, at_rest, climbed, curvature
from jaxcopula.models.smooth.frame import Frame, Problem
from jaxcopula.models.smooth.prior import DEPARTURES, MIXTURES

TEAMS = 3
_TEAM = len(MIXTURES) // TEAMS
_SURVEYED = np.array([0, 4])  # departures: none, and the least that reaches the body
_NEAREST = _SURVEYED[np.abs(np.arange(len(DEPARTURES))[:, None] - _SURVEYED).argmin(1)]
_SURVEYS = TEAMS * len(_SURVEYED)
_TRUSTED_GAIN = 2.0  # nats that a last Newton step may add to a submodel's evidence, without being tried
_FIRST_STEPS = 2  # with no departure, where theta has the narrowest peak


class Submodels(NamedTuple):
    """The first axis runs over departures, and the second over mixtures."""

    theta: Array  # (..., 3) its mode
    root: Array  # (..., 3, 3) of its covariance; upper triangular
    rest: Array  # (..., weights)
    log_evidence: Array
    taken: Array  # (..., 3, weights) how much of a change in theta the departure takes back, in y
    nudged: Array  # (..., 3, nudges) the slope in theta that each of the `ranks.nudges` would add


class _Findings(NamedTuple):
    """Unlike a covariance, each of these can stand for the same mixture's under another departure."""

    theta: Array
    push: Array
    log_evidence: Array  # without the prior's weight
    hope: Array  # how many nats more its search may yet find
    coupling: Array  # this and the others are those of `Linear`, transposed
    information: Array
    nudged: Array


class _Search(NamedTuple):
    found: _Findings
    means: Array  # (departures, 2, cells) the best mixtures' mean table, without the departure and with it
    scores: Array  # the most log evidence that each mixture's surveys promised
    linear: Linear  # the last that was found


class _Turn(NamedTuple):
    start: Start
    is_survey: Array
    is_leading: Array  # whether its mixtures are the best
    stands_for: Array  # the departure whose results the other mixtures get


def searched(
    problem: Problem, frame: Frame, thetas: Array, is_first: Array, log_weights: Array, nudges: Array
) -> tuple[Submodels, Array]:
    """From each submodel's `thetas`. The evidence has the `log_weights` in it, and the array is `_Search.means`."""
    pushes = jnp.tile(frame.slopes, (*log_weights.shape, 1))

    def take_turn(number: Array, now: _Search) -> _Search:
        turn = _turn(number, now, problem, is_first, log_weights)
        climb = climbed(problem, frame, nudges, turn.start, now.linear)
        return _noted(now, turn, climb, _findings(climb, turn.start, frame), log_weights)

    zero = jnp.zeros((), np.int32)
    start = Start(zero, jnp.arange(_TEAM), thetas[0, :_TEAM].T, pushes[0, :_TEAM].T, zero, zero > 0)
    visit, linear, *_ = nothing = at_rest(problem, frame, nudges, start)
    like = jax.eval_shape(_findings, nothing, start, frame)
    zeros = jax.tree.map(lambda one: jnp.zeros((*log_weights.shape, *one.shape[1:]), one.dtype), like)
    means = jnp.zeros((len(log_weights), 2, len(visit.base)), thetas.dtype)
    first = _Search(zeros._replace(theta=thetas, push=pushes), means, jnp.full_like(log_weights[0], -jnp.inf), linear)
    turns = _SURVEYS + problem.effort.teams * len(log_weights) + problem.effort.returns
    found, means, *_ = lax.fori_loop(0, turns, take_turn, first)

    def under(departure: Array) -> Submodels:
        own = jax.tree.map(itemgetter(departure), found)
        root, taken = curvature(problem, frame, departure, own.coupling.T, own.information.T)
        rest = (problem.prior.departures.scales[departure][None] * own.push) @ frame.roots[departure]
        evidence = own.log_evidence + log_weights[departure]
        return Submodels(own.theta, root.transpose(2, 0, 1), rest, evidence, taken.T, own.nudged)

    return lax.map(under, jnp.arange(len(log_weights))), means


def _turn(number: Array, now: _Search, problem: Problem, is_first: Array, log_weights: Array) -> _Turn:
    """The surveys come first, then each team's walk through the departures, and then the returns."""
    effort, found = problem.effort, now.found
    survey, surveyed_team = jnp.divmod(number, TEAMS)
    team, stage = jnp.divmod(number - _SURVEYS, len(log_weights))
    is_survey, is_return = number < _SURVEYS, team >= effort.teams
    is_walk = ~is_survey & ~is_return

    def by_kind(in_survey: ArrayLike, in_return: ArrayLike, in_walk: ArrayLike) -> Array:
        return jnp.where(is_survey, in_survey, jnp.where(is_return, in_return, in_walk))

    promise = log_weights + found.log_evidence + found.hope + jnp.log(-jnp.expm1(-found.hope))
    departure = by_kind(jnp.asarray(_SURVEYED)[survey], jax.nn.logsumexp(promise, 1).argmax(), stage).astype(np.int32)
    priority = by_kind(0, promise[departure], now.scores + jax.nn.logsumexp(log_weights, 0))
    team = by_kind(surveyed_team, 0, team)
    mixtures = jnp.argsort(-priority).reshape(TEAMS, _TEAM)[team]
    steps = by_kind(1, effort.steps, jnp.maximum(effort.glances, (stage == 0) * _FIRST_STEPS)).astype(np.int32)
    # A walk goes on from where the last departure left it, and so does theta unless an earlier round knows better.
    last = by_kind(0, departure, jnp.maximum(departure - 1, 0))
    theta = found.theta[jnp.where(is_first, last, departure), mixtures].T
    push = found.push[jnp.where(is_survey, departure, last), mixtures].T
    start = Start(departure, mixtures, theta, push, steps, ~is_walk | (steps > 1))
    stands_for = jnp.where(is_walk & (team == 0), jnp.asarray(_NEAREST)[departure], departure)
    return _Turn(start, is_survey, team == 0, stands_for)


def _findings(climb: Climb, start: Start, frame: Frame) -> _Findings:
    """The evidence rests on the density at a point, since a quadratic alone would flatter mixtures that fit badly."""
    best, linear, newton, length = climb
    log_volume = frame.log_volumes[start.departure] + newton.log_volume
    evidence = best.value + jnp.minimum(newton.gain, _TRUSTED_GAIN) + log_volume
    sound = jnp.isfinite(evidence + newton.gain)
    # A quadratic can promise anything, but no mixture is likely to fit much better than the best one so far.
    hope = jnp.minimum(newton.gain * length[0], jnp.nanmax(best.value) - best.value + _TRUSTED_GAIN)
    return _Findings(
        jnp.where(sound[None], best.theta + length * newton.theta, start.theta).T,
        jnp.where(sound[None], best.push + length * newton.push, start.push).T,
        jnp.where(sound, evidence, -jnp.inf),
        jnp.where(sound, hope + jnp.where(start.turning, 0, _TRUSTED_GAIN), 0),
        linear.coupling.T,
        linear.information.T,
        linear.nudged.T,
    )


def _noted(now: _Search, turn: _Turn, climb: Climb, own: _Findings, log_weights: Array) -> _Search:
    """A mixture that takes another departure's results gains as much evidence from the change as the team did."""
    departure, mixtures = turn.start[:2]
    row = jax.tree.map(itemgetter(turn.stands_for), now.found)
    gained = jax.nn.logsumexp(own.log_evidence) - jax.nn.logsumexp(row.log_evidence[mixtures])
    is_borrowed = (turn.stands_for != departure) & jnp.isfinite(gained)
    row = row._replace(log_evidence=row.log_evidence + jnp.where(is_borrowed, gained, 0))
    row = jax.tree.map(lambda all_, some: all_.at[mixtures].set(some), row, own)
    found = jax.tree.map(lambda all_, one: all_.at[departure].set(one), now.found, row)

    promised = own.log_evidence + jnp.nan_to_num(jnp.maximum(climb.newton.gain - _TRUSTED_GAIN, 0))
    scores = now.scores.at[mixtures].max(jnp.where(turn.is_survey, promised, -jnp.inf))
    chances = jnp.nan_to_num(jax.nn.softmax(own.log_evidence + log_weights[departure, mixtures]))
    means = jnp.stack([jnp.nan_to_num(tables) @ chances for tables in (climb.best.base, climb.best.found.masses)])
    means = jnp.where(turn.is_leading, means, now.means[departure])
    return _Search(found, now.means.at[departure].set(means), scores, climb.linear)
