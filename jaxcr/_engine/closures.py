"""Tell Python functions apart by their code and the values that they read. A trace shows nothing of a callback."""

import dataclasses
import functools
import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType

import jax
import numpy as np

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype)
# What Python records of a class for itself, some of it only on first use.
_BOOKKEEPING = (
    "__dataclass_fields__",
    "__firstlineno__",
    "__module__",
    "__slotnames__",
    "__annotations__",
    "__doc__",
)


def identity_now(item: object, within: tuple[object, ...] = ()) -> object:
    """Equal for two objects only if, as they now are, one may stand in for the other in this process.

    Functions with the same code are equal if they close over equal things, since each trace makes its inner
    functions anew. Whatever can change, such as a list or an array, is equal only to itself.
    """
    if any(item is outer for outer in within):
        return id(item)
    parts: list[object]
    if isinstance(item, FunctionType):
        parts = [item.__code__, id(item.__globals__), *_captured(item), *vars(item).items()]
    elif isinstance(item, functools.partial):
        parts = [item.func, item.args, *item.keywords.items()]
    elif isinstance(item, MethodType):
        parts = [item.__func__, id(item.__self__)]
    elif type(item) is tuple:
        parts = list(item)
    elif dataclasses.is_dataclass(item) and type(item).__module__.startswith("jax."):
        parts = [getattr(item, field.name) for field in dataclasses.fields(item)]
    elif isinstance(item, _PLAIN):
        return type(item), repr(item)
    elif isinstance(item, CodeType | jax.ShapeDtypeStruct | jax.tree_util.PyTreeDef):
        return item
    else:
        return id(item)
    return type(item), tuple(identity_now(part, (*within, item)) for part in parts)


def lasting_digest(items: object) -> str | None:
    """A digest of code and values that another run of the same Python would repeat, or None if there is none."""
    digest = hashlib.sha256()
    try:
        for piece in _description(items, []):
            digest.update(len(piece).to_bytes(8, "little") + piece)
    except (pickle.PickleError, TypeError, RecursionError):
        return None
    return digest.hexdigest()


def _description(item: object, within: list[object]) -> Iterator[bytes]:
    """A library's functions and classes are described by name. The user's are described by their contents."""
    yield type(item).__qualname__.encode()
    if any(item is outer for outer in within):
        return
    parts: list[object] = []
    if isinstance(item, (*_PLAIN, jax.tree_util.PyTreeDef, jax.ShapeDtypeStruct)):
        yield repr(item).encode()
    elif isinstance(item, np.ndarray | jax.Array):
        array = np.asarray(item)
        parts = [array.shape, array.dtype, array.tolist() if array.dtype.hasobject else array.tobytes()]
    elif isinstance(item, CodeType):
        parts = [item.co_code, item.co_consts, item.co_names]
    elif isinstance(item, FunctionType) and _is_from_a_library(item):
        parts = [
            item.__module__,
            item.__qualname__,
            _captured(item) if "<locals>" in item.__code__.co_qualname else (),
        ]
    elif isinstance(item, FunctionType):
        parts = [item.__code__, _captured(item), _globals_read(item), vars(item)]
    elif isinstance(item, ModuleType):
        parts = [item.__name__]
    elif isinstance(item, type):
        own = {} if _is_from_a_library(item) else vars(item)
        kinds = (*_PLAIN, FunctionType, staticmethod, classmethod, property, tuple, list, dict, np.ndarray)
        members = {
            name: value
            for name, value in own.items()
            if isinstance(value, kinds) and name not in _BOOKKEEPING
        }
        parts = [item.__qualname__, members, item.__bases__ if own else ()]
    elif isinstance(item, staticmethod | classmethod | property):
        parts = [item.fget if isinstance(item, property) else item.__func__]
    elif isinstance(item, MethodType):
        parts = [item.__func__, item.__self__]
    elif isinstance(item, Mapping):
        parts = list(item.items())
    elif isinstance(item, set | frozenset):
        parts = [*sorted(item, key=repr)]
    elif isinstance(item, tuple | list):
        parts = list(item)
    else:  # what pickle would save of it
        saved = item.__name__ if isinstance(item, np.ufunc) else item.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        parts = (
            [saved]
            if isinstance(saved, str)
            else [[*part] if isinstance(part, Iterator) else part for part in saved]
        )
    yield str(len(parts)).encode()
    for part in parts:
        yield from _description(part, [*within, item])


def _captured(function: FunctionType) -> tuple[object, ...]:
    """Its defaults, and the values that it closes over."""
    values = [function.__defaults__, *(function.__kwdefaults__ or {}).items()]
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # a name that has no value yet
            values.append(None)
    return tuple(values)


def _globals_read(function: FunctionType) -> dict[str, object]:
    """The globals that its code names, and what it names in any of the user's own modules among them."""

    def names_in(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from names_in(constant)

    names = list(names_in(function.__code__))
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for module in list(found.values()):
        if isinstance(module, ModuleType) and not _is_from_a_library(module):
            found |= {
                f"{module.__name__}.{name}": vars(module)[name] for name in names if name in vars(module)
            }
    return found


def _is_from_a_library(item: FunctionType | ModuleType | type) -> bool:
    if isinstance(item, FunctionType):
        return item.__code__.co_filename.startswith((*_LIBRARY_FOLDERS, "<frozen"))
    name = item.__name__ if isinstance(item, ModuleType) else item.__module__
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    return name.partition(".")[0] in sys.stdlib_module_names or path.startswith(_LIBRARY_FOLDERS)
