"""Studies of how often credible intervals hold the truth, and of how long they are."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Unpack, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxcopula import hardware
from jaxcopula._core.checks import ConvergenceWarning, DataWarning, ModelWarning, probability
from jaxcopula._core.dispatch import own_settings, xp
from jaxcopula._core.seeds import Seed
from jaxcopula._core.stages import each, stage
from jaxcopula.copulas.bases import Basis, Indicator
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.fitting import fit_many
from jaxcopula.models import checked_model
from jaxcopula.models.base import Request
from jaxcopula.models.options import FitArguments, FitOptions
from jaxcopula.posterior.answers.answer import Answer, Kind
from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.posterior.fits import Posterior
from jaxcopula.priors import PriorLike
from jaxcopula.study.batch import Batch
from jaxcopula.study.experiment import SMALLEST_BATCH, MarginChoice, Models, labelled, make_cells
from jaxcopula.study.questions import Asked, Exceedance, OfCopula, Question, checked_questions, of_copula, truth_of
from jaxcopula.study.resident import OfTables, Route, Values
from jaxcopula.study.run import run_study
from jaxcopula.study.scorers import Scorer
from jaxcopula.study.table import CoverageTable

Priors = PriorLike | Sequence[str] | Mapping[str, PriorLike | Mapping[str, Any]]
_CPU_REPLICATES = SMALLEST_BATCH  # in a piece of work, so that checkpoints and progress come every few seconds


def coverage_study(
    models: Models,
    sizes: int | Sequence[int] = (30, 100),
    questions: Question | Sequence[Question] | Mapping[str, Question] = ("kendall_tau",),
    priors: Priors = "smooth",
    *,
    margins: MarginChoice | Mapping[str, MarginChoice] = "known",
    replicates: int = 200,
    level: float = 0.9,
    seed: Seed = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> CoverageTable:
    """The coverage, length, interval score and bias of each question's answer, for every model, size and prior.

    Parameters
    ----------
    models, sizes, margins, replicates, seed, checkpoint, progress : as for `mise_study`
    questions : a list, or a dict by label. Each is the name of a measure, as for `interval`; a function of a copula,
        such as a `study.Exceedance`, which is applied to every draw and to the model; or a `study.Asked`.
    priors : a prior, a list of their names, or a dict from labels to priors or to dicts of `fit_many`'s arguments
    level : the probability inside the intervals
    **options : arguments of `fit_many` for every prior, such as chains, draws, calibrate or tails

    Returns
    -------
    A `CoverageTable`, with a row for each number that a question gives, under each prior in each cell.

    Examples
    --------
    >>> questions = {"tau": "kendall_tau", "both high": jc.study.Exceedance(0.8, 0.8)}
    >>> table = jc.coverage_study({"frank": jc.families.Frank(2.0)}, 200, questions, "jeffreys", replicates=64)
    >>> table.column("question").tolist(), bool(table.column("coverage").min() > 0.7)
    (['tau', 'both high'], True)
    """
    asked, level = checked_questions(questions), probability("level", level)
    fitted = {label: _Answering(asked, level, **options | own) for label, own in _arguments(priors).items()}
    cells = make_cells(models, sizes, margins)
    distinct = {id(cell.model): cell.model for cell in cells}
    truths = {key: [truth_of(*each, model) for each in asked.items()] for key, model in distinct.items()}
    if len(shapes := {tuple(truth.shape for truth in own) for own in truths.values()}) > 1:
        raise ValueError(f"a question must give as many numbers for every model, but the shapes are {sorted(shapes)}")
    cells = [cell._replace(answers=np.concatenate(truths[id(cell.model)], axis=None)) for cell in cells]
    names = [
        f"{label}{list(place) if place else ''}"
        for label, shape in zip(asked, shapes.pop(), strict=True)
        for place in np.ndindex(shape)
    ]
    scorers = {label: Scorer(one.scores, pure=False) for label, one in fitted.items()}
    most = _CPU_REPLICATES if hardware.devices()[0].platform == "cpu" else None
    scores = run_study(cells, scorers, len(names) * 4, replicates, seed, 0, checkpoint, progress, most)
    return CoverageTable.of(scores, names, {cell.labels: cell.answers for cell in cells})


def _arguments(priors: Priors) -> dict[str, dict[str, Any]]:
    if not isinstance(priors, Mapping):
        entries: Sequence[Any] = priors if isinstance(priors, list | tuple) else [priors]
        priors = {one if isinstance(one, str) else getattr(one, "label", "prior"): one for one in entries}
    return {
        label: dict(entry) if isinstance(entry, Mapping) else {"prior": entry}
        for label, entry in labelled("priors", priors).items()
    }


class _Answering:
    """The questions, as one prior answers them."""

    def __init__(
        self,
        questions: dict[str, Question],
        level: float,
        prior: PriorLike | None = "smooth",
        **arguments: Unpack[FitArguments],
    ) -> None:
        if taken := sorted(arguments.keys() & {"seed", "keep_draws", "progress"}):
            raise ValueError(f"the study sets {' and '.join(taken)} itself")
        self.questions, self.level, self.prior, self.arguments = list(questions.values()), level, prior, arguments
        options: dict[str, Any] = dict(arguments)
        request = Request.checked(prior, **{name: options.pop(name) for name in Request._fields if name in options})
        about_rows = options.keys() - FitOptions.__optional_keys__ & FitArguments.__optional_keys__
        own = cast(FitOptions, {name: value for name, value in options.items() if name not in about_rows})
        model = checked_model(request, own)
        self.route = None if about_rows else Route.of(model, own)

    def scores(self, batch: Batch) -> np.ndarray:
        """(4 times the numbers that the questions give, replicates)."""
        used, seeds = jax.device_get((batch.judge.used, batch.judge.seeds))
        if self.route is not None and self._traces:
            given = FitOptions(seed=seeds[0, 0])
            found = self.route.over_blocks(batch, int(used), given, self._compiled, self._intervals)
        else:
            found = self._on_host(batch.on_host(), seeds[0, 0])
        with own_settings():
            return _scores(found, batch.judge.answers, np.array(self.level))

    @cached_property
    def _traces(self) -> bool:
        if any(isinstance(question, Asked) for question in self.questions):
            return False
        try:
            with own_settings():
                jax.eval_shape(partial(_at_draw, self._of_copulas, Indicator(2)), np.ones((2, 2)))
        except jax.errors.JAXTypeError:  # a question that is written in NumPy
            return False
        return True

    @cached_property
    def _compiled(self) -> OfTables:
        """Not a `stage`, whose cache on disk could not tell what the user's functions read."""
        options = hardware.compiler_options(hardware.devices()[0].platform, hardware.Effort.LITTLE)
        return jax.jit(partial(_at_draws, self._of_copulas), static_argnums=0, compiler_options=options)

    @property
    def _of_copulas(self) -> list[OfCopula]:
        return [of_copula(question) for question in self.questions if not isinstance(question, Asked)]

    def _intervals(self, chunks: Iterator[Values]) -> np.ndarray:
        values, wanted = zip(*chunks, strict=True)
        return _intervals(list(values), np.flatnonzero(wanted), np.array(self.level))

    def _on_host(self, batch: Batch, seed: np.ndarray) -> np.ndarray:
        arguments: dict[str, Any] = {"margins": "uniform" if batch.known else None, "serial": False, **self.arguments}
        with warnings.catch_warnings():
            for kind in (ConvergenceWarning, DataWarning, ModelWarning):  # which judge single fits
                warnings.simplefilter("ignore", kind)
            fits = fit_many(batch.samples, self.prior, **arguments, seed=seed, progress=False)
            found = [np.reshape(self._ask(one, fits), (3, len(fits), -1)) for one in self.questions]
        if (count := sum(one.shape[2] for one in found)) != len(batch.judge.answers):
            raise ValueError(f"the questions give {count} numbers for a fit, but not so many for a model")
        return np.concatenate(found, axis=2).swapaxes(0, 1)

    def _ask(self, question: Question, fits: PosteriorBatch) -> np.ndarray:
        if isinstance(question, Asked):
            if len(found := np.array(question.ask(fits), np.float64)) != 3 or found.shape[1:2] != (len(fits),):
                raise ValueError("`ask` must give (estimate, low, high), each with a first axis over the batch")
            return found
        kind: Kind = "median" if isinstance(question, Exceedance) else "mean"
        return np.array(fits.map(lambda post: Answer.from_draws(_draws_of(post, question), self.level, kind)))


def _draws_of(post: Posterior, question: str | OfCopula) -> np.ndarray:
    with own_settings():  # in the worker's own thread, so that a question in JAX has the precision of its truth
        return question.draws(post.copula_draws) if isinstance(question, Exceedance) else post.values(question)


def _at_draw(questions: list[OfCopula], basis: Basis, mass: np.ndarray) -> jax.Array:
    copula = MatrixCopula(mass * basis.size, basis)
    return jnp.concatenate([jnp.asarray(question(copula), float).ravel() for question in questions])


def _at_draws(questions: list[OfCopula], basis: Basis, masses: np.ndarray) -> jax.Array:
    return each(partial(_at_draw, questions, basis), 32 * basis.size**2, masses)


@stage()
def _intervals(chunks: list[np.ndarray], places: np.ndarray, level: np.ndarray) -> np.ndarray:
    """(replicates, 3, numbers): the mean and the interval of the draws at these `places`."""
    draws = xp.concatenate([one.reshape(len(one), -1, one.shape[-1]) for one in chunks], axis=1)[:, places]
    low, high = xp.quantile(draws, xp.stack([1 - level, 1 + level]) / 2, axis=1)
    return xp.stack([draws.mean(1), low, high], axis=1)


@stage()
def _scores(intervals: np.ndarray, truth: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Whether each covers, its length, the interval score of Gneiting and Raftery (2007), and the estimate's error."""
    estimate, low, high = intervals.transpose(1, 2, 0)
    miss = xp.maximum(xp.maximum(low - truth[:, None], truth[:, None] - high), 0)
    covered = xp.where(xp.isnan(miss), np.nan, miss <= 1e-12 * xp.abs(truth[:, None]))
    found = covered, high - low, high - low + 2 / (1 - level) * miss, estimate - truth[:, None]
    return xp.stack(found, axis=1).reshape(-1, len(intervals))
