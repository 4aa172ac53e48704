"""The paper's model under the rank likelihood, which leaves the cell counts hidden."""

import math
from collections.abc import Sequence

from jaxcopula.data.observations import Observations
from jaxcopula.data.padding import padded_length
from jaxcopula.kernels import refresh
from jaxcopula.kernels.augmented import Augmented
from jaxcopula.kernels.tempered import Tempered, powers
from jaxcopula.kernels.tied import Tied
from jaxcopula.latent import rank
from jaxcopula.models.paper.base import PaperModel
from jaxcopula.models.paper.moves import Local
from jaxcopula.models.problem import Method, Problem
from jaxcopula.models.request import Request
from jaxcopula.priors import DensityPrior

THIN, MOST_THIN = 8, 100


class RankModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.margins_kind == "rank"

    def refusal(self) -> str | None:
        return self.refuse_averaging('margins="rank"') or super().refusal()

    def pose(self, datasets: Sequence[Observations]) -> list[Problem]:
        return self.pose_rows(self._pose_one, datasets)

    def _pose_one(self, rows: Observations) -> tuple[Method, rank.Data]:
        data = rank.from_values(rows.values, self.m)
        built_in = isinstance(self.prior, DensityPrior) and self.prior.built_in
        refreshed = built_in and self.request.kernel == "auto"
        local = Local(refresh, repeats=1) if refreshed else self.moves.local(self.m)
        chain = Augmented(rank, local.kernel, local.repeats)
        if data.ties is None or data.ties.size.max() <= math.sqrt(len(rows)):
            return self.with_hidden_counts(Tempered(chain), THIN, copies=len(powers(data))), data
        if refreshed:
            return self.with_hidden_counts(Tied(rank, local.kernel), 2 * THIN, copies=2 * self.m), data
        # The order within large ties pins P down more tightly than the data do, the more so the more rows a cell has.
        return self.with_hidden_counts(chain, min(2 * THIN + padded_length(len(rows)) // self.m**2, MOST_THIN)), data
