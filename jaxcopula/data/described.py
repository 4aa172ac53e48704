"""A table with the arguments that describe its rows: `serial`, `censored`, `weights` and `frequencies`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.data.design import Design
from jaxcopula.data.frames import UNNAMED, Numbers, named_columns, numbered_names, numeric_columns
from jaxcopula.tables.missing import Codes, Missing
from jaxcopula.tables.selection import locate
from jaxcopula.tables.series import library, to_floats

ByRow = ArrayLike | str | None  # a value for each row, or the name of the table's column that has them
Censored = ArrayLike | Sequence[ByRow] | Mapping[str, ByRow] | None


class About(NamedTuple):
    """The arguments, as `fit` takes them."""

    missing: Missing = None
    serial: bool | None = None
    censored: Censored = None
    weights: ByRow = None
    frequencies: ByRow = None

    def given(self) -> list[str]:
        """The names of those that make a `Design`."""
        if not isinstance(self.serial, bool | np.bool_ | None):
            raise ValueError(f"serial must be True or False, not {self.serial!r}")
        return ["serial"] * bool(self.serial) + [name for name in self._fields[2:] if getattr(self, name) is not None]

    def of_dataset(self, index: int, count: int) -> "About":
        """In a batch, an argument has an entry for each data set, unless it only names columns."""
        own = {}
        for name in self._fields[2:]:
            value: Any = getattr(self, name)
            if value is None or isinstance(value, str | Mapping) or (name == "censored" and _only_names(value)):
                continue
            if not hasattr(value, "__len__") or len(value) != count:
                raise ValueError(f"{name} needs an entry for each of the {count:,} data sets, or a column's name")
            own[name] = value[index]
        return self._replace(**own)


PLAIN = About()


def described_table(data: object, about: About, *, wide: bool = False) -> tuple[Numbers, Design]:
    """The columns of data, less any that only describe the rows; and an unchecked design for all the rows."""
    table = numeric_columns(data, about.missing, sift=wide)
    if not about.given() or table.values.ndim != 2:
        return table, Design()
    taken: set[int] = set()

    def resolve(value: object, name: str) -> np.ndarray:
        if not isinstance(value, str):
            return _by_row(value, name, table)
        if table.names is None:
            raise ValueError(f"{name}={value!r} names a column, but the data have no names")
        taken.add(place := locate(value, table.names))
        return table.values[:, place].copy()

    weights, frequencies = (
        None if (value := getattr(about, name)) is None else resolve(value, name) for name in ("weights", "frequencies")
    )
    entries = _flag_entries(about.censored, len(table.values))
    flags = [None if value is None else resolve(value, "censored") for _, value in entries]
    kept = [place for place in range(table.values.shape[1]) if place not in taken]
    names = table.names and [table.names[place] for place in kept]
    labels = names or (numbered_names(len(kept)) if wide or len(kept) != 2 else list(UNNAMED))
    censored = None
    if about.censored is not None:
        censored = np.zeros((len(table.values), len(kept)))
        keys = [key for key, _ in entries]
        for place, own in zip(_flag_places(keys, labels, isinstance(about.censored, Mapping)), flags, strict=True):
            censored[:, place] = 0 if own is None else own
    times = np.arange(len(table.values)) if about.serial else None
    return replace(table, values=table.values[:, kept], names=names), Design(censored, weights, frequencies, times)


def _only_names(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, str | None) for each in value) and any(value)


def _flag_entries(censored: Any, n: int) -> list[tuple[str | None, object]]:
    """Each column of flags, with its name if it has one."""
    if censored is None:
        return []
    if (named := named_columns(censored)) is not None:
        return list(named)
    by_column = isinstance(censored, list | tuple) and (len(censored) != n or _only_names(censored))
    if by_column and all(isinstance(each, str | None) or np.size(each) == n for each in censored):
        return [(None, each) for each in censored]
    flags = np.empty(0) if isinstance(censored, str) else to_floats(censored, "censored", Codes())
    if flags.ndim != 2:
        raise ValueError('censored needs flags for each column: an (n, 2) array, or a dict such as {"loss": flags}')
    return [(None, column) for column in flags.T]


def _flag_places(keys: list[str | None], labels: list[str], by_name: bool) -> list[int]:
    """A frame of flags is matched by name if it has the data's names, and otherwise by position."""
    if by_name or (set(keys) <= set(labels) and len(set(keys)) == len(keys)):
        return [locate(str(key), labels) for key in keys]
    if len(keys) != len(labels):
        raise ValueError(f"censored has {len(keys)} columns of flags for {len(labels)} of data; use a dict by name")
    return list(range(len(labels)))


def _by_row(value: Any, name: str, table: Numbers) -> np.ndarray:
    labelled = library(value) == "pandas" and hasattr(value, "loc") and table.index is not None
    if labelled and not value.index.equals(table.index):
        if not value.index.is_unique or not value.index.isin(table.index).any():
            raise ValueError(f"the index of {name} does not match the data's; give them one index, or pass an array")
        value = value.reindex(table.index)
    elif table.realigned and not labelled:
        raise ValueError(f"the columns were paired by their indexes, so {name} must be a Series with an index too")
    values = to_floats(value, name, Codes())
    if values.shape != (len(table.values),):
        raise ValueError(f"{name} needs a value for each of the {len(table.values):,} rows, not shape {values.shape}")
    return values
