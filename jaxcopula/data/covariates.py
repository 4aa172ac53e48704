"""Covariates as users give them, and the features of each: a line and cosines, harmonics, or one for each level.

Saved fits hold the rows' values and the features' weights, so the features are part of the file format.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import DataWarning, ModelWarning, warn
from jaxcopula._core.names import folded, listed, locate
from jaxcopula.data.dated.table import Events
from jaxcopula.data.frames import named_columns
from jaxcopula.data.io.cells import is_missing
from jaxcopula.data.io.missing import Codes, Missing, all_codes
from jaxcopula.data.io.series import NotNumbers, library, to_floats
from jaxcopula.data.io.times import decimal_years, holds_times, to_times

KINDS = ("number", "date", "category", "cycle")
LINE, CURVE, BEYOND = range(3)  # the roles of features
MOST_COVARIATES, MOST_LEVELS = 8, 30
_COSINES, _HARMONICS, _KNOTS = 12, 4, 11
_MARGIN = 0.02  # of the range: a question no further out than this needs no warning


@dataclass(frozen=True, eq=False)
class Cycle:
    """A covariate that repeats, such as the day of the year or a direction.

    Parameters
    ----------
    values : numbers; dates, for the cycle of the year; or the name of the column that has them
    period : after which they repeat, such as 365.25 or 360. Dates need none.

    Examples
    --------
    >>> day = np.arange(730)
    >>> rows = np.random.default_rng(0).normal(size=(730, 2)) + np.sin(2 * np.pi * day / 365)[:, None]
    >>> post = jc.fit(rows, covariates={"day": jc.Cycle(day, 365)})
    >>> round(post.at(day=91).quantile(0.5, of=1).estimate)
    1
    """

    values: Any  # a column of any library
    period: float | None = None

    def __post_init__(self) -> None:
        if self.period is not None and not (isinstance(self.period, numbers.Real) and 0 < self.period < math.inf):
            raise ValueError(f"a cycle's period must be a positive number, not {self.period!r}")


Covariates = Mapping[str, Any] | Sequence[str] | str | None  # or a data frame


@dataclass(frozen=True, eq=False)
class Covariate:
    """`values` are those of the rows, as numbers: a date is a year with its fraction, and a level its place."""

    name: str
    kind: str
    values: np.ndarray
    levels: tuple[str, ...] = ()
    period: float = 0.0  # of a cycle; that of dates is 1

    @classmethod
    def of(cls, name: str, column: Any, codes: Codes) -> Self:
        where = f"covariate {name!r}"
        if isinstance(column, Cycle):
            inner = cls.of(name, column.values, codes)
            if inner.kind == "category" or (inner.kind == "date") == (column.period is not None):
                raise ValueError(f"the cycle {name!r} needs numbers and their period, or dates and none")
            return replace(inner, kind="cycle", period=float(column.period or 1))
        if np.ndim(column) != 1:
            raise ValueError(
                f"{where} must be a flat column with a value for each row, not of shape {np.shape(column)}"
            )
        if holds_times(column):
            return cls(name, "date", decimal_years(to_times(column, where).stamps))
        if not str(getattr(column, "dtype", "")).lower().startswith(("categor", "enum", "bool")):
            try:
                return cls(name, "number", np.asarray(to_floats(column, where, codes)))
            except NotNumbers as error:
                if error.kind is None:
                    raise
        labels = _labels(column)
        levels = tuple(sorted(set(labels) - {""}))
        if len(levels) > MOST_LEVELS:
            raise ValueError(
                f"{where} has {len(levels):,} levels, above the limit of {MOST_LEVELS}; write dates as 2024-01-31"
            )
        places = {level: place for place, level in enumerate(levels)}
        return cls(name, "category", np.array([places.get(label, np.nan) for label in labels], float), levels)

    def for_rows(self, values: np.ndarray) -> Self:
        """With the `values` of the rows that are fitted, which may lack some levels."""
        if np.isinf(values).any() or not np.ptp(values % self.period if self.period else values) > 0:
            fault = "has an infinite value" if np.isinf(values).any() else "is constant, so nothing can vary with it"
            raise ValueError(f"covariate {self.name!r} {fault}")
        if self.kind != "category":
            return replace(self, values=values)
        seen, places = np.unique(values, return_inverse=True)
        return replace(self, values=places.astype(float), levels=tuple(self.levels[int(place)] for place in seen))

    def read(self, given: Any) -> np.ndarray:
        """Values of a question, in their own shape, after a warning of any that are outside the rows' range."""
        shape, where = np.shape(given), f"covariate {self.name!r}"
        flat = given if len(shape) == 1 else np.ravel(np.asarray(given))
        if self.kind == "category":
            labels = _labels(flat)
            if unknown := [label for label in labels if label not in self.levels]:
                raise ValueError(f"{where} has no level {unknown[0]!r}; its levels are {listed(self.levels)}")
            return np.reshape([float(self.levels.index(label)) for label in labels], shape)
        if holds_times(flat) and (self.kind == "date" or self.period == 1):
            values = decimal_years(to_times(flat, where).stamps).reshape(shape)
        else:
            values = np.asarray(to_floats(flat, where, Codes())).reshape(shape)
        if not np.isfinite(values).all():
            raise ValueError(f"{where} needs finite values")
        if self.period == 1 and ((values > 1) & (values < 1000)).any():
            raise ValueError(f"{where} is the time of year: give a date, or a share of the year from 0 to 1")
        low, high = self.values.min(), self.values.max()
        outside = np.maximum(low - values, values - high)
        if self.kind != "cycle" and outside.max(initial=0) > _MARGIN * (high - low):
            warn(
                f"{self.name} = {values.flat[outside.argmax()]:g} is outside the rows' range of {low:g} to {high:g}. "
                "The fit extrapolates along each overall straight line, with intervals that widen with the distance",
                ModelWarning,
            )
        return values

    def spelled(self, value: float) -> str:
        return self.levels[int(value)] if self.kind == "category" else f"{value:.6g}"

    @cached_property
    def roles(self) -> np.ndarray:
        if self.kind == "category":
            return np.full(len(self.levels), LINE)
        if self.kind == "cycle":
            return np.repeat([LINE, CURVE], [2, 2 * _HARMONICS - 2])
        return np.repeat([LINE, CURVE, BEYOND], [1, np.clip(len(np.unique(self.values)) - 2, 0, _COSINES), 2])

    def features(self, x: np.ndarray) -> np.ndarray:
        """(len(x), features), with a mean of 0 over the rows. Each is scaled by its share of its role's prior size."""
        if self.kind in ("category", "cycle"):
            return self._raw(x) - self._projection[0]
        low, high, spread = self.values.min(), self.values.max(), self.values.std()
        held = np.clip(x, low, high)
        curves = self._raw(held) - self._line(held) @ self._projection
        return np.column_stack(
            [self._line(x)[:, 1], curves, np.maximum(low - x, 0) / spread, np.maximum(x - high, 0) / spread]
        )

    @property
    def grid(self) -> np.ndarray:
        """Values at which to show its effects."""
        if self.kind == "category":
            return np.arange(len(self.levels), dtype=float)
        low, high = (0.0, self.period) if self.period else (self.values.min(), self.values.max())
        return np.linspace(low, high, 61)

    def _line(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(x)), (x - self.values.mean()) / self.values.std()])

    def _raw(self, x: np.ndarray) -> np.ndarray:
        if self.kind == "category":
            return 1.0 * (x[:, None] == np.arange(len(self.levels)))
        if self.kind == "cycle":
            orders = np.repeat(np.arange(1, _HARMONICS + 1), 2)
            angles = 2 * np.pi * np.outer(x / self.period, orders) - np.tile([0, np.pi / 2], _HARMONICS)
            return np.cos(angles) * np.maximum(orders / 2, 1) ** -1.5
        # Halfway between the range and the ranks, so that a skewed covariate has its curves where its rows are.
        knots = self._knots
        place = (np.interp(x, knots, np.linspace(0, 1, len(knots))) + (x - knots[0]) / np.ptp(knots)) / 2
        orders = np.arange(1, (self.roles == CURVE).sum() + 1)
        return np.sqrt(2) * np.cos(np.pi * np.outer(place, orders)) * np.maximum(orders / 2, 1) ** -1.5

    @cached_property
    def _knots(self) -> np.ndarray:
        return np.unique(np.quantile(self.values, np.linspace(0, 1, _KNOTS)))

    @cached_property
    def _projection(self) -> np.ndarray:
        """Of the raw features on a constant and any line, so that the line's weight is the overall trend."""
        x = np.sort(self.values)[evenly(len(self.values), 20_000)]
        if self.kind in ("category", "cycle"):
            return self._raw(x).mean(0)[None]
        return np.linalg.lstsq(self._line(x), self._raw(x), rcond=None)[0]


def features_at(covariates: Sequence[Covariate], values: Sequence[np.ndarray]) -> np.ndarray:
    return np.column_stack([one.features(x) for one, x in zip(covariates, values, strict=True)])


def feature_places(covariates: Sequence[Covariate]) -> list[np.ndarray]:
    sizes = [len(one.roles) for one in covariates]
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


def _labels(column: Any) -> list[str]:
    cells = column.to_list() if hasattr(column, "to_list") else np.asarray(column).tolist()
    texts = (str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in cells)
    return ["" if is_missing(text) else text for text in texts]


def _entries(covariates: object) -> dict[str, Any]:
    if isinstance(covariates, str | list | tuple):
        names = [covariates] if isinstance(covariates, str) else covariates
        named = [(name, name) for name in names] if all(isinstance(name, str) for name in names) else None
    else:
        is_series = getattr(covariates, "ndim", None) == 1 and isinstance(getattr(covariates, "name", None), str)
        named = [(covariates.name, covariates)] if is_series else named_columns(covariates)  # type: ignore[attr-defined]
    if not named:
        raise ValueError(
            'covariates must be a dict such as {"year": years}, a data frame, or a list of columns\' names'
        )
    if len(named) > MOST_COVARIATES or len(dict(named)) < len(named):
        raise ValueError(
            f"a fit takes at most {MOST_COVARIATES} covariates, each once, not {listed([n for n, _ in named])}"
        )
    return dict(named)


def split_covariates(data: Any, covariates: object, missing: Missing) -> tuple[Any, list[Covariate]]:
    """The data without the columns that are covariates, and those for all its rows."""
    named = [(data.name or "x", data)] if library(data) == "pandas" and data.ndim == 1 else named_columns(data) or []
    names, taken = [name for name, _ in named], set()
    index = next((column.index for _, column in named if library(column) == "pandas" and hasattr(column, "loc")), None)

    def column_of(given: Any, name: str) -> Any:
        if isinstance(given, Cycle):
            return Cycle(column_of(given.values, name), given.period)
        if isinstance(given, str):
            dated = index is not None and given not in names and holds_times(index)
            if index is not None and given not in names and (given == index.name or dated and given in _OF_TIMES):
                return Cycle(index) if given == "season" else index
            if not names:
                raise ValueError(f"the covariate {given!r} names a column, but the data have no names")
            taken.add(place := locate(given, names))
            return named[place][1]
        if index is not None and library(given) == "pandas" and hasattr(given, "loc") and not given.index.equals(index):
            if not given.index.is_unique or not given.index.isin(index).any():
                raise ValueError(f"the index of {name!r} does not match the data's; give them one, or pass an array")
            return given.reindex(index)
        return given

    codes = all_codes(missing) if not isinstance(missing, Mapping) else Codes()
    found = [Covariate.of(name, column_of(given, name), codes) for name, given in _entries(covariates).items()]
    return {name: column for place, (name, column) in enumerate(named) if place not in taken} if taken else data, found


_OF_TIMES = ("time", "date", "year", "season")


def covariates_of(events: Events, covariates: object, times: np.ndarray) -> list[Covariate]:
    """At any `times` of their record. What is known only for the events is interpolated between them."""

    def between(known: np.ndarray, own: Covariate) -> Covariate:
        order, wanted = known.argsort(), times.astype(np.int64)
        known, values = known[order].astype(np.int64), own.values[order]
        if own.kind in ("number", "date"):
            return replace(own, values=np.interp(wanted, known, values))
        return replace(own, values=values[np.interp(wanted, known, np.arange(len(known))).round().astype(int)])

    def at_times(given: Any, name: str) -> Covariate:
        inner = given.values if isinstance(given, Cycle) else given

        def read(column: Any) -> Covariate:
            return Covariate.of(name, Cycle(column, given.period) if isinstance(given, Cycle) else column, Codes())

        if isinstance(inner, str):
            if inner not in events.covariates and folded(inner) in (folded(events.time), *_OF_TIMES):
                return read(Cycle(times) if folded(inner) == "season" and given is inner else times)
            choices = [*events.covariates, events.time, "year", "season"]
            return between(events.rows[0], read(events.covariates[choices[locate(inner, choices, "covariate")]]))
        if library(inner) == "pandas" and hasattr(inner, "loc") and holds_times(inner.index):
            return between(to_times(inner.index, f"the index of {name!r}").stamps, read(inner))
        if len((own := read(inner)).values) != len(events):
            raise ValueError(
                f"covariate {name!r} needs a value for each of the {len(events):,} {events.kind}, not "
                f'{len(own.values):,}; or give a Series with a date index, a column of the record, "year" or "season"'
            )
        return between(events.times, own)

    return [at_times(given, name) for name, given in _entries(covariates).items()]


def as_table(covariates: Sequence[Covariate]) -> np.ndarray:
    """(rows, covariates), after a warning of the rows that lack one."""
    if len({len(one.values) for one in covariates}) > 1:
        raise ValueError(f"the covariates differ in length: {[len(one.values) for one in covariates]}")
    table = np.column_stack([one.values for one in covariates])
    if lacking := int(np.isnan(table).any(1).sum()):
        warn(f"dropped {lacking:,} of {len(table):,} rows with a missing covariate", DataWarning)
    return table
