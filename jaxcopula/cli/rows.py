"""Reading the columns of data, and those that describe their rows."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.arguments import READER_OPTIONS, given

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
    extra = list(dict.fromkeys(sources))
    table = jc.read_table(arguments.file, width=width, also=extra, **given(arguments, READER_OPTIONS))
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
    return table, about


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
            "--censored and --events need flags for each column of data in turn, or COLUMN=FLAGS once each"
        )
    return [each._replace(column=name) for each, name in zip(flags, names, strict=True)]


def _censored(events: np.ndarray, name: str) -> np.ndarray:
    if (odd := ~(np.isin(events, (0, 1)) | np.isnan(events))).any():
        raise ValueError(f"--events {name} holds {events[odd][0]:g}; it needs 1 for an event, and 0 for a censored row")
    return 1 - events
