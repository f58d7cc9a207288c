"""A second recycle plant, unlike the first: an equilibrium flash, an inert and a purge. All numbers are ours."""

import casadi as ca

from plantest import units
from plantest.model.flowsheet import Flowsheet

SPECIES = ("A", "B", "I")


def purge() -> Flowsheet:
    """Two reactors in series turn A into B. A flash returns A with the inert I, less a purge."""
    plant = Flowsheet("h", name="purge", start="steady", dt=0.05)
    reaction = units.Reaction(
        {"A": -1, "B": 1},
        lambda c, T, k: k * ca.exp(4000 * (1 / 340 - 1 / T)) * c["A"],
        heat=20000.0,
        parameters={"k": 1.2},
    )
    coolant = units.PI(setpoint=340.0, bias=5.0, gain=0.8, reset_time=0.5)
    jackets = {"first": units.Jacket(2500.0, 12.0, 0.5, 300.0, coolant), "second": None}
    plant.add(
        units.feed("feed", flow=8.0, cA=7.5, cB=0.0, cI=0.5, T=330.0, units={"flow": "m3/h"}),
        units.mixer(
            "mixer",
            units.solution(SPECIES),
            ["fresh"],
            recycles={"recycle": units.Recycle(SPECIES, molar_volume=0.125)},
        ),
        *(
            units.cstr(
                name,
                {"A": 4.0, "B": 3.0, "I": 1.0},
                [reaction],
                area=3.0,
                level=1.5,
                temperature=340.0,
                outflow=units.PI(setpoint=1.5, bias=11.0, gain=12.0, reset_time=2.0),
                jacket=jacket,
                heat_capacity=3000.0,
                concentration_noise=0.05,
            )
            for name, jacket in jackets.items()
        ),
        units.equilibrium_flash("flash", {"A": 3.0, "B": 0.15, "I": 12.0}),
        units.splitter("splitter", units.molar(SPECIES), purge=0.2),
    )
    plant.connect("feed.outlet", "mixer.fresh")
    plant.connect("mixer.outlet", "first.inlet")
    plant.connect("first.outlet", "second.inlet")
    plant.connect("second.outlet", "flash.inlet")
    plant.connect("flash.vapour", "splitter.inlet")
    plant.connect("splitter.rest", "mixer.recycle")
    plant.input("FT100", "feed.flow", excitation=(6.0, 10.0))
    plant.sensor("LT101", "first.h", 0.02)
    plant.sensor("TT101", "first.T", 0.1)
    plant.sensor("LT201", "second.h", 0.02)
    plant.sensor("TT201", "second.T", 0.1)
    plant.sensor("AT301", "flash.xB", 0.005)
    plant.sensor("FT401", "splitter.purge.flow", 0.2, unit="kmol/h")
    return plant
