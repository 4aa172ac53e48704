"""Arguments that name a vine's columns."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.tables.selection import listed, locate

Value = TypeVar("Value")
Column = str | int  # a name, or a position from 1
ByColumn: TypeAlias = Mapping[str, Value] | Mapping[int, Value] | Mapping[Column, Value]


def by_axis(values: ByColumn[Value] | Sequence[Value], names: Sequence[str], what: str) -> dict[int, Value]:
    """From a dict or a Series by column, or from a list for all the columns."""
    if hasattr(values, "items"):
        stated = list(values.items())
        found = {locate(column, list(names)): value for column, value in stated}
        if len(found) < len(stated):
            raise ValueError(f"{what} names a column twice")
        return found
    in_order = isinstance(values, tuple | list) or (isinstance(values, np.ndarray) and values.ndim > 0)
    if in_order and len(values) == len(names):
        return dict(enumerate(values))
    raise ValueError(f"{what} must be a dict by column, such as {{{names[0]!r}: ...}}, or a list for all {len(names)}")


def of_all_columns(function: Callable[..., ArrayLike], names: Sequence[str]) -> Callable[..., ArrayLike]:
    """A user's function, as one of an array for each column.

    Its parameters may be named for columns, in any order. Failing that, a single one takes the rows as (n, d).
    """
    parameters = []
    with suppress(ValueError, TypeError):  # not every callable has a signature
        parameters = list(inspect.signature(function).parameters.values())
    if not parameters or any(one.kind is one.VAR_POSITIONAL for one in parameters):
        return function
    needed = [one.name for one in parameters if one.default is one.empty and one.kind < one.KEYWORD_ONLY]
    if needed and set(needed) <= set(names):
        return lambda *columns: function(*(columns[names.index(name)] for name in needed))
    if len(needed) == 1:
        return lambda *columns: function(np.column_stack(columns))
    if len(needed) != len(names) or any(name in names and name != own for name, own in zip(needed, names, strict=True)):
        raise ValueError(
            f"the function takes {listed(needed)}. Name its parameters for some of the columns {listed(names)}, or let "
            f"it take all {len(names)} in that order, or one array of shape (n, {len(names)})"
        )
    return function
