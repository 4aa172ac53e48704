"""The default model: the smooth prior, on a basis of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from jaxcopula._core.checks import ModelWarning, among, warn
from jaxcopula._core.driver.contract import Batching, Sampler, Shared
from jaxcopula._core.seeds import generator
from jaxcopula.copulas import measures
from jaxcopula.copulas.bases import Indicator, LinearSplines
from jaxcopula.data.assumptions import is_known, to_uniform
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.effective import effective_rows
from jaxcopula.margins.extreme.choice import GEV, tails_by_column
from jaxcopula.models import calibration
from jaxcopula.models.base import Model, Recorded, Request
from jaxcopula.models.record import PairRecord
from jaxcopula.models.sampling import Lengths, Method, Problem, Solution, grouped
from jaxcopula.models.shrinkage import Shrinkage
from jaxcopula.models.smooth import binning, chains, choices, features, kernel, lattice, truncation
from jaxcopula.models.smooth.binning import Placed, bin_censored
from jaxcopula.models.smooth.constants import STEP_COUNT
from jaxcopula.models.smooth.draws import SmoothDraws
from jaxcopula.models.smooth.encoding import at_limit, decode
from jaxcopula.models.smooth.fineness import deep_basis
from jaxcopula.models.smooth.hypotheses import LOG_BAYES_FACTORS
from jaxcopula.models.smooth.prior import SIZES, default_size
from jaxcopula.priors import Smooth, smooth_of_label

SAMPLER = Sampler(
    kernel,
    Smooth(),
    Batching.LOCKSTEP,
    monitor=kernel.monitor,
    essential=("shape", "shift"),
    footprint=kernel.footprint,
    shared=Shared(lattice.tables, lattice.shape),
)
_STREAM = 91
# A table of a few cells, or a sharp ridge, can leave a posterior that is far from normal. Others need little more.
_REPEATS = 3
_SURELY_WITHIN_REACH = 0.9  # of Spearman's rho
_MOST_AT_LIMIT = 0.2  # of a family's draws; ten times what its prior puts beyond one end
LENGTHS = Lengths(chains=4, draws=150, warmup=chains.TUNING_STEPS)
_FOR_FEW_CELLS = LENGTHS._replace(warmup=30, thin=4)


class SmoothModel(Model):
    prior: Smooth
    default_prior = Smooth()
    default_margins = "rank"
    draws_type = SmoothDraws
    takes_designs = True

    @classmethod
    def claims(cls, request: Request) -> bool:
        """With no prior named, it steps aside if another argument belongs to the paper's model alone."""
        return obstacle(request) is None if request.prior is None else isinstance(request.prior, Smooth)

    @classmethod
    def log_bayes_factor(cls, post: PairRecord, hypothesis: str) -> float | None:
        if (prior := smooth_of_label(post.settings.prior)) is None or post.observations is None:
            return None
        blocks = [GEV(minima=tail.sign < 0) for tail in post.tails if tail.law == "gev"]
        request = Request(prior, post.basis.size, post.settings.margins, tails=blocks if len(blocks) == 2 else None)
        _, data = cls(request)._bin_rows(post.observations)
        return LOG_BAYES_FACTORS[hypothesis](data, generator(post.settings.seed, _STREAM))

    def refusal(self) -> str | None:
        reason = obstacle(self.request)
        return reason and f'prior="{self.prior.label}" cannot be combined with {reason}; use prior="jeffreys"'

    def prepared(self, rows: Dataset) -> Dataset:
        if rows.design.truncated is None or is_known(self.margins):
            return rows
        return truncation.with_hazard_ratios(rows, self._basis(effective_rows(rows)))

    def pose(self, datasets: Sequence[Dataset]) -> list[Problem]:
        return grouped(map(self._bin_rows, datasets))

    def pose_counts(self, counts: np.ndarray) -> list[Problem]:
        return grouped(map(self._bin_counts, counts))

    def draws_of(self, recorded: Recorded) -> SmoothDraws:
        data: binning.Binned = recorded.data
        rows = float(data.complete.sum())
        widened = self.request.calibrate and self.prior.departures > 0
        return replace(decode(recorded, int(data.rotation), rows), rows=widened * calibration.BAND_ROWS * rows)

    def review(self, runs: Sequence[Sequence[Solution]], count: int) -> None:
        super().review(runs, count)
        if self.prior.families is None or self.prior.departures:
            return
        shares = np.zeros(count)
        for problem, _, result in (solution for solutions in runs for solution in solutions):
            shares[problem.indices] = at_limit(result.kept["shape"]).mean((1, 2))
        if pressed := np.flatnonzero(shares > _MOST_AT_LIMIT).tolist():
            warn(
                f"{shares[pressed[0]]:.0%} of the draws have a parameter at the limit of its prior"
                f"{among(pressed, count)}, so its interval is cut short. Another family may fit better",
                ModelWarning,
            )

    def warn_of(self, shrinkage: Shrinkage) -> None:
        """Where the user's families cannot follow the rows, or the finest basis can reach no further."""
        if self.prior.families is not None:
            remedy = 'a family that fits, perhaps a rotated one such as "gumbel 90", or the default prior'
            shrinkage.warn(shrinkage.falls_short(0.1, errors=4), cause="the choice of families", remedy=remedy)
        if np.abs(shrinkage.sample.rho).max() < _SURELY_WITHIN_REACH:
            return
        cap = _most_tau(int(self.request.m or SIZES[0]))
        candidates = np.flatnonzero(np.abs(shrinkage.sample.rho) > 1.5 * cap - 0.5).tolist()  # by Daniels' inequality
        taus = {index: tau for index in candidates if abs(tau := shrinkage.sample_tau(index)) > cap}
        if taus:
            finer = f"; m={SIZES[-1]} reaches {_most_tau(SIZES[-1]):.3f}" if self.request.m != SIZES[-1] else ""
            warn(
                f"the grid shrinks the estimate toward independence{among(list(taus), len(shrinkage.sample.rho))}: "
                f"it caps Kendall's tau at about {cap:.3f}, and the sample's is {taus[min(taus)]:.3f}. Intervals may "
                f"miss the truth{finer}",
                ModelWarning,
            )

    def extent(self, rows: int) -> tuple[int, Lengths]:
        return int(self.request.m or default_size(rows)), LENGTHS

    def draw_bytes(self, size: int, kept: bool) -> int:
        return 6 * (features.count(size) ** 2 + STEP_COUNT) + 150  # its parameters, which are always kept

    def _basis(self, rows: float) -> LinearSplines:
        """For this effective sample size."""
        return LinearSplines(int(self.request.m or default_size(rows)))

    def _bin_rows(self, rows: Dataset) -> tuple[Method, binning.Binned]:
        effective = effective_rows(rows)
        basis = self._basis(effective)
        uncertain = self.margins == "rank" and self.request.calibrate
        points = to_uniform(rows, self.margins) if is_known(self.margins) else None
        if rows.design.truncated is not None:
            binned = truncation.bin_truncated(rows, self.margins, effective, basis, uncertain)
        elif rows.design or rows.inflation != 1:
            binned = _bin_designed(rows, points, effective, basis, uncertain)
        elif points is not None:
            binned = binning.bin_uniform(points, basis)
        else:
            binned = binning.bin_ranks(rows.values, basis, uncertain)
        minima = tuple(one.minima for one in tails_by_column(self.request.tails, rows.names) if isinstance(one, GEV))
        return _method(basis, binned), choices.under(self.prior, binned, minima)

    def _bin_counts(self, table: np.ndarray) -> tuple[Method, binning.Binned]:
        basis = LinearSplines(default_size(table.sum()), grid=len(table))
        binned = binning.bin_table(table, basis, Indicator(len(table)).edges)
        return _method(basis, binned), choices.under(self.prior, binned)


def _method(basis: LinearSplines, data: binning.Binned) -> Method:
    lengths = _FOR_FEW_CELLS if data.has_few_cells else LENGTHS
    return Method(SAMPLER, basis, lengths, repeats=_REPEATS, patience=chains.PATIENCE, for_warmup=_for_warmup)


def _for_warmup(data: binning.Binned, steps: int) -> binning.Binned:
    """Each time that the warm-up is tripled, the search for the proposal rises by a level."""
    levels = sum(steps >= LENGTHS.warmup * chains.PATIENCE**repeat for repeat in range(1, _REPEATS + 1))
    return data._replace(extra_effort=np.full_like(data.extra_effort, levels))


@cache
def _most_tau(m: int) -> float:
    finest = deep_basis(LinearSplines(m), strength=np.inf)
    return float(measures.kendall_tau(finest, np.diag(finest.masses)))


def _bin_designed(
    rows: Dataset, points: np.ndarray | None, effective: float, basis: LinearSplines, uncertain: bool
) -> binning.Binned:
    """For rows with this `effective` sample size; `points` are theirs under known margins."""
    marginals = [rows.marginal(axis) for axis in (0, 1)]
    masses, total = marginals[0].masses, marginals[0].total
    low, high = np.stack([one.intervals() for one in marginals], axis=-1)
    if any(one.flags.any() for one in marginals):
        low, high = (low / total, high / total) if points is None else (points, points)
        columns = [Placed(low[:, axis], high[:, axis], one.flags) for axis, one in enumerate(marginals)]
        return bin_censored(columns, masses * (effective / total), basis, points is None, uncertain)
    if points is not None:
        return binning.bin_uniform(points, basis, masses * (effective / total))
    return binning.bin_intervals(low, high, masses, effective, basis, uncertain)


def obstacle(request: Request) -> str | None:
    if request.m == "average":
        return 'm="average": it already averages over its own flexibility'
    if request.m is not None and request.m not in SIZES:
        return f"m={request.m}: its basis needs m from {SIZES[0]} to {SIZES[-1]}"
    if request.basis is not None:
        return f'basis="{request.basis}": it has a basis of its own'
    if request.kernel == "helmert":
        return 'kernel="helmert": it has no density on the polytope for that kernel to follow'
    if request.margins_kind == "histogram":
        return 'margins="histogram": it accounts for the margins through their ranks'
    return None
