"""The wastewater plant of J. Alex and others, "Benchmark Simulation Model no. 1 (BSM1)", 2008. In d, g and m3.

docs/plants.md says which numbers are the benchmark's and which are ours.
"""

import math
from typing import Literal

from plantest import units
from plantest.errors import InputError
from plantest.flowsheets._asm1 import SPECIES, STREAM, reactor
from plantest.flowsheets._settler import settler
from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit
from plantest.model.variables import non_negative

INFLUENT_FLOW, INTERNAL_RECYCLE, RETURNED_SLUDGE, WASTED_SLUDGE = 18446.0, 55338.0, 18446.0, 385.0  # m3/d
TANKS = [(1000.0, 0.0), (1000.0, 0.0), (1333.0, 240.0), (1333.0, 240.0), (1333.0, 84.0)]  # m3, and KLa in 1/d

# What can vary in the influent: its dry-weather mean by flow, and its sd if it wanders, in g/m3.
VARYING = {
    "S_I": (30.0, 4.0),
    "S_S": (69.5, 18.0),
    "S_NH": (31.56, 7.0),
    "S_ND": (6.95, 1.8),
    "X_I": (51.2, 22.0),
    "X_S": (202.32, 50.0),
    "X_BH": (28.17, 8.0),
    "X_ND": (10.59, 3.0),
}
MEAN_INFLUENT = dict.fromkeys(SPECIES, 0.0) | {"S_ALK": 7.0} | {s: mean for s, (mean, _) in VARYING.items()}
CORRELATION_TIME = 0.25  # d, of a wandering influent

SENSORS = {  # what each reads, and its sd in g/m3
    "DO3": ("reactor3.S_O", 0.1),
    "DO4": ("reactor4.S_O", 0.1),
    "DO5": ("reactor5.S_O", 0.1),
    "NO2": ("reactor2.S_NO", 0.2),
    "NO5": ("reactor5.S_NO", 0.3),
    "NH2": ("reactor2.S_NH", 0.5),
    "NH5": ("reactor5.S_NH", 0.3),
    "MLSS": ("reactor5.TSS", 50.0),
    "RAS_TSS": ("clarifier.TSS10", 100.0),
    "EFF_TSS": ("clarifier.TSS1", 0.5),
    "EFF_NH": ("clarifier.S_NH1", 0.3),
    "EFF_NO": ("clarifier.S_NO1", 0.3),
}


def bsm1(influent: Literal["known", "wandering", "constant"] = "known", noise: float = 0.02) -> Flowsheet:
    """Five activated sludge tanks and a clarifier, without controllers: 145 states and 12 sensors.

    The influent's flow is the input Q_in. Eight of its concentrations are inputs such as S_NH_in if
    `influent` is "known", further states if it is "wandering", and parameters if it is "constant".
    `noise` is the process noise in tanks and clarifier, as a share of each state's typical value per
    square root of a day.
    """
    if influent not in ("known", "wandering", "constant"):
        raise InputError(f"influent must be 'known', 'wandering' or 'constant', not {influent!r}.")
    noise = non_negative(noise, "noise")
    plant = Flowsheet("d", name="bsm1", start="steady", dt=1 / 96)
    plant.add(
        _wandering_feed("influent") if influent == "wandering" else _feed("influent"),
        units.mixer("mixer", STREAM, ["influent", "internal", "sludge"]),
        *(reactor(f"reactor{k}", volume, aeration, noise) for k, (volume, aeration) in enumerate(TANKS, 1)),
        _pump("internal", INTERNAL_RECYCLE),
        settler("clarifier", RETURNED_SLUDGE + WASTED_SLUDGE, noise),
        _pump("wastage", WASTED_SLUDGE),
    )
    for outlet, inlet in [
        ("influent.outlet", "mixer.influent"),
        ("mixer.outlet", "reactor1.inlet"),
        *((f"reactor{k}.outlet", f"reactor{k + 1}.inlet") for k in range(1, 5)),
        ("reactor5.outlet", "internal.inlet"),
        ("internal.pumped", "mixer.internal"),
        ("internal.rest", "clarifier.inlet"),
        ("clarifier.sludge", "wastage.inlet"),
        ("wastage.rest", "mixer.sludge"),
    ]:
        plant.connect(outlet, inlet)
    plant.input("Q_in", "influent.flow", excitation=(10000.0, 32000.0))
    if influent == "known":
        for s in VARYING:
            plant.input(f"{s}_in", f"influent.{s}")
    for tag, (variable, sd) in SENSORS.items():
        plant.sensor(tag, variable, sd)
    return plant


def _feed(name: str) -> Unit:
    measures = {"flow": "m3/d"} | {s: species.unit for s, species in SPECIES.items()}
    return units.feed(name, flow=INFLUENT_FLOW, **MEAN_INFLUENT, units=measures)


def _wandering_feed(name: str) -> Unit:
    """Each varying concentration is an Ornstein-Uhlenbeck process, with its mean and sd in the long run."""
    unit, c = Unit(name), {}
    for s, (mean, sd) in VARYING.items():
        noise = sd * math.sqrt(2 / CORRELATION_TIME)
        c[s] = unit.state(s, mean, noise=noise, initial_sd=sd, bounds=(0, None), unit=SPECIES[s].unit)
        unit.derivative(c[s], (mean - c[s]) / CORRELATION_TIME)
    unit.outlet("outlet", flow=unit.parameter("flow", INFLUENT_FLOW, unit="m3/d"), **(MEAN_INFLUENT | c))
    return unit


def _pump(name: str, flow: float) -> Unit:
    """A fork that sends a set `flow`, in m3/d, to the outlet `pumped`, and what remains to `rest`."""
    unit = Unit(name)
    inlet = unit.inlet("inlet", STREAM)
    pumped = unit.parameter("flow", flow, unit="m3/d")
    for outlet, Q in (("pumped", pumped), ("rest", inlet.flow - pumped)):
        unit.outlet(outlet, flow=Q, **{s: inlet[s] for s in SPECIES})
    return unit
