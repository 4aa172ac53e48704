"""Figures 1 and 2: the two priors at m = 4, from parallel runs of the paper's sampler."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

import jaxcopula as jc
from experiments.paper.output import Request, panels, write_table

M = 4
PRIORS = {"uniform": "Uniform prior", "jeffreys": "Jeffreys prior"}


@cache
def radii(prior: str, quick: bool) -> np.ndarray:
    """The distance from the centre of the polytope, (runs, iterations)."""
    chains, draws = (100, 2000) if quick else (1000, 20_000)
    prior_draws = jc.sample_prior(
        M,
        prior,
        kernel="helmert",
        chains=chains,
        draws=draws,
        warmup=1000,
        thin=1,
        keep_draws=False,
        statistic=jc.polytope.radius,
        keep_statistic=True,
    )
    return np.asarray(prior_draws.statistic_draws)


def ball_probability(request: Request) -> Figure:
    figure, axes = panels(f"Probability of the largest ball in the polytope, m = {M}", list(PRIORS.values()))
    rows: list[tuple[object, ...]] = []
    for axis, prior in zip(axes, PRIORS, strict=True):
        inside = radii(prior, request.quick) <= jc.polytope.inscribed_radius(M)
        runs, length = inside.shape
        iterations = np.arange(1, 201) * (length // 200)
        running = inside.reshape(runs, len(iterations), -1).sum(-1).cumsum(1) / iterations[None, :]
        mean, low, high = running.mean(0), running.min(0), running.max(0)
        se = running.std(0, ddof=1) / np.sqrt(runs)
        rows += [(prior, *row) for row in zip(iterations, mean, se, low, high, strict=True)]
        axis.fill_between(iterations, low, high, color="0.85", label=f"range of {runs:,} runs")
        axis.plot(iterations, mean, "k", label=f"their mean, ending at {mean[-1]:.3g}")
        if prior == "uniform":
            exact = jc.polytope.ball_probability(M)
            axis.axhline(exact, color="C3", linestyle="--", linewidth=1, label=f"exact, {exact:.5g}")
        axis.set(xlabel="iteration", ylabel="running estimate", xlim=(0, length), ylim=(0, 2.5 * high[-1] or None))
        axis.legend()
    write_table(request.stem.with_suffix(".csv"), ("prior", "iteration", "mean", "se", "lowest", "highest"), rows)
    return figure


def radius(request: Request) -> Figure:
    titles = [f"{name}: {part}" for name in PRIORS.values() for part in ("one run", "density up to the 95% quantile")]
    figure, axes = panels(f"Distance from the centre of the polytope, m = {M}", titles)
    rows: list[tuple[object, ...]] = []
    for trace, density, prior in zip(axes[::2], axes[1::2], PRIORS, strict=True):
        draws = radii(prior, request.quick)
        mean, top = draws.mean(), np.quantile(draws, 0.95)
        points = np.linspace(0, top, 101)
        heights = gaussian_kde(draws[:, ::100].ravel())(points)
        rows += [(prior, mean, top, *row) for row in zip(points, heights, strict=True)]
        trace.plot(draws[0, :2000], "k", linewidth=0.4)
        trace.set(xlabel="iteration", ylabel="radius", ylim=(0, np.sqrt(M - 1)))
        density.plot(points, heights, "k")
        density.axvline(jc.polytope.inscribed_radius(M), color="0.5", linestyle=":", label="largest ball")
        density.axvline(mean, color="0.5", linestyle="--", label=f"mean, {mean:.3f}")
        density.set(xlabel="radius", ylabel="density", xlim=(0, top), ylim=(0, None))
        density.legend(loc="upper left")
    write_table(request.stem.with_suffix(".csv"), ("prior", "mean_radius", "quantile_95", "radius", "density"), rows)
    return figure
