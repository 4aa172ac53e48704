"""The `missing` argument: the codes and marks that stand for no value."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxcopula._core.names import locate
from jaxcopula.data.io.cells import number

Missing: TypeAlias = "float | str | Iterable[Missing] | Mapping[str, Missing] | Mapping[int, Missing] | None"


class Codes(NamedTuple):
    """Those of one column."""

    values: tuple[float, ...] = ()
    marks: frozenset[str] = frozenset()  # in lower case

    def blank(self, values: np.ndarray) -> np.ndarray:
        """The same array, with NaN for each code."""
        if self.values:
            values[np.isin(values, with_single_precision(self.values))] = np.nan
        return values

    def is_mark(self, cell: object) -> bool:
        return isinstance(cell, str) and cell.strip().lower() in self.marks


def with_single_precision(codes: Sequence[float]) -> np.ndarray:
    """The codes, and what a column of float32 makes of them, unless that is a round number such as 1e8."""
    with np.errstate(over="ignore"):
        rounded = np.array(codes, np.float32)
    return np.union1d(codes, rounded[np.isfinite(rounded) & ((rounded != rounded.round()) | (np.abs(rounded) > 1e19))])


def codes_by_column(missing: Missing, names: Sequence[str]) -> list[Codes]:
    found: list[list[float | str]] = [[] for _ in names]
    for column, code in _entries(missing, None):
        for place in range(len(names)) if column is None else [locate(column, list(names))]:
            found[place].append(code)
    return list(map(_codes, found))


def is_watchful(missing: Missing) -> bool:
    """Whether to warn of values that look like codes. An empty list says that there are none."""
    return not isinstance(missing, list | tuple) or len(missing) > 0


def all_codes(missing: Missing) -> Codes:
    """Those of any column, for use before the columns are known."""
    return _codes([code for _, code in _entries(missing, None)])


def _codes(given: list[float | str]) -> Codes:
    marks = frozenset(code.strip().lower() for code in given if isinstance(code, str))
    values = [code for code in given if not isinstance(code, str)]
    for mark in marks:  # "99" also stands for 99.00
        value = number(mark, ".")
        if (value := number(mark, ",") if value is None else value) is not None:
            values.append(value)
    return Codes(tuple(values), marks)


def _entries(missing: Missing, column: str | int | None) -> Iterator[tuple[str | int | None, float | str]]:
    if isinstance(missing, str):
        yield column, missing
    elif isinstance(missing, numbers.Real) and not isinstance(missing, bool):
        yield column, float(missing)
    elif isinstance(missing, Mapping):
        for name, own in missing.items():
            yield from _entries(own, name)
    elif isinstance(missing, Iterable) and not isinstance(missing, bytes | Iterator):
        for each in missing:
            yield from _entries(each, column)
    elif missing is not None:
        raise ValueError(f"missing must be a number, a text mark, a list of them or a dict by column, not {missing!r}")
