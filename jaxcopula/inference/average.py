"""Run a model at the orders that its evidence favours, and mix their posteriors."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from jaxcopula.checks import MAX_ORDER, whole_number
from jaxcopula.copulas.bases import Refinement
from jaxcopula.data.observations import Observations
from jaxcopula.draws.running import Running
from jaxcopula.driver import Options
from jaxcopula.inference import review
from jaxcopula.inference.keywords import FitOptions, run_options
from jaxcopula.inference.orders import NEGLIGIBLE, search_orders
from jaxcopula.inference.solve import Solution, solve_patiently
from jaxcopula.inference.wrap import posterior_of, settings_of
from jaxcopula.models.average import DEFAULT_M_MAX, AveragedModel, log_order_prior
from jaxcopula.posterior import Posterior, PosteriorBatch
from jaxcopula.seeds import generator

_PICK_STREAM = 1


def fit_average(model: AveragedModel, datasets: Sequence[Observations], given: FitOptions) -> PosteriorBatch:
    log_prior = log_order_prior(given.get("m_prior"))
    most = whole_number("m_max", given.get("m_max", DEFAULT_M_MAX), 2, MAX_ORDER)
    options = Options.resolve(run_options(given), **model.lengths._asdict())
    if options.statistic is not None:
        raise ValueError('a statistic cannot be combined with m="average", under which the size of P varies')

    search = search_orders(model, datasets, log_prior, most, options)
    shares = special.softmax(np.nan_to_num(search.log_evidence, nan=-np.inf) + log_prior[:most], axis=1)
    shares[shares < NEGLIGIBLE] = 0
    options.require_room(int(((shares > 0) * np.arange(1, most + 1) ** 2).sum()))

    wanted = {m: np.flatnonzero(shares[:, m - 1]) for m in range(2, most + 1) if shares[:, m - 1].any()}
    problems = [problem for m, indices in wanted.items() for problem in model.pose_order(datasets, indices, m)]
    solutions: dict[int, list[Solution]] = {m: [] for m in wanted}
    for solution in solve_patiently(problems, run_options(given)):
        solutions[solution.problem.method.basis.size].append(solution)
    review.check_convergence(model, list(solutions.values()), len(datasets))

    def at_order(m: int, index: int) -> tuple[Running, np.ndarray | None]:
        if m == 1:
            one = np.ones((1, 1))
            return Running(one, 0 * one, 0 * one, 1.0, 1.0), np.ones((options.chains, options.draws, 1, 1))
        last = next(solution for solution in reversed(solutions[m]) if index in solution.problem.indices)
        posterior = posterior_of(model, last, int(np.searchsorted(last.problem.indices, index)), None)
        return posterior.running, posterior.copula_draws.coefficients

    def build(index: int) -> Posterior:
        orders = np.flatnonzero(shares[index]) + 1
        weights = shares[index, orders - 1] / shares[index].sum()
        basis = Refinement(tuple(orders))
        runs, draws = zip(*(at_order(m, index) for m in orders.tolist()), strict=True)
        picks = coefficients = None
        if options.keep_draws:
            rng = generator(options.seed, index, _PICK_STREAM)
            picks = rng.choice(orders, (options.chains, options.draws), p=weights)
            coefficients = np.zeros((*picks.shape, orders[-1], orders[-1]), options.dtype)
            for m, kept in zip(orders, draws, strict=True):
                coefficients[picks == m, :m, :m] = kept[picks == m]
        return Posterior(
            settings_of(model, options, "average", model.margins),
            basis,
            _mix(basis, weights, runs),
            coefficients=coefficients,
            orders=picks,
            observations=datasets[index],
            averaging=search.averaging(index),
        )

    return PosteriorBatch(len(datasets), build)


def _mix(basis: Refinement, weights: np.ndarray, runs: Sequence[Running]) -> Running:
    """The mixture's moments on the common grid, where each fine cell is a fixed share of one cell of every order."""
    mean, sd, mcse = (np.array([basis.embed(getattr(run, name)) for run in runs]) for name in ("mean", "sd", "mcse"))
    centre = np.tensordot(weights, mean, 1)
    spread = np.sqrt(np.tensordot(weights, sd**2 + (mean - centre) ** 2, 1))
    error = np.sqrt(np.tensordot(weights**2, mcse**2, 1))
    acceptance = float(weights @ [run.acceptance for run in runs])
    return Running(centre, spread, error, max(run.rhat for run in runs), acceptance)
