"""Model two reactors with a recycle, check their sensors, and estimate them from an untidy export."""

from importlib.util import find_spec
from pathlib import Path

import casadi as ca
import pandas as pd

import plantest as pt

STREAM = ["flow", "cA"]


def reactor(name: str) -> pt.Unit:
    unit = pt.Unit(name)
    V = unit.state("V", 2.0, noise=0.02, bounds=(0, None), unit="m3")
    cA = unit.state("cA", 1.0, noise=0.03, bounds=(0, None), unit="kmol/m3")
    F = unit.algebraic("F", guess=1.0, unit="m3/h")
    inlet = unit.inlet("inlet", STREAM)
    unit.derivative(V, inlet.flow - F)
    unit.derivative(cA, inlet.flow * (inlet.cA - cA) / V - unit.parameter("k", 0.4) * cA**2)
    unit.equation(V, 0.3 * F + 0.4 * ca.fabs(F) ** 1.75)  # the head is lost to friction in the drain
    unit.outlet("outlet", flow=F, cA=cA)
    return unit


plant = pt.Flowsheet(time_unit="h", start="steady", dt=0.1)
plant.add(pt.units.feed("feed", flow=1.0, cA=4.0), pt.units.mixer("mixer", STREAM, ["fresh", "back"]))
plant.add(reactor("first"), reactor("second"), pt.units.splitter("split", STREAM, back=0.4))
plant.connect("feed.outlet", "mixer.fresh")
plant.connect("mixer.outlet", "first.inlet")
plant.connect("first.outlet", "second.inlet")
plant.connect("second.outlet", "split.inlet")
plant.connect("split.back", "mixer.back")
plant.input("FT1", "feed.flow", unit="m3/h", excitation=(0.7, 1.3))
plant.sensor("FT2", "first.F", sd=0.02)
plant.sensor("AT3", "second.cA", sd=0.02)

if __name__ == "__main__":
    print(pt.check(plant))

    # A simulation stands in for the historian, with its own headings and units, an outage and a spike.
    out, run = Path("out/own_plant"), pt.simulate(plant, duration=48, hold=3)
    run.save(out)
    export = run.data.mul([1000, 1000, 1]).set_axis(["FT1.PV (L/h)", "FT-2 [L/h]", "AT3"], axis=1)
    export.index = pd.date_range("2024-03-25", periods=len(export), freq="6min")
    export.iloc[50:60, 2], export.iloc[100, 2] = None, 9.9
    export.to_csv(
        out / "export.csv", sep=";", decimal=",", na_rep="I/O Timeout", date_format="%d.%m.%Y %H:%M"
    )

    for method, backend in ("central", "local"), ("distributed", "ray" if find_spec("ray") else "local"):
        result = pt.estimate(plant, out / "export.csv", method=method, backend=backend)
        result.save(out / method)
        result.report(out / method / "report.html")
        print(result)
