"""Digests of settings and code, equal across processes, that name checkpoints and compiled programs.

A pickle will not do: it refers to a function by name, so it misses an edit, and its bytes vary with object identity
and string hashing. Here the user's code counts by its content and by what it refers to, a library's by its version.
"""

import copyreg
import dis
import hashlib
import secrets
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import jax
import numpy as np

from jaxcopula._core import sources

_THIS_PROCESS = secrets.token_hex(32)
_PACKAGE = Path(__file__).parents[1]
_CLASS_BOOKKEEPING = {"_abc_impl", "__dataclass_fields__", "__annotations__", "__firstlineno__", "__slotnames__"}


def fingerprint(value: object) -> str:
    """A hexadecimal digest that changes with anything `value` holds or, for a function, refers to."""
    return _digest(value, (), {})


def package_fingerprint() -> str:
    """Of this package's source, and the versions of what it computes with.

    If the source has changed since it was imported, the code that runs is unknown, and no other process shares this.
    """
    found = _source_fingerprint()
    return found if sources.unchanged() else _THIS_PROCESS


@cache
def _source_fingerprint() -> str:
    texts = [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))]
    return fingerprint((b"\0".join(texts), [import_module(name) for name in ("jax", "jaxlib", "numpy", "scipy")]))


def _digest(value: object, ancestors: tuple[int, ...], definitions: dict[object, int]) -> str:
    is_definition = isinstance(value, FunctionType | type)
    if value is None or value is ... or type(value) in (bool, int, float, complex, str):
        content = repr(value).encode()
    elif isinstance(value, bytes):
        content = b"bytes" + value
    elif is_definition and value in definitions:  # each is read once, or a large program would take forever
        content = b"definition %d" % definitions[value]
    elif id(value) in ancestors:
        content = b"cycle %d" % ancestors.index(id(value))
    else:
        if is_definition:
            definitions[value] = len(definitions)
        digests = [_digest(part, (*ancestors, id(value)), definitions) for part in _parts(value)]
        if isinstance(value, set | frozenset):
            digests.sort()
        content = " ".join([type(value).__name__, *digests]).encode()
    return hashlib.sha256(content).hexdigest()


def _parts(value: Any) -> Iterable[object]:
    if type(value) in (tuple, list, set, frozenset):
        return value
    if type(value) is dict or isinstance(value, MappingProxyType):
        return list(value.items())
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return [jax.random.key_data(value)]
    if isinstance(value, np.generic | jax.Array) or type(value) is np.ndarray:
        array = np.asarray(value)
        return str(array.dtype), array.shape, array.tolist() if array.dtype.hasobject else array.tobytes()
    if isinstance(value, jax.Device):
        return value.platform, value.id
    if isinstance(value, ModuleType):
        return value.__name__, _version(value.__name__)
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        if _is_library(value.__module__):
            return value.__module__, value.__qualname__, _version(value.__module__)
        return value.__bases__, {k: v for k, v in vars(value).items() if k not in _CLASS_BOOKKEEPING}
    return _instance_parts(value)


def _function_parts(function: FunctionType) -> list[object]:
    code, module = function.__code__, function.__globals__.get("__name__", "")
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that is not yet assigned
            closure.append(cell.cell_contents)
    if _is_library(module):
        return [module, code.co_qualname, _version(module), getattr(function, "__wrapped__", closure)]
    steps = list(_instructions(code))
    names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
    used = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    found = [function.__globals__[name] for name in sorted(used & function.__globals__.keys())]
    for step in steps:
        if step.opname == "IMPORT_NAME":
            for name in (step.argval, f"{function.__globals__.get('__package__')}.{step.argval}".rstrip(".")):
                with suppress(ImportError, ValueError):  # absolute or relative, and perhaps optional
                    found.append(import_module(name))
    reached = [_reached(one, names) for one in (*closure, *found)]
    return [code, function.__defaults__, function.__kwdefaults__, reached]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _reached(value: object, names: list[str]) -> object:
    """A module of the user's own stands for those of its attributes that the code names."""
    if not isinstance(value, ModuleType) or _is_library(value.__name__):
        return value
    return {name: _reached(vars(value)[name], [n for n in names if n != name]) for name in names if name in vars(value)}


def _instance_parts(value: Any) -> Iterable[object]:
    if value is np.random.mtrand._rand:  # every SciPy distribution holds it, seeded anew in each process
        return ()
    if isinstance(value, GetSetDescriptorType | MemberDescriptorType):
        return [value.__name__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    if hasattr(value, "__wrapped__"):  # by jax.jit, functools.cache, staticmethod and the like
        return [value.__wrapped__]
    module = getattr(value, "__module__", None) or ""
    if hasattr(value, "__qualname__") and _is_library(module):  # a compiled function
        return module, value.__qualname__, _version(module), getattr(value, "__self__", None)
    try:
        reducer: Any = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise ValueError(
            f"cannot tell whether a checkpoint was made with the same {type(value).__name__} object ({error}); "
            "create it inside the function that uses it, or run without a checkpoint"
        ) from None
    if isinstance(reduced, str):
        return reduced, _version(module)
    build, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    if isinstance(state, Mapping):  # what has been cached so far is no setting
        state = {k: v for k, v in state.items() if not isinstance(getattr(type(value), str(k), None), cached_property)}
    return build, arguments, state, list(items or ()), list(pairs or ())


def _is_library(name: str) -> bool:
    top = name.partition(".")[0]
    if top == _PACKAGE.name or top in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(top), "__file__", None)
    return (
        top != "__main__"
        and file is not None
        and (
            bool({"site-packages", "dist-packages"} & set(Path(file).parts))
            or Path(file).is_relative_to(sysconfig.get_path("stdlib"))
        )
    )


def _version(name: str) -> str:
    return str(getattr(sys.modules.get(name.partition(".")[0]), "__version__", ""))
