"""Rare joint events: P(U > 1 - p, V > 1 - p) with known margins."""

from collections.abc import Iterator
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxcopula as jc
from experiments.accuracy.constructions import Truth
from experiments.accuracy.coverage import samples, study
from experiments.accuracy.models import Collection
from experiments.accuracy.peers import aic
from experiments.report import print_table
from jaxcopula.study import Question

RARITIES = np.array([1e-2, 1e-3, 1e-4])
CHANCES = jc.study.Exceedance(1 - RARITIES, 1 - RARITIES)
QUESTIONS: dict[str, Question] = {"chance": CHANCES, "log": lambda copula: jnp.log(CHANCES(copula))}
PEER_SAMPLES = 9  # enough for a median


def tails(copulas: Collection, out: Path, quick: bool) -> None:
    def rows(n: int, count: int) -> Iterator[list[str]]:
        figures = []
        for name, model in copulas.tails.items():
            figures.append(_figures(name, model, n, count))
            yield [name, *_cells(figures[-1])]
        covered, *ratios = np.moveaxis(np.array(figures), 1, 0)
        yield ["**mean**", *_cells(np.array([covered.mean(0), *np.exp(np.log(ratios).mean(1))]))]
        yield ["**worst**", *_cells(covered.min(0, keepdims=True)), "", "", ""]

    header = "model", "covered", "high over low", "estimate over truth", "the same for AIC selection"
    for n, count in [(60, 2)] if quick else [(60, 40), (1000, 25)]:
        print_table(f"From {n:,} rows, {count} samples each", header, rows(n, count))


def _figures(name: str, model: Truth, n: int, count: int) -> np.ndarray:
    """By column and rarity: the share of intervals that cover, and then medians."""
    truth = CHANCES(model)
    plain, logs = np.split(study(name, model, n, count, QUESTIONS).replicates, 2)
    peer = np.maximum([CHANCES(aic(data)) for data in samples(name, model, n, min(count, PEER_SAMPLES))], 1e-16)
    medians = np.exp(np.median(logs[:, 1], 1)), 1 + np.median(plain[:, 3], 1) / truth, np.median(peer, 0) / truth
    return np.array([plain[:, 0].mean(1), *medians])


def _cells(figures: np.ndarray) -> list[str]:
    return [" / ".join(map(_number, column)) for column in figures]


def _number(value: float) -> str:
    return f"{value:.2f}" if 0.005 < value < 10 else f"{float(f'{value:.2g}'):,g}"
