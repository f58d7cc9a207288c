"""Roots whose argument can be exactly zero."""

import casadi as ca
import numpy as np
import pytest

import plantest as pt
from plantest.model.roots import level_at_zero


def test_values_and_slopes_stay_as_they_are_away_from_zero():
    x = ca.SX.sym("x", 3)
    columns = [ca.vertcat(ca.sqrt(x[0]) / x[1], 4.0, x[2]), ca.SX(0, 1), x[0] ** x[1] - ca.sin(x[2]) ** 1.5]
    plain = ca.Function("f", [x], columns)
    both = [ca.vertcat(*function(x)) for function in (plain, level_at_zero(plain))]
    values = ca.Function("both", [x], [ca.horzcat(y, ca.jacobian(y, x)) for y in both])([0.3, 0.7, 2.0])
    np.testing.assert_allclose(values[1].full(), values[0].full(), rtol=1e-14)


@pytest.mark.parametrize(("order", "slope"), [(0.5, 0.0), (1.0, 1.0), (2.0, 0.0)])
def test_a_power_law_at_zero(order, slope):
    x = ca.SX.sym("x", 2)
    power = level_at_zero(ca.Function("f", [x], [x[0] ** x[1]]))(x)
    slopes = ca.Function("slopes", [x], [ca.jacobian(power, x)])([0.0, order])
    assert slopes.nonzeros() == pytest.approx([slope, 0.0])


@pytest.mark.parametrize("method", ["central", "distributed"])
def test_a_tank_fills_up_to_its_outlet_and_beyond(method):
    unit = pt.Unit("tank")
    level = unit.state("level", 0.0, noise=0.01)
    unit.derivative(level, 0.25 - 0.5 * ca.sqrt(ca.fmax(level - 1, 0)))
    plant = pt.Flowsheet(dt=0.1)
    plant.add(unit)
    plant.sensor("LT", "tank.level", 0.01)
    assert pt.steady_state(plant)["tank.level"] == pytest.approx(1.25)
    run = pt.simulate(plant, 50, seed=1)
    result = pt.estimate(plant, run.data, method=method)
    assert (((result.mean - run.truth) / result.sd) ** 2).mean().item() == pytest.approx(1, abs=0.3)


def test_the_steady_state_of_a_valve_from_equal_pressures():
    unit = pt.Unit("vessel")
    P = unit.state("P", 1e5)
    unit.derivative(P, 5e3 * (1 - 0.005 * ca.sign(P - 1e5) * ca.sqrt(ca.fabs(P - 1e5))))
    plant = pt.Flowsheet("s")
    plant.add(unit)
    assert pt.steady_state(plant)["vessel.P"] == pytest.approx(1.4e5)
