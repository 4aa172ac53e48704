"""Thresholds, conditions, scenarios and choices of a model, as they are typed on the command line."""

import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.arguments import MODEL_OPTIONS, given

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
    stated, alone, apart = [], [], [("given", value) for value in arguments.at or [] if isinstance(value, float)]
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


def model_options(arguments: Namespace, names: list[str]) -> dict[str, Any]:
    own = {"tails": _tails(arguments, len(names)), "bounds": arguments.bounds and bounds(arguments.bounds, names)}
    return given(arguments, MODEL_OPTIONS) | {name: value for name, value in own.items() if value is not None}


def _tails(arguments: Namespace, columns: int) -> "list[jc.GEV | jc.Pareto | None] | None":
    starts = arguments.thresholds if arguments.command != "design" else None  # there they are those of the storms
    kinds = arguments.tails or ["pareto" if starts else "none"]
    kinds = kinds * columns if len(kinds) == 1 else kinds
    if len(kinds) != columns:
        raise ValueError(f"--tails needs one kind, or one for each of the {columns} columns")
    if starts and len(starts) != kinds.count("pareto"):
        raise ValueError(f"--thresholds needs one for each column with Pareto tails: {kinds.count('pareto')}")
    if set(kinds) == {"none"}:
        if arguments.shape:
            raise ValueError("--shape needs --tails")
        return None
    thresholds, shape = iter(starts or [None] * columns), _shape(arguments.shape)

    def choice(kind: str) -> "jc.GEV | jc.Pareto":
        return jc.Pareto(next(thresholds), shape=shape) if kind == "pareto" else jc.GEV(kind == "gev-minima", shape)

    return [None if kind == "none" else choice(kind) for kind in kinds]


def _shape(numbers: list[float] | None) -> Any:
    if numbers is None or len(numbers) == 1:
        return numbers and numbers[0]
    if len(numbers) > 2 or not numbers[1] > 0:
        raise ValueError("--shape takes one value, or a mean and a positive standard deviation")
    from scipy import stats  # slow to load

    return stats.norm(*numbers)


def by_column(words: Sequence[str], kind: Callable[[str], object]) -> Any:
    """One value for all the columns, a list for each in turn, or a dict from COLUMN=VALUE."""
    parts = [word.rpartition("=") for word in words]
    values = [_number(text) if kind is float else kind(text) for _, _, text in parts]
    if all(column for column, _, _ in parts):
        return {column: value for (column, _, _), value in zip(parts, values, strict=True)}
    if any(column for column, _, _ in parts):
        raise ValueError(f"write all of {' '.join(words)} as COLUMN=VALUE, or none of them")
    return values if len(values) > 1 else values[0]


def covariates(arguments: Namespace) -> dict[str, Any]:
    """The arguments `covariates`, as names of columns, and `effects`."""
    found: dict[str, Any] = {}
    for word in getattr(arguments, "covariates", None) or []:
        cycle = re.fullmatch(r"(.+):(\d+\.?\d*|year)", word)
        own = jc.Cycle(cycle[1], None if cycle[2] == "year" else float(cycle[2])) if cycle else word
        found.setdefault("covariates", {})[
            "season" if cycle and cycle[2] == "year" else cycle[1] if cycle else word
        ] = own
    for word in getattr(arguments, "effects", None) or []:
        if "=" not in word:
            raise ValueError(
                f"--effects takes PART=NAMES or COLUMN:PART=NAMES, as in dependence=year,soi; not {word!r}"
            )
        key, _, names = word.rpartition("=")
        found.setdefault("effects", {})[tuple(key.rsplit(":", 1)) if ":" in key else key] = list(
            filter(None, names.split(","))
        )
    return found


def stated_covariates(arguments: Namespace) -> dict[str, str]:
    return {name: value for name, _, value in (x.rpartition("=") for x in arguments.at or [] if isinstance(x, str))}


def stated_shifts(arguments: Namespace) -> dict[str, str]:
    if not all("=" in word for word in arguments.shift or []):
        raise ValueError("--shift takes COLUMN=X")
    return {name: value for name, _, value in (word.rpartition("=") for word in arguments.shift or [])}


def scenario(fit: Any, arguments: Namespace) -> Any:  # of the same class
    """The fit `--at` its covariates, after any `--shift`."""
    at, shifts = stated_covariates(arguments), stated_shifts(arguments)
    fit = fit.at(at) if at else fit
    return fit.shifted({name: _number(text) for name, text in shifts.items()}) if shifts else fit


def design_life(arguments: Namespace) -> dict[str, Any]:
    """The arguments `path` and `shifts`. FIRST:LAST runs evenly, by default with a step for each whole unit."""
    stated = stated_covariates(arguments), stated_shifts(arguments)
    ranges = {
        text: ends.groups()
        for own in stated
        for text in own.values()
        if (ends := re.fullmatch(r"([-\d.]+):([-\d.]+)", text))
    }
    own = [ranges[text] for text in stated[0].values() if text in ranges]
    steps = max(round(arguments.years or (abs(_number(own[0][1]) - _number(own[0][0])) + 1 if own else 1)), 1)
    if ranges and not (own or arguments.years):
        raise ValueError("give the length of the design life, with --years")

    def values(text: str, kind: Callable[[str], object]) -> object:
        return np.linspace(_number(ranges[text][0]), _number(ranges[text][1]), steps) if text in ranges else kind(text)

    path = {name: values(text, str) for name, text in stated[0].items()}
    return {"path": path or None, "shifts": {name: values(text, _number) for name, text in stated[1].items()}}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
