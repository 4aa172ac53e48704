"""How far a model has pulled its estimates toward independence, judged by Spearman's rho."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcopula.arrays import blocks
from jaxcopula.checks import ModelWarning, among, warn
from jaxcopula.copulas import measures
from jaxcopula.copulas.bases import Basis
from jaxcopula.data.datasets import stacks
from jaxcopula.data.observations import Observations
from jaxcopula.data.ranks import sample_rho


class Estimates(NamedTuple):
    """The mean coefficients of some data sets."""

    basis: Basis
    indices: np.ndarray
    means: np.ndarray


class Rhos(NamedTuple):
    """Arrays over the data sets."""

    sample: np.ndarray
    sample_error: np.ndarray
    estimate: np.ndarray
    reach: np.ndarray  # the largest that the basis can show


class Pull:
    """Nothing is computed unless a model asks. Where a data set has several `estimates`, the last one counts."""

    def __init__(self, datasets: Sequence[Observations], estimates: Sequence[Estimates]) -> None:
        self._datasets, self._estimates = datasets, estimates

    @cached_property
    def rho(self) -> Rhos:
        sample, sizes, estimate, reach = np.empty((4, len(self._datasets)))
        for positions, values in stacks(self._datasets):
            sample[positions] = sample_rho(values)
            sizes[positions] = values.shape[1]
        for basis, indices, means in self._estimates:
            for part in blocks(len(indices), basis.size**2):
                estimate[indices[part]] = measures.spearman_rho(basis, means[part] / basis.size)
            reach[indices] = measures.spearman_rho(basis, np.diag(basis.masses))
        return Rhos(sample, (1 - sample**2) / np.sqrt(sizes), estimate, reach)

    def warn(self, pulled: np.ndarray, cause: str, remedy: str) -> None:
        """Warn about the data sets where `pulled` holds, if there are any."""
        if indices := np.flatnonzero(pulled).tolist():
            first = indices[0]
            warn(
                f"{cause} pulls the estimate toward independence{among(indices, len(pulled))}: "
                f"Spearman's rho is {self.rho.estimate[first]:.3f}, but the sample's rank correlation is "
                f"{self.rho.sample[first]:.3f}. Intervals may miss the truth; {remedy} does better",
                ModelWarning,
            )
