"""The paper's model under the rank likelihood, which leaves the cell counts hidden."""

import math
from collections.abc import Sequence

from jaxcopula.data.observations import Observations
from jaxcopula.data.padding import padded_length
from jaxcopula.latent import rank
from jaxcopula.models.paper.base import PaperModel
from jaxcopula.models.problem import Method, Problem
from jaxcopula.models.request import Request

LEAST_THIN, MOST_THIN = 16, 100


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
        thin = LEAST_THIN
        # The order within large ties pins P down more tightly than the data do, the more so the more rows a cell has.
        if data.group_size is not None and data.group_size.max() > math.sqrt(len(rows)):
            thin = min(thin + padded_length(len(rows)) // self.m**2, MOST_THIN)
        return self.with_hidden_counts(rank, thin), data
