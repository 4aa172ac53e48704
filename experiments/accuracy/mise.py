"""The error of the cdf, with unknown margins, against the peers on the same samples."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxcopula as jc
from experiments.accuracy.models import Collection
from experiments.accuracy.peers import PEERS
from experiments.paper.mise import FAMILIES, UNKNOWN_MARGINS, parameter_grids
from experiments.report import print_table
from jaxcopula.files import save_figure
from jaxcopula.study import Bayes, MiseTable, Row

Estimators = Mapping[str, str | Bayes | Callable[[np.ndarray], Any]]
RIVALS: Estimators = {**PEERS, "beta": "beta"}
SMOOTH = Bayes("smooth", noise=None)  # a sixth of a default fit's draws, whose extra noise counts against it
REPLICATES = {
    "paper": {30: 20, 100: 15, 1000: 8},
    "textbook families": {30: 25, 100: 25, 1000: 15},
    "no family": {30: 25, 100: 25, 1000: 12},
}


def study(
    models: Mapping[str, Any], n: int, estimators: Estimators, replicates: int, out: Path, name: str
) -> MiseTable:
    table = jc.mise_study(
        models, n, estimators, margins=UNKNOWN_MARGINS, replicates=replicates, grid=16, checkpoint=out / "checkpoints"
    )
    table.to_csv(out / f"{name.replace(' ', '-')}-{n}.csv")
    return table


def mise(copulas: Collection, out: Path, quick: bool) -> None:
    sets: dict[str, Mapping[str, Any]] = {
        "paper": parameter_grids(2 if quick else 6),
        "textbook families": copulas.families,
        "no family": copulas.no_family,
    }
    tables = {
        (name, n): study(models, n, {"smooth": SMOOTH, **RIVALS}, 2 if quick else replicates, out, name)
        for name, models in sets.items()
        for n, replicates in REPLICATES[name].items()
        if n == 30 or not quick
    }
    header = "models", "n", "samples each", *RIVALS, "best in each model", "worst model"
    rows = (_summary(*key, table) for key, table in tables.items())
    print_table("MISE of the default fit over each peer's", header, rows)
    save_figure(_figure(tables), out / "accuracy.png", dpi=100)


def average(copulas: Collection, out: Path, quick: bool) -> None:
    models = {
        name: (FAMILIES[name], thetas)
        for name, thetas in (("gaussian", (0, 0.5, 0.85)), ("clayton", (2,)), ("cross", (0.9,)))
    }
    size: dict[str, Any] = {"noise": None, "chains": 16, "draws": 25}
    estimators: Estimators = {
        "m = 6": jc.study.Bayes("jeffreys", **size),
        "average": jc.study.Bayes("jeffreys", m="average", m_max=12, **size),
        "aic": PEERS["aic"],
    }
    rows = []
    for n in (30, 100):
        table = study(models, n, estimators, 2 if quick else 41, out, "average")
        errors = table.column("mise").reshape(-1, len(estimators)) * 1e4
        rows += [
            (_label(row), n, *map(float, error))
            for row, error in zip(table.select(estimator="aic"), errors, strict=True)
        ]
    print_table("MISE times 10,000 under the Jeffreys prior", ("model", "n", *estimators), rows)


def _ratios(table: MiseTable, peer: str) -> tuple[np.ndarray, np.ndarray]:
    """In each model, our MISE over the peer's, and the paired standard error of its logarithm."""
    ours, theirs = (table.select(estimator=name).errors for name in ("smooth", peer))
    relative = ours / ours.mean(1, keepdims=True) - theirs / theirs.mean(1, keepdims=True)
    return ours.mean(1) / theirs.mean(1), relative.std(1, ddof=1) / np.sqrt(ours.shape[1])


def _against_the_best(table: MiseTable) -> np.ndarray:
    return np.max([_ratios(table, peer)[0] for peer in RIVALS], axis=0)


def _summary(name: str, n: int, table: MiseTable) -> tuple[object, ...]:
    means = []
    for peer in RIVALS:
        ratios, errors = _ratios(table, peer)
        mean = np.exp(np.log(ratios).mean())
        means.append(f"{mean:.2f} ± {mean * np.linalg.norm(errors) / len(errors):.2f}")
    ratios = _against_the_best(table)
    worst = _label(table.select(estimator="smooth")[int(ratios.argmax())])
    return (
        name,
        n,
        table.errors.shape[1],
        *means,
        f"{np.exp(np.log(ratios).mean()):.2f}",
        f"{ratios.max():.2f}, {worst}",
    )


def _label(row: Row) -> str:
    return row.model if row.parameter is None else f"{row.model} {row.parameter:.3g}"


def _figure(tables: dict[tuple[str, int], MiseTable]) -> Figure:
    """A row for each held-out copula, and a panel for each sample size."""
    sizes = sorted({n for _, n in tables})
    figure = Figure(figsize=(11, 8), layout="constrained")
    figure.suptitle("MISE of the default fit over each of pyvinecopulib's estimators (left of 1 is a win)")
    grid = figure.subplots(2, len(sizes), sharex=True, sharey="row", squeeze=False)
    for name, axes in zip(("textbook families", "no family"), grid, strict=True):
        for n, axis in zip(sizes, axes, strict=True):
            table = tables[name, n]
            for peer, marker in zip(PEERS, "os^", strict=True):
                axis.plot(_ratios(table, peer)[0], table.select(estimator=peer).column("model"), marker, label=peer)
            axis.set(title=f"{name.capitalize()}, n = {n:,}", xscale="log")
            axis.set_xticks([0.1, 0.25, 0.5, 1, 2], ["0.1", "0.25", "0.5", "1", "2"])
            axis.tick_params(which="minor", bottom=False, labelbottom=False)
            axis.axvline(1, color="k", linewidth=0.8)
            axis.grid(axis="y", color="0.92")
        axes[0].invert_yaxis()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
