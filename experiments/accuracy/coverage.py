"""How often the default fit's 90% intervals hold the truth."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import jaxcopula as jc
from experiments.accuracy.models import HELD_OUT
from experiments.report import print_table
from jaxcopula.families import Clayton, Frank, Gaussian, Gumbel

MODELS = {
    **{repr(copula): copula for copula in (Gaussian(0.4), Gaussian(0.85), Clayton(2.0), Gumbel(3.0), Frank(-5.0))},
    **{
        name: HELD_OUT[name]
        for name in ("Student, 3 df", "Joe, rotated 90", "Tawn", "Khoudraji Gaussian", "Gaussian + negative Gaussian")
    },
}
POINTS = np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 9)] * 2), axis=-1).reshape(-1, 2)
LEVELS = special.ndtr([-1.2, -0.6, 0.0, 0.5, 1.1])  # the cuts of the ordinal data


def coverage(out: Path, quick: bool) -> None:
    def rows(n: int, replicates: int) -> Iterator[tuple[object, ...]]:
        shares = []
        for index, (name, model) in enumerate(MODELS.items()):
            shares.append(_covered(model, [model.sample(n, index * replicates + k) for k in range(replicates)]))
            yield name, *shares[-1]
        yield "**mean**", *np.mean(shares, axis=0).tolist()

    for n, replicates in [(100, 2)] if quick else [(100, 200), (1000, 150)]:
        header = "model", "tau", "rho", "cdf, pointwise", "cdf, simultaneous"
        print_table(f"Coverage at n = {n:,}, {replicates} samples each", header, rows(n, replicates))


def ordinal(out: Path, quick: bool) -> None:
    def row(correlation: float, n: int) -> tuple[object, ...]:
        model = Gaussian(correlation)
        samples = [np.searchsorted(LEVELS, model.sample(n, seed)) for seed in range(2 if quick else 150)]
        return str(correlation), n, _covered(model, samples)[1]

    cases = [(0.5, 100), (0.8, 100), (0.5, 1000), (0.8, 1000)][: 1 if quick else None]
    header = "correlation", "n", "latent rho"
    print_table("Coverage on six-level data cut from a Gaussian copula", header, (row(*case) for case in cases))


def _covered(model: Any, samples: list[np.ndarray]) -> list[float]:
    fine = model if isinstance(model, jc.Copula) else jc.project(model, 500)
    truths, cdf = {"kendall_tau": fine.kendall_tau(), "spearman_rho": fine.spearman_rho()}, model.cdf(POINTS)

    def inside(band: tuple[Any, Any], truth: Any) -> np.ndarray:
        return np.asarray((band[0] - 1e-12 <= truth) & (truth <= band[1] + 1e-12))

    def one(posterior: Any) -> list[Any]:
        measures = [inside(posterior.interval(name), truth) for name, truth in truths.items()]
        pointwise, simultaneous = (inside(posterior.cdf_band(POINTS, simultaneous=both), cdf) for both in (False, True))
        return [*measures, pointwise.mean(), simultaneous.all()]

    # A quarter of a default fit's draws, which costs the intervals about 0.01 of their coverage.
    return np.mean([one(posterior) for posterior in jc.fit_many(samples, chains=1, draws=150)], axis=0).tolist()
