"""How often a vine's 90% intervals hold the truth, on simulated vines whose structure the fit must find."""

import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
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
COLUMNS = "all above 0.9", "outer two above 0.99", "sum, 99%", "sum, 99.9%", "shortfall", "tau"
TRUE_ROWS = 2**21
HELD_OUT_SEEDS = 1000  # random vines below this were tuned on
FAMILIES = "gaussian", "student", "clayton", "gumbel", "frank", "joe"
TAUS = (0.3, 0.6), (0, 0.3), (-0.1, 0.2), (-0.1, 0.1)  # the range in each tree of a random vine


class Case(NamedTuple):
    name: str
    model: pv.Vinecop | Callable[[int], pv.Vinecop]  # or another for each sample
    n: int
    levels: int = 0  # into which the middle column is cut, with a tenth of the first column missing


def pair(family: str, *parameters: float, rotation: int = 0) -> pv.Bicop:
    return pv.Bicop(getattr(pv.families, family), rotation, np.array(parameters, float)[:, None])


def vine(kind: type, order: list[int], *trees: list[pv.Bicop]) -> pv.Vinecop:
    return pv.Vinecop.from_structure(structure=kind(order, len(trees)), pair_copulas=list(trees))


def random_vine(seed: int, width: int = 5) -> pv.Vinecop:
    """Of any structure and textbook pairs, which weaken from tree to tree."""
    rng = np.random.default_rng([seed, width])

    def random_pair(tree: int) -> pv.Bicop:
        family, tau = rng.choice(FAMILIES), rng.uniform(*TAUS[min(tree, len(TAUS) - 1)])
        if family in ("clayton", "gumbel", "joe"):
            rotation, tau = rng.choice([0, 180] if tau > 0 else [90, 270]), abs(tau)
        else:
            rotation = 0
        inverted = pv.Bicop(getattr(pv.families, "gaussian" if family == "student" else family)).tau_to_parameters(tau)
        freedom = [rng.uniform(3, 8)] if family == "student" else []
        return pair(family, inverted.item(), *freedom, rotation=int(rotation))

    trees = [[random_pair(tree) for _ in range(width - 1 - tree)] for tree in range(width - 1)]
    return pv.Vinecop.from_structure(structure=pv.RVineStructure.sample(width, seeds=[seed]), pair_copulas=trees)


def tuning_cases() -> list[Case]:
    three = vine(pv.DVineStructure, [1, 2, 3], [pair("gumbel", 2), pair("gaussian", 0.6)], [pair("frank", 2)])
    first = [pair("gaussian", 0.7), pair("clayton", 1.5), pair("gumbel", 1.7), pair("frank", 4)]
    five = vine(pv.DVineStructure, [1, 2, 3, 4, 5], first, [pair("gaussian", 0.25)] * 3, [pair("frank", 1)] * 2)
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
    models = {"three": three, "five": five, "5 columns, a path": path, "5 columns, a star": star}
    return [*(Case(name, model, 500) for name, model in models.items()), Case("random", random_vine, 500)]


def held_out_cases() -> list[Case]:
    heavy = vine(pv.DVineStructure, [2, 1, 3], [pair("student", 0.6, 4), pair("bb1", 0.4, 1.6)], [pair("joe", 1.4)])
    skewed = vine(pv.DVineStructure, [1, 3, 2], [pair("tawn", 0.5, 1, 3), pair("clayton", 2)], [pair("frank", -1.5)])
    path = vine(
        pv.DVineStructure,
        [2, 5, 3, 1, 4],
        [pair("bb1", 0.5, 1.5), pair("gaussian", 0.7), pair("joe", 2), pair("student", 0.55, 6)],
        [pair("gumbel", 1.25), pair("frank", 1.8), pair("clayton", 0.4)],
        [pair("gaussian", 0.15), pair("frank", -0.8)],
    )
    star = vine(
        pv.CVineStructure,
        [1, 3, 5, 4, 2],
        [pair("gumbel", 1.8), pair("frank", 5), pair("student", 0.65, 4), pair("bb6", 1.3, 1.4)],
        [pair("gaussian", 0.3), pair("clayton", 0.5), pair("joe", 1.25)],
        [pair("frank", 1), pair("gaussian", 0.1)],
    )
    return [
        Case("3 columns, heavy tails", heavy, 300),
        Case("3 columns, skewed", skewed, 1000),
        Case("3 columns, heavy tails, one ordinal, one with gaps", heavy, 500, levels=5),
        Case("5 columns, a D-vine", path, 500),
        Case("5 columns, a C-vine", star, 1000),
        Case("5 columns, a random vine for each sample", lambda index: random_vine(HELD_OUT_SEEDS + index), 500),
    ]


def vines(copulas: Collection, out: Path, quick: bool) -> None:
    cases = tuning_cases() if copulas is TUNING else held_out_cases()
    count, chosen = (1, cases[:1]) if quick else (30, cases)

    def rows() -> Iterator[list[object]]:
        for case in chosen:
            shares = np.mean(list(trials(case, count, TRUE_ROWS >> (6 * quick))), axis=0)
            yield [case.name, case.n, *(f"{share:.2f}" for share in shares)]

    header = ("vine", "n", *COLUMNS)
    print_table(f"Coverage of vines, from {count} samples each", header, rows())


def trials(case: Case, count: int, true_rows: int) -> Iterator[list[bool]]:
    rows = true_rows if isinstance(case.model, pv.Vinecop) else true_rows // 4  # spent again on every sample
    truths_of = cache(partial(_truths, case, rows))
    for index in range(count):
        model = case.model if isinstance(case.model, pv.Vinecop) else case.model(index)
        answers, truths = _answers(case, _fit(case, model, index)), truths_of(model)
        yield [bool(answer.low <= truth <= answer.high) for answer, truth in zip(answers, truths, strict=True)]


def _truths(case: Case, rows: int, model: pv.Vinecop) -> list[float]:
    points = model.sample(rows, qrng=True, seeds=[1], num_threads=jc.hardware.cores())
    values = _values(case, points)
    sums, high = values.sum(1), _thresholds(case, model.dim)[0]
    levels = np.quantile(sums, SHARES)
    return [
        (values > high).all(1).mean(),
        (points[:, [0, -1]] > RARE).all(1).mean(),
        *levels,
        sums[sums > levels[0]].mean(),
        stats.kendalltau(points[: 2**18, 0], points[: 2**18, -1])[0],
    ]


def _fit(case: Case, model: pv.Vinecop, index: int) -> jc.Vine:
    seed = zlib.crc32(f"{case.name}, {index}".encode()) // 2
    table = _values(case, model.sample(case.n, seeds=[seed]))
    table[: case.n // 10 if case.levels else 0, 0] = np.nan
    tails = [None if case.levels and column == 1 else jc.Pareto(lower=False) for column in range(model.dim)]
    return jc.fit_vine(table, tails=tails, **SHORT_RUN | {"progress": False})


def _answers(case: Case, fit: jc.Vine) -> list[jc.Answer]:
    width = len(fit.names)
    high, rare = _thresholds(case, width)
    return [
        fit.exceedance(high.tolist()),
        fit.exceedance({1: rare[0], width: rare[-1]}),
        *map(jc.Answer._make, np.array(fit.quantile(SHARES, of=lambda rows: rows.sum(1))).T),
        fit.expected_shortfall(SHARES[0], of=lambda rows: rows.sum(1)),
        fit.kendall_tau(1, width),
    ]


def _thresholds(case: Case, width: int) -> tuple[np.ndarray, np.ndarray]:
    high, rare = _values(case, np.full((2, width), [[HIGH], [RARE]]))
    if case.levels:
        high[1] = case.levels - 2  # above which is the top level
    return high, rare


def _values(case: Case, points: np.ndarray) -> np.ndarray:
    values = np.column_stack([margin.ppf(u) for margin, u in zip(MARGINS, points.T, strict=False)])
    if case.levels:
        values[:, 1] = np.floor(case.levels * points[:, 1])
    return values
