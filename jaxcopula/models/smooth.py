"""The default model: the smooth prior, on a basis of its own."""

from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np

from jaxcopula.checks import ModelWarning, among, warn
from jaxcopula.copulas import measures
from jaxcopula.copulas.bases import Hats, Indicator
from jaxcopula.data.assumptions import is_known, to_uniform
from jaxcopula.data.observations import Observations
from jaxcopula.data.tails import by_column
from jaxcopula.effective import effective_rows
from jaxcopula.kernels import smooth
from jaxcopula.kernels.contract import Batching, Sampler
from jaxcopula.models.base import Model
from jaxcopula.models.problem import Lengths, Method, Problem, grouped
from jaxcopula.models.pull import Pull
from jaxcopula.models.request import Request
from jaxcopula.priors import Smooth
from jaxcopula.shapes.draws import ShapeDraws
from jaxcopula.smooth import binning, lattice
from jaxcopula.smooth.censoring import Placed, bin_censored
from jaxcopula.smooth.decoding import decode, deep_basis
from jaxcopula.smooth.prior import SIZES, default_size

SAMPLER = Sampler(
    smooth,
    Smooth(),
    Batching.SERIAL,
    monitor=smooth.monitor,
    essential=("shape",),
    footprint=smooth.footprint,
    shared=lattice.tables,
)
_SURELY_WITHIN_REACH = 0.9  # of Spearman's rho
LENGTHS = Lengths(chains=4, draws=150, warmup=smooth.TUNING_STEPS)


class SmoothModel(Model):
    default_prior = Smooth()
    default_margins = "rank"
    takes_designs = True

    @classmethod
    def claims(cls, request: Request) -> bool:
        """With no prior named, it steps aside if another argument belongs to the paper's model alone."""
        return obstacle(request) is None if request.prior is None else request.prior == Smooth()

    def refusal(self) -> str | None:
        reason = obstacle(self.request)
        return reason and f'prior="smooth" cannot be combined with {reason}; use prior="jeffreys"'

    def pose(self, datasets: Sequence[Observations]) -> list[Problem]:
        return grouped(map(self._bin_rows, datasets))

    def pose_counts(self, counts: np.ndarray) -> list[Problem]:
        return grouped(map(_bin_counts, counts))

    def shapes_of(self, problem: Problem, row: int, kept: dict[str, np.ndarray]) -> ShapeDraws:
        recorded = kept["shape"].reshape(-1, kept["shape"].shape[-1])
        data: binning.Binned = problem.data
        return decode(recorded, cast(Hats, problem.method.basis), int(data.turn[row]), float(data.complete[row].sum()))

    def warn_of(self, pull: Pull) -> None:
        """Only where the finest basis can reach no further."""
        if np.abs(pull.sample.rho).max() < _SURELY_WITHIN_REACH:
            return
        cap = _most_tau(int(self.request.m or SIZES[0]))
        candidates = np.flatnonzero(np.abs(pull.sample.rho) > 1.5 * cap - 0.5).tolist()  # by Daniels' inequality
        taus = {index: tau for index in candidates if abs(tau := pull.sample_tau(index)) > cap}
        if taus:
            finer = f"; m={SIZES[-1]} reaches {_most_tau(SIZES[-1]):.3f}" if self.request.m != SIZES[-1] else ""
            warn(
                f"the grid pulls the estimate toward independence{among(list(taus), len(pull.sample.rho))}: it caps "
                f"Kendall's tau at about {cap:.3f}, and the sample's is {taus[min(taus)]:.3f}. Intervals may miss the "
                f"truth{finer}",
                ModelWarning,
            )

    def extent(self, rows: int) -> tuple[int, Lengths]:
        return int(self.request.m or default_size(rows)), LENGTHS

    def draw_bytes(self, size: int, kept: bool) -> int:
        return size**2 // 3  # its shape, which is always kept

    def _bin_rows(self, rows: Observations) -> tuple[Method, binning.Binned]:
        worth = effective_rows(rows)
        basis = Hats(int(self.request.m or default_size(worth)))
        points = to_uniform(rows, self.margins) if is_known(self.margins) else None
        if rows.design or rows.inflation != 1:
            binned = _bin_designed(rows, points, worth, basis, uncertain=self.margins == "rank")
        elif points is not None:
            binned = binning.bin_uniform(points, basis)
        else:
            binned = binning.bin_ranks(rows.values, basis, uncertain=self.margins == "rank")
        maxima = by_column(self.request.tails, rows.names) == ["gev", "gev"]
        return Method(SAMPLER, basis, LENGTHS), binned._replace(maxima=np.array(maxima))


@cache
def _most_tau(m: int) -> float:
    finest = deep_basis(Hats(m), strength=np.inf)
    return float(measures.kendall_tau(finest, np.diag(finest.masses)))


def _bin_designed(
    rows: Observations, points: np.ndarray | None, worth: float, basis: Hats, uncertain: bool
) -> binning.Binned:
    """For rows that are `worth` so many plain ones; `points` are theirs under known margins."""
    marginals = [rows.marginal(axis) for axis in (0, 1)]
    masses, total = marginals[0].masses, marginals[0].total
    low, high = np.stack([one.intervals() for one in marginals], axis=-1)
    if any(one.flags.any() for one in marginals):
        low, high = (low / total, high / total) if points is None else (points, points)
        columns = [Placed(low[:, axis], high[:, axis], one.flags) for axis, one in enumerate(marginals)]
        return bin_censored(columns, masses * (worth / total), basis, points is None, uncertain)
    if points is not None:
        return binning.bin_uniform(points, basis, masses * (worth / total))
    return binning.bin_intervals(low, high, masses, worth, basis, uncertain)


def _bin_counts(table: np.ndarray) -> tuple[Method, binning.Binned]:
    basis = Hats(default_size(table.sum()), grid=len(table))
    return Method(SAMPLER, basis, LENGTHS), binning.bin_table(table, basis, Indicator(len(table)).edges)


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
