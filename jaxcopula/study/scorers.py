"""The estimators that a study knows by name, and the user's own."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxcopula._core.checks import one_of
from jaxcopula._core.dispatch import in_default_float, xp
from jaxcopula._core.stages import each, stage
from jaxcopula.copulas.base import frechet_clip
from jaxcopula.copulas.foreign import AnyCopula
from jaxcopula.estimators import beta, checkerboard, kernel
from jaxcopula.estimators.mixture import Column
from jaxcopula.estimators.mle import maximisers
from jaxcopula.models.checkerboard.model import PAPER_ORDER
from jaxcopula.study.batch import Batch, Judge
from jaxcopula.study.bayes import Bayes
from jaxcopula.study.experiment import SMALLEST_BATCH, labelled

Estimator = str | Bayes | Callable[[np.ndarray], AnyCopula]
PAPER_ESTIMATORS = ("jeffreys", "uniform", "mle", "deheuvels", "kernel")


class Scorer(NamedTuple):
    scores: Callable[[Batch], np.ndarray]  # those of `Judge.scores`
    pure: bool  # then any thread may call it. Any other runs the user's code, or shares out its own work.
    review: Callable[[np.ndarray], None] = lambda scores: None  # warns of scores that cannot be trusted


def make_scorers(estimators: Sequence[str] | Mapping[str, Estimator]) -> dict[str, Scorer]:
    if not isinstance(estimators, Mapping):
        entries = [estimators] if isinstance(estimators, str) or not np.iterable(estimators) else list(estimators)
        if not all(isinstance(entry, str) for entry in entries):
            raise ValueError("to use estimators other than the built-in names, give a dict from labels to estimators")
        estimators = {str(name): str(name) for name in entries}
    return {label: _scorer(entry) for label, entry in labelled("estimators", estimators).items()}


def _scorer(entry: Estimator) -> Scorer:
    if isinstance(entry, Bayes):
        return Scorer(entry.scores, entry.is_pure, entry.review)
    if callable(entry):
        return Scorer(partial(_one_by_one, entry), pure=False)
    return _NAMED[one_of("an estimator's name", entry, _NAMED)]


def _one_by_one(estimate: Callable[[np.ndarray], AnyCopula], batch: Batch) -> np.ndarray:
    host = batch.on_host()
    # Copies, since the next estimator sees the same samples.
    return host.judge.scores(host.judge.grids.cdfs(estimate(sample.copy()) for sample in host.samples))


@stage(0)
def _mixture(components: Callable[[Column, np.ndarray], np.ndarray], batch: Batch) -> np.ndarray:
    """For an estimator that gives each row a product of two distributions."""
    _, n, _ = batch.samples.shape

    def cdf_grid(columns: Column, nodes: np.ndarray) -> np.ndarray:
        left, right = jax.vmap(components, (1, 0))(columns, nodes)
        return frechet_clip(left @ right.T / n, nodes[0, :, None], nodes[1, None])

    nodes = xp.stack(batch.judge.grids, axis=1)
    return batch.judge.scores(each(cdf_grid, n * nodes[0].size, Column(batch.samples, batch.low, batch.high), nodes))


@stage()
def _max_likelihood(counts: np.ndarray, judge: Judge) -> np.ndarray:
    blocks = counts.reshape(-1, min(len(counts), SMALLEST_BATCH), *counts.shape[1:])
    return judge.scores(judge.matrix_cdfs(in_default_float(each(maximisers, 2**16, blocks)).reshape(counts.shape)))


_NAMED: dict[str, Scorer] = {
    **{prior: _scorer(Bayes(prior)) for prior in ("jeffreys", "uniform", "smooth")},
    "mle": Scorer(lambda batch: _max_likelihood(batch.counts(PAPER_ORDER), batch.judge), pure=True),
    "deheuvels": Scorer(partial(_mixture, checkerboard.components), pure=True),
    "kernel": Scorer(partial(_mixture, kernel.components), pure=True),
    "beta": Scorer(partial(_mixture, beta.components), pure=True),
}
