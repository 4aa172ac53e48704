"""Reading the columns of data, and those that describe their rows."""

from argparse import Namespace
from typing import Any

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.arguments import READER_OPTIONS, given

Table = dict[str, np.ndarray]


def read_rows(arguments: Namespace, width: int | None) -> tuple[Table, dict[str, Any]]:
    """The data, and the arguments of `fit` that describe them."""
    flags = [(entry.rpartition("="), False) for entry in arguments.censored or []]
    flags += [(entry.rpartition("="), True) for entry in arguments.events or []]
    amounts = given(arguments, ("weights", "frequencies"))
    extra = list(dict.fromkeys([*amounts.values(), *(source for (_, _, source), _ in flags if source != "none")]))
    table = jc.read_table(arguments.file, width=width, also=extra, **given(arguments, READER_OPTIONS))
    describing = {name: table.pop(key) for name, key in zip(extra, list(table)[len(table) - len(extra) :], strict=True)}

    # The reader has already dealt with codes, and warned of any that it suspects.
    about: dict[str, Any] = {"missing": []} | given(arguments, ("serial",))
    about |= {name: describing[source] for name, source in amounts.items()}
    if flags:
        named = [column for (column, _, _), _ in flags if column]
        in_order = not named and len(flags) == len(table) and not (arguments.censored and arguments.events)
        if not in_order and len(set(named)) < len(flags):
            raise ValueError(
                "--censored and --events need flags for each column of data in turn, or COLUMN=FLAGS once each"
            )
        about["censored"] = {
            column or name: _censored(describing[source], source) if events else describing[source]
            for ((column, _, source), events), name in zip(flags, [*table, *[""] * len(flags)], strict=False)
            if source != "none"
        }
    return table, about


def _censored(events: np.ndarray, name: str) -> np.ndarray:
    if (odd := ~(np.isin(events, (0, 1)) | np.isnan(events))).any():
        raise ValueError(f"--events {name} holds {events[odd][0]:g}; it needs 1 for an event, and 0 for a censored row")
    return 1 - events
