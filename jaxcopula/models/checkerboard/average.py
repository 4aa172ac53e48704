"""The paper's model with a prior over m (its section 6): the posterior is a mixture of those of single orders."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.checks import MAX_ORDER, ModelWarning, warn, whole_number
from jaxcopula._core.driver import Options, compile_ahead
from jaxcopula._core.seeds import generator
from jaxcopula.copulas.bases import Refinement
from jaxcopula.copulas.pair_draws import MatrixDraws
from jaxcopula.data.counts import count_all
from jaxcopula.data.dataset import Dataset
from jaxcopula.models.base import Fits, Request
from jaxcopula.models.checkerboard import evidence
from jaxcopula.models.checkerboard.model import PaperModel
from jaxcopula.models.options import Discrete, FitOptions, OrderPrior, run_options
from jaxcopula.models.record import Averaging, PairRecord, Running
from jaxcopula.models.sampling import Lengths, Problem, Solution, solve_patiently
from jaxcopula.models.shrinkage import Shrinkage
from jaxcopula.priors import density_prior

HORIZON = 5000  # orders over which the prior is normalised
DEFAULT_M_MAX = 64
NEGLIGIBLE = 1e-3  # posterior mass that may be left beyond the last order, or in an order that is not sampled
LEAST_SEARCHED = 6  # coarser grids can miss a dependence altogether
LOOK_BACK = 3  # the evidence jumps about with the cell edges, so the tail is judged on the best of the last few
EVIDENCE_DRAWS = 3200
_PICK_STREAM = 1


class AveragedModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.m == "average"

    @classmethod
    def log_bayes_factor(cls, post: PairRecord, hypothesis: str) -> float | None:
        return -post.log_bayes_factor if hypothesis == "independence" and post.averaging else None

    @property
    def lengths(self) -> Lengths:
        """The default run, which is the same at every order."""
        return self.moves.for_counts(2).lengths

    def fit(self, datasets: Sequence[Dataset], options: FitOptions) -> Fits:
        self.warn_of_ties(Shrinkage(datasets, []))
        return _fit_average(self, datasets, options)

    def count(self, datasets: Sequence[Dataset], indices: np.ndarray, m: int) -> np.ndarray:
        """The counts at one order of the data sets with these `indices`."""
        return count_all([datasets[index] for index in indices.tolist()], m, self.margins)

    def pose(self, datasets: Sequence[Dataset]) -> list[Problem]:
        raise ValueError('with m="average", the evidence must first choose the orders')

    def pose_order(self, datasets: Sequence[Dataset], indices: np.ndarray, m: int) -> list[Problem]:
        return self.pose_tables(self.count(datasets, indices, m), indices)


def log_order_prior(m_prior: OrderPrior | None) -> np.ndarray:
    """The default is 2^-m, which gives independence and dependence equal odds."""
    orders = np.arange(1, HORIZON + 1)
    if m_prior is None:
        return orders * np.log(0.5)
    if isinstance(m_prior, Discrete):
        weights = np.asarray(m_prior.pmf(orders), np.float64)
    elif callable(m_prior):
        weights = np.array([_weight(m_prior, m) for m in orders.tolist()])
    else:
        raise ValueError(f"m_prior must be a function of m or a discrete SciPy distribution, not {m_prior!r}")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights[1:].any()):
        raise ValueError("m_prior must give finite weights that are not negative, and some weight to an m above 1")
    with np.errstate(divide="ignore"):
        return np.log(weights / weights.sum())


def _weight(m_prior: Callable[[int], float], m: int) -> float:
    try:
        return float(m_prior(m))
    except OverflowError:  # a factorial or a power, far out in the tail
        return 0.0


class Search(NamedTuple):
    """Arrays (data sets, orders), from m = 1; the evidence is NaN beyond where a data set's search stopped."""

    log_evidence: np.ndarray
    mcse: np.ndarray
    log_prior: np.ndarray  # over far more orders

    def averaging(self, index: int) -> Averaging:
        count = int(np.isfinite(self.log_evidence[index]).sum())
        values, errors = self.log_evidence[index, :count], self.mcse[index, :count]
        joint = values + self.log_prior[:count]
        factor = special.logsumexp(joint[1:]) - special.logsumexp(self.log_prior[1:])
        return Averaging(_by_order(special.softmax(joint)), _by_order(values), _by_order(errors), float(factor))


def _by_order(values: np.ndarray) -> dict[int, float]:
    return dict(enumerate(values.tolist(), 1))


def search_orders(
    model: AveragedModel, datasets: Sequence[Dataset], log_prior: np.ndarray, most: int, options: Options
) -> Search:
    """Raise m until what the prior leaves beyond it, at the evidence of the last few orders, is negligible."""
    values, errors, effective = np.full((3, len(datasets), most), np.nan)
    active = np.arange(len(datasets))
    prior, certain = density_prior(model.prior), range(3, min(LEAST_SEARCHED, most) + 1)
    compile_ahead(evidence.importance_run(np.zeros((1, m, m)), prior, EVIDENCE_DRAWS, options.seed) for m in certain)
    for m in range(1, most + 1):
        counts = model.count(datasets, active, m)
        found = evidence.log_evidence(counts, prior, EVIDENCE_DRAWS, options.seed, active)
        values[active, m - 1], errors[active, m - 1], effective[active, m - 1] = found
        beyond = values[active, max(0, m - LOOK_BACK) : m].max(1) + special.logsumexp(log_prior[m:])
        with np.errstate(invalid="ignore"):
            lost = special.expit(beyond - special.logsumexp(values[active, :m] + log_prior[:m], axis=1))
        if m >= min(LEAST_SEARCHED, most):
            active = active[~(lost < NEGLIGIBLE)]
        if not len(active):
            break
    else:
        if not np.isfinite(log_prior[:most]).any():
            raise ValueError(f"m_prior gives no mass to the orders up to m_max={most}")
        which = "" if len(datasets) == 1 else f" for {len(active)} of {len(datasets)} data sets"
        warn(f"the search over m stopped at {most}{which}, which may cut off posterior mass; raise m_max", ModelWarning)
    joint = np.nan_to_num(values, nan=-np.inf) + log_prior[:most]
    evidence.warn_if_unreliable(effective[joint > joint.max(1, keepdims=True) + np.log(NEGLIGIBLE)].min(), prior)
    return Search(values, errors, log_prior)


def _fit_average(model: AveragedModel, datasets: Sequence[Dataset], given: FitOptions) -> Fits:
    """Run the model at the orders that its evidence favours, and mix their posteriors."""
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
    model.review(list(solutions.values()), len(datasets))

    def at_order(m: int, index: int) -> tuple[Running, np.ndarray | None]:
        if m == 1:
            one = np.ones((1, 1))
            return Running(one, 0 * one, 0 * one, 1.0, 1.0), np.ones((options.chains, options.draws, 1, 1))
        last = next(solution for solution in reversed(solutions[m]) if index in solution.problem.indices)
        record = model.record_of(last, int(np.searchsorted(last.problem.indices, index)), None)
        return record.running, record.copula_draws.matrices if options.keep_draws else None

    def build(index: int) -> PairRecord:
        orders = np.flatnonzero(shares[index]) + 1
        weights = shares[index, orders - 1] / shares[index].sum()
        basis = Refinement(tuple(orders))
        runs, draws = zip(*(at_order(m, index) for m in orders.tolist()), strict=True)
        picks = coefficients = None
        stream = datasets[index].stream()
        if options.keep_draws:
            rng = generator(options.seed, index, _PICK_STREAM, stream)
            picks = rng.choice(orders, (options.chains, options.draws), p=weights)
            coefficients = np.zeros((*picks.shape, orders[-1], orders[-1]), options.dtype)
            for m, kept in zip(orders, draws, strict=True):
                coefficients[picks == m, :m, :m] = kept[picks == m]
        running, settings = _mix(basis, weights, runs), model.settings(options, "average", model.margins, stream)
        mixed = MatrixDraws.of(basis, running.mean, coefficients, picks)
        return PairRecord(settings, basis, running, mixed, datasets[index], averaging=search.averaging(index))

    return Fits(len(datasets), build)


def _mix(basis: Refinement, weights: np.ndarray, runs: Sequence[Running]) -> Running:
    """The mixture's moments on the common grid, where each fine cell is a fixed share of one cell of every order."""
    mean, sd, mcse = (np.array([basis.embed(getattr(run, name)) for run in runs]) for name in ("mean", "sd", "mcse"))
    centre = np.tensordot(weights, mean, 1)
    spread = np.sqrt(np.tensordot(weights, sd**2 + (mean - centre) ** 2, 1))
    error = np.sqrt(np.tensordot(weights**2, mcse**2, 1))
    acceptance = float(weights @ [run.acceptance for run in runs])
    return Running(centre, spread, error, max(run.rhat for run in runs), acceptance)
