"""Algebraic variables that range over many decades, or start where their equation has no slope."""

import casadi as ca
import numpy as np
import pytest

import plantest as pt


def test_the_ph_follows_a_titration_both_ways():
    unit = pt.Unit("tank")
    excess, dosed = unit.state("excess", 0.1), unit.parameter("dosed", 0.1)
    H = unit.algebraic("H", 1.0, bounds=(0, None))
    unit.derivative(excess, dosed - excess)
    unit.equation(H - 1e-14 / H, excess)
    plant = pt.Flowsheet(dt=0.2)
    plant.add(unit)
    truth = pt.simulate(plant, 15, changes={"tank.dosed": {1: -0.1, 8: 0.1}}).truth
    w = truth["tank.excess"].to_numpy()
    larger = (np.abs(w) + np.sqrt(w**2 + 4e-14)) / 2
    assert w.min() < -0.09
    np.testing.assert_allclose(truth["tank.H"], np.where(w > 0, larger, 1e-14 / larger), rtol=1e-6)


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_a_tank_with_an_orifice_fills_from_empty(method):
    unit = pt.Unit("tank")
    level, flow = unit.state("level", 0.0, noise=0.01, bounds=(0, None)), unit.algebraic("flow", 0.5)
    unit.derivative(level, 0.5 - flow)
    unit.equation(level, 4 * flow * ca.fabs(flow))
    plant = pt.Flowsheet(dt=0.1)
    plant.add(unit)
    plant.sensor("LT", "tank.level", 0.01)
    mean = pt.estimate(plant, pt.simulate(plant, 5, seed=1).data, method=method).mean
    np.testing.assert_allclose(mean["tank.flow"], np.sqrt(mean["tank.level"]) / 2, atol=1e-6)
