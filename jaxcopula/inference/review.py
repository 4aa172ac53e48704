"""Warnings about a finished run."""

from collections.abc import Sequence

from jaxcopula.checks import ConvergenceWarning, among, warn
from jaxcopula.data.observations import Observations
from jaxcopula.inference.solve import Solution
from jaxcopula.models.base import Model
from jaxcopula.models.pull import Estimates, Pull


def check_convergence(model: Model, runs: Sequence[Sequence[Solution]], count: int) -> None:
    """Warn about the data sets whose last solution, in any of the `runs`, has not converged."""
    failed: dict[int, float] = {}
    for solutions in runs:
        latest: dict[int, float] = {}
        for solution in solutions:
            if "value" in solution.result.kept:
                model.require_sound(solution.result.kept["value"])
            indices, rows = solution.problem.indices, solution.unconverged()
            latest = {index: rhat for index, rhat in latest.items() if index not in indices}
            latest |= dict(zip(indices[rows].tolist(), solution.result.running["rhat"][rows], strict=True))
        failed |= latest
    if failed:
        warn(
            f"the chains have not converged{among(sorted(failed), count)}: R-hat reaches {max(failed.values()):.2f}; "
            "raise warmup, thin or draws",
            ConvergenceWarning,
        )


def check_pull(model: Model, solutions: Sequence[Solution], datasets: Sequence[Observations]) -> None:
    """Let the model warn where it has pulled the estimates toward independence."""
    estimates = [
        Estimates(problem.method.basis, problem.indices, result.running["mean"]) for problem, _, result in solutions
    ]
    model.warn_of(Pull(datasets, estimates))
