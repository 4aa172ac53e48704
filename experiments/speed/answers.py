"""The time from rows to an answer, beside that of pyvinecopulib's default fit of the same rows."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import jaxcopula as jc
from experiments.accuracy import peers
from experiments.report import print_table
from experiments.speed import vines
from experiments.speed.measure import best_time, in_turns, peak_megabytes
from experiments.speed.processes import in_fresh_process
from jaxcopula.families import Frank, Gaussian, GaussianCross, Gumbel, Student

COPULAS = Gaussian(0.5), Student(0.6, 4), Frank(5), Gumbel(2), GaussianCross(0.8)
Work = Callable[[], object]


def asked(fit: jc.Posterior | jc.PosteriorBatch) -> object:
    return fit.interval("kendall_tau"), fit.exceedance(0.9, 0.9)


def designed(rows: np.ndarray) -> object:
    post = jc.fit(rows, tails="pareto", per_year=10)
    return post.isoline(100), post.design_event(100)


def small_samples(count: int) -> list[np.ndarray]:
    return [COPULAS[seed % len(COPULAS)].sample(100, seed) for seed in range(count)]


def rolling_windows(count: int) -> list[np.ndarray]:
    """Of two correlated returns, a month apart."""
    returns = vines.returns(2)
    return [returns[start : start + 250] for start in range(0, 21 * count, 21)]


def values_at_risk(windows: list[np.ndarray]) -> object:
    return jc.fit_many(windows, tails="pareto", progress=False).quantile(0.99, lambda x, y: x + y)


def answers(quick: bool) -> None:
    def jobs() -> Iterator[tuple[str, Work, Work, int]]:
        rows = [copula.sample(1000) for copula in COPULAS[: 1 if quick else None]]
        yield "1,000 rows: tau's interval and a joint exceedance", *_each(rows, lambda one: asked(jc.fit(one))), 5
        many = small_samples(4 if quick else 100)
        in_a_batch = _each(many, asked)[0], lambda: asked(jc.fit_many(many, progress=False))
        yield f"the same for {len(many)} data sets of 100 rows", *in_a_batch, 2
        windows = rolling_windows(2 if quick else 32)
        at_risk = _each(windows, asked)[0], lambda: values_at_risk(windows)
        yield f"{len(windows)} rolling windows of 250 rows with Pareto tails: the 99% quantile of the sum", *at_risk, 2
        skewed = [stats.gamma(2).ppf(one) for one in rows[:4]]
        yield "1,000 rows with Pareto tails: an isoline and a design event", *_each(skewed, designed), 3
        table = vines.returns(4 if quick else 16)
        summed = lambda: peers.vine(table), lambda: vines.fit(table).quantile(0.99, lambda rows: rows.sum(1))
        yield f"a vine of {table.shape[1]} columns: the 99% quantile of their sum", *summed, 1

    def row(name: str, peer: Work, ours: Work, rounds: int) -> tuple[object, ...]:
        seconds = in_turns(peer, ours, rounds=1 if quick else rounds)
        return name, *np.median(seconds, axis=0).tolist(), float(np.median(seconds[:, 1] / seconds[:, 0]))

    print_table("From rows to answers", ("job", "peer, s", "ours, s", "ratio"), (row(*job) for job in jobs()))


def _each(samples: list[np.ndarray], work: Callable[..., object]) -> tuple[Work, Work]:
    return lambda: list(map(peers.aic, samples)), lambda: list(map(work, samples))


def first_answers(quick: bool) -> None:
    def row(copula: jc.Copula) -> tuple[object, ...]:
        data = copula.sample(1000)
        works = lambda: peers.aic(data), lambda: jc.fit(data), lambda: asked(jc.fit(data))
        seconds, post = in_turns(*works, rounds=1 if quick else 5), jc.fit(data)
        with tempfile.TemporaryDirectory() as folder:
            post.save(path := Path(folder, "fit"))
            size = path.stat().st_size / 1e6
        ratios = np.median(seconds[:, 1:] / seconds[:, :1], axis=0).tolist()
        return repr(copula), 1000 * float(np.median(seconds[:, 0])), *ratios, size

    header = "copula", "peer, ms", "fit", "fit and two answers", "MB saved"
    print_table("One fit of 1,000 rows, over the peer's time", header, map(row, COPULAS[: 1 if quick else None]))


def effective_draws(quick: bool) -> None:
    """Copies of one data set in a batch have random streams of their own, as other seeds would."""

    def of(rows: np.ndarray) -> tuple[float, float]:
        batch = jc.fit_many([rows] * (2 if quick else 64), progress=False)
        taus = np.array(batch.map(lambda post: post.values("kendall_tau").ravel()))
        ends = np.quantile(taus, [0.05, 0.95], axis=1)
        return float(taus.var() / taus.mean(1).var(ddof=1)), float(np.sqrt(ends.var(1, ddof=1).mean()) / taus.std())

    rows = ((repr(one), *of(one.sample(100)), *of(one.sample(1000))) for one in COPULAS[: 1 if quick else None])
    header = "copula", "effective draws, 100 rows", "error of an interval's end, in sd", "1,000 rows", "error of an end"
    print_table("Monte Carlo error of tau, by its spread over 64 runs", header, rows)


def growth_of_a_batch(counts: tuple[int, ...]) -> list[list[float]]:
    """For each count, the seconds of the fits and of the answers, and the process's peak memory by then."""
    found = []
    for count in (counts[0], *counts):  # the first time compiles
        samples = Gaussian(0.3).sample(100 * count).reshape(count, 100, 2)
        fitting, batch = best_time(lambda: jc.fit_many(samples, progress=False), 1)  # noqa: B023
        found.append([fitting, best_time(lambda: asked(batch), 1)[0], peak_megabytes()])  # noqa: B023
    return found[1:]


def many_answers(quick: bool) -> None:
    counts = (2, 4) if quick else (30, 300)
    rows = ([count, *own] for count, own in zip(counts, in_fresh_process(growth_of_a_batch, counts), strict=True))
    header = "data sets", "fits, s", "answers, s", "peak MB"
    print_table("A batch of default fits of 100 rows", header, rows)
