"""The paper's model: a density that is constant on m x m equal cells, whose counts are fixed."""

from collections.abc import Sequence

import numpy as np

from jaxcopula.data.counts import count_all
from jaxcopula.data.observations import Observations
from jaxcopula.models.paper.base import PaperModel
from jaxcopula.models.problem import Problem
from jaxcopula.models.request import Request


class CheckerboardModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        """Whatever no other model has."""
        return True

    def pose(self, datasets: Sequence[Observations]) -> list[Problem]:
        return self.pose_counts(count_all(datasets, self.m, self.margins))

    def pose_counts(self, counts: np.ndarray) -> list[Problem]:
        return self.pose_tables(counts, np.arange(len(counts)))

    @property
    def counted_order(self) -> int:
        return self.m
