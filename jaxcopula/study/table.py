"""The result of a study."""

import csv
import math
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple, overload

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


class MiseTable(Sequence[Row]):
    """A sequence of rows. `errors[i]` holds row i's integrated squared error in every replicate."""

    def __init__(self, rows: Iterable[Row], errors: np.ndarray) -> None:
        self.rows, self.errors = tuple(rows), read_only(errors)

    @classmethod
    def of(cls, scores: dict[tuple[object, ...], np.ndarray]) -> "MiseTable":
        """From each row's labels and its `Judge.scores`."""
        rows = (
            Row._make((*labels, *_mean_and_se(one[0]), float(noise_share(*one.mean(1)))))
            for labels, one in scores.items()
        )
        return cls(rows, np.array([one[0] for one in scores.values()]))

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Row, ...]: ...
    def __getitem__(self, index: int | slice) -> Row | tuple[Row, ...]:
        return self.rows[index]

    def __repr__(self) -> str:
        return as_text([self._grid()])

    def _repr_html_(self) -> str:
        return as_html([self._grid()])

    def _grid(self) -> Grid:
        lines: list[Sequence[str]] = [Row._fields]
        for row in self.rows:
            parameter = "" if row.parameter is None else f"{row.parameter:g}"
            figures = f"{row.mise:.3e}", f"{row.se:.1e}", f"{row.noise:.2%}" if row.noise else ""
            lines.append((row.model, parameter, str(row.n), row.margins, row.estimator, *figures))
        return Grid(lines, labels=len(Row._fields))

    def select(self, **labels: str | float | None) -> "MiseTable":
        """The rows with these values, as in `select(model="clayton", n=30)`."""
        if unknown := sorted(labels.keys() - set(Row._fields)):
            raise ValueError(f"there is no column {unknown[0]!r}; the columns are {', '.join(Row._fields)}")
        kept = [i for i, row in enumerate(self.rows) if all(_same(getattr(row, k), v) for k, v in labels.items())]
        if not kept:
            raise ValueError(f"no row has {labels}")
        return MiseTable((self.rows[i] for i in kept), self.errors[kept])

    def column(self, name: str) -> np.ndarray:
        return np.array([getattr(row, name) for row in self.rows])

    def difference(self, first: str, second: str) -> tuple[np.ndarray, np.ndarray]:
        """In each cell, the first estimator's MISE less the second's, with the paired standard error."""
        gaps = self.select(estimator=first).errors - self.select(estimator=second).errors
        mean, se = np.transpose([_mean_and_se(gap) for gap in gaps])
        return mean, se

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        with replacing_text(path) as stream:
            csv.writer(stream, lineterminator="\n").writerows([Row._fields, *self.rows])


def _mean_and_se(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _same(value: object, wanted: object) -> bool:
    """Up to rounding, so that 0.3 finds the fourth point of `linspace(0, 1, 11)`."""
    return math.isclose(value, wanted) if isinstance(value, float) and isinstance(wanted, float) else value == wanted
