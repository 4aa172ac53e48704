"""How often a vine's 90% intervals hold the truth, on simulated vines whose structure the fit must find."""

import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import cycle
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
WIDE_COLUMNS = "all below 0.3", "all above 0.7", "five above 0.9", "outer two below 0.02"
WIDE_MODELS, WIDE_SAMPLES, WIDE_ROWS = 3, 5, 2**17
HELD_OUT_SEEDS = 1000  # random vines below this were tuned on
FAMILIES = "gaussian", "student", "clayton", "gumbel", "frank", "joe"
TAUS = (0.3, 0.6), (0, 0.3), (-0.1, 0.2), (-0.1, 0.1)  # the range in each tree of a random vine
Sampler = Callable[[int, int], np.ndarray]  # from a number of rows and a seed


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


def market(seed: int, width: int) -> Sampler:
    """Student's copula with two factors, whose many weak partial correlations are nearly all positive."""
    rng = np.random.default_rng([seed, width])
    loadings = np.column_stack([rng.uniform(0.5, 0.8, width), rng.uniform(-0.2, 0.5, width)])
    correlations, freedom = loadings @ loadings.T + np.diag(1 - (loadings**2).sum(1)), rng.uniform(5, 12)
    return lambda n, own: stats.t.cdf(stats.multivariate_t(None, correlations, freedom).rvs(n, own), freedom)


def of_random_vine(seed: int, width: int) -> Sampler:
    return lambda n, own: random_vine(seed, width).sample(n, qrng=n == WIDE_ROWS, seeds=[own])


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


def wide_vines(copulas: Collection, out: Path, quick: bool) -> None:
    cases = [("random", of_random_vine, 10, 500), ("random", of_random_vine, 20, 500), ("a market", market, 15, 1000)]
    models, count = (1, 1) if quick else (WIDE_MODELS, WIDE_SAMPLES)
    seeds = np.arange(models) + (0 if copulas is TUNING else HELD_OUT_SEEDS)

    def row(name: str, make: Callable[[int, int], Sampler], width: int, n: int) -> list[object]:
        found = np.array([one for seed in seeds.tolist() for one in _wide_trials(make(seed, width), n, count, seed)])
        shares, ratios = found[:, 0].mean(0), np.median(found[:, 1], axis=0)
        return [name, width, n, *(f"{share:.2f} ({ratio:.2f})" for share, ratio in zip(shares, ratios, strict=True))]

    title = f"Coverage, and the median estimate over the truth, from {count} samples of each of {models} vines"
    chosen = [("a market", market, 5, 100)] if quick else cases
    print_table(title, ("vine", "columns", "n", *WIDE_COLUMNS), (row(*case) for case in chosen))


def _wide_trials(sample: Sampler, n: int, count: int, seed: int) -> Iterator[np.ndarray]:
    """For each of the `WIDE_COLUMNS`, whether the interval holds the truth, and the estimate over that."""
    points = sample(WIDE_ROWS, 1)
    events, width = (points <= 0.3, points > 0.7, points[:, :5] > 0.9, points[:, [0, -1]] <= 0.02), points.shape[1]
    truths = np.array([one.all(1).mean() for one in events])
    for index in range(count):
        fit = jc.fit_vine(sample(n, 2 + count * seed + index), margins="uniform", **SHORT_RUN | {"progress": False})
        answers = [
            fit.exceedance([0.3] * width, side="lower"),
            fit.exceedance([0.7] * width),
            fit.exceedance(dict.fromkeys(range(1, 6), 0.9)),
            fit.exceedance({1: 0.02, width: 0.02}, side="lower"),
        ]
        estimates, low, high = np.array(answers).T
        yield np.array([(low <= truths) & (truths <= high), estimates / truths])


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
    values = np.column_stack([margin.ppf(u) for margin, u in zip(cycle(MARGINS), points.T)])
    if case.levels:
        values[:, 1] = np.floor(case.levels * points[:, 1])
    return values
