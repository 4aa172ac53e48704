"""How often the intervals of answers beyond the data hold the truth, with `tails=`."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

import jaxcopula as jc
from experiments.accuracy.coverage import SHORT_RUN, samples
from experiments.accuracy.models import TUNING, Collection
from experiments.report import print_table
from jaxcopula.families import BB1, Gaussian, Gumbel, Joe, Student

COLUMNS = "100-year level, first", "second", "joint return period", "99.5% quantile of the sum"
TRUTH_ROWS = 4_000_000  # leaves the true quantile of the sum under 1% out


class Case(NamedTuple):
    tails: str
    n: int
    per_year: int
    copula: jc.Copula
    first: rv_frozen
    second: rv_frozen


def _maxima(copula: jc.Copula, first: float, second: float) -> Case:
    """With these shapes; SciPy's have the other sign."""
    return Case("gev", 50, 1, copula, stats.genextreme(-first, 10, 2), stats.genextreme(-second, 20, 3))


CASES = {
    "maxima, shapes 0.2 and 0.1": _maxima(Gumbel(1.7), 0.2, 0.1),
    "maxima, shapes 0 and 0.1": _maxima(Gaussian(0.55), 0.0, 0.1),
    "maxima, shapes -0.2 and -0.1": _maxima(Gumbel(2.4), -0.2, -0.1),
    "heavy: Pareto 0.5 and 0.3": Case(
        "pareto", 1000, 10, Gumbel(1.7), stats.genpareto(0.5), stats.genpareto(0.3, 0, 2)
    ),
    "heavy: Student 3 and 5": Case("pareto", 1000, 10, Student(0.6, 3), stats.t(3), stats.t(5)),
    "light: exponential, beta": Case("pareto", 1000, 10, Joe(2.2), stats.expon(), stats.beta(2, 4, 0, 8)),
    "approximate: lognormal, gamma": Case("pareto", 1000, 10, BB1(0.6, 1.6), stats.lognorm(0.8), stats.gamma(2)),
    "approximate: normal, Weibull": Case("pareto", 1000, 10, Gaussian(0.55), stats.norm(), stats.weibull_min(1.5)),
}

TUNING_CASES = {
    "maxima, shapes 0.1 and 0.3": _maxima(Gumbel(2.0), 0.1, 0.3),
    "maxima, shapes -0.1 and 0.05": _maxima(Joe(1.8), -0.1, 0.05),
    "maxima, shapes 0.15 and -0.15": _maxima(Gaussian(0.4), 0.15, -0.15),
    "heavy: Pareto 0.2 and 0.6": Case("pareto", 1000, 10, Joe(2.0), stats.genpareto(0.2), stats.genpareto(0.6)),
    "approximate: Frechet, logistic": Case("pareto", 1000, 10, Gumbel(2.0), stats.invweibull(3), stats.logistic()),
    "approximate: Gumbel, chi": Case("pareto", 1000, 10, Student(0.5, 4), stats.gumbel_r(), stats.chi(3)),
}


def extremes(copulas: Collection, out: Path, quick: bool) -> None:
    count = 2 if quick else 60

    def rows() -> Iterator[list[str]]:
        shares = []
        for name, case in (TUNING_CASES if copulas is TUNING else CASES).items():
            shares.append(covered(name, case, count))
            yield [name, f"{case.n:,}", *(f"{share:.2f}" for share in shares[-1])]
        yield ["**mean**", "", *(f"{share:.2f}" for share in np.mean(shares, axis=0))]

    header = "margins", "n", *COLUMNS
    print_table(f"Coverage beyond the data, {count} samples each", header, rows())


def covered(name: str, case: Case, count: int) -> np.ndarray:
    def in_units(u: np.ndarray) -> np.ndarray:
        return np.column_stack([case.first.ppf(u[:, 0]), case.second.ppf(u[:, 1])])

    century, joint = 1 - 1 / (100 * case.per_year), 1 - 1 / (50 * case.per_year)
    levels, (x, y) = in_units(np.array([[century] * 2, [joint] * 2]))
    period = 1 / (case.per_year * (1 - joint) * case.copula.upper_tail_concentration(joint))
    total = np.quantile(in_units(case.copula.sample(TRUTH_ROWS if count > 2 else 1000)).sum(1), 0.995)

    datasets = [in_units(u) for u in samples(name, case.copula, case.n, count)]
    fits = jc.fit_many(datasets, tails=case.tails, per_year=case.per_year, **SHORT_RUN)

    def asked(post: jc.Posterior) -> tuple[jc.Answer, ...]:
        return *(post.return_level(100, of) for of in (1, 2)), post.return_period(x, y), post.quantile(0.995, np.add)

    answers = zip(fits.map(asked), [*levels, period, total], strict=True)
    return np.array([np.mean((low <= truth) & (truth <= high)) for (_, low, high), truth in answers])
