"""Bayes estimators in a study, sampled until their Monte Carlo noise is a small part of the MISE."""

import warnings
from collections.abc import Callable
from typing import NamedTuple, Unpack, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core.checks import ConvergenceWarning, ModelWarning, probability, warn
from jaxcopula._core.dispatch import in_default_float, own_settings, repeat_while, xp
from jaxcopula._core.driver import Options
from jaxcopula._core.driver.programs import Spec
from jaxcopula._core.driver.resident import Steps, mean_matrices, resident_spec
from jaxcopula._core.stages import stage
from jaxcopula.data.assumptions import Margins
from jaxcopula.fitting import fit_many, sample_posterior
from jaxcopula.models import checked_model
from jaxcopula.models.base import Request
from jaxcopula.models.options import FitOptions, run_options
from jaxcopula.priors import PriorLike
from jaxcopula.study.batch import ROUNDS, Batch, Judge
from jaxcopula.study.quadrature import squared_distance
from jaxcopula.study.resident import Route

_MOST_GROWTH = 20  # in one round, since a short run says little about the length that is needed
_AIM = 0.85  # of the allowed noise, so that one more round is usually the last
_FIXED = {"keep_draws": False, "progress": False}


Estimate = Callable[[np.ndarray, int], np.ndarray]  # from two seeds and a run length, (2, k, g, g) cdfs


class Goal(NamedTuple):
    noise: float  # the most that is allowed
    unit: int  # the draws of the first round, of which later ones are multiples


class _Runs(NamedTuple):
    rounds: int
    done: int  # draws so far
    wanted: int  # in the next round
    sums: np.ndarray  # (2, k, g, g) each run's cdfs, times its draws
    scores: np.ndarray


class Bayes:
    """The posterior mean under `prior`, as an estimator for `mise_study`.

    Each sample gets two independent runs, whose difference measures the sampler's noise.

    Parameters
    ----------
    prior, m, margins, basis, kernel, **options : as for `fit_many`. `margins` defaults to "uniform" in cells with
        known margins. `chains` (1) and `draws` (50) size each of the first two runs.
    noise : both runs are extended until noise adds at most this fraction to the MISE; None never extends them.

    Examples
    --------
    >>> coarse = jc.study.Bayes("jeffreys", m=2, noise=None)
    >>> jc.mise_study({"frank": jc.families.Frank(2.0)}, 30, {"coarse": coarse}, replicates=4)[0].estimator
    'coarse'
    """

    def __init__(
        self,
        prior: PriorLike | None = None,
        *,
        noise: float | None = 0.008,
        m: int | str | None = None,
        margins: Margins | None = None,
        basis: str | None = None,
        kernel: str = "auto",
        **options: Unpack[FitOptions],
    ) -> None:
        if taken := sorted(options.keys() & {"seed", *_FIXED}):
            raise ValueError(f"the study sets {' and '.join(taken)} itself")
        self.noise = None if noise is None else probability("noise", noise)
        self.margins, self.basis = margins, basis
        given = {name: value for name, value in options.items() if value is not None}
        self.options = cast(FitOptions, {"chains": 1, "draws": 50} | given | _FIXED)
        self.model = checked_model(Request.checked(prior, m, margins, basis, kernel), self.options)

    @property
    def on_device(self) -> bool:
        """Whether its work stays there, as it does under a built-in density prior on fixed counts."""
        return Route.of(self.model, self.options) is not None

    @property
    def is_pure(self) -> bool:
        """Whether `scores` is one pure function."""
        return self.on_device

    def scores(self, batch: Batch) -> np.ndarray:
        goal = Goal(np.inf if self.noise is None else self.noise, cast(int, self.options["draws"]))
        if not self.is_pure:
            with warnings.catch_warnings():
                # Both judge single fits. Here the noise and the bias are measured, over all the replicates.
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.simplefilter("ignore", ModelWarning)
                host = batch.on_host()
                return _extended(self._on_host(batch, host), host.judge, goal)
        m = cast(int, self.model.counted_order)
        [problem] = self.model.pose_counts(np.zeros((1, m, m)))
        options = Options.resolve(self.options, **problem.method.lengths._asdict())
        spec = resident_spec(problem.method.sampler, options, len(batch.samples), m)
        return _resident(spec, batch.counts(m), batch.judge, *jax.device_put((goal, options.warmup, options.thin)))

    def review(self, scores: np.ndarray) -> None:
        if self.noise is not None and (added := float(noise_share(*scores.mean(1).tolist()))) > self.noise:
            warn(
                f"sampler noise still adds {added:.1%} to a MISE after {ROUNDS - 1} extensions of its runs; raise "
                "chains, thin or draws",
                ConvergenceWarning,
            )

    @property
    def _counted(self) -> bool:
        return self.margins is None and bool(self.model.counted_order)

    def _on_host(self, batch: Batch, host: Batch) -> Estimate:
        prior, m, kernel = self.model.prior, self.model.request.m, self.model.request.kernel
        if self._counted:  # stacked counts spare all work per data set
            with own_settings():
                counts = np.asarray(batch.counts(cast(int, self.model.counted_order)))[: len(host.samples)]

        def estimate(seed: np.ndarray, draws: int) -> np.ndarray:
            options = cast(FitOptions, self.options | {"draws": int(draws), "seed": seed})
            if self._counted:
                return host.judge.matrix_cdfs(
                    sample_posterior(counts, prior, kernel=kernel, **run_options(options)).mean
                )
            margins = "uniform" if host.known and self.margins is None else self.margins
            fits = fit_many(
                host.samples, prior, m=m, margins=margins, basis=self.basis, kernel=kernel, serial=False, **options
            )
            return host.judge.grids.cdfs(posterior.copula_draws.body.estimate for posterior in fits)

        return lambda seeds, draws: np.stack([estimate(seed, draws) for seed in seeds])


@stage(0)
def _resident(spec: Spec, counts: np.ndarray, judge: Judge, goal: Goal, warmup: Array, thin: Array) -> np.ndarray:
    def estimate(seeds: np.ndarray, draws: int) -> np.ndarray:
        def one_run(seed: Array) -> np.ndarray:
            means = mean_matrices(
                spec, jnp.asarray(counts), jnp.asarray(judge.used), Steps(seed, warmup, jnp.asarray(draws), thin)
            )
            return judge.matrix_cdfs(in_default_float(means))

        return lax.map(one_run, seeds)

    return _extended(estimate, judge, goal)


def _extended(estimate: Estimate, judge: Judge, goal: Goal) -> np.ndarray:
    """The scores of two runs on each replicate, once they are long enough or the rounds are spent."""

    def extend(runs: _Runs) -> _Runs:
        return _with_round(runs, estimate(judge.seeds[runs.rounds], runs.wanted), judge, goal)

    with np.errstate(invalid="ignore"):  # with no target, the growth is not used
        return repeat_while(_unfinished, extend, _no_runs(judge, goal)).scores


def _no_runs(judge: Judge, goal: Goal) -> _Runs:
    zeros = xp.stack([0 * judge.truth] * 2)
    return _Runs(0, 0, goal.unit, zeros, zeros[..., 0, 0])


def _unfinished(runs: _Runs) -> bool:
    return (runs.wanted > 0) & (runs.rounds < ROUNDS)


def _with_round(runs: _Runs, cdfs: np.ndarray, judge: Judge, goal: Goal) -> _Runs:
    sums, done = runs.sums + runs.wanted * cdfs, runs.done + runs.wanted
    scores = judge.scores(sums.mean(0) / done, squared_distance(*sums) / (2.0 * done) ** 2)
    added = noise_share(*xp.where((np.arange(len(judge.truth)) < judge.used)[None], scores, 0).sum(1))
    growth = xp.minimum(added / (_AIM * goal.noise) - 1, _MOST_GROWTH)
    wanted = xp.where(added > goal.noise, goal.unit * xp.ceil(done * growth / goal.unit), 0)
    return _Runs(runs.rounds + 1, done, cast(int, wanted.astype(int)[()]), sums, scores)


def noise_share(error: float, noise: float) -> np.ndarray:
    """The fraction that sampler noise adds to the MISE of the exact estimator. Infinite if noise is all there is."""
    exact = error - noise
    return xp.where((exact <= 0) & (noise > 0), np.inf, noise / xp.maximum(exact, 1e-200))
