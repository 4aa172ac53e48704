"""How the rows came about, and the arguments that say so: `serial`, `censored`, `truncated` and the like."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import read_only
from jaxcopula._core.names import locate
from jaxcopula.data.frames import UNNAMED, Numbers, named_columns, numbered_names, numeric_columns
from jaxcopula.data.io.missing import Codes, Missing
from jaxcopula.data.io.series import library, to_floats

RIGHT, LEFT = 1, -1  # a flag says on which side of the given value the true one lies
MOST_FREQUENCY = 1e11
BY_COLUMN = ("censored", "truncated", "hazard_ratios")


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays with an entry for each row. Each is None for rows that are independent, exact and of equal weight.

    Attributes
    ----------
    censored : (n, columns) flags: 1 if the true value is above the one given, -1 if below, and otherwise 0
    weights : sampling weights, scaled to a mean of 1
    frequencies : how many rows each one stands for
    times : for rows in time order, each one's place in the table that was given
    truncated : (n, columns) what each value had to pass for its row to be seen, or -inf
    hazard_ratios : (n, columns) for truncated rows, what the other column's entries do to the hazard at each value
    covariates : (n, covariates) as numbers, until a fit has taken them
    """

    censored: np.ndarray | None = None
    weights: np.ndarray | None = None
    frequencies: np.ndarray | None = None
    times: np.ndarray | None = None
    truncated: np.ndarray | None = None
    hazard_ratios: np.ndarray | None = None
    covariates: np.ndarray | None = None

    def __bool__(self) -> bool:
        return bool(self.arrays())

    def arrays(self) -> dict[str, np.ndarray]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in found.items() if array is not None}

    def take(self, rows: np.ndarray | slice) -> "Design":
        return Design(**{name: read_only(array[rows]) for name, array in self.arrays().items()})

    def of_columns(self, axes: list[int]) -> "Design":
        return replace(self, **{name: array[:, axes] for name, array in self.arrays().items() if name in BY_COLUMN})

    def counts(self, n: int) -> np.ndarray:
        return np.ones(n) if self.frequencies is None else self.frequencies

    def masses(self, n: int) -> np.ndarray:
        """What each of the n rows weighs in all."""
        return self.counts(n) if self.weights is None else self.counts(n) * self.weights

    def flags(self, n: int, columns: int = 2) -> np.ndarray:
        return np.zeros((n, columns), np.int8) if self.censored is None else self.censored

    def counted(self, n: int) -> np.ndarray:
        """Whether each row weighs anything, and has its covariates."""
        amounts = [each for each in (self.weights, self.frequencies) if each is not None]
        amounts += [] if self.covariates is None else [~np.isnan(self.covariates).any(1)]
        return np.all([np.ones(n), *amounts], axis=0)

    def total(self, chosen: np.ndarray) -> int:
        """How many rows the `chosen` stand for, though their frequencies have not been checked."""
        return round(np.nansum(np.clip(self.counts(len(chosen))[chosen], 0, MOST_FREQUENCY)))

    def for_rows(self, places: np.ndarray, absent: np.ndarray) -> "Design":
        """Checked, for the rows at `places` of a table where values are `absent`, whose flags then say nothing."""
        design = self if self.censored is None else replace(self, censored=np.where(absent, 0, self.censored))
        return design.take(places).checked(places)

    def checked(self, places: np.ndarray) -> "Design":
        """In its standard form. `places` are those of the rows in the table that was given, for the messages."""

        def require(name: str, sound: np.ndarray, wanted: str) -> None:
            if not sound.all():
                where = tuple(np.argwhere(~sound)[0])
                value = getattr(self, name)[where]
                found = "a missing value" if np.isnan(value) else f"{value:g}"
                raise ValueError(f"{name} has {found} at row index {places[where[0]]}; {wanted}")

        censored, weights, frequencies = self.censored, self.weights, self.frequencies
        if frequencies is not None:
            whole = (frequencies > 0) & (frequencies <= MOST_FREQUENCY) & (frequencies == np.floor(frequencies))
            require("frequencies", whole, "each must be a whole number from 0 to 1e11; sampling weights go in weights=")
            if self.times is not None:
                raise ValueError("serial=True cannot be combined with frequencies: repeated rows have no time order")
        if censored is not None:
            wanted = "a flag is 1 or True if the true value is above the one given, -1 if below, and 0 if it is exact"
            require("censored", np.isin(censored, (LEFT, 0, RIGHT)), wanted)
            censored = read_only(censored.astype(np.int8)) if censored.any() else None
        if weights is not None and len(weights):
            require("weights", (weights > 0) & (weights < np.inf), "each must be finite and not negative")
            weights = weights / weights.max()
            # Rounded, so that their scale leaves no trace even in the last digits.
            weights = (weights / np.average(weights, weights=frequencies)).astype(np.float32).astype(np.float64)
            weights = read_only(np.maximum(weights, 1e-30)) if np.ptp(weights) else None
        if self.truncated is not None:
            require("truncated", self.truncated < np.inf, "each entry must be a number, or -inf for none")
            if censored is not None and (censored == LEFT).any():
                raise ValueError("truncated rows can be censored only on the right")
        truncated = self.truncated if self.truncated is not None and (self.truncated > -np.inf).any() else None
        return replace(self, censored=censored, weights=weights, frequencies=frequencies, truncated=truncated)


ByRow = ArrayLike | str | None  # a value for each row, or the name of the table's column that has them
Censored = ArrayLike | Sequence[ByRow] | Mapping[str, ByRow] | None
Truncated = ByRow | Sequence[ByRow] | Mapping[str, ByRow]  # a number is the same for every row


class About(NamedTuple):
    """The arguments, as `fit` takes them."""

    missing: Missing = None
    serial: bool | None = None
    censored: Censored = None
    weights: ByRow = None
    frequencies: ByRow = None
    truncated: Truncated = None
    covariates: np.ndarray | None = None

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
            if value is None or isinstance(value, str | Mapping) or (name in BY_COLUMN and _only_names(value)):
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
        return table, Design(table.censored)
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
    limits = _entry_limits(about.truncated, len(table.values))
    passed = [
        None if x is None else resolve(np.full(len(table.values), x) if isinstance(x, numbers.Real) else x, "truncated")
        for _, x in limits
    ]
    kept = [place for place in range(table.values.shape[1]) if place not in taken]
    names = table.names and [table.names[place] for place in kept]
    labels = names or (numbered_names(len(kept)) if wide or len(kept) != 2 else list(UNNAMED))
    censored = None
    if about.censored is not None:
        censored = np.zeros((len(table.values), len(kept)))
        keys = [key for key, _ in entries]
        for place, own in zip(_flag_places(keys, labels, isinstance(about.censored, Mapping)), flags, strict=True):
            censored[:, place] = 0 if own is None else own
    if table.censored is not None:
        censored = np.where(own := table.censored[:, kept], own, 0 if censored is None else censored)
    times = np.arange(len(table.values)) if about.serial else None
    truncated = None
    if limits:
        truncated, keys = np.full((len(table.values), len(kept)), -np.inf), [key for key, _ in limits]
        shared = keys == [None]
        places = (
            range(len(kept))
            if shared
            else _flag_places(keys, labels, isinstance(about.truncated, Mapping), "truncated")
        )
        for place, own in zip(places, passed * len(kept), strict=False):
            truncated[:, place] = -np.inf if own is None else _passed(table.values[:, kept[place]], own, labels[place])
    if about.covariates is not None and len(about.covariates) != len(table.values):
        raise ValueError(
            f"covariates need a value for each of the {len(table.values):,} rows, not {len(about.covariates):,}"
        )
    design = Design(censored, weights, frequencies, times, truncated, covariates=about.covariates)
    return replace(table, values=table.values[:, kept], names=names), design


def _entry_limits(truncated: Any, n: int) -> list[tuple[str | None, Any]]:
    """Each column's, with its name if it has one; or one for all the columns."""
    if truncated is None or (named := named_columns(truncated)) is not None:
        return [] if truncated is None else list(named or [])
    if isinstance(truncated, list | tuple) and len(truncated) != n:
        return [(None, each) for each in truncated]
    return [(None, each) for each in np.transpose(truncated)] if np.ndim(truncated) == 2 else [(None, truncated)]


def _passed(values: np.ndarray, entries: np.ndarray, name: str) -> np.ndarray:
    """If any value equals its entry, reaching an entry was enough."""
    if (short := values < entries).any():
        row = short.argmax()
        raise ValueError(
            f"column {name!r} has {values[row]:g} at row index {row}, below its entry of {entries[row]:g}; truncated= "
            "is what a value had to pass for its row to be seen"
        )
    return np.nextafter(entries, -np.inf) if (values == entries).any() else entries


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


def _flag_places(keys: list[str | None], labels: list[str], by_name: bool, what: str = "censored") -> list[int]:
    """A frame of flags is matched by name if it has the data's names, and otherwise by position."""
    if by_name or (set(keys) <= set(labels) and len(set(keys)) == len(keys)):
        return [locate(str(key), labels) for key in keys]
    if len(keys) != len(labels):
        raise ValueError(
            f"{what} has {len(keys)} columns of {'flags' if what == 'censored' else 'entries'} for {len(labels)} of "
            "data; use a dict by name"
        )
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
