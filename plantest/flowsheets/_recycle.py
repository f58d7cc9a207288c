"""The 85-state recycle plant of P. S. Carinci's thesis (Politecnico di Milano, 2011), in h, kmol, m3, K and kJ.

docs/plants.md says which numbers are the thesis's and which are ours.
"""

from functools import partial

import casadi as ca

from plantest import units
from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit

PI = partial(units.PI, uncertainty=0.0)  # runs of this plant begin at rest
SPECIES = ("A", "B", "C", "D")
SENSORS = {
    "LT101": ("reactor", "h", 0.05),
    "TT101": ("reactor", "T", 0.1),
    "AT201": ("column_ac", "xB", 0.0),
    "LT207": ("column_ac", "M7", 0.0),
    "AT202": ("column_ac", "xD", 0.0),
    "AT301": ("column_bd", "xB", 0.0),
    "AT305": ("column_bd", "x5", 0.0),
    "LT313": ("column_bd", "M13", 0.0),
    "AT302": ("column_bd", "xD", 0.0),
}


def recycle(jacket_sensor: bool = False) -> Flowsheet:
    """A reactor, a flash and two columns, with unreacted A sent back. `jacket_sensor` adds TT102."""
    plant = Flowsheet("h", name="recycle", start="steady", dt=0.02)
    add_train(plant, "", jacket_sensor)
    return plant


def add_train(plant: Flowsheet, suffix: str, jacket_sensor: bool, imported_b: float = 0.0) -> None:
    """Add the plant's units and tags, with `suffix` after each name.

    With `imported_b`, in kmol/h, the mixer gets the inlet `imported`, and the fresh B is cut by as much.
    """
    recycles = {"recycle": units.Recycle(("A", "C"), volume_flow=9.0)}
    if imported_b:
        recycles["imported"] = units.Recycle(("B", "D"))
    fresh_b = 5.0 - imported_b / 10.0
    plant.add(
        units.feed(
            f"feed{suffix}", flow=10.0, cA=5.0, cB=fresh_b, cC=0.0, cD=0.0, T=350.0, units=_FEED_UNITS
        ),
        units.mixer(f"mixer{suffix}", units.solution(SPECIES), ["fresh"], recycles=recycles),
        _reactor(f"reactor{suffix}"),
        units.sharp_flash(f"flash{suffix}", SPECIES, vapour=("A", "C")),
        _column(f"column_ac{suffix}", trays=12, feed_tray=4, alpha=3.0, feed=143.0, boilup=1.52, reflux=0.87),
        _column(f"column_bd{suffix}", trays=20, feed_tray=10, alpha=2.0, feed=50.0, boilup=1.79, reflux=1.28),
    )
    for outlet, inlet in [
        ("feed.outlet", "mixer.fresh"),
        ("mixer.outlet", "reactor.inlet"),
        ("reactor.outlet", "flash.inlet"),
        ("flash.vapour", "column_ac.feed"),
        ("flash.liquid", "column_bd.feed"),
        ("column_ac.distillate", "mixer.recycle"),
    ]:
        plant.connect(outlet.replace(".", f"{suffix}."), inlet.replace(".", f"{suffix}."))
    plant.input(f"FT100{suffix}", f"feed{suffix}.flow", excitation=(7.0, 13.0))
    sensors = SENSORS | ({"TT102": ("reactor", "Tc", 0.1)} if jacket_sensor else {})
    for tag, (unit, variable, sd) in sensors.items():
        plant.sensor(f"{tag}{suffix}", f"{unit}{suffix}.{variable}", sd)


_FEED_UNITS = {"flow": "m3/h", "T": "K"} | {f"c{species}": "kmol/m3" for species in SPECIES}


def _reactor(name: str) -> Unit:
    reaction = units.Reaction(
        {"A": -2, "B": -1, "C": 2, "D": 1},
        lambda c, T, k0, E: k0 * ca.exp(-E / (8.314 * T)) * c["A"] ** 2 * c["B"],
        heat=108040.0,
        parameters={"k0": 18773.0, "E": 34890.0},
    )
    coolant = PI(setpoint=360.0, bias=20.0, gain=1.5, reset_time=0.35)
    return units.cstr(
        name,
        {"A": 4.8, "B": 1.3, "C": 2.7, "D": 1.3},
        [reaction],
        area=2.4,
        level=2.0,
        temperature=360.0,
        outflow=PI(setpoint=2.0, bias=20.0, gain=2.0, reset_time=0.35),
        jacket=units.Jacket(U=3425.6, area=34.249, volume=0.6, inlet_temperature=330.0, coolant=coolant),
        heat_capacity=801 * 3.1,
    )


def _column(
    name: str, trays: int, feed_tray: int, alpha: float, feed: float, boilup: float, reflux: float
) -> Unit:
    return units.binary_column(
        name,
        trays=trays,
        feed_tray=feed_tray,
        volatility=alpha,
        design_feed=feed,
        boilup=PI(setpoint=0.02, bias=boilup * feed, gain=1000.0, reset_time=0.45),
        reflux=PI(setpoint=0.98, bias=reflux * feed, gain=-1000.0, reset_time=0.45),
        tray_holdup=0.1 * feed,
        drum_holdup=feed,
        hydraulic_time=0.01,
    )
