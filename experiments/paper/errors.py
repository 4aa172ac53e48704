"""Measure the numerical errors of figures 4 to 6 where they are worst: `python -m experiments.paper.errors`.

Each comparison scores the same samples twice, and prints the relative change in the MISE with its standard error.
"""

from typing import Any

from scipy import stats

import jaxcopula as jc
from experiments.paper.mise import FAMILIES, UNKNOWN_MARGINS, estimators

MARGINS = {"known": "known", "unknown": UNKNOWN_MARGINS}


def compare(title: str, parameters: dict[str, list[float]], usual: dict[str, Any], better: dict[str, Any]) -> None:
    models = {name: (FAMILIES[name], values) for name, values in parameters.items()}
    table, reference = (jc.mise_study(models, margins=MARGINS, **settings) for settings in (usual, better))
    print(title)
    for row, other, gaps in zip(table, reference, table.errors - reference.errors, strict=True):
        change = f"{gaps.mean() / other.mise:+.2%} ± {stats.sem(gaps) / other.mise:.2%}"
        print(*row[:5], change, f"(noise {row.noise:.2%} and {other.noise:.2%})" if row.noise else "", flush=True)


def main() -> None:
    fixed = {"estimators": estimators(noise=None)}  # so that both grids see the very same estimates
    extremes = {"gaussian": [0.0, 1.0], "cross": [1.0], "diamond": [1.0]}
    compare("Quadrature: 32 nodes a side against 128", extremes, fixed, fixed | {"grid": 128})
    priors = ("jeffreys", "uniform")
    long = {prior: jc.study.Bayes(prior, noise=None, warmup=300, draws=900) for prior in priors}
    title = "Sampler: the usual runs against two of 900 draws after 300 of warm-up"
    compare(
        title,
        {"gaussian": [0.0, 1.0]},
        {"estimators": {prior: estimators()[prior] for prior in priors}},
        {"estimators": long},
    )


if __name__ == "__main__":
    main()
