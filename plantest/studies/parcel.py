"""A plant as bytes, for workers on which the user's files and classes do not exist."""

import hashlib
import io
import pickle
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit


@dataclass(frozen=True)
class Parcel:
    """A plant's equations and numbers. Its repr is a digest of them, the same in every process."""

    content: bytes = field(repr=False)
    digest: str

    @classmethod
    def of(cls, plant: Flowsheet, source: str = "") -> "Parcel":
        """Pack a plant. `source`, the text of its file, counts in the digest."""
        units = {
            # A state is listed by its symbol's address, which means nothing in another process.
            name: _own(unit, Unit("unit")) | {"_state_names": dict(enumerate(unit._state_names.values()))}
            for name, unit in plant._units.items()
        }
        buffer = io.BytesIO()
        pickler = pickle.Pickler(buffer)
        pickler.fast = True  # so that the bytes do not depend on which equal objects are also the same
        with ca.global_pickle_context():
            pickler.dump(_own(plant, Flowsheet()) | {"_units": units})
        return cls(buffer.getvalue(), hashlib.sha256(buffer.getvalue() + source.encode()).hexdigest())

    def plant(self) -> Flowsheet:
        """A fresh copy of the plant."""
        plant = Flowsheet()
        with ca.global_unpickle_context():
            vars(plant).update(pickle.loads(self.content))
        packed: dict[str, Any] = plant._units
        plant._units = {name: Unit(name) for name in packed}
        for name, attributes in packed.items():
            vars(plant._units[name]).update(attributes)
        return plant


def _own(thing: object, blank: object) -> dict[str, Any]:
    """The attributes that `thing` has in common with a blank of our class, without a user's additions."""
    return {name: getattr(thing, name) for name in vars(blank)}
