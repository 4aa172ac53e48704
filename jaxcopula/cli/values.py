"""Thresholds and conditions, as they are typed on the command line."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

_KINDS = {"=": "at", ">": "above", "<=": "below"}
_CONDITION = re.compile(r"(.*[^<>=\s])\s*(=|>|<=)([^<>=]+)", re.DOTALL)


class Condition(NamedTuple):
    column: str
    kind: str
    value: float


def thresholds(words: Sequence[str], names: Sequence[str]) -> dict[str, Any]:
    """The arguments of `exceedance`, for a fit with these columns."""
    parts = [word.rpartition("=") for word in words]
    named = {column: _number(text) for column, _, text in parts if column}
    if len(names) > 2 and len(named) == len(words):
        return {"thresholds": named}
    if named or len(words) != len(names):
        other = ", or COLUMN=X once for each of some" * (len(names) > 2)
        raise ValueError(f"give a threshold for each of the {len(names)} columns in turn{other}")
    numbers = list(map(_number, words))
    return {"thresholds": numbers} if len(names) > 2 else dict(zip("xy", numbers, strict=True))


def conditions(arguments: Namespace, width: int) -> list[Condition]:
    """From `--given`, whose last one is only a column if `--at`, `--above` or `--below` goes with it."""
    words = arguments.given or []
    apart = [(kind, value) for kind in _KINDS.values() if (value := getattr(arguments, kind)) is not None]
    if apart and width == 2:  # as with any option that is repeated, the last counts
        words = words[-1:]
    matches = [_CONDITION.fullmatch(word) for word in (words[:-1] if apart else words)]
    if (apart and not words) or not all(matches):
        raise ValueError(
            "a condition needs --given COLUMN together with --at X, --above X or --below X; or write it whole, as in "
            '--given rain=80, --given "rain>80" or --given "rain<=80"'
        )
    whole = [Condition(match[1], _KINDS[match[2]], _number(match[3])) for match in matches if match]
    return whole + [Condition(words[-1], kind, value) for kind, value in apart]


def sample_keywords(stated: Sequence[Condition], width: int) -> dict[str, Any]:
    """The arguments of `sample`, for a fit of so many columns."""
    if width == 2:
        if len(stated) > 1:
            raise ValueError("a fit of two columns takes one condition")
        return {"given": stated[0].column, stated[0].kind: stated[0].value} if stated else {}
    if len({one[:2] for one in stated}) < len(stated):
        raise ValueError("--given has two conditions of one kind on the same column")
    names = {"at": "given", "above": "above", "below": "below"}
    return {name: {one.column: one.value for one in stated if one.kind == kind} for kind, name in names.items()}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
