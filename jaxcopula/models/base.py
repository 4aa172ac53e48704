"""What every model of two columns offers, and the way from its runs to records."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcopula._core.checks import MAX_ORDER, one_of, rate, whole_number
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver import Options
from jaxcopula._core.driver.contract import PyTree
from jaxcopula._core.driver.options import Statistic
from jaxcopula._core.seeds import seed_words
from jaxcopula.copulas.bases import Basis, DeepSplines
from jaxcopula.copulas.pair_draws import MatrixDraws, PairDraws
from jaxcopula.copulas.tabulated import ParametricDraws
from jaxcopula.data.assumptions import Margins, check_margins, margins_kind
from jaxcopula.data.dataset import Dataset
from jaxcopula.margins.extreme.choice import Tails, check_tails
from jaxcopula.margins.support import Bounds
from jaxcopula.models.options import FitOptions, RunOptions
from jaxcopula.models.record import PairRecord, Running, Settings
from jaxcopula.models.sampling import Lengths, Problem, Solution, solve_patiently, warn_if_unconverged
from jaxcopula.models.shrinkage import Estimates, Shrinkage
from jaxcopula.priors import Prior, PriorLike, as_prior


class Request(NamedTuple):
    """The arguments that choose a model, as `fit` takes them. None leaves a choice to the model."""

    prior: Prior | None = None
    m: int | str | None = None
    margins: Margins | None = None
    basis: str | None = None
    kernel: str = "auto"
    tails: Tails = None
    calibrate: bool = True
    bounds: Bounds = None
    per_year: float | None = None

    @classmethod
    def checked(
        cls,
        prior: PriorLike | None = None,
        m: int | str | None = None,
        margins: Margins | None = None,
        basis: str | None = None,
        kernel: str = "auto",
        tails: Tails = None,
        calibrate: bool = True,
        bounds: Bounds = None,
        per_year: float | None = None,
    ) -> Self:
        """After checking each argument on its own."""
        one_of("kernel", kernel, ("auto", "helmert"))
        if basis is not None:
            one_of("basis", basis, ("indicator", "bernstein"))
        if isinstance(m, str) and m != "average":
            raise ValueError(f'm must be a whole number or "average", not {m!r}')
        if m is not None and not isinstance(m, str):
            m = whole_number("m", m, 2, MAX_ORDER)
        check_tails(tails, bounds)
        if not isinstance(calibrate, bool | np.bool_):
            raise ValueError(f"calibrate must be True or False, not {calibrate!r}")
        if margins is not None:
            check_margins(margins)
        prior, per_year = None if prior is None else as_prior(prior), None if per_year is None else rate(per_year)
        return cls(prior, m, margins, basis, kernel, tails, bool(calibrate), bounds, per_year)

    @property
    def margins_kind(self) -> str | None:
        return None if self.margins is None else margins_kind(self.margins)

    def settings(self, prior: str, m: int | str, margins: Margins | None, options: Options, stream: int) -> Settings:
        """Those of its fit, with these defaults filled in."""
        high, low = seed_words(options.seed).tolist()
        run = options.chains, options.draws, options.warmup, options.thin, high << 32 | low, options.dtype
        return Settings(prior, m, margins, self.kernel, *run, self.calibrate, self.per_year, stream)


class Recorded(NamedTuple):
    """What the chains of one data set leave behind."""

    data: PyTree  # the kernel's input
    basis: Basis
    mean: np.ndarray  # of the "value" that the kernel records
    arrays: Mapping[str, np.ndarray]  # (chains, draws, ...), under the kernel's own names
    chains: int
    kept: bool

    def flat(self, name: str) -> np.ndarray:
        """One of the `arrays`, with a first axis over all the draws."""
        return self.arrays[name].reshape(-1, *self.arrays[name].shape[2:])

    def parametric(self, kind: type[ParametricDraws], parameters: np.ndarray) -> ParametricDraws:
        """These chains as draws of that `kind`, on a basis that keeps the tails of a tau up to about 0.75."""
        return kind(parameters, chains=self.chains, kept=self.kept, basis=DeepSplines(145, self.basis.order))


class Fits(NamedTuple):
    """The records of several data sets, each built when it is asked for, and any arrays that are at hand stacked."""

    size: int
    record: Callable[[int], PairRecord]
    stacked: Mapping[str, np.ndarray] = {}


class Model(ABC):
    """A request with its defaults filled in."""

    default_prior: ClassVar[Prior]
    default_margins: ClassVar[str]
    draws_type: ClassVar[type[PairDraws]] = MatrixDraws
    takes_designs: ClassVar[bool] = False  # serial dependence, censoring, weights and frequencies

    def __init__(self, request: Request) -> None:
        self.request = request
        self.prior = self.default_prior if request.prior is None else request.prior
        self.margins: Margins = self.default_margins if request.margins is None else request.margins

    @classmethod
    @abstractmethod
    def claims(cls, request: Request) -> bool:
        """Whether the request is for this model, even if it then has to be refused."""

    @classmethod
    def log_bayes_factor(cls, post: PairRecord, hypothesis: str) -> float | None:
        """In favour of the hypothesis, if the fit is one of this model's and can tell."""
        return None

    def refusal(self) -> str | None:
        """Why the request cannot work, if it cannot."""
        return None

    def prepared(self, rows: Dataset) -> Dataset:
        """With whatever their margins need from the model, before anything is fitted."""
        return rows

    @abstractmethod
    def pose(self, datasets: Sequence[Dataset]) -> list[Problem]:
        """The data sets as input for the kernel."""

    def extent(self, rows: int) -> tuple[int, Lengths]:
        """About the size of a draw, and the default run, for so many rows."""
        return int(self.request.m or 1), Lengths(chains=8, draws=500, warmup=0)

    def draw_bytes(self, size: int, kept: bool) -> int:
        """About what a fit holds for each draw."""
        return 8 * size**2 * kept

    def pose_counts(self, counts: np.ndarray) -> list[Problem]:
        """The same for tables of cell counts, (k, m, m)."""
        raise ValueError("this model needs the rows of data, not a table of counts")

    @property
    def counted_order(self) -> int | None:
        """The m at which `pose_counts` of the rows' cell counts is the same as `pose`, if there is one."""
        return None

    def margins_of(self, rows: Dataset) -> Margins:
        """The margins, with whatever the data decide filled in."""
        return self.margins

    def draws_of(self, recorded: Recorded) -> PairDraws:
        """The batch of copulas, which is of the `draws_type`."""
        return MatrixDraws.of(recorded.basis, recorded.mean, recorded.arrays.get("value"), None)

    def require_sound(self, draws: np.ndarray) -> None:
        """Raise an error if the `draws` (data sets, chains, draws, size, size) show that the model is ill defined."""
        return

    def warn_of(self, shrinkage: Shrinkage) -> None:
        """Warn if the model, more than the data, has shaped the estimates."""
        return

    def fit(self, datasets: Sequence[Dataset], options: FitOptions) -> Fits:
        """Sample every data set, and warn of whatever went wrong."""
        solutions = solve_patiently(self.pose(datasets), options)
        self.review([solutions], len(datasets))
        means = [Estimates(one.method.basis, one.indices, result.running["mean"]) for one, _, result in solutions]
        if datasets[0].design.truncated is None:  # or the sample's own measures would say nothing
            self.warn_of(Shrinkage(datasets, means))
        return self.fits_of(solutions, datasets)

    def fit_counts(self, counts: np.ndarray, options: RunOptions) -> Fits:
        """The same for tables of cell counts."""
        solutions = solve_patiently(self.pose_counts(counts), options)
        self.review([solutions], len(counts))
        return self.fits_of(solutions, None)

    def review(self, runs: Sequence[Sequence[Solution]], count: int) -> None:
        for solution in (solution for solutions in runs for solution in solutions):
            if "value" in solution.result.kept:
                self.require_sound(solution.result.kept["value"])
        warn_if_unconverged(runs, count)

    def fits_of(self, solutions: Sequence[Solution], datasets: Sequence[Dataset] | None) -> Fits:
        """In the order of the data sets, of which each one's last solution counts."""
        count = 1 + max(int(solution.problem.indices.max()) for solution in solutions)
        numbers, rows = np.empty((2, count), int)
        for number, (problem, _, _) in enumerate(solutions):
            numbers[problem.indices], rows[problem.indices] = number, np.arange(len(problem.indices))

        def record(index: int) -> PairRecord:
            return self.record_of(solutions[numbers[index]], rows[index], datasets[index] if datasets else None)

        if len(solutions) > 1 or self.draws_type is not MatrixDraws:
            return Fits(count, record)
        running, kept = solutions[0].result.running, solutions[0].result.kept
        found = {"mean": running["mean"], "draws": kept.get("value"), "statistic_mean": running.get("statistic")}
        return Fits(count, record, {name: array for name, array in found.items() if array is not None})

    def record_of(self, solution: Solution, row: int, rows: Dataset | None) -> PairRecord:
        """That of the `row`-th data set in `solution`."""
        problem, options, result = solution
        basis, (data, running, kept) = problem.method.basis, _of_row(row, problem.data, result.running, result.kept)
        draws = self.draws_of(Recorded(data, basis, running["mean"], kept, options.chains, options.keep_draws))
        if options.statistic is not None and "statistic" not in running:
            values = _statistic_of(draws, options.statistic)
            running["statistic"] = values.mean(0)
            if options.keep_statistic:
                kept["statistic"] = values.reshape(min(options.chains, len(values)), -1, *values.shape[1:])
        [stream] = problem.streams(slice(row, row + 1)).tolist()
        return PairRecord(
            self.settings(options, basis.order, None if rows is None else self.margins_of(rows), stream),
            basis,
            Running(
                running["mean"], running["sd"], running["mcse"], float(running["rhat"]), float(running["acceptance"])
            ),
            draws,
            observations=rows,
            counts=data if self.draws_type is MatrixDraws and isinstance(data, np.ndarray) else None,
            margin_draws=kept.get("margins"),
            statistic_mean=running.get("statistic"),
            statistic_draws=kept.get("statistic"),
        )

    def settings(self, options: Options, m: int | str, margins: Margins | None, stream: int) -> Settings:
        return self.request.settings(self.prior.label, m, margins, options, stream)


def _statistic_of(draws: PairDraws, statistic: Statistic) -> np.ndarray:
    """Of each draw's matrix. If the draws were not kept, these are the last ones, from which the estimate is made."""
    with own_settings():
        values = jax.vmap(lambda p: jnp.asarray(statistic(p)))(replace(draws, kept=True, chains=1).matrices[0])
    return np.asarray(values, np.float64)


def _of_row(row: int, *trees: PyTree) -> PyTree:
    return jax.tree.map(itemgetter(row), trees)
