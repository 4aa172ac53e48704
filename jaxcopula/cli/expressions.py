"""Arithmetic on the columns, typed on the command line. It is interpreted, so nothing else can run."""

import ast
import operator
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

Function = Callable[..., np.ndarray]  # of an array for each column

_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Gt: lambda a, b: 1.0 * (a > b),
    ast.GtE: lambda a, b: 1.0 * (a >= b),
    ast.Lt: lambda a, b: 1.0 * (a < b),
    ast.LtE: lambda a, b: 1.0 * (a <= b),
}
# With the number of arguments that each takes, or 0 for two or more.
_CALLS: dict[str, tuple[Callable[..., np.ndarray], int]] = {
    "min": (lambda *values: reduce(np.minimum, values), 0),
    "max": (lambda *values: reduce(np.maximum, values), 0),
    "clip": (np.clip, 3),
    **{name: (getattr(np, name), 1) for name in ("abs", "exp", "log", "sqrt")},
}
_MOST_CHARACTERS = 500


def outcome(text: str, names: Sequence[str]) -> str | Function:
    """The column that `text` names, or the function that it spells."""
    positions = [str(place) for place in range(1, len(names) + 1)]
    if text.casefold() in (name.casefold() for name in names) or text in positions:
        return text
    short = ["x", "y"][: len(names)] if len(names) <= 2 else [f"x{place}" for place in positions]
    words = _Words(names, short)
    try:
        if len(text) > _MOST_CHARACTERS:
            raise SyntaxError("it is too long")
        return _function(ast.parse(text.strip(), mode="eval").body, words)
    except (SyntaxError, RecursionError, OverflowError) as error:
        raise ValueError(
            f"--of {text!r}: {error.args[0]}. Give a column, or a formula in {_spelled(names)} (or {_spelled(short)}) "
            f"and their total, with + - * / ** < > and {', '.join(_CALLS)}"
        ) from None


class _Words:
    """What the names in one formula stand for: a column's own name in any case, or else a short name or "total"."""

    def __init__(self, names: Sequence[str], short: Sequence[str]) -> None:
        self.names, self.short = names, short

    def __getitem__(self, word: str) -> Function:
        own = [axis for axis, name in enumerate(self.names) if name == word]
        own = own or [axis for axis, name in enumerate(self.names) if name.casefold() == word.casefold()]
        if len(own) > 1:
            raise SyntaxError(f"{word!r} could be any of {', '.join(self.names[axis] for axis in own)}")
        if own:
            return _column(own[0])
        if word.casefold() == "total":
            return lambda *columns: reduce(operator.add, columns)
        if word not in self.short:
            raise SyntaxError(f"cannot read {word!r}")
        for axis, name in enumerate(self.names):
            if name.casefold() in self.short and name.casefold() != self.short[axis]:
                raise SyntaxError(f"the column {name!r} clashes with the short names, so {word!r} cannot be used")
        return _column(self.short.index(word))


def _spelled(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} {'and' if len(names) == 2 else 'to'} {names[-1]}"


def _column(axis: int) -> Function:
    return lambda *columns: columns[axis]


def _function(node: ast.expr, words: _Words) -> Function:
    def applied(operation: Callable[..., np.ndarray], *operands: ast.expr) -> Function:
        parts = [_function(operand, words) for operand in operands]
        return lambda *columns: operation(*(part(*columns) for part in parts))

    match node:
        case ast.Constant(value=int() | float() as value):
            number = float(value)
            return lambda *columns: np.full(columns[0].shape, number)
        case ast.Name() | ast.Attribute():  # a name may have a dot in it
            return words[ast.unparse(node)]
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return applied(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return applied(_OPERATORS[type(sign)], operand)
        case ast.Call(ast.Name(id=name), arguments, []) if name in _CALLS:
            call, count = _CALLS[name]
            if len(arguments) == count or (count == 0 and len(arguments) > 1):
                return applied(call, *arguments)
    raise SyntaxError(f"cannot read {ast.unparse(node)!r}")
