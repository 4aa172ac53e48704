"""The time and memory of a vine, as the table widens."""

import numpy as np

import jaxcopula as jc
from experiments.report import print_table
from experiments.speed.measure import best_time, peak_megabytes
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
    _answers(fit(warm := returns(min(columns, 13))), warm)  # which compiles
    table, before = returns(columns), peak_megabytes()
    seconds, vine = best_time(lambda: fit(table), 1)
    memory = peak_megabytes() - before
    return len(vine.pairs), seconds, memory, *_answers(vine, table)


def _answers(vine: jc.Vine, table: np.ndarray) -> tuple[float, float]:
    high, portfolios = np.quantile(table, 0.9, axis=0), np.random.default_rng(0).dirichlet(np.ones(table.shape[1]), 20)
    event, _ = best_time(lambda: vine.exceedance(dict(enumerate(high[:3], 1))), 1)
    return event, best_time(lambda: vine.quantile(0.99, lambda rows: rows @ portfolios.T), 1)[0]


def widths(quick: bool) -> None:
    def row(columns: int) -> tuple[object, ...]:
        pairs = columns * (columns - 1) // 2
        dependent, seconds, memory, *answers = in_fresh_process(costs, columns)
        return columns, pairs, dependent, seconds, 1000 * seconds / pairs, memory, memory / pairs, *answers

    header = (
        "columns",
        "pairs",
        "dependent",
        "fit, s",
        "ms a pair",
        "MB",
        "MB a pair",
        "exceedance, s",
        "20 quantiles, s",
    )
    print_table(f"Vines of {ROWS:,} rows", header, map(row, (4,) if quick else (5, 50)))
