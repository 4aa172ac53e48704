"""The result of a study."""

import csv
import math
import os
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, overload

import numpy as np

from jaxcopula._core.arrays import read_only
from jaxcopula._core.display import Grid, as_html, as_text
from jaxcopula.files import replacing_text
from jaxcopula.study.bayes import noise_share


class Row(NamedTuple):
    """One estimator in one cell. `noise` is the fraction that a Bayes estimator's sampler adds to `mise`."""

    model: str
    parameter: float | None
    n: int
    margins: str
    estimator: str
    mise: float
    se: float
    noise: float


class CoverageRow(NamedTuple):
    """One number that is asked of one prior in one cell. Each figure is a mean over the replicates."""

    model: str
    parameter: float | None
    n: int
    margins: str
    prior: str
    question: str
    truth: float
    coverage: float
    coverage_se: float
    length: float
    length_se: float
    score: float
    score_se: float
    bias: float
    bias_se: float


AnyRow = TypeVar("AnyRow", Row, CoverageRow)


class _Table(Sequence[AnyRow]):
    """A sequence of rows, each with what was measured in every replicate."""

    rows: tuple[AnyRow, ...]
    _fields: ClassVar[tuple[str, ...]]

    def __init__(self, rows: Iterable[AnyRow], errors: np.ndarray) -> None:
        self.rows, self._replicates = tuple(rows), read_only(errors)

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> AnyRow: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[AnyRow, ...]: ...
    def __getitem__(self, index: int | slice) -> AnyRow | tuple[AnyRow, ...]:
        return self.rows[index]

    def __repr__(self) -> str:
        return as_text([self._grid()])

    def _repr_html_(self) -> str:
        return as_html([self._grid()])

    @abstractmethod
    def _grid(self) -> Grid: ...

    def select(self, **labels: str | float | None) -> Self:
        """The rows with these values, as in `select(model="clayton", n=30)`."""
        if unknown := sorted(labels.keys() - set(self._fields)):
            raise ValueError(f"there is no column {unknown[0]!r}; the columns are {', '.join(self._fields)}")
        kept = [i for i, row in enumerate(self.rows) if all(_same(getattr(row, k), v) for k, v in labels.items())]
        if not kept:
            raise ValueError(f"no row has {labels}")
        return type(self)((self.rows[i] for i in kept), self._replicates[kept])

    def column(self, name: str) -> np.ndarray:
        return np.array([getattr(row, name) for row in self.rows])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        with replacing_text(path) as stream:
            csv.writer(stream, lineterminator="\n").writerows([self._fields, *self.rows])


class MiseTable(_Table[Row]):
    """A sequence of rows. `errors[i]` holds row i's integrated squared error in every replicate."""

    _fields = Row._fields

    @classmethod
    def of(cls, scores: dict[tuple[object, ...], np.ndarray]) -> "MiseTable":
        """From each row's labels and its `Judge.scores`."""
        rows = (
            Row._make((*labels, *_mean_and_se(one[0]), float(noise_share(*one.mean(1)))))
            for labels, one in scores.items()
        )
        return cls(rows, np.array([one[0] for one in scores.values()]))

    @property
    def errors(self) -> np.ndarray:
        return self._replicates

    def difference(self, first: str, second: str) -> tuple[np.ndarray, np.ndarray]:
        """In each cell, the first estimator's MISE less the second's, with the paired standard error."""
        gaps = self.select(estimator=first).errors - self.select(estimator=second).errors
        mean, se = np.transpose([_mean_and_se(gap) for gap in gaps])
        return mean, se

    def _grid(self) -> Grid:
        lines = [
            (*_cell_of(row), row.estimator, f"{row.mise:.3e}", f"{row.se:.1e}", f"{row.noise:.2%}" if row.noise else "")
            for row in self.rows
        ]
        return Grid([self._fields, *lines], labels=len(self._fields))


class CoverageTable(_Table[CoverageRow]):
    """A sequence of rows, whose figures are the means of `replicates`."""

    _fields = CoverageRow._fields

    @classmethod
    def of(
        cls, scores: dict[tuple[object, ...], np.ndarray], questions: list[str], truths: Mapping[Any, np.ndarray]
    ) -> "CoverageTable":
        """From the four scores of each of the `questions`, by the labels of a cell and a prior."""
        by_question = {labels: own.reshape(len(questions), 4, -1) for labels, own in scores.items()}
        rows = (
            CoverageRow._make((*labels, question, truth, *(x for series in four for x in _mean_and_se(series))))
            for labels, own in by_question.items()
            for question, truth, four in zip(questions, truths[labels[:-1]].tolist(), own, strict=True)
        )
        return cls(rows, np.concatenate(list(by_question.values())))

    @property
    def replicates(self) -> np.ndarray:
        """(rows, 4, replicates): whether each interval covered, its length, its score, and the estimate's error."""
        return self._replicates

    def _grid(self) -> Grid:
        def line(row: CoverageRow) -> tuple[str, ...]:
            figures = (f"{value:.3g} ± {se:.2g}" for value, se in np.reshape(row[7:], (-1, 2)))
            return *_cell_of(row), row.prior, row.question, f"{row.truth:.4g}", *figures

        return Grid([(*self._fields[:7], *self._fields[7::2]), *map(line, self.rows)], labels=6)


def _cell_of(row: Row | CoverageRow) -> tuple[str, ...]:
    return row.model, "" if row.parameter is None else f"{row.parameter:g}", str(row.n), row.margins


def _mean_and_se(values: np.ndarray) -> tuple[float, float]:
    with np.errstate(invalid="ignore"):  # an interval may have no end
        return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _same(value: object, wanted: object) -> bool:
    """Up to rounding, so that 0.3 finds the fourth point of `linspace(0, 1, 11)`."""
    return math.isclose(value, wanted) if isinstance(value, float) and isinstance(wanted, float) else value == wanted
