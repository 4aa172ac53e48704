"""What every model offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from jaxcopula.data.assumptions import Margins
from jaxcopula.data.observations import Observations
from jaxcopula.models.problem import Lengths, Problem
from jaxcopula.models.pull import Pull
from jaxcopula.models.request import Request
from jaxcopula.priors import Prior
from jaxcopula.shapes.draws import ShapeDraws


class Model(ABC):
    """A request with its defaults filled in."""

    default_prior: ClassVar[Prior]
    default_margins: ClassVar[str]
    takes_designs: ClassVar[bool] = False  # serial dependence, censoring, weights and frequencies

    def __init__(self, request: Request) -> None:
        self.request = request
        self.prior = self.default_prior if request.prior is None else request.prior
        self.margins: Margins = self.default_margins if request.margins is None else request.margins

    @classmethod
    @abstractmethod
    def claims(cls, request: Request) -> bool:
        """Whether the request is for this model, even if it then has to be refused."""

    def refusal(self) -> str | None:
        """Why the request cannot work, if it cannot."""
        return None

    @abstractmethod
    def pose(self, datasets: Sequence[Observations]) -> list[Problem]:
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

    def margins_of(self, rows: Observations) -> Margins:
        """The margins, with whatever the data decide filled in."""
        return self.margins

    def shapes_of(self, problem: Problem, row: int, kept: dict[str, np.ndarray]) -> ShapeDraws | None:
        """The draws of a problem's `row`-th data set, from what was `kept`, if they are more than coefficients."""
        return None

    def require_sound(self, draws: np.ndarray) -> None:
        """Raise an error if the `draws` (data sets, chains, draws, size, size) show that the model is ill defined."""
        return

    def warn_of(self, pull: Pull) -> None:
        """Warn if the model, more than the data, has shaped the estimates."""
        return
