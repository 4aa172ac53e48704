"""What the reader needs of a file, whatever its format."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from jaxcopula.data.io.missing import Codes


class Column(NamedTuple):
    name: str
    values: np.ndarray
    fault: str | None = None  # raised only if the column is used
    kind: str | None = None  # what it is, if it is no column of numbers


class Wanted(NamedTuple):
    position: int
    name: str
    codes: Codes


class Source(Protocol):
    @property
    def names(self) -> list[str]:
        """Empty where the file gives none."""

    @property
    def other_names(self) -> list[list[str]]:
        """The further rows of a header that has several."""

    @property
    def has_header(self) -> bool: ...

    def columns(self, wanted: list[Wanted], sift: bool) -> Iterator[Column]:
        """Called once. With `sift`, a column that has a `kind` needs no values."""
