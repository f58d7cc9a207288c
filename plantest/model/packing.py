"""A flowsheet's equations and numbers as bytes, without a user's classes, and the same in every process."""

import io
import pickle
from typing import Any

import casadi as ca

from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit


def packed(plant: Flowsheet) -> bytes:
    """What `unpacked` makes a flowsheet of plain units from."""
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
    return buffer.getvalue()


def unpacked(content: bytes) -> Flowsheet:
    """A fresh copy of the plant that was packed."""
    plant = Flowsheet()
    with ca.global_unpickle_context():
        vars(plant).update(pickle.loads(content))
    units: dict[str, Any] = plant._units
    plant._units = {name: Unit(name) for name in units}
    for name, attributes in units.items():
        vars(plant._units[name]).update(attributes)
    return plant


def _own(thing: object, blank: object) -> dict[str, Any]:
    """The attributes that `thing` has in common with a blank of our class, without a user's additions."""
    return {name: getattr(thing, name) for name in vars(blank)}
