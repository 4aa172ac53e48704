"""The cross-validated log score on real data."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from pyvinecopulib import Bicop

import jaxcopula as jc
from experiments.accuracy.peers import PEERS
from experiments.report import print_table

FOLDS = 5
FEWEST_VALUES = 20  # a column with fewer distinct values is not continuous


def log_scores(files: Sequence[Path]) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        scores = []
        for name, pair in _pairs(files):
            scores.append(_score(pair))
            yield name, len(pair), *_cells(scores[-1])
        yield "**mean**", "", *_cells(np.mean(scores, axis=0))

    print_table("Five-fold log score", ("pair", "rows", "default fit", *PEERS, "lead over the best peer"), rows())


def _cells(scores: np.ndarray) -> list[str]:
    return [*(f"{score:.3f}" for score in scores), f"{scores[0] - scores[1:].max():+.3f}"]


def _pairs(files: Sequence[Path]) -> Iterator[tuple[str, np.ndarray]]:
    for file in files:
        columns = {name: x for name, x in jc.read_table(file).items() if len(np.unique(x)) >= FEWEST_VALUES}
        for first, second in combinations(columns, 2):
            pair = np.column_stack([columns[first], columns[second]])
            yield f"{file.stem}: {first}, {second}", pair[~np.isnan(pair).any(1)]


def _score(pair: np.ndarray) -> np.ndarray:
    """The mean held-out log density of each method, with ties broken at random once for all of them."""
    rng = np.random.default_rng(0)
    ranks = [np.argsort(np.lexsort((rng.random(len(pair)), column))) for column in pair.T]
    points, fold = (np.transpose(ranks) + 1) / (len(pair) + 1), rng.permutation(len(pair)) % FOLDS
    methods: list[Callable[[np.ndarray], jc.Copula | Bicop]] = [lambda data: jc.fit(data).copula, *PEERS.values()]
    logs = [[np.log(fit(points[fold != k]).pdf(points[fold == k])).sum() for fit in methods] for k in range(FOLDS)]
    return np.sum(logs, axis=0) / len(pair)
