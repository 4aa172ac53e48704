"""How often a vine's 90% intervals hold the truth, on simulated vines whose structure the fit must find."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyvinecopulib as pv
from scipy import stats

import jaxcopula as jc
from experiments.accuracy.coverage import SHORT_RUN
from experiments.accuracy.models import TUNING, Collection
from experiments.report import print_table

MARGINS = (
    stats.gamma(3),
    stats.lognorm(0.5, scale=3),
    stats.norm(5, 2),
    stats.gumbel_r(2, 1.5),
    stats.weibull_min(1.5, scale=4),
)
HIGH, RARE = 0.9, 0.99  # every column passes the first quantile; the two outer columns pass the second
SHARES = 0.99, 0.999  # of the sum's quantiles; the shortfall is beyond the first
TRUE_ROWS = 2**21


class Case(NamedTuple):
    name: str
    model: pv.Vinecop
    n: int
    levels: int = 0  # into which the middle column is cut, with a tenth of the first column missing


def pair(family: str, *parameters: float, rotation: int = 0) -> pv.Bicop:
    return pv.Bicop(getattr(pv.families, family), rotation, np.array(parameters, float)[:, None])


def vine(kind: type, order: list[int], *trees: list[pv.Bicop]) -> pv.Vinecop:
    return pv.Vinecop.from_structure(structure=kind(order, len(trees)), pair_copulas=list(trees))


def cases(tuning: bool) -> list[Case]:
    if tuning:
        three = vine(pv.DVineStructure, [1, 2, 3], [pair("gumbel", 2), pair("gaussian", 0.6)], [pair("frank", 2)])
        first = [pair("gaussian", 0.7), pair("clayton", 1.5), pair("gumbel", 1.7), pair("frank", 4)]
        five = vine(pv.DVineStructure, [1, 2, 3, 4, 5], first, [pair("gaussian", 0.25)] * 3, [pair("frank", 1)] * 2)
        return [Case("three", three, 500), Case("five", five, 500)]
    heavy = vine(pv.DVineStructure, [2, 1, 3], [pair("student", 0.6, 4), pair("bb1", 0.4, 1.6)], [pair("joe", 1.4)])
    skewed = vine(pv.DVineStructure, [1, 3, 2], [pair("tawn", 0.5, 1, 3), pair("clayton", 2)], [pair("frank", -1.5)])
    path = vine(
        pv.DVineStructure,
        [3, 1, 5, 2, 4],
        [pair("gumbel", 2.2), pair("student", 0.5, 5), pair("frank", 6), pair("clayton", 1.2, rotation=180)],
        [pair("clayton", 0.6), pair("gaussian", 0.3), pair("gumbel", 1.2)],
        [pair("frank", 1.2), pair("gaussian", -0.15)],
        [pair("gaussian", 0.1)],
    )
    star = vine(
        pv.CVineStructure,
        [5, 4, 1, 2, 3],
        [pair("bb7", 1.6, 0.8), pair("gaussian", 0.65), pair("joe", 1.8), pair("student", 0.4, 6)],
        [pair("frank", 2), pair("gumbel", 1.3, rotation=180), pair("gaussian", 0.2)],
    )
    return [
        Case("3 columns, heavy tails", heavy, 300),
        Case("3 columns, skewed", skewed, 1000),
        Case("3 columns, heavy tails, one ordinal, one with gaps", heavy, 500, levels=5),
        Case("5 columns, a path", path, 500),
        Case("5 columns, a star", star, 500),
    ]


def vines(copulas: Collection, out: Path, quick: bool) -> None:
    count, chosen = 1 if quick else 100, cases(copulas is TUNING)[: 1 if quick else None]

    def rows() -> Iterator[list[object]]:
        for case in chosen:
            shares = np.mean(list(_trials(case, count, TRUE_ROWS >> (6 * quick))), axis=0)
            yield [case.name, case.n, *(f"{share:.2f}" for share in shares)]

    header = ("vine", "n", "all above 0.9", "outer two above 0.99", "sum, 99%", "sum, 99.9%", "shortfall", "tau")
    print_table(f"Coverage of vines, from {count} samples each", header, rows())


def _trials(case: Case, count: int, true_rows: int) -> Iterator[list[bool]]:
    points = case.model.sample(true_rows, qrng=True, seeds=[1], num_threads=jc.hardware.cores())
    values = _values(case, points)
    width, sums = case.model.dim, values.sum(1)
    high, rare = _values(case, np.full((2, width), [[HIGH], [RARE]]))
    if case.levels:
        high[1] = case.levels - 2  # above which is the top level
    levels = np.quantile(sums, SHARES)
    truths = [
        (values > high).all(1).mean(),
        (points[:, [0, -1]] > RARE).all(1).mean(),
        *levels,
        sums[sums > levels[0]].mean(),
        stats.kendalltau(points[: 2**18, 0], points[: 2**18, -1])[0],
    ]
    tails = [None if case.levels and column == 1 else jc.Pareto(lower=False) for column in range(width)]
    for index in range(count):
        seed = zlib.crc32(f"{case.name}, {index}".encode()) // 2
        table = _values(case, case.model.sample(case.n, seeds=[seed]))
        table[: case.n // 10 if case.levels else 0, 0] = np.nan
        fit = jc.fit_vine(table, tails=tails, **SHORT_RUN | {"progress": False})
        answers = [
            fit.exceedance(high),
            fit.exceedance({1: rare[0], width: rare[-1]}),
            *map(jc.Answer._make, np.array(fit.quantile(SHARES, of=lambda rows: rows.sum(1))).T),
            fit.expected_shortfall(SHARES[0], of=lambda rows: rows.sum(1)),
            fit.kendall_tau(1, width),
        ]
        yield [answer.low <= truth <= answer.high for answer, truth in zip(answers, truths, strict=True)]


def _values(case: Case, points: np.ndarray) -> np.ndarray:
    values = np.column_stack([margin.ppf(u) for margin, u in zip(MARGINS, points.T, strict=False)])
    if case.levels:
        values[:, 1] = np.floor(case.levels * points[:, 1])
    return values
