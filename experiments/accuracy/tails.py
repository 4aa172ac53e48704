"""Rare joint events: P(U > 1 - p, V > 1 - p) with known margins."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxcopula as jc
from experiments.accuracy.constructions import Truth
from experiments.accuracy.coverage import SHORT_RUN, samples
from experiments.accuracy.models import Collection
from experiments.accuracy.peers import aic
from experiments.report import print_table

RARITIES = np.array([1e-2, 1e-3, 1e-4])
CORNER = np.stack([1 - RARITIES] * 2, axis=-1)
PEER_SAMPLES = 15  # enough for a median


def tails(copulas: Collection, out: Path, quick: bool) -> None:
    def rows(n: int, count: int) -> Iterator[list[str]]:
        figures = []
        for name, model in copulas.tails.items():
            figures.append(_figures(model, samples(name, model, n, count)))
            yield [name, *_cells(figures[-1])]
        covered, *ratios = np.moveaxis(np.array(figures), 1, 0)
        yield ["**mean**", *_cells(np.array([covered.mean(0), *np.exp(np.log(ratios).mean(1))]))]

    header = "model", "covered", "high over low", "estimate over truth", "the same for AIC selection"
    for n, count in [(60, 2)] if quick else [(60, 40), (1000, 25)]:
        print_table(
            f"Joint exceedances at p = 1e-2 / 1e-3 / 1e-4, n = {n:,}, {count} samples each", header, rows(n, count)
        )


def _figures(model: Truth, datasets: list[np.ndarray]) -> np.ndarray:
    """By column and rarity: the share of intervals that cover, and then medians."""
    truth = 2 * RARITIES - 1 + model.cdf(CORNER)
    posteriors = jc.fit_many(datasets, margins="uniform", **SHORT_RUN)
    estimate, low, high = np.stack([np.array(one.exceedance(*CORNER.T)) for one in posteriors], axis=1)
    peer = np.array([np.maximum(2 * RARITIES - 1 + aic(data).cdf(CORNER), 1e-16) for data in datasets[:PEER_SAMPLES]])
    ratios = high / low, estimate / truth, peer / truth
    return np.array([((low <= truth) & (truth <= high)).mean(0), *(np.median(ratio, axis=0) for ratio in ratios)])


def _cells(figures: np.ndarray) -> list[str]:
    return [" / ".join(map(_number, column)) for column in figures]


def _number(value: float) -> str:
    return f"{value:.2f}" if 0.005 < value < 10 else f"{float(f'{value:.2g}'):,g}"
