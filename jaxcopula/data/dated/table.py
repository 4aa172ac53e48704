"""A dated table of events, with how they were selected and the years that were watched for them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, Self, TextIO

import numpy as np
from scipy import special

from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.checks import noting_warnings, one_of, probability
from jaxcopula._core.display import Grid, Part, as_html, as_text
from jaxcopula._core.drawing import BLUE, RED, TEXT, new_figure
from jaxcopula._core.names import locate
from jaxcopula.data.dated.readings import Readings
from jaxcopula.data.io.times import STAMP, written
from jaxcopula.data.io.writing import write_columns
from jaxcopula.files import replacing_text
from jaxcopula.text import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")
KINDS = ("storms", "annual maxima", "annual minima", "spells")
_TRACE_BLOCKS = 2000
_SHOWN = 5
_FEWEST_YEARS = 8  # from whose counts their dispersion can be told


class Trace(NamedTuple):
    """The record in blocks: enough to draw it, and to tell when it was watched."""

    times: np.ndarray
    years: np.ndarray  # observed in each block
    low: np.ndarray  # (blocks, columns), with NaN in a hole
    high: np.ndarray

    @classmethod
    def of(cls, readings: Readings) -> Self:
        slots = readings.slots
        edges = np.arange(slots[0], slots[-1] + 1, (slots[-1] - slots[0]) // _TRACE_BLOCKS + 1)
        starts = np.searchsorted(slots, edges)
        filled = np.diff(starts, append=len(slots)) > 0
        low, high = (
            np.where(filled, end.reduceat(readings.values, starts, axis=1), np.nan).T
            for end in (np.minimum, np.maximum)
        )
        return cls(readings.clock.times(edges), np.add.reduceat(readings.exposures, starts) * filled, low, high)

    def watched_until(self, times: np.ndarray) -> np.ndarray:
        """The years that had been observed by each of the `times`."""
        edges = self.times.astype(np.int64)
        edges = np.append(edges, 2 * edges[-1] - edges[-2])
        return np.interp(times.astype(np.int64), edges, np.append(0, self.years.cumsum()))


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """Independent events from a dated record, to pass to `fit`. `events`, `annual_maxima` and `spells` make them.

    `len` counts them, and a column's name gives its values.

    Attributes
    ----------
    kind : "storms", "annual maxima", "annual minima" or "spells"
    names, values : the columns, and an (events, columns) array
    times, starts, ends : when each event peaked, began and ended
    years : how long the record was really observed
    thresholds : by column of the record
    choices : each choice that was made, in words
    quiet_times, quiet_values : for storms, the maxima of the quiet windows that cover the rest of the record
    leading : for annual maxima, the column at whose peak the others were read, if any
    covariates : the record's other columns, at each event and then at each quiet window
    """

    kind: str
    names: tuple[str, ...]
    values: np.ndarray
    times: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    years: float
    thresholds: dict[str, float]
    choices: dict[str, str]
    quiet_times: np.ndarray
    quiet_values: np.ndarray
    covariates: dict[str, np.ndarray]
    trace: Trace
    traced: tuple[str, ...]  # the names of its columns
    time: str  # that of the record's times
    call: str  # that makes them again
    leading: str | None = None
    notices: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        readings: Readings,
        kind: str,
        values: np.ndarray,
        rows: Sequence[np.ndarray],
        quiet: tuple[np.ndarray, np.ndarray] | None = None,
        **fields: Any,
    ) -> Self:
        """`rows` are those of the readings at which they peak, begin and end; `quiet` has rows and values."""
        quiet_rows, quiet_values = quiet or (np.empty(0, int), values[:0])
        times, starts, ends, quiet_times = map(readings.times, (*rows, quiet_rows))
        every = np.concatenate([times, quiet_times])
        covariates = {
            gauge.name: gauge.values[np.maximum(np.searchsorted(gauge.times, every, "right") - 1, 0)]
            + np.where((every < gauge.times[0]) | (every > gauge.times[-1] + np.diff(gauge.times).max()), np.nan, 0)
            for gauge in readings.others
            if len(gauge.times) > 1
        }
        first, last = written(readings.times(np.array([0, -1])))
        record = f"{first} to {last}, in steps of {readings.clock.description}"
        fields = {"names": readings.names, "years": float(readings.exposures.sum()), "thresholds": {}, **fields}
        fields |= {"choices": {"Record": record} | fields["choices"], "covariates": covariates}
        fields |= {"trace": Trace.of(readings), "traced": readings.names, "time": readings.time}
        return cls(
            kind,
            values=values,
            times=times,
            starts=starts,
            ends=ends,
            quiet_times=quiet_times,
            quiet_values=quiet_values,
            **fields,
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, column: str | int) -> np.ndarray:
        columns = self.to_dict()
        return columns[column] if column in columns else self.values[:, locate(column, list(self.names))]

    def __iter__(self) -> Iterator[str]:
        return iter(self.to_dict())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype)

    def __repr__(self) -> str:
        return as_text(self.parts(_SHOWN))

    def _repr_html_(self) -> str:
        return as_html(self.parts(_SHOWN))

    @property
    def per_year(self) -> float:
        """Their rate."""
        return len(self) / self.years

    def rate(self, level: float = 0.9) -> tuple[float, float, float]:
        """The events a year, with an interval that allows for years that are stormier than chance explains."""
        if self.kind.startswith("annual"):
            return 1.0, 1.0, 1.0
        tail, dispersion = (1 - probability("level", level)) / 2, self.dispersion
        low, high = special.gammaincinv(len(self) / dispersion + 0.5, [tail, 1 - tail]) * dispersion / self.years
        return self.per_year, float(low), float(high)

    @property
    def dispersion(self) -> float:
        """The variance of the count in an observed year over its mean, and at least Poisson's 1."""
        counts = np.bincount(self.trace.watched_until(self.times).astype(int), minlength=int(self.years))
        counts = counts[: int(self.years)]
        if len(counts) < _FEWEST_YEARS or not counts.any():
            return 1.0
        # Differences leave out a trend, which is no chance variation.
        return max(float((np.diff(counts) ** 2).mean() / 2 / counts.mean()), 1.0)

    @property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and values that a fit takes: the events, and then any quiet windows."""
        return np.concatenate([self.times, self.quiet_times]), np.concatenate([self.values, self.quiet_values])

    def select(self, *columns: str | int) -> Self:
        """The same events with some of their columns, in that order."""
        axes = [locate(column, list(self.names)) for column in columns]
        names = tuple(self.names[axis] for axis in axes)
        if not axes or len(set(axes)) < len(axes):
            raise ValueError("select needs at least one column, and no column twice")
        if self.leading not in (None, *names):
            raise ValueError(f"these values were read at the peaks of {self.leading!r}, so that column must stay")
        if names == self.names:
            return self
        call = f"{self.call}.select({', '.join(map(repr, names))})"
        chosen = replace(self, names=names, values=self.values[:, axes], quiet_values=self.quiet_values[:, axes])
        if self.kind != "storms":
            return replace(chosen, call=call)
        # A storm of the other columns alone is a quiet window of these.
        stormy = (chosen.values > [self.thresholds[name] for name in names]).any(1)
        order = np.argsort(~np.append(stormy, np.zeros(len(self.quiet_times), bool)), kind="stable")
        times, values = (np.split(part[order], [stormy.sum()]) for part in chosen.rows)
        return replace(
            chosen,
            call=call,
            times=times[0],
            values=values[0],
            quiet_times=times[1],
            quiet_values=values[1],
            starts=self.starts[stormy],
            ends=self.ends[stormy],
            covariates={name: column[order] for name, column in self.covariates.items()},
        )

    def shifted(self, shifts: dict[str, float]) -> Self:
        """Storms with these added to their columns, and to their thresholds."""
        added, thresholds = (
            [shifts[name] for name in self.names],
            {name: x + shifts.get(name, 0) for name, x in self.thresholds.items()},
        )
        along = [shifts.get(name, 0) for name in self.traced]
        trace = self.trace._replace(low=self.trace.low + along, high=self.trace.high + along)
        return replace(
            self, values=self.values + added, quiet_values=self.quiet_values + added, thresholds=thresholds, trace=trace
        )

    def to_dict(self) -> dict[str, np.ndarray]:
        """The dated table, for a data frame: the time of the peak, the values, the start and the end."""
        spans = {"start": self.starts, "end": self.ends}
        labels = {f"event {name}" if name in (*self.names, self.time) else name: own for name, own in spans.items()}
        return {self.time: self.times} | dict(zip(self.names, self.values.T, strict=True)) | labels

    def to_csv(self, file: str | os.PathLike[str] | TextIO) -> None:
        """Write the dated table to a path or a text stream."""
        if not isinstance(file, str | os.PathLike):
            return write_columns(file, self.to_dict())
        with replacing_text(file) as stream:
            write_columns(stream, self.to_dict())

    def parts(self, shown: int) -> list[Part]:
        """Their count and rate, the choices, and so many of the largest."""
        rate, low, high = self.rate()
        head = f"{len(self):,} {self.kind} in {self.years:.1f} observed years"
        head += f": {rate:.3g} a year (90%: {low:.3g} to {high:.3g})" * (low < high)
        sign = -1 if self.kind == "annual minima" else 1
        ranks = (sign * self.values[:, : 2 if self.kind == "spells" else None]).argsort(0).argsort(0)
        order = np.lexsort([-ranks.sum(1), -ranks.max(1, initial=0)])[:shown]
        choices = "\n".join(f"{name}: {text}" for name, text in self.choices.items())
        return [f"{head}\n{choices}", self.grid(order, f"These are the {shown} most extreme." * (shown < len(self)))]

    def grid(self, order: np.ndarray, footnote: str = "") -> Grid:
        table = self.to_dict()
        cells = (written(x[order]) if x.dtype.kind == "M" else [f"{y:.5g}" for y in x[order]] for x in table.values())
        return Grid([[shortened(name, 24) for name in table], *zip(*cells, strict=True)], 1, footnote)

    def plot(self) -> Figure:
        """The record, with its thresholds and its events. Holes are shaded."""
        trace, figure = self.trace, new_figure(10.4, 0.6 + 1.9 * len(self.traced))
        axes = figure.subplots(len(self.traced), sharex=True, squeeze=False)[:, 0]
        for ax, name, low, high in zip(axes, self.traced, trace.low.T, trace.high.T, strict=True):
            ax.fill_between(trace.times, low, high, color="0.6", linewidth=0.5, label="record")
            ax.fill_between(trace.times, 0, 1, trace.years == 0, color="0.93", transform=ax.get_xaxis_transform())
            if (threshold := self.thresholds.get(name)) is not None:
                ax.axhline(threshold, color="k", linewidth=0.8, linestyle=":", label="threshold")
            if (column := "peak" if self.kind == "spells" else name) in self.names:
                peaks = self[column]
                own = peaks > self.thresholds[name] if self.kind == "storms" else np.full(len(self), True)
                ax.plot(self.times[own], peaks[own], ".", color=RED, markersize=4, label=self.kind)
                if not own.all():
                    ax.plot(self.times[~own], peaks[~own], ".", color=BLUE, markersize=3, label="in another's storm")
            if "deficit" in self.names and self.kind == "spells" and np.nanmin(low) > 0:
                ax.set_yscale("log")
            ax.set_ylabel(shortened(name, 22), **TEXT)
            ax.margins(x=0.005)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
        return figure

    def describe(self) -> tuple[Header, Arrays]:
        """For a saved fit. Times are microseconds since 1970."""
        arrays = {name: getattr(self, name) for name in (*_TIMES, "values", "quiet_values")}
        arrays |= {f"trace_{name}": array for name, array in self.trace._asdict().items()}
        arrays |= {f"covariate_{place}": column for place, column in enumerate(self.covariates.values())}
        header = {name: getattr(self, name) for name in _WORDS} | {"covariates": list(self.covariates)}
        return header, {name: x.astype(np.int64) if x.dtype.kind == "M" else x for name, x in arrays.items()}

    @classmethod
    def rebuild(cls, header: Header, arrays: Arrays) -> Self:
        own: dict[str, Any] = {
            name: tuple(value) if isinstance(value := header[name], list) else value for name in _WORDS
        }
        own |= {name: arrays[name].astype(STAMP) for name in _TIMES}
        own["covariates"] = {name: arrays[f"covariate_{place}"] for place, name in enumerate(header["covariates"])}
        trace = Trace(arrays["trace_times"].astype(STAMP), *(arrays[f"trace_{name}"] for name in Trace._fields[1:]))
        events = cls(values=arrays["values"], quiet_values=arrays["quiet_values"], trace=trace, **own)
        one_of("the kind of its events", events.kind, KINDS)
        if events.rows[1].shape != (len(events.rows[0]), len(events.names)) or not 0 < events.years < np.inf:
            raise ValueError("its events do not match their header")
        return events


_TIMES = ("times", "starts", "ends", "quiet_times")
_WORDS = ("kind", "names", "years", "thresholds", "choices", "traced", "time", "call", "leading", "notices")


def with_notices(find: Callable[Arguments, Events]) -> Callable[Arguments, Events]:
    """The events keep the warnings that came with them, for a report."""

    @wraps(find)
    def noted(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Events:
        with noting_warnings() as notices:
            found = find(*arguments, **keywords)
        return replace(found, notices=tuple(notices))

    return noted


def call_of(function: str, *arguments: object, **keywords: object) -> str:
    """In Python, without the keywords that are None. An array is named and not spelled out."""
    plain = str | int | float | list | tuple | dict
    named = (f"{name}={repr(x) if isinstance(x, plain) else name}" for name, x in keywords.items() if x is not None)
    return f"jc.{function}({', '.join([*map(str, arguments), *named])})"


def extremes_within(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """(spans, columns): the maxima of (columns, rows) `values` in spans of rows, which may overlap a little."""
    inner = np.maximum.reduceat(values, np.column_stack([starts, stops - 1]).ravel(), axis=1)[:, ::2]
    return np.maximum(inner, values[:, stops - 1]).T


def peaks_of(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The place of the first maximum in each of the runs of `values` that begin at `starts`."""
    tops = np.flatnonzero(values == np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values))))
    return tops[np.searchsorted(tops, starts)]
