"""What a study of coverage can ask, and how it finds the truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.checks import one_of
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.special import matmul
from jaxcopula.copulas import foreign, measures
from jaxcopula.copulas.base import Copula, unit_values
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.matrix import MatrixCopula, project
from jaxcopula.copulas.pair_draws import PairDraws
from jaxcopula.posterior.answers.measures import TAIL_MEASURES
from jaxcopula.posterior.answers.questions import is_upper
from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.study.experiment import Truth, labelled

_FINE = 1000  # the order of the projection that stands for a model which has only a cdf


@dataclass(frozen=True, eq=False)
class Exceedance:
    """A question for `coverage_study`: the chance that both columns pass these points of the copula's scale.

    Parameters
    ----------
    u, v : numbers or arrays in [0, 1], which broadcast together
    side : "upper" or "lower", or one of those for each column

    Examples
    --------
    >>> print(jc.study.Exceedance(0.9, 0.2, ("upper", "lower"))(jc.families.Frank(0.0)).round(6))
    0.02
    """

    u: ArrayLike
    v: ArrayLike
    side: str | Sequence[str] = "upper"

    def __post_init__(self) -> None:
        self._points()
        if len(self._uppers()) != 2:
            raise ValueError(f"side must be one word, or one for each of the two columns, not {self.side!r}")

    def __call__(self, copula: foreign.AnyCopula) -> np.ndarray:
        (u, v), uppers = self._points(), self._uppers()
        if isinstance(copula, MatrixCopula):
            return self._of_masses(copula.basis, copula.mass)
        both = np.reshape(copula.cdf(np.column_stack([u.ravel(), v.ravel()])), u.shape)
        first = v - both if uppers[0] else both
        return np.asarray((1 - u if uppers[0] else u) - first if uppers[1] else first)

    def draws(self, draws: PairDraws) -> np.ndarray:
        """Under every draw at once, (chains, draws, ...)."""
        spans = (
            (x, 0 * x + 1) if upper else (0 * x, x) for x, upper in zip(self._points(), self._uppers(), strict=True)
        )
        return draws.for_boxes([dict(enumerate(spans))]).evaluate(self._of_masses)

    def _of_masses(self, basis: Basis, masses: np.ndarray) -> np.ndarray:
        """Summed from the corner, so that a small chance keeps its digits."""
        (u, v), uppers = self._points(), self._uppers()
        rows, columns = (
            (basis.survival if upper else basis.cdf)(x.ravel()) for x, upper in zip((u, v), uppers, strict=True)
        )
        return (
            (matmul(rows, masses) * columns.reshape(*[1] * (masses.ndim - 2), *columns.shape))
            .sum(-1)
            .reshape(masses.shape[:-2] + u.shape)
        )

    def _points(self) -> tuple[np.ndarray, ...]:
        return np.broadcast_arrays(unit_values(self.u), unit_values(self.v))

    def _uppers(self) -> list[bool]:
        return list(map(is_upper, [self.side] * 2 if isinstance(self.side, str) else self.side))


class Asked(NamedTuple):
    """A question for `coverage_study` that is put to the fits themselves, as one in the data's units must be.

    Attributes
    ----------
    ask : from a `PosteriorBatch` to the estimate and the two ends of the interval, as its answers give them
    truth : from a model to the true value
    """

    ask: Callable[[PosteriorBatch], Sequence[ArrayLike]]
    truth: Callable[[Any], ArrayLike]


OfCopula = Callable[[Any], ArrayLike]
Question = str | OfCopula | Asked


def checked_questions(questions: Question | Sequence[Question] | Mapping[str, Question]) -> dict[str, Question]:
    """By label. In a list, a name is its own label, and any other question gets its place."""
    if not isinstance(questions, Mapping):
        alone = isinstance(questions, str | Asked) or not isinstance(questions, Sequence)
        entries = cast(Sequence[Question], [questions] if alone else questions)
        questions = {one if isinstance(one, str) else f"question {place}": one for place, one in enumerate(entries, 1)}
    for label, question in labelled("questions", questions).items():
        if isinstance(question, str):
            one_of("a question's name", question, [*measures.MEASURES, *TAIL_MEASURES])
        elif not callable(question) and not isinstance(question, Asked):
            raise ValueError(f"question {label!r} must be a name, a function of a copula or `Asked`, not {question!r}")
    return dict(questions)


def of_copula(question: str | OfCopula) -> OfCopula:
    return methodcaller(question) if isinstance(question, str) else question


def truth_of(label: str, question: Question, model: Truth) -> np.ndarray:
    if isinstance(question, str) and not isinstance(model, Copula) and not hasattr(model, question):
        if question in TAIL_MEASURES:
            raise ValueError(f"the model {model!r} needs a method {question}(), since its cdf cannot show that limit")
        model = project(model, _FINE)
    with own_settings():
        truth = np.asarray((question.truth if isinstance(question, Asked) else of_copula(question))(model), np.float64)
    if not truth.size or not np.isfinite(truth).all():
        raise ValueError(f"question {label!r} must give finite numbers, but for the model {model!r} it gives {truth}")
    return truth
