"""Turn data sets into batches for the driver: a kernel, its input, and run lengths that suit them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcopula.checks import storable
from jaxcopula.copulas.bases import Basis, Bernstein, Hats, Indicator
from jaxcopula.data.counts import count_all
from jaxcopula.data.datasets import numbered
from jaxcopula.data.margins import Histogram, is_known, to_uniform
from jaxcopula.data.observations import Observations
from jaxcopula.data.padding import padded_length
from jaxcopula.driver import Batching, Sampler
from jaxcopula.inference.model import Model
from jaxcopula.kernels import bernstein, helmert, permutations, rectangle, scaled_gamma, smooth
from jaxcopula.kernels.augmented import Augmented
from jaxcopula.latent import histogram, rank
from jaxcopula.priors import Permutations, Smooth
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
    if isinstance(model.prior, Smooth):
        bases, edges = [Hats(default_size(table.sum()), grid=m) for table in counts], Indicator(m).edges
        return _grouped(
            (_smooth(b), binning.bin_table(table, b, edges)) for b, table in zip(bases, counts, strict=True)
        )
    if isinstance(model.prior, Permutations):
        sampler = Sampler(permutations, model.prior, Batching.SERIAL)
    else:
        sampler = Sampler(helmert if model.kernel == "helmert" else scaled_gamma, model.prior, Batching.WIDE)
    method = Method(sampler, Indicator(m), count_lengths(model))
    return [Problem(method, counts, np.arange(len(counts)) if indices is None else indices)]


def count_lengths(model: Model) -> Lengths:
    """The default run for a fixed table of counts."""
    if isinstance(model.prior, Permutations):
        return Lengths(4, 250, 1000, 20)
    return Lengths(8, 500, 2000, 20) if model.kernel == "helmert" else Lengths(8, 500, 50)


def from_observations(model: Model, datasets: Sequence[Observations]) -> list[Problem]:
    if isinstance(model.prior, Smooth):
        return _grouped(_smooth_input(model, rows) for rows in datasets)
    assert isinstance(model.m, int)
    if model.basis == "bernstein" or model.margins_kind in ("rank", "histogram"):
        storable("the rows' working arrays", 64 * model.m * sum(map(len, datasets)), "use fewer rows or a smaller m")
        pose = _bernstein_input if model.basis == "bernstein" else _latent_input
        each: Any = numbered if len(datasets) > 1 else map
        return _grouped(each(partial(pose, model, model.m), datasets))
    return from_counts(model, count_all(datasets, model.m, model.margins))


def margins_of(model: Model, rows: Observations) -> Any:
    """The model's margins, with the bins of a histogram filled in."""
    return histogram.quantile_bins(rows) if model.margins == "histogram" else model.margins


def _smooth(basis: Hats) -> Method:
    return Method(Sampler(smooth, Smooth(), Batching.SERIAL), basis, Lengths(4, 150, smooth.TUNING_STEPS))


def _smooth_input(model: Model, rows: Observations) -> tuple[Method, binning.Binned]:
    basis = Hats(int(model.m or default_size(len(rows))))
    if is_known(model.margins):
        return _smooth(basis), binning.bin_uniform(to_uniform(rows, model.margins), basis)
    return _smooth(basis), binning.bin_ranks(rows.values, basis, uncertain=model.margins == "rank")


def _bernstein_input(model: Model, m: int, rows: Observations) -> tuple[Method, bernstein.Likelihood]:
    known = is_known(model.margins)
    data = bernstein.from_points(to_uniform(rows, model.margins), m) if known else bernstein.from_ranks(rows.values, m)
    kernel, thin = _local_kernel(model), 40
    return Method(Sampler(kernel, model.prior, Batching.SERIAL), Bernstein(m), Lengths(4, 250, 50 * thin, thin)), data


def _latent_input(model: Model, m: int, rows: Observations) -> tuple[Method, Any]:
    latent: Any
    data: Any
    if isinstance(margins := margins_of(model, rows), Histogram):
        latent, data, thin = histogram, histogram.from_rows(rows, margins, m), 20
    else:
        latent, data = rank, rank.from_values(rows.values, m)
        # The order within large ties pins P down more tightly than the data do, the more so the more rows a cell has.
        heavy_ties = data.group_size is not None and data.group_size.max() > math.sqrt(len(rows))
        thin = min(16 + heavy_ties * padded_length(len(rows)) // m**2, 100)
    inner = _local_kernel(model)
    kernel = Augmented(latent, inner, repeats=m if inner is rectangle else 4)
    return Method(Sampler(kernel, model.prior, Batching.SERIAL), Indicator(m), Lengths(4, 250, 75 * thin, thin)), data


def _local_kernel(model: Model) -> Any:
    """A kernel that does not need fixed counts."""
    return (
        permutations if isinstance(model.prior, Permutations) else helmert if model.kernel == "helmert" else rectangle
    )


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
