"""The posteriors of many data sets."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property, update_wrapper
from typing import Any, Concatenate, ParamSpec, SupportsIndex, TypeVar, cast, overload

import numpy as np

from jaxcopula._core import workers
from jaxcopula._core.arrays import read_only
from jaxcopula._core.checks import among, gathering_warnings, storable, warn, whole_number
from jaxcopula._core.display import as_html
from jaxcopula._core.driver import Options
from jaxcopula._core.progress import no_other_bars, progress_bar
from jaxcopula.copulas.pair_draws import in_bulk
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers import (
    contours,
    design,
    hypotheses,
    isolines,
    measures,
    pair_forms,
    risk,
    score,
    simulation,
)
from jaxcopula.posterior.answers.answer import Answer

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Member = TypeVar("Member", bound=Record)

_KINDS = "median", "mean"
_PARTICULARS = re.compile(r"'[^']*'|-?\d[\d.,e+-]*")  # in which warnings of one kind differ


class BatchAnswer(Answer):
    """Its arrays have a first axis over the data sets. So have its `draws`, which are found again when wanted."""

    _again: Callable[[str], np.ndarray]

    @cached_property
    def draws(self) -> np.ndarray:
        """(data sets, draws, ...)."""
        return read_only(self._again("draws"))

    @cached_property
    def median(self) -> np.ndarray:
        return self._again("median")

    @cached_property
    def mean(self) -> np.ndarray:
        return self._again("mean")

    def __reduce__(self) -> tuple[Any, ...]:
        known = {name: getattr(self, name) for name in ("draws", "kind", "median", "mean", "probability_infinite")}
        return BatchAnswer, tuple(self), known


def _of_each(
    method: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate["PosteriorBatch[Any]", Arguments], Result]:
    """A posterior's method, as one of a batch. That of a curve along covariates may hold margins or vines instead."""

    def of_batch(batch: "PosteriorBatch[Any]", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if "memory" in keywords:
            batch = batch.within(cast(int, keywords.pop("memory")))
        return batch.map(lambda post: getattr(post, method.__name__)(*arguments, **keywords))

    update_wrapper(of_batch, method, assigned=["__name__"])
    of_batch.__doc__ = f"`Posterior.{method.__name__}` of each data set, along a first axis."
    return of_batch


class PosteriorBatch(Sequence[Member]):
    """A sequence of posteriors, each built when asked for. It has their answers, with a first axis over the data sets.

    Examples
    --------
    >>> batch = jc.fit_many(jc.families.Frank(3.0).sample(500).reshape(5, 100, 2), "jeffreys")
    >>> low, high = batch.interval("kendall_tau")
    >>> low.shape, batch.exceedance([0.5, 0.8], 0.6).estimate.shape
    ((5,), (5, 2))
    """

    values = _of_each(measures.values)
    interval = _of_each(measures.interval)
    kendall_tau = _of_each(measures.kendall_tau)
    parameters = _of_each(measures.parameters)
    probability = _of_each(hypotheses.probability)
    cdf_draws = _of_each(measures.cdf_draws)
    cdf_band = _of_each(measures.cdf_band)
    exceedance = _of_each(pair_forms.exceedance)
    return_period = _of_each(pair_forms.return_period)
    conditional_exceedance = _of_each(pair_forms.conditional_exceedance)
    conditional_quantile = _of_each(pair_forms.conditional_quantile)
    quantile = _of_each(risk.quantile)
    return_level = _of_each(risk.return_level)
    expected_shortfall = _of_each(risk.expected_shortfall)
    expectation = _of_each(risk.expectation)
    isoline = _of_each(isolines.isoline)
    contour = _of_each(contours.contour)
    design_event = _of_each(design.design_event)
    design_events = _of_each(design.design_events)
    ensemble = _of_each(design.ensemble)
    sample = _of_each(simulation.sample)
    log_score = _of_each(score.log_score)
    rhat = _of_each(measures.rhat)
    ess = _of_each(measures.ess)
    mcse = _of_each(measures.mcse)

    def __init__(
        self,
        count: int,
        build: Callable[[int], Member],
        stacked: Mapping[str, np.ndarray] | None = None,
        memory: int = Options.memory,
        progress: bool = True,
        compiled: bool = True,
    ) -> None:
        self._count, self._build, self._stacked = count, build, stacked or {}
        self._memory, self._progress, self._compiled = memory, progress, compiled

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: SupportsIndex) -> Member: ...
    @overload
    def __getitem__(self, index: slice) -> "PosteriorBatch[Member]": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Member | PosteriorBatch[Member]":
        if isinstance(index, slice):
            chosen = range(self._count)[index]
            stacked = {name: array[index] for name, array in self._stacked.items()}
            return PosteriorBatch(
                len(chosen), lambda place: self[chosen[place]], stacked, self._memory, self._progress, self._compiled
            )
        if not -self._count <= operator.index(index) < self._count:
            raise IndexError(f"there are {self._count} posteriors, so no number {index}")
        return self._build(operator.index(index) % self._count)

    def __reduce__(self) -> tuple[Any, ...]:
        return PosteriorBatch, (self._count, list(self).__getitem__, None, self._memory, self._progress, self._compiled)

    def __repr__(self) -> str:
        return f"<PosteriorBatch of {self._count:,} posteriors>"

    def _repr_html_(self) -> str:
        return as_html([f"A batch of {self._count:,} posteriors."])

    def within(self, memory: int) -> "PosteriorBatch[Member]":
        """The same batch, whose answers have this budget in bytes for working arrays, in place of the fit's."""
        memory = whole_number("memory", memory, 1)
        return PosteriorBatch(self._count, self._build, self._stacked, memory, self._progress, self._compiled)

    def map(self, ask: Callable[[Member], Result]) -> Result:
        """Any question, of every posterior: on all cores and devices.

        `ask` gives a number, an array, an `Answer`, or a tuple or dict of those. The result has the same form, with a
        first axis over the data sets. Warnings of one kind come once, and say how many data sets they are about.
        """
        if not self._count:
            raise ValueError("the batch is empty, so it has no answers")
        each = max(self._memory // (2 * workers.count()), 1)  # of which the other half is for stacks in use

        def answer(index: int) -> tuple[object, list[tuple[str, type[Warning]]]]:
            try:
                with (
                    gathering_warnings() as said,
                    no_other_bars(),
                    in_bulk(each) if self._compiled else nullcontext(),
                ):
                    return _without_draws(ask(self[index])), said
            except Exception as error:
                error.add_note(f"in data set number {index}")
                raise

        found, kinds = list[object](), dict[str, tuple[str, type[Warning], list[int]]]()
        results = workers.spread(answer, range(self._count))
        for index, (result, said) in enumerate(progress_bar("answers", "fit", self._count, self._progress, results)):
            if not found:
                size = 8 * self._count * sum(map(np.size, _leaves(result)))
                storable("the answers of all the data sets", size, "ask a slice of the batch")
            found.append(result)
            for message, category in said:
                kinds.setdefault(_PARTICULARS.sub("", message), (message, category, []))[2].append(index)
        for message, category, indices in kinds.values():
            where = among(sorted(set(indices)), self._count).strip()
            warn(f"{where}: {message}" if where else message, category)
        return cast(Result, self._joined(found, ask))

    def _joined(self, found: list[Any], ask: Callable[[Member], Any]) -> object:
        first = found[0]
        if isinstance(first, Answer):
            answer = BatchAnswer(*(_stacked([one[place] for one in found]) for place in range(3)))
            answer.probability_infinite = _stacked([one.probability_infinite for one in found])
            if all(one.kind for one in found):
                answer.median, answer.mean = (_stacked([getattr(one, name) for one in found]) for name in _KINDS)
                answer.kind = first.kind if len({one.kind for one in found}) == 1 else None
            answer._again = lambda name: self._quietly(lambda post: getattr(ask(post), name))
            return answer
        if isinstance(first, dict | tuple):
            keys = list(first) if isinstance(first, dict) else range(len(first))
            parts = [self._joined([one[key] for one in found], lambda post, key=key: ask(post)[key]) for key in keys]  # type: ignore[misc]
            if isinstance(first, dict):
                return dict(zip(keys, parts, strict=True))
            return getattr(first, "_make", tuple)(parts)
        return _stacked(found)

    def _quietly(self, ask: Callable[[Member], np.ndarray]) -> np.ndarray:
        """For a question whose warnings have been given."""
        with gathering_warnings():
            return self.map(ask)

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean matrices, (k, m, m)."""
        return self._stack("mean")

    @property
    def draws(self) -> np.ndarray:
        """(k, chains, draws, m, m)."""
        return self._stack("draws")

    @property
    def statistic_mean(self) -> np.ndarray:
        """The mean of the run's `statistic`, (k, ...)."""
        return self._stack("statistic_mean")

    def _stack(self, name: str) -> np.ndarray:
        if name in self._stacked:
            return self._stacked[name]
        if name == "statistic_mean" and self._count and getattr(self[0], name) is None:
            raise ValueError(f"there is no {name}: pass statistic= when sampling")
        if len({getattr(posterior, "m", None) for posterior in self}) > 1 and name != "statistic_mean":
            raise ValueError(f"the posteriors differ in m, so their {name} do not stack; take them one by one or fix m")
        return self.map(operator.attrgetter(name))


def _without_draws(result: object) -> object:
    """An answer's draws, and the fit that they may hold on to, would make the memory grow with the batch."""
    if isinstance(result, Answer):
        bare = Answer(*result)
        bare.probability_infinite, bare.kind = result.probability_infinite, result.kind
        if result.kind:
            bare.median, bare.mean = result.median, result.mean
        return bare
    if isinstance(result, dict):
        return {key: _without_draws(value) for key, value in result.items()}
    return tuple(map(_without_draws, result)) if type(result) is tuple else result


def _leaves(result: object) -> list[Any]:
    parts = result.values() if isinstance(result, dict) else result if isinstance(result, tuple) else None
    return [result] if parts is None else [leaf for part in parts for leaf in _leaves(part)]


def _stacked(arrays: list[Any]) -> np.ndarray:
    if len(shapes := {np.shape(array) for array in arrays}) > 1:
        raise ValueError(f"the data sets give results of different shapes, {sorted(shapes)}; take them one by one")
    return np.stack(arrays)
