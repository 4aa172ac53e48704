"""The cross-validated log score on real data."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from pyvinecopulib import Bicop, Vinecop

import jaxcopula as jc
from experiments.accuracy.peers import PEERS, VINE_PEERS
from experiments.report import print_table

FOLDS = 5
FEWEST_VALUES = 20  # a column with fewer distinct values is not continuous


Method = Callable[[np.ndarray], jc.Copula | jc.VineCopula | Bicop | Vinecop]


def scores(files: Sequence[Path]) -> None:
    _report("Five-fold log score", _pairs(files), [lambda data: jc.fit(data).copula, *PEERS.values()])


def vine_scores(files: Sequence[Path]) -> None:
    methods: list[Method] = [lambda data: jc.fit_vine(data, progress=False).copula, *VINE_PEERS.values()]
    _report("Five-fold log score of vines", _tables(files), methods)


def _report(title: str, datasets: Iterator[tuple[str, np.ndarray]], methods: Sequence[Method]) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        found = []
        for name, values in datasets:
            logs = _held_out_logs(values, methods)
            scored = ~np.isnan(logs[1:]).any(0)  # where a peer's density overflows, that is not held against it
            found.append(logs[:, scored].mean(1))
            yield name, int(scored.sum()), *_cells(found[-1])
        yield "**mean**", "", *_cells(np.mean(found, axis=0))

    print_table(title, ("data", "rows", "default fit", *PEERS, "lead over the best peer"), rows())


def _cells(found: np.ndarray) -> list[str]:
    return [*(f"{score:.3f}" for score in found), f"{found[0] - found[1:].max():+.3f}"]


def _pairs(files: Sequence[Path]) -> Iterator[tuple[str, np.ndarray]]:
    for file in files:
        columns = {name: x for name, x in jc.read_table(file).items() if len(np.unique(x)) >= FEWEST_VALUES}
        for first, second in combinations(columns, 2):
            pair = np.column_stack([columns[first], columns[second]])
            yield f"{file.stem}: {first}, {second}", pair[~np.isnan(pair).any(1)]


def _tables(files: Sequence[Path]) -> Iterator[tuple[str, np.ndarray]]:
    """Without repeated rows, which would be on both sides of a split and reward overfitting."""
    for file in files:
        table = np.column_stack(list(jc.read_table(file).values()))
        if table.shape[1] > 2:
            yield f"{file.stem}, {table.shape[1]} columns", np.unique(table[~np.isnan(table).any(1)], axis=0)


def _held_out_logs(table: np.ndarray, methods: Sequence[Method]) -> np.ndarray:
    """Each method's at every row, with ties broken at random once for all of them."""
    rng = np.random.default_rng(0)
    ranks = [np.argsort(np.lexsort((rng.random(len(table)), column))) for column in table.T]
    points, fold = (np.transpose(ranks) + 1) / (len(table) + 1), rng.permutation(len(table)) % FOLDS
    logs = [[np.log(fit(points[fold != k]).pdf(points[fold == k])) for fit in methods] for k in range(FOLDS)]
    return np.concatenate(logs, axis=1)
