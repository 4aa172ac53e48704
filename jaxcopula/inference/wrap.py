"""Wrap what the driver returns as posteriors."""

from collections.abc import Sequence

import numpy as np

from jaxcopula.copulas.bases import Bernstein, Indicator
from jaxcopula.data.assumptions import Margins
from jaxcopula.data.observations import Observations
from jaxcopula.draws.running import Running
from jaxcopula.driver import Options
from jaxcopula.inference.solve import Solution
from jaxcopula.models.base import Model
from jaxcopula.posterior import Posterior, PosteriorBatch
from jaxcopula.reports.record import Omitted, Settings
from jaxcopula.seeds import seed_words


def settings_of(model: Model, options: Options, m: int | str, margins: Margins | None) -> Settings:
    high, low = seed_words(options.seed).tolist()
    return Settings(
        prior=model.prior.name,
        m=m,
        margins=margins,
        kernel=model.request.kernel,
        chains=options.chains,
        draws=options.draws,
        warmup=options.warmup,
        thin=options.thin,
        seed=high << 32 | low,
        dtype=options.dtype,
    )


def posterior_of(model: Model, solution: Solution, row: int, rows: Observations | None) -> Posterior:
    """The posterior of the `row`-th data set in `solution`."""
    problem, options, result = solution
    running = {name: value[row] for name, value in result.running.items()}
    kept = {name: value[row] for name, value in result.kept.items()}
    margins = None if rows is None else model.margins_of(rows)
    shapes = model.shapes_of(problem, row, kept)
    return Posterior(
        settings_of(model, options, problem.method.basis.order, margins),
        problem.method.basis,
        Running(running["mean"], running["sd"], running["mcse"], float(running["rhat"]), float(running["acceptance"])),
        coefficients=Omitted.IN_SHAPES if shapes and options.keep_draws else kept.get("value"),
        observations=rows,
        counts=problem.data[row] if isinstance(problem.data, np.ndarray) else None,
        margin_draws=kept.get("margins"),
        statistic_mean=running.get("statistic"),
        statistic_draws=kept.get("statistic"),
        shapes=shapes,
    )


def batch_of(model: Model, solutions: list[Solution], datasets: Sequence[Observations] | None) -> PosteriorBatch:
    """The posteriors in the order of their data sets."""
    count = 1 + max(int(solution.problem.indices.max()) for solution in solutions)
    places = np.empty((count, 2), int)
    for number, solution in enumerate(solutions):
        indices = solution.problem.indices
        places[indices, 0] = number
        places[indices, 1] = np.arange(len(indices))

    def build(index: int) -> Posterior:
        number, row = places[index]
        return posterior_of(model, solutions[number], row, datasets[index] if datasets else None)

    stacked = {}
    if len(solutions) == 1 and isinstance(solutions[0].problem.method.basis, Indicator | Bernstein):
        running, kept = solutions[0].result.running, solutions[0].result.kept
        found = {"mean": running["mean"], "draws": kept.get("value"), "statistic_mean": running.get("statistic")}
        stacked = {name: array for name, array in found.items() if array is not None}
    return PosteriorBatch(count, build, stacked)
