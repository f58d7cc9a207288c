"""Tell whether a checkpoint is of this plant and these settings.

It goes by names, numbers, and the equations' values at a few points, so it outlives CasADi's file formats,
and a plant file may be rewritten as long as it means the same.
"""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from plantest.arrays import Array
from plantest.data.checkpoint import Checkpoint
from plantest.data.table import Table
from plantest.engine.settings import Settings
from plantest.engine.setup import Setup
from plantest.errors import InputError
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.system import System

IN_THE_PLANT = ("tuning", "track", "group")  # by the time it is fingerprinted
NO_BEARING = ("backend", "address", "actors", "smooth")  # on the filter's numbers
SPREADS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # of the points around the start, relative
SAME = 1e-9
SAME_START = 1e-7  # a steady state is found by iteration


def fingerprint(setup: Setup) -> dict[str, Any]:
    """What `setup_of` needs, to be stored in a checkpoint's header under "fingerprint"."""
    system = setup.system
    point = system.point()
    spread = np.array(SPREADS)[:, None] * np.random.default_rng(0).uniform(-1, 1, (len(SPREADS), len(point)))
    points = point * np.exp(spread) + spread * (point == 0)
    # The last point has the other sign of what starts at zero, for equations with a branch there.
    points = np.vstack([points, np.where(point == 0, -points[-2], points[0])])
    return {
        "facts": _facts(setup),
        "start": point[: len(system.states)].tolist(),
        "points": points.tolist(),
        "values": _values(system, points).tolist(),
    }


def setup_of(checkpoint: Checkpoint, plant: Flowsheet, settings: Settings, path: Path) -> Setup:
    """The set-up that the checkpoint was made with. It is refused if this configured plant gives another."""
    if (tags := describe(plant).tags) != list(checkpoint.data.columns):
        odd = sorted(set(tags) ^ set(checkpoint.data.columns))
        difference = f"only one has the tag {odd[0]}" if odd else "the tags are in another order"
    else:
        setup = Setup.of(plant, Table(checkpoint.data), settings)
        difference = _difference(checkpoint.header["fingerprint"], setup)
        if not difference:
            return setup
    raise InputError(f"{path} is of another plant or other settings: {difference}.")


def _facts(setup: Setup) -> dict[str, Any]:
    system, plant = setup.system, setup.plant
    facts: dict[str, Any] = {
        f"the setting {setting.name}": str(value)
        for setting in fields(Settings)
        if setting.name not in IN_THE_PLANT + NO_BEARING
        and (value := getattr(setup.settings, setting.name)) != setting.default
    }
    facts["the time unit"] = plant.time_unit
    if setup.settings.method == "distributed":
        facts |= {"the usual interval": plant.dt, "the grouping": str(list(describe(plant).groups))}
    for v in system.states:
        facts[v.name] = "tracked" if v.kind == "parameter" else "a state"
        described = ("noise", "sd", "lower", "upper", "period", "group", "unit")
        facts |= {f"the {name} of {v.name}": getattr(v, name) for name in described}
    facts |= {v.name: f"{v.kind} from {v.lower} to {v.upper}" for v in system.algebraics + system.outputs}
    facts |= {v.name: v.value for v in system.parameters}
    for tag in system.inputs:
        facts[tag.tag] = f"{'interpolated' if tag.interpolate else 'held'}, in {tag.unit or 'no unit'}"
    for sensor in system.sensors:
        facts |= {f"the {name} of {sensor.tag}": getattr(sensor, name) for name in ("sd", "delay", "unit")}
    return facts


def _values(system: System, points: Array) -> Array:
    return np.array([np.concatenate([c.full().ravel() for c in system.function(point)]) for point in points])


def _difference(stored: dict[str, Any], setup: Setup) -> str:
    """The first thing that is not as it was, in words; or nothing."""
    system, old, new = setup.system, stored["facts"], _facts(setup)
    for name in new | old:
        was, now = old.get(name, "not set"), new.get(name, "not set")
        numbers = isinstance(was, float) and isinstance(now, float)
        if was != now and not (numbers and np.isclose(was, now, SAME_START, 1e-20)):
            return f"{name} was {was}, and is now {now}"
    points, was = np.array(stored["points"]), np.array(stored["values"])
    if points.shape[1] != len(system.point()) or (now := _values(system, points)).shape != was.shape:
        return "the units are connected otherwise"
    typical = np.median(np.where(np.isfinite(was), np.abs(was), 0.0), axis=0)
    if not np.isclose(was, now, SAME, SAME * typical, equal_nan=True).all():
        return "the equations, or the order of their variables, have changed"
    for state, value in zip(system.states, stored["start"], strict=True):
        if abs(state.value - value) > SAME_START * (abs(value) + state.sd) + 1e-15:
            return f"{state.name} started at {value:.9g}, and now starts at {state.value:.9g}"
    return ""
