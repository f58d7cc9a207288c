"""Objects with named fields that both kernels and Python can read and replace."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self, TypeVar, cast

import numba
from numba.experimental import structref
from numba.extending import intrinsic
from numba.typed import List

from plantest.numerics.jit import kernel
from plantest.numerics.kernel_key import types_key

Item = TypeVar("Item")


@structref.register
class _StructType(numba.types.StructRef):
    """The type of a struct follows from the names and types of its fields."""

    def __init__(self, fields: Any) -> None:
        super().__init__(fields)
        self.name = f"Struct{types_key(fields)[:20]}"  # Numba's lists the fields, and is part of every symbol


_types: dict[type, _StructType] = {}  # of each subclass, from its first instance


class Struct(structref.StructRefProxy):
    """A subclass annotates its fields, and gives each the value that it starts with, if there is one.

    A kernel reads and assigns them as attributes. Python uses `read` and `write`. A field keeps its type.
    """

    _type: Any

    def __new__(cls, **given: Any) -> Self:
        """Make one from the fields that have no starting value."""
        values = {name: given[name] if name in given else getattr(cls, name) for name in cls.__annotations__}
        if cls not in _types:
            _types[cls] = _StructType(tuple((name, numba.typeof(value)) for name, value in values.items()))
        return cast(Self, _create(_types[cls], tuple(values.values())))

    def read(self) -> Self:
        """The fields as they are now. Their arrays are not copied."""
        return cast(Self, SimpleNamespace(**dict(zip(self._type.field_dict, _read(self), strict=True))))

    def write(self, **values: Any) -> None:
        """Replace some fields."""
        names = list(self._type.field_dict)
        for name, value in values.items():
            if not _write(self, names.index(name), value):
                raise TypeError(f"The field {name} cannot take a {numba.typeof(value)}.")


structref.define_boxing(_StructType, Struct)


def typed_list(items: Iterable[Item], like: Item) -> list[Item]:
    """A list for the kernels. Made in Python, its methods would be compiled anew in every process."""
    result = _list_like(like)
    for item in items:
        _append(result, item)
    return cast(list[Item], result)


@intrinsic
def _fields(typing: Any, struct: Any) -> Any:
    kind = numba.types.Tuple(tuple(struct.field_dict.values()))

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        values = [
            context.get_getattr(struct, name)(context, builder, struct, given[0], name)
            for name in struct.field_dict
        ]
        return context.make_tuple(builder, kind, values)

    return kind(struct), generate


@intrinsic
def _assign_all(typing: Any, struct: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        for k, name in enumerate(struct.field_dict):
            store = context.get_setattr(name, numba.types.void(struct, values[k]))
            store(builder, (given[0], builder.extract_value(given[1], k)))
        return context.get_dummy_value()

    return numba.types.void(struct, values), generate


@intrinsic
def _assign(typing: Any, struct: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        done = context.get_constant(numba.types.boolean, False)
        for k, (name, kind) in enumerate(struct.field_dict.items()):
            if kind == value:
                is_meant = builder.icmp_signed("==", given[1], given[1].type(k))
                with builder.if_then(is_meant):
                    context.get_setattr(name, numba.types.void(struct, value))(builder, (given[0], given[2]))
                done = builder.or_(done, is_meant)
        return done

    return numba.types.boolean(struct, place, value), generate


@kernel
def _create(kind: Any, values: Any) -> Any:
    struct: Any = structref.new(kind)  # type: ignore[call-arg]
    _assign_all(struct, values)
    return struct


@kernel
def _read(struct: Any) -> Any:
    return _fields(struct)  # type: ignore[call-arg]


@kernel
def _write(struct: Any, place: int, value: Any) -> bool:
    return _assign(struct, place, value)  # type: ignore[call-arg]


@kernel
def _list_like(item: Any) -> Any:
    result = List()
    if len(result):  # never, but it tells Numba the type of the items
        result.append(item)
    return result


@kernel
def _append(items: Any, item: Any) -> None:
    items.append(item)
