"""The error of the cdf, with unknown margins, against the peers on the same samples."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxcopula as jc
from experiments.accuracy.models import HELD_OUT
from experiments.accuracy.peers import PEERS
from experiments.paper.mise import FAMILIES, UNKNOWN_MARGINS, parameter_grids
from experiments.report import print_table

REPLICATES = {"paper": {30: 41, 100: 25, 1000: 8}, "held-out": {30: 100, 100: 60, 1000: 30}}


def smooth(data: np.ndarray) -> Any:
    """The default fit with a sixth of its draws. Their extra noise counts against it."""
    return jc.fit(data, chains=1, draws=100, seed=int(abs(data[0, 1]) * 1e6)).copula


def study(models: dict[str, Any], n: int, estimators: dict[str, Any], replicates: int, out: Path, name: str) -> Any:
    table = jc.mise_study(
        models, n, estimators, margins=UNKNOWN_MARGINS, replicates=replicates, grid=16, checkpoint=out / "checkpoints"
    )
    table.to_csv(out / f"{name}-{n}.csv")
    return table


def mise(out: Path, quick: bool) -> None:
    sets = {"paper": parameter_grids(2 if quick else 11), "held-out": HELD_OUT}
    tables = {
        (name, n): study(models, n, {"smooth": smooth, **PEERS}, 2 if quick else replicates, out, name)
        for name, models in sets.items()
        for n, replicates in REPLICATES[name].items()
        if n == 30 or not quick
    }
    header = "models", "n", "samples each", *PEERS, "worst model against constant TLL"
    print_table(
        "MISE of the default fit over each peer's", header, (_summary(*key, one) for key, one in tables.items())
    )
    _figure(tables).savefig(out / "accuracy.png", dpi=100)


def average(out: Path, quick: bool) -> None:
    models = {
        name: (FAMILIES[name], thetas)
        for name, thetas in (("gaussian", (0, 0.5, 0.85)), ("clayton", (2,)), ("cross", (0.9,)))
    }
    size: dict[str, Any] = {"noise": None, "chains": 16, "draws": 25}
    estimators = {
        "m = 6": jc.study.Bayes("jeffreys", **size),
        "average": jc.study.Bayes("jeffreys", m="average", m_max=12, **size),
        "smooth": smooth,
    }
    rows = []
    for n in (30, 100):
        table = study(models, n, estimators, 2 if quick else 41, out, "average")
        errors = table.column("mise").reshape(-1, len(estimators)) * 1e4
        rows += [
            (_label(row), n, *map(float, error))
            for row, error in zip(table.select(estimator="smooth"), errors, strict=True)
        ]
    print_table("MISE times 10,000 under the Jeffreys prior", ("model", "n", *estimators), rows)


def _ratios(table: Any, peer: str) -> tuple[np.ndarray, np.ndarray]:
    """In each model, our MISE over the peer's, and the paired standard error of its logarithm."""
    ours, theirs = (table.select(estimator=name).errors for name in ("smooth", peer))
    relative = ours / ours.mean(1, keepdims=True) - theirs / theirs.mean(1, keepdims=True)
    return ours.mean(1) / theirs.mean(1), relative.std(1, ddof=1) / np.sqrt(ours.shape[1])


def _summary(name: str, n: int, table: Any) -> tuple[object, ...]:
    means = []
    for peer in PEERS:
        ratios, errors = _ratios(table, peer)
        mean = np.exp(np.log(ratios).mean())
        means.append(f"{mean:.2f} ± {mean * np.linalg.norm(errors) / len(errors):.2f}")
    ratios = _ratios(table, "tll constant")[0]
    worst = _label(table.select(estimator="smooth")[int(ratios.argmax())])
    return name, n, table.errors.shape[1], *means, f"{ratios.max():.2f}, {worst}"


def _label(row: Any) -> str:
    return row.model if row.parameter is None else f"{row.model} {row.parameter:.3g}"


def _figure(tables: dict[tuple[str, int], Any]) -> Figure:
    figure = Figure(figsize=(11, 9), layout="constrained")
    figure.suptitle("MISE of the default fit over that of the best peer in each model (below 1 is a win)")
    mosaic: Any = [list(FAMILIES)[:3], list(FAMILIES)[3:], ["held-out"] * 3]
    axes = figure.subplot_mosaic(mosaic, sharey=True)
    for (name, n), table in tables.items():
        ratios, rows = np.max([_ratios(table, peer)[0] for peer in PEERS], axis=0), table.select(estimator="smooth")
        style: dict[str, Any] = {"color": f"C{list(REPLICATES[name]).index(n)}", "label": f"n = {n:,}"}
        if name == "held-out":
            axes[name].plot(rows.column("model"), ratios, "o", **style)
        for family in FAMILIES if name == "paper" else ():
            chosen = rows.column("model") == family
            axes[family].plot(rows.column("parameter")[chosen], ratios[chosen], ".-", **style)
    for name, axis in axes.items():
        axis.set(title=name.capitalize(), yscale="log", xlabel="θ" * (name in FAMILIES))
        axis.set_yticks([0.1, 0.25, 0.5, 1, 2], ["0.1", "0.25", "0.5", "1", "2"])
        axis.tick_params(which="minor", left=False, labelleft=False)
        axis.axhline(1, color="k", linewidth=0.8)
    axes["held-out"].set_xticks(range(len(HELD_OUT)), list(HELD_OUT), rotation=30, ha="right")
    axes["held-out"].legend(ncols=3, loc="lower left")
    return figure
