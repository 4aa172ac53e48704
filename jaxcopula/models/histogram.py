"""The paper's model with histogram margins, which are sampled with it (its section 6)."""

from collections.abc import Sequence

from jaxcopula.data.assumptions import Histogram
from jaxcopula.data.observations import Observations
from jaxcopula.kernels.augmented import Augmented
from jaxcopula.latent import histogram
from jaxcopula.models.paper.base import PaperModel
from jaxcopula.models.problem import Method, Problem
from jaxcopula.models.request import Request

THIN = 20


class HistogramModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.margins_kind == "histogram"

    def refusal(self) -> str | None:
        return self.refuse_averaging('margins="histogram"') or super().refusal()

    def pose(self, datasets: Sequence[Observations]) -> list[Problem]:
        return self.pose_rows(self._pose_one, datasets)

    def margins_of(self, rows: Observations) -> Histogram:
        return self.margins if isinstance(self.margins, Histogram) else histogram.quantile_bins(rows)

    def _pose_one(self, rows: Observations) -> tuple[Method, histogram.Data]:
        local = self.moves.local(self.m)
        method = self.with_hidden_counts(Augmented(histogram, local.kernel, local.repeats), THIN)
        return method, histogram.from_rows(rows, self.margins_of(rows), self.m)
