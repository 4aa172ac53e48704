"""Joint extremes and conditional quantiles of pairs that follow no family, beside plain counting.

A mechanism's population is a few million of its rows on the copula's scale. Samples are drawn from that population, and
the truth is counted in it.
"""

import zlib
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import special, stats

import jaxcopula as jc
from experiments.accuracy.coverage import POINTS, SHORT_RUN, samples
from experiments.accuracy.mechanisms import Mechanism
from experiments.accuracy.models import Collection
from experiments.report import print_table

RARITIES = (0.05, 0.005)
CORNERS = ((True, True), (False, False), (True, False))  # whether each column is at its upper end
CONDITION, QUANTILES = 0.95, (0.1, 0.5, 0.9)  # of the second column, given that the first is above its 95% quantile
FLOOR = 1e-6  # the population cannot tell smaller chances apart
LEAST_RATIO, TRUE_ROWS, COUNTED_SAMPLES = 0.1, 4 * 10**6, 200
OF_A_ROW = 0.1  # the share of one row's mass, within which an interval reaches an empty region's bound
COVERAGES = "tau", "p = 0.05", "p = 0.005", "conditional quantiles", "simultaneous band", "worst single question"
COLUMNS = *COVERAGES, "score over counting's", "in the upper corner"
_GRID = special.expit(np.linspace(-5.6, 5.6, 225))  # no such quantile can lie further out than 0.005


def mechanisms(copulas: Collection, out: Path, quick: bool) -> None:
    sizes, rows = ({100: 2}, 10**5) if quick else ({100: 20, 1000: 20, 10_000: 20}, TRUE_ROWS)
    populations = {one.__name__.replace("_", " "): population(one, rows) for one in copulas.mechanisms}
    for margins in ("known", "unknown"):
        _report(f"With {margins} margins", populations.items(), sizes, margins)


def textbook(copulas: Collection, out: Path, quick: bool) -> None:
    """The same questions, of the copulas on which a family would be right."""
    sizes, rows = ({100: 2}, 10**5) if quick else ({1000: 15}, TRUE_ROWS)
    for margins in ("known", "unknown"):
        populations = (
            (name, jc.pseudo_observations(model.sample(rows, 0))) for name, model in copulas.families.items()
        )
        _report(f"With {margins} margins", populations, sizes, margins, each=False)


def narrowing(copulas: Collection, out: Path, quick: bool) -> None:
    """One sample of each size, and the upper corner's interval at rarities that the rows reach one after another."""
    sizes, p = (100,) if quick else (10**3, 10**4, 10**5, 10**6), np.array([5e-3, 1e-4])

    def row(mechanism: Mechanism) -> list[str]:
        rows = jc.pseudo_observations(mechanism(sizes[-1], np.random.default_rng(0)))
        answers = [jc.fit(rows[:n], margins="uniform", **SHORT_RUN).exceedance(1 - p, 1 - p) for n in sizes]
        ends = np.moveaxis(np.array(answers)[:, 1:] / p, -1, 0)
        cells = [[f"{low:.2f}–{high:.2f}" for low, high in by_size] for by_size in ends]
        return [mechanism.__name__.replace("_", " "), *(", ".join(own) for own in cells)]

    header = "pair", *(f"p = {rarity:g}" for rarity in p)
    print_table(f"The upper corner's chance over p, at n = {sizes}", header, map(row, copulas.mechanisms[2:6]))


def _report(
    title: str, populations: Iterable[tuple[str, np.ndarray]], sizes: dict[int, int], margins: str, each: bool = True
) -> None:
    def rows() -> Iterator[list[str]]:
        found = []
        for name, points in populations:
            model = Population(points)
            found.append([figures(name, model, n, count, margins) for n, count in sizes.items()])
            if each:
                yield [name, *_cells(np.array(found[-1]))]
        covered, scores = np.split(np.array(found), [len(COVERAGES)], axis=-1)
        yield ["**mean**", *_cells(mean_figures(np.array(found)))]
        yield ["**worst**", *_cells(np.concatenate([covered.min(0), scores.max(0)], axis=1))]

    print_table(f"{title}, {max(sizes.values())} samples of each size", ("pair", *COLUMNS), rows())


def mean_figures(found: np.ndarray) -> np.ndarray:
    """Over the first axis. That of the scores' ratios is geometric."""
    covered, scores = np.split(found, [len(COVERAGES)], axis=-1)
    return np.concatenate([covered.mean(0), np.exp(np.log(scores).mean(0))], axis=-1)


def population(mechanism: Mechanism, size: int) -> np.ndarray:
    return jc.pseudo_observations(mechanism(size, np.random.default_rng(zlib.crc32(mechanism.__name__.encode()))))


def counts(points: np.ndarray) -> np.ndarray:
    """(2, rarities, corners): how many rows are past both thresholds, and past either."""
    found = []
    for p in RARITIES:
        passing = [np.where(uppers, points > 1 - p, points <= p) for uppers in CORNERS]
        found.append([(one.all(1).sum(), one.any(1).sum()) for one in passing])
    return np.moveaxis(np.array(found), -1, 0)


def counting_intervals(points: np.ndarray) -> np.ndarray:
    """From the Jeffreys interval for the share s of the rows past either threshold that are past both."""
    both, either = counts(points)
    shares = stats.beta.ppf(np.reshape([0.05, 0.95], (2, 1, 1)), both + 0.5, either - both + 0.5)
    return 2 * np.array(RARITIES)[:, None] * shares / (1 + shares)


def interval_score(bounds: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Of a 90% interval, on the log scale: its width, plus 20 times any miss."""
    low, high, true = (np.log(np.maximum(x, FLOOR)) for x in (*bounds, truth))
    return high - low + 20 * (np.maximum(low - true, 0) + np.maximum(true - high, 0))


class Population:
    """Some rows, as a model to sample from."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points

    @cached_property
    def tau(self) -> float:
        return float(stats.kendalltau(*self.points.T).statistic)

    def sample(self, n: int, seed: int) -> np.ndarray:
        return self.points[np.random.default_rng(seed).integers(len(self.points), size=n)]

    def cdf(self, u: np.ndarray) -> np.ndarray:
        cuts, places = zip(*(np.unique(column, return_inverse=True) for column in u.T), strict=True)
        cells = [np.searchsorted(own, column) for own, column in zip(cuts, self.points.T, strict=True)]
        shape = len(cuts[0]) + 1, len(cuts[1]) + 1
        counted = np.bincount(np.ravel_multi_index(cells, shape), minlength=np.prod(shape)).reshape(shape)
        return counted.cumsum(0).cumsum(1)[places] / len(self.points)


def truths(model: Population) -> np.ndarray:
    """Tau, the chances by rarity and corner, and the conditional quantiles, all on the copula's scale."""
    points = model.points
    quantiles = np.quantile(points[points[:, 0] > CONDITION, 1], QUANTILES)
    return np.concatenate([[model.tau], counts(points)[0].ravel() / len(points), quantiles])


def intervals(post: jc.Posterior) -> np.ndarray:
    """(2, questions): for the `truths`."""
    found = [post.values("kendall_tau")]
    for p in RARITIES:
        for uppers in CORNERS:
            u, v = np.where(uppers, 1 - p, p)
            below = post.cdf_draws([u, v])
            found.append(1 - u - v + below if all(uppers) else v - below if uppers[0] else below)
    given = (_GRID - post.cdf_draws(np.column_stack(np.broadcast_arrays(CONDITION, _GRID)))) / (1 - CONDITION)
    quantiles = np.apply_along_axis(lambda cdf: np.interp(QUANTILES, cdf, _GRID), -1, given)
    return np.quantile(np.concatenate([np.stack(found, -1), quantiles], -1), [0.05, 0.95], axis=(0, 1))


def figures(
    name: str, model: Population, n: int, count: int, margins: str, prior: jc.priors.Smooth | str = "smooth"
) -> list[float]:
    """The `COLUMNS`. The last two are ratios of mean interval scores at the last rarity."""
    known = "uniform" if margins == "known" else None
    fits = jc.fit_many(samples(name, model, n, count), prior, margins=known, **SHORT_RUN | {"progress": False})
    bounds, bands = fits.map(lambda post: (intervals(post), np.array(post.cdf_band(POINTS, simultaneous=True))))
    (low, high), truth, cdf = bounds.swapaxes(0, 1), truths(model), model.cdf(POINTS)
    kinds = np.repeat(np.arange(4), [1, len(CORNERS), len(CORNERS), len(QUANTILES)])
    is_empty = np.isin(kinds, (1, 2)) & (truth < FLOOR)
    reach = np.where(is_empty | (kinds == 3), OF_A_ROW / n, 0)
    covered = ((low - reach <= truth) & (truth <= high + reach)).mean(0)
    in_band = ((bands[:, 0] - FLOOR <= cdf) & (cdf <= bands[:, 1] + FLOOR)).all(1).mean()

    ours = interval_score(np.array([low, high])[..., kinds == 2], truth[kinds == 2]).mean(0)
    rows = (model.sample(n, seed) for seed in range(COUNTED_SAMPLES))
    counted = (counting_intervals(one if known else jc.pseudo_observations(one))[:, -1] for one in rows)
    theirs = np.mean([interval_score(one, truth[kinds == 2]) for one in counted], axis=0)
    # Where the chance is below the floor, an interval that is wholly below it scores 0.
    scores = ours.mean() / theirs.mean(), max(ours[0] / theirs[0], LEAST_RATIO)
    return [*(covered[kinds == kind].mean() for kind in range(4)), in_band, min(*covered, in_band), *scores]


def _cells(by_size: np.ndarray) -> list[str]:
    return [" / ".join(f"{figure:.2f}" for figure in column) for column in by_size.T]
