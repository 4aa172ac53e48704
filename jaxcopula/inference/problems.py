"""Turn data sets into batches for the driver: a kernel, its input, and run lengths that suit them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcopula.copulas.bases import Basis, Hats, Indicator
from jaxcopula.data.counts import count_all
from jaxcopula.data.margins import is_known, to_uniform
from jaxcopula.data.observations import Observations
from jaxcopula.driver import Sampler
from jaxcopula.inference.model import Model
from jaxcopula.kernels import helmert, scaled_gamma, smooth
from jaxcopula.priors import Smooth
from jaxcopula.smooth import binning
from jaxcopula.smooth.design import default_size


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
    if isinstance(model.prior, Smooth):
        basis = Hats(default_size(counts.sum((1, 2)).max()), grid=m)
        return _grouped((_smooth(basis), binning.bin_table(table, basis, Indicator(m).edges)) for table in counts)
    if model.kernel == "helmert":
        method = Method(Sampler(helmert, model.prior), Indicator(m), Lengths(8, 500, 2000, 20))
    else:
        method = Method(Sampler(scaled_gamma, model.prior, wide=True), Indicator(m), Lengths(8, 500, 50))
    return [Problem(method, counts, indices)]


def from_observations(model: Model, datasets: Sequence[Observations]) -> list[Problem]:
    if isinstance(model.prior, Smooth):
        return _grouped(_smooth_input(model, rows) for rows in datasets)
    assert isinstance(model.m, int)
    return from_counts(model, count_all(datasets, model.m, model.margins))


def _smooth(basis: Hats) -> Method:
    return Method(Sampler(smooth, Smooth(), serial=True), basis, Lengths(4, 150, smooth.TUNING_STEPS))


def _smooth_input(model: Model, rows: Observations) -> tuple[Method, binning.Binned]:
    basis = Hats(int(model.m or default_size(len(rows))))
    if is_known(model.margins):
        return _smooth(basis), binning.bin_uniform(to_uniform(rows, model.margins), basis)
    return _smooth(basis), binning.bin_ranks(rows.values, basis, uncertain=model.margins == "rank")


def _grouped(inputs: Iterable[tuple[Method, Any]]) -> list[Problem]:
    """Stack the inputs that share a method and a shape."""
    groups = defaultdict(list)
    for index, (method, data) in enumerate(inputs):
        groups[method, tuple(np.shape(leaf) for leaf in jax.tree.leaves(data))].append((index, data))
    problems = []
    for (method, _), members in groups.items():
        indices, data = zip(*members, strict=True)
        problems.append(Problem(method, jax.tree.map(lambda *leaves: np.stack(leaves), *data), np.array(indices)))
    return problems
