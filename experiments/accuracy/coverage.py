"""How often the default fit's 90% intervals hold the truth."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

import jaxcopula as jc
from experiments.accuracy.constructions import Truth
from experiments.accuracy.models import Collection, Models
from experiments.report import print_table
from jaxcopula.families import Gaussian
from jaxcopula.study import Asked, CoverageTable, Question

POINTS = np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 9)] * 2), axis=-1).reshape(-1, 2)
MEASURES = "kendall_tau", "spearman_rho"
HIGH = np.array([[0.95, 0.95]])
LEVELS = special.ndtr([-1.2, -0.6, 0.0, 0.5, 1.1])  # the cuts of the ordinal data
# A quarter of a default fit's draws, which costs the intervals about 0.01 of their coverage.
SHORT_RUN: jc.RunOptions = {"chains": 1, "draws": 150}


def samples(name: str, model: Truth, n: int, count: int) -> list[np.ndarray]:
    """With seeds of their own, so that no two models share their luck."""
    return [model.sample(n, zlib.crc32(f"{name}, {n}, {index}".encode())) for index in range(count)]


def study(
    name: str, model: Truth, n: int, count: int, questions: Mapping[str, Question], **arguments: Any
) -> CoverageTable:
    """Of one model, whose name decides its samples."""
    arguments = {**SHORT_RUN, **arguments}
    return jc.coverage_study({name: model}, n, questions, replicates=count, progress=False, **arguments)


def coverage(copulas: Collection, out: Path, quick: bool) -> None:
    def rows(models: Models, sizes: dict[int, int]) -> Iterator[list[str]]:
        shares = []
        for name, model in models.items():
            shares.append([covered(name, model, n, count) for n, count in sizes.items()])
            if models is copulas.no_family:
                yield [name, *_cells(np.array(shares[-1]))]
        yield ["**mean**", *_cells(np.mean(shares, axis=0))]
        yield ["**worst**", *_cells(np.min(shares, axis=0))[:-1], ""]

    header = "model", "tau", "rho", "cdf, pointwise", "cdf, simultaneous", "exceedance at 0.95", "band's width"
    for title, models, count in (("No family", copulas.no_family, 30), ("Textbook families", copulas.families, 20)):
        sizes = {100: 2} if quick else {100: count, 1000: count}
        print_table(f"{title}, {count} samples of each size", header, rows(models, sizes))


def ordinal(copulas: Collection, out: Path, quick: bool) -> None:
    def row(correlation: float, n: int) -> tuple[str, int, float]:
        levels = [stats.rv_discrete(values=(range(len(LEVELS) + 1), np.diff([0, *LEVELS, 1])))] * 2
        table = study("ordinal", Gaussian(correlation), n, 2 if quick else 60, {"rho": "spearman_rho"}, margins=levels)
        return str(correlation), n, table[0].coverage

    cases = [(0.5, 100), (0.8, 100), (0.5, 1000), (0.8, 1000)][: 1 if quick else None]
    title, header = "Six levels cut from a Gaussian copula, 60 samples each", ("correlation", "n", "latent rho")
    print_table(title, header, (row(*case) for case in cases))


def _cells(by_size: np.ndarray) -> list[str]:
    return [" / ".join(f"{share:.2f}" for share in column) for column in by_size.T]


def _bands(post: jc.Posterior) -> np.ndarray:
    """(3, numbers): the two measures, the corner, and then the pointwise and the simultaneous band."""
    ends = [np.array(post.interval(name)).reshape(2, 1) for name in MEASURES] + [np.array(post.cdf_band(HIGH))]
    low, high = np.concatenate([*ends, post.cdf_band(POINTS), post.cdf_band(POINTS, simultaneous=True)], axis=1)
    return np.array([(low + high) / 2, low - 1e-12, high + 1e-12])  # a cdf may lie on its bound


def _truths(model: Truth) -> np.ndarray:
    """The chance of exceeding both 95% quantiles is the cdf there, less 0.9."""
    fine = model if isinstance(model, jc.Copula) else jc.project(model, 1000)
    return np.concatenate([[getattr(fine, name)() for name in MEASURES], *map(model.cdf, (HIGH, POINTS, POINTS))])


def covered(name: str, model: Truth, n: int, count: int) -> np.ndarray:
    """The columns of the table. The simultaneous band's width is its mean, times the root of n."""
    question = Asked(lambda fits: list(fits.map(_bands).swapaxes(0, 1)), _truths)
    found = study(name, model, n, count, {"bands": question}, margins="unknown").replicates
    (tau, rho, corner), pointwise, band = np.split(found[:, 0], [3, 3 + len(POINTS)])
    width = found[-len(POINTS) :, 1].mean() * np.sqrt(n)
    return np.array([tau.mean(), rho.mean(), pointwise.mean(), band.all(0).mean(), corner.mean(), width])
