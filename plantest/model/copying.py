"""Copy and pickle objects that hold CasADi's symbols."""

import copy
import copyreg
import io
import pickle
from typing import Any, Self

import casadi as ca
import cloudpickle

from plantest.model.symbols import callbacks_in


class Symbolic:
    """A symbol stays one symbol only among expressions that are serialised together.

    So the outermost such object is pickled as a whole, with all expressions that it holds in any attribute.
    Copies share the symbols, which never change.
    """

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            vars(twin)[name] = value.copy() if isinstance(value, dict | list | set) else value
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def __reduce__(self) -> tuple[Any, tuple[bytes, str]]:
        rest = io.BytesIO()
        pickler = _Pickler(rest)
        pickler.dump(self)
        if names := callbacks_in(pickler.expressions):
            raise pickle.PicklingError(f"{self!r} cannot be pickled: it calls {names[0]}, a casadi.Callback.")
        serialiser = ca.StringSerializer()
        serialiser.pack([ca.SX(), *pickler.expressions])  # an empty list would have no type
        return restored, (rest.getvalue(), serialiser.encode())


def restored(rest: bytes, expressions: str) -> Any:
    """The object that `Symbolic.__reduce__` took apart. Pickles refer to this function by its name."""
    return _Unpickler(io.BytesIO(rest), ca.StringDeserializer(expressions).unpack()[1:]).load()


class _Pickler(cloudpickle.Pickler):
    """Sets the expressions aside. Like the picklers of Ray and joblib, it takes a class from a notebook."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.expressions: list[ca.SX] = []

    def persistent_id(self, thing: object) -> int | None:
        if not isinstance(thing, ca.SX):
            return None
        self.expressions.append(thing)
        return len(self.expressions) - 1

    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, Symbolic):
            return copyreg.__newobj__, (type(thing),), thing.__getstate__()  # type: ignore[attr-defined]
        return super().reducer_override(thing)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, expressions: list[ca.SX]) -> None:
        super().__init__(file)
        self._expressions = expressions

    def persistent_load(self, place: int) -> ca.SX:
        return self._expressions[place]
