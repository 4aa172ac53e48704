"""Thresholds and conditions, as they are typed on the command line."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

_KINDS = {"=": "given", ">": "above", "<=": "below"}
_CONDITION = re.compile(r"(.*[^<>=\s])\s*(=|>|<=)([^<>=]+)", re.DOTALL)

ByColumn = dict[str, float]


def thresholds(words: Sequence[str], names: Sequence[str]) -> ByColumn | list[float]:
    """The first argument of `exceedance`, for a fit with these columns."""
    parts = [word.rpartition("=") for word in words]
    named = {column: _number(text) for column, _, text in parts if column}
    if len(named) == len(words):
        return named
    if named or len(words) != len(names):
        raise ValueError(
            f"give a threshold for each of the {len(names)} columns in turn, or COLUMN=X once for each of some"
        )
    return list(map(_number, words))


def conditions(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The arguments `given`, `above` and `below`. A number alone is for the last column that `--given` names alone."""
    stated, apart, alone = [], {} if arguments.at is None else {"given": arguments.at}, None
    for word in arguments.given or []:
        if word not in names and (match := _CONDITION.fullmatch(word)):
            stated.append((_KINDS[match[2]], match[1], _number(match[3])))
        else:
            alone = word
    for kind in ("above", "below"):
        for column, _, text in (word.rpartition("=") for word in getattr(arguments, kind) or []):
            if column:
                stated.append((kind, column, _number(text)))
            else:
                apart[kind] = _number(text)
    if (alone is None) == bool(apart):
        raise ValueError(
            "a condition needs --given COLUMN together with --at X, --above X or --below X; or write it whole, as in "
            "--given rain=80, --above rain=80 or --below rain=80"
        )
    found: dict[str, ByColumn] = {}
    for kind, column, value in stated + [(kind, str(alone), value) for kind, value in apart.items()]:
        if column in found.setdefault(kind, {}):
            raise ValueError(f"there are two conditions of one kind on {column!r}")
        found[kind][column] = value
    return found


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
