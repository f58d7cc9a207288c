"""Describe all that a kernel's machine code depends on, so that an edit recompiles only the kernels that it reaches.

That is its bytecode, and the kernels, intrinsics, constants and classes that it names, and so on from those.
What Numba finds by a registry and not by a name, such as an `overload`, is not seen.
"""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cache, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

MEMBERS = (FunctionType, staticmethod, classmethod, property, int, float)  # of a class that an intrinsic uses


@cache
def code_key(function: FunctionType) -> str:
    """A digest of the function and of all that it reaches."""
    return digest("".join(_own(each)[0] for each in reached(function)))


def reached(function: FunctionType) -> list[FunctionType]:
    """The function, those of its package that it names, and so on."""
    found = [function]
    for each in found:
        found.extend(other for other in _own(each)[1] if other not in found)
    return found


def types_key(types: Any) -> str:
    """A digest of a kernel's argument types. Their names alone omit the fields of named tuples."""
    return digest(_described(types, "", (), []))


def digest(text: str) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


@cache
def _own(function: FunctionType) -> tuple[str, list[FunctionType]]:
    """A digest of one function with its constants, and the functions of its package that it names."""
    names = tuple(dict.fromkeys(_names(function.__code__)))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = (
        function.__module__,
        function.__qualname__,
        function.__code__,
        function.__defaults__,
        enclosed,
        used,
    )
    named: list[FunctionType] = []
    return digest(_described(parts, function.__module__.partition(".")[0], names, named)), named


@cache
def _type_key(kind: Any) -> str:
    return types_key((kind.name, kind.key))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _described(value: Any, package: str, names: tuple[str, ...], named: list[FunctionType]) -> str:
    """The same text in every process. Functions of the package are added to `named`."""
    inner = partial(_described, package=package, names=names, named=named)
    if isinstance(value, ModuleType):
        is_ours = value.__name__.partition(".")[0] == package
        members = {name: vars(value)[name] for name in names if is_ours and name in vars(value)}
        return value.__name__ + inner({k: v for k, v in members.items() if not isinstance(v, ModuleType)})
    if isinstance(value, CodeType):
        return inner((value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_argcount))
    if isinstance(value, numba.types.Type):
        return _type_key(value)
    if isinstance(value, Mapping):
        return inner(list(value.items()))
    if isinstance(value, tuple | list):
        return f"{inner(type(value))}({','.join(map(inner, value))})"
    if isinstance(value, set | frozenset):
        return str(sorted(map(inner, value)))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.strides, value.tobytes()))
    if isinstance(value, type):
        ours = [vars(base) for base in value.__mro__ if base.__module__.partition(".")[0] == package]
        members = {k: v for space in reversed(ours) for k, v in space.items() if isinstance(v, MEMBERS)}
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return repr((value, fields)) + (inner(members) if members else "")
    if isinstance(value, property):
        return inner(value.fget)
    if isinstance(function := getattr(value, "__wrapped__", value), FunctionType):
        if function.__module__.partition(".")[0] == package:
            named.append(function)
        return f"{function.__module__}.{function.__qualname__}{inner(getattr(value, 'targetoptions', None))}"
    return repr(value)
