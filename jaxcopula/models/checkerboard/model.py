"""The paper's model: what all its likelihoods share, and the plain one, with fixed counts in m x m equal cells."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from jaxcopula._core.checks import ModelWarning, among, storable, warn
from jaxcopula._core.driver.contract import Batching, Kernel, PyTree, Sampler
from jaxcopula.copulas.bases import Indicator
from jaxcopula.data.assumptions import margins_kind
from jaxcopula.data.batches import numbered
from jaxcopula.data.counts import count_all
from jaxcopula.data.dataset import Dataset
from jaxcopula.models.base import Model, Request
from jaxcopula.models.checkerboard.moves import DensityMoves, Moves, PermutationMoves
from jaxcopula.models.sampling import Lengths, Method, Problem, grouped
from jaxcopula.models.shrinkage import Shrinkage
from jaxcopula.priors import Jeffreys, Permutations, density_prior

PAPER_ORDER = 6


class PaperModel(Model):
    default_prior = Jeffreys()
    default_margins = "empirical"

    @cached_property
    def moves(self) -> Moves:
        if isinstance(self.prior, Permutations):
            return PermutationMoves(self.prior, self.request.kernel)
        return DensityMoves(density_prior(self.prior), self.request.kernel)

    @property
    def m(self) -> int:
        return int(self.request.m or PAPER_ORDER)

    def refusal(self) -> str | None:
        return self.moves.refusal(self.request.m or PAPER_ORDER)

    def require_sound(self, draws: np.ndarray) -> None:
        self.moves.require_sound(draws)

    def warn_of(self, shrinkage: Shrinkage) -> None:
        self.warn_of_ties(shrinkage)
        self.moves.warn_of(shrinkage)

    def warn_of_ties(self, shrinkage: Shrinkage) -> None:
        """Spreading tied rows over their ranks weakens the dependence, by about as much again as the ties hid."""
        if margins_kind(self.margins) not in ("empirical", "histogram"):
            return
        sample = shrinkage.sample
        loss = np.abs(sample.rho) * (1 / np.sqrt(sample.untied) - np.sqrt(sample.untied))
        weakened = (loss > 0.04) & (np.abs(sample.rho) > 3 * sample.error)
        if indices := np.flatnonzero(weakened).tolist():
            warn(
                f"heavy ties shrink the estimate toward independence{among(indices, len(weakened))}, since this model "
                'takes tied rows for independent within their ranks; the default, prior="smooth", does not',
                ModelWarning,
            )

    def extent(self, rows: int) -> tuple[int, Lengths]:
        size = PAPER_ORDER if self.request.m == "average" else self.m
        return size, self.moves.for_counts(size).lengths

    def pose_tables(self, counts: np.ndarray, indices: np.ndarray) -> list[Problem]:
        """For fixed `counts` (k, m, m) of the data sets with these `indices`."""
        return [Problem(self.moves.for_counts(counts.shape[-1]), counts, indices)]

    def pose_rows(
        self, pose_one: Callable[[Dataset], tuple[Method, PyTree]], datasets: Sequence[Dataset]
    ) -> list[Problem]:
        """For a likelihood that keeps every row."""
        storable("the rows' working arrays", 64 * self.m * sum(map(len, datasets)), "use fewer rows or a smaller m")
        return grouped(numbered(pose_one, datasets) if len(datasets) > 1 else map(pose_one, datasets))

    def with_hidden_counts(self, kernel: Kernel, thin: int, copies: int = 1) -> Method:
        """For a `kernel` that alternates between the counts and the prior's own moves, in `copies` of each chain."""
        footprint = self.moves.local(self.m).footprint
        sampler = Sampler(kernel, self.prior, Batching.SERIAL, footprint=footprint, data_copies=4 + copies)
        return Method(sampler, Indicator(self.m), Lengths(chains=4, draws=250, warmup=75 * thin, thin=thin))

    def refuse_averaging(self, because_of: str) -> str | None:
        """For a likelihood that is not one of fixed counts."""
        if self.request.m != "average":
            return None
        return f'm="average" cannot be combined with {because_of}: the marginal likelihood needs fixed cell counts'


class CheckerboardModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        """Whatever no other model has."""
        return True

    def pose(self, datasets: Sequence[Dataset]) -> list[Problem]:
        return self.pose_counts(count_all(datasets, self.m, self.margins))

    def pose_counts(self, counts: np.ndarray) -> list[Problem]:
        return self.pose_tables(counts, np.arange(len(counts)))

    @property
    def counted_order(self) -> int:
        return self.m
