"""Turn data sets into batches for the driver: a kernel, its input, and run lengths that suit them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcopula.copulas.bases import Basis, Indicator
from jaxcopula.data.counts import count_all
from jaxcopula.data.observations import Observations
from jaxcopula.driver import Sampler
from jaxcopula.inference.model import Model
from jaxcopula.kernels import helmert, scaled_gamma


class Lengths(NamedTuple):
    chains: int
    draws: int
    warmup: int
    thin: int = 1


class Method(NamedTuple):
    """Data sets with the same method share a run."""

    sampler: Sampler
    basis: Basis
    lengths: Lengths


class Problem(NamedTuple):
    method: Method
    data: Any  # the kernel's input, with a first axis over the data sets
    indices: np.ndarray


def from_counts(model: Model, counts: np.ndarray, indices: np.ndarray | None = None) -> list[Problem]:
    """For `counts` of shape (k, m, m)."""
    m = counts.shape[-1]
    indices = np.arange(len(counts)) if indices is None else indices
    if model.kernel == "helmert":
        method = Method(Sampler(helmert, model.prior), Indicator(m), Lengths(8, 500, 2000, 20))
    else:
        method = Method(Sampler(scaled_gamma, model.prior, wide=True), Indicator(m), Lengths(8, 500, 50))
    return [Problem(method, counts, indices)]


def from_observations(model: Model, datasets: Sequence[Observations]) -> list[Problem]:
    assert isinstance(model.m, int)
    return from_counts(model, count_all(datasets, model.m, model.margins))
