"""Noise levels, starting values and priors that replace those a plant declares."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from plantest.errors import InputError
from plantest.model.flowsheet import Flowsheet, matching
from plantest.model.variables import finite, non_negative

TRACKING_FIELDS = {"value": "value", "sd": "sd", "drift": "noise"}


@dataclass(frozen=True)
class Tuning:
    """What a tuning file holds. Each key is a name, or a wildcard such as "column.x*".

    `noise`, `initial` and `initial_sd` are for states, and `sensor_sd` for tags. `track` lists the
    parameters to track, each with any of "value", "sd" and "drift". A name wins over a wildcard, and a
    later wildcard over an earlier one. `time_unit`, if given, must be the plant's.
    """

    noise: Mapping[str, float] = field(default_factory=dict)
    sensor_sd: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    initial_sd: Mapping[str, float] = field(default_factory=dict)
    track: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    time_unit: str | None = None

    def __post_init__(self) -> None:
        for section in ("noise", "sensor_sd", "initial", "initial_sd"):
            check = finite if section == "initial" else non_negative
            for name, value in getattr(self, section).items():
                check(value, f"[{section}] {name}")
        for name, prior in self.track.items():
            if not isinstance(prior, Mapping) or not set(prior) <= set(TRACKING_FIELDS):
                raise InputError(f"[track] {name} must be a table of value, sd and drift, not {prior!r}.")
            for key, value in prior.items():
                (finite if key == "value" else non_negative)(value, f"[track] {name}: {key}")


def tuned(plant: Flowsheet, tuning: Tuning) -> Flowsheet:
    """A copy of the plant with the tuning in force."""
    if tuning.time_unit not in (None, plant.time_unit):
        raise InputError(
            f"The tuning is for time in {tuning.time_unit}, but the plant's is in {plant.time_unit}."
        )
    plant = plant.copy()
    variables = plant._variables()
    states = {name for name, variable in variables.items() if variable.kind == "state"}
    for section, attribute in (("noise", "noise"), ("initial_sd", "sd"), ("initial", "value")):
        entries = getattr(tuning, section)
        for name, key in _expand(entries, states, f"state, in [{section}], named"):
            plant._changed[name] = replace(plant._variable(name), **{attribute: entries[key]})
            if section == "initial":
                plant._pinned[name] = entries[key]
    for tag, key in _expand(tuning.sensor_sd, plant._sensors, "sensor, in [sensor_sd], named"):
        plant._sensors[tag] = replace(plant._sensors[tag], sd=tuning.sensor_sd[key])
    parameters = [name for name, variable in variables.items() if variable.kind == "parameter"]
    for name, key in _expand(tuning.track, parameters, "parameter, in [track], named"):
        changes: dict = {TRACKING_FIELDS[entry]: value for entry, value in tuning.track[key].items()}
        plant._changed[name] = replace(plant._variable(name), **changes)
        plant._tracked[name] = None
        if "value" in changes:
            plant._pinned[name] = changes["value"]
    return plant


def _expand(keys: Collection[str], names: Collection[str], what: str) -> Iterator[tuple[str, str]]:
    """Each name with each key that covers it, the key that should win last."""
    for key in sorted(keys, key=lambda key: key in names):
        for name in [key] if key in names else matching(key, names, what):
            yield name, key
