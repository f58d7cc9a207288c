"""The plant of the stored files."""

import plantest as pt


def plant():
    flowsheet = pt.Flowsheet("s", dt=0.5)
    flowsheet.add(pt.units.feed("feed", x=1.0))
    for name, source in (("a", "feed"), ("b", "a")):
        unit = pt.Unit(name)
        x = unit.state("x", 1.0, noise=0.1)
        unit.derivative(x, unit.inlet("inlet", ["x"]).x - unit.parameter("k", 1.0) * x**2)
        unit.outlet("outlet", x=x)
        flowsheet.add(unit)
        flowsheet.connect(f"{source}.outlet", f"{name}.inlet")
        flowsheet.sensor(name.upper(), f"{name}.x", 0.05)
    flowsheet.input("U", "feed.x", excitation=(0.5, 1.5))
    return flowsheet
