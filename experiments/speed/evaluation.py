"""How fast a fitted copula is at many points, beside pyvinecopulib's TLL."""

from functools import partial

import jax
import numpy as np

import jaxcopula as jc
from experiments.accuracy.peers import tll
from experiments.report import print_table
from experiments.speed.measure import in_turns


def evaluation(quick: bool) -> None:
    """In float64. Under `jit` the copula is an argument, so its running sums are part of the time."""
    data = jc.families.Gumbel(2.0).sample(1000)
    copula, peer = jc.fit(data).copula, tll("constant", data)
    points = np.random.default_rng(0).random((2000 if quick else 200_000, 2))
    by_column = np.asfortranarray(points)

    def row(name: str) -> tuple[str, float, float, float]:
        compiled = jax.jit(lambda copula, points: getattr(copula, name)(points))
        theirs, traced, plain = in_turns(
            partial(getattr(peer, name), by_column),
            lambda: compiled(copula, points).block_until_ready(),
            partial(getattr(copula, name), points),
        ).T
        return f"`{name}`", 1000 * np.median(theirs), np.median(traced / theirs), np.median(plain / theirs)

    with jax.enable_x64(True):
        header = ("method", "TLL, ms", "under `jit`, over TLL", "from NumPy, over TLL")
        print_table(f"Time at {len(points):,} points", header, map(row, ("pdf", "cdf", "hfunc1", "hinv1")))
