"""Fits with covariates, and of truncated rows, against the truth and against a kernel-weighted Kendall's tau."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import signal, stats

import jaxcopula as jc
from experiments.accuracy.models import Collection
from experiments.report import print_table
from jaxcopula.families import Clayton, Frank, Gaussian, Gumbel, Joe, Rotated, Student, Tawn

Curve = Callable[[np.ndarray], np.ndarray]
Case = Callable[[float, int, np.random.Generator], np.ndarray]  # rows with uniform margins, at an x from 0 to 1
POINTS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
BANDWIDTHS = 0.03, 0.05, 0.08, 0.12, 0.2, 0.4, 10.0
_SLICES, _TRUTH_ROWS = 50, 400_000


def _family(member: Callable[[float], jc.Copula]) -> Case:
    return lambda x, n, rng: member(x).sample(n, rng)


def _factor(x: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """A skewed common factor whose loading grows. Each column is exponentially modified normal."""
    loading = 0.4 + 2 * x**2
    return stats.exponnorm(loading).cdf(loading * rng.exponential(size=(n, 1)) + rng.normal(size=(n, 2)))


def _regimes(x: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """A growing share of the rows come from a strongly dependent regime."""
    return np.where(rng.random((n, 1)) < 0.15 + 0.7 * x, Gumbel(3).sample(n, rng), rng.random((n, 2)))


def _shock(x: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """Each column is the larger of its own Fréchet variable and a share of a common one, which peaks in the middle."""
    shares = (0.15 + 0.6 * np.sin(np.pi * x)) * np.array([1, 0.7])
    common, own = 1 / rng.exponential(size=(n, 1)), 1 / rng.exponential(size=(n, 2))
    common = np.column_stack([common, np.where(rng.random((n, 1)) < 0.5, common, 1 / rng.exponential(size=(n, 1)))])
    return np.exp(-1 / np.maximum(shares * common, (1 - shares) * own))


CASES: dict[str, Case] = {
    "Gumbel, rising": _family(lambda x: Gumbel.from_tau(0.15 + 0.5 * x)),
    "Clayton, a wave": _family(lambda x: Clayton.from_tau(0.4 + 0.25 * np.sin(2 * np.pi * x))),
    "Frank, changing sign": _family(lambda x: Frank.from_tau(0.9 * x - 0.41)),
    "Student, a bump": _family(
        lambda x: Student(np.sin(np.pi / 2 * (0.2 + 0.4 * np.exp(-(((x - 0.6) / 0.2) ** 2)))), 6)
    ),
    "Joe at 90°, a step": _family(lambda x: Rotated(Joe.from_tau(0.4 + 0.18 * np.tanh(10 * (x - 0.4))), 90)),
    "Tawn, rising": _family(lambda x: Tawn(1.3 + 3 * x, 0.6, 1.0)),
    "common factor": _factor,
    "two regimes": _regimes,
    "Gaussian, constant": _family(lambda x: Gaussian(0.6)),
    "Gumbel, constant": _family(lambda x: Gumbel(1.6)),
    "common shock, a peak": _shock,
    "Tawn at 180°, falling": _family(lambda x: Rotated(Tawn(3.5 - 2.2 * x**2, 1.0, 0.75), 180)),
}


def in_units(u: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Both margins move, one in its location and scale and the other on the log scale."""
    first = 2 * x + np.sin(5 * x) + (0.7 + 0.6 * x) * stats.gumbel_r.ppf(u[..., 0])
    return np.stack([first, np.exp(1.5 * x**2) * stats.gamma(3).ppf(u[..., 1])], axis=-1)


def kernel_taus(u: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(bandwidths, points), with a normal kernel."""
    signs = np.sign(u[:, None] - u).prod(-1)
    weights = np.exp(-(((POINTS[:, None] - x) / np.reshape(BANDWIDTHS, (-1, 1, 1))) ** 2) / 2)
    return ((weights @ signs) * weights).sum(-1) / (weights.sum(-1) ** 2 - (weights**2).sum(-1))


def _truth(case: Case, rows: int) -> np.ndarray:
    """(3, points): tau, the 90% quantile of the second column if the first is above its 80% one, and a joint chance."""
    rng, found = np.random.default_rng(1), []
    for x in POINTS:
        u = case(x, rows, rng)
        quantile = in_units(np.array([0.5, np.quantile(u[u[:, 0] > 0.8, 1], 0.9)]), x)[1]
        found.append([stats.kendalltau(*u.T).statistic, quantile, (u > [0.9, 0.8]).all(1).mean()])
    return np.transpose(found)


def sample(case: Case, rng: np.random.Generator, n: int = 1000) -> tuple[np.ndarray, np.ndarray]:
    centres = (np.arange(_SLICES) + 0.5) / _SLICES
    u = np.concatenate([case(x, n // _SLICES, rng) for x in centres])
    order = rng.permutation(n)
    return u[order], (np.repeat(centres, n // _SLICES) + rng.uniform(-0.5, 0.5, n) / _SLICES)[order]


def covariates(copulas: Collection, out: Path, quick: bool) -> None:
    count = 1 if quick else 20

    def asked(post: jc.Posterior, x: float) -> np.ndarray:
        at, (above, _), joint = (
            post.at(x=x),
            in_units(np.array([0.8, 0.5]), np.array(x)),
            in_units(np.array([0.9, 0.8]), np.array(x)),
        )
        return np.array([at.kendall_tau(), at.quantile(0.9, of=2, above={1: above}), at.exceedance(*joint)])

    def rows() -> Iterator[list[str]]:
        table = []
        for place, (name, case) in enumerate(list(CASES.items())[: 1 if quick else None]):
            truth, answers, kernels, chances = _truth(case, 2000 if quick else _TRUTH_ROWS), [], [], []
            for seed in range(count):
                u, x = sample(case, np.random.default_rng([place, seed]))
                post = jc.fit(in_units(u, x), covariates={"x": x}, chains=2, draws=100, progress=False)
                answers.append([asked(post, point) for point in POINTS])
                kernels.append(kernel_taus(u, x))
                chances.append(post.probability("dependence varies"))
            estimates, low, high = np.transpose(answers, (3, 0, 2, 1))
            best = np.sqrt(((np.array(kernels) - truth[0]) ** 2).mean((0, 2))).min()
            ratio = np.sqrt(((estimates[:, 0] - truth[0]) ** 2).mean()) / best
            table.append([ratio, *((low <= truth) & (truth <= high)).mean((0, 2))])
            yield [name, *(f"{x:.2f}" for x in (*table[-1], np.mean(np.array(chances) > 0.9)))]
        yield ["**mean**", *(f"{x:.2f}" for x in np.mean(table, axis=0)), ""]

    header = (
        "copula",
        "error of tau(x) over the kernel's",
        "tau",
        "conditional quantile",
        "joint exceedance",
        "P(varies) > 0.9",
    )
    print_table(f"With a covariate, {count} samples of 1,000 rows each", header, rows())


def steadiness(copulas: Collection, out: Path, quick: bool) -> None:
    """False alarms: that the dependence varies where only the margins do, and of a trend in a stationary series."""
    count, short = 2 if quick else 100, {"chains": 1, "draws": 20, "progress": False}

    def varies(seed: int) -> bool:
        member = (Gaussian(0.6), Gumbel(1.6), Clayton(2.0), Student(0.4, 4), Tawn(3, 0.6, 1.0))[seed % 5]
        u, x = sample(_family(lambda x: member), np.random.default_rng([99, seed]))
        return jc.fit(in_units(u, x), covariates={"x": x}, **short).probability("dependence varies") > 0.9  # type: ignore[arg-type]

    def warns(rows: np.ndarray) -> bool:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            jc.fit_margin(rows, serial=True, chains=1, draws=1)
        return any("trend" in str(one.message) for one in said)

    def series(n: int, memory: float, rise: float) -> float:
        noises = np.random.default_rng(n).normal(size=(10 * count, n + 100))
        rows = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noises)[:, 100:] + np.linspace(0, rise, n)
        return float(np.mean(list(map(warns, rows))))

    rows = [["only the margins move: P(dependence varies) > 0.9", f"{np.mean(list(map(varies, range(count)))):.3f}"]]
    for n, memory, rise in (
        (60, 0, 0),
        (1000, 0, 0),
        (1000, 0.7, 0),
        (1000, 0.95, 0),
        (60, 0, 2),
        (1000, 0, 0.5),
        (1000, 0.7, 1.5),
    ):
        label = f"{n:,} rows, autocorrelation {memory:g}, " + (f"rising by {rise:g} sd" if rise else "stationary")
        rows.append([f"{label}: a trend is reported", f"{series(n, memory, rise):.3f}"])
    print_table(f"Alarms, of {count} fits and {10 * count:,} series", ("case", "share"), rows)


LIVES = stats.weibull_min(2, scale=10), stats.gamma(3, scale=3)
TRUNCATED = {
    "Clayton, one entry": (Clayton(2.0), True, None),
    "Gumbel, an entry each": (Gumbel(1.8), False, None),
    "Frank, one entry, censored": (Frank(5.0), True, 8.0),
    "Gaussian, negative": (Gaussian(-0.4), True, None),
    "Tawn, an entry each, censored": (Tawn(3.0, 0.6, 1.0), False, 10.0),
}


def late_entries(
    copula: jc.Copula, shared: bool, watched: float | None, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Lives that outlast an entry from 0 to 10, and the arguments of `fit` that describe them."""
    u = copula.sample(10 * n, rng)
    lives = np.column_stack([one.ppf(own) for one, own in zip(LIVES, u.T, strict=True)])
    entries = np.broadcast_to(rng.uniform(0, 10, (10 * n, 1 if shared else 2)), lives.shape)
    seen = np.flatnonzero((lives > entries).all(1))[:n]
    lives, entries, ends = lives[seen], entries[seen], entries[seen] + (watched or np.inf)
    return np.minimum(lives, ends), {"truncated": entries, "censored": lives > ends}


def truncation(copulas: Collection, out: Path, quick: bool) -> None:
    count = 1 if quick else 30

    def rows() -> Iterator[list[str]]:
        table = []
        for place, (name, (copula, shared, watched)) in enumerate(list(TRUNCATED.items())[: 1 if quick else None]):
            x, y = (one.ppf([0.25, 0.5, 0.7]) for one in LIVES)
            truth = copula.kendall_tau(), 0.25, LIVES[1].ppf(copula.hinv1([0.5, 0.5])), copula.cdf([0.7, 0.5]) - 0.2
            answers = []
            for seed in range(count):
                lives, about = late_entries(copula, shared, watched, 1000, np.random.default_rng([place, seed]))
                post = jc.fit(lives, **about, chains=2, draws=150, progress=False)  # type: ignore[arg-type]
                early, median = post.exceedance({1: x[0]}, side="lower"), post.quantile(0.5, of=2, given={1: x[1]})
                answers.append([post.kendall_tau(), early, median, post.exceedance(x[2], y[1])])
            estimates, low, high = np.array(answers).transpose(2, 0, 1)
            table.append(((low <= truth) & (truth <= high)).mean(0))
            yield [name, *(f"{x:.2f}" for x in table[-1]), f"{estimates[:, 0].mean() - truth[0]:+.3f}"]
        yield ["**mean**", *(f"{x:.2f}" for x in np.mean(table, axis=0)), ""]

    header = "case", "tau", "an early failure", "conditional median", "joint exceedance", "bias of tau"
    print_table(f"Coverage under truncation, {count} samples of 1,000 rows each", header, rows())
