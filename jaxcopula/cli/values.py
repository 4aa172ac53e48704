"""Thresholds and conditions, as they are typed on the command line."""

import re
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import jaxcopula as jc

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


def bounds(words: Sequence[str], names: Sequence[str]) -> dict[str, tuple[float | None, ...]]:
    """The argument `bounds`, from LOW:HIGH for all the columns or for each in turn, or from COLUMN=LOW:HIGH."""
    parts = [word.rpartition("=") for word in words]
    if any(text.count(":") != 1 for _, _, text in parts):
        raise ValueError("--bounds takes LOW:HIGH or COLUMN=LOW:HIGH, where either end may be left empty")
    limits = [tuple(_number(end) if end else None for end in text.split(":")) for _, _, text in parts]
    columns = [column for column, _, _ in parts]
    if not any(columns) and len(words) in (1, len(names)):
        return dict(zip(names, limits * len(names), strict=False))
    if not all(columns) or len(set(columns)) < len(columns):
        raise ValueError(
            f"--bounds needs one LOW:HIGH, or one for each of the {len(names)} columns, or COLUMN=LOW:HIGH"
        )
    return dict(zip(columns, limits, strict=True))


def conditions(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The arguments `given`, `above` and `below`. A number alone is for the last column that `--given` names alone."""
    stated, alone, apart = [], [], [("given", value) for value in arguments.at or []]
    for word in arguments.given or []:
        if word not in names and (match := _CONDITION.fullmatch(word)):
            stated.append((_KINDS[match[2]], match[1], _number(match[3])))
        else:
            alone.append(word)
    for kind in ("above", "below"):
        for column, _, text in (word.rpartition("=") for word in getattr(arguments, kind) or []):
            if column:
                stated.append((kind, column, _number(text)))
            else:
                apart.append((kind, _number(text)))
    alone = alone or list(names[: len(names) == 1 and bool(apart)])
    if bool(alone) != bool(apart):
        raise ValueError(
            "a condition needs --given COLUMN together with --at X, --above X or --below X; or write each whole, as "
            "in --given rain=80, --above rain=80 or --below rain=80"
        )
    if len(set(alone)) > 1 or len(dict(apart)) < len(apart):
        message = "of a column or a number that is given alone, only the last counts; write each as COLUMN=X"
        warnings.warn(message, jc.DataWarning, stacklevel=1)
    found: dict[str, ByColumn] = {}
    for kind, column, value in stated + [(kind, alone[-1], value) for kind, value in dict(apart).items()]:
        if column in found.setdefault(kind, {}):
            raise ValueError(f"there are two conditions of one kind on {column!r}")
        found[kind][column] = value
    return found


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
