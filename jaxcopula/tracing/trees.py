"""Frozen dataclasses as pytrees."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import TypeVar

import jax
import numpy as np

from jaxcopula.arrays import plain
from jaxcopula.tracing.dispatch import in_default_float, is_traced

Tree = TypeVar("Tree")

_CHILDREN: dict[type, list[str]] = {}


def pytree(*static: str) -> Callable[[type[Tree]], type[Tree]]:
    """Register a dataclass, whose fields are its children but for the `static` ones.

    It is rebuilt without its constructor and that one's checks, since JAX also puts gradients and axes in the fields.
    """

    def register(cls: type[Tree]) -> type[Tree]:
        children = [field.name for field in fields(cls) if field.name not in static]  # type: ignore[arg-type]

        def flatten(tree: Tree) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
            keyed: list[tuple[object, object]] = [(jax.tree_util.GetAttrKey(n), getattr(tree, n)) for n in children]
            return keyed, tuple(getattr(tree, name) for name in static)

        def unflatten(fixed: Iterable[object], values: Iterable[object]) -> Tree:
            tree = object.__new__(cls)
            vars(tree).update(zip([*static, *children], [*fixed, *values], strict=True))
            return tree

        _CHILDREN[cls] = children
        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        return cls

    return register


def is_numeric(tree: object) -> bool:
    """Whether it is made of numbers and of the package's own classes, and so can be traced as an argument."""
    if isinstance(tree, int | float | np.generic | np.ndarray | jax.Array):
        return True
    if isinstance(tree, tuple):
        return all(map(is_numeric, tree))
    return type(tree) in _CHILDREN and all(is_numeric(getattr(tree, name)) for name in _CHILDREN[type(tree)])


def settled(tree: Tree) -> Tree:
    """With its traced leaves in JAX's default float, and its other JAX arrays as NumPy's in float64."""

    def settle(leaf: object) -> object:
        if not isinstance(leaf, jax.Array):
            return leaf
        return in_default_float(leaf) if is_traced(leaf) else plain(np.asarray(leaf, np.float64))

    return jax.tree.map(settle, tree) if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree)) else tree
