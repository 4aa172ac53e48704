"""Columns of dated readings: put in time order, and joined by time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.times import NO_TIME, Times, written


class Gauge(NamedTuple):
    """One column's readings, of which none is missing, at times that rise."""

    name: str
    times: np.ndarray
    values: np.ndarray
    zoned: bool


def gauges_of(times: Times, columns: dict[str, np.ndarray]) -> list[Gauge]:
    """Rows are sorted, and those that only repeat another are dropped."""
    stamps, order = times.stamps, slice(None)
    for name, values in columns.items():
        if values.shape != stamps.shape:
            raise ValueError(f"column {name!r} has the shape {values.shape}, but there are {len(stamps):,} times")
        if getattr(values, "censored", None) is not None:
            warn(f"the limits in column {name!r} are taken as readings, and not as censored values", DataWarning)
    if np.isnat(stamps).any() or (np.diff(stamps) < NO_TIME).any():
        if undated := int(np.isnat(stamps).sum()):
            warn(f"left out {undated:,} rows that have no time", DataWarning)
        order = np.argsort(stamps, kind="stable")[: len(stamps) - undated]  # type: ignore[assignment]
    return [_gauge(name, stamps[order], np.asarray(values)[order], times.zoned) for name, values in columns.items()]


def _gauge(name: str, stamps: np.ndarray, values: np.ndarray, zoned: bool) -> Gauge:
    if np.isinf(values).any():
        raise ValueError(f"column {name!r} has an infinite value, at {written(stamps[np.isinf(values)][:1])[0]}")
    if (absent := np.isnan(values)).any():
        stamps, values = stamps[~absent], values[~absent]
    if len(again := np.flatnonzero(stamps[1:] == stamps[:-1])):
        if len(clashes := again[values[again] != values[again + 1]]):
            first = clashes[0]
            raise ValueError(
                f"column {name!r} has different readings at one time, {len(clashes):,} times, as {values[first]:g} and "
                f"{values[first + 1]:g} at {written(stamps[[first]])[0]}. Keep one of each; if the time of day has a "
                "column of its own, name that too; and if the clocks went back, give the times their zone"
            )
        warn(f"left out {len(again):,} duplicate readings of {name!r}", DataWarning)
        stamps, values = np.delete(stamps, again), np.delete(values, again)
    return Gauge(name, stamps, values, zoned)


def require_one_clock(gauges: Sequence[Gauge]) -> None:
    """Dates alone go with any zone."""
    bare = [one for one in gauges if not one.zoned and (one.times != one.times.astype("M8[D]")).any()]
    if bare and (zoned := [one for one in gauges if one.zoned]):
        raise ValueError(
            f"the times of {zoned[0].name!r} have a time zone and those of {bare[0].name!r} have none, so they cannot "
            "be matched; give both a zone, or neither"
        )


def joined(files: dict[str, list[Gauge]], time: str) -> dict[str, np.ndarray]:
    """Columns of one name continue each other if their times do not overlap, and otherwise get their files' names."""
    by_name: dict[str, list[tuple[str, Gauge]]] = {}
    for label, own in files.items():
        for gauge in own:
            by_name.setdefault(gauge.name, []).append((label, gauge))
    require_one_clock([gauge for own in files.values() for gauge in own])
    gauges = []
    for name, parts in by_name.items():
        stamps, values = (np.concatenate([gauge[field] for _, gauge in parts]) for field in (1, 2))
        spans = sorted((gauge.times[0], gauge.times[-1]) for _, gauge in parts if len(gauge.times))
        if all(before[1] <= after[0] for before, after in zip(spans, spans[1:], strict=False)):
            gauges += gauges_of(Times(stamps), {name: values})
        else:
            gauges += [one._replace(name=label + f" {name}" * (len(files[label]) > 1)) for label, one in parts]
    stamps = np.unique(np.concatenate([gauge.times for gauge in gauges]))
    table = {time: stamps}
    for gauge in gauges:
        if gauge.name in table:
            raise ValueError(f"two columns would be called {gauge.name!r}; rename one, or its file")
        table[gauge.name] = np.full(len(stamps), np.nan)
        table[gauge.name][np.searchsorted(stamps, gauge.times)] = gauge.values
    return table
