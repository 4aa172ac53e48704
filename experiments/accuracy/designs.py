"""Coverage with rows that are serially dependent, censored, or sampled with unequal chances."""

import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special, stats

import jaxcopula as jc
from experiments.accuracy.coverage import SHORT_RUN
from experiments.accuracy.models import TUNING, Collection
from experiments.report import print_table
from jaxcopula.families import BB1, Clayton, Frank, Gaussian, Gumbel, Joe, Rotated, Student

Rng = np.random.Generator
Sample = tuple[np.ndarray, dict[str, Any]]  # rows with uniform margins, and the arguments that describe them


class Case(NamedTuple):
    copula: jc.Copula
    n: int
    make: Callable[[Any, int, Rng], Sample]
    threshold: float = 0.9  # of the joint exceedance, for both columns


def _autoregression(phi: float, shape: tuple[int, ...], rng: Rng) -> np.ndarray:
    """Standard normal, and stationary from its start."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise, axis=0)


def persistent(phi: float, copula: jc.Copula, n: int, rng: Rng) -> Sample:
    """The first column, and the second's place given the first, each follow an autoregression."""
    u = special.ndtr(_autoregression(phi, (n, 2), rng))
    return np.column_stack([u[:, 0], copula.hinv1(u)]), {"serial": True}


def volatile(phi: float, copula: Student, n: int, rng: Rng) -> Sample:
    """Uncorrelated returns, whose common volatility follows an autoregression."""
    variance = copula.df / stats.chi2(copula.df).ppf(special.ndtr(_autoregression(phi, (n, 1), rng)))
    shocks = special.ndtri(Gaussian(copula.theta).sample(n, rng))
    return special.stdtr(copula.df, np.sqrt(variance) * shocks), {"serial": True}


def censored(kind: str, share: float, copula: jc.Copula, n: int, rng: Rng) -> Sample:
    """That share of each column: by its own time, by one time for both, at a fixed limit, or from both sides."""
    u = copula.sample(n, rng)
    uniform = rng.random((n, 1 if kind == "common" else 2))
    lower, upper = 0 * u, np.full_like(u, 1 - share) if kind == "limit" else 1 - uniform ** (1 / share - 1)
    if kind == "both sides":
        lower, upper = share * uniform, 1 - share * rng.random((n, 2))
    flags = 1 * (u > upper) - (u < lower)
    return np.where(flags > 0, upper, np.maximum(u, lower)), {"censored": flags}


def surveyed(chance: Callable[..., np.ndarray], copula: jc.Copula, n: int, rng: Rng) -> Sample:
    u = copula.sample(30 * n, rng)
    u = u[rng.random(len(u)) < chance(*u.T)][:n]
    return u, {"weights": 1 / chance(*u.T)}


def _by_sum(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return 0.1 + 0.9 * special.expit(5 * (u + v - 1.2))


def _by_gap(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return 0.15 + 0.85 * np.abs(u - v)


def _by_strata(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.where((u > 0.5) == (v > 0.5), 0.8, 0.2)


def _by_product(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return 0.15 + 0.85 * (1 - u) * (1 - v)


CASES = {
    "autoregression 0.4, Frank(5)": Case(Frank(5.0), 500, partial(persistent, 0.4)),
    "autoregression 0.8, Gaussian(0.6)": Case(Gaussian(0.6), 500, partial(persistent, 0.8)),
    "autoregression 0.8, Gumbel(1.7)": Case(Gumbel(1.7), 1000, partial(persistent, 0.8)),
    "volatility 0.95, Student(0.6, 3)": Case(Student(0.6, 3), 1000, partial(volatile, 0.95)),
    "20% at a limit, Gumbel(1.7)": Case(Gumbel(1.7), 300, partial(censored, "limit", 0.2), 0.7),
    "40%, own times, BB1(0.6, 1.6)": Case(BB1(0.6, 1.6), 300, partial(censored, "own", 0.4), 0.6),
    "40%, both sides, Frank(5)": Case(Frank(5.0), 300, partial(censored, "both sides", 0.4), 0.6),
    "60%, one time, Clayton(1.3) 180": Case(Rotated(Clayton(1.3), 180), 300, partial(censored, "common", 0.6), 0.4),
    "weights by both halves, Gaussian(0.55)": Case(Gaussian(0.55), 500, partial(surveyed, _by_strata)),
    "weights by the product, Joe(2.2)": Case(Joe(2.2), 500, partial(surveyed, _by_product)),
}
TAIL_CASES = {
    "autoregression 0.8": partial(persistent, 0.8),
    "3% at a limit": partial(censored, "limit", 0.03),
    "weights by the product": partial(surveyed, _by_product),
}
TUNING_CASES = {
    "autoregression 0.75, Clayton(1)": Case(Clayton(1.0), 400, partial(persistent, 0.75)),
    "autoregression 0.85, Gaussian(0.3)": Case(Gaussian(0.3), 600, partial(persistent, 0.85)),
    "volatility 0.97, Student(0.5, 4)": Case(Student(0.5, 4), 800, partial(volatile, 0.97)),
    "50% at a limit, Frank(4)": Case(Frank(4.0), 240, partial(censored, "limit", 0.5), 0.4),
    "30%, one time, Gumbel(2)": Case(Gumbel(2.0), 240, partial(censored, "common", 0.3), 0.6),
    "60%, own times, Gaussian(0.7)": Case(Gaussian(0.7), 240, partial(censored, "own", 0.6), 0.4),
    "weights by the sum, Gumbel(2)": Case(Gumbel(2.0), 400, partial(surveyed, _by_sum)),
    "weights by the gap, Frank(4)": Case(Frank(4.0), 400, partial(surveyed, _by_gap)),
}


def designs(copulas: Collection, out: Path, quick: bool) -> None:
    count, cases = 2 if quick else 60, TUNING_CASES if copulas is TUNING else CASES
    rows = ([name, f"{case.n:,}", *(f"{x:.2f}" for x in covered(name, case, count))] for name, case in cases.items())
    print_table(f"Coverage with a design, {count} samples each", ("rows", "n", "tau", "joint exceedance"), rows)


def _samples(name: str, case: Case, count: int) -> tuple[np.ndarray, dict[str, Any]]:
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    tables, described = zip(*(case.make(case.copula, case.n, rng) for _ in range(count)), strict=True)
    arguments: dict[str, Any] = {key: key == "serial" or [one[key] for one in described] for key in described[0]}
    return np.array(tables), arguments


def covered(name: str, case: Case, count: int) -> np.ndarray:
    tables, arguments = _samples(name, case, count)
    q = case.threshold
    truths = case.copula.kendall_tau(), 1 - 2 * q + case.copula.cdf([q, q])

    def one(post: jc.Posterior) -> list[bool]:
        intervals = post.interval("kendall_tau"), post.exceedance(q, q)[1:]
        return [bool(low <= truth <= high) for (low, high), truth in zip(intervals, truths, strict=True)]

    return np.mean([one(post) for post in jc.fit_many(tables, **arguments, **SHORT_RUN)], axis=0)


def design_tails(copulas: Collection, out: Path, quick: bool) -> None:
    """The same with Pareto tails, for answers beyond the data."""
    count, margin, rarity = 2 if quick else 100, stats.genpareto(0.2), 1e-3

    def row(name: str, case: Case) -> list[str]:
        tables, arguments = _samples(name, case, count)
        level, joint = margin.isf(rarity), rarity * case.copula.upper_tail_concentration(1 - rarity)
        inside = []
        for post in jc.fit_many(margin.ppf(tables), tails=jc.Pareto(lower=False), **arguments, **SHORT_RUN):
            answers = (post.quantile(1 - rarity, of=1), level), (post.exceedance(level, level), joint)
            inside.append([answer.low <= truth <= answer.high for answer, truth in answers])
        return [name, *(f"{share:.2f}" for share in np.mean(inside, axis=0))]

    rows = (row(name, Case(Gumbel(1.7), 1000, make)) for name, make in TAIL_CASES.items())
    print_table(f"Coverage beyond the data, {count} samples each", ("rows", "99.9% quantile", "both above it"), rows)


def order(copulas: Collection, out: Path, quick: bool) -> None:
    """What `serial=True` costs independent rows, and how often a fit without it warns."""
    count, copula, rng = 2 if quick else 40, Gumbel(1.7), np.random.default_rng(1)

    def widths(tables: np.ndarray, serial: bool) -> np.ndarray:
        fits = jc.fit_many(tables, serial=serial, **SHORT_RUN)
        return np.array([np.diff([post.interval("kendall_tau"), post.exceedance(0.8, 0.8)[1:]])[:, 0] for post in fits])

    def warned(phi: float, n: int) -> str:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            for _ in range(10 * count):
                jc.fit(persistent(phi, copula, n, rng)[0], "uniform", m=2, chains=1, draws=4)
        return f"{sum('serial=True' in str(one.message) for one in said) / (10 * count):.1%}"

    def rows() -> Iterator[list[object]]:
        for n in (100, 500):
            tables = copula.sample(count * n, rng).reshape(count, n, 2)
            yield [n, *map(float, (widths(tables, True) / widths(tables, False)).mean(0)), warned(0, n), warned(0.6, n)]

    header = "n", "widening, tau", "widening, exceedance", "warns, independent", "warns, autocorrelation 0.6"
    print_table(f"Independent rows, {count} samples for the widths and {10 * count} for the warning", header, rows())
