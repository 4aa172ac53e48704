"""The paper's model with a prior over m (its section 6): the posterior is a mixture of those of single orders."""

from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.data.counts import count_all
from jaxcopula.data.observations import Observations
from jaxcopula.models.paper.base import PaperModel
from jaxcopula.models.problem import Lengths, Problem
from jaxcopula.models.pull import Pull
from jaxcopula.models.request import Request

HORIZON = 5000  # orders over which the prior is normalised
DEFAULT_M_MAX = 64


@runtime_checkable
class Discrete(Protocol):
    def pmf(self, k: np.ndarray, /) -> ArrayLike: ...


OrderPrior = Callable[[int], float] | Discrete


class AveragedModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.m == "average"

    @property
    def lengths(self) -> Lengths:
        """The default run, which is the same at every order."""
        return self.moves.for_counts(2).lengths

    def warn_of(self, pull: Pull) -> None:
        self.warn_of_ties(pull)

    def count(self, datasets: Sequence[Observations], indices: np.ndarray, m: int) -> np.ndarray:
        """The counts at one order of the data sets with these `indices`."""
        return count_all([datasets[index] for index in indices.tolist()], m, self.margins)

    def pose(self, datasets: Sequence[Observations]) -> list[Problem]:
        raise ValueError('with m="average", the evidence must first choose the orders')

    def pose_order(self, datasets: Sequence[Observations], indices: np.ndarray, m: int) -> list[Problem]:
        return self.pose_tables(self.count(datasets, indices, m), indices)


def log_order_prior(m_prior: OrderPrior | None) -> np.ndarray:
    """The default is 2^-m, which gives independence and dependence equal odds."""
    orders = np.arange(1, HORIZON + 1)
    if m_prior is None:
        return orders * np.log(0.5)
    if isinstance(m_prior, Discrete):
        weights = np.asarray(m_prior.pmf(orders), np.float64)
    elif callable(m_prior):
        weights = np.array([_weight(m_prior, m) for m in orders.tolist()])
    else:
        raise ValueError(f"m_prior must be a function of m or a discrete SciPy distribution, not {m_prior!r}")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights[1:].any()):
        raise ValueError("m_prior must give finite weights that are not negative, and some weight to an m above 1")
    with np.errstate(divide="ignore"):
        return np.log(weights / weights.sum())


def _weight(m_prior: Callable[[int], float], m: int) -> float:
    try:
        return float(m_prior(m))
    except OverflowError:  # a factorial or a power, far out in the tail
        return 0.0
