"""Run problems, and wrap what the driver returns as posteriors."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcopula.copulas.bases import Bernstein, Indicator
from jaxcopula.data.observations import Observations
from jaxcopula.driver import Options, Result, run
from jaxcopula.inference.model import Model
from jaxcopula.inference.problems import Problem, margins_of
from jaxcopula.kernels import scaled_gamma
from jaxcopula.posterior import Posterior, PosteriorBatch
from jaxcopula.posterior.result import Running, Settings
from jaxcopula.seeds import seed_words

FLOAT32_MOST_ROWS = 20_000  # the log weights are sums of n terms, so they lose about n * 1e-7
PATIENCE = 5


class Solution(NamedTuple):
    problem: Problem
    options: Options
    result: Result

    def unconverged(self) -> np.ndarray:
        """The rows whose half chains disagree: split R-hat above 1.05, or above what chance gives very short chains."""
        chance = (16 + 64 / self.options.chains) / self.options.draws
        disagree = self.result.running["rhat"] ** 2 > 1 + np.clip(chance, 1.05**2 - 1, 1)
        return np.flatnonzero(disagree | ~np.isfinite(self.result.running["mean"]).all((1, 2)))


def solve(problems: Sequence[Problem], given: dict[str, Any]) -> list[Solution]:
    """Run each problem with its own run lengths, except where `given` sets them."""
    options = [Options.resolve(given, **problem.method.lengths._asdict()) for problem in problems]
    for problem, chosen in zip(problems, options, strict=True):
        chosen.require_room(sum(len(one.indices) * one.method.basis.size**2 for one in problems))
        if chosen.dtype == "float32":
            _require_float32_safe(problem)
    solutions = []
    for problem, chosen in zip(problems, options, strict=True):
        sampler, basis, _ = problem.method
        data = problem.data.astype(np.float32) if chosen.dtype == "float32" else problem.data
        solutions.append(Solution(problem, chosen, run(sampler, data, basis.size, chosen, problem.indices)))
    return solutions


def solve_patiently(problems: Sequence[Problem], given: dict[str, Any]) -> list[Solution]:
    """`solve`, and where the run length was left to us and fell short, once more with many more steps per draw.

    A data set's last solution is the one that counts.
    """
    solutions = solve(problems, given)
    if any(given.get(name) is not None for name in ("draws", "warmup", "thin")):
        return solutions
    again = []
    for solution in solutions:
        (method, data, indices), rows = solution.problem, solution.unconverged()
        # Kernels whose default run is already long would take minutes.
        if len(rows) and method.lengths.thin <= 16:
            lengths = method.lengths._replace(
                warmup=PATIENCE * method.lengths.warmup, thin=PATIENCE * method.lengths.thin
            )
            again.append(Problem(method._replace(lengths=lengths), jax.tree.map(itemgetter(rows), data), indices[rows]))
    return solutions + solve(again, given)


def _require_float32_safe(problem: Problem) -> None:
    sampler = problem.method.sampler
    if sampler.kernel is not scaled_gamma:
        raise ValueError(
            'dtype="float32" is safe only for the tuned kernel on fixed counts; in the other kernels rounding errors '
            "build up from step to step"
        )
    if (rows := problem.data.sum((1, 2)).max()) > FLOAT32_MOST_ROWS:
        raise ValueError(
            f'dtype="float32" is unsafe with {rows:,.0f} observations: above {FLOAT32_MOST_ROWS:,}, rounding '
            "biases the acceptance step; use float64"
        )


def settings_of(model: Model, options: Options, m: int | str) -> Settings:
    high, low = seed_words(options.seed).tolist()
    lengths = options.chains, options.draws, options.warmup, options.thin
    return Settings(model.prior.name, m, model.margins, model.kernel, *lengths, high << 32 | low, options.dtype)


def posterior_of(model: Model, solution: Solution, row: int, rows: Observations | None) -> Posterior:
    """The posterior of the `row`-th data set in `solution`."""
    problem, options, result = solution
    running, kept = ({name: value[row] for name, value in part.items()} for part in (result.running, result.kept))
    margins = None if rows is None else margins_of(model, rows)
    return Posterior(
        settings_of(model._replace(margins=margins), options, problem.method.basis.order),
        problem.method.basis,
        Running(running["mean"], running["sd"], running["mcse"], float(running["rhat"]), float(running["acceptance"])),
        coefficients=kept.get("value"),
        observations=rows,
        counts=problem.data[row] if isinstance(problem.data, np.ndarray) else None,
        margin_draws=kept.get("margins"),
        statistic_mean=running.get("statistic"),
        statistic_draws=kept.get("statistic"),
    )


def batch_of(model: Model, solutions: list[Solution], datasets: Sequence[Observations] | None) -> PosteriorBatch:
    """The posteriors in the order of their data sets."""
    count = 1 + max(int(solution.problem.indices.max()) for solution in solutions)
    places = np.empty((count, 2), int)
    for number, (problem, _, _) in enumerate(solutions):
        places[problem.indices, 0], places[problem.indices, 1] = number, np.arange(len(problem.indices))

    def build(index: int) -> Posterior:
        number, row = places[index]
        return posterior_of(model, solutions[number], row, datasets[index] if datasets else None)

    stacked = {}
    if len(solutions) == 1 and isinstance(solutions[0].problem.method.basis, Indicator | Bernstein):
        running, kept = solutions[0].result.running, solutions[0].result.kept
        found = {"mean": running["mean"], "draws": kept.get("value"), "statistic_mean": running.get("statistic")}
        stacked = {name: array for name, array in found.items() if array is not None}
    return PosteriorBatch(count, build, stacked)
