"""Many data sets, checked and handed out a stack at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar, overload

import numpy as np

from jaxcopula._core.arrays import blocks, read_only
from jaxcopula._core.checks import MAX_ROWS, MIN_ROWS, DataWarning, among, warn
from jaxcopula.data.assumptions import Margins, to_uniform
from jaxcopula.data.dataset import Data, Dataset, observe
from jaxcopula.data.design import PLAIN, About
from jaxcopula.data.io.missing import Codes, all_codes, is_watchful
from jaxcopula.data.io.suspects import describe, looks_like_code

Given = TypeVar("Given")
Made = TypeVar("Made")
_LEAST_WIDTH = 2**9  # what a data set counts as when stacks are sized, since its tables may outgrow its rows


class Stacked(Sequence[Dataset]):
    """Complete data sets of one length in one (k, n, 2) array, so that each costs nothing beyond its values."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = read_only(values)

    def __len__(self) -> int:
        return len(self.values)

    @overload
    def __getitem__(self, index: int) -> Dataset: ...
    @overload
    def __getitem__(self, index: slice) -> "Stacked": ...
    def __getitem__(self, index: int | slice) -> "Dataset | Stacked":
        return Stacked(self.values[index]) if isinstance(index, slice) else Dataset(self.values[index])


def observe_many(datasets: Iterable[Data], about: About = PLAIN, partial: bool = False) -> Sequence[Dataset]:
    """`observe` for each data set, with one warning of each kind for all of them."""
    shape = getattr(datasets, "shape", None)
    if shape is not None and len(shape) != 3 and getattr(datasets, "dtype", None) != np.dtype(object):
        raise ValueError(f"datasets must have shape (k, n, 2), not {tuple(shape)}; use fit for one data set")
    if shape is not None and not isinstance(datasets, np.ndarray):
        datasets = np.asarray(datasets)
    as_it_is = not about.given() and all_codes(about.missing) == Codes()
    checked = (_stacked(datasets) if as_it_is else None) or _one_by_one(list(datasets), about, partial)
    if is_watchful(about.missing):
        _warn_of_codes(checked)
    return checked


def warn_of_dropped(datasets: Sequence[Dataset], called: str) -> None:
    if dropped := [rows.dropped for rows in datasets if rows.dropped]:
        warn(
            f"dropped {sum(dropped)} rows with a missing value, in {len(dropped)} of {len(datasets)} {called}",
            DataWarning,
        )


def numbered(function: Callable[[Given], Made], datasets: Iterable[Given]) -> Iterator[Made]:
    """`function` of each data set, whose number an error then carries."""
    for index, data in enumerate(datasets):
        try:
            yield function(data)
        except ValueError as error:
            raise ValueError(f"data set {index}: {error}") from None


def stacks(datasets: Sequence[Dataset]) -> Iterator[tuple[slice | list[int], np.ndarray]]:
    """The values of data sets of equal length, (k, n, 2) for a modest k, with their positions."""
    if isinstance(datasets, Stacked):
        for part in _parts(*datasets.values.shape[:2]):
            yield part, datasets.values[part]
        return
    by_length = defaultdict(list)
    for index, rows in enumerate(datasets):
        by_length[len(rows)].append(index)
    for length, indices in by_length.items():
        for part in _parts(len(indices), length):
            yield indices[part], np.stack([datasets[index].values for index in indices[part]])


def stack_to_uniform(values: np.ndarray, margins: Margins, names: tuple[str, ...] = ("x", "y")) -> np.ndarray:
    """`to_uniform` for a stack, in one call of each margin's cdf."""
    return to_uniform(Dataset(values.reshape(-1, 2), names), margins).reshape(values.shape)


def _parts(count: int, length: int) -> Iterator[slice]:
    return blocks(count, max(length, _LEAST_WIDTH))


def _stacked(datasets: object) -> Stacked | None:
    """A copy of a plain array in which `observe` would find nothing to drop or refuse; otherwise None."""
    if not isinstance(datasets, np.ndarray) or np.ma.isMaskedArray(datasets) or datasets.dtype.kind not in "biuf":
        return None
    if datasets.shape[2] != 2 or not MIN_ROWS <= datasets.shape[1] <= MAX_ROWS:
        return None
    stacked = Stacked(np.array(datasets, np.float64, order="C"))
    sound = all(np.isfinite(values).all() and (values != values[:, :1]).any(1).all() for _, values in stacks(stacked))
    return stacked if sound else None


def _one_by_one(datasets: list[Data], about: About, partial: bool) -> list[Dataset]:
    each = [(data, about.of_dataset(index, len(datasets))) for index, data in enumerate(datasets)]
    checked = list(numbered(lambda one: observe(*one, quiet=True, partial=partial), each))
    if not checked:
        raise ValueError("datasets is empty")
    warn_of_dropped(checked, "data sets")
    names = checked[0].names
    if swapped := [index for index, rows in enumerate(checked) if rows.names == names[::-1] != names]:
        warn(
            f"the columns are in the order {names[1]!r}, {names[0]!r}{among(swapped, len(checked))}, unlike the "
            "first's; each data set is fitted in its own order",
            DataWarning,
        )
    return checked


def _warn_of_codes(datasets: Sequence[Dataset]) -> None:
    worth_a_look = np.zeros((len(datasets), 2), bool)
    for positions, values in stacks(datasets):
        worth_a_look[positions] = looks_like_code(values.min(1)) | looks_like_code(values.max(1))
    found: dict[int, str] = {}
    for index, axis in np.argwhere(worth_a_look).tolist():
        if message := describe(datasets[index].names[axis], datasets[index].values[:, axis]):
            found.setdefault(index, message)
    if found:
        warn(f"a value looks like a code{among(list(found), len(datasets))}: {found[min(found)]}", DataWarning)
