"""A prior over m (the paper's section 6): the posterior is a mixture of those of single orders."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from jaxcopula.checks import MAX_ORDER, whole_number
from jaxcopula.copulas.bases import Refinement
from jaxcopula.data.counts import count_all
from jaxcopula.data.observations import Observations
from jaxcopula.driver import Options
from jaxcopula.inference import problems, review
from jaxcopula.inference.model import Model
from jaxcopula.inference.orders import NEGLIGIBLE, log_order_prior, search_orders
from jaxcopula.inference.solve import posterior_of, settings_of, solve_patiently
from jaxcopula.posterior import Posterior, PosteriorBatch
from jaxcopula.posterior.result import Running
from jaxcopula.seeds import generator


def fit_average(model: Model, datasets: Sequence[Observations], given: dict[str, Any]) -> PosteriorBatch:
    given = dict(given)
    log_prior = log_order_prior(given.pop("m_prior", None))
    most = whole_number("m_max", given.pop("m_max", 64), 2, MAX_ORDER)
    options = Options.resolve(given, **problems.count_lengths(model)._asdict())
    if options.statistic is not None:
        raise ValueError('a statistic cannot be combined with m="average", under which the size of P varies')
    search = search_orders(model, datasets, log_prior, most, options)
    shares = special.softmax(np.nan_to_num(search.log_evidence, nan=-np.inf) + log_prior[:most], axis=1)
    shares[shares < NEGLIGIBLE] = 0
    options.require_room(int(((shares > 0) * np.arange(1, most + 1) ** 2).sum()))
    solutions = {}
    for m in (np.flatnonzero(shares[:, 1:].any(0)) + 2).tolist():
        indices = np.flatnonzero(shares[:, m - 1])
        counts = count_all([datasets[index] for index in indices.tolist()], m, model.margins)
        solutions[m] = solve_patiently(problems.from_counts(model, counts, indices), given)
    review.check_convergence(list(solutions.values()), len(datasets))

    def part(m: int, index: int) -> tuple[Running, np.ndarray | None]:
        if m == 1:
            one = np.ones((1, 1))
            return Running(one, 0 * one, 0 * one, 1.0, 1.0), np.ones((options.chains, options.draws, 1, 1))
        last = next(solution for solution in reversed(solutions[m]) if index in solution.problem.indices)
        posterior = posterior_of(model, last, int(np.searchsorted(last.problem.indices, index)), None)
        return posterior.running, posterior.coefficients

    def build(index: int) -> Posterior:
        orders = np.flatnonzero(shares[index]) + 1
        weights, basis = shares[index, orders - 1] / shares[index].sum(), Refinement(tuple(orders))
        runs, draws = zip(*(part(m, index) for m in orders.tolist()), strict=True)
        picks = coefficients = None
        if options.keep_draws:
            picks = generator(options.seed, index, 1).choice(orders, (options.chains, options.draws), p=weights)
            coefficients = np.zeros((*picks.shape, orders[-1], orders[-1]), options.dtype)
            for m, kept in zip(orders, draws, strict=True):
                coefficients[picks == m, :m, :m] = kept[picks == m]
        settings, running = settings_of(model, options, "average"), _mix(basis, weights, runs)
        return Posterior(
            settings, basis, running, coefficients, picks, datasets[index], averaging=search.averaging(index)
        )

    return PosteriorBatch(len(datasets), build)


def _mix(basis: Refinement, weights: np.ndarray, runs: Sequence[Running]) -> Running:
    """The mixture's moments on the common grid, where each fine cell is a fixed share of one cell of every order."""
    mean, sd, mcse = (np.array([basis.embed(getattr(run, name)) for run in runs]) for name in ("mean", "sd", "mcse"))
    centre = np.tensordot(weights, mean, 1)
    spread = np.sqrt(np.tensordot(weights, sd**2 + (mean - centre) ** 2, 1))
    rhat, acceptance = max(run.rhat for run in runs), weights @ [run.acceptance for run in runs]
    return Running(centre, spread, np.sqrt(np.tensordot(weights**2, mcse**2, 1)), rhat, float(acceptance))
