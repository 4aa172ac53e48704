"""What a model hands over to be run, which is a kernel with its input and run lengths; and the running of it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from jaxcopula._core.checks import ConvergenceWarning, among, warn
from jaxcopula._core.driver import Options, Result, Run, compile_ahead, run
from jaxcopula._core.driver.contract import Batching, PyTree, Sampler
from jaxcopula._core.seeds import digests
from jaxcopula.copulas.bases import Basis
from jaxcopula.diagnostics import MOST_RHAT
from jaxcopula.models.options import RunOptions

MOST_PATIENT_THIN = 16  # kernels whose default run is already longer would take minutes


class Lengths(NamedTuple):
    chains: int
    draws: int
    warmup: int
    thin: int = 1


class Method(NamedTuple):
    """Data sets with the same method share a run."""

    sampler: Sampler
    basis: Basis
    lengths: Lengths
    float32_rows: int = 0  # the most observations for which float32 is safe
    repeats: int = 1  # of a default run that has not converged, each `patience` times as long as the last
    patience: int = 5
    # For a kernel that works the harder, the longer its warm-up: its input for so many steps of that.
    for_warmup: Callable[[PyTree, int], PyTree] | None = None

    @property
    def has_short_chains(self) -> bool:
        """Then their R-hat is the nested one, which judges them alike whatever the number of draws."""
        return self.sampler.batching is Batching.LOCKSTEP


class Problem(NamedTuple):
    method: Method
    data: PyTree  # the kernel's input, with a first axis over the data sets
    indices: np.ndarray

    def streams(self, rows: slice = slice(None)) -> np.ndarray:
        """For seeding: a word for each data set, from its index and its input. Scalars only say how that is turned."""
        arrays = [leaf[rows] for leaf in jax.tree.leaves(self.data) if leaf.ndim > 1]
        return self.indices[rows].astype(np.uint32) ^ digests(arrays)


def grouped(inputs: Iterable[tuple[Method, PyTree]]) -> list[Problem]:
    """From each data set's method and input, stack those that share a method and a shape."""
    groups = defaultdict(list)
    for index, (method, data) in enumerate(inputs):
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(data))
        groups[method, shapes].append((index, data))
    problems = []
    for (method, _), members in groups.items():
        indices, data = zip(*members, strict=True)
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *data)
        problems.append(Problem(method, stacked, np.array(indices)))
    return problems


class Solution(NamedTuple):
    problem: Problem
    options: Options
    result: Result

    def unconverged(self) -> np.ndarray:
        """The rows whose chains disagree, or whose kernel doubts its own run.

        Split R-hat may be as high as chance makes it in very short chains. The nested one needs no such allowance.
        """
        running, is_nested = self.result.running, self.problem.method.has_short_chains
        chance = 0 if is_nested else (16 + 64 / self.options.chains) / self.options.draws
        disagree = running["rhat"] ** 2 > 1 + np.clip(chance, MOST_RHAT**2 - 1, 1)
        return np.flatnonzero(disagree | ~(running["doubt"] < 1) | ~np.isfinite(running["mean"]).all((1, 2)))


def solve(problems: Sequence[Problem], given: RunOptions) -> list[Solution]:
    """Run each problem with its own run lengths, except where `given` sets them."""
    runs = [_run_of(problem, given) for problem in problems]
    for problem, one in zip(problems, runs, strict=True):
        one.options.require_room(sum(len(each.indices) * _numbers_kept(each.method) for each in problems))
        if one.options.dtype == "float32":
            _require_float32_safe(problem)
    if len(runs) > 1:
        compile_ahead(map(_as_sampled, runs))
    paired = zip(problems, runs, strict=True)
    return [Solution(problem, one.options, run(*_as_sampled(one), problem.streams())) for problem, one in paired]


def _as_sampled(one: Run) -> Run:
    """Where the draws are parameters, the sampler's table is not their matrix, so a statistic waits for that."""
    if not one.sampler.essential:
        return one
    return one._replace(options=replace(one.options, statistic=None, keep_statistic=False))


def solve_patiently(problems: Sequence[Problem], given: RunOptions) -> list[Solution]:
    """`solve`, and where the run length was left to us and fell short, again with many more steps per draw.

    A data set's last solution is the one that counts. For short chains the number of draws may be given.
    """
    solutions = solve(problems, given)
    if given.get("warmup") is not None or given.get("thin") is not None:
        return solutions
    latest = solutions
    while again := [problem for one in latest if (problem := _longer(one, given)) is not None]:
        solutions = solutions + (latest := solve(again, given))
    return solutions


def _longer(solution: Solution, given: RunOptions) -> Problem | None:
    """The data sets that have not converged, if there are any and their method allows another run."""
    (method, data, indices), rows = solution.problem, solution.unconverged()
    if not len(rows) or not method.repeats or method.lengths.thin > MOST_PATIENT_THIN:
        return None
    if given.get("draws") is not None and not method.has_short_chains:
        return None
    longer = method.lengths._replace(
        warmup=method.patience * method.lengths.warmup, thin=method.patience * method.lengths.thin
    )
    method = method._replace(lengths=longer, repeats=method.repeats - 1)
    return Problem(method, jax.tree.map(itemgetter(rows), data), indices[rows])


def _run_of(problem: Problem, given: RunOptions) -> Run:
    options = Options.resolve(given, **problem.method.lengths._asdict())
    narrow = options.dtype == "float32" and problem.method.float32_rows
    data = problem.data.astype(np.float32) if narrow else problem.data
    if problem.method.for_warmup is not None:
        data = problem.method.for_warmup(data, options.warmup)
    return Run(problem.method.sampler, data, problem.method.basis.size, options)


def _numbers_kept(method: Method) -> int:
    """About how many a draw takes; what defines it is a small part of its matrix."""
    return method.basis.size**2 // (24 if method.sampler.essential else 1)


def _require_float32_safe(problem: Problem) -> None:
    most_rows = problem.method.float32_rows
    if not most_rows:
        raise ValueError(
            'dtype="float32" is safe only for the tuned kernel on fixed counts; in the other kernels rounding errors '
            "build up from step to step"
        )
    if (rows := problem.data.sum((1, 2)).max()) > most_rows:
        raise ValueError(
            f'dtype="float32" is unsafe with {rows:,.0f} observations: above {most_rows:,}, rounding '
            "biases the acceptance step; use float64"
        )


def warn_if_unconverged(runs: Sequence[Sequence[Solution]], count: int) -> None:
    """Warn about the data sets whose last solution, in any of the `runs`, has not converged."""
    failed: dict[int, float] = {}
    for solutions in runs:
        latest: dict[int, float] = {}
        for solution in solutions:
            indices, rows = solution.problem.indices, solution.unconverged()
            latest = {index: rhat for index, rhat in latest.items() if index not in indices}
            latest |= dict(zip(indices[rows].tolist(), solution.result.running["rhat"][rows], strict=True))
        failed |= latest
    if failed:
        worst = max(failed.values())
        cause = (
            f"R-hat reaches {worst:.2f}"
            if not worst <= MOST_RHAT
            else "the sampler's approximations do not fit its draws"
        )
        warn(
            f"the chains have not converged{among(sorted(failed), count)}: {cause}; raise warmup, thin or draws",
            ConvergenceWarning,
        )
