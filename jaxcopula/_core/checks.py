"""Argument checks, size limits and warning classes that the whole package shares."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

MIN_ROWS = 3
MAX_ROWS = 50_000_000
MAX_ORDER = 256
MAX_STORED_BYTES = 8 * 2**30
_PAIRS: ContextVar[Sequence[tuple[str, ...]]] = ContextVar("pairs", default=())
_GATHERED: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("gathered", default=None)
_NOTED: ContextVar[tuple[list[str], ...]] = ContextVar("noted", default=())


class DataWarning(UserWarning):
    """Part of the input was not used, or may not mean what it was taken to."""


class ConvergenceWarning(UserWarning):
    """A Monte Carlo result should not be trusted yet."""


class ModelWarning(UserWarning):
    """The prior or the grid, more than the data, shapes a result."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the first caller outside the package."""
    if (gathered := _GATHERED.get()) is not None:
        gathered.append((message, category))
        return
    for notices in _NOTED.get():
        notices.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def gathering_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """This thread's calls of `warn` fill the list instead."""
    gathered: list[tuple[str, type[Warning]]] = []
    token = _GATHERED.set(gathered)
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """This thread's calls of `warn` are given as usual, and listed as well, whatever the filters hide."""
    notices: list[str] = []
    token = _NOTED.set((*_NOTED.get(), notices))
    try:
        yield notices
    finally:
        _NOTED.reset(token)


def among(indices: list[int], count: int) -> str:
    """Words that say which data sets of a batch a message is about."""
    if pairs := _PAIRS.get():
        first = "{!r} and {!r}".format(*pairs[indices[0]])
        return f" for {first}" + (f", and {len(indices) - 1:,} more pairs" if len(indices) > 1 else "")
    return "" if count == 1 else f" for {len(indices):,} of {count:,} data sets (the first is number {indices[0]})"


@contextmanager
def about_pairs(names: Sequence[tuple[str, ...]]) -> Iterator[None]:
    """Let `among` call the data sets by the names of their columns."""
    token = _PAIRS.set(names)
    try:
        yield
    finally:
        _PAIRS.reset(token)


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if most is not None and int(value) > most:
        raise ValueError(f"{name}={int(value):,} is above the limit of {most:,}")
    return int(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def probability(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return float(value)


def storable(what: str, size_bytes: int, remedy: str) -> None:
    """Refuse, before allocating, a result that is above the memory limit."""
    if size_bytes > MAX_STORED_BYTES:
        raise ValueError(
            f"{what} would take {size_bytes / 2**30:,.1f} GiB, above the limit of "
            f"{MAX_STORED_BYTES // 2**30} GiB; {remedy}"
        )


def rate(per_year: float) -> float:
    if isinstance(per_year, bool) or not isinstance(per_year, numbers.Real) or not 0 < per_year < math.inf:
        raise ValueError(f"per_year must be a positive number of rows, not {per_year!r}")
    return float(per_year)
