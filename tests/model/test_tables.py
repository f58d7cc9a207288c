"""Lookup tables among streams and input tags, against the same law written out."""

import casadi as ca
import pytest
from numpy.testing import assert_allclose

import plantest as pt

GRID = [-10.0, 0.0, 1.0, 3.0, 10.0]


def straight(x):
    return 0.5 * x + 1


def plant_with(law, place):
    def at(here, x):
        return law(x) if here == place else straight(x)

    upper, pipe, lower = pt.Unit("upper"), pt.Unit("pipe"), pt.Unit("lower")
    h, g = upper.state("h", 1.0, noise=0.1), lower.state("h", 2.0, noise=0.1)
    upper.derivative(h, at("input", upper.input("feed", 1.0)) - at("rate", h))
    upper.outlet("outlet", flow=at("outlet", h))
    pipe.outlet("outlet", flow=at("stream", pipe.inlet("inlet", ["flow"]).flow))
    lower.derivative(g, at("inlet", lower.inlet("inlet", ["flow"]).flow) - g)
    plant = pt.Flowsheet(dt=0.5)
    plant.add(upper, pipe, lower)
    plant.connect("upper.outlet", "pipe.inlet")
    plant.connect("pipe.outlet", "lower.inlet")
    plant.input("FT", "upper.feed", excitation=(0.5, 2.0))
    plant.sensor("LT", at("sensor", g), 0.05)
    return plant


@pytest.mark.parametrize("place", ["input", "rate", "outlet", "stream", "inlet", "sensor"])
@pytest.mark.parametrize("method", ["linear", "bspline"])
def test_a_table_of_a_straight_line_is_that_line(method, place):
    table = ca.interpolant("table", method, [GRID], [straight(x) for x in GRID])
    ours, written = plant_with(table, place), plant_with(straight, place)
    run = pt.simulate(written, 3, noise=False)
    assert_allclose(pt.simulate(ours, 3, noise=False).truth, run.truth, rtol=1e-7)
    for filters in "central", "distributed":
        found, true = (pt.estimate(plant, run.data, method=filters) for plant in (ours, written))
        assert_allclose(found.mean, true.mean, rtol=1e-4)
        assert_allclose(found.sd, true.sd, rtol=1e-3)
