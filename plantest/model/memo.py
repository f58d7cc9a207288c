"""Keep what is slow to work out, and depends only on a plant's structure."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import casadi as ca

from plantest.model.system import System
from plantest.threads import Lock

Value = TypeVar("Value")
Rest = ParamSpec("Rest")
KEPT_PER_FUNCTION = 16

_lock = Lock()


class Memo(Generic[Value]):
    """The values that were last asked for, up to a total weight of `capacity`. Threads share it."""

    def __init__(self, capacity: float, weight: Callable[[Value], float] = lambda _: 1) -> None:
        self._room, self._weight = capacity, weight
        self._values = OrderedDict[Hashable, Value]()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value for the key. Threads may each make one, but all get the same. An error is not kept."""
        with _lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = make()
        with _lock:
            if key in self._values:
                return self._values[key]
            self._values[key] = value
            self._room -= self._weight(value)
            while self._room < 0 and len(self._values) > 1:
                self._room += self._weight(self._values.popitem(last=False)[1])
        return value


def per_function(
    make: Callable[Concatenate[System, Rest], Value],
) -> Callable[Concatenate[System, Rest], Value]:
    """Keep what `make` gives for as long as the system's function lives, by the other arguments.

    Systems that differ only in their numbers share a function, so `make` may use no value, bound or noise of theirs.
    """
    memos = WeakKeyDictionary[ca.Function, Memo[Value]]()

    @wraps(make)
    def kept(system: System, /, *arguments: Any) -> Value:
        if (memo := memos.get(system.function)) is None:
            memo = memos.setdefault(system.function, Memo(KEPT_PER_FUNCTION))
        return memo.get(arguments, lambda: make(system, *arguments))  # type: ignore[call-arg]

    return kept  # type: ignore[return-value]
