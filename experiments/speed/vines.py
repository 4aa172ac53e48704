"""The time and memory of a vine, beside pyvinecopulib's default and as the table widens."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import jaxcopula as jc
from experiments.accuracy import peers
from experiments.report import print_table
from experiments.speed.measure import best_time, in_turns, peak_megabytes
from experiments.speed.processes import in_fresh_process

ROWS, SECTOR = 1000, 5


def returns(columns: int) -> np.ndarray:
    """Student returns with a market factor, and a factor for each sector."""
    rng = np.random.default_rng(0)
    market, sectors = rng.normal(size=(ROWS, 1)), rng.normal(size=(ROWS, columns))[:, np.arange(columns) // SECTOR]
    normal = rng.uniform(0.6, 1.2, columns) * market + 0.6 * sectors + rng.normal(size=(ROWS, columns))
    return normal / np.sqrt(rng.chisquare(8, (ROWS, 1)))


def fit(table: np.ndarray) -> jc.Vine:
    return jc.fit_vine(table, serial=False, progress=False)


def costs(columns: int) -> tuple[int, float, float, float, float]:
    """The dependent pairs; seconds for the fit and the growth of its peak memory; and seconds for two answers."""
    fit(returns(3))
    table, before = returns(columns), peak_megabytes()
    seconds, vine = best_time(lambda: fit(table), 1)
    memory, high = peak_megabytes() - before, np.quantile(table, 0.9, axis=0)
    event, _ = best_time(lambda: vine.exceedance(dict(enumerate(high[:3], 1))), 1)
    risk, _ = best_time(lambda: vine.quantile(0.9, lambda rows: rows.sum(1)), 1)
    return len(vine.pairs), seconds, memory, event, risk


def widths(quick: bool) -> None:
    def row(columns: int) -> tuple[object, ...]:
        pairs = columns * (columns - 1) // 2
        dependent, seconds, memory, *answers = in_fresh_process(costs, columns)
        return columns, pairs, dependent, seconds, 1000 * seconds / pairs, memory, memory / pairs, *answers

    header = "columns", "pairs", "dependent", "fit, s", "ms a pair", "MB", "MB a pair", "exceedance, s", "quantile, s"
    print_table(f"Vines of {ROWS:,} rows", header, map(row, (4,) if quick else (5, 10, 20, 50)))


def vines(quick: bool, files: Sequence[Path] = ()) -> None:
    def row(name: str, table: np.ndarray) -> tuple[object, ...]:
        fit(table[:, :3])
        seconds = in_turns(lambda: peers.vine(table), lambda: fit(table), rounds=1 if quick else 2)
        return name, *table.shape, float(seconds[:, 0].mean()), float((seconds[:, 1] / seconds[:, 0]).mean())

    tables = {file.stem: np.column_stack(list(jc.read_table(file).values())) for file in files}
    rows = (row(*each) for each in (tables or {"simulated returns": returns(4 if quick else 15)}).items())
    print_table("A vine's fit, over the peer's time", ("table", "rows", "columns", "peer, s", "fit"), rows)
