"""Bayes estimators in a study, sampled until their Monte Carlo noise is a small part of the MISE."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Unpack, cast

import numpy as np

from jaxcopula.checks import ConvergenceWarning, ModelWarning, probability, warn
from jaxcopula.data.assumptions import Margins
from jaxcopula.inference.fitting import fit_many, sample_posterior
from jaxcopula.inference.keywords import FitOptions, checked_model
from jaxcopula.models.request import Request
from jaxcopula.priors import PriorLike
from jaxcopula.seeds import generator
from jaxcopula.study.experiment import Batch
from jaxcopula.study.quadrature import squared_distance

_ROUNDS = 4
_MOST_GROWTH = 20  # in one round, since a short run says little about the length that is needed
_AIM = 0.85  # of the allowed noise, so that one more round is usually the last
_FIXED = {"keep_draws": False, "progress": False}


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

    def scores(self, batch: Batch) -> np.ndarray:
        seeds = generator(batch.seed).integers(2**63, size=(_ROUNDS, 2)).tolist()
        unit = draws = cast(int, self.options["draws"])
        cdfs, sums, done = self._estimator(batch), np.zeros((2, *batch.truth.shape)), 0
        for pair in seeds:
            with warnings.catch_warnings():
                # Both judge single fits. Here the noise and the bias are measured, over all the replicates.
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.simplefilter("ignore", ModelWarning)
                for total, seed in zip(sums, pair, strict=True):
                    total += draws * cdfs(**self.options | {"draws": draws, "seed": seed})
            done += draws
            scores = batch.scores(sums.mean(0) / done, squared_distance(*sums) / (2 * done) ** 2)
            added = noise_share(scores)
            if self.noise is None or not added > self.noise:
                return scores
            draws = unit * math.ceil(done * min(added / (_AIM * self.noise) - 1, _MOST_GROWTH) / unit)
        warn(
            f"sampler noise still adds {added:.1%} to a MISE after {done:,} draws a run; raise chains, thin or draws",
            ConvergenceWarning,
        )
        return scores

    def _estimator(self, batch: Batch) -> Callable[..., np.ndarray]:
        """The function from sampling options to each replicate's estimated cdf."""
        prior, m, kernel = self.model.prior, self.model.request.m, self.model.request.kernel
        if self.margins is None and self.model.counted_order:  # stacked counts spare all work per data set
            counts = batch.counts(self.model.counted_order)
            return lambda **options: batch.matrix_cdfs(sample_posterior(counts, prior, kernel=kernel, **options).mean)
        margins = "uniform" if batch.known and self.margins is None else self.margins
        fits = partial(
            fit_many, batch.samples, prior, m=m, margins=margins, basis=self.basis, kernel=kernel, serial=False
        )
        return lambda **options: batch.grids.cdfs(posterior.copula for posterior in fits(**options))


def noise_share(scores: np.ndarray) -> float:
    """The fraction that sampler noise adds to the MISE of the exact estimator."""
    error, noise = scores.mean(1).tolist()
    return 0.0 if noise == 0 else math.inf if error <= noise else noise / (error - noise)
