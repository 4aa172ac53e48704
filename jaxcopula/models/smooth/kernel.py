"""The kernel of the smooth prior. A key of shape (chains,) runs so many chains in lockstep, and a single key runs one.

`shared` is for the driver, which passes `lattice.tables` so that they are no part of its programs.
"""

import inspect
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxcopula._core import variates
from jaxcopula._core.checks import whole_number
from jaxcopula._core.driver.contract import Footprint, Info
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.sinkhorn import rearranged
from jaxcopula.data.dataset import Data, observe, require_plain
from jaxcopula.models.smooth import chains, choices, features, lattice, likelihood
from jaxcopula.models.smooth.binning import Binned, bin_ranks, bin_traced_table
from jaxcopula.models.smooth.chains import Proposal, State
from jaxcopula.models.smooth.constants import STEP_COUNT
from jaxcopula.models.smooth.encoding import encode
from jaxcopula.models.smooth.frame import Problem
from jaxcopula.models.smooth.prior import DEPARTURES, MIXTURES, SIZES, default_size
from jaxcopula.priors import PriorLike, Smooth, as_prior

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SIZE_FOR_COUNTS = 33
_LEAST_CORNER = 0.01  # the share of its rows' mass, below which chains need not agree on a corner
_TIED_ROWS, _TIED_CELLS = 5, 3  # from which a bin is a large tie
_LEAST_CDF = 1e-5  # a difference between chains that is too small to matter
_TOLERATED = 0.25  # chains may differ by about half of this in a family's share
# In nats: how far the posterior density at the draws may lie above its approximation or below it, on average; how much
# the likelihood may lose to unfinished scaling; and how much evidence the search's last round may still have found.
_MOST_ABOVE, _MOST_BELOW, _MOST_UNSCALED, _MOST_GAIN = 7.0, 4.0, 0.5, 4.0
_MOST_FROM_A_DRAW = 1.1
_COPULA_SWEEPS = 40


class Target(NamedTuple):
    data: Binned
    proposal: Proposal


def _in_full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """An accelerator would otherwise round the factors of a float32 product to three digits."""
    precise = cast(Callable[Arguments, Result], jax.default_matmul_precision("highest")(function))
    precise.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return precise


def bin_rows(data: Data, m: int | None = None) -> Binned:
    """Two columns as input for `prepare`, with rank margins. This step alone runs in NumPy.

    `m` is the resolution, by default that of `fit`. Results with the same one can be stacked, leaf by leaf.
    """
    rows = require_plain(observe(data), "kernels.smooth.bin_rows")
    size = default_size(len(rows)) if m is None else whole_number("m", m, SIZES[0], SIZES[-1])
    return bin_ranks(rows.values, LinearSplines(size), uncertain=True)


@_in_full_precision
def prepare(data: Binned | ArrayLike, prior: PriorLike | None = None, *, shared: Array | None = None) -> Target:
    """The work that is done once for the result of `bin_rows`, or for a table of counts in equal cells."""
    if not isinstance(chosen := Smooth() if prior is None else as_prior(prior), Smooth):
        raise ValueError(f"this kernel samples the smooth prior alone, not {prior!r}")
    if not isinstance(data, Binned):
        counts = jnp.asarray(data, float)
        if counts.ndim != 2 or counts.shape[0] != counts.shape[1]:
            raise ValueError(f"counts must be one square table, not of shape {counts.shape}; for rows use bin_rows")
        data = bin_traced_table(counts, LinearSplines(SIZE_FOR_COUNTS))
    problem = Problem.of(data if chosen == Smooth() else choices.under(chosen, data), shared)
    return Target(problem.data, Proposal.of(problem, problem.log_weights))


def init(key: Array, target: Target) -> State:
    """The first state of each chain."""
    return chains.init(_words(key), target.proposal.frame, target.data)


@_in_full_precision
def step(key: Array, state: State, target: Target, *, shared: Array | None = None) -> tuple[State, Info]:
    """A jump between submodels, and then a Hamiltonian trajectory within one."""
    state, accepted = chains.step(_words(key), state, Problem.of(target.data, shared), target.proposal)
    return state, Info(accepted.reshape(_chains(key)))


@_in_full_precision
def record(key: Array, state: State, target: Target, *, shared: Array | None = None) -> dict[str, Array]:
    """The chain's own table as "value", in the data's orientation, and the numbers that define a draw.

    Those are in the standard orientation. "shape" is calibrated, and "shift" is what that added. "watched" is the
    value for the `monitor`, and the mean of each of the "doubts" should be below 1.
    """
    problem, (member, point, *_) = Problem.of(target.data, shared), state
    departure, mixture = chains.split(member.submodel, problem)
    mixtures, normals = problem.prior.mixtures, _normals(key, target)
    in_theta, in_beta = _rank_shift(normals[1:], state, problem, target.proposal)
    shift = jnp.concatenate([mixtures.moves(mixture, in_theta), member.scales * in_beta])
    numbers = jnp.concatenate([mixtures.coordinates(mixture, member.theta), member.scales * point.beta]) + shift
    recorded = {
        "value": _in_data_orientation(point.masses, problem),
        "shape": encode(mixture, problem.prior.departures.floors[departure], numbers),
        "shift": shift.astype(jnp.float16),
        "watched": _watched(state, problem, normals[:1]),
        "doubts": _doubts(state, problem, target.proposal),
    }
    return {name: x.reshape(*x.shape[:-1], *_chains(key)) for name, x in recorded.items()}


@_in_full_precision
def copula(key: Array, state: State, target: Target) -> MatrixCopula:
    """One chain's draw on the sampler's own basis. It is not tail dependent beyond their last knot, as a fit's is."""
    if state.member.submodel.shape != (1,):
        raise ValueError("copula takes the state of a single chain; for several, use vmap over their keys")
    problem, frame, (member, point, *_) = Problem.of(target.data, None), target.proposal.frame, state
    prior, (departure, mixture) = problem.prior, chains.split(member.submodel, problem)
    in_theta, in_beta = _rank_shift(_normals(key, target)[1:], state, problem, target.proposal)
    base = likelihood.floored(
        problem.masses(mixture, member.theta + in_theta), prior.departures.floors[departure], prior
    )
    logs = frame.anchor.nearly_scaled(base) + frame.features @ (member.scales * (point.beta + in_beta))
    basis = LinearSplines(len(prior.widths))
    nearly = likelihood.scaled(logs, prior.widths, _COPULA_SWEEPS).reshape(basis.size, basis.size, 1)
    masses = rearranged(nearly, basis.masses.astype(nearly.dtype), 1).reshape(-1, 1)
    return MatrixCopula(_in_data_orientation(masses, problem)[..., 0], basis)


def monitor(recorded: dict[str, Array]) -> Array:
    """The cdf on a coarse grid, the log mass in each corner, and whether the chain is in each family."""
    return recorded["watched"]


def footprint(size: int) -> Footprint:
    """A data set holds its frame and its submodels, and while it searches, a few tables for each coordinate."""
    weights, per_number = features.count(size) ** 2 + STEP_COUNT, 0.5 if size < likelihood.PRECISE_SIZE else 1
    held = len(DEPARTURES) * weights * (6 * weights + 20 * len(MIXTURES)) / size**2
    return Footprint(per_chain=40 * per_number, per_data_set=(3500 + 8 * weights + held) * per_number)


def _chains(key: Array) -> tuple[int, ...]:
    return variates.words(key)[0].shape


def _words(key: Array) -> variates.Words:
    high, low = variates.words(key)
    return high.ravel(), low.ravel()


def _normals(key: Array, target: Target) -> Array:
    """For each chain, one to blur what is watched and then those of the ranks' error."""
    nudged = target.proposal.nudged_y
    return chains.paired_variates(_words(key), 1 + nudged.shape[-1], nudged.dtype)[1]


def _rank_shift(normals: Array, state: State, problem: Problem, proposal: Proposal) -> tuple[Array, Array]:
    """What calibration adds to theta and to beta: the Newton step that one draw of the ranks' error would cause."""
    frame, submodels, submodel = proposal.frame, proposal.submodels, state.member.submodel
    departure, _ = chains.split(submodel, problem)
    in_y = chains.times(proposal.nudged_y, departure, normals).T
    root, taken = submodels.root[submodel], submodels.taken[submodel]
    slope = jnp.matvec(submodels.nudged[submodel], normals.T) - jnp.matvec(taken, in_y)
    in_theta = jnp.matvec(root, jnp.vecmat(slope, root))
    return in_theta.T, chains.times(frame.roots, departure, (in_y - jnp.vecmat(in_theta, taken)).T)


def _doubts(state: State, problem: Problem, proposal: Proposal) -> Array:
    """Signs of a bad proposal, which R-hat would miss since all the chains share it."""
    excess = jnp.where(problem.data.has_few_cells, 0, state.point.excess)
    unscaled = likelihood.scaling_error(state.point.masses, problem.data, problem.prior)
    unsettled = jnp.full_like(excess, proposal.last_gain)
    # Beside an empty region the posterior has a long tail that no search mends, and that no answer sees. A longer run
    # follows it further, so a repeat is doubted only if nearly all its draws lie far above.
    repeats = problem.data.extra_effort.astype(excess.dtype)
    above = jnp.minimum(excess / (_MOST_ABOVE * (1 + repeats)), jnp.where(repeats > 0, _MOST_FROM_A_DRAW, jnp.inf))
    return jnp.stack([above, -excess / _MOST_BELOW, unscaled / _MOST_UNSCALED, unsettled / _MOST_GAIN])


def _watched(state: State, problem: Problem, noise: Array) -> Array:
    data, widths, (member, point, *_) = problem.data, problem.prior.widths, state
    size, cells = len(widths), np.arange(len(widths))
    spans = np.array(
        [*(cells < size * share for share in (0.35, 0.5, 0.65)), cells < 3, cells >= size - 3], widths.dtype
    )
    rows, columns = (_without_splitting_ties(spans, data, axis, widths) for axis in (0, 1))
    masses = columns @ (rows @ point.masses.reshape(size, -1)).reshape(len(rows), size, -1)
    grid, corners = masses[:3, :3], masses[3:, 3:] / (spans[3] @ widths)
    family = problem.prior.mixtures.families[chains.split(member.submodel, problem)[1], 0]
    # A table of a few cells is all ties, and its rows tell the families apart no more than they do the cells of one.
    in_family = (family[None] == np.arange(len(lattice.FAMILIES))[:, None]) & ~data.has_few_cells
    tails = jnp.concatenate([jnp.log10(lax.collapse(corners, 0, 2) + _LEAST_CORNER), in_family])
    # A value that is constant but for rounding, or for a rare visit, would make R-hat infinite without the noise.
    return jnp.concatenate([lax.collapse(grid, 0, 2) + _LEAST_CDF * noise, tails + _TOLERATED * noise])


def _without_splitting_ties(spans: np.ndarray, data: Binned, axis: int, widths: variates.HostOrDevice) -> Array:
    """Rows of weights on one column's cells, made even within each large tie.

    No row says where in a tie the mass lies, so the chains wander there slowly; and no question about values asks.
    """
    counts = jnp.sum(data.complete, 1 - axis)
    shares = data.shares[axis, : len(counts)]
    ties = shares * ((counts >= _TIED_ROWS) & (shares.sum(1) > _TIED_CELLS))[:, None]
    means = (spans * widths[None]) @ ties.T / jnp.maximum(ties @ widths, 1e-30)[None]
    return spans * (1 - ties.sum(0))[None] + means @ ties


def _in_data_orientation(masses: Array, problem: Problem) -> Array:
    """(size, size, lanes), and times the size."""
    size = len(problem.prior.widths)
    return size * masses[jnp.asarray(symmetries.orders(size))[problem.data.rotation]].reshape(size, size, -1)
