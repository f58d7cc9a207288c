import casadi as ca
import pytest

import plantest as pt


def _tank(name, noise):
    """Its outflow is implicit, so that it is a DAE."""
    unit = pt.Unit(name)
    level = unit.state("level", 1.0, noise=noise, initial_sd=0.05, bounds=(0.01, None))
    outflow = unit.algebraic("outflow", 1.0, bounds=(0, None))
    valve = unit.parameter("valve", 1.0, sd=0.1, drift=0.002)
    unit.equation(outflow * ca.fabs(outflow), valve**2 * level)
    unit.derivative(level, unit.inlet("inlet", ["flow"]).flow - outflow)
    unit.outlet("outlet", flow=outflow)
    return unit


@pytest.fixture(scope="session")
def cascade():
    """Two tanks in a row, with a level gauge on the first and a flow meter on the second."""
    feed = pt.Unit("feed")
    feed.outlet("outlet", flow=feed.input("flow", 1.0))
    plant = pt.Flowsheet("h", name="cascade", dt=0.1)
    plant.add(feed, _tank("upper", 0.04), _tank("lower", 0.03))
    plant.connect("feed.outlet", "upper.inlet")
    plant.connect("upper.outlet", "lower.inlet")
    plant.input("F", "feed.flow")
    plant.sensor("L", "upper.level", 0.02)
    plant.sensor("FO", "lower.outflow", 0.005)
    return plant


@pytest.fixture(scope="session")
def history(cascade):
    """6,001 rows, in which the levels move over a factor of six."""
    return pt.simulate(cascade, 600, seed=3, changes={"F": {100: 2.0, 250: 0.8, 400: 1.5}})


@pytest.fixture(scope="session")
def true_levels():
    return {"upper.level": 0.04, "lower.level": 0.03, "L": 0.02, "FO": 0.005}


@pytest.fixture(scope="session")
def poor_guess():
    return pt.Tuning({"upper.level": 0.004, "lower.level": 0.3}, {"L": 0.2, "FO": 0.0005})
