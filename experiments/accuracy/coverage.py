"""How often the default fit's 90% intervals hold the truth."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

import jaxcopula as jc
from experiments.accuracy.constructions import Truth
from experiments.accuracy.models import Collection, Models
from experiments.report import print_table
from jaxcopula.families import Gaussian

POINTS = np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 9)] * 2), axis=-1).reshape(-1, 2)
HIGH = np.array([[0.95, 0.95]])
LEVELS = special.ndtr([-1.2, -0.6, 0.0, 0.5, 1.1])  # the cuts of the ordinal data
# A quarter of a default fit's draws, which costs the intervals about 0.01 of their coverage.
SHORT_RUN: jc.RunOptions = {"chains": 1, "draws": 150}


def samples(name: str, model: Truth, n: int, count: int) -> list[np.ndarray]:
    """With seeds of their own, so that no two models share their luck."""
    return [model.sample(n, zlib.crc32(f"{name}, {n}, {index}".encode())) for index in range(count)]


def coverage(copulas: Collection, out: Path, quick: bool) -> None:
    def rows(models: Models, sizes: dict[int, int]) -> Iterator[list[str]]:
        shares = []
        for name, model in models.items():
            shares.append([covered(model, samples(name, model, n, count)) for n, count in sizes.items()])
            yield [name, *_cells(np.array(shares[-1]))]
        yield ["**mean**", *_cells(np.mean(shares, axis=0))]

    header = "model", "tau", "rho", "cdf, pointwise", "cdf, simultaneous", "exceedance at 0.95", "band's width"
    for title, models, count in (("no family", copulas.no_family, 30), ("textbook families", copulas.families, 20)):
        sizes = {100: 2} if quick else {100: count, 1000: count}
        print_table(f"Coverage on {title}, with samples by n of {sizes}", header, rows(models, sizes))


def ordinal(copulas: Collection, out: Path, quick: bool) -> None:
    def row(correlation: float, n: int) -> tuple[str, int, float]:
        model = Gaussian(correlation)
        levels = np.searchsorted(LEVELS, samples(repr(model), model, n, 2 if quick else 100))
        intervals = [posterior.interval("spearman_rho") for posterior in jc.fit_many(levels, **SHORT_RUN)]
        return str(correlation), n, float(np.mean([_inside(one, model.spearman_rho()) for one in intervals]))

    cases = [(0.5, 100), (0.8, 100), (0.5, 1000), (0.8, 1000)][: 1 if quick else None]
    header = "correlation", "n", "latent rho"
    print_table("Coverage on six-level data cut from a Gaussian copula", header, (row(*case) for case in cases))


def _cells(by_size: np.ndarray) -> list[str]:
    return [" / ".join(f"{share:.2f}" for share in column) for column in by_size.T]


def _inside(band: tuple[ArrayLike, ArrayLike], truth: float | np.ndarray) -> np.ndarray:
    low, high = np.array(band)
    return np.asarray((low - 1e-12 <= truth) & (truth <= high + 1e-12))


def covered(model: Truth, datasets: list[np.ndarray]) -> np.ndarray:
    """The columns of the table. The simultaneous band's width is its mean, times the root of n."""
    fine = model if isinstance(model, jc.Copula) else jc.project(model, 1000)
    truths, cdf = {"kendall_tau": fine.kendall_tau(), "spearman_rho": fine.spearman_rho()}, model.cdf(POINTS)

    def one(posterior: jc.Posterior) -> list[ArrayLike]:
        measures = [_inside(posterior.interval(name), truth) for name, truth in truths.items()]
        pointwise, (low, high) = posterior.cdf_band(POINTS), posterior.cdf_band(POINTS, simultaneous=True)
        # The chance of exceeding both 95% quantiles is the cdf there, less 0.9.
        corner = _inside(posterior.cdf_band(HIGH), model.cdf(HIGH)).item()
        width = np.mean(high - low) * np.sqrt(len(datasets[0]))
        return [*measures, _inside(pointwise, cdf).mean(), _inside((low, high), cdf).all(), corner, width]

    return np.array([one(posterior) for posterior in jc.fit_many(datasets, **SHORT_RUN)]).mean(0)
