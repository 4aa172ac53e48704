"""What a model hands over to be run: a kernel, its input, and run lengths that suit them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np

from jaxcopula.copulas.bases import Basis
from jaxcopula.kernels.contract import PyTree, Sampler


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
    float32_rows: int = 0  # the most observations for which float32 is safe


class Problem(NamedTuple):
    method: Method
    data: PyTree  # the kernel's input, with a first axis over the data sets
    indices: np.ndarray


def grouped(inputs: Iterable[tuple[Method, PyTree]]) -> list[Problem]:
    """From each data set's method and input, stack those that share a method and a shape."""
    groups = defaultdict(list)
    for index, (method, data) in enumerate(inputs):
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(data))
        groups[method, shapes].append((index, data))
    problems = []
    for (method, _), members in groups.items():
        indices, data = zip(*members, strict=True)
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *data)
        problems.append(Problem(method, stacked, np.array(indices)))
    return problems
