"""The estimators that a study knows by name, and the user's own."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from jaxcopula.checks import one_of
from jaxcopula.copulas.foreign import AnyCopula
from jaxcopula.estimators import beta, checkerboard, kernel
from jaxcopula.estimators.mle import max_likelihood_matrix
from jaxcopula.models.paper.base import PAPER_ORDER
from jaxcopula.study.bayes import Bayes
from jaxcopula.study.experiment import Batch, labelled

Estimator = str | Bayes | Callable[[np.ndarray], AnyCopula]
Scorer = Callable[[Batch], np.ndarray]
PAPER_ESTIMATORS = ("jeffreys", "uniform", "mle", "deheuvels", "kernel")


def make_scorers(estimators: Sequence[str] | Mapping[str, Estimator]) -> dict[str, Scorer]:
    """For each label, the function that gives the estimator's `Batch.scores`."""
    if not isinstance(estimators, Mapping):
        entries = [estimators] if isinstance(estimators, str) or not np.iterable(estimators) else list(estimators)
        if not all(isinstance(entry, str) for entry in entries):
            raise ValueError("to use estimators other than the built-in names, give a dict from labels to estimators")
        estimators = {str(name): str(name) for name in entries}
    return {label: _scorer(entry) for label, entry in labelled("estimators", estimators).items()}


def is_thread_safe(scorer: Scorer) -> bool:
    """The user's own code may not be, and `Bayes` changes the warning filters."""
    return scorer in _FREQUENTIST.values()


def _scorer(entry: Estimator) -> Scorer:
    if isinstance(entry, Bayes):
        return entry.scores
    return partial(_one_by_one, entry) if callable(entry) else _NAMED[one_of("an estimator's name", entry, _NAMED)]


def _one_by_one(estimate: Callable[[np.ndarray], AnyCopula], batch: Batch) -> np.ndarray:
    # Copies, since the next estimator sees the same samples.
    return batch.scores(batch.grids.cdfs(estimate(sample.copy()) for sample in batch.samples))


def _batched(cdf_grids: Callable[..., np.ndarray], batch: Batch) -> np.ndarray:
    return batch.scores(cdf_grids(batch.samples, *batch.grids))


def _max_likelihood(batch: Batch) -> np.ndarray:
    return batch.scores(batch.matrix_cdfs(max_likelihood_matrix(batch.counts(PAPER_ORDER))))


_FREQUENTIST: dict[str, Scorer] = {
    "mle": _max_likelihood,
    "deheuvels": partial(_batched, checkerboard.cdf_grids),
    "kernel": partial(_batched, kernel.cdf_grids),
    "beta": partial(_batched, beta.cdf_grids),
}
_NAMED: dict[str, Scorer] = {prior: Bayes(prior).scores for prior in ("jeffreys", "uniform", "smooth")} | _FREQUENTIST
