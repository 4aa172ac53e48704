"""The paper's model with histogram margins, which are sampled with it (its section 6)."""

from collections.abc import Sequence

from jaxcopula.data.assumptions import Histogram
from jaxcopula.data.dataset import Dataset
from jaxcopula.kernels.augmented import Augmented
from jaxcopula.models.base import Request
from jaxcopula.models.checkerboard import histogram_likelihood
from jaxcopula.models.checkerboard.model import PaperModel
from jaxcopula.models.sampling import Method, Problem

THIN = 20


class HistogramModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.margins_kind == "histogram"

    def refusal(self) -> str | None:
        return self.refuse_averaging('margins="histogram"') or super().refusal()

    def pose(self, datasets: Sequence[Dataset]) -> list[Problem]:
        return self.pose_rows(self._pose_one, datasets)

    def margins_of(self, rows: Dataset) -> Histogram:
        return self.margins if isinstance(self.margins, Histogram) else histogram_likelihood.quantile_bins(rows)

    def _pose_one(self, rows: Dataset) -> tuple[Method, histogram_likelihood.Data]:
        local = self.moves.local(self.m)
        method = self.with_hidden_counts(Augmented(histogram_likelihood, local.kernel, local.repeats), THIN)
        return method, histogram_likelihood.from_rows(rows, self.margins_of(rows), self.m)
