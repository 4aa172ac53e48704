"""How far a model has shrunk its estimates toward independence, judged by Spearman's rho."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcopula._core.arrays import blocks
from jaxcopula._core.checks import ModelWarning, among, warn
from jaxcopula.copulas import measures
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.measures import sample_tau
from jaxcopula.data.batches import stacks
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.ranks import pseudo_observations


class Estimates(NamedTuple):
    """The mean coefficients of some data sets."""

    basis: Basis
    indices: np.ndarray
    means: np.ndarray


class Sample(NamedTuple):
    """Arrays over the data sets."""

    rho: np.ndarray
    error: np.ndarray
    untied: np.ndarray  # the product of the variances of the two columns' ranks, over what it is without ties


class Shrinkage:
    """Nothing is computed unless a model asks. Where a data set has several `estimates`, the last one counts."""

    def __init__(self, datasets: Sequence[Dataset], estimates: Sequence[Estimates]) -> None:
        self._datasets, self._estimates = datasets, estimates

    @cached_property
    def sample(self) -> Sample:
        rho, sizes, untied = np.empty((3, len(self._datasets)))
        for positions, values in stacks(self._datasets):
            n, centred = values.shape[1], pseudo_observations(values) - 0.5
            variances = (centred**2).mean(1).prod(1)
            rho[positions], sizes[positions] = centred.prod(2).mean(1) / np.sqrt(variances), n
            untied[positions] = variances * (12 * (n + 1) / (n - 1)) ** 2
        return Sample(rho, (1 - rho**2) / np.sqrt(sizes), untied)

    @cached_property
    def estimate(self) -> np.ndarray:
        """Spearman's rho of each."""
        rho = np.empty(len(self._datasets))
        for basis, indices, means in self._estimates:
            for part in blocks(len(indices), basis.size**2):
                rho[indices[part]] = measures.spearman_rho(basis, means[part] / basis.size)
        return rho

    def sample_tau(self, index: int) -> float:
        return sample_tau(self._datasets[index].values)

    def falls_short(self, least: float, errors: float) -> np.ndarray:
        """Whether each estimate is weaker than its sample's rho by `least`, and by so many standard `errors`."""
        shortfall = (self.sample.rho - self.estimate) * np.sign(self.sample.rho)
        return shortfall > np.maximum(least, errors * self.sample.error)

    def warn(self, shrunk: np.ndarray, cause: str, remedy: str) -> None:
        """Warn about the data sets where `shrunk` holds, if there are any."""
        if indices := np.flatnonzero(shrunk).tolist():
            first = indices[0]
            warn(
                f"{cause} shrinks the estimate toward independence{among(indices, len(shrunk))}: "
                f"Spearman's rho is {self.estimate[first]:.3f}, but the sample's rank correlation is "
                f"{self.sample.rho[first]:.3f}. Intervals may miss the truth; {remedy} does better",
                ModelWarning,
            )
