"""Reading the columns of data, and those that describe their rows."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.arguments import READER_OPTIONS, given
from jaxcopula.cli.values import covariates

Table = dict[str, np.ndarray]


class _Flags(NamedTuple):
    column: str  # of data; empty if they are given in turn
    source: str  # the column that holds them, or "none"
    events: bool  # whether 1 means an event, and not a censored value


def read_rows(arguments: Namespace, width: int | tuple[int, int] | None) -> tuple[Table, dict[str, Any]]:
    """The data, and the arguments of `fit` that describe them."""
    flags = _parsed(arguments.censored, events=False) + _parsed(arguments.events, events=True)
    amounts = given(arguments, ("weights", "frequencies"))
    sources = [*amounts.values(), *(each.source for each in flags if each.source != "none")]
    entries, varying = _parsed(getattr(arguments, "truncated", None), events=False), covariates(arguments)
    sources += [each.source for each in entries if each.source != "none" and _constant(each.source) is None]
    also = list(dict.fromkeys(sources))
    labels = list(dict.fromkeys(getattr(one, "values", one) for one in varying.get("covariates", {}).values()))
    reading, extra = given(arguments, (*READER_OPTIONS, "dayfirst")), also + labels
    table = jc.read_table(arguments.file, width=width, also=also, labels=labels, **reading)
    describing = {name: table.pop(key) for name, key in zip(extra, list(table)[len(table) - len(extra) :], strict=True)}

    # The reader has already dealt with codes, and warned of any that it suspects.
    about: dict[str, Any] = {"missing": []} | given(arguments, ("serial",))
    about |= {name: describing[source] for name, source in amounts.items()}
    if flags:
        about["censored"] = {
            column: _censored(describing[source], source) if events else describing[source]
            for column, source, events in _placed(flags, list(table))
            if source != "none"
        }
    if entries:
        placed = _placed(entries * (len(table) if len(entries) == 1 and not entries[0].column else 1), list(table))
        about["truncated"] = {column: describing.get(source, _constant(source)) for column, source, _ in placed}
    for name, one in varying.get("covariates", {}).items():
        is_cycle = isinstance(one, jc.Cycle)
        varying["covariates"][name] = jc.Cycle(describing[one.values], one.period) if is_cycle else describing[one]
    return table, about | varying


def _constant(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _parsed(entries: list[str] | None, events: bool) -> list[_Flags]:
    parts = (entry.rpartition("=") for entry in entries or [])
    return [_Flags(column, source, events) for column, _, source in parts]


def _placed(flags: list[_Flags], names: list[str]) -> list[_Flags]:
    """Each with the name of its column."""
    named, kinds = {each.column for each in flags} - {""}, {each.events for each in flags}
    if len(named) == len(flags):
        return flags
    if named or len(kinds) > 1 or len(flags) != len(names):
        raise ValueError(
            "--censored, --events and --truncated need flags for each column of data in turn, or COLUMN=FLAGS once each"
        )
    return [each._replace(column=name) for each, name in zip(flags, names, strict=True)]


def _censored(events: np.ndarray, name: str) -> np.ndarray:
    if (odd := ~(np.isin(events, (0, 1)) | np.isnan(events))).any():
        raise ValueError(f"--events {name} holds {events[odd][0]:g}; it needs 1 for an event, and 0 for a censored row")
    return 1 - events
