"""The plant of the stored long runs: three lags in a ring."""

import plantest as pt


def plant():
    flowsheet = pt.Flowsheet("s", dt=0.25)
    flowsheet.add(pt.units.feed("feed", flow=1.0, x=1.0), pt.units.mixer("mixer", ["flow", "x"]))
    source = "mixer.outlet"
    for name in "abc":
        unit = pt.Unit(name)
        x, inlet = unit.state("x", 1.0, noise=0.1), unit.inlet("inlet", ["flow", "x"])
        unit.derivative(x, inlet.flow * (inlet.x - x) - unit.parameter("k", 0.3) * x**2)
        unit.outlet("outlet", flow=inlet.flow if name == "a" else 2.0, x=x)
        flowsheet.add(unit)
        flowsheet.connect(source, f"{name}.inlet")
        flowsheet.sensor(name.upper(), f"{name}.x", 0.05)
        source = f"{name}.outlet"
    flowsheet.connect("feed.outlet", "mixer.inlet1")
    flowsheet.connect(source, "mixer.inlet2")
    flowsheet.input("U", "feed.x", excitation=(0.5, 1.5))
    return flowsheet
