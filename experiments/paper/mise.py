"""Figures 4 to 6: the MISE of five estimators against the parameter of six families."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import jaxcopula as jc
from experiments.paper.output import Request, panels
from jaxcopula.families import Clayton, Frank, Gaussian, GaussianCross, GaussianDiamond, Gumbel

FAMILIES: dict[str, Any] = {
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
    "gaussian": Gaussian,
    "cross": GaussianCross,
    "diamond": GaussianDiamond,
}
RANGES = {
    name: [family.from_tau(tau).theta for tau in (0, 2 / 3)] if name not in ("cross", "diamond") else [0, 1]
    for name, family in FAMILIES.items()
}
UNKNOWN_MARGINS = stats.t(7), stats.chi2(4)
STYLES: dict[str, dict[str, Any]] = {
    "jeffreys": {"label": "Bayes, Jeffreys prior", "color": "k", "linestyle": "-", "linewidth": 2.4},
    "uniform": {"label": "Bayes, uniform prior", "color": "C0", "linestyle": "--"},
    "mle": {"label": "MLE", "color": "C2", "linestyle": "-."},
    "deheuvels": {"label": "Deheuvels", "color": "C3", "linestyle": ":"},
    "kernel": {"label": "Gaussian kernel", "color": "C1", "linestyle": "-", "linewidth": 0.9},
}


def estimators(kernel: str = "auto", **settings: Any) -> dict[str, Any]:
    """The paper's five, with `settings` for the two Bayes ones."""
    # Independent proposals forget the start at the first acceptance; errors.py measures what so short a warm-up costs.
    settings |= {"warmup": 10, "draws": 20} if kernel == "auto" else {"kernel": kernel}
    return {name: jc.study.Bayes(name, **settings) if name in ("jeffreys", "uniform") else name for name in STYLES}


def parameter_grids(points: int, ranges: dict[str, Any] = RANGES) -> dict[str, Any]:
    """Each family with equally spaced parameters."""
    return {name: (FAMILIES[name], np.linspace(low, high, points).round(10)) for name, (low, high) in ranges.items()}


def known_margins(n: int, request: Request) -> Figure:
    return _figure(request, RANGES, [n], "known", "known margins")


def unknown_margins(request: Request) -> Figure:
    ranges = dict.fromkeys(list(FAMILIES)[3:], (0, 1))
    return _figure(request, ranges, [30, 100], UNKNOWN_MARGINS, "unknown t(7) and χ²(4) margins")


def _figure(request: Request, ranges: dict[str, Any], sizes: Sequence[int], margins: Any, heading: str) -> Figure:
    points, replicates, settings = (3, 41, {"noise": 0.05}) if request.quick else (11, 1000, {})
    table = jc.mise_study(
        parameter_grids(points, ranges),
        sizes,
        estimators(kernel=request.kernel, **settings),
        margins=margins,
        replicates=replicates,
        checkpoint=request.stem.parent / "checkpoints",
    )
    table.to_csv(request.stem.with_suffix(".csv"))
    pairs = [(name, n) for name in ranges for n in sizes]
    titles = [f"Family {list(FAMILIES).index(name) + 1}, {name.capitalize()}, n = {n}" for name, n in pairs]
    figure, axes = panels(f"MISE with {heading}: {replicates:,} samples, bands of ± 2 standard errors", titles)
    for axis, (name, n) in zip(axes, pairs, strict=True):
        for estimator, style in STYLES.items():
            theta, mise, se = map(
                table.select(model=name, n=n, estimator=estimator).column, ("parameter", "mise", "se")
            )
            axis.fill_between(theta, mise - 2 * se, mise + 2 * se, color=style["color"], alpha=0.18, linewidth=0)
            axis.plot(theta, mise, **style)
        axis.set(xlabel="θ", ylabel="MISE", xlim=ranges[name], ylim=(0, None))
        axis.ticklabel_format(axis="y", style="sci", scilimits=(0, 0))
    figure.legend(handles=axes[0].get_lines(), loc="outside lower center", ncols=len(STYLES), frameon=False)
    return figure
