"""What the reader needs of a file, whatever its format."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcopula.data.io.missing import Codes


class Column(NamedTuple):
    name: str
    values: np.ndarray
    fault: str | None = None  # raised only if the column is used
    kind: str | None = None  # what it is, if it is no column of numbers
    notices: tuple[str, ...] = ()  # of how its cells were read, given only if the column is used
    is_boolean: bool = False


class Wanted(NamedTuple):
    position: int
    name: str
    codes: Codes
    raw: bool = False  # whether it may hold times or text, which then come as the file has them


class Source(Protocol):
    @property
    def names(self) -> list[str]:
        """Empty where the file gives none."""

    @property
    def other_names(self) -> list[list[str]]:
        """The further rows of a header that has several."""

    @property
    def has_header(self) -> bool: ...

    @property
    def dated(self) -> list[int]:
        """The positions of the columns that hold dates or times of day."""

    def columns(self, wanted: list[Wanted], sift: bool) -> Iterator[Column]:
        """Called once. With `sift`, a column that has a `kind` needs no values."""


class Censored(np.ndarray):
    """Values of which some are only limits. A fit reads its `censored` flags, which only indexing carries along."""

    censored: np.ndarray | None = None

    @classmethod
    def of(cls, values: np.ndarray, flags: np.ndarray) -> np.ndarray:
        if not flags.any():
            return values
        column = values.view(cls)
        column.censored = flags
        return column

    def __getitem__(self, key: Any) -> Any:
        values = np.asarray(self)[key]
        return values if self.censored is None or not np.ndim(values) else self.of(values, self.censored[key])

    def __array_wrap__(self, array: np.ndarray, context: object = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (np.array(self), np.zeros(1) if self.censored is None else self.censored)


def censoring_notice(where: str, flags: np.ndarray) -> str:
    return f"{where} has {np.count_nonzero(flags):,} values that are only limits; a fit takes them as censored"
