"""How often warnings fire on clean samples."""

import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

import jaxcopula as jc
from experiments.accuracy.constructions import Truth
from experiments.accuracy.mechanisms import Mechanism
from experiments.accuracy.models import Collection
from experiments.report import print_table

CLEAN_COLUMNS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "Cauchy, whole numbers": lambda rng, n: rng.standard_cauchy(n).round(),
    "Student 2, one decimal": lambda rng, n: (3 * rng.standard_t(2, n)).round(1),
    "Pareto 0.7, whole numbers": lambda rng, n: rng.pareto(0.7, n).round(),
    "lognormal, whole numbers": lambda rng, n: rng.lognormal(2, 1.2, n).round(),
    "normal, whole numbers": lambda rng, n: rng.normal(8, 5, n).round(),
    "rain, 70% zeros": lambda rng, n: (rng.gamma(0.7, 12, n) * (rng.random(n) < 0.3)).round(1),
    "counts, 90% zeros": lambda rng, n: 1.0 * rng.poisson(5, n) * (rng.random(n) < 0.1),
    "losses, limit 1,000,000": lambda rng, n: np.minimum(rng.lognormal(11, 2, n).round(), 1e6),
    "losses, limit 99,999": lambda rng, n: np.minimum(rng.lognormal(9, 1.5, n).round(), 99_999),
    "ratings, 1 to 9": lambda rng, n: np.clip(rng.normal(6, 3, n).round(), 1, 9),
    "scores, 0 to 99": lambda rng, n: np.clip(rng.normal(75, 20, n).round(), 0, 99),
    "scale, -1 to 3": lambda rng, n: 1.0 * rng.integers(-1, 4, n),
}
KNOWN_MARGINS = {
    "Cauchy": (stats.cauchy(), 12),
    "Pareto 0.7": (stats.pareto(0.7), 12),
    "normal, one decimal": (stats.norm(), 1),
    "exponential, two decimals": (stats.expon(), 2),
}
SIZES = 20, 100, 1000
SHARES = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])


def alarms(copulas: Collection, out: Path, quick: bool) -> None:
    count, rng = 2 if quick else 2000, np.random.default_rng(22)

    def share(check: Callable[[int], object], n: int) -> str:
        fired = 0
        for _ in range(count):
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                try:
                    check(n)
                except ValueError as error:
                    if "constant" not in str(error):
                        raise
            fired += bool(said)
        return f"{fired / count:.2%}"

    def codes(name: str) -> Callable[[int], object]:
        return lambda n: jc.cell_counts(np.column_stack([CLEAN_COLUMNS[name](rng, n) for _ in "xy"]))

    def known(name: str) -> Callable[[int], object]:
        margin, decimals = KNOWN_MARGINS[name]
        return lambda n: jc.cell_counts(margin.rvs((n, 2), rng).round(decimals), margins=(margin, margin))

    checks = {f"codes: {name}": codes(name) for name in CLEAN_COLUMNS}
    checks |= {f"known margins: {name}": known(name) for name in KNOWN_MARGINS}
    rows = ([name, *(share(check, n) for n in SIZES)] for name, check in checks.items())
    print_table(f"False alarms, {count:,} samples each", ("both columns", *(f"n = {n:,}" for n in SIZES)), rows)


def contradictions(copulas: Collection, out: Path, quick: bool) -> None:
    """Default fits of clean rows: those that warn as they are made, and those whose rows contradict an answer."""
    count, rng = 1 if quick else 5, np.random.default_rng(25)
    sources: dict[str, list[Mechanism]] = {
        "textbook copulas": [_as_mechanism(copula) for copula in copulas.families.values()],
        "mechanisms": copulas.mechanisms,
    }

    def row(n: int, name: str) -> list[object]:
        samples = [source(n, rng) for source in sources[name][: 1 if quick else None] for _ in range(count)]
        return [name, n, len(samples), *np.sum([_warned(rows) for rows in samples], axis=0).tolist()]

    cases = product((100,) if quick else (100, 1000, 10_000), sources)
    print_table("Warnings", ("rows", "n", "fits", "warn in fitting", "contradicted"), (row(*case) for case in cases))


def _as_mechanism(copula: Truth) -> Mechanism:
    return lambda n, rng: copula.sample(n, int(rng.integers(2**31)))


def _warned(rows: np.ndarray) -> tuple[bool, bool]:
    """The questions are a grid of exceedances toward each corner, and some conditional quantiles."""
    x, y = np.quantile(rows, SHARES, axis=0).T
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        post = jc.fit(rows, progress=False)
        in_fitting = bool(said)
        for sides in product(("lower", "upper"), repeat=2):
            post.exceedance(x[:, None], y, side=sides)
        post.quantile(SHARES[1:-2], 2, above={1: x[-3]})
    return in_fitting, any("the rows contradict" in str(one.message) for one in said)
