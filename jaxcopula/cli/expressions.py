"""Arithmetic on the two columns, typed on the command line. It is interpreted, so nothing else can run."""

import ast
import operator
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]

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
    if text.casefold() in (name.casefold() for name in names) or text in ("1", "2"):
        return text
    axes = {"x": 0, "y": 1} | {name: axis for axis, name in enumerate(names)}
    try:
        if len(text) > _MOST_CHARACTERS:
            raise SyntaxError("it is too long")
        return _function(ast.parse(text.strip(), mode="eval").body, axes)
    except (SyntaxError, RecursionError, OverflowError) as error:
        raise ValueError(
            f"--of {text!r}: {error.args[0]}. Give a column, or a formula in {names[0]} and {names[1]} (or x and y) "
            f"with + - * / ** < > and {', '.join(_CALLS)}"
        ) from None


def _function(node: ast.expr, axes: dict[str, int]) -> Function:
    def applied(operation: Callable[..., np.ndarray], *operands: ast.expr) -> Function:
        parts = [_function(operand, axes) for operand in operands]
        return lambda x, y: operation(*(part(x, y) for part in parts))

    match node:
        case ast.Constant(value=int() | float() as value):
            number = float(value)
            return lambda x, y: np.full(x.shape, number)
        case ast.Name(id=name) if name in axes:
            return lambda x, y: y if axes[name] else x
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return applied(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return applied(_OPERATORS[type(sign)], operand)
        case ast.Call(ast.Name(id=name), arguments, []) if name in _CALLS:
            call, count = _CALLS[name]
            if len(arguments) == count or (count == 0 and len(arguments) > 1):
                return applied(call, *arguments)
    raise SyntaxError(f"cannot read {ast.unparse(node)!r}")
