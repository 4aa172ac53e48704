"""A normal approximation to the posterior under each submodel of the smooth prior: each mixture with each departure.

A departure has over a hundred weights, too many for an approximation of their own under each mixture. But all the
mixtures that can compete end up near one copula, the anchor, so its Fisher information serves them all. A position is
the mixture's theta and a vector y, with

    beta = root (y + rest - root^T pull),

where the pull is what moves the weights' mode when the mixture's table replaces the anchor's. So the departure makes up
for whatever the mixture does, and y is nearly standard normal under any of them. The map's Jacobian is constant. What
is left to find for each submodel is its `rest`, and the mode and covariance of theta.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import column_sums, transposed
from jaxcopula._core.stages import blank
from jaxcopula.copulas import symmetries
from jaxcopula.models.smooth import likelihood, ranks
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import Mixtures, mixtures
from jaxcopula.models.smooth.frame import LEAST_MASS, Frame, Problem
from jaxcopula.models.smooth.lattice import NODES
from jaxcopula.models.smooth.search import Submodels, searched

State = TypeVar("State")
Result = TypeVar("Result")

_ANCHOR_SWEEPS = 30
_LONGEST_CHANGE = 2.0  # of a cell's log mass, in one move of the anchor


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
        nudges = ranks.nudges(frame.anchor, data)
        by_bin = transposed(likelihood.in_bins(nudges, data.disjoint))
        submodels, means = searched(problem, frame, guess.theta, guess.is_first, log_weights, by_bin)
        by_departure = jax.nn.logsumexp(submodels.log_evidence, 1)
        base, masses = jnp.tensordot(jax.nn.softmax(by_departure), means, 1)[..., None]
        nudged_y = frame.roots_t @ (scales[..., None] * (frame.by_feature @ nudges)[None])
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
        gaps = anchor.gaps(likelihood.floored(base, prior.departures.floors, prior), data)
        pulled = scales * (frame.slopes[:, None] - frame.pulls @ gaps).T
        beta = jnp.matvec(frame.roots, jnp.matvec(frame.roots_t, pulled))
        changes = anchor.within_margins(likelihood.in_cells(gaps, data.disjoint)) + frame.features @ (scales * beta).T
        fits = column_sums(anchor.slopes * changes) - column_sums(anchor.seen(changes, data) ** 2) / 2
        likeliest = (by_departure + frame.log_volumes + fits - (beta**2).sum(1) / 2).argmax()
        return logs + jnp.clip(changes[:, likeliest, None], -_LONGEST_CHANGE, _LONGEST_CHANGE), frame

    return _last_of(problem.effort.anchorings, improve, variates.log(guess.masses))


def _last_of(times: Array, step: Callable[[State], tuple[State, Result]], start: State) -> Result:
    """What a loop's last `step` gives beside its state."""
    once = jax.jit(step)  # which is then traced only once
    return lax.fori_loop(0, times, lambda _, last: once(last[0]), (start, blank(once, start)[1]))[1]


def _first_guess(problem: Problem, log_weights: Array) -> _Guess:
    """Each mixture's best node; their mean table there; and that drawn toward the counts, as far as those are many."""
    data, cells = problem.data.disjoint, problem.tables.shape[1]
    counts, theta = likelihood.counts_of(data), _best_nodes(data, problem)
    masses = problem.masses(jnp.arange(len(log_weights)), theta)
    fits = column_sums(counts * variates.log(likelihood.in_bins(masses, data) + LEAST_MASS)) - (theta**2).sum(0) / 2
    base = masses @ jax.nn.softmax(fits + log_weights)[:, None]
    surplus = likelihood.in_cells(counts / (likelihood.in_bins(base, data) + LEAST_MASS), data)
    each = jnp.tile(theta.T[None], (len(problem.prior.departures.floors), 1, 1))
    drawn = base * (cells + surplus) / (cells + counts.sum())
    return _Guess(jnp.array(True), each, base, drawn, jnp.ones_like(likelihood.counts_of(problem.data)), fits[0])


def _best_nodes(data: Binned, problem: Problem) -> Array:
    """Each mixture's theta at the best node for its first component, with the counts spread over their bins.

    One of two components starts from its prior mean, unless that node is stronger.
    """
    own, widths = problem.prior.mixtures, problem.prior.widths
    spread = data.shares * widths[None, None]
    spread /= jnp.maximum(spread.sum(2, keepdims=True), LEAST_MASS)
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
    return jnp.where(own.scales[:, 4:] > 0, jnp.maximum(theta, 0), theta).T
