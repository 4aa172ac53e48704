"""The paper's model in the Bernstein basis."""

from collections.abc import Sequence

from jaxcopula._core.driver.contract import Batching, Sampler
from jaxcopula.copulas.bases import Bernstein
from jaxcopula.data.assumptions import is_known, to_uniform
from jaxcopula.data.dataset import Dataset
from jaxcopula.kernels import bernstein
from jaxcopula.models.base import Request
from jaxcopula.models.checkerboard.model import PaperModel
from jaxcopula.models.sampling import Lengths, Method, Problem

LENGTHS = Lengths(chains=4, draws=250, warmup=2000, thin=40)


class BernsteinModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.basis == "bernstein"

    def refusal(self) -> str | None:
        if (kind := self.request.margins_kind) in ("rank", "histogram"):
            return f'basis="bernstein" cannot be combined with margins="{kind}", which need a density constant on cells'
        return self.refuse_averaging('basis="bernstein"') or super().refusal()

    def pose(self, datasets: Sequence[Dataset]) -> list[Problem]:
        return self.pose_rows(self._pose_one, datasets)

    def _pose_one(self, rows: Dataset) -> tuple[Method, bernstein.Likelihood]:
        if is_known(self.margins):
            likelihood = bernstein.from_points(to_uniform(rows, self.margins), self.m)
        else:
            likelihood = bernstein.from_ranks(rows.values, self.m)
        local, copies = self.moves.local(self.m), bernstein.data_copies(self.m)
        sampler = Sampler(local.kernel, self.prior, Batching.SERIAL, footprint=local.footprint, data_copies=copies)
        return Method(sampler, Bernstein(self.m), LENGTHS), likelihood
